"""The tables that a candidate's steps read, for the whole coarse stand-ins or for the thinned ones."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...support.types import Floats, Ints
from .geodesics import CoarseStandIn, Thinned
from .starts import Start

_ANCHORS = 24
_ANCHOR_RADIUS = 0.1  # length


def rows_to_one(weights: Floats) -> Floats:
    return weights / weights.sum(axis=1, keepdims=True)


@lru_cache(2)
def _anchors(source: CoarseStandIn) -> tuple[Floats, Floats]:
    """Some patches, and each node's mean distance to them. All starts of a race share them."""
    anchors = rows_to_one(source.regions(_ANCHOR_RADIUS)[:_ANCHORS] * source.mass)
    return anchors, source.distances @ anchors.T


class View(NamedTuple):
    limbs: tuple[Floats, Floats]
    landmarks: Ints
    anchors: Floats
    anchor_distances: Floats
    # The means of these at the partners give both the bend and the flaws, with no second table of all pairs.
    target_values: Floats
    to_whole: Floats  # the distances from the target's nodes to all of its whole stand-in
    target_nodes: Ints | slice = slice(None)  # among those

    @classmethod
    def of(cls, source: CoarseStandIn, target: CoarseStandIn, start: Start, landmarks: Ints) -> View:
        values = target.points, target.normals
        return cls(
            start.limbs or (source.points[:, :0], target.points[:, :0]),
            landmarks,
            *_anchors(source),
            np.column_stack([*values, *((each**2).sum(axis=1) for each in values)]),
            target.distances,
        )

    @classmethod
    def of_thinned(cls, source: Thinned, target: Thinned, start: Start, landmarks: Ints) -> View:
        """`start` is on the thinned nodes, and `landmarks` on the whole stand-ins'."""
        landmarks = np.column_stack([source.labels[landmarks[:, 0]], target.labels[landmarks[:, 1]]])
        view = cls.of(source.coarse, target.coarse, start, landmarks)
        return view._replace(to_whole=target.to_whole, target_nodes=target.nodes)
