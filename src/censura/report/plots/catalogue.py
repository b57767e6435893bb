"""The plots by name, and the overview that joins several."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes

from censura.errors import InputError
from censura.report.plots import (
    components,
    curve,
    effects,
    estimates,
    nonlinear,
    outliers,
    residuals,
    responses,
    smooths,
    spatial,
    temporal,
)
from censura.report.plots.style import MOST_RESPONSES, panels

if TYPE_CHECKING:
    from censura.results.fit import FitResults


def overview(fit: FitResults, ax: Any = None, response: str | None = None) -> Axes:
    """A row of checks for each of the first few responses, and then those of the whole model."""
    names = fit.model.responses[:MOST_RESPONSES] if response is None else [response]
    each = (residuals.qq, residuals.residuals, residuals.imputed)
    parts: list[Callable[..., Axes]] = [
        partial(plot, response=name) for name in names for plot in each
    ]
    parts.append(partial(residuals.predictive, response=names[0]))
    if "nu" in fit.estimates or (hasattr(fit, "distances") and fit._engine.n_blocks > 1):
        parts.append(residuals.weights)
    parts += [_OWN[kind] for kind in fit._usual_plots() if kind in ("acf", "variogram")]
    axes = panels(len(parts), ax)
    for part, panel in zip(parts, axes, strict=True):
        part(fit, panel)
    return axes[0]


_SHARED: dict[str, Callable[..., Axes]] = {
    "overview": overview,
    "qq": residuals.qq,
    "residuals": residuals.residuals,
    "imputed": residuals.imputed,
    "weights": residuals.weights,
    "predictive": residuals.predictive,
    "distances": outliers.distances,
    "healy": outliers.healy,
    "influence": outliers.influence,
    "curve": curve.curve,
    "pairs": responses.pairs,
    "probability": responses.probability,
    "boxes": responses.boxes,
    "convergence": estimates.convergence,
    "profile": estimates.profile,
    "posterior": estimates.posterior,
    "smooths": smooths.smooths,
}
_OWN: dict[str, Callable[..., Axes]] = {
    "trajectories": temporal.trajectories,
    "effects": effects.caterpillars,
    "components": components.components,
    "series": temporal.series,
    "acf": temporal.autocorrelation,
    "variogram": spatial.variogram,
    "map": spatial.kriging,
    "subjects": nonlinear.subjects,
    "vpc": nonlinear.predictive_check,
}


def draw(fit: FitResults, kind: str, ax: Any, options: dict[str, Any]) -> Any:
    """The figure that holds the named plot."""
    plots = _SHARED | {name: _OWN[name] for name in fit._plots}
    if kind not in plots:
        raise InputError(f"This model has no plot {kind!r}. Choose one of {list(plots)}.")
    taken = list(inspect.signature(plots[kind]).parameters)[2:]
    for name in options.keys() - set(taken):
        raise InputError(f"The plot {kind!r} has no option {name!r}. It takes {taken or 'none'}.")
    return plots[kind](fit, ax, **options).figure
