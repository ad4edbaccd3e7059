"""Registration of two spherical surfaces: min over O and γ of ‖q₁ − O (q₂ ∘ γ) √J‖² (equation 1)."""

from typing import NamedTuple

import numpy as np

from ..geometry.measures import cross, dot, magnitude
from ..inversion.optimiser import minimise
from ..inversion.rigid_search import best_turn, field_harmonics
from ..inversion.srnf_map import best_rotation, inner, rotate
from ..sphere.grid import grid_of, rows_for
from ..sphere.harmonics import Evaluator, eigenvalues, resized, transform_of
from ..sphere.wavelets import smoothed
from ..support.progress import report
from ..support.types import Floats

_LEVELS = (6, 3), (12, 6), (24, 10)  # the degree of the fields, and of the warp
_LEAST_JACOBIAN = 0.02
_BARRIER = 2e-4
_ITERATIONS = 60


class Warp(NamedTuple):
    """γ = g / |g|, for a map g of low degree."""

    coefficients: Floats

    def directions(self, rows: int) -> Floats:
        values = transform_of(len(self.coefficients) - 1, rows).synthesise(self.coefficients)
        return values / magnitude(values)

    def jacobians(self, rows: int) -> Floats:
        transform = transform_of(len(self.coefficients) - 1, rows)
        values = transform.synthesise(self.coefficients)
        return (
            dot(values, cross(*transform.tangents(self.coefficients))) / magnitude(values) ** 3 / transform.grid.weights
        )


class WarpEnergy:
    """Equation 1 at the best rotation, plus a slight barrier that keeps the Jacobian positive."""

    def __init__(self, fixed: Floats, moving: Floats, warp_degree: int, rows: int) -> None:
        """`fixed` and `moving` are the harmonics of the two SRNFs."""
        self._transform, self._moving = transform_of(warp_degree, rows), Evaluator(moving)
        self._fixed = transform_of(len(fixed) - 1, rows).synthesise(fixed) * grid_of(rows).roots
        self._fixed /= np.sqrt(inner(self._fixed, self._fixed))
        self._scale = 1 / np.sqrt(inner(moving, moving))

    def __call__(self, coefficients: Floats) -> tuple[float, Floats]:
        transform, weights = self._transform, self._transform.grid.weights
        values, (south, east) = transform.synthesise(coefficients), transform.tangents(coefficients)
        radius, normal = magnitude(values), cross(south, east)
        area = dot(values, normal) / radius**3
        if (area < _LEAST_JACOBIAN * weights).any():
            return np.inf, coefficients
        field, slopes = self._moving.with_gradients((values / radius).reshape(3, -1))
        field, root = field.reshape(values.shape), self._scale * np.sqrt(area)
        residual = field * root - rotate(best_rotation(self._fixed, field * root), self._fixed)
        jacobian = area / weights
        energy = inner(residual, residual) + _BARRIER * float(np.sum(weights * (jacobian + 1 / jacobian - 2)))
        by_area = (dot(residual, field) * root / area + _BARRIER * (1 - jacobian**-2)) / radius**3
        by_direction = np.einsum("kn,kin->in", (2 * residual * root).reshape(3, -1), slopes).reshape(values.shape)
        by_values = by_direction / radius + by_area * (normal - 3 * area * radius * values)
        by_tangents = by_area * cross(east, values), by_area * cross(values, south)
        return energy, transform.analyse(by_values / weights) + transform.adjoint(by_tangents)


def best_warp(fixed: Floats, moving: Floats, *, search: bool) -> Warp:
    """For two SRNFs on grids. Without `search`, the descent starts from the identity."""
    turn = best_turn(moving, fixed) if search else np.eye(3)
    warp = transform_of(1, 16).analyse(rotate(turn, grid_of(16).directions))
    for level, (degree, warp_degree) in enumerate(_LEVELS):
        report(level / len(_LEVELS), "Warping the sphere")
        fields = [smoothed(field_harmonics(field, degree), degree) for field in (fixed, moving)]
        # One grid throughout, so that a warp allowed on one level is allowed on the next.
        energy = WarpEnergy(fields[0], fields[1], warp_degree, rows_for(_LEVELS[-1][0]))
        softness = 1 / (2 + eigenvalues(warp_degree))
        warp = minimise(energy, resized(warp, warp_degree), softness.__mul__, _ITERATIONS, 1e-5, 1.0).coefficients
    return Warp(warp)
