"""Variograms and kriged maps."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from censura.data.censored import Censored
from censura.errors import InputError
from censura.report.plots import style
from censura.report.plots.style import finish, panels

_GRID_SIDE, _MOST_GRID_SIDE = 48, 160


def variogram(fit: Any, ax: Any = None, bins: int = 12) -> Axes:
    """The residuals' variogram, averaged over the censored cells, against the model's."""
    (ax,), table = panels(1, ax), fit.variogram(bins)
    sizes = 8 + 40 * table["pairs"] / table["pairs"].max()
    ax.scatter(table["distance"], table["semivariance"], sizes, color=style.DETECTED, label="data")
    ax.plot(table["distance"], table["model"], color=style.MODEL, label="model")
    ax.set_ylim(0, 1.1 * table[["semivariance", "model"]].to_numpy().max())
    finish(ax, "Variogram", "distance" if "tau2" in fit.estimates else "time apart", "semivariance")
    return ax


def can_map(fit: Any) -> bool:
    """Whether a grid of coordinates, at some time, is all that a prediction needs."""
    model = fit.model
    needed = set(model._inputs.predictor_columns)
    return len(model._coords) == 2 and needed <= set(model._locator.columns)


def _flat(model: Any, frame: Any) -> np.ndarray:
    """The coordinates to draw. Longitudes run on past 180 if the sites lie across that line."""
    points, own = (model._locator.plain(model._rows(each)) for each in (frame, None))
    if model._options["lonlat"] and np.ptp(own[:, 0] % 360) < np.ptp(own[:, 0]) - 1:
        points[:, 0] %= 360
    return np.asarray(points)


def _grid(fit: Any) -> pd.DataFrame:
    """Over the sites, and at the latest time."""
    if not can_map(fit):
        raise InputError(
            "The map needs grid=, a table of sites with the coordinates and predictors."
        )
    model, sites = fit.model, _flat(fit.model, None)
    margin = 0.03 * np.ptp(sites, axis=0) + 1e-3 * np.ptp(sites, axis=0).max()
    ends = np.array([sites.min(axis=0) - margin, sites.max(axis=0) + margin])
    if model._options["lonlat"]:
        ends = np.clip(ends, [-360, -90], [360, 90])
    sides = np.linspace(
        ends[0], ends[1], max(_GRID_SIDE, min(int(len(sites) ** 0.5), _MOST_GRID_SIDE))
    )
    grid = pd.MultiIndex.from_product(list(sides.T), names=model._coords).to_frame(index=False)
    if time := model._options["time"]:
        grid[time] = model.data[time].iloc[fit._engine.field.sites[:, -1].argmax()]
    return grid


def _draw_sites(ax: Axes, sites: np.ndarray, cells: Censored) -> None:
    size = float(np.clip(2800 / len(sites), 0.6, 14))
    censored = "^" if cells.is_right.sum() > cells.is_left.sum() else "v"
    for label, chosen, marker, fill, edge in (
        ("censored", cells.is_censored, censored, "white", "black"),
        ("detected", cells.is_observed, "o", "black", "white"),
    ):
        (x, y), width = sites[chosen & style.thinned(len(sites))].T, size / 35
        ax.scatter(x, y, size, fill, marker=marker, edgecolors=edge, linewidths=width, label=label)


def kriging(
    fit: Any,
    ax: Any = None,
    grid: Any = None,
    threshold: float | None = None,
    idata: Any = None,
) -> Axes:
    """Maps of the mean, the sd, and the chance of passing `threshold` (by default the median)."""
    model, cells = fit.model, fit._engine.response[:, 0]
    if len(model._coords) != 2:
        raise InputError(f"A map needs two coordinates, and this model has {model._coords}.")
    when = ""
    if grid is None:
        grid, time = _grid(fit), model._options["time"]
        when = f", {time} {str(grid[time][0]).removesuffix(' 00:00:00')}" if time else ""
    threshold = float(np.nanmedian(cells.filled())) if threshold is None else threshold
    if idata is None:
        table = fit.predict(grid, threshold=threshold)
    else:
        table = model.predict(idata, grid, threshold=threshold)
    axes, targets, name = panels(3, ax, size=(4.1, 3.6)), _flat(model, grid), model.responses[0]
    # Noise with very heavy tails leaves a measurement no finite sd.
    table["width"] = table["upper"] - table["lower"]
    spread = ("sd", "Standard deviation")
    if not np.isfinite(table["sd"]).all():
        spread = ("width", "Width of the 95% interval")
    layers: list[tuple[str, str, dict[str, Any]]] = [
        ("mean", f"Mean of {name}{when}", {"cmap": "viridis"}),
        (*spread, {"cmap": "Purples"}),
        (
            "exceedance",
            f"Chance that {name} > {threshold:.3g}",
            {"cmap": "YlOrBr", "levels": np.linspace(0, 1, 11)},
        ),
    ]
    for ax, (column, title, colours) in zip(axes, layers, strict=True):
        surface = ax.tricontourf(*targets.T, table[column], **{"levels": 12} | colours)
        ax.figure.colorbar(surface, ax=ax).ax.tick_params(labelsize=8)
        _draw_sites(ax, _flat(model, None), cells)
        if model._options["lonlat"]:
            ax.set_aspect(1 / max(np.cos(np.radians(targets[:, 1].mean())), 0.2))
        finish(ax, title, model._coords[0], model._coords[1], legend=ax is axes[0])
    return axes[0]
