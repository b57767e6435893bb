"""Variograms and kriged maps."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from censura.errors import InputError
from censura.report.plots import style
from censura.report.plots.style import finish, panels

_GRID_SIDE = 48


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
    """Whether a grid of coordinates is all that a prediction needs."""
    model = fit.model
    return len(model._coords) == 2 and set(model._inputs.predictor_columns) <= set(model._coords)


def _grid(fit: Any) -> pd.DataFrame:
    if not can_map(fit):
        raise InputError(
            "The map needs grid=, a table of sites with the coordinates and predictors."
        )
    sites = fit._engine.field.sites
    margin = 0.03 * np.ptp(sites, axis=0) + 1e-3 * np.ptp(sites, axis=0).max()
    sides = np.linspace(sites.min(axis=0) - margin, sites.max(axis=0) + margin, _GRID_SIDE)
    return pd.MultiIndex.from_product(list(sides.T), names=fit.model._coords).to_frame(index=False)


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
    grid = _grid(fit) if grid is None else grid
    threshold = float(np.nanmedian(cells.filled())) if threshold is None else threshold
    if idata is None:
        table = fit.predict(grid, threshold=threshold)
    else:
        table = model.predict(idata, grid, threshold=threshold)
    axes, targets = panels(3, ax, size=(4.1, 3.6)), model._sites(grid)
    layers: list[tuple[str, str, dict[str, Any]]] = [
        ("mean", f"Mean of {model.responses[0]}", {"cmap": "viridis"}),
        ("sd", "Standard deviation", {"cmap": "Purples"}),
        (
            "exceedance",
            f"Chance that {model.responses[0]} > {threshold:.3g}",
            {"cmap": "YlOrBr", "levels": np.linspace(0, 1, 11)},
        ),
    ]
    for ax, (column, title, colours) in zip(axes, layers, strict=True):
        surface = ax.tricontourf(*targets.T, table[column], **{"levels": 12} | colours)
        ax.figure.colorbar(surface, ax=ax).ax.tick_params(labelsize=8)
        for label, chosen, marker, fill in (
            ("detected", cells.is_observed, "o", "black"),
            (
                "censored",
                cells.is_censored,
                "^" if cells.is_right.sum() > cells.is_left.sum() else "v",
                "white",
            ),
        ):
            edge = "white" if fill == "black" else "black"
            ax.scatter(
                *fit._engine.field.sites[chosen].T,
                14,
                fill,
                marker=marker,
                edgecolors=edge,
                linewidths=0.4,
                label=label,
            )
        finish(ax, title, model._coords[0], model._coords[1], legend=ax is axes[0])
    return axes[0]
