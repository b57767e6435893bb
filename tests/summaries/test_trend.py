from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import censura as cs
from censura.summaries import kendall

NUMBERS = ["tau", "slope", "lower", "upper", "p_value"]


def trend(x, y, **options):
    return cs.trend_test({"x": x, "y": y}, "y", "x", **options).iloc[0]


def coarsened(values, rng):
    """Ties, several limits on both sides, and intervals."""
    values, kind = values.round(1), rng.integers(6, size=len(values))
    lower, upper, limit = values.copy(), values.copy(), rng.choice([-0.5, 0.0, 0.5], len(values))
    below, above, binned = (kind < 2) & (values < limit), (kind == 2) & (values > limit), kind == 3
    lower[below], upper[below] = -np.inf, limit[below]
    lower[above], upper[above] = limit[above], np.inf
    lower[binned], upper[binned] = np.ceil(values[binned]) - 1, np.ceil(values[binned])
    return cs.Censored(lower, upper)


def signs(cells):
    """+1 where the column's cell is known to exceed the row's, and -1 the other way round."""
    top, bottom = cells.upper[:, None], cells.lower
    rises = (top < bottom) | ((top == bottom) & (cells.is_left[:, None] | ~cells.is_observed))
    return rises.astype(int) - rises.T


@given(st.integers(0, 1000), st.sampled_from([1, 9]))
def test_complete_data_give_scipys_tau_and_slope(seed, digits):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=30)
    y = (x + rng.normal(size=30)).round(digits)
    row, line = trend(x, y), stats.theilslopes(y, x, method="joint")
    assert row["tau"] == pytest.approx(stats.kendalltau(x, y).statistic)
    assert row[["slope", "intercept", "lower", "upper"]].tolist() == pytest.approx(list(line))


@given(st.integers(0, 1000))
def test_tau_counts_the_pairs_of_known_order(seed):
    rng = np.random.default_rng(seed)
    x, y = (coarsened(rng.normal(size=25), rng) for _ in range(2))
    assert trend(x, y)["tau"] == pytest.approx((signs(x) * signs(y)).sum() / (25 * 24))


def test_the_permutation_variance_is_exact():
    x = cs.Censored.parse(["1", "1", "<2", "3", ">2.5", "4"])
    y = cs.Censored.parse(["<1", "<1", "1", "0 to 2", "<3", "5"])
    a, b = signs(x), signs(y)
    every = [(a * b[np.ix_(order, order)]).sum() / 2 for order in permutations(range(6))]
    found = kendall.permutation_variance(*(kendall.Order(v, np.zeros(6, int)) for v in (x, y)))
    assert found == pytest.approx(np.var(every))


@pytest.mark.parametrize("slope", [0, 0.6, -1e-7])
@pytest.mark.parametrize("season", [None, "season"])
def test_counting_pairs_agrees_with_listing_them(slope, season, monkeypatch):
    rng = np.random.default_rng(3)
    x = rng.normal(size=150)
    y = coarsened(np.sign(slope) * x + rng.normal(size=150), rng)
    y = cs.Censored(y.lower * (abs(slope) or 1), y.upper * (abs(slope) or 1))
    data = {"x": coarsened(x, rng), "y": y, "season": rng.integers(3, size=150)}
    listed = cs.trend_test(data, "y", "x", season)[NUMBERS]
    monkeypatch.setattr(kendall, "MOST_LISTED", 0)
    np.testing.assert_allclose(cs.trend_test(data, "y", "x", season)[NUMBERS], listed, rtol=1e-8)


def test_seasons_add_their_statistics_and_variances():
    rng = np.random.default_rng(0)
    cells, seasons = [coarsened(rng.normal(size=40), rng) for _ in range(2)], np.arange(40) % 3
    seasons[:3] = 3, 4, 4
    for statistic in (kendall.kendall_s, kendall.tie_variance, kendall.permutation_variance):
        apart = [
            statistic(*(kendall.Order(v[rows], np.zeros(rows.sum(), int)) for v in cells))
            for rows in seasons == np.arange(5)[:, None]
        ]
        assert statistic(*(kendall.Order(v, seasons) for v in cells)) == pytest.approx(sum(apart))


def test_the_slope_is_recovered_with_both_variables_censored():
    rng = np.random.default_rng(0)
    x = rng.normal(size=900)
    y = 1 + 2 * x + rng.normal(size=900)
    row = trend(
        *(cs.Censored.left(np.maximum(v, cut), v < cut) for v, cut in [(x, -0.3), (y, 0.8)])
    )
    assert row["lower"] < 2 < row["upper"] < row["lower"] + 0.5
    assert row["intercept"] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("variance", ["ties", "permutation"])
def test_falling_limits_make_no_trend(variance):
    y, year = np.random.default_rng(0).lognormal(size=(300, 30)), np.arange(30)
    limit = np.array([3.0, 1.0, 0.3])[year // 10]
    data = {
        "y": cs.Censored.left(np.maximum(y, limit).ravel(), (y < limit).ravel()),
        "half": np.where(y < limit, limit / 2, y).ravel(),
        "year": np.tile(year, 300),
        "well": np.repeat(np.arange(300), 30),
    }
    table = cs.trend_test(data, None, "year", by="well", variance=variance)
    found = (table["p_value"] < 0.05).groupby("response").mean()
    assert found["y"] < 0.075 < 0.2 < found["half"]
    assert abs(table["tau"].xs("y", level=1).mean()) < 0.015


def test_a_trend_that_only_the_customary_variance_hides_is_pointed_out():
    y = ["<9", "<1", "<9", "<1", "<9", "2", "<9", "3", "<9", "4", "<9", "5", "6"]
    usual, sharper = (trend(range(13), y, variance=kind) for kind in ("ties", "permutation"))
    assert sharper["p_value"] < 0.05 < usual["p_value"]
    assert (f"gives {sharper['p_value']:.2g}." in usual["warnings"], sharper["warnings"]) == (1, "")


def test_a_lone_detect_does_not_get_a_negative_variance():
    row = trend(np.arange(30), ["<1"] * 29 + ["2"])
    assert row["p_value"] == pytest.approx(2 * stats.norm.sf(28 / np.sqrt((30**2 - 1) / 3)))
    assert "permutation" in row["method"]


def test_seasons_are_compared_apart_and_dates_count_in_years():
    dates = pd.date_range("2001-01-01", periods=96, freq="MS")
    noise = np.random.default_rng(0).normal(0, 0.05, 96)
    logs = 3 * np.sin(dates.month.to_numpy()) + 0.1 * np.arange(96) / 12 + noise
    data = pd.DataFrame({"date": dates, "y": np.exp(logs)})
    row = cs.trend_test(data, "log(y)", "date", season="month").iloc[0]
    months = [stats.kendalltau(range(8), logs[month::12]).statistic for month in range(12)]
    assert row["tau"] == pytest.approx(np.mean(months))
    assert row["p_value"] == pytest.approx(
        2 * stats.norm.sf((28 * sum(months) - 1) / np.sqrt(12 * 8 * 7 * 21 / 18)), abs=0
    )
    assert row["lower"] < 0.1 < row["upper"]
    assert row["percent"] == pytest.approx(100 * np.expm1(row["slope"]))
    for same in (data.assign(date=dates.astype(str)), data.assign(date=dates.to_period("M"))):
        for against in ("date", "years(date)"):
            assert cs.trend_test(same, "log(y)", against, "month")["slope"].item() == row["slope"]
    gappy = data.assign(date=dates.where(data.index != 5))
    found, without = (cs.trend_test(d, "y", "date", "quarter") for d in (gappy, data.drop(5)))
    assert found[NUMBERS].equals(without[NUMBERS])
    with pytest.raises(cs.InputError, match="row 3: 'soon' is not a date"):
        cs.trend_test(
            data.assign(date=dates.astype(str).where(data.index != 3, "soon")), "y", "date"
        )


def test_groups_that_fail_get_a_row_with_the_reason():
    wells = {
        "a": [(1, "1"), (2, "3"), (None, "9"), (3, "2"), (4, "")],
        "b": [(1, "<1"), (2, "<2"), (3, "<1")],
        "c": [(1, "1"), (2, "2")],
        "d": [(1, "1"), (1, "2"), (1, "3")],
        "e": [(1, "2"), (2, "2"), (3, "2")],
    }
    data = pd.DataFrame([(w, *r) for w in wells for r in wells[w]], columns=["well", "t", "y"])
    table = cs.trend_test(data, "y", "t", by="well")
    assert (table["n"].iloc[0], table["slope"].iloc[0]) == (3, 0.5)
    assert "no 't': 1." in table["warnings"].iloc[0]
    reasons = ["None of", "at least 3", "different times", "known to exceed"]
    assert all(words in error for words, error in zip(reasons, table["error"][1:], strict=True))
    with pytest.raises(cs.InputError, match="no column 'time'"):
        cs.trend_test(data, "y", "time")
    with pytest.raises(cs.InputError, match="or dates"):
        cs.trend_test(data, "y", "t", season="month")


@pytest.mark.parametrize(
    "against", ["left(t, seen == 0)", "left(t,seen==0)", "left(t, limit=seen)"]
)
def test_the_columns_that_make_the_axis_are_no_responses(against):
    data = {"t": np.arange(2.0, 12), "seen": 1, "y": np.arange(10.0) ** 2}
    assert cs.trend_test(data, None, against).index.tolist() == ["y"]


def test_a_word_in_the_name_of_the_axis_is_still_a_response():
    data = {"lead time": np.arange(10.0), "lead": np.arange(10.0) ** 2}
    assert cs.trend_test(data, None, "lead time").index.tolist() == ["lead"]
