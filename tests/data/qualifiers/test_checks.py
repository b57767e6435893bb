"""What models and summaries say of a plain table in which limits may pose as measurements."""

import contextlib
import warnings

import numpy as np
import pandas as pd
import pytest
from shared_files import shared_path

import censura as cs

RNG = np.random.default_rng(0)
TRUE = RNG.lognormal(0, 1, 80).round(2)
BELOW = TRUE < 0.5
BASE = pd.DataFrame({"y": np.maximum(TRUE, 0.5), "x": RNG.normal(size=80)})


def messages(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("columns", "formula", "message"),
    [
        ({"znak": np.where(BELOW, "<", "")}, "log(y) ~ x", "left(y, znak == '<')"),
        ({"E": 1 - BELOW}, "y ~ x", "left(y, E == 0)"),
        ({"y_bdl": BELOW, "z": np.log(BASE.y)}, "z ~ x", "'y_bdl' marks"),
        ({"y_bdl": BELOW}, "x ~ y", "'y_bdl' marks"),
        (
            {"y": BASE.y.mask(BELOW), "raw": np.where(BELOW, "<0.5", TRUE.astype(str))},
            "y ~ x",
            "Model 'raw'",
        ),
        ({"y": TRUE, "y_unit": ["mg/l", "ug/l"] * 40}, "y ~ x", "mixes the units"),
        ({}, "y ~ x", f"{(TRUE <= 0.5).sum()} values are tied at 0.5"),
        ({"y": np.where(BELOW, 0, TRUE)}, "y ~ x", "are tied at 0"),
        ({"y": np.where(BELOW, -0.5, TRUE)}, "y ~ x", "negative_limits='y'"),
        ({"y": np.maximum(TRUE, BASE.x**2), "LOD": BASE.x**2}, "y ~ 1", "left(y, limit=LOD)"),
        ({"seen": 1 - BELOW}, "left(y, seen) ~ x", "'seen' seems to mark the detects"),
        ({"nd": BELOW}, "left(y, nd == 0) ~ x", "'nd == 0' seems to mark the detects"),
        ({"CENS": 1 * BELOW}, "censored(y, CENS) ~ x", "Monolix it is below"),
    ],
)
def test_models_and_summaries_warn(columns, formula, message):
    frame = BASE.assign(**columns)

    def build():
        # With its flag reversed, a response may also be refused, as having no spread.
        with contextlib.suppress(cs.InputError):
            cs.Regression(formula, frame)

    assert message in messages(build)[0]
    if formula != "x ~ y":
        assert message in messages(lambda: cs.describe(frame, formula))[0]


@pytest.mark.parametrize(
    ("columns", "formula"),
    [
        ({"znak": np.where(BELOW, "<", "")}, "log(left(y, znak)) ~ x"),
        ({"E": 1 - BELOW}, "left(y, E == 0) ~ x"),
        ({"LOD": 0.5}, "left(y, limit=LOD) ~ x"),
        ({"y_flag": np.where(BELOW, "U", "")}, "x ~ 1"),
        (
            {"y": TRUE, "unit": ["mg/l", "mg/kg"] * 40, "medium": ["water", "soil"] * 40},
            "y ~ medium",
        ),
        ({"y": TRUE, "dead": BASE.x > 0}, "right(y, dead == 0) ~ 1"),
    ],
)
def test_a_table_that_is_used_rightly_sets_off_nothing(columns, formula):
    assert not messages(lambda: cs.Regression(formula, BASE.assign(**columns)))


def clean_table(rng):
    """Measurements, rounded measurements, counts and scores, beside covariates that drive them."""
    rows = int(rng.choice([15, 40, 200, 1000]))
    arm, dose = rng.integers(2, size=rows), rng.choice([0, 5, 10, 20], rows)
    signal = rng.choice([0, 1, 3]) * arm + rng.normal(size=rows)
    return pd.DataFrame(
        {
            "normal": (10 + signal).round(rng.integers(3)),
            "skewed": np.exp(rng.uniform(-1, 3) + signal * rng.uniform(0.3, 1)).round(
                rng.integers(3)
            ),
            "change": signal.round(1),
            "count": rng.poisson(np.exp(rng.uniform(-1, 2) + signal / 2)),
            "inflated": arm * rng.negative_binomial(2, 0.2, rows),
            "score": np.clip((4 + signal).round(), 1, 7),
            "arm": arm,
            "dose": dose,
        }
    )


def test_clean_counted_and_rounded_columns_seldom_set_off_a_warning():
    rng = np.random.default_rng(1)
    alarms = [text for _ in range(100) for text in messages(lambda: cs.describe(clean_table(rng)))]
    assert len(alarms) <= 0.005 * 100 * 8, alarms


CLEAN = ["a5055", "apple", "arkansas_flow", "wines"] + [
    f"classic/{name}"
    for name in [
        "Oats",
        "Orange",
        "Orthodont",
        "Ovary",
        "Penicillin",
        "Pixel",
        "Puromycin",
        "RainIbk",
        "Theoph",
        "ais",
        "faithful",
        "iris",
        "meuse",
    ]
]


@pytest.mark.parametrize("name", CLEAN)
def test_real_tables_with_no_flags_set_off_nothing(name):
    assert not messages(lambda: cs.describe(cs.read_table(shared_path(f"data/{name}.csv"))))


@pytest.mark.parametrize(
    ("name", "result", "flag"),
    [
        ("actg315", "log10_rna", "censored"),
        ("missouri_dioxin", "tcdd", "censored"),
        ("pce_groundwater", "pce", "censored"),
        ("phosphorus", "log_p", "censored"),
        ("trace_metals", "pb", "pb_censored"),
        ("classic/CuZn_Zn", "Zn", "ZnCen"),
        ("classic/TCE", "TCEConc", "TCECen"),
        ("classic/Golden", "Kidney", "KidneyCen"),
    ],
)
def test_real_flags_are_applied_or_named(name, result, flag):
    plain = pd.read_csv(path := shared_path(f"data/{name}.csv"))
    assert repr(flag) in messages(lambda: cs.describe(plain, result))[0]
    assert cs.Censored.parse(cs.read_table(path)[result]) == cs.Censored.left(
        plain[result], plain[flag]
    )
    assert not messages(lambda: cs.describe(plain, f"left({result}, {flag})"))


def test_the_report_says_how_the_file_was_read(tmp_path):
    frame = cs.read_table(BASE.assign(**{"<b>sign</b>": np.where(BELOW, "<", "")}))
    cs.Regression("log(y) ~ x", frame).fit().report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert f"{BELOW.sum()} below a limit; flags from column &#39;&lt;b&gt;sign" in page
