"""The PyMC distributions, against `censura.distributions`, SciPy and finite differences."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import censura as cs
from censura import bayes
from censura import distributions as cd

pytestmark = pytest.mark.bayes

MU, LAM = np.array([0.3, -0.2, 0.1]), np.array([2.0, -1.0, 0.5])
SCALE = np.array([[1.0, 0.5, 0.2], [0.5, 2.0, -0.3], [0.2, -0.3, 0.7]])
LOWER, UPPER = np.array([-0.5, -np.inf, -1.0]), np.array([np.inf, 1.0, 0.8])
SHAPES = {
    "Normal": {},
    "StudentT": {"nu": 4.5},
    "SkewNormal": {"lam": LAM},
    "SkewT": {"lam": LAM, "nu": 4.5},
    "Slash": {"nu": 1.5},
    "ContaminatedNormal": {"nu": 0.2, "rho": 0.3},
    "PearsonVII": {"m": 4.0, "nu": 2.0},
}
CELLS = cs.Censored.parse(
    [["0.4", "<0.1", ">0.2"], ["<0", "<0", "0 to 1"], ["1", "", "2"], ["1", "2", "0"]]
)


@pytest.fixture(autouse=True)
def without_compiling():
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield


@pytest.mark.parametrize("name", list(SHAPES)[:6])
def test_censored_rows_score_as_the_plain_distribution(name):
    with pm.Model(coords={"row": range(4), "metal": list("abc")}) as model:
        kind = getattr(bayes, f"CensoredMv{name}")
        kind("y", MU, SCALE, **SHAPES[name], observed=CELLS, dims=("row", "metal"))
    exact = getattr(cd, name)(MU, SCALE, **SHAPES[name]).logprob(CELLS.lower, CELLS.upper, 1e-5)
    assert_allclose(model.compile_logp(sum=False)({})[0], exact, atol=1e-3)
    assert pm.draw(model["y"]).shape == (4, 3)


def test_limits_censor_as_in_pymc():
    censored = bayes.CensoredMvNormal.dist(0, [[1, 0.5], [0.5, 1]], lower=0)
    assert pm.logp(censored, np.zeros(2)).eval() == pytest.approx(np.log(1 / 3))
    draws = pm.draw(
        bayes.CensoredMvNormal.dist(0, [[1, 0.5], [0.5, 1]], lower=0, size=4000), random_seed=0
    )
    assert (draws == 0).all(axis=1).mean() == pytest.approx(1 / 3, abs=0.025)


@pytest.mark.parametrize("wrap", [np.array, np.ma.masked_invalid, pd.DataFrame])
def test_a_nan_is_a_missing_cell(wrap):
    with pm.Model() as model:
        cells = wrap(np.array([[0.5, np.nan], [np.nan, -1.0], [np.nan, np.nan]]))
        bayes.CensoredMvNormal("y", MU[:2], SCALE[:2, :2], lower=-1, observed=cells)
    exact = [stats.norm.logpdf(0.5, 0.3), stats.norm.logcdf(-1, -0.2, np.sqrt(2)), 0]
    assert not model.free_RVs
    assert_allclose(model.compile_logp(sum=False)({})[0], exact, atol=1e-9)


def test_new_data_do_not_inherit_the_old_censoring():
    with pm.Model() as model:
        bayes.CensoredMvNormal("y", MU, SCALE, observed=CELLS)
    new = np.arange(12.0).reshape(4, 3) / 7 + 0.01
    logp = pm.observe(model, {"y": new}).compile_logp(sum=False)({})[0]
    assert_allclose(logp, stats.multivariate_normal(MU, SCALE).logpdf(new))


def test_a_truncated_cell_that_is_missing_lies_within_its_limits():
    truncated = bayes.TruncatedMvNormal.dist(0, np.eye(2), lower=0)
    logp = pm.logp(truncated, np.array([0.7, np.nan])).eval()
    assert logp == pytest.approx(stats.halfnorm.logpdf(0.7), abs=1e-6)


def test_a_skew_normal_of_one_cell_is_scipys():
    x = np.linspace(-2, 3, 5)
    logp = pm.logp(bayes.MvSkewNormal.dist(0.5, chol=[[2.0]], lam=3), x[:, None]).eval()
    assert_allclose(logp, stats.skewnorm(3, 0.5, 2).logpdf(x))


@pytest.mark.parametrize("name", SHAPES)
def test_truncated_density_gradient_and_draws(name):
    kind, law = getattr(bayes, f"TruncatedMv{name}"), getattr(cd, name)(MU, SCALE, **SHAPES[name])
    law, x = law.truncate(LOWER, UPPER), np.array([[0.1, 0.2, -0.3], [2.0, -3.0, 0.5]])
    t = pt.dscalar()
    shapes = {key: value * (1 + t) for key, value in SHAPES[name].items()}
    moved = kind.dist(MU + t, SCALE + t, lower=LOWER - t, upper=UPPER + 2 * t, **shapes)
    logp = pm.logp(moved, x)
    function = pytensor.function([t], [logp, pt.grad(logp @ np.array([1.0, 3.0]), t)])
    assert_allclose(function(0.0)[0], law.logpdf(x, 1e-4), atol=5e-4)
    slope = (function(1e-5)[0] - function(-1e-5)[0]) @ [1, 3] / 2e-5
    assert function(0.0)[1] == pytest.approx(slope, abs=2e-3)
    fixed = kind.dist(MU, SCALE, lower=LOWER, upper=UPPER, **SHAPES[name], size=3000)
    draws = pm.draw(fixed, random_seed=0)
    assert np.all(np.abs(draws.mean(axis=0) - law.mean()) < 4 * draws.std(axis=0) / 3000**0.5)
    assert pm.logp(moved, np.array([-1.0, 0, 0])).eval({t: 0.0}) == -np.inf


def test_each_row_may_have_its_own_parameters():
    scales, nus, x = np.array([SCALE, 2 * SCALE]), np.array([3.0, 9.0]), np.array([MU + 1, -MU])
    logp = pm.logp(bayes.MvSkewT.dist(MU, scales, lam=LAM, nu=nus), x).eval()
    assert_allclose(logp, [cd.SkewT(MU, scales[k], LAM, nus[k]).logpdf(x[k]) for k in (0, 1)])


def test_a_truncated_prior_has_a_bounding_transform():
    with pm.Model() as model:
        bayes.TruncatedMvNormal("x", MU, np.diag([1.0, 4, 9]), lower=LOWER, upper=UPPER)
    with pm.Model() as independent:
        pm.TruncatedNormal("x", MU, [1, 2, 3], lower=LOWER, upper=UPPER)
    point = {"x_interval__": np.array([0.4, -1.0, 2.0])}
    assert model.compile_logp()(point) == pytest.approx(independent.compile_logp()(point))
    assert np.isfinite(model.initial_point()["x_interval__"]).all()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: bayes.MvSkewT.dist(MU, SCALE, lam=LAM), "nu"),
        (lambda: bayes.MvSkewNormal.dist(MU, lam=LAM), "exactly one"),
        (lambda: bayes.MvSkewNormal.dist(MU[:2], SCALE, lam=LAM), "2 entries"),
        (lambda: bayes.TruncatedMvNormal.dist(MU, -SCALE), "positive"),
        (lambda: bayes.TruncatedMvNormal.dist(MU, SCALE, lower=1, upper=0), "empty"),
    ],
)
def test_bad_parameters_are_refused(build, message):
    with pytest.raises(cs.InputError, match=message):
        build()
