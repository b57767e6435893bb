"""What a reader of a posterior should know about it."""

from typing import Any

import numpy as np

from censura.bayes.compatibility import groups_of
from censura.bayes.draws import Draws
from censura.engines.protocol import Engine
from censura.engines.terms import Likelihood
from censura.errors import AccuracyWarning, CensuraWarning, ConvergenceWarning
from censura.kernels.arrays import Floats
from censura.parts.parameters import ParameterSpace, Values

_CHECKED_DRAWS = 12
_CHECKING_TOLERANCE = 0.02


def accurate_terms(engine: Engine, points: list[Values]) -> Floats:
    """(points, blocks): the log-likelihood by a plan that is made at each point."""
    return np.array([engine.likelihood(at, _CHECKING_TOLERANCE).pointwise(at) for at in points])


def integration_errors(engine: Engine, frozen: Likelihood | None, draws: Draws) -> dict[str, float]:
    """The sampled log-likelihood less an accurate one, at some draws: its size, and its spread.

    A constant error leaves a posterior unchanged, so the spread is what distorts it.
    """
    gaps = np.zeros(_CHECKED_DRAWS)
    if frozen is not None:
        points = list(draws.values(draws.spread(_CHECKED_DRAWS)))
        sampled = np.array([frozen.pointwise(values).sum() for values in points])
        gaps = sampled - accurate_terms(engine, points).sum(axis=1)
    size = float(np.sqrt(np.mean(gaps**2)))
    return {"integration_error": size, "integration_error_spread": float(gaps.std(ddof=1))}


def approximation(engine: Engine, frozen: Likelihood | None, draws: Draws) -> dict[str, Any]:
    """The same for an approximation that no tolerance removes, with its name; if there is one."""
    chosen = list(draws.values(draws.spread(_CHECKED_DRAWS)))
    if not (found := frozen and engine.posterior_approximation(frozen, chosen)):
        return {}
    name, gaps = found
    return {
        "approximation": name,
        "approximation_error": float(np.mean(gaps)),
        "approximation_error_spread": float(np.std(gaps, ddof=1)),
    }


def concerns(space: ParameterSpace, idata: Any) -> list[CensuraWarning]:
    """In plain words, the reasons not to trust these draws."""
    draws, found = Draws.of(space, idata), list[CensuraWarning]()
    summary, statistics = draws.summary(), groups_of(idata).get("sample_stats", {})
    if summary["r_hat"].max() > 1.01:
        worst = f"{summary['r_hat'].max():.3f} for {summary['r_hat'].idxmax()}"
        text = f"The chains disagree: R-hat is {worst}. Raise tune and draws, or tighten a prior."
        found.append(ConvergenceWarning(text))
    elif summary["ess"].min() < 100 * draws.shape[0]:
        worst = f"{summary['ess'].idxmin()} has only {summary['ess'].min():.0f} effective draws"
        found.append(ConvergenceWarning(f"{worst}. Raise draws."))
    if "diverging" in statistics and (share := float(statistics["diverging"].mean())) >= 0.005:
        text = f"{share:.1%} of the draws diverged, so part of the posterior may be missing."
        found.append(ConvergenceWarning(f"{text} Try target_accept=0.95, or a tighter prior."))
    if (spread := draws.dataset.attrs.get("integration_error_spread", 0)) > 0.25:
        text = f"The log-likelihood's integration error varies by {spread:.2g} between draws"
        remedy = "Where the model has it, use latent='augmented'."
        found.append(AccuracyWarning(f"{text}, which distorts the posterior. {remedy}"))
    if name := draws.dataset.attrs.get("approximation"):
        spread = draws.dataset.attrs["approximation_error_spread"]
        text = (
            f"This posterior rests on {name}, whose error in the log-likelihood varies by "
            f"{spread:.2g} between draws. That is about how far, in posterior standard deviations, "
            "it can move a mean."
        )
        found.append(
            AccuracyWarning(f"{text} Where the model has it, latent='augmented' is exact.")
        )
    return found
