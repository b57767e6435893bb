"""The fits of real datasets that other software and quadrature give for each part."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from shared_files import shared_path

import censura as cs

CASES = [
    *("tce/weights", "tce/sampling_weights", "arkansas/cluster", "zinc/scale", "rain/scale"),
    *("rain/truncated", "orthodont/scale", "xgass/errors", "xgass/uncertain_predictor"),
]
# The file holds survreg's robust=TRUE, which leaves the weights out of the scores: ten times the
# weights give it a tenth of the errors. These are from its weighted dfbeta residuals, which a
# bootstrap of the rows bears out (0.68, 0.064, 0.0027).
CORRECTED_SE = {"tce/sampling_weights": [0.663590732, 0.060635584, 0.002380437]}


def reference(key):
    case = json.loads(shared_path("reference/models.json").read_text())[key]
    folder = "data" if case["data"].islower() else "data/classic"
    data = pd.read_csv(shared_path(f"{folder}/{case['data']}.csv"))
    data = data.query(case["rows"]) if "rows" in case else data
    return case, getattr(cs, case["model"])(case["formula"], data, **case["options"])


@pytest.mark.parametrize("key", CASES)
def test_the_reference_fit_is_reproduced(key):
    case, model = reference(key)
    fit = model.fit(**case.get("fit", {}))
    se = fit.bse.filter(regex="^beta").to_numpy()
    assert fit.converged and fit.loglik == pytest.approx(case["loglik"], abs=0.05)
    assert np.all(np.abs(np.ravel(fit.estimates["beta"]) - case["beta"]) < 0.2 * se)
    if "se" in case:
        assert_allclose(se, CORRECTED_SE.get(key, case["se"]), rtol=0.03)


@pytest.mark.bayes
@pytest.mark.parametrize("key", ["zinc/scale", "xgass/uncertain_predictor"])
def test_the_default_posterior_mixes_and_agrees_with_the_maximum(key):
    model = reference(key)[1]
    idata = model.sample(log_likelihood=False)
    table = cs.side_by_side(model.fit(), idata)
    assert table["r_hat"].max() <= 1.01 and idata.sample_stats["diverging"].mean() < 0.01
    assert np.all(np.abs(table["mean"] - table["estimate"]) < 0.6 * table["se"])
