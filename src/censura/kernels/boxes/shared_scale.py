"""The block kernel for boxes that share one scale matrix.

`lower` and `upper` are (boxes, d), `scale` is (d, d), and `nu` is infinite for the normal.
A cell with ``lower == upper`` contributes its density.
"""

import numpy as np

from censura.kernels.arrays import Floats
from censura.kernels.boxes.lattice import rule_table
from censura.kernels.boxes.layout import Blocks, Plan
from censura.kernels.boxes.planning import (
    Elliptical,
    arrange,
    estimate,
    natural_plan,
    refine,
)
from censura.kernels.boxes.quick.refinement import LEAST_TOLERANCE, LEVELS, quick_logprobs
from censura.kernels.boxes.sampling import conditional_points
from censura.kernels.threads import map_threads

_BOXES_PER_PIECE = 128


def row_blocks(lower: Floats, upper: Floats) -> Blocks:
    """One block for each row, all with the same scale matrix."""
    rows, dim = lower.shape
    start = dim * np.arange(rows + 1)
    return Blocks(_flat(lower), _flat(upper), start, np.zeros(rows, dtype=np.int64))


def _flat(values: Floats) -> Floats:
    # A read-only or strided array would be a new type to Numba, and compile everything again.
    return np.array(values, dtype=float, order="C").ravel()


def _arranged(
    lower: Floats, upper: Floats, scale: Floats, nu: float, loc: Floats | float, least: int = 2
) -> tuple[Blocks, Plan, Elliptical]:
    blocks = row_blocks(lower, upper)
    law = Elliptical(_flat(np.broadcast_to(loc, lower.shape)), _flat(scale), float(nu))
    return blocks, arrange(blocks, natural_plan(blocks), law, least), law


def box_logprob(
    lower: Floats, upper: Floats, scale: Floats, nu: float, tol: float, loc: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """Each box's log-probability and its standard error, which aims at `tol`. `loc` is (d,)."""
    rows, dim = lower.shape
    if tol < LEAST_TOLERANCE or dim < 3:
        return _precise_logprob(lower, upper, scale, nu, tol, loc)
    lower, upper = _flat(lower).reshape(rows, dim), _flat(upper).reshape(rows, dim)
    law = np.zeros(dim) + loc, _flat(scale), float(nu)
    rules = rule_table(LEVELS, dim + 1)

    def work(first: int) -> Floats:
        piece = slice(first, first + _BOXES_PER_PIECE)
        return quick_logprobs(lower[piece], upper[piece], *law, tol, rules, first)

    values, errors = np.concatenate(map_threads(work, range(0, rows, _BOXES_PER_PIECE)), axis=1)
    if (left := np.isnan(values)).any():
        values[left], errors[left] = _precise_logprob(lower[left], upper[left], scale, nu, tol, loc)
    return values, errors


def _precise_logprob(
    lower: Floats, upper: Floats, scale: Floats, nu: float, tol: float, loc: Floats | float
) -> tuple[Floats, Floats]:
    blocks, plan, law = _arranged(lower, upper, scale, nu, loc)
    if plan.largest[1] <= 2:
        # Quadrature converges so fast that near-exact answers cost next to nothing.
        tol = min(tol, 1e-7)
    return estimate(blocks, refine(blocks, plan, law, tol), law)


def box_points(
    lower: Floats, upper: Floats, scale: Floats, nu: float, n_points: int, seed: int = 0
) -> tuple[Floats, Floats, Floats]:
    """About `n_points` weighted points of one centred box, whose limits are (d,).

    Returns the points (N, d), the mixing variable (N,) and the log-weights (N,), whose mean on the
    natural scale is about the box's probability. A cell with two infinite ends holds its
    conditional mean, not a draw.
    """
    blocks, plan, law = _arranged(lower[None], upper[None], scale, nu, 0.0, least=1)
    points = conditional_points(blocks, plan, law, plan.sequence, n_points, seed)
    return points.values.T, points.mixing[0], points.log_weight[0]
