"""Simulation-based calibration: a prior draw's rank among its posterior's draws is uniform."""

import logging
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

import censura as cs

THINNING, LIMIT = 5, -0.3


def _rows(count, group):
    rng, place = np.random.default_rng(0), np.arange(count)
    rows = pd.DataFrame({"x": rng.normal(size=count), "id": place // group})
    rows[["east", "north"]] = rng.uniform(0, 10, (count, 2))
    rows = rows.assign(z=rng.normal(size=count), sd=rng.uniform(0.1, 0.5, count))
    return rows.assign(inner=place // (group // 2), across=place % 7)


class Effort(NamedTuple):
    replicates: int
    tune: int
    kept: int
    bins: int


class Instance(NamedTuple):
    build: Callable
    responses: str
    named: str
    """The parameters whose default priors would depend on the data."""
    effort: Effort = Effort(replicates=200, tune=300, kept=99, bins=10)
    rows: pd.DataFrame = _rows(40, 4)
    engine: str = ""
    """The start of the name of the engine that must serve it."""


_MIXED = {"groups": "id", "correlation": "ar", "family": "student_t"}
_CURVE = {"start": {"level": 0.3, "slope": 0.3}, "groups": "id", "random": "slope"}
_brief = partial(Instance, effort=Effort(replicates=100, tune=150, kept=19, bins=5))
INSTANCES = {
    "regression": Instance(
        partial(cs.Regression, "a + b ~ x", family="skew_t"), "ab", "beta Sigma_sd"
    ),
    "mixed": Instance(partial(cs.Mixed, "a ~ x", **_MIXED), "a", "beta sigma2_sd D_sd"),
    "measurement-error": Instance(
        partial(cs.MeasurementError, "b + c ~ a", family="student_t"),
        "abc",
        "alpha beta mu_x sigma2_x_sd omega2_sd",
    ),
    "autoregressive": Instance(
        partial(cs.Autoregressive, "a ~ x", family="student_t"), "a", "beta sigma2_sd"
    ),
    "spatial": Instance(
        partial(cs.Spatial, "a ~ x", coords=["east", "north"]), "a", "beta sigma2_sd tau2_sd"
    ),
    "scale-errors-truncation": _brief(
        partial(cs.Regression, "truncated(a, lower=-1.2) ~ x", scale="z", errors={"a": "sd"}),
        "a",
        "beta Sigma_sd",
    ),
    "uncertain-predictor": _brief(
        partial(cs.Regression, "a ~ x + b", errors={"b": "sd"}),
        "ab",
        "beta Sigma_sd predictor_coef predictor_Sigma_sd",
    ),
    "nested": _brief(
        partial(cs.Mixed, "a ~ x + (1 | id) + (1 | inner)"),
        "a",
        "beta sigma2_sd D_id_sd D_inner_sd",
        rows=_rows(240, 120),
        engine="Quadrature",
    ),
    "crossed": _brief(
        partial(cs.Mixed, "a ~ x + s(z, k=5) + (1 | id) + (1 | across)"),
        "a",
        "beta sigma2_sd D_id_sd D_across_sd smooth_variance_sd",
        engine="Sparse",
    ),
    "outcomes": _brief(
        partial(cs.Mixed, "a + b ~ x + (1 | id)"), "ab", "beta Sigma_sd D_sd", rows=_rows(30, 2)
    ),
    "nonlinear": _brief(
        partial(cs.Nonlinear, "a ~ level + 2 * tanh(slope * x / 2)", **_CURVE),
        "a",
        "beta sigma2_sd D_sd",
    ),
    "mixture": _brief(partial(cs.Mixture, "a ~ x", starts=2), "a", "beta Sigma_sd"),
    "slash": _brief(partial(cs.Regression, "a ~ x", family="slash"), "a", "beta Sigma_sd"),
    "contaminated-normal": _brief(
        partial(cs.Regression, "a ~ x", family="contaminated_normal"), "a", "beta Sigma_sd"
    ),
}


def _entries(name, dataset, order):
    """(draws, entries), with a mixture's components in this order."""
    variable = dataset[name].isel(chain=0)
    values = variable.to_numpy()
    if order is not None:
        values = values[np.arange(len(values))[:, None], order]
    elif name in ("Sigma", "D") and values.ndim == 3:
        values = values[:, *np.tril_indices(values.shape[1])]
    return values.reshape(len(values), -1)


def _by_intercept(dataset):
    """Labels mean nothing in a mixture, so the truth and each draw are sorted alike."""
    if "share" not in dataset:
        return None
    beta = dataset["beta"].to_numpy()[0]
    return beta.reshape(*beta.shape[:2], -1)[:, :, 0].argsort(axis=1)


def trial(name, rng):
    build, responses, named, effort, rows, engine = INSTANCES[name]
    priors = {
        n: pm.LogNormal.dist(-0.3, 0.3) if n.endswith("_sd") else pm.Normal.dist(0.3, 0.6)
        for n in named.split()
    }
    logging.getLogger("pymc").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", cs.CensuraWarning)
    stand_ins = {column: abs(rng.normal(size=len(rows))) for column in responses}
    drawn = build(rows.assign(**stand_ins)).sample_prior_predictive(1, priors=priors, seed=rng)
    values = drawn.prior_predictive["uncensored"].to_numpy()[0, 0]
    cells = cs.Censored.left(np.maximum(values, LIMIT), values < LIMIT).to_strings()
    model = build(rows.assign(**dict(zip(responses, cells.T, strict=True))))
    if not (served := type(model._engine).__name__).startswith(engine):
        raise RuntimeError(f"{served} served it")
    options = {"tune": effort.tune, "chains": 1, "log_likelihood": False, "progress": False}
    idata = model.sample(effort.kept * THINNING, priors=priors, seed=rng, **options)
    ranks = {"diverging": float(idata.sample_stats["diverging"].mean())}
    for variable in drawn.prior.data_vars:
        truth, draws = (
            _entries(variable, each, _by_intercept(each)) for each in (drawn.prior, idata.posterior)
        )
        below = (draws[::THINNING] < truth).sum(axis=0)
        ranks |= {f"{variable} {k}": rank for k, rank in enumerate(below)}
    return ranks


def study(name):
    replicates, _, kept, bins = INSTANCES[name].effort
    table = cs.replicate(partial(trial, name), replicates, seed=1)
    ranks = table[table["error"] == ""].drop(columns=["replicate", "error", "diverging"])
    tails = ranks.apply(lambda r: stats.chisquare(np.histogram(r, bins, (0, kept + 1))[0]).pvalue)
    row = {"fits": replicates, "failed": replicates - len(ranks)}
    row |= {"diverging": table["diverging"].mean(), "entries": len(tails), "least p": tails.min()}
    return pd.DataFrame([row | {"adjusted p": min(1, tails.min() * len(tails))}])
