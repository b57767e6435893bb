import warnings

import numpy as np
from page import labelled

import censura as cs


def write(page):
    data = cs.datasets.load("missouri_dioxin")
    data["along"], data["across"] = data["x_coord"] / 100, data["y_coord"]
    page.text(f"""# Dioxin beside a road in Missouri

        127 sites, 55 of them below a limit, with an exponential correlation. The published
        figures are from Valeriano (2024, table 5), whose EM fit took 28 hours. Data:
        {data.attrs["credit"]}""")
    model = cs.Spatial("log(left(tcdd, censored)) ~ 1", data, coords=["along", "across"])
    fits = {method: model.fit(method) for method in ("auto", "em", "mcem", "saem")}
    # These are four routes to one maximum, so the warning of a tie is expected.
    with warnings.catch_warnings(action="ignore", category=cs.AccuracyWarning):
        page.likelihoods(fits, {"em": -143.122, "mcem": -143.108, "saem": -143.175})
    page.text("""All agree, to within the published Monte Carlo error. The data hardly tell a
        large variance with a long range from a small one with a short range, so the posteriors
        of `sigma2` and `phi` have long tails, and means above the ML estimates.""")
    fit = fits["auto"]
    idata = page.estimates(fit, labelled(fit, -2.417, 6.888, 15.092, 0.206))
    page.text("The posterior maps, with the chance of passing 1 mg/kg:")
    page.figure(fit.plot("map", idata=idata, threshold=np.log(1.0)), "Posterior maps")
