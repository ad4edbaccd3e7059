"""One limb of a stand-in, measured from its tip."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from ...support.types import Floats
from .stand_in import StandIn

_RINGS = 40
_LONGEST = 0.8  # at unit area


class Limb(NamedTuple):
    depth: Floats  # each node's distance from the tip
    length: float  # to where it meets the trunk
    radius: float

    @classmethod
    def at(cls, level: StandIn, tip: int) -> Limb:
        """The trunk starts where the rings around the tip suddenly widen."""
        depth = csgraph.dijkstra(level.chords, indices=tip)
        step = _LONGEST / _RINGS
        area = np.interp(np.arange(_RINGS + 1) * step, np.sort(depth), np.cumsum(level.mass[np.argsort(depth)]))
        girth = np.convolve(np.diff(area) / step, [0.25, 0.5, 0.25], "same")
        ring = next(
            (
                at
                for at in range(5, _RINGS - 2)
                if girth[at : at + 3].min() > 1.55 * girth[max(at - 6, 1) : at - 1].max()
            ),
            0,
        )
        return cls(depth, max(ring - 0.7, 0) * step, float(np.median(girth[max(ring - 6, 0) : ring + 1])) / (2 * np.pi))

    @property
    def reach(self) -> Floats:
        """1 at the tip, and 0 on the trunk."""
        return np.maximum(1 - self.depth / (self.length + self.radius), 0) * (self.length > 0)
