"""The two methods, and the inversion that each ends in."""

from typing import Literal, cast, get_args

import numpy as np

from ..support.blocks import blocks, map_blocks
from ..support.errors import SrnfError
from ..support.types import Floats, Precision
from .optimiser import BACKTRACKING_FACTOR, invert
from .srnf_map import Tangents, residual_and_gradient, srnf
from .vertex_basis import VertexBasis

Method = Literal["polar", "straight", "spherical"]

# The SRNF cannot see shear that keeps area, so a Dirichlet term of this weight holds the guess.
_DIRICHLET_WEIGHTS = {"polar": 1.0, "straight": 0.002}
_ROUNDING = 1e-14  # of the field's energy, for each face: what storing the positions in single precision adds
_MAX_BACKTRACKS = 8  # trials of the polar method's step
_MIN_SINGLE_PRECISION_EXTENT = 1e-2  # mesh units
_MAX_SINGLE_PRECISION_EXTENT = 1e6  # mesh units


def checked_method(name: str, *, spherical: bool = False) -> Method:
    """Return the name of a method, or refuse it. The spherical method counts only if `spherical` is set."""
    names = get_args(Method) if spherical else list(_DIRICHLET_WEIGHTS)
    if not isinstance(name, str) or name not in names:
        raise SrnfError(f"There is no method {name!r}. Use {' or '.join(map(repr, names))}.")
    return cast(Method, name)


def precision_for(method: str, points: Floats) -> Precision:
    """Choose the type of the values at the faces of a mesh with these (n, 3) points.

    Single precision halves the work. It will do for the polar method's one step, if it can hold the squared areas.
    """
    if method != "polar":
        return np.float64
    extent = np.ptp(points.T.copy(), axis=1).max()
    return np.float32 if _MIN_SINGLE_PRECISION_EXTENT < extent < _MAX_SINGLE_PRECISION_EXTENT else np.float64


def invert_near(
    basis: VertexBasis, field: Floats, guess: Floats, method: str, min_dirichlet_weight: float = 0.0
) -> Floats:
    """Find the positions near a guess whose SRNF is closest to a field.

    Parameters
    ----------
    basis : the mesh.
    field : (3, m) target SRNF, or (3, k, m) for k frames.
    guess : (3, n) positions, or (3, k, n).
    method : "polar" takes one step, and "straight" descends by L-BFGS.
    min_dirichlet_weight : the least weight of the term that holds the guess.

    Returns
    -------
    positions : of the guess's shape.
    """
    dirichlet_weight = max(_DIRICHLET_WEIGHTS[method], min_dirichlet_weight)
    step_size = 0.5 / (dirichlet_weight + 0.6)
    fields = field.reshape(3, -1, field.shape[-1])
    guesses = guess.reshape(3, -1, guess.shape[-1])
    if method == "polar":
        return _one_step(basis, fields, guesses, dirichlet_weight, step_size).reshape(guess.shape)
    frames = []
    for frame in range(guesses.shape[1]):
        descent = invert(
            basis,
            fields[:, frame],
            guesses[:, frame],
            iterations=80,
            tolerance=2e-3,
            regulariser=lambda offset: dirichlet_weight * basis.apply_stiffness(offset),
            first_step=step_size,
            memory=6,
        )
        frames.append(descent.coefficients)
    return np.stack(frames, axis=1).reshape(guess.shape)


def _inner_per_frame(left: Floats, right: Floats) -> Floats:
    return np.einsum("ikn,ikn->k", left, right).astype(float)


def _one_step(basis: VertexBasis, fields: Floats, guesses: Floats, dirichlet_weight: float, step_size: float) -> Floats:
    """Take one preconditioned gradient step on each frame, with backtracking.

    The polar guess is so near that further steps change no measured figure, so none is prepared for.
    """
    face_count = fields.shape[2]
    energies = np.zeros(fields.shape[1])

    def add_energy_and_differentiate(block: slice) -> Tangents:
        residual, tangent_gradient = residual_and_gradient(basis.tangents(guesses, block), fields[..., block])
        energies[:] += _inner_per_frame(residual, residual)
        return tangent_gradient

    gradient_u, gradient_v = map_blocks(add_energy_and_differentiate, face_count)
    above_rounding = energies > _ROUNDING * face_count * _inner_per_frame(fields, fields)
    step_sizes = np.where(above_rounding, step_size, 0.0)
    if not step_sizes.any():
        return guesses
    gradient = basis.adjoint((gradient_u, gradient_v))
    del gradient_u, gradient_v
    direction = basis.precondition(gradient)
    # The preconditioner inverts the Dirichlet term's own matrix, so the slope is also the direction's Dirichlet energy.
    slopes = _inner_per_frame(direction, gradient)
    del gradient
    for _ in range(_MAX_BACKTRACKS):
        positions = guesses - step_sizes[:, None] * direction
        trial_energies = dirichlet_weight * step_sizes**2 * slopes
        for block in blocks(face_count):
            residual = srnf(basis.tangents(positions, block)) - fields[..., block]
            trial_energies += _inner_per_frame(residual, residual)
        too_long = (step_sizes > 0) & ~(trial_energies <= energies)
        if not too_long.any():
            break
        step_sizes[too_long] *= BACKTRACKING_FACTOR
    positions[:, too_long] = guesses[:, too_long]
    return positions
