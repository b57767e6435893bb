"""Why the skew-t design's Sigma[a, a] covers too seldom: the kind of interval, or its size?"""

import warnings
from functools import partial

import designs
import pandas as pd

import censura as cs

STUDIES = ["skew-scale"]
NAME, TRUTH = "Sigma[a, a]", designs.REGRESSION["Sigma"][0][0]
CASES = {400: 300, 1600: 200}
"""Tables for each size. Those of 400 rows are the design's own."""


def trial(size, rng):
    with warnings.catch_warnings(action="ignore", category=cs.CensuraWarning):
        fit = designs.regression(rng, size)("skew_t").fit(progress=False)
    row = {"estimate": fit.params[NAME], "se": fit.bse[NAME]}
    for method in ("wald", "profile"):
        # A profile is slow, so it is taken to cover a truth that is within one standard error.
        near = abs(row["estimate"] - TRUTH) < row["se"]
        lower, upper = fit.conf_int(method="wald" if near else method, params=NAME).iloc[0]
        row[method] = float(lower <= TRUTH <= upper)
    return row


def study(name):
    rows = []
    for size, count in CASES.items():
        table = cs.replicate(partial(trial, size), count, seed=size)
        good = table[table["error"] == ""]
        rows.append(
            {"rows": str(size), "tables": str(len(good))}
            | {"spread": good["estimate"].std(), "mean se": good["se"].mean()}
            | {"Wald covers": good["wald"].mean(), "profile covers": good["profile"].mean()}
        )
    return pd.DataFrame(rows), f"The 95% intervals of `{NAME}`, whose true value is {TRUTH}."
