"""Truncated moments and draws, against the times that R's packages take.

The box has location 0, scale 0.5^|i-j|, limits -1 and 1.5, nu = 5 and lam = (1, -1, 1, ...).
The peers' times are stated, not rerun: single runs on one core, good to a factor of about 2.
Ours are CPU seconds, the median of five calls after a first, each on a new distribution.
"""

import time
from functools import partial

import numpy as np
from support import Row

from censura.distributions import SkewT, StudentT

MOMTRUNC_SECONDS = {"t": 44.0, "skew_t": 36.0}
# The faster peer, TruncatedNormal, draws exactly; relliptical runs a slice sampler.
DRAWING_SECONDS = {"exact": 1.1, "slice": 2.6}
# In units of the variances, about 0.4 here, so a standard error of at most 8e-4.
TOL = 2e-3
CHECKING_DRAWS = 8_000_000


def truncated(family, size, cut=None):
    scale = 0.5 ** np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    lower = np.where(np.arange(size) < (cut or size), -1.0, -np.inf)
    lam = (-1.0) ** np.arange(size)
    law = StudentT(0, scale, 5) if family == "t" else SkewT(0, scale, lam, 5)
    return law.truncate(lower, -1.5 * lower)


def timed(work):
    result, seconds = work(), []
    for _ in range(5):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return float(np.median(seconds)), result


def moments_of(family):
    return truncated(family, 20).moments(tol=TOL)


def simulated_moments(law, batches=40):
    """Moments of exact draws, which share no lattice with the figures that they check."""
    rng, mean, second = np.random.default_rng(0), 0.0, 0.0
    for _ in range(batches):
        draws = law.rvs(CHECKING_DRAWS // batches, rng)
        mean, second = mean + draws.mean(axis=0), second + draws.T @ draws / len(draws)
    mean = mean / batches
    return mean, second / batches - np.outer(mean, mean)


def largest_gap(moments, mean, cov):
    return float(max(np.abs(moments.mean - mean).max(), np.abs(moments.cov - cov).max()))


def moments_row(family):
    """The error is against a finer rule, which is itself checked against exact draws."""
    seconds, moments = timed(partial(moments_of, family))
    fine = truncated(family, 20).moments(tol=3e-4)
    assert largest_gap(fine, *simulated_moments(truncated(family, 20))) < 1e-3
    ratio, error = MOMTRUNC_SECONDS[family] / seconds, largest_gap(moments, fine.mean, fine.cov)
    return Row(seconds, f"{ratio:.0f}× stated", "1,000×", f"error {error:.1e}")


def draws_row(method, target=""):
    seconds, _ = timed(lambda: truncated("t", 50).rvs(10_000, 1, method=method))
    return Row(seconds, f"{DRAWING_SECONDS[method] / seconds:.0f}× stated", target)


def partly_truncated():
    seconds, moments = timed(lambda: truncated("t", 150, cut=60).moments())
    return Row(seconds, target="1 s", accuracy=f"error {moments.error:.1e}")


JOBS = {
    "Moments, t, p = 20": partial(moments_row, "t"),
    "Moments, skew_t, p = 20": partial(moments_row, "skew_t"),
    "10,000 exact draws, p = 50": partial(draws_row, "exact", "5×"),
    "10,000 slice draws, p = 50": partial(draws_row, "slice"),
    "Moments, t, 60 of 150 truncated": partly_truncated,
}
