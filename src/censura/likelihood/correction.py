"""Move a fit from the maximum of an approximate likelihood to that of the true one.

The approximation's error changes slowly. Its slope is measured a standard error to either side of
the estimates, and the approximation is tilted by that slope and climbed again.
"""

import numpy as np

from censura.engines.protocol import Engine
from censura.kernels.arrays import Floats
from censura.likelihood.ascent import ascend
from censura.likelihood.finish import Optimum, accurate_objective, inspect
from censura.likelihood.objective import safe_inverse

_SLIGHT, _TOO_NOISY = 0.05, 0.6
_MOST_WORK = 2_000_000
"""Cells times parameters."""
_UNMOVED_LOSS, _MOVED_LOSS = 0.15, 0.5
"""Allowances for a maximum still missed: shares of the approximation's error, or of the gain."""


def with_wider_error(
    engine: Engine, optimum: Optimum, loglik: tuple[float, float]
) -> tuple[float, float]:
    """For a fit that cannot be moved: its log-likelihood, with an error that allows for that."""
    gap, _ = engine.approximation_error(engine.parameters.constrain(optimum.free), 8) or (0, 0)
    return loglik[0], loglik[1] + _UNMOVED_LOSS * abs(gap)


def corrected(
    engine: Engine, optimum: Optimum, loglik: tuple[float, float]
) -> tuple[Optimum, tuple[float, float]]:
    """The better optimum, and its log-likelihood, whose error allows for what is still missed."""
    space, free, (value, error) = engine.parameters, optimum.free, loglik
    function = accurate_objective(engine, free)
    gap = abs(value + space.penalty(free, space.constrain(free)) - function(free)[0])
    affordable = engine.n_cells * space.size < _MOST_WORK
    clear = engine.smooth_error or error < _TOO_NOISY
    if not (gap > _SLIGHT and clear and affordable and optimum.shortfall < 0.01):
        return optimum, (value, error + _UNMOVED_LOSS * float(np.nan_to_num(gap)))

    roots, vectors = np.linalg.eigh(optimum.information)
    lengths = 1 / np.sqrt(np.maximum(roots, 1.0))
    rises, noises = np.zeros((2, space.size))
    for k, step in enumerate((vectors * lengths).T):
        ends = [space.constrain(free + sign * step) for sign in (-1, 1)]
        gaps, errors = np.transpose([engine.approximation_error(x, 2 * space.size) for x in ends])
        rises[k], noises[k] = (gaps[0] - gaps[1]) / 2, np.hypot(*errors) / 2
    # A slope that is mostly noise, or lies along a flat direction, would do more harm than good.
    trusted = (np.abs(rises) > 2 * noises) & (np.abs(rises) < 2 * roots * lengths**2 + (roots > 1))
    slope = vectors @ np.where(trusted, rises / lengths, 0.0)

    def tilted(x: Floats) -> tuple[float, Floats]:
        height, gradient = function(x)
        return height + slope @ (x - free), gradient + slope

    top = ascend(tilted, free, safe_inverse(optimum.information), 1e-5, 30)
    moved, its_error = engine.loglik(space.constrain(top.x))
    if not (top.converged and moved > value - error):
        return optimum, (value, error + max(_UNMOVED_LOSS * gap, float(rises @ rises)))
    missed = _MOVED_LOSS * rises @ rises / 2 + 2 * noises @ noises
    return inspect(tilted, top.x, top.gradient), (moved, its_error + float(missed))
