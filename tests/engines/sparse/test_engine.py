"""The sparse engine against the exact ones, on the same parts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from censura import AccuracyWarning, Censored, Mixed
from censura.engines.blocks import prediction
from censura.engines.blocks.engine import BlockEngine
from censura.engines.blocks.latent import latent_mixtures
from censura.engines.marginals import Marginals
from censura.engines.quadrature.engine import QuadratureEngine
from censura.engines.sparse.engine import SparseEngine
from censura.engines.sparse.prediction import PlusNormal
from censura.likelihood.driver import Settings, maximize
from censura.likelihood.objective import jacobian, objective
from censura.parts.effects import GroupEffects
from censura.parts.errors import OneVariance, Unstructured
from censura.parts.families import Family
from censura.parts.means import LinearMean
from censura.parts.model import Parts
from censura.parts.scale_model import ScaleModel


def model(design, share, groups=24, size=5, spread=1.0, seed=0):
    """A sparse engine of simulated data, and the values that made them."""
    rng, rows = np.random.default_rng(seed), groups * size
    names = ("y", "z") if design == "two outcomes" else ("y",)
    dim, group = len(names), np.arange(rows) // size
    x = np.column_stack([np.ones(rows), rng.normal(size=rows)])

    def term(key, codes, width=1):
        return GroupEffects(
            design=x[:, :width], terms=("1", "x")[:width], group=codes, responses=names, key=key
        )

    effects = {
        "slopes": [term("D", group, 2)],
        "nested": [term("D_a", group // 2), term("D_b", group)],
        "crossed": [term("D_a", group), term("D_b", np.arange(rows) % size)],
    }.get(design, [term("D", group)])
    errors, values = OneVariance(names=names), {"sigma2": np.float64(0.8)}
    if dim > 1:
        errors, values = Unstructured(names=names), {"Sigma": np.array([[0.8, 0.5], [0.5, 1.2]])}
    if design == "scaled":
        scale = ScaleModel(design=x[:, 1:], terms=("x",), pivot=np.zeros(1))
        errors = replace(errors, scale_model=scale, known=rng.random((rows, 1)))
        values["gamma"] = np.array([0.3])
    values |= {x.key: spread**2 * (0.7 * np.eye(len(x.names)) + 0.3) for x in effects}
    values["beta"] = np.full((2, dim) if dim > 1 else 2, 0.5)
    mean = LinearMean(design=x, terms=("1", "x"), responses=names if dim > 1 else None)
    parts = Parts(Family(), mean, errors, tuple(effects))
    y = BlockEngine(Censored(*np.zeros((2, rows, dim))), parts).draw(values, rng)
    limit = np.quantile(y, share)
    return SparseEngine(Censored.left(np.maximum(y, limit), y < limit), parts), values


def exact(engine):
    return BlockEngine(engine.response, engine.parts)


DESIGNS = ["intercepts", "slopes", "nested", "crossed", "two outcomes", "scaled"]


@pytest.mark.parametrize("design", DESIGNS)
def test_exact_when_nothing_is_censored(design):
    engine, values = model(design, 0, groups=8)
    assert engine.loglik(values) == pytest.approx((exact(engine).loglik(values)[0], 0), abs=1e-8)
    assert "exact" in engine.description()


@pytest.mark.parametrize("design", DESIGNS)
def test_gradient_under_censoring_and_at_zero_variance(design):
    engine, values = model(design, 0.6, groups=8)
    space = engine.parameters
    function, free = objective(space, engine.likelihood(values, 0.01)), space.unconstrain(values)
    for shrunk in (1.0, 0.0):
        free[space.places[engine.parts.effects[0].key]] *= shrunk
        differences = jacobian(lambda x: np.array(function(x)[0]), free, 1e-5)
        assert function(free)[1] == pytest.approx(differences, abs=1e-5)


@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
@pytest.mark.parametrize("design", DESIGNS[:5])
def test_stated_error_covers_the_true_one(design, share):
    engine, values = model(design, share, 8 if design == "crossed" else 24, spread=2.0)
    assert (
        engine.response.is_censored.reshape(-1, 5 * engine.parts.n_columns).all(axis=1).any()
        or share < 0.5
    )
    (value, error), (truth, its_error) = engine.loglik(values), exact(engine).loglik(values)
    assert abs(value - truth) < error + 3 * its_error
    assert 0 < error < 0.15
    if share > 0.5:
        assert engine.likelihood(values, 0.01)(values) < truth - error


@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
@pytest.mark.parametrize("design", ["intercepts", "nested"])
def test_agrees_with_quadrature_in_large_groups(design, share):
    engine, values = model(design, share, groups=12, size=60, spread=3.0)
    value, error = engine.loglik(values)
    truth, its_error = QuadratureEngine(engine.response, engine.parts).loglik(values)
    assert abs(value - truth) < error + its_error < 0.3
    assert engine.response.is_censored.reshape(12, -1).all(axis=1).any() or share < 0.5


def test_thousands_of_rows_in_wholly_censored_groups():
    engine, values = model("intercepts", 0.7, groups=40, size=50, spread=4.0)
    nodes, cells = np.linspace(-7, 7, 701), engine.response
    z = (cells.upper - engine.fitted(values) - 4 * nodes) / np.sqrt(0.8)
    terms = np.where(cells.is_observed, stats.norm.logpdf(z) - np.log(0.8) / 2, special.log_ndtr(z))
    groups = terms.reshape(40, 50, -1).sum(axis=1) + stats.norm.logpdf(nodes) + np.log(0.02)
    value, error = engine.loglik(values)
    assert abs(value - special.logsumexp(groups, axis=1).sum()) < error < 0.03
    assert engine.approximation_error(values)[0] < -2


@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
@pytest.mark.parametrize("spread", [1.0, 3.0])
def test_estimates_agree(share, spread):
    engine, _ = model("intercepts", share, groups=60, spread=spread)
    ours, theirs = (maximize(x, Settings(), None, None) for x in (engine, exact(engine)))
    gap = ours.optimum.free - theirs.optimum.free
    assert ours.converged
    assert gap @ theirs.optimum.information @ gap < 0.3**2
    assert abs(ours.loglik - theirs.loglik) < ours.loglik_error + 3 * theirs.loglik_error


@pytest.mark.parametrize("design", ["slopes", "two outcomes"])
def test_what_was_not_seen(design):
    engine, values = model(design, 0.6, groups=12)
    blocks, rng = exact(engine), np.random.default_rng(0)
    mean, sd = blocks.conditional_moments(values)
    # EP's variance is too small in a wholly censored group. Draws do not rest on EP.
    assert engine.conditional_moments(values)[0] == pytest.approx(mean, abs=0.06)
    assert engine.conditional_moments(values)[1] == pytest.approx(sd, rel=0.1)
    drawn = engine.conditional_draws(values, 3000, rng)
    assert np.stack([drawn.mean(0), drawn.std(0)]) == pytest.approx(np.stack([mean, sd]), abs=0.09)

    laws, effects = list(latent_mixtures(blocks, values)), engine.effect_laws(values, 0)
    assert effects.mean() == pytest.approx(np.ravel([law.mean() for law in laws]), abs=0.03)
    assert effects.sd() == pytest.approx(np.ravel([law.sd() for law in laws]), rel=0.15)
    drawn = np.array([engine.draw_effects(values, rng)[0].ravel() for _ in range(60)])
    assert np.mean(((drawn - effects.mean()) / effects.sd()) ** 2) == pytest.approx(1, abs=0.15)

    new = engine.parts.take(np.arange(0, 60, 7))
    new = replace(new, effects=(replace(new.effects[0], group=np.arange(9) - 1),))
    ours = engine.predictive(new, None, values, 1000)
    theirs = prediction.predictive(blocks, new, None, values, 1000)
    assert ours.mean().ravel() == pytest.approx(theirs.mean(), abs=0.03)
    assert ours.sd().ravel() == pytest.approx(theirs.sd(), rel=0.1)


@pytest.mark.parametrize("whitened", [False, True])
def test_residuals_are_standard_normal_and_whitened_ones_independent(whitened):
    engine, values = model("intercepts", 0.5, groups=300)
    scores = engine.residuals(values, whitened, np.random.default_rng(0)).reshape(300, 5)
    assert stats.kstest(scores[:, 0], "norm").pvalue > 0.01
    assert (abs(np.corrcoef(scores.T)[0, 1]) < 0.15) == whitened


def test_simulations_have_the_model_s_covariance():
    engine, values = model("two outcomes", 0, groups=400)
    rest = engine.simulate(values, np.random.default_rng(1)) - engine.fitted(values)
    assert np.cov(rest.T) == pytest.approx(values["D"] + values["Sigma"], abs=0.2)
    assert rest[0::5].T @ rest[1::5] / 400 == pytest.approx(values["D"], abs=0.25)


def test_refusals_give_their_reason():
    crossed, nested = (model(design, 0)[0].parts for design in ("crossed", "nested"))
    assert SparseEngine.refusal(replace(crossed, weights=np.ones(120))) is None
    assert "whole independent" in SparseEngine.refusal(replace(nested, weights=np.ones(120)))
    assert "own tails" in SparseEngine.refusal(replace(crossed, family=Family("student_t")))
    rows = np.arange(50_000)
    large = crossed.take(rows % 120)
    terms = [replace(x, group=rows % k) for x, k in zip(large.effects, (7001, 7003), strict=True)]
    assert "limit is 6,000" in SparseEngine.refusal(replace(large, effects=tuple(terms)))


def test_light_weights_where_effects_are_far_wider_than_errors():
    """A weight just below one takes the rule over the effects, and one of one a closed form."""
    closed, values = model("crossed", 0.5, size=2, spread=8.0)
    light = replace(closed, parts=replace(closed.parts, weights=np.full(48, 1 - 1e-9)))
    space = closed.parameters
    ours, theirs = (
        objective(space, engine.likelihood(values, 0.01))(space.unconstrain(values))
        for engine in (light, closed)
    )
    assert ours[0] == pytest.approx(theirs[0], abs=1e-4)
    assert ours[1] == pytest.approx(theirs[1], abs=1e-3)
    moments = (np.stack(engine.conditional_moments(values)) for engine in (light, closed))
    assert next(moments) == pytest.approx(next(moments), abs=1e-3)


def test_a_new_group_s_law_is_normal_beside_an_uncertain_predictor():
    rng = np.random.default_rng(0)
    a, b, x = rng.integers(20, size=240), rng.integers(8, size=240), rng.normal(size=240)
    y = 3 * rng.normal(size=20)[a] + rng.normal(size=8)[b] + 0.3 * (x + rng.normal(size=240))
    frame = pd.DataFrame({"y": y, "x": x, "a": a, "b": b})
    fit = Mixed("y ~ x + (1 | a) + (1 | b)", frame, errors={"x": 0.1}).fit()
    new = pd.DataFrame({"x": [0.5], "a": [99], "b": [0]})
    row = fit.predict(new, threshold=0.0).iloc[0]
    law = stats.norm(row["mean"], row["sd"])
    assert "sparse" in fit._engine.description()
    assert [row["exceedance"], row["upper"]] == pytest.approx([law.sf(0), law.ppf(0.975)], abs=1e-5)


@pytest.mark.parametrize("spread", [0.5, 2.0, 15.0])
def test_heavy_errors_about_an_uncertain_curve(spread):
    errors = Marginals(np.zeros(1), np.ones(1), None, 4.0)
    law = PlusNormal(errors, np.ones(1), np.full(1, spread))

    def chance(threshold):
        return stats.t(4).expect(lambda e: special.ndtr((1 + e - threshold) / spread))

    assert law.exceedance(np.full(1, 2.5)) == pytest.approx(chance(2.5), abs=1e-4)
    assert chance(law.quantile(0.9)[0]) == pytest.approx(0.1, abs=1e-4)


def test_a_rule_that_cannot_resolve_the_error_says_so():
    def heavy(spread):
        engine, values = model("crossed", 0.5, size=2, spread=spread)
        parts = replace(engine.parts, weights=np.full(48, 0.9))
        return replace(engine, parts=parts).unmeasured_error(values)

    assert heavy(2.0) is None and "cannot resolve" in heavy(200.0)
    errors = Marginals(np.zeros(1), np.ones(1), None, 4.0)
    with pytest.warns(AccuracyWarning, match="40 times as uncertain"):
        PlusNormal(errors, np.ones(1), np.full(1, 40.0)).exceedance(np.zeros(1))
