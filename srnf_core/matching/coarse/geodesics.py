"""The coarsest stand-in, with its geodesic distances, limb tips and regions."""

import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...geometry.laplacian import factorise, graph_laplacian
from ...geometry.sampling import farthest_points
from ...geometry.shortest_paths import all_distances
from ...mesh.stand_in import StandIn
from ...support.types import Floats, Ints

_REGIONS = 96  # rigid patches: more bend more freely, and hold a limb together less
_FEWEST_TIPS, _MOST_TIPS = 4, 9  # more allow for tails and horns, and multiply the pairings
_TIP_SPACING = 0.13  # length: less tells toes apart, and takes both ears for limbs
_FAINT_TIP, _CLEAR_TIP, LIMB = 0.012, 0.055, 0.1  # lengths by which a tip stands out: a last resort, usable, a limb
_SIDE_RADIUS, _BLUNT_RADIUS = 0.14, 0.13  # lengths of blurs: more is steadier across species, and less exact
_PROFILE_RADII = np.array([0.08, 0.16, 0.28, 0.45])
_FIRST_TIP = 0.05  # length that keeps the farthest tip ahead of all others
_PROFILE_EDGE = 0.05  # length over which a profile's rim fades
_CHART_AXES = 5
_LEAK = 1e-3  # keeps the potentials finite
_HIGHEST_TRUNK = 0.7  # value of a limb's coordinate


class CoarseStandIn:
    def __init__(self, stand_in: StandIn) -> None:
        self.stand_in = stand_in
        self.points, self.normals = stand_in.points.astype(np.float32), stand_in.normals.astype(np.float32)
        self.mass = (stand_in.mass / stand_in.mass.sum()).astype(np.float32)
        self.distances = all_distances(stand_in.chords)
        self.remoteness = self.distances @ self.mass
        self.centres = self._spread([int(self.remoteness.argmax())], min(_REGIONS, len(stand_in)))
        self.tips, self.prominence = self._tips()
        self._regions: dict[float, Floats] = {}

    def mirrored(self) -> "CoarseStandIn":
        flip, own = np.array([-1, 1, 1]), self.stand_in
        return CoarseStandIn(StandIn(own.points * flip, own.normals * flip, own.mass, own.edges, own.faces[:, ::-1]))

    @cached_property
    def thinned(self) -> "Thinned":
        """Half of the nodes, with the same regions. It has no edges or tips, so it only serves for steps."""
        nodes = self._spread(self.centres.tolist(), len(self.mass) // 2)
        labels = self.distances[nodes].argmin(axis=0)
        labels[nodes] = np.arange(len(nodes))
        thin, stand_in = copy.copy(self), self.stand_in
        thin.points, thin.normals = (
            stand_in.means(labels, values).astype(np.float32) for values in (self.points, self.normals)
        )
        thin.mass, thin.distances = np.bincount(labels, self.mass).astype(np.float32), self.distances[nodes][:, nodes]
        thin.centres, thin._regions = labels[self.centres], {}
        return Thinned(thin, nodes, labels, self.distances[nodes])

    def _spread(self, chosen: list[int], count: int) -> Ints:
        return farthest_points(self.distances.__getitem__, chosen, count)

    def _tips(self) -> tuple[Ints, Floats]:
        """The peaks of remoteness, and how far each rises above the pass to a higher one."""
        height, around = self.remoteness, self.stand_in.around
        peak_of: dict[int, int] = {}
        rise = {int(height.argmax()): float(np.ptp(height)) + _FIRST_TIP}

        def summit(node: int) -> int:
            while peak_of[node] != node:
                node = peak_of[node]
            return node

        for node in np.argsort(-height, kind="stable").tolist():
            beside = around.indices[around.indptr[node] : around.indptr[node + 1]].tolist()
            peaks = sorted(
                {summit(other) for other in beside if other in peak_of}, key=lambda peak: (-height[peak], peak)
            )
            peak_of[node] = peaks[0] if peaks else node
            for peak in peaks[1:]:
                rise[peak], peak_of[peak] = float(height[peak] - height[node]), peaks[0]
        tips: list[int] = []
        for peak in sorted(rise, key=lambda peak: -rise[peak]):
            needed = _CLEAR_TIP if len(tips) > _FEWEST_TIPS else _FAINT_TIP
            if rise[peak] > needed and len(tips) < _MOST_TIPS and (self.distances[peak, tips] > _TIP_SPACING).all():
                tips.append(peak)
        spread = self._spread(tips, min(_FEWEST_TIPS, len(height)))
        return spread, np.array([rise.get(tip, 0.0) for tip in spread.tolist()])

    def profiles(self, nodes: Ints) -> Floats:
        """How much surface lies within several distances of each node: a tail has less than a head."""
        within = np.clip((_PROFILE_RADII[:, None, None] - self.distances[nodes]) / _PROFILE_EDGE + 0.5, 0, 1)
        return np.log(within @ self.mass).T

    def bells(self, radius: float, around: Ints | slice = slice(None)) -> Floats:
        """Weights that fade with the distance from each node. They stop short of float32's slow denormals."""
        return np.exp(-np.minimum((self.distances[around] / np.float32(radius)) ** 2, 30))

    def regions(self, radius: float) -> Floats:
        """(regions, n): overlapping bells around the centres."""
        if radius not in self._regions:
            self._regions[radius] = self.bells(radius, self.centres)
        return self._regions[radius]

    @cached_property
    def chart(self) -> Floats:
        """Classical scaling of the geodesic distances, in five dimensions."""
        squared = self.distances[self.centres].astype(float) ** 2
        squared -= squared[:, self.centres].mean(axis=1, keepdims=True)
        squared -= squared.mean(axis=0)
        values, vectors = np.linalg.eigh(-squared[:, self.centres] / 2)
        return -squared.T @ (vectors[:, -_CHART_AXES:] / np.sqrt(np.maximum(values[-_CHART_AXES:], 1e-6))) / 2

    def greens(self, nodes: Ints) -> Floats:
        """(n, k): the potential of a unit charge at each of `nodes`."""
        laplacian = graph_laplacian(self.stand_in.edges, len(self.mass)) + sparse.diags(_LEAK * self.mass)
        return factorise(laplacian)((np.arange(len(self.mass))[:, None] == nodes).astype(float))

    @cached_property
    def _blunting(self) -> Floats:
        bells = self.bells(_BLUNT_RADIUS) * self.mass
        return bells / bells.sum(axis=1, keepdims=True)

    def limb_coordinates(self, nodes: Ints, green: Floats) -> Floats:
        """(n, k): harmonic functions, each 1 at one of `nodes` and about 0 on the trunk, however long its limb.

        `green` is the `greens` of those nodes.
        """
        harmonic = green @ np.linalg.inv(green[nodes] + _LEAK * np.eye(len(nodes)))
        trunk = np.minimum(harmonic[self.remoteness.argmin()], _HIGHEST_TRUNK)
        # Blurred, since the tip of one head may be an ear and that of another its nose.
        return self._blunting @ np.maximum((harmonic - trunk) / (1 - trunk), 0).astype(np.float32)

    def sides(self, nodes: Ints) -> Floats:
        """(k, k, n): on which side of the way from one of `nodes` to another each node lies.

        Distances alone cannot tell front from back. The Jacobian of two distance functions changes
        sign between the two, and blurring it leaves a smooth coordinate.
        """
        faces, count = self.stand_in.faces, len(self.mass)
        corner = self.distances[nodes][:, faces]
        along, across = corner[..., 1] - corner[..., 0], corner[..., 2] - corner[..., 0]
        first, second = np.triu_indices(len(nodes), 1)
        jacobians = along[first] * across[second] - across[first] * along[second]
        sides = np.zeros((len(nodes), len(nodes), count), np.float32)
        if len(first):
            density = np.array([np.bincount(faces.ravel(), np.repeat(row, 3), count) for row in jacobians])
            bells = self.bells(_SIDE_RADIUS)
            sides[first, second] = density.astype(np.float32) @ bells / (self.mass @ bells)
        return sides - sides.transpose(1, 0, 2)


class Thinned(NamedTuple):
    coarse: CoarseStandIn
    nodes: Ints  # those that are kept
    labels: Ints  # for each node, the nearest of them
    to_whole: Floats  # the distances from those to each node
