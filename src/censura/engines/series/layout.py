"""Lay out a plan's arrays, and fill them with grids or with simulated paths."""

from functools import reduce

import numpy as np

from censura.engines.series.grid import Rules, write_rules
from censura.engines.series.law import Guide, Series, SeriesLaw, SeriesPlan
from censura.kernels.arrays import Floats, Integers
from censura.kernels.boxes.lattice import SIZES, rule_table
from censura.kernels.lanes import WIDTH
from censura.kernels.series.filter import PATHS, START, STOP, STORED, WEIGHTS, WIDEST
from censura.kernels.series.paths import LAGS, Process, Swarm, series_paths
from censura.kernels.series.steps import NO_WEIGHT

_LATTICE_DIMS = 97


def padded(count: np.ndarray | int) -> np.ndarray:
    """Round up to whole rows of lanes."""
    return -(-np.asarray(count) // WIDTH) * WIDTH


def node_counts(series: Series, rules: Rules) -> Integers:
    counts = np.ones(series.lower.size, dtype=np.int64)
    counts[series.unobserved] = rules.size
    return counts


def window_products(counts: Integers, length: int) -> Floats:
    """The number of grid points over each cell and the `length - 1` before it."""
    products = counts.astype(float)
    for lag in range(1, min(length, counts.size)):
        products[lag:] = np.minimum(products[lag:] * counts[:-lag], 1e15)
    return products


def grid_costs(series: Series, counts: Integers) -> Floats:
    """The most terms that one step of each run would sum."""
    return np.maximum.reduceat(window_products(counts, series.order + 1), series.spans[:, START])


def empty_plan(series: Series, counts: Integers, paths: Integers) -> SeriesPlan:
    """A plan that holds only the observed cells. A run has `paths` paths, or if 0 a grid."""
    starts, order = series.spans[:, START], series.order
    cell_paths = paths[series.run_of_cell] * series.unobserved
    states = padded(window_products(np.where(cell_paths > 0, 1, counts), order)).astype(np.int64)
    widest = np.maximum.reduceat(
        np.maximum(states, np.where(cell_paths, 0, WIDTH * counts)), starts
    )
    sizes = np.where(cell_paths > 0, cell_paths, np.where(series.unobserved, 2 * counts, 1))
    first_states = np.where(paths > 0, paths, np.where(starts == 0, states[order - 1], 0))
    # The first row of nodes is the one state that every other run starts from.
    ends = WIDTH + np.cumsum(np.concatenate([sizes, first_states]))
    offsets = ends[: sizes.size] - sizes
    runs = np.zeros((starts.size, STORED + 1), dtype=np.int64)
    runs[:, [START, STOP]], runs[:, PATHS] = series.spans, paths
    runs[:, WEIGHTS] = np.where(first_states > 0, ends[sizes.size :] - first_states, 0)
    runs[:, WIDEST] = np.maximum(widest, paths) * ((series.unobserved_in_run > 0) | (starts == 0))
    runs[:, STORED] = np.where(paths > 0, paths, np.add.reduceat(states, starts) + WIDTH)
    nodes = np.full(ends[-1], NO_WEIGHT)
    nodes[0], nodes[offsets[~series.unobserved]] = 0.0, series.lower[~series.unobserved]
    if not series.conditional and paths[0] == 0:
        nodes[runs[0, WEIGHTS]] = 0.0
    cells = np.column_stack([offsets, np.where(cell_paths > 0, cell_paths, counts)])
    return SeriesPlan(cells, runs, nodes)


def fill_grids(series: Series, rules: Rules, plan: SeriesPlan) -> None:
    on_grid = plan.runs[series.run_of_cell[series.unobserved], PATHS] == 0
    write_rules(rules, on_grid, plan.cells[series.unobserved, 0], plan.nodes)
    if not series.conditional and plan.runs[0, PATHS] == 0:
        start = plan.cells[: series.order]
        parts = [plan.nodes[at + count : at + 2 * count] for at, count in start if count > 1]
        weights = np.ravel(reduce(np.add.outer, parts, np.zeros(1)))
        plan.nodes[plan.runs[0, WEIGHTS] :][: weights.size] = weights


def swarm_size(least: int) -> int:
    """The smallest number of paths that is at least `least` and suits a lattice rule."""
    return max(int(padded(SIZES[0])), 1 << (int(least) - 1).bit_length())


def simulate_runs(
    series: Series,
    law: SeriesLaw,
    guide: Guide,
    plan: SeriesPlan,
    chosen: Integers,
    size: int,
    seed: int,
    draws: int = 0,
    forecasts: Floats | None = None,
) -> None:
    """Run `series_paths` over the chosen runs, with a `swarm_size` of paths."""
    lower, upper = series.lower - law.location, series.upper - law.location
    process = Process(lower, upper, guide.steps, float(law.nu), guide.ahead)
    longest = series.unobserved_in_run[chosen].max()
    swarm = Swarm(
        np.empty((LAGS + series.order, size)),
        np.empty((longest, size)),
        np.empty((longest + 1, size), dtype=np.int64),
        np.empty((2, size)),
    )
    rule = rule_table(int(np.searchsorted(SIZES, size)), _LATTICE_DIMS)[-1]
    recorded = np.empty((0, 3, size)) if forecasts is None else forecasts
    series_paths(
        process, swarm, rule, seed, draws, plan.cells, plan.runs[chosen], plan.nodes, recorded
    )
    if forecasts is None:
        cells = np.flatnonzero(series.unobserved & np.isin(series.run_of_cell, chosen))
        for cell, (at, count) in zip(cells, plan.cells[cells].tolist(), strict=True):
            plan.nodes[at : at + count] += law.location[cell]
