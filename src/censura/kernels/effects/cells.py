"""The cells of the innermost groups, the leaves, as linear functions of a path.

A path is x = (s, z): the root of the mixing variable, and the standardised effects of every level
down to a leaf. Given it, a cell's standardised error is ``loadings @ x`` if it was observed. If it
was censored, that is the error's upper bound, and the lower bound is ``s * width`` less.
"""

import math
from typing import NamedTuple

from censura.kernels.arrays import Floats, Integers
from censura.kernels.compilation import helper, inlined
from censura.kernels.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    at_most,
    counting_from,
    load,
    splat,
    store,
    total,
    where,
)
from censura.kernels.special.gaussian import DENSITY_AT_ZERO, exp, log, log_of, scaled_tail

_NARROW = 1e-4
_WIDE = 1e30
_LOG_DENSITY_AT_ZERO = math.log(DENSITY_AT_ZERO)


class Cells(NamedTuple):
    """Sorted by leaf, the observed first. The arrays by cell are padded, with no copies."""

    edges: Integers
    """Leaf k's observed cells start at edges[2 k], and its censored ones at edges[2 k + 1]."""
    loadings: Floats
    """(axes, cells)."""
    width: Floats
    copies: Floats
    """How many equal cells each stands for."""
    gram: Floats
    """(leaves, axes, axes): the sufficient statistics of the observed cells."""


@inlined
def one_sided(bound: Lanes) -> tuple[Lanes, Lanes]:
    """log Phi, and its derivative."""
    half_square, negative = -0.5 * bound * bound, bound < 0.0
    bell, tail = exp(half_square), scaled_tail(bound)
    mantissa = where(negative, tail, 1.0 - bell * tail)
    hazard = where(negative, 1.0, bell) * DENSITY_AT_ZERO / mantissa
    return log(mantissa) + where(negative, half_square, 0.0), hazard


@helper
def two_sided(bound: Lanes, span: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """log P(bound - span < Z < bound), with its derivatives in bound and span."""
    span = at_most(span, _WIDE)
    middle = bound - 0.5 * span
    mirrored = middle > 0.0
    near, near_hazard = one_sided(where(mirrored, span - bound, bound))
    far, far_hazard = one_sided(where(mirrored, 0.0 - bound, bound - span))
    ratio = exp(far - near)
    rest = 1.0 - ratio
    near_hazard, far_hazard = near_hazard / rest, far_hazard * ratio / rest
    d_bound = where(mirrored, far_hazard - near_hazard, near_hazard - far_hazard)
    d_span = where(mirrored, near_hazard, far_hazard)
    # In a sliver the two tails cancel, and the density at its middle is exact to rounding.
    narrow = span < _NARROW
    return (
        log_of(
            where(narrow, span, rest),
            where(narrow, _LOG_DENSITY_AT_ZERO - 0.5 * middle * middle, near),
        ),
        where(narrow, 0.0 - middle, d_bound),
        where(narrow, 1.0 / span + 0.5 * middle, d_span),
    )


@inlined
def log_probability(bound: Lanes, span: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """As `two_sided`, but quicker if every span is infinite."""
    if any_lane(span < _WIDE):
        return two_sided(bound, span)
    value, hazard = one_sided(bound)
    return value, hazard, splat(0.0)


@inlined
def fill_bounds(cells: Cells, first: int, last: int, path: Floats, axes: int, out: Floats) -> None:
    """What the path's first axes add to the bounds of these cells, from out[0] on."""
    for cell in range(first, last, WIDTH):
        bound = splat(0.0)
        for axis in range(axes):
            bound += path[axis] * load(cells.loadings[axis, cell:], 0)
        store(out[cell - first :], 0, bound)


@helper
def weighted_dot(weights: Floats, left: Floats, right: Floats, size: int) -> float:
    """The sum of the products of three arrays' first entries."""
    result = splat(0.0)
    for k in range(0, size, WIDTH):
        product = load(weights[k:], 0) * load(left[k:], 0) * load(right[k:], 0)
        result += where(counting_from(k) < 1.0 * size, product, 0.0)
    return total(result)  # type: ignore[no-any-return]
