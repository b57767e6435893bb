"""The verified fits of the real datasets."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference_data import reference_fit, reference_frame, reference_model
from shared_files import SHARED

import censura as cs

_FILE = SHARED / "reference/fits.json"
KEYS = list(json.loads(_FILE.read_text())) if _FILE.exists() else ["apple/normal"]
PAPERS = ["missouri/exponential", "phosphorus/t/conditional", "phosphorus/normal/stationary"]
PAPERS += ["stellar/t", "a5055_44/ar1/t", "me/t", "volume/t"]


@pytest.mark.parametrize("key", KEYS)
def test_the_default_and_em_reach_the_maximum(key):
    model, entry = reference_model(key), reference_fit(key)
    assert model.loglik(entry["estimates"]) == pytest.approx(entry["loglik"], abs=0.05)
    for method in ["auto"] if "skew" in key else ["auto", "em", "direct"]:
        fit = model.fit(method)
        assert fit.converged and fit.loglik == pytest.approx(entry["loglik"], abs=0.05)
        assert fit.estimates.keys() >= entry["estimates"].keys()


@pytest.mark.parametrize("method", ["mcem", "saem"])
@pytest.mark.parametrize("key", PAPERS)
def test_stochastic_methods_come_close(key, method):
    fit = reference_model(key).fit(method)
    assert fit.loglik == pytest.approx(reference_fit(key)["loglik"], abs=0.1)
    assert set(fit.history["method"]) == {method}


@pytest.mark.parametrize("key", PAPERS)
def test_louis_errors_agree_with_the_observed_information(key):
    fit = reference_model(key).fit()
    assert_allclose(np.sqrt(np.diag(fit.cov_params("louis"))), fit.bse, rtol=0.1)


@pytest.mark.parametrize(("family", "error"), [("t", 0.102), ("normal", 0.126)])
def test_phosphorus_one_step_ahead(family, error):
    later = reference_frame("phosphorus_all").iloc[169:]
    fit = reference_model(f"phosphorus/{family}/conditional", time="month").fit()
    squares = (fit.predict(later, one_step=True)["mean"] - later["log_p"]) ** 2
    assert squares.mean() == pytest.approx(error, abs=0.005)


@pytest.mark.parametrize("correlation", ["car1", "dec"])
def test_days_and_weeks_give_the_same_fit(correlation):
    days, weeks = (
        reference_model("a5055_42/car1/normal", time=unit, correlation=correlation).fit()
        for unit in ("day", "week")
    )
    assert days.loglik == pytest.approx(weeks.loglik, abs=0.005)
    assert_allclose(days.estimates["beta"], weeks.estimates["beta"], rtol=1e-3, atol=1e-6)


def _uti():
    frame = reference_frame("uti")
    status = frame["censoring"].map({0: "none", 1: "left", 2: "right"})
    frame = frame.assign(status=status, visit=frame["follow_up_month"].rank(method="dense"))
    return "log10(censored(rna, status)) ~ visit", frame, {"groups": "patient", "time": "visit"}


def _a5055():
    formula = "left(y, below) ~ week + root_week"
    return formula, reference_frame("a5055"), {"groups": "subject", "time": "visit"}


@pytest.mark.parametrize("study", [_uti, _a5055])
def test_no_structure_or_family_falls_below_one_that_it_contains(study):
    formula, frame, options = study()
    families = {"normal": [], "student_t": ["normal"], "skew_normal": ["normal"]}
    families["skew_t"] = ["student_t", "skew_normal"]
    structures = {(None, 1): [], ("ma1", 1): [(None, 1)], ("car1", 1): [(None, 1)]}
    structures |= {("ar", 1): [("car1", 1)], ("ar", 2): [("ar", 1)], ("dec", 1): [("car1", 1)]}
    found = {}
    for family, smaller_families in families.items():
        for (correlation, order), smaller in structures.items():
            model = cs.Mixed(
                formula, frame, family=family, correlation=correlation, order=order, **options
            )
            found[family, correlation, order] = loglik = model.fit().loglik
            contained = [(family, *each) for each in smaller]
            contained += [(each, correlation, order) for each in smaller_families]
            assert all(loglik > found[key] - 0.02 for key in contained), (
                family,
                correlation,
                order,
            )
