import pandas as pd
from page import labelled

import censura as cs


def write(page):
    data, formula = cs.datasets.load("apple"), "crop_size + wormy_percent ~ 1"
    page.text(f"""# Wormy apples

        Worm damage is missing for the 6 of 18 trees with the smallest crops. The published
        figures are from Galarza (2020, tables 3 and 4). Data: {data.attrs["credit"]}""")
    fits = {
        family: cs.Regression(formula, data, family=family).fit()
        for family in ("normal", "skew_normal")
    }
    page.likelihoods(fits, {"normal": -101.79, "skew_normal": -98.23})
    page.text("""The normal fits agree. The skew-normal likelihood has several modes, each at an
        infinite skewness, and several starts find a higher one than the thesis did. With 18
        trees, none deserves much trust. The normal model:""")
    fit = fits["normal"]
    idata = page.estimates(fit, labelled(fit, 14.72, 49.33, 89.53, -90.69, 114.68))
    page.text("The imputed percentages agree too. The posterior adds the parameters' uncertainty.")
    ml, bayes = (
        t.xs("wormy_percent", axis=1, level=1)[12:] for t in (fit.impute(), fit.model.impute(idata))
    )
    table = pd.concat([ml.add_prefix("ML "), bayes.add_prefix("posterior ")], axis=1)
    table.insert(0, "published", [60.19, 60.19, 59.18, 58.17, 56.14, 54.12])
    page.table(table.set_axis(data["tree"][12:]), "tree")
    page.figure(fit.plot("posterior", idata=idata), "ML and the posterior")
