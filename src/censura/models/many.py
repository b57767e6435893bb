"""Many fits at once: over groups and analytes, or over simulated data."""

import inspect
import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np
import pandas as pd

from censura.data.columns import column, require_frame
from censura.data.syntax import parse_terms, split_formula, split_terms
from censura.errors import CensuraWarning, InputError
from censura.likelihood.driver import Settings
from censura.likelihood.runner import Failure, Runner
from censura.models.base import Model
from censura.models.regression import Regression
from censura.parts.families import Family
from censura.results.estimation import critical_value
from censura.results.resampling import seeds
from censura.results.tables import Seed, generator

_ESTIMATES = ["parameter", "estimate", "se", "lower", "upper"]
_COLUMNS = ["formula", *_ESTIMATES, "n", "censored", "loglik", "aic", "bic", "converged"]
_COLUMNS += ["warnings", "error"]
# Python's warning filters are global, and a Dask worker runs several jobs on threads.
_CATCHING = threading.Lock()


def _fitter(method: str, options: dict[str, Any]) -> Callable[[Model], Any]:
    """What fits one model quietly. A bad option is the caller's, so it raises at once."""
    for name in options.keys() - (inspect.signature(Model.fit).parameters.keys() - {"self"}):
        raise InputError(f"fit_options has {name!r}, which is no option of fit().")
    if "method" in options:
        raise InputError("Give method= to fit_many itself, and not in fit_options.")
    others = {n: options.pop(n) for n in ("start", "cov_type", "cluster", "seed") if n in options}
    options.pop("progress", None)
    return methodcaller("_fit", Settings(method, **options), **others)


def _fit_group(
    build: Callable[..., Model],
    fit_it: Callable[[Model], Any],
    alpha: float,
    task: tuple[str, pd.DataFrame],
) -> list[dict[str, Any]]:
    with _CATCHING, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CensuraWarning)
        model = build(*task)
    fit = fit_it(model)
    notes = [each.message for each in caught if isinstance(each.message, CensuraWarning)]
    shared: dict[str, Any] = {
        "n": fit.nobs,
        "censored": int(model._engine.response.is_censored.sum()),
    }
    shared |= {name: getattr(fit, name) for name in ("loglik", "aic", "bic", "converged")}
    shared |= {"warnings": " ".join(map(str, notes + fit._concerns())), "error": ""}
    limits = fit.conf_int(alpha)
    rows = zip(fit.params.index, fit.params, fit.bse, limits["lower"], limits["upper"], strict=True)
    return [dict(zip(_ESTIMATES, row, strict=True)) | shared for row in rows]


def _formulas(formula: str | Sequence[str], separately: bool, frame: pd.DataFrame) -> list[str]:
    """A mistake in a formula's responses is the caller's, and no group's, so it raises at once."""
    formulas = []
    for left, right in map(split_formula, [formula] if isinstance(formula, str) else formula):
        for part in split_terms(left) if separately else [left]:
            for name in (
                name for term in parse_terms(part, frame.columns) for name in term.columns
            ):
                column(frame, name, "response")
            formulas.append(f"{part} ~ {right}")
    return formulas


def _warn_of_failures(results: list[Any]) -> None:
    if reasons := [result.reason for result in results if isinstance(result, Failure)]:
        text = f"{len(reasons)} of {len(results)} failed, and the column 'error' says why."
        warnings.warn(f"{text} The first: {reasons[0]}", CensuraWarning, stacklevel=3)


def fit_many(
    formula: str | Sequence[str],
    data: Any,
    *,
    by: str | Sequence[str] | None = None,
    separately: bool = False,
    model: type[Model] = Regression,
    method: str = "auto",
    fit_options: Mapping[str, Any] | None = None,
    alpha: float = 0.05,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit one model to each group and each formula. A fit that fails stops no other.

    Parameters
    ----------
    formula : str or list of str
    data : DataFrame
    by : str or list of str, optional
        The columns whose groups are fitted apart.
    separately : bool
        Fit each response of a formula alone, in place of all of them jointly.
    model : class
        A model, such as `Mixed`; `options` are its further arguments, such as `family`.
    method : str
        As for `Model.fit`.
    fit_options : dict, optional
        Further arguments of `Model.fit`, such as `cluster` or `max_iter`.
    alpha : float
        One less the coverage of the Wald intervals.
    n_jobs : int, optional
        The number of local processes; by default all the cores, if the work is long enough.
    client : dask.distributed.Client, optional
        Run on this cluster instead. The results are the same bits.

    Returns
    -------
    DataFrame
        One row a parameter: the `by` columns, `formula`, `parameter`, `estimate`, `se`, `lower`
        and `upper`; then its fit's `n`, `censored`, `loglik`, `aic`, `bic`, `converged` and
        `warnings`. A fit that failed has one row, with the reason in `error`.
    """
    frame, runner = require_frame(data), Runner(n_jobs, client, progress)
    keys = [] if by is None else [by] if isinstance(by, str) else list(by)
    for key in keys:
        if column(frame, key, "grouping").name in _COLUMNS:
            raise InputError(f"The result has its own column {key!r}. Rename that of the data.")
    if not (isinstance(model, type) and issubclass(model, Model)):
        raise InputError(f"model={model!r} must be a class of model, such as cs.Mixed.")
    inspect.signature(model).bind(formula, frame, **options)
    Family(options.get("family", "normal"), options.get("nu"), options.get("nu_min", 2.0))
    critical_value(alpha)
    fit_it = _fitter(method, dict(fit_options or {}))
    formulas = _formulas(formula, separately, frame)
    groups = list(frame.groupby(keys, dropna=False, observed=True)) if keys else [((), frame)]
    tasks = [(text, part) for _, part in groups for text in formulas]
    results = runner.map(partial(_fit_group, partial(model, **options), fit_it, alpha), tasks)
    _warn_of_failures(results)
    labels = [
        dict(zip(keys, key, strict=True), formula=text) for key, _ in groups for text in formulas
    ]
    rows = []
    for label, result in zip(labels, results, strict=True):
        if isinstance(result, Failure):
            result = [{"converged": False, "warnings": "", "error": result.reason}]
        rows += [label | row for row in result]
    return pd.DataFrame(rows, columns=keys + _COLUMNS).astype({"n": "Int64", "censored": "Int64"})


def _seeded(function: Callable[[np.random.Generator], Any], seed: Any) -> pd.DataFrame:
    result = function(np.random.default_rng(seed))
    if isinstance(result, Mapping | pd.Series):
        return pd.DataFrame([dict(result)])
    return result if isinstance(result, pd.DataFrame) else pd.DataFrame({"value": [result]})


def replicate(
    function: Callable[[np.random.Generator], Any],
    replicates: int,
    *,
    seed: Seed = 0,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Run a simulation study: call `function` many times, each with its own generator.

    Parameters
    ----------
    function : callable
        Takes a `numpy.random.Generator`, and returns a number, dict, Series or DataFrame.
    replicates : int
    seed : int or Generator
    n_jobs, client
        As for `fit_many`.

    Returns
    -------
    DataFrame
        The results' rows, with their `replicate`. One that raised has the reason in `error`.
    """
    streams = seeds(generator(seed), replicates)
    results = Runner(n_jobs, client, progress).map(partial(_seeded, function), streams)
    _warn_of_failures(results)
    tables = [
        pd.DataFrame({"error": [r.reason]}) if isinstance(r, Failure) else r.assign(error="")
        for r in results
    ]
    table = pd.concat(tables, keys=range(replicates), names=["replicate"])
    return table.reset_index("replicate").reset_index(drop=True)
