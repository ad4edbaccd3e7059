"""One mesh, ready to be matched."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ...character.character import Character
from ...character.mirror import Mirror, Twins
from ...geometry.measures import mean_point, normalised
from ...mesh.stand_in import StandIn
from ...support.types import Floats, Ints
from .geodesics import CoarseStandIn

_FINE_NODES, _MIDDLE_NODES, _COARSE_NODES = 6000, 1800, 640  # more see finer limbs; the search is quadratic in the last
_WORTH_COARSENING = 1.4  # times the fine stand-in's nodes
_FINE_EVENNESS, _DENSE = 0.6, 50_000  # exponent of the area; and vertices from which one round will do


class Shape:
    """A character as a working mesh and as ever coarser stand-ins. `rebuilt` puts its vertices elsewhere."""

    def __init__(self, character: Character, coarse_nodes: int = _COARSE_NODES, rebuilt: Floats | None = None) -> None:
        self.character, self.levels, self.mirror = character, [character.working], next(iter(character.mirrors), None)
        if rebuilt is not None:
            working = character.working
            self.levels = [StandIn.of_mesh(normalised(rebuilt, working.faces)[0], working.faces, character.parts.links)]
            if self.mirror:
                moved = mean_point(self.levels[0].points - working.points, working.mass)
                self.mirror = Mirror(self.mirror.normal, self.mirror.offset + float(moved @ self.mirror.normal))
        vertices = self.levels[0].points
        self._twins: dict[int, Twins] = {}
        self.labels: list[Ints] = []  # for each level's nodes, their cluster on the next
        if len(vertices) > _WORTH_COARSENING * _FINE_NODES:
            self._coarsen(
                self.levels[0].clusters(_FINE_NODES, evenness=_FINE_EVENNESS, rounds=2 if len(vertices) < _DENSE else 1)
            )
        for count in (_MIDDLE_NODES, coarse_nodes):
            self._coarsen(self.levels[-1].clusters(count))
        self.coarse = CoarseStandIn(self.levels[-1])

    def _coarsen(self, labels: Ints) -> None:
        self.labels.append(labels)
        self.levels.append(self.levels[-1].merged(labels))

    @cached_property
    def interpolations(self) -> list[sparse.csr_matrix]:
        """For each level but the coarsest, the matrix that brings values from the next."""
        steps = zip(self.levels, self.levels[1:], self.labels, strict=False)
        return [coarse.interpolation(fine.points, labels) for fine, coarse, labels in steps]

    @cached_property
    def charts(self) -> list[Floats]:
        """For each level, coordinates in which distance is roughly that along the surface."""
        charts = [self.coarse.chart]
        for interpolation in self.interpolations[::-1]:
            charts.insert(0, interpolation @ charts[0])
        return charts

    def nodes(self, vertices: Ints, level: int) -> Ints:
        """The nodes of a level that hold these vertices of the working mesh."""
        for labels in self.labels[: level % len(self.levels)]:
            vertices = labels[vertices]
        return np.asarray(vertices)

    def brought_down(self, values: Floats, level: int) -> Floats:
        """Values of a stand-in, on the working mesh."""
        for interpolation in self.interpolations[: level % len(self.levels)][::-1]:
            values = interpolation @ values
        return values

    def coarsened(self, values: Floats) -> list[Floats]:
        """(n, k) values of the working mesh, on every level."""
        means = [values]
        for level, labels in zip(self.levels, self.labels, strict=False):
            means.append(level.means(labels, means[-1]))
        return means

    def twins(self, level: int) -> Twins:
        assert self.mirror
        if (level := level % len(self.levels)) not in self._twins:
            self._twins[level] = Twins.of(self.levels[level], self.mirror)
        return self._twins[level]
