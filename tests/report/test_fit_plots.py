import io

import numpy as np
import pandas as pd
import pytest
from examples import KINDS, fitted, richest
from matplotlib import pyplot as plt
from scipy import stats

import censura as cs


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def cloud(rows=300):
    rng = np.random.default_rng(0)
    a, noise, x = rng.normal(size=(3, rows))
    frame = pd.DataFrame({"a": a, "b": 0.9 * a + 0.3 * noise, "x": x, "y": np.exp(x + noise)})
    return frame.assign(zone=rng.choice(["$n", "s$"], rows))


@pytest.mark.parametrize("kind", KINDS)
def test_each_plot_draws_or_says_why_not(kind):
    fit = fitted(kind, richest(kind))
    lacking = {"distances", "healy"} if kind in ("autoregressive", "spatial") else set()
    lacking |= set() if fit.model._mean_columns() else {"curve"}
    for name in ("pairs", "curve", "distances", "healy", "probability", "boxes"):
        if name in lacking:
            with pytest.raises(cs.InputError, match="plot"):
                fit.plot(name)
        else:
            assert all(ax.has_data() for ax in fit.plot(name).axes if ax.get_visible())


def test_contours_are_the_fitted_ellipses_and_marks_point_outward():
    data = cloud()
    fit = cs.Regression("left(a, limit=-1) + left(b, limit=-1) ~ 1", data).fit()
    ax = fit.plot("pairs").axes[2]
    contours = [each for each in ax.collections if hasattr(each, "levels")]
    for contour, share in zip(contours, (0.99, 0.9, 0.5), strict=True):
        gaps = contour.get_paths()[0].vertices - fit.estimates["beta"]
        distances = (gaps @ np.linalg.inv(fit.estimates["Sigma"]) * gaps).sum(axis=1)
        assert distances == pytest.approx(stats.chi2(2).ppf(share), rel=0.15)
    counts = [len(each.get_offsets()) for each in ax.collections if each not in contours]
    assert sorted(counts) == sorted((data[["a", "b"]] <= -1).value_counts())


def test_the_curve_is_the_fit_s_mean_in_each_panel():
    fit = cs.Regression("log(y) ~ zone * x", cloud()).fit()
    figure = fit.plot("curve", by="zone", original_scale=True)
    figure.savefig(io.BytesIO(), dpi=30)
    x, y = figure.axes[1].lines[0].get_data()
    expected = fit.predict({"x": x, "zone": ["s$"] * len(x)}, original_scale=True)["median"]
    assert y == pytest.approx(expected.to_numpy())
    assert figure.axes[1].get_ylabel() == "y"


def test_the_curve_is_drawn_for_every_response():
    fit = cs.Regression("a + log(y) ~ zone * x", cloud()).fit()
    axes = fit.plot("curve", by="zone").axes
    assert [ax.get_ylabel() for ax in axes] == [name for name in fit.model.responses for _ in "ns"]
    for ax, zone in zip(axes, ["$n", "s$"] * 2, strict=True):
        x, y = ax.lines[0].get_data()
        expected = fit.predict({"x": x, "zone": [zone] * len(x)})["mean"][ax.get_ylabel()]
        assert y == pytest.approx(expected.to_numpy())
    assert fit.plot("curve", ax=plt.subplots()[1]).axes[0].get_ylabel() == "a"


def test_the_curve_of_many_rows_averages_them_by_their_weights():
    data = cloud(600).assign(w=lambda d: np.where(d["a"] > 0, 20.0, 1.0))
    fit = cs.Regression("b ~ x + a", data, weights="w").fit()
    x, y = fit.plot("curve").axes[0].lines[0].get_data()
    expected = fit.predict({"x": x, "a": [np.average(data["a"], weights=data["w"])] * len(x)})
    assert y == pytest.approx(expected["mean"].to_numpy(), abs=0.1)


def test_outliers_are_named_beyond_their_cut_off():
    data = cloud(80).rename(index="well {}".format)
    data.loc["well 9", "b"] += 3
    fit = cs.Regression("a + b ~ 1", data).fit()
    ax = fit.plot("distances", alpha=0.001).axes[0]
    assert ax.lines[0].get_ydata()[0] == pytest.approx(stats.chi2(2).isf(0.001))
    for panel in (ax, *fit.plot("influence").axes):
        assert [text.get_text() for text in panel.texts] == ["well 9"]


def test_healy_s_plot_is_straight_only_under_the_right_family():
    data = cloud(600)[["a", "b"]] / np.sqrt(np.random.default_rng(1).gamma(1.5, 1 / 1.5, (600, 1)))
    gaps = {}
    for family in ("normal", "student_t"):
        fit = cs.Regression("left(a, limit=-0.5) + b ~ 1", data, family=family).fit()
        gaps[family] = np.abs(
            np.diff(fit.plot("healy").axes[0].collections[-1].get_offsets())
        ).max()
    assert gaps["student_t"] < 0.05 < 0.12 < gaps["normal"]


def test_a_heavy_tailed_mixture_has_a_curve():
    data = cloud(100).assign(a=lambda d: d["a"] + 8 * (d["zone"] == "s$"))
    fit = cs.Mixture("a ~ x", data, family="student_t", starts=1).fit()
    x, y = fit.plot("curve").axes[0].lines[0].get_data()
    assert y == pytest.approx(fit.predict({"x": x})["mean"].to_numpy())


def test_the_wald_curve_of_a_profile_meets_the_cut_at_the_wald_interval():
    fit = cs.Regression("a ~ x", cloud(15)).fit()
    name = fit.params.index[-1]
    (panel,) = fit.plot("profile", params=name).axes
    lines = {line.get_label(): line for line in panel.lines}
    heights = np.interp(fit.conf_int().loc[name], *lines["Wald"].get_data())
    assert heights == pytest.approx([-stats.chi2.ppf(0.95, 1) / 2] * 2, abs=0.005)
