"""Correct the log-likelihood of expectation propagation (EP) on compact patches of a field.

A patch's censored rows get their true likelihood back, from the box kernel, while all other rows
keep their Gaussian sites. The patches' corrections add up, but for what acts across their borders.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from censura.engines.runs import offsets
from censura.engines.sparse.approximation import Approximation
from censura.engines.sparse.sites import NormalSites
from censura.kernels.arrays import Floats, Integers
from censura.kernels.boxes import planning
from censura.kernels.boxes.layout import Blocks, Plan
from censura.kernels.sparse.cholesky import solve_lower
from censura.parts.tape import plain

_ONE_PATCH, _SIZE, _MOST_CELLS = 600, 200, 30_000
_TOLERANCE = 0.02


class Correction(NamedTuple):
    value: float
    error: float


def _cut(points: Floats, size: int) -> list[Integers]:
    """Halve the points along their widest axis, never through one site if that can be helped."""
    leaves, waiting = [], [KDTree(points, leafsize=size).tree]
    while waiting:
        node = waiting.pop()
        if isinstance(node, KDTree.leafnode):
            leaves += np.array_split(node.idx, -(-len(node.idx) // max(size, _ONE_PATCH)))
        else:
            waiting += [node.less, node.greater]
    return [leaf for leaf in leaves if len(leaf)]


def _covariance(found: Approximation, cells: Integers) -> Floats:
    """Of some cells' locations, through the few latent variables that they load on."""
    pattern, loadings = found.factor.pattern, found.prior.matrix[cells]
    variables = np.unique(loadings.indices)
    white = np.zeros((pattern.size, len(variables)))
    white[pattern.rank[variables], np.arange(len(variables))] = 1.0
    solve_lower(pattern.nodes, found.factor.entries, white)
    white = white[np.einsum("ij,ij->i", white, white) > 0]
    loadings = loadings[:, variables]
    return np.asarray(loadings @ (loadings @ (white.T @ white)).T)


@dataclass(eq=False)
class Patches:
    """Some patches, as places among the censored cells. The first call freezes their plan."""

    members: list[Integers]
    plan: Plan | None = None

    def corrections(self, found: Approximation) -> tuple[Floats, Floats]:
        """Each patch's correction, and its standard error."""
        sites = found.sites
        assert isinstance(sites, NormalSites)
        means, scales, constants = [], [], []
        for patch in self.members:
            cells = sites.inexact[patch]
            covariance, slope = _covariance(found, cells), found.slope[cells]
            removal = np.eye(len(cells)) - covariance * found.precision[cells]
            cavity = np.linalg.solve(removal, covariance)
            means.append(found.mean[cells] - cavity @ slope)
            scales.append((0.5 * (cavity + cavity.T) + np.diag(sites.variances[cells])).ravel())
            gaussian = plain(found.site_levels)[patch].sum() + 0.5 * np.linalg.slogdet(removal)[1]
            constants.append(0.5 * slope @ cavity @ slope - gaussian)
        sizes = np.array([len(patch) for patch in self.members])
        chosen = np.concatenate(self.members)
        lower, upper = (bound[chosen] for bound in sites.cells.bounds)
        blocks = Blocks(lower, upper, offsets(sizes), offsets(sizes**2)[:-1])
        law = planning.Elliptical(np.concatenate(means), np.concatenate(scales), math.inf)
        if self.plan is None:
            plan = planning.arrange(blocks, planning.natural_plan(blocks), law)
            self.plan = planning.refine(blocks, plan, law, _TOLERANCE * min(len(sizes), 4), False)
        logs, errors = planning.estimate(blocks, self.plan, law, 4)
        return logs + constants, errors


class PatchCorrection:
    """For censored cells at these `points`. Of very many patches, a random sample serves."""

    def __init__(self, points: Floats) -> None:
        self.whole = len(points) <= _ONE_PATCH
        patches = _cut(points, len(points) if self.whole else _SIZE)
        count = math.ceil(len(patches) * min(_MOST_CELLS / len(points), 1))
        chosen = [patches[k] for k in np.random.default_rng(0).permutation(len(patches))[:count]]
        self.share, self.patches = count / len(patches), Patches(chosen)
        parts = [patch[part] for patch in chosen for part in _cut(points[patch], _SIZE // 4)]
        self.quarters = self.patches if self.whole else Patches(parts)

    def value(self, found: Approximation, quick: bool = False) -> float:
        """A smooth function of the approximation."""
        patches = self.quarters if quick else self.patches
        return float(patches.corrections(found)[0].sum()) / self.share

    def measure(self, found: Approximation) -> Correction:
        """What borders hide is judged by how much more of it patches a quarter the size hide."""
        terms, errors = self.patches.corrections(found)
        variance = errors @ errors + (1 - self.share) * len(terms) * terms.var()
        hidden = 0.0
        if not self.whole:
            hidden = abs(terms.sum() - self.quarters.corrections(found)[0].sum())
        error = 2 * math.hypot(math.sqrt(variance), hidden)
        return Correction(float(terms.sum()) / self.share, error / self.share)
