"""The figures of NADA and EnvStats on their textbook datasets."""

import json

import pandas as pd
import pytest
from shared_files import shared_path

import censura as cs


def case(name):
    expected = json.loads(shared_path("reference/summaries.json").read_text())[name]
    return pd.read_csv(shared_path(f"data/classic/{expected['data']}.csv")), expected


@pytest.mark.parametrize("name", ["pyrene", "manganese"])
def test_means_and_upper_limits(name):
    data, expected = case(name)
    response, found = expected["response"], {}
    for method in ("km", "ros", "lognormal", "gamma"):
        described = cs.describe(data, response, method=method).iloc[0]
        limit = cs.upper_limit(data, response, method=method).iloc[0]
        assert limit["estimate"] == pytest.approx(described["mean"])
        assert limit["warnings"] == ""
        found |= {f"{method}_mean": described["mean"], f"{method}_sd": described["sd"]}
        found |= {f"{method}_se": limit["se"], f"{method}_ucl": limit["limit"]}
    found["lognormal_utl"] = cs.upper_limit(data, response, "tolerance", "lognormal")[
        "limit"
    ].item()
    for key in expected.keys() - {"data", "response"}:
        assert found[key] == pytest.approx(expected[key], rel=1e-4), key


@pytest.mark.parametrize("name", ["zinc/groups", "tce/groups"])
def test_peto_peto(name):
    data, expected = case(name)
    row = cs.rank_test(data, expected["response"], by=expected["by"]).iloc[0]
    assert row["statistic"] == pytest.approx(expected["statistic"], rel=1e-4)
    assert row["p_value"] == pytest.approx(expected["p_value"], abs=1e-6)


@pytest.mark.parametrize("name", ["iron/trend", "golden/trend"])
def test_trends(name):
    data, expected = case(name)
    row = cs.trend_test(data, expected["response"], expected["against"]).iloc[0]
    assert row["tau"] == pytest.approx(expected["tau"], abs=1e-5)
    assert row["p_value"] == pytest.approx(expected["p_value"], abs=1e-6)
    # S is 0 over a range of slopes. We take its middle, and NADA another point of it.
    assert row["slope"] == pytest.approx(expected["slope"], rel=0.01)
