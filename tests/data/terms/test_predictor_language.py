import datetime
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import censura as cs
from censura.data.design import (
    build_design,
    build_exact_design,
    build_expression,
    exact_columns,
    incomplete_rows,
)

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "x": np.arange(1.0, 13),
        "z": RNG.random(12),
        "n": RNG.integers(1, 9, 12),
        "g": list("abc") * 4,
        "k": [1, 1, 2, 2] * 3,
        "f": [1, 1] + [0] * 10,
        "lab": ["<1", "", *map(str, range(3, 13))],
        "gappy": [None, *range(2, 13)],
        "date": pd.date_range("2019-11-01", periods=12, freq="37D"),
    }
)
DAYS = ["2020-01-01", "2020-07-02", "2021-12-31"]
YEARS = [2020, 2020.5, 2021 + 364 / 365]


@pytest.mark.parametrize(
    "dates",
    [
        DAYS,
        pd.to_datetime(DAYS),
        pd.to_datetime(DAYS).as_unit("s").tz_localize("Pacific/Auckland"),
        pd.PeriodIndex(DAYS, freq="D"),
        pd.Categorical(DAYS),
        pd.Categorical(pd.to_datetime(DAYS)),
        [datetime.date.fromisoformat(day) for day in DAYS],
        ["2020-01", "2020/7/2", "2021-12-31T00:00:00.000+13:00"],
        ["2020-01-01T00:00Z", "2020-07-02 00:00:00-05:00", " 2021-12-31 00:00"],
    ],
)
def test_dates_of_every_kind(dates):
    design = build_design("0 + years(date) + season(date)", FRAME)
    expected = np.column_stack([YEARS, np.mod(YEARS, 1)])
    assert np.allclose(design.transform({"date": dates}), expected, rtol=0, atol=1e-10)
    assert design.names == ("years(date)", "season(date)")
    assert design.columns == ("date",)


def test_the_time_of_day_counts():
    values = build_expression("season(t)", {"t": ["2021-01-01 12:00"]}, "smooth").values
    assert values == pytest.approx(0.5 / 365)


@pytest.mark.parametrize("bad", ["03/04/2020", "2020-02-30", "2020", "", None])
def test_a_date_that_is_open_to_doubt_is_refused(bad):
    with pytest.raises(cs.InputError, match=r"'date'.*row 1"):
        build_design("0 + years(date)", {"date": ["2020-01-01", bad]})


def test_columns_may_bear_the_names_of_functions_and_constants():
    data = FRAME.rename(
        columns={"x": "pi", "z": "years", "g": "season", "n": "factor", "k": "offset"}
    )
    design = build_design("sin(pi) + years + season + season(date) + factor + offset", data)
    assert np.allclose(design.matrix[:, 1:3], np.column_stack([np.sin(FRAME["x"]), FRAME["z"]]))
    assert design.names[3:] == ("season[T.b]", "season[T.c]", "season(date)", "factor", "offset")


def test_pi_and_log2():
    matrix = build_design("0 + cos(pi * x) + log2(x)", {"x": [1, 2, 4]}).matrix
    assert np.allclose(matrix, [[-1, 0], [1, 1], [1, 2]])


@pytest.mark.parametrize("text", ["{}(k)", "{}(k) * z", "{}(x > 6)"])
def test_factor_is_c(text):
    ours, theirs = (build_design(text.format(name), FRAME) for name in ("factor", "C"))
    assert ours.names == tuple(name.replace("C(", "factor(") for name in theirs.names)
    assert np.array_equal(ours.transform(FRAME[:1]), theirs.matrix[:1])


@pytest.mark.parametrize("last", ["z", "I(z)"])
def test_terms_know_their_columns(last):
    terms = build_design(f"g + years(date) + {last}", FRAME).terms
    assert terms == (
        ("Intercept", (), (0,)),
        ("g", ("g",), (1, 2)),
        ("years(date)", ("date",), (3,)),
        (last, ("z",), (4,)),
    )


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("offset(log(n)) + x + offset(-z)", ("Intercept", "x")),
        ("offset(log(n) - z)", ("Intercept",)),
        ("offset(log(n) - z) - 1", ()),
    ],
)
def test_offsets_are_summed_and_get_no_column(text, names):
    design = build_design(text, FRAME)
    assert design.names == names
    assert np.allclose(design.offset, np.log(FRAME["n"]) - FRAME["z"])
    assert design.new_offset({"n": [1], "z": [2]}).tolist() == [-2]
    assert {"n", "z"} <= set(design.columns)


def test_an_offset_may_be_a_column_or_a_number():
    assert np.array_equal(build_design("offset(z)", FRAME).offset, FRAME["z"])
    assert build_design("offset(log(2))", FRAME).offset.tolist() == [np.log(2)] * 12
    plain = build_design("x", FRAME)
    assert plain.offset is plain.new_offset(FRAME) is plain.uncertain is None


@pytest.mark.parametrize(
    ("term", "named", "name", "first"),
    [
        ("left(x, f)", (), "x", "<1"),
        ("log(left(x, f == 1))", (), "log(x)", "<0"),
        ("sqrt(left(x, limit=4))", (), "sqrt(x)", "<2"),
        ("interval(gappy, x)", (), "x", "<1"),
        ("lab", (), "lab", "<1"),
        ("np.log10(lab)", (), "log10(lab)", "<0"),
        ("gappy", ("gappy", "y"), "gappy", ""),
        ("log2(x)", ("x",), "log2(x)", "0"),
        ("log2(x)", ("log2(x)",), "log2(x)", "0"),
    ],
)
@pytest.mark.parametrize("last", ["z", "I(z)"])
def test_an_uncertain_predictor_keeps_its_place(term, named, name, first, last):
    design = build_design(f"g + {term} + {last}", FRAME, named)
    assert design.names == ("Intercept", "g[T.b]", "g[T.c]", name, last)
    assert design.uncertain.columns == (3,)
    known = design.uncertain.responses.values
    assert known[0].to_strings().tolist() == [first]
    assert np.array_equal(design.matrix[4:, 3], known.lower[4:, 0])
    assert np.array_equal(design.matrix[:, 4], FRAME["z"])
    new = FRAME[list(design.columns)][:2]
    assert design.uncertain.read(new).values == known[:2]
    assert np.array_equal(design.transform(new), design.matrix[:2])


def test_laboratory_strings_may_still_be_classes():
    data = {"age": ["<5", "5", ">5"] * 4, "z": FRAME["z"]}
    for text in ("C(age)", "age + C(age):z"):
        assert build_design(text, data).uncertain is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("left(x, f) * z", "linearly"),
        ("I(left(x, f) ** 2)", "linearly"),
        ("exp(left(x, f))", "linearly"),
        ("left(x, f) + I(x ** 2)", "'x' is in another term"),
        ("left(x, f) + log(left(x, f))", "'x' is in another term"),
        ("left(x, f) + offset(x)", "'x' is in another term"),
        ("lab:z", "'lab'.*row 0.*linearly"),
        ("bs(gappy, df=4)", "'gappy' has known errors.*linearly"),
        ("truncated(x, lower=0)", "on a response"),
        ("left(x, limit=20)", "predictor 'x' holds no information"),
        ("x - offset(z)", "offset.-z"),
        ("x:offset(z)", "term of its own"),
        ("offset(g)", "'g' .offset.*row 0"),
        ("offset(C(g))", "one number a row"),
        ("offset(log(f))", "-inf in row 2"),
        ("pi", "no column 'pi'"),
        ("date", r"years\(date\)"),
        ("years(x)", "not dates"),
        ("season(date + 1)", "name of a column of dates"),
        ("x + (1 | g)", r"\(1 \| g\).*Mixed"),
        ("x | g", r"\(1 \| g\)"),
        ("x ~ z", "no response"),
        ("s(x)", r"s\(x\).*bs\("),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(cs.InputError, match=message):
        build_design(text, FRAME, ["gappy"])


@pytest.mark.parametrize("text", ["lab", "left(x, f)", "offset(z)"])
def test_an_exact_design_refuses_what_it_would_ignore(text):
    with pytest.raises(cs.InputError, match="scale="):
        build_exact_design(text, FRAME, "scale=")


def test_exact_columns_are_all_but_the_uncertain():
    text = "left(x, f) + lab + gappy + offset(log(n)) + s(years(date), by=g) + (0 + z | k)"
    assert set(exact_columns(text, FRAME, ["gappy"])) == {"n", "date", "g", "z", "k"}
    with pytest.raises(cs.InputError, match="another term"):
        exact_columns("left(x, f) + (x | g)", FRAME)


def test_incomplete_rows():
    data = {
        "number": [None, 1, 2, 3, 4],
        "text": ["1.5", "n/a", "2.5", "3", "4"],
        "dose": ["low", "low", " ", "high", "none"],
        "date": pd.to_datetime(["2020-01-01"] * 3 + [None, "2020-01-01"]),
    }
    assert incomplete_rows(data, data).tolist() == [True] * 4 + [False]


@pytest.mark.parametrize("text", ["x + site", "x * site", "a:b", "C(a * 1000 + row % 250)"])
def test_a_huge_design_is_refused_before_it_is_built(text):
    row = np.arange(200_000)
    data = pd.DataFrame({"x": np.sqrt(row), "row": row, "site": pd.Categorical(row // 4)})
    data["a"], data["b"] = row // 1000, pd.Categorical(row % 251)
    data["a"] = data["a"].astype(int if "C(" in text else "category")
    build_design("I(x)", FRAME)
    tracemalloc.start()
    with pytest.raises(cs.InputError, match=r"at least [0-9,]{6,} terms.*\(1 \| \w+\)"):
        build_design(text, data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6


def test_a_design_beyond_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr("censura.data.terms.size._memory", lambda: 10**7)
    with pytest.raises(cs.InputError, match=r"GB.*\(1 \| site\)"):
        build_design("C(site)", {"site": np.arange(3000) % 200})
