"""From a model's parts to the standardised cells that the kernels take.

Equal rows of a leaf are kept once. A row's cells fill *slots*: the observed first, then any
censored one, then the missing. Each is standardised given the slots before it, so that given the
effects all cells are independent.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from censura.data.censored import Censored
from censura.engines.quadrature.integration import Census
from censura.engines.quadrature.nesting import nest, outermost_first
from censura.engines.roots import TINY, cholesky
from censura.engines.runs import offsets, sums_by
from censura.kernels.arrays import Floats, Integers
from censura.kernels.effects import cells as kernel
from censura.kernels.effects.trapezoid import PADDING
from censura.parts import tape
from censura.parts.effects import GroupEffects
from censura.parts.families import selection_mean
from censura.parts.model import Parts
from censura.parts.parameters import Values
from censura.parts.part import Cells, gather
from censura.parts.tape import Tensor

OBSERVED, CENSORED, MISSING = range(3)


class Standardised(NamedTuple):
    """A model at one set of parameters. Every array by row has rows on its last axis."""

    location: list[Tensor]
    """By slot."""
    factor: list[list[Tensor]]
    """The lower triangle of the Cholesky factor of each row's own scale."""
    loadings: list[Tensor]
    """By slot, (axes, rows)."""
    roots: list[Tensor]
    """For each term, the F with b = F z / s."""
    selection: Tensor | None
    """In a skew family z has the density 2 phi(z) Phi(selection @ path)."""


def _ordered_root(matrix: Tensor, order: Integers) -> Tensor:
    """A factor that is lower triangular with its rows in this order."""
    if len(order) == 1:
        return tape.sqrt(matrix + TINY)
    return cholesky(matrix[np.ix_(order, order)])[np.argsort(order)]


def solve(matrix: Tensor, right: Tensor) -> Tensor:
    inverse = np.linalg.inv(tape.plain(matrix))
    found = inverse @ tape.plain(right)
    column = found.reshape(len(found), -1)
    return tape.record(
        found,
        (matrix, lambda g: -inverse.T @ g.reshape(column.shape) @ column.T),
        (right, lambda g: inverse.T @ g),
    )


def forward_substitute(factor: list[list[Tensor]], by_slot: Iterable[Tensor]) -> list[Tensor]:
    """Apply the inverse of each row's factor."""
    solved: list[Tensor] = []
    for entries, rest in zip(factor, by_slot, strict=False):
        for entry, earlier in zip(entries, solved, strict=False):
            rest = rest - entry * earlier
        solved.append(rest / entries[-1])
    return solved


def _equal_rows(arrays: Iterable[np.ndarray]) -> Integers:
    """Number the rows so that those equal in every array share a number, by a 64-bit hash."""
    digest = np.zeros(1, dtype=np.uint64)
    for array in arrays:
        for column in np.asarray(array, dtype=float).reshape(len(array), -1).T:
            digest = digest ^ column.view(np.uint64)
            for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
                digest = (digest ^ (digest >> np.uint64(31))) * np.uint64(multiplier)
    return pd.factorize(digest)[0].astype(np.int64)


class Rows:
    """The distinct rows of a model whose effects are nested."""

    def __init__(self, cells: Censored, parts: Parts, block_of_row: Integers) -> None:
        self.terms = [part for part in parts.effects if isinstance(part, GroupEffects)]
        self.nesting, self.skew = nest(self.terms, block_of_row), parts.family.skew
        arrays = [self.nesting.leaf_of_row, cells.lower, cells.upper]
        arrays += [array for part in parts.variations for array in part.signature()]
        for part in filter(None, (parts.mean, parts.predictors)):
            arrays += part._arrays().values()
        self.of_row = _equal_rows(arrays)
        """Each of the table's rows, as one of the distinct ones."""
        self.count = np.bincount(self.of_row).astype(float)
        chosen = np.empty(len(self.count), dtype=np.int64)
        chosen[self.of_row] = np.arange(len(self.of_row))
        self.leaf, self.block = self.nesting.leaf_of_row[chosen], block_of_row[chosen]
        self._fill_slots(cells[chosen])
        self._make_formulas(parts.take(chosen))
        self._arrange()

    def _fill_slots(self, cells: Censored) -> None:
        """Arrays by slot and row. A censored cell is anchored at its bound nearer to zero."""
        kinds = CENSORED * cells.is_censored + MISSING * cells.is_missing
        order = np.argsort(kinds, axis=1, kind="stable")
        self.column = order.T
        self.kind, lower, upper = (
            np.take_along_axis(array, order, 1).T.copy()
            for array in (kinds, cells.lower, cells.upper)
        )
        flipped = np.abs(lower) < np.abs(upper)
        self.sign, self.span = 1.0 - 2 * flipped, upper - lower
        self.anchor = np.where(self.kind == MISSING, 0.0, np.where(flipped, lower, upper))

    def _make_formulas(self, parts: Parts) -> None:
        slots, size = self.kind.shape
        cells = [Cells(np.arange(size), column) for column in self.column]
        self._location = parts.location(tape)
        self._picks = [gather(at.row * slots + at.column, size * slots, tape) for at in cells]
        own = replace(parts, effects=())
        self._scale = [
            [own.covariance(left, right, tape) for right in cells[: j + 1]]
            for j, left in enumerate(cells)
        ]
        self.designs = [
            [term.loadings(at).T.copy() for at in cells]  # type: ignore[attr-defined]
            for term in parts.effects
        ]
        # The last axis is the cheapest to refine, so it takes what moves most censored cells alike.
        self.orders, censored = [], self.kind == CENSORED
        for designs in self.designs:
            moved = np.abs(sum(np.sign(z) @ at for z, at in zip(designs, censored, strict=True)))
            self.orders.append(np.argsort(-moved, kind="stable")[::-1])

    def _arrange(self) -> None:
        """Sort the cells as the kernels want them. Each block's selection cell follows the rest."""
        nesting, slots = self.nesting, len(self.kind)
        roots = np.arange(nesting.n_roots)
        selected = nesting.leaf_below(roots)[: len(roots) * self.skew]
        kind = np.append(self.kind, np.full(len(selected), CENSORED))
        leaf = np.append(np.tile(self.leaf, slots), selected)
        count = np.append(np.tile(self.count, slots), np.ones(len(selected)))
        leaves = len(nesting.root_of_leaf)
        run = np.where(kind == MISSING, 2 * leaves, 2 * leaf + kind)
        self.edges = offsets(np.bincount(run, minlength=2 * leaves)[: 2 * leaves])
        source = np.argsort(run, kind="stable")[: self.edges[-1]]
        self._source = np.append(source, np.zeros(PADDING, dtype=np.int64))
        self.place = np.full(len(kind), len(source))
        """Where each slot of each row went; a missing cell goes to the padding."""
        self.place[source] = np.arange(len(source))
        self._count = np.append(count[source], np.zeros(PADDING))
        self._sign = np.append(self.sign, np.ones(len(selected)))[self._source]
        self.has_intervals = bool(np.isfinite(self.span[self.kind == CENSORED]).any())
        self.observed = self.count * (self.kind == OBSERVED)
        self.census = Census(
            sums_by(self.block, self.observed.sum(axis=0)),
            nesting.subtree_sums(np.diff(self.edges)[1::2]),
            nesting.subtree_sums(np.ones(leaves, dtype=np.int64)),
        )

    def roots(self, scales: Iterable[Tensor]) -> list[Tensor]:
        return list(map(_ordered_root, scales, self.orders))

    def location(self, values: Values) -> list[Tensor]:
        """By slot, less what centres skewed effects."""
        flat = self._location(values)
        location = [pick(flat) for pick in self._picks]
        if not self.skew:
            return location
        shift = selection_mean(values) * values["Delta"]
        return [each - shift @ z for each, z in zip(location, self.designs[0], strict=True)]

    def factor(self, values: Values) -> list[list[Tensor]]:
        factor: list[list[Tensor]] = []
        for formulas in self._scale:
            *cross, own = (formula(values) for formula in formulas)
            entries = forward_substitute(factor, cross)
            for entry in entries:
                own = own - entry * entry
            factor.append([*entries, tape.sqrt(own)])
        return factor

    def loadings(
        self, residuals: list[Tensor], factor: list[list[Tensor]], roots: list[Tensor]
    ) -> list[Tensor]:
        by_slot = [[residual.reshape((1, -1))] for residual in residuals]
        for k in outermost_first(self.terms):
            for pieces, design in zip(by_slot, self.designs[k], strict=True):
                pieces.append(-roots[k].T @ design)
        return forward_substitute(factor, map(tape.concatenate, by_slot))

    def standardise(self, values: Values) -> Standardised:
        location, factor = self.location(values), self.factor(values)
        roots, selection = self.roots(values[term.key] for term in self.terms), None
        residuals = [anchor - each for anchor, each in zip(self.anchor, location, strict=True)]
        if self.skew:
            delta = solve(roots[0], values["Delta"])
            placed = np.eye(self.nesting.n_axes)[:, self.nesting.axes[0]]
            selection = placed @ (delta / tape.sqrt(1 - delta @ delta))
        loadings = self.loadings(residuals, factor, roots)
        return Standardised(location, factor, loadings, roots, selection)

    def cells(self, loadings: list[Tensor], selection: Tensor | None = None) -> kernel.Cells:
        """The kernels' form, with every censored cell's width still infinite."""
        axes, pieces = self.nesting.n_axes, list(map(tape.plain, loadings))
        if self.skew:
            column = np.zeros(axes) if selection is None else tape.plain(selection)
            pieces.append(np.broadcast_to(column[:, None], (axes, self.nesting.n_roots)))
        joined = pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)
        arranged = np.ascontiguousarray(joined.take(self._source, axis=1) * self._sign)
        gram = np.empty((len(self.edges) // 2, axes, axes))
        return kernel.Cells(
            self.edges, arranged, np.full(len(self._count), math.inf), self._count, gram
        )

    def bounded_cells(self, model: Standardised) -> kernel.Cells:
        cells = self.cells(model.loadings, model.selection)
        if self.has_intervals:
            widths = self.span / [tape.plain(entries[-1]) for entries in model.factor]
            censored = np.flatnonzero(self.kind == CENSORED)
            cells.width[self.place[censored]] = widths.flat[censored]
        return cells

    def completed_cells(self, loadings: list[Tensor]) -> kernel.Cells:
        """The same cells, as if none were censored."""
        edges = self.edges.copy()
        edges[1::2] = edges[2::2]
        return self.cells(loadings)._replace(edges=edges)

    def by_slot(self, by_cell: Floats) -> tuple[Floats, Floats]:
        """Undo the arrangement of a last axis: (..., slots, rows), and the selection cells."""
        spread = by_cell.take(self.place, axis=-1)
        slots, selection = np.split(spread, [self.kind.size], axis=-1)
        return slots.reshape(*by_cell.shape[:-1], *self.kind.shape), selection
