from page import labelled

import censura as cs

FORMULA = "graphical + dimensional + prader + ring ~ ultrasound"


def write(page):
    table = cs.datasets.load("testicular_volume")
    data = table[["ultrasound", "graphical", "dimensional", "prader", "ring"]]
    data = data.astype(object).mask(data <= 4.4, "<4.4")
    page.text(f"""# Five ways to measure testicular volume

        Four methods against ultrasound, in 42 adolescents, with the 21 values at or under 4.4
        mL censored. The published figures are from Matos et al. (2015, tables 3 and 4). Data:
        {table.attrs["credit"]}""")
    cases = {
        "normal": {},
        "t, nu = 6": {"family": "student_t", "nu": 6},
        "t": {"family": "student_t"},
    }
    fits = {
        name: cs.MeasurementError(FORMULA, data, **options).fit() for name, options in cases.items()
    }
    page.likelihoods(fits, {"normal": -401.4635, "t, nu = 6": -398.4389})
    page.text("""The normal fits agree. The published t estimates agree with ours, and give
        -398.483, a little under the printed value. The model with `nu` = 6:""")
    fit = fits["t, nu = 6"]
    published = (
        -0.051,
        -0.6674,
        0.2815,
        1.9037,
        0.9067,
        1.0214,
        1.14,
        1.0645,
        9.1089,
        18.4174,
        1.1068,
    )
    idata = page.estimates(fit, labelled(fit, *published))
    page.text("Each instrument's reliability, and the p-value of the test that it has no bias:")
    bias = fit.test_bias().xs("both", level="hypothesis")["p_value"]
    page.table(fit.reliability().join(bias))
    page.figure(fit.plot("posterior", idata=idata), "ML and the posterior")
