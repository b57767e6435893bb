"""Many one-dimensional integrals at once, by the adaptive trapezoid rule.

It knows nothing of models. An integrand may itself be such an integral, which nests dimensions.
`digits` is minus the natural log of the relative error allowed.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from censura.engines.runs import positions
from censura.kernels.arrays import Floats, Integers
from censura.kernels.effects.trapezoid import MOST_ROUNDS, PADDING, judge_grids

MOST_NODES = 1500
_MARGIN = 1.3

LogIntegrand = Callable[[Integers, Floats, bool], tuple[Floats, Any]]
"""Takes each node's integral and place, and whether the grids are still the first guesses.
Returns the logs of the integrands, and anything else that the caller wants back."""


class Grids(NamedTuple):
    """Evenly spaced nodes, for each of some integrals."""

    start: Floats
    step: Floats
    nodes: Integers


class Nodes(NamedTuple):
    """Those of one call of the integrand."""

    integral: Integers
    share: Floats
    """Of its integral; zero if its grid was replaced by a better one."""
    kept: Any


class Integrals(NamedTuple):
    log: Floats
    error: Floats
    """Relative, and so the error of `log`."""
    nodes: list[Nodes]


def node_count(digits: Any) -> Any:
    """The nodes that reach these digits on a bell, with a margin."""
    return np.ceil(2 * _MARGIN / math.pi * digits).astype(np.int64) + 1


def bell_grids(centre: Floats, sd: Floats, count: Integers) -> Grids:
    """For nearly normal integrands, with the errors of the step and of the ends in balance."""
    step = sd * np.sqrt(4 * math.pi / (count - 1))
    return Grids(centre - 0.5 * (count - 1) * step, step, count)


def mixing_grids(centre: Floats, shape: Floats, digits: Floats) -> Grids:
    """For the log of the root of a variable that is nearly gamma, with its mode at `centre`."""
    drop = _MARGIN * digits / shape
    ends = np.sqrt(2 * drop) * np.array([[-1.0], [1.0]])
    ends[1] = np.log1p(drop + ends[1])
    for _ in range(3):
        ends -= (np.expm1(ends) - ends - drop) / np.expm1(ends)
    step = math.pi * np.sqrt(0.5 / (shape**2 * drop * (1 + 0.5 * drop)))
    count = np.minimum(np.ceil(0.5 * (ends[1] - ends[0]) / step).astype(np.int64) + 1, MOST_NODES)
    return Grids(centre + 0.5 * ends[0], 0.5 * (ends[1] - ends[0]) / (count - 1), count)


def integrate(
    log_integrand: LogIntegrand, guess: Grids, digits: Floats, levels: Floats | None = None
) -> Integrals:
    """Integrate smooth functions of one peak, moving and refining each grid until it suffices.

    The probabilities in `levels`, one row for each integral, are replaced by their quantiles.
    """
    size = len(digits)
    levels = np.empty((size, 0)) if levels is None else levels
    result = Integrals(np.empty(size), np.empty(size), [])
    grids, work = np.zeros((size, 4)), np.empty(MOST_NODES + 2 * PADDING)
    grids[:, 0], grids[:, 1] = guess.start, guess.step
    active, counts = np.arange(size), guess.nodes.copy()
    for number in range(MOST_ROUNDS):
        owner, place = positions(counts)
        step, integral = grids[owner, 1], active[owner]
        values, kept = log_integrand(integral, grids[owner, 0] + step * place, number == 0)
        most, quantiles = MOST_NODES * (number < MOST_ROUNDS - 1), levels[active]
        padded = np.concatenate([values, np.zeros(PADDING)])
        judge_grids(padded, counts, digits[active], most, grids, quantiles, work)
        done = counts == 0
        result.log[active], result.error[active], levels[active] = *grids[:, 2:].T, quantiles
        share = step * np.exp(np.where(done[owner], values - grids[owner, 2], -np.inf))
        result.nodes.append(Nodes(integral, share, kept))
        if done.all():
            break
        active, counts, grids = active[~done], counts[~done], grids[~done]
    return result
