"""Inversion on the sphere when no good guess is known (section 2)."""

from functools import partial

import numpy as np

from ..geometry.measures import cross, dot, magnitude
from ..sphere.grid import grid_of, rows_for
from ..sphere.harmonics import composed, degree_of, resized, transform_of
from ..support.progress import report
from ..support.types import Floats
from .optimiser import Descent, invert
from .rigid_search import best_turn, turned_field
from .sphere_bases import HarmonicBasis, ModalBasis, grid_srnf
from .srnf_map import best_rotation, inner, misfit_and_gradient, rotate

_COARSE_ITERATIONS = 400
_LINE_STEPS = 8
_ALIGNMENTS = 3


def star_shaped(field: Floats) -> Floats:
    """f = √(|q| ⟨q, e⟩) e (section 2.2), at the nodes. It is exact for a surface r(e) e."""
    grid = grid_of(field.shape[1])
    field = field / grid.roots
    return np.sqrt(np.maximum(magnitude(field) * dot(field, grid.directions), 0)) * grid.directions


def sphere_like(field: Floats) -> Floats:
    """The harmonics of a sphere of the field's area, turned to suit it."""
    grid = grid_of(field.shape[1])
    turned = rotate(best_rotation(grid.directions * grid.roots, field), grid.directions)
    return transform_of(1, grid.rows).analyse(turned * np.sqrt(inner(field, field) / (4 * np.pi)))


def line_from(start: Floats, field: Floats) -> list[Floats]:
    """Targets along the line from the start's SRNF to `field` (section 2.1.2)."""
    first = grid_srnf(start, field.shape[1])
    return [(1 - share) * first + share * field for share in np.arange(1, _LINE_STEPS + 1) / _LINE_STEPS]


def line_degrees(degree: int) -> list[int]:
    """Few harmonics at first, which keeps the early, nearly round surfaces smooth."""
    return np.ceil(degree * np.geomspace(0.15, 1, _LINE_STEPS) - 1e-9).astype(int).tolist()


def energy_of(coefficients: Floats, field: Floats) -> float:
    return misfit_and_gradient(transform_of(degree_of(coefficients), field.shape[1]).tangents(coefficients), field)[0]


def through_levels(
    targets: list[Floats], degrees: list[int], start: Floats, iterations: int, modes: Floats | None, *, harmonics: bool
) -> Descent:
    """Each target in turn, from the result of the one before. The energies are the start's and the last level's."""
    surface, first = start, energy_of(start, targets[-1])
    for level, (field, degree) in enumerate(zip(targets, degrees, strict=True)):
        report(level / len(targets), "Inverting")
        last = level + 1 == len(targets)
        steps, enough = (iterations, 1e-10) if last else (min(iterations, _COARSE_ITERATIONS), 1e-8)
        descend = partial(invert, iterations=steps, tolerance=1e-5, memory=12, enough=enough)
        if modes is None:
            descent = descend(HarmonicBasis(degree, field.shape[1]), field, resized(surface, degree))
            surface = descent.coefficients
        else:
            basis = ModalBasis(modes, degree, field.shape[1], with_harmonics=harmonics)
            descent = descend(basis, field, basis.weights(resized(surface, degree)))
            surface = basis.surface(descent.coefficients)
    return Descent(_outward(surface), [first, *descent.energies], descent.converged)


def _outward(surface: Floats) -> Floats:
    """f and −f have one SRNF. The one that encloses a positive volume is meant."""
    transform = transform_of(degree_of(surface), rows_for(degree_of(surface)))
    return -surface if inner(transform.synthesise(surface), cross(*transform.tangents(surface))) < 0 else surface


def aligning(
    targets: list[Floats], degrees: list[int], start: Floats, iterations: int, modes: Floats, *, harmonics: bool
) -> Descent:
    """Descent in turns with the rotation and reparameterisation steps of algorithm 1.

    Harmonics absorb both by themselves, but modes fix a frame. The result is turned back into the targets' own.
    """
    turn: Floats = np.eye(3)
    surface, rows = start, targets[-1].shape[1]
    for done in range(_ALIGNMENTS):
        current = grid_srnf(surface, rows)
        turn = best_turn(targets[-1], current, turn if done else None)
        fields = [turned_field(field, turn) for field in targets]
        rotation = best_rotation(fields[-1], current)
        descent = through_levels(
            [rotate(rotation, field) for field in fields], degrees, surface, iterations, modes, harmonics=harmonics
        )
        surface, targets, degrees = descent.coefficients, targets[-1:], degrees[-1:]
    surface = np.einsum("ji,mcjl->mcil", rotation, composed(surface, rotate(turn.T, grid_of(rows).directions)))
    return Descent(surface, [energy_of(start, targets[-1]), *descent.energies[1:]], descent.converged)
