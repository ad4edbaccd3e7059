"""Real orthonormal spherical harmonics, without the Condon-Shortley phase.

The coefficients of k functions up to degree L have shape (L + 1, 2, k, L + 1): order, cosine or sine, function and
degree. A transform is two matrix products, one over degrees and one over orders, so no dense basis is ever made.
"""

from functools import lru_cache

import numpy as np

from ..support.types import Array, Floats
from .grid import directions_at, grid_of, spherical_angles

_BLOCK_SIZE = 8192  # directions that are evaluated at once
_POLE_MARGIN = 1e-7  # radians: at a pole itself, the eastward derivative would divide by zero


def _associated_legendre(max_degree: int, colatitudes: Floats) -> Floats:
    """Return the harmonics' factors in colatitude, as (order, degree, n), by the three-term recurrence."""
    cosine = np.cos(colatitudes)
    sine = np.sin(colatitudes)
    table = np.zeros((max_degree + 1, max_degree + 1, len(colatitudes)))
    table[0, 0] = (4 * np.pi) ** -0.5
    for degree in range(1, max_degree + 1):
        order = np.arange(degree)[:, None]
        a = np.sqrt((4 * degree**2 - 1) / (degree**2 - order**2))
        b = np.sqrt(((degree - 1) ** 2 - order**2) / abs(4 * (degree - 1) ** 2 - 1))
        table[:degree, degree] = a * (cosine * table[:degree, degree - 1] - b * table[:degree, degree - 2])
        table[degree, degree] = np.sqrt(1 + 0.5 / degree) * sine * table[degree - 1, degree - 1]
    table[1:] *= np.sqrt(2)
    return table


def _fourier_basis(degree: int, angles: Floats) -> Floats:
    """Return cos 0, sin 0, cos a, sin a, cos 2a and so on at n angles, as (2 (degree + 1), n)."""
    powers = np.ones((degree + 1, len(angles)), complex)
    powers[1:] = np.exp(1j * angles)
    powers = np.cumprod(powers, axis=0)
    basis: Array = np.stack([powers.real, powers.imag], axis=1)
    return basis.reshape(-1, len(angles))


def _fourier_derivative(basis: Floats) -> Floats:
    """Differentiate each row of a Fourier basis by its angle."""
    pairs = basis.reshape(-1, 2, basis.shape[1])
    frequency = np.arange(len(pairs))[:, None]
    return np.stack([-frequency * pairs[:, 1], frequency * pairs[:, 0]], axis=1).reshape(basis.shape)


@lru_cache(8)
def _legendre_fourier_series(degree: int) -> Floats:
    """Return (order, degree, terms): continued past the poles, each Legendre factor is a short Fourier series."""
    angles = np.arange(2 * degree + 2) * np.pi / (degree + 1)
    series = _associated_legendre(degree, angles) @ _fourier_basis(degree, angles).T / (degree + 1)
    series[..., 0] /= 2
    return series


def degree_of(coefficients: Floats) -> int:
    """Return the highest degree L of (L + 1, 2, k, L + 1) coefficients."""
    return len(coefficients) - 1


def resize_harmonics(coefficients: Floats, degree: int) -> Floats:
    """Truncate coefficients to another degree, or pad them with zeros.

    Parameters
    ----------
    coefficients : (L + 1, 2, k, L + 1) of any degree L.
    degree : the new highest degree.

    Returns
    -------
    (degree + 1, 2, k, degree + 1) coefficients, always in a new array.
    """
    size = min(degree + 1, len(coefficients))
    result = np.zeros((degree + 1, 2, coefficients.shape[2], degree + 1))
    result[:size, ..., :size] = coefficients[:size, ..., :size]
    return result


def laplacian_eigenvalues(degree: int) -> Floats:
    """Return l (l + 1) for each l up to `degree`: the eigenvalues of minus the Laplacian on the unit sphere."""
    return np.arange(degree + 1.0) * np.arange(1, degree + 2)


def _synthesise(coefficients: Floats, legendre: Floats, fourier: Floats) -> Floats:
    """Sum over degrees with an (order, degree, rows) table, and then over orders with a Fourier basis."""
    size, _, function_count, _ = coefficients.shape
    rows = legendre.shape[2]
    by_order = coefficients.reshape(size, 2 * function_count, size) @ legendre
    values = by_order.reshape(2 * size, -1).T @ fourier
    return values.reshape(function_count, rows, -1)


def _synthesise_adjoint(values: Floats, legendre: Floats, fourier: Floats) -> Floats:
    size, _, rows = legendre.shape
    by_order = fourier @ values.reshape(-1, fourier.shape[1]).T
    coefficients = by_order.reshape(size, -1, rows) @ legendre.transpose(0, 2, 1)
    return coefficients.reshape(size, 2, len(values), size)


class HarmonicTransform:
    """The transform between coefficients up to `degree` and values on the Gauss-Legendre grid of `rows` rows."""

    def __init__(self, degree: int, rows: int) -> None:
        self.degree = degree
        self.grid = grid_of(rows)
        colatitudes = self.grid.colatitudes
        self._legendre = _associated_legendre(degree, colatitudes)
        self._fourier = _fourier_basis(degree, self.grid.longitudes)

        root_areas = self.grid.sqrt_weights.T
        southward = _legendre_fourier_series(degree) @ _fourier_derivative(_fourier_basis(degree, colatitudes))
        eastward = self._legendre / np.sin(colatitudes)
        self._southward_tables = southward * root_areas, self._fourier
        self._eastward_tables = eastward * root_areas, _fourier_derivative(self._fourier)

    def synthesise(self, coefficients: Floats) -> Floats:
        """Return the (k, rows, 2 × rows) values of k functions, from their coefficients."""
        return _synthesise(coefficients, self._legendre, self._fourier)

    def analyse(self, values: Floats) -> Floats:
        """Return the coefficients of k functions, from their (k, rows, 2 × rows) values."""
        return _synthesise_adjoint(values * self.grid.weights, self._legendre, self._fourier)

    def tangents(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Differentiate k functions at the nodes.

        Parameters
        ----------
        coefficients : (degree + 1, 2, k, degree + 1).

        Returns
        -------
        southward, eastward : (k, rows, 2 × rows) derivatives per unit length, times the root of each node's area.
        """
        southward = _synthesise(coefficients, *self._southward_tables)
        eastward = _synthesise(coefficients, *self._eastward_tables)
        return southward, eastward

    def adjoint(self, tangents: tuple[Floats, Floats]) -> Floats:
        """Apply the adjoint of `tangents`, which takes two (k, rows, 2 × rows) fields to coefficients."""
        southward = _synthesise_adjoint(tangents[0], *self._southward_tables)
        eastward = _synthesise_adjoint(tangents[1], *self._eastward_tables)
        return southward + eastward


@lru_cache(16)
def harmonic_transform(degree: int, rows: int) -> HarmonicTransform:
    """Return the shared transform for this degree and this number of rows."""
    return HarmonicTransform(degree, rows)


class HarmonicEvaluator:
    """Evaluates k functions exactly at any directions, through a Fourier series in both angles.

    Parameters
    ----------
    coefficients : (L + 1, 2, k, L + 1).
    """

    def __init__(self, coefficients: Floats) -> None:
        self._degree = degree_of(coefficients)
        self._function_count = coefficients.shape[2]
        size = self._degree + 1
        series = coefficients.reshape(size, -1, size) @ _legendre_fourier_series(self._degree)
        self._series = series.reshape(-1, 2 * size)

    def _sum_colatitude_terms(self, basis: Floats) -> Floats:
        """Return (longitude terms, k, n): at each of n directions, what is left is a Fourier series in longitude."""
        return (self._series @ basis).reshape(-1, self._function_count, basis.shape[1])

    def __call__(self, directions: Floats) -> Floats:
        """Return the (k, ...) values at (3, ...) directions."""
        flat = directions.reshape(3, -1)
        values = np.empty((self._function_count, flat.shape[1]))
        for start in range(0, flat.shape[1], _BLOCK_SIZE):
            block = slice(start, start + _BLOCK_SIZE)
            colatitudes, longitudes = spherical_angles(flat[:, block])
            series = self._sum_colatitude_terms(_fourier_basis(self._degree, colatitudes))
            values[:, block] = _sum_longitude_terms(series, _fourier_basis(self._degree, longitudes))
        return values.reshape(self._function_count, *directions.shape[1:])

    def with_gradients(self, directions: Floats) -> tuple[Floats, Floats]:
        """Evaluate the functions and their gradients.

        Parameters
        ----------
        directions : (3, n) vectors.

        Returns
        -------
        values : (k, n).
        gradients : (k, 3, n) vectors tangent to the unit sphere, per radian.
        """
        colatitudes, longitudes = spherical_angles(directions)
        colatitudes = np.clip(colatitudes, _POLE_MARGIN, np.pi - _POLE_MARGIN)
        colatitude_basis = _fourier_basis(self._degree, colatitudes)
        longitude_basis = _fourier_basis(self._degree, longitudes)
        series = self._sum_colatitude_terms(colatitude_basis)
        southward_series = self._sum_colatitude_terms(_fourier_derivative(colatitude_basis))

        values = _sum_longitude_terms(series, longitude_basis)
        southward = _sum_longitude_terms(southward_series, longitude_basis)
        eastward = _sum_longitude_terms(series, _fourier_derivative(longitude_basis)) / np.sin(colatitudes)
        south = directions_at(colatitudes + np.pi / 2, longitudes)
        east = directions_at(np.array(np.pi / 2), longitudes + np.pi / 2)
        return values, southward[:, None] * south + eastward[:, None] * east


def _sum_longitude_terms(series: Floats, basis: Floats) -> Floats:
    return np.einsum("mkn,mn->kn", series, basis)


def reparameterise_harmonics(coefficients: Floats, directions: Floats) -> Floats:
    """Reparameterise a function f by a map γ of the sphere.

    Parameters
    ----------
    coefficients : (L + 1, 2, k, L + 1) of f.
    directions : (3, rows, 2 × rows) the values of γ on a grid.

    Returns
    -------
    The coefficients of f ∘ γ, up to the same degree.
    """
    values = HarmonicEvaluator(coefficients)(directions)
    return harmonic_transform(degree_of(coefficients), directions.shape[1]).analyse(values)
