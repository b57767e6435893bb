"""Functions of a model's values, as functions of the free vector, and their finite differences."""

from collections.abc import Callable

import numpy as np

from censura.kernels.arrays import Floats, Integers
from censura.likelihood.ascent import Function
from censura.parts import tape
from censura.parts.parameters import ParameterSpace, Values


def objective(space: ParameterSpace, function: Callable[[Values], tape.Tensor]) -> Function:
    """The function's value and gradient at a free vector, with any penalty of the space."""

    def on_tape(free: tape.Tensor) -> tape.Tensor:
        values = space.constrain(free)
        total = function(values)
        return total if space.scarcity is None else total + space.penalty(free, values)

    return lambda free: tape.value_and_gradient(on_tape, free)


def in_coordinates(function: Function, free: Floats, moving: Integers) -> Function:
    """The function of some coordinates, with the rest held as in `free`."""

    def partial(part: Floats) -> tuple[float, Floats]:
        whole = free.copy()
        whole[moving] = part
        value, gradient = function(whole)
        return value, gradient[moving]

    return partial


def jacobian(
    function: Callable[[Floats], Floats], x: Floats, step: float, at_x: Floats | None = None
) -> Floats:
    """Differences along the last axis: forward if the value `at_x` is given, else central."""
    steps = step * np.eye(len(x))
    if at_x is None:
        return np.stack([(function(x + h) - function(x - h)) / (2 * step) for h in steps], axis=-1)
    return np.stack([(function(x + h) - at_x) / step for h in steps], axis=-1)


def curvature(function: Function, x: Floats, gradient: Floats | None, step: float = 1e-6) -> Floats:
    """Minus the Hessian, by differences of the gradient: central unless that at x is given."""
    hessian = jacobian(lambda point: function(point)[1], x, step, gradient)
    return np.nan_to_num(-0.5 * (hessian + hessian.T), posinf=0, neginf=0)


def safe_inverse(information: Floats) -> Floats:
    """A positive-definite inverse, which makes a Newton step go uphill even from a saddle."""
    roots, vectors = np.linalg.eigh(information)
    return (vectors / np.maximum(np.abs(roots), 1e-4 + 1e-12 * np.abs(roots).max())) @ vectors.T
