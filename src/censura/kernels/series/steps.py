"""One step of the sequential filter: forward for the likelihood, backward for the moments.

A state is one value for each of the last p errors. `alpha` holds the log weight of every state
and `lags` (p, states) its errors, newest first. On a grid the states are the tensor product of the
last p cells' nodes, with the newest cell varying fastest; on paths, state i belongs to path i.
Arrays over states are padded to whole rows of lanes, with states of no weight.
"""

import math
from typing import NamedTuple

from censura.kernels.arrays import Floats, Integers
from censura.kernels.compilation import helper, inlined
from censura.kernels.lanes import WIDTH, Lanes, at_least, largest, load, splat, store, total
from censura.kernels.special.gaussian import exp, log

NO_WEIGHT = -1e300


class Scratch(NamedTuple):
    """Work arrays, each as long as the most states that any step has."""

    lags: Floats
    centre: Floats  # phi' lags
    terms: Floats
    weight: Floats  # posterior probability times u
    pull: Floats  # posterior probability times u times the innovation


@inlined
def rows_of(states: int) -> int:
    return (states + WIDTH - 1) // WIDTH


@inlined
def log_shape(distance: Lanes, nu: float, dimension: float) -> Lanes:
    """The log of a normal or t density at a squared distance, without its constant."""
    if math.isinf(nu):
        return -0.5 * distance
    return (-0.5 * (nu + dimension)) * log(1.0 + distance * (1.0 / nu))


@inlined
def mixing_weight(distance: Lanes, nu: float, dimension: float) -> Lanes:
    """E[u | distance] = (nu + dimension) / (nu + distance)."""
    if math.isinf(nu):
        return splat(1.0)
    return (nu + dimension) / (nu + distance)


@helper
def log_total(alpha: Floats, states: int) -> float:
    peak, mass = splat(NO_WEIGHT), splat(0.0)
    for row in range(rows_of(states)):
        peak = at_least(peak, load(alpha, row))
    top = largest(peak)
    for row in range(rows_of(states)):
        mass += exp(load(alpha, row) - top)
    return top + math.log(total(mass))


@helper
def gather_states(
    cells: Integers,
    nodes: Floats,
    location: Floats,
    phi: Floats,
    time: int,
    paths: int,
    work: Scratch,
) -> int:
    """Fill `lags` and `centre` with the states just before `time`, and count them."""
    states = paths
    if paths == 0:
        states = 1
        for lag in range(phi.size):
            states *= cells[time - 1 - lag, 1]
    rows, stride = rows_of(states), 1
    for row in range(rows):
        store(work.centre, row, 0.0)
    for lag in range(phi.size):
        cell = time - 1 - lag
        values, count, errors = nodes[cells[cell, 0] :], cells[cell, 1], work.lags[lag]
        node = 0
        for row in range(rows):
            # Counts are one or whole rows, so a row holds one node or WIDTH successive nodes.
            if count == 1 or stride > 1:
                error = splat(values[node] - location[cell])
                if count > 1 and (row + 1) * WIDTH % stride == 0:
                    node = (node + 1) % count
            else:
                error = load(values, node) - location[cell]
                node = node + 1 if (node + 1) * WIDTH < count else 0
            store(errors, row, error)
            store(work.centre, row, load(work.centre, row) + phi[lag] * error)
        if paths == 0:
            stride *= count
    return states


@helper
def spread_forward(
    alpha: Floats,
    after: Floats,
    oldest: int,
    kept: int,
    rule: Floats,
    location: float,
    precision: float,
    nu: float,
    work: Scratch,
) -> None:
    """Step onto a cell with several nodes, summing over the `oldest` values of the last lag.

    `rule` holds the cell's nodes, then their log weights; `kept` counts the other lags' values.
    """
    rows = rule.size // (2 * WIDTH)
    for rest in range(kept):
        for row in range(rows):
            error, peak, mass = load(rule, row) - location, splat(NO_WEIGHT), splat(0.0)
            for old in range(oldest):
                state = old * kept + rest
                innovation = error - work.centre[state]
                term = alpha[state] + log_shape(innovation * innovation * precision, nu, 1.0)
                store(work.terms, old, term)
                peak = at_least(peak, term)
            for old in range(oldest):
                mass += exp(load(work.terms, old) - peak)
            store(after, rest * rows + row, peak + log(mass) + load(rule, rows + row))


@helper
def spread_backward(
    alpha: Floats,
    after: Floats,
    oldest: int,
    kept: int,
    rule: Floats,
    location: float,
    precision: float,
    nu: float,
    work: Scratch,
    posterior: Floats,
    earlier: Floats,
) -> tuple[float, float]:
    """Carry the `posterior` of the states after `spread_forward` to the `earlier` ones.

    Returns E[u r^2] and E[log_shape], and leaves each state's share of E[u] and E[u r] in `work`.
    """
    rows = rule.size // (2 * WIDTH)
    squares, shapes = splat(0.0), splat(0.0)
    store(earlier, 0, 0.0)
    store(work.weight, 0, 0.0)
    store(work.pull, 0, 0.0)
    for rest in range(kept):
        for old in range(oldest):
            state = old * kept + rest
            mass, weight, pull = splat(0.0), splat(0.0), splat(0.0)
            for row in range(rows):
                innovation = load(rule, row) - (location + work.centre[state])
                distance = innovation * innovation * precision
                shape = log_shape(distance, nu, 1.0)
                share = (
                    alpha[state] + shape + load(rule, rows + row) - load(after, rest * rows + row)
                )
                chance = exp(share) * load(posterior, rest * rows + row)
                weighted = chance * mixing_weight(distance, nu, 1.0)
                mass += chance
                weight += weighted
                pull += weighted * innovation
                squares += weighted * innovation * innovation
                shapes += chance * shape
            earlier[state], work.weight[state] = total(mass), total(weight)
            work.pull[state] = total(pull)
    return total(squares), total(shapes)


@helper
def set_innovations(values: Floats, location: float, states: int, work: Scratch) -> None:
    """Replace `centre` by the innovation, for a cell with one value in all or one per state."""
    for row in range(rows_of(states)):
        value = splat(values[0]) if values.size == 1 else load(values, row)
        store(work.centre, row, value - location - load(work.centre, row))


@helper
def set_start_distances(inverse: Floats, states: int, work: Scratch) -> None:
    """Set `terms` to e' inverse e, where e is the first p errors in time order."""
    last = inverse.shape[0] - 1
    for row in range(rows_of(states)):
        distance = splat(0.0)
        for i in range(last + 1):
            for j in range(last + 1):
                pair = load(work.lags[i], row) * load(work.lags[j], row)
                distance += inverse[last - i, last - j] * pair
        store(work.terms, row, distance)


@helper
def set_step_distances(precision: float, states: int, work: Scratch) -> None:
    for row in range(rows_of(states)):
        innovation = load(work.centre, row)
        store(work.terms, row, innovation * innovation * precision)


@helper
def score_states(
    alpha: Floats, scored: Floats, states: int, nu: float, dimension: float, work: Scratch
) -> None:
    """Add to each state's log weight the log density at its distance in `terms`."""
    for row in range(rows_of(states)):
        store(scored, row, load(alpha, row) + log_shape(load(work.terms, row), nu, dimension))


@helper
def weigh_states(
    posterior: Floats, states: int, nu: float, dimension: float, work: Scratch
) -> tuple[float, float]:
    """The outputs of `spread_backward`, for states that were scored by `score_states`."""
    squares, shapes = splat(0.0), splat(0.0)
    for row in range(rows_of(states)):
        distance, chance = load(work.terms, row), load(posterior, row)
        weighted = chance * mixing_weight(distance, nu, dimension)
        innovation = load(work.centre, row)
        store(work.weight, row, weighted)
        store(work.pull, row, weighted * innovation)
        squares += weighted * innovation * innovation
        shapes += chance * log_shape(distance, nu, dimension)
    return total(squares), total(shapes)


@helper
def merge_forward(scored: Floats, after: Floats, oldest: int, kept: int) -> None:
    """Sum scored states over the `oldest` values of the last lag."""
    if kept == 1:
        top = log_total(scored, oldest)
        store(after, 0, NO_WEIGHT)
        after[0] = top
        return
    rows = kept // WIDTH
    for row in range(rows):
        peak, mass = splat(NO_WEIGHT), splat(0.0)
        for old in range(oldest):
            peak = at_least(peak, load(scored, old * rows + row))
        for old in range(oldest):
            mass += exp(load(scored, old * rows + row) - peak)
        store(after, row, peak + log(mass))


@helper
def merge_backward(
    scored: Floats, after: Floats, states: int, kept: int, posterior: Floats
) -> None:
    """Replace the states that `merge_forward` summed by their posterior probabilities."""
    for row in range(rows_of(states)):
        if kept == 1:
            merged, chance = splat(after[0]), splat(posterior[0])
        else:
            target = row % (kept // WIDTH)
            merged, chance = load(after, target), load(posterior, target)
        store(scored, row, exp(load(scored, row) - merged) * chance)


@helper
def add_moments(states: int, squares: float, work: Scratch, sums: Floats, products: Floats) -> None:
    """Set `sums` to E[u (1, v)] and add E[u v v'] to `products`' upper half; v = (r, lags)."""
    weight, pull = splat(0.0), splat(0.0)
    for row in range(rows_of(states)):
        weight += load(work.weight, row)
        pull += load(work.pull, row)
    sums[0], sums[1] = total(weight), total(pull)
    products[0, 0] += squares
    for i in range(work.lags.shape[0]):
        weight, pull = splat(0.0), splat(0.0)
        for row in range(rows_of(states)):
            weight += load(work.weight, row) * load(work.lags[i], row)
            pull += load(work.pull, row) * load(work.lags[i], row)
        sums[i + 2] = total(weight)
        products[0, i + 1] += total(pull)
        for j in range(i, work.lags.shape[0]):
            weight = splat(0.0)
            for row in range(rows_of(states)):
                weight += load(work.weight, row) * load(work.lags[i], row) * load(work.lags[j], row)
            products[i + 1, j + 1] += total(weight)


@helper
def set_error_moments(posterior: Floats, errors: Floats, states: int, moments: Floats) -> None:
    """Set `moments` to the mean and variance of one lag."""
    mean, variance = splat(0.0), splat(0.0)
    for row in range(rows_of(states)):
        mean += load(posterior, row) * load(errors, row)
    moments[0] = total(mean)
    for row in range(rows_of(states)):
        deviation = load(errors, row) - moments[0]
        variance += load(posterior, row) * deviation * deviation
    moments[1] = total(variance)
