"""What an engine must give, and what follows from that for every engine."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from censura.data.censored import Censored
from censura.engines.runs import offsets, positions
from censura.engines.terms import CompleteLikelihood, Likelihood, Terms, Weights, weighted_sum
from censura.kernels.arrays import Floats, Integers, Mask
from censura.parts import tape
from censura.parts.families import KERNEL_FAMILIES, Family, Skewness
from censura.parts.model import Parts
from censura.parts.parameters import Parameter, ParameterSpace, Values
from censura.parts.part import Baseline, Formula
from censura.parts.skew_starts import skew_starts
from censura.parts.tape import Tensor

SEARCH_TOLERANCE = 0.01
"""The integration error at which optimisers finish. It costs about its square in likelihood."""
REPORT_TOLERANCE = 0.005
SAMPLING_TOLERANCE = 0.05
"""Only the error's variation across a posterior matters, and that is smaller still."""
NO_MAXIMUM = 1e6
"""The handicap of a point near which the likelihood is as high as one likes."""


@dataclass(eq=False)
class Engine(ABC):
    """Integrates out what was not seen. `dataclasses.replace` gives a twin with other data."""

    response: Censored
    """(rows, columns), in the order of the user's table. Integrate over `cells`, not these."""
    parts: Parts
    penalized: bool = field(default=False, kw_only=True)
    """Whether optimisers add the parameters' penalties to its likelihood."""

    name: ClassVar[str]
    families: ClassVar[tuple[str, ...]] = KERNEL_FAMILIES
    unsupported: ClassVar[dict[str, str]] = {}
    """For any of `Parts.features` that it lacks, the reason and the remedy."""
    can_augment: ClassVar[bool] = False
    """Whether its posterior can also be sampled with what was not seen as latent variables."""
    corrects_estimates: ClassVar[bool] = False
    """Whether fits are moved from its approximation's maximum by `approximation_error`."""
    newton_rounds: ClassVar[bool] = False
    """Whether each round of a search starts from the true curvature, as its steps are costly."""
    smooth_error: ClassVar[bool] = False
    """Whether `approximation_error` is smooth in the values, so that noise spares its slope."""
    most_pointwise_terms: ClassVar[int] = 100_000_000
    """Draws times blocks, up to which a posterior gets its pointwise log-likelihood unasked."""
    leaves_out_rows: ClassVar[bool] = False
    """Whether `leave_one_out` scores rows, in place of blocks."""

    # The model.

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

    @property
    def family(self) -> Family:
        return self.parts.family

    @cached_property
    def cells(self) -> Censored:
        """What is known of each cell: the response, and that it lies within its truncation."""
        if (bounds := self.parts.truncation) is None:
            return self.response
        lower = np.maximum(self.response.lower, bounds.lower)
        return Censored(lower, np.minimum(self.response.upper, bounds.upper))

    @cached_property
    def recorded(self) -> Self | None:
        """Under truncation, its twin of which nothing is known but the bounds."""
        if self.parts.truncation is None:
            return None
        return self.untruncated(self.parts.truncation)

    def untruncated(self, cells: Censored) -> Self:
        return replace(self, response=cells, parts=replace(self.parts, truncation=None))

    @cached_property
    def baseline(self) -> Baseline:
        return self.parts.mean.baseline(self.response[:, : self.parts.n_responses].filled())

    def members(self) -> list[Parameter]:
        return self.parts.parameters(self.baseline)

    @cached_property
    def parameters(self) -> ParameterSpace:
        return ParameterSpace(self.members(), self.scarcity() if self.penalized else None)

    def scarcity(self) -> float:
        """The penalty's weight: the responses over the detected values of each, up to 1."""
        detected = (self.response.is_observed | self.response.is_interval).sum(axis=1)
        columns = self.response.shape[1]
        return columns**2 / max(float(weighted_sum(detected, self.parts.weights)), columns**2)

    @cached_property
    def n_cells(self) -> int:
        """The response cells that are not missing."""
        return int((~self.response.is_missing).sum())

    @cached_property
    def location(self) -> Formula:
        """The mean of each cell on the tape, flat and row by row."""
        return self.parts.location(tape)

    def fitted(self, values: Values) -> Floats:
        """The mean of each cell, (rows, columns)."""
        return np.reshape(self.location(values), self.response.shape)

    def __getstate__(self) -> dict[str, Any]:
        """Its fields alone: what it has cached holds closures, and is quick to make again."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    # Its independent blocks.

    @cached_property
    def block_of_row(self) -> Integers:
        blocks = self.parts.blocks()
        return np.arange(len(self.response)) if blocks is None else blocks

    @cached_property
    def n_blocks(self) -> int:
        return int(self.block_of_row.max()) + 1

    @cached_property
    def block_weights(self) -> Weights:
        if self.parts.weights is None:
            return None
        weights = np.zeros(self.n_blocks)
        weights[self.block_of_row] = self.parts.weights
        return weights

    @cached_property
    def row_order(self) -> Integers:
        """The rows block by block, each block's in time order."""
        time, blocks = self.parts.errors.time, self.block_of_row
        return np.argsort(blocks, kind="stable") if time is None else np.lexsort((time, blocks))

    def rows_of(self, blocks: Integers) -> tuple[Integers, Integers]:
        """The rows of these blocks in turn, and the place in `blocks` of each row's own."""
        sizes = np.bincount(self.block_of_row)
        place, within = positions(sizes[blocks])
        return self.row_order[offsets(sizes)[blocks][place] + within], place

    def take(self, blocks: Integers) -> Self | None:
        """The model of these blocks, which may repeat; None if it cannot be cut up."""
        if self.n_blocks == 1:
            return None
        rows, copy = self.rows_of(blocks)
        return replace(self, response=self.response[rows], parts=self.parts.take(rows, copy))

    def given(self) -> Mask:
        """The rows that the likelihood conditions on, in place of scoring them."""
        return np.zeros(len(self.response), dtype=bool)

    def scored(self) -> Censored:
        """The cells that the likelihood scores, sorted, so that two models' can be compared."""
        kept = ~self.response.is_missing & ~self.given()[:, None]
        lower, upper = self.response.lower[kept], self.response.upper[kept]
        order = np.lexsort((lower, upper))
        return Censored(lower[order], upper[order])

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

    # The choice among several maxima.

    @property
    def multimodal(self) -> bool:
        return self.family.skew or len(self.family.starts()) > 1

    def seeded(self, rng: np.random.Generator) -> Self:
        """Its twin whose starts, if any are random, follow this generator."""
        return self

    def handicap(self, values: Values) -> float:
        """By how much the log-likelihood here must pass that of a sound rival, to be preferred."""
        return 0.0

    def relabelling(self, values: Values, like: Values | None = None) -> Floats | None:
        """If it has exchangeable parts, the orthogonal map of the free vector that orders them."""
        return None

    def order_term(self, values: Values, centre: Values, xp: Any) -> Tensor | None:
        """What a posterior adds to keep those parts in the order of `centre`."""
        return None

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
        """From the odds of lying below a completed cell, with the rest within their bounds."""
        bounds, completed = self.parts.truncation, self.conditional_draws(values, 1, rng)[0]
        if bounds is None:
            bounds = Censored(completed * np.nan, completed * np.nan)
        (rows, columns), blocks = bounds.shape, self.block_of_row
        rank = np.empty((rows, 1), dtype=np.int64)
        rank[self.row_order, 0] = positions(np.bincount(blocks))[1]
        rank, odds = rank * columns + np.arange(columns), np.zeros(bounds.shape)
        for place in range(rank.max() + 1):
            here, held = rank == place, (rank < place) & whitened
            for sign, at_low, at_high in ((1, held, held | here), (-1, held | here, held)):
                lower = np.where(at_low, completed, bounds.lower)
                twin = self.untruncated(Censored(lower, np.where(at_high, completed, bounds.upper)))
                terms = twin.plan(values, SEARCH_TOLERANCE).pointwise(values)
                odds += sign * terms[blocks, None] * here
        return -np.sign(odds) * special.ndtri(special.expit(-np.abs(odds)))

    # The posterior. `xp` is the graph's namespace, `bayes.namespace`.

    def prefers_marginal(self, likelihood: Likelihood) -> bool:
        """Whether integrating gives more effective draws a second than augmenting."""
        return True

    def approximation_error(self, values: Values, calls: int = 1) -> tuple[float, float] | None:
        """If every plan rests on an approximation that no tolerance removes: its error here, and
        that one's standard error, at a cost that suits so many `calls`."""
        return None

    def sampling_likelihood(self, values: Values, tolerance: float) -> Likelihood:
        """The likelihood in a posterior's graph, planned at `values`."""
        return self.likelihood(values, tolerance)

    def posterior_approximation(
        self, frozen: Likelihood, draws: list[Values]
    ) -> tuple[str, list[float]] | None:
        """The approximation that `frozen` rests on, if any, and its error at each draw."""
        errors = [self.approximation_error(values, len(draws)) for values in draws]
        gaps = [error[0] for error in errors if error]
        return ("expectation propagation", gaps) if gaps else None

    def uninformed(self) -> "Engine":
        """Its twin whose simulations owe nothing to the responses."""
        return self

    def augmented(self, values: Values, centre: Values, xp: Any) -> Tensor:
        """The log-likelihood given latent variables, which it adds to the graph."""
        raise NotImplementedError

    def held_out_terms(self, values: Values) -> Floats | None:
        """Each row's log-likelihood given all the others, if one pass gives them smoothly."""
        return None

    def leave_one_out(
        self, centre: Values, draws: Iterable[Values], rng: np.random.Generator
    ) -> tuple[Integers, Iterator[Floats]]:
        """The blocks or rows that hold data, and at each draw their terms for `az.loo`.

        A row of a series or a field has log p(its data | all other cells), with the unobserved
        ones drawn. The posterior mean of its reciprocal is what importance sampling needs.
        """
        counted = ~self.response.is_missing.all(axis=1)
        if self.parts.weights is not None:
            counted &= self.parts.weights > 0
        blocks = np.unique(self.block_of_row[counted])
        frozen = self.likelihood(centre, SEARCH_TOLERANCE)
        return blocks, (frozen.pointwise(values)[blocks] for values in draws)
