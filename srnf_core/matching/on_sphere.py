"""Registration of two spherical surfaces: min over O and γ of ‖q₁ − O (q₂ ∘ γ) √J‖² (equation 1)."""

from typing import NamedTuple

import numpy as np

from ..geometry.measures import cross, dot, magnitude
from ..inversion.optimiser import minimise
from ..inversion.rigid_search import best_reparameterisation, field_harmonics
from ..inversion.srnf_map import best_rotation, inner, rotate
from ..sphere.grid import grid_of, rows_for
from ..sphere.harmonics import HarmonicEvaluator, harmonic_transform, laplacian_eigenvalues, resize_harmonics
from ..sphere.wavelets import smooth_harmonics
from ..support.progress import report
from ..support.types import Floats

_LEVELS = (6, 3), (12, 6), (24, 10)  # the degree of the fields, and of the warp
_MIN_JACOBIAN = 0.02
_BARRIER_WEIGHT = 2e-4
_ITERATIONS = 60  # on each level


class Warp(NamedTuple):
    """A reparameterisation of the sphere, γ = g / |g|, by the harmonics of a map g of low degree."""

    coefficients: Floats

    def directions(self, rows: int) -> Floats:
        """Return γ on the grid with that many rows, as (3, rows, columns) unit vectors."""
        values = harmonic_transform(len(self.coefficients) - 1, rows).synthesise(self.coefficients)
        return values / magnitude(values)

    def jacobians(self, rows: int) -> Floats:
        """Return the factor by which γ scales area on the grid with that many rows, as (rows, columns)."""
        transform = harmonic_transform(len(self.coefficients) - 1, rows)
        values = transform.synthesise(self.coefficients)
        normals = cross(*transform.tangents(self.coefficients))
        return dot(values, normals) / magnitude(values) ** 3 / transform.grid.weights


class WarpEnergy:
    """Equation 1 at the best rotation, plus a slight barrier that keeps the Jacobian positive.

    Parameters
    ----------
    fixed, moving : the harmonics of the two SRNFs.
    warp_degree : the degree of the warp's harmonics.
    rows : the size of the grid on which the energy is summed.
    """

    def __init__(self, fixed: Floats, moving: Floats, warp_degree: int, rows: int) -> None:
        self._transform = harmonic_transform(warp_degree, rows)
        self._moving = HarmonicEvaluator(moving)
        self._fixed = harmonic_transform(len(fixed) - 1, rows).synthesise(fixed) * grid_of(rows).sqrt_weights
        self._fixed /= np.sqrt(inner(self._fixed, self._fixed))
        self._scale = 1 / np.sqrt(inner(moving, moving))

    def __call__(self, coefficients: Floats) -> tuple[float, Floats]:
        """Return the energy of a warp and its gradient. The energy is infinite if the warp nearly folds."""
        transform = self._transform
        weights = transform.grid.weights
        values = transform.synthesise(coefficients)
        south, east = transform.tangents(coefficients)
        radius = magnitude(values)
        normal = cross(south, east)
        area = dot(values, normal) / radius**3
        if (area < _MIN_JACOBIAN * weights).any():
            return np.inf, coefficients

        field, field_gradients = self._moving.with_gradients((values / radius).reshape(3, -1))
        field = field.reshape(values.shape)
        root_area = self._scale * np.sqrt(area)
        warped = field * root_area
        residual = warped - rotate(best_rotation(self._fixed, warped), self._fixed)
        jacobian = area / weights
        barrier = float(np.sum(weights * (jacobian + 1 / jacobian - 2)))
        energy = inner(residual, residual) + _BARRIER_WEIGHT * barrier

        # Each d_x is the derivative of the energy by x.
        d_area = (dot(residual, field) * root_area / area + _BARRIER_WEIGHT * (1 - jacobian**-2)) / radius**3
        d_field = (2 * residual * root_area).reshape(3, -1)
        d_direction = np.einsum("kn,kin->in", d_field, field_gradients).reshape(values.shape)
        d_values = d_direction / radius + d_area * (normal - 3 * area * radius * values)
        d_tangents = d_area * cross(east, values), d_area * cross(values, south)
        return energy, transform.analyse(d_values / weights) + transform.adjoint(d_tangents)


def best_warp(fixed: Floats, moving: Floats, *, search: bool) -> Warp:
    """Find the warp that brings one SRNF closest to another, from coarse to fine.

    Parameters
    ----------
    fixed, moving : (3, rows, columns) the two SRNFs on grids.
    search : whether the descent starts from the best rotation of the sphere, and not from the identity.
    """
    rotation = best_reparameterisation(moving, fixed) if search else np.eye(3)
    coefficients = harmonic_transform(1, 16).analyse(rotate(rotation, grid_of(16).directions))
    # One grid throughout, so that a warp allowed on one level is allowed on the next.
    rows = rows_for(_LEVELS[-1][0])
    for level, (degree, warp_degree) in enumerate(_LEVELS):
        report(level / len(_LEVELS), "Warping the sphere")
        fixed_harmonics = smooth_harmonics(field_harmonics(fixed, degree), degree)
        moving_harmonics = smooth_harmonics(field_harmonics(moving, degree), degree)
        energy = WarpEnergy(fixed_harmonics, moving_harmonics, warp_degree, rows)
        preconditioner = 1 / (2 + laplacian_eigenvalues(warp_degree))
        start = resize_harmonics(coefficients, warp_degree)
        coefficients = minimise(energy, start, preconditioner.__mul__, _ITERATIONS, 1e-5, 1.0).coefficients
    return Warp(coefficients)
