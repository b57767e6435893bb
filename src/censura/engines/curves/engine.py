"""The engine of a curve whose parameters have random effects."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import special

from censura.data.censored import Censored
from censura.engines.curves import planning, points, rules
from censura.engines.curves.likelihood import Plan, log_sum
from censura.engines.curves.prediction import row_laws
from censura.engines.curves.statistics import CompletedSubjects
from censura.engines.curves.subjects import Subjects, curves, square_root, variances
from censura.engines.predictive import Predictive
from censura.engines.protocol import REPORT_TOLERANCE, SAMPLING_TOLERANCE, SEARCH_TOLERANCE, Engine
from censura.engines.runs import NUMBERS_AT_ONCE
from censura.engines.terms import Terms, Weights, weighted_sum
from censura.engines.truncation import truncate
from censura.errors import InputError
from censura.kernels.arrays import Floats
from censura.parts.curves.effects import CurveEffects
from censura.parts.families import FAMILIES
from censura.parts.model import Parts
from censura.parts.parameters import Values
from censura.parts.tape import Tensor

_COARSE_TOLERANCE, _DRAWING_TOLERANCE = 0.5, 0.2
_REDRAWS = 100
_NO_SKEW = (
    "A skew family would skew the random effects, which a curve's do not allow. Choose a symmetric "
    "family, and give a parameter a skewed law by writing it as exp(log_parameter)."
)


@dataclass(eq=False)
class CurveTerms(Terms):
    plan: Plan

    def pointwise(self, values: Values) -> Floats:
        return self.plan.pointwise(values)

    def total(self, values: Values, weights: Weights) -> Tensor:
        return self.plan.total(values, weights)

    def estimate(self, values: Values, weights: Weights) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            return planning.estimate(self.plan, values, weights)

    def expect(self, values: Values, weights: Weights) -> tuple[float, Any]:
        try:
            placed = self.plan.place(values)
        except np.linalg.LinAlgError:
            return -np.inf, None
        nodes, terms = points.quadrature_points(self.plan, placed)
        completed = CompletedSubjects.of(self.plan.subjects, placed, nodes, weights)
        return float(weighted_sum(terms, weights)), completed


@dataclass(eq=False)
class CurveEngine(Engine):
    """Given its effects a subject's cells are independent, so the cost is linear in the rows."""

    name = "adaptive quadrature"
    families = FAMILIES
    unsupported: ClassVar[dict[str, str]] = dict.fromkeys(("skew_normal", "skew_t"), _NO_SKEW)

    @property
    def effects(self) -> CurveEffects:
        return self.parts.effects[0]  # type: ignore[return-value]

    def description(self) -> str:
        dim = len(self.effects.names)
        rule = "quasi-Monte Carlo" if rules.is_sampled(dim) else "Gauss-Hermite quadrature"
        return f"adaptive {rule} over {dim} effect{'s' * (dim > 1)}, sampled where need be"

    @cached_property
    def subjects(self) -> Subjects:
        order = self.row_order
        return Subjects(self.parts.take(order), np.bincount(self.block_of_row), self.cells[order])

    def _table(self, cells: Floats) -> Floats:
        """From (..., rows) in the order of the subjects, to (..., rows, 1) in the user's."""
        return cells[..., np.argsort(self.row_order), None]

    def starts(self, found: list[Values]) -> list[Values]:
        starts, rivals = super().starts(found), self.baseline.parameters[0].rivals  # type: ignore[attr-defined]
        return starts + [starts[0] | {"beta": beta} for beta in rivals]

    @property
    def integrates(self) -> bool:
        return True

    def plan(self, values: Values, tolerance: float | None = None) -> CurveTerms:
        nodes = 8 if tolerance and tolerance < SAMPLING_TOLERANCE else 5
        return CurveTerms(self._plan(values, tolerance, nodes))

    def _plan(self, values: Values, tolerance: float | None, mixing_nodes: int) -> Plan:
        with np.errstate(all="ignore"):
            plan = planning.adapted(self.subjects, values, mixing_nodes, tolerance is None)
            return planning.refined(plan, values, tolerance or _COARSE_TOLERANCE, tolerance is None)

    def _proposal(self, values: Values, mixing_nodes: int = 12) -> Plan:
        """Rules that are in the right places for drawing from."""
        return self._plan(values, _DRAWING_TOLERANCE, mixing_nodes)

    def expected_loglik(self, statistics: CompletedSubjects, values: Values) -> Tensor:
        return statistics(values)

    def sampled_statistics(
        self, values: Values, count: int, rng: np.random.Generator
    ) -> CompletedSubjects:
        plan, count = self._proposal(values, 6), min(count, 4 * NUMBERS_AT_ONCE // self.n_cells + 1)
        drawn = points.draw_points(plan, values, count, rng)
        return CompletedSubjects.of(
            self.subjects, plan.place(values, False), drawn, self.block_weights
        )

    def complete_likelihood(
        self, values: Values, count: int, rng: np.random.Generator
    ) -> CompletedSubjects:
        return self.sampled_statistics(values, count, rng)

    def conditional_moments(self, values: Values) -> tuple[Floats, Floats]:
        plan = self.plan(values, REPORT_TOLERANCE).plan.finer(1)
        with np.errstate(all="ignore"):
            placed = plan.place(values, False)
            nodes = points.quadrature_points(plan, placed)[0]
            mean, sd = points.cell_moments(nodes, placed.rows, placed.factor)
        return self._table(mean), self._table(sd)

    def _completed(self, values: Values, count: int, rng: np.random.Generator) -> Floats:
        """Draws of all cells, and then of their standardised errors: (2, count, rows, 1)."""
        with np.errstate(all="ignore"):
            drawn = points.draw_points(self._proposal(values), values, count, rng)
            cells = points.draw_cells(drawn, *self.subjects.at(values), rng)
        return self._table(np.reshape(cells, (2, count, -1)))

    def conditional_draws(self, values: Values, count: int, rng: np.random.Generator) -> Floats:
        return self._completed(values, count, rng)[0]  # type: ignore[no-any-return]

    def mixing_means(self, values: Values) -> Floats:
        plan = self.plan(values, SEARCH_TOLERANCE).plan
        placed = plan.place(values, False)
        totals = placed.integrate(plan.levels, plan.ladder)[0]
        return np.exp(log_sum(totals + placed.log_mixing) - log_sum(totals))

    def draw(self, values: Values, rng: np.random.Generator) -> Floats:
        """A subject whose effects leave its curve undefined is drawn again."""
        (rows, factor), owner = self.subjects.at(values), self.subjects.owner
        cells, pending = np.zeros(len(owner)), np.ones(self.n_blocks, dtype=bool)
        for _ in range(_REDRAWS):
            spread = self.family.mixing.draw(values, self.n_blocks, rng) ** -0.5
            z = rng.standard_normal((self.n_blocks, len(factor))) * spread[:, None]
            with np.errstate(all="ignore"):
                mean = curves(rows, z @ factor.T)[0]
                errors = np.sqrt(variances(rows, mean)) * rng.standard_normal(len(mean))
            cells = np.where(pending[owner], mean + errors * spread[owner], cells)
            if not (pending := np.bincount(owner, ~np.isfinite(cells)) > 0).any():
                return self._table(cells)
        raise InputError("At these estimates the curve is not finite, whatever the effects.")

    def normal_scores(self, values: Values, whitened: bool, rng: np.random.Generator) -> Floats:
        """Whitened ones are the errors about a draw of the subject's own curve, given its data.

        Under the model those are exactly independent and standard normal.
        """
        cells, errors = self._completed(values, 1, rng)[:, 0]
        if whitened:
            return errors  # type: ignore[no-any-return]
        law = row_laws(self.parts, np.full(len(cells), -1), None, values, 1000)
        return -special.ndtri(np.clip(law.exceedance(cells), 1e-15, 1 - 1e-15))[:, None]

    def predictive(
        self, new: Parts, readings: Censored | None, values: Values, points: int
    ) -> Predictive:
        """The law of the `new` rows, from about so many `points`. A curve has no `readings`."""
        subject, bounds = new.effects[0].groups(), new.truncation
        assert subject is not None
        plan = self._proposal(values) if (subject >= 0).any() else None
        law = row_laws(new, subject, plan, values, points)
        return law if bounds is None else truncate(law, bounds.lower[:, 0], bounds.upper[:, 0])

    def effect_summaries(self, values: Values, levels: Floats) -> Floats:
        """The effects' means, sds and quantiles given the data: (2 + levels, subjects, effects)."""
        plan = self.plan(values, REPORT_TOLERANCE).plan.finer(1)
        with np.errstate(all="ignore"):
            moments = points.effect_moments(plan, values)
            quantiles = points.effect_quantiles(self._proposal(values), values, levels)
        return np.concatenate([moments, quantiles])

    def effect_sampler(self, centre: Values) -> Callable[[Values, np.random.Generator], Floats]:
        """Makes one draw given the data, (subjects, effects), at any values near `centre`."""
        plan = self._proposal(centre)

        def draw(values: Values, rng: np.random.Generator) -> Floats:
            with np.errstate(all="ignore"):
                drawn = points.draw_points(plan, values, 1, rng)
            return drawn.z @ square_root(values).T  # type: ignore[no-any-return]

        return draw
