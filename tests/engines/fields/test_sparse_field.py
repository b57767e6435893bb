"""Fields by neighbours, held to the dense engine and to sums written out by hand."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from field_cases import COORDS, TRUTH, covariance, field_frame, spatial
from numpy.testing import assert_allclose
from scipy import integrate, stats

import censura as cs
from censura.engines.fields import accuracy, patches, sparse
from censura.likelihood.objective import objective


@cache
def both(sites=500, censored=0.5):
    frame = field_frame(sites, censored)
    return spatial(frame).fit(), spatial(frame, neighbors=20).fit()


def test_twenty_neighbors_are_within_a_quarter_of_a_standard_error_of_the_exact_fit():
    exact, near = both()
    assert near.converged and "20 neighbors" in str(near) and "neighbors" not in str(exact)
    assert np.all(np.abs(near.params - exact.params) < 0.25 * exact.bse)
    assert_allclose(near.bse, exact.bse, rtol=0.05)
    assert abs(near.loglik - exact.loglik) < near.loglik_error + exact.loglik_error < 0.2


def test_all_neighbors_and_no_censoring_equal_the_exact_fit():
    frame = field_frame(150, 0.0, repeats=20)
    exact, full = spatial(frame).fit(), spatial(frame, neighbors=149).fit()
    assert full.loglik == pytest.approx(exact.loglik, abs=1e-6) and full.loglik_error == 0
    assert np.all(np.abs(full.params - exact.params) < 3e-3 * exact.bse)
    new = field_frame(7, seed=1)
    assert_allclose(full.predict(new, threshold=1), exact.predict(new, threshold=1), atol=1e-3)
    assert_allclose(full.predict(nugget=False), exact.predict(nugget=False), atol=1e-3)
    assert_allclose(full.cross_validate(), exact.cross_validate(), atol=5e-3)
    for kind in ("marginal", "whitened"):
        assert_allclose(full.residuals(kind), exact.residuals(kind), atol=3e-3)
    assert full.approximations().empty and exact.approximations().empty


def test_predictions_imputations_and_scores_match_the_exact_fits():
    (exact, near), new = both(), field_frame(50, seed=1)
    assert_allclose(near.predict(new, threshold=1), exact.predict(new, threshold=1), atol=0.05)
    assert_allclose(near.impute(), exact.impute(), atol=0.05)
    assert_allclose(near.cross_validate(), exact.cross_validate(), atol=0.06)
    assert_allclose(near.variogram(6), exact.variogram(6), rtol=0.08)
    scores = near.residuals().to_numpy().ravel()
    assert stats.kstest(scores, "norm").pvalue > 0.01
    assert_allclose(pickle.loads(pickle.dumps(near)).predict(new), near.predict(new), atol=1e-5)


@pytest.mark.parametrize("which", [0, 1])
def test_a_fold_is_predicted_from_the_other_folds_alone(which):
    fit, frame, folds = both()[which], field_frame(500), np.arange(500) % 2
    table = fit.cross_validate(folds, threshold=1.5)[folds == 0]
    rest = spatial(frame[folds == 1])
    law = rest._prediction(frame[folds == 0]).law(fit._values, 1000)
    expected = [law.mean(), law.sd(), law.exceedance(np.full(250, 1.5))]
    assert_allclose(table[["mean", "sd", "exceedance"]].T, expected, atol=0.05)
    below = frame["below"][folds == 0]
    chance = 1 - law.exceedance(frame["y"][folds == 0].to_numpy())
    assert_allclose(np.exp(table["log_score"])[below], chance[below], atol=0.02)
    with pytest.raises(cs.InputError, match="2 to 100"):
        fit.cross_validate(np.arange(500))


def test_the_reported_errors_are_the_true_ones():
    frame = field_frame(500, 0.0)
    exact, coarse = spatial(frame).fit(), spatial(frame, neighbors=3).fit()
    row = coarse.approximations().loc["neighbors"]
    assert row["loglik_gap"] == pytest.approx(exact.model.loglik(coarse.estimates) - coarse.loglik)
    shift = (np.abs(coarse.params - exact.params) / coarse.bse).max()
    assert shift > 0.1 and row["shift"] == pytest.approx(shift, rel=0.35)


@pytest.mark.parametrize("censored", [0.5, 0.9])
def test_patches_and_doubled_neighbors_cover_the_true_error(censored, monkeypatch):
    monkeypatch.setattr(patches, "_ONE_PATCH", 60)
    monkeypatch.setattr(patches, "_SIZE", 60)
    monkeypatch.setattr(accuracy, "_ALL_NEIGHBORS", 0)
    frame = field_frame(300, censored, repeats=100)
    engine = spatial(frame, neighbors=10)._engine
    values = engine.parameters.values(TRUTH)
    (loglik, error), exact = engine.loglik(values), spatial(frame).loglik(TRUTH)
    assert "patches" in engine.accuracy.measure(values)[1]["expectation propagation"].check
    assert abs(loglik - exact) < error < 1.5


def test_estimates_move_from_eps_maximum_to_the_true_one():
    """Many non-detects at each of a few sites are where EP is worst."""
    sites = field_frame(30).loc[np.arange(30).repeat(8)].reset_index(drop=True)
    full = 2 * sites["full"] + 0.4 * np.random.default_rng(0).normal(size=240)
    frame = sites.assign(y=full.clip(lower=3), below=full < 3)
    exact, near = spatial(frame).fit(), spatial(frame, neighbors=29).fit()
    assert near.approximations().loc["expectation propagation", "loglik_gap"] > 0.5
    assert np.all(np.abs(near.params - exact.params) < 0.05 * exact.bse)


def test_simulations_have_the_fields_covariance():
    frame, rng = field_frame(40, repeats=5), np.random.default_rng(0)
    model = spatial(frame, neighbors=10)
    draws = np.array([model.simulate(TRUTH, rng).to_numpy()[:, 0] for _ in range(600)])
    white = np.linalg.solve(
        np.linalg.cholesky(covariance(frame[COORDS]) + 0.2 * np.eye(40)),
        (draws - 1 - 0.5 * frame["x"].to_numpy()).T,
    )
    assert 600 * np.mean((white @ white.T / 600 - np.eye(40)) ** 2) == pytest.approx(1, abs=0.2)


OPTIONS = [
    {"family": "student_t", "weights": "w", "scale": "x", "errors": {"y": 0.2}},
    {"time": "x", "anisotropy": True, "correlation": "matern", "kappa": "estimate"},
    {"formula": "left(y, below) ~ s(x, k=5)", "correlation": "gaussian"},
    {"errors": {"x": 0.3}, "correlation": "power_exponential", "kappa": "estimate"},
    {"nugget": 0, "correlation": "spherical"},
]


@pytest.mark.parametrize("options", OPTIONS)
def test_the_gradient_is_right_and_every_result_is_given(options):
    frame = field_frame(90, 0.3).assign(w=1 + np.arange(90) % 2)
    frame.loc[4, "y"], frame.loc[4, "below"] = np.nan, False
    model = spatial(frame, neighbors=8, **options)
    engine = model._engine
    start = engine.parameters.unconstrain(engine.starts([])[0])
    free = start + 0.1 * np.cos(np.arange(len(start)))
    function = objective(
        engine.parameters, engine.likelihood(engine.parameters.constrain(free), 1e-3)
    )
    step = 1e-4 * np.sin(1 + np.arange(len(free)))
    rise = (function(free + step)[0] - function(free - step)[0]) / 2
    assert function(free)[1] @ step == pytest.approx(rise, rel=1e-4)
    fit = model.fit(max_iter=200)
    assert fit.converged
    tables = [fit.predict(frame[:3], threshold=1), fit.impute(), fit.impute(2), fit.variogram()]
    tables += [fit.cross_validate()["log_score"], *map(fit.residuals, ("marginal", "whitened"))]
    assert all(table.drop(4, errors="ignore").notna().to_numpy().all() for table in tables)


def test_whole_weights_equal_repeated_rows():
    frame = field_frame(80, 0.3, repeats=40).assign(w=np.arange(80) % 3)
    weighted = spatial(frame, weights="w").fit()
    repeated = spatial(frame.loc[frame.index.repeat(frame["w"])]).fit()
    assert abs(weighted.loglik - repeated.loglik) < weighted.loglik_error + 0.01 < 0.3
    assert np.all(np.abs(weighted.params - repeated.params) < 0.15 * repeated.bse)
    with pytest.raises(cs.InputError, match=r"row 1.*0\.5 is below 1"):
        spatial(frame.assign(w=frame["w"] / 2, below=frame.index == 1), weights="w")
    with pytest.raises(cs.InputError, match="without end"):
        spatial(field_frame(80).assign(w=2), weights="w")


@pytest.mark.parametrize("nugget", [0.0, 0.2])
def test_draws_without_a_chain_have_the_exact_moments(nugget, monkeypatch):
    monkeypatch.setattr(sparse, "_MOST_IN_CHAINS", 0)
    frame, rng, moments = field_frame(60), np.random.default_rng(0), []
    for neighbors in (None, 59):
        engine = spatial(frame, nugget=nugget, neighbors=neighbors)._engine
        values = engine.parameters.values(TRUTH | {"tau2": nugget})
        draws = engine.conditional_draws(values, 4000, rng)[:, frame["below"], 0]
        moments.append(np.vstack([draws.mean(axis=0), np.cov(draws.T)]))
    assert_allclose(*moments, atol=0.06)


def test_an_uncertain_predictor_with_no_error_gives_the_plain_fit():
    frame = field_frame(80, 0.0)
    plain, joint = spatial(frame).fit(), spatial(frame, errors={"x": 0}).fit()
    assert_allclose(joint.params[plain.params.index], plain.params, atol=3e-3)
    new = field_frame(5, seed=2)
    assert_allclose(joint.predict(new), plain.predict(new), atol=5e-3)


def test_student_noise_has_the_likelihood_of_a_quadrature():
    """Three far-apart sites have independent values of the field."""
    y = np.array([0.2, 0.5, 6.0, -1.0, 0.0, 0.0, 1.5, 1.0, 0.0])
    frame = pd.DataFrame({"east": np.arange(9) // 3 * 100.0, "y": y, "below": y == 0})
    model = cs.Spatial("left(y, below) ~ 1", frame, coords="east", family="student_t")

    def site(rows):
        def integrand(u):
            law = stats.t(3, 0.3 + u, 0.5**0.5)
            return stats.norm.pdf(u) * np.where(rows == 0, law.cdf(0), law.pdf(rows)).prod()

        return np.log(integrate.quad(integrand, -9, 9)[0])

    at = {"beta": [0.3], "sigma2": 1.0, "phi": 1.0, "tau2": 0.5, "nu": 3.0}
    assert model.loglik(at) == pytest.approx(sum(map(site, y.reshape(3, 3))), abs=0.03)


def test_student_noise_resists_a_hot_spot():
    clean = field_frame(120, 0.3)
    row = clean["y"].idxmin()
    hot = clean.assign(
        y=clean["y"].mask(clean.index == row, 15.0), below=clean["below"] & (clean.index != row)
    )
    usual, normal = (spatial(frame).fit().predict(clean, nugget=False) for frame in (clean, hot))
    fit = spatial(hot, family="student_t").fit()
    robust = fit.predict(clean, nugget=False)
    assert fit.converged and fit.weights.idxmin() == row and fit.weights[row] < 0.05
    assert (robust - usual)["mean"].abs().mean() < 0.4 * (normal - usual)["mean"].abs().mean()
    new = clean[:1].assign(east=0.5)
    field, values = fit.predict(new, nugget=False).iloc[0], fit.estimates
    noise = stats.t(values["nu"], 0, values["tau2"] ** 0.5)
    law = stats.norm(field["mean"], field["sd"])
    chance = integrate.quad(lambda u: law.pdf(u) * noise.sf(4 - u), -9, 12)[0]
    assert fit.predict(new, threshold=4)["exceedance"].item() == pytest.approx(chance, rel=1e-3)
