"""Multivariate regression with censored responses."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from censura.data.columns import require_frame
from censura.engines.blocks.engine import BlockEngine
from censura.engines.sparse.engine import SparseEngine
from censura.engines.sparse.smooths import design_of
from censura.errors import InputError
from censura.models.base import Model
from censura.models.block_fit import BlockFit
from censura.models.inputs.formula import Inputs, Options
from censura.parts.errors import Unstructured
from censura.parts.model import Parts
from censura.results.bound import Prediction
from censura.results.row_distribution import row_distribution
from censura.results.tables import Threshold

if TYPE_CHECKING:
    from censura.distributions import Distribution


class RegressionFit(BlockFit):
    """A fitted `Regression`."""

    model: "Regression"
    _whitened_by_default = False

    def _block_engine(self) -> BlockEngine:
        if self._has_smooths:
            return self._curves.model.given_curve(self._values)
        return super()._block_engine()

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
        if self._engine.parts.predictors:
            raise InputError("Given an uncertain predictor, a row's law is a mixture. Use predict.")
        row = self.model._one_row(data)
        curve = design_of(row) @ self._curves.weights_at(self._values) if self._has_smooths else 0.0
        return row_distribution(replace(row, effects=()), self._values, curve)


class Regression(Model):
    """Correlated responses, any of them censored or missing, on common predictors.

    Row i is ``beta' x_i`` plus an error with mean zero and the scale matrix `Sigma`.

    Parameters
    ----------
    formula : str
        Responses joined by ``+``, then ``~`` and a formulaic formula, as in
        ``"log(cu) + left(pb, pb_censored) ~ depth"``. It may hold smooths, such as ``s(depth)``.
    data : DataFrame
    family : {"normal", "student_t", "skew_normal", "skew_t", "slash", "contaminated_normal"}
    nu : float, optional
        Fixes `nu`: a t's degrees of freedom, the slash's shape, or the share of outliers.
    nu_min : float
        The least degrees of freedom that a fit may find. A slash has the tails of a t with
        2 `nu` of them, so its `nu` may fall to half of this.
    weights : str, optional
        The column that multiplies each row's log-likelihood.
    scale : str, optional
        Predictors z, as in ``"z + g"``. The error's sd is multiplied by ``exp(z' gamma)``.
    errors : dict, optional
        For a response or a predictor, the column of its known sd on the modelled scale.
    missing : {"raise", "drop"}
        What to do with a row that lacks a predictor.
    """

    _fit_class = RegressionFit
    _engine: BlockEngine | SparseEngine

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        family: str = "normal",
        nu: float | None = None,
        nu_min: float = 2.0,
        weights: str | None = None,
        scale: str | None = None,
        errors: Mapping[str, str | float] | None = None,
        missing: str = "raise",
    ) -> None:
        shared = Options(family, nu, nu_min, weights, scale, errors, missing)
        inputs = Inputs(formula, data, shared, smooths=True)
        rows, terms, names = len(inputs.frame), inputs.terms, inputs.responses.names
        if rows <= len(terms):
            raise InputError(
                f"{rows} rows cannot determine {len(terms)} coefficients and a scale. Add rows, "
                "or drop terms."
            )
        parts = inputs.parts(inputs.mean(matrix=True), Unstructured(names=names))
        engine = SparseEngine if inputs.smooths else BlockEngine
        super().__init__(formula, inputs, {}, engine(inputs.cells.values, parts))

    def _prediction(self, data: Any) -> Prediction:
        frame, inputs, new = self._rows(data), self._inputs, self._engine.parts
        new = new if data is None else inputs.new_parts(new, frame)
        law = partial(self._engine.predictive, new, inputs.readings(frame))
        return Prediction(frame.index, inputs.responses, law)

    def _one_row(self, data: Any) -> Parts:
        """The parts of the user's row; or, if the fitted rows all have one law, of any of them."""
        fitted, inputs = self._engine.parts, self._inputs
        if isinstance(data, dict | pd.Series):
            data = {name: np.atleast_1d(value) for name, value in data.items()}
        if data is not None and len(frame := require_frame(data)) == 1:
            return inputs.new_parts(fitted, frame)
        if inputs.predictor_columns or data is not None:
            raise InputError(f"Give one row of the predictors {inputs.predictor_columns}.")
        bounds = fitted.truncation
        by_row = [fitted.errors.known, *(() if bounds is None else (bounds.lower, bounds.upper))]
        if any(each is not None and (each != each[0]).any() for each in by_row):
            raise InputError(
                "The rows differ in their known errors or truncation, and so in their law. Give "
                "one row with those columns."
            )
        return fitted.take(np.zeros(1, dtype=np.int64))
