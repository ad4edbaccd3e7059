"""Non-rigid ICP (Amberg and others, 2007) of two stand-ins: as rigid as possible at first, and then as close."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ...character.mirror import Mirror, Twins
from ...geometry.arap import Arap, orthonormalise, refine_rotations
from ...geometry.laplacian import Solver, factorise
from ...geometry.measures import lengths, sum_by_label, sum_rows_by_label, unit
from ...mesh.stand_in import StandIn
from ...support.types import Floats, Ints

_NORMAL_WEIGHT = 0.12  # brings nose to nose; more chases folds of cloth
_CONVEXITY_WEIGHT = 0.08  # the same
_CHART_WEIGHT = 0.3  # keeps a leg from seizing the one beside it; more keeps the search's errors
_NEIGHBOUR_WEIGHT = 0.1  # of the rotations around a node
_LANDMARK_WEIGHT = 30.0  # the fit nearly meets them, so that pinning them later folds nothing
_MOMENTUM = 0.5  # share of the last step: sliding along a limb is slow without it, and rings with more
_LEAF_SIZE = 10  # points in a leaf of a k-d tree
_MAX_OVERSHOOT = 1.5  # from 2 on, a node that has gained partners would swing ever wider
_DEAD_ZONE = 0.35  # of the spacing of the nodes
_SCALE_BLURS = 4  # rounds
_AREA_RATIOS = 0.3, 3  # the most that a node shrinks and grows


class Deformation(NamedTuple):
    """The n nodes of one level of the source, on the target."""

    points: Floats  # (n, 3)
    rotations: Floats  # (n, 9) flattened matrices, which may be blended or scaled
    chart: Floats  # (n, d) where on the target's chart each belongs

    def upsample(self, coarse: StandIn, fine: StandIn, interpolation: sparse.csr_matrix) -> "Deformation":
        """Carry the deformation to a finer level, whose detail rotates with it.

        Parameters
        ----------
        coarse, fine : this level and the finer one, at rest.
        interpolation : (fine nodes, coarse nodes) weights.
        """
        rotations = interpolation @ self.rotations
        detail = np.einsum("nij,nj->ni", rotations.reshape(-1, 3, 3), fine.points - interpolation @ coarse.points)
        return Deformation(interpolation @ self.points + detail, rotations, interpolation @ self.chart)


class Pins(NamedTuple):
    """The k landmarks, on one level."""

    nodes: Ints  # (k,) of the source
    offsets: Floats  # (k, 3) from those nodes to the landmarks, at rest
    goals: Floats  # (k, 3) where the landmarks must go


class Guide(NamedTuple):
    """What else tells a node where it belongs, on one level."""

    target_chart: Floats
    source_features: Floats  # (n, d) further coordinates that are equal at matched places
    target_features: Floats  # (m, d)
    pins: Pins
    symmetry: tuple[Twins, Twins, Mirror] | None  # the source's twins, and the target's with its plane


class NonRigidIcp:
    """Fits one stand-in to another by closest points in both directions.

    Parameters
    ----------
    source, target : the stand-ins, at rest.
    start : the source's first deformation.
    guide : what chooses partners besides position and normal.
    """

    def __init__(self, source: StandIn, target: StandIn, start: Deformation, guide: Guide) -> None:
        self._source = source
        self._target = target
        self._guide = guide
        self._points = start.points
        self._chart = start.chart
        rotations = np.ascontiguousarray(start.rotations.T).reshape(3, 3, -1)
        self._rotations = orthonormalise(rotations).astype(np.float32)  # (3, 3, n)
        self._scales = np.ones(len(source))
        self._features = np.hstack([_CONVEXITY_WEIGHT * _convexity(source), guide.source_features])
        target_features = np.hstack([_CONVEXITY_WEIGHT * _convexity(target), guide.target_features])
        self._target_keys = _search_keys(target.points, target.normals, guide.target_chart, target_features)
        self._target_tree = cKDTree(self._target_keys, _LEAF_SIZE, balanced_tree=False)
        self._target_normals = unit(target.normals)
        self._arap = Arap(source.points, source.edges, source.mass)
        self._factors: dict[float, tuple[Floats, Solver]] = {}
        self._steps = 0

    def run(self, arap_stiffnesses: tuple[float, ...], smooth_stiffnesses: tuple[float, ...]) -> Deformation:
        """Take a step for each stiffness, and return the deformation.

        Parameters
        ----------
        arap_stiffnesses : for each as-rigid-as-possible step, the length below which it keeps the source's shape.
        smooth_stiffnesses : for each later step, which forgets that shape, the length over which it is smooth.
        """
        for number, stiffness in enumerate(arap_stiffnesses):
            before = self._points
            self._arap_step(stiffness)
            self._symmetrise()
            if 0 < number < len(arap_stiffnesses) - 1:
                self._points = self._points + _MOMENTUM * (self._points - before)
        for stiffness in smooth_stiffnesses:
            self._smooth_step(stiffness)
            self._symmetrise()
        return Deformation(self._points, np.ascontiguousarray(self._rotations.reshape(9, -1).T, float), self._chart)

    def _symmetrise(self) -> None:
        if self._guide.symmetry:
            source_twins, target_twins, mirror = self._guide.symmetry
            trust = target_twins.trust[self._forward]
            self._points = source_twins.symmetrise(self._points, self._rotations.transpose(2, 0, 1), mirror, trust)

    def _arap_step(self, stiffness: float) -> None:
        weights, forces, solve = self._linear_system(stiffness)
        forces += weights[:, None] * self._points
        for _ in range(2):
            self._points = solve(forces + self._arap.forces(self._rotations, self._scales))
            self._update_rotations()

    def _smooth_step(self, stiffness: float) -> None:
        _, forces, solve = self._linear_system(stiffness)
        self._points = self._points + solve(forces)
        self._update_rotations()

    def _linear_system(self, stiffness: float) -> tuple[Floats, Floats, Solver]:
        """Steps of one stiffness share the first one's weights and factor, which only changes how fast nodes settle."""
        weights, forces = self._data_term(stiffness)
        if stiffness not in self._factors:
            self._factors[stiffness] = weights, factorise(self._arap.laplacian + sparse.diags(weights))
        factored_weights, solve = self._factors[stiffness]
        damping = np.minimum(1, _MAX_OVERSHOOT * factored_weights / weights)
        return factored_weights, forces * damping[:, None], solve

    def _update_partners(self) -> None:
        """Find the nearest nodes. After the first step, the two sides alternate."""
        normals = np.einsum("ijn,nj->ni", self._rotations, self._source.normals)
        keys = _search_keys(self._points, normals, self._chart, self._features)
        self._steps += 1
        if self._steps == 1 or self._steps % 2 == 0:
            self._forward: Ints = self._target_tree.query(keys, eps=1)[1]
        if self._steps % 2:
            tree = cKDTree(keys, _LEAF_SIZE, balanced_tree=False, compact_nodes=False)
            self._backward: Ints = tree.query(self._target_keys, eps=1)[1]

    def _data_term(self, stiffness: float) -> tuple[Floats, Floats]:
        """Each node's weight, and the weighted sum of its residuals, with new partners. The chart follows those."""
        source = self._source
        target = self._target
        self._update_partners()
        source_nodes = np.concatenate([np.arange(len(source)), self._backward])
        target_nodes = np.concatenate([self._forward, np.arange(len(target))])
        pair_weights = np.concatenate([source.mass, target.mass]) / (2 * stiffness**2)
        residuals = target.points.take(target_nodes, 0) - self._points.take(source_nodes, 0)

        # Along the surface, a gap within the spacing of the nodes is no gap.
        normals = self._target_normals.take(target_nodes, 0)
        tangential = residuals - normals * np.einsum("ij,ij->i", residuals, normals)[:, None]
        dead_zone = _DEAD_ZONE * np.sqrt(np.concatenate([target.mass[self._forward], source.mass[self._backward]]))
        residuals -= tangential * np.minimum(1, dead_zone / (lengths(tangential) + 1e-30))[:, None]
        weights = sum_by_label(source_nodes, pair_weights)
        forces = sum_rows_by_label(source_nodes, pair_weights[:, None] * residuals, len(source))

        weighted_chart = pair_weights[:, None] * self._guide.target_chart.take(target_nodes, 0)
        partners_chart = sum_rows_by_label(source_nodes, weighted_chart, len(source)) / weights[:, None]
        self._chart = source.blur @ (source.blur @ ((partners_chart + self._chart) / 2))

        pins = self._guide.pins
        offsets = np.einsum("ijn,nj->ni", self._rotations[:, :, pins.nodes], pins.offsets)
        np.add.at(weights, pins.nodes, _LANDMARK_WEIGHT)
        np.add.at(forces, pins.nodes, _LANDMARK_WEIGHT * (pins.goals - offsets - self._points[pins.nodes]))
        return weights, forces

    def _update_rotations(self) -> None:
        """The local step of ARAP, with a smooth scale beside each rotation."""
        blur = self._source.blur
        covariances = self._arap.covariances(self._points)
        mean_rotations = (blur @ self._rotations.reshape(9, -1).T).T.reshape(3, 3, -1)
        goals = np.add(covariances, _NEIGHBOUR_WEIGHT * mean_rotations, order="C", dtype=np.float32)
        self._rotations = refine_rotations(self._rotations, goals)
        area_ratios = np.einsum("ijn,ijn->n", self._rotations, covariances)
        for _ in range(_SCALE_BLURS):
            area_ratios = blur @ area_ratios
        self._scales = np.sqrt(np.clip(area_ratios, *_AREA_RATIOS))


def _search_keys(points: Floats, normals: Floats, chart: Floats, features: Floats) -> Floats:
    return np.hstack([points, _NORMAL_WEIGHT * normals, _CHART_WEIGHT * chart, features])


def _convexity(stand_in: StandIn) -> Floats:
    """(n, 1): how far each node stands out of the surface around it, which a change of pose mostly keeps."""
    smooth = stand_in.blur @ stand_in.points
    smoother = stand_in.blur @ (stand_in.blur @ (stand_in.blur @ smooth))
    heights = np.einsum("ij,ij->i", smooth - smoother, unit(stand_in.normals))
    return np.tanh((heights - stand_in.mass @ heights) / (2 * heights.std() + 1e-9))[:, None]
