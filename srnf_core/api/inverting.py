"""The public entry to inversion from nothing."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..inversion import from_sphere
from ..sphere.grid import DEFAULT_DEGREE, grid_of
from ..sphere.harmonics import degree_of, resized, transform_of
from ..sphere.wavelets import level_degrees
from ..statistics.pca import principal_components
from ..support.blas import one_blas_thread
from ..support.errors import SrnfError
from ..support.public import public
from ..support.types import Floats
from .arguments import checked_count
from .surfaces import SphericalSurface, checked_size, grid_field, harmonics_of, surface_of


class Inversion(NamedTuple):
    """`energies` are the start's, then one for each step on the finest level. The surface is centred."""

    surface: SphericalSurface
    energy: float
    energies: list[float]
    converged: bool  # false if it ran out of iterations


@public
class PCABasis:
    """The mean and the first principal components of registered, aligned surfaces."""

    def __init__(self, surfaces: Sequence[SphericalSurface], *, modes: int = 100) -> None:
        if len(surfaces) < 2 or not isinstance(surfaces[0], SphericalSurface):
            raise SrnfError("A PCA basis needs at least 2 spherical surfaces. Pass a list of them.")
        stack = np.array([harmonics_of(surface, surfaces[0].degree) for surface in surfaces])
        stack[..., 0] = 0
        mean = stack.mean(axis=0)
        axes = principal_components((stack - mean).reshape(len(stack), -1), checked_count(modes, "modes")).axes
        self._modes = np.concatenate([mean[None], axes.reshape(-1, *mean.shape)])


def _weighted(values: ArrayLike) -> Floats:
    field = grid_field(values, "The SRNF")
    if not field.any():
        raise SrnfError("The SRNF is zero everywhere. Pass that of a surface with some area.")
    return field * grid_of(field.shape[1]).roots


def invert_star_shaped(q: ArrayLike) -> Floats:
    """(rows, 2 × rows, 3): the closed-form inverse, exact for a surface r(e) e."""
    return from_sphere.star_shaped(_weighted(q)).transpose(1, 2, 0)


@one_blas_thread()
def invert_srnf(
    q: ArrayLike | Sequence[ArrayLike],
    *,
    degree: int = DEFAULT_DEGREE,
    pca: PCABasis | None = None,
    harmonics: bool = True,
    start: str | SphericalSurface | None = None,
    align: bool = False,
    iterations: int = 2000,
) -> Inversion:
    """The surface whose SRNF is closest to `q`.

    `q` is a list of SRNFs from coarse to fine, or one, which is approached along a line from the
    start's. The basis is harmonics, `pca`, or both. `start` is "sphere", "star" or a surface; by
    default the sphere, or with `pca` its mean. `align` also searches over rotations and rigid
    reparameterisations, for a `q` that is not in the frame of `pca`.
    """
    several = isinstance(q, list | tuple) and len(q) > 0 and np.ndim(q[0]) == 3
    targets = [_weighted(level) for level in (q if several else [q])]  # type: ignore[union-attr, arg-type]
    rows, iterations = targets[-1].shape[1], checked_count(iterations, "iterations")
    degree = min(checked_size(degree, None)[0], rows - 1)
    if not isinstance(pca, PCABasis) and (pca is not None or not harmonics):
        raise SrnfError("There is no basis to invert in. Pass a PCABasis as 'pca', or leave 'harmonics' on.")
    modes = pca._modes if pca else None
    first = _start(start, targets[0], modes, degree)
    degrees = [
        min(level, target.shape[1] - 1)
        for level, target in zip(level_degrees(degree, len(targets)), targets, strict=True)
    ]
    if modes is not None and align:
        descent = from_sphere.aligning(targets, degrees, first, iterations, modes, harmonics=harmonics)
    else:
        if not several and pca is None and start in (None, "sphere"):
            targets = from_sphere.line_from(first, targets[0])
            degrees = from_sphere.line_degrees(degree)
        descent = from_sphere.through_levels(targets, degrees, first, iterations, modes, harmonics=harmonics)
    descent.coefficients[..., 0] = 0
    return Inversion(surface_of(descent.coefficients, rows), descent.energies[-1], descent.energies, descent.converged)


def _start(start: str | SphericalSurface | None, field: Floats, modes: Floats | None, degree: int) -> Floats:
    if isinstance(start, SphericalSurface):
        return harmonics_of(start, min(degree, start.degree))
    if start is None and modes is not None:
        mean = modes[0]
        return resized(mean, min(degree, degree_of(mean)))
    if start == "star":
        return transform_of(min(degree, field.shape[1] - 1), field.shape[1]).analyse(from_sphere.star_shaped(field))
    if start in (None, "sphere"):
        return from_sphere.sphere_like(field)
    raise SrnfError(f"There is no start {start!r}. Use 'sphere', 'star' or a SphericalSurface.")
