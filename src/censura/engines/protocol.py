"""What an engine must give, and what follows from that for every engine."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from censura.data.censored import Censored
from censura.engines.hooks import MixtureHooks, SparseHooks
from censura.engines.model_data import ModelData
from censura.engines.odds_scores import odds_scores
from censura.engines.terms import CompleteLikelihood, Likelihood, Terms
from censura.kernels.arrays import Floats, Integers
from censura.parts.families import KERNEL_FAMILIES, Skewness
from censura.parts.model import Parts
from censura.parts.parameters import Values
from censura.parts.skew_starts import skew_starts
from censura.parts.tape import Tensor

SEARCH_TOLERANCE = 0.01
"""The integration error at which optimisers finish. It costs about its square in likelihood."""
REPORT_TOLERANCE = 0.005
SAMPLING_TOLERANCE = 0.05
"""Only the error's variation across a posterior matters, and that is smaller still."""


@dataclass(eq=False)
class Engine(ModelData, MixtureHooks, SparseHooks, ABC):
    """Integrates out what was not seen. `dataclasses.replace` gives a twin with other data."""

    name: ClassVar[str]
    families: ClassVar[tuple[str, ...]] = KERNEL_FAMILIES
    unsupported: ClassVar[dict[str, str]] = {}
    """For any of `Parts.features` that it lacks, the reason and the remedy."""
    can_augment: ClassVar[bool] = False
    """Whether its posterior can also be sampled with what was not seen as latent variables."""
    leaves_out_rows: ClassVar[bool] = False
    """Whether `leave_one_out` scores rows, in place of blocks."""

    @classmethod
    def refusal(cls, parts: Parts) -> str | None:
        """Why it cannot serve these parts, if it cannot."""
        if parts.family.name not in cls.families:
            return (
                f"family={parts.family.name!r} sums over each block's mixing variable, which the "
                f"engine of this model ({cls.name}) does not do. For heavy tails use 'student_t'."
            )
        return next((cls.unsupported[f] for f in parts.features() if f in cls.unsupported), None)

    def description(self) -> str:
        """How `summary` names it, with any approximation that it makes."""
        return self.name

    # The likelihood.

    @property
    @abstractmethod
    def integrates(self) -> bool:
        """Whether the likelihood needs numerical integration, and so has an error."""

    @abstractmethod
    def plan(self, values: Values, tolerance: float | None = None) -> Terms:
        """Plan the integration at `values`: to this standard error in all, or else cheaply."""

    def likelihood(self, values: Values, tolerance: float | None = None) -> Likelihood:
        recorded = self.recorded.plan(values, tolerance) if self.recorded else None
        return Likelihood(self.plan(values, tolerance), self.block_weights, recorded)

    def loglik(self, values: Values) -> tuple[float, float]:
        """The log-likelihood to report, and its standard error."""
        return self.likelihood(values, REPORT_TOLERANCE).estimate(values)

    # Starting values.

    def simpler(self) -> list["Engine"]:
        """Contained models, whose maxima `starts` wants."""
        parts, errors = self.parts, self.parts.errors
        contained = [replace(parts, family=self.family.symmetric())] * self.family.skew
        if (correlation := errors.correlation.simpler()) is not None:
            contained.append(replace(parts, errors=replace(errors, correlation=correlation)))
        return [replace(self, parts=each) for each in contained]

    def starts(self, found: list[Values]) -> list[Values]:
        """Starting values, the most promising first, given the maxima of the simpler models."""
        parts, skewness = self.parts, self.parameters.members.get("lam")
        extended = list(map(parts.errors.correlation.extend, found[self.family.skew :]))
        if not isinstance(skewness, Skewness):
            return extended + parts.starts(self.baseline)
        scores = None
        if parts.skewed is parts.errors:
            residuals = self.response.filled() - self.fitted(found[0])
            scores = np.nan_to_num(residuals[:, : parts.n_responses])
        return skew_starts(skewness, found[0], scores) + extended

    def guess_covariance(self, free: Floats) -> Floats:
        """A cheap guess at the inverse information in the free vector, to size the first steps."""
        return np.eye(len(free)) / (self.n_cells / self.response.shape[1])

    @property
    def multimodal(self) -> bool:
        """Whether the starts may lead to different maxima."""
        return self.family.skew or len(self.family.starts()) > 1

    # The steps of EM. They carry the weights, and leave truncation to `Likelihood.truncation`.

    @abstractmethod
    def expected_loglik(self, statistics: Any, values: Values) -> Tensor:
        """EM's Q function, on the tape. The M-step holds `nu` and `rho`, so it may lack them."""

    @property
    def has_closed_form_step(self) -> bool:
        return False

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

    # What was not seen. Arrays are (rows, columns).

    @abstractmethod
    def conditional_moments(self, values: Values) -> tuple[Floats, Floats]:
        """Each cell's mean and standard deviation given the data."""

    @abstractmethod
    def conditional_draws(self, values: Values, count: int, rng: np.random.Generator) -> Floats:
        """Joint draws of all cells given the data, along a new first axis."""

    @abstractmethod
    def mixing_means(self, values: Values) -> Floats:
        """E[u | data] for each mixing variable."""

    @abstractmethod
    def draw(self, values: Values, rng: np.random.Generator) -> Floats:
        """New responses, neither censored nor truncated."""

    def simulate(self, values: Values, rng: np.random.Generator) -> Floats:
        """New responses, uncensored but within their truncation."""
        if self.recorded is None:
            return self.draw(values, rng)
        return self.recorded.conditional_draws(values, 1, rng)[0]  # type: ignore[no-any-return]

    @abstractmethod
    def normal_scores(self, values: Values, whitened: bool, rng: np.random.Generator) -> Floats:
        """`residuals` where there is no truncation."""

    def residuals(self, values: Values, whitened: bool, rng: np.random.Generator) -> Floats:
        """Randomised quantile residuals, NaN where missing.

        Each is standard normal under the model. `whitened` ones are independent too.
        """
        score = self.normal_scores if self.recorded is None else self.scores_from_odds
        return np.where(self.response.is_missing, np.nan, score(values, whitened, rng))

    def scores_from_odds(self, values: Values, whitened: bool, rng: np.random.Generator) -> Floats:
        """Normal scores under any law, from nothing but its likelihood."""

        def terms(cells: Censored) -> Floats:
            return self.untruncated(cells).plan(values, SEARCH_TOLERANCE).pointwise(values)

        return odds_scores(self, self.conditional_draws(values, 1, rng)[0], whitened, terms)

    # The posterior. `xp` is the graph's namespace, `bayes.namespace`.

    def prefers_marginal(self, likelihood: Likelihood) -> bool:
        """Whether integrating gives more effective draws a second than augmenting."""
        return True

    def sampling_likelihood(self, values: Values, tolerance: float) -> Likelihood:
        """The likelihood in a posterior's graph, planned at `values`."""
        return self.likelihood(values, tolerance)

    def augmented(self, values: Values, centre: Values, xp: Any) -> Tensor:
        """The log-likelihood given latent variables, which it adds to the graph."""
        raise NotImplementedError

    def leave_one_out(
        self, centre: Values, draws: Iterable[Values], rng: np.random.Generator
    ) -> tuple[Integers, Iterator[Floats]]:
        """The blocks or rows that hold data, and at each draw their terms for `az.loo`.

        A row of a series or a field has log p(its data | all other cells), with the unobserved
        ones drawn. The posterior mean of its reciprocal is what importance sampling needs.
        """
        blocks = np.unique(self.block_of_row[self.counted_rows()])
        frozen = self.likelihood(centre, SEARCH_TOLERANCE)
        return blocks, (frozen.pointwise(values)[blocks] for values in draws)
