"""The two methods, and the inversion that each ends in."""

from typing import NamedTuple

import numpy as np

from ..inversion.optimiser import invert
from ..inversion.vertex_basis import VertexBasis
from ..support.errors import SrnfError
from ..support.types import Floats


class Method(NamedTuple):
    # The SRNF cannot see shear that keeps area, so a Dirichlet term of this weight holds the guess.
    hold: float
    iterations: int
    tolerance: float
    rough: bool  # whether single precision will do


# The polar guess is so near that further steps change no measured figure.
METHODS = {"polar": Method(1.0, 1, 0.03, rough=True), "straight": Method(0.002, 80, 2e-3, rough=False)}
SPHERICAL = "spherical"


def check_method(name: str, *, spherical: bool = False) -> None:
    names = [*METHODS, SPHERICAL] if spherical else list(METHODS)
    if not isinstance(name, str) or name not in names:
        raise SrnfError(f"There is no method {name!r}. Use {' or '.join(map(repr, names))}.")


def invert_near(basis: VertexBasis, field: Floats, guess: Floats, method: str, least_hold: float = 0.0) -> Floats:
    """(3, n) positions near `guess` whose SRNF is closest to `field`."""
    hold, iterations, tolerance, rough = METHODS[method]
    hold, start = max(hold, least_hold), guess
    if rough:
        basis, field, start = (
            basis.around(guess),
            (field / basis.size).astype(np.float32),
            np.zeros(guess.shape, np.float32),
        )
    found = invert(
        basis,
        field,
        start,
        iterations=iterations,
        tolerance=tolerance,
        hold=lambda offset: hold * basis.stiffness(offset),
        first_step=0.5 / (hold + 0.6),
        memory=6,
        enough=1e-11 if rough else 1e-28,
    ).coefficients
    return guess + basis.size * found.astype(float) if rough else found
