"""A fitted model: its estimates, and what it says about the data."""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from censura.data.censored import Censored
from censura.errors import ConvergenceWarning, InputError
from censura.kernels.threads import serial_blas
from censura.likelihood.driver import Outcome, require_count
from censura.likelihood.runner import Runner
from censura.results import imputation, storage
from censura.results.bound import BoundModel, Prediction
from censura.results.estimation import Estimation
from censura.results.resampling import Bootstrap, bootstrap, seeds
from censura.results.summary import Summary
from censura.results.tables import (
    Seed,
    Threshold,
    generator,
    prediction_table,
    statistics_table,
    to_original,
)


class FitResults(Estimation):
    """All the numbers of a `Fit`."""

    _plots: ClassVar[tuple[str, ...]] = ()
    """The plots that only this kind of model has."""
    _whitened_by_default: ClassVar[bool] = True

    def __init__(
        self, model: BoundModel, outcome: Outcome, method: str, cov_type: str, seed: int
    ) -> None:
        super().__init__(outcome, method, cov_type, seed)
        self.model = model

    def _usual_plots(self) -> tuple[str, ...]:
        """Those of `_plots` that are drawn without being asked for."""
        return self._plots

    def summary(self, alpha: float = 0.05) -> Summary:
        """The estimates with their errors and Wald intervals, and any warnings.

        `p_value` tests that a coefficient of the mean or the scale is zero. The result prints
        itself, and its `table` is a DataFrame.
        """
        table = pd.concat([self.params, self.bse, self.conf_int(alpha)], axis=1)
        members = self._space.members.values()
        slopes = [each for each in members if {"term", "scale_term"} & each.coords.keys()]
        if slopes:
            tested = table.index.isin([label for each in slopes for label in each.labels])
            tails = 2 * special.ndtr(-np.abs(self.params / self.bse))
            table["p_value"] = np.where(tested, tails, np.nan)
        error = f" ± {self.loglik_error:.3f}" * (self.loglik_error >= 5e-4)
        state = "converged" if self.converged else "NOT CONVERGED"
        errors = f"{self.cov_type} standard errors, {100 * (1 - alpha):.4g}% intervals"
        kind = "restricted log-likelihood" if self.reml else "log-likelihood"
        criteria = f"AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        facts = self.model._facts() | {
            "Engine": self._engine.description(),
            "Method": f"{self.method}{', penalized' * self.penalized}, {state}; {errors}",
            "Fit": f"{kind} {self.loglik:.3f}{error}, {criteria}",
        }
        if self.reml and error:
            facts["Fit"] += "; the coefficients are integrated out by Laplace's approximation"
        return Summary(self.model._title(), facts, table, [str(note) for note in self._concerns()])

    def _predict(
        self, task: Prediction, alpha: float, threshold: Threshold, original_scale: bool
    ) -> pd.DataFrame:
        with serial_blas():
            law = task.law(self._values, 1000)
            return prediction_table(
                law, task.index, task.responses, alpha, threshold, original_scale
            )

    def impute(
        self, draws: int | None = None, *, seed: Seed = 0, original_scale: bool = False
    ) -> pd.DataFrame:
        """Fill in the censored and missing cells, given all the data.

        Parameters
        ----------
        draws : int, optional
            The number of completed tables to draw, for multiple imputation. Each uses its own
            draw of the parameters from their approximate sampling law.
        original_scale : bool
            Undo `log`, `log10` and `sqrt`. Means and sds are then averages over draws.

        Returns
        -------
        DataFrame
            Without `draws`, each cell's conditional `mean` and `sd`; an observed cell keeps its
            value. With `draws`, one column a response, indexed by draw and row.
        """
        rng, responses, index = generator(seed), self.model._responses, self.model.data.index
        with serial_blas():
            if draws is None:
                if original_scale and any(transform.name for transform in responses.transforms):
                    mean, sd = imputation.original_moments(
                        self._engine, self._values, responses, rng
                    )
                else:
                    mean, sd = self._engine.conditional_moments(self._values)
                return statistics_table({"mean": mean, "sd": sd}, index, responses.names)
            require_count("draws", draws)
            free, covariance = self._optimum.free, self._free_covariance[0]
            cells = imputation.multiple(self._engine, free, covariance, draws, rng)
        tables = map(self.model._by_row, to_original(cells, responses) if original_scale else cells)
        return pd.concat(dict(enumerate(tables)), names=["draw"])

    def residuals(self, kind: str | None = None, *, seed: Seed = 0) -> pd.DataFrame:
        """Randomised quantile residuals: standard normal under the model, NaN where missing.

        Parameters
        ----------
        kind : {"marginal", "whitened"}, optional
            Marginal residuals judge each cell alone, and are the default for `Regression` and
            `MeasurementError`. Whitened ones judge it given the earlier cells of its block, so
            they are independent too.
        """
        if kind not in (None, "marginal", "whitened"):
            raise InputError(f"kind={kind!r} is unknown. Choose 'marginal' or 'whitened'.")
        whitened = self._whitened_by_default if kind is None else kind == "whitened"
        with serial_blas():
            scores = self._engine.residuals(self._values, whitened, generator(seed))
        return self.model._by_row(scores)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The mean of each response cell, given its predictors alone, before any truncation."""
        engine, count = self._engine, self._engine.parts.n_responses
        means = np.array(engine.fitted(self._values))
        if engine.parts.predictors:
            hidden = np.where(np.arange(means.shape[1]) < count, np.nan, 0.0)
            readings = Censored(engine.cells.lower + hidden, engine.cells.upper + hidden)
            given = engine.untruncated(readings).conditional_moments(self._values)[0]
            means[:, :count] = given[:, :count]
        return self.model._by_row(means)

    @cached_property
    def weights(self) -> pd.Series:
        """E[u | data] for each block. A t family gives an outlier a weight well below one."""
        weights = self._engine.mixing_means(self._values)
        return pd.Series(np.asarray(weights), self.model._block_index(), name="weight")

    def bootstrap(
        self,
        replicates: int = 200,
        *,
        kind: str = "parametric",
        seed: Seed = 0,
        n_jobs: int | None = None,
        client: Any = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Refit the model to many tables like its own.

        Parameters
        ----------
        replicates : int
        kind : {"parametric", "block"}
            Draw responses from the fit and censor them as the real ones were; or resample whole
            rows, subjects or clusters, which a series and a field do not have.
        seed : int or Generator
        n_jobs, client
            As for `fit_many`.
        """
        streams, runner = seeds(generator(seed), replicates), Runner(n_jobs, client, progress)
        result = bootstrap(
            self._engine, self._values, self._settings(), kind, self._clusters, streams, runner
        )
        if len(result.failures):
            text = f"{len(result.failures)} of {replicates} replicates failed, and are left out."
            warnings.warn(f"{text} See .failures for why.", ConvergenceWarning, stacklevel=2)
        return result

    def __getstate__(self) -> dict[str, Any]:
        return storage.stamped({"model": self.model, **self._record()})

    def __setstate__(self, stored: dict[str, Any]) -> None:
        record = storage.current(stored)
        self.model = record.pop("model")
        self._restore(self.model._engine, record)
