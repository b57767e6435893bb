"""Corrections for many comparisons."""

from functools import cache

import numpy as np
from scipy import optimize, special

from censura.errors import InputError
from censura.kernels.arrays import Floats
from censura.results.answers.uncertainty import DrawnEstimates, Estimates
from censura.results.estimation import critical_value

SINGLE_STEP = ("single_step", "tukey", "dunnett")
METHODS = (*SINGLE_STEP, "bonferroni", "holm", "fdr", None)
_DIRECTIONS, _BINS = 16_384, 256


def check_method(method: str | None) -> None:
    if method not in METHODS:
        raise InputError(f"adjust={method!r} is unknown. Choose one of {METHODS}.")


@cache
def _directions(dim: int) -> Floats:
    from scipy.stats import qmc

    normals = special.ndtri(qmc.Sobol(dim, seed=0).random(_DIRECTIONS).clip(1e-12, 1 - 1e-12))
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)  # type: ignore[no-any-return]


class _LargestScore:
    """The law of the largest |z| among correlated estimates, as a chi radius times a direction."""

    def __init__(self, found: Estimates) -> None:
        moving = found.at(found.se > 0)
        loadings = moving.root @ moving.mapped(moving.whitening()).root.T / moving.se[:, None]
        self.count, self.rank = loadings.shape
        directions = np.split(_directions(self.rank), 16)
        reach = np.concatenate([np.abs(some @ loadings.T).max(axis=1) for some in directions])
        self.shares, edges = np.histogram(reach, _BINS, (0, 1 + 1e-9))
        totals = np.histogram(reach, edges, weights=reach)[0]
        self.reach = totals[self.shares > 0] / self.shares[self.shares > 0]
        self.shares = self.shares[self.shares > 0] / _DIRECTIONS

    def tail(self, z: Floats) -> Floats:
        alone = 2 * special.ndtr(-z)
        found = special.chdtrc(self.rank, (z[:, None] / self.reach) ** 2) @ self.shares
        # Few directions reach so far out, and there the comparisons hardly overlap.
        found = np.where(alone < 1e-6, 1.0, found)
        return np.clip(found, alone, self.count * alone)


def adjusted(found: Estimates, method: str | None, alpha: float) -> tuple[float, Floats]:
    """How many standard errors simultaneous intervals reach, and the corrected tails."""
    critical, tails, count = critical_value(alpha), found.tails(), len(found.estimate)
    if method in ("holm", "fdr") and isinstance(found, DrawnEstimates):
        raise InputError(
            f"adjust={method!r} corrects p-values, which a posterior has not. Choose "
            "'single_step', 'bonferroni' or None."
        )
    if method is None or count == 1 or not (found.se > 0).any():
        return critical, tails
    widest, order = critical_value(alpha / count), np.argsort(tails)
    if method in SINGLE_STEP:
        law = _LargestScore(found)
        critical = optimize.brentq(
            lambda z: law.tail(np.array([z]))[0] - alpha, critical / 2, widest + 1
        )
        return critical, law.tail(-special.ndtri(tails / 2))
    if method == "bonferroni":
        return widest, np.minimum(count * tails, 1.0)
    ranks, ranked = np.arange(count), tails[order]
    if method == "holm":
        tails[order] = np.maximum.accumulate(ranked * (count - ranks))
    else:
        tails[order] = np.fmin.accumulate((ranked * count / (ranks + 1))[::-1])[::-1]
    return widest, np.minimum(tails, 1.0)
