"""Truncated moments and draws, against the times that R's packages take.

The box has location 0, scale 0.5^|i-j|, limits -1 and 1.5, nu = 5 and lam = (1, -1, 1, ...).
The peers' times are stated, not rerun: single runs on one core, good to a factor of about 2.
Ours are CPU seconds, the median of five calls after a first, each on a new distribution.
"""

import time
from functools import partial

import numpy as np
from timing import peak_megabytes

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


def run():
    """The errors are against finer rules, which are themselves checked against exact draws."""
    rows = {}
    for family, peer in MOMTRUNC_SECONDS.items():
        seconds, moments = timed(partial(moments_of, family))
        fine = truncated(family, 20).moments(tol=3e-4)
        assert largest_gap(fine, *simulated_moments(truncated(family, 20))) < 1e-3
        row = {"seconds": seconds, "error": largest_gap(moments, fine.mean, fine.cov)}
        rows[f"Moments, {family}, p = 20"] = row | {"ratio": peer / seconds, "target": "1,000×"}
    for method, peer in DRAWING_SECONDS.items():
        seconds, _ = timed(lambda method=method: truncated("t", 50).rvs(10_000, 1, method=method))
        row = {"seconds": seconds, "ratio": peer / seconds, "target": "5×" * (method == "exact")}
        rows[f"10,000 {method} draws, p = 50"] = row
    seconds, moments = timed(lambda: truncated("t", 150, cut=60).moments())
    rows["Moments, t, 60 of 150 truncated"] = {
        "seconds": seconds,
        "error": moments.error,
        "target": "1 s",
    }
    return {name: row | {"megabytes": peak_megabytes()} for name, row in rows.items()}
