"""Generators known by one function in one dimension. Their marginals are found numerically."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from censura.distributions.generators import Generator, directions
from censura.distributions.rays import log_sum, ray_rule
from censura.errors import InputError
from censura.kernels.arrays import Floats

# Logs of squared distances: dense where densities change shape, sparse where they are powers.
_KNOTS = 0.04 * np.arange(-700, 701) + 200 * np.sinh(np.arange(-700, 701) / 50) / np.sinh(14)
_PROBES = np.exp(np.union1d(np.linspace(-12, 12, 4801), _KNOTS))
_SMALLEST_VALUE = 1e-300


class Profile(Generator):
    """The law in `dimension` coordinates whose density is proportional to a given function."""

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension
        self._marginals: dict[int, Callable[[Floats], Floats]] = {}

    @abstractmethod
    def log_profile(self, distance: Floats) -> Floats:
        """Return the log generator, up to a constant."""

    @cached_property
    def _log_total(self) -> float:
        return float(self._integrate_out(np.zeros(1), self.dimension)[0])

    def log_density(self, distance: Floats, dimension: int) -> Floats:
        with np.errstate(all="ignore"):
            if dimension == self.dimension:
                return self.log_profile(distance) - self._log_total
            if dimension not in self._marginals:
                self._marginals[dimension] = self._tabulate(self.dimension - dimension)
            position = np.log(distance) - np.log1p(-distance / self.reach)
            values = np.sinh(self._marginals[dimension](np.maximum(position, _KNOTS[0])))
        return np.where(np.isnan(values), -np.inf, values - self._log_total)

    def _integrate_out(self, distance: Floats, count: int) -> Floats:
        """Return log of pi^(m/2) / Gamma(m/2) * int s^(m/2 - 1) g(distance + s) ds, m = count."""
        _, terms = ray_rule(
            lambda extra: (
                (count / 2 - 1) * np.log(extra) + self.log_profile(distance[:, None] + extra)
            ),
            self.reach - distance,
            refinement=2,
        )
        return log_sum(terms) + count / 2 * math.log(math.pi) - math.lgamma(count / 2)

    def _tabulate(self, count: int) -> Callable[[Floats], Floats]:
        """Return a spline of asinh(log marginal), which is nearly linear in any kind of tail."""
        from scipy.interpolate import PPoly, make_interp_spline

        knots = _KNOTS[np.exp(_KNOTS) < 1e12 * self.reach]
        values = np.arcsinh(self._integrate_out(1 / (np.exp(-knots) + 1 / self.reach), count))
        finite = np.isfinite(values)
        spline = make_interp_spline(knots[finite], values[finite], k=5)
        return PPoly.from_spline(spline, extrapolate=False)

    def draw(self, count: int, dimension: int, rng: np.random.Generator) -> Floats:
        return super().draw(count, self.dimension, rng)[:, :dimension]


class KotzProfile(Profile):
    """g(t) = t^(n - 1) exp(-r t^s). The power exponential has n = 1 and r = 1/2."""

    def __init__(self, dimension: int, n: float, r: float, s: float) -> None:
        super().__init__(dimension)
        self.n, self.r, self.s = n, r, s
        # r t^s is Gamma with this shape.
        self.shape = (n - 1 + dimension / 2) / s

    def log_profile(self, distance: Floats) -> Floats:
        decay = -self.r * distance**self.s
        return decay if self.n == 1 else decay + (self.n - 1) * np.log(distance)

    @cached_property
    def _log_total(self) -> float:
        sphere = self.dimension / 2 * math.log(math.pi) - math.lgamma(self.dimension / 2)
        return sphere + math.lgamma(self.shape) - self.shape * math.log(self.r) - math.log(self.s)

    def draw(self, count: int, dimension: int, rng: np.random.Generator) -> Floats:
        # Gamma(a) is Gamma(a + 1) U^(1/a); taken apart, a small shape does not underflow.
        log_gamma = np.log(rng.standard_gamma(self.shape + 1, (count, 1)))
        log_gamma -= rng.standard_exponential((count, 1)) / self.shape
        radius = np.exp((log_gamma - math.log(self.r)) / (2 * self.s))
        return radius * directions(count, self.dimension, rng)[:, :dimension]


class LogisticProfile(Profile):
    """g(t) = exp(-t) / (1 + exp(-t))^2."""

    def log_profile(self, distance: Floats) -> Floats:
        return -distance - 2 * np.log1p(np.exp(-distance))


class UserProfile(Profile):
    """A Python function, checked on a wide grid to be a decreasing, integrable generator."""

    def __init__(self, dimension: int, function: Callable[[Any], Any], log: bool) -> None:
        super().__init__(dimension)
        if not callable(function):
            raise InputError("generator must be a function of the squared distance t.")
        self.function, self.log = function, log
        self._takes_arrays = _takes_arrays(function)
        values = self._evaluate(_PROBES)
        _check_decreasing(values)
        inside = int((values > -np.inf).sum())
        self._reach = math.inf if inside == len(values) else self._find_reach(inside)
        self._tail_index = _tail_power(values[:inside]) - dimension
        if self._tail_index <= 0 or _power(values, 0, 1) >= dimension - 1e-6:
            raise InputError(
                f"generator has no finite integral in {dimension} dimensions: it must fall faster "
                f"than t^-{dimension / 2:g} for large t, and rise more slowly than that near 0."
            )

    @property
    def reach(self) -> float:
        return self._reach

    @property
    def tail_index(self) -> float:
        return self._tail_index

    def log_profile(self, distance: Floats) -> Floats:
        values = self._evaluate(np.minimum(distance, self._reach))
        return np.where((distance <= self._reach) & ~np.isnan(values), values, -np.inf)

    def _evaluate(self, distance: Floats) -> Floats:
        with np.errstate(all="ignore"):
            if self._takes_arrays:
                values = np.asarray(self.function(distance), dtype=float)
            else:
                values = np.vectorize(self._evaluate_one, otypes=[float])(distance)
            if self.log:
                return values
            if (values < 0).any():
                raise InputError(
                    f"generator is negative at t = {np.min(distance[values < 0]):.4g}. Return 0 "
                    "outside its support, or pass log=True if it returns logarithms."
                )
            return np.log(np.where(values < _SMALLEST_VALUE, 0.0, values))

    def _evaluate_one(self, distance: float) -> float:
        try:
            return self.function(np.float64(distance))
        except OverflowError:
            return math.nan

    def _find_reach(self, inside: int) -> float:
        """Return the end of the support, by bisection between two probes."""
        low, high = _PROBES[inside - 1 : inside + 1]
        for _ in range(64):
            middle = (low + high) / 2
            positive = self._evaluate(np.array([middle]))[0] > -np.inf
            low, high = (middle, high) if positive else (low, middle)
        first, last, beyond = self._evaluate(np.array([_PROBES[0], low, high]))
        # A formula may overflow to NaN once the generator has died away, but not before.
        if np.isnan(beyond) and last > first - 7:
            raise InputError(f"generator is NaN from t = {high:.4g}. Return 0 outside its support.")
        return float(low)


def _takes_arrays(function: Callable[[Any], Any]) -> bool:
    try:
        with np.errstate(all="ignore"):
            return np.shape(function(np.array([[0.5, 1.0, 2.0]]))) == (1, 3)
    except (TypeError, ValueError):
        return False


def _check_decreasing(values: Floats) -> None:
    values = np.where(np.isnan(values), -np.inf, values)
    with np.errstate(invalid="ignore"):
        rising = values > np.minimum.accumulate(values) + 1e-9 * (1 + np.abs(values))
    if rising.any():
        raise InputError(
            f"generator must be decreasing, but it rises near t = {_PROBES[rising.argmax()]:.4g}."
        )
    if not np.isfinite(values[:2]).all():
        raise InputError("generator must be positive and finite just above t = 0.")


def _power(values: Floats, first: int, second: int) -> float:
    """Return a such that the generator falls like t^(-a/2) between two probes."""
    return float(2 * (values[first] - values[second]) / np.log(_PROBES[second] / _PROBES[first]))


def _tail_power(values: Floats) -> float:
    """Return the power of the tail, or inf if the generator ends or keeps getting steeper."""
    last = len(values) - 1
    middle, early = np.searchsorted(_PROBES, _PROBES[last] / np.array([10.0, 100.0])) - 1
    if early < 0 or (values[last] > values[0] - 200 and len(values) < len(_PROBES)):
        return math.inf
    before, after = _power(values, early, middle), _power(values, middle, last)
    return round(after, 6) if after <= 1.01 * before else math.inf
