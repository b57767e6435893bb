import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.multitest import multipletests

import censura as cs


def trial(rows=160, seed=1):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"arm": np.tile(list("abcd"), rows // 4), "x": rng.normal(size=rows)})
    frame = frame.assign(sex=rng.choice(["f", "m"], rows), z=rng.random(rows))
    frame["y"] = 0.3 * frame["x"] + 0.5 * (frame["arm"] == "b") + rng.normal(size=rows)
    return frame.assign(v=np.exp(frame["y"]), u=frame["y"] + rng.normal(size=rows))


def both(formula):
    """The fit, and statsmodels' with the maximum-likelihood variance."""
    peer = sm.GLM.from_formula(formula, trial())
    variance = np.mean(peer.fit().resid_response ** 2)
    return cs.Regression(formula, trial()).fit(), peer.fit(scale=variance)


@pytest.mark.parametrize("adjust", ["holm", "bonferroni", "fdr", None])
def test_contrasts_equal_statsmodels(adjust):
    fit, peer = both("y ~ arm + x")
    found = fit.contrasts("arm", adjust=adjust)
    expected = peer.t_test_pairwise("arm").result_frame
    assert [label.replace(" ", "") for label in found.index] == list(expected.index)
    ours = found[["estimate", "se", "unadjusted"]].to_numpy()
    assert ours == pytest.approx(expected[["coef", "std err", "P>|z|"]].to_numpy(), rel=1e-4)
    corrected = expected["P>|z|"].to_numpy()
    if adjust:
        corrected = multipletests(corrected, method=adjust.replace("fdr", "fdr_bh"))[1]
    assert found["p_value"].to_numpy() == pytest.approx(corrected, rel=1e-4)
    depth = stats.norm.isf(0.025 / (6 if adjust else 1))
    assert ((found["upper"] - found["estimate"]) / found["se"]).tolist() == pytest.approx(
        [depth] * 6
    )


def test_the_single_step_is_tukey_s_and_dunnett_s_in_a_balanced_design():
    fit = both("y ~ arm")[0]
    pairs, tukey = fit.contrasts("arm"), stats.studentized_range(4, np.inf)
    scores = np.abs(pairs["estimate"] / pairs["se"])
    assert pairs["p_value"].to_numpy() == pytest.approx(tukey.sf(scores * 2**0.5), rel=3e-3)
    reach = (pairs["upper"] - pairs["estimate"]) / pairs["se"]
    assert reach.to_numpy() == pytest.approx(tukey.isf(0.05) / 2**0.5, rel=1e-3)
    control = fit.contrasts("arm", reference="c")
    assert list(control.index) == ["a - c", "b - c", "d - c"]
    reach = (control["upper"] - control["estimate"]) / control["se"]
    assert reach.to_numpy() == pytest.approx(2.349, abs=2e-3)


def test_ratios_are_of_means_so_they_follow_the_scale_model():
    fit = cs.Regression("log(v) ~ sex + x", trial(), scale="sex").fit()
    beta, gamma = fit.params["beta[sex[T.m]]"], fit.estimates["gamma"].item()
    of_medians = fit.contrasts("sex", ratio=True, statistic="median").loc["m / f"]
    limits = np.exp(fit.conf_int().loc["beta[sex[T.m]]"])
    assert of_medians[["lower", "upper"]].tolist() == pytest.approx(limits.tolist(), rel=1e-5)
    expected = np.exp(beta + fit.estimates["Sigma"].item() * np.expm1(2 * gamma) / 2)
    assert fit.contrasts("sex", ratio=True)["estimate"].item() == pytest.approx(expected)
    means = fit.means(at="sex", original_scale=True)["estimate"]
    gap = fit.contrasts("sex", original_scale=True)["estimate"].item()
    assert gap == pytest.approx(means["m"] - means["f"])


def test_contrasts_within_groups_settings_and_responses():
    fit = cs.Regression("u + y ~ sex * x + arm", trial()).fit()
    found, beta = fit.contrasts("sex", by="arm", at={"x": [0, 2]}), fit.params
    assert found.index.names == ["response", "arm", "x", "sex"]
    expected = beta["beta[sex[T.m], y]"] + 2 * beta["beta[sex[T.m]:x, y]"]
    assert found.loc[("y", "c", 2, "m - f"), "estimate"] == pytest.approx(expected)
    slopes = fit.trend("x", at="sex")["estimate"]
    assert slopes["u", "m", "x"] == pytest.approx(beta["beta[x, u]"] + beta["beta[sex[T.m]:x, u]"])


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("x = 0, z = 0", None),
        ("x = 2 * z + 0.1", None),
        ("arm[T.b] = arm[T.c] = arm[T.d]", "arm[T.b] = arm[T.c], arm[T.c] = arm[T.d]"),
        (["arm", "beta[x] == 0.3", "2 * x = 0.6"], "arm[T.b], arm[T.c], arm[T.d], x = 0.3"),
        ("`x:z` = -1, I(x ** 2)", "x:z = -1, I(x ** 2)"),
    ],
)
def test_wald_tests_equal_statsmodels(ours, theirs):
    fit, peer = both("y ~ arm + x * z + I(x ** 2)")
    found, expected = fit.wald_test(ours), peer.wald_test(theirs or ours, scalar=True)
    expected = [expected.statistic, expected.df_denom, expected.pvalue]
    assert [found.statistic, found.df, found.p_value] == pytest.approx(expected, rel=1e-4)


def test_anova_equals_statsmodels():
    fit, peer = both("y ~ arm * sex + x")
    expected = peer.wald_test_terms(scalar=True).table.drop("Intercept")
    found = fit.anova(type=3).loc[expected.index, ["statistic", "p_value", "df"]]
    assert found.to_numpy() == pytest.approx(expected.to_numpy(dtype=float), rel=1e-4)
    squares = sm.stats.anova_lm(sm.OLS.from_formula("y ~ arm * sex + x", trial()).fit(), typ=2)
    found = fit.anova()["statistic"]
    assert found.to_numpy() == pytest.approx(squares["sum_sq"][found.index] / peer.scale, rel=1e-4)


def test_anova_tests_responses_jointly_and_the_scale_and_smooths():
    fit = cs.Regression("y + u ~ arm", trial(), scale="z").fit()
    assert fit.anova()["df"].to_dict() == {"arm": 6, "scale: z": 1}
    alone = fit.wald_test(", ".join(f"beta[arm[T.{level}], u]" for level in "bcd"))
    assert fit.anova(response="u").loc["arm", "statistic"] == pytest.approx(alone.statistic)
    data = trial().assign(y=lambda d: d["y"] - 0.3 * d["x"] + np.cos(4 * np.pi * d["z"]))
    found = cs.Regression("y ~ s(z) + s(x)", data).fit().anova()["p_value"]
    assert found["s(z)"] < 1e-8
    assert found["s(x)"] > 0.05


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: fit.contrasts("arms"), "'arm'"),
        (lambda fit: fit.contrasts("x"), "not a factor"),
        (lambda fit: fit.contrasts("arm", reference="e"), "not a level"),
        (lambda fit: fit.contrasts("arm", adjust="sidak"), "holm"),
        (lambda fit: fit.contrasts("arm", at={"x": -9}, ratio=True), "positive means"),
        (lambda fit: fit.wald_test("xx = 0"), "neither a term"),
        (lambda fit: fit.wald_test("x > 0"), "one-sided"),
        (lambda fit: fit.wald_test("x = "), "not a hypothesis"),
        (lambda fit: fit.wald_test("1 = 1"), "no standard error"),
        (lambda fit: fit.wald_test("x = 0, x = 1"), "contradict"),
        (lambda fit: fit.wald_test("__import__('os').getcwd()"), "neither a term"),
        (lambda fit: fit.anova(type=1), "2 or 3"),
    ],
)
def test_bad_requests_are_refused(call, words):
    with pytest.raises(cs.InputError, match=words):
        call(cs.Regression("y ~ arm + x", trial()).fit())


@pytest.mark.bayes
def test_the_posterior_agrees_with_the_fit():
    model = cs.Regression("log(left(v, limit=0.5)) ~ arm + x", trial())
    fit, idata = model.fit(), model.sample(500, tune=300, chains=2)
    for name, arguments, options in [
        ("means", [], {"at": "arm", "original_scale": True}),
        ("contrasts", ["arm"], {"ratio": True, "alpha": 0.3}),
        ("trend", ["x"], {}),
    ]:
        drawn = getattr(model, name)(idata, *arguments, **options)
        found = getattr(fit, name)(*arguments, **options)
        assert (np.abs(drawn["estimate"] - found["estimate"]) < 0.4 * found["se"]).all()
        widths = [(table["upper"] - table["lower"]).to_numpy() for table in (drawn, found)]
        assert widths[0] == pytest.approx(widths[1], rel=0.3)
    assert model.anova(idata)["statistic"].tolist() == pytest.approx(
        fit.anova()["statistic"].tolist(), rel=0.3
    )
    drawn, found = model.wald_test(idata, "arm[T.c], arm[T.d]"), fit.wald_test("arm[T.c], arm[T.d]")
    assert drawn.tail_probability == pytest.approx(found.p_value, abs=0.1)
    with pytest.raises(cs.InputError, match="posterior"):
        model.contrasts(idata, "arm", adjust="holm")


def test_setting_one_predictor_does_not_move_the_uncertain_ones():
    data = trial().assign(x=lambda d: d["x"] + (d["sex"] == "m"))
    fit = cs.Regression("y ~ sex + left(x, limit=0.5) + left(u, limit=0)", data).fit()
    for name, found in (("sex[T.m]", fit.contrasts("sex")), ("x", fit.trend("x"))):
        expected = fit.summary().table.loc[f"beta[{name}]", ["estimate", "se"]]
        assert found.iloc[0, :2].tolist() == pytest.approx(expected.tolist(), rel=1e-4)
