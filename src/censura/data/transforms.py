"""The increasing transforms that may wrap a response."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from censura.errors import InputError

TRANSFORM_NAMES = ("log", "log10", "sqrt")


@dataclass(frozen=True)
class Transform:
    """An increasing map from the measured scale to the modelled one; `None` is the identity."""

    name: str | None = None

    def __post_init__(self) -> None:
        if self.name is not None and self.name not in TRANSFORM_NAMES:
            raise InputError(f"Unknown transform {self.name!r}. Use log, log10 or sqrt.")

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
            return np.exp(values) if self.name == "log" else 10.0**values

    def outside(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Which cells have a finite bound that the transform cannot map."""
        if self.name is None:
            return np.zeros(lower.shape, dtype=bool)
        too_low = upper < 0 if self.name == "sqrt" else upper <= 0
        return too_low | ((lower < 0) & (lower > -np.inf))
