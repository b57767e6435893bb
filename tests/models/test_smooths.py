import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, interpolate, stats

import censura as cs
from censura.cli import main
from censura.engines.blocks.engine import BlockEngine
from censura.errors import AccuracyWarning, BoundaryWarning
from censura.likelihood.information import invert
from censura.likelihood.objective import jacobian, objective
from censura.parts.splines import CubicSpline

ARKANSAS = "log(left(ammonia, censored)) ~ s(year) + s(season, k=8, cyclic=(0, 1)) + log(flow)"


def table(rows=150, seed=0):
    rng = np.random.default_rng(seed)
    x, z = rng.random((2, rows))
    frame = pd.DataFrame({"x": x, "z": z, "g": rng.choice(["a", "b"], rows), "sd": 0.2 * z})
    frame["y"] = np.sin(6 * x) + 0.4 * rng.normal(size=rows)
    frame["v"] = frame["y"] + 2 * x**2 + 0.3 * rng.normal(size=rows)
    frame["noisy"] = z + 0.1 * rng.normal(size=rows)
    return frame.assign(w=rng.integers(0, 4, rows), share=rng.uniform(0.2, 2, rows))


@pytest.fixture(scope="module")
def arkansas():
    data = cs.datasets.load("arkansas_ammonia")
    return cs.Regression(ARKANSAS, data.assign(season=data["year"] % 1)).fit()


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(4, 12), st.booleans(), st.integers(0, 99))
def test_splines_are_scipy_s_and_have_unit_roughness(size, cyclic, seed):
    rng = np.random.default_rng(seed)
    knots = np.cumsum(rng.uniform(0.2, 1, size))
    spline, x = CubicSpline.through(knots, cyclic), np.linspace(knots[0], knots[-1], 4001)
    kind = "periodic" if cyclic else "natural"
    theirs = interpolate.CubicSpline(knots, spline.heights, bc_type=kind)
    assert spline.curved(x[:, None]) == pytest.approx(theirs(x), abs=1e-9)
    bends = theirs(x, 2)
    roughness = integrate.simpson(bends[:, :, None] * bends[:, None], x=x, axis=0)
    assert roughness == pytest.approx(np.eye(size - 2), abs=1e-3)
    beyond = theirs(knots[0] + 0.1) if cyclic else theirs(knots[-1]) + 0.1 * theirs(knots[-1], 1)
    assert spline.curved(knots[-1:, None] + 0.1)[0] == pytest.approx(beyond, abs=1e-9)


def test_arkansas_agrees_with_mgcv(arkansas):
    """mgcv 1.8-41, cnorm, by REML: means and standard errors at a log flow of 10."""
    new = pd.DataFrame({"year": [1992, 2002, 2007, 2011], "season": [0.125, 0.375, 0.625, 0.875]})
    means, errors = [-2.6652, -3.4387, -4.422, -3.621], np.array([0.1521, 0.1257, 0.1399, 0.1523])
    new["flow"] = np.exp(10)
    assert np.all(np.abs(arkansas.predict(new)["mean"] - means) < 0.2 * errors)
    rows = arkansas.model._inputs.new_parts(arkansas._engine.parts, new)
    _, slopes, root = arkansas._curves.mean_form(rows)
    covariance = slopes @ invert(arkansas._optimum.information)[0] @ slopes.T + root @ root.T
    assert np.sqrt(np.diag(covariance)) == pytest.approx(errors, rel=0.2)
    assert arkansas.smooths()["edf"].tolist() == pytest.approx([2.24, 4.21], abs=0.1)
    text = " ".join(str(arkansas.summary()).split())
    assert "s(season) 4.22 of 6" in text and "expectation propagation" in text


def test_a_fit_pickles_plots_and_reports(arkansas, tmp_path):
    copy = pickle.loads(pickle.dumps(arkansas))
    pd.testing.assert_frame_equal(copy.smooth("s(year)"), arkansas.smooth("s(year)"), atol=1e-4)
    season = arkansas.smooth("s(season)")
    assert season.iloc[0, 1:].tolist() == pytest.approx(season.iloc[-1, 1:].tolist())
    assert [len(ax.lines) for ax in arkansas.plot("smooths").axes] == [1, 1]
    arkansas.report(tmp_path / "page.html")
    assert "pointwise 95% band" in (tmp_path / "page.html").read_text()
    assert len(arkansas.bootstrap(3, n_jobs=1).failures) == 0


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ s(x) + z", {}),
        ("left(y, limit=-0.6) ~ g + s(x, by=g, k=5)", {"scale": "z", "errors": {"y": "sd"}}),
        ("left(y, limit=-0.6) + v ~ s(x, z, k=12)", {}),
        ("left(y, limit=-0.6) ~ noisy + s(x, cyclic=(0, 1))", {"errors": {"noisy": 0.1}}),
    ],
)
def test_likelihood_is_that_of_one_dense_block(formula, options):
    engine = cs.Regression(formula, table(60), **options)._engine
    values = engine.starts([])[0]
    value, error = engine.loglik(values)
    truth, its_error = BlockEngine(engine.response, engine.parts).loglik(values)
    assert abs(value - truth) < error + 3 * its_error + 1e-8


@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("left(y, limit=0)", {"family": "student_t"}),
        ("left(y, limit=0)", {"family": "skew_normal"}),
        ("left(y, limit=0)", {"family": "skew_t", "scale": "z"}),
        ("left(y, limit=0)", {"family": "slash"}),
        ("left(y, limit=0)", {"family": "contaminated_normal"}),
        ("left(y, limit=0)", {"weights": "share"}),
        ("truncated(left(y, limit=-1), upper=1.7)", {}),
    ],
)
def test_other_errors_against_quadrature_over_one_weight(response, options):
    data = table(50).query("y < 1.7")
    engine = cs.Regression(f"{response} ~ s(x, k=3)", data, **options)._engine
    space = engine.parameters
    free = 0.3 * np.cos(np.arange(space.size))
    values, nodes = space.constrain(free), np.linspace(-6, 6, 121)
    curve = engine.parts.effects[0].design[:, 0] * np.sqrt(values["smooth_variance"])
    rows = np.tile(np.arange(len(data)), len(nodes))
    parts = engine.alone.parts.take(rows)
    parts = replace(parts, mean=replace(parts.mean, offset=np.outer(nodes, curve).ravel()))
    terms = BlockEngine(engine.response[rows], parts).likelihood(values).pointwise(values)
    logliks = terms.reshape(len(nodes), -1).sum(axis=1)
    truth = np.log(0.1 * np.exp(logliks) @ stats.norm.pdf(nodes))
    value, error = engine.loglik(values)
    assert abs(value - truth) < error + 1e-3
    function = objective(space, engine.likelihood(values, 0.01))
    differences = jacobian(lambda x: np.array(function(x)[0]), free, 1e-5)
    assert function(free)[1] == pytest.approx(differences, abs=1e-4)

    law, rng = (
        engine.predictive(engine.parts.take(np.arange(2)), None, values, 100),
        np.random.default_rng(0),
    )
    limit = law.quantile(0.9)
    assert (law.sample(4000, rng) > limit).mean() == pytest.approx(0.1, abs=0.015)
    drawn = engine.conditional_draws(values, 200, rng)
    assert (drawn.mean(0) - engine.conditional_moments(values)[0]).mean() == pytest.approx(
        0, abs=0.02
    )


def test_held_out_rows_are_differences_of_likelihoods():
    engine = cs.Regression("left(y, limit=0) ~ s(x)", table(80))._engine
    values, cells = engine.starts([])[0], engine.response
    (terms,) = engine.leave_one_out(values, [values], None)[1]
    for row in (cells.is_observed.argmax(), cells.is_censored.argmax()):
        lower, upper = np.array([cells.lower, cells.upper])
        lower[row] = upper[row] = np.nan
        without = replace(engine, response=cs.Censored(lower, upper)).loglik(values)[0]
        assert terms[row] == pytest.approx(engine.loglik(values)[0] - without, abs=0.02)


def test_a_smooth_beside_groups_on_the_command_line(tmp_path):
    data = table(300).assign(site=np.arange(300) % 30)
    data["y"] += np.random.default_rng(1).normal(size=30)[data["site"]]
    data.to_csv(tmp_path / "wells.csv", index=False)
    formula = "left(y, limit=0) ~ s(x) + (1 | site)"
    result = CliRunner().invoke(main, ["fit", str(tmp_path / "wells.csv"), formula])
    fit = cs.Mixed(formula, data).fit()
    assert f"s(x) {fit.smooths()['edf'].item():.2f} of 9" in " ".join(result.output.split())
    curve = fit.predict(data, population=True)["mean"] - np.sin(6 * data["x"])
    assert curve.std() < 0.12 and fit.estimates["sigma2"] == pytest.approx(0.16, abs=0.05)


def test_whole_weights_are_repeated_rows():
    data, formula = table().assign(w=lambda frame: frame["w"] + 1), "left(y, limit=0) ~ s(x)"
    weighted = cs.Regression(formula, data, weights="w").fit()
    repeated = cs.Regression(formula, data.loc[data.index.repeat(data["w"])]).fit()
    assert weighted.loglik == pytest.approx(repeated.loglik, abs=0.01)
    pd.testing.assert_frame_equal(weighted.predict(data), repeated.predict(data), atol=1e-4)


def test_the_data_choose_the_smoothness():
    data = table(400)
    noise = data["y"] - np.sin(6 * data["x"])
    data["y"] = np.where(data["g"] == "a", np.sin(25 * data["x"]), 2 * data["x"]) + noise
    fit = cs.Regression("left(y, limit=0) ~ g + s(x, by=g, k=25)", data).fit()
    wiggly, straight = fit.smooths()["edf"]
    assert fit.converged and wiggly > 10 and straight < 3
    assert fit.smooth("s(x):g[b]", 2)["estimate"].diff().iloc[1] == pytest.approx(2, abs=0.3)
    assert "Try a higher k=" in str(cs.Regression("y ~ s(x, k=8)", data[data["g"] == "a"]).fit())


def test_a_straight_line_says_so():
    x = np.arange(100.0)
    data = pd.DataFrame({"x": x, "y": x / 10 + (-1) ** x})
    with pytest.warns(BoundaryWarning, match=r"no curvature in s\(x\)"):
        fit = cs.Regression("y ~ s(x)", data).fit()
    assert fit.smooths()["edf"].item() == pytest.approx(1, abs=1e-3)
    assert fit.loglik == pytest.approx(cs.Regression("y ~ x", data).fit().loglik, abs=1e-5)
    assert fit.smooth()["se"].iloc[0] == pytest.approx(49.5 * fit.bse.iloc[1], rel=1e-3)


def test_a_surface_is_recovered_in_any_units():
    data = table(400)
    truth = np.sin(4 * data["x"]) * np.cos(4 * data["z"])
    data["y"] += truth - np.sin(6 * data["x"])
    fit = cs.Regression("left(y, limit=-0.4) ~ s(x, z)", data).fit()
    assert np.std(fit.fittedvalues["y"] - truth) < 0.12
    moved = cs.Regression(fit.model.formula, data.assign(x=1e6 + 1e3 * data["x"])).fit()
    assert moved.loglik == pytest.approx(fit.loglik, abs=0.02)
    assert len(fit.plot("smooths").axes) == 2


def test_verdicts_warn_when_the_error_could_change_them():
    line, curve = (cs.Regression(f"v ~ {x}", table()).fit() for x in ("x", "x + s(x)"))
    assert "mixture" in cs.lr_test(line, curve).reference and curve.n_params == line.n_params + 1
    curve.loglik, curve.loglik_error = line.loglik + 1.3, 0.5
    with pytest.warns(AccuracyWarning, match="change the verdict"):
        cs.lr_test(line, curve)
    with pytest.warns(AccuracyWarning, match=r"order of 0 and 1 by AIC\."):
        cs.compare([line, curve])


@pytest.mark.filterwarnings("error::censura.errors.AccuracyWarning")
def test_clear_verdicts_do_not_warn():
    fits = [cs.Regression(f"left(y, limit=0) ~ {x}", table()).fit() for x in ("x", "s(x)")]
    assert cs.lr_test(*fits).p_value < 1e-6 and cs.compare(fits).index[0] == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: cs.Regression("y ~ s(w, k=6)", d), "needs 6 distinct values, but has 4"),
        (lambda d: cs.Regression("y ~ s(g)", d), "'g'"),
        (lambda d: cs.Regression("y ~ s(x, by=z)", d), "at most 50 levels"),
        (lambda d: cs.Regression("y ~ s(z, sd)", d), "lie on a line"),
        (lambda d: cs.Regression("y ~ s(w, cyclic=(0, 1))", d), "one point of the cycle"),
        (lambda d: cs.Regression("y ~ s(x) + (1 | g)", d), "Mixed"),
        (lambda d: cs.Regression("y + v ~ s(x)", d, family="skew_t"), "one response"),
        (lambda d: cs.Regression("y ~ s(x)", d).fit("em"), "Leave method="),
        (lambda d: cs.Regression("y ~ s(x)", d).fit("saem"), "Leave method="),
        (lambda d: cs.Regression("y ~ x", d).fit().smooths(), "no smooths"),
        (lambda d: cs.Regression("y ~ s(x, by=g)", d).fit().predict(d.assign(g="c")), "level c"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(cs.InputError, match=message):
        call(table())


def test_a_mixed_model_of_smooths_alone_weighs_rows_as_a_regression_does():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 3, 60)
    data = {"x": x, "y": np.sin(2 * x) + 0.2 * rng.standard_t(4, 60), "g": np.arange(60) // 6}
    options = {"family": "student_t", "nu": 4}
    mixed = cs.Mixed("y ~ s(x)", data, groups="g", random=None, **options).fit()
    plain = cs.Regression("y ~ s(x)", data, **options).fit()
    pd.testing.assert_series_equal(mixed.weights, plain.weights, atol=1e-3)
