"""A named method does its own climbing, and its history says how."""

import pytest
from examples import example, fitted

import censura as cs
from censura.likelihood import stochastic

CASES = [("regression", "skew_t"), ("mixed", "student_t")]


@pytest.mark.parametrize("method", ["em", "direct", "mcem", "saem"])
@pytest.mark.parametrize(("kind", "family"), CASES)
def test_one_iteration_is_far_from_the_top(kind, family, method):
    fit = example(kind, family).fit(method, max_iter=1)
    assert list(fit.history["method"]) == [method]
    assert not fit.converged and fit.loglik < fitted(kind, family).loglik - 0.3


@pytest.mark.parametrize("method", ["auto", "em", "direct", "mcem", "saem"])
@pytest.mark.parametrize("limit", [2, 7, 20])
def test_max_iter_counts_every_iteration(method, limit):
    history = example("regression", "skew_normal").fit(method, max_iter=limit).history
    assert len(history) == limit if method in ("mcem", "saem") else len(history) <= limit


@pytest.mark.parametrize("method", ["mcem", "saem"])
def test_a_chain_owes_its_climb_to_its_own_steps(method, monkeypatch):
    model, best = example("regression", "skew_t"), fitted("regression", "skew_t")
    fit = model.fit(method)
    assert fit.converged and fit.loglik == pytest.approx(best.loglik, abs=0.1)
    assert list(fit.history["method"].unique()) == ["search", method]
    monkeypatch.setattr(stochastic.MStep, "__call__", lambda self, statistics, free, _: free)
    frozen = model.fit(method, stop_early=False, draws=2)
    assert not frozen.converged and frozen.loglik < best.loglik - 5


def test_a_search_among_modes_opens_the_history():
    history = example("regression", "skew_normal").fit("em").history
    assert list(history["method"].unique()) == ["search", "em"]
    assert history["loglik"].iloc[0] < history["loglik"].iloc[1]


@pytest.mark.parametrize("name", ["reml", "stop_early", "penalized"])
def test_a_switch_given_as_text_is_refused(name):
    with pytest.raises(cs.InputError, match=f"{name}='False' must be True or False"):
        example("spatial").fit(**{name: "False"})
