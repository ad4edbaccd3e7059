"""The two methods, and the inversion that each ends in."""

from typing import Literal, cast, get_args

import numpy as np

from ..support.blocks import blocks, by_blocks
from ..support.errors import SrnfError
from ..support.types import Floats, Precision
from .optimiser import invert
from .srnf_map import Tangents, residual_and_gradient, srnf
from .vertex_basis import VertexBasis

Method = Literal["polar", "straight", "spherical"]
# The SRNF cannot see shear that keeps area, so a Dirichlet term of this weight holds the guess.
METHODS = {"polar": 1.0, "straight": 0.002}
_ROUNDING = 1e-14  # of the field's energy, for each face: what storing the positions in single precision adds


def checked_method(name: str, *, spherical: bool = False) -> Method:
    names = get_args(Method) if spherical else list(METHODS)
    if not isinstance(name, str) or name not in names:
        raise SrnfError(f"There is no method {name!r}. Use {' or '.join(map(repr, names))}.")
    return cast(Method, name)


def precision_for(method: str, points: Floats) -> Precision:
    """Single precision halves the work at the faces. It will do for one step, if it can hold their squared areas."""
    return np.float32 if method == "polar" and 1e-2 < np.ptp(points.T.copy(), axis=1).max() < 1e6 else np.float64


def invert_near(basis: VertexBasis, field: Floats, guess: Floats, method: str, least_hold: float = 0.0) -> Floats:
    """The positions near `guess`, (3, n) or (3, k, n), whose SRNF is closest to `field`."""
    hold = max(METHODS[method], least_hold)
    step = 0.5 / (hold + 0.6)
    fields, guesses = (each.reshape(3, -1, each.shape[-1]) for each in (field, guess))
    if method == "polar":
        return _one_step(basis, fields, guesses, hold, step).reshape(guess.shape)
    descents = [
        invert(
            basis,
            fields[:, frame],
            guesses[:, frame],
            iterations=80,
            tolerance=2e-3,
            hold=lambda offset: hold * basis.stiffness(offset),
            first_step=step,
            memory=6,
        )
        for frame in range(guesses.shape[1])
    ]
    return np.stack([descent.coefficients for descent in descents], axis=1).reshape(guess.shape)


def _inners(left: Floats, right: Floats) -> Floats:
    """Each frame's inner product."""
    return np.einsum("ikn,ikn->k", left, right).astype(float)


def _one_step(basis: VertexBasis, fields: Floats, guesses: Floats, hold: float, step: float) -> Floats:
    """The polar guess is so near that further steps change no measured figure, so none is prepared for."""
    count, energies = fields.shape[2], np.zeros(fields.shape[1])

    def pulled(block: slice) -> Tangents:
        residual, pull = residual_and_gradient(basis.tangents(guesses, block), fields[..., block])
        energies[:] += _inners(residual, residual)
        return pull

    along, across = by_blocks(pulled, count)
    steps = step * (energies > _ROUNDING * count * _inners(fields, fields))
    if not steps.any():
        return guesses
    gradient = basis.adjoint((along, across))
    del along, across
    direction = basis.precondition(gradient)
    # The preconditioner inverts the hold's own matrix, so this is also the direction's Dirichlet energy.
    slopes = _inners(direction, gradient)
    del gradient
    for _ in range(8):
        shapes, after = guesses - steps[:, None] * direction, hold * steps**2 * slopes
        for block in blocks(count):
            residual = srnf(basis.tangents(shapes, block)) - fields[..., block]
            after += _inners(residual, residual)
        too_long = (steps > 0) & ~(after <= energies)
        if not too_long.any():
            break
        steps[too_long] *= 0.35
    shapes[:, too_long] = guesses[:, too_long]
    return shapes
