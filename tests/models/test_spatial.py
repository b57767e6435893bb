import numpy as np
import pandas as pd
import pytest
from examples import fitted, spatial_frame
from scipy import special, stats
from scipy.spatial.distance import cdist

import censura as cs
from censura.results import storage

COORDS = ["east", "north"]
ESTIMATES = {"beta": [1.0], "sigma2": 1.5, "phi": 3.0, "tau2": 0.2}


@pytest.mark.parametrize(
    ("name", "kappa", "function"),
    [
        ("exponential", None, lambda h: np.exp(-h)),
        ("gaussian", None, lambda h: np.exp(-(h**2))),
        ("matern", 1.0, lambda h: h * special.k1(h)),
        ("matern", 2.5, lambda h: h**2.5 * special.kv(2.5, h) / (2**1.5 * special.gamma(2.5))),
        ("power_exponential", 0.7, lambda h: np.exp(-(h**0.7))),
        ("spherical", None, lambda h: (1 - 1.5 * h + 0.5 * h**3) * (h < 1)),
    ],
)
def test_each_correlation_is_the_one_documented_and_fits(name, kappa, function):
    frame = spatial_frame().drop(index=5)
    frame.loc[1, COORDS] = frame.loc[0, COORDS]
    options = {"coords": COORDS, "correlation": name, "kappa": kappa}
    fit = cs.Spatial("y ~ 1", frame, **options).fit()
    assert fit.converged and fit.loglik > fit.model.loglik(ESTIMATES)
    frame["y"] = cs.Censored.parse(frame["y"]).filled()
    covariance = 1.5 * function(cdist(frame[COORDS], frame[COORDS]) / 3 + 1e-12) + 0.2 * np.eye(49)
    expected = stats.multivariate_normal(np.ones(49), covariance).logpdf(frame["y"])
    assert cs.Spatial("y ~ 1", frame, **options).loglik(ESTIMATES) == pytest.approx(expected)


def test_kriging_carries_the_uncertainty_of_censored_sites():
    fit, frame = fitted("spatial"), spatial_frame()
    site = (
        frame[frame["y"].str.startswith("<")].iloc[:1].assign(east=lambda f: f.east + 0.1, y=">0.5")
    )
    longer = cs.Spatial("y ~ 1", pd.concat([frame, site], ignore_index=True), coords=COORDS)
    chance = np.exp(longer.loglik(fit.estimates) - fit.loglik)
    assert fit.predict(site, threshold=0.5)["exceedance"].iloc[0] == pytest.approx(chance, rel=0.02)
    grid = pd.concat([site] * 2500)
    assert np.ptp(fit.predict(grid, nugget=False)["sd"]) < 1e-9


def test_cross_validation_matches_leaving_a_site_out():
    fit, frame = fitted("spatial"), spatial_frame()
    scores = fit.cross_validate()["log_score"]
    for row in (0, frame["y"].str.startswith("<").idxmax()):
        rest = cs.Spatial("y ~ 1", frame.drop(index=row), coords=COORDS).loglik(fit.estimates)
        assert scores[row] == pytest.approx(fit.loglik - rest, abs=0.02)


def test_bad_input_is_refused():
    frame = spatial_frame()
    with pytest.raises(cs.InputError, match=r"'east'.*row 3.*missing"):
        cs.Spatial("y ~ 1", frame.assign(east=frame["east"].mask(frame.index == 3)), coords=COORDS)
    with pytest.raises(cs.InputError, match=r"200,000 sites.*4,000 GB"):
        cs.Spatial("y ~ 1", pd.concat([frame] * 4000), coords=COORDS, neighbors="all")
    with pytest.raises(cs.InputError, match="repeated"):
        cs.Spatial("y ~ 1", pd.concat([frame] * 2, ignore_index=True), coords=COORDS, nugget=0)


def test_large_data_get_neighbors_but_an_older_pickle_stays_dense():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(size=(3200, 3)), columns=[*COORDS, "y"])
    assert "dense" in cs.Spatial("y ~ 1", frame[:3100], coords=COORDS)._engine.description()
    model = cs.Spatial("y ~ 1", frame, coords=COORDS)
    assert "neighbors=20" in str(model)
    restore, (kind, stored) = model.__reduce__()
    recipe = storage.current(stored)
    del recipe["options"]["neighbors"]
    assert "dense" in restore(kind, storage.stamped(recipe))._engine.description()


@pytest.mark.parametrize("reml", [False, True])
@pytest.mark.parametrize("correlation", ["exponential", "gaussian", "matern"])
def test_a_trend_left_out_of_the_mean_puts_the_range_on_its_boundary(correlation, reml):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.uniform(0, 20, (60, 2)), columns=COORDS)
    frame["y"] = 2 * frame["east"] + rng.normal(size=60)
    options = {"coords": COORDS, "correlation": correlation}
    with pytest.warns(cs.BoundaryWarning, match="phi is far beyond the extent of the sites"):
        fit = cs.Spatial("y ~ 1", frame, **options).fit(reml=reml)
    assert fit.estimates["phi"] > 5 * cdist(frame[COORDS], frame[COORDS]).max()
    assert "phi" in fit.at_boundary and np.isnan(fit.bse["phi"])
    mended = cs.Spatial("y ~ east", frame, **options).fit(reml=reml)
    assert "far beyond" not in str(mended.summary())


@pytest.mark.parametrize(
    ("phi", "phi_time", "words"),
    [(150, 0.5, None), (3, 20, None), (300, 40, "phi is far"), (3, 200, "phi_time is far")],
)
def test_one_long_range_is_no_boundary_while_the_other_lets_the_field_vary(phi, phi_time, words):
    frame = spatial_frame().assign(day=np.arange(50) % 2)
    space = cs.Spatial("y ~ 1", frame, coords=COORDS, time="day")._engine.parameters
    edges = space.at_boundary(space.values(ESTIMATES | {"phi": phi, "phi_time": phi_time}))
    assert [edge.partition(" beyond")[0] for edge in edges.values()] == [words] * bool(words)
    assert "sites" not in edges.get("phi_time", "")
