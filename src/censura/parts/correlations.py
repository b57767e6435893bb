"""The covariance of a subject's errors, as a function of the lag between two visits."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from censura.kernels.arrays import Floats, Mask
from censura.parts import tape
from censura.parts.parameters import Estimates, Parameter, Values, between, from_between
from censura.parts.serial import autocovariances, from_partial, stationary
from censura.parts.tape import Tensor

_ONE = np.ones(1)
_TINY = 1e-300


@dataclass(eq=False)
class Bounded(Parameter):
    """A correlation that lies between two limits."""

    low: float
    high: float

    def constrain(self, free: Tensor, values: Values) -> Tensor:
        return between(free, self.low, self.high)

    def unconstrain(self, values: Values) -> Floats:
        return from_between(values[self.key], self.low, self.high)

    def value(self, estimates: Estimates) -> Any:
        phi, rule = estimates[self.name], f"between {self.low:.4g} and {self.high:.4g}"
        self.require((self.low <= phi) & (phi <= self.high), estimates, rule)
        return phi

    def wald_limits(self, estimate: Floats, reach: Floats) -> Floats:
        return np.clip(estimate + reach, self.low, self.high)

    def at_boundary(self, values: Values) -> str | None:
        for limit in (self.low, self.high):
            if abs(values[self.key][0] - limit) < 1e-4:
                return f"{self.name} is at its limit of {limit:.4g}"
        return None


@dataclass(eq=False)
class Decay(Parameter):
    """``phi[0] ** lag ** phi[1]``, held as ``exp(-rate * (lag / unit) ** power)``.

    Its value is (rate,) or (rate, power), neither of which depends on the user's unit of time.
    A power in [0, 2] keeps the correlation matrix positive definite.
    """

    unit: float
    nearest: float
    """The shortest lag, in units of `unit`."""

    @property
    def key(self) -> str:
        return "decay"

    def constrain(self, free: Tensor, values: Values) -> Tensor:
        rate = tape.exp(free[:1])
        return rate if self.size == 1 else tape.concatenate([rate, between(free[1:], 0, 2)])

    def unconstrain(self, values: Values) -> Floats:
        decay = values[self.key]
        return np.concatenate([np.log(decay[:1]), from_between(decay[1:], 0, 2)])

    def _power(self, pair: Floats) -> float:
        return float(pair[1]) if self.size == 2 else 1.0

    def estimate(self, values: Values) -> Any:
        decay = values[self.key]
        return np.append(np.exp(-decay[0] / self.unit ** self._power(decay)), decay[1:])

    def value(self, estimates: Estimates) -> Any:
        phi = estimates[self.name]
        rule = "a correlation in [0, 1)" + " and then a power in [0, 2]" * (self.size == 2)
        self.require(0 <= phi[0] < 1 and 0 <= self._power(phi) <= 2, estimates, rule)
        return np.append(-math.log(max(phi[0], _TINY)) * self.unit ** self._power(phi), phi[1:])

    def wald_limits(self, estimate: Floats, reach: Floats) -> Floats:
        """Symmetric in the logarithm of the rate, and so the same in any unit of time."""
        limits, phi = np.clip(estimate + reach, 0, 2), estimate[0]
        limits[0] = phi ** np.exp(reach[0] / (phi * np.log(phi)))
        return limits

    def _vanished(self, decay: Floats) -> bool:
        return bool(decay[0] * self.nearest ** self._power(decay) > 7)

    def pinned(self, values: Values) -> Mask:
        whole = self._vanished(values[self.key]) or self.estimate(values)[0] < _TINY
        return np.array([whole, True][: self.size])

    def at_boundary(self, values: Values) -> str | None:
        decay = values[self.key]
        if self._vanished(decay):
            return f"{self.name} leaves no correlation even between the nearest visits"
        if self.estimate(values)[0] < _TINY:
            return f"{self.name} is too small to store per unit of time, so use a shorter unit"
        if abs(self._power(decay) - 1) > 1 - 1e-3:
            return f"the power in {self.name} is at its limit of {self._power(decay):.0f}"
        return None


@dataclass(frozen=True)
class Independent:
    """Uncorrelated errors, and the interface of the other kinds."""

    timed: ClassVar[bool] = False
    """Whether the lag matters, beyond being zero or not."""

    def parameters(self) -> list[Parameter]:
        return []

    def lags(self, gaps: Floats) -> Any:
        """Positive gaps in time, as `covariances` takes them."""
        return np.ones(gaps.shape)

    def covariances(self, values: Values, lags: Tensor, longest: int, xp: Any) -> Tensor:
        """Per unit of sigma2: the variance, and then the covariance at each lag."""
        return xp.concatenate([_ONE, self._correlations(values, lags, xp)])

    def _correlations(self, values: Values, lags: Tensor, xp: Any) -> Tensor:
        return 0 * lags

    def starts(self) -> list[Values]:
        return [{}]

    def simpler(self) -> "Independent | None":
        """A kind that this one contains, and whose maximum is a good start."""
        return None

    def extend(self, values: Values) -> Values:
        """The values of `simpler`, as values of this kind."""
        return values


@dataclass(frozen=True)
class Exchangeable(Independent):
    """Compound symmetry, for subjects with at most `visits` visits."""

    visits: int

    def parameters(self) -> list[Parameter]:
        low = -1 / max(self.visits - 1, 1)
        return [Bounded("phi", low + 1e-6, 1 - 1e-6, coords={"lag": [1]})]

    def _correlations(self, values: Values, lags: Tensor, xp: Any) -> Tensor:
        return values["phi"][0] * lags

    def starts(self) -> list[Values]:
        return [{"phi": np.array([0.3])}]


@dataclass(frozen=True)
class MovingAverage(Independent):
    """MA(1), by its correlation at lag one."""

    timed: ClassVar[bool] = True

    def parameters(self) -> list[Parameter]:
        return [Bounded("phi", -0.5, 0.5, coords={"lag": [1]})]

    def lags(self, gaps: Floats) -> Any:
        return (gaps == 1).astype(float)

    def _correlations(self, values: Values, lags: Tensor, xp: Any) -> Tensor:
        return values["phi"][0] * lags

    def starts(self) -> list[Values]:
        return [{"phi": np.array([0.1])}]


@dataclass(frozen=True)
class Autoregression(Independent):
    """AR(p) in whole steps; sigma2 is the innovation variance."""

    order: int
    timed: ClassVar[bool] = True

    def parameters(self) -> list[Parameter]:
        return [stationary(self.order)]

    def lags(self, gaps: Floats) -> Any:
        return gaps.astype(np.int64)

    def covariances(self, values: Values, lags: Tensor, longest: int, xp: Any) -> Tensor:
        by_lag = autocovariances(values["phi"], self.order, longest + 1, xp)
        return xp.concatenate([by_lag[:1], by_lag[lags]])

    def starts(self) -> list[Values]:
        # Far-apart visits see only a strong correlation, and a weak start would never find it.
        partials = [0.3, 0.9] if self.order == 1 else [0.5]
        padded = (np.append(first, np.zeros(self.order - 1)) for first in partials)
        return [{"phi": from_partial(partial, self.order)} for partial in padded]

    def simpler(self) -> Independent | None:
        return Autoregression(self.order - 1) if self.order > 1 else None

    def extend(self, values: Values) -> Values:
        return values | {"phi": np.append(values["phi"], 0.0)}


@dataclass(frozen=True)
class Continuous(Independent):
    """Continuous-time AR(1) or, if `damped`, the damped exponential; `unit` is a usual gap."""

    unit: float
    nearest: float
    damped: bool = False
    timed: ClassVar[bool] = True

    def parameters(self) -> list[Parameter]:
        coords = {"decay": ["correlation", "power"][: 1 + self.damped]}
        return [Decay("phi", self.unit, self.nearest / self.unit, coords=dict(coords))]

    def lags(self, gaps: Floats) -> Any:
        return np.log(gaps / self.unit)

    def _correlations(self, values: Values, lags: Tensor, xp: Any) -> Tensor:
        decay = values["decay"]
        return xp.exp(-decay[0] * xp.exp(decay[1] * lags if self.damped else lags))

    def starts(self) -> list[Values]:
        return [{"decay": np.array([0.7, 0.3] if self.damped else [0.7])}]

    def simpler(self) -> Independent | None:
        return Continuous(self.unit, self.nearest) if self.damped else None

    def extend(self, values: Values) -> Values:
        return values | {"decay": np.append(values["decay"], 1.0)}
