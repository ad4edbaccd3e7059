"""Geodesics, shooting, transport and transfer of spherical surfaces (sections 3.1 to 3.3).

Surfaces and velocities are harmonic coefficients of one degree, laid out as in `sphere/harmonics.py`.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from ..sphere.harmonics import degree_of, harmonic_transform
from ..support.types import Floats
from .optimiser import invert
from .sphere_bases import HarmonicBasis, grid_srnf
from .srnf_map import best_rotation, differential, inner, rotate

_DIRICHLET_WEIGHT = 1e-3  # of the term against the shear that the SRNF cannot see
_FINITE_DIFFERENCE_STEP = 1e-3  # of the SRNF's norm


def geodesic_at(start: Floats, end: Floats, time: float, rows: int) -> tuple[Floats, Floats]:
    """Find the surface on the line (1 − t) q₁ + t q₂.

    The whole body's rotation is taken out first, and put back in step with the time.

    Parameters
    ----------
    start, end : the harmonics of the surfaces at the times 0 and 1.
    time : t.
    rows : the number of rows of the grid on which SRNFs are compared.

    Returns
    -------
    surface : the harmonics at that time.
    detail_matrices : (2, 3, 3) matrices that blend detail of the two ends into it.
    """
    start_field = grid_srnf(start, rows)
    end_field = grid_srnf(end, rows)
    rotation = best_rotation(start_field, end_field)
    surface = (1 - time) * start + time * rotate_harmonics(rotation.T, end)
    if time not in (0, 1):
        field = (1 - time) * start_field + time * rotate(rotation.T, end_field)
        surface = _invert_near(field, surface)
    partial_rotation = Rotation.from_rotvec(time * Rotation.from_matrix(rotation).as_rotvec()).as_matrix()
    surface = rotate_harmonics(partial_rotation, surface)
    # Degree 0 is the position, which moves in a straight line.
    surface[..., 0] = (1 - time) * start[..., 0] + time * end[..., 0]
    return surface, np.array([(1 - time) * partial_rotation, time * partial_rotation @ rotation.T])


def shoot_harmonics(surface: Floats, velocity: Floats, time: float, rows: int) -> Floats:
    """Follow the geodesic that leaves a surface with a velocity.

    Parameters
    ----------
    surface, velocity : their harmonics at the time 0.
    time : how long to follow it.
    rows : the number of rows of the grid on which SRNFs are compared.

    Returns
    -------
    surface : the harmonics at that time.
    """
    field = grid_srnf(surface, rows) + time * _srnf_velocity(surface, velocity, rows)
    return _invert_near(field, surface + time * velocity)


def transport_harmonics(origin: Floats, velocity: Floats, destination: Floats, rows: int) -> Floats:
    """Carry a velocity from one surface to another by parallel transport.

    Parameters
    ----------
    origin, velocity : the harmonics of a surface and of a velocity at it.
    destination : the harmonics of the other surface.
    rows : the number of rows of the grid on which SRNFs are compared.

    Returns
    -------
    velocity : the harmonics of the velocity at the destination.
    """
    field = grid_srnf(destination, rows)
    rotation = best_rotation(grid_srnf(origin, rows), field)
    step = _FINITE_DIFFERENCE_STEP * np.sqrt(inner(field, field) / (inner(velocity, velocity) + 1e-300))
    field_velocity = rotate(rotation, _srnf_velocity(origin, velocity, rows))
    guess = destination + step * rotate_harmonics(rotation, velocity)
    return (_invert_near(field + step * field_velocity, guess) - destination) / step


def transfer_harmonics(rest: Floats, pose: Floats, target: Floats, strength: float, rows: int) -> Floats:
    """Transfer a deformation by inverting Q(f₂) + α (Q(h₁) − Q(f₁)).

    Parameters
    ----------
    rest, pose : the harmonics of the source, f₁ and h₁. They are brought to the target's size and orientation.
    target : the harmonics of f₂.
    strength : α, which is 1 for the whole deformation.
    rows : the number of rows of the grid on which SRNFs are compared.

    Returns
    -------
    surface : the harmonics of the deformed target.
    """
    target_field = grid_srnf(target, rows)
    rest_field = grid_srnf(rest, rows)
    pose_field = grid_srnf(pose, rows)
    scale = np.sqrt(inner(target_field, target_field) / inner(rest_field, rest_field))
    to_target = strength * scale * best_rotation(rest_field, target_field)
    field = target_field + rotate(to_target, pose_field - rest_field)
    return _invert_near(field, target + rotate_harmonics(to_target, pose - rest))


def rotate_harmonics(rotation: Floats, coefficients: Floats) -> Floats:
    """Apply a (3, 3) matrix in space to the surface or velocity that has these harmonics."""
    return np.einsum("ij,mcjl->mcil", rotation, coefficients)


def _invert_near(field: Floats, guess: Floats) -> Floats:
    basis = HarmonicBasis(degree_of(guess), field.shape[1])
    stiffness = _DIRICHLET_WEIGHT * basis.spectrum
    descent = invert(basis, field, guess, iterations=200, tolerance=1e-4, regulariser=lambda offset: stiffness * offset)
    return descent.coefficients


def _srnf_velocity(surface: Floats, velocity: Floats, rows: int) -> Floats:
    transform = harmonic_transform(degree_of(surface), rows)
    return differential(transform.tangents(surface), transform.tangents(velocity))
