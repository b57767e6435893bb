import pandas as pd
from page import labelled

import censura as cs

FORMULA = "left(log_p, censored) ~ 0 + quarter + quarter:log_q"


def write(page):
    data = cs.datasets.load("phosphorus")
    data["quarter"] = "Q" + pd.to_datetime(data["month"]).dt.quarter.astype(str)
    past, later = data[:169], data[169:]
    page.text(f"""# Phosphorus in the West Fork Cedar River

        Monthly log phosphorus on log discharge, by quarter, with AR(1) errors. The limit falls
        twice, and seven months are missing. The published figures are from Valeriano (2024,
        table 24). Data: {data.attrs["credit"]}""")
    fits = {
        family: cs.Autoregressive(FORMULA, past, time="month", family=family).fit()
        for family in ("student_t", "normal")
    }
    errors = {
        n: (f.predict(later, one_step=True)["mean"] - later["log_p"]).pow(2).mean()
        for n, f in fits.items()
    }
    table = cs.compare(fits)[["loglik", "aic"]]
    page.table(
        table.join(
            pd.DataFrame({"published MSPE": {"student_t": 0.102, "normal": 0.126}, "MSPE": errors})
        )
    )
    page.text("""MSPE is the mean squared error of one-step predictions of the last 12 months.
        The thesis conditions on the first month and uses SAEM, where these fits have a
        stationary start. That moves the fourth quarter's coefficients, since the first month is
        in it. The t model:""")
    fit = fits["student_t"]
    published = -4.345, -2.748, -4.142, -4.657, 0.296, 0.142, 0.363, 0.352, -0.086, 0.181, 5.394
    idata = page.estimates(fit, labelled(fit, *published))
    page.figure(
        fit.plot("series", forecast=later, idata=idata), "Imputations and the posterior forecast"
    )
