import numpy as np
import pandas as pd
import pytest
from grouped_cases import (
    FAMILIES,
    TERMS,
    both_models,
    grouped_frame,
    model_on,
    some_point,
    some_values,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from censura.engines.quadrature import rules
from censura.engines.quadrature.engine import QuadratureEngine
from censura.engines.quadrature.likelihood import QuadratureTerms
from censura.likelihood.objective import jacobian, objective

PARTS = {
    "intervals": ("interval(low, y) ~ t + (1 | g/h)", {}),
    "right": ("right(y, c) ~ t + (1 + t || g)", {}),
    "two terms of a group": ("left(y, c) ~ t + (1 | g) + (0 + t | g)", {}),
    "inner slope": ("left(y, c) ~ t + (1 | g) + (0 + t | g:h)", {}),
    "two outcomes": ("left(y, c) + other ~ t + (1 | g)", {}),
    "scale and errors": ("left(y, c) ~ t + (1 | g)", {"scale": "t", "errors": {"y": "sd"}}),
    "weights": ("left(y, c) ~ t + offset(sd) + (1 | g/h)", {"weights": "w"}),
    "uncertain": ("left(y, c) ~ other + (1 | g)", {"errors": {"other": "sd"}}),
    "truncated": ("truncated(left(y, c), upper=6) ~ t + (1 | g)", {}),
}


def assert_agree(quadrature, blocks):
    values = some_values(blocks._engine)
    value, error = quadrature._engine.loglik(values)
    peer, its_error = blocks._engine.likelihood(values, 1e-3).estimate(values)
    assert error < 1e-4
    assert value == pytest.approx(peer, abs=3e-3 if its_error else 1e-6)


def assert_exact_gradients(engine):
    """Of the likelihood, and of EM's Q function, which must touch it."""
    space, free, values = engine.parameters, some_point(engine), some_values(engine)
    likelihood = engine.likelihood(values, 0.01)
    gradient = objective(space, likelihood)(free)[1]
    differences = jacobian(lambda x: likelihood.pointwise(space.constrain(x)).sum(), free, 1e-5)
    assert_allclose(gradient, differences, atol=2e-5)
    statistics = likelihood.expect(values)[1]
    bound = objective(
        space, lambda v: engine.expected_loglik(statistics, v) + likelihood.truncation(v)
    )
    moved = np.array(space.labels) != "nu"
    assert_allclose(bound(free)[1][moved], gradient[moved], atol=5e-5)


@pytest.mark.parametrize("share", [0, 0.3, 0.6, 0.9])
@pytest.mark.parametrize("terms", TERMS.values())
@pytest.mark.parametrize("family", FAMILIES)
def test_quadrature_and_blocks_agree(family, terms, share):
    assert_agree(*both_models(f"left(y, c) ~ t + {terms}", grouped_frame(share), family=family))


@pytest.mark.parametrize("family", ["normal", "skew_t"])
@pytest.mark.parametrize(("formula", "options"), PARTS.values(), ids=PARTS)
def test_every_part_has_the_right_value_and_gradient(formula, options, family):
    quadrature, blocks = both_models(formula, grouped_frame(), family=family, **options)
    assert_agree(quadrature, blocks)
    assert_exact_gradients(quadrature._engine)


def test_equal_rows_are_scored_once():
    frame = grouped_frame(0.6).assign(t=lambda table: np.sign(table["t"]))
    quadrature, blocks = both_models("left(y, c) ~ t + (1 | g)", frame)
    assert len(quadrature._engine.rows.count) == len(frame.drop_duplicates(["g", "t", "y"])) < 40
    assert_agree(quadrature, blocks)
    assert_exact_gradients(quadrature._engine)


def one_group(rows, limit, detected):
    """Group 0 has `rows` values below the limit, and a few `detected` above it."""
    y = np.append(np.full(rows, limit), limit + 0.3 * np.arange(1, detected + 1))
    frame = pd.DataFrame({"y": y, "c": y == limit})
    spare = pd.DataFrame({"y": [-1.0, 0.0, 2.0, 3.0], "c": False, "g": [1, 1, 2, 2]})
    return y[rows:], pd.concat([frame.assign(g=0), spare], ignore_index=True)


def by_brute_force(log_integrand, low, high):
    """Twice zoom in on the peak of a function of one variable, and then sum it."""
    for _ in range(3):
        grid = np.linspace(low, high, 12_001)
        values = log_integrand(grid)
        inside = np.flatnonzero(values > values.max() - 45)
        low, high = grid[max(inside[0] - 1, 0)], grid[min(inside[-1] + 1, len(grid) - 1)]
    return special.logsumexp(values) + np.log(grid[1] - grid[0])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    rows=st.sampled_from([1, 30, 5000]),
    limit=st.floats(-6, 4),
    detected=st.sampled_from([0, 0, 1, 5]),
    log_ratio=st.floats(-3, 3),
    lam=st.sampled_from([0.0, 3.0, -100.0, 100.0]),
    digits=st.sampled_from([6.0, 17.0]),
)
def test_the_stated_error_covers_the_true_one(rows, limit, detected, log_ratio, lam, digits):
    """Wholly censored groups are cliffs, up to a thousand times as steep as the prior is wide."""
    tau = 10**log_ratio
    limit *= max(tau, 1)
    seen, frame = one_group(rows, limit, detected)
    engine = model_on(
        QuadratureEngine, "left(y, c) ~ 1", frame, groups="g", family="skew_normal"
    )._engine
    estimates = {"beta": [0], "sigma2": 1, "D": [[tau**2]], "lam": [lam]}
    values, shift = engine.parameters.values(estimates), stats.skewnorm.mean(lam)

    def log_integrand(z):
        b = tau * (z - shift)
        data = rows * special.log_ndtr(limit - b) + stats.norm.logpdf(seen[:, None] - b).sum(axis=0)
        return data + np.log(2) + stats.norm.logpdf(z) + special.log_ndtr(lam * z)

    value, error = QuadratureTerms(engine.rows, digits).estimate(values, np.array([1.0, 0, 0]))
    truth = by_brute_force(log_integrand, -2000, 2000)
    assert abs(value - truth) <= error + 1e-11 * abs(truth)
    assert error < (1e-2 if digits < 10 else 1e-5)


@pytest.mark.parametrize(("outer", "inner"), [(1, 1), (20, 0.1), (0.1, 20), (10, 10), (3, 0)])
def test_wholly_censored_nested_groups_are_exact(outer, inner):
    counts, limits = np.array([1, 40, 900]), np.array([0.5, 2.0, 1.0])
    cells = pd.DataFrame({"y": np.repeat(limits, counts), "h": np.repeat(range(3), counts)})
    spare = pd.DataFrame({"y": np.arange(8.0), "c": False, "g": 1, "h": np.arange(8) // 2})
    frame = pd.concat([cells.assign(g=0, c=True), spare], ignore_index=True)
    engine = model_on(QuadratureEngine, "left(y, c) ~ 1 + (1 | g/h)", frame)._engine
    estimates = {"beta": [0], "sigma2": 1, "D_g": [[outer**2]], "D_g_h": [[inner**2]]}
    value, error = engine.plan({}, 0.005).estimate(
        engine.parameters.values(estimates), np.array([1.0, 0])
    )
    a, b = (np.linspace(-8, 8, 60 + int(120 * sd)) for sd in (outer, inner))
    total = stats.norm.logpdf(a) + np.log(a[1] - a[0])
    for count, limit in zip(counts, limits, strict=True):
        logs = count * special.log_ndtr(limit - outer * a[:, None] - inner * b) + stats.norm.logpdf(
            b
        )
        total += special.logsumexp(logs, axis=1) + np.log(b[1] - b[0])
    assert abs(value - special.logsumexp(total)) <= error < 1e-5


@pytest.mark.parametrize("nu", [0.7, 2.0, 30.0, 9e4])
def test_a_large_t_group_has_its_closed_form(nu):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"g": np.repeat([0, 1, 2], [400, 1, 30]), "y": 5 * rng.normal(size=431)})
    model = model_on(QuadratureEngine, "y ~ 1", frame, groups="g", family="student_t", nu=nu)
    laws = ((y, np.eye(len(y)) + 2.0) for _, y in frame.groupby("g")["y"])
    truth = sum(stats.multivariate_t(shape=shape, df=nu).logpdf(y) for y, shape in laws)
    assert model.loglik({"beta": [0], "sigma2": 1, "D": [[2]]}) == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize("scale", [[[0, 0], [0, 0]], [[1, 0.5], [0.5, 0.25]], [[0, 0], [0, 4]]])
def test_a_singular_scale_is_no_obstacle(scale):
    quadrature, blocks = both_models("left(y, c) ~ t + (1 + t | g)", grouped_frame())
    estimates = {"beta": [0, 0.5], "sigma2": 1.3, "D": scale}
    assert quadrature.loglik(estimates) == pytest.approx(blocks.loglik(estimates), abs=5e-3)


def test_the_rule_finds_a_peak_far_from_its_guess_and_inverts_it():
    centres, sds = np.array([0.0, 300.0, -7.0]), np.array([1.0, 0.01, 40.0])
    levels = np.tile([0.025, 0.5, 0.9], (3, 1))
    expected = stats.gumbel_r.ppf(levels, centres[:, None], sds[:, None])

    def log_integrand(owner, x, first):
        z = (x - centres[owner]) / sds[owner]
        return -z - np.exp(np.minimum(-z, 30)) * (1 + np.maximum(-z - 30, 0)), None

    guess = rules.bell_grids(np.zeros(3), np.ones(3), np.full(3, 15))
    found = rules.integrate(log_integrand, guess, np.full(3, 16.0), levels)
    assert np.all(np.abs(found.log - np.log(sds)) <= found.error) and found.error.max() < 1e-5
    assert_allclose((levels - expected) / sds[:, None], 0, atol=2e-3)
