"""Estimates with their uncertainty: the part of a fit that every model shares."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from censura.data.columns import suggestion
from censura.engines.protocol import Engine
from censura.engines.terms import weighted_sum
from censura.errors import (
    AccuracyWarning,
    BoundaryWarning,
    CensuraWarning,
    ConvergenceWarning,
    DataWarning,
    InputError,
)
from censura.kernels.arrays import Floats, Integers
from censura.kernels.threads import serial_blas
from censura.likelihood import information
from censura.likelihood.driver import Outcome, Settings
from censura.likelihood.finish import Optimum, accurate_objective, inspect
from censura.likelihood.monitor import Monitor
from censura.likelihood.profile import Profile
from censura.likelihood.restricted import restrict

_RECORDED = (
    *("method", "cov_type", "estimates", "loglik", "loglik_error", "converged", "history"),
    *("_seed", "_shortfall", "_edges", "_covariances"),
)
_MOST_REML_STEPS, _FEW_CLUSTERS = 200, 10
_COLLAPSING = "heading for a singular matrix: too few rows detect its responses together"


def critical_value(alpha: float) -> float:
    """The normal quantile of a two-sided interval that misses with probability `alpha`."""
    if not 0 < alpha < 1:
        raise InputError(f"alpha={alpha!r} must lie between 0 and 1; 0.05 gives a 95% interval.")
    return float(-special.ndtri(alpha / 2))


class Estimation:
    """Maximum-likelihood estimates, and inference on them.

    Attributes
    ----------
    method : str
        The method that was asked for.
    estimates : dict
        Floats and arrays, under the names that `loglik`, `simulate` and the posterior use.
    loglik, loglik_error : float
        The log-likelihood of the transformed response, and the standard error of its integration.
    converged : bool
        Whether a Newton step predicts a gain under 0.01 (0.1 for MCEM and SAEM).
    reml : bool
        Whether the likelihood is the restricted one.
    cov_type : str
        The kind of covariance behind `bse`, `conf_int` and `summary`.
    """

    _clusters: Integers | None = None
    """The cluster of each block, for ``cov_type="cluster"``."""

    def __init__(self, outcome: Outcome, method: str, cov_type: str, seed: int) -> None:
        engine = outcome.engine
        self._engine, self._space, self._seed = engine, engine.parameters, seed
        self._optimum, self._steps = outcome.optimum, outcome.steps
        self._shortfall = outcome.optimum.shortfall
        self._values = self._space.constrain(outcome.optimum.free)
        self._edges = self._space.at_boundary(self._values)
        for name in outcome.optimum.collapsing:
            self._edges[name] = f"{name} is {_COLLAPSING}"
        self._covariances: dict[str, Floats] = {}
        self.method, self.cov_type = method, cov_type
        self.estimates = self._space.estimates(self._values)
        self.loglik, self.loglik_error = outcome.loglik, outcome.loglik_error
        self.converged, self.reml = outcome.converged, outcome.reml

    def _settings(self) -> Settings:
        """Those that refit the same criterion to other data."""
        return Settings(reml=self.reml)

    def _record(self) -> dict[str, Any]:
        """What a pickle keeps. None of it depends on how the optimiser moves the parameters."""
        self._covariance(self.cov_type)
        record = {name.lstrip("_"): getattr(self, name) for name in _RECORDED}
        record |= {"clusters": self._clusters, "penalized": self.penalized, "reml": self.reml}
        return record | {"estimates": self._space.estimates(self._values)}

    def _restore(self, engine: Engine, record: dict[str, Any]) -> None:
        engine = replace(engine, penalized=True) if record.get("penalized") else engine
        self._engine, self._space = engine, engine.parameters
        vars(self).update({name: record[name.lstrip("_")] for name in _RECORDED})
        self._values, self._clusters = self._space.values(self.estimates), record.get("clusters")
        self.reml = record.get("reml", False)

    @cached_property
    def _optimum(self) -> Optimum:
        """Found again for a fit that was unpickled."""
        free = self._space.unconstrain(self._values)
        with serial_blas(), np.errstate(all="ignore"):
            optimum = inspect(accurate_objective(self._engine, free), free)
            if self.reml:
                restricted = restrict(self._engine, optimum, _MOST_REML_STEPS, Monitor())[0]
                optimum = restricted._replace(free=free)
        return optimum

    @property
    def at_boundary(self) -> list[str]:
        """The names of the parameters that lie on an edge of their range."""
        return list(self._edges)

    @property
    def penalized(self) -> bool:
        """Whether the estimates and their errors carry the penalty. `loglik` never does."""
        return self._engine.penalized

    @property
    def llf(self) -> float:
        """The log-likelihood, under its statsmodels name."""
        return self.loglik

    @property
    def n_params(self) -> int:
        """The number of estimated parameters."""
        return self._space.size

    @property
    def nobs(self) -> int:
        """The number of response cells that are not missing."""
        return self._engine.n_cells

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * self.n_params - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, counting `nobs` cells, each by its weight."""
        cells, weights = (~self._engine.response.is_missing).sum(axis=1), self._engine.parts.weights
        return self.n_params * math.log(weighted_sum(cells, weights)) - 2 * self.loglik

    @property
    def params(self) -> pd.Series:
        """The estimates as one labelled vector; of a symmetric matrix, the lower triangle."""
        flat = self._space.flatten(self._space.estimates(self._values))
        return pd.Series(flat, self._space.labels, name="estimate")

    @property
    def bse(self) -> pd.Series:
        """Standard errors. One is NaN if its estimate is on a boundary or not identified."""
        variances = np.diag(self._covariance(self.cov_type))
        return pd.Series(np.sqrt(variances), self._space.labels, name="se")

    @cached_property
    def history(self) -> pd.DataFrame:
        """One row an iteration: its method, log-likelihood (NaN if stochastic) and estimates."""
        steps = self._steps
        flat = np.reshape([self._space.reported(free) for *_, free in steps], (-1, self.n_params))
        table = pd.DataFrame(flat, pd.RangeIndex(1, len(steps) + 1), self._space.labels)
        table.insert(0, "loglik", [loglik for _, loglik, _ in steps])
        table.insert(0, "method", [stage for stage, *_ in steps])
        return table.rename_axis("iteration")

    @cached_property
    def _informations(self) -> dict[str, tuple[Floats, Floats | None]]:
        return {}

    def _information(self, kind: str) -> tuple[Floats, Floats | None]:
        """In the free vector: the information of this kind, and a sandwich's filling."""
        if kind not in self._informations:
            if kind == "cluster" and self._clusters is None:
                raise InputError("This fit has no clusters. Give them, as in fit(cluster='site').")
            free, bread, meat = self._optimum.free, self._optimum.information, None
            with serial_blas(), np.errstate(all="ignore"):
                if kind == "louis":
                    rng = np.random.default_rng(self._seed)
                    bread = information.louis_information(self._engine, free, rng)
                elif kind != "observed":
                    clusters = self._clusters if kind == "cluster" else None
                    squares = information.squared_scores(self._engine, free, kind, clusters)
                    if kind != "empirical":
                        meat = squares
                    else:
                        bread = information.keeping_edges(self._space, self._edges, squares, bread)
            self._informations[kind] = bread, meat
        return self._informations[kind]

    @cached_property
    def _free_covariance(self) -> tuple[Floats, Floats]:
        """In the free vector: the covariance of its `cov_type`, and the flat directions."""
        bread, meat = self._information(self.cov_type)
        covariance, flat = information.invert(bread)
        return (covariance if meat is None else covariance @ meat @ covariance), flat

    def _covariance(self, kind: str) -> Floats:
        if information.check_kind(kind) not in self._covariances:
            with serial_blas(), np.errstate(all="ignore"):
                self._covariances[kind] = information.reported_covariance(
                    self._space, self._optimum.free, *self._information(kind)
                )
        return self._covariances[kind]

    def cov_params(self, cov_type: str | None = None) -> pd.DataFrame:
        """The covariance matrix of `params`.

        Parameters
        ----------
        cov_type : {"observed", "empirical", "sandwich", "louis"}, optional
            By default, that of the fit.
        """
        labels = self._space.labels
        return pd.DataFrame(self._covariance(cov_type or self.cov_type), labels, labels, copy=True)

    def _position(self, name: str) -> int:
        labels = self._space.labels
        if name not in labels:
            raise InputError(f"{name!r} is not in fit.params. {suggestion(name, labels, 'names')}")
        return labels.index(name)

    def _profile(self, name: str) -> Profile:
        if self.reml:
            raise InputError("Profiles are of the ordinary likelihood. Fit without reml=True.")
        free, curvature, *_ = self._optimum
        return Profile(self._engine, free, curvature, self._position(name))

    def conf_int(
        self, alpha: float = 0.05, *, method: str = "wald", params: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Confidence intervals, as the columns `lower` and `upper`.

        Parameters
        ----------
        alpha : float
            One less the coverage.
        method : {"wald", "profile"}
            Wald intervals stay within their range, on the log scale if positive. Profile
            intervals are slower and better, and also work on a boundary.
        params : sequence of str, optional
            Labels from `params`; by default all.
        """
        critical = critical_value(alpha)
        names = [params] if isinstance(params, str) else list(params or self._space.labels)
        if method not in ("wald", "profile"):
            raise InputError(f"method={method!r} is unknown. Choose 'wald' or 'profile'.")
        positions = [self._position(name) for name in names]
        with serial_blas(), np.errstate(all="ignore"):
            if method == "profile":
                profiles = map(self._profile, names)
                limits = [[each.limit(sign, critical) for sign in (-1, 1)] for each in profiles]
            else:
                limits = self._wald_limits(critical)[positions].tolist()
        return pd.DataFrame(limits, names, ["lower", "upper"])

    def _wald_limits(self, critical: float) -> Floats:
        estimate = self.params.to_numpy()[:, None]
        reach = critical * self.bse.to_numpy()[:, None] * [-1, 1]
        space = self._space
        places = ((space.members[name], at) for name, at in space.places.items())
        return np.concatenate(
            [each.wald_limits(estimate[at], reach[at]) for each, at in places if each.size]
        )

    def profile(self, name: str, alpha: float = 0.01) -> pd.Series:
        """The profile log-likelihood of one entry of `params`, across its interval at `alpha`."""
        with serial_blas(), np.errstate(all="ignore"):
            points, drops = self._profile(name).curve(critical_value(alpha))
        return pd.Series(self.loglik - drops, pd.Index(points, name=name), name="loglik")

    def _concerns(self) -> list[CensuraWarning]:
        """What a reader of this fit should know, in plain words."""
        concerns: list[CensuraWarning] = []
        if not self.converged:
            left = self._shortfall
            amount = f"about {left:.2g} below" if math.isfinite(left) else "not at"
            remedy = "another family" if self.method == "auto" else "method='auto'"
            text = f"The fit did not converge: it is {amount} the maximum log-likelihood."
            if any(_COLLAPSING in edge for edge in self._edges.values()):
                text = "The fit stopped early, since the likelihood has no regular maximum."
                concerns.append(ConvergenceWarning(f"{text} Use fit(penalized=True)."))
            else:
                concerns.append(ConvergenceWarning(f"{text} Try a higher max_iter, or {remedy}."))
        for name, edge in self._edges.items():
            remedy = "the posterior" if self.reml else "a profile"
            text = f"Standard errors hold it there; for its own interval, use {remedy}."
            text = "Do not trust this fit." if _COLLAPSING in edge else text
            if self._space.members[name].has_penalty and not self.penalized:
                text += " fit(penalized=True) keeps it off the edge."
            concerns.append(BoundaryWarning(f"On a boundary: {edge}. {text}"))
        pinned = {label for name in self._edges for label in self._space.members[name].labels}
        defined = zip(
            self._space.labels, np.diag(self._covariance(self.cov_type)) >= 0, strict=True
        )
        flat = [label for label, has_se in defined if not has_se and label not in pinned]
        if flat and self.converged:
            text = "so these have no standard error. Simplify the model, or add data."
            concerns.append(DataWarning(f"The data do not determine {', '.join(flat)}, {text}"))
        if self._clusters is not None and (count := self._clusters.max() + 1) < _FEW_CLUSTERS:
            text = f"There are only {count} clusters, so the robust errors are too small."
            concerns.append(DataWarning(text))
        if self.loglik_error > 0.05:
            text = f"The log-likelihood has an integration error of {self.loglik_error:.2g}."
            concerns.append(AccuracyWarning(f"{text} Trust only differences well above that."))
        if coarse := self._engine.unmeasured_error(self._values):
            concerns.append(AccuracyWarning(coarse))
        return concerns

    def _warn(self) -> None:
        for concern in self._concerns():
            warnings.warn(concern, stacklevel=3)
