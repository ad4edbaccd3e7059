"""One limb of a stand-in, measured from its tip."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from ...mesh.geometry import lengths
from ...support.types import Floats
from .. import tuning
from .stand_in import StandIn

_RINGS = 40


class Limb(NamedTuple):
    depth: Floats  # each node's distance from the tip
    length: float  # to where it meets the trunk
    radius: float

    @classmethod
    def at(cls, level: StandIn, tip: int) -> Limb:
        """The trunk starts where the rings around the tip begin to widen for good."""
        depth = csgraph.dijkstra(level.chords, indices=tip)
        order = np.argsort(depth)
        at = np.linspace(0.15, 1, _RINGS) * np.interp(
            tuning.WELL_INSIDE, np.cumsum(level.mass[order]) / level.mass.sum(), depth[order]
        )
        rings = np.exp(-np.minimum(((depth - at[:, None]) / 0.012) ** 2, 50)) * level.mass
        rings /= rings.sum(axis=1, keepdims=True)
        radii = np.sqrt(np.abs(rings @ lengths(level.points) ** 2 - lengths(rings @ level.points) ** 2))
        root = int((radii - tuning.WIDENING * at).argmin())
        return cls(depth, float(at[root]), float(np.median(radii[root // 2 : root + 1])) + 1e-6)

    @property
    def reach(self) -> Floats:
        """1 at the tip, and 0 on the trunk."""
        return np.maximum(1 - self.depth / (self.length + self.radius), 0)
