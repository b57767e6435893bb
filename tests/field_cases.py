"""Simulated fields, and covariances written out without the library."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import censura as cs

COORDS, FORMULA = ["east", "north"], "left(y, below) ~ x"
TRUTH = {"beta": [1.0, 0.5], "sigma2": 1.0, "phi": 0.15, "tau2": 0.2}


def covariance(points, others=None, phi=0.15):
    return np.exp(-cdist(points, points if others is None else others) / phi)


@cache
def field_frame(sites, censored=0.5, seed=0, repeats=0):
    """`TRUTH` on the unit square. The last `repeats` rows revisit the first sites."""
    rng = np.random.default_rng(seed)
    points, x = rng.uniform(size=(sites, 2)), rng.normal(size=sites)
    points[sites - repeats :] = points[:repeats]
    factor = np.linalg.cholesky(covariance(points) + 0.2 * np.eye(sites))
    full = 1 + 0.5 * x + factor @ rng.normal(size=sites)
    limit = np.quantile(full, censored)
    columns = {"x": x, "full": full, "y": np.maximum(full, limit), "below": full < limit}
    return pd.DataFrame(points, columns=COORDS).assign(**columns)


def spatial(frame, formula=FORMULA, **options):
    return cs.Spatial(formula, frame, **{"coords": COORDS} | options)
