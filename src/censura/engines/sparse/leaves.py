"""Importance sampling with one term's effects integrated out, each by its own quadrature.

Given all other latent variables, the groups of a term are independent. Most of what EP misses lies
in wholly censored groups of the finest term, and this leaves none of that to chance.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse, special

from censura.engines.sparse.approximation import Approximation, SiteRatio
from censura.kernels.arrays import Floats

_REACH, _STRETCH = 3.2, 1.5
"""Nodes are ``_STRETCH * sinh(t)`` of EP's sds, out to 18: the open side has the prior's tail."""
_COARSEST, _FINEST = 8, 128
_MEMORY = 1_000_000


class Leaves:
    """The largest term that has one independent effect for each group."""

    @classmethod
    def of(cls, found: Approximation) -> "Leaves | None":
        terms = found.prior.system.components
        simple = [
            k
            for k, one in enumerate(terms)
            if one.columns.shape[1] == 1 == len(one.links[0]) / one.size
        ]
        return cls(found, max(simple, key=lambda k: terms[k].size)) if simple else None

    def __init__(self, found: Approximation, term: int) -> None:
        prior, system = found.prior, found.prior.system
        self.found, self.ratio, self.own = found, SiteRatio(found), slice(*system.starts[term:][:2])
        loadings, stiffness = prior.matrix[:, self.own], found.weights * found.precision
        own_prior = np.bincount(system.links[0], prior.entries)[self.own]
        self.own_prior, self.precision = own_prior, own_prior + loadings.power(2).T @ stiffness
        self.pull = loadings.multiply(stiffness[:, None]).T
        self.loadings = loadings[found.sites.inexact]
        groups = system.components[term].columns[found.sites.inexact, 0]
        cells = np.arange(len(groups))
        self.members = sparse.csr_array(
            (np.ones(len(cells)), (groups, cells)), self.loadings.shape[::-1]
        )

    def _centre(self, rng: np.random.Generator) -> Floats:
        """The cells' shifts at a draw of the other variables, with these at their mean given it."""
        shift = self.found.factor.draws(rng.standard_normal(len(self.found.latent)))
        gradient = self.own_prior * shift[self.own] + self.pull @ (self.found.prior.matrix @ shift)
        return self.ratio.loadings @ shift - self.loadings @ (gradient / self.precision)

    def _integral(self, centre: Floats, half: int) -> float:
        """The log of the mean ratio over all the groups' effects, on 2 half + 1 nodes for each."""
        steps = np.linspace(-_REACH, _REACH, 2 * half + 1)
        nodes, unit = _STRETCH * np.sinh(steps), self.loadings @ self.precision**-0.5
        weights = special.log_softmax(np.log(np.cosh(steps)) - 0.5 * nodes**2)

        def by_group() -> Iterator[Floats]:
            for some in np.array_split(
                nodes, min(1 + len(nodes) * len(unit) // _MEMORY, len(nodes))
            ):
                yield self.members @ self.ratio(centre + some[:, None] * unit)[0].T

        return float(special.logsumexp(np.hstack(list(by_group())) + weights, axis=1).sum())

    def log_weights(
        self, tolerance: float, allowed: float, rng: np.random.Generator
    ) -> tuple[Floats, float]:
        """Of draws for at most about `allowed` passes over the cells; and the rule's own error."""
        centre, half = self._centre(rng), _COARSEST
        coarse, fine = self._integral(centre, half), self._integral(centre, 2 * half)
        while abs(fine - coarse) > tolerance / 3 and half < _FINEST:
            half *= 2
            coarse, fine = fine, self._integral(centre, 2 * half)
        logs, most = [coarse], np.clip(allowed / (2 * half), 16, 1000)
        while len(logs) < min(most, 32) or (
            len(logs) < most and np.var(logs) > len(logs) * tolerance**2 / 16
        ):
            logs.append(self._integral(self._centre(rng), half))
        return np.array(logs), abs(fine - coarse)
