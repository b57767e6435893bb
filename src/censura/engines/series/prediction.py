"""The law of each cell of a series, given only the cells before it, or given nothing."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from censura.engines.marginals import draw_mixing
from censura.engines.series.law import Guide, Series, SeriesLaw, step_table
from censura.engines.series.layout import empty_plan, simulate_runs, swarm_size
from censura.kernels.arrays import Floats, Integers, Mask
from censura.kernels.series.filter import START, STOP
from censura.parts.serial import filter_innovations

_CHUNK = 1 << 20  # mixture components held at once


class StepLaws(NamedTuple):
    """For each of m cells, a mixture of normal or t laws: arrays (m, components), and nu (m, 1).

    Implements `Predictive`.
    """

    centre: Floats
    scale: Floats
    weight: Floats
    nu: Floats

    def mean(self) -> Floats:
        return np.sum(self.weight * self.centre, axis=1)

    def sd(self) -> Floats:
        with np.errstate(divide="ignore"):
            inflation = 1 / np.maximum(1 - 2 / self.nu[:, 0], 0)
        between = np.sum(self.weight * (self.centre - self.mean()[:, None]) ** 2, axis=1)
        return np.sqrt(between + inflation * np.sum(self.weight * self.scale**2, axis=1))

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        ends, rows = np.cumsum(self.weight, axis=1)[:, :-1], np.arange(len(self.weight))
        chosen = np.array([(ends < rng.random((len(rows), 1))).sum(axis=1) for _ in range(count)])
        normal, shape = np.isinf(self.nu).all(), chosen.shape
        noise = rng.standard_normal(shape) if normal else rng.standard_t(self.nu[:, 0], shape)
        return self.centre[rows, chosen] + self.scale[rows, chosen] * noise

    def only(self, kept: Mask, shift: Floats) -> "StepLaws":
        """The laws of some of the cells, moved by `shift`."""
        centre, *rest = (part[kept] for part in self)
        return StepLaws(centre + shift[:, None], *rest)

    def cdf(self, value: Floats) -> Floats:
        return self._tail((value[:, None] - self.centre) / self.scale)

    def exceedance(self, threshold: Floats) -> Floats:
        return self._tail((self.centre - threshold[:, None]) / self.scale)

    def quantile(self, level: float) -> Floats:
        """Newton's method, within the bracket that the components' own quantiles give."""
        normal = np.isinf(self.nu).all()
        unit = special.ndtri(level) if normal else special.stdtrit(self.nu, level)
        each = self.centre + self.scale * unit
        low, high, value = each.min(axis=1), each.max(axis=1), np.sum(self.weight * each, axis=1)
        for _ in range(60):
            excess = self.cdf(value) - level
            done = np.abs(excess) < 1e-7 * min(level, 1 - level)
            if done.all():
                break
            low, high = np.where(excess < 0, value, low), np.where(excess < 0, high, value)
            step = value - excess / np.maximum(self._density(value), 1e-300)
            step = np.where((low < step) & (step < high), step, (low + high) / 2)
            value = np.where(done, value, step)
        return value

    def _tail(self, z: Floats) -> Floats:
        each = special.ndtr(z) if np.isinf(self.nu).all() else special.stdtr(self.nu, z)
        return np.minimum(np.sum(self.weight * each, axis=1), 1.0)

    def _density(self, value: Floats) -> Floats:
        square, nu = ((value[:, None] - self.centre) / self.scale) ** 2, self.nu
        if np.isinf(nu).all():
            each = np.exp(-square / 2) / np.sqrt(2 * np.pi)
        else:
            each = (1 + square / nu) ** (-(nu + 1) / 2) / (np.sqrt(nu) * special.beta(nu / 2, 0.5))
        return np.sum(self.weight * each / self.scale, axis=1)


def one_step_laws(
    series: Series, law: SeriesLaw, first: int = 0, seed: int = 0, most: int = 4096
) -> Iterator[tuple[Integers, StepLaws]]:
    """Yield cells from `first` on, in groups, with their laws given the cells before them.

    Cells that are taken as given have none. Over missing cells, these are forecasts.
    """
    order, spans = series.order, series.spans
    wanted = spans[:, STOP] > first
    simple = (series.unobserved_in_run == 0) & (spans[:, START] > 0)
    times = spans[wanted & simple, START]
    if times.size:
        lags = (series.lower - law.location)[times[:, None] - np.arange(1, order + 1)]
        centre = (law.location[times] + lags @ law.phi)[:, None]
        ones = np.ones_like(centre)
        yield times, StepLaws(centre, np.sqrt(law.sigma2) * ones, ones, law.nu * ones)
    runs = np.flatnonzero(wanted & ~simple)
    lengths = series.run_lengths[runs]
    size = 4096 if lengths.sum() <= 64 else 1024 if lengths.sum() <= 2048 else 256
    size = min(size, swarm_size(most))
    blind = Guide(
        step_table(series, law), np.zeros(0), np.zeros((spans[-1, STOP], order + 1, order))
    )
    plan = empty_plan(
        series, np.ones_like(series.run_of_cell), np.zeros_like(series.unobserved_in_run)
    )
    chunk = (np.cumsum(lengths) - lengths) * size // _CHUNK
    for chosen in (runs[chunk == index] for index in np.unique(chunk)):
        times = np.concatenate([np.arange(*span) for span in spans[chosen]])
        recorded = np.empty((times.size, 3, size))
        simulate_runs(series, law, blind, plan, chosen, size, seed, forecasts=recorded)
        times, recorded = times[times >= first], recorded[times >= first]
        centre = law.location[times, None] + recorded[:, 0]
        nu = law.nu + np.where(times < order, times, 0)[:, None]
        yield times, StepLaws(centre, recorded[:, 1], special.softmax(recorded[:, 2], axis=1), nu)


def stationary_laws(law: SeriesLaw, means: Floats) -> Iterator[tuple[Integers, StepLaws]]:
    """Yield cells in groups, with their laws given nothing.

    Given its mixing variables, a sum of t innovations is normal, so its law is a scale mixture.
    """
    variances = law.start_scale[0, :1]
    if np.isfinite(law.nu):
        pulse = filter_innovations(np.zeros(len(law.phi)), law.phi, np.eye(1, 1000)[0]) ** 2
        pulse = pulse[pulse > 1e-6]
        mixing = draw_mixing(law.nu, (4096, len(pulse)), np.random.default_rng(0))
        drawn = np.sort(variances[0] * (1 / mixing) @ pulse / pulse.sum())
        variances = drawn[8::16]
    for cells in np.array_split(np.arange(len(means)), 1 + len(means) * len(variances) // _CHUNK):
        centre, scale = np.broadcast_arrays(means[cells, None], np.sqrt(variances))
        shares = np.full(scale.shape, 1 / len(variances))
        yield cells, StepLaws(centre, scale, shares, np.full((len(cells), 1), np.inf))
