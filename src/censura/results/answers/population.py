"""The true responses of new rows whose groups are all new: what a mean is the mean of."""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

import numpy as np
from scipy import special

from censura.data.censored import Censored
from censura.data.transforms import Transform
from censura.engines.marginals import normal_log_mass
from censura.errors import InputError
from censura.kernels.arrays import Floats, Integers
from censura.parts import tape
from censura.parts.families import selection_mean
from censura.parts.model import Parts
from censura.parts.parameters import Values
from censura.parts.part import Cells, Formula
from censura.results.answers.laws import Law, mixing_nodes
from censura.results.answers.uncertainty import SMOOTH_WEIGHTS

_READING_POINTS = 256
_MEDIAN = "Ask for statistic='median', which always exists"


@cache
def unit_rule(dim: int) -> tuple[Floats, Floats]:
    """Points of the unit cube, (points, dim), and weights, for integrands with singular ends."""
    if dim > 2:
        from scipy.stats import qmc

        points = qmc.Sobol(dim, scramble=False).random(_READING_POINTS) + 0.5 / _READING_POINTS
        return points, np.full(len(points), 1 / len(points))
    steps = np.linspace(-2.6, 2.6, 21 if dim == 1 else 13)
    nodes = special.expit(np.pi * np.sinh(steps))
    grid = np.indices([len(steps)] * dim).reshape(dim, len(steps) ** dim).T
    weights = (nodes * (1 - nodes) * np.cosh(steps))[grid].prod(axis=1)
    return nodes[grid], weights / weights.sum()


def _truncated_quantile(low: Floats, high: Floats, level: Floats) -> Floats:
    """Of a standard normal between two bounds, from the nearer tail."""
    sign = np.where(low > -high, -1.0, 1.0)
    ends = special.log_ndtr([sign * low, sign * high])
    return sign * special.ndtri_exp(
        np.logaddexp(ends[0] + np.log1p(-level), ends[1] + np.log(level))
    )


@dataclass(frozen=True, eq=False)
class Population:
    """It leaves out the responses' known noise, censoring and truncation, which the lab adds."""

    parts: Parts
    readings: Censored | None = None
    """What each row says of the uncertain predictors."""
    normal_effects: bool = False
    """Whether heavy tails belong to the errors alone, as they do about a field."""
    curves: Floats | None = None
    """Each response cell's coefficients on the smooths' weights."""

    def __len__(self) -> int:
        return self.parts.mean.n_rows

    def take(self, rows: Integers) -> Self:
        readings = None if self.readings is None else self.readings[rows]
        curves = None if self.curves is None else self.curves[rows]
        return replace(self, parts=self.parts.take(rows), readings=readings, curves=curves)

    def nodes(self, plain: bool) -> int:
        """Roughly how many a row needs. A `plain` summary is the mean on the modelled scale."""
        if self.readings is None:
            return 1 if plain else 1 + 50 * self.parts.family.heavy
        return len(self._rule[1]) * (1 + 50 * self.parts.family.heavy)

    def tail_index(self, values: Values) -> float:
        """The order from which moments cease to exist."""
        return self.parts.family.mixing.tail_index(values)

    def check_means(self, values: Values, transforms: list[Transform]) -> None:
        """Refuse means that do not exist, with these transforms undone."""
        index, family = self.tail_index(values), self.parts.family.name
        for name, transform in zip(self.parts.errors.names, transforms, strict=True):
            if transform.is_log and index < math.inf:
                raise InputError(
                    f"The mean of {name!r} on the original scale does not exist: with {family} "
                    f"errors on logs it is infinite. {_MEDIAN}, or fit family='normal' or "
                    "'skew_normal'."
                )
            if index <= (2.05 if transform.name else 1.0):
                raise InputError(
                    f"The mean of {name!r} does not exist, or all but: the {family} errors have "
                    f"no moments from order {index:.3g} on. {_MEDIAN}, or raise nu_min."
                )

    def summary(self, values: Values, transforms: list[Transform] | None) -> Floats:
        """(rows, responses): the means with these transforms undone, or else the medians."""
        plain = not any(t.name for t in transforms) if transforms else not self.parts.family.skew
        if plain and self.readings is None:
            return self._centres(values)
        laws = self.laws(values)
        if transforms is None:
            return np.column_stack([law.median() for law in laws])
        return np.column_stack([law.mean(t) for law, t in zip(laws, transforms, strict=True)])

    @cached_property
    def _location(self) -> Formula:
        return self.parts.location(tape)

    def _centres(self, values: Values) -> Floats:
        centres = np.array(self._location(values)).reshape(len(self), -1)
        if self.curves is not None:
            centres[:, : self.parts.n_responses] += self.curves @ values[SMOOTH_WEIGHTS]
        return centres

    @cached_property
    def _rows(self) -> Integers:
        """One row stands for all if their spread is the same."""
        alike = not any(part.signature() for part in self.parts.variations)
        return np.arange(1 if alike else len(self))

    @cached_property
    def _spread(self) -> tuple[Formula, Formula, Formula | None]:
        """The responses' whole scale, that of their errors, and their skewness."""
        parts, cells = self.parts, Cells.of_rows(self._rows, self.parts.n_responses)
        delta = parts.skewed.skewness(cells, tape) if parts.family.skew else None
        return (
            parts.covariance(cells, cells, tape),
            parts.errors.covariance(cells, cells, tape),
            delta,
        )

    def laws(self, values: Values) -> list[Law]:
        """One for each response. Their nodes are (mixing variable, uncertain predictors)."""
        count, centres = self.parts.n_responses, self._centres(values)
        whole, own, delta = (
            np.reshape(each(values) if each else np.zeros(count), (-1, count, 1, 1))
            for each in self._spread
        )
        inflation, weight = (x[:, None] for x in mixing_nodes(self.parts.family, values))
        offset = -delta * (selection_mean(values) if self.parts.family.skew else 0.0)
        if self.readings is not None:
            moved, explained, weight = self._given_readings(values, centres, inflation, weight)
            offset, whole = offset + moved, whole - explained
        heavy = own if self.normal_effects else whole
        sd = np.sqrt(np.maximum(whole - heavy + (heavy - delta**2) * inflation, 0))
        delta = delta * np.sqrt(inflation)
        return [
            Law.of(centres[:, k], offset[:, k], delta[:, k], sd[:, k], weight) for k in range(count)
        ]

    @cached_property
    def _rule(self) -> tuple[Floats, Floats]:
        """With a coordinate for each predictor, though only the inexact ones are integrated."""
        assert self.readings is not None
        inexact = np.atleast_1d(~self.readings.is_observed.all(axis=0))
        points, weights = unit_rule(int(inexact.sum()))
        levels = np.full((len(points), len(inexact)), 0.5)
        levels[:, inexact] = points
        return levels, weights

    @cached_property
    def _joint_scale(self) -> Formula:
        """Of each row's cells, with the predictors first."""
        order = np.roll(np.arange(self.parts.n_columns), -self.parts.n_responses)
        row, left, right = (x.ravel() for x in np.meshgrid(self._rows, order, order, indexing="ij"))
        return self.parts.covariance(Cells(row, left), Cells(row, right), tape)

    def _given_readings(
        self, values: Values, centres: Floats, inflation: Floats, weight: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """How the readings move the responses, the scale that they explain, and nodes' chances.

        Each reading is placed within its bounds given the earlier ones, as in the GHK simulator.
        """
        assert self.readings is not None
        (levels, weights), dim, size = self._rule, self.readings.shape[1], self.parts.n_columns
        joint = np.reshape(self._joint_scale(values), (-1, size, size))
        factor = np.linalg.cholesky(joint[:, :dim, :dim])
        loadings = np.linalg.solve(factor, joint[:, :dim, dim:])[..., None, None]
        log_weight, root, white = np.log(weight * weights), np.sqrt(inflation), list[Floats]()
        for k in range(dim):
            lower = self.readings.lower[:, k, None, None]
            upper = self.readings.upper[:, k, None, None]
            row = factor[:, k, :, None, None]
            mean = centres[:, k - dim, None, None] + sum(row[:, j] * white[j] for j in range(k))
            sd = row[:, k] * root
            log_weight = log_weight + normal_log_mass(mean, sd, lower, upper)
            low, high = (lower - mean) / sd, (upper - mean) / sd
            inside = _truncated_quantile(low, high, levels[:, k])
            white.append(root * np.where(lower == upper, low, inside))
        moved = sum(loadings[:, k] * white[k][:, None] for k in range(dim))
        return moved, (loadings**2).sum(axis=1), special.softmax(log_weight, axis=(1, 2))  # type: ignore[return-value]
