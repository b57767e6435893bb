"""The law of each cell of a series, given only the cells before it, or given nothing."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from censura.engines.marginals import draw_mixing
from censura.engines.predictive import RowMixtures
from censura.engines.series.law import Guide, Series, SeriesLaw, step_table
from censura.engines.series.layout import empty_plan, simulate_runs, swarm_size
from censura.kernels.arrays import Floats, Integers
from censura.kernels.series.filter import START, STOP
from censura.parts.serial import filter_innovations

_CHUNK = 1 << 20  # mixture components held at once


def one_step_laws(
    series: Series, law: SeriesLaw, first: int = 0, seed: int = 0, most: int = 4096
) -> Iterator[tuple[Integers, RowMixtures]]:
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
        yield times, RowMixtures(centre, np.sqrt(law.sigma2) * ones, ones, law.nu * ones)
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
        yield (
            times,
            RowMixtures(centre, recorded[:, 1], special.softmax(recorded[:, 2], axis=1), nu),
        )


def stationary_laws(
    law: SeriesLaw, means: Floats, stretch: Floats
) -> Iterator[tuple[Integers, RowMixtures]]:
    """Yield cells in groups, with their laws given nothing. Arrays are (cells, 1).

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
        centre, scale = np.broadcast_arrays(means[cells], stretch[cells] * np.sqrt(variances))
        shares = np.full(scale.shape, 1 / len(variances))
        yield cells, RowMixtures(centre, scale, shares, np.full((len(cells), 1), np.inf))
