"""The likelihood-ratio test of nested fits, allowing for a null on the boundary."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from censura.engines.protocol import Engine
from censura.errors import AccuracyWarning, InputError
from censura.likelihood.driver import Settings
from censura.likelihood.runner import Failure, Runner
from censura.parts.correlations import Decay
from censura.parts.effects import GroupEffects
from censura.parts.model import Parts
from censura.parts.parameters import Values
from censura.results.comparison import NEGLIGIBLE, require_same_data
from censura.results.fit import FitResults
from censura.results.resampling import refit, seeds, simulated
from censura.results.tables import Seed, generator

_LEVELS = (0.1, 0.05, 0.01, 0.001)
_CONTAINED = {"ar": {"ar", "car1"}, "car1": {"ar"}, "dec": {"ar", "car1", "cs"}}


class RatioTest(NamedTuple):
    """What `lr_test` returns."""

    statistic: float
    df: int
    p_value: float
    reference: str
    """The distribution that gave the p-value."""


def _spans(larger: np.ndarray, smaller: np.ndarray) -> bool:
    lengths = np.linalg.norm(larger, axis=0)
    rest = smaller - larger / lengths @ np.linalg.lstsq(larger / lengths, smaller)[0]
    return bool(np.all(np.linalg.norm(rest, axis=0) <= 1e-6 * np.linalg.norm(smaller, axis=0)))


def _partition(groups: np.ndarray) -> bytes:
    """The same for two groupings that differ only in their labels."""
    return pd.factorize(groups)[0].tobytes()


def _terms(parts: Parts) -> list[tuple[bytes, GroupEffects]]:
    return [(_partition(x.group), x) for x in parts.effects if isinstance(x, GroupEffects)]


def _effects_not_nested(inner: Engine, outer: Engine) -> str | None:
    """Given that the larger model's designs span the smaller's."""
    wide = [(grouping, term) for grouping, term in _terms(outer.parts) if not term.diagonal]
    for grouping, term in _terms(inner.parts):
        held = (_spans(other.design, term.design) for same, other in wide if same == grouping)
        if len(term.names) > 1 and not term.diagonal and not any(held):
            return "it has correlated effects that the other keeps independent"
    by_group = (inner.family.heavy or inner.family.skew) and _terms(outer.parts)
    if by_group and _partition(inner.block_of_row) != _partition(outer.block_of_row):
        return f"their {inner.family.name} tails or skewness belong to different groups"
    return None


def _designs(parts: Parts) -> dict[Any, np.ndarray]:
    """The designs of the mean, of the scale, and of each grouping's effects."""
    named: dict[Any, Any] = {"mean": parts.mean, "scale": parts.errors.scale_model}
    designs = {name: part.design for name, part in named.items() if hasattr(part, "design")}
    for grouping, term in _terms(parts):
        designs[grouping] = np.hstack([designs.get(grouping, term.design[:, :0]), term.design])
    if "scale" in designs:
        designs["scale"] = designs["scale"] - designs["scale"].mean(axis=0)
    return designs


def _components(fit: FitResults) -> int:
    return len(fit.estimates.get("share", [1.0]))


def _not_nested(small: FitResults, large: FitResults) -> str | None:
    inner, outer = small._engine, large._engine
    if small.n_params >= large.n_params:
        return "it has at least as many parameters"
    if _components(small) > _components(large):
        return "it has more components"
    if not outer.family.contains(inner.family):
        return f"{outer.family.name} errors do not include {inner.family.name} ones"
    # With rho at 1, a contaminated normal is normal whatever its nu.
    pinned = outer.family.nu is not None and (inner.family.heavy or "rho" not in large.estimates)
    if pinned and inner.family.nu != outer.family.nu:
        return f"the other fixes nu at {outer.family.nu:g}"
    if type(small.model) is not type(large.model) and type(small.model).__name__ != "Regression":
        return "they are different kinds of model"
    designs = _designs(outer.parts)
    for name, design in _designs(inner.parts).items():
        if name not in designs or not _spans(designs[name], design):
            return "it has a term that the other lacks"
    if reason := _effects_not_nested(inner, outer):
        return reason
    own, other = (fit.model._options.get("correlation") for fit in (small, large))
    if own not in (None, other, *_CONTAINED.get(other, ())):  # type: ignore[arg-type]
        return f"correlation={other!r} does not include {own!r}"
    if small.loglik > large.loglik + 0.05 + 3 * np.hypot(small.loglik_error, large.loglik_error):
        return "its log-likelihood is higher, so either they are not nested or a fit stopped short"
    return None


def _edges(small: FitResults, large: FitResults) -> int:
    """How many of the added parameters the null puts on an edge of their range."""
    inner, outer = small._space.members, large._space.members
    count = sum(
        sign * len(estimate)
        for sign, fit in ((1, large), (-1, small))
        for name, estimate in fit.estimates.items()
        if name.partition("_")[0] in ("D", "smooth")
    )
    count += ("nu" in outer and "nu" not in inner) * _components(large)
    count += isinstance(outer.get("phi"), Decay) and "phi" not in inner
    if "tau2" in outer:
        count += "tau2" not in inner or (
            outer["tau2"].size > 0 and small.model._options["nugget"] == 0
        )
    return count


def _tail(statistic: float, df: int, on_edge: bool) -> float:
    tail = float(special.chdtrc(df, statistic))
    lower_tail = float(special.chdtrc(df - 1, statistic) if df > 1 else statistic == 0)
    return (tail + lower_tail) / 2 if on_edge else tail


def _irregular(small: FitResults, large: FitResults) -> str | None:
    """Why the null leaves some of the added parameters without a meaning, if it does."""
    if _components(small) < _components(large):
        return "A component that is absent has parameters with no meaning"
    if "rho" in large.estimates.keys() - small.estimates and large._engine.family.nu is None:
        return "Without outliers their spread has no meaning"
    return None


def _replicate(
    small: Engine, values: Values, large: Engine, settings: Settings, seed: Any
) -> float:
    rng = np.random.default_rng(seed)
    null = simulated(small, values, rng)
    return 2 * (
        refit(replace(large, response=null.response), settings, rng).loglik
        - refit(null, settings, rng).loglik
    )


def lr_test(
    restricted: FitResults,
    full: FitResults,
    *,
    bootstrap: int | None = None,
    seed: Seed = 0,
    n_jobs: int | None = None,
    client: Any = None,
) -> RatioTest:
    """Test a fit against a larger one that contains it.

    The reference is chi-squared, unless the null puts a parameter on an edge of its range: an
    infinite `nu`, or no random effect, curvature, nugget or continuous-time correlation. It is then
    an equal mixture of chi-squared laws with df - 1 and df degrees of freedom, which is right for
    one such parameter and conservative for several. It warns if the fits' `loglik_error` could
    move the p-value across 0.1, 0.05, 0.01 or 0.001.

    Parameters
    ----------
    restricted, full : Fit
    bootstrap : int, optional
        Simulate the reference from so many tables drawn from the restricted fit. Prefer this with
        small samples, and for skewness or a spatial field, whose nulls are irregular. A test of
        more components, or of contamination, needs it.
    seed, n_jobs, client
        As for `Fit.bootstrap`.
    """
    require_same_data({"restricted": restricted, "full": full})
    if reason := _not_nested(restricted, full):
        raise InputError(
            f"The first fit is not nested in the second: {reason}. Give the smaller model first, "
            "or rank the two with compare()."
        )
    statistic = max(2 * (full.loglik - restricted.loglik), 0.0)
    df = full.n_params - restricted.n_params
    if bootstrap is not None:
        if restricted._engine.response != full._engine.response:
            raise InputError("A bootstrap needs both fits to hold the rows in the same order.")
        job = partial(
            _replicate,
            replace(restricted._engine),
            restricted._values,
            replace(full._engine),
            full._settings(),
        )
        results = Runner(n_jobs, client).map(job, seeds(generator(seed), bootstrap))
        drawn = np.array([result for result in results if not isinstance(result, Failure)])
        words = f"bootstrap of {len(drawn)} replicates; {bootstrap - len(drawn)} failed"

        def p_value(x: float) -> float:
            return float(1 + (drawn >= x).sum()) / (1 + len(drawn))

    elif reason := _irregular(restricted, full):
        raise InputError(
            f"{reason}, so the statistic is not chi-squared. Simulate its law, as in "
            "lr_test(restricted, full, bootstrap=199)."
        )
    else:
        edges = _edges(restricted, full)
        p_value, words = partial(_tail, df=df, on_edge=edges > 0), f"chi-squared({df})"  # type: ignore[assignment]
        if edges > 0:
            words = f"equal mixture of chi-squared({df - 1}) and {words}"
            words += ", conservative" * (edges > 1)
    slack = 2 * (restricted.loglik_error + full.loglik_error)
    least, most = p_value(statistic + slack), p_value(max(statistic - slack, 0.0))
    if slack > NEGLIGIBLE and any(least < level <= most for level in _LEVELS):
        text = f"Within the errors of the log-likelihoods, p is from {least:.2g} to {most:.2g}"
        warnings.warn(f"{text}, which could change the verdict.", AccuracyWarning, stacklevel=2)
    return RatioTest(statistic, df, p_value(statistic), words)
