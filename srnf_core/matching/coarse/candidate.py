"""Growing each start into a match of the two coarse stand-ins, and scoring it.

A step deforms the source onto its current partners, by a similarity within each of many overlapping regions,
and then finds new partners by position, normal and geodesic distances.
"""

from __future__ import annotations

import copy

import numpy as np
from scipy.spatial.transform import Rotation

from ...geometry.measures import outer_products
from ...geometry.procrustes import approximate_nearest_rotations, nearest_rotation
from ...geometry.sinkhorn import sinkhorn
from ...support.types import Flags, Floats, Ints
from .geodesics import CoarseStandIn
from .starts import Start
from .step_tables import StepTables, normalise_rows

SEARCH_NORMAL_WEIGHT = 0.2  # separates touching limbs
_GEODESIC_WEIGHT = 0.4  # resists tearing
_NEIGHBOUR_WEIGHT = 0.4  # of the rotations around a region: more stops twists, and stiffens joints
_LANDMARK_SHARE = 0.15  # of the plan that landmarks hold; more lets one wrong landmark tear it
_SOFTNESS = 0.08  # length over which partners are shared: more escapes bad starts, and blurs
_AREA_KEEPING = 0.7  # exponent: 1 would balance areas exactly, which unlike species cannot
_RESIDUAL_WEIGHTS = 0.44, 0.26, 0.3  # of position, normal and short distances in the score
_RESIDUAL_FLOORS = np.array([1e-5, 1e-4, 1e-4])  # under their logarithms
_STRIP = 80  # rows of a kernel that stay in the cache
_NEIGHBOUR_RADIUS = 0.12  # length between regions that rotate together
_SHORT_DISTANCE = 0.2  # length
_SCALE_BIAS = 0.05  # makes up for soft partners, which shrink each region
_LANDMARK_SLACK = 0.1  # length by which a start may miss a landmark at no cost


def squared_distances(first: Floats, second: Floats, plus: float = 0.0) -> Floats:
    """Compute the squared distances between all pairs of points, by one matrix product.

    Parameters
    ----------
    first, second : (n, d) and (m, d) coordinates.
    plus : a constant that is added to every result, at no cost.

    Returns
    -------
    (n, m) values, which rounding may leave slightly negative.
    """
    left = np.column_stack([first, (first**2).sum(axis=1) + plus, np.ones(len(first), np.float32)])
    right = np.column_stack([-2 * second, np.ones(len(second), np.float32), (second**2).sum(axis=1)])
    return left @ right.T


def chamfer_distance(start: Start, source: CoarseStandIn, target: CoarseStandIn) -> float:
    """Return the mean distance in a start's features from a node to the nearest on the other side.

    Every second node is enough to rank the starts.
    """
    squared = squared_distances(start.source[::2], start.target[::2], 1e-6)
    total = 0.0
    for axis, mass in ((1, source.mass[::2]), (0, target.mass[::2])):
        total += float(np.sqrt(np.abs(squared.min(axis=axis))) @ mass / mass.sum())
    return total / 2


class Candidate:
    """One start's match as it grows.

    Parameters
    ----------
    source, target : the stand-ins, of n and m nodes.
    start : the features that give the first partners.
    landmarks : (k, 2) node numbers.
    thin : whether it starts on the thinned stand-ins. It can then take any later step on them too.

    Attributes
    ----------
    plan : (n, m) the transport plan, which says how much of each source node goes to each target node.
    weights : (n,) its row sums.
    moments : (n, 8) the means of the tables' `target_values` over each node's partners.
    rotations : (regions, 3, 3) the rotation of each region, from the first step on.
    points, normals : (n, 3) the deformed source, from the first step on.
    linear_maps : (n, 3, 3) the scaled rotations, blended at each node.
    """

    def __init__(
        self, source: CoarseStandIn, target: CoarseStandIn, start: Start, landmarks: Ints, *, thin: bool = False
    ) -> None:
        self._resolutions = [(source, target, StepTables.of(source, target, start, landmarks))]
        if thin:
            start = start.take(source.thinned.nodes, target.thinned.nodes)
            tables = StepTables.of_thinned(source.thinned, target.thinned, start, landmarks)
            self._resolutions.append((source.thinned.coarse, target.thinned.coarse, tables))
        self.source, self.target, self._tables = self._resolutions[-1]
        self._solve_transport(start.source, start.target, 2 * _SOFTNESS)
        self.rotations: Floats = np.empty((0, 3, 3), np.float32)

    def _solve_transport(self, source_features: Floats, target_features: Floats, softness: float) -> None:
        """Find a soft match that nearly keeps area, by unbalanced optimal transport."""
        source_mass = self.source.mass
        target_mass = self.target.mass
        # The kernel is (1 + d²)⁻⁸, whose heavy tail cannot underflow.
        kernel = squared_distances(source_features / np.float32(softness), target_features / np.float32(softness), 1.0)
        for first in range(0, len(kernel), _STRIP):
            strip = kernel[first : first + _STRIP]
            np.reciprocal(strip, out=strip)
            for _ in range(3):
                np.square(strip, out=strip)
        row_scales, column_scales = sinkhorn(kernel, source_mass, target_mass, exponent=_AREA_KEEPING, rounds=3)
        # Half of the weight reaches out from every source node, and half from every target node.
        forward = source_mass / (kernel @ column_scales + 1e-30)
        backward = target_mass / (row_scales @ kernel + 1e-30)
        left = np.column_stack([forward, row_scales]) / 2
        right = np.vstack([column_scales, backward])
        for first in range(0, len(kernel), _STRIP):
            kernel[first : first + _STRIP] *= left[first : first + _STRIP] @ right
        landmarks = self._tables.landmarks
        if len(landmarks):
            self._unforced_partners = kernel[landmarks[:, 0]].argmax(axis=1)
            np.add.at(kernel, tuple(landmarks.T), _LANDMARK_SHARE / (len(landmarks) + 4))
        weights = kernel @ np.ones_like(column_scales) + 1e-12
        self._set_plan(kernel, weights, kernel @ self._tables.target_values / weights[:, None])

    def _set_plan(self, plan: Floats, weights: Floats, moments: Floats) -> None:
        self.plan = plan
        self.weights = weights
        self.moments = moments
        self._residuals: Floats | None = None
        self._partners: Ints | None = None

    def pull_back(self, values: Floats) -> Floats:
        """Average the target's (m, d) values over each source node's partners, as (n, d)."""
        return self.plan @ values.astype(self.plan.dtype) / self.weights[:, None]

    def step(self, radius: float, *, thin: bool = False) -> None:
        """Fit regions of this radius to their partners, and find new partners, on the thinned stand-ins if `thin`."""
        self._fit_regions(radius)
        self._rematch(thin=thin)

    def _rematch(self, *, thin: bool) -> None:
        """Deform the source by its regions' transforms, and find new partners."""
        image_distances = (self._tables.anchors / self.weights) @ self.plan @ self._tables.distances_to_full
        if len(self._resolutions) > 1:
            self.source, self.target, self._tables = self._resolutions[1 if thin else 0]
        self._blend_regions()
        source, target, tables = self.source, self.target, self._tables

        # Geodesic distances to the anchors and to their images, with the same mean and variance on both sides.
        source_distances = tables.anchor_distances
        source_distances = source_distances - source.mass @ source_distances
        target_distances = image_distances.T[tables.target_nodes]
        target_distances = target_distances - target.mass @ target_distances
        target_distances *= np.sqrt((source.mass @ source_distances**2) / (target.mass @ target_distances**2 + 1e-12))
        weight = _GEODESIC_WEIGHT / source_distances.shape[1] ** 0.5

        source_limbs, target_limbs = tables.limbs
        self._solve_transport(
            np.hstack([self.points, SEARCH_NORMAL_WEIGHT * self.normals, weight * source_distances, source_limbs]),
            np.hstack([target.points, SEARCH_NORMAL_WEIGHT * target.normals, weight * target_distances, target_limbs]),
            _SOFTNESS,
        )

    def _fit_regions(self, radius: float) -> None:
        """Fit a similarity to each region, by weighted Procrustes on positions and normals."""
        source = self.source
        goal_points = self.moments[:, :3]
        goal_normals = self.moments[:, 3:6]
        regions = normalise_rows(source.regions(radius) * self.weights)
        centroids = regions @ source.points
        goal_centroids = regions @ goal_points
        variances = regions @ (source.points**2).sum(axis=1) - (centroids**2).sum(axis=1) + 1e-6
        covariances = regions @ outer_products(goal_points, source.points) - outer_products(goal_centroids, centroids)
        covariances = covariances / variances[:, None]
        with_normals = (covariances + regions @ outer_products(goal_normals, source.normals)).reshape(-1, 3, 3)

        # A round limb says nothing of its twist, so each region also follows its neighbours.
        neighbours = normalise_rows(source.regions(_NEIGHBOUR_RADIUS)[:, source.centres])
        rotations = self.rotations
        sweeps = 1
        if not len(rotations):
            rotations = approximate_nearest_rotations(
                (neighbours @ neighbours @ with_normals.reshape(-1, 9)).reshape(-1, 3, 3)
            )
            sweeps = 4
        for _ in range(sweeps):
            mean_rotations = (neighbours @ rotations.reshape(-1, 9)).reshape(-1, 3, 3)
            rotations = approximate_nearest_rotations(with_normals + _NEIGHBOUR_WEIGHT * mean_rotations)
        self.rotations = rotations
        scales = np.clip((covariances * rotations.reshape(-1, 9)).sum(axis=1) + _SCALE_BIAS, 0.5, 2) ** 0.5
        self._region_fit = radius, centroids, goal_centroids, scales

    def _blend_regions(self) -> None:
        """Deform the source by linear blend skinning, with the regions as bones."""
        source = self.source
        radius, centroids, goal_centroids, scales = self._region_fit
        region_maps = scales[:, None, None] * self.rotations
        translations = goal_centroids - np.einsum("kij,kj->ki", region_maps, centroids)
        weights = source.regions(radius) ** 2 + 1e-20
        blended = np.hstack([region_maps.reshape(-1, 9), self.rotations.reshape(-1, 9), translations]).T @ weights
        blended /= weights.sum(axis=0)
        node_maps, node_rotations = blended[:18].reshape(2, 3, 3, -1)
        self.linear_maps = node_maps.transpose(2, 0, 1)
        self.points = ((node_maps * source.points.T).sum(axis=1) + blended[18:]).T
        self.normals = (node_rotations * source.normals.T).sum(axis=1).T

    def with_twist(self, rotation_vectors: Floats) -> Candidate:
        """Return a copy with each region rotated on its spot, by (regions, 3) vectors in the source's frame."""
        twisted = copy.copy(self)
        twisted.rotations = (self.rotations @ Rotation.from_rotvec(rotation_vectors).as_matrix()).astype(np.float32)
        twisted._rematch(thin=True)
        return twisted

    def with_partners_of(self, donor: Candidate, nodes: Flags) -> Candidate:
        """Return a copy that takes the partners and rotations at the flagged nodes from `donor`."""
        merged = copy.copy(self)
        merged._set_plan(
            np.where(nodes[:, None], donor.plan, self.plan),
            np.where(nodes, donor.weights, self.weights),
            np.where(nodes[:, None], donor.moments, self.moments),
        )
        merged.rotations = np.where(nodes[self.source.centres, None, None], donor.rotations, self.rotations)
        return merged

    def _measure_residuals(self) -> Floats:
        """(3, n): how far partners lie apart in position and normal, and how the match changes short distances.

        A swap or a twist tears short distances. A mirror image keeps them, but cannot be reached by
        bending, so positions and normals give it away. Each row sums to the mean over the surface.
        """
        source = self.source
        residuals = []
        for number, vectors in enumerate((self.points, self.normals)):
            mean = self.moments[:, 3 * number : 3 * number + 3]
            mean_square = self.moments[:, 6 + number]
            squared = np.einsum("ij,ij->i", vectors, vectors - 2 * mean) + mean_square
            residuals.append(np.sqrt(np.abs(squared)) * self.weights)
        partners = self.partners()
        before = source.distances[source.centres]
        after = self.target.distances[partners[source.centres]].take(partners, axis=1)
        nearness = source.regions(_SHORT_DISTANCE) * source.mass
        residuals.append((np.abs(after - before) * nearness).sum(axis=0) / nearness.sum())
        return np.array(residuals, float)

    def mean_rotation(self) -> Floats:
        """Return the (3, 3) rotation that is nearest to those of all regions."""
        return nearest_rotation(self.rotations.mean(axis=0))

    def partners(self) -> Ints:
        """Return the (n,) target nodes that get the most of each source node."""
        if self._partners is None:
            self._partners = self.plan.argmax(axis=1)
        return self._partners

    def score(self, nodes: Flags | slice = slice(None)) -> float:
        """Score the match at some nodes. Lower is better, and 0.1 is about a tenth more of every residual."""
        if self._residuals is None:
            self._residuals = self._measure_residuals()
        score = float(np.log(self._residuals[:, nodes].sum(axis=1) + _RESIDUAL_FLOORS) @ _RESIDUAL_WEIGHTS)
        landmarks = self._tables.landmarks
        if len(landmarks):
            errors = self.target.distances[self._unforced_partners, landmarks[:, 1]]
            score += 2 * float(np.maximum(errors - _LANDMARK_SLACK, 0).mean())
        return score
