import numpy as np
import pandas as pd
import pytest
from scipy import special
from series_cases import case, ceiling_filter, simulate, stationary_law, tensor_points
from shared_files import shared_path

from censura.engines.series.law import Series, evaluate_series
from censura.engines.series.plan import draw_series, drawn_values, plan_series, series_error
from censura.kernels.series.filter import PATHS


def loglik(plan, law):
    return evaluate_series(plan, law).logliks.sum()


def padded_order(series, law, order):
    """The same law, as an autoregression of higher order, which goes to paths."""
    wider = stationary_law(law.location, np.pad(law.phi, (0, order - 1)), law.sigma2, law.nu)
    return Series(series.lower, series.upper, order, conditional=True), wider


@pytest.fixture(scope="module")
def clouds():
    data = pd.read_csv(shared_path("data/cloud_ceiling.csv"))
    height = data.log_height.to_numpy()
    upper = np.where(np.isnan(height) | (data.censored == 1), np.inf, height)
    return Series(np.nan_to_num(height, nan=-np.inf), upper, 1)


def test_p_observed_cells_end_a_run():
    series, _ = case("..l.l...m.", [0.3, 0.3])
    assert series.spans.tolist() == [[0, 2], [2, 7], [7, 8], [8, 10]]


@pytest.mark.parametrize(
    ("mean", "phi", "sigma2", "nu", "top", "within"),
    [(4.2, 0.85, 1.0, np.inf, 30, 1e-4), (3.12, 0.9446, 0.112, 2.0, 500, 0.01)],
)
def test_cloud_ceiling_matches_a_dense_filter(clouds, mean, phi, sigma2, nu, top, within):
    law = stationary_law(np.full(716, mean), [phi], sigma2, nu)
    expected = ceiling_filter(clouds, law, top, panel=2.4)
    assert loglik(plan_series(clouds, law), law) == pytest.approx(expected, abs=within)


@pytest.mark.parametrize("nu", [np.inf, 5.0])
def test_paths_stay_accurate_over_a_run_of_four_hundred(nu):
    law = stationary_law(np.zeros(420), [0.9], 1.0, nu)
    lower = simulate(law, np.random.default_rng(0))
    upper = lower.copy()
    lower[10:410], upper[10:410] = -1.0, np.inf
    series = Series(lower, upper, 1)
    exact = evaluate_series(plan_series(series, law), law).logliks
    assert exact.sum() == pytest.approx(ceiling_filter(series, law, 300, panel=2.4), abs=0.01)
    series, law = padded_order(series, law, 4)
    plan = plan_series(series, law)
    error = series_error(series, plan, law)
    assert plan.runs[:, PATHS].any()
    assert abs(loglik(plan, law) - exact[4:].sum()) < 4 * error < 0.8


@pytest.mark.parametrize(("phi", "nu"), [([0.85], np.inf), ([0.88], 6.0), ([0.7, 0.1, 0.08], 8.0)])
@pytest.mark.parametrize("side", [-1, 1])
def test_a_plan_holds_across_a_posterior(clouds, phi, nu, side):
    series = Series(clouds.lower, clouds.upper, len(phi))
    plan = plan_series(series, stationary_law(np.full(716, 4.1), phi, 0.7, nu))
    # Each parameter moves by two to three standard errors.
    shifted = np.r_[phi[0] + 0.04 * side, phi[1:]]
    law = stationary_law(np.full(716, 4.1 + 0.6 * side), shifted, 0.7 * 1.2**side, nu * 1.3**-side)
    within = 0.01 if len(phi) == 1 else 0.5
    assert loglik(plan, law) == pytest.approx(loglik(plan_series(series, law), law), abs=within)


def test_the_error_estimate_sees_a_stale_plan():
    series, law = case(".lllmm..rr.", [0.7])
    plan, far = plan_series(series, law), law._replace(sigma2=20.0)
    actual = abs(loglik(plan, far) - loglik(plan_series(series, far), far))
    assert series_error(series, plan, law) < 1e-3 < actual
    assert series_error(series, plan, far) == pytest.approx(actual, rel=0.05)


def test_the_same_call_gives_the_same_bits():
    series, law = case("l.llmllrl..ll", [0.3, 0.2, 0.1, 0.1], 4.0)
    assert loglik(plan_series(series, law), law) == loglik(plan_series(series, law), law)


@pytest.mark.parametrize("nu", [np.inf, 6.0])
@pytest.mark.parametrize(("pattern", "phi"), [("lm.r...", [0.6, 0.2]), (".il....r.", [0.7])])
def test_draws_follow_the_conditional_law(pattern, phi, nu):
    series, law = case(pattern, phi, nu)
    values, terms = tensor_points(series, law)
    plan = draw_series(series, law, 10_000, seed=1)
    draws, chance = drawn_values(series, plan, 10_000), special.softmax(terms)
    mean = chance @ values
    assert draws.mean(axis=0) == pytest.approx(mean, abs=0.03)
    assert np.cov(draws.T) == pytest.approx((values - mean).T * chance @ (values - mean), abs=0.05)
    averaged = evaluate_series(plan, law).moments.errors[:, 0] + law.location
    assert averaged == pytest.approx(draws.mean(axis=0), abs=1e-9)
    assert not np.array_equal(
        draws, drawn_values(series, draw_series(series, law, 10_000, 2), 10_000)
    )
