"""Multivariate regression: each row is a block, and all share one scale matrix."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from censura.engines.blocks.engine import Arrays, BlockEngine
from censura.engines.blocks.layout import Grouping, by_rows
from censura.engines.blocks.statistics import BlockStatistics
from censura.engines.marginals import Marginals
from censura.kernels.arrays import Floats, Integers
from censura.parts.families import selection_mean
from censura.parts.means import LeastSquares, least_squares
from censura.parts.parameters import Parameter, Values
from censura.parts.scales import Covariance
from censura.parts.tape import Tensor


@dataclass(eq=False)
class RegressionStructure(BlockEngine):
    """Row i has the mean ``design[i] @ beta`` and the scale Sigma."""

    design: Floats
    terms: tuple[str, ...]
    names: tuple[str, ...]

    @cached_property
    def baseline(self) -> LeastSquares:
        coords = {"term": self.terms, "response": self.names}
        return least_squares(self.design, self.response.filled(), dict(coords))

    @cached_property
    def baseline_scale(self) -> Floats:
        unit = self.baseline.parameter.unit
        standard = self.baseline.residuals / unit
        correlation = 0.98 * standard.T @ standard / len(standard)
        np.fill_diagonal(correlation, 1.0)
        return correlation * np.outer(unit, unit)

    def members(self) -> list[Parameter]:
        root: np.ndarray = np.linalg.cholesky(self.baseline_scale)
        scale = Covariance("Sigma", root, coords={"response": self.names, "response_": self.names})
        return [self.baseline.parameter, scale, *self.family.parameters(scale)]

    def grouping(self) -> Grouping:
        return by_rows(self.response)

    def constants(self) -> dict[str, Any]:
        return {"design": self.design}

    def mean(self, values: Values, arrays: Arrays, xp: Any) -> Tensor:
        return (arrays["design"] @ values["beta"]).ravel()

    def scale(self, values: Values, arrays: Arrays, xp: Any) -> Tensor:
        return values["Sigma"].ravel()

    def symmetric_starts(self, found: list[Values]) -> list[Values]:
        return [{"beta": self.baseline.beta, "Sigma": self.baseline_scale, **self.family.start()}]

    def skewed_scores(self, values: Values) -> Floats:
        return np.nan_to_num(self.response.filled() - self.fitted(values))

    def take(self, blocks: Integers) -> Self:
        return replace(self, response=self.response[blocks], design=self.design[blocks])

    @cached_property
    def _white_design(self) -> Floats:
        return self.design @ self.baseline.parameter.basis

    def closed_form_step(self, statistics: BlockStatistics, values: Values) -> Values:
        """Weighted least squares. A skew family adds the centred selection cell as a predictor."""
        (rows, dim), skew = self.response.shape, self.family.skew
        size = dim + skew
        cells, weight = statistics.mean.reshape(rows, size), statistics.weight[::size, None]
        scatter, predictors = statistics.scatter.reshape(size, size), self._white_design
        if skew:
            predictors = np.column_stack([predictors, cells[:, dim] - selection_mean(values)])
        weighted = (predictors * weight).T
        gram, cross = weighted @ predictors, weighted @ cells[:, :dim]
        if skew:
            gram[-1, -1] += scatter[dim, dim]
            cross[-1] += scatter[dim, :dim]
        slopes = np.linalg.solve(gram, cross)
        residuals = cells[:, :dim] - predictors @ slopes
        spread = (residuals * weight).T @ residuals
        moved = {"beta": self.baseline.parameter.basis @ slopes[: len(self.terms)]}
        if not skew:
            return values | moved | {"Sigma": (spread + scatter) / rows}
        delta = slopes[-1]
        contrast = np.column_stack([np.eye(dim), -delta])
        rest = (spread + contrast @ scatter @ contrast.T) / rows
        return values | moved | {"Sigma": rest + np.outer(delta, delta), "Delta": delta}

    def predictive(self, values: Values, design: Floats) -> Marginals:
        """The laws of new rows."""
        nu = float(values.get("nu", np.inf))
        return Marginals(design @ values["beta"], np.diag(values["Sigma"]), values.get("Delta"), nu)
