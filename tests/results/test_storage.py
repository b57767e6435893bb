"""Fits that earlier releases pickled open whole. Never regenerate a file in tests/stored."""

import json
from pathlib import Path

import pytest

import censura as cs

STORED = sorted(Path(__file__).parents[1].glob("stored/*.pickle"))


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_a_stored_fit_opens_and_works(path):
    fit, expected = (
        cs.read_pickle(path),
        json.loads(path.with_suffix(".json").read_text()),
    )
    assert fit.params.to_dict() == pytest.approx(expected["params"], rel=1e-6)
    assert fit.bse.dropna().to_dict() == pytest.approx(expected["bse"])
    assert fit.model.loglik(fit.estimates) == pytest.approx(expected["loglik"], abs=0.02)
    assert len(fit.history) == expected["iterations"] and len(fit.predict()) == len(fit.model.data)
