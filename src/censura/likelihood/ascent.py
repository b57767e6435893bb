"""BFGS ascent.

SciPy's is not used because ours must resume with its curvature across integration plans and
M-steps, back away from points where the likelihood is not finite, and stop on the predicted gain
in log-likelihood, which means the same in every model.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from censura.kernels.arrays import Floats

Function = Callable[[Floats], tuple[float, Floats]]
_LONGEST_STEP = 1.0


class Ascent(NamedTuple):
    x: Floats
    value: float
    gradient: Floats
    inverse: Floats
    """Approximates the inverse of minus the Hessian."""
    converged: bool


def _line_search(function: Function, state: Ascent, direction: Floats) -> Ascent | None:
    """A step that meets the weak Wolfe conditions, or at least goes uphill."""
    slope = state.gradient @ direction
    longest = _LONGEST_STEP * max(1.0, float(np.abs(state.x).max()) / 2)
    longest /= float(np.abs(direction).max())
    length: float = min(1.0, longest)
    best = None
    for attempt in range(25):
        x = state.x + length * direction
        value, gradient = function(x)
        finite = np.isfinite(value + gradient.sum())
        if finite and value >= (best.value if best else state.value + 1e-4 * length * slope):
            backed_off = attempt and best is None
            best = state._replace(x=x, value=value, gradient=gradient)
            if backed_off or gradient @ direction < 0.9 * slope or length >= longest:
                break
            length = min(4 * length, longest)
        elif best or length * slope < 1e-13 * (1 + abs(state.value)):
            break
        else:
            shortfall = length * slope - (value - state.value) if finite else np.inf
            length *= min(max(float(0.5 * length * slope / shortfall), 0.1), 0.5)
    return best


def _updated(inverse: Floats, step: Floats, fall: Floats) -> Floats:
    curvature = step @ fall
    if not curvature > 1e-10 * np.sqrt((step @ step) * (fall @ fall)):
        return inverse
    reach = inverse @ fall
    half = np.outer(step, 0.5 * (1 + fall @ reach / curvature) * step - reach) / curvature
    return inverse + half + half.T


def ascend(
    function: Function,
    x: Floats,
    inverse: Floats,
    tolerance: float,
    max_steps: int,
    report: Callable[[Floats, float], None] | None = None,
    patience: int = 2,
    stop: Callable[[Floats], bool] | None = None,
) -> Ascent:
    """Climb until the predicted gain has been under `tolerance` at `patience` points running.

    It also stops, as if converged, at a point where `stop` holds.
    """
    state, calm = Ascent(x, *function(x), inverse, False), 0
    if not np.isfinite(state.value + state.gradient.sum()):
        return state._replace(value=-np.inf)
    for number in range(max_steps + 1):
        direction = state.inverse @ state.gradient
        gain = 0.5 * state.gradient @ direction
        calm = calm + 1 if gain < tolerance else 0
        if calm >= patience or gain < 1e-3 * tolerance:
            return state._replace(converged=True)
        moved = _line_search(function, state, direction) if number < max_steps else None
        if moved is None:
            break
        if moved.value - state.value > 10 * tolerance:
            calm = 0
        inverse = _updated(state.inverse, moved.x - state.x, state.gradient - moved.gradient)
        state = moved._replace(inverse=inverse)
        if report:
            report(state.x, state.value)
        if stop and stop(state.x):
            return state._replace(converged=True)
    return state._replace(converged=calm > 0)
