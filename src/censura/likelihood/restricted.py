"""Restricted maximum likelihood: the coefficients are integrated out, by Laplace's method.

That is exact for normal errors with nothing censored. It adds ``-log|I| / 2`` to the likelihood at
the best coefficients, where I is their information. Second differences of the exact gradient, along
the axes of that information, give the gradient of this term on any engine.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from censura.engines.protocol import Engine
from censura.errors import InputError
from censura.kernels.arrays import Floats
from censura.likelihood.ascent import ascend
from censura.likelihood.finish import Optimum, accurate_objective
from censura.likelihood.monitor import Monitor
from censura.likelihood.objective import curvature, in_coordinates, jacobian, safe_inverse
from censura.parts.means import Coefficients

_STEP = 0.1
"""Of the second differences, in standard errors."""
_CHECKED_PAIRS = 16
MOST_COEFFICIENTS = 200


def require_coefficients(engine: Engine) -> None:
    beta = engine.parameters.members.get("beta")
    alone = [member.name for member in engine.baseline.parameters] == ["beta"]
    if not (alone and isinstance(beta, Coefficients)):
        raise InputError(
            "reml=True integrates out the coefficients of one mean, and this model's also set its "
            "covariance or its components. Leave reml out."
        )
    if not 0 < beta.size <= MOST_COEFFICIENTS:
        raise InputError(
            f"reml=True takes 1 to {MOST_COEFFICIENTS} coefficients, and this has {beta.size}. "
            "Leave reml out, or make a factor of many levels a random effect."
        )


class _Point(NamedTuple):
    """The best coefficients, given the other parameters."""

    free: Floats
    root: Floats
    """A factor of the inverse of their information."""
    drift: Floats
    """Their derivative in the other parameters."""


class _Restricted:
    """The restricted log-likelihood, up to a constant, as a function of the other parameters."""

    def __init__(self, engine: Engine, optimum: Optimum) -> None:
        space = engine.parameters
        self.beta = np.arange(space.size)[space.places["beta"]]
        self.others = np.setdiff1d(np.arange(space.size), self.beta)
        covariance = safe_inverse(optimum.information[np.ix_(self.beta, self.beta)])
        root: np.ndarray = np.linalg.cholesky(covariance)
        self.point = _Point(optimum.free, root, np.zeros((len(self.beta), len(self.others))))
        self.likelihood = accurate_objective(engine, optimum.free)

    def moved(self, free: Floats, shift: Floats) -> tuple[float, Floats]:
        point = free.copy()
        point[self.beta] += shift
        return self.likelihood(point)

    def _slopes(self, free: Floats, shifts: Floats) -> Floats:
        return np.array([self.moved(free, shift)[1] for shift in shifts.T])

    def _rescaled(self, root: Floats, curved: Floats) -> Floats:
        """The factor that suits the Hessian, given that Hessian along each column of `root`."""
        white = -curved[:, self.beta] @ root
        return root @ np.linalg.inv(np.linalg.cholesky(0.5 * (white + white.T))).T

    def __call__(self, others: Floats) -> tuple[float, Floats]:
        (free, root, drift), beta = self.point, self.beta
        guess, free = free[beta] + drift @ (others - free[self.others]), free.copy()
        free[self.others] = others
        of_beta = in_coordinates(self.likelihood, free, beta)
        free[beta] = ascend(of_beta, guess, root @ root.T, 1e-10, 50).x
        value, gradient = self.likelihood(free)
        try:
            root = self._rescaled(root, (self._slopes(free, 1e-3 * root) - gradient) / 1e-3)
            ahead, behind = (self._slopes(free, sign * _STEP * root) for sign in (1, -1))
            curved = (ahead - behind) / (2 * _STEP)
            settled = self._rescaled(root, curved)
        except np.linalg.LinAlgError:
            return -math.inf, np.zeros(len(others))
        drift = settled @ settled.T @ np.linalg.solve(root.T, curved[:, self.others])
        if np.isfinite(value + drift.sum()):
            self.point = _Point(free, settled, drift)
        gradient = gradient + 0.5 * (ahead + behind - 2 * gradient).sum(axis=0) / _STEP**2
        return value + np.linalg.slogdet(settled)[1], gradient[self.others] + gradient[beta] @ drift

    def error(self) -> float:
        """Of Laplace's approximation, by importance sampling from its normal law."""
        free, root, _ = self.point
        normals = np.random.default_rng(0).standard_normal((_CHECKED_PAIRS, len(root)))
        top = self.likelihood(free)[0]
        logs = [[self.moved(free, s * root @ z)[0] + z @ z / 2 for s in (1, -1)] for z in normals]
        pairs = special.logsumexp(logs, axis=1) - math.log(2) - top
        gap = special.logsumexp(pairs) - math.log(len(pairs))
        return math.hypot(gap, np.exp(pairs - gap).std(ddof=1) / math.sqrt(len(pairs)))


def restrict(
    engine: Engine, optimum: Optimum, max_steps: int, monitor: Monitor
) -> tuple[Optimum, tuple[float, float]]:
    """Climb from the ordinary maximum to the restricted one. Returns it, and its value ± error."""
    space, function = engine.parameters, _Restricted(engine, optimum)
    beta, others = function.beta, function.others
    inverse = safe_inverse(optimum.information)[np.ix_(others, others)]
    # A variance at zero is a turning point of its map, from which no slope would lead away.
    start = optimum.free[others]
    if space.at_boundary(space.constrain(optimum.free)):
        start = start + 0.5 * np.sqrt(np.minimum(np.diag(inverse), 1))
    monitor.stage("reml")
    to_estimates = jacobian(space.reported, optimum.free, 1e-3)[np.ix_(beta, beta)]
    constant = 0.5 * len(beta) * math.log(2 * math.pi) + np.linalg.slogdet(to_estimates)[1]

    def report(_: Floats, value: float) -> None:
        monitor.record(function.point.free, value + constant)

    top = ascend(function, start, inverse, 1e-7, max_steps, report)
    if not np.isfinite(top.value):
        raise InputError(
            "reml=True needs every coefficient to have a finite estimate, and one has none. "
            "Fit without it to see which."
        )
    of_others = curvature(function, top.x, None, 1e-3)
    gradient = function(top.x)[1]
    free, root, drift = function.point
    white = np.zeros((len(beta), space.size))
    white[:, beta], white[:, others] = np.linalg.inv(root), -np.linalg.solve(root, drift)
    information = white.T @ white
    information[np.ix_(others, others)] += of_others
    loglik, error = engine.loglik(space.constrain(free))
    shortfall = float(0.5 * gradient @ safe_inverse(of_others) @ gradient)
    value = float(loglik + np.linalg.slogdet(root)[1] + constant)
    return Optimum(free, information, shortfall), (value, math.hypot(error, function.error()))
