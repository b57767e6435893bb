"""Spatial correlation functions, of distance over range."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from censura.errors import InputError
from censura.kernels.arrays import Floats, Mask
from censura.parts import tape
from censura.parts.parameters import Estimates, Parameter, Values, between, from_between
from censura.parts.tape import Tensor

CORRELATIONS = ("exponential", "gaussian", "matern", "power_exponential", "spherical")
_KAPPA = {"matern": (1.5, 50.0), "power_exponential": (1.5, 2.0)}
"""The default and the greatest kappa."""
_LEAST_ESTIMATE, _MOST_ESTIMATE = 0.05, 5.0
_KNOTS_PER_UNIT = 128
_KAPPA_STEP = 5e-4


@dataclass(eq=False)
class Smoothness(Parameter):
    """An estimated kappa, moved on the log scale between two limits."""

    low: float
    high: float

    def positive(self) -> Mask:
        return np.ones((), dtype=bool)

    def constrain(self, free: Tensor, values: Values) -> Tensor:
        return tape.exp(between(free[0], math.log(self.low), math.log(self.high)))

    def unconstrain(self, values: Values) -> Floats:
        return from_between(np.log(values[self.key]), math.log(self.low), math.log(self.high))

    def value(self, estimates: Estimates) -> Any:
        kappa = estimates[self.name]
        self.require(0 < kappa <= self.high + 1e-9, estimates, f"in (0, {self.high:g}]")
        return kappa

    def wald_limits(self, estimate: Floats, reach: Floats) -> Floats:
        return np.clip(super().wald_limits(estimate, reach), self.low, self.high)

    def at_boundary(self, values: Values) -> str | None:
        for limit in (self.low, self.high):
            if abs(values[self.key] / limit - 1) < 1e-3:
                return f"{self.name} is at its limit of {limit:g}"
        return None


def _shortest(kappa: float) -> float:
    """Below this distance the Bessel function overflows, and the correlation is 1."""
    return max(10 ** (-200 / max(kappa, 1)), 1e-100)


def _bessel_form(h: Floats, kappa: float) -> Floats:
    h = np.clip(h, _shortest(kappa), 690.0)
    return np.asarray(2 ** (1 - kappa) / math.gamma(kappa) * h**kappa * special.kv(kappa, h))


def matern(h: Tensor, kappa: Tensor) -> Tensor:
    """Matern's correlation on the tape, in both arguments.

    A spline in log h is within 1e-10 of it, and much quicker than the Bessel function. The
    derivative in kappa has no closed form, and is a central difference at the knots.
    """
    given, order = tape.plain(h), float(tape.plain(kappa))
    logs = np.log(np.clip(np.nan_to_num(given), 1e-30, 690.0))
    first, last = _KNOTS_PER_UNIT * logs.min(initial=0), _KNOTS_PER_UNIT * logs.max(initial=0)
    knots = np.arange(math.floor(first) - 16, math.ceil(last) + 17) / _KNOTS_PER_UNIT
    spline = CubicSpline(knots, _bessel_form(np.exp(knots), order))

    def by_kappa(gradient: Floats) -> Any:
        up, down = (_bessel_form(np.exp(knots), order * (1 + s * _KAPPA_STEP)) for s in (1, -1))
        return np.vdot(gradient, CubicSpline(knots, up - down)(logs)) / (2 * _KAPPA_STEP * order)

    return tape.record(spline(logs), (h, lambda g: g * spline(logs, 1) / given), (kappa, by_kappa))


@dataclass(frozen=True)
class SpatialCorrelation:
    name: str
    kappa: float | None = 1.0
    """None if it is estimated."""

    @classmethod
    def checked(cls, name: str, kappa: Any) -> "SpatialCorrelation":
        if name not in CORRELATIONS:
            raise InputError(f"correlation={name!r} is unknown. Choose one of {CORRELATIONS}.")
        if name not in _KAPPA:
            if kappa is not None:
                raise InputError(f"kappa is for {' and '.join(map(repr, _KAPPA))}, not {name!r}.")
            return cls(name)
        default, greatest = _KAPPA[name]
        if isinstance(kappa, str) and kappa == "estimate":
            return cls(name, None)
        if kappa is not None and not (isinstance(kappa, Real) and 0 < float(kappa) <= greatest):
            raise InputError(
                f"kappa={kappa!r} must lie in (0, {greatest:g}] for {name!r}, or be 'estimate'."
            )
        return cls(name, default if kappa is None else float(kappa))

    def parameters(self) -> list[Parameter]:
        if self.kappa is not None:
            return []
        return [Smoothness("kappa", _LEAST_ESTIMATE, min(_KAPPA[self.name][1], _MOST_ESTIMATE))]

    def start(self) -> Values:
        """An estimated kappa starts at the exponential correlation."""
        return {"kappa": 0.5 if self.name == "matern" else 1.0} if self.kappa is None else {}

    @property
    def smoothness(self) -> float:
        """The power of the distance at which the correlation first falls."""
        kappa = self.kappa or self.start()["kappa"]
        powers = {"gaussian": 2, "matern": min(2 * kappa, 2), "power_exponential": kappa}
        return float(powers.get(self.name, 1.0))

    def __call__(self, h: Tensor, values: Values, xp: Any) -> Tensor:
        """The correlation at positive distances `h`, in units of the range."""
        kappa = values["kappa"] if self.kappa is None else self.kappa
        if self.name == "spherical":
            near = xp.minimum(h, 1.0)
            return 1 - near * (1.5 - 0.5 * near * near)
        if self.name == "gaussian":
            return xp.exp(-(h * h))
        if self.name == "power_exponential":
            return xp.exp(-xp.exp(kappa * xp.log(h)))
        if self.name == "exponential" or self.kappa == 0.5:
            return xp.exp(-h)
        if self.kappa in (1.5, 2.5):
            return xp.exp(-h) * (1 + h if kappa == 1.5 else 1 + h * (1 + h / 3))
        if xp is tape:
            return matern(h, kappa)
        h = -xp.minimum(-xp.minimum(h, 690.0), -_shortest(kappa))
        return 2 ** (1 - kappa) / math.gamma(kappa) * h**kappa * xp.kv(kappa, h)
