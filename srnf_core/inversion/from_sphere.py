"""Inversion on the sphere when no good guess is known (section 2).

A field is an SRNF on the grid, (3, rows, 2 × rows), with the roots of the nodes' areas folded in. A surface is its
harmonic coefficients, laid out as in `sphere/harmonics.py`.
"""

from functools import partial

import numpy as np

from ..geometry.measures import cross, dot, magnitude
from ..sphere.grid import grid_of, rows_for
from ..sphere.harmonics import degree_of, harmonic_transform, reparameterise_harmonics, resize_harmonics
from ..support.progress import report
from ..support.types import Floats
from .optimiser import Descent, invert
from .rigid_search import best_reparameterisation, reparameterise_field
from .sphere_bases import HarmonicBasis, ModalBasis, grid_srnf
from .srnf_map import best_rotation, inner, rotate, srnf_energy_and_gradient

_COARSE_ITERATIONS = 400  # at most, on each level but the last
_COARSE_ENERGY_FLOOR = 1e-8  # of the target's squared norm
_FINAL_ENERGY_FLOOR = 1e-10  # of the target's squared norm
_LINE_STEPS = 8  # targets
_FIRST_LINE_DEGREE = 0.15  # of the final degree
_ALIGNMENTS = 3  # rounds


def star_shaped_inverse(field: Floats) -> Floats:
    """Invert a field by f = √(|q| ⟨q, e⟩) e (section 2.2), which is exact for a surface r(e) e.

    Parameters
    ----------
    field : (3, rows, 2 × rows) SRNF.

    Returns
    -------
    positions : (3, rows, 2 × rows), at the grid's nodes.
    """
    grid = grid_of(field.shape[1])
    field = field / grid.sqrt_weights
    radii = np.sqrt(np.maximum(magnitude(field) * dot(field, grid.directions), 0))
    return radii * grid.directions


def initial_sphere(field: Floats) -> Floats:
    """Return the harmonics of a sphere with the area of a (3, rows, 2 × rows) field, rotated to suit it."""
    grid = grid_of(field.shape[1])
    rotation = best_rotation(grid.directions * grid.sqrt_weights, field)
    radius = np.sqrt(inner(field, field) / (4 * np.pi))
    return harmonic_transform(1, grid.rows).analyse(rotate(rotation, grid.directions) * radius)


def line_targets(start: Floats, field: Floats) -> list[Floats]:
    """Make targets along the line from a surface's SRNF to a field (section 2.1.2).

    Parameters
    ----------
    start : the harmonics of the surface.
    field : (3, rows, 2 × rows) SRNF.

    Returns
    -------
    targets : fields of that shape at even steps, of which the last is `field`.
    """
    start_field = grid_srnf(start, field.shape[1])
    times = np.arange(1, _LINE_STEPS + 1) / _LINE_STEPS
    return [(1 - time) * start_field + time * field for time in times]


def line_degrees(degree: int) -> list[int]:
    """Return a degree for each target on the line. Few harmonics keep the early, nearly round surfaces smooth."""
    fractions = np.geomspace(_FIRST_LINE_DEGREE, 1, _LINE_STEPS)
    return np.ceil(degree * fractions - 1e-9).astype(int).tolist()


def invert_coarse_to_fine(
    targets: list[Floats], degrees: list[int], start: Floats, iterations: int, modes: Floats | None, *, harmonics: bool
) -> Descent:
    """Invert one target after another, each from the result of the one before.

    Parameters
    ----------
    targets : (3, rows, 2 × rows) fields, from coarse to fine.
    degrees : the highest harmonic degree for each target.
    start : the harmonics of the first guess.
    iterations : the most iterations on one level.
    modes : the harmonics of each PCA mode, or None to descend in the harmonics alone.
    harmonics : whether harmonics add what the modes cannot express.

    Returns
    -------
    descent : the harmonics of the surface. The energies are the start's, and then the last level's.
    """
    start_energy = _srnf_energy(start, targets[-1])
    surface = start
    for level, (field, degree) in enumerate(zip(targets, degrees, strict=True)):
        report(level / len(targets), "Inverting")
        is_last = level + 1 == len(targets)
        descend = partial(
            invert,
            iterations=iterations if is_last else min(iterations, _COARSE_ITERATIONS),
            tolerance=1e-5,
            memory=12,
            relative_floor=_FINAL_ENERGY_FLOOR if is_last else _COARSE_ENERGY_FLOOR,
        )
        rows = field.shape[1]
        guess = resize_harmonics(surface, degree)
        if modes is None:
            descent = descend(HarmonicBasis(degree, rows), field, guess)
            surface = descent.coefficients
        else:
            basis = ModalBasis(modes, degree, rows, with_harmonics=harmonics)
            descent = descend(basis, field, basis.project(guess))
            surface = basis.to_harmonics(descent.coefficients)
    return Descent(_orient_outward(surface), [start_energy, *descent.energies], descent.converged)


def invert_with_alignment(
    targets: list[Floats], degrees: list[int], start: Floats, iterations: int, modes: Floats, *, harmonics: bool
) -> Descent:
    """Alternate descent with the rotation and reparameterisation steps of algorithm 1.

    Harmonics absorb both by themselves, but modes fix a frame.

    Parameters
    ----------
    targets : (3, rows, 2 × rows) fields, from coarse to fine.
    degrees : the highest harmonic degree for each target.
    start : the harmonics of the first guess.
    iterations : the most iterations on one level.
    modes : the harmonics of each PCA mode.
    harmonics : whether harmonics add what the modes cannot express.

    Returns
    -------
    descent : the harmonics of the surface, back in the targets' own frame.
    """
    rows = targets[-1].shape[1]
    surface = start
    reparameterisation: Floats = np.eye(3)
    for alignment in range(_ALIGNMENTS):
        surface_field = grid_srnf(surface, rows)
        guess = reparameterisation if alignment > 0 else None
        reparameterisation = best_reparameterisation(targets[-1], surface_field, guess)
        fields = [reparameterise_field(target, reparameterisation) for target in targets]
        rotation = best_rotation(fields[-1], surface_field)
        fields = [rotate(rotation, field) for field in fields]
        descent = invert_coarse_to_fine(fields, degrees, surface, iterations, modes, harmonics=harmonics)
        surface = descent.coefficients
        # Later rounds start near the answer, and need only the finest level.
        targets = targets[-1:]
        degrees = degrees[-1:]
    surface = reparameterise_harmonics(surface, rotate(reparameterisation.T, grid_of(rows).directions))
    surface = np.einsum("ji,mcjl->mcil", rotation, surface)  # by the inverse rotation
    return Descent(surface, [_srnf_energy(start, targets[-1]), *descent.energies[1:]], descent.converged)


def _srnf_energy(surface: Floats, field: Floats) -> float:
    tangents = harmonic_transform(degree_of(surface), field.shape[1]).tangents(surface)
    return srnf_energy_and_gradient(tangents, field)[0]


def _orient_outward(surface: Floats) -> Floats:
    """Of f and −f, which have one SRNF, return the one that encloses a positive volume."""
    degree = degree_of(surface)
    transform = harmonic_transform(degree, rows_for(degree))
    flux = inner(transform.synthesise(surface), cross(*transform.tangents(surface)))
    return -surface if flux < 0 else surface
