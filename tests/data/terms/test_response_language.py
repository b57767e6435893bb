import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import censura as cs
from censura.data.formula import read_responses, read_truncation
from censura.data.syntax import split_terms
from censura.data.transforms import Transform

FRAME = pd.DataFrame(
    {
        "y": [1.0, 2.0, 3.0, 4.0, None],
        "E": [0, 1, 0, 1, None],
        "code": ["<", None, " < ", "J", None],
        "odd": ["a+b", "(", "a+b", "x, y", "~"],
        "truth": [True, False, True, False, None],
        "lod": [1.5, 1.5, 3.0, 3.0, None],
        "lab": ["ND", "2", "-999", "4", ""],
        "y<3": [1, 0, 0, 0, 0],
        "<LOD": [0, 1, 0, 0, 0],
        "5'UTR": [1, 2, 3, 4, 5],
    }
)


def cells(text, data=FRAME):
    return read_responses(text, data).values[:, 0].to_strings().tolist()


@pytest.mark.parametrize(
    "flag",
    [
        "E == 0",
        "E==0",
        "E != 1",
        "E < 0.5",
        "E <= 0",
        "1 > E",
        "0e+0 >= `E`",
        'code == "<"',
        "'<' == code",
        "odd == 'a+b'",
        "truth == True",
        "y <= lod",
    ],
)
def test_a_flag_may_be_a_comparison(flag):
    assert cells(f"left(y, {flag})") == ["<1", "2", "<3", "4", ""]
    assert cells(f"right(y, {flag})") == [">1", "2", ">3", "4", ""]


def test_two_columns_of_text_are_compared_as_text():
    data = {"y": [1, 2], "a": ["u", "v"], "b": ["u", "w"]}
    assert cells("left(y, a == b)", data) == ["<1", "2"]


def test_an_empty_string_matches_an_empty_cell():
    assert cells('left(y, code != "")') == ["<1", "2", "<3", "<4", ""]


def test_a_column_whose_name_has_signs_in_it_is_still_that_column():
    assert cells("left(y, y<3)") == ["<1", "2", "3", "4", ""]
    assert cells("left(y, y < 3)") == ["<1", "<2", "3", "4", ""]
    assert cells("log10(Pb[mg)", {"Pb[mg": [10]}) == ["1"]
    assert cells("left(5'UTR, <LOD)") == ["1", "<2", "3", "4", "5"]


@pytest.mark.parametrize(
    ("flag", "values"),
    [("f == 0", [0, 1, None]), ("f == 'yes'", ["yes", "no", None]), ("f != 'D'", ["U", "D", ""])],
)
def test_a_comparison_with_an_empty_cell_is_an_empty_flag(flag, values):
    with pytest.raises(cs.InputError, match=r"row 2.*unknown whether"):
        cells(f"left(y, {flag})", {"y": [1, 2, 3], "f": values})


def test_a_code_in_another_case_is_pointed_out():
    with pytest.warns(cs.DataWarning, match="'ND'"):
        cells("left(y, lab == 'nd')")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("left(y, limit=2)", ["<2", "<2", "3", "4", ""]),
        ("right(y, limit = 2.5)", ["1", "2", ">2.5", ">2.5", ""]),
        ("left(y, limit=lod)", ["<1.5", "2", "<3", "4", ""]),
        ("left(y, y < 2, limit=2)", ["<2", "2", "3", "4", ""]),
        ("left(lab, E == 0, limit=lod)", ["<1.5", "2", "<3", "4", ""]),
        ("right(left(y, limit=1), limit=4)", ["<1", "2", "3", ">4", ""]),
        ("log2(left(y, limit=2))", ["<1", "<1", repr(float(np.log2(3))), "2", ""]),
        ("left(log2(y), limit=log2(4))", ["<2", "<2", "<2", "<2", ""]),
    ],
)
def test_limits(text, expected):
    assert cells(text) == expected


def test_a_limit_never_claims_more_than_a_cell_says():
    data = {"y": ["<0.5", "<2", "0.5 to 2", "0.2 to 0.4", ">0.5"]}
    assert cells("left(y, limit=1)", data) == ["<1", "<2", "0.5 to 2", "<1", ">0.5"]


def test_a_flagged_row_needs_no_value_and_an_unflagged_one_no_limit():
    data = {"y": [None, 2], "f": [1, 0], "lod": [0.5, None]}
    assert cells("left(y, f, limit=lod)", data) == ["<0.5", "2"]


@pytest.mark.parametrize("text", ["left(y, limit=0.1)", "left(y, y <= 0.1, limit=0.1)"])
def test_single_precision_values_equal_their_limit(text):
    assert cells(text, {"y": np.float32([0.1, 0.5])}) == ["<0.1", "0.5"]


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(-5, 5), st.integers(-5, 5)), min_size=1, max_size=8))
def test_a_limit_is_the_flag_that_one_would_work_out(rows):
    y, limit = np.transpose(rows)
    data = {"y": y, "L": limit, "minus_y": -y, "minus_L": -limit}
    expected = cs.Censored.left(np.maximum(y, limit), y <= limit)
    assert read_responses("left(y, limit=L)", data).values[:, 0] == expected
    assert read_responses("left(y, y <= L, limit=L)", data).values[:, 0] == expected
    assert read_responses("right(minus_y, limit=minus_L)", data).values[:, 0] == -expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("left(y)", "Write left"),
        ("left(y, E = 0)", "=="),
        ("left(y, 0 < E < 2)", "Cannot read the flag"),
        ("left(y, 1 == 1)", "Cannot read the flag"),
        ("left(y, __import__('os').getcwd() == 0)", "Cannot read the flag"),
        ("left(y, e == 0)", "no column 'e'.*'E'"),
        ("left(y, code == 0)", "'code'.*row 0.*not a number"),
        ("left(y, E == '0')", "Drop the quotes"),
        ("left(y, code < 'b')", "no order"),
        ("left(y, limit=1, limit=2)", "twice"),
        ("left(y, limit=lod / 2)", "a number or a column"),
        ("left(y, limit=code)", "'code' .limit.*row 1.*empty"),
        ("left(y, limit=inf)", "no limit to censor at"),
        ("left(5'UTR, limit=lod)", "'lod'.*row 4.*empty"),
        ("left(log(y), limit=2)", "unclear whether"),
        ("log(left(y, E == 0, limit=0))", "row 0.*log of '<0'"),
        ("left(y, E", "ends too soon"),
        ("y +", "name is missing"),
        ("truncated(y)", "Write truncated"),
        ("truncated(y, 0)", "Write truncated"),
        ("truncated(y, lower=2)", "'y'.*row 0.*below the lower truncation bound 2"),
        ("truncated(y, upper=3)", "'y'.*row 3.*above the upper"),
        ("truncated(left(y, E == 0), lower=1)", "row 0.*'<1' is below"),
        ("truncated(y, lower=5, upper=1)", "not below the upper"),
        ("truncated(y, lower=lod)", "'lod'.*row 4.*write -inf"),
        ("log(truncated(y, lower=-1))", "measured units"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(cs.InputError, match=message):
        read_responses(text, FRAME)


@pytest.mark.parametrize(
    "text",
    [
        "sqrt(truncated(left(y, E == 0), lower=0.25, upper=top))",
        "sqrt(left(truncated(y, upper=top, lower=0.25), E == 0))",
        "left(sqrt(truncated(y, lower=0.25, upper=top)), E == 0)",
    ],
)
def test_truncation_nests_either_way_and_its_bounds_are_mapped(text):
    data = FRAME.assign(top=[4, 9, np.inf, 4, 16])
    read = read_responses(f"{text} + lod", data)
    assert read.values == read_responses("sqrt(left(y, E == 0)) + lod", data).values
    assert read.truncation[:, 0] == cs.Censored(0.5, [2, 3, np.inf, 2, 4])
    assert read.truncation[:, 1].is_missing.all()
    assert set(read.columns) == {"y", "E", "top", "lod"}
    assert read_truncation(read, {"top": [25]})[0, 0] == cs.Censored(0.5, 5)


@pytest.mark.parametrize("text", ["y", "truncated(y, lower=-inf)", "log(truncated(y, lower=0))"])
def test_infinite_bounds_are_no_truncation(text):
    read = read_responses(text, FRAME)
    assert read.truncation is None
    assert read_truncation(read, {"x": [1]}) is None


def test_a_summary_does_not_ignore_truncation():
    with pytest.raises(cs.InputError, match="needs a model"):
        cs.describe(FRAME, "truncated(y, lower=0)")


def test_responses_of_one_column_get_distinct_names():
    names = read_responses("left(y, limit=2) + left(y, E == 0) + y", FRAME).names
    assert names == ("left(y, limit=2)", "left(y, E == 0)", "y")


def test_responses_split_only_at_their_own_plus_signs():
    parts = ["left(y, limit=1e+3)", "left(y, odd == ')+')", "`a+b`"]
    assert split_terms(" + ".join(parts)) == parts


@pytest.mark.parametrize("name", [None, "log", "log2", "log10", "sqrt"])
def test_the_jacobian_is_the_slope_of_the_transform(name):
    transform, measured = Transform(name), np.array([0.3, 2.0, 50.0])
    slope = (transform.forward(measured + 1e-6) - transform.forward(measured - 1e-6)) / 2e-6
    assert np.allclose(
        transform.log_jacobian(transform.forward(measured)), np.log(slope), atol=1e-6
    )
    assert np.allclose(transform.inverse(transform.forward(measured)), measured)


def test_a_fit_with_the_new_syntax_is_that_of_columns_made_by_hand():
    data = cs.datasets.load("arkansas_ammonia").assign(
        detected=lambda d: 1 - d["censored"].astype(int)
    )
    days = np.where(data["date"].dt.is_leap_year, 366, 365)
    share = (data["date"].dt.day_of_year - 1) / days
    hand = data.assign(t=data["date"].dt.year + share, wave=np.sin(2 * np.pi * share))
    hand["y"] = np.log2(data["ammonia"])
    formula = "log2(left(ammonia, detected == 0)) ~ years(date) + sin(2 * pi * season(date))"
    fit = pickle.loads(pickle.dumps(cs.Regression(formula, data).fit()))
    expected = cs.Regression("left(y, censored) ~ t + wave", hand).fit()
    assert np.allclose(fit.params, expected.params, rtol=1e-5)
    new = {"date": data["date"][:3].dt.strftime("%Y-%m-%d")}
    assert np.allclose(fit.predict(new)["mean"], expected.predict(hand[:3])["mean"])


def test_a_comparison_gives_the_fit_of_survreg():
    river = cs.datasets.load("arkansas_ammonia").assign(Uncen=lambda rows: rows["censored"] == 0)
    river["noon"] = river["date"] + pd.Timedelta(hours=12)
    fit = cs.Regression("log(left(ammonia, Uncen == 0)) ~ years(noon) + log(flow)", river).fit()
    assert fit.loglik == pytest.approx(-232.9384, abs=1e-3)
    assert np.allclose(fit.params[1:3], [-0.04543839, 0.1008142], rtol=1e-3)


def test_fit_many_takes_comparisons_and_limits_apart():
    y = stats.norm.ppf(np.linspace(0.02, 0.98, 30))
    data = {"y": y, "code": np.where(y < 0, "a+b", ""), "z": -y}
    parts = ["left(y, code == 'a+b', limit=0)", "right(z, limit=0e+0)"]
    table = cs.fit_many(f"{' + '.join(parts)} ~ 1", data, separately=True, n_jobs=1)
    assert table["formula"].unique().tolist() == [f"{part} ~ 1" for part in parts]
    assert (table["censored"] == 15).all()
    assert np.allclose(table["loglik"], table["loglik"][0])
