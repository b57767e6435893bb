"""A field on the sparse engine: by neighbours, and with any noise, weights or smooths."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from censura.data.censored import Censored
from censura.engines.blocks.prediction import predictive
from censura.engines.fields.accuracy import NEIGHBORS, Accuracy
from censura.engines.fields.component import NeighborField
from censura.engines.fields.emulator import Emulator, emulate
from censura.engines.fields.engine import FieldEngine
from censura.engines.fields.noise import copula_draws, noisy, within
from censura.engines.fields.residuals import innovations
from censura.engines.predictive import NormalMixture, Piecewise
from censura.engines.protocol import SEARCH_TOLERANCE
from censura.engines.runs import NUMBERS_AT_ONCE
from censura.engines.sparse.approximation import Approximation
from censura.engines.sparse.components import Component, of_effects
from censura.engines.sparse.engine import SparseEngine
from censura.engines.sparse.propagation import Propagation
from censura.engines.sparse.sites import Sites
from censura.engines.sparse.student_sites import StudentSites
from censura.engines.terms import Likelihood
from censura.kernels.arrays import Floats, Integers
from censura.parts import tape
from censura.parts.fields.field import Field
from censura.parts.model import Parts
from censura.parts.parameters import Values

_LEAST_NOISE = 1e-9
"""As a share of the residual variance: sites need a finite precision, even with no nugget."""
_MOST_SAMPLED_IN_FULL, _SETTLED = 1_000, 1e-7
_CLIFF, _MOST_IN_CHAINS = 0.02, 1_000
_MOST_DIFFERENCED = 15
_ROWS_AT_ONCE = NUMBERS_AT_ONCE // 200


@dataclass(eq=False)
class SparseField(FieldEngine, SparseEngine):
    neighbors: int

    can_augment, most_pointwise_terms = False, 2_000_000

    @cached_property
    def _emulator(self) -> Emulator | None:
        """The first posterior sets it."""
        return None

    @classmethod
    def refusal(cls, parts: Parts) -> str | None:
        if parts.truncation is not None:
            return (
                "A field is one whole, and not a sample of rows of which some went unrecorded, "
                "so truncated() has no meaning for it. Give the rows as censored."
            )
        if parts.predictors and (parts.family.heavy or parts.weights is not None):
            return (
                "With a field, an uncertain predictor goes only with family='normal' and no "
                "weights. Drop those, or give the predictor's exact values."
            )
        return None

    def description(self) -> str:
        field = "exact field"
        if not self.component.exact:
            field = f"Vecchia's approximation with {self.neighbors} neighbors"
        rows = "; expectation propagation (EP), an approximation" * self.integrates
        return f"sparse Cholesky; {field} at {self.component.size:,} locations{rows}"

    # The model as a latent Gaussian one.

    def neighbor_field(self, neighbors: int) -> NeighborField:
        """The order must not move with the parameters, so it takes a rough ratio of the ranges."""
        ranges = self.initial_ranges[0] if self.field.geometry.timed else {"phi": 1.0}
        metric = ranges | {"elongation": np.zeros(2)}
        return NeighborField(self.field, metric, neighbors, self.parts.n_columns)

    @cached_property
    def component(self) -> NeighborField:
        return self.neighbor_field(self.neighbors)

    def components(self) -> Sequence[Component]:
        shared = [self._shared_errors.component] if self._shared_errors else []
        return [self.component, *_smooths(self.parts, self.parts.n_columns), *shared]

    def sites(self, values: Values) -> Sites:
        sites = super().sites(values)
        floor = 0.0 if self._shared_errors else _LEAST_NOISE * self.baseline.unit[0] ** 2
        return replace(sites, variances=sites.variances + floor)  # type: ignore[type-var]

    def approximate(self, values: Values, tolerance: float = _SETTLED) -> Approximation:
        """Only a curvature needs the last digits of the sites, which take half the sweeps."""
        self.propagation.tolerance = tolerance
        return self.propagation.approximate(values, self.location(values), self.sites(values))

    def without(self, rows: Integers) -> Self:
        twin = super().without(rows)
        twin.component = self.component
        twin.propagation = Propagation(self.propagation.system, self.propagation.weights)
        return twin

    @cached_property
    def accuracy(self) -> Accuracy:
        return Accuracy(self)

    def loglik(self, values: Values) -> tuple[float, float]:
        loglik, errors = self.accuracy.measure(values)
        return loglik, math.hypot(*(each.error for each in errors.values()))

    @property
    def newton_rounds(self) -> bool:
        return self.parameters.size <= _MOST_DIFFERENCED

    @property
    def smooth_error(self) -> bool:
        return self.accuracy.has_patches

    def approximation_error(self, values: Values, calls: int = 1) -> tuple[float, float] | None:
        if self.integrates and self.smooth_error:
            return -self.accuracy.patch_gap(values), 0.0
        return super().approximation_error(values, calls)

    # The posterior.

    def sampling_likelihood(self, values: Values, tolerance: float) -> Likelihood:
        """An emulator, unless the field is small and that would not be accurate at `values`."""
        terms = replace(self.plan(values), tolerance=_SETTLED)
        small = self.component.size <= _MOST_SAMPLED_IN_FULL
        if small and tolerance == SEARCH_TOLERANCE:
            return Likelihood(terms)
        if self._emulator is None:
            self._emulator = emulate(terms, self.parameters, values, 240 if small else 128)
            if self.integrates and self.smooth_error:
                self._emulator.tilt(Accuracy(self).patch_gap)
        return Likelihood(terms if small and not self._emulator.serves(values) else self._emulator)

    def posterior_approximation(
        self, frozen: Likelihood, draws: list[Values]
    ) -> tuple[str, list[float]] | None:
        gaps = self.accuracy.gaps(draws)
        names = [
            f"Vecchia's approximation with {self.neighbors} neighbors"
            if name == NEIGHBORS
            else name
            for name in gaps
        ]
        errors = -sum(gaps.values(), np.zeros(len(draws)))
        if isinstance(frozen.terms, Emulator):
            names.append("an emulator of the likelihood")
            errors += [frozen(x) - self.approximate(x).loglik() for x in draws]
        return (" and ".join(names), list(errors)) if names else None

    # What was not seen.

    def _held_out(self, values: Values, rows: Integers) -> NormalMixture:
        """The law of some rows' responses, each given all other cells."""
        found, cells = self.approximate(values), rows * self.parts.n_columns
        mean, variance = found.cavity_mean[cells], found.cavity_variance[cells]
        return noisy(mean, variance, found.sites.variances[cells], values.get("nu", math.inf))

    def cross_validate(self, values: Values) -> dict[str, Floats]:
        found, responses = self.approximate(values), slice(None, None, self.parts.n_columns)
        law = self._held_out(values, np.arange(len(self.response)))
        missing = self.response.is_missing
        columns = {"mean": law.mean(), "sd": law.sd(), "log_score": found.held_out()[responses]}
        return {name: np.where(missing[:, 0], np.nan, x) for name, x in columns.items()}

    def conditional_moments(self, values: Values) -> tuple[Floats, Floats]:
        if not self.family.heavy:
            return super().conditional_moments(values)
        cells, rows = self.response[:, 0], np.flatnonzero(~self.response.is_observed[:, 0])
        mean, variance = np.array(cells.lower), np.zeros(len(cells))
        lower, upper = cells.lower[rows], cells.upper[rows]
        mean[rows], variance[rows] = within(self._held_out(values, rows), lower, upper)
        if values["nu"] <= 2:
            variance[rows[np.isinf(upper - lower)]] = np.inf
        return mean[:, None], np.sqrt(variance)[:, None]

    def conditional_draws(self, values: Values, count: int, rng: np.random.Generator) -> Floats:
        """Exact chains are slow in a large field, and stall at the cliffs of a small nugget."""
        found = self.approximate(values)
        steep = np.any(found.sites.variances < _CLIFF * found.variance)
        if self.family.heavy or not (steep or len(found.sites.inexact) > _MOST_IN_CHAINS):
            return super().conditional_draws(values, count, rng)
        cells = Censored(self.response.lower.ravel(), self.response.upper.ravel())
        return copula_draws(found, cells, count, rng).reshape(count, *self.response.shape)

    def mixing_means(self, values: Values) -> Floats:
        """One for each row, if the noise is heavy-tailed."""
        found = self.approximate(values)
        if not isinstance(found.sites, StudentSites):
            return np.ones(1)
        means, seen = np.ones(len(self.response)), found.sites.inexact
        means[seen] = found.sites.mixing_means(found.cavity_mean[seen], found.cavity_variance[seen])
        return means

    def _new_effects(self, values: Values, rng: np.random.Generator) -> Floats:
        """A new field, and a curve that the data support."""
        prior = self.propagation.system.at(values)
        factor = prior.factor(np.zeros(len(prior.loadings)))
        if factor is None:
            raise np.linalg.LinAlgError("The field's correlations are not positive definite.")
        latent = factor.draws(rng.standard_normal(prior.system.size))
        latent[self.component.size :] = 0.0
        if self.smooth_term is not None:
            own = self.variables(self.smooth_term)
            latent[own] = self.approximate(values).draws(1, rng)[own, 0]
        return prior.project(latent).reshape(self.response.shape)

    def normal_scores(self, values: Values, whitened: bool, rng: np.random.Generator) -> Floats:
        """With t noise or uncertain predictors, whitened ones are the noise under a drawn field."""
        heavy = self.family.heavy
        if not (heavy or whitened) or (whitened and (heavy or self.parts.predictors)):
            return super().normal_scores(values, whitened, rng)
        errors = (self.conditional_draws(values, 1, rng)[0] - self.fitted(values))[:, 0]
        noise = self.sites(values).variances
        if heavy:
            zeros = np.zeros(len(errors))
            tails = noisy(zeros, zeros + values["sigma2"], noise, values["nu"]).exceedance(
                abs(errors)
            )
            return np.asarray(-np.sign(errors) * special.ndtri(tails))[:, None]
        seen = np.flatnonzero(~self.response.is_missing[:, 0])
        count = len(seen) if self.component.exact else 2 * self.neighbors
        errors[seen] = innovations(self.field.take(seen), noise[seen], errors[seen], values, count)
        return errors[:, None]

    def _effects_at(self, new: Parts, values: Values) -> tuple[Floats, Floats]:
        """The mean and variance of the field and the smooths at the new rows, given the data."""
        found, target, sd = self.approximate(values), new.effects[0], math.sqrt(values["sigma2"])
        assert isinstance(target, Field)
        curves = [(x.columns + self.component.size, x.loadings(values)) for x in _smooths(new, 1)]
        mean, variance = np.empty((2, len(target.sites)))
        for rows, near, weights, rest in self.component.regressions(target.sites, values):
            places = np.hstack([near, *(columns[rows] for columns, _ in curves)])
            loadings = np.hstack([sd * weights, *(loadings[rows] for _, loadings in curves)])
            mean[rows] = (loadings * found.latent[places]).sum(axis=1)
            variance[rows] = found.factor.variances(places, loadings) + rest * sd**2
        return mean, variance

    def kriging(
        self, new: Parts, readings: Censored | None, nugget: bool, values: Values, points: int
    ) -> Piecewise:
        alone, nu = replace(new, effects=()), values.get("nu", math.inf) if nugget else math.inf
        mean, variance = self._effects_at(new, values)
        noise = np.broadcast_to(alone.errors.variances(len(mean), tape)(values), mean.shape)
        if readings is None:
            mean += alone.location(tape)(values)
        else:
            rest = predictive(self.alone, alone, readings, values, points)
            mean, variance = mean + rest.mean(), variance + np.maximum(rest.sd() ** 2 - noise, 0)
        noise = nugget * noise + 1e-300
        batches = np.array_split(np.arange(len(mean)), 1 + len(mean) // _ROWS_AT_ONCE)
        return Piecewise(
            len(mean), lambda: ((k, noisy(mean[k], variance[k], noise[k], nu)) for k in batches)
        )


def _smooths(parts: Parts, columns: int) -> Sequence[Component]:
    return of_effects(replace(parts, effects=parts.effects[1:]), columns)
