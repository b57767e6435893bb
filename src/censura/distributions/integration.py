"""Refining a rule until independent copies of it agree."""

import inspect
import math
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from censura.distributions.lattice import Lattice
from censura.distributions.law import Law
from censura.distributions.quadrature import Rule, quadrature_rules
from censura.distributions.rays import log_sum
from censura.errors import AccuracyWarning
from censura.kernels.arrays import Floats

Result = TypeVar("Result")

FEWEST_POINTS = 2**9
# Budgets for one replicate, in points times dimensions: roughly 0.1 s and a few seconds in all.
_ROUTINE_WORK = 2**19
_MOST_WORK = 2**23
_MOST_POINTS = 2**19


class Accuracy(NamedTuple):
    """The error to aim for while that is cheap, and the error that has to be reached."""

    aim: float
    required: float


def refine(
    law: Law,
    method: str,
    growth: int,
    accuracy: Accuracy,
    estimate: Callable[[Iterable[Rule]], tuple[Result, float]],
) -> tuple[Result, float]:
    """Return `estimate`, a result and its error, on ever finer rules for a standardised law."""
    if law.size == 0:
        return estimate([Rule(np.zeros((1, 0)), np.zeros(1))] * 2)
    if method == "quadrature":
        for refinement in (1, 2, 4) if law.size > 1 else (2, 16, 256):
            result, error = estimate(quadrature_rules(law, refinement))
            if error <= accuracy.aim:
                break
        return result, error
    lattice = Lattice(law, growth)
    return enlarge(lambda n_points: estimate(lattice.rules(n_points)), law.size, accuracy)


def enlarge(
    estimate: Callable[[int], tuple[Result, float]],
    size: int,
    accuracy: Accuracy,
    pilot: tuple[Result, float] | None = None,
) -> tuple[Result, float]:
    """Call `estimate` on more and more lattice points. `pilot` is its result on the fewest."""
    n_points = FEWEST_POINTS
    result, error = pilot or estimate(n_points)
    while n_points := _next_size(n_points, size, error, accuracy):
        result, error = estimate(n_points)
    return result, error


def _next_size(n_points: int, size: int, error: float, accuracy: Accuracy) -> int:
    """Return how many lattice points to try next, or 0 to stop."""
    target, work = accuracy.required, _MOST_WORK
    if error <= target:
        target, work = accuracy.aim, _ROUTINE_WORK
    most = min(2 ** int(math.log2(max(work // size, 1))), _MOST_POINTS)
    if error <= target or n_points >= most:
        return 0
    # Errors fall nearly like 1 / points in few dimensions, and like its 2/3 power in many.
    slowness = 1.1 if size < 10 else 1.5
    doublings = math.ceil(slowness * math.log2(error / target)) if math.isfinite(error) else 3
    return min(n_points * 2 ** min(doublings, 5), most)


def normalised(rule: Rule) -> tuple[float, Floats]:
    """Return the log of a rule's mass, and its weights scaled to sum to 1."""
    top = rule.log_weights.max(initial=-np.inf)
    if top == -np.inf:
        return -math.inf, np.zeros(len(rule.log_weights))
    weights = np.exp(rule.log_weights - top)
    total = weights.sum()
    return top + math.log(total), weights / total


def shares(log_masses: Floats) -> Floats:
    """Return masses scaled to sum to 1."""
    with np.errstate(invalid="ignore"):
        masses = np.exp(log_masses - log_sum(log_masses))
    return masses / masses.sum()


def ratio_error(share: Floats, values: Floats) -> Floats:
    """Return the standard error of the `share`-weighted mean of replicates' values (R, ...)."""
    residuals = (values - np.tensordot(share, values, 1)) ** 2
    return np.sqrt(np.tensordot(share**2, residuals, 1) * len(share) / (len(share) - 1))


def warn_if_short(what: str, error: float, required: float) -> None:
    """Tell the caller that an integral fell short of its tolerance."""
    # The error is itself estimated from a few replicates, so a near miss says nothing.
    if not error <= 2 * required:
        warn(f"{what} reached an error of {error:.2g}, not the {required:.2g} asked for.")


def warn(message: str) -> None:
    """Raise an `AccuracyWarning` at the first caller outside this package."""
    level, frame = 1, inspect.currentframe()
    while frame and Path(frame.f_code.co_filename).parent == Path(__file__).parent:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, AccuracyWarning, stacklevel=level)
