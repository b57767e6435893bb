import numpy as np
from page import labelled

import censura as cs

FORMULA = "acidity + alcohol ~ sugar + flavanoids + ph + od_dw"
ORIGINAL = [257.14, 10.01, 1.86, 0.13, -5.97, 0.26, -58.31, -0.03, -5.21, -0.29]
DISTURBED = [259.38, 9.34, 2.17, 0.15, -6.53, 0.22, -60.72, 0.02, -5.32, -0.23]


def disturb(data, rng):
    """Censor the top 15% of acidity and the bottom 15% of alcohol, and delete 10% of the rest."""
    acidity, alcohol = data["acidity"], data["alcohol"]
    high, low = acidity.quantile(0.85), alcohol.quantile(0.15)
    cells = {
        "acidity": cs.Censored.right(acidity.clip(upper=high), acidity > high),
        "alcohol": cs.Censored.left(alcohol.clip(lower=low), alcohol < low),
    }
    lost = {name: part.is_observed & (rng.random(len(data)) < 0.1) for name, part in cells.items()}
    return data.assign(
        **{name: np.where(lost[name], "", cells[name].to_strings()) for name in cells}
    )


def write(page):
    data = cs.datasets.load("wines")
    page.text(f"""# Wines, censored on purpose

        Acidity and alcohol of 178 wines, with skew-normal errors. The published figures are
        from Galarza (2020, tables 6 and 7). Data: {data.attrs["credit"]}

        ## The complete data""")
    whole = cs.Regression(FORMULA, data, family="skew_normal").fit()
    page.estimates(whole, labelled(whole, *ORIGINAL))
    page.text("""## With a quarter of the values censored or missing

        The thesis does not give its random draw, so ours differs, and so must the
        log-likelihoods. The coefficients stay within about a standard error of the complete
        data's.""")
    disturbed = disturb(data, np.random.default_rng(0))
    fits = {f: cs.Regression(FORMULA, disturbed, family=f).fit() for f in ("normal", "skew_normal")}
    page.likelihoods(fits, {"normal": -726.68, "skew_normal": -718.16})
    page.estimates(fits["skew_normal"], labelled(whole, *DISTURBED))
    page.figure(fits["skew_normal"].plot(), "Checks of the fit to the disturbed data")
