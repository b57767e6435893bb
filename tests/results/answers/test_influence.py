import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import censura as cs


def study(rows=90, seed=0):
    rng, index = np.random.default_rng(seed), np.arange(rows)
    frame = pd.DataFrame({"x": rng.normal(size=rows), "g": index // 5, "visit": index % 5})
    frame = frame.assign(step=index, north=rng.uniform(0, 3, rows), h=index % 9, z=rng.random(rows))
    shared = rng.normal(size=rows // 5)[frame["g"]] + rng.normal(size=9)[frame["h"]]
    frame["y"] = 2 + 0.5 * frame["x"] + 0.6 * shared + 0.7 * rng.normal(size=rows)
    return frame.assign(
        v=frame["y"] + rng.normal(size=rows), wavy=frame["y"] + np.sin(6 * frame["z"])
    )


LEFT = "left(y, limit=1.2)"
CASES = {
    "rows": (cs.Regression, f"{LEFT} + v ~ x", {}, None),
    "sites": (cs.Regression, f"{LEFT} ~ x", {"scale": "z"}, "g"),
    "truncated": (cs.Regression, "truncated(y, lower=-2.1) ~ x", {}, None),
    "subjects": (cs.Mixed, f"{LEFT} ~ x", {"groups": "g"}, None),
    "rows of subjects": (cs.Mixed, f"{LEFT} ~ x", {"groups": "g"}, "row"),
    "visits": (
        cs.Mixed,
        f"{LEFT} ~ x",
        {"groups": "g", "random": "0", "correlation": "ar"},
        "visit",
    ),
    "crossed": (cs.Mixed, f"{LEFT} ~ x + (1 | g) + (1 | h)", {}, None),
    "series": (cs.Autoregressive, f"{LEFT} ~ x", {"time": "step"}, None),
    "field": (cs.Spatial, "y ~ x", {"coords": ["g"]}, None),
    "curve": (cs.Nonlinear, "y ~ a + exp(k * x)", {"start": {"a": 1, "k": 0.3}}, None),
}


@pytest.mark.parametrize("case", CASES)
def test_deletion_agrees_with_real_refits(case):
    kind, formula, options, by = CASES[case]
    fit = kind(formula, study(), **options).fit()
    one_step, refined = fit.influence(by, refit=0), fit.influence(by, refit=2)
    labels = study()[one_step.index.name] if one_step.index.name else study().index
    beta = [name for name in fit.params.index if name.startswith("beta")]
    assert refined["refitted"].sum() == 2
    for rank, unit in enumerate(one_step["cook"].nlargest(3).index):
        hidden = study().mask(np.outer(labels == unit, study().columns.isin(["y", "v"])))
        change = ((kind(formula, hidden, **options).fit().params - fit.params) / fit.bse).dropna()
        guess = one_step.loc[unit, change.index].astype(float) / fit.bse.dropna()
        assert np.linalg.norm((guess - change)[beta]) < 0.45 * np.linalg.norm(change)
        assert guess @ change > 0.8 * np.linalg.norm(guess) * np.linalg.norm(change)
        if rank < 2:
            found = refined.loc[unit, change.index].astype(float) / fit.bse.dropna()
            assert found.to_numpy() == pytest.approx(change.to_numpy(), abs=0.03)


def test_cook_s_distance_and_local_influence_in_least_squares():
    data = study()
    data.loc[7, ["x", "y"]] = 6.0, 1.0
    fit, peer = cs.Regression("y ~ x", data).fit(), sm.OLS.from_formula("y ~ x", data).fit()
    theirs, residuals = peer.get_influence(), peer.resid.to_numpy()
    found = fit.influence(params="beta", refit=len(data))
    assert found["cook"].to_numpy() == pytest.approx(
        theirs.cooks_distance[0] * 90 / 88, rel=2e-2, abs=1e-6
    )
    assert -found.filter(like="beta").to_numpy() == pytest.approx(theirs.dfbeta, abs=1e-4)
    assert fit.influence().query("influential").index.tolist() == [7]
    hat = peer.model.exog @ np.linalg.pinv(peer.model.exog)
    curvature = hat * np.outer(residuals, residuals)
    assert found["local"].to_numpy() == pytest.approx(
        np.diag(curvature) / np.linalg.norm(curvature), abs=1e-4
    )
    assert found["direction"].to_numpy() == pytest.approx(
        np.abs(np.linalg.eigh(curvature)[1][:, -1]), abs=1e-4
    )
    shifted = fit.influence(params="beta", perturbation="response")["local"]
    assert shifted.to_numpy() == pytest.approx(np.diag(hat) / np.sqrt(2), abs=1e-4)


def test_the_sparse_engine_s_shortcut_equals_hiding_each_row():
    data = study(45).sample(frac=1, random_state=0)
    fit = cs.Regression("left(wavy, limit=1) ~ x + s(z, k=6)", data).fit()
    paired = fit.model._whole_table()
    paired["pair"] = np.minimum(paired["step"], 43)
    rows, hidden = (fit.influence(by, refit=0)["beta[x]"] for by in ("step", "pair"))
    assert rows[:43].to_numpy() == pytest.approx(
        hidden[:43].to_numpy(), abs=0.03 * rows.abs().max()
    )


def test_given_rows_have_no_influence_to_report():
    fit = cs.Autoregressive("y ~ x", study(40), initial="conditional").fit()
    assert fit.influence(refit=0)["cook"].isna().tolist() == [True] + [False] * 39


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"by": "gg"}, "'g'"),
        ({"params": "betta"}, "'beta'"),
        ({"perturbation": "scale"}, "'response'"),
        ({"refit": -1}, "0 or more"),
    ],
)
def test_bad_requests_are_refused(options, words):
    with pytest.raises(cs.InputError, match=words):
        cs.Regression("y ~ x", study()).fit().influence(**options)


def test_too_many_dependent_units_are_refused():
    fit = cs.Autoregressive("y ~ x", study(2_250)).fit()
    with pytest.raises(cs.InputError, match="coarser units"):
        fit.influence()
