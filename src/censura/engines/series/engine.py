"""Regression with AR(p) errors, whose innovations are independent and normal or t."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import special

from censura.engines.marginals import draw_mixing
from censura.engines.predictive import Piecewise
from censura.engines.protocol import REPORT_TOLERANCE, SEARCH_TOLERANCE, Engine
from censura.engines.runs import NUMBERS_AT_ONCE
from censura.engines.series.formulas import SeriesFormulas
from censura.engines.series.law import Series, evaluate_series
from censura.engines.series.leave_one_out import series_scores
from censura.engines.series.likelihood import CompletedSeries, SeriesTerms
from censura.engines.series.plan import draw_series, drawn_values, plan_series
from censura.engines.series.prediction import one_step_laws, stationary_laws
from censura.engines.series.statistics import (
    SeriesStatistics,
    lag_filter,
    start_logliks,
    step_logliks,
    windows,
)
from censura.engines.terms import Likelihood
from censura.errors import InputError
from censura.kernels.arrays import Floats, Integers, Mask
from censura.kernels.series.filter import PATHS
from censura.parts import tape
from censura.parts.means import LinearMean, whitening_basis
from censura.parts.parameters import Parameter, Values
from censura.parts.serial import (
    filter_innovations,
    from_partial,
    sample_partials,
    to_partial,
)
from censura.parts.tape import Tensor

_ONE_BLOCK = "use Mixed with random=None, correlation='ar' and a constant column for groups="


@dataclass(eq=False)
class SeriesEngine(Engine):
    """Rows come in the user's order, with the errors' `time` as steps from 0.

    A step that no row has is a missing cell.
    """

    conditional: bool = False

    name = "series"
    unsupported: ClassVar[dict[str, str]] = {
        "weights": "The values of a series are not independent, so weights= cannot multiply them "
        "apart. For rows of unequal precision, use scale=.",
        "truncation": "A series has its unrecorded values at known times, so truncated() has no "
        "meaning for it. Give those rows as censored.",
        "errors": "Known errors make a series no longer an autoregression, which its filter needs. "
        f"For up to 1,000 rows, {_ONE_BLOCK}.",
        "predictors": "An uncertain predictor makes a series no longer an autoregression, which "
        f"its filter needs. For up to 1,000 rows, {_ONE_BLOCK}.",
    }
    can_augment = leaves_out_rows = True

    def __post_init__(self) -> None:
        if self.parts.errors.scale_model and self.response.is_interval.any():
            raise InputError(
                "In a series, scale= needs every censored value to be one-sided, and some lie in "
                f"intervals. For up to 1,000 rows, {_ONE_BLOCK}."
            )

    @cached_property
    def step(self) -> Integers:
        return np.asarray(self.parts.errors.time, dtype=np.int64)

    @property
    def order(self) -> int:
        return self.parts.errors.correlation.order  # type: ignore[attr-defined, no-any-return]

    def _spread(self, by_row: Floats, fill: float) -> Floats:
        by_step = np.full((self.step.max() + 1, *by_row.shape[1:]), fill)
        by_step[self.step] = by_row
        return by_step

    @cached_property
    def series(self) -> Series:
        lower = self._spread(self.response.lower[:, 0], -np.inf)
        upper = self._spread(self.response.upper[:, 0], np.inf)
        return Series(lower, upper, self.order, self.conditional)

    @cached_property
    def windows(self) -> Integers:
        return windows(self.series.lower.size, self.order)

    @cached_property
    def formulas(self) -> SeriesFormulas:
        return SeriesFormulas(self.parts, self.series, self.step)

    @cached_property
    def block_of_row(self) -> Integers:
        return self.series.run_of_cell[self.step]

    @cached_property
    def n_blocks(self) -> int:
        return len(self.series.spans)

    def take(self, blocks: Integers) -> None:
        return None

    def members(self) -> list[Parameter]:
        beta, sigma2, phi, *rest = super().members()
        return [beta, phi, sigma2, *rest]

    @property
    def integrates(self) -> bool:
        return bool(self.series.unobserved.any())

    def given(self) -> Mask:
        return self.step < self.order * self.conditional

    def plan(self, values: Values, tolerance: float | None = None) -> SeriesTerms:
        each, paths = 3e-3, 512
        if tolerance is not None:
            each = float(np.clip(tolerance / (1 + self.series.unobserved.sum()), 2e-5, 1e-3))
            paths = 16384 if tolerance <= REPORT_TOLERANCE else 4096
        plan = plan_series(self.series, self.formulas(values), each, paths)
        return SeriesTerms(self.formulas, self.series, plan, self.windows)

    def simpler(self) -> list[Engine]:
        return []

    def starts(self, found: list[Values]) -> list[Values]:
        partials = sample_partials(self._spread(self.baseline.residuals[:, 0], 0.0), self.order)
        sigma2 = self.baseline.unit[0] ** 2 * np.prod(1 - partials**2)
        serial = {"phi": from_partial(partials, self.order), "sigma2": sigma2}
        return [self.parts.starts(self.baseline)[0] | serial]

    def expected_loglik(self, statistics: SeriesStatistics, values: Values) -> Tensor:
        law = self.formulas(values)
        squares = statistics.squares(law.location[self.windows], law.phi)
        total = -0.5 * (squares / law.sigma2 + len(self.windows) * tape.log(law.sigma2))
        total = self.formulas.plus_jacobian(total, values)
        if statistics.start is None:
            return total
        first = law.location[: self.order]
        return total + statistics.start.expected_loglik(first, law.start_scale.ravel())

    @property
    def has_closed_form_step(self) -> bool:
        return self.conditional and self.parts.errors.scale_model is None

    def closed_form_step(self, statistics: SeriesStatistics, values: Values) -> Values | None:
        """Weighted least squares for phi and then for beta. A stationary start has no such form."""
        linear = self.parts.mean
        if not (self.has_closed_form_step and isinstance(linear, LinearMean)):
            return None
        present, (weight, mean, scatter, _) = ~self.response.is_missing, statistics
        design = self._spread(linear.design * present, 0.0)
        if linear.offset is not None:
            mean = mean - self._spread(linear.offset * present[:, 0], 0.0)[self.windows]
        errors = mean - (design @ values["beta"])[self.windows]
        products = scatter + (errors.T * weight) @ errors
        phi = np.linalg.solve(products[1:, 1:], products[1:, 0])
        if not np.abs(to_partial(phi)).max() < 1:
            return None
        contrast, basis = lag_filter(phi), whitening_basis(linear.design)
        filtered = contrast @ design[self.windows] @ basis
        weighted = filtered.T * weight
        beta = basis @ np.linalg.solve(weighted @ filtered, weighted @ (mean @ contrast))
        location = self.formulas(values | {"beta": beta}).location
        sigma2 = statistics.squares(location[self.windows], phi) / len(weight)
        return values | {"beta": beta, "phi": phi, "sigma2": sigma2}

    def _drawn(self, values: Values, count: int, rng: np.random.Generator) -> SeriesTerms:
        plan = draw_series(self.series, self.formulas(values), count, int(rng.integers(1 << 31)))
        return SeriesTerms(self.formulas, self.series, plan, self.windows)

    def completed(self, values: Values, count: int, rng: np.random.Generator) -> Floats:
        """Draws of the cells of `series` given the data, (count, cells)."""
        return drawn_values(self.series, self._drawn(values, count, rng).plan, count)

    def sampled_statistics(
        self, values: Values, count: int, rng: np.random.Generator
    ) -> SeriesStatistics:
        return self._drawn(values, count, rng).expect(values, None)[1]

    def complete_likelihood(
        self, values: Values, count: int, rng: np.random.Generator
    ) -> CompletedSeries:
        cells = self.completed(values, min(count, 8 + NUMBERS_AT_ONCE // self.windows.size), rng)
        return CompletedSeries(self.formulas, self.series, cells, self.windows)

    def multipliers(self, values: Values) -> Floats:
        """Of each row's error, (rows, 1)."""
        formula = self.formulas.multipliers
        return formula(values)[:, None] if formula else np.ones((len(self.step), 1))

    def _shifts(self, values: Values) -> Floats:
        """With `multipliers`, these turn the cells of `series` into the responses."""
        location = self.formulas(values).location[self.step, None]
        return self.fitted(values) - self.multipliers(values) * location

    def draw(self, values: Values, rng: np.random.Generator) -> Floats:
        law, order = self.formulas(values), self.order
        if self.conditional:
            first = (self.series.lower - law.location)[:order]
        else:
            first = np.linalg.cholesky(law.start_scale) @ rng.standard_normal(order)
            first /= np.sqrt(draw_mixing(law.nu, 1, rng))
        spread = np.sqrt(law.sigma2 / draw_mixing(law.nu, len(self.windows), rng))
        errors = filter_innovations(first, law.phi, rng.normal(0, spread))
        return self.fitted(values) + self.multipliers(values) * errors[self.step, None]

    def _moments(self, values: Values) -> Any:
        plan = self.plan(values, SEARCH_TOLERANCE).plan
        return evaluate_series(plan, self.formulas(values)).moments

    def conditional_moments(self, values: Values) -> tuple[Floats, Floats]:
        mean, variance = self._moments(values).errors[self.step].T[:, :, None]
        seen, stretch = self.response.is_observed, self.multipliers(values)
        mean, sd = stretch * mean, stretch * np.sqrt(np.maximum(variance, 0))
        if values.get("nu", math.inf) <= 2:
            # Only a later bound reins in an innovation whose variance is infinite.
            bounded = np.isfinite(self.response.upper - self.response.lower)[:, 0]
            sd[self.step > self.step[bounded].max(initial=-1)] = np.inf
        mean = np.where(seen, self.response.lower, self.fitted(values) + mean)
        return mean, np.where(seen, 0.0, sd)

    def conditional_draws(self, values: Values, count: int, rng: np.random.Generator) -> Floats:
        cells = self.completed(values, count, rng)[:, self.step, None]
        drawn = self._shifts(values) + self.multipliers(values) * cells
        return np.clip(drawn, self.response.lower, self.response.upper)

    def one_step(self, first: int, values: Values, points: int) -> Piecewise:
        """The law of each row from `first` on, given the cells before it in time."""
        offset, stretch = self._shifts(values)[first:, 0], self.multipliers(values)[first:, 0]
        row = np.full(self.series.lower.size, -1)
        row[self.step[first:]] = np.arange(len(offset))

        def pieces() -> Any:
            law, start = self.formulas(values), int(self.step[first:].min())
            for times, mixture in one_step_laws(self.series, law, start, most=4 * points):
                rows = row[times][row[times] >= 0]
                yield rows, mixture.only(row[times] >= 0, offset[rows], stretch[rows])

        return Piecewise(len(offset), pieces)

    def normal_scores(self, values: Values, whitened: bool, rng: np.random.Generator) -> Floats:
        if whitened:
            laws = self.one_step(0, values, 1000).pieces()
        else:
            laws = stationary_laws(
                self.formulas(values), self.fitted(values), self.multipliers(values)
            )
        scores, share = np.full(len(self.step), np.nan), rng.random(len(self.step))
        for rows, law in laws:
            ends = self.response.lower[rows, 0], self.response.upper[rows, 0]
            shares = np.array([share[rows], 1 - share[rows]])
            below = (shares * [law.cdf(end) for end in ends]).sum(axis=0)  # type: ignore[attr-defined]
            above = (shares * [law.exceedance(end) for end in ends]).sum(axis=0)
            scores[rows] = np.where(below < above, special.ndtri(below), -special.ndtri(above))
        return scores[:, None]

    def mixing_means(self, values: Values) -> Floats:
        """By row. The first p share one mixing variable, or have none if they are given."""
        if not self.family.heavy:
            return np.ones(len(self.step))
        weights = self._moments(values).sums[:, 0]
        weights[: self.order] = np.nan if self.conditional else weights[self.order - 1]
        return weights[self.step]

    def prefers_marginal(self, likelihood: Likelihood) -> bool:
        """docs/performance.md gives the measurements behind this rule."""
        assert isinstance(likelihood.terms, SeriesTerms)
        return self.order == 1 and not likelihood.terms.plan.runs[:, PATHS].any()

    def augmented(self, values: Values, centre: Values, xp: Any) -> Tensor:
        series, order, formulas = self.series, self.order, replace(self.formulas, xp=xp)
        guess, unit = np.zeros(len(series.lower)), math.sqrt(centre["sigma2"])
        cells = xp.bounded(series.lower, series.upper, series.unobserved, guess, unit)
        errors = cells - formulas(values).location
        lagged = [errors[order - lag : -lag or None] for lag in range(order + 1)]
        loglik = step_logliks(xp.stack(lagged, axis=1), values, xp).sum()
        if not self.conditional:
            loglik = loglik + start_logliks(errors[None, :order], values, order, xp).sum()
        return formulas.plus_jacobian(loglik, values)

    def leave_one_out(
        self, centre: Values, draws: Iterable[Values], rng: np.random.Generator
    ) -> tuple[Integers, Iterator[Floats]]:
        rows = np.flatnonzero(~self.response.is_missing[:, 0] & ~self.given())

        def scores(values: Values) -> Floats:
            cells = self.completed(values, 1, rng)[0]
            by_step = series_scores(self.series, self.formulas(values), cells)
            return (by_step[self.step] + self.formulas.log_jacobians(values))[rows]  # type: ignore[no-any-return]

        return rows, map(scores, draws)
