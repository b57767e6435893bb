"""All that a model of elliptical blocks needs, from its formulas for location, scale and skew."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from censura.engines.blocks.algebra import BlockAlgebra
from censura.engines.blocks.conditional import NUMBERS_AT_ONCE, Conditional
from censura.engines.blocks.layout import Grouping, Layout, lay_out, offsets, positions
from censura.engines.blocks.likelihood import BlockLikelihood, CompletedBlocks, numbers
from censura.engines.blocks.statistics import BlockStatistics, from_draws
from censura.engines.marginals import Marginals, draw_mixing, normal_score
from censura.engines.protocol import (
    REPORT_TOLERANCE,
    SAMPLING_TOLERANCE,
    SEARCH_TOLERANCE,
    Engine,
)
from censura.kernels.arrays import Floats
from censura.kernels.boxes import planning
from censura.kernels.boxes.layout import CENSORED, Plan
from censura.parts import tape
from censura.parts.families import Skewness, selection_mean
from censura.parts.parameters import Values
from censura.parts.skew_starts import skew_starts
from censura.parts.tape import Tensor

Arrays = Mapping[str, Tensor]
_ZERO, _ONE = np.zeros(1), np.ones(1)
_MANY_BLOCKS = 200


@dataclass(eq=False)
class BlockEngine(Engine):
    """A model whose blocks are normal, t, skew-normal or skew-t.

    The three formulas take their data from `arrays` and their functions from `xp`, so the same
    lines serve NumPy, the tape and PyTensor.
    """

    @abstractmethod
    def grouping(self) -> Grouping:
        """How the response cells form blocks."""

    @abstractmethod
    def constants(self) -> dict[str, Any]:
        """The arrays that the formulas read."""

    @abstractmethod
    def mean(self, values: Values, arrays: Arrays, xp: Any) -> Tensor:
        """The mean of each cell, block by block."""

    @abstractmethod
    def scale(self, values: Values, arrays: Arrays, xp: Any) -> Tensor:
        """The distinct scale matrices, flattened and end to end."""

    def skewness(self, values: Values, arrays: Arrays, xp: Any) -> Tensor:
        """The vector Delta that goes with each distinct scale matrix, end to end."""
        return values["Delta"]

    @abstractmethod
    def symmetric_starts(self, found: list[Values]) -> list[Values]:
        """`starts` for the normal and t families."""

    def skewed_scores(self, values: Values) -> Floats | None:
        """Guesses at what the skewness acts on, one row a block, to aim the starts."""
        return None

    @cached_property
    def groups(self) -> Grouping:
        return self.grouping()

    @cached_property
    def layout(self) -> Layout:
        return lay_out(self.response, self.groups, self.family.skew)

    @cached_property
    def arrays(self) -> dict[str, Any]:
        return self.constants() | self.layout.indices

    @cached_property
    def algebra(self) -> BlockAlgebra:
        return BlockAlgebra(self.layout.blocks.start, self.layout.blocks.scale_start)

    @cached_property
    def natural_plan(self) -> Plan:
        return planning.natural_plan(self.layout.blocks)

    @property
    def n_blocks(self) -> int:
        return len(self.groups.sizes)

    def formulas(
        self, values: Values, arrays: Arrays | None = None, xp: Any = tape
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The location, scale and nu of `layout.blocks`, selection cells included."""
        arrays = self.arrays if arrays is None else arrays
        loc, scale = self.mean(values, arrays, xp), self.scale(values, arrays, xp)
        if self.family.skew:
            delta = self.skewness(values, arrays, xp)
            loc = loc - (selection_mean(values, xp) * delta)[arrays["cell_delta"]]
            loc = xp.concatenate([loc, _ZERO])[arrays["joint_cell"]]
            scale = xp.concatenate([scale, delta, _ONE])[arrays["joint_entry"]]
        return loc, scale, values.get("nu", math.inf)

    def law(self, values: Values) -> planning.Elliptical:
        return numbers(*self.formulas(values))

    @cached_property
    def _n_integrated(self) -> int:
        return int((self.natural_plan.counts[:, CENSORED] > 1).sum())

    @property
    def integrates(self) -> bool:
        return self._n_integrated > 0

    def _planned(self, values: Values, tolerance: float | None, sharing: int) -> BlockLikelihood:
        """The tolerance is shared out among at most `sharing` blocks, and the rest get as much."""
        blocks, plan, count = self.layout.blocks, self.natural_plan, self._n_integrated
        if count:
            law = self.law(values)
            if tolerance is not None and tolerance >= SAMPLING_TOLERANCE:
                plan = planning.natural_plan(blocks, level=0)
            plan = planning.arrange(blocks, plan, law)
            if tolerance is not None:
                each = tolerance / math.sqrt(min(count, sharing))
                plan = planning.refine(
                    blocks, plan, law, each, verify=count < _MANY_BLOCKS or sharing >= _MANY_BLOCKS
                )
        constant = math.log(2) * self.family.skew
        return BlockLikelihood(self.formulas, blocks, plan, constant, lambda: self.algebra)

    def likelihood(self, values: Values, tolerance: float | None = None) -> BlockLikelihood:
        # Independent errors average out in the estimates just as fast as sampling errors do.
        return self._planned(values, tolerance, 25)

    def loglik(self, values: Values) -> tuple[float, float]:
        shifts = 6 if self._n_integrated < _MANY_BLOCKS else 3
        return self._planned(values, REPORT_TOLERANCE, _MANY_BLOCKS).estimate(values, shifts)

    def simpler(self) -> list[Engine]:
        return [replace(self, family=self.family.symmetric())] if self.family.skew else []

    def starts(self, found: list[Values]) -> list[Values]:
        skewness = self.parameters.members.get("lam")
        if not isinstance(skewness, Skewness):
            return self.symmetric_starts(found)
        symmetric = replace(self, family=self.family.symmetric())
        return skew_starts(skewness, found[0], symmetric.skewed_scores(found[0])) + found[1:]

    def expected_loglik(self, statistics: BlockStatistics, values: Values) -> Tensor:
        return statistics.expected_loglik(*self.formulas(values)[:2])

    def given_data(self, values: Values) -> Conditional:
        return Conditional(self.layout.blocks, self.natural_plan, self.law(values))

    def sampled_statistics(
        self, values: Values, count: int, rng: np.random.Generator
    ) -> BlockStatistics:
        unobserved, blocks = self.given_data(values), self.layout.blocks
        batches = 1 + count * len(blocks.lower) // NUMBERS_AT_ONCE
        each = -(-count // batches)
        parts = (
            from_draws(self.algebra, blocks, *unobserved.draws(each, rng, thinning=2))
            for _ in range(batches)
        )
        statistics = next(parts)
        for number, part in enumerate(parts, start=2):
            statistics = statistics.blend(part, 1 / number)
        return statistics

    def complete_likelihood(
        self, values: Values, count: int, rng: np.random.Generator
    ) -> CompletedBlocks:
        count = min(count, NUMBERS_AT_ONCE // len(self.layout.blocks.lower) + 1)
        return CompletedBlocks(
            self.likelihood(values), self.given_data(values).draws(count, rng)[0]
        )

    def table(self, cells: np.ndarray) -> np.ndarray:
        """Arrange one value for each cell of `layout.blocks` as (rows, responses, ...)."""
        return cells[self.layout.place].reshape(*self.response.shape, *cells.shape[1:])

    def _in_data_order(self, cells: Floats) -> Floats:
        order = self.groups.cells
        return (cells if order is None else cells[np.argsort(order)]).reshape(self.response.shape)

    def fitted(self, values: Values) -> Floats:
        return self._in_data_order(self.mean(values, self.arrays, tape))

    def marginals(self, values: Values) -> Marginals:
        """Each response cell's own law, (rows, responses)."""
        sizes, matrix, matrix_sizes, _ = self.groups
        block, within = positions(sizes)
        diagonal = offsets(matrix_sizes**2)[matrix][block] + within * (sizes[block] + 1)
        variance, delta = self.scale(values, self.arrays, tape)[diagonal], None
        if self.family.skew:
            delta = self.skewness(values, self.arrays, tape)[self.arrays["cell_delta"]]
            delta = self._in_data_order(delta)
        nu = float(values.get("nu", math.inf))
        return Marginals(self.fitted(values), self._in_data_order(variance), delta, nu)

    def simulate(self, values: Values, rng: np.random.Generator) -> Floats:
        loc, scale, nu = self.law(values)
        noise = self.algebra.multiply(self.algebra.cholesky(scale), rng.standard_normal(len(loc)))
        spread = draw_mixing(nu, self.n_blocks, rng) ** -0.5
        if self.family.skew:
            spread *= np.sign(noise[self.layout.blocks.start[1:] - 1])
        return self.table(loc + noise * self.algebra.by_cell(spread))

    def conditional_moments(self, values: Values) -> tuple[Floats, Floats]:
        mean, sd = self.given_data(values).moments()
        return self.table(mean), self.table(sd)

    def conditional_draws(self, values: Values, count: int, rng: np.random.Generator) -> Floats:
        cells = self.given_data(values).draws(count, rng)[0][:, :count]
        return np.moveaxis(self.table(cells), -1, 0)

    def residuals(self, values: Values, whitened: bool, rng: np.random.Generator) -> Floats:
        unobserved = self.given_data(values)
        cells = unobserved.draws(1, rng)[0][:, 0]
        if whitened:
            scores = self.table(self._sequential_scores(unobserved.law, cells))
        else:
            scores = self.marginals(values).normal_scores(self.table(cells))
        return np.where(self.response.is_missing, np.nan, scores)

    def _sequential_scores(self, law: planning.Elliptical, cells: Floats) -> Floats:
        """Rosenblatt's transform: each cell given the selection cell and the cells before it."""
        algebra, start = self.algebra, self.layout.blocks.start
        block, within = positions(algebra.sizes)
        rest, scale, distance = cells - law.loc, law.scale, np.zeros(len(cells))
        if self.family.skew:
            unit = np.zeros(len(cells))
            unit[start[1:] - 1] = 1
            delta, selection = algebra.multiply(scale, unit), rest[start[1:] - 1][block]
            rest, distance = rest - delta * selection, selection**2
            shared = algebra.outer(unit, unit) - algebra.outer(delta, delta)
            scale = scale + shared / algebra.multiplicity
        white = algebra.multiply(algebra.cholesky(scale, inverted=True), rest)
        if math.isinf(law.nu):
            return white
        before = np.cumsum(white**2) - white**2
        distance += before - before[start[:-1]][block]
        freedom = law.nu + within + self.family.skew
        return normal_score(white * np.sqrt(freedom / (law.nu + distance)), freedom)

    def mixing_means(self, values: Values) -> Floats:
        if not self.family.heavy:
            return np.ones(self.n_blocks)
        return self.likelihood(values, SEARCH_TOLERANCE).evaluate(self.law(values)).weight
