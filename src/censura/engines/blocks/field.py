"""A field that is small enough to be one dense block."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from censura.engines.blocks.engine import BlockEngine
from censura.engines.blocks.leave_one_out import field_scores
from censura.engines.blocks.likelihood import kernel_total
from censura.engines.blocks.variogram import Pairs, bin_means
from censura.engines.marginals import cell_laws
from censura.engines.predictive import History, NormalMixture, Piecewise
from censura.engines.runs import NUMBERS_AT_ONCE
from censura.engines.terms import Likelihood
from censura.kernels.arrays import Floats, Integers
from censura.kernels.boxes import planning
from censura.kernels.boxes.layout import CENSORED, OBSERVED
from censura.parts import tape
from censura.parts.field import Field, distances
from censura.parts.means import Coefficients, FieldCoefficients
from censura.parts.model import Parts
from censura.parts.parameters import Parameter, Values
from censura.parts.tape import Tensor

_MOST_VARIOGRAM_SITES = 1500
_MOST_INTEGRATED_SITES = 150


@dataclass(eq=False)
class DenseField(BlockEngine):
    name = "blocks (one dense field)"
    unsupported: ClassVar[dict[str, str]] = {
        "weights": "A field is one block, so weights= cannot multiply its rows apart. For rows "
        "of unequal precision, use scale= or errors=.",
        "truncation": "A field is one block, and not a sample of blocks of which some went "
        "unrecorded, so truncated() has no meaning for it. Give the rows as censored.",
        "predictors": "Spatial takes no uncertain predictor. Give exact values.",
    }
    can_augment = leaves_out_rows = True

    @property
    def field(self) -> Field:
        field = self.parts.effects[0]
        assert isinstance(field, Field)
        return field

    def members(self) -> list[Parameter]:
        beta, *rest = super().members()
        if isinstance(beta, Coefficients) and tuple(beta.coords["term"][:1]) == ("Intercept",):
            numbers = beta.name, beta.centre, beta.basis, beta.unit, beta.reach
            extent, sites = self.field.extent[1], len(self.response)
            beta = FieldCoefficients(*numbers, extent, sites, coords=beta.coords)
        return [beta, *rest]

    def pairs(self, reach: float | None = None) -> Pairs:
        """Pairs of sites within reach, by default half the extent; of many sites, a sample."""
        rows = np.flatnonzero(~self.response.is_missing[:, 0])
        rows = np.random.default_rng(0).permutation(rows)[:_MOST_VARIOGRAM_SITES]
        left, right = np.tril_indices(len(rows), -1)
        lags = distances(self.field.sites[rows], self.field.sites[rows])[left, right]
        reach = max(lags.max() / 2, np.median(lags)) if reach is None else reach
        return Pairs(rows[left], rows[right], lags).only(lags <= reach)

    def starts(self, found: list[Values]) -> list[Values]:
        """Ranges from a weighted fit of the empirical variogram of the stand-ins."""
        left, right, lags = self.pairs()
        halves = 0.5 * (self.baseline.residuals[left, 0] - self.baseline.residuals[right, 0]) ** 2
        _, lag, seen = bin_means(lags, 20, halves)
        variance, apart = self.baseline.unit[0] ** 2, self.field.extent
        ranges = np.geomspace(max(lag[0], apart[0]) / 2, apart[-1] / 2, 24)
        shares = np.array([0.1, 0.3, 0.6])
        near = self.field.correlation(np.maximum(lag, apart[0] / 10) / ranges[:, None], tape)
        curves = variance * (1 - (1 - shares[:, None, None]) * near)
        misfit = ((seen / curves - 1) ** 2 / np.arange(1, len(lag) + 1)).sum(axis=-1)
        share, best = np.unravel_index(misfit.argmin(), misfit.shape)
        start = self.parts.starts(self.baseline)[0] | {"sigma2": (1 - shares[share]) * variance}
        start |= self.parts.errors.scale_start(self.baseline, shares[share])
        # The likelihood of a spherical or very smooth field has several modes in the range.
        rugged = (
            self.field.correlation.name in ("spherical", "gaussian") or not self.field.may_vanish
        )
        factors = (1, 0.5, 2, 0.2, 4) if rugged and len(self.field.sites) <= 500 else (1,)
        return [start | {"phi": factor * ranges[best]} for factor in factors] + (
            [start | {"phi": apart[0]}] if not self.field.may_vanish else []
        )

    def history(self, values: Values, count: int) -> History:
        return next(self.given_data(values).histories(np.zeros(1, dtype=np.int64), count))

    def predictive(self, new: Parts, nugget: bool, values: Values, points: int) -> Piecewise:
        """Kriging, in chunks. With `nugget`, of a new measurement; without, of the field itself."""
        history, laws, target = self.history(values, points), cell_laws(new, values), new.effects[0]
        assert isinstance(target, Field)
        sites, correlation = target.sites, self.field.correlation
        variance = np.broadcast_to(laws.variance[:, 0] if nugget else values["sigma2"], len(sites))
        chunks = 1 + len(sites) * max(history.white.shape) * 4 // NUMBERS_AT_ONCE

        def pieces() -> Iterator[tuple[Integers, NormalMixture]]:
            for rows in np.array_split(np.arange(len(sites)), chunks):
                h = distances(sites[rows], self.field.sites) / values["phi"]
                cross = values["sigma2"] * np.where(h > 0, correlation(h + (h == 0), tape), 1)
                yield rows, history.predict(laws.centre[rows, 0], variance[rows], cross)

        return Piecewise(len(sites), pieces)

    def prefers_marginal(self, likelihood: Likelihood) -> bool:
        """docs/performance.md gives the measurements behind this rule."""
        observed, censored = self.natural_plan.counts[0, [OBSERVED, CENSORED]]
        return bool(censored < 2 or observed / 2 < censored <= _MOST_INTEGRATED_SITES)

    def augmented(self, values: Values, centre: Values, xp: Any) -> Tensor:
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
