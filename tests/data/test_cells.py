"""Laboratory strings, and the value type that holds them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import censura as cs
from censura.data.recensoring import Instrument

INF = np.inf
numbers = st.floats(allow_nan=False, allow_infinity=False)
limits = st.integers(1, 10**7).map(lambda n: n / 1000)
spaces = st.sampled_from(["", " ", "  ", "\u00a0"])
BELOW = ["<{s}{x}", "≤{s}{x}", "<={s}{x}", "ND{s}<{x}", "nd{s}({x})", "{x}{s}U", "{x} u"]


@given(st.lists(st.tuples(numbers | st.just(-INF), numbers | st.just(INF)), min_size=1))
def test_strings_round_trip_exactly(pairs):
    cells = cs.Censored(*np.sort(pairs, axis=1).T)
    assert cs.Censored.parse(cells.to_strings()) == cells


@given(limits, st.sampled_from(BELOW), spaces, spaces)
def test_every_spelling_of_a_non_detect(limit, spelling, inside, around):
    cell = around + spelling.format(x=limit, s=inside) + around
    assert cs.Censored.parse([cell]) == cs.Censored([-INF], [limit])


@given(limits, limits)
def test_estimates_are_detects_and_ranges_are_intervals(low, width):
    cells = cs.Censored.parse(
        [f"{low} J", f">{low}", f"{low}-{low + width}", f"{low} to {low + width}"]
    )
    assert cells == cs.Censored([low] * 4, [low, INF, low + width, low + width])


@given(st.text("0123456789<>.,-eE NDUJ()", max_size=8))
def test_any_text_is_read_or_clearly_refused(text):
    try:
        cell = cs.Censored.parse([text])
    except cs.InputError as error:
        assert "position 0" in str(error)
    else:
        assert cell.lower <= cell.upper
        assert cell.is_missing or any(map(str.isdigit, text))


def test_describe_gives_scipys_kaplan_meier_mean():
    rng = np.random.default_rng(0)
    y, limit = rng.lognormal(size=80), rng.choice([2.0, 3.0, 50.0], 80)
    row = cs.describe({"y": cs.Censored.right(np.minimum(y, limit), y > limit)}).loc["y"]
    curve = stats.ecdf(stats.CensoredData.right_censored(np.minimum(y, limit), y > limit)).cdf
    assert row["mean"] == pytest.approx(curve.quantiles @ np.diff(curve.probabilities, prepend=0))
    assert (row["right"], row["method"]) == ((y > limit).sum(), "Kaplan-Meier")


def test_describe_gives_turnbulls_mean_for_intervals():
    row = cs.describe({"y": ["1", "1", "1", "3", "0 to 4", "<3.5"]}).loc["y"]
    assert (row["mean"], row["method"]) == (pytest.approx(1.5), "Turnbull")


def test_simulated_values_are_censored_as_the_real_ones_were():
    seen = cs.Censored.parse(
        [["<1"], ["1.4"], ["0.5"], ["0.3"], ["<0.2"], [""], ["4 to 6"], [">9"]]
    )
    recorded = Instrument.of(seen).record(
        np.array([[0.8], [0.8], [0.8], [0.1], [12], [3], [7], [2]])
    )
    assert recorded.to_strings().ravel().tolist() == [
        "<1",
        "<1",
        "0.8",
        "<0.2",
        ">9",
        "",
        "6 to 8",
        "2",
    ]


def test_status_codes_as_words_or_numbers():
    expected = cs.Censored.parse(["<1", "2", ">3", "4 to 5"])
    for status in (["left", "none", "right", "interval"], [-1, 0, 1, 2]):
        assert cs.Censored.from_status([1, 2, 3, 4], status, [1, 2, 3, 5]) == expected
