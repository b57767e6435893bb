"""Log-probabilities of boxes, for every generator."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from censura.distributions.integration import Accuracy, refine, shares
from censura.distributions.law import Law
from censura.distributions.quadrature import MAX_DIMENSION, Rule
from censura.distributions.rays import log_sum
from censura.kernels.arrays import Floats
from censura.kernels.boxes.shared_scale import box_logprob

# Quadrature's error estimate is that of a rule with half its nodes, and far above its own.
_QUADRATURE_AIM = 1e-5


def log_boxes(law: Law, lower: Floats, upper: Floats, tol: float) -> tuple[Floats, Floats]:
    """Return logs and their errors (boxes,) for boxes (boxes, n), ignoring the law's own limits.

    A cell with lower == upper is observed, and enters through the density.
    """
    observed = (lower == upper).all(axis=1)
    if law.generator.components and len(lower) and not observed.any():
        return _by_kernel(law, lower, upper, tol)
    values, errors = np.zeros((2, len(lower)))
    values[observed] = law.log_density(lower[observed])
    rows = np.flatnonzero(~observed)
    if law.generator.components and len(rows):
        values[rows], errors[rows] = _by_kernel(law, lower[rows], upper[rows], tol)
    else:
        for row in rows:
            box = replace(law, lower=lower[row], upper=upper[row])
            values[row], errors[row] = _by_points(box, tol)
    return values, errors


def log_mass(law: Law, tol: float) -> tuple[float, float]:
    """Return the log-probability of the law's own box, and its error."""
    if not len(law.cut):
        return 0.0, 0.0
    values, errors = log_boxes(law, law.lower[None], law.upper[None], tol)
    return float(values[0]), float(errors[0])


def log_total(values: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Add probabilities, given as logs with errors, along the first axis."""
    total = log_sum(values, axis=0)
    share = np.exp(values - np.where(np.isfinite(total), total, 0.0))
    return total, (share * errors).sum(axis=0)


def _by_kernel(law: Law, lower: Floats, upper: Floats, tol: float) -> tuple[Floats, Floats]:
    values, errors = [], []
    for part in law.generator.components:
        value, error = box_logprob(lower, upper, part.factor * law.scale, part.nu, tol, loc=law.loc)
        values.append(value + part.log_weight)
        errors.append(error)
    if len(values) == 1:
        return values[0], errors[0]
    return log_total(np.array(values), np.array(errors))


def _by_points(box: Law, tol: float) -> tuple[float, float]:
    observed = np.flatnonzero(box.lower == box.upper)
    density = 0.0
    if len(observed):
        density = float(box.take(observed).log_density(box.lower[observed]))
        if density == -math.inf:
            return density, 0.0
        box = box.given(observed, box.lower[observed])
    unit = box.take(box.cut).standardised()
    if unit.size <= MAX_DIMENSION:
        method, accuracy = "quadrature", Accuracy(min(tol, _QUADRATURE_AIM), tol)
    else:
        method, accuracy = "lattice", Accuracy(tol, tol)
    value, error = refine(unit, method, 0, accuracy, _mass)
    return density + value, error


def _mass(rules: Iterable[Rule]) -> tuple[float, float]:
    masses = np.array([log_sum(rule.log_weights) for rule in rules])
    if masses.max() == -math.inf:
        return -math.inf, 0.0
    count = len(masses)
    return float(log_sum(masses)) - math.log(count), shares(masses).std(ddof=1) * math.sqrt(count)
