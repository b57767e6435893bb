"""The likelihood of each cell given its location: the sites of expectation propagation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from censura.data.censored import Censored
from censura.kernels.arrays import Floats, Integers
from censura.kernels.sparse.sites import normal_sites
from censura.parts import tape
from censura.parts.tape import Tensor


class Sites(Protocol):
    """The cells' errors at some values of the parameters."""

    @property
    def variances(self) -> Tensor:
        """The squared scale of each cell's error."""

    @property
    def anchors(self) -> Floats:
        """Each cell's value, or a number near it, such as its limit. NaN if it is missing."""

    @property
    def inexact(self) -> Integers:
        """The cells whose likelihood is not a normal density. The methods take only these."""

    def tilted(self, mean: Floats, variance: Floats) -> Floats:
        """The log-likelihood when the location is normal, its slope in `mean`, and its curvature.

        The three lie along a new first axis. Curvature is minus the second derivative. `mean` may
        have leading axes, and `variance` may be zero.
        """

    def log_mass(self, mean: Floats, variance: Floats) -> Tensor:
        """The first of those, on the tape in the errors' own parameters."""


@dataclass(eq=False)
class Cells:
    """What sites need of a response, flat, worked out once."""

    response: Censored

    @cached_property
    def anchors(self) -> Floats:
        lower, upper = self.response.lower.ravel(), self.response.upper.ravel()
        low, high = np.where(np.isinf(lower), upper, lower), np.where(np.isinf(upper), lower, upper)
        with np.errstate(invalid="ignore"):
            return 0.5 * (low + high)

    @cached_property
    def censored(self) -> Integers:
        return np.flatnonzero(~self.response.is_observed & ~self.response.is_missing)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """Of the censored cells."""
        lower, upper = self.response.lower.ravel(), self.response.upper.ravel()
        return lower[self.censored], upper[self.censored]


@dataclass(eq=False)
class NormalSites:
    """Normal errors."""

    cells: Cells
    variances: Tensor

    @property
    def anchors(self) -> Floats:
        return self.cells.anchors

    @property
    def inexact(self) -> Integers:
        return self.cells.censored

    def tilted(self, mean: Floats, variance: Floats) -> Floats:
        total = np.empty(mean.shape)
        total[...] = variance + tape.plain(self.variances)[self.inexact]
        means = np.ascontiguousarray(np.atleast_2d(mean))
        return normal_sites(*self.cells.bounds, means, np.atleast_2d(total)).reshape(3, *mean.shape)

    def log_mass(self, mean: Floats, variance: Floats) -> Tensor:
        value, slope, curvature = self.tilted(mean, variance)
        own = self.variances[self.inexact]
        return tape.record(value, (own, lambda g: 0.5 * g * (slope * slope - curvature)))

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """Of every cell that was not observed, given the normal law of its location."""
        cells, total = self.inexact, variance + tape.plain(self.variances)
        slope, curvature = np.zeros((2, len(mean)))
        _, slope[cells], curvature[cells] = self.tilted(mean[cells], variance[cells])
        return mean + total * slope, np.maximum(total * (1 - total * curvature), 0)
