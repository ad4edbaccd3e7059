"""Growing each start into a match of the two coarse stand-ins, and scoring it.

A step bends the source onto its current partners, rigidly within each of many overlapping regions,
and then finds new partners by position, normal and geodesic distances.
"""

from __future__ import annotations

import copy

import numpy as np
from scipy.spatial.transform import Rotation

from ...geometry.procrustes import nearest_rotation, rough_rotations
from ...geometry.sinkhorn import sinkhorn
from ...support.types import Flags, Floats, Ints
from .geodesics import CoarseStandIn
from .starts import Start
from .view import View, rows_to_one

SEARCH_NORMAL, _SEARCH_GEODESIC = 0.2, 0.4  # weights: the first separates touching limbs, the second resists tearing
_SEARCH_NEIGHBOURS = 0.4  # weight of the turns around a region: more stop twists, and stiffen joints
_SEARCH_LANDMARKS = 0.15  # share of the plan that landmarks hold; more lets one wrong landmark tear it
_SOFTNESS = 0.08  # length over which partners are shared: more escapes bad starts, and blurs
_AREA_KEEPING = 0.7  # exponent: 1 would balance areas exactly, which unlike species cannot
_FLAW_WEIGHTS = 0.44, 0.26, 0.3  # of position, normal and short distances in the score
_STRIP = 80  # rows of a kernel that stay in the cache
_FLAW_FLOORS = np.array([1e-5, 1e-4, 1e-4])
_BESIDE, _NEARBY = 0.12, 0.2  # lengths: between regions that turn together, and of a short distance
_SCALE_BIAS = 0.05  # makes up for soft partners, which shrink each region
_LANDMARK_SLACK = 0.1  # length by which a start may miss a landmark at no cost


def squared_distances(first: Floats, second: Floats, plus: float = 0.0) -> Floats:
    """All pairs, by one matrix product."""
    left = np.column_stack([first, (first**2).sum(axis=1) + plus, np.ones(len(first), np.float32)])
    right = np.column_stack([-2 * second, np.ones(len(second), np.float32), (second**2).sum(axis=1)])
    return left @ right.T


def gap(start: Start, source: CoarseStandIn, target: CoarseStandIn, stride: int = 2) -> float:
    """The mean distance from a node to the nearest on the other side."""
    squared = squared_distances(start.source[::stride], start.target[::stride], 1e-6)
    sides = ((1, source.mass[::stride]), (0, target.mass[::stride]))
    return sum(float(np.sqrt(np.abs(squared.min(axis=axis))) @ mass / mass.sum()) for axis, mass in sides) / 2


class Candidate:
    """One start's match as it grows. If it starts `thin`, it can take any step on the thinned stand-ins."""

    def __init__(
        self, source: CoarseStandIn, target: CoarseStandIn, start: Start, landmarks: Ints, *, thin: bool = False
    ) -> None:
        self._views = [(source, target, View.of(source, target, start, landmarks))]
        if thin:
            start = start.at(source.thinned.nodes, target.thinned.nodes)
            view = View.of_thinned(source.thinned, target.thinned, start, landmarks)
            self._views.append((source.thinned.coarse, target.thinned.coarse, view))
        self.source, self.target, self._view = self._views[-1]
        self._match_softly(start, 2 * _SOFTNESS)
        self.turns: Floats = np.empty((0, 3, 3), np.float32)  # of each region, from the first step on

    def _match_softly(self, features: Start, softness: float) -> None:
        """Optimal transport: a soft match that nearly keeps area. The kernel's heavy tail cannot underflow."""
        source, target = self.source, self.target
        kernel = squared_distances(features.source / np.float32(softness), features.target / np.float32(softness), 1.0)
        for strip in (kernel[first : first + _STRIP] for first in range(0, len(kernel), _STRIP)):
            np.reciprocal(strip, out=strip)
            for _ in range(3):
                np.square(strip, out=strip)
        rows, columns = sinkhorn(kernel, source.mass, target.mass, exponent=_AREA_KEEPING, rounds=3)
        # Half of the weight reaches out from every source node, and half from every target node.
        forward, backward = source.mass / (kernel @ columns + 1e-30), target.mass / (rows @ kernel + 1e-30)
        left, right = np.column_stack([forward, rows]) / 2, np.vstack([columns, backward])
        for first in range(0, len(kernel), _STRIP):
            kernel[first : first + _STRIP] *= left[first : first + _STRIP] @ right
        if len(self._view.landmarks):
            self._free_partners = kernel[self._view.landmarks[:, 0]].argmax(axis=1)
            np.add.at(kernel, tuple(self._view.landmarks.T), _SEARCH_LANDMARKS / (len(self._view.landmarks) + 4))
        weights = kernel @ np.ones_like(columns) + 1e-12
        self.take_plan(kernel, weights, kernel @ self._view.target_values / weights[:, None])

    def take_plan(self, plan: Floats, weights: Floats, moments: Floats) -> None:
        """With its row sums, and the means of the view's target values at each node's partners."""
        self.plan, self.weights, self.moments = plan, weights, moments
        self._flaws: Floats | None = None
        self._partners: Ints | None = None

    def pulled(self, values: Floats) -> Floats:
        """The target's per-node `values`, at each source node's partners."""
        return self.plan @ values / self.weights[:, None]

    def step(self, radius: float, *, thin: bool = False) -> None:
        self._bend(radius)
        self.follow(thin=thin)

    def follow(self, *, thin: bool) -> None:
        """Places the source as it is bent, and finds new partners."""
        reached = (self._view.anchors / self.weights) @ self.plan @ self._view.to_whole
        if len(self._views) > 1:
            self.source, self.target, self._view = self._views[thin]
        self._place()
        source, target = self.source, self.target
        own, other = self._view.anchor_distances, reached.T[self._view.target_nodes]
        own, other = own - source.mass @ own, other - target.mass @ other
        other *= np.sqrt((source.mass @ own**2) / (target.mass @ other**2 + 1e-12))
        weight = _SEARCH_GEODESIC / own.shape[1] ** 0.5
        features = Start(
            np.hstack([self.points, SEARCH_NORMAL * self.normals, weight * own, self._view.limbs[0]]),
            np.hstack([target.points, SEARCH_NORMAL * target.normals, weight * other, self._view.limbs[1]]),
        )
        self._match_softly(features, _SOFTNESS)

    def _bend(self, radius: float) -> None:
        source = self.source
        goal, facing = self.moments[:, :3], self.moments[:, 3:6]
        regions = rows_to_one(source.regions(radius) * self.weights)
        start, end = regions @ source.points, regions @ goal
        spread = regions @ (source.points**2).sum(axis=1) - (start**2).sum(axis=1) + 1e-6
        covariance = ((regions @ _outer(goal, source.points)) - _outer(end, start)) / spread[:, None]
        evidence = (covariance + regions @ _outer(facing, source.normals)).reshape(-1, 3, 3)
        # A round limb says nothing of its twist, so each region also follows its neighbours.
        beside = rows_to_one(source.regions(_BESIDE)[:, source.centres])
        turns, sweeps = self.turns, 1
        if not len(turns):
            turns, sweeps = rough_rotations((beside @ beside @ evidence.reshape(-1, 9)).reshape(-1, 3, 3)), 4
        for _ in range(sweeps):
            turns = rough_rotations(evidence + _SEARCH_NEIGHBOURS * (beside @ turns.reshape(-1, 9)).reshape(-1, 3, 3))
        self.turns = turns
        scale = np.clip((covariance * turns.reshape(-1, 9)).sum(axis=1) + _SCALE_BIAS, 0.5, 2) ** 0.5
        self._regions = radius, start, end, scale

    def _place(self) -> None:
        source, turns = self.source, self.turns
        radius, start, end, scale = self._regions
        maps = scale[:, None, None] * turns
        shift = end - np.einsum("kij,kj->ki", maps, start)
        blend = source.regions(radius) ** 2 + 1e-20
        blended = np.hstack([maps.reshape(-1, 9), turns.reshape(-1, 9), shift]).T @ blend
        blended /= blend.sum(axis=0)
        maps, turns = blended[:18].reshape(2, 3, 3, -1)
        self.maps = maps.transpose(2, 0, 1)
        self.points = ((maps * source.points.T).sum(axis=1) + blended[18:]).T
        self.normals = (turns * source.normals.T).sum(axis=1).T

    def twisted(self, rotations: Floats) -> Candidate:
        """A copy with each region turned on its spot, by rotation vectors in the source's frame."""
        other = copy.copy(self)
        other.turns = (self.turns @ Rotation.from_rotvec(rotations).as_matrix()).astype(np.float32)
        other.follow(thin=True)
        return other

    def grafted(self, donor: Candidate, nodes: Flags) -> Candidate:
        """A copy that takes the partners of some nodes from `donor`."""
        other = copy.copy(self)
        other.take_plan(
            np.where(nodes[:, None], donor.plan, self.plan),
            np.where(nodes, donor.weights, self.weights),
            np.where(nodes[:, None], donor.moments, self.moments),
        )
        other.turns = np.where(nodes[self.source.centres, None, None], donor.turns, self.turns)
        return other

    def flaws(self) -> Floats:
        """(3, n): how far partners lie apart in position and normal, and how the match changes short distances.

        A swap or a twist tears short distances. A mirror image keeps them, but cannot be reached by
        bending, so positions and normals give it away. Each row sums to the mean over the surface.
        """
        source, target = self.source, self.target
        flaws = []
        for side, own in enumerate((self.points, self.normals)):
            mean, square = self.moments[:, 3 * side : 3 * side + 3], self.moments[:, 6 + side]
            flaws.append(np.sqrt(np.abs(np.einsum("ij,ij->i", own, own - 2 * mean) + square)) * self.weights)
        partner, before = self.partners(), source.distances[source.centres]
        near = source.regions(_NEARBY) * source.mass
        flaws.append(
            (np.abs(target.distances[partner[source.centres]].take(partner, axis=1) - before) * near).sum(axis=0)
            / near.sum()
        )
        return np.array(flaws, float)

    def overall_turn(self) -> Floats:
        return nearest_rotation(self.turns.mean(axis=0))

    def partners(self) -> Ints:
        if self._partners is None:
            self._partners = self.plan.argmax(axis=1)
        return self._partners

    def score(self, nodes: Flags | slice = slice(None)) -> float:
        """Lower is better. A difference of 0.1 is about a tenth more of every flaw."""
        if self._flaws is None:
            self._flaws = self.flaws()
        score = float(np.log(self._flaws[:, nodes].sum(axis=1) + _FLAW_FLOORS) @ _FLAW_WEIGHTS)
        if len(self._view.landmarks):
            misses = self.target.distances[self._free_partners, self._view.landmarks[:, 1]]
            score += 2 * float(np.maximum(misses - _LANDMARK_SLACK, 0).mean())
        return score


def _outer(left: Floats, right: Floats) -> Floats:
    return (left[:, :, None] * right[:, None]).reshape(-1, 9)
