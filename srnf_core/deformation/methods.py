"""The two methods, and the inversion that each ends in."""

import numpy as np

from ..inversion.optimiser import invert
from ..inversion.srnf_map import Tangents, inner, misfit_and_gradient, srnf
from ..inversion.vertex_basis import VertexBasis
from ..support.blocks import blocks, by_blocks
from ..support.errors import SrnfError
from ..support.types import Floats, Precision

# The SRNF cannot see shear that keeps area, so a Dirichlet term of this weight holds the guess.
METHODS = {"polar": 1.0, "straight": 0.002}
SPHERICAL = "spherical"
_ROUNDING = 1e-11  # of the field's energy, in single precision


def check_method(name: str, *, spherical: bool = False) -> None:
    names = [*METHODS, SPHERICAL] if spherical else list(METHODS)
    if not isinstance(name, str) or name not in names:
        raise SrnfError(f"There is no method {name!r}. Use {' or '.join(map(repr, names))}.")


def precision_for(method: str, points: Floats) -> Precision:
    """Single precision halves the work at the faces. It will do for one step, if it can hold their squared areas."""
    return np.float32 if method == "polar" and 1e-2 < np.ptp(points.T.copy(), axis=1).max() < 1e6 else np.float64


def invert_near(basis: VertexBasis, field: Floats, guess: Floats, method: str, least_hold: float = 0.0) -> Floats:
    """(3, n) positions near `guess` whose SRNF is closest to `field`."""
    hold = max(METHODS[method], least_hold)
    step = 0.5 / (hold + 0.6)
    if method == "polar":
        return _one_step(basis, field, guess, hold, step)
    return invert(
        basis,
        field,
        guess,
        iterations=80,
        tolerance=2e-3,
        hold=lambda offset: hold * basis.stiffness(offset),
        first_step=step,
        memory=6,
    ).coefficients


def _one_step(basis: VertexBasis, field: Floats, guess: Floats, hold: float, step: float) -> Floats:
    """The polar guess is so near that further steps change no measured figure, so none is prepared for."""
    tangents = basis.tangents(guess)
    energy = 0.0

    def pulled(block: slice) -> Tangents:
        nonlocal energy
        misfit, pull = misfit_and_gradient((tangents[0][:, block], tangents[1][:, block]), field[:, block])
        energy += misfit
        return pull

    along, across = by_blocks(pulled, field.shape[1])
    if energy <= _ROUNDING * inner(field, field):
        return guess
    gradient = basis.adjoint((along, across))
    del along, across
    direction = basis.precondition(gradient)
    # The preconditioner inverts the hold's own matrix, so this is also the direction's Dirichlet energy.
    slope, change = inner(direction, gradient), basis.tangents(direction)
    for _ in range(8):
        misfit = 0.0
        for block in blocks(field.shape[1]):
            along, across = (tangents[side][:, block] - step * change[side][:, block] for side in (0, 1))
            residual = srnf((along, across)) - field[:, block]
            misfit += inner(residual, residual)
        if misfit + hold * step**2 * slope <= energy:
            return guess - step * direction
        step *= 0.35
    return guess
