import multiprocessing

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from censura.errors import InputError
from censura.kernels.boxes import planning
from censura.kernels.boxes.layout import Blocks
from censura.kernels.boxes.planning import Elliptical, arrange, evaluate, natural_plan, split_plan
from censura.kernels.boxes.sampling import conditional_draws
from censura.kernels.boxes.shared_scale import box_logprob, box_points, row_blocks
from censura.kernels.threads import thread_count

INF = np.inf


def random_scale(rng, dim):
    root = rng.normal(size=(dim, dim + 2))
    return root @ root.T / dim + 0.1 * np.eye(dim)


def mixed_cells(rng, rows, dim, spread=1.0):
    """Observed, left, right, interval, sliver and missing cells at random."""
    value, kind = spread * rng.normal(size=(rows, dim)), rng.integers(6, size=(rows, dim))
    lower = np.choose(kind, [value, -INF, value, value - 1.3, value - 1e-7, -INF])
    return lower, np.choose(kind, [value, value, INF, value, value, INF])


def planned(seed, rows, dim, nu, spread=1.0):
    rng = np.random.default_rng(seed)
    blocks = row_blocks(*mixed_cells(rng, rows, dim, spread))
    law = Elliptical(rng.normal(size=rows * dim), random_scale(rng, dim).ravel(), nu)
    return rng, blocks, arrange(blocks, natural_plan(blocks), law), law


@given(
    seed=st.integers(0, 10_000),
    dim=st.sampled_from([1, 2, 3, 6, 45]),
    nu=st.sampled_from([0.7, 2.0, 5.5, 300.0, INF]),
    spread=st.sampled_from([1.0, 30.0]),
)
def test_gradient_matches_finite_differences(seed, dim, nu, spread):
    rng, blocks, plan, law = planned(seed, 12, dim, nu, spread)
    out = evaluate(blocks, [plan], law)
    shift, bend = rng.normal(size=len(law.loc)), 0.1 * random_scale(rng, dim).ravel()

    def slope(move):
        ahead, behind = (evaluate(blocks, [plan], move(h)).loglik.sum() for h in (1e-4, -1e-4))
        return (ahead - behind) / 2e-4

    close = {"rtol": 1e-5, "atol": 1e-5}
    assert_allclose(
        out.d_loc @ shift, slope(lambda h: law._replace(loc=law.loc + h * shift)), **close
    )
    by_scale = slope(lambda h: law._replace(scale=law.scale + h * bend))
    assert_allclose(out.d_scale @ bend, by_scale, **close)
    if np.isfinite(nu):
        by_nu = slope(lambda h: law._replace(nu=nu * (1 + h)))
        assert_allclose(out.d_nu.sum() * nu, by_nu, **close)


@given(
    upper=st.floats(-60, 60),
    width=st.sampled_from([1e-9, 1e-3, 0.1, 4.0, INF]),
    nu=st.sampled_from([0.3, 1.0, 4.0, 11.0, 50.0, 1000.0]),
)
def test_one_dimension_is_exact(upper, width, nu):
    def cdf(x):
        tail = mp.betainc(nu / 2, 0.5, 0, nu / (nu + mp.mpf(x) ** 2), regularized=True) / 2
        return tail if x < 0 else 1 - tail

    lower = upper - width
    with mp.workdps(400):
        expected = float(mp.log(cdf(upper) - cdf(lower)))
    value, error = box_logprob(np.array([[lower]]), np.array([[upper]]), np.eye(1), nu, 1e-3)
    assert_allclose(value, expected, rtol=1e-10, atol=1e-10)
    assert error == 0


@pytest.mark.parametrize("nu", [1.5, 8.0, INF])
def test_observed_and_censored_cells_match_quadrature_of_the_density(nu):
    scale = random_scale(np.random.default_rng(1), 4)
    law = stats.multivariate_t(np.zeros(3), scale[:3, :3], df=nu)
    expected, _ = integrate.dblquad(lambda y, x: law.pdf([x, 0.4, y]), -1, 0.5, 0.2, 3, epsabs=1e-9)
    lower, upper = np.array([[-1, 0.4, 0.2, -INF]]), np.array([[0.5, 0.4, 3, INF]])
    assert_allclose(box_logprob(lower, upper, scale, nu, 1e-3)[0], np.log(expected), atol=1e-6)


def box_gradient(lower, upper, scale, nu, tolerance):
    blocks, law = row_blocks(lower, upper), Elliptical(np.zeros(lower.size), scale.ravel(), nu)
    plan = planning.refine(blocks, arrange(blocks, natural_plan(blocks), law), law, tolerance)
    out = evaluate(blocks, split_plan(plan), law)
    return out._replace(
        d_loc=out.d_loc.reshape(lower.shape), d_scale=out.d_scale.reshape(scale.shape)
    )


def test_orthant_probability_and_its_slope_in_the_correlation():
    scale = np.array([[1, 0.5], [0.5, 1]])
    out = box_gradient(np.full((1, 2), -INF), np.zeros((1, 2)), scale, INF, 1e-8)
    assert_allclose(np.exp(out.loglik), 1 / 3, atol=1e-7)
    assert_allclose(2 * out.d_scale[0, 1] / 3, 0.183776, atol=1e-6)


def test_the_error_estimate_is_honest():
    rows, dim = 200, 6
    scale = 0.5 + 0.5 * np.eye(dim)
    value, error = box_logprob(np.full((rows, dim), -INF), np.zeros((rows, dim)), scale, 3.0, 1e-3)
    actual = np.sqrt(np.mean((value + np.log(dim + 1)) ** 2))
    assert 0.7 < actual / np.sqrt(np.mean(error**2)) < 1.4
    assert actual < 1e-3


@pytest.mark.parametrize("nu", [6.0, INF])
def test_gradient_points_and_draws_all_give_the_truncated_moments(nu):
    rng = np.random.default_rng(2)
    scale = random_scale(rng, 4)
    lower, upper = np.array([-INF, 0.1, -1, -INF]), np.array([0.3, INF, 1.5, INF])
    u = rng.gamma(nu / 2, 2 / nu, 2_000_000) if np.isfinite(nu) else np.ones(2_000_000)
    y = rng.multivariate_normal(np.zeros(4), scale, len(u)) / np.sqrt(u)[:, None]
    inside = ((y > lower) & (y < upper)).all(axis=1)
    y, u = y[inside], u[inside]
    first, second = u @ y / len(u), (y.T * u) @ y / len(u)

    out = box_gradient(lower[None], upper[None], scale, nu, 1e-5)
    assert_allclose(out.weight, u.mean(), atol=0.01)
    assert_allclose(scale @ out.d_loc[0], first, atol=0.01)
    assert_allclose(scale + 2 * scale @ out.d_scale @ scale, second, atol=0.02)

    points, mixing, log_weight = box_points(lower, upper, scale, nu, 4000)
    share = np.exp(log_weight) / np.exp(log_weight).sum()
    assert_allclose((share * mixing) @ points, first, atol=0.01)

    blocks, law = row_blocks(lower[None], upper[None]), Elliptical(np.zeros(4), scale.ravel(), nu)
    plan = arrange(blocks, natural_plan(blocks), law, 1)
    values, weights = conditional_draws(blocks, plan, law, 400_000, seed=3)
    assert_allclose(values.mean(axis=1), y.mean(axis=0), atol=0.015)
    assert_allclose((values * weights) @ values.T / 400_000, second, atol=0.02)
    assert abs(np.corrcoef(values[0, 1:], values[0, :-1])[0, 1]) < 0.03


def test_a_scale_that_is_not_positive_definite_scores_minus_infinity():
    value, _ = box_logprob(np.full((1, 2), -INF), np.zeros((1, 2)), np.ones((2, 2)), 4.0, 1e-3)
    assert value[0] == -INF


def large_evaluation(_=None):
    _, blocks, plan, law = planned(5, 8000, 6, 4.0)
    pieces = split_plan(plan)
    assert len(pieces) > 2
    return evaluate(blocks, pieces, law)


@pytest.mark.filterwarnings("ignore:.*fork.*")
def test_same_bits_on_any_number_of_threads_and_after_a_fork(monkeypatch):
    monkeypatch.setenv("CENSURA_THREADS", "1")
    serial = large_evaluation()
    monkeypatch.setenv("CENSURA_THREADS", "3")
    for expected, actual in zip(serial, large_evaluation(), strict=True):
        assert_array_equal(actual, expected)

    context = multiprocessing.get_context("fork")
    queue = context.Queue()
    child = context.Process(target=lambda: queue.put(large_evaluation().d_scale))
    child.start()
    assert_array_equal(queue.get(timeout=120), serial.d_scale)
    child.join()


def test_a_bad_thread_count_is_refused(monkeypatch):
    monkeypatch.setenv("CENSURA_THREADS", "many")
    with pytest.raises(InputError, match="CENSURA_THREADS"):
        thread_count()


@pytest.mark.parametrize("dim", [2, 4])
def test_the_tilt_of_a_t_box_holds_under_a_nearly_singular_scale(dim):
    rng, count = np.random.default_rng(0), 1000
    roots = rng.normal(size=(count, dim, dim))
    roots[:, :, -1] *= 0.005
    scales = roots @ roots.transpose(0, 2, 1) + 1e-6 * np.eye(dim)
    upper = 0.5 * rng.normal(size=count * dim)
    start = np.arange(count + 1)
    blocks = Blocks(upper - np.inf, upper, dim * start, dim * dim * start[:-1])
    law = planning.Elliptical(0 * upper, scales.ravel(), 9.7)
    plan = planning.arrange(blocks, planning.natural_plan(blocks), law)
    logliks, errors = planning.estimate(blocks, planning.refine(blocks, plan, law, 0.01), law)
    # A runaway tilt gave log-probabilities in the thousands, which no refinement mended.
    assert logliks.min() > -100 and errors.max() < 0.05
