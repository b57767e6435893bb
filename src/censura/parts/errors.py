"""The errors: their scale, a model of it, their serial correlation, and known noise on top."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from censura.kernels.arrays import Floats, Integers
from censura.parts import tape
from censura.parts.correlations import Independent
from censura.parts.parameters import Parameter, Values
from censura.parts.part import Baseline, Cells, Formula, Variation, gather
from censura.parts.scale_model import ScaleModel
from censura.parts.scales import Covariance, Scale, Variance
from censura.parts.tape import Tensor

_ZERO = np.zeros(1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Errors(Variation):
    """Between two cells: ``matrix[k, l] * correlation(lag) * s[i] * s[j]``, plus known noise."""

    names: tuple[str, ...]
    """Of the responses. Later columns are uncertain predictors, which have only known noise."""
    scale_model: ScaleModel | None = None
    known: Floats | None = None
    """The variance of each cell's own noise, (rows, columns)."""
    correlation: Independent = field(default_factory=Independent)
    subject: Integers | None = None
    """The rows of a subject are correlated, and share a heavy-tailed family's mixing variable."""
    time: Floats | None = None
    """NaN gives a row an error of its own, unrelated to its subject's others."""

    by_row, by_group, can_skew = ("known", "subject", "time"), ("subject",), True

    @abstractmethod
    def scale(self, baseline: Baseline) -> Parameter:
        """The parameter of `matrix`."""

    @abstractmethod
    def scale_start(self, baseline: Baseline, share: float) -> Values: ...

    @abstractmethod
    def matrix(self, values: Values, xp: Any) -> Tensor:
        """The scale between the responses of one row, flat."""

    def _may_vanish(self) -> bool:
        """Known noise in every cell keeps the likelihood proper with no other."""
        return self.known is not None and bool(self.known[:, : len(self.names)].all())

    def parameters(self, baseline: Baseline) -> list[Parameter]:
        scale, serial = self.scale(baseline), self.correlation.parameters()
        if self.scale_model is None:
            return [scale, *serial]
        if isinstance(scale, Scale):
            scale.pivot = self.scale_model.pivot
        return [scale, *serial, *self.scale_model.parameters(baseline)]

    def starts(self, baseline: Baseline, share: float) -> list[Values]:
        level = self.scale_model.starts(baseline, share)[0] if self.scale_model else {}
        starts, no_lags = [], self.correlation.lags(np.empty(0))
        for serial in self.correlation.starts():
            variance = self.correlation.covariances(serial, no_lags, 0, tape)[0]
            starts.append(level | serial | self.scale_start(baseline, share / variance))
        return starts

    def take(self, rows: Integers, copy: Integers | None = None) -> Self:
        scale_model = self.scale_model and self.scale_model.take(rows)
        return replace(super().take(rows, copy), scale_model=scale_model)

    def join(self, other: Self) -> Self:
        mine, theirs = self.scale_model, other.scale_model
        return replace(super().join(other), scale_model=mine and theirs and mine.join(theirs))

    def groups(self) -> Integers | None:
        return self.subject

    def signature(self) -> list[Floats]:
        arrays = [self.known, self.scale_model.design if self.scale_model else None]
        if self.correlation.timed:
            assert self.subject is not None and self.time is not None
            first = np.full(self.subject.max() + 1, np.inf)
            np.fmin.at(first, self.subject, self.time)
            arrays.append(self.time - first[self.subject])
        return [array for array in arrays if array is not None]

    @property
    def serial(self) -> bool:
        return type(self.correlation) is not Independent

    def _lag_codes(self, left: Integers, right: Integers) -> tuple[Any, Integers]:
        """The distinct lags, and each pair's place among them: 0 for one error, -1 for no tie."""
        codes = (left == right) - 1
        if not self.serial:
            return np.empty(0), codes
        assert self.subject is not None and self.time is not None
        gaps = np.abs(self.time[left] - self.time[right])
        tied = (self.subject[left] == self.subject[right]) & np.isfinite(gaps)
        codes[tied & (gaps == 0) & self.correlation.timed] = 0
        apart = tied & (codes < 0)
        lags, inverse = np.unique(self.correlation.lags(gaps[apart]), return_inverse=True)
        codes[apart] = 1 + inverse
        return lags, codes

    def covariance(self, left: Cells, right: Cells, xp: Any) -> Formula:
        dim, (lags, codes) = len(self.names), self._lag_codes(left.row, right.row)
        size, untied = (1 + len(lags)) * dim * dim, (codes < 0) | (left.column >= dim)
        untied |= right.column >= dim
        index = np.where(untied, size, (codes * dim + left.column) * dim + right.column)
        padded, longest, lags = bool(untied.any()), int(lags.max(initial=0)), xp.data(lags)
        pick = gather(index, size + padded, xp)
        stretch = self.scale_model and self.scale_model.product([left.row, right.row], xp)
        noise = None
        if self.known is not None:
            same = (left.row == right.row) & (left.column == right.column)
            noise = xp.data(self.known[left] * same)

        def formula(values: Values) -> Tensor:
            table = self.matrix(values, xp)
            if self.serial:
                by_lag = self.correlation.covariances(values, lags, longest, xp)
                table = by_lag * table if dim == 1 else (by_lag.reshape((-1, 1)) * table).ravel()
            entries = pick(xp.concatenate([table, _ZERO]) if padded else table)
            entries = entries * stretch(values) if stretch else entries
            return entries if noise is None else entries + noise

        return formula

    def variances(self, rows: int, xp: Any) -> Formula:
        """Each response cell's own variance, flat and row by row."""
        cells = Cells.of_rows(np.arange(rows), len(self.names))
        return self.covariance(cells, cells, xp)

    def skewness(self, cells: Cells, xp: Any) -> Formula:
        dim = len(self.names)
        padded = bool(cells.column.max() >= dim)
        pick = gather(np.minimum(cells.column, dim), dim + padded, xp)
        stretch = self.scale_model and self.scale_model.product([cells.row], xp)

        def formula(values: Values) -> Tensor:
            delta = pick(xp.concatenate([values["Delta"], _ZERO]) if padded else values["Delta"])
            return delta * stretch(values) if stretch else delta

        return formula


@dataclass(frozen=True, eq=False, kw_only=True)
class Unstructured(Errors):
    """Any matrix `Sigma` between the responses."""

    def scale(self, baseline: Baseline) -> Parameter:
        root: np.ndarray = np.linalg.cholesky(baseline.covariance())
        coords = {"response": self.names, "response_": self.names}
        return Covariance("Sigma", root, self._may_vanish(), coords=dict(coords))

    def scale_start(self, baseline: Baseline, share: float) -> Values:
        return {"Sigma": share * baseline.covariance()}

    def matrix(self, values: Values, xp: Any) -> Tensor:
        return values["Sigma"].ravel()


@dataclass(frozen=True, eq=False, kw_only=True)
class OneVariance(Errors):
    """The variance of a single response."""

    key: str = "sigma2"

    def scale(self, baseline: Baseline) -> Parameter:
        return Variance(self.key, baseline.unit[0] ** 2, self._may_vanish())

    def scale_start(self, baseline: Baseline, share: float) -> Values:
        return {self.key: np.float64(share * baseline.unit[0] ** 2)}

    def matrix(self, values: Values, xp: Any) -> Tensor:
        return xp.stack([values[self.key]])
