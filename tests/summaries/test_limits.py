import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import censura as cs

METHODS = ["km", "ros", "lognormal", "gamma"]


def sample(seed=0, count=60):
    rng = np.random.default_rng(seed)
    y, limit = rng.lognormal(0, 0.8, count), rng.choice([0.5, 1.0], count)
    return cs.Censored.left(np.maximum(y, limit), y < limit)


def every_kind():
    y = np.random.default_rng(1).lognormal(0, 0.8, 80)
    lower, upper = y.copy(), y.copy()
    lower[:20], upper[:20] = np.floor(y[:20]), np.floor(y[:20]) + 1
    lower[y < 0.5], upper[y < 0.5] = -np.inf, 0.5
    lower[y > 3], upper[y > 3] = 3, np.inf
    return cs.Censored(np.append(lower, np.nan), np.append(upper, np.nan))


def limit(values, *arguments, **options):
    return cs.upper_limit({"y": values}, "y", *arguments, **options).iloc[0]


def loglik(law, cells):
    exact = cells.is_observed
    chances = law.cdf(cells.upper[~exact]) - law.cdf(cells.lower[~exact])
    return law.logpdf(cells.lower[exact]).sum() + np.log(chances).sum()


LAWS = {
    "lognormal": lambda mean, s: stats.lognorm(s, scale=mean * np.exp(-(s**2) / 2)),
    "gamma": lambda mean, s: stats.gamma(s**-2, scale=mean * s**2),
}


@pytest.mark.parametrize("method", LAWS)
def test_likelihood_methods_agree_with_scipy_under_every_censoring(method):
    cells, law = every_kind(), LAWS[method]
    best = optimize.minimize(
        lambda p: -loglik(law(*np.exp(p)), cells), [0, 0], method="Nelder-Mead"
    )
    fitted, row = law(*np.exp(best.x)), cs.describe({"y": cells}, method=method).iloc[0]
    expected = [fitted.mean(), fitted.std(), *fitted.ppf([0.25, 0.5, 0.75])]
    assert row[["mean", "sd", "q25", "median", "q75"]].tolist() == pytest.approx(expected, 1e-3)
    end = limit(cells, method=method, confidence=0.9)["limit"]
    there = optimize.minimize_scalar(lambda s: -loglik(law(end, s), cells), bounds=(0.3, 2))
    assert 2 * (there.fun - best.fun) == pytest.approx(stats.norm.ppf(0.9) ** 2, abs=2e-3)


def test_complete_samples_give_the_textbook_limits():
    y = np.random.default_rng(0).lognormal(size=20)
    for method in ("km", "ros"):
        expected = stats.ttest_1samp(y, 0, alternative="less").confidence_interval().high
        assert limit(y, method=method)["limit"] == pytest.approx(expected)
    mean, sd = np.log(y).mean(), np.log(y).std(ddof=1)
    # 2.396 is the tabulated 95/95 factor for 20 values.
    tolerance = limit(y, "tolerance", "lognormal")["limit"]
    assert (np.log(tolerance) - mean) / sd == pytest.approx(2.396, abs=1e-3)
    expected = np.exp(mean + stats.t.ppf(1 - 0.05 / 3, 19) * sd * np.sqrt(1.05))
    assert limit(y, "prediction", "lognormal", future=3)["limit"] == pytest.approx(expected, 1e-4)


def test_order_statistics_state_the_confidence_that_they_reach():
    row = limit(np.arange(93.0), "tolerance", "order")
    assert (row["limit"], row["warnings"]) == (91, "")
    assert limit(np.arange(92.0), "tolerance", "order")["limit"] == 91
    row = limit(["<1"] * 18, "prediction", "order", future=2)
    assert (row["limit"], row["confidence"]) == (1, pytest.approx(18 / 20))
    assert "only 90.0%" in row["warnings"]


def test_the_bootstrap_agrees_with_a_plain_loop():
    cells, rng = sample(count=30), np.random.default_rng(5)
    rows = rng.integers(30, size=(1000, 30))
    table = {"y": cells[rows.ravel()], "resample": np.repeat(np.arange(1000), 30)}
    drawn, whole = cs.upper_limit(table, "y", by="resample"), limit(cells)
    factor = ((whole["estimate"] - drawn["estimate"]) / drawn["se"]).quantile(0.95)
    row = limit(cells, bootstrap=20_000)
    assert (row["limit"] - row["estimate"]) / row["se"] == pytest.approx(factor, rel=0.08)
    assert row["method"] == "Kaplan-Meier, bootstrap-t"
    assert limit(cells, bootstrap=99)["limit"] == limit(cells, bootstrap=99)["limit"]


@pytest.mark.parametrize("kind", ["mean", "tolerance", "prediction"])
@pytest.mark.parametrize("method", METHODS[1:])
def test_in_a_large_sample_the_bootstrap_meets_the_formula(kind, method):
    y = np.random.default_rng(0).lognormal(0, 0.3, 400)
    cells = cs.Censored.left(np.maximum(y, 0.7), y < 0.7)
    plain, drawn = limit(cells, kind, method), limit(cells, kind, method, bootstrap=299)
    assert drawn["limit"] == pytest.approx(plain["limit"], rel=0.02)


@given(st.integers(0, 1000), st.sampled_from([1e-9, 1e9]), st.sampled_from(METHODS))
def test_limits_follow_the_unit(seed, unit, method):
    cells = sample(seed, 25)
    scaled = cs.Censored(cells.lower * unit, cells.upper * unit)
    for kind in ("mean", "tolerance"):
        expected = limit(cells, kind, method)["limit"]
        assert limit(scaled, kind, method)["limit"] / unit == pytest.approx(expected, rel=1e-4)


def test_right_censoring_mirrors_left_and_warns():
    left, right = limit(sample()), limit(-sample())
    assert [right["estimate"], right["se"]] == pytest.approx([-left["estimate"], left["se"]])
    assert "too low" in right["warnings"]


@pytest.mark.parametrize("method", METHODS)
def test_an_interval_from_zero_is_a_non_detect(method):
    cells = sample()
    from_zero = cs.Censored(np.maximum(cells.lower, 0), cells.upper)
    assert limit(from_zero, method=method)["limit"] == limit(cells, method=method)["limit"]


def test_intervals_take_turnbulls_mean_and_the_bootstrap():
    cells = every_kind()
    row = limit(cells, bootstrap=99)
    assert row["method"] == "Turnbull, bootstrap-t"
    assert row["estimate"] == pytest.approx(cs.describe({"y": cells})["mean"].item())
    assert 1 < (row["limit"] - row["estimate"]) / row["se"] < 3
    assert "one side" in limit(cells, method="ros")["error"]


def test_groups_that_fail_get_a_row_with_the_reason():
    wells = {
        "fine": sample().to_strings().tolist(),
        "thin": ["<1"] * 8 + ["2", "3"],
        "none": ["<1", "<2"],
        "one": ["<1", "2", "2"],
        "empty": ["", ""],
        "zero": ["0", "1", "2"],
    }
    data = pd.DataFrame([(w, y) for w, ys in wells.items() for y in ys], columns=["well", "y"])
    with pytest.warns(cs.DataWarning) as caught:
        table = cs.upper_limit(data, method="lognormal", by="well").xs("y", level="response")
    assert "4 of 6 rows have no result" in str(caught[0].message)
    assert "Only 2 of 10" in table.loc["thin", "warnings"]
    reasons = {"none": "None of", "one": "only detected", "empty": "missing", "zero": "positive"}
    for well, words in reasons.items():
        assert words in table.loc[well, "error"]
    assert table["limit"].notna().tolist() == (table["error"] == "").tolist()
    described = cs.describe(data, method="ros", by="well")
    assert described["error"].tolist() == table["error"].tolist()
    assert described["n"].tolist() == table["n"].tolist()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"kind": "median"}, "kind must be"),
        ({"confidence": 95}, "such as 0.95"),
        ({"bootstrap": 5}, "from 19"),
        ({"future": 0}, "future"),
        ({"method": "order"}, "tolerance and prediction"),
        ({"method": "lognormal", "response": "log(y)"}, "Drop the transform"),
        ({"by": "well"}, "no column 'well'"),
    ],
)
def test_bad_arguments_are_refused(options, words):
    with pytest.raises(cs.InputError, match=words):
        cs.upper_limit({"y": sample()}, **options)


def test_two_readings_of_one_column_each_get_their_row():
    data = {"y": [1.0, 2, 3, 4, 5, 6], "flag": [1, 0, 0, 0, 0, 0]}
    texts = ["left(y, flag)", "left(y, limit=3)"]
    assert cs.describe(data, texts)["left"].to_dict() == dict(zip(texts, [1, 3], strict=True))
