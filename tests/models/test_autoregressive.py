import numpy as np
import pandas as pd
import pytest
from examples import fitted, series_frame
from numpy.testing import assert_allclose
from scipy import signal
from statsmodels.tsa.api import ARIMA, AutoReg

import censura as cs


def process(phi, rows, seed=0):
    return signal.lfilter(
        [1], np.r_[1, -np.array(phi)], np.random.default_rng(seed).normal(size=rows)
    )


@pytest.mark.parametrize("order", [1, 3])
def test_uncensored_fits_and_forecasts_agree_with_statsmodels(order):
    y = 2 + process([0.5, 0.2], 200)
    conditional = cs.Autoregressive("y ~ 1", {"y": y}, order=order, initial="conditional").fit()
    assert conditional.loglik == pytest.approx(AutoReg(y, order).fit().llf, abs=1e-5)
    y[[0, 50, 51, 198]] = np.nan
    fit = cs.Autoregressive("y ~ 1", {"y": y}, order=order).fit()
    peer = ARIMA(y, order=(order, 0, 0)).fit(cov_type="approx")
    assert fit.loglik == pytest.approx(peer.llf, abs=1e-3)
    assert_allclose(fit.params, peer.params, atol=1e-3)
    assert_allclose(fit.bse, peer.bse, rtol=0.01)
    assert_allclose(fit.predict(6), peer.get_forecast(6).summary_frame(), atol=0.01)


def test_gaps_and_censoring_leave_phi_recoverable():
    y, rng = process([0.75], 2000), np.random.default_rng(1)
    frame = pd.DataFrame({"t": np.arange(2000), "y": np.maximum(y, -0.8), "low": y < -0.8})
    fit = cs.Autoregressive("left(y, low) ~ 1", frame[rng.random(2000) > 0.4], time="t").fit()
    assert fit.estimates["phi"][0] == pytest.approx(0.75, abs=0.04)


@pytest.mark.parametrize("family", ["normal", "student_t"])
def test_a_forecast_integrates_over_a_censored_tail(family):
    frame = series_frame()
    frame.loc[147:, "y"] = "<0.5"
    options = {"time": "t", "order": 2, "family": family}
    fit = cs.Autoregressive("y ~ x", frame, **options).fit()
    later = pd.DataFrame({"t": [151], "x": 0.3, "y": ">1"})
    longer = cs.Autoregressive("y ~ x", pd.concat([frame, later], ignore_index=True), **options)
    chance = np.exp(longer.loglik(fit.estimates) - fit.loglik)
    assert fit.predict(later, threshold=1)["exceedance"][0] == pytest.approx(chance, rel=0.02)


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2020-01-01", periods=152, freq="MS"),
        pd.date_range("2020-01-31", periods=152, freq="QE"),
        pd.date_range("2020-01-01", periods=152, freq="W"),
        pd.date_range("2020-03-27", periods=152, freq="h", tz="Europe/Oslo"),
        pd.date_range("2020-03-01 09:00", periods=152, freq="D", tz="Europe/Oslo"),
    ],
)
def test_regular_dates_are_steps(times):
    frame = series_frame()
    steps = cs.Autoregressive("y ~ 1", frame, time="t").fit()
    dated = cs.Autoregressive("y ~ 1", frame.assign(t=times[frame["t"]]), time="t").fit()
    assert dated.loglik == steps.loglik
    assert list(dated.predict(2).index) == list(times[150:])
    assert_allclose(dated.predict(2), steps.predict(2))


@pytest.mark.parametrize("initial", ["stationary", "conditional"])
def test_the_order_is_selected(initial):
    y = process([0.4, 0.4], 400)
    frame = {"y": np.maximum(y, -1.5), "low": y < -1.5}
    table = cs.Autoregressive("left(y, low) ~ 1", frame, initial=initial).select_order(3, "bic")
    assert table.index[0] == 2 and table.sort_index()["loglik"].is_monotonic_increasing


def test_an_outlying_innovation_gets_the_least_weight():
    frame = series_frame()
    frame.loc[70, "y"] = "25"
    fit = cs.Autoregressive("y ~ x", frame, time="t", family="student_t").fit()
    assert fit.weights.idxmin() == 70 and fit.weights.mean() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([0, 1, 2, 2, 4, 5, 6, 7], {}, "repeats 2, in row 2 and row 3"),
        ([0, 1, 2, 3.5, 4, 5, 6, 7], {}, "row 3.*irregular"),
        (pd.to_datetime([0, 7, 14, 22, 28, 35, 42, 49], unit="D"), {}, "row 3.*irregular"),
        (range(8), {"order": 4}, "too short"),
        (range(8), {"initial": "conditional"}, "row 0 is censored"),
        (range(8), {"family": "skew_t"}, "student_t"),
    ],
)
def test_bad_input_is_refused(times, options, message):
    with pytest.raises(cs.InputError, match=message):
        cs.Autoregressive("y ~ 1", {"y": ["<1", *"3546978"], "t": times}, time="t", **options)


def test_a_forecast_needs_later_rows_and_their_predictors():
    fit = fitted("autoregressive")
    with pytest.raises(cs.InputError, match="future values of"):
        fit.predict(3)
    with pytest.raises(cs.InputError, match="not after"):
        fit.predict({"t": [20], "x": [0.0]})
