"""`Mixed` with lme4's terms: nested and crossed groups, several outcomes, the choice of engine."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from grouped_cases import crossed_frame, grouped_frame, model_on
from numpy.testing import assert_allclose
from scipy import stats
from shared_files import skipping

import censura as cs
from benchmarks.support import shared_data
from censura.cli import main
from censura.engines.blocks.groups import CrossedBlock, GroupBlocks
from censura.engines.quadrature.engine import QuadratureEngine
from censura.engines.sparse.engine import SparseEngine

NESTED = "left(y, c) ~ t + (1 | g/h)"
REFERENCES = ["pce/state", "pce/nested", "oats/nested", "oats/nested/censored", "pixel/nested"]
REFERENCES += ["penicillin/crossed", "penicillin/crossed/censored", "actg/two_outcomes"]


@pytest.fixture(scope="module")
def nested():
    return cs.Mixed(NESTED, grouped_frame(groups=10, size=60)).fit()


@pytest.mark.parametrize("key", REFERENCES)
def test_the_reference_fits_hold(key):
    case = json.loads(skipping(shared_data.shared_path)("reference/models.json").read_text())[key]
    data = shared_data.dataset("classic/" * case["data"][0].isupper() + case["data"])
    model = cs.Mixed(case["formula"], data, **case["options"])
    models = [model]
    if isinstance(model._engine, GroupBlocks) and "crossed" not in key:
        models.append(model_on(QuadratureEngine, case["formula"], data, **case["options"]))
    for fit in (each.fit() for each in models):
        assert fit.converged and fit.loglik == pytest.approx(case["loglik"], abs=0.02)
        gaps = (np.ravel(fit.estimates["beta"]) - case["beta"]) / fit.bse[: len(case["beta"])]
        assert np.abs(gaps).max() < 0.02


@pytest.mark.parametrize(
    ("terms", "same", "options"),
    [
        ("(1 + t | g)", "", {"groups": "g", "random": "1 + t"}),
        ("(1 + t || g)", "", {"groups": "g", "random": "1 + t", "diagonal": True}),
        ("(1 + t || g)", "+ (1 | g) + (0 + t | g)", {}),
        ("(1 | g/h)", "+ (1 | unique) + (1 | g)", {}),
        ("(1 | g:h)", "", {"groups": "unique"}),
        ("(1 | g)", "+ (1 | g)", {"groups": "g"}),
    ],
)
def test_two_spellings_give_one_fit(terms, same, options):
    frame = grouped_frame(size=40).assign(unique=lambda table: 10 * table["h"] - table["g"])
    first = cs.Mixed(f"left(y, c) ~ t + {terms}", frame).fit()
    second = cs.Mixed(f"left(y, c) ~ t {same}", frame, **options).fit()
    assert first.loglik == pytest.approx(second.loglik, abs=1e-4 + 5 * first.loglik_error)
    assert_allclose(first.predict(), second.predict(), atol=0.02)


def test_errors_are_correlated_within_the_finest_groups_unless_told():
    frame = grouped_frame(0).dropna().assign(day=lambda table: table.groupby("g").cumcount())
    estimates = {"beta": [0], "sigma2": 1, "phi": [0.6], "D_g": [[0.5]], "D_g_h": [[0.3]]}
    for groups in (None, "g"):
        options = {"groups": groups, "correlation": "car1", "time": "day"}
        model, expected = cs.Mixed("y ~ 1 + (1 | g/h)", frame, **options), 0
        for _, rows in frame.groupby("g"):
            lag, apart = (
                np.abs(np.subtract.outer(*[rows[n].to_numpy()] * 2)) for n in ("day", "h")
            )
            scale = 0.5 + 0.3 * (apart == 0) + 0.6**lag * ((apart == 0) | (groups == "g"))
            expected += stats.multivariate_normal(cov=scale).logpdf(rows["y"])
        assert model.loglik(estimates) == pytest.approx(expected)


def test_effects_come_for_every_level(nested):
    table = nested.random_effects()
    assert table.index.names == ["grouping", "group"] and len(table) == 10 + 20
    assert_allclose(table.loc["g:h"], nested.random_effects("h"))
    assert nested.random_effects("g")["mean"].idxmin() in nested.model.data["g"].tolist()
    with pytest.raises(cs.InputError, match="'well' is not a grouping"):
        nested.random_effects("well")


def test_predictions_add_the_effects_that_are_known(nested):
    new = pd.DataFrame({"g": [2, 2, 99], "h": [1, 7, 1], "t": 0.0})
    table, estimates = nested.predict(new), nested.estimates
    outer, inner = nested.random_effects("g").loc[2], nested.random_effects("h").loc["2:1"]
    expected = estimates["beta"][0] + np.array([outer["mean"] + inner["mean"], outer["mean"], 0])
    assert_allclose(table["mean"], expected, atol=2e-3)
    unknown = np.array([outer["sd"] ** 2, estimates["D_g"].item()])
    fresh = estimates["sigma2"] + estimates["D_g_h"].item()
    assert_allclose(table["sd"][1:] ** 2, fresh + unknown, 2e-3)
    assert_allclose(nested.predict(new.drop(columns="h")[:1], level="g"), table[1:2])
    assert_allclose(nested.predict(new[["t"]], population=True)[2:], table[2:])


def test_a_known_group_cannot_move():
    frame = grouped_frame().assign(unique=lambda table: 10 * table["g"] + table["h"])
    fit = cs.Mixed("left(y, c) ~ 1 + (1 | g) + (1 | unique)", frame).fit()
    with pytest.raises(cs.InputError, match=r"row 0, unique 21 is not in g 2"):
        fit.predict(pd.DataFrame({"g": [3], "unique": [21]}))


def test_the_table_of_variance_components(nested):
    table = nested.variance_components()
    labels = ["D_g", "D_g_h", "sigma2"]
    assert table.index.get_level_values(0).tolist() == ["g", "g:h", "Residual"]
    assert_allclose(table[["lower", "upper"]], nested.conf_int().loc[labels])
    assert_allclose(table["share"], nested.params[labels] / nested.params[labels].sum())
    fit = cs.Mixed("left(y, c) + other ~ t + (1 | g)", grouped_frame(groups=12)).fit()
    scales = [fit.estimates["D"], fit.estimates["Sigma"]]
    table = fit.variance_components()
    assert_allclose(table["sd"] ** 2, np.concatenate(list(map(np.diag, scales))))
    assert_allclose(
        table["correlation"][1::2], [s[0, 1] / np.sqrt(np.diag(s).prod()) for s in scales]
    )


def test_a_fit_pickles_plots_and_reports(nested, tmp_path):
    again = pickle.loads(pickle.dumps(nested))
    assert_allclose(again.random_effects(), nested.random_effects(), atol=1e-8)
    assert "quadrature" in again.summary().facts["Engine"]
    assert [ax.get_title("left") for ax in nested.plot("effects").axes] == ["g", "g:h"]
    nested.report(tmp_path / "fit.html")
    assert "Variance components" in (tmp_path / "fit.html").read_text()


@pytest.mark.parametrize("share", [0, 0.3, 0.6, 0.9])
def test_crossed_groups_agree_between_blocks_and_the_sparse_engine(share):
    formula, frame = "left(y, c) ~ 1 + (1 | a) + (1 | b)", crossed_frame(share)
    dense, sparse = (model_on(kind, formula, frame) for kind in (CrossedBlock, SparseEngine))
    estimates = {"beta": [0], "sigma2": 0.5, "D_a": [[1.0]], "D_b": [[0.8]]}
    values = dense._engine.parameters.values(estimates)
    (value, error), (peer, its_error) = (model._engine.loglik(values) for model in (dense, sparse))
    assert value == pytest.approx(peer, abs=4 * np.hypot(error, its_error) + 1e-8)
    new = pd.DataFrame({"a": [0, 0, 99], "b": [1, 99, 1]})
    laws = [
        (m._engine.effect_laws(values, 1), m._prediction(new).law(values, 1000))
        for m in (dense, sparse)
    ]
    for own, other in zip(*laws, strict=True):
        assert_allclose(
            np.ravel([own.mean(), own.sd()]), np.ravel([other.mean(), other.sd()]), atol=0.05
        )


@pytest.mark.parametrize("share", [0, 0.3, 0.6, 0.9])
def test_nested_groups_agree_between_quadrature_and_the_sparse_engine(share):
    frame = grouped_frame(share, size=30)
    exact, sparse = (
        model_on(kind, NESTED, frame)._engine for kind in (QuadratureEngine, SparseEngine)
    )
    values = exact.parameters.values(
        {"beta": [0, 0.5], "sigma2": 1, "D_g": [[1.4]], "D_g_h": [[0.5]]}
    )
    value, error = sparse.loglik(values)
    assert value == pytest.approx(exact.loglik(values)[0], abs=4 * error + 1e-6)


@pytest.mark.parametrize(
    ("formula", "size", "options", "engine"),
    [
        ("left(y, c) ~ t + (1 | g/h)", 8, {}, GroupBlocks),
        ("left(y, c) ~ t + (1 | g/h)", 2000, {"family": "skew_t"}, QuadratureEngine),
        ("left(y, c) + other ~ t + (t | g)", 1500, {}, QuadratureEngine),
        ("left(y, c) ~ t + (1 | g)", 200, {"correlation": "ar"}, GroupBlocks),
        ("left(y, c) + left(other, c2) ~ t + (1 | g)", 1500, {}, SparseEngine),
        ("left(y, c) ~ t + (1 | g) + (1 | h)", 8, {}, CrossedBlock),
        ("left(y, c) ~ t + (1 | g) + (1 | h)", 200, {}, SparseEngine),
        ("left(y, c) ~ s(t) + (1 | g)", 8, {}, SparseEngine),
    ],
)
def test_the_cheapest_exact_engine_is_chosen(formula, size, options, engine):
    frame = grouped_frame(size=size).assign(c2=lambda table: table["other"] < 0)
    assert type(cs.Mixed(formula, frame, **options)._engine) is engine


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ t", {}, "needs groups"),
        ("y ~ t + (1 | g)", {"random": "t"}, "random='t' has no place"),
        ("y ~ t + (1 | g)", {"groups": "h"}, "groups='h' would have no effect"),
        ("y ~ t + (1 | one)", {}, "one group of 'one'"),
        ("y ~ t + (1 | g/row)", {}, "cannot be identified"),
        ("y ~ t + (1 | g/w)", {}, "cannot be identified"),
        ("y ~ t + (1 | g:h) + (1 | g)", {"family": "skew_normal"}, "term of 'g' first"),
        ("y ~ t + (1 | g) + (1 | h)", {"family": "student_t"}, "crossed groups"),
        ("y ~ t + (1 | g)", {"correlation": "ar"}, r"1,200 rows.*at most 1,000"),
        ("left(y, c) ~ t + (bs(t, 5) | g)", {"family": "student_t"}, "6 random effects and a mix"),
    ],
)
def test_what_cannot_be_fitted_is_refused_at_once(formula, options, message):
    frame = grouped_frame(size=1200).assign(one=1, row=range(7200))
    with pytest.raises(cs.InputError, match=message):
        cs.Mixed(formula, frame, **options)


def test_likelihood_ratios_of_random_terms(nested):
    def fit(terms, **options):
        return cs.Mixed(
            f"left(y, c) ~ t + {terms}", nested.model.data.assign(x=np.cos(range(600))), **options
        ).fit()

    test = cs.lr_test(fit("(1 | g)"), nested)
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)
    correlated = fit("(1 + t | g)")
    assert cs.lr_test(fit("(1 | g) + (0 + t | g)"), correlated).reference == "chi-squared(1)"
    assert "mixture" in cs.lr_test(fit("(1 | g)"), fit("(1 | g) + (0 + t | g)")).reference
    with pytest.raises(cs.InputError, match="keeps independent"):
        cs.lr_test(correlated, fit("x + (1 + t + x || g)"))
    heavy = {"family": "student_t", "nu": 5}
    with pytest.raises(cs.InputError, match="different groups"):
        cs.lr_test(fit("(1 | g:h)", **heavy), fit("(1 | g/h)", **heavy))


def test_bar_terms_imply_the_mixed_model_on_the_command_line(nested, tmp_path):
    nested.model.data.to_csv(tmp_path / "wells.csv", index=False)
    arguments = [
        "fit",
        str(tmp_path / "wells.csv"),
        NESTED,
        "--json",
        "--out",
        str(tmp_path / "out"),
    ]
    result = CliRunner().invoke(main, arguments)
    content = json.loads(result.stdout)
    assert content["model"] == "Mixed" and content["loglik"] == pytest.approx(nested.loglik)
    assert [row["grouping"] for row in content["variance_components"]] == ["g", "g:h", "Residual"]
    effects = pd.read_csv(tmp_path / "out" / "effects.csv")
    assert_allclose(effects["mean"], nested.random_effects()["mean"], atol=1e-4)


@pytest.mark.bayes
def test_the_posterior_of_large_groups_gives_effects_and_predictions():
    model = cs.Mixed("left(y, c) ~ t + (1 | g)", grouped_frame(groups=15, size=100))
    fit, idata = model.fit(), model.sample(150, tune=150, chains=1, seed=0)
    assert isinstance(model._engine, QuadratureEngine)
    table, own = model.random_effects(idata), fit.random_effects()
    assert np.corrcoef(table["mean"], own["mean"])[0, 1] > 0.99
    assert (table["sd"] > own["sd"])[1:].all()
    assert model.sample_random_effects(idata).shape == (1, 150, 15, 1)
    components = model.variance_components(idata)
    assert_allclose(components["sd"], fit.variance_components()["sd"], rtol=0.2)
    new = pd.DataFrame({"g": [3, 99], "t": 0.0})
    assert_allclose(model.predict(idata, new)["mean"], fit.predict(new)["mean"], atol=0.2)
    assert idata.log_likelihood["y"].shape == (1, 150, 15)


@pytest.mark.bayes
def test_small_crossed_groups_are_sampled_exactly_and_leave_out_rows():
    model = cs.Mixed("left(y, c) ~ 1 + (1 | a) + (1 | b)", crossed_frame(0.1, 6, 4))
    idata = model.sample(40, tune=60, chains=1, seed=0)
    assert isinstance(model._engine, CrossedBlock)
    assert idata.log_likelihood["y"].shape == (1, 40, 24)
    drawn = model.sample_random_effects(idata)
    assert {name: each.shape[2] for name, each in drawn.items()} == {"a": 6, "b": 4}
    with pytest.raises(cs.InputError, match="independent groups"):
        model.fit().distances()
