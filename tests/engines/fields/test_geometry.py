"""Degrees, time, anisotropy and an estimated kappa, against covariances written out by hand."""

import warnings

import numpy as np
import pandas as pd
import pytest
from field_cases import COORDS, field_frame, spatial
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.spatial.distance import cdist

import censura as cs
from censura.parts import tape
from censura.parts.fields.correlations import matern

AT = {"beta": [1.0], "sigma2": 1.5, "tau2": 0.2}
FRAME = field_frame(40, 0.0, repeats=4)
ENGINES = pytest.mark.parametrize("neighbors", [None, 40])


def loglik(correlations):
    return stats.multivariate_normal(np.ones(40), 1.5 * correlations + 0.2 * np.eye(40)).logpdf(
        FRAME["y"]
    )


def ellipse(points, ratio, angle):
    """Coordinates along and across a bearing, each over its range."""
    sin, cos = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    return np.asarray(points) @ np.array([[sin, cos], [cos, -sin]]) * [ratio**-0.5, ratio**0.5]


@ENGINES
def test_degrees_give_chords_in_km_across_the_date_line(neighbors):
    lon, lat = (170 + 30 * FRAME["east"] + 180) % 360 - 180, 50 + 39 * FRAME["north"]
    x, y = np.radians([lon, lat])
    haversine = np.sin(np.subtract.outer(y, y) / 2) ** 2
    haversine += np.outer(np.cos(y), np.cos(y)) * np.sin(np.subtract.outer(x, x) / 2) ** 2
    model = spatial(FRAME.assign(east=lon, north=lat), "y ~ 1", lonlat=True, neighbors=neighbors)
    expected = loglik(np.exp(-2 * 6371.0088 * np.sqrt(haversine) / 800))
    assert model.loglik(AT | {"phi": 800}) == pytest.approx(expected)


@ENGINES
def test_time_and_direction_have_their_own_ranges(neighbors):
    days = np.arange(40) * 7 % 100
    frame = FRAME.assign(date=(pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")).astype(str))
    model = spatial(frame, "y ~ 1", time="date", anisotropy=True, neighbors=neighbors)
    points = np.column_stack([ellipse(FRAME[COORDS], 3, 30) / 0.4, days / 50])
    at = AT | {"phi": 0.4, "phi_time": 50, "anisotropy": [3, 30]}
    assert model.loglik(at) == pytest.approx(loglik(np.exp(-cdist(points, points))))
    near = 1.5 * np.exp(-cdist(points, points))
    kriged = 1 + near @ np.linalg.solve(near + 0.2 * np.eye(40), FRAME["y"] - 1)
    law = model._prediction(frame).law(model._engine.parameters.values(at), 1)
    assert_allclose(law.mean(), kriged, atol=1e-6)


def test_a_bearing_on_the_sphere_is_from_north():
    frame = FRAME.assign(east=10 + FRAME["east"] / 100, north=60 + FRAME["north"] / 100)
    points = ellipse(frame[COORDS] * [55.59, 111.195], 3, 30) / 0.4
    model = spatial(frame, "y ~ 1", lonlat=True, anisotropy=True)
    expected = loglik(np.exp(-cdist(points, points)))
    assert model.loglik(AT | {"phi": 0.4, "anisotropy": [3, 30]}) == pytest.approx(
        expected, abs=0.01
    )


def test_the_ranges_and_the_smoothness_are_recovered():
    rng, frame = np.random.default_rng(3), field_frame(400).assign(day=np.arange(400) % 10)
    points = np.column_stack([ellipse(frame[COORDS], 3, 100) / 0.15, frame["day"] / 8])
    h = cdist(points, points) + 1e-12
    full = np.linalg.cholesky(h * special.k1(h) + 0.03 * np.eye(400)) @ rng.normal(size=400)
    frame = frame.assign(y=np.maximum(full, -0.7), below=full < -0.7)
    options = {"time": "day", "anisotropy": True, "correlation": "matern", "kappa": "estimate"}
    fit = spatial(frame, neighbors=20, **options).fit()
    truth = {
        "phi": 0.15,
        "phi_time": 8,
        "anisotropy[ratio]": 3,
        "anisotropy[angle]": 100,
        "kappa": 1,
    }
    assert fit.converged and fit.bse["anisotropy[angle]"] < 5
    assert np.all(np.abs(fit.params[list(truth)] - pd.Series(truth)) < 3 * fit.bse[list(truth)])


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.05, 5))
def test_materns_spline_is_the_bessel_form_with_its_derivatives(kappa):
    h = np.geomspace(1e-6, 30, 50)

    def exact(x):
        return (
            2 ** (1 - x[1]) / special.gamma(x[1]) * (h * x[0]) ** x[1] * special.kv(x[1], h * x[0])
        )

    x = np.array([1.0, kappa])
    assert_allclose(matern(h, kappa), exact(x), atol=1e-10, rtol=0)
    slopes = [(exact(x + step) - exact(x - step)).sum() / 2e-6 for step in 1e-6 * np.eye(2)]
    assert_allclose(
        tape.value_and_gradient(lambda x: matern(x[0] * h, x[1]).sum(), x)[1], slopes, 1e-5
    )


@pytest.mark.parametrize(
    ("names", "corner", "width", "warned"),
    [
        (["lon", "lat"], (0, 0), 30, True),
        (["x", "y"], (-110, 35), 10, True),
        (["Latitude", "Longitude"], (55, 10), 0.1, True),
        (["x", "y"], (0, 0), 50, False),
        (["x", "y"], (5e5, 4e6), 1000, False),
    ],
)
def test_coordinates_that_look_like_degrees_get_a_warning(names, corner, width, warned):
    frame = pd.DataFrame(FRAME[COORDS].to_numpy() * width + corner, columns=names).assign(
        v=FRAME["y"]
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cs.Spatial("v ~ 1", frame, coords=names)
        cs.Spatial("v ~ 1", frame, coords=names, lonlat=False)
    assert sum("lonlat=True" in str(each.message) for each in caught) == warned


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lonlat": True, "coords": ["east", "far"]}, r"'far'.*row 0.*no latitude"),
        ({"lonlat": True, "coords": ["east"]}, "two columns"),
        ({"anisotropy": True, "coords": ["east"]}, "two coordinates"),
        ({"time": "far"}, "never changes"),
        ({"time": "east"}, "not the time"),
        ({"time": "x", "lonlat": True, "correlation": "spherical"}, "three dimensions"),
        ({"neighbors": 0}, "1 or more"),
        ({"neighbors": 2.5}, "whole number"),
        ({"kappa": "estimate"}, "kappa is for"),
        ({"family": "skew_t"}, "noise"),
        ({"family": "student_t", "nugget": 0}, "nugget=0"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(cs.InputError, match=message):
        spatial(FRAME.assign(far=100.0), **options)
