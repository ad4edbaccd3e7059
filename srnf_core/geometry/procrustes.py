"""Rigid and similarity fits: the orthogonal Procrustes problem (Kabsch, 1976)."""

from typing import NamedTuple

import numpy as np

from ..support.types import Floats
from .measures import lengths, mean_point, unit

_REWEIGHTINGS = 6
_USUAL = 0.4  # the quantile of the misses that counts as usual, so that over half of the points may move otherwise


def nearest_rotation(matrix: Floats) -> Floats:
    """The rotation closest to a 3 × 3 matrix, or to each in a stack."""
    left, _, right = np.linalg.svd(matrix)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right


class Similarity(NamedTuple):
    """x ↦ scale · rotation (x − start) + end."""

    rotation: Floats
    scale: float
    start: Floats
    end: Floats

    def __call__(self, points: Floats) -> Floats:
        return self.scale * (points - self.start) @ self.rotation.T + self.end

    def matrix(self) -> Floats:
        """(4, 4)."""
        return np.block([[self.scale * self.rotation, self(np.zeros(3))[:, None]], [np.eye(4)[3:]]])

    def inverse(self) -> "Similarity":
        return Similarity(self.rotation.T, 1 / self.scale, self.end, self.start)

    def rigid(self) -> "Similarity":
        return self._replace(scale=1.0)


def fit_similarity(points: Floats, onto: Floats, weights: Floats | None = None) -> Similarity:
    """The best rigid fit, with the ratio of the two spreads as its scale."""
    weights = np.ones(len(points)) if weights is None else weights
    start, end = mean_point(points, weights), mean_point(onto, weights)
    root = np.sqrt(weights)[:, None]
    moving, fixed = root * (points - start), root * (onto - end)
    spread = np.sum(moving**2)
    scale = float(np.sqrt(np.sum(fixed**2) / spread)) if spread else 1.0
    return Similarity(nearest_rotation(fixed.T @ moving), scale, start, end)


def swing(start: Floats, end: Floats) -> Floats:
    """The rotation vectors of the least turns between unit vectors."""
    axis = np.cross(start, end)
    return unit(axis) * np.arctan2(lengths(axis), np.einsum("...i,...i->...", start, end))[..., None]


def turn_angles(matrices: Floats) -> Floats:
    """Of the rotations in the top left of each, in radians."""
    return np.arccos(np.clip((np.einsum("...ii->...", matrices[..., :3, :3]) - 1) / 2, -1, 1))


def upright(rotation: Floats, within: float) -> Floats:
    """The nearest turn by right angles, if there is one close by: the rest is a difference of build."""
    square = np.round(rotation)
    return (
        square
        if np.allclose(square @ square.T, np.eye(3)) and np.trace(square.T @ rotation) > 1 + 2 * np.cos(within)
        else rotation
    )


def rigid_misses(points: Floats, onto: Floats, weights: Floats | None = None) -> Floats:
    """How far each point stays from its partner under the best rigid motion."""
    return lengths(fit_similarity(points, onto, weights).rigid()(points) - onto)


def robust_rigid_fit(points: Floats, onto: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """The rotation, start and end of the motion that most points share, for (..., k, 3) points.

    It is iteratively reweighted least squares, with the weights of Geman and McClure (1987).
    """
    misses = lengths(onto - points - np.median(onto - points, axis=-2, keepdims=True))
    for _ in range(_REWEIGHTINGS):
        order = np.argsort(misses)
        below = np.cumsum(np.take_along_axis(weights, order, -1), axis=-1) < _USUAL * weights.sum(-1, keepdims=True)
        usual = np.take_along_axis(misses, np.take_along_axis(order, below.sum(-1, keepdims=True), -1), -1)
        own = weights / (1 + (misses / (usual + 1e-9 * misses.max(-1, keepdims=True) + 1e-100)) ** 2) ** 2 + 1e-300
        own = (own / own.sum(-1, keepdims=True))[..., None]
        start, end = (np.sum(own * each, axis=-2, keepdims=True) for each in (points, onto))
        rotation = nearest_rotation(np.swapaxes(own * (onto - end), -1, -2) @ (points - start))
        misses = lengths((points - start) @ np.swapaxes(rotation, -1, -2) + end - onto)
    return rotation, start[..., 0, :], end[..., 0, :]


def _products_to_matrix() -> Floats:
    """(16, 9): a rotation matrix is linear in the products of its quaternion's entries, which has its scalar first."""
    table, eye = np.zeros((4, 4, 3, 3)), np.eye(3)
    table[0, 0] = eye
    table[0, 1:] = table[1:, 0] = np.cross(eye[:, None], eye).transpose(0, 2, 1)
    outer = np.einsum("ai,bj->abij", eye, eye)
    table[1:, 1:] = outer + outer.transpose(1, 0, 2, 3) - np.multiply.outer(eye, eye)
    return table.reshape(16, 9).astype(np.float32)


_TABLE = _products_to_matrix()
_IDENTITY = np.eye(4, dtype=np.float32).reshape(16, 1)


def quaternions_of(rotations: Floats) -> Floats:
    """(k, 4) with the scalar first and not negative. Blender's own process needs this, and has no scipy."""
    forms = (rotations.reshape(-1, 9) @ _TABLE.T).reshape(-1, 4, 4) + np.eye(4)
    best = unit(forms[np.arange(len(forms)), np.einsum("kii->ki", forms).argmax(axis=1)])
    return best * np.where(best[:, :1] < 0, -1, 1)


def rotations_of(quaternions: Floats) -> Floats:
    """(k, 3, 3). A quaternion of zeros turns nothing."""
    own = unit(quaternions + 1e-30 * np.eye(4)[0])
    return ((own[:, :, None] * own[:, None]).reshape(-1, 16) @ _TABLE).reshape(-1, 3, 3)


def rough_rotations(matrices: Floats) -> Floats:
    """(k, 3, 3), in single precision. It is Horn's method (1987), in half the time of the SVDs.

    The best quaternion is a 4 × 4 form's top eigenvector, which squaring brings out.
    Where a matrix hardly prefers one twist to another, any of them may be given.
    """
    columns = matrices.reshape(-1, 9).T.astype(np.float32)
    columns /= np.sqrt(3 * np.einsum("ik,ik->k", columns, columns) + 1e-30)
    forms = (_TABLE @ columns + _IDENTITY).reshape(4, 4, -1)
    for _ in range(2):
        for _ in range(4):
            forms = np.einsum("ijk,jlk->ilk", forms, forms)
        forms /= np.einsum("iik->k", forms)
    best = forms[:, np.einsum("iik->ik", forms).argmax(axis=0), np.arange(forms.shape[2])]
    products = (best[:, None] * best).reshape(16, -1) / np.einsum("ik,ik->k", best, best)
    return (products.T @ _TABLE).reshape(-1, 3, 3)
