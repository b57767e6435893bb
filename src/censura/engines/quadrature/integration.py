"""The integral over a tree of hidden variables, one axis inside another, and draws from its law.

Every rule is placed afresh at each set of parameters, starting from the normal law at the joint
mode. A vertex with no censored cell under it has exactly that law, and needs only two nodes.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from censura.engines.quadrature import rules
from censura.engines.quadrature.nesting import Nesting
from censura.engines.runs import positions, sums_by
from censura.kernels.arrays import Floats, Integers
from censura.kernels.effects.cells import Cells
from censura.kernels.effects.leaves import Rules, integrate_leaves
from censura.kernels.effects.modes import Laplace, fill_gram, find_modes
from censura.kernels.lanes import WIDTH

_LOG_DENSITY_AT_ZERO = -0.5 * math.log(2 * math.pi)
_LOG_PAIR_WEIGHT = 0.5 - _LOG_DENSITY_AT_ZERO - math.log(2)
_LEAST_DIGITS = 6.0
_RULES_AT_ONCE = 200_000


class Branches(NamedTuple):
    """The integrals over the subtrees of some vertices, each given a path."""

    log: Floats
    error: Floats
    rules: Rules
    """Of the leaves, at each of the nodes above them."""
    owner: Integers
    share: Floats
    """For each of those rules, its integral, and the share of that integral which its path has."""


class Census(NamedTuple):
    """What lies under each vertex."""

    observed: Floats
    """The observed cells, by root."""
    censored: Integers
    leaves: Integers


def mixing_constant(nu: float) -> tuple[float, float]:
    """The log-density of log s at 0, where s^2 is Gamma(nu / 2, nu / 2); its derivative in nu."""
    half = nu / 2
    if half < 50:
        value = math.log(2) + half * (math.log(half) - 1) - math.lgamma(half)
        return value, 0.5 * (math.log(half) - special.digamma(half))
    # Stirling's series, since those differences cancel.
    value = 0.5 * math.log(nu / math.pi) - 1 / (12 * half) + 1 / (360 * half**3)
    return value, 0.5 * (0.5 / half + 1 / (12 * half**2) - 1 / (120 * half**4))


def mixing_drop(log_root: Floats) -> Floats:
    """The log-density of log s falls by nu times this from 0."""
    return 0.5 * np.expm1(2 * log_root) - log_root


def laplace(nesting: Nesting, cells: Cells, nu: float, observed: Floats) -> Laplace:
    """The normal law at the joint mode. This also fills in `cells.gram`."""
    shape = len(nesting.tree.axis), nesting.n_axes
    out = Laplace(np.zeros(shape[0]), np.zeros(shape), np.zeros(shape[0]), np.zeros(shape))
    out.mode[:, 0] = 1
    fill_gram(cells)
    find_modes(cells, nesting.tree, nu, observed, out)
    return out


class Integrand:
    """The joint density of the data and the hidden variables, at one set of parameters."""

    def __init__(self, nesting: Nesting, census: Census, cells: Cells, nu: float) -> None:
        self.nesting, self.census, self.cells, self.nu = nesting, census, cells, nu
        self.normal = laplace(nesting, cells, nu, census.observed)

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.normal.offset.sum() + self.normal.sd.sum()))

    def batches(self, digits: float) -> list[Integers]:
        """The roots, in runs that bound the memory of their rules."""
        roots, nodes = np.arange(self.nesting.n_roots), int(rules.node_count(digits))
        if self.nesting.n_axes == 2 and 2 * nodes * len(roots) < _RULES_AT_ONCE:
            return [roots]
        each = np.where(self.census.censored[roots], nodes, 2) ** (self.nesting.n_axes - 2)
        each *= self.census.leaves[roots] * (1 if math.isinf(self.nu) else 2 * nodes)
        return np.split(roots, np.flatnonzero(np.diff(np.cumsum(each) // _RULES_AT_ONCE)) + 1)

    def integrate(self, roots: Integers, digits: float) -> Branches:
        paths, wanted = np.zeros((len(roots), self.nesting.n_axes)), np.full(len(roots), digits)
        if not math.isinf(self.nu):
            return self._over(0, roots, paths, wanted)
        paths[:, 0] = 1
        return self._over(1, self.nesting.first_child[roots], paths, wanted)

    def _centre(self, vertices: Integers, paths: Floats) -> Floats:
        slopes = self.normal.slopes[vertices]
        return self.normal.offset[vertices] + np.einsum("va,va->v", slopes, paths)

    def _over(
        self,
        axis: int,
        vertices: Integers,
        paths: Floats,
        digits: Floats,
        levels: Floats | None = None,
    ) -> Branches:
        """Integrate over these vertices and all below them. `levels` become their quantiles."""
        centre, sd = self._centre(vertices, paths), self.normal.sd[vertices]
        if axis == self.nesting.n_axes - 1:
            return self._over_leaves(vertices, paths, digits, centre, sd, levels)
        curved = np.flatnonzero(self.census.censored[vertices] + (axis == 0))
        log, error = np.empty(len(vertices)), np.zeros(len(vertices))
        nodes: list[rules.Nodes] = []
        if len(curved) < len(vertices):
            plain = np.flatnonzero(self.census.censored[vertices] == 0)
            twice = np.repeat(plain, 2)
            places = (centre[plain, None] + sd[plain, None] * [-1, 1]).ravel()
            values, below = self._at(axis, vertices[twice], paths[twice], places, digits[twice])
            log[plain] = 0.5 * (values[::2] + values[1::2]) + np.log(2 * sd[plain])
            log[plain] += _LOG_PAIR_WEIGHT
            nodes.append(rules.Nodes(twice, np.full(len(twice), 0.5), below))
            if levels is not None:
                levels[plain] = centre[plain, None] + sd[plain, None] * special.ndtri(levels[plain])
        if len(curved):
            chosen = vertices[curved], paths[curved], digits[curved], centre[curved], sd[curved]
            quantiles = None if levels is None else levels[curved]
            log[curved], error[curved], found = self._adapt(axis, *chosen, quantiles)
            nodes += [each._replace(integral=curved[each.integral]) for each in found]
            if levels is not None:
                levels[curved] = quantiles
        return _gathered(log, error, nodes)

    def _adapt(
        self,
        axis: int,
        vertices: Integers,
        paths: Floats,
        digits: Floats,
        centre: Floats,
        sd: Floats,
        levels: Floats | None,
    ) -> rules.Integrals:
        if axis:
            guess = rules.bell_grids(centre, sd, rules.node_count(digits))
        else:
            # A large nu multiplies the rule's error in the gradient.
            digits, centre, sd = (
                digits + max(math.log(self.nu / 10), 0),
                np.log(centre),
                sd / centre,
            )
            guess = rules.mixing_grids(centre, 0.25 / sd**2, digits)

        def log_integrand(owner: Integers, places: Floats, first: bool) -> tuple[Floats, Branches]:
            wanted = digits[owner]
            if first:
                # A node far out counts for little, so its inner rules may be coarse.
                gap = places - centre[owner]
                drop = 0.5 * (gap**2 if axis else mixing_drop(gap)) / sd[owner] ** 2
                wanted = np.maximum(wanted - 0.7 * drop, _LEAST_DIGITS)
            return self._at(axis, vertices[owner], paths[owner], places, wanted)

        return rules.integrate(log_integrand, guess, digits, levels)

    def _at(
        self, axis: int, vertices: Integers, paths: Floats, places: Floats, digits: Floats
    ) -> tuple[Floats, Branches]:
        """The log-integrand with these vertices at these places, and its children's integrals.

        In the latter, `error` is summed by vertex and `owner` counts vertices.
        """
        if axis:
            paths[:, axis], value = places, _LOG_DENSITY_AT_ZERO - 0.5 * places**2
        else:
            paths[:, 0] = np.exp(places)
            value = mixing_constant(self.nu)[0] - self.nu * mixing_drop(places)
            value += self.census.observed[vertices] * places
        first = self.nesting.first_child[vertices]
        parent, within = positions(self.nesting.first_child[vertices + 1] - first)
        below = self._over(axis + 1, first[parent] + within, paths[parent], digits[parent])
        below = below._replace(error=sums_by(parent, below.error), owner=parent[below.owner])
        return value + np.bincount(parent, below.log), below

    def _over_leaves(
        self,
        vertices: Integers,
        paths: Floats,
        digits: Floats,
        centre: Floats,
        sd: Floats,
        levels: Floats | None,
    ) -> Branches:
        size = len(vertices)
        guess = rules.bell_grids(centre, sd, -(-rules.node_count(digits) // WIDTH) * WIDTH)
        paths[:, -1], errors = guess.start, np.empty(size)
        found = Rules(vertices - self.nesting.first_leaf, paths, *guess[1:], np.empty(size))
        levels = np.empty((size, 0)) if levels is None else levels
        integrate_leaves(self.cells, found, digits, errors, levels)
        return Branches(found.log_integral, errors, found, np.arange(size), np.ones(size))

    def draw(self, count: int, levels: Callable[[int, int], Floats], digits: float) -> Floats:
        """Paths given the data, (leaves, count, axes), by inverting one axis after another.

        `levels(axis, vertices)` gives the probabilities to invert, (vertices, count).
        """
        paths = np.zeros((self.nesting.n_roots, count, self.nesting.n_axes))
        top, ends = int(math.isinf(self.nu)), self.nesting.first_of_axis
        paths[..., 0] = top
        for axis in range(top, self.nesting.n_axes):
            vertices = np.arange(ends[axis], ends[axis + 1])
            if axis:
                paths = paths[self.nesting.tree.parent[vertices] - ends[axis - 1]]
            chances = np.array(levels(axis, len(vertices)), order="C")
            invert = partial(self._invert, axis, digits)
            if axis == top:
                invert(vertices, paths[:, 0], chances)
            else:
                flat = paths.reshape(-1, self.nesting.n_axes)
                invert(np.repeat(vertices, count), flat, chances.reshape(-1, 1))
            paths[..., axis] = chances if axis else np.exp(chances)
        return paths

    def _invert(
        self, axis: int, digits: float, vertices: Integers, paths: Floats, levels: Floats
    ) -> None:
        nodes = float(rules.node_count(digits)) ** (self.nesting.n_axes - 1 - axis)
        batch = np.cumsum(self.census.leaves[vertices] * nodes) // _RULES_AT_ONCE
        ends = [0, *(np.flatnonzero(np.diff(batch)) + 1), len(vertices)]
        for some in map(slice, ends, ends[1:]):
            wanted = np.full(some.stop - some.start, digits)
            self._over(axis, vertices[some], paths[some].copy(), wanted, levels[some])


def _gathered(log: Floats, error: Floats, nodes: list[rules.Nodes]) -> Branches:
    """Join what lies below the nodes that were kept."""
    pieces = []
    for integral, share, below in nodes:
        error += np.bincount(integral, share * below.error, len(error))
        shares = share[below.owner] * below.share
        columns = (*below.rules, integral[below.owner], shares)
        kept = shares > 0
        pieces.append(columns if kept.all() else [column[kept] for column in columns])
    *found, owner, share = (
        pieces[0] if len(pieces) == 1 else map(np.concatenate, zip(*pieces, strict=True))
    )
    return Branches(log, error, Rules(*found), owner, share)
