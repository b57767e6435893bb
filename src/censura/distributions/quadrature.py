"""Weighted points for any generator on a box in one or two dimensions."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from censura.distributions.law import Law
from censura.distributions.rays import log_sum, ray_nodes, ray_rule
from censura.kernels.arrays import Floats

MAX_DIMENSION = 2


class Rule(NamedTuple):
    """Points (N, k) and log weights (N,), whose weighted sums estimate integrals over a box."""

    points: Floats
    log_weights: Floats


def quadrature_rules(law: Law, refinement: int) -> list[Rule]:
    """Return two interleaved rules for a standardised law. Their mean is far better than either."""
    points, log_weights = (_line if law.size == 1 else _plane)(law, refinement)
    parity = np.indices(log_weights.shape).sum(axis=0) % 2
    # What is dropped would underflow anyway, at points whose powers might overflow.
    kept = log_weights > log_weights.max() - 650
    halves = (kept & (parity == 0), kept & (parity == 1))
    return [Rule(points[half], log_weights[half] + np.log(2)) for half in halves]


def _line(law: Law, refinement: int) -> tuple[Floats, Floats]:
    nodes, log_weights = _chords(law, np.zeros(1), law.lower, law.upper, refinement)
    return nodes[..., None], log_weights


def _chords(
    law: Law, offset: Floats, lower: Floats, upper: Floats, refinement: int
) -> tuple[Floats, Floats]:
    """Return (rows, nodes) rules for g(offset + z^2) on intervals, outwards from their peaks."""
    edge = np.sqrt(np.maximum(law.generator.reach - offset, 0.0))
    lower, upper = np.maximum(lower, -edge), np.minimum(upper, edge)
    peak = np.clip(0.0, lower, upper)
    start, offsets = np.tile(peak, 2)[:, None], np.tile(offset, 2)[:, None]
    sign = np.repeat([-1.0, 1.0], len(peak))[:, None]
    length = np.where(np.tile(lower < upper, 2), np.concatenate([peak - lower, upper - peak]), 0)
    used = length > 0
    distance, terms = ray_rule(
        lambda step: law.generator.log_density(
            offsets[used] + (start[used] + sign[used] * step) ** 2, law.size
        ),
        length[used],
        refinement,
    )
    nodes = np.zeros((len(used), terms.shape[1]))
    log_weights = np.full(nodes.shape, -np.inf)
    nodes[used], log_weights[used] = start[used] + sign[used] * distance, terms
    return np.hstack(np.split(nodes, 2)), np.hstack(np.split(log_weights, 2))


def _plane(law: Law, refinement: int) -> tuple[Floats, Floats]:
    # The narrower interval goes outside, where its width is not blurred by subtraction.
    order = np.argsort(law.upper - law.lower, kind="stable")
    law = law.take(order)
    slope, residual = law.cholesky[1]

    def inner(first: Floats, level: int) -> tuple[Floats, Floats]:
        ends = [(end[1] - slope * first) / residual for end in (law.lower, law.upper)]
        return _chords(law, first**2, ends[0], ends[1], level)

    def log_marginal(first: Floats) -> Floats:
        return log_sum(inner(first.ravel(), 1)[1]).reshape(first.shape)

    first, log_widths = _outer_nodes(law, log_marginal, refinement)
    second, log_weights = inner(first, refinement)
    points = np.empty((*second.shape, 2))
    points[..., order[0]] = first[:, None]
    points[..., order[1]] = slope * first[:, None] + residual * second
    return points, log_weights + log_widths[:, None]


def _outer_nodes(
    law: Law, log_marginal: Callable[[Floats], Floats], refinement: int
) -> tuple[Floats, Floats]:
    """Return nodes and log widths for the first coordinate, split wherever it changes fast."""
    slope, residual = law.cholesky[1]
    edge = np.sqrt(law.generator.reach)
    lower, upper = max(law.lower[0], -edge), min(law.upper[0], edge)
    breaks = [lower, upper, law.mode()[0]]
    for end in (law.lower[1], law.upper[1]):
        if abs(slope) > residual and np.isfinite(end):
            breaks.append(end / slope)
        if abs(end) < edge < np.inf:
            half_chord = residual * np.sqrt(edge**2 - end**2)
            breaks += [slope * end - half_chord, slope * end + half_chord]
    ends = np.unique(np.clip(breaks, lower, upper))
    if len(ends) < 2:
        return np.zeros(1), np.full(1, -np.inf)
    rightwards = ends[:-1] >= breaks[2]
    start = np.where(rightwards, ends[:-1], ends[1:])[:, None]
    sign = np.where(rightwards, 1.0, -1.0)[:, None]
    distance, log_widths = ray_nodes(
        lambda step: log_marginal(start + sign * step), np.diff(ends), refinement
    )
    return (start + sign * distance).ravel(), log_widths.ravel()
