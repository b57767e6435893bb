"""Plots over time: subjects' trajectories, a series, and its residual autocorrelation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from censura.report.plots import style
from censura.report.plots.style import draw_cells, finish, panels


def _tidy_dates(ax: Axes, x: np.ndarray) -> None:
    if x.dtype.kind == "M":
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))


def trajectories(fit: Any, ax: Any = None, subjects: Sequence[Any] | None = None) -> Axes:
    """Some subjects' data, their own predictions with 95% bands, and the population's mean."""
    model, engine, errors = fit.model, fit._engine, fit._engine.parts.errors
    labels = model._groupings.groups[model._groupings.subject].labels
    blocks = style.chosen_subjects(labels, subjects)
    axes, own = panels(len(blocks), ax, size=(3.3, 2.3)), fit.predict()
    if own.columns.nlevels > 1:
        own = own.xs(model.responses[0], axis=1, level=1)
    time = errors.time if model._clock is None else model._clock.axis(model.data)
    for ax, block in zip(axes, blocks, strict=True):
        rows = np.flatnonzero(errors.subject == block)
        rows = rows[np.argsort(errors.time[rows], kind="stable")]
        style.draw_band(ax, time[rows], own.iloc[rows], "subject")
        mean = fit.fittedvalues.iloc[rows, 0]
        ax.plot(
            time[rows], mean, color=style.GUIDE, linewidth=0.9, linestyle="--", label="population"
        )
        draw_cells(ax, time[rows], (cells := engine.response[rows, 0]).filled(), cells, 22)
        if ax is not axes[0]:
            ax.sharey(axes[0])
        _tidy_dates(ax, time)
        x = model._options["time"] or "visit"
        finish(ax, f"{labels.name} {labels[block]}", x, model.responses[0], legend=False)
    axes[0].autoscale()
    style.shared_legend(axes)
    return axes[0]


def series(fit: Any, ax: Any = None, forecast: Any = None, idata: Any = None) -> Axes:
    """The series with its imputations, and a 95% band for `forecast`: steps, or later rows."""
    (ax,), model, order = panels(1, ax, size=(9, 3.2)), fit.model, np.argsort(fit._engine.step)
    if forecast is None and not model._future_columns():
        forecast = int(np.clip(len(order) // 10, 3, 100))
    time = (np.arange(len(order)) if model._clock is None else model._clock.axis(model.data))[order]
    cells = fit._engine.response[order, 0]
    filled = (fit.impute() if idata is None else model.impute(idata)).iloc[order]
    gaps = np.flatnonzero(np.diff(fit._engine.step[order]) > 1)
    broken = np.insert(filled["mean"].to_numpy(), gaps + 1, np.nan)
    ax.plot(np.insert(time, gaps + 1, time[gaps]), broken, color=style.GUIDE, linewidth=0.6)
    unobserved = ~cells.is_observed
    if unobserved.any():
        mean, sd = filled["mean"].to_numpy(), filled["sd"].to_numpy()
        ends = np.clip(mean + sd * np.array([[-1], [1]]), cells.lower, cells.upper)
        ax.vlines(
            time[unobserved], *ends[:, unobserved], color=style.CENSORED, alpha=0.3, linewidth=0.8
        )
        ax.scatter(
            time[unobserved],
            mean[unobserved],
            6,
            color=style.CENSORED,
            linewidths=0,
            label="imputed ± sd",
        )
    draw_cells(ax, time, cells.filled(), cells, 12)
    if forecast is not None:
        future = model._future(forecast)
        later = (
            len(order) + np.arange(len(future))
            if model._clock is None
            else model._clock.axis(future)
        )
        table = fit.predict(future) if idata is None else model.predict(idata, future)
        style.draw_band(ax, np.sort(later), table.iloc[np.argsort(later)], "forecast, 95%")
    _tidy_dates(ax, time)
    finish(ax, "Series", model._options["time"] or "step", model.responses[0], legend=False)
    ax.legend(fontsize=7, frameon=False, ncols=5, loc="lower right", bbox_to_anchor=(1, 0.98))
    return ax


def autocorrelation(fit: Any, ax: Any = None, lags: int = 20) -> Axes:
    """Of the one-step residuals, which should have none."""
    (ax,), step = panels(1, ax), fit._engine.step
    scores = pd.Series(fit.residuals().iloc[:, 0].to_numpy(), step).reindex(range(step.max() + 1))
    each = np.arange(1, min(lags, max(len(scores) // 3, 1)) + 1)
    reach = 1.96 / np.sqrt(scores.count())
    ax.axhspan(-reach, reach, color=style.GUIDE, alpha=0.18, linewidth=0)
    ax.axhline(0, color=style.GUIDE, linewidth=0.8)
    ax.bar(each, [scores.autocorr(int(lag)) for lag in each], 0.35, color=style.DETECTED)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    finish(ax, "Residual autocorrelation", "lag", "correlation")
    return ax
