"""The likelihood of elliptical blocks under a frozen plan, joined to a model's formulas."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from censura.engines.blocks.algebra import BlockAlgebra
from censura.engines.blocks.statistics import BlockStatistics, from_gradient
from censura.kernels.arrays import Floats
from censura.kernels.boxes import planning
from censura.kernels.boxes.layout import Blocks, Evaluation, Plan
from censura.kernels.boxes.planning import Elliptical
from censura.parts import tape
from censura.parts.parameters import Values
from censura.parts.tape import Tensor

Formulas = Callable[[Values], tuple[Tensor, Tensor, Tensor]]


def numbers(loc: Tensor, scale: Tensor, nu: Tensor) -> Elliptical:
    """The results of the formulas, as the kernel takes them."""
    loc, scale = (np.require(tape.plain(part), float, ["C", "W"]) for part in (loc, scale))
    return Elliptical(loc, scale, float(tape.plain(nu)))


@dataclass(eq=False)
class BlockLikelihood:
    """Implements `Likelihood`."""

    formulas: Formulas
    blocks: Blocks
    plan: Plan
    constant: float
    """Added to each block: log 2 if it is skew."""
    algebra: Callable[[], BlockAlgebra]

    @cached_property
    def _pieces(self) -> list[Plan]:
        return planning.split_plan(self.plan)

    def evaluate(self, law: Elliptical, slopes: bool = True) -> Evaluation:
        return planning.evaluate(self.blocks, self._pieces, law, 0, slopes)

    def _total(self, logliks: Floats) -> Any:
        return logliks.sum() + self.constant * len(logliks)

    def __call__(self, values: Values) -> Tensor:
        loc, scale, nu = self.formulas(values)
        out = self.evaluate(numbers(loc, scale, nu))
        return tape.record(
            self._total(out.loglik),
            (loc, lambda g: out.d_loc if g == 1 else g * out.d_loc),
            (scale, lambda g: g * out.d_scale),
            (nu, lambda g: g * out.d_nu.sum()),
        )

    def pointwise(self, values: Values) -> Floats:
        return self.evaluate(numbers(*self.formulas(values)), False).loglik + self.constant

    def estimate(self, values: Values, shifts: int = 6) -> tuple[float, float]:
        law = numbers(*self.formulas(values))
        logliks, errors = planning.estimate(self.blocks, self.plan, law, shifts)
        return float(self._total(logliks)), math.sqrt(errors @ errors)

    def expect(self, values: Values) -> tuple[float, BlockStatistics]:
        law = numbers(*self.formulas(values))
        out = self.evaluate(law)
        return float(self._total(out.loglik)), from_gradient(self.algebra(), law, out)


class CompletedBlocks:
    """Implements `CompleteLikelihood` for draws of all cells, (cells, copies)."""

    def __init__(self, original: BlockLikelihood, cells: Floats) -> None:
        n_cells, self.copies = cells.shape
        _, _, start, scale_start = original.blocks
        starts = (start[:-1] + n_cells * np.arange(self.copies)[:, None]).ravel()
        flat = cells.T.flatten()
        blocks = Blocks(flat, flat, np.append(starts, flat.size), np.tile(scale_start, self.copies))
        source = np.tile(np.arange(n_cells), self.copies)

        def formulas(values: Values) -> tuple[Tensor, Tensor, Tensor]:
            loc, scale, nu = original.formulas(values)
            return loc[source], scale, nu

        plan = planning.natural_plan(blocks)
        self._all = BlockLikelihood(formulas, blocks, plan, original.constant, original.algebra)

    def __call__(self, values: Values) -> Tensor:
        return self._all(values) / self.copies

    def pointwise(self, values: Values) -> Floats:
        return self._all.pointwise(values).reshape(self.copies, -1)
