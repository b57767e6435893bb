"""The law of the effects and of the unobserved cells, given the data."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from censura.engines.marginals import draw_mixing
from censura.engines.quadrature.integration import Integrand
from censura.engines.quadrature.likelihood import integrand_of, no_moments
from censura.engines.quadrature.rows import (
    MISSING,
    OBSERVED,
    Rows,
    Standardised,
    forward_substitute,
)
from censura.engines.quadrature.statistics import dense_factor, error_moments
from censura.engines.runs import NUMBERS_AT_ONCE, sums_by
from censura.kernels.arrays import Floats, Integers
from censura.kernels.effects.leaves import Moments, Rules, add_moments, fill_observed
from censura.parts.families import selection_mean
from censura.parts.parameters import Values

_DIGITS = 12.0
_PRIMES = (5, 2, 3, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53)
_FEWEST_POINTS = 32


def even_levels(count: int, dimension: int) -> Floats:
    """One coordinate of an even cloud of points in the unit cube: a permuted Kronecker sequence."""
    turn = (1 + math.sqrt(_PRIMES[(dimension - 1) % len(_PRIMES)])) / (1 + (dimension == 1))
    order = np.argsort((0.5 + np.arange(count) * turn) % 1) if dimension else np.arange(count)
    return (np.argsort(order) + 0.5) / count


def truncated_quantile(lower: Floats, upper: Floats, levels: Floats) -> Floats:
    """Of standard normal variables within bounds, from the nearer tail."""
    sign = np.where(lower > -upper, -1.0, 1.0)
    near, far = special.log_ndtr(np.sort([sign * lower, sign * upper], axis=0)[::-1])
    found = special.ndtri_exp(near + np.log(levels + (1 - levels) * np.exp(far - near)))
    return np.clip(sign * found, lower, upper)


@dataclass(eq=False)
class Conditional:
    """Paths are (leaves, count, axes). Cells are held by slot, and standardised."""

    rows: Rows
    values: Values

    @cached_property
    def model(self) -> Standardised:
        return self.rows.standardise(self.values)

    @cached_property
    def integrand(self) -> Integrand:
        return integrand_of(self.rows, self.model, self.values)

    def paths(self, count: int, rng: np.random.Generator) -> Floats:
        """Independent draws."""
        return self.integrand.draw(count, lambda _, size: rng.random((size, count)), _DIGITS)

    def points(self, most: int) -> Floats:
        """Evenly spread points of each leaf's path; they say nothing of two leaves jointly."""
        nesting, top = self.rows.nesting, "nu" not in self.values
        inner = 8 ** max(nesting.n_axes - top - 2, 0) * self.rows.census.censored[: nesting.n_roots]
        room = min(NUMBERS_AT_ONCE // len(nesting.root_of_leaf), 10**8 // max(inner.sum(), 1))
        count = min(most, max(room, _FEWEST_POINTS))

        def levels(axis: int, size: int) -> Floats:
            return np.broadcast_to(even_levels(count, axis - top), (size, count))

        return self.integrand.draw(count, levels, _DIGITS)

    def leaf_of_group(self, term: int) -> Integers:
        return self.rows.nesting.leaf_below(self.rows.nesting.vertices[term])

    def effects(self, term: int, paths: Floats) -> Floats:
        """The term's effects on paths of any shape."""
        effects = paths[..., self.rows.nesting.axes[term]] @ self.model.roots[term].T
        if term or not self.rows.skew:
            return effects / paths[..., :1]
        return effects / paths[..., :1] - selection_mean(self.values) * self.values["Delta"]

    def sampled_moments(self, count: int, rng: np.random.Generator) -> Moments:
        """Over drawn paths, given which the censored cells are still integrated exactly."""
        cells, leaves = self.integrand.cells, len(self.rows.nesting.root_of_leaf)
        moments, batches = no_moments(cells), 1 + count * leaves // NUMBERS_AT_ONCE
        each = -(-count // batches)
        for _ in range(batches):
            paths, leaf = self.paths(each, rng).reshape(leaves * each, -1), np.arange(leaves)
            zeros, leaf = np.zeros(len(paths)), np.repeat(leaf, each)
            points = Rules(leaf, np.ascontiguousarray(paths), zeros, np.ones_like(leaf), zeros)
            add_moments(cells, points, zeros + 1 / (each * batches), moments)
        fill_observed(cells, moments)
        return moments

    def _limits(self, slot: Integers, row: Integers, paths: Floats) -> tuple[Floats, ...]:
        """On each path, these cells' bounds as standard errors, what the effects add, and s."""
        rows, own = self.rows, paths[self.rows.leaf[row]]
        loadings, s = np.array(self.model.loadings)[slot, :, row], own[..., 0]
        shift = -np.einsum("cpa,ca->cp", own[..., 1:], loadings[:, 1:])
        anchor, sign = s * loadings[:, :1] - shift, rows.sign[slot, row, None]
        other = anchor - sign * s * (rows.span[slot, row] / self._factor[row, slot, slot])[:, None]
        anchor[rows.kind[slot, row] == MISSING] = np.inf
        return np.minimum(anchor, other), np.maximum(anchor, other), shift, s

    @cached_property
    def _factor(self) -> Floats:
        return dense_factor(self.model)

    @cached_property
    def _anchors(self) -> Floats:
        """(rows, slots): each standardised cell, if it was observed."""
        return np.array(self.model.loadings)[:, 0].T.copy()

    def by_column(self, by_slot: Floats) -> Floats:
        """Rearrange (the table's rows, slots, ...)."""
        rows = self.rows.of_row
        return by_slot[np.arange(len(rows))[:, None], np.argsort(self.rows.column.T, axis=1)[rows]]

    def moments(self) -> tuple[Floats, Floats]:
        """Each cell's mean and standard deviation, (rows, columns).

        A standardised cell is ``(error - loadings @ z) / s``, so the nodes are weighted by 1 / s^2.
        """
        rows, factor, cells = self.rows, self._factor, self.integrand.cells
        moments, mass = no_moments(cells), np.zeros(len(cells.gram))
        for roots in self.integrand.batches(_DIGITS):
            found = self.integrand.integrate(roots, _DIGITS)
            shares = found.share / found.rules.path[:, 0] ** 2
            add_moments(cells, found.rules, shares, moments)
            mass += sums_by(found.rules.leaf, shares, len(mass))
        fill_observed(cells, moments)
        loadings, path = np.array(self.model.loadings), moments.path[rows.leaf]
        with_path, second = error_moments(rows, loadings, moments, mass[rows.leaf])
        slopes, seen = loadings[:, 1:].transpose(2, 0, 1), rows.kind.T == OBSERVED
        mean = with_path[0].T - (slopes @ path[:, 1:, :1])[..., 0]
        cross = slopes @ with_path[1:].transpose(2, 0, 1)
        second += slopes @ path[:, 1:, 1:] @ slopes.swapaxes(1, 2) - cross - cross.swapaxes(1, 2)
        unobserved = factor * ~seen[:, None]
        variance = np.einsum(
            "rij,rjk,rik->ri", unobserved, second - mean[..., None] * mean[:, None], unobserved
        )
        mean = np.transpose(self.model.location) + (factor @ mean[..., None])[..., 0]
        sd = np.sqrt(np.maximum(variance, 0))
        return self.by_column(mean[rows.of_row]), self.by_column(sd[rows.of_row])

    def standardised_draws(self, paths: Floats, rng: np.random.Generator) -> Floats:
        """The table's cells drawn on these paths, (rows, slots, count)."""
        of_row = self.rows.of_row
        drawn = np.repeat(self._anchors[of_row, :, None], paths.shape[1], axis=2)
        slot, row = np.nonzero(self.rows.kind[:, of_row] != OBSERVED)
        lower, upper, shift, s = self._limits(slot, of_row[row], paths)
        drawn[row, slot] = (truncated_quantile(lower, upper, rng.random(s.shape)) + shift) / s
        return drawn

    def draws(self, count: int, rng: np.random.Generator) -> Floats:
        """Joint draws of the table's cells, (count, rows, columns)."""
        size = len(self.rows.of_row) * len(self.rows.kind)
        batches = np.array_split(range(count), min(count, 1 + 4 * count * size // NUMBERS_AT_ONCE))
        pieces = (self.standardised_draws(self.paths(len(some), rng), rng) for some in batches)
        return np.moveaxis(np.concatenate(list(map(self._restored, pieces)), axis=2), 2, 0)

    def _restored(self, standardised: Floats) -> Floats:
        """(rows, columns, count), on the scale of the responses."""
        location = np.transpose(self.model.location)[self.rows.of_row, :, None]
        return self.by_column(location + self._factor[self.rows.of_row] @ standardised)

    def standardise(self, by_slot: Iterable[Floats]) -> Floats:
        """What some shifts of the distinct rows add to the table's cells, (rows, slots)."""
        return np.transpose(forward_substitute(self.model.factor, by_slot))[self.rows.of_row]

    def new_cells(self, rng: np.random.Generator) -> Floats:
        """A new table, whatever the data were."""
        nesting, of_row = self.rows.nesting, self.rows.of_row
        noise, blocks = rng.standard_normal(len(nesting.tree.axis)), nesting.n_roots
        noise[:blocks] = draw_mixing(self.values.get("nu", math.inf), blocks, rng) ** 0.5
        path = noise[nesting.ancestors]
        if (selection := self.model.selection) is not None:
            path[path @ selection < rng.standard_normal(blocks)[nesting.root_of_leaf], 1:] *= -1
        own = path[self.rows.leaf]
        shift = -np.einsum("jar,ra->rj", np.array(self.model.loadings)[:, 1:], own[:, 1:])[of_row]
        drawn = (shift + rng.standard_normal(shift.shape)) / own[of_row, :1]
        return self._restored(drawn[..., None])[..., 0]
