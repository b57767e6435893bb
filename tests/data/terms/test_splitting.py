import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shared_files import shared_path

import censura as cs
from censura.data.design import read_groups, split_predictors
from censura.data.syntax import parse_terms, split_formula


@pytest.mark.parametrize(
    ("text", "fixed", "random"),
    [
        ("x + I(a | b)", "x + I(a | b)", []),
        ("(1|g)", "1", [("1", ("g",), False, "g")]),
        ("(day | Dog) - 1 + x", "- 1 + x", [("day", ("Dog",), False, "Dog")]),
        ("(1 + t || `a|b`) + x * z", "x * z", [("1 + t", ("a|b",), True, "a|b")]),
        ("x + (1 | a/b)", "x", [("1", ("a",), False, "a"), ("1", ("a", "b"), False, "a:b")]),
        ("(1 | factor(a):b)", "1", [("1", ("a", "b"), False, "a:b")]),
        (
            "(1 | g) + (0 + t | g)",
            "1",
            [("1", ("g",), False, "g"), ("0 + t", ("g",), False, "g.1")],
        ),
    ],
)
def test_bar_terms(text, fixed, random):
    assert split_predictors(text) == (fixed, random, [])


def test_smooths():
    fixed, _, smooths = split_predictors(
        "s(DecYear, k=10) + s + s(season(date), k=8, cyclic=(0, 1)) + s(log(x), `a b`)"
        " + bs(x, df=4) + s(angle, cyclic=[-pi, 2 * pi], by=g)"
    )
    assert fixed == "s + bs(x, df=4)"
    assert smooths == [
        (("DecYear",), 10, None, None, "s(DecYear)"),
        (("season(date)",), 8, (0, 1), None, "s(season(date))"),
        (("log(x)", "`a b`"), None, None, None, "s(log(x), a b)"),
        (("angle",), None, (-np.pi, 2 * np.pi), "g", "s(angle):g"),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x + 1 | g", "Cannot read the random"),
        ("x * (1 | g)", "Cannot read the random"),
        ("x - (1 | g)", "Cannot read the random"),
        ("(1 | g", "ends too soon"),
        ("(1 | )", "one bar"),
        ("(1 | a | b)", "one bar"),
        ("(0 | g)", "no effect"),
        ("(1 | a + b)", "crossed"),
        ("(1 | a/a)", "twice"),
        ("(1 | a/b) + (1 | b:a)", "the intercept"),
        ("(1 | g) + (t | g)", "the intercept"),
        ("(s(x) | g)", "cannot be a random effect"),
        ("s()", "one variable"),
        ("s(x, 10)", "one variable"),
        ("s(x, y, z)", "one variable"),
        ("s(x):g", "term of its own"),
        ("s(x) + s(x, k=5)", "twice"),
        ("s(x, k=2.5)", "whole number"),
        ("s(x, bs='cc')", "no bs="),
        ("s(x, cyclic=True)", "two values"),
        ("s(x, cyclic=(1, 0))", "two values"),
        ("s(x, z, cyclic=(0, 1))", "of one variable"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(cs.InputError, match=message):
        split_predictors(text)


PIECES = [
    *"()+-|/:,`'=<x1 ",
    "s(",
    "left(",
    "log(",
    "truncated(",
    "limit=",
    "lower=",
    "cyclic=",
    "k=",
]


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(PIECES), max_size=10).map("".join))
def test_any_text_is_parsed_or_refused_in_our_own_words(text):
    for parse in (split_predictors, parse_terms):
        try:
            assert parse(text)
        except cs.InputError as error:
            assert str(error).endswith(".")


def test_the_reference_formulas_are_understood():
    cases = json.loads(shared_path("reference/models.json").read_text()).values()
    formulas = [
        case["formula"] for case in cases if "formula" in case and case["model"] != "Nonlinear"
    ]
    assert len(formulas) > 10
    for formula in formulas:
        left, right = split_formula(formula)
        fixed, random, _ = split_predictors(right)
        assert len(parse_terms(left)) == left.count(" + ") + 1
        assert len(random) == right.count("|") + right.count("/")
        assert "|" not in fixed


def test_groups_are_the_combinations_that_occur():
    data = {"a": pd.Categorical(list("yxyxy"), categories=list("zyx")), "b": [2, 1, 1, 1, 2]}
    groups = read_groups(("a", "b"), data)
    assert groups.codes.tolist() == [1, 2, 0, 2, 1]
    assert groups.labels.tolist() == ["y:1", "y:2", "x:1"]
    assert groups.new_codes({"a": list("xxqy"), "b": [1.0, 2.0, 1.0, 2.0]}).tolist() == [
        2,
        -1,
        -1,
        1,
    ]
    single = read_groups(("b",), data)
    assert single.labels.tolist() == [1, 2]
    assert single.new_codes({"b": [2, 7]}).tolist() == [1, -1]


@pytest.mark.parametrize("blank", [None, " "])
def test_a_missing_label_is_refused(blank):
    with pytest.raises(cs.InputError, match=r"'g' \(grouping\), row 1"):
        read_groups(("g",), {"g": ["a", blank]})
    with pytest.raises(cs.InputError, match=r"'g' \(grouping\), row 0"):
        read_groups(("g",), {"g": ["a"]}).new_codes({"g": [blank]})
