"""The Gaussian law of the latent variables once each cell's likelihood is a Gaussian site."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from censura.engines.sparse.factor import Factor
from censura.engines.sparse.sites import Sites
from censura.engines.sparse.system import Prior
from censura.kernels.arrays import Floats
from censura.parts import tape
from censura.parts.tape import Tensor, plain


@dataclass(eq=False)
class Approximation:
    """It is exact if no site is `inexact`. A cell's location is its `offset` plus ``a'u``."""

    prior: Prior
    sites: Sites
    offset: Tensor
    weights: Floats
    """How many times each cell counts; zero if it is missing."""
    anchors: Floats
    precision: Floats
    pull: Floats
    """The slope of each site's logarithm at its anchor."""
    factor: Factor
    settled: bool = True

    @cached_property
    def latent(self) -> Floats:
        """The mean of u."""
        pulls = self.weights * self.slope_at(plain(self.offset))
        return self.factor.solve(self.prior.collect(pulls))

    @cached_property
    def mean(self) -> Floats:
        """Of each cell's location."""
        return plain(self.offset) + self.prior.project(self.latent)

    @cached_property
    def covariances(self) -> Floats:
        return self.prior.covariances(self.factor)

    @cached_property
    def variance(self) -> Floats:
        return np.maximum(np.einsum("ij,ij->i", self.prior.loadings, self.covariances), 0.0)

    def slope_at(self, location: Floats) -> Floats:
        return self.pull - self.precision * (location - self.anchors)

    @cached_property
    def slope(self) -> Floats:
        return self.slope_at(self.mean)

    @cached_property
    def _remainder(self) -> Floats:
        """One minus each cell's leverage."""
        return np.maximum(1 - (self.weights > 0) * self.precision * self.variance, 1e-12)

    @cached_property
    def cavity_variance(self) -> Floats:
        """Of each cell's location, given the other cells."""
        return self.variance / self._remainder

    @cached_property
    def cavity_mean(self) -> Floats:
        return self.mean - (self.weights > 0) * self.cavity_variance * self.slope

    def held_out(self) -> Floats:
        """Each cell's log-likelihood given the other cells."""
        mean, inexact = self.cavity_mean, self.sites.inexact
        total = self.cavity_variance + plain(self.sites.variances)
        terms = -0.5 * (np.log(2 * np.pi * total) + (self.anchors - mean) ** 2 / total)
        terms[inexact] = self.sites.tilted(mean[inexact], self.cavity_variance[inexact])[0]
        return terms

    def response_to(self, moves: Floats) -> tuple[Floats, Floats]:
        """How `latent` follows these moves of the offset, (cells, k); and their information."""
        weighted = (self.weights * self.precision)[:, None] * moves
        pulls = self.prior.matrix.T @ weighted
        slopes = -self.factor.solve(pulls)
        return slopes, moves.T @ weighted + pulls.T @ slopes

    def draws(self, count: int, rng: np.random.Generator) -> Floats:
        """Of u, (variables, count)."""
        normals = rng.standard_normal((len(self.latent), count))
        return self.latent[:, None] + self.factor.draws(normals)

    @cached_property
    def site_levels(self) -> Tensor:
        """The logarithm of each inexact site at `mean`, when it has the true one's mass."""
        inexact = self.sites.inexact
        spread = self.cavity_variance[inexact]
        overlap = np.log(self._remainder[inexact]) - spread * self.slope[inexact] ** 2
        return self.sites.log_mass(self.cavity_mean[inexact], spread) - 0.5 * overlap

    def loglik(self) -> Tensor:
        """EP's log-likelihood on the tape. It is stationary in the sites, so they are held."""
        sites, inexact, system = self.sites, self.sites.inexact, self.prior.system
        variances, slope = plain(sites.variances), self.slope
        terms = -0.5 * (np.log(2 * np.pi * variances) + slope * slope * variances)
        by_variance = 0.5 * self.weights * (slope * slope + self.variance / variances**2)
        by_variance -= 0.5 * self.weights / variances
        inputs: list[tuple[Tensor, Any]] = [(sites.variances, by_variance)]
        if len(inexact):
            terms[inexact], by_variance[inexact] = plain(self.site_levels), 0.0
            inputs.append((self.site_levels, self.weights[inexact]))

        rows, columns = system.links
        halves = np.where(rows == columns, -0.5, -1.0)
        squares = halves * self.latent[rows] * self.latent[columns]
        value = self.weights @ terms + squares @ self.prior.entries
        value += 0.5 * (plain(self.prior.log_determinant) - self.factor.log_determinant)

        by_entry = squares + halves * self.factor.inverse[system.link_places]
        by_loading = (self.weights * slope)[:, None] * self.latent[system.columns]
        by_loading -= (self.weights * self.precision)[:, None] * self.covariances
        inputs += [(self.offset, self.weights * slope), (self.prior.log_determinant, 0.5)]
        inputs += _shared_out(self.prior.taped_entries, by_entry)
        inputs += _shared_out(self.prior.taped_loadings, by_loading)
        return tape.record(np.float64(value), *((x, lambda g, d=d: g * d) for x, d in inputs))


class SiteRatio:
    """The true likelihood of each inexact cell over its Gaussian site, weighted."""

    def __init__(self, found: Approximation) -> None:
        self.sites, inexact = found.sites, found.sites.inexact
        self.loadings, self.levels = found.prior.matrix[inexact], plain(found.site_levels)
        self.weights, self.mean = found.weights[inexact], found.mean[inexact]
        self.slope, self.precision = found.slope[inexact], found.precision[inexact]

    def __call__(self, shift: Floats) -> tuple[Floats, Floats]:
        """Its logarithm and that one's slope, so far from the means: (copies, cells)."""
        shift = np.ascontiguousarray(shift)
        value, slope, _ = self.sites.tilted(self.mean + shift, np.zeros(len(self.mean)))
        bend = self.precision * shift
        logs = value - self.levels - shift * (self.slope - 0.5 * bend)
        return logs * self.weights, (slope - self.slope + bend) * self.weights


def _shared_out(parts: list[Tensor], gradient: Floats) -> list[tuple[Tensor, Floats]]:
    """Split a gradient along its last axis, among the tensors that were joined along it."""
    ends = np.cumsum([plain(part).shape[-1] for part in parts])
    return list(zip(parts, np.split(gradient, ends[:-1], axis=-1), strict=True))
