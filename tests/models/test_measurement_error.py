import numpy as np
import pytest
from examples import fitted, measurement_frame
from numpy.testing import assert_allclose
from scipy import stats

import censura as cs


def test_a_known_ratio_gives_demings_line_and_a_known_variance_the_corrected_one():
    rng = np.random.default_rng(0)
    true = rng.normal(size=60)
    data = {"x": true + 0.4 * rng.normal(size=60), "y": 2 * true + 0.6 * rng.normal(size=60)}
    (xx, xy), (_, yy) = np.cov(data["x"], data["y"], bias=True)
    deming = (yy - 2 * xx + np.sqrt((yy - 2 * xx) ** 2 + 8 * xy**2)) / (2 * xy)
    for option, slope in [
        ({"variance_ratio": 2}, deming),
        ({"error_variance": 0.1}, xy / (xx - 0.1)),
    ]:
        fit = cs.MeasurementError("y ~ x", data, **option).fit()
        assert fit.estimates["beta"][0] == pytest.approx(slope, rel=1e-4)
    with pytest.raises(cs.InputError, match="not identified"):
        cs.MeasurementError("y ~ x", data)


def test_true_values_match_quadrature():
    fit, frame = fitted("measurement_error"), measurement_frame()
    row = frame.apply(lambda cells: cells.str.startswith("<")).sum(axis=1).eq(2).idxmax()
    cells, e = cs.Censored.parse(frame.loc[row]), fit.estimates
    x = np.linspace(-10, 20, 6001)
    readings = stats.norm(
        np.r_[0, e["alpha"]] + np.r_[1, e["beta"]] * x[:, None], e["omega2"] ** 0.5
    )
    terms = np.where(cells.is_observed, readings.pdf(cells.upper), readings.cdf(cells.upper))
    weights = terms.prod(axis=1) * stats.norm.pdf(x, e["mu_x"], e["sigma2_x"] ** 0.5)
    mean = np.average(x, weights=weights)
    expected = mean, np.average((x - mean) ** 2, weights=weights)
    assert_allclose(fit.true_values().loc[row, ["mean", "variance"]], expected, atol=2e-3)


def test_reliability_and_tests_of_bias():
    fit = fitted("measurement_error")
    e, tests = fit.estimates, fit.test_bias()
    signal = np.r_[1, e["beta"]] ** 2 * e["sigma2_x"]
    assert_allclose(fit.reliability()["reliability"], signal / (signal + e["omega2"]))
    z = (fit.params["beta[a]"] - 1) / fit.bse["beta[a]"]
    assert tests.loc[("a", "beta = 1"), "p_value"] == pytest.approx(2 * stats.norm.sf(abs(z)))
    assert tests.loc[("(all)", "both"), "p_value"] < 1e-6


def test_sampling_weights_have_no_unit_in_reliability():
    frame, formula = measurement_frame(), fitted("measurement_error").model.formula
    one, many = (
        cs.MeasurementError(formula, frame.assign(w=w), weights="w").fit(cov_type="sandwich")
        for w in (1.0, 100.0)
    )
    assert_allclose(many.reliability(), one.reliability(), rtol=0.01)
