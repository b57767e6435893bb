"""Correlated responses that are seldom detected, as pesticides in wells are."""

import numpy as np
import pandas as pd
from scipy import special

import censura as cs

RESPONSES, CORRELATION = 6, 0.5
SIGMA = CORRELATION + (1 - CORRELATION) * np.eye(RESPONSES)


def pesticides(seed, rows=200, censored=0.9, formula="1", correlation=CORRELATION):
    """A model of standard normal responses, whose one limit censors this share of each."""
    rng, limit = np.random.default_rng(seed), special.ndtri(censored)
    scale = correlation + (1 - correlation) * np.eye(RESPONSES)
    values = rng.normal(size=(rows, RESPONSES)) @ np.linalg.cholesky(scale).T
    cells = cs.Censored.left(np.maximum(values, limit), values < limit).to_strings()
    frame = pd.DataFrame(cells, columns=[f"y{k}" for k in range(RESPONSES)])
    return cs.Regression(f"{' + '.join(frame)} ~ {formula}", frame.assign(x=rng.normal(size=rows)))
