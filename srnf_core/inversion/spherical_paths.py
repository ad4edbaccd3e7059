"""Geodesics, shooting, transport and transfer of spherical surfaces (sections 3.1 to 3.3), on their harmonics."""

import numpy as np
from scipy.spatial.transform import Rotation

from ..sphere.harmonics import degree_of, transform_of
from ..support.types import Floats
from .optimiser import invert
from .sphere_bases import HarmonicBasis, grid_srnf
from .srnf_map import best_rotation, differential, inner, rotate

_HOLD = 1e-3  # of the Dirichlet term against the shear that the SRNF cannot see
_SMALL_STEP = 1e-3


def turned(rotation: Floats, coefficients: Floats) -> Floats:
    return np.einsum("ij,mcjl->mcil", rotation, coefficients)


def _near(field: Floats, guess: Floats) -> Floats:
    basis = HarmonicBasis(degree_of(guess), field.shape[1])
    stiffness = _HOLD * basis.spectrum
    return invert(basis, field, guess, iterations=200, tolerance=1e-4, hold=stiffness.__mul__).coefficients


def _srnf_velocity(surface: Floats, velocity: Floats, rows: int) -> Floats:
    transform = transform_of(degree_of(surface), rows)
    return differential(transform.tangents(surface), transform.tangents(velocity))


def geodesic_at(start: Floats, end: Floats, time: float, rows: int) -> tuple[Floats, Floats]:
    """The surface on the line (1 − t) q₁ + t q₂, and the two matrices that blend detail of the ends into it.

    The whole body's turn is taken out first, and put back in step with the time.
    """
    first, last = grid_srnf(start, rows), grid_srnf(end, rows)
    turn = best_rotation(first, last)
    guess = (1 - time) * start + time * turned(turn.T, end)
    surface = guess if time in (0, 1) else _near((1 - time) * first + time * rotate(turn.T, last), guess)
    part = Rotation.from_rotvec(time * Rotation.from_matrix(turn).as_rotvec()).as_matrix()
    surface = turned(part, surface)
    surface[..., 0] = (1 - time) * start[..., 0] + time * end[..., 0]
    return surface, np.array([(1 - time) * part, time * part @ turn.T])


def shot(surface: Floats, velocity: Floats, time: float, rows: int) -> Floats:
    return _near(grid_srnf(surface, rows) + time * _srnf_velocity(surface, velocity, rows), surface + time * velocity)


def transported(origin: Floats, velocity: Floats, surface: Floats, rows: int) -> Floats:
    field = grid_srnf(surface, rows)
    turn = best_rotation(grid_srnf(origin, rows), field)
    step = _SMALL_STEP * np.sqrt(inner(field, field) / (inner(velocity, velocity) + 1e-300))
    direction = rotate(turn, _srnf_velocity(origin, velocity, rows))
    return (_near(field + step * direction, surface + step * turned(turn, velocity)) - surface) / step


def transferred(rest: Floats, pose: Floats, target: Floats, strength: float, rows: int) -> Floats:
    """Q(f₂) + α (Q(h₁) − Q(f₁)), with the source brought to the target's size and turn."""
    own, before, after = (grid_srnf(surface, rows) for surface in (target, rest, pose))
    onto = strength * np.sqrt(inner(own, own) / inner(before, before)) * best_rotation(before, own)
    return _near(own + rotate(onto, after - before), target + turned(onto, pose - rest))
