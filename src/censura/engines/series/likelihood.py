"""The likelihood of a series under a frozen plan, and that of completed copies of it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from censura.engines.series.formulas import SeriesFormulas
from censura.engines.series.law import Series, SeriesLaw, SeriesPlan, evaluate_series
from censura.engines.series.plan import series_error
from censura.engines.series.statistics import (
    SeriesStatistics,
    from_moments,
    start_logliks,
    step_logliks,
)
from censura.engines.terms import Terms, Weights
from censura.kernels.arrays import Floats, Integers
from censura.kernels.program.packed import pack_series
from censura.kernels.series.filter import START
from censura.parts import tape
from censura.parts.parameters import Values
from censura.parts.tape import Tensor


@dataclass(eq=False)
class SeriesTerms(Terms):
    """Its blocks are the runs of the series, which take no weights."""

    formulas: SeriesFormulas
    series: Series
    plan: SeriesPlan
    windows: Integers

    def total(self, values: Values, weights: Weights) -> Tensor:
        law = self.formulas(values)
        logliks, gradient, _ = evaluate_series(self.plan, SeriesLaw(*map(tape.plain, law)))
        pullbacks = (lambda g, slope=slope: g * slope for slope in gradient)
        total = tape.record(logliks.sum(), *zip(law, pullbacks, strict=True))
        return self.formulas.plus_jacobian(total, values)

    def graph(self, values: Values, weights: Weights, xp: Any) -> Tensor:
        (cells, runs, nodes), formulas = self.plan, replace(self.formulas, xp=xp)
        integers = pack_series(cells, runs, self.series.order)
        return formulas.plus_jacobian(
            xp.kernel("series_total", integers, nodes, formulas(values)), values
        )

    def pointwise(self, values: Values) -> Floats:
        logliks = evaluate_series(self.plan, self.formulas(values)).logliks
        return logliks + self.formulas.jacobians_by_run(values)

    def estimate(self, values: Values, weights: Weights) -> tuple[float, float]:
        error = series_error(self.series, self.plan, self.formulas(values))
        return float(self.pointwise(values).sum()), error

    def expect(self, values: Values, weights: Weights) -> tuple[float, SeriesStatistics]:
        law = self.formulas(values)
        logliks, _, moments = evaluate_series(self.plan, law)
        statistics = from_moments(moments, law, self.windows, self.series.conditional)
        return float(self.formulas.plus_jacobian(logliks.sum(), values)), statistics


@dataclass(eq=False)
class CompletedSeries:
    """Implements `CompleteLikelihood` for draws of all cells, (copies, cells)."""

    formulas: SeriesFormulas
    series: Series
    cells: Floats
    windows: Integers

    def _terms(self, values: Values) -> list[Tensor]:
        """The log-densities of the starts, if they count, and of the steps; each copy by copy."""
        location, order = self.formulas(values).location, self.series.order
        errors = self.cells[:, self.windows] - location[self.windows]
        steps = step_logliks(errors.reshape((-1, order + 1)), values)
        if self.series.conditional:
            return [steps]
        return [start_logliks(self.cells[:, :order] - location[:order], values, order), steps]

    def __call__(self, values: Values) -> Tensor:
        total = sum(term.sum() for term in self._terms(values)) / len(self.cells)
        return self.formulas.plus_jacobian(total, values)

    def pointwise(self, values: Values) -> Floats:
        terms = np.hstack([term.reshape(len(self.cells), -1) for term in self._terms(values)])
        skipped = self.cells.shape[1] - terms.shape[1]
        firsts = np.maximum(self.series.spans[:, START] - skipped, 0)
        return np.add.reduceat(terms, firsts, axis=1) + self.formulas.jacobians_by_run(values)
