"""What the dense and the sparse engine of a field share."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from censura.data.censored import Censored
from censura.engines.fields.starts import censored_regression, grid_search
from censura.engines.marginals import normal_log_mass
from censura.engines.predictive import NormalMixture, Piecewise
from censura.engines.protocol import Engine
from censura.engines.variogram import Pairs
from censura.kernels.arrays import Floats, Integers
from censura.parts import tape
from censura.parts.fields.field import Field
from censura.parts.means import Coefficients, FieldCoefficients, LinearMean
from censura.parts.mixing import variance_inflation
from censura.parts.model import Parts
from censura.parts.parameters import Parameter, Values
from censura.parts.part import Baseline

_MOST_PAIRS = 1_125_000
_MOST_RESTARTED = 500
_HEAVY_CENSORING = 0.4


@dataclass(eq=False)
class FieldEngine(Engine):
    """The field is the first of the effects."""

    leaves_out_rows = True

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

    @cached_property
    def _regression(self) -> tuple[Baseline, float]:
        """The fit of the mean alone, and its variance.

        Under heavy censoring, stand-ins would show the map of the limits, and not of the field.
        """
        cells, mean = self.response[:, 0], self.parts.mean
        if cells.is_censored.sum() <= _HEAVY_CENSORING * len(cells):
            return self.baseline, self.baseline.unit[0] ** 2
        assert isinstance(mean, LinearMean)
        return censored_regression(mean, cells, self.baseline)

    @cached_property
    def initial_ranges(self) -> tuple[Values, float]:
        """Rough ranges, and the nugget's share of the variance."""
        seen, fit = ~self.response.is_missing[:, 0], self._regression[0]
        scores, start = fit.residuals[seen, 0] / fit.unit[0], self.field.starts(fit, 1.0)[0]
        detected = self.response.is_observed[seen, 0]
        return grid_search(self.field, self.field.sites[seen], scores, detected, start)

    def starts(self, found: list[Values]) -> list[Values]:
        field, (ranges, share), (fit, variance) = self.field, self.initial_ranges, self._regression
        own = ranges | fit.start | self.parts.errors.scale_start(self.baseline, share)
        own["sigma2"] = variance - share * min(variance, self.baseline.unit[0] ** 2)
        starts = [start | own for start in self.parts.starts(self.baseline)]
        # The likelihood of a spherical or very smooth field has several modes in the range.
        rugged = field.correlation.name in ("spherical", "gaussian") or not field.may_vanish
        factors = (0.5, 2, 0.2, 4) if rugged and len(field.sites) <= _MOST_RESTARTED else ()
        others = [factor * ranges["phi"] for factor in factors]
        others += [] if field.may_vanish else [field.extent[0]]
        return starts + [starts[0] | {"phi": phi} for phi in others]

    def pairs(self, values: Values, reach: float | None = None) -> Pairs:
        """Pairs of rows within `reach`; if there are too many, those among a sample of the rows.

        Directions and times count as the distance in space that has the same correlation.
        """
        rows = np.flatnonzero(~self.response.is_missing[:, 0])
        rows = np.random.default_rng(0).permutation(rows)
        geometry, points = self.field.geometry, self.field.sites[rows]
        if geometry.timed or geometry.anisotropic:
            points = values["phi"] * geometry.stretched(points, values)
        if reach is None:
            left, right = np.tril_indices(min(len(rows), 1500), -1)
            lags = np.linalg.norm(points[left] - points[right], axis=1)
            reach = max(lags.max() / 2, np.median(lags))
            if len(rows) > 1500:
                reach = min(reach, max(8 * values["phi"], np.quantile(lags, 0.002)))
        tree = KDTree(points)
        share = np.sqrt(2 * _MOST_PAIRS / max(tree.count_neighbors(tree, reach), 1))
        left, right = (
            KDTree(points[: int(share * len(rows))]).query_pairs(reach, output_type="ndarray").T
        )
        return Pairs(rows[left], rows[right], np.linalg.norm(points[left] - points[right], axis=1))

    def semivariances(self, values: Values, pairs: Pairs) -> Floats:
        """Half the variance of each pair's difference."""
        noise = self.parts.errors.variances(len(self.response), tape)(values)
        noise = noise * variance_inflation(values.get("nu", np.inf))
        near = self.field.correlations(pairs.left, pairs.right, tape)(values)
        return np.asarray(
            values["sigma2"] * (1 - near) + (noise[pairs.left] + noise[pairs.right]) / 2
        )

    def without(self, rows: Integers) -> Self:
        """Its twin in which these rows' responses are missing."""
        lower, upper = np.array(self.response.lower), np.array(self.response.upper)
        lower[rows, 0] = upper[rows, 0] = np.nan
        return replace(self, response=Censored(lower, upper))

    def held_out(self, values: Values, rows: Integers, threshold: Floats) -> Floats:
        """(4, rows): their mean, sd, log score and chance of exceeding, given only the others."""
        cells, table = self.response[rows], np.empty((4, len(rows)))
        readings = cells[:, 1:] if self.parts.predictors else None
        law = self.without(rows).kriging(self.parts.take(rows), readings, True, values, 1000)
        for some, piece in law.pieces():
            assert isinstance(piece, NormalMixture)
            bounds = cells.lower[some, :1], cells.upper[some, :1]
            scores = special.logsumexp(
                normal_log_mass(piece.means, piece.sds, *bounds), 1, piece.shares
            )
            table[:, some] = piece.mean(), piece.sd(), scores, piece.exceedance(threshold[some])
        return table

    @abstractmethod
    def kriging(
        self, new: Parts, readings: Censored | None, nugget: bool, values: Values, points: int
    ) -> Piecewise:
        """With `nugget`, the law of a new measurement; without, of the field itself."""

    @abstractmethod
    def cross_validate(self, values: Values) -> dict[str, Any]:
        """The `mean`, `sd` and `log_score` of each row given the others, NaN where missing."""
