"""The increasing transforms that may wrap a response."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from censura.errors import InputError

TRANSFORM_NAMES = ("log", "log2", "log10", "sqrt")
_BASES = {"log": np.e, "log2": 2.0, "log10": 10.0}


@dataclass(frozen=True)
class Transform:
    """An increasing map from the measured scale to the modelled one; `None` is the identity."""

    name: str | None = None

    def __post_init__(self) -> None:
        if self.name is not None and self.name not in TRANSFORM_NAMES:
            raise InputError(f"Unknown transform {self.name!r}. Use log, log2, log10 or sqrt.")

    def forward(self, values: ArrayLike) -> np.ndarray:
        """Map to the modelled scale. Values below the domain give -inf, which keeps the order."""
        values = np.asarray(values, dtype=float)
        if self.name is None:
            return values
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(values < 0, -np.inf, getattr(np, self.name)(values))

    def inverse(self, values: ArrayLike) -> np.ndarray:
        """Map back to the measured scale. A negative square root stands for zero."""
        values = np.asarray(values, dtype=float)
        if self.name is None:
            return values
        if self.name == "sqrt":
            return np.maximum(values, 0.0) ** 2
        with np.errstate(over="ignore"):
            return np.exp(values) if self.name == "log" else _BASES[self.name] ** values

    @property
    def is_log(self) -> bool:
        """Whether it is a logarithm, to any base."""
        return self.name in _BASES

    def log_jacobian(self, values: ArrayLike) -> np.ndarray:
        """The log of the map's slope, at `values` on the modelled scale.

        Added to a log-density on the modelled scale, it gives that on the measured one. It is
        infinite at a square root of zero.
        """
        values = np.asarray(values, dtype=float)
        if self.name is None:
            return np.zeros(values.shape)
        if self.name == "sqrt":
            with np.errstate(divide="ignore"):
                return np.asarray(-np.log(2 * np.maximum(values, 0.0)))
        rate = np.log(_BASES[self.name])
        return np.asarray(-rate * values - np.log(rate))

    def outside(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Which cells have a finite bound that the transform cannot map."""
        if self.name is None:
            return np.zeros(lower.shape, dtype=bool)
        too_low = upper < 0 if self.name == "sqrt" else upper <= 0
        return too_low | ((lower < 0) & (lower > -np.inf))
