import numpy as np
import pandas as pd
from page import labelled

import censura as cs

TRUTH = {"beta": [16.441, -0.689, -0.432, -0.224], "phi": [0.341], "sigma2": 0.745, "nu": 4.091}


def model(data, family):
    return cs.Autoregressive("y ~ oxygen + ph + temperature", data, time="month", family=family)


def simulate(rng):
    months = pd.period_range("1999-05", periods=248, freq="M")
    temperature = 10 - 4.5 * np.cos(2 * np.pi * (months.month - 1) / 12) + rng.normal(0, 1.2, 248)
    data = pd.DataFrame(
        {"month": months, "temperature": temperature, "ph": rng.normal(7.4, 0.25, 248)}
    )
    data = data.assign(
        oxygen=13.7 - 0.27 * temperature + rng.normal(0, 0.45, 248), y=rng.normal(size=248)
    )
    y = model(data, "student_t").simulate(TRUTH, seed=rng)["y"]
    limit = np.sort(y)[102]
    cells = cs.Censored.left(y.clip(lower=limit), y < limit).to_strings()
    cells[np.flatnonzero(y > limit)[[30, 70, 110]]] = ""
    return data.assign(y=cells)


def write(page):
    page.text("""# Ammonia in the Samish River, simulated

        **These data are simulated.** The series of Valeriano (2024, section 4.4) is not
        available. We draw 248 months from its published AR(1) fit with t innovations (table 8),
        on made-up seasonal predictors, and censor 102 of them as in the original. So
        `published` is the truth here, and the question is whether the fits recover it.""")
    data = simulate(np.random.default_rng(1))
    fits = {family: model(data, family).fit() for family in ("normal", "student_t")}
    page.table(cs.compare(fits)[["loglik", "aic", "bic"]])
    fit = fits["student_t"]
    page.estimates(fit, labelled(fit, *np.hstack(list(TRUTH.values()))))
    page.text(
        f"The test of normal against t innovations has p = "
        f"{cs.lr_test(*fits.values()).p_value:.2g}."
    )
    page.figure(fit.plot("series"), "The simulated series, with its imputations")
