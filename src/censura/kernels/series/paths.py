"""Simulate the unobserved cells of an autoregression, run by run, as weighted paths.

Paths follow a shifted lattice rule, steered by the guide's view of the later cells. When their
weights grow uneven they are resampled, so the variance grows only with a run's length.
Without a guide this is a particle filter, and gives each cell's law given only the cells before it.
"""

import math
from typing import NamedTuple

from censura.kernels.arrays import Floats, Integers
from censura.kernels.boxes.lattice import periodize, uniform
from censura.kernels.compilation import helper, kernel
from censura.kernels.lanes import (
    WIDTH,
    at_least,
    counting_from,
    largest,
    load,
    splat,
    sqrt,
    store,
    total,
)
from censura.kernels.series.filter import PATHS, START, STOP, WEIGHTS
from censura.kernels.series.proposal import draw_innovation
from censura.kernels.series.steps import NO_WEIGHT, log_shape, log_total
from censura.kernels.special.gamma import log_density_constant
from censura.kernels.special.gaussian import exp, log

_LEAST_EFFECTIVE_SHARE = 0.4
_LOG_WEIGHT, _LOG_DENSITY, _DISTANCE, LAGS = range(4)


class Process(NamedTuple):
    """The errors' bounds and law; `steps` and `ahead` are as in `series_guide`."""

    lower: Floats
    upper: Floats
    steps: Floats
    nu: float
    ahead: Floats


class Swarm(NamedTuple):
    """Work arrays with a column for each path."""

    state: Floats  # (LAGS + p, N): the rows named above, then error t in row LAGS + t % p
    history: Floats  # (unobserved cells, N): each one's draws, before any later resampling
    parents: Integers  # (unobserved cells + 1, N): who each path came from; -1 without resampling
    spare: Floats  # (2, N)


@kernel
def series_paths(
    process: Process,
    swarm: Swarm,
    rule: Floats,
    seed: int,
    draws: int,
    cells: Integers,
    runs: Integers,
    nodes: Floats,
    forecasts: Floats,
) -> None:
    """Write the paths of `runs` into `nodes`, as errors, with the log weights that a plan needs.

    With `draws` > 0 that many are picked by weight, and count equally. Unless it is empty,
    `forecasts` (steps of the runs, 3, N) gets each path's centre, scale and log weight before each
    step, and the paths are not kept.
    """
    order, count = process.steps.shape[0] - 1, swarm.state.shape[1]
    state, recorded, size = swarm.state, 0, int(rule[0])
    for index in range(runs.shape[0]):
        run, drawn = runs[index], 0
        for path in range(count):
            state[_LOG_WEIGHT, path] = -math.log(rule[0]) if path < size else NO_WEIGHT
            state[_LOG_DENSITY, path], state[_DISTANCE, path] = 0.0, 0.0
            for time in range(run[START] - order, run[START]):
                state[LAGS + time % order, path] = process.lower[time] if time >= 0 else 0.0
        for time in range(run[START], run[STOP]):
            unobserved = process.lower[time] < process.upper[time]
            if unobserved:
                swarm.parents[drawn, 0] = -1
                if drawn > 0 and _uneven(process, swarm, time - 1):
                    _resample(swarm, swarm.parents[drawn], uniform(seed, 3 * time))
            spacing, shift = rule[1 + drawn % (rule.size - 1)], uniform(seed, 3 * time + 1)
            _step(process, swarm, time, drawn, spacing, shift, forecasts[recorded:])
            drawn += unobserved
            recorded += forecasts.size > 0
        if forecasts.size == 0:
            _keep(process, swarm, drawn, draws, seed, cells, run, nodes)


@helper
def _step(
    process: Process,
    swarm: Swarm,
    time: int,
    drawn: int,
    spacing: float,
    shift: float,
    forecasts: Floats,
) -> None:
    order, state = process.steps.shape[0] - 1, swarm.state
    step, ahead = process.steps[min(time, order)], process.ahead[time]
    lower, upper = process.lower[time], process.upper[time]
    # The first p errors share one mixing weight, so each learns from those before it.
    shared = time < order and not math.isinf(process.nu)
    nu = process.nu + time if shared else process.nu
    constant = log_density_constant(nu, 1.0)[0]
    for row in range(state.shape[1] // WIDTH):
        centre, pull, scale = splat(0.0), splat(ahead[order, 0]), splat(math.sqrt(step[0]))
        for lag in range(1, order + 1):
            error = load(state[LAGS + (time - lag) % order], row)
            centre += step[lag] * error
            if lag < order:
                pull -= ahead[0, lag] * error
        if shared:
            scale *= sqrt((process.nu + load(state[_DISTANCE], row)) / nu)
        if forecasts.size > 0:
            store(forecasts[0, 0], row, centre)
            store(forecasts[0, 1], row, scale)
            store(forecasts[0, 2], row, load(state[_LOG_WEIGHT], row))
        innovation, proposed, log_scale = (lower - centre) / scale, splat(0.0), log(scale)
        if lower < upper:
            level = periodize(counting_from(float(row * WIDTH)) * spacing + shift, row * 0)[0]
            pull, stiffness = (pull - ahead[0, 0] * centre) * scale, ahead[0, 0] * scale * scale
            high = (upper - centre) / scale
            innovation, proposed = draw_innovation(innovation, high, pull, stiffness, nu, level)
            proposed -= log_scale
            store(swarm.history[drawn], row, centre + scale * innovation)
        density = constant + log_shape(innovation * innovation, nu, 1.0) - log_scale
        store(state[_LOG_WEIGHT], row, load(state[_LOG_WEIGHT], row) + density - proposed)
        store(state[_LOG_DENSITY], row, load(state[_LOG_DENSITY], row) + density)
        store(state[LAGS + time % order], row, centre + scale * innovation)
        if shared:
            distance = innovation * innovation * scale * scale / step[0]
            store(state[_DISTANCE], row, load(state[_DISTANCE], row) + distance)


@helper
def _uneven(process: Process, swarm: Swarm, time: int) -> bool:
    """Set spare[0] to each path's log share of the future, and say whether few hold most of it."""
    order, state, promise = process.steps.shape[0] - 1, swarm.state, swarm.spare[0]
    ahead, rows, peak = process.ahead[time], state.shape[1] // WIDTH, splat(NO_WEIGHT)
    for row in range(rows):
        value = splat(0.0)
        for i in range(order):
            slope = splat(ahead[order, i])
            for j in range(order):
                slope -= 0.5 * ahead[i, j] * load(state[LAGS + (time - j) % order], row)
            value += slope * load(state[LAGS + (time - i) % order], row)
        store(promise, row, value)
        peak = at_least(peak, value)
    # Under very heavy tails one huge jump may explain a whole run, which the guide cannot see.
    top, trust = largest(peak), max(1.0 - 3.0 / process.nu, 0.0)
    for row in range(rows):
        outlook = trust * log_shape(2.0 * (top - load(promise, row)), process.nu, 1.0)
        store(promise, row, load(state[_LOG_WEIGHT], row) + outlook)
    whole, squares = log_total(promise, state.shape[1]), splat(0.0)
    for row in range(rows):
        store(promise, row, load(promise, row) - whole)
        squares += exp(2.0 * load(promise, row))
    return total(squares) * state.shape[1] * _LEAST_EFFECTIVE_SHARE > 1.0


@helper
def _pick(log_shares: Floats, picks: Integers, start: float) -> None:
    """Systematic sampling: path i is picked picks.size * share_i times, on average."""
    path, chosen, reached = -1, 0, 0.0
    for pick in range(picks.size):
        while reached < (pick + start) / picks.size and path < log_shares.size - 1:
            path += 1
            if log_shares[path] > -700.0:
                chosen, reached = path, reached + math.exp(log_shares[path])
        picks[pick] = chosen


@helper
def _resample(swarm: Swarm, parents: Integers, start: float) -> None:
    shares, copy = swarm.spare[0], swarm.spare[1]
    _pick(shares, parents, start)
    for row in range(swarm.state.shape[0]):
        for path in range(parents.size):
            copy[path] = swarm.state[row, parents[path]]
        for path in range(parents.size):
            swarm.state[row, path] = copy[path]
    for path in range(parents.size):
        swarm.state[_LOG_WEIGHT, path] -= shares[parents[path]] + math.log(float(parents.size))


@helper
def _keep(
    process: Process,
    swarm: Swarm,
    drawn: int,
    draws: int,
    seed: int,
    cells: Integers,
    run: Integers,
    nodes: Floats,
) -> None:
    """Trace the final paths back through their parents, into `nodes`."""
    weights, count = swarm.state[_LOG_WEIGHT], swarm.state.shape[1]
    picks, whole = swarm.parents[drawn, : run[PATHS]], log_total(weights, count)
    for path in range(picks.size):
        picks[path] = path
    if draws > 0:
        for path in range(count):
            weights[path] -= whole
        _pick(weights, picks[:draws], uniform(seed, 3 * run[START] + 2))
        for path in range(1, draws):
            other = int(uniform(seed + run[STOP] * 7919, -path - 1) * (path + 1))
            picks[path], picks[other] = picks[other], picks[path]
    for path in range(picks.size):
        weight = weights[path] if draws == 0 else whole - math.log(float(draws))
        weight -= swarm.state[_LOG_DENSITY, picks[path]]
        nodes[run[WEIGHTS] + path] = NO_WEIGHT if 0 < draws <= path else weight
    for time in range(run[STOP] - 1, run[START] - 1, -1):
        if process.lower[time] < process.upper[time]:
            drawn -= 1
            values, parents = nodes[cells[time, 0] :], swarm.parents[drawn]
            for path in range(picks.size):
                values[path] = swarm.history[drawn, picks[path]]
                if parents[0] >= 0:
                    picks[path] = parents[picks[path]]
