"""One character laid on another with no web. What has no partner there is drawn in to its root."""

import numpy as np
from scipy.spatial import cKDTree

from ..character.character import Character
from ..character.plan import IN_CHAIN, NEEDED
from ..geometry.closest_points import SurfacePoints
from ..geometry.laplacian import HarmonicInterpolator
from ..geometry.measures import lengths
from ..geometry.topology import adjacency_matrix, argmin_by_group, half_edges, unique_edges
from ..matching.match import MatchSide
from ..mesh.prepared import Prepared
from ..support.types import Flags, Floats

_TORN, _LONG = 5.0, 0.04  # times its own length; and of the height, half-way
_HANGS, _ONE_CHAIN = 0.4, 0.25  # how much a vertex hangs; and the share of its chains that its partner must have too
_RINGS = 0, 1, 1, 2, 2, 3, 4, 6, 8, 12  # by which the skin that is let go grows around what is still torn
_STUBBORN = 2  # rings, from which even the face gives way


def _tucked_in(mesh: Prepared, way: MatchSide) -> SurfacePoints:
    """The match, with each part that has no partner drawn together where it touches the rest."""
    surface, lacking = mesh.surface, way.unmatched[mesh.surface.originals]
    lacking &= (np.bincount(surface.parts, ~lacking) == 0)[surface.parts]
    if lacking.all() or not lacking.any():
        return way.points
    apart = cKDTree(surface.vertices[~lacking]).query(surface.vertices)[0]
    roots = surface.originals[argmin_by_group(surface.parts, apart)[surface.parts]]
    return way.points.take(np.where(lacking[surface.welded], roots[surface.welded], np.arange(len(mesh.vertices))))


def _on_another_limb(own: Character, other: Character, onto: SurfacePoints) -> Flags:
    """Hair that lands on a shoulder, a calf that lands on a cape, or a tail where the other has none."""
    ours, theirs = (
        each.gathered(np.column_stack([each.anatomy.weights @ IN_CHAIN, each.anatomy.hanging])) for each in (own, other)
    )
    theirs = onto.sample(theirs)
    is_extra = np.maximum(ours, theirs) @ np.append(~NEEDED, True) > _HANGS
    return is_extra & (np.minimum(ours, theirs)[:, :-1].sum(axis=1) < _ONE_CHAIN)


class Laying:
    """It is found at rest, and holds in any pose of the other. Only `bodies` are mended: a letter must stretch."""

    def __init__(self, mesh: Prepared, other: Prepared, way: MatchSide, *, bodies: bool) -> None:
        self._surface, self._onto = mesh.surface, _tucked_in(mesh, way)
        self._fill: HarmonicInterpolator | None = None
        if bodies:
            self._mend(Character.of(mesh), Character.of(other), way.is_held()[self._surface.originals])

    def _mend(self, own: Character, other: Character, held: Flags) -> None:
        """What is let go spans its rim like a membrane. Landmarks and the face are `held`."""
        surface, landed = self._surface, self._onto.sample(other.mesh.vertices)[self._surface.originals]
        height, other_height = (np.ptp(each.mesh.surface.vertices @ each.anatomy.axes[2]) for each in (own, other))
        edges = unique_edges(half_edges(surface.faces))
        before, near = lengths(np.subtract(*surface.vertices[edges.T])) / height, adjacency_matrix(edges, len(held))
        longest, laplacian = np.maximum(_TORN * before, 2 * _LONG - before) * other_height, surface.laplacian()
        free = _on_another_limb(own, other, self._onto)[surface.originals] & ~held
        for rings in _RINGS:
            if free.all():
                break
            self._fill = HarmonicInterpolator(laplacian, ~free) if free.any() else None
            laid = self._fill(landed.copy()) if self._fill else landed
            torn = np.zeros(len(free), bool)
            torn[edges[lengths(np.subtract(*laid[edges.T])) > longest]] = True
            if not torn.any():
                break
            for _ in range(rings):
                torn |= near @ torn > 0
            free |= torn & ~(held & (rings < _STUBBORN))

    def __call__(self, other: Floats, sink: Floats | float = 0.0) -> Floats:
        """`sink` moves the vertices that lie on the other."""
        points = self._onto.sample(other) + sink
        if self._fill:
            own = points[self._surface.originals]
            points += (self._fill(own.copy()) - own)[self._surface.welded]
        return points
