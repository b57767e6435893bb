"""The visual predictive check, after Bergstrand and Karlsson (2009) for data below a limit."""

from typing import Any

import numpy as np
import pandas as pd

from censura.data.recensoring import Instrument
from censura.engines.protocol import Engine
from censura.engines.runs import NUMBERS_AT_ONCE
from censura.errors import InputError
from censura.kernels.arrays import Floats, Integers
from censura.likelihood.driver import require_count
from censura.parts.parameters import Values

PERCENTILES = {"10th percentile": 0.1, "median": 0.5, "90th percentile": 0.9}
SHARES = ("share below a limit", "share above a limit")
_MOST_BINS, _ROWS_A_BIN = 12, 12


def _bins(x: Floats, bins: Any) -> Integers:
    """Each value's bin. By default they have about equal counts, and never part equal values."""
    if bins is not None and np.ndim(bins):
        edges = pd.to_numeric(pd.Series(list(bins)), errors="coerce").to_numpy(dtype=float)
        rising = len(edges) > 1 and (np.diff(edges) > 0).all()
        if not (rising and edges[0] <= x.min() and x.max() <= edges[-1]):
            raise InputError(
                f"bins={bins!r} must be a count, or rising edges from {x.min():g} to {x.max():g}."
            )
        return np.searchsorted(edges[1:-1], x)
    count = int(np.clip(len(x) // _ROWS_A_BIN, 3, _MOST_BINS)) if bins is None else bins
    require_count("bins", count)
    distinct, place, sizes = np.unique(x, return_inverse=True, return_counts=True)
    if len(distinct) <= count:
        return place
    found = np.unique(
        ((np.cumsum(sizes) - sizes / 2) * count // len(x))[place], return_inverse=True
    )[1]
    if bins is None:
        # One visit, made on days 55 to 58, should not be two bins.
        middles = pd.Series(x - x.min()).groupby(found).median().to_numpy()
        found = np.cumsum(np.append(0, middles[:-1] < 0.92 * middles[1:]))[found]
    return found


def predictive_check(
    engine: Engine,
    values: Values,
    x: pd.Series,
    by: pd.Series | None,
    bins: Any,
    simulations: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """For each bin of `x`, statistics of the first response beside those of simulated tables."""
    require_count("simulations", simulations)
    if simulations * len(x) > (most := 50 * NUMBERS_AT_ONCE):
        raise InputError(f"{len(x):,} rows allow at most simulations={most // len(x)}.")
    cells, instrument = engine.response[:, 0], Instrument.of(engine.response)
    low, high, filled = instrument.low_limit[:, 0], instrument.high_limit[:, 0], cells.filled()
    below, above = cells.is_censored & (cells.upper <= low), cells.is_right
    simulated = np.array([engine.simulate(values, rng)[:, 0] for _ in range(simulations)])
    rows = pd.DataFrame({"x": x.to_numpy(), "by": 0 if by is None else by.to_numpy()})
    records = []
    for group, part in rows[~cells.is_missing].groupby("by", dropna=False, observed=True):
        for _, members in part.groupby(_bins(part["x"].to_numpy(), bins)):
            own = members.index.to_numpy()
            floor = filled[own][below[own]].max(initial=-np.inf)
            ceiling = filled[own][above[own]].min(initial=np.inf)
            found = {}
            for name, level in PERCENTILES.items():
                # It is known if the values on both sides of it lie within every limit.
                under, over = (
                    np.quantile(filled[own], level, method=m) for m in ("lower", "higher")
                )
                seen = (
                    np.quantile(filled[own], level) if floor < under <= over < ceiling else np.nan
                )
                found[name] = seen, np.quantile(simulated[:, own], level, axis=1)
            if below.any():
                found[SHARES[0]] = below[own].mean(), (simulated[:, own] < low[own]).mean(axis=1)
            if above.any():
                found[SHARES[1]] = above[own].mean(), (simulated[:, own] > high[own]).mean(axis=1)
            for name, (seen, draws) in found.items():
                usual = np.quantile(draws, [0.5, 0.025, 0.975])
                records.append((group, name, members["x"].median(), len(own), seen, *usual))
    columns = ["group", "statistic", "x", "rows", "observed", "simulated", "lower", "upper"]
    table = pd.DataFrame(records, columns=columns)
    return table.drop(columns="group") if by is None else table
