from page import FAMILIES, labelled

import censura as cs

METALS = ["cu", "pb", "zn", "ca", "mg"]


def write(page):
    data = cs.datasets.load("trace_metals")
    for metal in METALS:
        data[f"{metal}_low"] = data[metal].mask(data[f"{metal}_censored"] == 1, 0)
    page.text(f"""# Trace metals in Virginia's streams

        Five metals at 184 sites, with 27% of the values below a limit, and 78% of lead. The
        published figures are from Valeriano (2024, tables 15 and 16). Data:
        {data.attrs["credit"]}

        ## Raw concentrations

        A non-detect lies between zero and its limit.""")
    raw = " + ".join(f"interval({metal}_low, {metal})" for metal in METALS) + " ~ 1"
    fits = {family: cs.Regression(raw, data, family=family).fit() for family in FAMILIES}
    page.likelihoods(
        fits, dict(zip(FAMILIES, [-2007.606, -1673.541, -1936.688, -1647.309], strict=True))
    )
    page.text("""The normal fits agree. The other published fits stop short: the skew
        likelihoods rise all the way to an infinite skewness, which EM approaches very slowly,
        and `nu` to its limit of 2. The t model's locations:""")
    page.estimates(
        fits["student_t"], labelled(fits["student_t"], 0.396, 0.072, 1.261, 6.041, 2.190)
    )
    page.text("## Log concentrations")
    logged = " + ".join(f"log(interval({metal}_low, {metal}))" for metal in METALS) + " ~ 1"
    fits = {family: cs.Regression(logged, data, family=family).fit() for family in FAMILIES}
    page.likelihoods(
        fits, dict(zip(FAMILIES, [-875.996, -861.032, -857.227, -899.975], strict=True))
    )
    page.text("""The published skew-t lies below the t that it contains, so it cannot be a
        maximum. The normal and t fits agree to within integration error. The t model again:""")
    fit = fits["student_t"]
    published = labelled(fit, -0.822, -3.069, 0.263, 1.846, 0.868) | {"nu": 5.725}
    idata = page.estimates(fit, published)
    page.figure(fit.plot("posterior", idata=idata, params=list(published)), "ML and the posterior")
