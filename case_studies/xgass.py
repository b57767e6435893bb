import numpy as np
import pandas as pd
from page import careless

import censura as cs

FORMULA = "left(log_gas, gas_censored) ~ log_mass + left(log_sfr, sfr_censored)"
ERRORS = {"log_gas": "gas_sd", "log_sfr": "sfr_sd"}


def relation(fit):
    return {
        "galaxies": str(len(fit.fittedvalues)),
        "slope on mass": fit.params["beta[log_mass]"],
        "slope on star formation": fit.params["beta[log_sfr]"],
        "its se": fit.bse["beta[log_sfr]"],
        "scatter (dex)": np.sqrt(fit.params["Sigma"]),
    }


def shortcuts(galaxies):
    """Shortcuts that add up, and last the fit to detections alone."""
    rated, plain = galaxies.dropna(subset="log_sfr"), "log_gas ~ log_mass + log_sfr"
    exact_rates = "left(log_gas, gas_censored) ~ log_mass + log_sfr"
    detected = rated.query("gas_censored == 0 and sfr_censored == 0")
    return {
        "drop galaxies with no rate": cs.Regression(FORMULA, rated, errors=ERRORS).fit(),
        "and ignore the error bars": cs.Regression(FORMULA, rated).fit(),
        "and take the rates' limits for values": careless(cs.Regression, exact_rates, rated),
        "and the gas's limits too": careless(cs.Regression, plain, rated),
        "or keep only detections": cs.Regression(plain, detected).fit(),
    }


def write(page):
    galaxies = cs.datasets.load("xgass")
    page.text(f"""# Gas, stars and star formation in xGASS

        How does a galaxy's atomic gas scale with its stellar mass and its rate of star
        formation? Of 1,179 galaxies, 375 have only an upper limit for the gas. The rate is an
        upper limit in 184, and is missing in 362. Both have error bars. All are base-10 logs,
        of gas in 10⁹ solar masses, stars in 10¹⁰, and solar masses a year. Data:
        {galaxies.attrs["credit"]}

        ## Every galaxy, with its limits and error bars

        The true rate is regressed on mass (`predictor_coef`, `predictor_Sigma`), jointly with
        the gas. `Sigma` is the square of the gas's intrinsic scatter.""")
    fit = cs.Regression(FORMULA, galaxies, errors=ERRORS).fit()
    page.estimates(fit)
    page.text("""Gas is nearly proportional to star formation, and at a given rate it hardly
        depends on mass.""")
    page.figure(fit.plot("pairs"), "Gas and star formation, under the fitted normal law")

    page.text("## What the usual shortcuts do")
    fits = {"no shortcut": fit} | shortcuts(galaxies)
    page.table(pd.DataFrame([relation(each) for each in fits.values()], list(fits)))
    page.text("""Every row below the first has a flatter slope on star formation, and the
        last two find a slope on mass. The galaxies with no rate are not a random part of the
        sample: 46% of them have no detected gas, against 26% of the rest. The full fit allows a
        rate's absence to depend on the gas and mass that were seen, though not on the rate itself.

        ## Is the scatter normal?""")
    fits = {"normal": fit} | {
        family: cs.Regression(FORMULA, galaxies, errors=ERRORS, family=family).fit()
        for family in ("student_t", "skew_normal")
    }
    page.likelihoods(fits)
    page.text("""Heavy tails add nothing, but skewness does. As the histogram of gas hints, the
        scatter has a long tail of gas-poor galaxies. The skew-normal model, where `Sigma` is a
        scale and not a variance:""")
    page.estimates(fits["skew_normal"])
    page.text("""So the slope on star formation is about 0.85 under the better-fitting law, and
        0.94 under the normal one. Neither finds a clear slope on mass.""")
