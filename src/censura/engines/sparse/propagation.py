"""Expectation propagation: all sites updated at once, with Anderson's acceleration."""

from dataclasses import dataclass

import numpy as np

from censura.engines.sparse.approximation import Approximation
from censura.engines.sparse.sites import Sites
from censura.engines.sparse.system import LatentSystem, Prior
from censura.kernels.arrays import Floats
from censura.parts import tape
from censura.parts.parameters import Values
from censura.parts.tape import Tensor, plain

COARSE, FINE = 1e-5, 1e-10
"""Root mean square changes of the sites at which to stop: for a search, and for curvatures."""
_SWEEPS = 300
_MEMORY = 8


@dataclass(eq=False)
class Propagation:
    """Fits the sites at any values of the parameters, starting from where it last settled."""

    system: LatentSystem
    weights: Floats | None = None
    """How many times each cell counts."""
    tolerance: float = FINE
    state: Floats | None = None
    """The inexact sites' precisions and pulls, (2, sites)."""

    def loglik(self, values: Values, mean: Tensor, sites: Sites) -> Tensor:
        """The log-likelihood on the tape; NaN where the sites do not settle."""
        try:
            found = self.approximate(values, mean, sites)
        except np.linalg.LinAlgError:
            found = None
        return found.loglik() if found and found.settled else tape.record(np.float64(np.nan))

    def approximate(self, values: Values, mean: Tensor, sites: Sites) -> Approximation:
        """Raises `LinAlgError` at values so extreme that there is no factor."""
        prior, found = self.system.at(values), None
        if self.state is not None:
            found = self._settle(prior, mean, sites, self.state)
        if found is None or not found.settled:
            found = self._settle(prior, mean, sites, _cold_start(plain(mean), sites))
        if found is None:
            raise np.linalg.LinAlgError("The latent variables' precision is not positive definite.")
        if found.settled and len(sites.inexact):
            self.state = np.stack([found.precision[sites.inexact], found.pull[sites.inexact]])
        return found

    def frozen(
        self, prior: Prior, mean: Tensor, sites: Sites, state: Floats
    ) -> Approximation | None:
        """The approximation that the given sites make, if it is proper."""
        seen = ~np.isnan(sites.anchors)
        weights = seen * (1.0 if self.weights is None else self.weights)
        precision, pull = 1 / plain(sites.variances), np.zeros(len(seen))
        precision[sites.inexact], pull[sites.inexact] = state
        factor = prior.factor(weights * precision)
        if factor is None:
            return None
        anchors = np.where(seen, sites.anchors, 0.0)
        return Approximation(prior, sites, mean, weights, anchors, precision, pull, factor)

    def _settle(
        self, prior: Prior, mean: Tensor, sites: Sites, state: Floats
    ) -> Approximation | None:
        found, inexact = self.frozen(prior, mean, sites, state), sites.inexact
        if found is None or not len(inexact):
            return found
        units = np.sqrt(found.variance + plain(sites.variances))[inexact]
        lever = (found.mean - found.anchors)[inexact]
        mixer, best, least, stalled = _Anderson(), found, np.inf, 0
        retreat = state, np.zeros_like(state)
        for _ in range(_SWEEPS):
            error = np.inf
            if found is not None:
                change = _matched(found) - state
                residual = np.append(change[0] * units**2, (change[1] - lever * change[0]) * units)
                error = np.sqrt(residual @ residual / len(residual))
            stalled += 1
            if found is not None and error < least:
                best, least, retreat, stalled = found, error, (state, change), 0
            # Rounding sets a floor, which is high when some cells have a leverage near one.
            if least < self.tolerance or stalled > (3 if least < 1e-7 else 40):
                break
            if error < 10 * least and (not stalled or stalled % 10):
                state = mixer.step(state, change, residual)
            else:
                mixer = _Anderson(mixer.damping / 2)
                if not np.isfinite(error):
                    state, change = retreat
                state = state + mixer.damping * change
            found = self.frozen(prior, mean, sites, state)
        best.settled = least < max(self.tolerance, 1e-5)
        return best


def _site(tilted: Floats, mean: Floats, variance: Floats, anchors: Floats) -> Floats:
    """The Gaussian sites that give a normal cavity the moments that the true ones would."""
    _, slope, curvature = tilted
    shrinkage = np.maximum(1 - variance * curvature, 1e-12)
    return np.stack([curvature, slope + curvature * (mean - anchors)]) / shrinkage


def _matched(found: Approximation) -> Floats:
    inexact = found.sites.inexact
    mean, variance = found.cavity_mean[inexact], found.cavity_variance[inexact]
    return _site(found.sites.tilted(mean, variance), mean, variance, found.anchors[inexact])


def _cold_start(mean: Floats, sites: Sites) -> Floats:
    """Sites for a cavity at the mean, as wide as the error; none pushes outward."""
    inexact = sites.inexact
    if not len(inexact):
        return np.empty((2, 0))
    mean, variance = mean[inexact], plain(sites.variances)[inexact]
    tilted = sites.tilted(mean, variance)
    tilted[2] = np.maximum(tilted[2], 0.1 / variance)
    return _site(tilted, mean, variance, sites.anchors[inexact])


class _Anderson:
    """Steps to the mix of the last few iterates whose residual would be least."""

    def __init__(self, damping: float = 1.0) -> None:
        self.damping = max(damping, 0.1)
        self.targets: list[Floats] = []
        self.residuals: list[Floats] = []

    def step(self, state: Floats, change: Floats, residual: Floats) -> Floats:
        target = state + self.damping * change
        self.targets = [*self.targets[-_MEMORY:], target.ravel()]
        self.residuals = [*self.residuals[-_MEMORY:], residual]
        if len(self.targets) == 1:
            return target
        gaps = residual - np.array(self.residuals[:-1])
        gram = gaps @ gaps.T
        gram.flat[:: len(gram) + 1] += 1e-8 * gram.diagonal() + 1e-300
        shares = np.linalg.solve(gram, gaps @ residual)
        mixed = target + (shares @ (np.array(self.targets[:-1]) - target.ravel())).reshape(2, -1)
        # An extrapolation must not turn a site's precision negative, unless its own update does.
        return np.where((mixed[0] < 0) & (target[0] >= 0), target, mixed)
