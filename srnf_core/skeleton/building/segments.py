"""Creatures that are built of solid segments, as robots and many insects are. They bend only where those meet."""

import numpy as np
from scipy.spatial import ConvexHull

from ...character.limbs.graph import Chain
from ...geometry.topology import indices_by_label
from ...mesh.surface import Surface
from ...support.types import Flags, Floats, Ints

_MAIN_BODY = 0.6  # share of the area from which one part is the skin, and the others only lie on it
_SEGMENT = 0.004  # share of the area from which a part is a segment, and no eye or bolt
_FEWEST_SEGMENTS = 5
_SHORTEST_RUN = 2  # nodes of a chain within one segment


class Segments:
    """The large parts of a surface, at unit area.

    Parameters
    ----------
    surface : with n vertices.
    is_segment : (parts,) true for the large ones.
    """

    def __init__(self, surface: Surface, is_segment: Flags) -> None:
        self._surface = surface
        self._parts = indices_by_label(surface.parts)
        largest_first = np.argsort(-np.bincount(surface.parts, surface.mass))
        self._hulls = {
            part: ConvexHull(surface.vertices[self._parts[part]], qhull_options="QJ").equations
            for part in largest_first[: is_segment.sum()]
            if len(self._parts[part]) > 3
        }

    def _holds(self, part: int, points: Floats) -> Flags:
        """Say which of these (k, 3) points lie in a segment's convex hull."""
        planes = self._hulls[part]
        return np.asarray((points @ planes[:, :3].T + planes[:, 3]).max(axis=1) < 0)

    @classmethod
    def find(cls, surface: Surface) -> "Segments | None":
        """Return None for a body that has one skin."""
        shares = np.bincount(surface.parts, surface.mass) / surface.mass.sum()
        is_segment = shares > _SEGMENT
        return cls(surface, is_segment) if shares.max() < _MAIN_BODY and is_segment.sum() >= _FEWEST_SEGMENTS else None

    def crossings(self, chain: Chain) -> Ints:
        """Return the nodes at which a chain passes from one segment into the next."""
        holds = np.array([self._holds(part, chain.points) for part in self._hulls])
        parts = np.where(holds.any(axis=0), holds.argmax(axis=0), -1)
        starts = np.r_[0, 1 + np.flatnonzero(np.diff(parts))]
        runs = np.diff(np.r_[starts, len(parts)])
        is_long = (runs >= _SHORTEST_RUN) & (parts[starts] >= 0)
        starts, ends = starts[is_long], (starts + runs)[is_long]
        changes = np.flatnonzero(np.diff(parts[starts]))
        return np.asarray((ends[changes] + starts[changes + 1]) // 2)

    def keep_to_own_bones(self, weights: Floats, middles: Floats) -> None:
        """Let each part follow only the bones that lie in it, or else its strongest bone alone.

        Parameters
        ----------
        weights : (n, b), which are changed in place.
        middles : (b, 3) of the bones.
        """
        surface = self._surface
        for part, vertices in enumerate(self._parts):
            totals = surface.mass[vertices] @ weights[vertices]
            is_own = self._holds(part, middles) if part in self._hulls else np.arange(len(totals)) == totals.argmax()
            if not is_own.any():
                continue  # a sheet, such as a wing's membrane, which stretches between bones
            own = weights[vertices] * is_own + 1e-6 * is_own * (totals + 1e-9) / totals.max()
            weights[vertices] = own / own.sum(axis=1, keepdims=True)
