"""Sum each subject's likelihood over the nodes of its rule, with all derivatives.

Given the mixing variable u, the effects are ``factor @ z`` with z ~ N(0, I / u), and a cell is
normal about the curve f, with the variance ``(constant + growing * |f|^(2 power)) / u``. A subject
has one *copy* of its rule for each node of u. A copy's nodes are ``z = placement @ (1, t)``.
"""

import math
from typing import NamedTuple

import numpy as np

from censura.kernels.arrays import Floats, Integers
from censura.kernels.compilation import helper, inlined, kernel
from censura.kernels.curves.program import WIDTH, backward, forward
from censura.kernels.special.univariate import truncated_normal

TINY = 1e-100
"""Added to the curve's square, so that a proportional error of a zero has a variance."""
_LOG_TWO_PI = math.log(2 * math.pi)
_NEGLIGIBLE = -40.0


class Rows(NamedTuple):
    """The rows at some values of the parameters, subject by subject."""

    steps: Integers
    inputs: Floats
    """(inputs, rows). The parameters of the curve come first."""
    n_parameters: int
    random: Integers
    """The parameters that have an effect."""
    first: Integers
    """Where each subject's rows start, and then where the last one's end."""
    lower: Floats
    upper: Floats
    constant: Floats
    growing: Floats
    power: float


class Rules(NamedTuple):
    """Several rules, end to end."""

    nodes: Floats
    """Each is (1, t)."""
    log_weights: Floats
    """Divided by the standard normal kernel, exp(-t't / 2)."""
    first: Integers


@inlined
def _cell(lower: float, upper: float, mean: float, variance: float) -> tuple[float, float, float]:
    """Its log-likelihood, less the constant of a density; the slope; minus the curvature."""
    if lower == upper:
        precision = 1 / variance
        slope = (lower - mean) * precision
        return -0.5 * slope * (lower - mean), slope, precision
    if math.isinf(lower) and math.isinf(upper):
        return 0.0, 0.0, 0.0
    if not math.isfinite(mean + variance):
        return -math.inf, 0.0, 0.0
    inverse = 1 / math.sqrt(variance)
    signed = -inverse if math.isinf(upper) else inverse
    bound = ((lower if math.isinf(upper) else upper) - mean) * signed
    value, centre, spread = truncated_normal(bound, (upper - lower) * inverse)
    return value, centre * signed, (1 - spread) * inverse * inverse


@helper
def _cells(rows: Rows, start: int, count: int, means: Floats, mixing: float, out: Floats) -> None:
    """For `means` that run through `count` rows again and again, fill `out` as `cell_terms`."""
    for place in range(count):
        row = start + place
        lower, upper, growing = rows.lower[row], rows.upper[row], rows.growing[row] / mixing
        variance = constant = rows.constant[row] / mixing
        normaliser = -0.5 * (_LOG_TWO_PI + math.log(variance)) if lower == upper else 0.0
        for i in range(place, len(means), count):
            size = log_square = rise = 0.0
            if rows.power and (lower > -math.inf or upper < math.inf):
                size = square = means[i] * means[i] + TINY
                log_square = math.log(square)
                if rows.power != 1:
                    size = math.exp(rows.power * log_square)
                variance = constant + growing * size
                rise = 2 * rows.power * growing * size * means[i] / square
                if lower == upper:
                    normaliser = -0.5 * (_LOG_TWO_PI + math.log(variance))
            value, slope, curvature = _cell(lower, upper, means[i], variance)
            by_variance = 0.5 * (slope * slope - curvature)
            out[0, i], out[1, i] = value + normaliser, slope + by_variance * rise
            out[2, i], out[3, i] = by_variance / mixing, by_variance * size / mixing
            out[4, i] = by_variance * growing * size * log_square
            out[5, i] = curvature + 0.5 * (curvature * rise) ** 2
            out[6, i] = slope * slope * variance


@kernel
def cell_terms(rows: Rows, means: Floats) -> Floats:
    """Each row's log-likelihood at u = 1, and what follows from it, as (7, rows).

    After the value come its slopes in the mean, `constant`, `growing` and `power`; the information
    on the mean; and the squared standardised residual.
    """
    out = np.empty((7, len(means)))
    _cells(rows, len(means) * 0, len(means), means, 1.0, out)
    return out


@helper
def _place(
    rows: Rows, start: int, count: int, shifts: Floats, nodes: int, registers: Floats
) -> None:
    """Add each node's effects to the parameters of the subject's rows."""
    for effect in range(len(rows.random)):
        register = rows.random[effect]
        for node in range(nodes):
            for place in range(count):
                value = rows.inputs[register, start + place] + shifts[node, effect]
                registers[register, node * count + place] = value


@kernel
def integrate(
    rows: Rows,
    factor: Floats,
    mixing: Floats,
    log_priors: Floats,
    placement: Floats,
    levels: Integers,
    rules: Rules,
    with_slopes: bool,
    by_node: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Integrate the copies, (subjects, copies), whose `levels` name a rule; skip the negative.

    `by_node`, unless it is empty, gets every node's log-term in turn. The results are
    - each copy's log-sum, with its `log_priors` added;
    - the slopes of a subject's log-sum, by row: in the parameters, constant, growing and power;
    - for each copy, the means of (1, t)(1, t)' and of (the data's slope in the effects)(1, t)';
    - and the data's mean slope in log u.
    """
    (subjects, copies), dim, known = levels.shape, len(factor), rows.n_parameters
    inputs, width = len(rows.inputs), WIDTH
    for subject in range(subjects):
        width = max(width, rows.first[subject + 1] - rows.first[subject])
    depth = inputs + len(rows.steps)
    registers, slopes = np.empty((depth, width)), np.empty((depth, width))
    partials, cells = np.empty((len(rows.steps), 2, width)), np.empty((7, width))
    shifts, terms, own = np.empty((width, dim)), np.empty(width), np.empty((known + 3, width))
    totals, by_mixing = np.full((subjects, copies), -np.inf), np.zeros((subjects, copies))
    by_row = np.zeros((known + 3, rows.inputs.shape[1]))
    moments = np.zeros((subjects, copies, dim + 1, dim + 1))
    pulls, written = np.zeros((subjects, copies, dim, dim + 1)), 0
    for subject in range(subjects):
        start, whole = rows.first[subject], -math.inf
        count = rows.first[subject + 1] - start
        at_once = width // count
        for register in range(inputs):
            for node in range(at_once):
                for place in range(count):
                    registers[register, node * count + place] = rows.inputs[register, start + place]
        for copy in range(copies):
            level = levels[subject, copy]
            if level < 0:
                continue
            u, where = mixing[subject, copy], placement[subject, copy]
            moment, pull, peak = moments[subject, copy], pulls[subject, copy], -math.inf
            _scale(own, count, 0.0)
            for begin in range(rules.first[level], rules.first[level + 1], at_once):
                nodes = rules.nodes[begin : min(begin + at_once, rules.first[level + 1])]
                lanes = len(nodes) * count
                _effects(nodes, where, factor, u, shifts, terms)
                _place(rows, start, count, shifts, len(nodes), registers)
                forward(rows.steps, registers, partials, lanes)
                _cells(rows, start, count, registers[depth - 1, :lanes], u, cells)
                highest = peak
                for node in range(len(nodes)):
                    term = terms[node] + rules.log_weights[begin + node]
                    for place in range(count):
                        term += cells[0, node * count + place]
                    # Where the curve is undefined, the data are impossible.
                    terms[node] = term if math.isfinite(term) else -math.inf
                    highest = max(highest, terms[node])
                    if len(by_node):
                        by_node[written] = terms[node] + log_priors[subject, copy]
                        written += 1
                if highest > peak:
                    shrink, peak = math.exp(peak - highest), highest
                    _scale(own, count, shrink)
                    _scale(moment, dim + 1, shrink)
                    _scale(pull, dim + 1, shrink)
                if with_slopes:
                    for i in range(lanes):
                        slopes[depth - 1, i] = cells[1, i]
                    backward(rows.steps, slopes, partials, lanes)
                for node in range(len(nodes)):
                    if terms[node] - peak > _NEGLIGIBLE:
                        weight, at = math.exp(terms[node] - peak), node * count
                        for j in range(dim + 1):
                            for k in range(dim + 1):
                                moment[j, k] += weight * nodes[node, j] * nodes[node, k]
                        if with_slopes:
                            _gather(rows, slopes, cells, at, count, weight, nodes[node], own, pull)
            mass = moment[0, 0]
            if mass > 0:
                total = peak + math.log(mass) + log_priors[subject, copy]
                totals[subject, copy] = total
                _scale(moment, dim + 1, 1 / mass)
                _scale(pull, dim + 1, 1 / mass)
                whole = max(whole, total) + math.log1p(math.exp(-abs(whole - total)))
                share = math.exp(total - whole)
                for place in range(count):
                    row = start + place
                    for k in range(known + 3):
                        by_row[k, row] += share * (own[k, place] / mass - by_row[k, row])
                    stretch = own[known, place] * rows.constant[row]
                    stretch += own[known + 1, place] * rows.growing[row]
                    by_mixing[subject, copy] -= stretch / mass
    return totals, by_row, moments, pulls, by_mixing


@helper
def _scale(matrix: Floats, columns: int, multiplier: float) -> None:
    for j in range(len(matrix)):
        for k in range(columns):
            matrix[j, k] = matrix[j, k] * multiplier if multiplier else 0.0


@helper
def _effects(
    nodes: Floats, placement: Floats, factor: Floats, mixing: float, shifts: Floats, terms: Floats
) -> None:
    """Each node's effects, and the log of their normal kernel."""
    dim = len(factor)
    for node in range(len(nodes)):
        terms[node] = 0.0
        for j in range(dim):
            shifts[node, j] = 0.0
        for k in range(dim):
            z = 0.0
            for j in range(dim + 1):
                z += placement[k, j] * nodes[node, j]
            terms[node] -= 0.5 * mixing * z * z
            for j in range(dim):
                shifts[node, j] += factor[j, k] * z


@helper
def _gather(
    rows: Rows,
    slopes: Floats,
    cells: Floats,
    at: int,
    count: int,
    weight: float,
    node: Floats,
    own: Floats,
    pull: Floats,
) -> None:
    """Add one node's slopes, which start at the lane `at`, to those of its copy."""
    for k in range(rows.n_parameters + 3):
        source = slopes[k] if k < rows.n_parameters else cells[2 + k - rows.n_parameters]
        for place in range(count):
            own[k, place] += weight * source[at + place]
    for effect in range(len(rows.random)):
        total = 0.0
        for place in range(count):
            total += slopes[rows.random[effect], at + place]
        for k in range(len(node)):
            pull[effect, k] += weight * total * node[k]
