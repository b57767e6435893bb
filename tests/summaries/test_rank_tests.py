import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import censura as cs
from censura.summaries import rank_tests


def table(seed=0, count=90):
    rng = np.random.default_rng(seed)
    zone, limit = rng.integers(3, size=count), rng.choice([0.5, 1.5], count)
    y = rng.lognormal(0.4 * zone).round(1)
    return pd.DataFrame({"zone": zone, "y": np.maximum(y, limit), "below": y < limit})


def by_definition(data):
    """The weighted log-rank statistic, one detected value at a time from the top."""
    weight, score, covariance = 1.0, np.zeros(3), np.zeros((3, 3))
    for value in sorted(set(data.y[~data.below]), reverse=True):
        risk = np.bincount(data.zone[data.y <= value], minlength=3)
        events = np.bincount(data.zone[(data.y == value) & ~data.below], minlength=3)
        n, d, share = risk.sum(), events.sum(), risk / risk.sum()
        score += weight * (events - d * share)
        spread = d * (n - d) / max(n - 1, 1)
        covariance += weight**2 * spread * (np.diag(share) - np.outer(share, share))
        weight *= 1 - d / n
    return score[1:] @ np.linalg.solve(covariance[1:, 1:], score[1:])


@given(st.integers(0, 1000))
def test_the_statistic_is_its_definition_on_either_side(seed):
    data = table(seed)
    left = cs.rank_test(data, "left(y, below)", by="zone").iloc[0]
    right = cs.rank_test(data.assign(y=-data.y), "right(y, below)", by="zone").iloc[0]
    assert [left["statistic"], right["statistic"]] == pytest.approx([by_definition(data)] * 2)
    assert (left["df"], left["highest"]) == (2, right["lowest"])


def test_batches_change_nothing(monkeypatch):
    monkeypatch.setattr(rank_tests, "_BATCH_CELLS", 21)
    found = cs.rank_test(table(), "left(y, below)", by="zone")["statistic"].item()
    assert found == pytest.approx(by_definition(table()))


def test_disjoint_intervals_give_kruskal_and_wallis():
    data = table().assign(low=lambda d: np.floor(d.y).clip(upper=4))
    data["high"] = (data.low + 1).where(data.low < 4)
    row = cs.rank_test(data, "interval(low, high)", by="zone").iloc[0]
    expected = stats.kruskal(*(part for _, part in data.low.groupby(data.zone)))
    assert [row["statistic"], row["p_value"]] == pytest.approx(list(expected), rel=1e-5)
    assert (row["highest"], row["method"]) == ("2", "Peto-Peto, Turnbull scores")


def test_each_site_has_its_own_test_or_its_reason():
    parts = {
        "a": table().assign(zone=lambda d: d.zone.mask(d.index < 2)),
        "b": table().assign(below=True),
        "c": table().assign(zone=1),
    }
    data = pd.concat(parts, names=["site"]).reset_index(level=0)
    a, b, c = cs.rank_test(data, "left(y, below)", by="zone", within="site").to_dict("records")
    assert a["statistic"] == pytest.approx(by_definition(table()[2:]))
    assert a["warnings"] == "Values left out for having no 'zone': 2."
    assert "none can be ranked" in b["error"]
    assert "gives 1 with values" in c["error"]
    with pytest.raises(cs.InputError, match="by='zone'"):
        cs.rank_test(data, "y")
