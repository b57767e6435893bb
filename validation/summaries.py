"""The coverage of the upper limits and the size of the tests that need no model."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import censura as cs

CELLS = list(product((10, 30, 100), (0.2, 0.5, 0.8)))
LAWS = {"lognormal": stats.lognorm(1.0), "gamma": stats.gamma(1.0)}
METHODS = ("km", "ros", "lognormal", "gamma")
RESAMPLES, SLOPE = 99, 0.1


def samples(law, count, share, replicates, limits="mixed", slope=0.0, binned=False):
    """Replicates as groups. The two limits lie 15 centiles either side of `share`."""
    rng = np.random.default_rng([count, round(100 * share)])
    place = np.tile(np.arange(count), replicates)
    year = 10 * (place + 0.5) / count - 5
    y = law.rvs(len(place), rng) * np.exp(slope * year)
    high = year < 0 if limits == "falling" else rng.random(len(y)) < 0.5
    limit = law.ppf(share + (limits != "one") * np.where(high, 0.15, -0.15))
    upper = np.where(y < limit, limit, np.ceil(y) if binned else y)
    lower = np.where(y < limit, -np.inf, np.maximum(np.floor(y), limit) if binned else y)
    return pd.DataFrame(
        {
            "y": cs.Censored(lower, upper).to_strings(),
            "half": np.where(y < limit, limit / 2, y),
            "year": year,
            "period": year < 0,
            "third": place % 3,
            "season": place % 2,
            "replicate": np.repeat(np.arange(replicates), count),
        }
    )


def _table(rows, labels):
    """`rows` maps labels to a function of the number of values and the share censored."""
    table = [
        [*key, *(f"{100 * measure(*cell):.0f}" for cell in CELLS)] for key, measure in rows.items()
    ]
    return pd.DataFrame(table, columns=[*labels, *(f"{n}, {share:.0%}" for n, share in CELLS)])


def _coverage(population, kind, method, bootstrap=0):
    law = LAWS[population]
    replicates = 100 if kind == "prediction" else 200 if bootstrap and method != "km" else 400

    def measure(count, share):
        data = samples(law, count, share, replicates)
        table = cs.upper_limit(data, "y", kind, method, by="replicate", bootstrap=bootstrap)
        limits = table["limit"].dropna()
        if kind == "prediction":
            return law.cdf(limits).mean()
        return (limits >= (law.mean() if kind == "mean" else law.ppf(0.95))).mean()

    return measure


def upper_limits():
    rows = {}
    for kind in ("mean", "tolerance", "prediction"):
        for method in METHODS:
            rows["lognormal", kind, method] = _coverage("lognormal", kind, method)
            rows["lognormal", kind, f"{method}, bootstrap"] = _coverage(
                "lognormal", kind, method, RESAMPLES
            )
        if kind != "mean":
            rows["lognormal", kind, "order"] = _coverage("lognormal", kind, "order")
    rows["gamma", "mean", "km, bootstrap"] = _coverage("gamma", "mean", "km", RESAMPLES)
    for kind, method in product(("mean", "tolerance"), ("km", "lognormal", "gamma")):
        rows["gamma", kind, method] = _coverage("gamma", kind, method)
    return _table(rows, ["Data", "Limit", "Method"]), "Coverage, in per cent; 95 is right."


def _rate(outcome, replicates=1000, **design):
    return lambda *cell: outcome(samples(LAWS["lognormal"], *cell, replicates, **design)).mean()


def _trend(response="y", **options):
    def rejects(data):
        return cs.trend_test(data, response, "year", by="replicate", **options)["p_value"] < 0.05

    return rejects


def _groups(by):
    return lambda data: cs.rank_test(data, "y", by=by, within="replicate")["p_value"] < 0.05


def _misses(data):
    table = cs.trend_test(data, "log(y)", "year", by="replicate")
    return (table["lower"] > SLOPE) | (table["upper"] < SLOPE)


def rank_tests():
    exact = _trend(variance="permutation")
    rows = {
        ("Three groups", "mixed"): _rate(_groups("third")),
        ("Two groups", "differ by group"): _rate(_groups("period"), limits="falling"),
        ("Three groups, intervals", "mixed"): _rate(_groups("third"), 400, binned=True),
        ("Trend", "one"): _rate(_trend(), limits="one"),
        ("Trend", "falling"): _rate(_trend(), limits="falling"),
        ("Trend, permutation variance", "one"): _rate(exact, limits="one"),
        ("Trend, permutation variance", "falling"): _rate(exact, limits="falling"),
        ("Trend, two seasons", "falling"): _rate(_trend(season="season"), limits="falling"),
        ("Trend of half the limit", "falling"): _rate(_trend("half"), 400, limits="falling"),
        ("Slope outside its interval", "falling"): _rate(_misses, limits="falling", slope=SLOPE),
        ("Power", "mixed"): _rate(_trend(), 400, slope=SLOPE),
        ("Power, permutation variance", "mixed"): _rate(exact, 400, slope=SLOPE),
    }
    return _table(rows, ["Test", "Limits"]), "Rejections, in per cent; 5 is right, but for power."


STUDIES = {"upper-limits": upper_limits, "rank-tests": rank_tests}


def study(name):
    with warnings.catch_warnings(action="ignore", category=cs.DataWarning):
        return STUDIES[name]()
