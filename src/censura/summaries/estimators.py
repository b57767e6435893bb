"""Each method's centre and spread of a sample, on the scale where its upper limit is formed.

An estimator takes the distinct cells of a sample, in the order of their upper bounds, and how often
each occurs in each resample, (resamples, cells). It returns (2, resamples), NaN where it fails.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import special

from censura.data.censored import Censored
from censura.errors import InputError
from censura.summaries import parametric, ros
from censura.summaries.nonparametric import (
    distribution,
    is_one_sided,
    opened_at_zero,
    product_limit,
)
from censura.summaries.tables import Row

Estimator = Callable[[Censored, np.ndarray], np.ndarray]
LIKELIHOODS: dict[str, Callable[[Censored, np.ndarray], parametric.Likelihood]] = {
    "lognormal": parametric.Lognormal,
    "gamma": parametric.Gamma,
}
NO_ESTIMATE = "This method finds no estimate from these values. Use the method 'km'."
_FEW_DETECTS, _MOST_CENSORED = 8, 0.8


def distinct(values: Censored) -> tuple[Censored, np.ndarray]:
    """The distinct cells, in the order of their upper bounds, and their counts as one resample."""
    order = np.lexsort((values.lower, values.upper))
    lower, upper = values.lower[order], values.upper[order]
    firsts = np.flatnonzero(np.append(True, (lower[1:] != lower[:-1]) | (upper[1:] != upper[:-1])))
    return Censored(lower[firsts], upper[firsts]), np.diff(firsts, append=len(order))[None]


def is_measured(values: Censored) -> np.ndarray:
    return np.isfinite(values.lower) & np.isfinite(values.upper)


def check_detects(row: Row, known: Censored) -> Censored:
    """Refuse a sample whose spread cannot be estimated, and warn in `row` of a thin one."""
    known = opened_at_zero(known)
    measured = known.filled()[is_measured(known)]
    if not len(known):
        raise InputError("Every value is missing.")
    if not len(measured):
        raise InputError(f"None of the {len(known)} values is detected.")
    if measured.min() == measured.max():
        raise InputError(
            f"The only detected value is {measured[0]:g}, and a spread needs two different ones."
        )
    if len(measured) < _FEW_DETECTS or len(measured) < round((1 - _MOST_CENSORED) * len(known), 6):
        row["warnings"].append(
            f"Only {len(measured)} of {len(known)} values are detected, too few for this method "
            "to be reliable."
        )
    return known


def logarithms(values: Censored) -> Censored:
    faulty = (values.upper <= 0) | ((values.lower < 0) & np.isfinite(values.lower))
    if faulty.any():
        raise InputError(
            f"This method needs positive values and limits, and one is "
            f"{values[faulty].to_strings()[0]!r}. Write a non-detect with its limit, as in "
            "'<0.1', or use the method 'km'."
        )
    with np.errstate(divide="ignore"):
        logs = Censored(np.log(np.maximum(values.lower, 0)), np.log(values.upper))
    return logs[~logs.is_missing]


def cube_roots(values: Censored) -> Censored:
    """The scale on which a gamma variable is nearly normal (Wilson and Hilferty)."""
    logs = logarithms(values)
    return Censored(np.where(logs.is_left, -np.inf, np.exp(logs.lower / 3)), np.exp(logs.upper / 3))


def _one_by_one(statistics: Callable[[Censored], Sequence[float]]) -> Estimator:
    def estimate(cells: Censored, counts: np.ndarray) -> np.ndarray:
        places = np.arange(len(cells))
        return np.transpose([statistics(cells[np.repeat(places, row)]) for row in counts])

    return estimate


def _with_error(estimator: Estimator) -> Estimator:
    """From a mean and an sd, the mean and the standard error that a complete sample would have."""
    return lambda cells, counts: estimator(cells, counts) / [[1], [np.sqrt(counts[0].sum())]]


def _moments(values: np.ndarray) -> tuple[float, float]:
    return values.mean(), values.std(ddof=1)


def _turnbull_moments(values: Censored) -> tuple[float, float]:
    mean, variance = distribution(values)[0].moments()
    return mean, np.sqrt(variance * len(values) / (len(values) - 1))


def kaplan_meier(cells: Censored, counts: np.ndarray, of_mean: bool) -> np.ndarray:
    """The mean, with its standard error if `of_mean`, and otherwise the sd."""
    if not is_one_sided(cells):
        moments = _one_by_one(_turnbull_moments)
        return (_with_error(moments) if of_mean else moments)(cells, counts)
    if cells.is_right.any():
        order = np.lexsort((-cells.upper, -cells.lower))
        return kaplan_meier(-cells[order], counts[:, order], of_mean) * [[-1], [1]]
    points, detects, at_or_below = cells.upper, counts * cells.is_observed, counts.cumsum(axis=1)
    below = product_limit(detects, at_or_below)
    # The non-detects at a resample's lowest limit count as values there, and take what is left.
    lowest = at_or_below == counts
    below[lowest] = 0
    masses = np.diff(below, append=1.0)
    mean, total = masses @ points, counts.sum(axis=1)
    if not of_mean:
        variance = (masses * (points - mean[:, None]) ** 2).sum(axis=1)
        return np.array([mean, np.sqrt(variance * total / (total - 1))])
    areas = np.cumsum(below * np.diff(points, prepend=points[0]), axis=1)
    detected = np.where(lowest, counts, detects).sum(axis=1)
    greenwood = detects / np.maximum(at_or_below * (at_or_below - detects), 1)
    return np.array([mean, np.sqrt((areas**2 * greenwood).sum(axis=1) * detected / (detected - 1))])


def normal(cells: Censored, counts: np.ndarray) -> np.ndarray:
    """The mean and sd. With nothing censored the sd is the sample's, which makes limits exact."""
    likelihood = parametric.Normal(cells, counts)
    (centre, log_spread), _ = likelihood.maximum()
    total = counts[0].sum()
    sd = np.exp(log_spread) * (np.sqrt(total / (total - 1)) if cells.is_observed.all() else 1)
    return np.array([likelihood.origin + likelihood.unit * centre, likelihood.unit * sd])


def log_mean(method: str, logs: Censored, counts: np.ndarray) -> np.ndarray:
    """The logarithm of the mean, and its standard error."""
    likelihood = LIKELIHOODS[method](logs, counts)
    (centre, _), covariance = likelihood.maximum()
    error = np.sqrt(covariance[:, 0, 0])
    return np.array([likelihood.origin + likelihood.unit * centre, likelihood.unit * error])


Scale = tuple[Callable[[Censored], Censored], Callable[[float], float]]
_MEASURED: Scale = (lambda values: values, float)
_LOG: Scale = (logarithms, np.exp)
# For a mean, the spread is its standard error; for single values, their standard deviation.
OF_MEAN: dict[str, tuple[Scale, Estimator]] = {
    "km": (_MEASURED, partial(kaplan_meier, of_mean=True)),
    "ros": (
        (logarithms, float),
        _with_error(_one_by_one(lambda logs: _moments(np.exp(ros.imputed_logs(logs))))),
    ),
    "lognormal": (_LOG, partial(log_mean, "lognormal")),
    "gamma": (_LOG, partial(log_mean, "gamma")),
}
OF_VALUES: dict[str, tuple[Scale, Estimator]] = {
    "km": (_MEASURED, partial(kaplan_meier, of_mean=False)),
    "ros": (_LOG, _one_by_one(lambda logs: _moments(ros.imputed_logs(logs)))),
    "lognormal": (_LOG, normal),
    "gamma": ((cube_roots, lambda root: max(root, 0) ** 3), normal),
}


def fitted_statistics(values: Censored, method: str, levels: Sequence[float]) -> list[float]:
    """The mean, sd and quantiles by ROS, or of the fitted lognormal or gamma distribution."""
    with np.errstate(all="ignore"):
        statistics = _statistics(logarithms(values), method, levels)
    if np.isnan(statistics).any():
        raise InputError(NO_ESTIMATE)
    return statistics


def _statistics(logs: Censored, method: str, levels: Sequence[float]) -> list[float]:
    if method == "ros":
        filled = np.exp(ros.imputed_logs(logs))
        return [*_moments(filled), *np.quantile(filled, levels)]
    likelihood = LIKELIHOODS[method](*distinct(logs))
    centre, log_spread = likelihood.maximum()[0][:, 0]
    mean = np.exp(likelihood.origin + likelihood.unit * centre)
    spread = likelihood.unit * np.exp(log_spread)
    if method == "gamma":
        return [mean, mean * spread, *mean * special.gammaincinv(spread**-2, levels) * spread**2]
    ratios = np.exp(spread * special.ndtri(levels) - spread**2 / 2)
    return [mean, mean * np.sqrt(np.expm1(spread**2)), *mean * ratios]
