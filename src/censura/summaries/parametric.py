"""Maximum likelihood for one censored sample: normal, lognormal or gamma.

A model's fit takes far too long for each well of a site, or each resample of a bootstrap. Here the
two parameters are a centre and the logarithm of a spread, and many resamples are fitted at once.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import optimize, special

from censura.data.censored import Censored

_STEP = 1e-3
_STENCIL = _STEP * np.array([[0, 1, -1, 0, 0, 1, -1], [0, 0, 0, 1, -1, 1, -1]])
_LENGTHS = np.array([1.0, 0.5, 0.2, 0.03, 0.0])
_TINY = np.finfo(float).tiny


class Likelihood(ABC):
    """The likelihood of each row of `counts`, (resamples, cells), which says how often each occurs.

    The values are standardised, so that both parameters are near 0 whatever the unit.
    """

    def __init__(self, cells: Censored, counts: np.ndarray) -> None:
        filled, exact = cells.filled(), cells.is_observed
        self.origin = np.average(filled, weights=counts.sum(axis=0))
        self.unit = np.sqrt(np.average((filled - self.origin) ** 2, weights=counts.sum(axis=0)))
        self.lower, self.upper = (
            (bound[~exact] - self.origin) / self.unit for bound in (cells.lower, cells.upper)
        )
        self.censored = counts[:, None, ~exact]
        powers = self._statistics((filled[exact] - self.origin) / self.unit)
        self.sums = (powers @ counts[:, exact].T)[..., None]

    @abstractmethod
    def _statistics(self, exact: np.ndarray) -> np.ndarray:
        """The sufficient statistics of each detected value, (3, detects)."""

    @abstractmethod
    def __call__(self, centre: np.ndarray, log_spread: np.ndarray) -> np.ndarray:
        """The log-likelihood, less a constant, at parameters of shape (resamples, points)."""

    def maximum(self) -> tuple[np.ndarray, np.ndarray]:
        """The estimates, (2, resamples), and their covariances, (resamples, 2, 2); NaN if none."""
        at = np.zeros((2, len(self.censored)))
        for _ in range(60):
            f = self(*(at[..., None] + _STENCIL[:, None])).T
            gradient = np.stack([f[1] - f[2], f[3] - f[4]], axis=-1) / (2 * _STEP)
            first, second = 2 * f[0] - f[1] - f[2], 2 * f[0] - f[3] - f[4]
            cross = (2 * f[0] - f[5] - f[6] - first - second) / 2
            information = np.array([[first, cross], [cross, second]]).T / _STEP**2
            # Newton's step, turned uphill where the surface is not concave.
            sizes, axes = np.linalg.eigh(np.nan_to_num(information, posinf=0, neginf=0))
            covariance = axes / np.maximum(np.abs(sizes), 1e-9)[:, None] @ axes.swapaxes(1, 2)
            step = np.einsum("rij,rj->ir", covariance, gradient)
            done = (step * gradient.T).sum(axis=0) < 1e-7
            step /= np.maximum(1, np.abs(step[1]))
            trials = np.nan_to_num(self(*(at[..., None] + step[..., None] * _LENGTHS)), nan=-np.inf)
            lengths = _LENGTHS[trials.argmax(axis=1)]
            at = at + step * lengths
            if (done | (lengths == 0)).all():
                break
        # Differences of step h leave a gradient of order h², which a large sample magnifies.
        done = (step * gradient.T).sum(axis=0) < 1e-3
        return np.where(done & (sizes[:, 0] > 0), at, np.nan), covariance

    def profile_limit(self, at: np.ndarray, se: float, z: float) -> float:
        """The centre at which the first resample's profile deviance has risen to z²."""
        top = self(*at.reshape(2, 1, 1)).item()

        def excess(distance: float) -> float:
            centre = np.full((1, 1), at[0] + distance * se)
            best, width = at[1], 4.0
            # Each finer grid is centred on the last one's best; the third has steps of 0.001.
            for _ in range(3):
                grid = best + np.linspace(-width, width, 41)[None]
                heights = np.nan_to_num(self(centre, grid)[0], nan=-np.inf)
                best, width = grid[0, heights.argmax()], width / 14
            return np.sqrt(2 * max(top - heights.max(), 0)) - z

        reach = 2.0 * max(z, 1)
        while excess(reach) < 0:
            if (reach := 4 * reach) > 1e4:
                return np.inf
        return at[0] + se * optimize.brentq(excess, 0, reach, xtol=1e-4)


class Normal(Likelihood):
    """The centre is the mean, and the spread the standard deviation."""

    def _statistics(self, exact: np.ndarray) -> np.ndarray:
        return exact ** np.arange(3)[:, None]

    def __call__(self, centre: np.ndarray, log_spread: np.ndarray) -> np.ndarray:
        count, total, squares = self.sums
        sd = np.exp(log_spread)
        low, high = ((b - centre[..., None]) / sd[..., None] for b in (self.lower, self.upper))
        # In the upper tail, the mirror image keeps the digits.
        flip = low > 0
        large = special.log_ndtr(np.where(flip, -low, high))
        small = special.log_ndtr(np.where(flip, -high, low))
        chances = large + np.log(np.maximum(-np.expm1(small - large), _TINY))
        exact = -count * log_spread - (squares - 2 * centre * total + count * centre**2) / 2 / sd**2
        return exact + (self.censored * chances).sum(axis=-1)


class Lognormal(Normal):
    """For logarithms. The centre is the logarithm of the mean, and the spread the logs' sd."""

    def __call__(self, centre: np.ndarray, log_spread: np.ndarray) -> np.ndarray:
        return super().__call__(centre - self.unit * np.exp(2 * log_spread) / 2, log_spread)


class Gamma(Likelihood):
    """For logarithms. The centre is the logarithm of the mean, and the spread is sd over mean."""

    def _statistics(self, exact: np.ndarray) -> np.ndarray:
        return np.array([np.ones(len(exact)), self.unit * exact, np.exp(self.unit * exact)])

    def __call__(self, centre: np.ndarray, log_spread: np.ndarray) -> np.ndarray:
        count, logs, total = self.sums
        shape = np.exp(-2 * log_spread) / self.unit**2
        log_rate = np.log(shape) - self.unit * centre
        exact = shape * (count * log_rate + logs) - np.exp(log_rate) * total
        low, high = (np.exp(self.unit * b + log_rate[..., None]) for b in (self.lower, self.upper))
        shapes = shape[..., None]
        chances = special.gammainc(shapes, high) - special.gammainc(shapes, low)
        if (upper_tail := low > shapes).any():
            mirrored = special.gammaincc(shapes, low) - special.gammaincc(shapes, high)
            chances = np.where(upper_tail, mirrored, chances)
        censored = (self.censored * np.log(np.maximum(chances, _TINY))).sum(axis=-1)
        return exact - count * special.gammaln(shape) + censored
