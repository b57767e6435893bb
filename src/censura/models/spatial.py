"""Geostatistical models with censored sites."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from censura.data.censored import Censored
from censura.data.columns import numeric_column, require_frame, row_name
from censura.engines.blocks.field import DenseField
from censura.engines.blocks.leave_one_out import leave_one_out
from censura.errors import InputError
from censura.kernels.arrays import Floats
from censura.models.base import Model
from censura.models.block_fit import variogram_table
from censura.models.fit import Fit
from censura.models.inputs.formula import Inputs, Options
from censura.parts.families import Family
from censura.parts.field import Field, Nugget
from censura.parts.spatial_correlations import SpatialCorrelation
from censura.results.bound import Prediction
from censura.results.tables import Seed, Threshold

MOST_SITES = 10_000
_BYTES_PER_PAIR = 100


class SpatialFit(Fit):
    """A fitted `Spatial` model."""

    model: "Spatial"
    _engine: DenseField
    _plots = ("variogram", "map")

    def predict(
        self,
        data: Any = None,
        *,
        nugget: bool = True,
        alpha: float = 0.05,
        threshold: Threshold = None,
        original_scale: bool = False,
    ) -> pd.DataFrame:
        """Kriging at the estimates, carrying the uncertainty of the censored sites.

        Parameters
        ----------
        data : DataFrame, optional
            The coordinates and predictors, of any number of sites; by default the fitted ones.
        nugget : bool
            Whether to predict a new measurement, which has the nugget's noise, or the field alone.
        alpha, threshold, original_scale
            As for `Regression`, and the result has the same columns.
        """
        return self._predict(self.model._prediction(data, nugget), alpha, threshold, original_scale)

    def cross_validate(self) -> pd.DataFrame:
        """Predict each site from all the others, with the parameters held at their estimates.

        Returns
        -------
        DataFrame
            The prediction's `mean` and `sd`; the `log_score`, which is its log-density at an
            observed value and its log-probability of a censored one; and for observed sites the
            `error` and the standardised error `z`. Rows with a missing response are NaN.
        """
        engine, values = self._engine, self._values
        history, cells = engine.history(values, 4000), engine.response[:, 0]
        columns = leave_one_out(history, engine.fitted(values)[:, 0], cells)
        weak = history.seen[columns.pop("effective") < 50]
        table = pd.DataFrame(columns, history.seen).reindex(range(len(cells)))
        for row in weak:
            table.loc[row] = self._without(int(row))
        table["error"] = np.where(cells.is_observed, cells.lower - table["mean"], np.nan)
        table["z"] = table["error"] / table["sd"]
        return table.set_axis(self.model.data.index)

    def _without(self, row: int) -> tuple[float, float, float]:
        """Predict one site afresh, where reweighting leaves too few points."""
        full, values = self._engine, self._values
        lower, upper = full.response.lower.copy(), full.response.upper.copy()
        lower[row] = upper[row] = np.nan
        rest = replace(full, response=Censored(lower, upper))
        law = rest.predictive(full.parts.take(np.array([row])), True, values, 1000)
        return law.mean()[0], law.sd()[0], self.loglik - rest.loglik(values)[0]

    def variogram(
        self, bins: int = 12, *, reach: float | None = None, seed: Seed = 0
    ) -> pd.DataFrame:
        """The variogram of the residuals from the trend, out to `reach` or half the extent.

        Returns
        -------
        DataFrame
            For each bin: the mean `distance`, the `semivariance` averaged over the censored
            sites, the `model`'s own, and the number of `pairs` (among at most 1,500 sites).
        """
        return variogram_table(self, self._engine.pairs(reach), bins, seed)


class Spatial(Model):
    """A censored response on a Gaussian field, with the covariance ``sigma2 R + tau2 I``.

    Parameters
    ----------
    formula : str
        One response and its trend.
    data : DataFrame
        One row a measurement. Locations may repeat.
    coords : sequence of str
        The columns of coordinates, in one unit of length; distances are Euclidean.
    correlation : {"exponential", "gaussian", "matern", "power_exponential", "spherical"}
        R, as a function of the distance divided by the range `phi`.
    kappa : float, optional
        The fixed smoothness of ``"matern"``, or power of ``"power_exponential"``; by default 1.5.
    nugget : float, optional
        Fixes `tau2`.
    family, nu, nu_min
        The family must be normal: one field cannot show its own tails.
    """

    _fit_class = SpatialFit
    _engine: DenseField

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        coords: Sequence[str],
        correlation: str = "exponential",
        kappa: float | None = None,
        nugget: float | None = None,
        family: str = "normal",
        nu: float | None = None,
        nu_min: float = 2.0,
        weights: str | None = None,
        scale: str | None = None,
        errors: Mapping[str, str | float] | None = None,
        missing: str = "raise",
    ) -> None:
        shared = Options(family, nu, nu_min, weights, scale, errors, missing)
        function = SpatialCorrelation.checked(correlation, kappa)
        if Family(family, nu, nu_min).name != "normal":
            raise InputError(
                f"Spatial has only family='normal', not {family!r}. Try a log response."
            )
        if nugget is not None and (
            isinstance(nugget, bool) or not (isinstance(nugget, Real) and 0 <= nugget < np.inf)
        ):
            raise InputError(f"nugget={nugget!r} must be a variance, or None to estimate it.")
        self._coords = [coords] if isinstance(coords, str) else list(coords)
        if not self._coords or len(set(self._coords)) < len(self._coords):
            raise InputError(f"coords={coords!r} must name different columns, as in ['x', 'y'].")
        if (rows := len(require_frame(data))) > MOST_SITES:
            raise InputError(
                f"The data have {rows:,} sites, and the limit is {MOST_SITES:,}: the fit would "
                f"need about {_BYTES_PER_PAIR * rows**2 / 1e9:,.0f} GB of memory. Thin the sites, "
                "or fit regions apart."
            )
        inputs = Inputs(formula, data, shared, single="Spatial", needs=self._coords)
        sites = self._sites(inputs.frame)
        _check_sites(inputs.frame, sites, nugget)
        if scale is not None and nugget == 0:
            raise InputError("scale= multiplies the nugget, so it cannot go with nugget=0.")
        field = Field(sites=sites, correlation=function, may_vanish=nugget != 0)
        noise = Nugget(names=inputs.responses.names, fixed=nugget)
        parts = inputs.parts(inputs.mean(), noise, [field], centred=nugget is None)
        options: dict[str, Any] = {
            "coords": self._coords,
            "correlation": correlation,
            "kappa": kappa,
        }
        options["nugget"] = nugget
        super().__init__(formula, inputs, options, DenseField(inputs.cells.values, parts))

    def _prediction(self, data: Any, nugget: bool = True) -> Prediction:
        frame, engine = self._rows(data), self._engine
        field = replace(engine.field, sites=self._sites(frame))
        new = self._inputs.new_parts(engine.parts, frame, [field])
        return Prediction(
            frame.index, self._responses, partial(engine.predictive, new, bool(nugget))
        )

    def _sites(self, frame: pd.DataFrame) -> Floats:
        return np.column_stack([numeric_column(frame, name, "coordinate") for name in self._coords])

    def _block_index(self) -> pd.Index:
        return pd.Index(["field"])


def _check_sites(frame: pd.DataFrame, sites: Floats, nugget: float | None) -> None:
    _, firsts, place = np.unique(sites, axis=0, return_index=True, return_inverse=True)
    if len(firsts) < 3:
        raise InputError("A spatial correlation needs three locations or more. Use Regression.")
    repeats = np.flatnonzero(firsts[place.ravel()] != np.arange(len(sites)))
    if nugget == 0 and len(repeats):
        first = firsts[place.ravel()[repeats[0]]]
        raise InputError(
            f"The location of {row_name(frame, first)} is repeated in "
            f"{row_name(frame, repeats[0])}, and nugget=0 would make their values equal. Leave "
            "nugget out, to estimate it."
        )
