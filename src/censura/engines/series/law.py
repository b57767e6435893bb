"""A censored series, the law of an autoregression, and the runs that the series falls into."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from censura.kernels.arrays import Floats, Integers
from censura.kernels.series.filter import START, STOP, series_loglik
from censura.kernels.series.guide import series_guide


@dataclass(frozen=True)
class Series:
    """The bounds (n,) of successive cells; `conditional` takes the first `order` as given."""

    lower: Floats
    upper: Floats
    order: int
    conditional: bool = False

    @cached_property
    def unobserved(self) -> np.ndarray:
        return self.lower < self.upper

    @cached_property
    def spans(self) -> Integers:
        """The start and stop (runs, 2) of each independent run: p observed cells end a run."""
        size, before = self.lower.size, np.concatenate([[0], np.cumsum(self.unobserved)])
        starts = np.flatnonzero(before[self.order : size] == before[: size - self.order])
        starts += self.order
        if not self.conditional:
            starts = np.concatenate([[0], starts])
        return np.column_stack([starts, np.concatenate([starts[1:], [size]])])

    @cached_property
    def run_of_cell(self) -> Integers:
        """The run that holds each cell's density; 0 for the cells that are taken as given."""
        after = np.searchsorted(self.spans[:, START], np.arange(self.lower.size), side="right")
        return np.maximum(after - 1, 0)

    @cached_property
    def unobserved_in_run(self) -> Integers:
        return np.add.reduceat(self.unobserved.astype(np.int64), self.spans[:, START])

    @cached_property
    def run_lengths(self) -> Integers:
        return self.spans[:, STOP] - self.spans[:, START]


class SeriesLaw(NamedTuple):
    """Location (n,), phi (p,), sigma2, nu (inf if normal) and the first p errors' scale (p, p)."""

    location: Floats
    phi: Floats
    sigma2: float
    nu: float
    start_scale: Floats


class SeriesPlan(NamedTuple):
    """The frozen arrays that `censura.kernels.series.filter.series_loglik` sums over."""

    cells: Integers
    runs: Integers
    nodes: Floats


class SeriesMoments(NamedTuple):
    """Expectations given the data, as `series_loglik` defines them."""

    sums: Floats
    products: Floats
    start_products: Floats
    errors: Floats


class SeriesEvaluation(NamedTuple):
    """Each run's log-likelihood, the gradient of their sum in each input, and the E-step."""

    logliks: Floats
    gradient: SeriesLaw
    moments: SeriesMoments


class Guide(NamedTuple):
    """The step table that `series_guide` takes, and the two arrays that it fills."""

    steps: Floats
    cavity: Floats
    ahead: Floats


def evaluate_series(plan: SeriesPlan, law: SeriesLaw) -> SeriesEvaluation:
    """Run the kernel. The result is smooth in `law`, and accurate near the plan's own law."""
    # A read-only or strided array would be a new type to Numba, and compile everything again.
    location, phi, scale = (
        np.array(values, dtype=float, order="C")
        for values in (law.location, law.phi, law.start_scale)
    )
    logliks, gradient, moments = series_loglik(
        *plan, location, phi, float(law.sigma2), float(law.nu), scale
    )
    return SeriesEvaluation(logliks, SeriesLaw(*gradient), SeriesMoments(*moments))


def step_table(series: Series, law: SeriesLaw) -> Floats:
    """Row min(t, p): the squared scale of error t given the earlier ones, and its coefficients."""
    order = series.order
    steps = np.zeros((order + 1, order + 1))
    steps[:, 0], steps[order, 1:] = law.sigma2, law.phi
    if not series.conditional:
        whitener = np.linalg.inv(np.linalg.cholesky(law.start_scale))
        for time in range(order):
            steps[time, 0] = whitener[time, time] ** -2
            steps[time, 1 : time + 1] = -whitener[time, :time][::-1] / whitener[time, time]
    return steps


def find_guide(series: Series, law: SeriesLaw) -> Guide:
    """Approximate the law of the unobserved errors, to place nodes and steer paths by."""
    size, order = series.lower.size, series.order
    guide = Guide(step_table(series, law), np.zeros((size, 3)), np.zeros((size, order + 1, order)))
    if series.unobserved.any():
        lower, upper = series.lower - law.location, series.upper - law.location
        series_guide(lower, upper, guide.steps, float(law.nu), guide.cavity, guide.ahead)
    return guide
