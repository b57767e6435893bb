import numpy as np
import pandas as pd
from page import FAMILIES, labelled

import censura as cs


def zhong(page, data):
    page.text("""## The model of Zhong et al.

        A random intercept and slope, on 42 patients. Their treatment is coded 1 and 2, as here.""")
    data = data[~data["subject"].isin([4, 8])]
    formula = "log10(left(rna, below)) ~ day + arm + sqrt(cd4) + arm:day"
    options = {"groups": "subject", "random": "1 + day", "time": "day"}
    fits = {
        f"{family}, {correlation or 'independent'}": cs.Mixed(
            formula, data, family=family, correlation=correlation, **options
        ).fit()
        for family in FAMILIES[:2]
        for correlation in (None, "car1")
    }
    page.likelihoods(fits, dict(zip(fits, [-362.571, -362.671, -353.84, -349.323], strict=True)))
    page.text("""The published serial fits stopped near independence, 26 units below the normal
        maximum. Their t likelihoods condition with `nu` degrees of freedom, in place of `nu`
        plus the number of detected visits, and so run high. With the serial correlation found,
        heavy tails add little. The normal model with independent errors:""")
    fit = fits["normal, independent"]
    page.estimates(fit, labelled(fit, 4.383, -0.004, 0.305, -0.111, -0.003, 0.733, 0.383, -0.004))


def valeriano(page, data):
    page.text("""## The model of Valeriano (2024, table 22)

        A random slope, and AR(1) errors that count whole weeks, so `time` is `round(day / 7)`.
        The thesis leaves out 12 unnamed rows, so its log-likelihoods cannot be compared.""")
    data = data.assign(
        week=data["day"] / 7,
        whole_week=(data["day"] / 7).round(),
        cd4_z=(data["cd4"] - data["cd4"].mean()) / data["cd4"].std(),
    )
    formula = "log10(left(rna, below)) ~ week + sqrt(week) + cd4_z"
    options = {"groups": "subject", "random": "0 + week", "correlation": "ar", "time": "whole_week"}
    fits = {family: cs.Mixed(formula, data, family=family, **options).fit() for family in FAMILIES}
    page.likelihoods(
        fits, dict(zip(FAMILIES, [-291.201, -281.161, -290.64, -278.755], strict=True))
    )
    page.text("The correlation of errors a week apart, `phi`, agrees in every family:")
    phi = {
        "published": dict(zip(FAMILIES, [0.857, 0.863, 0.860, 0.866], strict=True)),
        "ML": {family: fit.params["phi"] for family, fit in fits.items()},
        "se": {family: fit.bse["phi"] for family, fit in fits.items()},
    }
    page.table(pd.DataFrame(phi))
    page.text("""In the skew-t model, every estimate but `lam` is within a standard error of the
        published one. Our likelihood rises all the way to an infinite skewness, and the prior
        keeps the posterior's finite.""")
    fit = fits["skew_t"]
    idata = page.estimates(
        fit, labelled(fit, 3.734, 0.129, -0.969, -0.344, 0.102, 0.002, 0.866, 1.668, 2.946)
    )
    page.figure(fit.plot("posterior", idata=idata), "ML and the posterior")


def write(page):
    data = cs.datasets.load("a5055")
    page.text(f"""# HIV viral load in the A5055 trial

        A third of 316 viral loads are under 50 copies per mL. These are patients' data with no
        stated licence, so only aggregate results appear here. Data: {data.attrs["credit"]}""")
    data = data.dropna(subset="cd4")
    data = data.assign(below=data["rna"] < 50, rna=np.maximum(data["rna"], 50))
    zhong(page, data)
    valeriano(page, data)
