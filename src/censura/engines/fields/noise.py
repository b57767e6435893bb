"""A row's law when its location is normal and its noise is normal or Student's t."""

import numpy as np
from scipy import special, stats

from censura.data.censored import Censored
from censura.engines.predictive import NormalMixture
from censura.engines.sparse.approximation import Approximation
from censura.kernels.arrays import Floats
from censura.kernels.sparse.sites import normal_sites
from censura.parts.mixing import variance_inflation


def _mixing_rule(nu: float) -> tuple[Floats, Floats]:
    """Values of the mixing variable, evenly spaced in its logarithm, and their shares."""
    if np.isinf(nu):
        return np.ones(1), np.ones(1)
    logs = np.arange(-400, 30) / np.sqrt(1.5 + 0.4 * nu)
    heights = 0.5 * nu * (1 + logs - np.exp(logs))
    kept = heights > -25
    return np.exp(logs[kept]), special.softmax(heights[kept])


def noisy(mean: Floats, variance: Floats, noise: Floats, nu: float) -> NormalMixture:
    """`noise` is the squared scale."""
    mixing, shares = _mixing_rule(nu)
    sds = np.sqrt(variance[:, None] + noise[:, None] / mixing)
    total = variance + noise * variance_inflation(nu)
    return NormalMixture(np.broadcast_to(mean[:, None], sds.shape), sds, shares, total)


def within(law: NormalMixture, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of each law between its bounds."""
    means, variances = np.ascontiguousarray(law.means.T), np.ascontiguousarray(law.sds.T**2)
    masses, slopes, curvatures = normal_sites(lower, upper, means, variances)
    shares = special.softmax(masses + np.log(law.shares)[:, None], axis=0)
    means = means + variances * slopes
    mean = (shares * means).sum(axis=0)
    return mean, (shares * (variances * (1 - variances * curvatures) + (means - mean) ** 2)).sum(0)


def copula_draws(
    found: Approximation, cells: Censored, count: int, rng: np.random.Generator
) -> Floats:
    """Draws of flat `cells` under normal noise, (count, cells), with no Markov chain.

    Each has the truncated normal law that its cavity gives it. They are tied as EP's Gaussian ties
    their locations.
    """
    rows = np.flatnonzero(~cells.is_observed)
    lower, upper, centre = cells.lower[rows], cells.upper[rows], found.cavity_mean[rows]
    total = found.cavity_variance[rows] + found.sites.variances[rows]
    spread = within(noisy(centre, total, 0 * total, np.inf), lower, upper)[1]
    sd = np.sqrt(found.variance[rows] + 1e-300)
    tie = np.minimum(np.sqrt(spread) * found.cavity_variance[rows] / total / sd, 1.0)
    shifts = (found.prior.matrix[rows] @ (found.draws(count, rng) - found.latent[:, None])).T
    scores = tie * shifts / sd + np.sqrt(1 - tie**2) * rng.standard_normal(shifts.shape)
    ends = (np.stack([lower, upper]) - centre) / np.sqrt(total)
    draws = np.tile(cells.lower, (count, 1))
    draws[:, rows] = stats.truncnorm.ppf(special.ndtr(scores), *ends, centre, np.sqrt(total))
    return np.clip(draws, cells.lower, cells.upper)
