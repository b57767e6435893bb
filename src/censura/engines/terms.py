"""A likelihood as an engine's terms, and the ways to combine them: weights and truncation."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from censura.kernels.arrays import Floats, Mask
from censura.parts.parameters import Values
from censura.parts.tape import Tensor

Weights = Floats | None
"""One for each block, of either sign; None for ones."""


class Statistics(Protocol):
    """Expected sufficient statistics of the complete data, with the blocks' weights in them."""

    def blend(self, other: Self, share: float) -> Self:
        """The statistics of the mixture that gives `other` this share."""


class CompleteLikelihood(Protocol):
    """A log-likelihood, here that of several completed copies of the data."""

    def __call__(self, values: Values) -> Tensor:
        """The weighted total (for copies, their mean), recorded on the tape."""

    def pointwise(self, values: Values) -> Floats:
        """One weighted term for each independent block (for copies, one row each)."""


class Terms(ABC):
    """Each block's log-likelihood under one frozen integration plan, and so a smooth function."""

    @abstractmethod
    def pointwise(self, values: Values) -> Floats:
        """One term for each block."""

    @abstractmethod
    def total(self, values: Values, weights: Weights) -> Tensor:
        """Their weighted sum, recorded on the tape."""

    @abstractmethod
    def estimate(self, values: Values, weights: Weights) -> tuple[float, float]:
        """The best value of that sum that the plan gives, and its error."""

    @abstractmethod
    def expect(self, values: Values, weights: Weights) -> tuple[float, Statistics]:
        """The E-step: that sum, and the expected `Statistics`."""

    def finer(self, blocks: Mask) -> Self | None:
        """With the next larger rule for these blocks; None if blocks have no rules of their own."""
        return None

    def graph(self, values: Values, weights: Weights, xp: Any) -> Tensor:
        """That sum in a posterior's graph. By default the graph calls back to `total`."""
        return xp.callback(_Total(self, weights), values)


@dataclass
class _Total:
    """Each chain copies this, and so the terms, which define `__copy__` if they keep work space."""

    terms: Terms
    weights: Weights

    def __call__(self, values: Values) -> Tensor:
        return self.terms.total(values, self.weights)

    def __copy__(self) -> "_Total":
        return _Total(copy.copy(self.terms), self.weights)


def weighted_sum(terms: Floats, weights: Weights) -> Any:
    return terms.sum() if weights is None else terms @ weights


@dataclass(eq=False)
class Likelihood:
    """A model's log-likelihood: the blocks' terms, less those of their truncation, weighted."""

    terms: Terms
    weights: Weights = None
    recorded: Terms | None = None
    """Each block's log-probability of lying within its truncation."""

    def __call__(self, values: Values) -> Tensor:
        """The total, recorded on the tape."""
        total = self.terms.total(values, self.weights)
        return total if self.recorded is None else total + self.truncation(values)

    def truncation(self, values: Values) -> Tensor:
        """What truncation adds, to this likelihood and to that of the complete data alike."""
        return 0.0 if self.recorded is None else -self.recorded.total(values, self.weights)

    def pointwise(self, values: Values) -> Floats:
        """One weighted term for each block."""
        terms = self.terms.pointwise(values)
        if self.recorded is not None:
            terms = terms - self.recorded.pointwise(values)
        return terms if self.weights is None else terms * self.weights

    def estimate(self, values: Values) -> tuple[float, float]:
        """The best value that the plan gives, and its standard error."""
        total, error = self.terms.estimate(values, self.weights)
        if self.recorded is None:
            return total, error
        chance, its_error = self.recorded.estimate(values, self.weights)
        return total - chance, float(np.hypot(error, its_error))

    def expect(self, values: Values) -> tuple[float, Statistics]:
        """The E-step: the log-likelihood, and the expected `Statistics`."""
        total, statistics = self.terms.expect(values, self.weights)
        return total + self.truncation(values), statistics

    def finer(self, blocks: Mask) -> "Likelihood | None":
        terms, recorded = self.terms.finer(blocks), self.recorded and self.recorded.finer(blocks)
        if terms is None or (self.recorded and not recorded):
            return None
        return Likelihood(terms, self.weights, recorded)

    def graph(self, values: Values, xp: Any) -> Tensor:
        total = self.terms.graph(values, self.weights, xp)
        if self.recorded is None:
            return total
        return total - self.recorded.graph(values, self.weights, xp)


class CompletedCopies:
    """Implements `CompleteLikelihood` from the terms of so many copies of the data, end to end."""

    def __init__(self, terms: Terms, copies: int, weights: Weights) -> None:
        self._all = Likelihood(terms, None if weights is None else np.tile(weights, copies))
        self.copies = copies

    def __call__(self, values: Values) -> Tensor:
        return self._all(values) / self.copies

    def pointwise(self, values: Values) -> Floats:
        return self._all.pointwise(values).reshape(self.copies, -1)
