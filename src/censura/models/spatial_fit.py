"""A fitted geostatistical model: kriging, cross-validation, the variogram and its own accuracy."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from censura.engines.fields.accuracy import NEIGHBORS, PROPAGATION
from censura.engines.fields.engine import FieldEngine
from censura.engines.fields.sparse import SparseField
from censura.engines.variogram import bin_means
from censura.errors import InputError
from censura.kernels.arrays import Integers
from censura.kernels.threads import serial_blas
from censura.likelihood.information import invert
from censura.likelihood.objective import jacobian
from censura.models.block_fit import variogram_table
from censura.models.fit import Fit
from censura.results.summary import Summary
from censura.results.tables import Seed, Threshold

_MOST_FOLDS = 100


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

    def cross_validate(self, folds: Any = None, *, threshold: float | None = None) -> pd.DataFrame:
        """Predict each row from all the others, with the parameters held at their estimates.

        Parameters
        ----------
        folds : array, optional
            A label for each row, of at most 100 kinds. Rows with one label are left out together,
            as a well's samples should be. Rows left out singly take the censored others by
            expectation propagation, an approximation, even in a dense fit.
        threshold : float, optional
            With `folds`, adds the `exceedance`: the chance of passing this modelled value.

        Returns
        -------
        DataFrame
            The prediction's `mean` and `sd`; the `log_score`, which is its log-density at an
            observed value and its log-probability of a censored one; and for observed sites the
            `error` and the standardised error `z`. Rows with a missing response are NaN.
        """
        engine, cells = self._engine, self._engine.response[:, 0]
        if threshold is not None and (folds is None or not isinstance(threshold, Real)):
            raise InputError(f"threshold={threshold!r} must be one number, and needs folds=.")
        with serial_blas():
            if folds is None:
                table = pd.DataFrame(engine.cross_validate(self._values))
            else:
                found, limits = np.empty((4, len(cells))), np.full(len(cells), threshold or 0.0)
                for rows in _folds(folds, self.model.data.index):
                    found[:, rows] = engine.held_out(self._values, rows, limits[rows])
                found[:, cells.is_missing] = np.nan
                table = pd.DataFrame(found.T, columns=["mean", "sd", "log_score", "exceedance"])
                table = table.iloc[:, : 3 + (threshold is not None)].copy()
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


def _folds(folds: Any, index: pd.Index) -> list[Integers]:
    """The rows of each label. A Series is matched by its index."""
    if isinstance(folds, pd.Series) and not folds.index.equals(index) and folds.index.is_unique:
        folds = folds.reindex(index)
    if np.shape(folds) != (len(index),):
        raise InputError(f"folds must hold a label for each of the {len(index):,} fitted rows.")
    codes, labels = pd.factorize(np.asarray(folds))
    if codes.min() < 0:
        raise InputError(f"folds has no label for row {index[codes.argmin()]!r}. Give it one.")
    if not 2 <= len(labels) <= _MOST_FOLDS:
        raise InputError(
            f"folds must have 2 to {_MOST_FOLDS} different labels, not {len(labels):,}. To deal "
            "many wells into ten folds, give pd.factorize(data['well'])[0] % 10."
        )
    return [np.flatnonzero(codes == code) for code in range(len(labels))]
