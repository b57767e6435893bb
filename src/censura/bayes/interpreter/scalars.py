"""PyTensor's scalar operations, in the few that a program has."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from censura.bayes.interpreter.program import Program, Slots
from censura.kernels.program import interpreter as machine

_DIRECT = {
    "Exp": machine.EXP,
    "Expm1": machine.EXPM1,
    "Log": machine.LOG,
    "Log1p": machine.LOG1P,
    "Sqrt": machine.SQRT,
    "Softplus": machine.SOFTPLUS,
    "Sigmoid": machine.SIGMOID,
    "GammaLn": machine.GAMMALN,
    "Erfc": machine.ERFC,
    "Sin": machine.SIN,
    "ArcTan": machine.ARCTAN,
    "TrueDiv": machine.DIVIDE,
    "LT": machine.LESS,
    "EQ": machine.EQUAL,
}


def scalar_rules(program: Program) -> dict[str, Callable[..., Any]]:
    """For the name of each scalar op's class, a function that adds it to the program."""
    apply = program.apply

    def add(*terms: Any) -> Any:
        return reduce(lambda x, y: apply(machine.ADD, x, y), terms)

    def multiply(*factors: Any) -> Any:
        return reduce(lambda x, y: apply(machine.MULTIPLY, x, y), factors)

    def negate(x: Any) -> Any:
        return multiply(x, -1.0) if isinstance(x, Slots) else -1.0 * x

    def invert(x: Any) -> Any:
        return apply(machine.EQUAL, x, 0.0)

    def less(x: Any, y: Any) -> Any:
        return apply(machine.LESS, x, y)

    def at_most(x: Any, y: Any) -> Any:
        return add(less(x, y), apply(machine.EQUAL, x, y))

    def switch(test: Any, yes: Any, no: Any) -> Any:
        if not isinstance(test, Slots):
            return Slots(np.where(test, program.places(yes), program.places(no)))
        return add(apply(machine.KEEP, yes, test), apply(machine.KEEP, no, invert(test)))

    def power(x: Any, y: Any) -> Any:
        squared = not isinstance(y, Slots) and np.size(y) == 1 and np.all(y == 2)
        return multiply(x, x) if squared else apply(machine.POWER, x, y)

    def scaled_bessel(order: Any, x: Any) -> Any:
        if isinstance(order, Slots) or np.size(order) != 1:
            raise NotImplementedError("Kve of a varying order")
        table = Slots(program.places(_bessel_table(np.ravel(order)[0]))[:1].reshape(()))
        return apply(machine.EXP, apply(machine.SPLINE, apply(machine.LOG, x), table))

    rules: dict[str, Callable[..., Any]] = {
        name: lambda *operands, code=code: apply(code, *operands) for name, code in _DIRECT.items()
    }
    composite: dict[str, Any] = {
        "Add": add,
        "Mul": multiply,
        "AND": multiply,
        "OR": lambda x, y: less(0.0, add(x, y)),
        "Neg": negate,
        "Sub": lambda x, y: add(x, negate(y)),
        "Sqr": lambda x: multiply(x, x),
        "Pow": power,
        "Reciprocal": lambda x: apply(machine.DIVIDE, 1.0, x),
        "Abs": lambda x: switch(less(x, 0.0), negate(x), x),
        "Sign": lambda x: add(less(0.0, x), negate(less(x, 0.0))),
        "Invert": invert,
        "NEQ": lambda x, y: invert(apply(machine.EQUAL, x, y)),
        "IsNan": lambda x: invert(apply(machine.EQUAL, x, x)),
        "GT": lambda x, y: less(y, x),
        "LE": at_most,
        "GE": lambda x, y: at_most(y, x),
        "Switch": switch,
        "Minimum": lambda x, y: switch(less(y, x), y, x),
        "Maximum": lambda x, y: switch(less(x, y), y, x),
        "Identity": lambda x: x,
        "Kve": scaled_bessel,
    }
    return rules | composite


def _bessel_table(order: float) -> np.ndarray:
    """log kve against log x, which is smooth, and linear at both ends."""
    step = 1 / 128
    knots = np.arange(max(-40.0, -450 / max(order, 1.0)), 12, step)
    x = np.exp(knots)
    value = special.kve(order, x)
    slope = x * (1 - special.kve(order - 1, x) / value) - order
    return np.append([knots[0], step, len(knots)], np.column_stack([np.log(value), step * slope]))
