"""A field's variance and its ranges, which the data tell apart only where the correlation fades."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from censura.kernels.arrays import Floats, Mask
from censura.parts import tape
from censura.parts.parameters import Estimates, Parameter, Values
from censura.parts.scales import Variance
from censura.parts.tape import Tensor

_FAR_BELOW, _FAR_BEYOND = 5, 50
_UNFADED = 0.9
"""With every correlation above this, the variance and the range grow together along a ridge."""


@dataclass(eq=False)
class FieldVariance(Variance):
    """A field's variance, which the data hardly tell from a larger one with a longer range."""

    extent: float = 1.0
    smoothness: float = 1.0

    turn = 1

    def growth(self, values: Values) -> Tensor:
        """Roughly how the likely variances grow with the range."""
        return (1 + values["phi"] * (12 / self.extent)) ** ((1 + self.smoothness) / 2)


@dataclass(eq=False)
class Range(Parameter):
    """The distance or the time over which a field's correlation fades."""

    nearest: float
    farthest: float

    def positive(self) -> Mask:
        return np.ones(self.shape, dtype=bool)

    def constrain(self, free: Tensor, values: Values) -> Tensor:
        return self.farthest * tape.exp(free[0])

    def unconstrain(self, values: Values) -> Floats:
        return np.atleast_1d(np.log(values[self.key] / self.farthest))

    def value(self, estimates: Estimates) -> Any:
        self.require(estimates[self.name] > 0, estimates, "positive")
        return estimates[self.name]


@dataclass(eq=False)
class SpaceRange(Range):
    least_correlation: Callable[[Values], float]
    """Across the whole extent of the field, in space and in any time."""

    def at_boundary(self, values: Values) -> str | None:
        phi = values[self.key]
        if phi < self.nearest / _FAR_BELOW:
            return f"{self.name} is far below the distance between any two sites"
        if phi > self.farthest * _FAR_BEYOND or self.least_correlation(values) > _UNFADED:
            return f"{self.name} is far beyond the extent of the sites, which suggests a trend"
        return None


@dataclass(eq=False)
class TimeRange(Range):
    def at_boundary(self, values: Values) -> str | None:
        if values[self.key] < self.nearest / _FAR_BELOW:
            return f"{self.name} is far below the gap between any two times"
        if values[self.key] > self.farthest * _FAR_BEYOND:
            return f"{self.name} is far beyond the span of the times, so the field hardly changes"
        return None
