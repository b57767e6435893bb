"""The block engine: it builds each block's dense scale matrix from the parts, entry by entry."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from censura.data.censored import Censored
from censura.engines.blocks import prediction, regression
from censura.engines.blocks.algebra import BlockAlgebra
from censura.engines.blocks.conditional import Conditional
from censura.engines.blocks.layout import Grouping, Layout, group, lay_out
from censura.engines.blocks.likelihood import (
    BlockTerms,
    Formulas,
    completed_terms,
    numbers,
)
from censura.engines.blocks.node_conditional import NodeConditional
from censura.engines.blocks.node_likelihood import NodeTerms, plan_limits
from censura.engines.blocks.nodes import NodeBlocks
from censura.engines.blocks.statistics import BlockStatistics, from_draws
from censura.engines.marginals import cell_laws, node_scores, normal_score
from censura.engines.predictive import Predictive
from censura.engines.protocol import REPORT_TOLERANCE, SAMPLING_TOLERANCE, SEARCH_TOLERANCE, Engine
from censura.engines.runs import NUMBERS_AT_ONCE, offsets, pairs, positions
from censura.engines.terms import CompletedCopies, Weights
from censura.kernels.arrays import Floats
from censura.kernels.boxes import planning
from censura.kernels.boxes.layout import CENSORED, Plan
from censura.kernels.boxes.sampling import whole_lanes
from censura.parts import tape
from censura.parts.families import FAMILIES, selection_mean
from censura.parts.mixing import NodeMixing
from censura.parts.model import Parts
from censura.parts.parameters import Values
from censura.parts.part import Cells
from censura.parts.tape import Tensor

_ZERO, _ONE = np.zeros(1), np.ones(1)
_MANY_BLOCKS = 200


@dataclass(eq=False)
class BlockEngine(Engine):
    """Exact for any parts, at a cost that is cubic in a block's cells."""

    name = "blocks"
    families = FAMILIES

    def description(self) -> str:
        rule = ", by quadrature over the mixing variable" if self.family.name == "slash" else ""
        return self.name + rule

    @cached_property
    def grouping(self) -> Grouping:
        parts, sizes = self.parts, np.bincount(self.block_of_row)
        signature = [array for part in parts.variations for array in part.signature()]
        for groups in (part.groups() for part in parts.variations):
            if groups is not None and groups.max() + 1 != self.n_blocks:
                # Which rows share an inner group matters, and not which group that is.
                first = np.empty(groups.max() + 1)
                first[groups[self.row_order][::-1]] = positions(sizes)[1][::-1]
                signature.append(first[groups])
        return group(self.row_order, sizes, self.response.shape[1], signature)

    @cached_property
    def layout(self) -> Layout:
        return lay_out(self.cells, self.grouping, self.family.skew)

    @cached_property
    def algebra(self) -> BlockAlgebra:
        return BlockAlgebra(*self.layout.blocks[2:])

    @cached_property
    def _weighted_algebra(self) -> BlockAlgebra:
        return BlockAlgebra(*self.layout.blocks[2:], self.block_weights)

    def algebra_under(self, weights: Weights) -> BlockAlgebra:
        if weights is self.block_weights:
            return self.algebra if weights is None else self._weighted_algebra
        return BlockAlgebra(*self.layout.blocks[2:], weights)

    @cached_property
    def natural_plan(self) -> Plan:
        return planning.natural_plan(self.layout.blocks)

    def formulas(self, xp: Any = tape) -> Formulas:
        """The location, scale and nu of `layout.blocks`, selection cells included."""
        return self._tape_formulas if xp is tape else self._formulas(xp)

    @cached_property
    def _tape_formulas(self) -> Formulas:
        return self._formulas(tape)

    def _formulas(self, xp: Any) -> Formulas:
        (sizes, _, first, order), parts = self.grouping, self.parts
        location = (parts if order is None else parts.take(self.row_order)).location(xp)
        cells = Cells.of_rows(self.rows_of(first)[0], self.response.shape[1])
        matrix, row, column = pairs(sizes[first])
        corner = offsets(sizes[first])[matrix]
        scale = parts.covariance(cells.at(corner + row), cells.at(corner + column), xp)
        if not self.family.skew:
            return lambda values: (location(values), scale(values), parts.family.freedom(values))
        skewness = parts.skewed.skewness(cells, xp)
        places = {name: xp.data(index) for name, index in self.layout.indices.items()}

        def formulas(values: Values) -> tuple[Tensor, Tensor, Tensor]:
            delta = skewness(values)
            loc = location(values) - (selection_mean(values, xp) * delta)[places["cell_delta"]]
            loc = xp.concatenate([loc, _ZERO])[places["joint_cell"]]
            joint = xp.concatenate([scale(values), delta, _ONE])[places["joint_entry"]]
            return loc, joint, parts.family.freedom(values)

        return formulas

    def law(self, values: Values) -> planning.Elliptical:
        return numbers(*self.formulas()(values))

    @cached_property
    def _n_integrated(self) -> int:
        return int((self.natural_plan.counts[:, CENSORED] > 1).sum())

    @property
    def integrates(self) -> bool:
        return self._n_integrated > 0 or bool(self.recorded and self.recorded.integrates)

    @cached_property
    def _nodes(self) -> NodeBlocks:
        assert isinstance(self.family.mixing, NodeMixing)
        return NodeBlocks(self.layout.blocks, self.natural_plan, self.family.mixing)

    def _block_tolerance(self, tolerance: float) -> float:
        """Independent errors average out in the estimates as fast as sampling errors do.

        So only a reported value shares its tolerance out among many blocks.
        """
        sharing = _MANY_BLOCKS if tolerance <= REPORT_TOLERANCE else 25
        return tolerance / math.sqrt(np.clip(self._n_integrated, 1, sharing))

    def plan(self, values: Values, tolerance: float | None = None) -> BlockTerms | NodeTerms:
        if self.family.by_nodes:
            nodes = 12 if tolerance is None else 16 if tolerance > REPORT_TOLERANCE else 24
            each = tolerance and self._block_tolerance(tolerance)
            limits = plan_limits(self._nodes, values, self.law(values), nodes, each)
            return NodeTerms(self, self._nodes, limits)
        blocks, plan, count = self.layout.blocks, self.natural_plan, self._n_integrated
        if count:
            law = self.law(values)
            if tolerance is not None and tolerance >= SAMPLING_TOLERANCE:
                plan = planning.natural_plan(blocks, level=0)
            plan = planning.arrange(blocks, plan, law)
            if tolerance is not None:
                each, reported = self._block_tolerance(tolerance), tolerance <= REPORT_TOLERANCE
                plan = planning.refine(blocks, plan, law, each, reported or count < _MANY_BLOCKS)
        shifts = 6 if count < _MANY_BLOCKS else 3
        return BlockTerms(self, blocks, plan, math.log(2) * self.family.skew, shifts)

    def expected_loglik(self, statistics: BlockStatistics, values: Values) -> Tensor:
        return statistics.expected_loglik(*self.formulas()(values)[:2])

    @cached_property
    def _least_squares(self) -> regression.WeightedLeastSquares | None:
        return regression.WeightedLeastSquares.of(self)

    @property
    def has_closed_form_step(self) -> bool:
        return self._least_squares is not None

    def closed_form_step(self, statistics: BlockStatistics, values: Values) -> Values | None:
        return self._least_squares and self._least_squares.step(statistics, values)

    def given_data(self, values: Values) -> Conditional:
        if self.family.by_nodes:
            law = self.law(values)
            return NodeConditional(self.layout.blocks, self.natural_plan, law, self._nodes, values)
        return Conditional(self.layout.blocks, self.natural_plan, self.law(values))

    def sampled_statistics(
        self, values: Values, count: int, rng: np.random.Generator
    ) -> BlockStatistics:
        return self.drawn_statistics(values, count, rng, self.block_weights)

    def drawn_statistics(
        self, values: Values, count: int, rng: np.random.Generator, weights: Weights
    ) -> BlockStatistics:
        unobserved, blocks = self.given_data(values), self.layout.blocks
        algebra = self.algebra_under(weights)
        batches = 1 + count * len(blocks.lower) // NUMBERS_AT_ONCE
        each = whole_lanes(-(-count // batches))
        parts = (
            from_draws(algebra, blocks, *unobserved.draws(each, rng, thinning=2))
            for _ in range(batches)
        )
        statistics = next(parts)
        for number, part in enumerate(parts, start=2):
            statistics = statistics.blend(part, 1 / number)
        return statistics

    def complete_likelihood(
        self, values: Values, count: int, rng: np.random.Generator
    ) -> CompletedCopies:
        count = min(count, NUMBERS_AT_ONCE // len(self.layout.blocks.lower) + 1)
        cells = self.given_data(values).draws(count, rng)[0]
        terms = completed_terms(self.plan(values), self.layout.blocks, cells)
        return CompletedCopies(terms, cells.shape[1], self.block_weights)

    def table(self, cells: np.ndarray) -> np.ndarray:
        """Arrange one value for each cell of `layout.blocks` as (rows, columns, ...)."""
        return cells[self.layout.place].reshape(*self.response.shape, *cells.shape[1:])

    def draw(self, values: Values, rng: np.random.Generator) -> Floats:
        loc, scale, _ = self.law(values)
        noise = self.algebra.multiply(self.algebra.cholesky(scale), rng.standard_normal(len(loc)))
        spread = self.family.mixing.draw(values, self.n_blocks, rng) ** -0.5
        if self.family.skew:
            spread *= np.sign(noise[self.layout.blocks.start[1:] - 1])
        return self.table(loc + noise * self.algebra.by_cell(spread))

    def conditional_moments(self, values: Values) -> tuple[Floats, Floats]:
        mean, sd = self.given_data(values).moments()
        return self.table(mean), self.table(sd)

    def conditional_draws(self, values: Values, count: int, rng: np.random.Generator) -> Floats:
        cells = self.given_data(values).draws(count, rng)[0][:, :count]
        return np.moveaxis(self.table(cells), -1, 0)

    def normal_scores(self, values: Values, whitened: bool, rng: np.random.Generator) -> Floats:
        unobserved = self.given_data(values)
        cells = unobserved.draws(1, rng)[0][:, 0]
        if whitened:
            return self.table(self._sequential_scores(values, unobserved.law, cells))
        return cell_laws(self.parts, values, self.response.shape[1]).normal_scores(
            self.table(cells)
        )

    def _sequential_scores(self, values: Values, law: planning.Elliptical, cells: Floats) -> Floats:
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
        if not self.family.heavy:
            return white
        before = np.cumsum(white**2) - white**2
        distance += before - before[start[:-1]][block]
        if isinstance(mixing := self.family.mixing, NodeMixing):
            return node_scores(mixing, values, white, within / 2, distance / 2)
        freedom = law.nu + within + self.family.skew
        return normal_score(white * np.sqrt(freedom / (law.nu + distance)), freedom)

    def mixing_means(self, values: Values) -> Floats:
        if not self.family.heavy:
            return np.ones(self.n_blocks)
        return self.plan(values, SEARCH_TOLERANCE).mixing_means(values)

    def predictive(
        self, new: Parts, readings: Censored | None, values: Values, points: int
    ) -> Predictive:
        return prediction.predictive(self, new, readings, values, points)
