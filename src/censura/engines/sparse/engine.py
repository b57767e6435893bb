"""The sparse engine: normal effects of any pattern, and rows that are independent given them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
from scipy.special import softmax

from censura.data.censored import Censored
from censura.engines.blocks.engine import BlockEngine
from censura.engines.marginals import Marginals
from censura.engines.predictive import Predictive
from censura.engines.protocol import SAMPLING_TOLERANCE
from censura.engines.roots import covariance_root
from censura.engines.sparse import graph, prediction, refusals
from censura.engines.sparse.annealing import WORK, correct, exact_draws
from censura.engines.sparse.likelihood import CORRECTION_TOLERANCE, SparseTerms, refuse_em
from censura.engines.sparse.model import LatentModel
from censura.engines.sparse.normal_rule import FEWEST_NODES, normal_rule, shortfall
from censura.engines.sparse.propagation import COARSE, FINE
from censura.engines.sparse.sites import NormalSites
from censura.engines.terms import Likelihood
from censura.kernels.arrays import Floats, Integers
from censura.parts.effects import GroupEffects
from censura.parts.families import FAMILIES
from censura.parts.model import Parts
from censura.parts.parameters import Values
from censura.parts.smooths import KEY
from censura.parts.tape import Tensor

_MOST_SAMPLED_LOADINGS = 300_000


@dataclass(eq=False)
class SparseEngine(LatentModel):
    """Weights and truncation act on each row, given the effects. A smooth counts as mean."""

    name, families = "sparse", FAMILIES
    can_augment = corrects_estimates = leaves_out_rows = True
    recorded = block_weights = None

    @classmethod
    def refusal(cls, parts: Parts) -> str | None:
        return super().refusal(parts) or refusals.refusal(parts)

    def description(self) -> str:
        if not self.integrates:
            return "sparse Cholesky, exact"
        return (
            "sparse Cholesky with expectation propagation (EP), an approximation; the "
            "log-likelihood is corrected by importance sampling, to within its ±"
        )

    # The likelihood.

    @property
    def integrates(self) -> bool:
        plain = self.family.name == "normal" and self.parts.truncation is None
        return not plain or bool(self.response.is_censored.any())

    def plan(self, values: Values, tolerance: float | None = None) -> SparseTerms:
        coarse = tolerance is None or tolerance >= SAMPLING_TOLERANCE
        return SparseTerms(self.location, self.sites, self.propagation, COARSE if coarse else FINE)

    @cached_property
    def block_of_row(self) -> Integers:
        return np.zeros(len(self.response), dtype=np.int64)

    def starts(self, found: list[Values]) -> list[Values]:
        # Skew starts look at residuals, and here those need every parameter.
        symmetric = {"Delta": np.zeros(1)} if self.family.skew else {}
        return super().starts([symmetric | values for values in found])

    def guess_covariance(self, free: Floats) -> Floats:
        """A curve's variance is known only as well as its few degrees of freedom allow."""
        covariance = super().guess_covariance(free)
        if self.smooth_term is not None:
            own = np.arange(len(free))[self.parameters.places[KEY]]
            covariance[own, own] += np.tanh(free[own]) ** 2 / 8
        return covariance

    def expected_loglik(self, statistics: Any, values: Values) -> NoReturn:
        refuse_em()

    def sampled_statistics(self, values: Values, count: int, rng: np.random.Generator) -> NoReturn:
        refuse_em()

    def complete_likelihood(self, values: Values, count: int, rng: np.random.Generator) -> NoReturn:
        refuse_em()

    def unmeasured_error(self, values: Values) -> str | None:
        if isinstance(self.sites(values), NormalSites):
            return None
        found = self.approximate(values)
        cells = found.sites.inexact
        return shortfall(found.cavity_variance[cells], found.sites.variances[cells])

    # What was not seen.

    def _at_nodes(
        self, values: Values, summary: Callable[[BlockEngine, Values], Any]
    ) -> tuple[Floats, Floats, Floats]:
        """A rule over each row's effects given the data, (nodes, rows).

        Returns its nodes, their shares, and along a first axis the rows' summaries at each node.
        """
        found, logs, summaries = self.approximate(values), [], []
        nodes, weights = normal_rule(found.cavity_variance, found.sites.variances)
        effects = found.cavity_mean - found.offset + nodes[:, None] * found.cavity_variance**0.5
        for some in np.split(effects, len(nodes) // FEWEST_NODES):
            rows = self._given(some[:, :, None])
            logs.append(replace(rows.likelihood(values), weights=None).pointwise(values))
            summaries.append(np.reshape(summary(rows, values), (-1, *some.shape)))
        shares = softmax(np.reshape(logs, effects.shape) + np.log(weights)[:, None], axis=0)
        return effects, shares, np.concatenate(summaries, axis=1)

    def conditional_moments(self, values: Values) -> tuple[Floats, Floats]:
        shape, found = self.response.shape, self.approximate(values)
        if isinstance(found.sites, NormalSites):
            mean, variance = found.sites.moments(found.cavity_mean, found.cavity_variance)
        else:
            effects, shares, (centre, sd) = self._at_nodes(values, BlockEngine.conditional_moments)
            mean = (shares * (centre + effects)).sum(axis=0)
            variance = (shares * ((centre + effects - mean) ** 2 + sd**2)).sum(axis=0)
        known, sd = self.response.is_observed, np.sqrt(variance).reshape(shape)
        return np.where(known, self.response.lower, mean.reshape(shape)), np.where(known, 0.0, sd)

    def conditional_draws(self, values: Values, count: int, rng: np.random.Generator) -> Floats:
        drawn = [
            effects + self._given(effects).conditional_draws(values, 1, rng).reshape(effects.shape)
            for effects in self._drawn_effects(values, count, rng)
        ]
        return np.clip(np.concatenate(drawn), self.cells.lower, self.cells.upper)

    def mixing_means(self, values: Values) -> Floats:
        """One for each row, unless there are groups."""
        if not self.family.heavy:
            return np.ones(1 if self._has_groups else len(self.response))
        _, shares, (means,) = self._at_nodes(values, BlockEngine.mixing_means)
        return (shares * means).sum(axis=0)

    def _new_effects(self, values: Values, rng: np.random.Generator) -> Floats:
        """New groups, and a curve that the data support."""
        system = self.propagation.system
        latent = rng.standard_normal(system.size)
        if self.smooth_term is not None:
            own = self.variables(self.smooth_term)
            latent[own] = self.approximate(values).draws(1, rng)[own, 0]
        latent[system.starts[len(self.parts.effects)] :] = 0.0
        return system.at(values).project(latent).reshape(self.response.shape)

    def draw(self, values: Values, rng: np.random.Generator) -> Floats:
        return self._new_effects(values, rng) + self.alone.draw(values, rng)

    def simulate(self, values: Values, rng: np.random.Generator) -> Floats:
        effects = self._new_effects(values, rng)
        return effects + self._given(effects[None]).simulate(values, rng)

    def normal_scores(self, values: Values, whitened: bool, rng: np.random.Generator) -> Floats:
        """Whitened ones are the errors under a draw of the effects, and so independent."""
        if whitened or (self._has_groups and self.parts.truncation is not None):
            effects = next(self._drawn_effects(values, 1, rng))
            return self._given(effects).residuals(values, whitened, rng)
        if not self._has_groups:
            return self.given_curve(values).residuals(values, whitened, rng)
        rest = self.conditional_draws(values, 1, rng)[0] - self.fitted(values)
        return rest / prediction.marginal_sds(self.parts, values)

    # Effects and predictions.

    def effect_laws(self, values: Values, term: int) -> Predictive:
        """Of one term's effects given the data, level by level: normal, with EP's moments."""
        found, root = self.approximate(values), self._root(values, term)
        own = np.arange(len(found.latent))[self.variables(term)].reshape(-1, len(root))
        covariances = found.factor.inverse_at(*np.broadcast_arrays(own[:, :, None], own[:, None]))
        variances = np.einsum("ij,gjk,ik->gi", root, covariances, root)
        return Marginals((found.latent[own] @ root.T).ravel(), variances.ravel(), None, np.inf)

    def draw_effects(self, values: Values, rng: np.random.Generator) -> list[Floats]:
        """One joint draw given the data: (levels, effects) for each term of groups."""
        latent = exact_draws(self.approximate(values), 1, rng)[:, 0]
        terms = [k for k, part in enumerate(self.parts.effects) if isinstance(part, GroupEffects)]
        roots = {term: self._root(values, term) for term in terms}
        return [latent[self.variables(k)].reshape(-1, len(r)) @ r.T for k, r in roots.items()]

    def _root(self, values: Values, term: int) -> Floats:
        part = self.parts.effects[term]
        assert isinstance(part, GroupEffects)
        return np.asarray(covariance_root(values[part.key]))

    def predictive(
        self, new: Parts, readings: Censored | None, values: Values, points: int
    ) -> Predictive:
        """The law of each response of the `new` rows, given the data and their `readings`."""
        return prediction.predictive(
            self.alone, self.approximate(values), new, readings, values, points
        )

    # The posterior.

    def prefers_marginal(self, likelihood: Likelihood) -> bool:
        """Latent variables keep a posterior exact, so EP serves only where they are too many."""
        columns = self.propagation.system.columns
        return columns.size > _MOST_SAMPLED_LOADINGS or (self._has_groups and not self.integrates)

    def approximation_error(self, values: Values, calls: int = 1) -> tuple[float, float] | None:
        if not self.integrates:
            return None
        gap, error = correct(self.approximate(values), 2 * CORRECTION_TOLERANCE, WORK / calls)
        return -gap, error

    def posterior_approximation(
        self, frozen: Likelihood, draws: list[Values]
    ) -> tuple[str, list[float]] | None:
        errors = [self.approximation_error(values, len(draws)) for values in draws]
        gaps = [error[0] for error in errors if error]
        return ("expectation propagation", gaps) if gaps else None

    def uninformed(self) -> Self:
        unknown = np.full(self.response.shape, np.nan)
        return replace(self, response=Censored(unknown, unknown))

    def augmented(self, values: Values, centre: Values, xp: Any) -> Tensor:
        return graph.augmented(self, values, centre, xp)

    def held_out_terms(self, values: Values) -> Floats | None:
        if self._shared_errors:
            return None
        found = self.approximate(values)
        return np.where(self.response.is_missing[:, 0], 0.0, found.held_out() * found.weights)

    def leave_one_out(
        self, centre: Values, draws: Iterable[Values], rng: np.random.Generator
    ) -> tuple[Integers, Iterator[Floats]]:
        """Each row's likelihood given the other rows, with the effects integrated out."""
        rows = self.counted_rows()

        def terms(values: Values) -> Floats:
            if (held_out := self.held_out_terms(values)) is not None:
                return held_out
            effects = next(self._drawn_effects(values, 1, rng))
            return self._given(effects).likelihood(values).pointwise(values)

        return rows, (terms(values)[rows] for values in draws)
