"""Bias and coverage of a field by neighbours, when 85% of its rows are censored."""

import warnings

import numpy as np
import pandas as pd
from frequentist import flat_truth, summarised
from scipy.spatial.distance import cdist

import censura as cs

STUDIES = ["censored-field"]
REPLICATES, WELLS, ROWS = 100, 600, 800
TRUTH = {"beta": [0.0, 0.5], "sigma2": 1.0, "phi": 1.0, "tau2": 0.3}


def trial(rng):
    """The field is drawn exactly. Some wells are sampled again, and the limit is a fixed one."""
    wells = rng.uniform(0, 18, (WELLS, 2))
    points, x = (
        wells[np.append(np.arange(WELLS), rng.integers(100, size=ROWS - WELLS))],
        rng.normal(size=ROWS),
    )
    covariance = np.exp(-cdist(points, points)) + 0.3 * np.eye(ROWS)
    y, limit = 0.5 * x + np.linalg.cholesky(covariance) @ rng.normal(size=ROWS), 1.036 * 1.55**0.5
    frame = pd.DataFrame(points, columns=["east", "north"])
    frame = frame.assign(x=x, y=np.maximum(y, limit), below=y < limit)
    model = cs.Spatial("left(y, below) ~ x", frame, coords=["east", "north"], neighbors=20)
    with warnings.catch_warnings(action="ignore", category=cs.CensuraWarning):
        fit = model.fit(progress=False)
    if not fit.converged:
        raise RuntimeError("did not converge")
    truth = flat_truth(TRUTH, fit.params.index).rename("truth")
    table = pd.concat([truth, fit.params, fit.bse, fit.conf_int()], axis=1)
    return table.reset_index(names="parameter").assign(censored=frame["below"].mean())


def study(name):
    rows = cs.replicate(trial, REPLICATES, seed=0)
    good = rows[rows["error"] == ""]
    table = good.groupby("parameter", sort=False).apply(summarised).reset_index()
    failed, share = (rows["error"] != "").sum(), good["censored"].mean()
    return (
        table,
        f"Of {REPLICATES} fits, {failed} failed. On average {share:.0%} of the rows were censored.",
    )
