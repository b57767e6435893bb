"""The kernels in the one form that a PyTensor op takes.

Each maps constants (`integers`, `floats`) and a matrix x (rows, k) to values (rows, m) and their
Jacobians (rows, m, k). Packing a plan into two vectors keeps a graph small.
"""

import numpy as np

from censura.kernels.arrays import Floats, Integers
from censura.kernels.boxes.arrangement import arrange_blocks
from censura.kernels.boxes.blocks import evaluate_blocks
from censura.kernels.boxes.cells import evaluate_cells
from censura.kernels.boxes.layout import CENSORED, LEVEL, OBSERVED, Blocks, Evaluation, Plan
from censura.kernels.compilation import allocating, kernel
from censura.kernels.linking import Linked
from censura.kernels.series.filter import STORED, series_loglik

# What is known of a cell in `row_logliks`: it is 0, below 0, above 0, in [0, 1], or anything.
EXACT, BELOW, ABOVE, WITHIN, UNKNOWN = range(5)

_F, _I = np.empty(0), np.empty(0, dtype=np.int64)
_FF, _II = np.empty((0, 0)), np.empty((0, 0), dtype=np.int64)
_BLOCKS, _PLAN = Blocks(_F, _F, _I, _I), Plan(_I, _II, _I, _F, _FF, _FF, _I)
_OUT = Evaluation(_F, _F, _F, _F, _F)
_blocks = Linked(evaluate_blocks, (_BLOCKS, _PLAN, _F, _F, 0.0, 0, True, _OUT, 0, _F))
_cells = Linked(evaluate_cells, (_BLOCKS, _I, _F, 0.0, 0.0, True, _OUT, _F))
_arrange = Linked(arrange_blocks, (_BLOCKS, _PLAN, _F, _F, 0.0, True))
_series = Linked(series_loglik, (_II, _II, _F, _F, _F, 0.0, 0.0, _FF))
_call_blocks, _call_cells = _blocks.call, _cells.call
_call_arrange, _call_series = _arrange.call, _series.call


def pack_blocks(blocks: Blocks, plan: Plan, weights: Floats | None) -> tuple[Integers, Floats]:
    header = [len(blocks.lower), len(blocks.scale_start), *plan.rules.shape, *plan.largest]
    weights = _F if weights is None else weights
    integers = (header, blocks.start, blocks.scale_start, plan.order, plan.sequence, plan.counts)
    floats = (blocks.lower, blocks.upper, plan.tilt, plan.radial, plan.rules, weights)
    return np.concatenate(integers, axis=None), np.concatenate(floats, axis=None)


@allocating
def _unpack_blocks(integers: Integers, floats: Floats) -> tuple[Blocks, Plan, Floats]:
    cells, count = integers[0], integers[1]
    at = 7 + 2 * count
    start, scale_start = integers[6 : 7 + count], integers[7 + count : at]
    order, rest = integers[at : at + cells], integers[at + cells :]
    radial = floats[3 * cells : 3 * (cells + count)].reshape(count, 3)
    end = 3 * (cells + count) + integers[2] * integers[3]
    rules = floats[3 * (cells + count) : end].reshape(integers[2], integers[3])
    counts, tilt = rest[count:].reshape(count, 3), floats[2 * cells : 3 * cells]
    plan = Plan(order, counts, rest[:count], tilt, radial, rules, integers[4:6])
    return Blocks(floats[:cells], floats[cells : 2 * cells], start, scale_start), plan, floats[end:]


@allocating
def _empty_evaluation(blocks: Blocks, slopes: Floats) -> Evaluation:
    """One whose derivatives in location and scale are the first entries of `slopes`."""
    cells, by_block = len(blocks.lower), np.zeros((3, len(blocks.scale_start)))
    return Evaluation(by_block[0], slopes[:cells], slopes[cells:-1], by_block[1], by_block[2])


@allocating
def _totals(
    out: Evaluation, slopes: Floats, start: Integers, weights: Floats
) -> tuple[Floats, Floats]:
    value = np.zeros((1, 1))
    for block in range(len(out.loglik)):
        times = weights[block] if len(weights) else 1.0
        value[0, 0] += times * out.loglik[block]
        slopes[-1] += times * out.d_nu[block]
    for block in range(len(weights)):
        for cell in range(start[block], start[block + 1]):
            slopes[cell] *= weights[block]
    return value, slopes.reshape(1, 1, len(slopes))


@kernel
def blocks_total(integers: Integers, floats: Floats, x: Floats) -> tuple[Floats, Floats]:
    """The log-likelihood of `pack_blocks`, at the one row (locations, scales, nu)."""
    (blocks, plan, weights), slopes = _unpack_blocks(integers, floats), np.zeros(x.size)
    out, cells = _empty_evaluation(blocks, slopes), len(blocks.lower)
    _call_blocks((blocks, plan, x[0][:cells], x[0][cells:-1], x[0, -1], 0, True, out, 0, weights))
    return _totals(out, slopes, blocks.start, weights)


@kernel
def cells_total(integers: Integers, floats: Floats, x: Floats) -> tuple[Floats, Floats]:
    """As `blocks_total`, for blocks of one cell that share a variance."""
    (blocks, plan, weights), slopes = _unpack_blocks(integers, floats), np.zeros(x.size)
    out = _empty_evaluation(blocks, slopes)
    _call_cells((blocks, plan.sequence, x[0][:-2], x[0, -2], x[0, -1], True, out, weights))
    return _totals(out, slopes, blocks.start, weights)


def pack_series(cells: Integers, runs: Integers, order: int) -> Integers:
    return np.concatenate(([len(cells), len(runs), order], cells, runs), axis=None)


@kernel
def series_total(integers: Integers, nodes: Floats, x: Floats) -> tuple[Floats, Floats]:
    """The log-likelihood of `pack_series`, at the one row (locations, phi, sigma2, nu, start)."""
    size, order, row = integers[0], integers[2], x[0]
    cells = integers[3 : 3 + 2 * size].reshape(size, 2)
    runs, at = integers[3 + 2 * size :].reshape(integers[1], STORED + 1), size + order
    start = row[at + 2 :].reshape(order, order)
    law = (row[:size], row[size:at], row[at], row[at + 1], start)
    logliks, gradient, _ = _call_series((cells, runs, nodes) + law)  # noqa: RUF005
    value, slopes = np.zeros((1, 1)), np.zeros((1, 1, x.size))
    for loglik in logliks:
        value[0, 0] += loglik
    for k in range(at):
        slopes[0, 0, k] = gradient[0][k] if k < size else gradient[1][k - size]
    slopes[0, 0, at], slopes[0, 0, at + 1] = gradient[2], gradient[3]
    for k in range(order * order):
        slopes[0, 0, at + 2 + k] = gradient[4][k // order, k % order]
    return value, slopes


@kernel
def row_logliks(kinds: Integers, rule: Floats, x: Floats) -> tuple[Floats, Floats]:
    """Each row's log-likelihood at its own (locations, scale, nu), given the `kinds` of its cells.

    Nothing is known of where a sampler will go, so the tilt is found afresh at each point. The
    order of the cells is fixed, which keeps the value smooth.
    """
    rows, dim = len(x), len(kinds) // max(len(x), 1)
    values, slopes = np.zeros((rows, 1)), np.zeros((rows, 1, x.shape[1]))
    ends, spare = np.zeros((4, dim + 3)), np.zeros((4, dim + 3), dtype=np.int64)
    spare[0, 1] = spare[1, 0] = spare[1, 1] = dim
    blocks = Blocks(ends[0][:dim], ends[1][:dim], spare[0][:2], spare[0][:1])
    counts, radial = spare[2][:3].reshape(1, 3), ends[3][:3].reshape(1, 3)
    rules = rule.reshape(1, len(rule))
    plan = Plan(spare[3], counts, spare[0][:1], ends[2], radial, rules, spare[1][:2])
    for row in range(rows):
        _lay_out_row(kinds[row * dim : (row + 1) * dim], blocks, plan)
        law, out = (
            (x[row][:dim], x[row][dim:-1], x[row, -1]),
            _empty_evaluation(blocks, slopes[row][0]),
        )
        if counts[0, CENSORED] > 1:
            _call_arrange((blocks, plan) + law + (False,))  # noqa: RUF005
        _call_blocks((blocks, plan) + law + (row, True, out, 0, rule[:0]))  # noqa: RUF005
        values[row, 0], slopes[row, 0, -1] = out.loglik[0], out.d_nu[0]
    return values, slopes


@allocating
def _lay_out_row(kinds: Integers, blocks: Blocks, plan: Plan) -> None:
    place = plan.counts[0, LEVEL] = 0
    for group in (OBSERVED, CENSORED, 2):
        first = place
        for cell, kind in enumerate(kinds):
            if group == (kind != EXACT) + (kind == UNKNOWN):
                plan.order[place], place = cell, place + 1
                blocks.lower[cell] = -np.inf if kind in (BELOW, UNKNOWN) else 0.0
                blocks.upper[cell] = np.inf if kind in (ABOVE, UNKNOWN) else 1.0 * (kind == WITHIN)
        if group < 2:
            plan.counts[0, group] = place - first


NEEDS = {
    "blocks_total": (blocks_total, (_blocks,)),
    "cells_total": (cells_total, (_cells,)),
    "series_total": (series_total, (_series,)),
    "row_logliks": (row_logliks, (_blocks, _arrange)),
}
"""Each kernel, and the kernels that must be linked before it is loaded."""
