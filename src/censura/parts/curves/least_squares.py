"""Least squares for a curve, from a start that may be far off."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from censura.kernels.arrays import Floats, Integers

Curve = Callable[[Floats], Floats]
"""From the parameters to the curve in each row, and below it its slope in each parameter."""

_MOST_ROWS = 1000
_SCREENED, _BEST, _ANY = 120, 10, 10
_REACH = 4.0
"""Other starts lie within this factor of the user's, in each parameter."""
_HUGE = 1e100


class Solution(NamedTuple):
    point: Floats
    squares: float


def some_rows(filled: Floats, most: int = _MOST_ROWS) -> Integers:
    """The rows that have a value; of many, a fixed random sample."""
    rows = np.flatnonzero(~np.isnan(filled))
    return rows if len(rows) <= most else np.sort(np.random.default_rng(0).permutation(rows)[:most])


def descend(curve: Curve, target: Floats, start: Floats, steps: int = 60) -> Solution:
    """Levenberg-Marquardt, which backs away from where the curve is not finite."""
    slopes = {}

    def residuals(point: Floats) -> Floats:
        found = curve(point)
        slopes[point.tobytes()], misfit = found[1:], found[0] - target
        return misfit if np.abs(found).max() < _HUGE else np.full(len(target), _HUGE)

    def jacobian(point: Floats) -> Floats:
        found = slopes.get(point.tobytes())
        slopes.clear()
        return curve(point)[1:] if found is None else found

    if residuals(start)[0] == _HUGE or len(target) < len(start):
        return Solution(start, np.inf)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        point = optimize.leastsq(
            residuals, start, Dfun=jacobian, col_deriv=True, ftol=1e-9, maxfev=steps, factor=1.0
        )[0]
    return Solution(point, float(np.nan_to_num((residuals(point) ** 2).sum(), nan=np.inf)))


def _remoteness(point: Floats, start: Floats) -> float:
    """Starts are wrong by factors, and seldom in sign."""
    ratio = (point[start != 0] + 1e-300) / start[start != 0]
    return float((np.log(np.abs(ratio)) ** 2).sum() + 4 * (ratio < 0).sum())


def search(curve: Curve, target: Floats, start: Floats) -> tuple[Solution, Solution]:
    """The least sum of squares found, and the minimum that lies downhill of the start.

    A curve may fit equally well with its parameters exchanged, as two exponentials do. The
    labelling that is nearest to the start is then the one that the user meant.
    """
    powers = np.random.default_rng(0).uniform(-1, 1, (_SCREENED, len(start)))
    others = start * _REACH**powers + powers * (start == 0)
    misfits = [((curve(point)[0] - target) ** 2).sum() for point in others]
    chosen = dict.fromkeys([*np.argsort(misfits)[:_BEST], *range(_ANY)])
    found = [descend(curve, target, point) for point in (start, *others[list(chosen)])]
    least = min(each.squares for each in found)
    tied = [each for each in found if each.squares <= least * (1 + 1e-6) + 1e-20 * target @ target]
    best = min(tied, key=lambda each: _remoteness(each.point, start))
    return descend(curve, target, best.point, 200), found[0]


def inverse_gram(slopes: Floats) -> Floats:
    """The inverse of ``slopes @ slopes.T``, with a huge variance in any flat direction."""
    lengths = np.sqrt((slopes**2).sum(axis=1)) + 1e-100
    unit = slopes / lengths[:, None]
    return np.linalg.inv(unit @ unit.T + 1e-12 * np.eye(len(unit))) / np.outer(lengths, lengths)


def tethered(curve: Curve, start: Floats, stiffness: Floats) -> Curve:
    """The curve with one more row for each parameter, which is zero at the start."""

    def longer(point: Floats) -> Floats:
        rows = np.vstack([stiffness * (point - start), np.diag(stiffness)])
        return np.hstack([curve(point), rows])

    return longer


def flat_parameters(slopes: Floats, tolerance: float = 1e-10) -> np.ndarray:
    """A mask of the parameters that share in a direction along which the curve stays the same."""
    unit = slopes / (np.sqrt((slopes**2).sum(axis=1, keepdims=True)) + 1e-300)
    padded = np.hstack([unit, np.zeros((len(unit), len(unit)))])
    vectors, roots, _ = np.linalg.svd(padded, full_matrices=False)
    return (vectors[:, roots < tolerance] ** 2).sum(axis=1) > 1e-6
