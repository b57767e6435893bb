import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from page import careless

import censura as cs

CURVE = "left(log10_rna, censored) ~ log10(biexponential(day, exp(a1), d1, exp(a2), d2))"
BOTH = "left(log10_rna, censored) + sqrt(cd4) ~ sqrt(day) + day + (1 + sqrt(day) | patient)"


def interval(draws):
    return np.quantile(draws, [0.5, 0.025, 0.975])


def decay(page, trial):
    page.text("""## Two phases of decay

        The load is `exp(a1 - d1 * day) + exp(a2 - d2 * day)`, with errors on its base-10 log.
        Which parameters vary between patients, and are the tails heavy?""")
    cases = [("a1 + a2", "normal"), ("a1 + a2 + d2", "normal"), ("a1 + a2 + d2", "student_t")]
    fits = {
        f"{random}, {family}": cs.Nonlinear(
            CURVE, trial, groups="patient", random=random, family=family
        ).fit()
        for random, family in cases
    }
    page.likelihoods(fits)
    page.text("""Patients differ in the second rate, `d2`, which matters most. Heavy tails help
        too. The normal model with three effects:""")
    fit = fits["a1 + a2 + d2, normal"]
    idata = page.estimates(fit, draws=500, tune=400, chains=2)
    page.figure(fit.plot("subjects", subjects=range(1, 7)), "Six patients and their own curves")

    page.text("The first phase's half-life in days, with its 95% interval:")
    halved = np.log(2) / fit.summary().table.loc["beta[d1]", ["estimate", "upper", "lower"]]
    rates = idata.posterior["beta"].to_numpy()[..., 1]
    rows = {"ML": halved.to_numpy(), "posterior": interval(np.log(2) / rates)}
    page.table(pd.DataFrame(rows, ["half-life", "lower", "upper"]).T)

    page.text("""The second phase is slow on average, and in some patients, such as the third, the
        load rebounds. Substituting for the non-detects hardly moves the first rate. It takes the
        second to about zero, and hides a third or more of its spread between patients:""")
    below = trial["censored"] == 1
    tables = {
        "half the limit": trial.assign(log10_rna=trial["log10_rna"].mask(below, np.log10(50))),
        "the limit": trial,
    }
    plain = CURVE.replace("left(log10_rna, censored)", "log10_rna")
    fits = {"censored": fit} | {
        name: careless(cs.Nonlinear, plain, table, groups="patient", random="a1 + a2 + d2")
        for name, table in tables.items()
    }
    table = pd.DataFrame({name: each.params for name, each in fits.items()}).T
    table["sd of d2"] = np.sqrt(table["D[d2, d2]"])
    page.table(table[["beta[d1]", "beta[d2]", "sd of d2"]])


def with_cd4(page, trial):
    page.text("""## Viral load with CD4

        Do patients whose load falls most gain most CD4 cells? Log load and the square root of
        the count each follow `sqrt(day) + day`, with a patient's own intercept and slope on
        `sqrt(day)`. One matrix `D` ties the four effects, and `Sigma` the two errors of a
        visit.""")
    fit = cs.Mixed(BOTH, trial).fit()
    idata = page.estimates(fit, draws=500, tune=400, chains=2)
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
    for response, ax in zip(fit.model.responses, axes, strict=True):
        fit.plot("curve", x="day", response=response, ax=ax)
    page.figure(figure, "The mean load and CD4 count")
    page.text("The correlations of load with CD4, and their 95% posterior intervals:")
    pairs = {"intercepts": ("D", 0, 2), "slopes": ("D", 1, 3), "errors of a visit": ("Sigma", 0, 1)}
    rows = {
        name: [
            correlation(fit.estimates[key], i, j),
            *interval(correlation(idata.posterior[key].to_numpy(), i, j)),
        ]
        for name, (key, i, j) in pairs.items()
    }
    page.table(pd.DataFrame(rows, ["ML", "posterior median", "lower", "upper"]).T)
    page.text("""Patients whose load falls faster tend to gain more cells, but with 46 of them the
        interval includes zero. Within a patient, a visit with an unusually high load tends to
        have a low count, and that interval excludes zero.""")


def correlation(matrices, i, j):
    return matrices[..., i, j] / np.sqrt(matrices[..., i, i] * matrices[..., j, j])


def write(page):
    trial = cs.datasets.load("actg315")
    page.text(f"""# Viral decay and CD4 recovery in ACTG 315

        46 patients began a potent therapy, and were followed for up to 28 weeks. Of their 361
        viral loads, 40 are under 100 copies per mL. Data: {trial.attrs["credit"]}""")
    decay(page, trial)
    with_cd4(page, trial)
