import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, special, stats
from series_cases import case, complete_loglik, hide, tensor_points

from censura.engines.series.law import evaluate_series
from censura.engines.series.plan import plan_series

NUS = [np.inf, 3.5]
SHORT = [
    ("l.r..i..", [0.7]),
    (".mlr...", [-0.6]),
    ("ml...r", [0.5, 0.3]),
    ("..i.l.m..", [1.1, -0.5]),
    ("r.l.m...", [0.4, -0.2, 0.3]),
]
GRID, PATHS = {"tolerance": 1e-6, "paths": 1 << 16}, {"tolerance": 0.0, "paths": 1}


@pytest.mark.parametrize("nu", NUS)
@pytest.mark.parametrize("conditional", [False, True])
def test_complete_series_has_scipys_density(nu, conditional):
    series, law = case("." * 30, [0.5, -0.3, 0.2], nu, conditional=conditional)
    found = evaluate_series(plan_series(series, law), law).logliks.sum()
    assert found == pytest.approx(complete_loglik(series.lower, law, conditional), abs=1e-10)


@pytest.mark.parametrize("nu", NUS)
@pytest.mark.parametrize(("pattern", "phi"), SHORT)
def test_likelihood_and_moments_match_tensor_quadrature(pattern, phi, nu):
    series, law = case(pattern, phi, nu)
    values, terms = tensor_points(series, law)
    found = evaluate_series(plan_series(series, law, **GRID), law)
    assert found.logliks.sum() == pytest.approx(special.logsumexp(terms), abs=5e-5)
    chance, errors, order = special.softmax(terms), values - law.location, len(phi)
    assert found.moments.errors[:, 0] == pytest.approx(chance @ errors, abs=2e-3)
    windows = np.lib.stride_tricks.sliding_window_view(errors, order + 1, axis=1)[..., ::-1].copy()
    windows[..., 0] -= windows[..., 1:] @ law.phi
    u = 1 / (1 + (windows[..., 0] ** 2 / law.sigma2 - 1) / (nu + 1))
    assert found.moments.sums[order:, 0] == pytest.approx(chance @ u, abs=1e-4)
    products = np.einsum("k,kt,kti,ktj->ij", chance, u, windows, windows, optimize=True)
    assert found.moments.products == pytest.approx(products, rel=2e-3, abs=2e-3)


@pytest.mark.parametrize("nu", NUS)
@pytest.mark.parametrize("options", [{}, PATHS])
@pytest.mark.parametrize("phi", [[0.8], [0.5, 0.3], [0.4, -0.2, 0.3]])
def test_gradient_is_exact_away_from_the_plans_own_law(phi, options, nu):
    series, law = case("lm.r....illlmrr.l.....m", phi, nu)
    plan = plan_series(series, law, **options)
    law = law._replace(location=law.location + 0.1, sigma2=0.8)
    gradient, rng = evaluate_series(plan, law).gradient, np.random.default_rng(1)
    for name in law._fields:
        direction = rng.normal(size=np.shape(getattr(law, name)))
        direction = direction + direction.T
        up, down = (
            evaluate_series(plan, law._replace(**{name: getattr(law, name) + step * direction}))
            for step in (1e-6, -1e-6)
        )
        slope = (up.logliks.sum() - down.logliks.sum()) / 2e-6
        assert np.sum(getattr(gradient, name) * direction) == pytest.approx(slope, 1e-6, 1e-6)


@pytest.mark.parametrize("phi", [[0.9], [1.4, -0.6], [0.3, 0.1, 0.2, -0.2, 0.3]])
def test_normal_runs_match_scipys_box_probability(phi):
    series, law = case("l..lllmlil.rr...", phi, seed=3)
    covariances = list(law.start_scale[0])
    while len(covariances) < 16:
        covariances.append(law.phi @ covariances[: -len(phi) - 1 : -1])
    scale, seen = linalg.toeplitz(covariances), ~series.unobserved
    errors = (series.lower - law.location)[seen]
    gain = np.linalg.solve(scale[seen][:, seen], scale[seen][:, ~seen]).T
    box = stats.multivariate_normal(
        law.location[~seen] + gain @ errors,
        (scale[~seen][:, ~seen] - gain @ scale[seen][:, ~seen]),
        seed=1,
    ).cdf(series.upper[~seen], lower_limit=series.lower[~seen])
    expected = np.log(box) + stats.multivariate_normal(cov=scale[seen][:, seen]).logpdf(errors)
    found = evaluate_series(plan_series(series, law), law).logliks.sum()
    assert found == pytest.approx(expected, abs=5e-3)


@given(st.text("...lrim", min_size=4, max_size=14), st.integers(1, 3), st.sampled_from(NUS))
def test_a_series_is_as_likely_as_its_mirror_image(pattern, order, nu):
    series, law = case(pattern, [0.5, -0.2, 0.2][:order], nu)
    mirrored = type(series)(-series.upper, -series.lower, order)
    flipped = law._replace(location=-law.location)
    found = evaluate_series(plan_series(series, law), law).logliks
    assert evaluate_series(plan_series(mirrored, flipped), flipped).logliks == pytest.approx(
        found, abs=0.02
    )


@pytest.mark.parametrize("nu", NUS)
@pytest.mark.parametrize("depth", [-60.0, 60.0])
def test_a_limit_far_in_the_tail(depth, nu):
    _, law = case("...", [0.0], nu)
    values = law.location + np.array([0.0, depth, 0.0])
    series = hide(values, ".l.", 1, conditional=True)
    step = stats.norm(0, 0.7**0.5) if np.isinf(nu) else stats.t(nu, 0, 0.7**0.5)
    found = evaluate_series(plan_series(series, law), law).logliks.sum()
    assert found == pytest.approx(step.logcdf(depth + 0.7) + step.logpdf(0), abs=2e-4)
