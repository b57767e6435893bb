"""Multivariate regression with censored responses."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from censura.engines.blocks.regression import RegressionStructure
from censura.errors import InputError
from censura.models.base import Model
from censura.models.block_fit import BlockFit
from censura.models.inputs.formula import read_formula
from censura.parts.families import Family, selection_mean
from censura.results.bound import Prediction
from censura.results.tables import Threshold

if TYPE_CHECKING:
    from censura.distributions import Distribution


class RegressionFit(BlockFit):
    """A fitted `Regression`."""

    model: "Regression"
    _engine: RegressionStructure
    _whitened_by_default = False

    def predict(
        self,
        data: Any = None,
        *,
        alpha: float = 0.05,
        threshold: Threshold = None,
        original_scale: bool = False,
    ) -> pd.DataFrame:
        """The law of each response in new rows, at the estimates.

        Parameters
        ----------
        data : DataFrame, optional
            The predictors; by default those of the fitted rows.
        alpha : float
            One less the coverage of the prediction interval.
        threshold : float, sequence or dict, optional
            Adds the probability of exceeding it: one number, or one for each response.
        original_scale : bool
            Undo `log`, `log10` and `sqrt`, and read `threshold` in measured units too.

        Returns
        -------
        DataFrame
            `mean`, `sd`, `lower`, `upper` and `exceedance`; on the original scale, `median` takes
            the place of the first two. Several responses make a second level of columns.
        """
        return self._predict(self.model._prediction(data), alpha, threshold, original_scale)

    def distribution(self, data: Any = None) -> "Distribution":
        """The joint law of the modelled responses in one row, for truncation or tail risk.

        Parameters
        ----------
        data : DataFrame, Series or dict, optional
            One row of predictors. A model without predictors needs none.
        """
        from censura import distributions

        design, values = self.model._design, self._values
        if isinstance(data, dict | pd.Series):
            data = {name: np.atleast_1d(value) for name, value in data.items()}
        rows = design.matrix[:1] if data is None else design.transform(data)
        if len(rows) != 1 or (data is None and design.columns):
            raise InputError(f"Give one row of the predictors {list(design.columns)}.")
        loc = rows[0] @ values["beta"]
        shape = {name: self.estimates[name] for name in ("lam", "nu") if name in self.estimates}
        if "lam" in shape:
            loc = loc - selection_mean(values) * values["Delta"]
        kind = getattr(distributions, self.model.family.title().replace("_", ""))
        return kind(loc, values["Sigma"], **shape)  # type: ignore[no-any-return]


class Regression(Model):
    """Correlated responses, any of them censored or missing, on common predictors.

    Row i is ``beta' x_i`` plus an error with mean zero and the scale matrix `Sigma`.

    Parameters
    ----------
    formula : str
        Responses joined by ``+``, then ``~`` and a formulaic formula, as in
        ``"log(cu) + left(pb, pb_censored) ~ depth"``.
    data : DataFrame
    family : {"normal", "student_t", "skew_normal", "skew_t"}
    nu : float, optional
        Fixes the degrees of freedom of a t family.
    nu_min : float
        The least value that an estimated `nu` may take.
    """

    _fit_class = RegressionFit
    _engine: RegressionStructure

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        family: str = "normal",
        nu: float | None = None,
        nu_min: float = 2.0,
    ) -> None:
        errors = Family(family, nu, nu_min)
        frame, responses, self._design = read_formula(formula, data)
        terms = self._design.names
        if len(frame) < len(terms) + len(responses.names):
            raise InputError(
                f"{len(frame)} rows cannot determine {len(terms)} coefficients and the scale of "
                f"{len(responses.names)} responses. Add rows, or drop terms or responses."
            )
        engine = RegressionStructure(
            responses.values, errors, self._design.matrix, terms, responses.names
        )
        options = {"family": family, "nu": nu, "nu_min": nu_min}
        super().__init__(formula, frame, options, responses, engine, self._design.columns)

    def _prediction(self, data: Any) -> Prediction:
        frame = self._rows(data)
        design = self._design.matrix if data is None else self._design.transform(frame)
        return Prediction(
            frame.index, self._responses, lambda at, _: self._engine.predictive(at, design)
        )
