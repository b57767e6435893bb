"""The quadrature engine: it integrates over the effects, given which rows are independent."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from censura.data.censored import Censored
from censura.engines.marginals import cell_laws, draw_mixing, normal_score
from censura.engines.predictive import Predictive, Sampled
from censura.engines.protocol import SAMPLING_TOLERANCE, SEARCH_TOLERANCE, Engine
from censura.engines.quadrature.conditional import Conditional, truncated_quantile
from censura.engines.quadrature.likelihood import QuadratureTerms
from censura.engines.quadrature.prediction import predictive
from censura.engines.quadrature.rows import MISSING, Rows
from censura.engines.quadrature.statistics import EffectStatistics, expected_loglik, from_moments
from censura.engines.runs import NUMBERS_AT_ONCE, offsets, positions
from censura.engines.terms import Likelihood
from censura.errors import InputError
from censura.kernels.arrays import Floats, Integers
from censura.parts.model import Parts
from censura.parts.parameters import Values
from censura.parts.tape import Tensor

_DIGITS_BY_DIMENSION = (17.0, 17.0, 15.0, 12.0, 10.0)
_SPARED_DIGITS = 4.0
_EFFECT_POINTS = 4096


@dataclass(eq=False)
class QuadratureEngine(Engine):
    """Exact for nested groups of any size, at a cost that is linear in rows.

    Implements `EffectsEngine`.
    """

    name = "quadrature"

    def description(self) -> str:
        return "adaptive quadrature over the effects"

    @cached_property
    def rows(self) -> Rows:
        if self.cells.is_censored.sum(axis=1).max() > 1:
            raise InputError("Quadrature cannot take a row with more than one censored value.")
        return Rows(self.cells, self.parts, self.block_of_row)

    @property
    def integrates(self) -> bool:
        plain = not (self.family.heavy or self.family.skew or self.recorded)
        return not plain or bool(self.response.is_censored.any())

    def plan(self, values: Values, tolerance: float | None = None) -> QuadratureTerms:
        """Few dimensions can afford far more digits than are asked for, which smooths the climb."""
        nesting = self.rows.nesting
        dimension = min(nesting.n_axes - 1 + self.family.heavy, len(_DIGITS_BY_DIMENSION))
        rough = tolerance is None or tolerance >= SAMPLING_TOLERANCE
        needed = math.log(len(nesting.root_of_leaf) / (tolerance or SAMPLING_TOLERANCE))
        usual = _DIGITS_BY_DIMENSION[dimension - 1] - _SPARED_DIGITS * rough
        return QuadratureTerms(self.rows, max(usual, needed, 8.0))

    def given_data(self, values: Values) -> Conditional:
        return Conditional(self.rows, values)

    def expected_loglik(self, statistics: EffectStatistics, values: Values) -> Tensor:
        try:
            return expected_loglik(self.rows, statistics, values)
        except np.linalg.LinAlgError:
            return -np.inf

    def sampled_statistics(
        self, values: Values, count: int, rng: np.random.Generator
    ) -> EffectStatistics:
        given = self.given_data(values)
        moments = given.sampled_moments(count, rng)
        return from_moments(self.rows, given.model, moments, self.block_weights)

    def complete_likelihood(
        self, values: Values, count: int, rng: np.random.Generator
    ) -> "CompletedCopies":
        count = min(count, NUMBERS_AT_ONCE // (2 * self.response.lower.size) + 2)
        cells, missing = self.conditional_draws(values, count, rng), self.response.is_missing
        lower, upper = (np.concatenate(np.where(missing, end, cells)) for end in (-np.inf, np.inf))
        copy, rows = np.divmod(np.arange(len(lower)), len(missing))
        parts = replace(self.parts, truncation=None).take(rows, copy)
        twin = QuadratureEngine(Censored(lower, upper), parts)
        return CompletedCopies(twin.likelihood(values, SEARCH_TOLERANCE), count)

    def conditional_moments(self, values: Values) -> tuple[Floats, Floats]:
        mean, sd = self.given_data(values).moments()
        cells, blocks = self.cells, self.block_of_row
        # Each cell that is observed or bounded both ways adds a degree of freedom.
        bounded = np.isfinite(cells.upper - cells.lower)
        freedom = values.get("nu", math.inf) + np.bincount(blocks, bounded.sum(axis=1))
        sd[(freedom <= 2)[blocks, None] & ~bounded] = np.inf
        return np.where(cells.is_observed, cells.lower, mean), sd

    def conditional_draws(self, values: Values, count: int, rng: np.random.Generator) -> Floats:
        drawn = self.given_data(values).draws(count, rng)
        return np.clip(drawn, self.cells.lower, self.cells.upper)

    def mixing_means(self, values: Values) -> Floats:
        if not self.family.heavy:
            return np.ones(self.n_blocks)
        out = self.plan(values, SEARCH_TOLERANCE).evaluate(self.rows.standardise(values), values)
        return out.moments.path[self.rows.nesting.leaf_below(np.arange(self.n_blocks)), 0, 0]

    def draw(self, values: Values, rng: np.random.Generator) -> Floats:
        rows, given = self.rows, self.given_data(values)
        nesting, selection = rows.nesting, given.model.selection
        vertex, paths = np.arange(nesting.first_leaf, len(nesting.tree.axis)), []
        noise = rng.standard_normal(len(nesting.tree.axis))
        noise[: self.n_blocks] = draw_mixing(values.get("nu", math.inf), self.n_blocks, rng) ** 0.5
        for _ in range(nesting.n_axes):
            paths.append(noise[vertex])
            vertex = nesting.tree.parent[vertex]
        path = np.column_stack(paths[::-1])
        if selection is not None:
            refused = path @ selection < rng.standard_normal(self.n_blocks)[nesting.root_of_leaf]
            path[refused, 1:] *= -1
        return given.new_cells(path, rng)

    def normal_scores(self, values: Values, whitened: bool, rng: np.random.Generator) -> Floats:
        if not whitened:
            laws = cell_laws(self.parts, values, self.response.shape[1])
            return laws.normal_scores(self.conditional_draws(values, 1, rng)[0])
        rows, given = self.rows, self.given_data(values)
        paths, roots = given.paths(1, rng), given.model.roots
        cells, half = given.standardised_draws(paths, rng), np.zeros(self.n_blocks)
        if (selection := given.model.selection) is not None:
            # Given the half-normal or half-t variable, the rest of the effects are symmetric.
            top, delta = (
                paths[rows.nesting.leaf_below(np.arange(self.n_blocks)), 0],
                values["Delta"],
            )
            bound = top @ selection
            half = bound - truncated_quantile(bound - np.inf, bound, rng.random(len(bound)))
            half /= top[:, 0] * math.sqrt(1 + selection @ selection)
            cells -= (
                given.standardised_shift(delta)[rows.of_row, :, None]
                * half[self.block_of_row, None, None]
            )
            roots = [
                rows.roots([values[rows.terms[0].key] - np.outer(delta, delta)])[0],
                *roots[1:],
            ]
        order, sizes = self._present()
        scores, white = np.zeros(cells.shape[:2]), given.innovations(cells, roots, order)[:, 0]
        if self.family.heavy:
            (block, within), before = positions(sizes), np.cumsum(white**2) - white**2
            distance = before - before[offsets(sizes)[block]] + half[block] ** 2
            freedom = values["nu"] + within + self.family.skew
            white = normal_score(white * np.sqrt(freedom / (values["nu"] + distance)), freedom)
        scores.flat[order] = white
        return given.by_column(scores)

    def _present(self) -> tuple[Integers, Integers]:
        """The places of the cells that are not missing, leaf by leaf, and each block's number."""
        rows, slots = self.rows, self.response.shape[1]
        order = self.row_order[np.argsort(rows.nesting.leaf_of_row[self.row_order], kind="stable")]
        places = (order[:, None] * slots + np.arange(slots))[
            rows.kind.T[rows.of_row[order]] != MISSING
        ]
        return places, np.bincount(self.block_of_row[places // slots], minlength=self.n_blocks)

    def distances(self, values: Values, count: int) -> Iterator[tuple[int, Floats, Floats]]:
        """For each block: its cells, draws of its squared distance, and their shares."""
        given, (order, sizes) = self.given_data(values), self._present()
        count, rng = min(count, 16 + NUMBERS_AT_ONCE // len(order)), np.random.default_rng(0)
        cells = given.standardised_draws(given.points(count), rng)
        white = given.innovations(cells, given.model.roots, order)
        for size, own in zip(sizes, np.split(white, offsets(sizes)[1:-1]), strict=True):
            yield int(size), (own**2).sum(axis=0), np.full(own.shape[1], 1 / own.shape[1])

    def effect_laws(self, values: Values, term: int) -> Predictive:
        given = self.given_data(values)
        effects = given.effects(term, given.points(_EFFECT_POINTS)[given.leaf_of_group(term)])
        return Sampled(effects.swapaxes(0, 1).reshape(effects.shape[1], -1))

    def draw_effects(self, values: Values, rng: np.random.Generator) -> list[Floats]:
        given = self.given_data(values)
        paths, terms = given.paths(1, rng)[:, 0], range(len(self.parts.effects))
        return [given.effects(term, paths[given.leaf_of_group(term)]) for term in terms]

    def predictive(
        self, new: Parts, readings: Censored | None, values: Values, points: int
    ) -> Predictive:
        return predictive(self, self.given_data(values), new, readings, points)


@dataclass(eq=False)
class CompletedCopies:
    """Implements `CompleteLikelihood` from the likelihood of all the copies, one after another."""

    likelihood: Likelihood
    copies: int

    def __call__(self, values: Values) -> Tensor:
        return self.likelihood(values) / self.copies

    def pointwise(self, values: Values) -> Floats:
        return self.likelihood.pointwise(values).reshape(self.copies, -1)
