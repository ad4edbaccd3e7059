"""SRNF inversion in any basis, by preconditioned L-BFGS."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from ..support.types import Floats
from .basis import Basis
from .srnf_map import inner, misfit_and_gradient

Objective = Callable[[Floats], tuple[float, Floats]]
Linear = Callable[[Floats], Floats]


@dataclass
class Descent:
    coefficients: Floats
    energies: list[float]
    converged: bool


def invert(
    basis: Basis,
    target: Floats,
    start: Floats,
    *,
    iterations: int,
    tolerance: float,
    hold: Linear | None = None,
    first_step: float = 0.4,
    memory: int = 8,
    enough: float = 1e-28,
) -> Descent:
    """Minimise ‖Q(f) − target‖² + ⟨d, hold(d)⟩ over f = start + d. An energy of `enough` ‖target‖² ends it."""

    def objective(coefficients: Floats) -> tuple[float, Floats]:
        energy, pull = misfit_and_gradient(basis.tangents(coefficients), target)
        gradient = basis.adjoint(pull)
        if hold is not None and coefficients is not start:
            offset = coefficients - start
            force = hold(offset)
            energy, gradient = energy + inner(offset, force), gradient + 2 * force
        return energy, gradient

    floor = enough * inner(target, target)
    return minimise(objective, start, basis.precondition, iterations, tolerance, first_step, memory, floor)


def minimise(
    objective: Objective,
    start: Floats,
    precondition: Linear,
    iterations: int,
    tolerance: float,
    first_step: float,
    memory: int = 8,
    floor: float = 0.0,
) -> Descent:
    """L-BFGS, until a step gains less than `tolerance` of the energy. An infinite energy shortens the step.

    scipy's L-BFGS takes no preconditioner, without which the iterations grow with the mesh.
    """
    point, scale = start, first_step
    energy, gradient = objective(point)
    energies = [energy]
    history: deque[tuple[Floats, Floats, Floats, float]] = deque(maxlen=memory)
    last = None
    for _ in range(iterations):
        if energy <= floor:
            return Descent(point, energies, True)
        smooth = precondition(gradient)
        if last is not None:
            step, change, smooth_change = last[0], gradient - last[1], smooth - last[2]
            curvature, size = inner(step, change), inner(change, smooth_change)
            if curvature > 0 and size > 0:
                history.append((step, change, smooth_change, curvature))
                scale = curvature / size
        step = _direction(gradient, smooth, history, scale)
        slope = inner(step, gradient)
        for _ in range(30):
            trial = point + step
            trial_energy, trial_gradient = objective(trial)
            if trial_energy <= energy + 1e-4 * min(slope, 0):
                break
            step, slope = 0.35 * step, 0.35 * slope
        else:
            return Descent(point, energies, True)
        last, gain = (step, gradient, smooth), energy - trial_energy
        point, energy, gradient = trial, trial_energy, trial_gradient
        energies.append(energy)
        if gain <= tolerance * energy:
            return Descent(point, energies, True)
    return Descent(point, energies, False)


def _direction(
    gradient: Floats, smooth: Floats, history: deque[tuple[Floats, Floats, Floats, float]], scale: float
) -> Floats:
    """The two-loop recursion. The history keeps preconditioned changes too, so a step costs one solve."""
    gradient, direction, shares = gradient.copy(), smooth.copy(), []
    for step, change, smooth_change, curvature in reversed(history):
        shares.append(inner(step, gradient) / curvature)
        gradient -= shares[-1] * change
        direction -= shares[-1] * smooth_change
    direction *= scale
    for (step, change, _, curvature), share in zip(history, reversed(shares), strict=True):
        direction += (share - inner(change, direction) / curvature) * step
    return -direction
