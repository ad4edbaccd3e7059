"""Real orthonormal spherical harmonics, without the Condon-Shortley phase.

Coefficients of k functions have shape (order, cosine or sine, k, degree). A transform is two
matrix products, one over degrees and one over orders, so no dense basis is ever made.
"""

from functools import lru_cache

import numpy as np

from ..support.types import Array, Floats
from .grid import angles_of, directions_at, grid_of

_CHUNK = 8192


def legendre(degree: int, colatitudes: Floats) -> Floats:
    """(order, degree, n): the factors in colatitude, by the three-term recurrence."""
    cosine, sine = np.cos(colatitudes), np.sin(colatitudes)
    table = np.zeros((degree + 1, degree + 1, len(colatitudes)))
    table[0, 0] = (4 * np.pi) ** -0.5
    for level in range(1, degree + 1):
        order = np.arange(level)[:, None]
        now = np.sqrt((4 * level**2 - 1) / (level**2 - order**2))
        before = np.sqrt(((level - 1) ** 2 - order**2) / abs(4 * (level - 1) ** 2 - 1))
        table[:level, level] = now * (cosine * table[:level, level - 1] - before * table[:level, level - 2])
        table[level, level] = np.sqrt(1 + 0.5 / level) * sine * table[level - 1, level - 1]
    table[1:] *= np.sqrt(2)
    return table


def _waves(degree: int, angles: Floats) -> Floats:
    """(2 (degree + 1), n): cos 0, sin 0, cos a, sin a, cos 2a, ..."""
    powers = np.ones((degree + 1, len(angles)), complex)
    powers[1:] = np.exp(1j * angles)
    powers = np.cumprod(powers, axis=0)
    waves: Array = np.stack([powers.real, powers.imag], axis=1)
    return waves.reshape(-1, len(angles))


def _slopes(waves: Floats) -> Floats:
    pairs, order = waves.reshape(-1, 2, waves.shape[1]), np.arange(len(waves) // 2)[:, None]
    return np.stack([-order * pairs[:, 1], order * pairs[:, 0]], axis=1).reshape(waves.shape)


@lru_cache(8)
def _legendre_as_waves(degree: int) -> Floats:
    """(order, degree, waves): carried on past the poles, each factor is a short Fourier series."""
    angles = np.arange(2 * degree + 2) * np.pi / (degree + 1)
    series = legendre(degree, angles) @ _waves(degree, angles).T / (degree + 1)
    series[..., 0] /= 2
    return series


def degree_of(coefficients: Floats) -> int:
    return len(coefficients) - 1


def resized(coefficients: Floats, degree: int) -> Floats:
    """Cut or padded to another degree."""
    size = min(degree + 1, len(coefficients))
    result = np.zeros((degree + 1, 2, coefficients.shape[2], degree + 1))
    result[:size, ..., :size] = coefficients[:size, ..., :size]
    return result


def eigenvalues(degree: int) -> Floats:
    """Those of minus the Laplacian: l (l + 1)."""
    return np.arange(degree + 1.0) * np.arange(1, degree + 2)


class Transform:
    """Between coefficients and (k, rows, 2 × rows) values on a grid."""

    def __init__(self, degree: int, rows: int) -> None:
        self.degree, self.grid = degree, grid_of(rows)
        colatitudes, roots = self.grid.colatitudes, self.grid.roots.T
        self._values, self._around = legendre(degree, colatitudes), _waves(degree, self.grid.longitudes)
        southward = _legendre_as_waves(degree) @ _slopes(_waves(degree, colatitudes))
        eastward = self._values / np.sin(colatitudes)
        self._derivatives = (southward * roots, self._around), (eastward * roots, _slopes(self._around))

    @staticmethod
    def _spread(coefficients: Floats, down: Floats, around: Floats) -> Floats:
        size, _, count, _ = coefficients.shape
        by_order = coefficients.reshape(size, 2 * count, size) @ down
        return (by_order.reshape(2 * size, -1).T @ around).reshape(count, down.shape[2], -1)

    @staticmethod
    def _gather(values: Floats, down: Floats, around: Floats) -> Floats:
        size = len(down)
        by_order = (around @ values.reshape(-1, around.shape[1]).T).reshape(size, -1, down.shape[2])
        return (by_order @ down.transpose(0, 2, 1)).reshape(size, 2, len(values), size)

    def synthesise(self, coefficients: Floats) -> Floats:
        return self._spread(coefficients, self._values, self._around)

    def analyse(self, values: Floats) -> Floats:
        return self._gather(values * self.grid.weights, self._values, self._around)

    def tangents(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The derivatives southward and eastward, per unit length, times the root of each node's area."""
        return self._spread(coefficients, *self._derivatives[0]), self._spread(coefficients, *self._derivatives[1])

    def adjoint(self, tangents: tuple[Floats, Floats]) -> Floats:
        return self._gather(tangents[0], *self._derivatives[0]) + self._gather(tangents[1], *self._derivatives[1])


@lru_cache(16)
def transform_of(degree: int, rows: int) -> Transform:
    return Transform(degree, rows)


class Evaluator:
    """Values at any (3, n) directions, exactly, through a Fourier series in both angles."""

    def __init__(self, coefficients: Floats) -> None:
        self._degree, self._count = degree_of(coefficients), coefficients.shape[2]
        size = self._degree + 1
        self._series = (coefficients.reshape(size, -1, size) @ _legendre_as_waves(self._degree)).reshape(-1, 2 * size)

    def _by_order(self, down: Floats) -> Floats:
        return (self._series @ down).reshape(-1, self._count, down.shape[1])

    def __call__(self, directions: Floats) -> Floats:
        flat = directions.reshape(3, -1)
        values = np.empty((self._count, flat.shape[1]))
        for start in range(0, flat.shape[1], _CHUNK):
            down, around = (_waves(self._degree, angles) for angles in angles_of(flat[:, start : start + _CHUNK]))
            values[:, start : start + _CHUNK] = np.einsum("mkn,mn->kn", self._by_order(down), around)
        return values.reshape(self._count, *directions.shape[1:])

    def with_gradients(self, directions: Floats) -> tuple[Floats, Floats]:
        """(k, n) values and their (k, 3, n) gradients along the sphere."""
        colatitudes, longitudes = angles_of(directions)
        colatitudes = np.clip(colatitudes, 1e-7, np.pi - 1e-7)
        down, around = _waves(self._degree, colatitudes), _waves(self._degree, longitudes)
        by_order = self._by_order(down)
        southward = np.einsum("mkn,mn->kn", self._by_order(_slopes(down)), around)
        eastward = np.einsum("mkn,mn->kn", by_order, _slopes(around)) / np.sin(colatitudes)
        south = directions_at(colatitudes + np.pi / 2, longitudes)
        east = directions_at(np.array(np.pi / 2), longitudes + np.pi / 2)
        return np.einsum("mkn,mn->kn", by_order, around), southward[:, None] * south + eastward[:, None] * east


def composed(coefficients: Floats, directions: Floats) -> Floats:
    """The coefficients of f ∘ γ, for γ given by its (3, rows, 2 × rows) values."""
    return transform_of(degree_of(coefficients), directions.shape[1]).analyse(Evaluator(coefficients)(directions))
