"""Regression with AR(p) errors, whose innovations are independent and normal or t."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from censura.engines.blocks.conditional import NUMBERS_AT_ONCE
from censura.engines.blocks.engine import Arrays
from censura.engines.marginals import draw_mixing
from censura.engines.predictive import Piecewise
from censura.engines.protocol import REPORT_TOLERANCE, SEARCH_TOLERANCE, Engine
from censura.engines.series.law import Series, SeriesLaw, evaluate_series
from censura.engines.series.likelihood import CompletedSeries, SeriesLikelihood
from censura.engines.series.plan import draw_series, drawn_values, plan_series
from censura.engines.series.prediction import one_step_laws, stationary_laws
from censura.engines.series.statistics import SeriesStatistics, lag_filter, windows
from censura.kernels.arrays import Floats, Integers, Mask
from censura.parts import tape
from censura.parts.means import LeastSquares, least_squares
from censura.parts.parameters import Parameter, Values
from censura.parts.scales import Variance
from censura.parts.serial import (
    autocovariances,
    filter_innovations,
    from_partial,
    sample_partials,
    stationary,
    to_partial,
)
from censura.parts.tape import Tensor


@dataclass(eq=False)
class SeriesEngine(Engine):
    """Rows come in the user's order. A step that no row has is a missing cell.

    A missing cell says nothing of its mean, so `series` holds its error alone, located at zero.
    """

    design: Floats
    terms: tuple[str, ...]
    step: Integers
    """Each row's place in the series, from 0."""
    order: int
    conditional: bool

    can_augment = True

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
    def arrays(self) -> dict[str, Any]:
        return {"design": self._spread(self.design * ~self.response.is_missing, 0.0)}

    @cached_property
    def baseline(self) -> LeastSquares:
        return least_squares(self.design, self.response.filled()[:, 0], {"term": self.terms})

    def members(self) -> list[Parameter]:
        beta = self.baseline.parameter
        sigma2 = Variance("sigma2", beta.unit**2)
        return [beta, stationary(self.order), sigma2, *self.family.parameters()]

    @property
    def n_blocks(self) -> int:
        return len(self.series.spans)

    @property
    def integrates(self) -> bool:
        return bool(self.series.unobserved.any())

    def given(self) -> Mask:
        return self.step < self.order * self.conditional

    def formulas(self, values: Values, arrays: Arrays | None = None, xp: Any = tape) -> SeriesLaw:
        design, lags = (arrays or self.arrays)["design"], np.arange(self.order)
        by_lag = values["sigma2"] * autocovariances(values["phi"], self.order, self.order, xp)
        start, nu = by_lag[np.abs(lags - lags[:, None])], values.get("nu", math.inf)
        return SeriesLaw(design @ values["beta"], values["phi"], values["sigma2"], nu, start)

    def likelihood(self, values: Values, tolerance: float | None = None) -> SeriesLikelihood:
        each, paths = 3e-3, 512
        if tolerance is not None:
            each = float(np.clip(tolerance / (1 + self.series.unobserved.sum()), 2e-5, 1e-3))
            paths = 16384 if tolerance <= REPORT_TOLERANCE else 4096
        plan = plan_series(self.series, self.formulas(values), each, paths)
        return SeriesLikelihood(self.formulas, self.series, plan, self.windows)

    def starts(self, found: list[Values]) -> list[Values]:
        partials = sample_partials(self._spread(self.baseline.residuals, 0.0), self.order)
        sigma2 = self.baseline.parameter.unit**2 * np.prod(1 - partials**2)
        start = {"beta": self.baseline.beta, "phi": from_partial(partials, self.order)}
        return [start | {"sigma2": sigma2} | self.family.start()]

    def expected_loglik(self, statistics: SeriesStatistics, values: Values) -> Tensor:
        law = self.formulas(values)
        squares = statistics.squares(law.location[self.windows], law.phi)
        total = -0.5 * (squares / law.sigma2 + len(self.windows) * tape.log(law.sigma2))
        if statistics.start is None:
            return total
        first = law.location[: self.order]
        return total + statistics.start.expected_loglik(first, law.start_scale.ravel())

    @property
    def has_closed_form_step(self) -> bool:
        return self.conditional

    def closed_form_step(self, statistics: SeriesStatistics, values: Values) -> Values | None:
        """Weighted least squares for phi and then for beta. A stationary start has no such form."""
        if not self.conditional:
            return None
        design, (weight, mean, scatter, _) = self.arrays["design"], statistics
        errors = mean - (design @ values["beta"])[self.windows]
        products = scatter + (errors.T * weight) @ errors
        phi = np.linalg.solve(products[1:, 1:], products[1:, 0])
        if not np.abs(to_partial(phi)).max() < 1:
            return None
        contrast, basis = lag_filter(phi), self.baseline.parameter.basis
        filtered = contrast @ design[self.windows] @ basis
        weighted = filtered.T * weight
        beta = basis @ np.linalg.solve(weighted @ filtered, weighted @ (mean @ contrast))
        sigma2 = statistics.squares((design @ beta)[self.windows], phi) / len(weight)
        return values | {"beta": beta, "phi": phi, "sigma2": sigma2}

    def _drawn(self, values: Values, count: int, rng: np.random.Generator) -> SeriesLikelihood:
        plan = draw_series(self.series, self.formulas(values), count, int(rng.integers(1 << 31)))
        return SeriesLikelihood(self.formulas, self.series, plan, self.windows)

    def completed(self, values: Values, count: int, rng: np.random.Generator) -> Floats:
        """Draws of the cells of `series` given the data, (count, cells)."""
        return drawn_values(self.series, self._drawn(values, count, rng).plan, count)

    def sampled_statistics(
        self, values: Values, count: int, rng: np.random.Generator
    ) -> SeriesStatistics:
        return self._drawn(values, count, rng).expect(values)[1]

    def complete_likelihood(
        self, values: Values, count: int, rng: np.random.Generator
    ) -> CompletedSeries:
        cells = self.completed(values, min(count, 8 + NUMBERS_AT_ONCE // self.windows.size), rng)
        return CompletedSeries(self.formulas, self.series, cells, self.windows)

    def fitted(self, values: Values) -> Floats:
        return (self.design @ values["beta"])[:, None]

    def by_row(self, cells: Floats, values: Values) -> Floats:
        """Cells of `series` (..., cells) as responses (..., rows, 1)."""
        return cells[..., self.step, None] + self.fitted(values) * self.response.is_missing

    def simulate(self, values: Values, rng: np.random.Generator) -> Floats:
        law, order = self.formulas(values), self.order
        if self.conditional:
            first = (self.series.lower - law.location)[:order]
        else:
            first = np.linalg.cholesky(law.start_scale) @ rng.standard_normal(order)
            first /= np.sqrt(draw_mixing(law.nu, 1, rng))
        spread = np.sqrt(law.sigma2 / draw_mixing(law.nu, len(self.windows), rng))
        errors = filter_innovations(first, law.phi, rng.normal(0, spread))
        return self.fitted(values) + errors[self.step, None]

    def _moments(self, values: Values) -> Any:
        plan = self.likelihood(values, SEARCH_TOLERANCE).plan
        return evaluate_series(plan, self.formulas(values)).moments

    def conditional_moments(self, values: Values) -> tuple[Floats, Floats]:
        mean, variance = self._moments(values).errors[self.step].T[:, :, None]
        seen, sd = self.response.is_observed, np.sqrt(np.maximum(variance, 0))
        if values.get("nu", math.inf) <= 2:
            # Only a later bound reins in an innovation whose variance is infinite.
            bounded = np.isfinite(self.response.upper - self.response.lower)[:, 0]
            sd[self.step > self.step[bounded].max(initial=-1)] = np.inf
        mean = np.where(seen, self.response.lower, self.fitted(values) + mean)
        return mean, np.where(seen, 0.0, sd)

    def conditional_draws(self, values: Values, count: int, rng: np.random.Generator) -> Floats:
        return self.by_row(self.completed(values, count, rng), values)

    def one_step(self, first: int, values: Values, points: int) -> Piecewise:
        """The law of each row from `first` on, given the cells before it in time."""
        offset = self.fitted(values)[first:, 0] * self.response.is_missing[first:, 0]
        row = np.full(self.series.lower.size, -1)
        row[self.step[first:]] = np.arange(len(offset))

        def pieces() -> Any:
            law, start = self.formulas(values), int(self.step[first:].min())
            for times, mixture in one_step_laws(self.series, law, start, most=4 * points):
                rows = row[times][row[times] >= 0]
                yield rows, mixture.only(row[times] >= 0, offset[rows])

        return Piecewise(len(offset), pieces)

    def residuals(self, values: Values, whitened: bool, rng: np.random.Generator) -> Floats:
        if whitened:
            laws = self.one_step(0, values, 1000).pieces()
        else:
            laws = stationary_laws(self.formulas(values), self.fitted(values)[:, 0])
        scores, share = np.full(len(self.step), np.nan), rng.random(len(self.step))
        for rows, law in laws:
            ends = self.response.lower[rows, 0], self.response.upper[rows, 0]
            shares = np.array([share[rows], 1 - share[rows]])
            below = (shares * [law.cdf(end) for end in ends]).sum(axis=0)  # type: ignore[attr-defined]
            above = (shares * [law.exceedance(end) for end in ends]).sum(axis=0)
            scores[rows] = np.where(below < above, special.ndtri(below), -special.ndtri(above))
        return np.where(self.response.is_missing, np.nan, scores[:, None])

    def mixing_means(self, values: Values) -> Floats:
        """By row. The first p share one mixing variable, or have none if they are given."""
        if not self.family.heavy:
            return np.ones(len(self.step))
        weights = self._moments(values).sums[:, 0]
        weights[: self.order] = np.nan if self.conditional else weights[self.order - 1]
        return weights[self.step]
