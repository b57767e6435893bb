"""Plots of a nonlinear model: each subject's own curve, and the visual predictive check."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from censura.errors import InputError
from censura.parts import tape
from censura.report.plots import style
from censura.report.plots.style import draw_cells, finish, panels
from censura.results.predictive_check import PERCENTILES, SHARES

_MOST_GROUPS = 6


def subjects(
    fit: Any, ax: Any = None, subjects: Sequence[Any] | None = None, x: str | None = None
) -> Axes:
    """Some subjects' data, their own curves with 95% bands, and the typical subject's curve."""
    model, engine, labels = fit.model, fit._engine, fit.model._block_index()
    blocks, along = style.chosen_subjects(labels, subjects), model._axis(x)
    axes, positions = panels(len(blocks), ax, size=(3.3, 2.3)), along.to_numpy()
    for ax, block in zip(axes, blocks, strict=True):
        rows = np.flatnonzero(engine.block_of_row == block)
        rows = rows[np.argsort(positions[rows], kind="stable")]
        own = np.unique(positions[rows])
        grid = np.interp(np.linspace(0, 1, 61), np.linspace(0, 1, len(own)), own)
        # Any other column keeps its latest value.
        latest = rows[np.searchsorted(positions[rows], grid, side="right") - 1]
        frame = model.data.iloc[latest].assign(**{along.name: grid})
        style.draw_band(ax, grid, fit.predict(frame), "subject")
        typical = model._new_parts(frame).location(tape)(fit._values)
        ax.plot(grid, typical, color=style.GUIDE, linewidth=0.9, linestyle="--", label="typical")
        draw_cells(ax, positions[rows], (cells := engine.response[rows, 0]).filled(), cells, 22)
        if ax is not axes[0]:
            ax.sharey(axes[0])
        finish(ax, f"{labels.name} {labels[block]}", along.name, model.responses[0], legend=False)
    axes[0].autoscale()
    style.shared_legend(axes)
    return axes[0]


def _check(ax: Axes, table: pd.DataFrame, colour: str, label: str, dashed: bool = False) -> None:
    band: dict[str, Any] = {"color": colour, "alpha": 0.25, "linewidth": 0}
    ax.fill_between(table["x"], table["lower"], table["upper"], label=f"simulated {label}", **band)
    line: dict[str, Any] = {"color": "black", "linewidth": 1, "markersize": 2.5, "zorder": 4}
    ax.plot(table["x"], table["observed"], "o--" if dashed else "o-", label="observed", **line)


def predictive_check(
    fit: Any,
    ax: Any = None,
    x: str | None = None,
    by: str | None = None,
    bins: Any = None,
    simulations: int = 500,
    seed: Any = 0,
) -> Axes:
    """Observed percentiles over the 95% ranges of simulated ones, and the share beyond a limit."""
    table = fit.predictive_check(x, by=by, bins=bins, simulations=simulations, seed=seed)
    groups = [(None, table)] if by is None else list(table.groupby("group", dropna=False))
    if len(groups) > _MOST_GROUPS:
        raise InputError(f"by={by!r} makes {len(groups)} panels, and the most is {_MOST_GROUPS}.")
    shares = [name for name in SHARES if (table["statistic"] == name).any()]
    heights, cells, along = [5, *[2] * len(shares)], fit._engine.response[:, 0], fit.model._axis(x)
    if ax is None:
        size = 3.4 + 3.4 * len(groups), 1 + 0.55 * sum(heights)
        ax = plt.figure(figsize=size, layout="constrained").subplots(
            len(heights), len(groups), sharex=True, sharey="row", height_ratios=heights
        )
    axes = np.array(panels(len(heights) * len(groups), ax)).reshape(len(heights), -1)
    for (label, part), (top, *others) in zip(groups, axes.T, strict=True):
        rows = np.ones(len(cells), dtype=bool)
        if by is not None:
            rows = fit.model._strata(by).isin(part["group"]).to_numpy()
        draw_cells(top, along[rows], cells[rows].filled(), cells[rows], 7)
        for name, own in part.groupby("statistic"):
            if name == "median":
                _check(top, own, style.MODEL, "median")
            elif name in PERCENTILES:
                _check(top, own, style.GUIDE, "10th, 90th percentile", dashed=True)
            else:
                _check(panel := others[shares.index(name)], own, style.CENSORED, "share")
                panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
                finish(panel, "", along.name, name.removeprefix("share "), legend=False)
        title = "Visual predictive check" if by is None else f"{by} {label}"
        finish(top, title, "" if shares else along.name, fit.model.responses[0], legend=False)
    style.shared_legend(list(axes.flat), columns=3 if len(groups) == 1 else 6)
    return axes[0, 0]  # type: ignore[no-any-return]
