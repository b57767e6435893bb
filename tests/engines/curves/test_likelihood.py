import numpy as np
import pandas as pd
import pytest
from curve_cases import DECAY_TRUTH, decay_data, decay_loglik, decay_model
from scipy import special, stats

import censura as cs
from censura.likelihood.objective import jacobian, objective

DATA = decay_data(6)
VARIANCES = {
    "constant": ({}, {}, None),
    "proportional": ({"variance": "proportional"}, {}, lambda f, rows: 0.09 * f**2),
    "combined": ({"variance": "combined"}, {"cv2": 0.01}, lambda f, rows: 0.09 + 0.01 * f**2),
    "power, scale and known errors": (
        {"variance": "power", "scale": "t", "errors": {"y": "sd"}},
        {"power": 0.3, "gamma": [-0.1]},
        lambda f, rows: 0.09 * f**0.6 * np.exp(-0.2 * rows.t.values) + rows.sd.values**2,
    ),
}


@pytest.mark.parametrize("name", VARIANCES)
def test_the_likelihood_is_that_of_a_fine_grid(name):
    options, more, variance = VARIANCES[name]
    truth = decay_loglik(DATA, DECAY_TRUTH, variance=variance) @ DATA.groupby("id").w.first()
    found = decay_model(DATA, weights="w", **options).loglik(DECAY_TRUTH | more)
    assert found == pytest.approx(truth, abs=2e-4)


def test_t_errors_share_one_mixing_variable_with_the_effects():
    data, logs = DATA[DATA.id < 3], np.linspace(-3.5, 2, 17)
    prior = stats.gamma.logpdf(np.exp(logs), 2, scale=0.5) + logs + np.log(logs[1] - logs[0])
    terms = [decay_loglik(data, DECAY_TRUTH, mixing=np.exp(x), size=151, reach=7) for x in logs]
    truth = special.logsumexp(np.transpose(terms) + prior, axis=1).sum()
    found = decay_model(data, family="student_t").loglik(DECAY_TRUTH | {"nu": 4.0})
    assert found == pytest.approx(truth, abs=1e-3)


def test_a_wholly_censored_subject_and_the_reported_error():
    data = DATA.assign(y=DATA.y.where(DATA.id > 0, 0.0), t=DATA.t + 3 * (DATA.id == 0))
    engine = decay_model(data)._engine
    found, error = engine.loglik(engine.parameters.values(DECAY_TRUTH))
    truth = decay_loglik(data, DECAY_TRUTH, size=401, reach=8).sum()
    assert abs(found - truth) < 1e-5 + error < 1e-3


@pytest.mark.parametrize("name", ["combined", "power, scale and known errors"])
def test_the_gradient_is_that_of_the_rule_itself(name):
    model = decay_model(DATA, predictors={"lk": "arm"}, weights="w", **VARIANCES[name][0])
    engine, space = model._engine, model._engine.parameters
    free = space.unconstrain(engine.starts([])[0]) + 0.1 * np.cos(np.arange(space.size))
    function = objective(space, engine.likelihood(space.constrain(free)))
    slopes = jacobian(lambda x: np.array(function(x)[0]), free + 1e-3, 1e-5)
    np.testing.assert_allclose(function(free + 1e-3)[1], slopes, atol=1e-6)


def test_the_gradient_in_d_itself_which_a_posterior_needs():
    engine = decay_model(DATA)._engine
    space, values = engine.parameters, engine.parameters.values(DECAY_TRUTH)
    likelihood, free = engine.likelihood(values), space.unconstrain(values)
    bare = objective(space, lambda at: likelihood({key: at[key] for key in values}))
    np.testing.assert_allclose(bare(free)[1], objective(space, likelihood)(free)[1], atol=1e-7)


def test_a_plan_stays_accurate_far_from_where_it_was_made():
    engine = decay_model(DATA)._engine
    frozen = engine.likelihood(engine.parameters.values(DECAY_TRUTH), 0.01)
    far = {"beta": [2.5, -0.3], "sigma2": 0.4, "D": [[0.5, -0.1], [-0.1, 0.3]]}
    found = frozen.pointwise(engine.parameters.values(far))
    np.testing.assert_allclose(found, decay_loglik(DATA, far), atol=5e-3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"family": "student_t", "nu": 4},
        {"family": "slash", "nu": 2},
        {"family": "contaminated_normal", "nu": 0.3},
        {"scale": "arm", "errors": {"y": "sd"}, "weights": "w"},
    ],
)
def test_a_linear_expression_equals_mixed(options):
    data = decay_data(20, times=(0, 1, 2, 4, 7))
    data["y"] = np.log(data.y.clip(0.05)) + np.random.default_rng(1).normal(
        0, 0.2 + 0.5 * (data.id < 5)
    )
    response, options = "left(y, limit=-0.2)", {"groups": "id", **options}
    mixed = cs.Mixed(f"{response} ~ t", data, random="1 + t", **options).fit()
    start = {"a": 1, "b": -0.1}
    curve = cs.Nonlinear(f"{response} ~ a + b * t", data, start=start, random="a + b", **options)
    assert curve.loglik(mixed.estimates) == pytest.approx(mixed.loglik, abs=2e-3)
    fit, new = curve.fit(), pd.DataFrame({"id": [0, 3, 99], "t": 5.0, "arm": "a"})
    np.testing.assert_allclose((fit.params.values - mixed.params.values) / mixed.bse, 0, atol=0.02)
    np.testing.assert_allclose(fit.bse, mixed.bse, rtol=0.01)
    np.testing.assert_allclose(fit.weights, mixed.weights, atol=0.01)
    np.testing.assert_allclose(fit.impute(), mixed.impute(), atol=0.01)
    np.testing.assert_allclose(fit.random_effects(), mixed.random_effects(), atol=0.01)
    ours, theirs = (each.predict(new, threshold=0) for each in (fit, mixed))
    np.testing.assert_allclose(ours, theirs, atol=0.02)


def test_six_effects_are_sampled_within_their_reported_error():
    rng, names = np.random.default_rng(1), list("abcdef")
    data = pd.DataFrame(rng.normal(size=(96, 6)), columns=[f"x{name}" for name in names])
    design, data["id"] = data.to_numpy(), np.arange(96) // 8
    data["y"] = (design * rng.normal(1, 0.5, (12, 6))[data.id]).sum(axis=1) + rng.normal(0, 0.5, 96)
    shared = {"groups": "id", "diagonal": True}
    terms = "0 + " + " + ".join(f"x{name}" for name in names)
    mixed = cs.Mixed(f"left(y, limit=-2) ~ {terms}", data, random=terms, **shared)
    text, start = " + ".join(f"{name} * x{name}" for name in names), dict.fromkeys(names, 1)
    curve = cs.Nonlinear(
        f"left(y, limit=-2) ~ {text}", data, start=start, random="+".join(names), **shared
    )
    fit = curve.fit()
    assert fit.converged and "quasi-Monte Carlo" in fit.summary().facts["Engine"]
    assert 0 < fit.loglik_error < 0.03
    assert abs(fit.loglik - mixed.loglik(fit.estimates)) < 3 * fit.loglik_error + 2e-3


def test_truncation_divides_by_each_subjects_chance_of_being_recorded():
    data = DATA[DATA.y < 9].assign(t=lambda d: d.t + 0.5)
    plain = decay_model(data, "y ~ exp(a - exp(lk) * t)").loglik(DECAY_TRUTH)
    found = decay_model(data, "truncated(y, upper=9) ~ exp(a - exp(lk) * t)").loglik(DECAY_TRUTH)
    rng, chance = np.random.default_rng(0), 0.0
    a, lk = rng.multivariate_normal(DECAY_TRUTH["beta"], DECAY_TRUTH["D"], 100_000).T[:, :, None]
    for _, rows in data.groupby("id"):
        below = special.ndtr((9 - np.exp(a - np.exp(lk) * rows.t.to_numpy())) / 0.3)
        chance += np.log(below.prod(axis=1).mean())
    assert chance < -0.3
    assert found == pytest.approx(plain - chance, abs=0.02)


def test_a_subject_with_two_far_modes_is_sampled():
    """A square hides the sign of its base, so each subject's effect has two modes."""
    rng, subject = np.random.default_rng(0), np.arange(24) // 4
    data = pd.DataFrame({"id": subject, "x": rng.uniform(1, 2, 24)})
    data["y"] = rng.normal(0.5, 1, 6)[subject] ** 2 * data.x + rng.normal(0, 0.1, 24)
    model = cs.Nonlinear("y ~ a^2 * x", data, start={"a": 1}, groups="id", random="a")
    values = model._engine.parameters.values({"beta": [0.5], "sigma2": 0.01, "D": [[1.0]]})
    a = np.linspace(-6, 6, 6001)
    cells = stats.norm.logpdf(data.y.values, np.outer(a**2, data.x), 0.1).reshape(-1, 6, 4)
    logs = cells.sum(axis=2) + stats.norm.logpdf(a, 0.5)[:, None] + np.log(a[1] - a[0])
    found, error = model._engine.loglik(values)
    assert found == pytest.approx(special.logsumexp(logs, axis=0).sum(), abs=0.005)
    assert error < 0.005
    mean = model._engine.effect_summaries(values, np.array([0.5]))[0, :, 0]
    np.testing.assert_allclose(mean + 0.5, a @ special.softmax(logs, axis=0), atol=0.02)
