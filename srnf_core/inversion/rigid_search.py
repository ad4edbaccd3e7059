"""The rotation O and the rigid reparameterisation γ that bring O (q ∘ γ) closest to another field.

A field is an SRNF on the grid, with the roots of the nodes' areas folded in.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from ..sphere.grid import grid_of
from ..sphere.harmonics import HarmonicEvaluator, harmonic_transform
from ..sphere.wavelets import smooth_harmonics
from ..support.types import Floats
from .srnf_map import rotate, squared_distance

_SEARCH_DEGREE = 10  # the highest harmonic degree that the search compares
_SEARCH_ROWS = 14  # of its grid
_TRIAL_COUNT = 400  # random rotations
_REFINED_COUNT = 4  # best trials, from which BFGS starts


def field_harmonics(field: Floats, degree: int) -> Floats:
    """Return the harmonics of a (3, rows, 2 × rows) field, up to a degree or as far as its grid resolves."""
    rows = field.shape[1]
    return harmonic_transform(min(degree, rows - 1), rows).analyse(field / grid_of(rows).sqrt_weights)


def reparameterise_field(field: Floats, rotation: Floats) -> Floats:
    """Compose a field with a rotation of the sphere.

    Parameters
    ----------
    field : (3, rows, 2 × rows) SRNF q.
    rotation : (3, 3) matrix γ.

    Returns
    -------
    field : q ∘ γ, on the same grid.
    """
    grid = grid_of(field.shape[1])
    evaluate = HarmonicEvaluator(field_harmonics(field, grid.rows))
    return evaluate(rotate(rotation, grid.directions)) * grid.sqrt_weights


def best_reparameterisation(field: Floats, target: Floats, guess: Floats | None = None) -> Floats:
    """Search for the rotation of the sphere that brings a field closest to another, up to a rotation in space.

    Parameters
    ----------
    field, target : (3, rows, 2 × rows) SRNFs.
    guess : (3, 3) rotation to refine. Without it, the search starts from many that are spread over all rotations.

    Returns
    -------
    rotation : (3, 3) matrix γ.
    """
    grid = grid_of(_SEARCH_ROWS)
    evaluate_field = _low_pass_evaluator(field)
    target_samples = _low_pass_evaluator(target)(grid.directions) * grid.sqrt_weights
    target_area = float(np.sum(target_samples**2)) + 1e-300

    def energy(rotation_vector: Floats, start: Floats) -> float:
        rotation = start @ Rotation.from_rotvec(rotation_vector).as_matrix()
        samples = evaluate_field(rotate(rotation, grid.directions)) * grid.sqrt_weights
        return squared_distance(target_samples, samples) / target_area

    if guess is None:
        trials = [np.eye(3), *Rotation.random(_TRIAL_COUNT, np.random.default_rng(0)).as_matrix()]
        starts = sorted(trials, key=lambda start: energy(np.zeros(3), start))[:_REFINED_COUNT]
    else:
        starts = [guess]
    results = [minimize(energy, np.zeros(3), (start,), "BFGS", options={"gtol": 1e-7}) for start in starts]
    best = min(range(len(starts)), key=lambda index: results[index].fun)
    return starts[best] @ Rotation.from_rotvec(results[best].x).as_matrix()


def _low_pass_evaluator(field: Floats) -> HarmonicEvaluator:
    return HarmonicEvaluator(smooth_harmonics(field_harmonics(field, _SEARCH_DEGREE), _SEARCH_DEGREE))
