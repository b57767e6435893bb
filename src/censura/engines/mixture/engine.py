"""The engine of a finite mixture: the block engine, once for each component."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from censura.data.censored import Censored
from censura.engines.blocks.engine import BlockEngine
from censura.engines.mixture import guards, order
from censura.engines.mixture.likelihood import MixtureStatistics, MixtureTerms
from censura.engines.mixture.prediction import choose
from censura.engines.mixture.starts import same_split, skewed, split_starts
from censura.engines.protocol import SEARCH_TOLERANCE, Engine
from censura.engines.runs import NUMBERS_AT_ONCE
from censura.engines.terms import CompletedCopies
from censura.kernels.arrays import Floats
from censura.parts import tape
from censura.parts.families import FAMILIES, Family
from censura.parts.means import Coefficients
from censura.parts.mixture_parameters import SHARE, component, mixture_members, stacked
from censura.parts.parameters import Parameter, Values
from censura.parts.part import Formula
from censura.parts.tape import Tensor

_SPLITS_PER_START = 4
_ROBUST_NU = 6.0
_NARROWER_PRIOR = 4.0


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(1 << 31))


@dataclass(eq=False)
class MixtureEngine(Engine):
    """Each row comes from one of `count` components, whose law is that of `parts`."""

    count: int = 2
    n_starts: int = 10
    seed: int = _seed(np.random.default_rng(0))

    name, families = "mixture", FAMILIES

    def description(self) -> str:
        return f"mixture of {self.single.description()}"

    @cached_property
    def single(self) -> BlockEngine:
        """That of every component, at its own values."""
        return BlockEngine(self.response, self.parts)

    def each(self, values: Values) -> list[Values]:
        return [component(values, k) for k in range(self.count)]

    @cached_property
    def _beta(self) -> Coefficients:
        (beta,) = self.baseline.parameters
        assert isinstance(beta, Coefficients)
        return beta

    def members(self) -> list[Parameter]:
        # Components lie among the data. A wider prior would let one that is censored drift away.
        beta = replace(
            self._beta, reach=self._beta.reach / (_NARROWER_PRIOR if self.count > 1 else 1)
        )
        members = self.parts.parameters(self.baseline._replace(parameters=[beta]))
        return mixture_members(members, self.count)

    @cached_property
    def location(self) -> Formula:
        own = self.single.location
        return lambda values: sum(
            values[SHARE][k] * own(v) for k, v in enumerate(self.each(values))
        )

    # The likelihood.

    @property
    def integrates(self) -> bool:
        return self.single.integrates

    def plan(self, values: Values, tolerance: float | None = None) -> MixtureTerms:
        return MixtureTerms([self.single.plan(own, tolerance) for own in self.each(values)])

    def memberships(self, values: Values, tolerance: float | None = SEARCH_TOLERANCE) -> Floats:
        """The chance that each row is from each component given its data, (components, rows)."""
        return self.plan(values, tolerance).split(values).memberships

    # Starting values, and the choice among maxima.

    @property
    def multimodal(self) -> bool:
        return self.count > 1 or self.family.skew

    def seeded(self, rng: np.random.Generator) -> Self:
        if self.count == 1 or (seed := _seed(rng)) == self.seed:
            return self
        return replace(self, seed=seed)

    @cached_property
    def _pooled(self) -> BlockEngine:
        if self.family.name == "normal":
            return self.single
        return BlockEngine(self.response, replace(self.parts, family=Family()))

    def simpler(self) -> list[Engine]:
        if self.count == 1:
            return self.single.simpler()
        return super().simpler() if self.family.skew else [self._pooled]

    def starts(self, found: list[Values]) -> list[Values]:
        if self.count == 1:
            return [stacked([start], np.ones(1)) for start in self.single.starts(found)]
        return (self._skew_starts if self.family.skew else self._split_starts)(found[0])

    def _split_starts(self, pooled: Values) -> list[Values]:
        """The likeliest of those that split the rows differently."""
        splits = 1 if self.n_starts == 1 else _SPLITS_PER_START * self.n_starts
        nu = _ROBUST_NU if self.family.heavy else math.inf
        pooled, tried = pooled | self.family.start(), []
        for start in split_starts(self._pooled, pooled, self.count, splits, nu, self.seed):
            split = self.plan(start).split(start)
            height = split.counts(self.block_weights).sum(axis=0) @ split.loglik
            height -= sum(f.handicap for f in guards.faults(self, start, split.memberships))
            tried.append((np.nan_to_num(height, nan=-np.inf), start, split.memberships))
        kept: list[tuple[Values, Floats]] = []
        for _, start, memberships in sorted(tried, key=lambda each: -each[0]):
            if not any(same_split(memberships, other) for _, other in kept):
                kept.append((start, memberships))
        return [start for start, _ in kept[: self.n_starts]]

    def _skew_starts(self, best: Values) -> list[Values]:
        """Skewness can favour another split than the symmetric maximum's, so a few are tried."""
        (symmetric,), skewness = self.simpler(), self.single.parameters.members["lam"]
        assert isinstance(symmetric, MixtureEngine)
        others = [] if self.n_starts == 1 else symmetric.starts(self._pooled.starts([]))
        memberships = symmetric.memberships(best, None)
        starts = skewed(self.single, skewness, best, memberships)  # type: ignore[arg-type]
        for other in others[: self.n_starts // 2]:
            if not same_split(own := symmetric.memberships(other, None), memberships):
                starts.insert(2, skewed(self.single, skewness, other, own)[0])  # type: ignore[arg-type]
        return starts[: self.n_starts]

    def faults(self, values: Values) -> list[guards.Fault]:
        if self.count == 1:
            return []
        return guards.faults(self, values, self.memberships(values, None))

    def handicap(self, values: Values) -> float:
        return sum(fault.handicap for fault in self.faults(values))

    def relabelling(self, values: Values, like: Values | None = None) -> Floats:
        """By rising mean of the first response, over the rows of the data."""
        if like is None:
            places = np.argsort([self.single.fitted(own)[:, 0].mean() for own in self.each(values)])
        else:
            places = order.matching_order(values, like, self._beta.basis)
        return order.permutation(self.parameters, places)

    def order_term(self, values: Values, centre: Values, xp: Any) -> Tensor | None:
        return order.order_term(values, centre, self._beta.basis, xp) if self.count > 1 else None

    # The steps of EM.

    def expected_loglik(self, statistics: MixtureStatistics, values: Values) -> Tensor:
        each = map(self.single.expected_loglik, statistics.components, self.each(values))
        return sum(each, (tape.log(values[SHARE]) * statistics.counts).sum())

    @property
    def has_closed_form_step(self) -> bool:
        return self.single.has_closed_form_step

    def closed_form_step(self, statistics: MixtureStatistics, values: Values) -> Values | None:
        if not self.has_closed_form_step:
            return None
        each: Any = list(
            map(self.single.closed_form_step, statistics.components, self.each(values))
        )
        return stacked(each, statistics.counts / statistics.counts.sum())

    def sampled_statistics(
        self, values: Values, count: int, rng: np.random.Generator
    ) -> MixtureStatistics:
        """The cells are drawn within each component, and the memberships are exact."""
        counts = self.plan(values).split(values).counts(self.block_weights)
        pairs = zip(self.each(values), counts, strict=True)
        return MixtureStatistics([self.single.drawn_statistics(v, count, rng, w) for v, w in pairs])

    def complete_likelihood(
        self, values: Values, count: int, rng: np.random.Generator
    ) -> CompletedCopies:
        count = min(count, NUMBERS_AT_ONCE // (self.count * self.response.lower.size) + 2)
        cells = self.conditional_draws(values, count, rng).reshape(-1, self.response.shape[1])
        parts = replace(self.parts.take(np.tile(np.arange(self.n_blocks), count)), truncation=None)
        copies = replace(self, response=Censored(cells, cells), parts=parts)
        return CompletedCopies(copies.plan(values), count, self.block_weights)

    # What was not seen.

    def conditional_moments(self, values: Values) -> tuple[Floats, Floats]:
        chances = self.memberships(values)[..., None]
        moments = np.array(list(map(self.single.conditional_moments, self.each(values))))
        means, sds = np.where(chances > 0, moments.swapaxes(0, 1), 0.0)
        mean, seen = (chances * means).sum(axis=0), self.response.is_observed
        sd = np.sqrt((chances * (sds**2 + (means - mean) ** 2)).sum(axis=0))
        return np.where(seen, self.response.lower, mean), np.where(seen, 0.0, sd)

    def conditional_draws(self, values: Values, count: int, rng: np.random.Generator) -> Floats:
        draws = (self.single.conditional_draws(own, count, rng) for own in self.each(values))
        return choose(draws, self.memberships(values, None), rng)

    def mixing_means(self, values: Values) -> Floats:
        each = np.array(list(map(self.single.mixing_means, self.each(values))))
        return (self.memberships(values) * each).sum(axis=0)

    def draw(self, values: Values, rng: np.random.Generator) -> Floats:
        draws = (self.single.draw(own, rng)[None] for own in self.each(values))
        return choose(draws, values[SHARE], rng)[0]  # type: ignore[no-any-return]

    def normal_scores(self, values: Values, whitened: bool, rng: np.random.Generator) -> Floats:
        return self.scores_from_odds(values, whitened, rng)
