"""A field that is small enough to be one dense block."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from censura.data.censored import Censored
from censura.engines.blocks.engine import BlockEngine
from censura.engines.blocks.leave_one_out import field_scores, leave_one_out
from censura.engines.blocks.likelihood import kernel_total
from censura.engines.fields.engine import FieldEngine
from censura.engines.marginals import cell_laws
from censura.engines.predictive import NormalMixture, Piecewise
from censura.engines.runs import NUMBERS_AT_ONCE
from censura.engines.terms import Likelihood
from censura.errors import InputError
from censura.kernels.arrays import Floats, Integers
from censura.kernels.boxes import planning
from censura.parts.fields.field import Field
from censura.parts.model import Parts
from censura.parts.parameters import Values
from censura.parts.tape import Tensor

_MOST_INTEGRATED_SITES = 150


@dataclass(eq=False)
class DenseField(FieldEngine, BlockEngine):
    """Exact, for normal noise and a mean of exact predictors."""

    name = "blocks (one dense field)"
    can_augment = True

    def kriging(
        self, new: Parts, readings: Censored | None, nugget: bool, values: Values, points: int
    ) -> Piecewise:
        history = next(self.given_data(values).histories(np.zeros(1, dtype=np.int64), points))
        laws, target = cell_laws(new, values), new.effects[0]
        assert isinstance(target, Field)
        sites, own = (each.geometry.stretched(each.sites, values) for each in (target, self.field))
        variance = np.broadcast_to(laws.variance[:, 0] if nugget else values["sigma2"], len(sites))
        chunks = 1 + len(sites) * max(history.white.shape) * 4 // NUMBERS_AT_ONCE

        def pieces() -> Iterator[tuple[Integers, NormalMixture]]:
            for rows in np.array_split(np.arange(len(sites)), chunks):
                cross = values["sigma2"] * target.at_distances(cdist(sites[rows], own), values)
                yield rows, history.predict(laws.centre[rows, 0], variance[rows], cross)

        return Piecewise(len(sites), pieces)

    def cross_validate(self, values: Values) -> dict[str, Any]:
        return leave_one_out(self, values)

    def prefers_marginal(self, likelihood: Likelihood) -> bool:
        """docs/performance.md gives the measurements behind this rule."""
        censored = self.cells.is_censored.sum()
        return bool(censored <= _MOST_INTEGRATED_SITES or not self.field.suits_graphs)

    def augmented(self, values: Values, centre: Values, xp: Any) -> Tensor:
        if not self.field.suits_graphs:
            raise InputError(
                "With Matern's kappa estimated, the cells are integrated: leave latent out."
            )
        blocks, unit = self.layout.blocks, 0.5 * math.sqrt(centre["sigma2"] + centre["tau2"])
        latent = self.cells.is_censored.ravel()
        cells = xp.bounded(blocks.lower, blocks.upper, latent, blocks.lower, unit)
        # The kernel has gradients in the locations alone, so the cells move there, and it sees 0.
        reach = np.where(self.cells.is_missing.ravel(), np.inf, 0.0)
        zeros = blocks._replace(lower=-reach, upper=reach)
        loc, *rest = self.formulas(xp)(values)
        return kernel_total(zeros, planning.natural_plan(zeros), (loc - cells, *rest), None, xp)

    def leave_one_out(
        self, centre: Values, draws: Iterable[Values], rng: np.random.Generator
    ) -> tuple[Integers, Iterator[Floats]]:
        return np.flatnonzero(~self.cells.is_missing[:, 0]), field_scores(self, centre, draws, rng)
