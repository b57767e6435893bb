"""Intervals of single fits, and rankings of several."""

import numpy as np
import pytest
from examples import example, mixed_frame
from numpy.testing import assert_allclose
from scipy import stats

import censura as cs


def test_the_interval_of_a_correlation_in_time_is_free_of_the_unit():
    intervals = []
    for unit in (1, 0.1):
        frame = mixed_frame().assign(week=lambda frame, unit=unit: frame["week"] * unit)
        fit = cs.Mixed("y ~ week", frame, groups="subject", time="week", correlation="car1").fit()
        intervals.append(fit.conf_int().loc["phi"].to_numpy())
        assert 0 < intervals[-1][0] < fit.params["phi"] < intervals[-1][1] < 1
    assert fit.params["phi"] < 1.96 * fit.bse["phi"]
    assert_allclose(intervals[1] ** 0.1, intervals[0], rtol=1e-3)


@pytest.mark.parametrize(
    ("kind", "options", "name", "low", "high"),
    [
        ("regression", {"family": "student_t", "nu_min": 3}, "nu", 3, np.inf),
        ("mixed", {"correlation": "dec"}, "phi[power]", 0, 2),
        ("mixed", {"correlation": "cs", "random": None}, "phi", -0.25, 1),
        ("autoregressive", {}, "phi", -1, 1),
        ("regression", {"family": "slash", "nu_min": 1}, "nu", 0.5, np.inf),
        ("spatial", {"correlation": "matern", "kappa": "estimate", "nugget": 0}, "kappa", 0.05, 5),
        ("spatial", {"anisotropy": True}, "anisotropy[ratio]", 1, np.inf),
    ],
)
def test_even_a_very_wide_interval_stays_in_range(kind, options, name, low, high):
    lower, upper = example(kind, **options).fit().conf_int(1e-100).loc[name]
    assert low <= lower < upper <= high and min(lower - low, high - upper) < 1e-5


def test_transforms_are_ranked_on_the_measured_scale():
    v = np.random.default_rng(0).lognormal(3, 1, 80)
    data = {"v": cs.Censored.left(np.maximum(v, 8), v < 8).to_strings(), "w": v}
    fits = {name: cs.Regression(f"{name} ~ 1", data).fit() for name in ("v", "sqrt(v)", "log2(v)")}
    table = cs.compare(fits)
    mean, variance = (fits["log2(v)"].estimates[name].item() for name in ("beta", "Sigma"))
    law = stats.lognorm(np.sqrt(variance) * np.log(2), scale=2**mean)
    exact = np.where(v < 8, law.logcdf(8), law.logpdf(v)).sum()
    assert list(table.index) == ["log2(v)", "sqrt(v)", "v"]
    assert table["loglik"].iloc[0] == pytest.approx(exact)
    assert table["aic"].iloc[0] == pytest.approx(4 - 2 * exact)
    assert table["log_jacobian"].iloc[0] == pytest.approx(exact - fits["log2(v)"].loglik)
    assert "log_jacobian" not in cs.compare([fits["v"], fits["v"]])
    with pytest.raises(cs.InputError, match="score different values"):
        cs.compare([fits["v"], cs.Regression("log(w) ~ 1", data).fit()])
