"""The tables that a candidate's steps read, for the full coarse stand-ins or for the thinned ones."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...support.types import Floats, Ints
from .geodesics import CoarseStandIn, Thinned
from .starts import Start

_ANCHORS = 24  # patches from which geodesic distances are compared
_ANCHOR_RADIUS = 0.1  # length


def normalise_rows(weights: Floats) -> Floats:
    """Scale each row of a matrix so that it sums to 1."""
    return weights / weights.sum(axis=1, keepdims=True)


@lru_cache(2)
def _anchors(source: CoarseStandIn) -> tuple[Floats, Floats]:
    """Some patches, and each node's mean distance to them. All starts of a race share them."""
    anchors = normalise_rows(source.regions(_ANCHOR_RADIUS)[:_ANCHORS] * source.mass)
    return anchors, source.distances @ anchors.T


class StepTables(NamedTuple):
    """What stays the same from step to step, for a source of n nodes and a target of m."""

    limbs: tuple[Floats, Floats]  # (n, d) and (m, d) features that keep paired limbs together
    landmarks: Ints  # (k, 2) nodes
    anchors: Floats  # (anchors, n) the weights of each patch
    anchor_distances: Floats  # (n, anchors)
    # (m, 8) positions, normals and their squared lengths. Their means at the partners give both the deformation and
    # the residuals, with no second table of all pairs.
    target_values: Floats
    distances_to_full: Floats  # from the target's m nodes to all those of its full stand-in
    target_nodes: Ints | slice = slice(None)  # the m nodes among those

    @classmethod
    def of(cls, source: CoarseStandIn, target: CoarseStandIn, start: Start, landmarks: Ints) -> StepTables:
        """Build the tables for two stand-ins, a start on them and (k, 2) landmarks between their nodes."""
        limbs = start.limbs or (source.points[:, :0], target.points[:, :0])
        anchors, anchor_distances = _anchors(source)
        squared_lengths = (target.points**2).sum(axis=1), (target.normals**2).sum(axis=1)
        target_values = np.column_stack([target.points, target.normals, *squared_lengths])
        return cls(limbs, landmarks, anchors, anchor_distances, target_values, target.distances)

    @classmethod
    def of_thinned(cls, source: Thinned, target: Thinned, start: Start, landmarks: Ints) -> StepTables:
        """Build the tables for thinned stand-ins. `start` is on their nodes, and `landmarks` on the full ones'."""
        landmarks = np.column_stack([source.labels[landmarks[:, 0]], target.labels[landmarks[:, 1]]])
        tables = cls.of(source.coarse, target.coarse, start, landmarks)
        return tables._replace(distances_to_full=target.distances_to_full, target_nodes=target.nodes)
