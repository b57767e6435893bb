"""Score each cell of a series given all the others."""

from typing import Any

import numpy as np

from censura.engines.marginals import normal_log_mass
from censura.engines.series.law import Series, SeriesLaw
from censura.kernels.arrays import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)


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
        return normal_log_mass(mean, sd, lower, upper)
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
