import numpy as np
import pytest
from curve_cases import decay_data, decay_model
from matplotlib import pyplot as plt

import censura as cs

DATA = decay_data(60)


@pytest.fixture(scope="module")
def fit():
    return decay_model(DATA).fit()


def outside(table):
    table = table.dropna()
    return ((table.observed < table.lower) | (table.observed > table.upper)).mean()


def test_the_statistics_are_those_of_the_data_and_of_the_model(fit):
    table = fit.predictive_check(simulations=200).set_index(["statistic", "x"])
    shares, medians = table.loc["share below a limit"], DATA.groupby("t").y.median()
    np.testing.assert_allclose(shares.observed, (DATA.y <= 0.8).groupby(DATA.t).mean())
    np.testing.assert_allclose(table.loc["median"].observed, medians.where(medians > 0.8))
    assert np.isnan(table.loc["median", 7.0].observed)
    law = fit.predict({"t": shares.index}, population=True, alpha=0.2, threshold=0.8)
    np.testing.assert_allclose(shares.simulated, 1 - law.exceedance, atol=0.025)
    np.testing.assert_allclose(table.loc["90th percentile"].simulated, law.upper, rtol=0.04)


def test_it_passes_the_true_curve_and_fails_a_wrong_one(fit):
    wrong = decay_model(DATA, "left(y, limit=0.8) ~ a + lk * t", random="a").fit()
    assert outside(fit.predictive_check(simulations=200)) < 0.1
    assert outside(wrong.predictive_check(simulations=200)) > 0.2


def test_bins_groups_and_plots(fit):
    table = fit.predictive_check(by="arm", bins=[0, 1, 7], simulations=5)
    assert table.query("statistic == 'median'")[["group", "rows"]].values.tolist() == [
        [arm, 90] for arm in "aabb"
    ]
    with pytest.raises(cs.InputError, match="rising edges from 0 to 7"):
        fit.predictive_check(bins=[0, 5])
    panels = fit.plot("vpc", by="arm", simulations=20).axes
    assert [ax.get_ylabel() for ax in panels] == ["y", "y", "below a limit", "below a limit"]
    (ax,) = fit.plot("subjects", subjects=[3]).axes
    x, y = ax.lines[0].get_data()
    assert y[-1] == pytest.approx(fit.predict({"id": [3], "t": x[-1:]})["mean"].item())
    assert len(fit.plot("effects").axes) == 2
    plt.close("all")
