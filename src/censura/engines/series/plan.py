"""Choose how each run of a series is integrated, and estimate the error of that choice.

A run goes on a grid, refined until two levels agree, while a step stays affordable: its cost is
the product of the node counts of p + 1 successive cells. Other runs get paths.
"""

import numpy as np

from censura.engines.series.grid import choose_rules
from censura.engines.series.law import (
    Guide,
    Series,
    SeriesLaw,
    SeriesPlan,
    evaluate_series,
    find_guide,
)
from censura.engines.series.layout import (
    empty_plan,
    fill_grids,
    grid_costs,
    node_counts,
    padded,
    simulate_runs,
    swarm_size,
)
from censura.kernels.arrays import Floats, Integers
from censura.kernels.series.filter import PATHS

_LEVELS = 5
_TERMS_PER_PATH = 16  # a grid is far more accurate than paths, so it may cost more
_FIRST_ORDER_TERMS = 512**2
_MOST_PATH_VALUES = 1 << 23
_FEWEST_PATHS = 256


def plan_series(
    series: Series, law: SeriesLaw, tolerance: float = 1e-4, paths: int = 4096, seed: int = 0
) -> SeriesPlan:
    """Freeze a plan at `law`.

    A grid aims at an error of `tolerance` for each unobserved cell. A run too costly for one
    gets about `paths` paths, or fewer if together they would take more than 64 MB.
    """
    guide = find_guide(series, law)
    levels, sampled = _choose_levels(series, law, guide, tolerance, paths)
    size = _affordable(series.unobserved_in_run[sampled].sum(), paths)
    return _build(series, law, guide, levels, sampled * size, seed)


def series_error(series: Series, plan: SeriesPlan, law: SeriesLaw, replicates: int = 4) -> float:
    """Estimate the error of a plan's total log-likelihood at `law`, which need not be its own.

    Grids are set against finer ones made at `law`, and paths against new ones made there.
    """
    if not series.unobserved.any():
        return 0.0
    guide, paths = find_guide(series, law), plan.runs[:, PATHS]
    value, sampled = evaluate_series(plan, law).logliks, paths > 0
    grids = ~sampled & (series.unobserved_in_run > 0)
    levels = np.zeros(len(paths), dtype=np.int64)
    for _ in range(_LEVELS + 1):
        counts = node_counts(series, choose_rules(series, law, guide, levels))
        levels += grid_costs(series, counts) <= grid_costs(series, plan.cells[:, 1])
    cost = grid_costs(series, node_counts(series, choose_rules(series, law, guide, levels)))
    # Far from the plan's own law a finer grid may be out of reach, and paths must judge.
    lost = grids & (cost > 64 * np.maximum(grid_costs(series, plan.cells[:, 1]), 4096))
    grids, sampled = grids & ~lost, sampled | lost
    bias = np.sum(_grid_logliks(series, law, guide, levels, grids) - value[grids])
    if not sampled.any():
        return float(abs(bias))
    size = paths.max() or _affordable(series.unobserved_in_run[sampled].sum(), 4096)
    repeats = np.empty((replicates, sampled.sum()))
    for index in range(replicates):
        fresh = _build(series, law, guide, levels, sampled * size, -1 - index, sampled)
        repeats[index] = evaluate_series(fresh, law).logliks
    variance = repeats.var(axis=0, ddof=1).sum()
    drift = np.sum(repeats.mean(axis=0) - value[sampled]) ** 2 - variance / replicates
    return float(np.sqrt(bias**2 + max(variance, drift)))


def draw_series(series: Series, law: SeriesLaw, draws: int, seed: int) -> SeriesPlan:
    """A plan whose first `draws` paths are draws given the data, and count equally at `law`."""
    sampled = series.unobserved_in_run > 0
    plan = empty_plan(series, np.ones_like(series.run_of_cell), sampled * padded(draws))
    if sampled.any():
        size = swarm_size(max(4 * draws, 64) if draws < 1024 else max(draws, 4096))
        guide = find_guide(series, law)
        simulate_runs(series, law, guide, plan, np.flatnonzero(sampled), size, seed, draws)
    return plan


def drawn_values(series: Series, plan: SeriesPlan, draws: int) -> Floats:
    """The completed series (draws, n) that `draw_series` drew."""
    values = plan.nodes[plan.cells[:, 0] + np.arange(draws)[:, None] * series.unobserved]
    return np.clip(values, series.lower, series.upper)


def _affordable(cells: int, paths: int) -> int:
    most = swarm_size(_MOST_PATH_VALUES // max(int(cells), 1) + 1) // 2
    return min(swarm_size(paths), max(most, _FEWEST_PATHS))


def _choose_levels(
    series: Series, law: SeriesLaw, guide: Guide, tolerance: float, paths: int
) -> tuple[Integers, np.ndarray]:
    """The level of each run's grid, and which runs need paths instead."""
    budget = _FIRST_ORDER_TERMS if series.order == 1 else _TERMS_PER_PATH * paths
    levels = np.zeros(len(series.spans), dtype=np.int64)
    unsettled, sampled = series.unobserved_in_run > 0, np.zeros(len(levels), dtype=bool)
    coarse = np.zeros(len(levels))
    for level in range(_LEVELS + 1):
        if not unsettled.any():
            break
        trial = np.full(len(levels), level)
        costs = grid_costs(series, node_counts(series, choose_rules(series, law, guide, trial)))
        if level > 0:
            # Every unsettled run was affordable a level below, so it can be checked once.
            finer = _grid_logliks(series, law, guide, trial, unsettled)
            agreed = (
                np.abs(finer - coarse[unsettled]) <= tolerance * series.unobserved_in_run[unsettled]
            )
            coarse[unsettled] = finer
            unsettled[unsettled] = ~agreed
        sampled |= unsettled & (costs > budget)
        unsettled &= ~sampled
        if level == 0:
            coarse[unsettled] = _grid_logliks(series, law, guide, trial, unsettled)
        levels[unsettled] = level
    return levels, sampled


def _grid_logliks(
    series: Series, law: SeriesLaw, guide: Guide, levels: Integers, chosen: np.ndarray
) -> Floats:
    if not chosen.any():
        return np.zeros(0)
    plan = _build(series, law, guide, levels, np.zeros_like(levels), 0, chosen)
    return evaluate_series(plan, law).logliks


def _build(
    series: Series,
    law: SeriesLaw,
    guide: Guide,
    levels: Integers,
    paths: Integers,
    seed: int,
    chosen: np.ndarray | None = None,
) -> SeriesPlan:
    """A plan with the given levels and paths; with `chosen`, one for those runs alone."""
    rules = choose_rules(series, law, guide, levels)
    if chosen is not None:
        rules.size[~chosen[series.run_of_cell[series.unobserved]]] = 1
    plan = empty_plan(series, node_counts(series, rules), paths)
    fill_grids(series, rules, plan)
    if paths.any():
        simulate_runs(series, law, guide, plan, np.flatnonzero(paths), int(paths.max()), seed)
    return plan if chosen is None else plan._replace(runs=plan.runs[chosen])
