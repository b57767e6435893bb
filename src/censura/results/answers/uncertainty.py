"""Carry the parameters' uncertainty to any function of them: by the delta method, or by draws."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from censura.errors import InputError
from censura.kernels.arrays import Floats
from censura.likelihood.objective import jacobian
from censura.parts.parameters import ParameterSpace, Values

Quantity = Callable[[Values], Floats]
"""A vector of numbers to report."""
Map = Callable[[Floats], Floats]

SMOOTH_WEIGHTS = "smooth weights"
"""The key under which a quantity finds the smooths' weights, beside the parameters."""
_STEP = 1e-4
_MOST_NUMBERS, _MOST_WORK, _FEWEST_DRAWS = 50_000_000, 200_000_000, 400


def unchanged(numbers: Floats) -> Floats:
    return numbers


@dataclass
class Estimates:
    """Estimates with a normal law, whose covariance is ``root @ root.T``."""

    estimate: Floats
    root: Floats

    tail_name = "p_value"

    def mapped(self, matrix: Floats) -> "Estimates":
        return Estimates(matrix @ self.estimate, matrix @ self.root)

    def at(self, places: slice | np.ndarray) -> "Estimates":
        return Estimates(self.estimate[places], self.root[places])

    @property
    def se(self) -> Floats:
        return np.sqrt((self.root**2).sum(axis=1))

    def columns(self, critical: float, back: Map = unchanged) -> dict[str, Floats]:
        """Intervals that reach `critical` standard errors each way, and are then mapped `back`."""
        x, se = self.estimate, self.se
        slope = (back(x + _STEP * se) - back(x - _STEP * se)) / (2 * _STEP)
        limits = {"lower": back(x - critical * se), "upper": back(x + critical * se)}
        return {"estimate": back(x), "se": se if back is unchanged else slope} | limits

    def tails(self) -> Floats:
        """For each, the two-sided test of zero. One that cannot differ from zero passes."""
        se = self.se
        return 2 * special.ndtr(-np.abs(self.estimate) / np.where(se == 0, 1e-300, se))

    def whitening(self) -> Floats:
        """A matrix that maps them to uncorrelated ones of unit variance, dropping repeats."""
        se = np.where(self.se > 0, self.se, np.inf)
        axes, lengths, _ = np.linalg.svd(self.root / se[:, None], full_matrices=False)
        kept = lengths > 1e-7
        return (axes[:, kept] / lengths[kept]).T / se  # type: ignore[no-any-return]

    def _tail(self, statistic: float) -> float:
        return float(special.chdtrc(len(self.estimate), statistic))

    def test(self) -> dict[str, float]:
        """Wald's test that all are zero."""
        statistic, df, tail = np.nan, len(self.estimate), np.nan
        if np.isfinite(self.root).all() and len(matrix := self.whitening()):
            white = self.mapped(matrix)
            statistic, df = float(white.estimate @ white.estimate), len(matrix)
            tail = white._tail(statistic)
        return {"statistic": statistic, "df": df, self.tail_name: tail}


class DrawnEstimates(Estimates):
    """Draws from a posterior, (numbers, draws)."""

    tail_name = "tail_probability"

    def __init__(self, draws: Floats) -> None:
        self.draws, mean = draws, draws.mean(axis=1)
        super().__init__(mean, (draws - mean[:, None]) / np.sqrt(draws.shape[1]))

    def mapped(self, matrix: Floats) -> "DrawnEstimates":
        return DrawnEstimates(matrix @ self.draws)

    def at(self, places: slice | np.ndarray) -> "DrawnEstimates":
        return DrawnEstimates(self.draws[places])

    def columns(self, critical: float, back: Map = unchanged) -> dict[str, Floats]:
        """The median, since the posterior of a lognormal mean has no mean of its own."""
        draws = back(self.draws)
        lower, median, upper = np.quantile(draws, special.ndtr([-critical, 0, critical]), axis=1)
        return {"estimate": median, "se": draws.std(axis=1), "lower": lower, "upper": upper}

    def tails(self) -> Floats:
        sides = np.minimum((self.draws <= 0).mean(axis=1), (self.draws >= 0).mean(axis=1))
        return np.minimum(2 * sides, 1.0)

    def _tail(self, statistic: float) -> float:
        """The share of the draws that lie further from their mean than zero does."""
        return float(np.mean((self.root**2).sum(axis=0) * self.draws.shape[1] >= statistic))


class Uncertainty(Protocol):
    def __call__(self, quantity: Quantity, work: int = 1) -> Estimates:
        """`work` is roughly the count of numbers that one evaluation goes through."""


@dataclass
class DeltaMethod:
    space: ParameterSpace
    free: Floats
    covariance: Floats
    """Of the free vector."""
    flat: Floats
    """As columns, the directions that the data do not determine."""
    weights: tuple[Floats, Floats, Floats] | None = None
    """Of any smooths: their estimate, its slope in the free vector, and the root of the rest."""

    def _values(self, step: Floats) -> Values:
        size = len(self.free)
        values = self.space.constrain(self.free + step[:size])
        if self.weights is not None:
            estimate, slopes, root = self.weights
            values[SMOOTH_WEIGHTS] = estimate + slopes @ step[:size] + root @ step[size:]
        return values

    def __call__(self, quantity: Quantity, work: int = 1) -> Estimates:
        size = len(self.free)
        origin = np.zeros(size + (0 if self.weights is None else self.weights[2].shape[1]))
        estimate = quantity(self._values(origin))
        slopes = jacobian(lambda step: quantity(self._values(step)), origin, _STEP)
        variances, axes = np.linalg.eigh(self.covariance)
        own = slopes[:, :size]
        root = np.hstack([own @ (axes * np.sqrt(np.maximum(variances, 0))), slopes[:, size:]])
        root[np.linalg.norm(own @ self.flat, axis=1) > 0.05 * np.linalg.norm(own, axis=1)] = np.nan
        return Estimates(estimate, root)


@dataclass
class OverDraws:
    draws: Callable[[int], Iterable[Values]]
    """Gives at most so many, evenly spaced."""

    def __call__(self, quantity: Quantity, work: int = 1) -> Estimates:
        found: list[Floats] = []
        for values in self.draws(max(_MOST_WORK // work, _FEWEST_DRAWS)):
            found.append(quantity(values))
            if len(found[0]) * _FEWEST_DRAWS > _MOST_NUMBERS:
                raise InputError(
                    f"A posterior gives at most {_MOST_NUMBERS // _FEWEST_DRAWS:,} numbers at "
                    f"once, not {len(found[0]):,}. Give fewer rows, or average them with by=."
                )
        return DrawnEstimates(np.column_stack(found))
