"""The coarsest stand-in, with its geodesic distances, limb tips and regions."""

import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...geometry.laplacian import factorise, graph_laplacian
from ...geometry.sampling import farthest_points
from ...geometry.shortest_paths import all_pairs_distances
from ...mesh.stand_in import StandIn
from ...support.types import Floats, Ints

_REGIONS = 96  # rigid patches: more bend more freely, and hold a limb together less
_FEWEST_TIPS = 4
_MOST_TIPS = 9  # more allow for tails and horns, and multiply the pairings
_TIP_SPACING = 0.13  # length: less tells toes apart, and takes both ears for limbs
# Lengths by which a tip stands out.
_FAINT_PROMINENCE = 0.012  # a last resort
_CLEAR_PROMINENCE = 0.055  # a usable tip
LIMB_PROMINENCE = 0.1  # a limb
_FIRST_TIP_BONUS = 0.05  # keeps the farthest tip ahead of all others
# Lengths of blurs: more is steadier across species, and less exact.
_SIDE_BLUR = 0.14
_TIP_BLUR = 0.13
_PROFILE_RADII = np.array([0.08, 0.16, 0.28, 0.45])  # lengths
_PROFILE_EDGE = 0.05  # length over which a profile's rim fades
_CHART_AXES = 5
_SCREENING = 1e-3  # keeps the Green's functions finite
_HIGHEST_TRUNK = 0.7  # value of a limb's coordinate


class CoarseStandIn:
    """A stand-in of n nodes, few enough to keep the geodesic distances between all of them, in single precision.

    Attributes
    ----------
    points, normals : (n, 3) as on the stand-in.
    mass : (n,) each node's share of the area.
    distances : (n, n) geodesic distances.
    remoteness : (n,) each node's average geodesic distance to the surface.
    centres : (regions,) evenly spread nodes, around which the regions lie.
    tips : (t,) the nodes at the ends of limbs, the most prominent first.
    prominence : (t,) the length by which each tip stands out.
    """

    def __init__(self, stand_in: StandIn) -> None:
        self.stand_in = stand_in
        self.points = stand_in.points.astype(np.float32)
        self.normals = stand_in.normals.astype(np.float32)
        self.mass = (stand_in.mass / stand_in.mass.sum()).astype(np.float32)
        self.distances = all_pairs_distances(stand_in.chords)
        self.remoteness = self.distances @ self.mass
        self.centres = self._farthest_nodes([int(self.remoteness.argmax())], min(_REGIONS, len(stand_in)))
        self.tips, self.prominence = self._find_tips()
        self._regions: dict[float, Floats] = {}

    def mirrored(self) -> "CoarseStandIn":
        """Return the mirror image across x."""
        stand_in = self.stand_in
        flip = np.array([-1, 1, 1])
        faces = stand_in.faces[:, ::-1]
        image = StandIn(stand_in.points * flip, stand_in.normals * flip, stand_in.mass, stand_in.edges, faces)
        return CoarseStandIn(image)

    @cached_property
    def thinned(self) -> "Thinned":
        """Half of the nodes, with the same regions. It has no edges or tips, so it only serves for steps."""
        nodes = self._farthest_nodes(self.centres.tolist(), len(self.mass) // 2)
        labels = self.distances[nodes].argmin(axis=0)
        labels[nodes] = np.arange(len(nodes))
        thin = copy.copy(self)
        thin.points = self.stand_in.means(labels, self.points).astype(np.float32)
        thin.normals = self.stand_in.means(labels, self.normals).astype(np.float32)
        thin.mass = np.bincount(labels, self.mass).astype(np.float32)
        thin.distances = self.distances[nodes][:, nodes]
        thin.centres = labels[self.centres]
        thin._regions = {}
        return Thinned(thin, nodes, labels, self.distances[nodes])

    def _farthest_nodes(self, seeds: list[int], count: int) -> Ints:
        return farthest_points(self.distances.__getitem__, seeds, count)

    def _find_tips(self) -> tuple[Ints, Floats]:
        prominences = self._peak_prominences()
        tips: list[int] = []
        for peak in sorted(prominences, key=lambda peak: -prominences[peak]):
            needed = _CLEAR_PROMINENCE if len(tips) > _FEWEST_TIPS else _FAINT_PROMINENCE
            is_apart = (self.distances[peak, tips] > _TIP_SPACING).all()
            if prominences[peak] > needed and len(tips) < _MOST_TIPS and is_apart:
                tips.append(peak)
        padded = self._farthest_nodes(tips, min(_FEWEST_TIPS, len(self.mass)))
        return padded, np.array([prominences.get(tip, 0.0) for tip in padded.tolist()])

    def _peak_prominences(self) -> dict[int, float]:
        """The peaks of remoteness, and how far each rises above the pass to a higher one, by union-find."""
        height = self.remoteness
        adjacency = self.stand_in.adjacency
        parents: dict[int, int] = {}
        prominences = {int(height.argmax()): float(np.ptp(height)) + _FIRST_TIP_BONUS}

        def find_peak(node: int) -> int:
            while parents[node] != node:
                node = parents[node]
            return node

        for node in np.argsort(-height, kind="stable").tolist():
            neighbours = adjacency.indices[adjacency.indptr[node] : adjacency.indptr[node + 1]].tolist()
            reached = {find_peak(neighbour) for neighbour in neighbours if neighbour in parents}
            peaks = sorted(reached, key=lambda peak: (-height[peak], peak))
            parents[node] = peaks[0] if peaks else node
            for peak in peaks[1:]:
                prominences[peak] = float(height[peak] - height[node])
                parents[peak] = peaks[0]
        return prominences

    def area_profiles(self, nodes: Ints) -> Floats:
        """Return the (k, 4) logarithms of the area within several distances of k nodes. A tail has less than a head."""
        within = np.clip((_PROFILE_RADII[:, None, None] - self.distances[nodes]) / _PROFILE_EDGE + 0.5, 0, 1)
        return np.log(within @ self.mass).T

    def gaussian_weights(self, radius: float, around: Ints | slice = slice(None)) -> Floats:
        """Return (k, n) Gaussians of the geodesic distance from k nodes, by default from all."""
        # The cap stops short of float32's slow denormals.
        return np.exp(-np.minimum((self.distances[around] / np.float32(radius)) ** 2, 30))

    def regions(self, radius: float) -> Floats:
        """Return (regions, n) overlapping Gaussians around the centres. They are cached, so do not change them."""
        if radius not in self._regions:
            self._regions[radius] = self.gaussian_weights(radius, self.centres)
        return self._regions[radius]

    @cached_property
    def chart(self) -> Floats:
        """An (n, 5) embedding of the geodesic distances, by classical multidimensional scaling on the centres."""
        squared = self.distances[self.centres].astype(float) ** 2
        squared -= squared[:, self.centres].mean(axis=1, keepdims=True)
        squared -= squared.mean(axis=0)
        values, vectors = np.linalg.eigh(-squared[:, self.centres] / 2)
        return -squared.T @ (vectors[:, -_CHART_AXES:] / np.sqrt(np.maximum(values[-_CHART_AXES:], 1e-6))) / 2

    def greens_functions(self, nodes: Ints) -> Floats:
        """Return the (n, k) potentials of a unit charge at each of k nodes."""
        laplacian = graph_laplacian(self.stand_in.edges, len(self.mass)) + sparse.diags(_SCREENING * self.mass)
        charges = (np.arange(len(self.mass))[:, None] == nodes).astype(float)
        return factorise(laplacian)(charges)

    @cached_property
    def _tip_blur(self) -> Floats:
        weights = self.gaussian_weights(_TIP_BLUR) * self.mass
        return weights / weights.sum(axis=1, keepdims=True)

    def limb_coordinates(self, nodes: Ints, potentials: Floats) -> Floats:
        """Compute a coordinate along each limb, however long it is.

        Parameters
        ----------
        nodes : (k,) the limbs' tips.
        potentials : (n, k) their `greens_functions`.

        Returns
        -------
        (n, k) harmonic functions, each 1 at its tip and about 0 on the trunk.
        """
        harmonic = potentials @ np.linalg.inv(potentials[nodes] + _SCREENING * np.eye(len(nodes)))
        trunk = np.minimum(harmonic[self.remoteness.argmin()], _HIGHEST_TRUNK)
        # Blurred, since the tip of one head may be an ear and that of another its nose.
        return self._tip_blur @ np.maximum((harmonic - trunk) / (1 - trunk), 0).astype(np.float32)

    def side_coordinates(self, nodes: Ints) -> Floats:
        """Return, as (k, k, n), on which side of the path from one of k nodes to another each node lies.

        Distances alone cannot tell front from back. The Jacobian of two distance functions changes
        sign between the two, and blurring it leaves a smooth coordinate.
        """
        faces = self.stand_in.faces
        count = len(self.mass)
        at_corners = self.distances[nodes][:, faces]
        d_u = at_corners[..., 1] - at_corners[..., 0]
        d_v = at_corners[..., 2] - at_corners[..., 0]
        first, second = np.triu_indices(len(nodes), 1)
        jacobians = d_u[first] * d_v[second] - d_v[first] * d_u[second]
        sides = np.zeros((len(nodes), len(nodes), count), np.float32)
        if len(first):
            density = np.array([np.bincount(faces.ravel(), np.repeat(row, 3), count) for row in jacobians])
            blur = self.gaussian_weights(_SIDE_BLUR)
            sides[first, second] = density.astype(np.float32) @ blur / (self.mass @ blur)
        return sides - sides.transpose(1, 0, 2)


class Thinned(NamedTuple):
    """Half of a coarse stand-in, and how it relates to the full one."""

    coarse: CoarseStandIn
    nodes: Ints  # those of the full stand-in that are kept
    labels: Ints  # for each node of the full stand-in, the nearest of them
    distances_to_full: Floats  # from those to each node of the full stand-in
