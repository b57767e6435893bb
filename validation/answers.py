"""How often the intervals of means and contrasts cover, and how often the tests of terms reject."""

import warnings

import numpy as np
import pandas as pd

import censura as cs

REPLICATES, SMOOTH_REPLICATES = 400, 200
RESPONSE = "log(left(y, limit=0.8))"


def _table(seed, rows):
    """Lognormal values, about 40% censored, on which neither `arm` nor `z` acts."""
    rng = np.random.default_rng(seed)
    x, noise = np.linspace(-1, 1, rows), rng.normal(size=rows)
    columns = {"x": x, "arm": np.tile(list("abcd"), rows // 4), "z": rng.random(rows)}
    return pd.DataFrame(columns | {"y": np.exp(0.5 * x + noise)})


def _linear(data):
    fit = cs.Regression(f"{RESPONSE} ~ x + arm", data).fit()
    mean, truth = fit.means(original_scale=True).iloc[0], np.exp(0.5 * data["x"] + 0.5).mean()
    ratios = fit.contrasts("arm", ratio=True)
    return {
        "mean covered": mean["lower"] < truth < mean["upper"],
        "all six ratios covered": ((ratios["lower"] < 1) & (ratios["upper"] > 1)).all(),
        "factor rejected": fit.anova().loc["arm", "p_value"] < 0.05,
    }


def _smooth(data):
    fit = cs.Regression(f"{RESPONSE} ~ x + s(z)", data).fit()
    return fit.anova().loc["s(z)", "p_value"] < 0.05


def study():
    table = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cs.CensuraWarning)
        for rows in (40, 200):
            shares = pd.DataFrame(
                [_linear(_table(seed, rows)) for seed in range(REPLICATES)]
            ).mean()
            smooth = np.mean([_smooth(_table(seed, rows)) for seed in range(SMOOTH_REPLICATES)])
            table.append({"rows": str(rows), **shares, "smooth rejected": smooth})
    words = f"{REPLICATES} tables of each size, and {SMOOTH_REPLICATES} for the smooth."
    return pd.DataFrame(table), words
