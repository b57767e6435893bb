"""Simulation-based calibration: a prior draw's rank among its posterior's draws is uniform."""

import logging
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

import censura as cs

REPLICATES, KEPT, THINNING, BINS = 200, 99, 5, 10
_FIXED = np.random.default_rng(0)
_ROWS = pd.DataFrame({"x": _FIXED.normal(size=40), "id": np.arange(40) // 4})
_ROWS[["east", "north"]] = _FIXED.uniform(0, 10, (40, 2))
_SPATIAL = {"coords": ["east", "north"]}
_MIXED = {"groups": "id", "correlation": "ar", "family": "student_t"}
# Each model, its responses, and the parameters whose default priors would depend on the data.
INSTANCES = {
    "regression": (
        partial(cs.Regression, "a + b ~ x", family="skew_t"),
        "ab",
        ["beta", "Sigma_sd"],
    ),
    "mixed": (partial(cs.Mixed, "a ~ x", **_MIXED), "a", ["beta", "sigma2_sd", "D_sd"]),
    "measurement-error": (
        partial(cs.MeasurementError, "b + c ~ a", family="student_t"),
        "abc",
        ["alpha", "beta", "mu_x", "sigma2_x_sd", "omega2_sd"],
    ),
    "autoregressive": (
        partial(cs.Autoregressive, "a ~ x", family="student_t"),
        "a",
        ["beta", "sigma2_sd"],
    ),
    "spatial": (partial(cs.Spatial, "a ~ x", **_SPATIAL), "a", ["beta", "sigma2_sd", "tau2_sd"]),
}


def trial(name, rng):
    build, responses, named = INSTANCES[name]
    priors = {
        n: pm.LogNormal.dist(-0.3, 0.3) if n.endswith("_sd") else pm.Normal.dist(0.3, 0.6)
        for n in named
    }
    logging.getLogger("pymc").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", cs.CensuraWarning)
    blank = build(_ROWS.assign(**{column: rng.normal(size=40) for column in responses}))
    drawn = blank.sample_prior_predictive(1, priors=priors, seed=rng)
    values = drawn.prior_predictive["uncensored"].to_numpy()[0, 0]
    cells = cs.Censored.left(np.maximum(values, -0.3), values < -0.3).to_strings()
    model = build(_ROWS.assign(**dict(zip(responses, cells.T, strict=True))))
    options = {"tune": 300, "chains": 1, "log_likelihood": False, "progress": False}
    idata = model.sample(KEPT * THINNING, priors=priors, seed=rng, **options)
    ranks = {"diverging": float(idata.sample_stats["diverging"].mean())}
    for variable, draws in idata.posterior.data_vars.items():
        below = (draws.to_numpy()[0, ::THINNING] < drawn.prior[variable].to_numpy()[0, 0]).sum(
            axis=0
        )
        below = below[np.tril_indices(len(below))] if variable in ("Sigma", "D") else below
        ranks |= {f"{variable} {k}": rank for k, rank in enumerate(np.ravel(below))}
    return ranks


def study():
    rows = []
    for name in INSTANCES:
        table = cs.replicate(partial(trial, name), REPLICATES, seed=1)
        ranks = table[table["error"] == ""].drop(columns=["replicate", "error", "diverging"])
        tails = ranks.apply(
            lambda r: stats.chisquare(np.histogram(r, BINS, (0, KEPT + 1))[0]).pvalue
        )
        rows.append(
            {
                "model": name,
                "failed": REPLICATES - len(ranks),
                "diverging": table["diverging"].mean(),
                "entries": len(tails),
                "least p": tails.min(),
                "adjusted p": min(1, tails.min() * len(tails)),
            }
        )
    return pd.DataFrame(rows), f"{REPLICATES} replicates of each model."
