"""The likelihood of a series under a frozen plan, and that of completed copies of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from censura.engines.series.law import Series, SeriesLaw, SeriesPlan, evaluate_series
from censura.engines.series.plan import series_error
from censura.engines.series.statistics import (
    SeriesStatistics,
    from_moments,
    start_logliks,
    step_logliks,
)
from censura.kernels.arrays import Floats, Integers
from censura.kernels.series.filter import START
from censura.parts import tape
from censura.parts.parameters import Values
from censura.parts.tape import Tensor


@dataclass(eq=False)
class SeriesLikelihood:
    """Implements `Likelihood`. Its blocks are the runs of the series."""

    formulas: Callable[[Values], SeriesLaw]
    series: Series
    plan: SeriesPlan
    windows: Integers

    def __call__(self, values: Values) -> Tensor:
        law = self.formulas(values)
        logliks, gradient, _ = evaluate_series(self.plan, SeriesLaw(*map(tape.plain, law)))
        pullbacks = (lambda g, slope=slope: g * slope for slope in gradient)
        return tape.record(logliks.sum(), *zip(law, pullbacks, strict=True))

    def pointwise(self, values: Values) -> Floats:
        return evaluate_series(self.plan, self.formulas(values)).logliks

    def estimate(self, values: Values) -> tuple[float, float]:
        error = series_error(self.series, self.plan, self.formulas(values))
        return float(self.pointwise(values).sum()), error

    def expect(self, values: Values) -> tuple[float, SeriesStatistics]:
        law = self.formulas(values)
        logliks, _, moments = evaluate_series(self.plan, law)
        statistics = from_moments(moments, law, self.windows, self.series.conditional)
        return float(logliks.sum()), statistics


@dataclass(eq=False)
class CompletedSeries:
    """Implements `CompleteLikelihood` for draws of all cells, (copies, cells)."""

    formulas: Callable[[Values], SeriesLaw]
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
        return sum(term.sum() for term in self._terms(values)) / len(self.cells)

    def pointwise(self, values: Values) -> Floats:
        terms = np.hstack([term.reshape(len(self.cells), -1) for term in self._terms(values)])
        skipped = self.cells.shape[1] - terms.shape[1]
        return np.add.reduceat(terms, np.maximum(self.series.spans[:, START] - skipped, 0), axis=1)
