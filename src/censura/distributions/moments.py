"""The mean and covariance of a restricted law.

Only the restricted coordinates Z are integrated. The others are linear in Z, plus an
uncorrelated residual whose covariance is `inflation` = E[1 / u] times the residual scale.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from censura.distributions import integration, routes
from censura.distributions.generators import Gaussian
from censura.distributions.lattice import Lattice
from censura.distributions.law import Law
from censura.distributions.quadrature import Rule
from censura.distributions.recurrence import Recurrence
from censura.distributions.scores import Scores, has_scores
from censura.errors import InputError
from censura.kernels.arrays import Floats

Estimate = tuple[tuple[Floats, Floats], float]

# Scores with a smaller pilot error are used without trying points.
_GOOD_PILOT = 0.03
# Scores give a variance as a difference, which has no digits left below this share of its terms.
_LEAST_VARIANCE = 1e-6


class Moments(NamedTuple):
    """A mean and a covariance, with their accuracy.

    Attributes
    ----------
    mean : ndarray, shape (p,)
    cov : ndarray, shape (p, p)
    error : float
        The largest estimated error of any entry, in units of the standard deviations.
    method : str
        How they were computed.
    """

    mean: Floats
    cov: Floats
    error: float
    method: str


def pooled(share: Floats, means: Floats, covs: Floats) -> tuple[Floats, Floats]:
    """Return the mean and covariance of a mixture of parts with means (m, p), covs (m, p, p)."""
    mean = share @ means
    return mean, np.tensordot(share, covs, 1) + (means - mean).T * share @ (means - mean)


def moments(law: Law, dim: int, order: int, method: str, tol: float | None) -> Moments:
    """Return the moments of the first `dim` coordinates. For order 1, `cov` is a mere yardstick."""
    growth = 0 if law.bounded[:dim].all() else order
    routes.require_moment(law, growth, "The mean" if order == 1 else "The covariance")
    accuracy, problem = routes.accuracy_for(tol), _Problem(law, dim, order)
    for route in routes.routes(law, method, order, len(law.cut) + 1):
        if route == "recurrence":
            (mean, cov), error = problem.by_recurrence(accuracy.required / 50)
        elif route == "lattice" and has_scores(problem.core):
            (mean, cov), error = problem.by_scores_or_points(growth, accuracy)
        else:
            (mean, cov), error = integration.refine(
                problem.core, route, growth, accuracy, problem.by_rules
            )
        if error <= min(routes.TRUSTED_RECURRENCE, accuracy.aim):
            break
    if not np.isfinite(mean).all():
        raise InputError("The box has no probability under this distribution. Widen it.")
    integration.warn_if_short(f"The moments, by {route},", error, accuracy.required)
    widths = law.widths[:dim]
    mean = np.clip(law.loc[:dim] + widths * mean, law.lower[:dim], law.upper[:dim])
    return Moments(mean, (cov + cov.T) / 2 * np.outer(widths, widths), float(error), route)


class _Problem:
    """A standardised law, split into its restricted core and the wanted coordinates."""

    def __init__(self, law: Law, dim: int, order: int) -> None:
        unit = law.standardised()
        self.core, self.order = unit.take(law.cut), order
        self.has_free = len(law.free) > 0
        loadings, residual = np.eye(law.size)[:, law.cut], np.zeros((law.size, law.size))
        if self.has_free:
            loadings[law.free], residual[np.ix_(law.free, law.free)] = unit.regression(law.cut)
        # Hidden coordinates that nothing depends on may have no moments at all.
        self.used = np.flatnonzero(loadings[:dim].any(axis=0))
        self.loadings, self.residual = loadings[:dim, self.used], residual[:dim, :dim]

    def _extend(self, mean: Floats, cov: Floats, inflation: float) -> tuple[Floats, Floats]:
        spread = self.loadings @ cov @ self.loadings.T
        return self.loadings @ mean, spread + inflation * self.residual

    def _error(self, mean_error: Floats, cov_error: Floats, cov: Floats) -> float:
        with np.errstate(all="ignore"):
            sd = np.sqrt(np.diag(cov))
            error = np.max(mean_error / sd)
            if self.order == 2:
                error = np.maximum(error, np.max(cov_error / np.outer(sd, sd)))
        return math.inf if np.isnan(error) else float(error)

    def by_scores_or_points(self, growth: int, accuracy: integration.Accuracy) -> Estimate:
        """Refine the lattice estimator that does better on a pilot."""
        scores, lattice = Scores(self.core), Lattice(self.core, growth)

        def by_scores(n_points: int) -> Estimate:
            with np.errstate(all="ignore"):
                return self._pool(self._by_score(*part) for part in scores.replicates(n_points))

        def by_points(n_points: int) -> Estimate:
            return self.by_rules(lattice.rules(n_points))

        estimator, pilot = by_scores, by_scores(integration.FEWEST_POINTS)
        (mean, cov), error = pilot
        if not (np.diag(cov) > _LEAST_VARIANCE * (scores.factor + mean**2)).all():
            error = math.inf
        if error > _GOOD_PILOT and (rival := by_points(integration.FEWEST_POINTS))[1] <= error:
            estimator, pilot = by_points, rival
        return integration.enlarge(estimator, self.core.size, accuracy, pilot)

    def _by_score(
        self, log_mass: float, mean: Floats, cov: Floats, inflation: float
    ) -> tuple[float, Floats, Floats]:
        return log_mass, *self._extend(mean[self.used], cov[self.used][:, self.used], inflation)

    def by_rules(self, rules: Iterable[Rule]) -> Estimate:
        return self._pool(map(self._by_rule, rules))

    def _pool(self, replicates: Iterable[tuple[float, Floats, Floats]]) -> Estimate:
        log_masses, means, covs = map(np.array, zip(*replicates, strict=True))
        share = integration.shares(log_masses)
        mean, cov = pooled(share, means, covs)
        errors = integration.ratio_error(share, means), integration.ratio_error(share, covs)
        return (mean, cov), self._error(*errors, cov)

    def _by_rule(self, rule: Rule) -> tuple[float, Floats, Floats]:
        log_mass, weights = integration.normalised(rule)
        points = rule.points
        if len(self.used) < self.core.size:
            points = points[:, self.used]
        mean = weights @ points
        centred = points - mean
        if self.order == 1:
            # The mean absolute deviation exists whenever the mean does.
            return log_mass, *self._extend(mean, np.diag((weights @ np.abs(centred)) ** 2), 1.0)
        inflation = 1.0
        if self.has_free and not isinstance(self.core.generator, Gaussian):
            inflation = float(weights @ inflations(self.core, self.core.distance(rule.points), 1))
        centred *= np.sqrt(weights)[:, None]
        return log_mass, *self._extend(mean, centred.T @ centred, inflation)

    def by_recurrence(self, tol: float) -> Estimate:
        recurrence, size = Recurrence(self.core, tol), len(self.used)
        units = np.eye(self.core.size, dtype=np.int64)[self.used]
        first = np.array([recurrence.moment(unit) for unit in units]).reshape(size, 2)
        mean, mean_error = first.T
        cov = np.diag(np.minimum(self.core.upper - self.core.lower, 1.0)[self.used] ** 2)
        cov_error, inflation = np.zeros((size, size)), np.array([1.0, 0.0])
        if self.order == 2:
            second = np.array([recurrence.moment(a + b) for a in units for b in units])
            raw, raw_error = second.reshape(size, size, 2).T
            cov = raw - np.outer(mean, mean)
            cov_error = raw_error + 2 * np.outer(np.abs(mean), mean_error)
            if self.has_free:
                inflation = recurrence.moment(np.zeros(self.core.size, dtype=np.int64), level=1)
        mean, cov = self._extend(mean, cov, inflation[0])
        gain = np.abs(self.loadings)
        cov_error = gain @ cov_error @ gain.T + inflation[1] * np.abs(self.residual)
        return (mean, cov), self._error(gain @ mean_error, cov_error, cov)


def inflations(core: Law, distance: Floats, level: int) -> Floats:
    """Return E[u^-level | core coordinates], which scales a residual's moments of order 2 level."""
    generator = core.generator
    with np.errstate(all="ignore"):
        log_ratio = generator.log_spread(distance, core.size, level)
        if core.size:
            log_ratio = log_ratio - generator.log_density(distance, core.size)
    return np.exp(np.where(np.isfinite(log_ratio), log_ratio, -np.inf))
