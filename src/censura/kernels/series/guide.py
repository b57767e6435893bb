"""A Gaussian approximation to the unobserved errors of an autoregression, given all the data.

Expectation propagation replaces each cell's interval by a factor exp(-tau e^2 / 2 + eta e), and
each t innovation by a normal one with a variance of its own. The result only guides a plan: it
says where to put nodes and where to steer paths, so it affects their accuracy, never their limit.
"""

import math

from censura.kernels.arrays import Floats
from censura.kernels.boxes.standard_box import zeros
from censura.kernels.compilation import helper, kernel
from censura.kernels.special.univariate import truncated_normal

_SWEEPS = 40
_DAMPING = 0.6
_SETTLED = 0.02


@kernel
def series_guide(
    lower: Floats, upper: Floats, steps: Floats, nu: float, cavity: Floats, ahead: Floats
) -> None:
    """Approximate the law of errors that lie within bounds (n,).

    Row min(t, p) of `steps` (p + 1, p + 1) holds the variance of error t given those before it,
    then its coefficients on lags 1 to p. Fills two arrays, which start as zeros:

    - cavity (n, 3): each error's mean and sd given every other cell, and its innovation's mean;
    - ahead (n, p + 1, p): the rows of A, then b, where the cells after t weigh the state
      s = (e_t, ..., e_(t-p+1)) by exp(-s'As / 2 + b's).
    """
    size, order = lower.size, steps.shape[0] - 1
    sites = zeros(size, cavity.shape[1])  # tau, eta, and the innovation's precision
    joint, moments = zeros(order + 2, order + 1), zeros(order + 2, order + 1)
    for time in range(size):
        sites[time, 2] = 1.0 / (steps[min(time, order), 0] * (1.0 + 2.0 / nu))
    for sweep in range(_SWEEPS):
        _look_ahead(lower, upper, steps, sites, ahead, joint)
        change = _update_sites(lower, upper, steps, nu, sites, ahead, joint, moments, cavity)
        if sweep > 1 and change < _SETTLED:
            break


@helper
def _fill_joint(step: Floats, site: Floats, ahead: Floats, joint: Floats) -> None:
    """The precision of (e_t, lags) under step t and all later cells; last, its linear term."""
    order = step.size - 1
    for i in range(order + 1):
        left = site[2] * (1.0 if i == 0 else -step[i])
        for j in range(order + 1):
            later = ahead[i, j] if max(i, j) < order else 0.0
            joint[i, j] = later + left * (1.0 if j == 0 else -step[j])
        joint[order + 1, i] = ahead[order, i] if i < order else 0.0
    joint[0, 0] += site[0]
    joint[order + 1, 0] += site[1]


@helper
def _look_ahead(
    lower: Floats, upper: Floats, steps: Floats, sites: Floats, ahead: Floats, joint: Floats
) -> None:
    order = steps.shape[0] - 1
    for time in range(lower.size - 1, 0, -1):
        _fill_joint(steps[min(time, order)], sites[time], ahead[time], joint)
        value, variance = lower[time], 0.0
        if lower[time] < upper[time]:
            variance = 1.0 / joint[0, 0]
            value = joint[order + 1, 0] * variance
        for i in range(order):
            link = joint[0, i + 1]
            ahead[time - 1, order, i] = joint[order + 1, i + 1] - link * value
            for j in range(order):
                ahead[time - 1, i, j] = joint[i + 1, j + 1] - link * joint[0, j + 1] * variance


@helper
def _update_sites(
    lower: Floats,
    upper: Floats,
    steps: Floats,
    nu: float,
    sites: Floats,
    ahead: Floats,
    joint: Floats,
    moments: Floats,
    cavity: Floats,
) -> float:
    """One forward sweep; `moments` is the covariance of (e_t, lags), then its mean."""
    order, change = steps.shape[0] - 1, 0.0
    mean = moments[order + 1]
    for time in range(lower.size):
        step, site = steps[min(time, order)], sites[time]
        for i in range(order, 0, -1):
            mean[i] = mean[i - 1] if time else 0.0
            for j in range(order, 0, -1):
                moments[i, j] = moments[i - 1, j - 1] if time else 0.0
        mean[0] = lower[time]
        for i in range(order + 1):
            moments[0, i] = moments[i, 0] = 0.0
        if lower[time] < upper[time]:
            _fill_joint(step, site, ahead[time], joint)
            _advance(joint, moments)
            precision = max(1.0 / moments[0, 0] - site[0], 1e-9 / moments[0, 0])
            centre, sd = (mean[0] / moments[0, 0] - site[1]) / precision, 1.0 / math.sqrt(precision)
            cavity[time, 0], cavity[time, 1] = centre, sd
            shift, shrink = _truncated_moments(
                (lower[time] - centre) / sd, (upper[time] - centre) / sd
            )
            target, variance = centre + sd * shift, sd * sd * shrink
            change = max(
                change, abs(target - mean[0]) / sd, abs(variance - moments[0, 0]) / (sd * sd)
            )
            site[0] += _DAMPING * (1.0 / variance - precision - site[0])
            site[1] += _DAMPING * (target / variance - centre * precision - site[1])
        innovation, spread = 0.0, 0.0
        for i in range(order + 1):
            left = 1.0 if i == 0 else -step[i]
            innovation += left * mean[i]
            for j in range(order + 1):
                spread += left * moments[i, j] * (1.0 if j == 0 else -step[j])
        cavity[time, 2] = innovation
        if nu < math.inf:
            # An innovation of which nothing is known keeps the variance sigma2 (1 + 2 / nu).
            precision = (nu + 1) / ((nu + 2) * step[0] + innovation * innovation + spread)
            change = max(change, abs(precision / site[2] - 1))
            site[2] = precision
    return change


@helper
def _advance(joint: Floats, moments: Floats) -> None:
    """Fill in the moments of e_t from those of its lags."""
    order = joint.shape[1] - 1
    variance, mean = 1.0 / joint[0, 0], moments[order + 1]
    mean[0], moments[0, 0] = joint[order + 1, 0] * variance, variance
    for i in range(1, order + 1):
        covariance = 0.0
        for j in range(1, order + 1):
            covariance -= joint[0, j] * variance * moments[j, i]
        moments[0, i] = moments[i, 0] = covariance
        mean[0] -= joint[0, i] * variance * mean[i]
        moments[0, 0] -= joint[0, i] * variance * covariance


@helper
def _truncated_moments(low: float, high: float) -> tuple[float, float]:
    if math.isinf(low) and math.isinf(high):
        return 0.0, 1.0
    side = -1.0 if math.isinf(high) else 1.0
    _, mean, variance = truncated_normal(-low if side < 0 else high, high - low)
    # The floor keeps the cavity, a difference of precisions, from cancelling.
    return side * mean, max(variance, 1e-6)
