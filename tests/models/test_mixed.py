import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from examples import example, fitted, mixed_frame
from numpy.testing import assert_allclose
from scipy import stats

import censura as cs


def uncensored():
    frame = mixed_frame()
    return frame.assign(y=cs.Censored.parse(frame["y"]).filled()).dropna()


@pytest.mark.parametrize("random", ["1", "1 + week"])
def test_uncensored_fits_agree_with_statsmodels(random):
    frame = uncensored()
    fit = cs.Mixed("y ~ week", frame, groups="subject", random=random).fit()
    peer = smf.mixedlm("y ~ week", frame, groups="subject", re_formula=random).fit(reml=False)
    assert fit.loglik == pytest.approx(peer.llf, abs=1e-4)
    assert_allclose(fit.bse[:2], peer.bse_fe, rtol=1e-2)
    assert_allclose(fit.estimates["D"], peer.cov_re, atol=2e-3)
    effects = fit.random_effects()
    assert_allclose(np.ravel(effects["mean"].loc[7]), peer.random_effects[7], atol=2e-3)
    assert_allclose(
        np.ravel(effects["sd"].loc[7]) ** 2, np.diag(peer.random_effects_cov[7]), atol=2e-3
    )


@pytest.mark.parametrize(
    ("options", "phi", "covariance"),
    [
        ({"correlation": "ar"}, [-0.6], lambda lag: (-0.6) ** lag / 0.64),
        ({"correlation": "car1"}, [0.6], lambda lag: 0.6**lag),
        ({"correlation": "dec"}, [0.6, 0.4], lambda lag: 0.6**lag**0.4),
        ({"correlation": "cs"}, [0.3], lambda lag: np.where(lag, 0.3, 1)),
        ({"correlation": "ma1"}, [0.3], lambda lag: (lag == 0) + 0.3 * (lag == 1)),
        (
            {"correlation": "ar", "order": 2},
            [0, 0.5],
            lambda lag: (lag % 2 == 0) * 0.5 ** (lag / 2) / 0.75,
        ),
    ],
)
def test_each_correlation_is_the_one_documented(options, phi, covariance):
    frame, expected = uncensored(), 0
    model = cs.Mixed(
        "y ~ 1", frame, groups="subject", time="week", random=None, family="student_t", **options
    )
    for _, visits in frame.groupby("subject"):
        lags = np.abs(np.subtract.outer(*[visits["week"].to_numpy()] * 2))
        expected += stats.multivariate_t(shape=2 * covariance(lags), df=5).logpdf(visits["y"] - 1)
    assert model.loglik({"beta": [1], "sigma2": 2, "phi": phi, "nu": 5}) == pytest.approx(expected)


@pytest.mark.parametrize("family", ["normal", "skew_t"])
def test_a_prediction_is_a_ratio_of_likelihoods(family):
    fit = fitted("mixed", family)
    frame = fit.model.data
    censored = frame.loc[frame["y"].str.startswith("<"), "subject"].value_counts().idxmax()
    for subject in (censored, 999):
        visit = pd.DataFrame({"subject": [subject], "week": 7, "y": ">0.5"})
        longer = cs.Mixed(
            "y ~ week", pd.concat([frame, visit], ignore_index=True), **fit.model._options
        )
        chance = np.exp(longer.loglik(fit.estimates) - fit.loglik)
        assert fit.predict(visit, threshold=0.5)["exceedance"][0] == pytest.approx(chance, rel=0.02)


@pytest.mark.parametrize("correlation", ["ar", "car1"])
def test_dates_give_the_fit_of_their_numbers(correlation):
    frame = mixed_frame()
    frame["day"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(
        7 * frame["week"] + frame["subject"], "D"
    )
    dated = cs.Mixed("y ~ week", frame, groups="subject", time="day", correlation=correlation)
    assert dated.fit().loglik == pytest.approx(
        example("mixed", correlation=correlation).fit().loglik, abs=0.01
    )


def test_an_outlying_subject_stands_out():
    frame = uncensored()
    frame.loc[frame["subject"] == 4, "y"] += 8 * (-1) ** frame["week"]
    table = cs.Mixed("y ~ week", frame, groups="subject", family="student_t").fit().distances()
    assert table["weight"].idxmin() == table["p_value"].idxmin() == 4


def test_the_variogram_follows_the_model():
    table = fitted("mixed").variogram()
    assert_allclose(table["semivariance"], table["model"], rtol=0.45)


@pytest.mark.parametrize(
    ("column", "value", "options", "message"),
    [
        ("week", 1, {"correlation": "car1"}, "Subject 0.0 has the same time"),
        ("week", 0.5, {"correlation": "ar"}, "row 0.*whole number"),
        ("subject", np.nan, {}, "row 0.*subject is missing"),
        ("week", 0, {"correlation": "cs"}, "Compound symmetry"),
        ("week", 0, {"random": None, "family": "skew_t"}, "random effects"),
    ],
)
def test_bad_input_is_refused(column, value, options, message):
    frame = pd.DataFrame(
        {"subject": np.repeat([0.0, 1, 2, 3], 4), "week": np.tile([0.0, 1, 2, 3], 4)}
    )
    frame["y"], frame.loc[0, column] = np.sin(np.arange(16)), value
    with pytest.raises(cs.InputError, match=message):
        cs.Mixed("y ~ 1", frame, groups="subject", time="week", **options)


def test_a_huge_subject_with_correlated_errors_is_refused():
    frame = {"y": np.arange(1001), "s": np.zeros(1001)}
    with pytest.raises(cs.InputError, match=r"1,001 rows.*at most 1,000.*errors are correlated"):
        cs.Mixed("y ~ 1", frame, groups="s", correlation="ar")


def test_labels_and_factors_that_would_mislead_in_silence_get_a_warning():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"y": rng.normal(size=12), "age": rng.normal(size=12), "g": "only"})
    frame["id"] = ["A", "A", "A ", "A", *"BBBBCCCC"]
    with pytest.warns(cs.DataWarning, match="row 2: 'A ' and 'A' look the same"):
        cs.Mixed("y ~ age", frame, groups="id")
    with pytest.warns(cs.DataWarning, match="'g' .predictor. has the one level"):
        cs.Regression("y ~ age + g", frame)
