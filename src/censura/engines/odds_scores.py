"""Quantile residuals from likelihoods alone, for truncated laws and for mixtures."""

from collections.abc import Callable

import numpy as np
from scipy import special

from censura.data.censored import Censored
from censura.engines.model_data import ModelData
from censura.engines.runs import positions
from censura.kernels.arrays import Floats


def odds_scores(
    model: ModelData, completed: Floats, whitened: bool, terms: Callable[[Censored], Floats]
) -> Floats:
    """From the odds of lying below each `completed` cell, with the rest within their truncation.

    `terms` gives each block's log-likelihood of any cells, with no truncation. A `whitened` score
    also conditions on the block's earlier cells.
    """
    bounds = model.parts.truncation
    if bounds is None:
        bounds = Censored(completed * np.nan, completed * np.nan)
    (rows, columns), blocks = bounds.shape, model.block_of_row
    rank = np.empty((rows, 1), dtype=np.int64)
    rank[model.row_order, 0] = positions(np.bincount(blocks))[1]
    rank, log_odds = rank * columns + np.arange(columns), np.zeros(bounds.shape)
    for place in range(rank.max() + 1):
        here, held = rank == place, (rank < place) & whitened
        for sign, at_low, at_high in ((1, held, held | here), (-1, held | here, held)):
            lower = np.where(at_low, completed, bounds.lower)
            upper = np.where(at_high, completed, bounds.upper)
            log_odds += sign * terms(Censored(lower, upper))[blocks, None] * here
    return -np.sign(log_odds) * special.ndtri(special.expit(-np.abs(log_odds)))
