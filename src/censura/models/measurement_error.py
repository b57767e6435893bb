"""The structural measurement-error model, for comparing instruments."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from censura.data.censored import Censored
from censura.data.columns import require_frame
from censura.data.formula import Responses, read_responses, split_formula
from censura.data.syntax import parse_terms
from censura.engines.blocks.engine import BlockEngine
from censura.engines.blocks.latent import draw_latent, latent_mixtures, new_readings
from censura.errors import InputError
from censura.kernels.arrays import Floats
from censura.likelihood.objective import jacobian
from censura.models.base import Model
from censura.models.block_fit import BlockFit
from censura.models.inputs.formula import Inputs, Options
from censura.parts import instruments
from censura.parts.families import selection_mean
from censura.parts.instruments import Calibration, InstrumentErrors, TrueValue
from censura.parts.mixing import variance_inflation
from censura.results.bound import Prediction
from censura.results.estimation import critical_value
from censura.results.tables import Seed, Threshold

if TYPE_CHECKING:
    import xarray as xr


class MeasurementErrorFit(BlockFit):
    """A fitted `MeasurementError` model."""

    model: "MeasurementError"
    _engine: BlockEngine
    _whitened_by_default = False

    def predict(
        self,
        data: Any = None,
        *,
        alpha: float = 0.05,
        threshold: Threshold = None,
        original_scale: bool = False,
    ) -> pd.DataFrame:
        """The law of each response given the reference's reading alone, at the estimates.

        Parameters
        ----------
        data : DataFrame, optional
            The reference's readings, which may be censored; by default the fitted ones.
        alpha, threshold, original_scale
            As for `Regression`, and the result has the same columns.
        """
        return self._predict(self.model._prediction(data), alpha, threshold, original_scale)

    def true_values(self, data: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Each unit's true value given all its readings, on the reference's modelled scale.

        Parameters
        ----------
        data : DataFrame, optional
            New units, with a column for every instrument; a reading may be missing.

        Returns
        -------
        DataFrame
            `mean`, `variance`, `sd`, `lower` and `upper`.
        """
        critical_value(alpha)
        frame = self.model._rows(data)
        units = self._engine if data is None else self.model._units(frame)
        rows = [
            np.hstack([law.mean(), law.sd(), law.quantile(alpha / 2), law.quantile(1 - alpha / 2)])
            for law in latent_mixtures(units, self._values)
        ]
        table = pd.DataFrame(rows, frame.index, ["mean", "sd", "lower", "upper"])
        table.insert(1, "variance", table["sd"] ** 2)
        return table

    def reliability(self) -> pd.DataFrame:
        """The share of each instrument's variance that is the true value's, with its `se`.

        With `nu` at 2 or below there is no variance, and it is the share of the scale. It leaves
        out known `errors`, and under a model of the `scale` holds at its mean predictors.
        """

        def shares(free: Floats) -> Floats:
            values = self._space.constrain(free)
            spread = values["sigma2_x"]
            if "Delta" in values:
                inflation = variance_inflation(values.get("nu", np.inf))
                spread = spread - (selection_mean(values) * values["Delta"][0]) ** 2 / inflation
            signal = instruments.slopes(values) ** 2 * spread
            return signal / (signal + values["omega2"])  # type: ignore[no-any-return]

        free = self._optimum.free
        found, slopes = shares(free), jacobian(shares, free, 1e-6)
        se = np.sqrt(np.diag(slopes @ self._free_covariance[0] @ slopes.T))
        # On a boundary the slope vanishes, and there is no standard error.
        se = np.where(se > 1e-4 * (1 - found) + 1e-7, se, np.nan)
        index = pd.Index(self.model.responses, name="instrument")
        return pd.DataFrame({"reliability": found, "se": se}, index)

    def test_bias(self) -> pd.DataFrame:
        """Wald tests that the instruments read as the reference does.

        Returns
        -------
        DataFrame
            `statistic`, `df` and `p_value`, for each instrument and for all at once, under no
            additive bias (alpha = 0), no proportional bias (beta = 1), and neither.
        """
        names, places = self.model.responses[1:], self._space.places
        everything = np.arange(self.n_params)
        alpha, beta = everything[places["alpha"]], everything[places["beta"]]
        gap = self.params.to_numpy() - np.isin(everything, beta)
        covariance = self.cov_params().to_numpy()
        chosen = [(name, [k]) for k, name in enumerate(names)]
        chosen += [("(all)", list(range(len(names))))] * (len(names) > 1)
        rows = {}
        for name, some in chosen:
            tested = {"alpha = 0": alpha[some], "beta = 1": beta[some]}
            for hypothesis, k in (tested | {"both": np.append(alpha[some], beta[some])}).items():
                statistic = gap[k] @ np.linalg.solve(covariance[np.ix_(k, k)], gap[k])
                rows[name, hypothesis] = statistic, len(k), special.chdtrc(len(k), statistic)
        index = pd.MultiIndex.from_tuples(rows, names=["instrument", "hypothesis"])
        return pd.DataFrame(list(rows.values()), index, ["statistic", "df", "p_value"])


class MeasurementError(Model):
    """Several instruments against a reference one, all reading with error.

    The reference reads ``x + e``, and instrument k reads ``alpha[k] + beta[k] x + e``. The true
    value x has the mean `mu_x` and the scale `sigma2_x`, and carries the skewness of a skew family.
    `omega2` holds the scales of the errors, the reference's first.

    Parameters
    ----------
    formula : str
        ``"y1 + y2 ~ x"``. The reference x takes the same censoring syntax as the responses.
    data : DataFrame
        One row a unit.
    error_variance : float, optional
        The reference's `omega2`, if it is known.
    variance_ratio : float, optional
        With one response, the known ratio of its `omega2` to the reference's, as in Deming
        regression. One response needs this or `error_variance`.
    family, nu, nu_min, weights, scale, errors, missing
        As for `Regression`.
    """

    _fit_class = MeasurementErrorFit
    _response_dim = "instrument"
    _engine: BlockEngine

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        error_variance: float | None = None,
        variance_ratio: float | None = None,
        family: str = "normal",
        nu: float | None = None,
        nu_min: float = 2.0,
        weights: str | None = None,
        scale: str | None = None,
        errors: Mapping[str, str | float] | None = None,
        missing: str = "raise",
    ) -> None:
        shared = Options(family, nu, nu_min, weights, scale, errors, missing)
        known: dict[str, Any] = {"error_variance": error_variance, "variance_ratio": variance_ratio}
        others, self._reference = split_formula(formula)
        if len(parse_terms(self._reference, require_frame(data).columns)) != 1:
            raise InputError(
                f"The right of {formula!r} must be the one reference instrument, as in 'y1 + y2 ~ "
                "x'."
            )
        self._terms = f"{self._reference} + {others}"
        inputs = Inputs(f"{self._terms} ~ 1", data, shared)
        names = inputs.responses.names
        _check_known(inputs.responses, error_variance, variance_ratio)
        parts = inputs.parts(
            Calibration(names=names, unit=np.zeros(len(inputs.frame))),
            InstrumentErrors(names=names, **known),
            [TrueValue(instruments=len(names))],
            centred=error_variance is None,
        )
        super().__init__(formula, inputs, known, BlockEngine(inputs.cells.values, parts))

    def sample_true_values(self, idata: Any, *, seed: Seed = 0) -> "xr.DataArray":
        """Draw each unit's true value, which `sample` integrates out: (chain, draw, row)."""
        drawn = self._latent_draws(
            idata, partial(draw_latent, self._engine), {"value": ["x"]}, seed
        )
        return drawn.squeeze("value", drop=True)

    def _prediction(self, data: Any) -> Prediction:
        frame, everyone = self._rows(data), self._responses
        others = replace(everyone, names=everyone.names[1:], transforms=everyone.transforms[1:])
        law = partial(new_readings, self._units(frame, reference_only=True))
        return Prediction(frame.index, others, law)

    def _units(self, frame: pd.DataFrame, reference_only: bool = False) -> BlockEngine:
        """The engine of other units."""
        read = read_responses(self._reference if reference_only else self._terms, frame).values
        unread = [(0, 0), (0, len(self.responses) - read.shape[1])]
        bounds = (np.pad(end, unread, constant_values=np.nan) for end in (read.lower, read.upper))
        fitted = self._engine.parts
        lines = Calibration(names=self._responses.names, unit=np.zeros(len(frame)))
        parts = self._inputs.new_parts(fitted, frame, fitted.effects, lines)
        return BlockEngine(Censored(*bounds), parts)


def _check_known(responses: Responses, variance: Any, ratio: Any) -> None:
    single = len(responses.names) == 2
    if variance is not None and ratio is not None:
        raise InputError("Give error_variance or variance_ratio, not both.")
    if single and variance is None and ratio is None:
        raise InputError(
            f"With the single response {responses.names[1]!r} the model is not identified. Give "
            "error_variance=, the known error variance of the reference, or variance_ratio=, that "
            "of the response divided by the reference's; or add another instrument."
        )
    if ratio is not None and not single:
        raise InputError("variance_ratio is for a single response; several identify it. Drop it.")
    if ratio is not None and not (isinstance(ratio, Real) and 0 < float(ratio) < np.inf):
        raise InputError(f"variance_ratio={ratio!r} must be a positive number.")
    if variance is not None and not (isinstance(variance, Real) and 0 <= float(variance) < np.inf):
        raise InputError(f"error_variance={variance!r} must be a number, zero or more.")
