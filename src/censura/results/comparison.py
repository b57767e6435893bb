"""Set fits beside one another, and beside a posterior."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from censura.engines.measured_scale import log_jacobians, measured_bounds
from censura.engines.protocol import Engine
from censura.errors import AccuracyWarning, InputError
from censura.results.estimation import Estimation

if TYPE_CHECKING:
    from censura.results.fit import FitResults

NEGLIGIBLE = 1e-3
"""An error of a deviance below which the optimiser's own tolerance matters as much."""


def _sampling(engine: Engine) -> tuple[list[float], list[int]]:
    """The weights, and which cells have a bound; free of the rows' order and of any transform."""
    weights, bounds = engine.parts.weights, engine.parts.truncation
    others = [] if weights is None else np.sort(weights[weights != 1]).tolist()
    return others, [] if bounds is None else [int((~bounds.is_missing).sum())]


def _same_mean(first: Engine, second: Engine) -> bool:
    """Whether both integrate over the same coefficients, in the same units."""
    one, other = (engine.parameters.members["beta"] for engine in (first, second))
    if sorted(one.labels) != sorted(other.labels):
        return False
    curves = [getattr(engine.parts.mean, "expression", None) for engine in (first, second)]
    if any(curves) and not (all(curves) and curves[0].same_as(curves[1])):  # type: ignore[union-attr]
        return False
    designs = [engine.parts.mean.design for engine in (first, second)]  # type: ignore[attr-defined]
    products = [np.sort(design.T @ design, axis=None) for design in designs]
    return bool(np.allclose(products[0], products[1], 1e-9, 1e-9))


def _require_alike(fits: Mapping[Any, Any]) -> None:
    for label, fit in fits.items():
        if not isinstance(fit, Estimation):
            raise InputError(f"{label!r} is a {type(fit).__name__}, not a fit. Call its fit().")
        first = next(iter(fits))
        if _sampling(fit._engine) != _sampling(fits[first]._engine):
            raise InputError(
                f"{first!r} and {label!r} differ in their weights or truncation, so their "
                "likelihoods cannot be compared. Give both the same."
            )
        if fit.reml != fits[first].reml:
            raise InputError(
                f"Of {first!r} and {label!r}, only one has reml=True, so their likelihoods cannot "
                "be compared. Fit both alike."
            )
        if fit.reml and not _same_mean(fit._engine, fits[first]._engine):
            raise InputError(
                f"{first!r} and {label!r} are restricted fits whose means differ, so their "
                "likelihoods cannot be compared. Fit both without reml=True."
            )


def _different(first: Any, other: Any, condition: str = "") -> InputError:
    return InputError(
        f"{first!r} and {other!r} score different values, so their likelihoods cannot be "
        f"compared. Fit both to the same rows and responses{condition}; for series, with "
        "initial='stationary'."
    )


def require_same_data(fits: Mapping[Any, Any]) -> None:
    """Likelihoods can be tested only if they score the same values on the same scale."""
    _require_alike(fits)
    (first, reference), *others = ((label, fit._engine.scored()) for label, fit in fits.items())
    for label, cells in others:
        if cells != reference:
            raise _different(first, label, ", under the same transform")


def _log_jacobians(fits: Mapping[Any, FitResults]) -> list[float] | None:
    """What takes each log-likelihood to the measured scale; None if they share one already."""
    _require_alike(fits)
    reference, *others = (fit._engine.scored() for fit in fits.values())
    if all(cells == reference for cells in others):
        return None
    pairs = {label: (fit._engine, fit.model._responses.transforms) for label, fit in fits.items()}
    first, jacobians = next(iter(fits)), []
    measured = measured_bounds(*pairs[first])
    for label, pair in pairs.items():
        bounds = measured_bounds(*pair)
        if bounds.shape != measured.shape or not np.allclose(bounds, measured, 1e-10, 0):
            raise _different(first, label)
        jacobians.append(float(log_jacobians(*pair).sum()))
        if np.isinf(jacobians[-1]):
            raise InputError(
                f"{label!r} takes the square root of an exact zero, which has no density on the "
                "measured scale. Censor the zeros, or compare fits of one transform."
            )
    return jacobians


def _warn_of_close_calls(fits: Mapping[Any, FitResults], table: pd.DataFrame) -> None:
    """Name the pairs whose order the errors of their log-likelihoods could reverse."""
    close = [
        f"{first!r} and {second!r} by {name.upper()}"
        for (first, one), (second, other) in itertools.combinations(fits.items(), 2)
        for name in ("aic", "bic")
        if (slack := 2 * (one.loglik_error + other.loglik_error)) > NEGLIGIBLE
        and abs(table.at[first, name] - table.at[second, name]) < slack
    ]
    if close:
        text = f"The errors of the log-likelihoods could change the order of {'; '.join(close)}."
        warnings.warn(f"{text} Treat these fits as tied.", AccuracyWarning, stacklevel=3)


def compare(fits: Mapping[str, FitResults] | Sequence[FitResults]) -> pd.DataFrame:
    """Rank fits of the same data by AIC, the best first.

    It warns if the fits' `loglik_error` could change an order.

    Parameters
    ----------
    fits : dict or list
        The fits under their labels. A list is labelled by family, or else by position.

    Returns
    -------
    DataFrame
        `loglik`, `n_params`, `aic`, `bic`, each criterion less its least (`delta_aic`,
        `delta_bic`), `converged`, and the parameters `at_boundary`. If the fits' transforms
        differ, all are put on the measured scale, and `log_jacobian` is what each `loglik` gained.
    """
    if not isinstance(fits, Mapping | Sequence) or not fits:
        raise InputError("Give the fits in a dict, as in compare({'normal': fit, 't': other}).")
    labelled: dict[Any, FitResults] = dict(fits if isinstance(fits, Mapping) else enumerate(fits))  # type: ignore[arg-type]
    jacobians = _log_jacobians(labelled)
    by_family = {fit.model.family: fit for fit in labelled.values()}
    if not isinstance(fits, Mapping) and len(by_family) == len(fits):
        labelled = by_family
    names = ("loglik", "n_params", "aic", "bic")
    table = pd.DataFrame(
        {name: [getattr(fit, name) for fit in labelled.values()] for name in names}, list(labelled)
    )
    if jacobians is not None:
        table += np.outer(jacobians, [1, 0, -2, -2])
        table = table.astype({"n_params": int}).assign(log_jacobian=jacobians)
        table.attrs["note"] = "The transforms differ, so all is on the scale of the measurements."
    _warn_of_close_calls(labelled, table)
    return table.assign(
        delta_aic=table["aic"] - table["aic"].min(),
        delta_bic=table["bic"] - table["bic"].min(),
        converged=[fit.converged for fit in labelled.values()],
        at_boundary=[", ".join(fit.at_boundary) for fit in labelled.values()],
    ).sort_values("aic")


def side_by_side(fit: FitResults, idata: Any, alpha: float = 0.05) -> pd.DataFrame:
    """Set a maximum-likelihood fit beside the posterior of the same model.

    Returns
    -------
    DataFrame
        For each entry of `fit.params`: its `estimate`, `se` and Wald interval (`ml_lower`,
        `ml_upper`); then its posterior `mean`, `sd`, equal-tailed interval (`lower`, `upper`),
        `r_hat` and bulk `ess`.
    """
    if not isinstance(fit, Estimation):
        raise InputError("side_by_side takes the fit first, and then the result of sample().")
    interval = fit.conf_int(alpha).add_prefix("ml_")
    posterior = fit.model._draws(idata).summary(alpha)
    return pd.concat([fit.params, fit.bse, interval, posterior], axis=1)
