"""One mesh, ready to be matched."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ...character.character import Character
from ...character.mirror import Mirror, Twins
from ...geometry.measures import mean_point, normalise_to_unit_area
from ...mesh.stand_in import StandIn
from ...support.types import Floats, Ints
from .geodesics import CoarseStandIn

_FINE_NODES = 6000  # more, here and below, see finer limbs
_MIDDLE_NODES = 1800
_COARSE_NODES = 640  # the search is quadratic in this
_WORTH_COARSENING = 1.4  # times the fine stand-in's nodes
_FINE_EVENNESS = 0.6  # exponent of the area
_DENSE = 50_000  # vertices from which one round of clustering will do


class Shape:
    """A character as a hierarchy: its working mesh, and ever coarser stand-ins.

    Parameters
    ----------
    character : the mesh, as it was read.
    coarse_nodes : the size of the coarsest stand-in.
    rebuilt : (vertices, 3) other positions for the working mesh, such as those of other proportions.

    Attributes
    ----------
    levels : the working mesh first, and the coarsest stand-in last. A level's number may count from the end.
    labels : for the nodes of each level but the last, their cluster on the next.
    coarse : the last level, with its geodesic distances.
    mirror : the best plane of symmetry, or None.
    """

    def __init__(self, character: Character, coarse_nodes: int = _COARSE_NODES, rebuilt: Floats | None = None) -> None:
        self.character = character
        self.mirror = character.mirrors[0] if character.mirrors else None
        working = character.working
        if rebuilt is not None:
            working = StandIn.from_mesh(
                normalise_to_unit_area(rebuilt, working.faces)[0], working.faces, character.parts.links
            )
            if self.mirror:
                shift = mean_point(working.points - character.working.points, character.working.mass)
                self.mirror = Mirror(self.mirror.normal, self.mirror.offset + float(shift @ self.mirror.normal))
        self.levels = [working]
        self.labels: list[Ints] = []
        self._twins: dict[int, Twins] = {}
        if len(working) > _WORTH_COARSENING * _FINE_NODES:
            rounds = 2 if len(working) < _DENSE else 1
            self._add_level(working.clusters(_FINE_NODES, evenness=_FINE_EVENNESS, rounds=rounds))
        for count in (_MIDDLE_NODES, coarse_nodes):
            self._add_level(self.levels[-1].clusters(count))
        self.coarse = CoarseStandIn(self.levels[-1])

    def _add_level(self, labels: Ints) -> None:
        self.labels.append(labels)
        self.levels.append(self.levels[-1].merge_clusters(labels))

    @cached_property
    def interpolations(self) -> list[sparse.csr_matrix]:
        """For each level but the coarsest, the matrix that brings values from the next."""
        steps = zip(self.levels, self.levels[1:], self.labels, strict=False)
        return [coarse.interpolation(fine.points, labels) for fine, coarse, labels in steps]

    @cached_property
    def charts(self) -> list[Floats]:
        """For each level, (nodes, 5) coordinates in which distance is roughly that along the surface."""
        charts = [self.coarse.chart]
        for interpolation in reversed(self.interpolations):
            charts.insert(0, interpolation @ charts[0])
        return charts

    def nodes(self, vertices: Ints, level: int) -> Ints:
        """Return the (k,) nodes of a level that hold these (k,) vertices of the working mesh."""
        for labels in self.labels[: level % len(self.levels)]:
            vertices = labels[vertices]
        return np.asarray(vertices)

    def upsample(self, values: Floats, level: int) -> Floats:
        """Interpolate a level's (nodes, ...) values at the vertices of the working mesh."""
        for interpolation in reversed(self.interpolations[: level % len(self.levels)]):
            values = interpolation @ values
        return values

    def downsample(self, values: Floats) -> list[Floats]:
        """Average the working mesh's (vertices, d) values over the nodes of every level."""
        means = [values]
        for level, labels in zip(self.levels, self.labels, strict=False):
            means.append(level.means(labels, means[-1]))
        return means

    def twins(self, level: int) -> Twins:
        """Return the mirror twins of a level's nodes. The shape must have a mirror."""
        assert self.mirror
        level %= len(self.levels)
        if level not in self._twins:
            self._twins[level] = Twins.of(self.levels[level], self.mirror)
        return self._twins[level]
