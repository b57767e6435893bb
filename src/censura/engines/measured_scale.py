"""From a likelihood of transformed responses to that of the values as they were measured."""

from collections.abc import Sequence

import numpy as np

from censura.data.transforms import Transform
from censura.engines.protocol import Engine
from censura.kernels.arrays import Floats


def log_jacobians(engine: Engine, transforms: Sequence[Transform]) -> Floats:
    """What each row adds: infinite for a square root of zero. Probabilities need nothing."""
    cells, weights = engine.response, engine.row_weights
    scored = cells.is_observed & (~engine.given() & (weights > 0))[:, None]
    values = np.where(scored, cells.lower, 1.0)
    slopes = np.column_stack([each.log_jacobian(values[:, k]) for k, each in enumerate(transforms)])
    return np.where(scored, slopes, 0.0).sum(axis=1) * weights


def measured_bounds(engine: Engine, transforms: Sequence[Transform]) -> Floats:
    """The sorted lower and upper bounds that are scored. "Below L" starts at zero if L is above."""
    cells = engine.response
    lower, upper = (
        np.column_stack([each.inverse(ends[:, k]) for k, each in enumerate(transforms)])
        for ends in (cells.lower, cells.upper)
    )
    lower = np.where(np.isneginf(lower) & (upper >= 0), 0.0, lower)
    scored = ~cells.is_missing & ~engine.given()[:, None]
    return np.sort([lower[scored], upper[scored]])
