"""Predict each cell of a field or a series from all the others."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy import linalg, special

from censura.data.censored import Censored
from censura.engines.blocks.engine import BlockEngine
from censura.engines.marginals import Marginals
from censura.engines.predictive import History
from censura.engines.series.law import Series, SeriesLaw
from censura.kernels.arrays import Floats
from censura.kernels.boxes.sampling import conditional_draws
from censura.parts.parameters import Values

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)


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


def _normal_scores(mean: Floats, sd: Floats, lower: Floats, upper: Floats) -> Floats:
    """The log-density where the bounds are equal, and else the log-probability between them."""
    low, high = (lower - mean) / sd, (upper - mean) / sd
    with np.errstate(all="ignore"):
        near, far = special.log_ndtr([np.minimum(high, -low), np.minimum(low, -high)])
        between = near + np.log(-np.expm1(far - near))
    return np.where(lower == upper, -0.5 * (low**2 + np.log(2 * np.pi * sd**2)), between)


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
        yield _normal_scores(mean, np.sqrt(variance), blocks.lower[seen], blocks.upper[seen])


def series_scores(series: Series, law: SeriesLaw, cells: Floats) -> Floats:
    """The score of each cell's data, given the other `cells` of a completed series.

    Moving a cell by x changes p + 1 innovations, and perhaps the start. Each is a factor whose
    squared distance is ``constant + 2 slope x + curve x^2``.
    """
    order, size, errors = series.order, len(cells), cells - law.location
    contrast = np.append(1.0, -law.phi) / np.sqrt(law.sigma2)
    innovations = np.pad(np.convolve(errors, contrast, "valid"), order)
    step = np.arange(size)[:, None] + np.arange(order + 1)
    weights = contrast * ((step >= order) & (step < size))
    factors = np.zeros((3, size, order + 2))
    factors[:, :, :-1] = innovations[step] ** 2, innovations[step] * weights, weights**2
    if not series.conditional:
        precision = np.linalg.inv(law.start_scale)
        pull = precision @ errors[:order]
        factors[:, :order, -1] = np.broadcast_arrays(
            pull @ errors[:order], pull, np.diag(precision)
        )
    variance = 1 / np.maximum(factors[2].sum(axis=1), 1e-6 / law.sigma2)
    mean, sd = -variance * factors[1].sum(axis=1), np.sqrt(variance)
    lower, upper = series.lower - cells, series.upper - cells
    if np.isinf(law.nu):
        return _normal_scores(mean, sd, lower, upper)
    powers = -0.5 * (law.nu + np.append(np.ones(order + 1), order))

    def log_density(x: Floats, rows: Any) -> Floats:
        constant, slope, curve = factors[:, rows, None, :] / law.nu
        return np.log1p(constant + x[..., None] * (2 * slope + x[..., None] * curve)) @ powers

    def log_mass(low: Floats, high: Floats, rows: Any) -> Floats:
        """By Gauss-Legendre in the angle of x = mean + width tan(angle), to reach the tails."""
        centre, width = mean[rows, None], 3 * sd[rows, None]
        first, last = (np.arctan((end[rows, None] - centre) / width) for end in (low, high))
        angle = first + (last - first) * (_NODES + 1) / 2
        terms = log_density(centre + width * np.tan(angle), rows)
        peak, spacing = terms.max(axis=1), (last - first) * width / (2 * np.cos(angle) ** 2)
        return peak + np.log((np.exp(terms - peak[:, None]) * spacing) @ _WEIGHTS)

    everywhere, endless = slice(None), np.full(size, np.inf)
    scores = log_density(np.zeros((size, 1)), everywhere)[:, 0]
    scores[series.unobserved] = log_mass(lower, upper, series.unobserved)
    return scores - log_mass(-endless, endless, everywhere)
