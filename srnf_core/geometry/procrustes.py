"""Rigid and similarity fits: the orthogonal Procrustes problem (Kabsch, 1976), and the rotations that it needs."""

from typing import NamedTuple

import numpy as np

from ..support.types import Floats
from .measures import lengths, mean_point, unit

_REWEIGHTINGS = 6  # rounds
_INLIER_QUANTILE = 0.4  # of the residuals: it sets their scale, so that over half of the points may be outliers


def nearest_rotation(matrix: Floats) -> Floats:
    """Return the (..., 3, 3) rotations closest to (..., 3, 3) matrices, by the SVD."""
    u, _, vt = np.linalg.svd(matrix)
    u[..., 2] *= np.sign(np.linalg.det(u @ vt))[..., None]
    return u @ vt


class Similarity(NamedTuple):
    """The transform x ↦ scale · rotation (x − start) + end.

    Attributes
    ----------
    rotation : (3, 3) matrix.
    scale : the uniform scale.
    start : (3,) pivot of the rotation and the scale.
    end : (3,) point to which the pivot goes.
    """

    rotation: Floats
    scale: float
    start: Floats
    end: Floats

    def __call__(self, points: Floats) -> Floats:
        """Transform (..., 3) points."""
        return self.scale * (points - self.start) @ self.rotation.T + self.end

    def matrix(self) -> Floats:
        """Return the transform as a homogeneous (4, 4) matrix."""
        matrix = np.eye(4)
        matrix[:3, :3] = self.scale * self.rotation
        matrix[:3, 3] = self(np.zeros(3))
        return matrix

    def inverse(self) -> "Similarity":
        """Return the transform that undoes this one."""
        return Similarity(self.rotation.T, 1 / self.scale, self.end, self.start)

    def rigid(self) -> "Similarity":
        """Return the same transform with a scale of 1."""
        return self._replace(scale=1.0)


def fit_similarity(points: Floats, targets: Floats, weights: Floats | None = None) -> Similarity:
    """Fit a similarity transform that takes points to their targets.

    Parameters
    ----------
    points, targets : (n, 3) corresponding positions.
    weights : (n,) weight of each pair, 1 by default.

    Returns
    -------
    similarity : the best rigid fit, with the ratio of the two root-mean-square radii as its scale.
    """
    if weights is None:
        weights = np.ones(len(points))
    centre = mean_point(points, weights)
    target_centre = mean_point(targets, weights)
    root_weights = np.sqrt(weights)[:, None]
    moving = root_weights * (points - centre)
    fixed = root_weights * (targets - target_centre)
    variance = np.sum(moving**2)
    scale = float(np.sqrt(np.sum(fixed**2) / variance)) if variance else 1.0
    return Similarity(nearest_rotation(fixed.T @ moving), scale, centre, target_centre)


def rigid_residuals(points: Floats, targets: Floats, weights: Floats | None = None) -> Floats:
    """Measure how far each point stays from its target under the best rigid transform.

    Parameters
    ----------
    points, targets : (n, 3) corresponding positions.
    weights : (n,) weight of each pair in the fit, 1 by default.

    Returns
    -------
    residuals : (n,) distances, in the points' units.
    """
    transform = fit_similarity(points, targets, weights).rigid()
    return lengths(transform(points) - targets)


def robust_rigid_fit(points: Floats, targets: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Fit the rigid transform that most points share.

    It is iteratively reweighted least squares, with the weights of Geman and McClure (1987).

    Parameters
    ----------
    points, targets : (..., k, 3) corresponding positions. Each set of k is fitted by itself.
    weights : (..., k) weight of each pair.

    Returns
    -------
    rotation : (..., 3, 3) matrices.
    centre : (..., 3) pivots of the rotations.
    target_centre : (..., 3) points to which the pivots go.
    """
    displacements = targets - points
    residuals = lengths(displacements - np.median(displacements, axis=-2, keepdims=True))
    for _ in range(_REWEIGHTINGS):
        inlier_scale = _weighted_quantile(residuals, weights, _INLIER_QUANTILE)
        inlier_scale = inlier_scale + 1e-9 * residuals.max(-1, keepdims=True) + 1e-100
        robust_weights = weights / (1 + (residuals / inlier_scale) ** 2) ** 2 + 1e-300
        robust_weights = (robust_weights / robust_weights.sum(-1, keepdims=True))[..., None]
        centre = np.sum(robust_weights * points, axis=-2, keepdims=True)
        target_centre = np.sum(robust_weights * targets, axis=-2, keepdims=True)
        covariance = np.swapaxes(robust_weights * (targets - target_centre), -1, -2) @ (points - centre)
        rotation = nearest_rotation(covariance)
        residuals = lengths((points - centre) @ np.swapaxes(rotation, -1, -2) + target_centre - targets)
    return rotation, centre[..., 0, :], target_centre[..., 0, :]


def _weighted_quantile(values: Floats, weights: Floats, quantile: float) -> Floats:
    """Return the (..., 1) quantile of (..., k) values."""
    order = np.argsort(values)
    cumulative = np.cumsum(np.take_along_axis(weights, order, -1), axis=-1)
    rank = (cumulative < quantile * weights.sum(-1, keepdims=True)).sum(-1, keepdims=True)
    return np.take_along_axis(values, np.take_along_axis(order, rank, -1), -1)


def swing(start: Floats, end: Floats) -> Floats:
    """Find the shortest rotations from some directions to others.

    Parameters
    ----------
    start, end : (..., 3) unit vectors.

    Returns
    -------
    rotation_vectors : (..., 3) axes times angles, in radians.
    """
    axis = np.cross(start, end)
    angle = np.arctan2(lengths(axis), np.einsum("...i,...i->...", start, end))
    return unit(axis) * angle[..., None]


def rotation_angles(matrices: Floats) -> Floats:
    """Return the (...) angles in radians of (..., 3, 3) rotations, which may be the top left of larger matrices."""
    trace = np.einsum("...ii->...", matrices[..., :3, :3])
    return np.arccos(np.clip((trace - 1) / 2, -1, 1))


def snap_to_right_angles(rotation: Floats, max_angle: float) -> Floats:
    """Snap a rotation to one by right angles, if there is one close by: the rest is a difference of build.

    Parameters
    ----------
    rotation : (3, 3) matrix.
    max_angle : how far it may be snapped, in radians.

    Returns
    -------
    rotation : (3, 3) snapped matrix, or else the given one.
    """
    snapped = np.round(rotation)
    is_orthogonal = np.allclose(snapped @ snapped.T, np.eye(3))
    if is_orthogonal and np.trace(snapped.T @ rotation) > 1 + 2 * np.cos(max_angle):
        return snapped
    return rotation


def _products_to_matrix() -> Floats:
    """Build the (16, 9) linear map from the products of a quaternion's entries, scalar first, to its matrix."""
    identity = np.eye(3)
    table = np.zeros((4, 4, 3, 3))
    table[0, 0] = identity
    table[0, 1:] = table[1:, 0] = np.cross(identity[:, None], identity).transpose(0, 2, 1)
    outer = np.einsum("ai,bj->abij", identity, identity)
    table[1:, 1:] = outer + outer.transpose(1, 0, 2, 3) - np.multiply.outer(identity, identity)
    return table.reshape(16, 9).astype(np.float32)


_PRODUCTS_TO_MATRIX = _products_to_matrix()
_FLAT_IDENTITY = np.eye(4, dtype=np.float32).reshape(16, 1)


def matrices_to_quaternions(rotations: Floats) -> Floats:
    """Convert (k, 3, 3) rotations to (k, 4) unit quaternions, with the scalar first and not negative.

    Blender's own process needs this, and has no scipy.
    """
    # Each row of 4 q qᵀ is a multiple of q, and the one with the largest diagonal entry is the most exact.
    outer_products = (rotations.reshape(-1, 9) @ _PRODUCTS_TO_MATRIX.T).reshape(-1, 4, 4) + np.eye(4)
    best_row = np.einsum("kii->ki", outer_products).argmax(axis=1)
    quaternions = unit(outer_products[np.arange(len(outer_products)), best_row])
    return quaternions * np.where(quaternions[:, :1] < 0, -1, 1)


def quaternions_to_matrices(quaternions: Floats) -> Floats:
    """Convert (k, 4) quaternions, scalar first, to (k, 3, 3) rotations. A quaternion of zeros gives the identity."""
    quaternions = unit(quaternions + 1e-30 * np.eye(4)[0])
    products = (quaternions[:, :, None] * quaternions[:, None]).reshape(-1, 16)
    return (products @ _PRODUCTS_TO_MATRIX).reshape(-1, 3, 3)


def approximate_nearest_rotations(matrices: Floats) -> Floats:
    """Approximate the nearest rotations by Horn's method (1987), in half the time of the SVDs.

    The best quaternion is a 4 × 4 form's top eigenvector, which squaring brings out.

    Parameters
    ----------
    matrices : (k, 3, 3). Where one hardly prefers one twist to another, any of them may be given.

    Returns
    -------
    rotations : (k, 3, 3), in single precision.
    """
    entries = matrices.reshape(-1, 9).T.astype(np.float32)
    entries /= np.sqrt(3 * np.einsum("ik,ik->k", entries, entries) + 1e-30)
    forms = (_PRODUCTS_TO_MATRIX @ entries + _FLAT_IDENTITY).reshape(4, 4, -1)
    for _ in range(2):
        for _ in range(4):
            forms = np.einsum("ijk,jlk->ilk", forms, forms)
        forms /= np.einsum("iik->k", forms)
    best_column = np.einsum("iik->ik", forms).argmax(axis=0)
    quaternions = forms[:, best_column, np.arange(forms.shape[2])]
    products = (quaternions[:, None] * quaternions).reshape(16, -1) / np.einsum("ik,ik->k", quaternions, quaternions)
    return (products.T @ _PRODUCTS_TO_MATRIX).reshape(-1, 3, 3)
