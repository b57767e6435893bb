"""The terms of elliptical blocks under a frozen plan."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from censura.engines.blocks.algebra import BlockAlgebra
from censura.engines.blocks.statistics import BlockStatistics, from_gradient
from censura.engines.terms import Terms, Weights, weighted_sum
from censura.kernels.arrays import Floats, Integers, Mask
from censura.kernels.boxes import planning
from censura.kernels.boxes.lattice import SIZES
from censura.kernels.boxes.layout import LEVEL, Blocks, Evaluation, Plan
from censura.kernels.boxes.planning import Elliptical
from censura.kernels.program.packed import pack_blocks
from censura.parts import tape
from censura.parts.model import Parts
from censura.parts.parameters import Values
from censura.parts.tape import Tensor

Formulas = Callable[[Values], tuple[Tensor, Tensor, Tensor]]
"""The location, scale and nu of some blocks."""


class BlockModel(Protocol):
    parts: Parts

    def formulas(self, xp: Any = tape) -> Formulas: ...

    def algebra_under(self, weights: Weights) -> BlockAlgebra: ...


def numbers(loc: Tensor, scale: Tensor, nu: Tensor) -> Elliptical:
    """The results of the formulas, as the kernel takes them."""
    loc, scale = (np.require(tape.plain(part), float, ["C", "W"]) for part in (loc, scale))
    return Elliptical(loc, scale, float(tape.plain(nu)))


def kernel_total(blocks: Blocks, plan: Plan, law: Any, weights: Weights, xp: Any) -> Tensor:
    """The weighted sum of the blocks' terms in a graph, by the compiled kernel."""
    single = plan.largest[0] == 1 and not blocks.scale_start.any()
    packed = pack_blocks(blocks, plan, weights)
    return xp.kernel("cells_total" if single else "blocks_total", *packed, law)


@dataclass(eq=False)
class BlockTerms(Terms):
    model: BlockModel
    blocks: Blocks
    plan: Plan
    constant: float
    """Added to each block: log 2 if it is skew."""
    shifts: int = 6
    """The independent lattices from which `estimate` takes its error."""

    def of_detects(self, model: BlockModel, blocks: Blocks) -> "BlockTerms":
        """The terms of other blocks, in which no cell is censored."""
        return BlockTerms(model, blocks, planning.natural_plan(blocks), self.constant)

    @cached_property
    def _pieces(self) -> list[Plan]:
        return planning.split_plan(self.plan)

    def evaluate(self, law: Elliptical, weights: Weights = None, slopes: bool = True) -> Evaluation:
        return planning.evaluate(self.blocks, self._pieces, law, 0, slopes, weights)

    def _law(self, values: Values) -> Elliptical:
        return numbers(*self.model.formulas()(values))

    def _constants(self, weights: Weights) -> float:
        return self.constant * float(len(self.plan.counts) if weights is None else weights.sum())

    def pointwise(self, values: Values) -> Floats:
        return self.evaluate(self._law(values), slopes=False).loglik + self.constant

    def mixing_means(self, values: Values) -> Floats:
        return self.evaluate(self._law(values)).weight

    def total(self, values: Values, weights: Weights) -> Tensor:
        loc, scale, nu = self.model.formulas()(values)
        out = self.evaluate(numbers(loc, scale, nu), weights)
        d_loc = out.d_loc
        if weights is not None:
            d_loc = d_loc * np.repeat(weights, np.diff(self.blocks.start))
        return tape.record(
            weighted_sum(out.loglik, weights) + self._constants(weights),
            (loc, lambda g: d_loc if g == 1 else g * d_loc),
            (scale, lambda g: g * out.d_scale),
            (nu, lambda g: g * weighted_sum(out.d_nu, weights)),
        )

    def estimate(self, values: Values, weights: Weights) -> tuple[float, float]:
        logliks, errors = planning.estimate(self.blocks, self.plan, self._law(values), self.shifts)
        errors = errors if weights is None else errors * weights
        total = weighted_sum(logliks, weights) + self._constants(weights)
        return float(total), math.sqrt(errors @ errors)

    def expect(self, values: Values, weights: Weights) -> tuple[float, BlockStatistics]:
        law = self._law(values)
        out = self.evaluate(law, weights)
        total = weighted_sum(out.loglik, weights) + self._constants(weights)
        return float(total), from_gradient(self.model.algebra_under(weights), law, out)

    def finer(self, blocks: Mask) -> "BlockTerms":
        counts = self.plan.counts.copy()
        counts[blocks, LEVEL] = np.minimum(counts[blocks, LEVEL] + 1, len(SIZES) - 1)
        return replace(self, plan=planning.with_rules(self.plan._replace(counts=counts)))

    def graph(self, values: Values, weights: Weights, xp: Any) -> Tensor:
        if not all(x.suits_graphs for x in (self.model.parts.mean, *self.model.parts.effects)):
            return super().graph(values, weights, xp)
        law = self.model.formulas(xp)(values)
        total = kernel_total(self.blocks, self.plan, law, weights, xp)
        return total + xp.data(np.array(self._constants(weights))) if self.constant else total


@dataclass
class _Repeated:
    """Implements `BlockModel` for copies of a model's blocks."""

    model: BlockModel
    source: Integers

    def formulas(self, xp: Any = tape) -> Formulas:
        def formulas(values: Values) -> tuple[Tensor, Tensor, Tensor]:
            loc, scale, nu = self.model.formulas(xp)(values)
            return loc[self.source], scale, nu

        return formulas

    def algebra_under(self, weights: Weights) -> BlockAlgebra:
        raise NotImplementedError


def completed_terms(terms: Any, blocks: Blocks, cells: Floats) -> Terms:
    """The `terms` of these blocks, for draws of all their cells, (cells, copies)."""
    n_cells, copies = cells.shape
    starts, flat = (blocks.start[:-1] + n_cells * np.arange(copies)[:, None]), cells.T.flatten()
    blocks = Blocks(flat, flat, np.append(starts, flat.size), np.tile(blocks.scale_start, copies))
    return terms.of_detects(_Repeated(terms.model, np.tile(np.arange(n_cells), copies)), blocks)  # type: ignore[no-any-return]
