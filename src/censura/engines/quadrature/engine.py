"""The quadrature engine: it integrates over the effects, given which rows are independent."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from censura.data.censored import Censored
from censura.engines.marginals import cell_laws
from censura.engines.predictive import Predictive, Sampled
from censura.engines.protocol import SAMPLING_TOLERANCE, SEARCH_TOLERANCE, Engine
from censura.engines.quadrature.conditional import Conditional
from censura.engines.quadrature.likelihood import QuadratureTerms
from censura.engines.quadrature.prediction import predictive
from censura.engines.quadrature.residuals import distances, innovations, present, sequential_scores
from censura.engines.quadrature.rows import Rows
from censura.engines.quadrature.statistics import EffectStatistics, expected_loglik, from_moments
from censura.engines.runs import NUMBERS_AT_ONCE
from censura.engines.terms import CompletedCopies
from censura.errors import InputError
from censura.kernels.arrays import Floats
from censura.parts.model import Parts
from censura.parts.parameters import Values
from censura.parts.tape import Tensor

_DIGITS_BY_DIMENSION = (17.0, 17.0, 17.0, 13.0, 10.0)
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
        coarse = tolerance is None or tolerance >= SAMPLING_TOLERANCE
        needed = math.log(len(nesting.root_of_leaf) / (tolerance or SAMPLING_TOLERANCE))
        usual = _DIGITS_BY_DIMENSION[dimension - 1] - _SPARED_DIGITS * coarse
        return QuadratureTerms(self.rows, max(usual, needed, 8.0))

    def guess_covariance(self, free: Floats) -> Floats:
        """What varies between groups is known only as well as their number allows."""
        space, guess = self.parameters, super().guess_covariance(free)
        groups = {term.key: term.n_groups for term in self.rows.terms}
        for name, count in (groups | dict.fromkeys(("lam", "nu"), self.n_blocks)).items():
            entries = np.arange(space.size)[space.places.get(name, slice(0))]
            guess[entries, entries] = np.maximum(0.25 / count, guess[entries, entries])
        own, given = space.places["beta"], self.given_data(space.constrain(free))
        if self.n_cells * len(free[own]) > 5 * NUMBERS_AT_ONCE:
            return guess
        # The covariance of generalised least squares.
        moved = (
            self.rows.location(space.constrain(free + step)) for step in np.eye(len(free))[own]
        )
        slopes = [given.standardise(np.subtract(each, given.model.location)) for each in moved]
        white = innovations(
            given, np.stack(slopes, axis=2), given.model.roots, present(self.rows)[0]
        )
        guess[own, own] = np.linalg.pinv(white.T @ white, hermitian=True)
        return guess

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
    ) -> CompletedCopies:
        count = min(count, NUMBERS_AT_ONCE // (2 * self.response.lower.size) + 2)
        cells = self._completed(self.conditional_draws(values, count, rng))
        copy, rows = np.divmod(np.arange(len(cells)), len(self.response))
        parts = replace(self.parts, truncation=None).take(rows, copy)
        twin = QuadratureEngine(cells, parts)
        return CompletedCopies(twin.plan(values, SEARCH_TOLERANCE), count, self.block_weights)

    def _completed(self, draws: Floats) -> Censored:
        """Drawn tables, one below another, in which what was missing stays so."""
        missing = self.response.is_missing
        return Censored(*(np.vstack(np.where(missing, end, draws)) for end in (-np.inf, np.inf)))  # type: ignore[call-overload]

    def conditional_moments(self, values: Values) -> tuple[Floats, Floats]:
        mean, sd = self.given_data(values).moments()
        cells, blocks = self.cells, self.block_of_row
        # Each cell that is observed or bounded both ways adds a degree of freedom.
        bounded = np.isfinite(cells.upper - cells.lower)
        freedom = values.get("nu", math.inf) + np.bincount(blocks, bounded.sum(axis=1))
        sd[(freedom <= 2)[blocks, None] & ~bounded] = np.inf
        # In a sliver of an interval, rounding is all that is left of the variance.
        half_width = (cells.upper - cells.lower) / 2
        return np.clip(mean, cells.lower, cells.upper), np.minimum(sd, half_width)

    def conditional_draws(self, values: Values, count: int, rng: np.random.Generator) -> Floats:
        drawn = self.given_data(values).draws(count, rng)
        return np.clip(drawn, self.cells.lower, self.cells.upper)

    def mixing_means(self, values: Values) -> Floats:
        if not self.family.heavy:
            return np.ones(self.n_blocks)
        out = self.plan(values, SEARCH_TOLERANCE).evaluate(self.rows.standardise(values), values)
        return out.moments.path[self.rows.nesting.leaf_below(np.arange(self.n_blocks)), 0, 0]

    def draw(self, values: Values, rng: np.random.Generator) -> Floats:
        return self.given_data(values).new_cells(rng)

    def normal_scores(self, values: Values, whitened: bool, rng: np.random.Generator) -> Floats:
        cells = self.conditional_draws(values, 1, rng)
        if not whitened:
            return cell_laws(self.parts, values, cells.shape[2]).normal_scores(cells[0])
        twin = self.untruncated(self._completed(cells))
        return sequential_scores(twin.given_data(values), self.row_order, rng)

    def distances(self, values: Values, count: int) -> Iterator[tuple[int, Floats, Floats]]:
        """For each block: its cells, draws of its squared distance, and their shares."""
        return distances(self.given_data(values), count)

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
