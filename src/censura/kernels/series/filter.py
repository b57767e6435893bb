"""The log-likelihood of a censored autoregression, with its gradient and its E-step.

The errors e = y - location follow e_t = sum_j phi_j e_(t-j) + r_t, with independent normal or t
innovations r of squared scale sigma2. p observed cells in a row cut the series into independent
runs. A plan replaces the integral over a run's unobserved cells by a weighted sum over fixed
values of y: a tensor grid, summed by a forward filter, or a sample of whole paths. Since the values
do not move with the parameters, that sum's gradient is exactly the expected complete-data score.

A plan is three arrays, built by `censura.engines.series.plan`:

- `nodes`: every value and log weight.
- `cells` (n, 2): where a cell's values start in `nodes`, and their number: 1 if it is observed,
  else a multiple of WIDTH. On a grid their log weights follow them.
- `runs` (runs, 6), with the columns named below.
"""

import math

import numpy as np

from censura.kernels.arrays import Floats, Integers, any_int
from censura.kernels.boxes.standard_box import zeros
from censura.kernels.compilation import helper, kernel
from censura.kernels.lanes import WIDTH, load, store
from censura.kernels.series.steps import (
    Scratch,
    add_moments,
    gather_states,
    log_total,
    merge_backward,
    merge_forward,
    rows_of,
    score_states,
    set_error_moments,
    set_innovations,
    set_start_distances,
    set_step_distances,
    spread_backward,
    spread_forward,
    weigh_states,
)
from censura.kernels.special.gamma import log_density_constant
from censura.kernels.special.gaussian import exp

START, STOP = 0, 1  # the run holds the densities of the cells START to STOP - 1
PATHS = 2  # the number of paths; 0 on a grid
WEIGHTS = 3  # where the log weights of its first states start in `nodes`
WIDEST = 4  # the length of work array that it needs; 0 for a lone step with no unobserved cell
STORED = 5  # the padded states that the forward pass stores


@kernel
def series_loglik(
    cells: Integers,
    runs: Integers,
    nodes: Floats,
    location: Floats,
    phi: Floats,
    sigma2: float,
    nu: float,
    start_scale: Floats,
) -> tuple[Floats, tuple[Floats, Floats, float, float, Floats], tuple[Floats, ...]]:
    """Evaluate a plan. All arrays are C-contiguous, and `nu` is inf for normal innovations.

    `start_scale` (p, p) is the scale matrix of the first p errors. A plan for a conditional
    start has no run at cell 0, and leaves it unused. With v_t = (r_t, e_(t-1), ..., e_(t-p)) and
    u_t the mixing weight, the results are:

    1. the log-likelihood of each run;
    2. the gradient of their sum in `location`, `phi`, `sigma2`, `nu` and `start_scale`;
    3. the moments given all the data: E[u_t (1, v_t)] (n, p + 2), whose row p - 1 is the start's,
       with v = (0, e_(p-1), ..., e_0); the sum of E[u_t v_t v_t'] over t >= p; the same product
       for the start; and the mean and variance of each error (n, 2).
    """
    size, order = location.size, phi.size
    widest, stored = WIDTH, WIDTH
    for run in range(runs.shape[0]):
        widest, stored = max(widest, runs[run, WIDEST]), max(stored, runs[run, STORED])
    spare, alphas = np.empty((order + 6, widest)), np.empty((1, stored))[0]
    work = Scratch(spare[6:], spare[0], spare[1], spare[2], spare[5])
    one, two = any_int(1), any_int(2)
    logliks, d_location = zeros(one, runs.shape[0])[0], zeros(one, size)[0]
    d_phi, d_start, inverse = zeros(one, order)[0], zeros(order, order), zeros(order, order)
    sums, errors = zeros(size, order + 2), zeros(size, two)
    products, start_products = zeros(order + 1, order + 1), zeros(order + 1, order + 1)
    start_constant, start_slope = log_density_constant(nu, float(order))
    start_constant -= 0.5 * _invert(start_scale, inverse)
    step_constant, step_slope = log_density_constant(nu, 1.0)
    step_constant -= 0.5 * math.log(sigma2)
    for time in range(size):
        errors[time, 0] = nodes[cells[time, 0]] - location[time]

    shapes, start_shape = 0.0, 0.0
    law = (phi, 1.0 / sigma2, nu, inverse)
    for index in range(runs.shape[0]):
        run = runs[index]
        if run[WIDEST] == 0:
            value = _observed_step(errors, run[START], law, sums, products)
            shapes += value
        else:
            value, end = _forward(cells, run, nodes, location, law, work, alphas, spare[3])
            found = (sums, products, start_products, errors)
            shape, first = _backward(
                cells, run, nodes, location, law, work, alphas, end, value, spare[3:5], found
            )
            shapes, start_shape = shapes + shape, start_shape + first
        value += (run[STOP] - max(run[START], order)) * step_constant
        logliks[index] = value + start_constant if run[START] == 0 else value

    for i in range(order + 1):
        for j in range(i):
            products[i, j], start_products[i, j] = products[j, i], start_products[j, i]
    for time in range(order, size):
        d_location[time] += sums[time, 1] / sigma2
        for lag in range(order):
            d_location[time - 1 - lag] -= phi[lag] * sums[time, 1] / sigma2
    for lag in range(order):
        d_phi[lag] = products[0, lag + 1] / sigma2
    distance = products[0, 0] / sigma2
    d_sigma2 = 0.5 * (distance - (size - order)) / sigma2
    d_nu = (size - order) * step_slope + shapes / (nu + 1) + 0.5 * distance / nu
    if runs[0, START] == 0:
        distance = _start_score(inverse, sums[order - 1], start_products, d_location, d_start)
        d_nu += start_slope + start_shape / (nu + order) + 0.5 * distance / nu
    moments = (sums, products, start_products, errors)
    return logliks, (d_location, d_phi, d_sigma2, d_nu, d_start), moments


@helper
def _invert(matrix: Floats, inverse: Floats) -> float:
    """Invert by Gauss-Jordan sweeps; return the log-determinant, NaN unless positive definite."""
    size, log_determinant = matrix.shape[0], 0.0
    for i in range(size):
        for j in range(size):
            inverse[i, j] = matrix[i, j]
    for k in range(size):
        pivot, inverse[k, k] = inverse[k, k], 1.0
        log_determinant += math.log(pivot)
        for j in range(size):
            inverse[k, j] /= pivot
        for i in range(size):
            if i != k:
                factor, inverse[i, k] = inverse[i, k], 0.0
                for j in range(size):
                    inverse[i, j] -= factor * inverse[k, j]
    return log_determinant


@helper
def _start_score(
    inverse: Floats, sums: Floats, products: Floats, d_location: Floats, d_start: Floats
) -> float:
    """Add P E[u e] to `d_location`, set (P E[u e e'] P - P) / 2, and return E[u e' P e]."""
    order, distance = inverse.shape[0], 0.0
    for i in range(order):
        for j in range(order):
            d_location[i] += inverse[i, j] * sums[order + 1 - j]
            distance += inverse[i, j] * products[order - i, order - j]
            d_start[i, j] -= 0.5 * inverse[i, j]
            half = 0.0
            for k in range(order):
                half += 0.5 * inverse[i, k] * products[order - k, order - j]
            for k in range(order):
                d_start[i, k] += half * inverse[j, k]
    return distance


@helper
def _observed_step(errors: Floats, time: int, law: tuple, sums: Floats, products: Floats) -> float:
    phi, precision, nu, _ = law
    vector = sums[time, 1:]
    vector[0] = errors[time, 0]
    for lag in range(phi.size):
        vector[lag + 1] = errors[time - 1 - lag, 0]
        vector[0] -= phi[lag] * vector[lag + 1]
    distance = vector[0] * vector[0] * precision
    weight = 1.0 if nu == np.inf else (nu + 1) / (nu + distance)
    sums[time, 0] = weight
    for i in range(vector.size):
        for j in range(i, vector.size):
            products[i, j] += weight * vector[i] * vector[j]
        vector[i] *= weight
    return -0.5 * (distance if nu == np.inf else (nu + 1) * math.log1p(distance / nu))


@helper
def _forward(
    cells: Integers,
    run: Integers,
    nodes: Floats,
    location: Floats,
    law: tuple,
    work: Scratch,
    alphas: Floats,
    scored: Floats,
) -> tuple[float, int]:
    """Return a run's log-likelihood without its constants, and where its last alpha is stored."""
    phi, precision, nu, inverse = law
    first, paths, at = max(run[START], phi.size), run[PATHS], 0
    states = gather_states(cells, nodes, location, phi, first, paths, work)
    for row in range(rows_of(states)):
        store(alphas, row, load(nodes[run[WEIGHTS] :], row))
    if run[START] == 0:
        set_start_distances(inverse, states, work)
        score_states(alphas, alphas, states, nu, float(phi.size), work)
    for time in range(first, run[STOP]):
        offset, count, oldest = cells[time, 0], cells[time, 1], cells[time - phi.size, 1]
        alpha, kept = alphas[at:], states // oldest
        if paths == 0:
            at += rows_of(states) * WIDTH
        if paths == 0 and count > 1:
            rule = nodes[offset : offset + 2 * count]
            spread_forward(
                alpha, alphas[at:], oldest, kept, rule, location[time], precision, nu, work
            )
        else:
            set_innovations(nodes[offset : offset + count], location[time], states, work)
            set_step_distances(precision, states, work)
            score_states(alpha, scored if paths == 0 else alpha, states, nu, 1.0, work)
            if paths == 0:
                merge_forward(scored, alphas[at:], oldest, kept)
        states = gather_states(cells, nodes, location, phi, time + 1, paths, work)
    return log_total(alphas[at:], states), at


@helper
def _backward(
    cells: Integers,
    run: Integers,
    nodes: Floats,
    location: Floats,
    law: tuple,
    work: Scratch,
    alphas: Floats,
    at: int,
    value: float,
    posteriors: Floats,
    found: tuple,
) -> tuple[float, float]:
    """Add a run's moments to those `found`. Returns E[log_shape] of its steps and of its start."""
    phi, precision, nu, inverse = law
    sums, products, start_products, errors = found
    order, paths, shapes = phi.size, run[PATHS], 0.0
    posterior, earlier = posteriors[0], posteriors[1]
    states = gather_states(cells, nodes, location, phi, run[STOP], paths, work)
    for row in range(rows_of(states)):
        store(posterior, row, exp(load(alphas[at:], row) - value))
    for lag in range(order):
        if cells[run[STOP] - 1 - lag, 1] > 1:
            set_error_moments(posterior, work.lags[lag], states, errors[run[STOP] - 1 - lag])
    for time in range(run[STOP] - 1, max(run[START], order) - 1, -1):
        offset, count, oldest = cells[time, 0], cells[time, 1], cells[time - order, 1]
        states = gather_states(cells, nodes, location, phi, time, paths, work)
        after, kept = alphas[at:], states // oldest
        if paths == 0:
            at -= rows_of(states) * WIDTH
        if paths == 0 and count > 1:
            rule, centre = nodes[offset : offset + 2 * count], location[time]
            squares, shape = spread_backward(
                alphas[at:],
                after,
                oldest,
                kept,
                rule,
                centre,
                precision,
                nu,
                work,
                posterior,
                earlier,
            )
            posterior, earlier = earlier, posterior
        else:
            set_innovations(nodes[offset : offset + count], location[time], states, work)
            set_step_distances(precision, states, work)
            if paths == 0:
                score_states(alphas[at:], earlier, states, nu, 1.0, work)
                merge_backward(earlier, after, states, kept, posterior)
                posterior, earlier = earlier, posterior
            squares, shape = weigh_states(posterior, states, nu, 1.0, work)
        shapes += shape
        add_moments(states, squares, work, sums[time], products)
        if oldest > 1:
            set_error_moments(posterior, work.lags[order - 1], states, errors[time - order])
    if run[START] > 0:
        return shapes, 0.0
    set_start_distances(inverse, states, work)
    for row in range(rows_of(states)):
        store(work.centre, row, 0.0)
    shape = weigh_states(posterior, states, nu, float(order), work)[1]
    add_moments(states, 0.0, work, sums[order - 1], start_products)
    return shapes, shape
