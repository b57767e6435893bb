"""What the dense and the sparse engine of a field share."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from censura.data.censored import Censored
from censura.engines.blocks.engine import BlockEngine
from censura.engines.blocks.variogram import Pairs
from censura.engines.fields.starts import rough_values
from censura.engines.predictive import Predictive
from censura.engines.protocol import Engine
from censura.kernels.arrays import Floats
from censura.parts import tape
from censura.parts.errors import OneVariance
from censura.parts.families import Family, variance_inflation
from censura.parts.field import Field
from censura.parts.means import Coefficients, FieldCoefficients
from censura.parts.model import Parts
from censura.parts.parameters import Parameter, Values

_MOST_PAIRS = 1_125_000
_MOST_RESTARTED = 500
_HEAVY_CENSORING, _MOST_GROWTH = 0.4, 100.0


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
    def rough(self) -> tuple[Values, float]:
        """Rough ranges, and the nugget's share of the variance."""
        seen = ~self.response.is_missing[:, 0]
        scores = self.baseline.residuals[seen, 0] / self.baseline.unit[0]
        start = self.field.starts(self.baseline, 1.0)[0]
        return rough_values(self.field, self.field.sites[seen], scores, start)

    def simpler(self) -> list[Engine]:
        """Under heavy censoring, a regression is a far better start than stand-ins."""
        if self.response.is_censored[:, 0].mean() < _HEAVY_CENSORING:
            return []
        errors = OneVariance(names=self.parts.errors.names)
        parts = Parts(Family(), self.parts.mean, errors, weights=self.parts.weights)
        return [BlockEngine(self.response[:, :1], parts)]

    def starts(self, found: list[Values]) -> list[Values]:
        field, (ranges, share), unit = self.field, self.rough, self.baseline.unit[0]
        growth = min(found[0]["sigma2"] / unit**2, _MOST_GROWTH) if found else 1.0
        own = ranges | {"sigma2": (growth - share * min(growth, 1)) * unit**2}
        own |= self.parts.errors.scale_start(self.baseline, share)
        own |= {"beta": found[0]["beta"]} if found and growth < _MOST_GROWTH else {}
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

    @abstractmethod
    def kriging(
        self, new: Parts, readings: Censored | None, nugget: bool, values: Values, points: int
    ) -> Predictive:
        """With `nugget`, the law of a new measurement; without, of the field itself."""

    @abstractmethod
    def cross_validate(self, values: Values) -> dict[str, Any]:
        """The `mean`, `sd` and `log_score` of each row given the others, NaN where missing."""
