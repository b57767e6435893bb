"""A quadrature rule for (0, length) that finds the scale of its integrand by itself."""

from collections.abc import Callable

import numpy as np

from censura.kernels.arrays import Floats

_SEARCH_STEPS = (32.0, 8.0, 2.0, 0.5, 0.125)
_SEARCH_OFFSETS = np.arange(-4.0, 5.0)
_HALF_NODES = 80
_GROWTH = 0.2
# The square of exp(345) is still finite.
_LOG_REACH = 345.0


def ray_nodes(
    log_integrand: Callable[[Floats], Floats], length: Floats, refinement: int = 1
) -> tuple[Floats, Floats]:
    """Return nodes and log widths, both (rows, nodes), for one integral over (0, length) a row.

    The trapezoid rule runs in y, where distance = 1 / (exp(-y) + 1 / length). That removes
    singular ends and turns power tails into exponential ones. Nodes are evenly spaced around
    the largest term, and spread out double-exponentially away from it. A length may be infinite.
    """
    log_length = np.log(length[:, None])

    def place(y: Floats) -> tuple[Floats, Floats]:
        log_distance = -np.logaddexp(-y, -log_length)
        log_slope = np.where(log_distance > _LOG_REACH, -np.inf, 2 * log_distance - y)
        return np.exp(np.minimum(log_distance, _LOG_REACH)), log_slope

    peak = np.minimum(log_length, 0.0)
    for step in _SEARCH_STEPS:
        values = _log_terms(log_integrand, *place(peak + step * _SEARCH_OFFSETS))
        best = values.argmax(axis=1)[:, None]
        peak = peak + step * _SEARCH_OFFSETS[best]
    around = np.take_along_axis(values, np.clip(best, 1, 7) + np.arange(-1, 2), axis=1)
    with np.errstate(all="ignore"):
        curvature = np.fmin(np.fmax(-np.diff(around, 2) / step**2, 2.0), 1e4)
    spacing = np.maximum(0.4 / curvature, 0.1 / np.sqrt(curvature))
    index = np.arange(-_HALF_NODES * refinement, _HALF_NODES * refinement + 1) / refinement
    stretch = _LOG_REACH / np.sinh(_GROWTH * _HALF_NODES)
    distance, log_slope = place(peak + spacing * index + stretch * np.sinh(_GROWTH * index))
    widths = (spacing + stretch * _GROWTH * np.cosh(_GROWTH * index)) / refinement
    return distance, log_slope + np.log(widths)


def ray_rule(
    log_integrand: Callable[[Floats], Floats], length: Floats, refinement: int = 1
) -> tuple[Floats, Floats]:
    """Return the nodes of `ray_nodes`, and the logs of the terms that sum to each integral."""
    distance, log_widths = ray_nodes(log_integrand, length, refinement)
    return distance, _log_terms(log_integrand, distance, log_widths)


def _log_terms(
    log_integrand: Callable[[Floats], Floats], distance: Floats, log_widths: Floats
) -> Floats:
    # The outermost nodes may round onto a pole, or overflow; their true terms are nil.
    with np.errstate(all="ignore"):
        terms = log_integrand(distance) + log_widths
    return np.where(terms < np.inf, terms, -np.inf)


def log_sum(log_terms: Floats, axis: int = -1) -> Floats:
    """Return log(sum(exp(log_terms))), at a fraction of the overhead of SciPy's logsumexp."""
    top = log_terms.max(axis=axis, keepdims=True, initial=-np.inf)
    top = np.where(np.isfinite(top), top, 0.0)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(log_terms - top).sum(axis=axis)) + top.squeeze(axis)
