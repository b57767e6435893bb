"""The M-step of a plain regression, which has a closed form."""

from typing import NamedTuple

import numpy as np

from censura.engines.blocks.statistics import BlockStatistics
from censura.engines.protocol import Engine
from censura.kernels.arrays import Floats
from censura.parts.errors import Unstructured
from censura.parts.families import selection_mean
from censura.parts.means import LinearMean, whitening_basis
from censura.parts.parameters import Values


class WeightedLeastSquares(NamedTuple):
    basis: Floats
    white_design: Floats
    offset: Floats | float

    @classmethod
    def of(cls, engine: Engine) -> "WeightedLeastSquares | None":
        """None unless the rows are independent, with a linear mean and one scale matrix."""
        parts, mean = engine.parts, engine.parts.mean
        plain = set(parts.features()[1:]) <= {"weights"} and parts.blocks() is None
        if not (plain and isinstance(mean, LinearMean) and isinstance(parts.errors, Unstructured)):
            return None
        basis = whitening_basis(mean.design)
        return cls(basis, mean.design @ basis, 0.0 if mean.offset is None else mean.offset[:, None])

    def step(self, statistics: BlockStatistics, values: Values) -> Values:
        """A skew family adds the centred selection cell as a predictor."""
        counts, dim, skew = statistics.algebra.weights, len(values["Sigma"]), "Delta" in values
        size, total = dim + skew, counts.sum()
        cells = statistics.mean.reshape(-1, size)
        weight = (counts * statistics.weight[::size])[:, None]
        scatter, predictors = statistics.scatter.reshape(size, size), self.white_design
        if skew:
            predictors = np.column_stack([predictors, cells[:, dim] - selection_mean(values)])
        weighted, responses = (predictors * weight).T, cells[:, :dim] - self.offset
        gram, cross = weighted @ predictors, weighted @ responses
        if skew:
            gram[-1, -1] += scatter[dim, dim]
            cross[-1] += scatter[dim, :dim]
        slopes = np.linalg.solve(gram, cross)
        residuals = responses - predictors @ slopes
        spread = (residuals * weight).T @ residuals
        moved = {"beta": self.basis @ slopes[: len(self.basis)]}
        if not skew:
            return values | moved | {"Sigma": (spread + scatter) / total}
        delta = slopes[-1]
        contrast = np.column_stack([np.eye(dim), -delta])
        rest = (spread + contrast @ scatter @ contrast.T) / total
        return values | moved | {"Sigma": rest + np.outer(delta, delta), "Delta": delta}
