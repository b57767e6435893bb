from page import FAMILIES, labelled

import censura as cs

FORMULA = "left(log_be, be_limit) + left(log_li, li_limit) ~ planet + temp"


def write(page):
    data = cs.datasets.load("stellar_abundances")
    data["planet"], data["temp"] = (
        (data["type"] == 1) * 1,
        (data["teff"] - data["teff"].mean()) / 1000,
    )
    data["be_limit"], data["li_limit"] = data["be_detected"] == 0, data["li_detected"] == 0
    page.text(f"""# Beryllium and lithium in Sun-like stars

        Do stars with planets differ? Of 68 stars, 12 have only an upper limit for beryllium and
        30 for lithium. The published figures are from Valeriano (2024, table 17). Data:
        {data.attrs["credit"]}""")
    fits = {family: cs.Regression(FORMULA, data, family=family).fit() for family in FAMILIES}
    page.likelihoods(fits, dict(zip(FAMILIES, [-101.989, -68.178, -80.526, -61.384], strict=True)))
    fit = fits["skew_t"]
    published = labelled(
        fit, 0.797, 0.947, 0.064, -0.453, 0.486, 4.077, 0.05, 0.093, 0.436, -3.681, -1.957, 2.026
    )
    values = list(published.values())
    sigma = [values[6:8], values[7:9]]
    theirs = {
        "beta": [values[:2], values[2:4], values[4:6]],
        "Sigma": sigma,
        "lam": values[9:11],
        "nu": values[11],
    }
    page.text(f"""The normal and skew-normal fits agree. The published t stops before `nu`
        reaches 2. The published skew-t estimates are close to ours, and give a log-likelihood
        of {fit.model.loglik(theirs):.2f}, not the printed -61.384.""")
    idata = page.estimates(fit, published)
    page.text("""Planet hosts may have less lithium, by about two standard errors. The posterior
        keeps `nu` off its limit, and so has larger scales.""")
    page.figure(fit.plot("posterior", idata=idata), "ML and the posterior")
