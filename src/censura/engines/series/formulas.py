"""The law of a series as formulas of its parts.

Under a model of the scale, ``y = mean + s * e``. The filter then works on ``a + (y - a) / s``,
where a is a cell's value or limit. That has the same bounds as y, and errors of one scale.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from censura.engines.series.law import Series, SeriesLaw
from censura.kernels.arrays import Integers
from censura.parts import tape
from censura.parts.model import Parts
from censura.parts.parameters import Values
from censura.parts.serial import autocovariances
from censura.parts.tape import Tensor

_ZERO = np.zeros(1)


@dataclass(eq=False)
class SeriesFormulas:
    """A missing cell says nothing of its mean, so the series holds its error, located at zero."""

    parts: Parts
    series: Series
    step: Integers
    """Each row's place in the series."""
    xp: Any = tape

    def __post_init__(self) -> None:
        xp, scale, rows = self.xp, self.parts.errors.scale_model, np.arange(len(self.step))
        lower, upper = self.series.lower[self.step], self.series.upper[self.step]
        present = np.isfinite(lower) | np.isfinite(upper)
        row_of_step = np.full(len(self.series.lower), len(rows))
        row_of_step[self.step[present]] = rows[present]
        self._mean, self._row_of_step = self.parts.location(xp), xp.data(row_of_step)
        self.multipliers = scale.product([rows], xp) if scale else None
        if scale:
            self._anchor = xp.data(np.nan_to_num(np.where(np.isinf(lower), upper, lower), posinf=0))
            given = self.step < self.series.order * self.series.conditional
            self._scored = xp.data(1.0 * ((lower == upper) & ~given))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.parts, self.series, self.step)

    def __call__(self, values: Values) -> SeriesLaw:
        xp, order, location = self.xp, self.series.order, self._mean(values)
        if self.multipliers:
            location = self._anchor + (location - self._anchor) / self.multipliers(values)
        by_lag, lags = autocovariances(values["phi"], order, order, xp), np.arange(order)
        start = (values["sigma2"] * by_lag)[np.abs(lags - lags[:, None])]
        location, nu = (
            xp.concatenate([location, _ZERO])[self._row_of_step],
            values.get("nu", math.inf),
        )
        return SeriesLaw(location, values["phi"], values["sigma2"], nu, start)

    def log_jacobians(self, values: Values) -> Tensor:
        """What the change of scale adds to each row's log-likelihood."""
        if not self.multipliers:
            return np.zeros(len(self.step))
        return -self.xp.log(self.multipliers(values)) * self._scored

    def plus_jacobian(self, total: Tensor, values: Values) -> Tensor:
        return total + self.log_jacobians(values).sum() if self.multipliers else total

    def jacobians_by_run(self, values: Values) -> Tensor:
        runs = self.series.run_of_cell[self.step]
        return np.bincount(runs, self.log_jacobians(values), len(self.series.spans))
