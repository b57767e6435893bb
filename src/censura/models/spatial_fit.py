"""A fitted geostatistical model: kriging, cross-validation, the variogram and its own accuracy."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from censura.engines.blocks.variogram import bin_means
from censura.engines.fields.accuracy import NEIGHBORS, PROPAGATION
from censura.engines.fields.engine import FieldEngine
from censura.engines.fields.sparse import SparseField
from censura.kernels.threads import serial_blas
from censura.likelihood.information import invert
from censura.likelihood.objective import jacobian
from censura.models.block_fit import variogram_table
from censura.models.fit import Fit
from censura.results.summary import Summary
from censura.results.tables import Seed, Threshold


class SpatialFit(Fit):
    """A fitted `Spatial` model."""

    model: Any
    _engine: FieldEngine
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

        Other rows that are censored enter by expectation propagation, which is an approximation.

        Returns
        -------
        DataFrame
            The prediction's `mean` and `sd`; the `log_score`, which is its log-density at an
            observed value and its log-probability of a censored one; and for observed sites the
            `error` and the standardised error `z`. Rows with a missing response are NaN.
        """
        with serial_blas():
            table = pd.DataFrame(self._engine.cross_validate(self._values))
        cells = self._engine.response[:, 0]
        table["error"] = np.where(cells.is_observed, cells.lower - table["mean"], np.nan)
        table["z"] = table["error"] / table["sd"]
        return table.set_axis(self.model.data.index)

    def variogram(
        self, bins: int = 12, *, reach: float | None = None, seed: Seed = 0
    ) -> pd.DataFrame:
        """The variogram of the residuals from the trend, out to `reach`.

        That is by default half the extent, and for over 1,500 rows at most about eight ranges.

        Returns
        -------
        DataFrame
            For each bin: the mean `distance`, the `semivariance` averaged over the censored
            sites, the `model`'s own, and the number of `pairs` (a sample, beyond a million).
        """
        pairs = self._engine.pairs(self._values, reach)
        table, own = variogram_table(self, pairs, bins, seed), self._engine.semivariances
        return table.assign(model=bin_means(pairs.distance, bins, own(self._values, pairs))[2])

    def approximations(self) -> pd.DataFrame:
        """What each approximation of a sparse fit costs. A dense fit makes none, and has no rows.

        Returns
        -------
        DataFrame
            What each was `checked_against`; the `loglik_gap`, which is that check's log-likelihood
            less the approximation's; the `loglik_error` that is left in `loglik`; and the `shift`,
            the most that any estimate would still move under the check, in its standard errors.
        """
        engine, columns = self._engine, ["checked_against", "loglik_gap", "loglik_error", "shift"]
        if not isinstance(engine, SparseField):
            return pd.DataFrame(columns=columns)
        space, free = engine.parameters, self._optimum.free
        roots, vectors = np.linalg.eigh(invert(self._optimum.information)[0])
        steps = (vectors * np.sqrt(np.clip(roots, 0, 1)))[:, roots > 1e-14]
        with serial_blas():
            measured = engine.accuracy.measure(self._values)[1]
            points = [free + sign * step / 2 for step in steps.T for sign in (1, -1)]
            around = [space.constrain(point) for point in points]
            gaps = engine.accuracy.gaps(around)
            if PROPAGATION in gaps:
                # The fit may have left EP's own maximum already.
                gaps[PROPAGATION] += [engine.approximate(each).loglik() for each in around]
        moves = jacobian(space.reported, free, 1e-6) @ steps
        moves = (moves / self.bse.to_numpy()[:, None])[self.bse.notna()]
        shifts = {
            name: np.abs(moves @ (x[::2] - x[1::2])).max(initial=0) for name, x in gaps.items()
        }
        rows = [(*each, shifts[name]) for name, each in measured.items()]
        return pd.DataFrame(rows, list(measured), columns)

    def summary(self, alpha: float = 0.05) -> Summary:
        """As for any fit, with the measured error of each approximation."""
        summary, engine = super().summary(alpha), self._engine
        if not isinstance(engine, SparseField):
            return summary
        with serial_blas():
            measured = engine.accuracy.measure(self._values)[1]
        texts = [
            f"{check} would add {gap:.3g} to the log-likelihood"
            if name == NEIGHBORS
            else f"EP's is corrected by {gap:.3g} ± {error:.2g}, from {check}"
            for name, (check, gap, error) in measured.items()
        ]
        return replace(
            summary, facts=summary.facts | ({"Accuracy": "; ".join(texts)} if texts else {})
        )
