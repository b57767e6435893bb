import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from page import careless

import censura as cs


def findings(fit):
    lead, sigma = fit.estimates["beta"][0, 0], fit.estimates["Sigma"]
    chance = fit.predict(threshold={"log(pb)": 0.5}, original_scale=True)["exceedance", "log(pb)"]
    return {
        "median lead": np.exp(lead),
        "sd of log lead": np.sqrt(sigma[0, 0]),
        "se of its mean": fit.bse.iloc[0],
        "correlation with log zinc": sigma[0, 1] / np.sqrt(sigma[0, 0] * sigma[1, 1]),
        "chance of lead over 0.5": chance.iloc[0],
    }


def trial(rng):
    """Two equal groups, of which one was measured with a higher limit."""
    frame = pd.DataFrame({"later": np.repeat([0, 1], 60)})
    y, limit = rng.lognormal(0, 1, 120), np.where(frame["later"], 0.4, 1.6)
    frame = frame.assign(
        y=np.maximum(y, limit), below=y < limit, half=np.where(y < limit, limit / 2, y)
    )
    fits = {
        "censored": cs.Regression("log(left(y, below)) ~ later", frame).fit(),
        "half the limit": careless(cs.Regression, "log(half) ~ later", frame),
    }
    tables = {name: fit.summary().table for name, fit in fits.items()}
    return pd.DataFrame({name: t.loc["beta[later]"] for name, t in tables.items()}).T.reset_index()


def write(page):
    data = cs.datasets.load("trace_metals")
    halved = data.assign(**{m: data[m] / (1 + data[f"{m}_censored"]) for m in ("pb", "zn")})
    censored = cs.Regression(
        "log(left(pb, pb_censored)) + log(left(zn, zn_censored)) ~ 1", data
    ).fit()
    substituted = careless(cs.Regression, "log(pb) + log(zn) ~ 1", halved)
    page.text(f"""# What substituting half the limit does

        Lead in Virginia's streams (µg/L) is below its limit at 78% of the sites, and zinc at
        39%. Both columns fit a bivariate lognormal. Data: {data.attrs["credit"]}""")
    page.table(
        pd.DataFrame({"censored": findings(censored), "half the limit": findings(substituted)})
    )
    page.text("""Substitution piles most of the sample on one value. It overstates the median,
        and understates the spread, the uncertainty and the chance of a high value.

        It can also invent a finding. In this simulation nothing changes between two periods of
        60 samples, except that the limit falls from 1.6 to 0.4. A test at 5% should find a
        change in 5% of the 400 replicates.""")
    trials = cs.replicate(trial, 400).assign(found=lambda table: table["p_value"] < 0.05)
    means = trials.groupby("index")[["estimate", "found"]].mean()
    page.table(means.set_axis(["mean change in the log", "share that finds a change"], axis=1))
    figure, ax = plt.subplots(figsize=(6, 3), layout="constrained")
    for name, rows in trials.groupby("index"):
        ax.hist(rows["estimate"], np.linspace(-0.8, 0.8, 41), alpha=0.6, label=name)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set(xlabel="estimated change, where there is none", ylabel="replicates")
    ax.legend(frameon=False)
    page.figure(figure, "Estimates of a change that is zero")
