"""What the fitters and the public classes need of a model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from censura.data.censored import Censored
from censura.kernels.arrays import Floats, Integers, Mask
from censura.parts.families import Family
from censura.parts.parameters import Parameter, ParameterSpace, Values
from censura.parts.tape import Tensor

SEARCH_TOLERANCE = 0.01
"""The integration error at which optimisers finish. It costs about its square in likelihood."""
REPORT_TOLERANCE = 0.005
SAMPLING_TOLERANCE = 0.05
"""Only the error's variation across a posterior matters, and that is smaller still."""


class Statistics(Protocol):
    """Expected sufficient statistics of the complete data."""

    def blend(self, other: Self, share: float) -> Self:
        """The statistics of the mixture that gives `other` this share."""


class CompleteLikelihood(Protocol):
    """A log-likelihood, here that of several completed copies of the data."""

    def __call__(self, values: Values) -> Tensor:
        """The total (for copies, their mean), recorded on the tape."""

    def pointwise(self, values: Values) -> Floats:
        """One term for each independent block (for copies, one row each)."""


class Likelihood(CompleteLikelihood, Protocol):
    """The log-likelihood under one frozen integration plan, and so a smooth function."""

    def estimate(self, values: Values) -> tuple[float, float]:
        """The best value that the plan gives, and its standard error."""

    def expect(self, values: Values) -> tuple[float, Statistics]:
        """The E-step: the log-likelihood, and the expected `Statistics`."""


class Predictive(Protocol):
    """The marginal laws of some new cells. Results are (rows, responses), or flat in that order."""

    def mean(self) -> Floats: ...

    def sd(self) -> Floats: ...

    def quantile(self, level: float) -> Floats: ...

    def exceedance(self, threshold: Floats) -> Floats: ...

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws from each marginal law, along a new first axis."""


@dataclass(eq=False)
class Engine(ABC):
    """A model as arrays. `dataclasses.replace` gives its twin with other responses or family."""

    response: Censored
    """(rows, responses), in the order of the user's table."""
    family: Family

    can_augment: ClassVar[bool] = False
    """Whether its posterior can also be sampled with the censored cells as latent variables."""

    @abstractmethod
    def members(self) -> list[Parameter]:
        """The parameters, each after those that its constraint depends on."""

    @cached_property
    def parameters(self) -> ParameterSpace:
        return ParameterSpace(self.members())

    @cached_property
    def n_cells(self) -> int:
        """The response cells that are not missing: the sample size of BIC."""
        return int((~self.response.is_missing).sum())

    @property
    @abstractmethod
    def integrates(self) -> bool:
        """Whether the likelihood needs numerical integration, and so has an error."""

    def scored(self) -> Censored:
        """The cells that the likelihood scores, sorted, so that two models' can be compared."""
        kept = ~self.response.is_missing & ~self.given()[:, None]
        lower, upper = self.response.lower[kept], self.response.upper[kept]
        order = np.lexsort((lower, upper))
        return Censored(lower[order], upper[order])

    def given(self) -> Mask:
        """The rows that the likelihood conditions on, in place of scoring them."""
        return np.zeros(len(self.response), dtype=bool)

    @property
    @abstractmethod
    def n_blocks(self) -> int:
        """The number of independent blocks."""

    @abstractmethod
    def likelihood(self, values: Values, tolerance: float | None = None) -> Likelihood:
        """Plan the integration at `values`: to this standard error in all, or else cheaply."""

    def loglik(self, values: Values) -> tuple[float, float]:
        """The log-likelihood to report, and its standard error."""
        return self.likelihood(values, REPORT_TOLERANCE).estimate(values)

    def simpler(self) -> list["Engine"]:
        """Contained models, whose maxima `starts` wants."""
        return []

    @abstractmethod
    def starts(self, found: list[Values]) -> list[Values]:
        """Starting values, the most promising first, given the maxima of the simpler models."""

    def take(self, blocks: Integers) -> Self | None:
        """The model of these blocks, which may repeat; None if it cannot be cut up."""
        return None

    @abstractmethod
    def expected_loglik(self, statistics: Any, values: Values) -> Tensor:
        """EM's Q function, on the tape. The M-step holds `nu`, so its terms may be left out."""

    @property
    def has_closed_form_step(self) -> bool:
        return type(self).closed_form_step is not Engine.closed_form_step

    def closed_form_step(self, statistics: Any, values: Values) -> Values | None:
        """The M-step, if it has a closed form. Otherwise Q is maximised numerically."""
        return None

    @abstractmethod
    def sampled_statistics(self, values: Values, count: int, rng: np.random.Generator) -> Any:
        """`Statistics` from at least `count` draws of what was not seen."""

    @abstractmethod
    def complete_likelihood(
        self, values: Values, count: int, rng: np.random.Generator
    ) -> CompleteLikelihood:
        """The likelihood of about `count` completed copies of the data, for Louis's method."""

    @abstractmethod
    def fitted(self, values: Values) -> Floats:
        """The mean of each response cell, (rows, responses)."""

    @abstractmethod
    def simulate(self, values: Values, rng: np.random.Generator) -> Floats:
        """New, uncensored responses, (rows, responses)."""

    @abstractmethod
    def conditional_moments(self, values: Values) -> tuple[Floats, Floats]:
        """Each cell's mean and standard deviation given the data, (rows, responses)."""

    @abstractmethod
    def conditional_draws(self, values: Values, count: int, rng: np.random.Generator) -> Floats:
        """Joint draws of all cells given the data, (count, rows, responses)."""

    @abstractmethod
    def residuals(self, values: Values, whitened: bool, rng: np.random.Generator) -> Floats:
        """Randomised quantile residuals, (rows, responses), NaN where missing.

        Each is standard normal under the model. `whitened` ones are independent too.
        """

    @abstractmethod
    def mixing_means(self, values: Values) -> Floats:
        """E[u | data] for each mixing variable."""
