"""All that follows from the law given the data, against the block engine."""

import numpy as np
import pandas as pd
import pytest
from grouped_cases import both_models, grouped_frame, model_on, some_values
from numpy.testing import assert_allclose
from scipy import stats

from censura.engines.quadrature.engine import QuadratureEngine
from censura.likelihood.driver import Settings

CASES = {
    "slope": ("interval(low, y) ~ t + (1 + t | g)", {}),
    "nested skew-t": ("left(y, c) ~ t + (1 | g/h)", {"family": "skew_t", "nu": 9}),
    "two outcomes": ("other + left(y, c) ~ t + (1 | g)", {"family": "student_t", "nu": 9}),
    "uncertain": ("other ~ left(y, c) + (1 | g)", {"scale": "t"}),
}
each_case = pytest.mark.parametrize(("formula", "options"), CASES.values(), ids=CASES)


def engines(formula, options):
    quadrature, blocks = both_models(formula, grouped_frame(), **options)
    return quadrature._engine, blocks._engine, some_values(blocks._engine)


def assert_same_laws(law, peer, tolerance):
    unit = np.ravel(peer.sd())
    for summary in (lambda x: x.mean(), lambda x: x.sd(), lambda x: x.quantile(0.1)):
        assert_allclose(
            np.ravel(summary(law)) / unit, np.ravel(summary(peer)) / unit, atol=tolerance
        )


@each_case
def test_imputations_weights_and_distances_agree(formula, options):
    engine, blocks, values = engines(formula, options)
    mean, sd = engine.conditional_moments(values)
    assert_allclose([mean, sd], blocks.conditional_moments(values), atol=0.01, rtol=0.03)
    weights = blocks.plan(values, 1e-3).evaluate(blocks.law(values)).weight
    assert_allclose(engine.mixing_means(values), weights, rtol=0.01)
    draws = engine.conditional_draws(values, 3000, np.random.default_rng(0))
    assert np.all(np.abs(draws.mean(axis=0) - mean) <= 0.08 * sd + 1e-6)
    assert_allclose(draws.std(axis=0), sd, rtol=0.1, atol=1e-6)
    histories = blocks.given_data(values).histories(np.arange(blocks.n_blocks), 1000)
    for (cells, each, _), past in zip(engine.distances(values, 3000), histories, strict=True):
        assert cells == len(past.seen) - engine.family.skew
        assert each.mean() == pytest.approx(
            (past.white[:cells] ** 2).sum(0) @ past.shares, rel=0.08
        )


@each_case
def test_effects_agree(formula, options):
    engine, blocks, values = engines(formula, options)
    rng = np.random.default_rng(0)
    for term in range(len(engine.parts.effects)):
        assert_same_laws(engine.effect_laws(values, term), blocks.effect_laws(values, term), 0.05)
    for source in (engine, blocks):
        draws = [source.draw_effects(values, rng) for _ in range(200)]
        for term, drawn in enumerate(zip(*draws, strict=True)):
            law = engine.effect_laws(values, term)
            scores = (np.reshape(drawn, (200, -1)) - law.mean()) / law.sd()
            assert np.abs(scores.mean(axis=0)).max() < 0.27
            assert scores.std() == pytest.approx(1, abs=0.07)


@each_case
def test_predictions_agree_for_known_and_new_groups(formula, options):
    models = both_models(formula, grouped_frame(), **options)
    new = pd.DataFrame({"g": [0, 1, 1, 99, 3], "h": [0, 1, 7, 0, 0], "t": [1, -1, 0, 2, 0.5]})
    new = new.assign(y=[0.3, 1, np.nan, 0, 2], c=[True, False, False, True, False])
    values = some_values(models[0]._engine)
    assert_same_laws(*(model._prediction(new).law(values, 1000) for model in models), 0.04)


@each_case
def test_simulations_have_standard_independent_residuals(formula, options):
    engine, _, values = engines(formula, options)
    rng, copies = np.random.default_rng(0), 150
    many = engine.take(np.tile(np.arange(engine.n_blocks), copies))
    cells = many.draw(values, rng)
    low = np.where((cells < np.median(cells)) & (np.arange(cells.shape[1]) == 0), -np.inf, cells)
    high = np.where(np.isinf(low), np.median(cells), cells)
    seen = many.untruncated(type(many.response)(low, high))
    marginal, whitened = (seen.residuals(values, kind, rng) for kind in (False, True))
    assert stats.kstest(marginal[::8, -1], "norm").pvalue > 0.001
    assert stats.kstest(whitened.ravel(), "norm").pvalue > 0.001
    by_block = np.corrcoef(whitened.reshape(many.n_blocks, -1).T)
    assert np.abs(np.triu(by_block, 1)).max() < 0.13
    assert np.triu(np.corrcoef(marginal[:, 0].reshape(-1, 8).T), 1).max() > 0.2


@pytest.mark.parametrize(
    ("method", "family"),
    [("em", "normal"), ("em", "skew_t"), ("mcem", "normal"), ("saem", "student_t")],
)
def test_every_method_reaches_the_maximum_in_large_groups(method, family):
    frame, options = grouped_frame(groups=12, size=60), {"family": family}
    options |= {"nu": 6} if family.endswith("_t") else {}
    model = model_on(QuadratureEngine, "left(y, c) ~ t + (1 | g)", frame, **options)
    best, fit = (model._fit(Settings(m)) for m in ("direct", method))
    assert fit.converged and fit.loglik == pytest.approx(best.loglik, abs=0.05)


@pytest.mark.parametrize("ratio", [30, 200])
def test_effects_that_dwarf_the_errors_keep_their_standard_errors(ratio):
    """A balanced design has them in closed form."""
    rng, g = np.random.default_rng(0), np.repeat(range(20), 300)
    frame = pd.DataFrame({"g": g, "y": ratio * rng.normal(size=20)[g] + rng.normal(size=len(g))})
    fit = model_on(QuadratureEngine, "y ~ 1 + (1 | g)", frame).fit()
    means = frame.groupby("g")["y"].transform("mean")
    between, within = means.var(ddof=0), ((frame["y"] - means) ** 2).sum() / 5980
    expected = [np.sqrt(between / 20), within * np.sqrt(2 / 5980), between * np.sqrt(2 / 20)]
    assert_allclose(fit.bse, expected, rtol=0.01)


def test_louis_gives_the_observed_errors():
    fit = model_on(QuadratureEngine, "left(y, c) ~ t + (1 | g/h)", grouped_frame(0.3, 15, 20)).fit()
    assert_allclose(np.sqrt(np.diag(fit.cov_params("louis"))), fit.bse, rtol=0.05)
