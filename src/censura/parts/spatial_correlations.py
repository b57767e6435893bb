"""Spatial correlation functions, of distance over range."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from censura.errors import InputError
from censura.parts.tape import Tensor

CORRELATIONS = ("exponential", "gaussian", "matern", "power_exponential", "spherical")
_KAPPA = {"matern": (1.5, 50.0), "power_exponential": (1.5, 2.0)}
"""The default and the greatest kappa."""


@dataclass(frozen=True)
class SpatialCorrelation:
    name: str
    kappa: float = 1.0

    @classmethod
    def checked(cls, name: str, kappa: Any) -> "SpatialCorrelation":
        if name not in CORRELATIONS:
            raise InputError(f"correlation={name!r} is unknown. Choose one of {CORRELATIONS}.")
        if name not in _KAPPA:
            if kappa is not None:
                raise InputError(f"kappa is for {' and '.join(map(repr, _KAPPA))}, not {name!r}.")
            return cls(name)
        default, greatest = _KAPPA[name]
        if kappa is not None and not (isinstance(kappa, Real) and 0 < float(kappa) <= greatest):
            raise InputError(f"kappa={kappa!r} must lie in (0, {greatest:g}] for {name!r}.")
        return cls(name, default if kappa is None else float(kappa))

    @property
    def smoothness(self) -> float:
        """The power of the distance at which the correlation first falls."""
        powers = {"gaussian": 2, "matern": min(2 * self.kappa, 2), "power_exponential": self.kappa}
        return powers.get(self.name, 1.0)

    def __call__(self, h: Tensor, xp: Any) -> Tensor:
        """The correlation at positive distances `h`, in units of the range."""
        kappa = self.kappa
        if self.name == "spherical":
            near = xp.minimum(h, 1.0)
            return 1 - near * (1.5 - 0.5 * near * near)
        if self.name == "gaussian":
            return xp.exp(-(h * h))
        if self.name == "power_exponential":
            return xp.exp(-(h**kappa))
        if self.name == "exponential" or kappa == 0.5:
            return xp.exp(-h)
        if kappa in (1.5, 2.5):
            return xp.exp(-h) * (1 + h if kappa == 1.5 else 1 + h * (1 + h / 3))
        # Outside these limits the Bessel function overflows or vanishes, and the result is 1 or 0.
        h = -xp.minimum(-xp.minimum(h, 690.0), -max(10 ** (-200 / max(kappa, 1)), 1e-100))
        return 2 ** (1 - kappa) / math.gamma(kappa) * h**kappa * xp.kv(kappa, h)
