"""The rotation O and the rigid reparameterisation γ that bring O (q ∘ γ) closest to another field."""

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from ..sphere.grid import grid_of
from ..sphere.harmonics import Evaluator, transform_of
from ..sphere.wavelets import smoothed
from ..support.types import Floats
from .srnf_map import rotate, squared_distance

_SEARCH_DEGREE, _SEARCH_ROWS, _TRIALS, _REFINED = 10, 14, 400, 4


def field_harmonics(field: Floats, degree: int) -> Floats:
    """Of an SRNF that has the roots of the nodes' areas folded in."""
    rows = field.shape[1]
    return transform_of(min(degree, rows - 1), rows).analyse(field / grid_of(rows).roots)


def turned_field(field: Floats, turn: Floats) -> Floats:
    """q ∘ γ, for γ a rotation of the sphere."""
    grid = grid_of(field.shape[1])
    return Evaluator(field_harmonics(field, grid.rows))(rotate(turn, grid.directions)) * grid.roots


def best_turn(field: Floats, onto: Floats, near: Floats | None = None) -> Floats:
    """γ as a matrix: the best of many spread over all rotations, or the best close to `near`."""
    grid = grid_of(_SEARCH_ROWS)
    moving, fixed = (
        Evaluator(smoothed(field_harmonics(each, _SEARCH_DEGREE), _SEARCH_DEGREE)) for each in (field, onto)
    )
    goal = fixed(grid.directions) * grid.roots
    size = float(np.sum(goal**2)) + 1e-300

    def energy(vector: Floats, start: Floats) -> float:
        turn = start @ Rotation.from_rotvec(vector).as_matrix()
        return squared_distance(goal, moving(rotate(turn, grid.directions)) * grid.roots) / size

    starts = [near]
    if near is None:
        trials = [np.eye(3), *Rotation.random(_TRIALS, np.random.default_rng(0)).as_matrix()]
        starts = sorted(trials, key=lambda start: energy(np.zeros(3), start))[:_REFINED]
    results = [(minimize(energy, np.zeros(3), (start,), "BFGS", options={"gtol": 1e-7}), start) for start in starts]
    best, start = min(results, key=lambda result: result[0].fun)
    return start @ Rotation.from_rotvec(best.x).as_matrix()
