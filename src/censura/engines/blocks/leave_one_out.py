"""Predict each cell of a field from all the others."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import linalg, special

from censura.data.censored import Censored
from censura.engines.blocks.engine import BlockEngine
from censura.engines.marginals import Marginals, normal_log_mass
from censura.engines.predictive import History
from censura.kernels.arrays import Floats
from censura.kernels.boxes.sampling import conditional_draws
from censura.parts.parameters import Values


def leave_one_out(history: History, loc: Floats, cells: Censored) -> dict[str, Floats]:
    """The `mean`, `sd` and `log_score` of each seen cell, and the `effective` points behind them.

    Given all other cells, a cell is normal with a precision from the diagonal of the inverse.
    Dividing each point's share by the cell's likelihood there removes that cell's own data.
    """
    inverse = linalg.solve_triangular(history.factor, np.eye(len(history.seen)), lower=True)
    variance = 1 / (inverse**2).sum(axis=0)[:, None]
    points = loc[history.seen, None] + history.factor @ history.white
    means = points - variance * (inverse.T @ history.white)
    lower, upper = cells.lower[history.seen, None], cells.upper[history.seen, None]
    with np.errstate(divide="ignore"):
        log_shares = np.log(history.shares) - Marginals(
            means, variance, None, np.inf
        ).log_probability(lower, upper)
    total = special.logsumexp(log_shares, axis=1, keepdims=True)
    shares = np.exp(log_shares - total)
    mean = (shares * means).sum(axis=1)
    spread = (shares * (means - mean[:, None]) ** 2).sum(axis=1) + variance[:, 0]
    effective = (
        1 / (shares**2).sum(axis=1) if len(history.shares) > 1 else np.full(len(mean), np.inf)
    )
    return {"mean": mean, "sd": np.sqrt(spread), "log_score": -total[:, 0], "effective": effective}


def field_scores(
    field: BlockEngine, centre: Values, draws: Iterable[Values], rng: np.random.Generator
) -> Iterator[Floats]:
    """At each of `draws`, the score of each seen cell given a draw of all the others."""
    blocks, seen = field.layout.blocks, np.flatnonzero(~field.response.is_missing[:, 0])
    plan, size = field.given_data(centre).plan, len(blocks.lower)
    for values in draws:
        law = field.law(values)
        cells = conditional_draws(blocks, plan, law, 1, int(rng.integers(1 << 31)), 8)[0][:, -1]
        factor = linalg.cholesky(law.scale.reshape(size, size)[seen][:, seen], check_finite=False)
        root = linalg.lapack.dtrtri(factor)[0]
        variance = 1 / (root**2).sum(axis=1)
        mean = cells[seen] - variance * (root @ (root.T @ (cells - law.loc)[seen]))
        yield normal_log_mass(mean, np.sqrt(variance), blocks.lower[seen], blocks.upper[seen])
