"""The curves that have names, and where to look for their parameters."""

import itertools
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from censura.errors import InputError
from censura.kernels.arrays import Floats
from censura.parts.curves.syntax import Call, Tree, parse, substitute

Grid = Iterable[tuple[float, ...]]


def _lengths(x: Floats, count: int = 16) -> Floats:
    """From well below the first step of x to well beyond its range."""
    distinct = np.unique(np.append(x, 0.0) if x.min() > 0 and x.min() < np.ptp(x) else x)
    if len(distinct) == 1:
        return np.ones(1)
    return np.geomspace(np.diff(distinct[:4]).max() / 4, 3 * np.ptp(distinct), count)


def _rates(x: Floats) -> Grid:
    return [(sign / length,) for sign in (1, -1) for length in _lengths(x)]


def _two_rates(x: Floats) -> Grid:
    """The faster comes first."""
    return itertools.combinations(1 / _lengths(x), 2)


def _rises(x: Floats, signs: tuple[int, ...] = (1,)) -> Grid:
    reach = np.ptp(x) or 1.0
    middles = x.min() + reach * np.linspace(-0.1, 1.3, 15)
    return itertools.product(middles, np.outer(signs, reach * np.geomspace(0.02, 0.7, 6)).ravel())


class NamedCurve(NamedTuple):
    """Given the parameters on its `grid`, it is linear in the others, or in their reciprocals."""

    variables: tuple[str, ...]
    parameters: tuple[str, ...]
    text: str
    nonlinear: tuple[str, ...]
    grid: Callable[[Floats], Grid]
    """Of the `nonlinear` parameters, from the last variable's finite values."""
    reciprocal: bool = False
    on_log_scale: bool = False
    """Whether its default parameters are the logs, such as lKe for Ke."""

    def usage(self, name: str) -> str:
        return f"{name}({', '.join(self.variables + self.parameters)})"

    def arguments(self, call: Call) -> dict[str, Tree]:
        """What the call gives for each variable and parameter."""
        given = call.arguments
        if len(given) == len(self.variables):
            given += tuple(parse(f"exp(l{n})") if self.on_log_scale else n for n in self.parameters)
        if len(given) != len(self.variables + self.parameters):
            raise InputError(
                f"{call.function}() has {len(given)} arguments. Write {self.usage(call.function)}, "
                f"or just {call.function}({', '.join(self.variables)})."
            )
        return dict(zip(self.variables + self.parameters, given, strict=True))

    def expanded(self, call: Call) -> Tree:
        return substitute(parse(self.text), self.arguments(call))


NAMED_CURVES = {
    "exponential": NamedCurve(("t",), ("A", "k"), "A * exp(-k * t)", ("k",), _rates),
    "biexponential": NamedCurve(
        ("t",),
        ("A1", "k1", "A2", "k2"),
        "A1 * exp(-k1 * t) + A2 * exp(-k2 * t)",
        ("k1", "k2"),
        _two_rates,
    ),
    "logistic": NamedCurve(
        ("x",),
        ("Asym", "xmid", "scal"),
        "Asym / (1 + exp((xmid - x) / scal))",
        ("xmid", "scal"),
        lambda x: _rises(x, (1, -1)),
    ),
    "four_parameter_logistic": NamedCurve(
        ("x",),
        ("A", "B", "xmid", "scal"),
        "A + (B - A) / (1 + exp((xmid - x) / scal))",
        ("xmid", "scal"),
        _rises,
    ),
    "michaelis_menten": NamedCurve(
        ("x",), ("Vm", "K"), "Vm * x / (K + x)", ("K",), lambda x: zip(_lengths(x), strict=True)
    ),
    "one_compartment_oral": NamedCurve(
        ("dose", "t"),
        ("Ke", "Ka", "Cl"),
        "dose * Ke * Ka / (Cl * (Ka - Ke)) * (exp(-Ke * t) - exp(-Ka * t))",
        ("Ka", "Ke"),
        _two_rates,
        reciprocal=True,
        on_log_scale=True,
    ),
}
