"""The part that docs/architecture.md adds in one file works as the page says."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import censura as cs


@cache
def example():
    page, names = (Path(__file__).parents[2] / "docs/architecture.md").read_text("utf-8"), {}
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], names)
    return names


def test_its_likelihood_is_scipys_and_every_method_climbs_it():
    river = example()["river"]
    days, plain = (
        river["days"].to_numpy(),
        example()["Drifting"]("log(flow) ~ 1", river, time="days"),
    )
    law = stats.multivariate_normal(9 + 0 * days, 0.01 * np.minimum.outer(days, days) + np.eye(60))
    at = {"beta": [9], "sigma2": 1, "drift": 0.01}
    assert plain.loglik(at) == pytest.approx(law.logpdf(np.log(river["flow"])))
    model = example()["model"]
    for method in ("em", "direct", "mcem", "saem"):
        assert model.fit(method).loglik == pytest.approx(model.fit().loglik, abs=0.1)


@pytest.mark.bayes
def test_its_posterior_agrees_with_the_maximum_and_predicts():
    model = example()["model"]
    idata = model.sample(200, tune=200, chains=2)
    both = cs.side_by_side(model.fit(), idata)
    assert np.all((both["lower"] < both["estimate"] + 1e-3) & (both["estimate"] < both["upper"]))
    spread = model.predict(idata, {"days": [1000, 100_000]})["sd"]
    assert spread[1] > spread[0]
