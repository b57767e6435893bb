"""From expectation propagation's Gaussian to the exact law, by annealed importance sampling.

Chains start as draws of the Gaussian. The true sites are then faded in, while Hamiltonian steps
follow them. The mean weight is the ratio of the true likelihood to EP's, whatever the sites are.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from censura.engines.sparse.approximation import Approximation, SiteRatio
from censura.engines.sparse.leaves import Leaves
from censura.kernels.arrays import Floats

WORK = 2e7
"""The evaluations of a site that one correction may spend: a few seconds."""
_MEMORY = 2e6
_CHAINS, _MOST_STEPS = 64, 600
_ACCEPTANCE = 0.85
_MISSED_TAIL = 0.05


class Correction(NamedTuple):
    """What to add to EP's log-likelihood."""

    value: float
    standard_error: float


class _Chains:
    """Points z, with ``u = mean + factor.draws(z)``, so that EP's law is the standard normal."""

    def __init__(self, found: Approximation, count: int, rng: np.random.Generator) -> None:
        self.found, self.rng, self.ratio = found, rng, SiteRatio(found)
        self.points, self.momenta = rng.standard_normal((2, len(found.latent), count))
        self.excess, self.force = self._evaluate(self.points)
        self.angle = 0.5

    def _evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        """The logarithm of the true sites over the Gaussian ones, and its gradient."""
        loadings, factor = self.ratio.loadings, self.found.factor
        logs, slopes = self.ratio((loadings @ factor.draws(points)).T)
        return logs.sum(axis=1), factor.whiten(loadings.T @ slopes.T)

    def step(self, share: float) -> float:
        """One move that keeps the law with this share of the true sites; returns its reach.

        The Gaussian part of the dynamics is a rotation, which is exact at any angle.
        """
        rng = self.rng
        angle = self.angle * rng.uniform(0.3, 1.0, len(self.excess))
        kept, cos, sin = np.exp(-angle), np.cos(angle), np.sin(angle)
        before = kept * self.momenta + np.sqrt(1 - kept**2) * rng.standard_normal(self.points.shape)
        kick = share * np.tan(angle / 2)
        halfway = before + kick * self.force
        points = cos * self.points + sin * halfway
        excess, force = self._evaluate(points)
        after = cos * halfway - sin * self.points + kick * force
        gain = share * (excess - self.excess) + 0.5 * (before**2 - halfway**2).sum(axis=0)
        gain += 0.5 * ((after - kick * force) ** 2 - after**2).sum(axis=0)
        moved = gain > -rng.exponential(size=len(gain))
        self.points = np.where(moved, points, self.points)
        self.momenta = np.where(moved, after, -before)
        self.force = np.where(moved, force, self.force)
        self.excess = np.where(moved, excess, self.excess)
        self.angle = min(self.angle * math.exp(0.5 * (moved.mean() - _ACCEPTANCE)), math.pi / 2)
        return float(np.mean(angle * moved))

    def anneal(self, steps: int) -> Floats:
        """Each chain's log-weight. One step is plain importance sampling."""
        shares = np.sin(np.linspace(0, math.pi / 2, steps + 1)) ** 2
        logs = shares[1] * self.excess
        for share, rise in zip(shares[1:-1], np.diff(shares)[1:], strict=True):
            self.step(share)
            logs += rise * self.excess
        return logs


def _summarised(logs: Floats) -> Correction:
    """The log of the mean weight. Widely spread weights are judged as lognormal ones."""
    value = float(special.logsumexp(logs)) - math.log(len(logs))
    spread = float(np.var(logs, ddof=1))
    error = float(np.std(np.exp(logs - value), ddof=1)) / math.sqrt(len(logs))
    if spread < 1:
        return Correction(value, error)
    lognormal = float(np.mean(logs)) + spread / 2
    error = max(error, math.sqrt((spread + spread**2 / 2) / len(logs)))
    return Correction(value, math.hypot(error, (lognormal - value) / 2))


def _cost(found: Approximation) -> float:
    """Of one chain's step, in evaluations of a site."""
    return len(found.sites.inexact) + len(found.latent) + found.factor.pattern.length / 200


def _batches(found: Approximation, count: int) -> list[int]:
    most = max(int(_MEMORY / _cost(found)), 16)
    return [len(part) for part in np.array_split(np.arange(count), -(-count // most))]


def correct(found: Approximation, tolerance: float, work: float = WORK) -> Correction:
    """Anneal until the standard error is within `tolerance`, or the work is spent."""
    if not len(found.sites.inexact):
        return Correction(0.0, 0.0)
    rng = np.random.default_rng(0)
    allowed = work / max(_cost(found), WORK / (_CHAINS * _MOST_STEPS))

    def run(count: int, steps: int) -> Floats:
        chains = (_Chains(found, size, rng) for size in _batches(found, count))
        return np.concatenate([each.anneal(steps) for each in chains])

    logs = run(int(np.clip(allowed / 8, _CHAINS, 512)), 1)
    best = _summarised(logs)
    # Unannealed weights have heavy tails, so they are trusted only if they are nearly equal.
    if np.var(logs) < 0.05 and best.standard_error < tolerance:
        return best
    tried = []
    if leaves := Leaves.of(found):
        logs, rule_error = leaves.log_weights(tolerance, allowed, rng)
        value, error = _summarised(logs)
        # These draws are not annealed, and miss part of a wholly censored outer group's tail.
        tail = _MISSED_TAIL * float(np.var(logs))
        tried.append(Correction(value, math.hypot(error + tail, rule_error)))
    count = _CHAINS if allowed > 32 * _CHAINS else _CHAINS // 2
    most = int(np.clip(allowed / count, 12, _MOST_STEPS))
    steps = 32 if most > 128 else most
    while steps and not any(each.standard_error < tolerance for each in tried):
        tried.append(last := _summarised(run(count, steps)))
        wanted = 2 * steps * (last.standard_error / tolerance) ** 2
        steps = int(min(wanted, most)) * (steps <= 32 < most // 4)
    return min(tried, key=lambda each: each.standard_error)


def exact_draws(found: Approximation, count: int, rng: np.random.Generator) -> Floats:
    """Draws of u given the data, (variables, count): EP's, each moved on by a chain of its own."""
    if not len(found.sites.inexact):
        return found.draws(count, rng)
    points = []
    for size in _batches(found, max(count, 8)):
        chains, travelled = _Chains(found, size, rng), 0.0
        chains.anneal(6)
        for _ in range(100):
            travelled += chains.step(1.0)
            if travelled > 3 * math.pi:
                break
        points.append(chains.points)
    return found.latent[:, None] + found.factor.draws(np.hstack(points)[:, :count])
