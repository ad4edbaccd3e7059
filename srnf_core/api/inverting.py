"""The public entry to inverting an SRNF with no shape to start from."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..inversion import from_sphere
from ..sphere.grid import DEFAULT_DEGREE, grid_of
from ..sphere.harmonics import degree_of, harmonic_transform, resize_harmonics
from ..sphere.wavelets import level_degrees
from ..statistics.pca import principal_components
from ..support.blas import one_blas_thread
from ..support.errors import SrnfError
from ..support.public import public
from ..support.types import Floats
from .arguments import checked_count
from .surfaces import SphericalSurface, checked_degree, checked_grid_field, harmonics_of, surface_from_harmonics


class Inversion(NamedTuple):
    """The result of inverting an SRNF.

    Attributes
    ----------
    surface : the surface that was found, centred.
    energy : its ‖Q(f) − q‖², in the square of the surface's unit.
    energies : the energy at the start, and then after each step on the finest level.
    converged : false if it ran out of iterations.
    """

    surface: SphericalSurface
    energy: float
    energies: list[float]
    converged: bool


@public
class PCABasis:
    """The mean and the first principal components of surfaces, as a basis for `invert_srnf`.

    Parameters
    ----------
    surfaces : two or more, registered and aligned. All are taken at the first one's degree.
    modes : the most principal components to keep.
    """

    def __init__(self, surfaces: Sequence[SphericalSurface], *, modes: int = 100) -> None:
        if len(surfaces) < 2 or not isinstance(surfaces[0], SphericalSurface):
            raise SrnfError("A PCA basis needs at least 2 spherical surfaces. Pass a list of them.")
        coefficients = np.array([harmonics_of(surface, surfaces[0].degree) for surface in surfaces])
        coefficients[..., 0] = 0  # degree 0 is the position
        mean = coefficients.mean(axis=0)
        centred = (coefficients - mean).reshape(len(surfaces), -1)
        axes = principal_components(centred, checked_count(modes, "modes")).axes
        self._mean_and_modes = np.concatenate([mean[None], axes.reshape(-1, *mean.shape)])


def invert_star_shaped(q: ArrayLike) -> Floats:
    """Invert an SRNF in closed form, which is exact for a star-shaped surface r(e) e (section 2.2).

    Parameters
    ----------
    q : (rows, 2 × rows, 3) the SRNF on a Gauss-Legendre grid.

    Returns
    -------
    (rows, 2 × rows, 3) points.
    """
    return from_sphere.star_shaped_inverse(_checked_srnf(q)).transpose(1, 2, 0)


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
    """Find the surface whose SRNF is closest to `q` (section 2.1).

    Parameters
    ----------
    q : a list of SRNFs from coarse to fine, each (rows, 2 × rows, 3) on a Gauss-Legendre grid, or a single one.
        From the sphere, a single one is approached along a line from the sphere's SRNF.
    degree : the highest degree of the harmonics. One that the grid cannot hold is lowered.
    pca : a basis of principal components to search in.
    harmonics : whether to search in the harmonics, alone or beside `pca`.
    start : "sphere", "star" or a surface. The default is the sphere, or with `pca` its mean.
    align : whether to search over rotations and rigid reparameterisations too, for a `q` outside the frame of `pca`.
    iterations : the limit on the optimiser's steps.

    Returns
    -------
    The centred `surface`, its `energy`, the `energies` on the way, and whether it `converged`. A local minimum
    converges too, so read the energy.
    """
    is_multiresolution = isinstance(q, list | tuple) and len(q) > 0 and np.ndim(q[0]) == 3
    levels: Any = q if is_multiresolution else [q]
    targets = [_checked_srnf(level) for level in levels]
    rows = targets[-1].shape[1]
    iterations = checked_count(iterations, "iterations")
    degree = min(checked_degree(degree), rows - 1)
    if not isinstance(pca, PCABasis) and (pca is not None or not harmonics):
        raise SrnfError("There is no basis to invert in. Pass a PCABasis as 'pca', or leave 'harmonics' on.")
    modes = None if pca is None else pca._mean_and_modes

    initial = _initial_surface(start, targets[0], modes, degree)
    degrees = [
        min(level_degree, target.shape[1] - 1)
        for level_degree, target in zip(level_degrees(degree, len(targets)), targets, strict=True)
    ]
    if not is_multiresolution and pca is None and start in (None, "sphere"):
        targets = from_sphere.line_targets(initial, targets[0])
        degrees = from_sphere.line_degrees(degree)
    if modes is not None and align:
        descent = from_sphere.invert_with_alignment(targets, degrees, initial, iterations, modes, harmonics=harmonics)
    else:
        descent = from_sphere.invert_coarse_to_fine(targets, degrees, initial, iterations, modes, harmonics=harmonics)

    descent.coefficients[..., 0] = 0  # degree 0 is the position
    surface = surface_from_harmonics(descent.coefficients, rows)
    return Inversion(surface, descent.energies[-1], descent.energies, descent.converged)


def _checked_srnf(values: ArrayLike) -> Floats:
    """Return the user's SRNF as (3, rows, 2 × rows), times the root of each node's area."""
    field = checked_grid_field(values, "The SRNF")
    if not field.any():
        raise SrnfError("The SRNF is zero everywhere. Pass that of a surface with some area.")
    return field * grid_of(field.shape[1]).sqrt_weights


def _initial_surface(start: str | SphericalSurface | None, field: Floats, modes: Floats | None, degree: int) -> Floats:
    """Return the harmonics from which the descent starts, of at most this degree."""
    if isinstance(start, SphericalSurface):
        return harmonics_of(start, min(degree, start.degree))
    if start is None and modes is not None:
        mean = modes[0]
        return resize_harmonics(mean, min(degree, degree_of(mean)))
    if start == "star":
        rows = field.shape[1]
        return harmonic_transform(min(degree, rows - 1), rows).analyse(from_sphere.star_shaped_inverse(field))
    if start in (None, "sphere"):
        return from_sphere.initial_sphere(field)
    raise SrnfError(f"There is no start {start!r}. Use 'sphere', 'star' or a SphericalSurface.")
