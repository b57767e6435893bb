import io

import numpy as np
import pytest
from examples import KINDS, fitted, richest, sampled
from matplotlib import pyplot as plt

import censura as cs

OWN = {"mixed": ["trajectories", "variogram"], "autoregressive": ["series", "acf"]}
OWN["spatial"] = ["variogram", "map"]


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def assert_drawn(figure):
    figure.savefig(io.BytesIO(), dpi=30)
    assert all(ax.has_data() for ax in figure.axes)


@pytest.mark.parametrize("kind", KINDS)
def test_every_plot_draws(kind):
    fit = fitted(kind, richest(kind))
    for name in ["overview", "convergence", *OWN.get(kind, [])]:
        assert_drawn(fit.plot(name))
    assert_drawn(fit.plot("profile", params=fit.params.index[0]))


@pytest.mark.bayes
def test_posterior_plots_draw():
    fit, idata = sampled("spatial")
    for name in ("posterior", "predictive", "map"):
        assert_drawn(fit.plot(name, idata=idata))


def test_censored_cells_are_drawn_as_such_on_the_given_axes():
    figure, ax = plt.subplots()
    fit = fitted("regression")
    assert fit.plot("imputed", ax=ax, response="b") is figure
    points = {marks.get_label(): marks.get_offsets() for marks in ax.collections}
    assert len(points["below a limit"]) == fit.model.data["b"].str.startswith("<").sum()
    assert np.all(np.diff(points["below a limit"]) < 0)


def test_dollar_signs_in_a_name_stay_text():
    fit = cs.Regression(r"`$\cost{$` ~ 1", {r"$\cost{$": ["<1", *"3546978"]}).fit()
    assert_drawn(fit.plot())


def test_unknown_plots_and_options_are_refused():
    with pytest.raises(cs.InputError, match="no plot 'map'"):
        fitted("regression").plot("map")
    with pytest.raises(cs.InputError, match="no option 'colour'"):
        fitted("regression").plot("qq", colour="red")
