"""Uncertain predictors: censored, noisy or missing, and so modelled jointly with the responses.

Their true values are ``regressors @ predictor_coef`` plus deviations with the scale
`predictor_Sigma`. A response takes its coefficient in `beta` times the true value.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from censura.kernels.arrays import Floats
from censura.parts.means import least_squares
from censura.parts.parameters import Parameter, Values
from censura.parts.part import Baseline, Cells, Formula, Variation, gather
from censura.parts.scales import Covariance
from censura.parts.tape import Tensor

COEFFICIENTS, SCALE = "predictor_coef", "predictor_Sigma"
_ZERO = np.zeros(1)


@dataclass(frozen=True, eq=False, kw_only=True)
class UncertainPredictors(Variation):
    names: tuple[str, ...]
    places: Floats
    """(predictors, terms), with a one at each predictor's row of `beta`."""
    stand_ins: Floats
    """What the mean's design holds in their columns. It cancels out of the joint mean."""
    regressors: Floats
    terms: tuple[str, ...]
    """Of the regressors."""
    n_responses: int

    by_row = ("stand_ins", "regressors")

    @cached_property
    def _baseline(self) -> Baseline:
        coords = {"predictor_term": self.terms, "predictor": self.names}
        return least_squares(self.regressors, self.stand_ins, dict(coords), COEFFICIENTS)

    def parameters(self, baseline: Baseline) -> list[Parameter]:
        root: np.ndarray = np.linalg.cholesky(self._baseline.covariance())
        coords = {"predictor": self.names, "predictor_": self.names}
        return [*self._baseline.parameters, Covariance(SCALE, root, coords=dict(coords))]

    def starts(self, baseline: Baseline, share: float) -> list[Values]:
        return [self._baseline.start | {SCALE: self._baseline.covariance()}]

    def _slopes(self, values: Values, xp: Any) -> Tensor:
        """(predictors, responses)."""
        return xp.data(self.places) @ values["beta"].reshape((-1, self.n_responses))

    def _loadings(self, slopes: Tensor, xp: Any) -> Tensor:
        """Of each cell of a row on the true values, (responses + predictors, predictors)."""
        return xp.concatenate([slopes.T, np.eye(len(self.names))])

    def joint_mean(self, mean: Formula, xp: Any) -> Formula:
        """Extend the mean of the responses, at the stand-ins, to that of all the cells."""
        stand_ins, regressors = xp.data(self.stand_ins), xp.data(self.regressors)
        widen = np.eye(self.n_responses, self.n_responses + len(self.names))

        def formula(values: Values) -> Tensor:
            slopes = self._slopes(values, xp)
            exact = mean(values).reshape((-1, self.n_responses)) - stand_ins @ slopes
            through = values[COEFFICIENTS] @ self._loadings(slopes, xp).T
            return (exact @ widen + regressors @ through).ravel()

        return formula

    def covariance(self, left: Cells, right: Cells, xp: Any) -> Formula:
        dim = self.n_responses + len(self.names)
        index = np.where(left.row == right.row, left.column * dim + right.column, dim * dim)
        pick = gather(index, dim * dim + 1, xp)

        def formula(values: Values) -> Tensor:
            loadings = self._loadings(self._slopes(values, xp), xp)
            return pick(xp.concatenate([(loadings @ values[SCALE] @ loadings.T).ravel(), _ZERO]))

        return formula
