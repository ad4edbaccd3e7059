"""SRNF inversion in any basis, by preconditioned L-BFGS."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ..support.types import Floats
from .basis import Basis
from .srnf_map import inner, srnf_energy_and_gradient

Objective = Callable[[Floats], tuple[float, Floats]]
LinearMap = Callable[[Floats], Floats]

BACKTRACKING_FACTOR = 0.35  # of a step that was too long
_MAX_BACKTRACKS = 30  # trials of one step
_SUFFICIENT_DECREASE = 1e-4  # of the decrease that the slope promises: Armijo's condition


@dataclass
class Descent:
    """The result of a minimisation.

    Attributes
    ----------
    coefficients : the last iterate.
    energies : the energy at the start and after each step.
    converged : false if the iterations ran out first.
    """

    coefficients: Floats
    energies: list[float]
    converged: bool


class _CurvaturePair(NamedTuple):
    """One step of the history. It keeps the preconditioned change too, so that an iteration costs one solve."""

    step: Floats
    gradient_change: Floats
    preconditioned_change: Floats
    curvature: float


def invert(
    basis: Basis,
    target: Floats,
    start: Floats,
    *,
    iterations: int,
    tolerance: float,
    regulariser: LinearMap | None = None,
    first_step: float = 0.4,
    memory: int = 8,
    relative_floor: float = 1e-28,
) -> Descent:
    """Minimise ‖Q(f) − target‖² + ⟨d, regulariser(d)⟩ over f = start + d.

    Parameters
    ----------
    basis : the family of surfaces.
    target : (3, ...) SRNF at the basis's points.
    start : the coefficients of the first guess.
    iterations, tolerance, first_step, memory : as in `minimise`.
    regulariser : a symmetric linear map of coefficients, which holds the result near the start.
    relative_floor : an energy of this many times ‖target‖² ends the descent.

    Returns
    -------
    descent : the coefficients that were reached, and the energies on the way.
    """

    def objective(coefficients: Floats) -> tuple[float, Floats]:
        energy, tangent_gradient = srnf_energy_and_gradient(basis.tangents(coefficients), target)
        gradient = basis.adjoint(tangent_gradient)
        if regulariser is not None and coefficients is not start:
            offset = coefficients - start
            force = regulariser(offset)
            energy += inner(offset, force)
            gradient = gradient + 2 * force
        return energy, gradient

    floor = relative_floor * inner(target, target)
    return minimise(objective, start, basis.precondition, iterations, tolerance, first_step, memory, floor)


def minimise(
    objective: Objective,
    start: Floats,
    precondition: LinearMap,
    iterations: int,
    tolerance: float,
    first_step: float,
    memory: int = 8,
    floor: float = 0.0,
) -> Descent:
    """Minimise a function by preconditioned L-BFGS, with a backtracking line search.

    scipy's L-BFGS takes no preconditioner, without which the iterations grow with the mesh.

    Parameters
    ----------
    objective : gives the energy and its gradient at a point. An infinite energy shortens the step.
    start : the first point, of any shape.
    precondition : applies an approximate inverse of the Hessian to a gradient.
    iterations : the most steps to take.
    tolerance : a step that gains less than this share of the energy ends the descent.
    first_step : the first step, as a multiple of the preconditioned gradient.
    memory : how many steps the history keeps.
    floor : an energy this low ends the descent.

    Returns
    -------
    descent : the point that was reached, and the energies on the way.
    """
    point = start
    energy, gradient = objective(point)
    energies = [energy]
    scale = first_step
    history: deque[_CurvaturePair] = deque(maxlen=memory)
    previous = None
    for _ in range(iterations):
        if energy <= floor:
            return Descent(point, energies, converged=True)
        preconditioned = precondition(gradient)
        if previous is not None:
            pair = _curvature_pair(gradient, preconditioned, *previous)
            change_norm = inner(pair.gradient_change, pair.preconditioned_change)
            if pair.curvature > 0 and change_norm > 0:
                history.append(pair)
                scale = pair.curvature / change_norm

        step = _two_loop_recursion(gradient, preconditioned, history, scale)
        slope = inner(step, gradient)
        for _ in range(_MAX_BACKTRACKS):
            trial = point + step
            trial_energy, trial_gradient = objective(trial)
            if trial_energy <= energy + _SUFFICIENT_DECREASE * min(slope, 0):
                break
            step = BACKTRACKING_FACTOR * step
            slope = BACKTRACKING_FACTOR * slope
        else:
            return Descent(point, energies, converged=True)

        previous = (step, gradient, preconditioned)
        decrease = energy - trial_energy
        point = trial
        energy = trial_energy
        gradient = trial_gradient
        energies.append(energy)
        if decrease <= tolerance * energy:
            return Descent(point, energies, converged=True)
    return Descent(point, energies, converged=False)


def _curvature_pair(
    gradient: Floats, preconditioned: Floats, step: Floats, old_gradient: Floats, old_preconditioned: Floats
) -> _CurvaturePair:
    gradient_change = gradient - old_gradient
    return _CurvaturePair(step, gradient_change, preconditioned - old_preconditioned, inner(step, gradient_change))


def _two_loop_recursion(
    gradient: Floats, preconditioned: Floats, history: deque[_CurvaturePair], scale: float
) -> Floats:
    """Return the quasi-Newton step."""
    gradient = gradient.copy()
    direction = preconditioned.copy()
    alphas = []
    for pair in reversed(history):
        alpha = inner(pair.step, gradient) / pair.curvature
        gradient -= alpha * pair.gradient_change
        direction -= alpha * pair.preconditioned_change
        alphas.append(alpha)
    direction *= scale
    for pair, alpha in zip(history, reversed(alphas), strict=True):
        beta = inner(pair.gradient_change, direction) / pair.curvature
        direction += (alpha - beta) * pair.step
    return -direction
