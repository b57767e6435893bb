"""Plots of censored values with no model: the probability plot and the box plot."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from scipy import special

from censura.data.censored import Censored
from censura.errors import InputError
from censura.report.plots.style import (
    CENSORED,
    DETECTED,
    GUIDE,
    MODEL,
    draw_cells,
    finish,
    panels,
    plain,
)
from censura.summaries import estimators, ros
from censura.summaries.nonparametric import distribution as estimated
from censura.summaries.nonparametric import is_one_sided, opened_at_zero
from censura.summaries.tables import Samples, check_choice, row_label

_MOST_PANELS, MOST_BOXES, _MOST_LIMITS = 24, 60, 6
DISTRIBUTIONS = ("normal", "lognormal", "gamma")


def probability_plot(
    data: Any,
    response: str | Sequence[str] | None = None,
    *,
    by: str | Sequence[str] | None = None,
    distribution: str = "normal",
    ax: Any = None,
) -> Any:
    """Plot the detected values against the quantiles of a distribution.

    Censored values are not drawn, but they set the places of the detected ones. If the
    distribution suits, the points follow the line, which is its maximum-likelihood fit.

    Parameters
    ----------
    data : DataFrame
    response : str or list of str, optional
        As for `describe`.
    by : str or list of str, optional
        Each group of each response gets a panel, up to 24.
    distribution : {"normal", "lognormal", "gamma"}
    ax : Axes or array of Axes, optional
        One for each panel.

    Returns
    -------
    Figure
    """
    check_choice("distribution", distribution, DISTRIBUTIONS)
    samples = Samples.of(data, response, by)
    if distribution != "normal":
        samples.require_measured_scale(distribution)
    parts = [(labels, values[~values.is_missing]) for labels, _, values in samples]
    check_count(len(parts), _MOST_PANELS, "panels")
    for _, values in parts if distribution != "normal" else ():
        estimators.logarithms(values)
    axes = panels(len(parts), ax)
    for panel, (labels, values) in zip(axes, parts, strict=True):
        draw_probabilities(panel, values, distribution)
        title = f"{row_label(labels)}: {values.is_censored.sum()} of {len(values)} censored"
        finish(panel, title, f"{distribution} quantile", labels[-1])
    return axes[0].figure


def box_plot(
    data: Any,
    response: str | Sequence[str] | None = None,
    *,
    by: str | Sequence[str] | None = None,
    log: bool = False,
    ax: Any = None,
) -> Any:
    """Draw each group's quartiles as `describe` estimates them, over its values.

    A box is open, with a dotted edge, where its quartile lies beyond every limit. Whiskers run to
    the 5th and 95th percentiles, where those are known.

    Parameters
    ----------
    data : DataFrame
    response : str or list of str, optional
        As for `describe`. Each gets a panel, up to 24.
    by : str or list of str, optional
        Each group gets a box, up to 60.
    log : bool
        Use a logarithmic axis.
    ax : Axes or array of Axes, optional
        One for each panel.

    Returns
    -------
    Figure
    """
    samples = Samples.of(data, response, by)
    boxes: dict[str, dict[str, Censored]] = {name: {} for name in samples.responses}
    for (*labels, name), _, values in samples:
        boxes[name][row_label(tuple(labels))] = known = values[~values.is_missing]
        if log:
            estimators.logarithms(known)
    count = len(next(iter(boxes.values())))
    check_count(len(boxes), _MOST_PANELS, "panels")
    check_count(count, MOST_BOXES, "boxes")
    axes = panels(len(boxes), ax, 3 if count < 7 else 1, (max(3.7, 1 + 0.45 * count), 3.2))
    for panel, (name, groups) in zip(axes, boxes.items(), strict=True):
        draw_boxes(panel, groups)
        if log:
            _log_axis(panel)
        finish(panel, name, ", ".join(samples.keys), "")
    return axes[0].figure


def check_count(count: int, most: int, things: str) -> None:
    if count > most:
        raise InputError(
            f"This plot would have {count:,} {things}, and at most {most} can be read. Choose "
            "fewer responses or groups."
        )


def _log_axis(ax: Axes) -> None:
    ax.set_yscale("log")
    low, high = ax.get_ylim()
    if high < 1000 * low:
        ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high > 5 * low else "all"))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(ticker.NullFormatter())


def _positions(values: Censored) -> tuple[Censored, np.ndarray]:
    """The cells that can be drawn, and their cumulative probabilities."""
    if not is_one_sided(values):
        support, probability = estimated(values)[0]
        bounded = estimators.is_measured(support)
        return support[bounded], (probability.cumsum() - probability / 2)[bounded]
    if values.is_right.any():
        cells, chances = _positions(-values)
        return -cells, 1 - chances
    detects, limits = (np.sort(values.upper[m]) for m in (values.is_observed, values.is_left))
    return Censored(detects, detects), ros.plotting_positions(detects, limits)[0]


def _fitted_line(values: Censored, distribution: str) -> tuple[Callable, Callable]:
    """The standard quantile function, and the fitted value at each of its quantiles."""
    if distribution == "gamma":
        mean, sd = estimators.fitted_statistics(values, "gamma", [])
        return lambda p: special.gammaincinv((mean / sd) ** 2, p), lambda q: q * sd**2 / mean
    logs = distribution == "lognormal"
    cells, counts = estimators.distinct(estimators.logarithms(values) if logs else values)
    mean, sd = estimators.normal(cells, counts)[:, 0]
    return special.ndtri, lambda q: np.exp(mean + sd * q) if logs else mean + sd * q


def draw_probabilities(ax: Axes, values: Censored, distribution: str = "normal") -> None:
    """One probability plot, of (n,) values with none missing."""
    try:
        values = estimators.check_detects({"warnings": []}, values)
        quantile, fitted = _fitted_line(values, distribution)
    except InputError as error:
        ax.text(0.5, 0.5, str(error), ha="center", wrap=True, fontsize=8, transform=ax.transAxes)
        return
    cells, chances = _positions(values)
    draw_cells(ax, quantile(chances), cells.filled(), cells)
    ends = quantile(np.array([chances.min(), chances.max()]))
    ax.plot(ends, fitted(ends), color=MODEL, label=f"fitted {distribution}")
    limits = pd.Series(values.filled()[values.is_left | values.is_right]).value_counts()
    for k, limit in enumerate(limits.index[:_MOST_LIMITS]):
        ax.axhline(limit, color=CENSORED, lw=0.8, ls=":", label=None if k else "limit")
    if distribution == "lognormal":
        _log_axis(ax)


def draw_boxes(ax: Axes, groups: Mapping[str, Censored]) -> None:
    """A box for each named group of (n,) values, with none missing."""
    rng, drawn = np.random.default_rng(0), []
    for place, values in enumerate(map(opened_at_zero, groups.values())):
        drawn.append([place + rng.uniform(-0.2, 0.2, len(values)), values.lower, values.upper])
        if estimators.is_measured(values).any():
            _draw_box(ax, place, values)
    x, lower, upper = np.hstack(drawn)
    cells = Censored(lower, upper)
    draw_cells(ax, x, cells.filled(), cells, size=8)
    long = len(groups) * max(map(len, groups)) > 9 * ax.bbox.width / ax.figure.dpi
    slant: dict[str, Any] = {"rotation": 40, "ha": "right"} if long else {}
    ax.set_xticks(range(len(groups)), map(plain, groups), **slant)
    ax.set_xlim(-0.6, len(groups) - 0.4)


def _draw_box(ax: Axes, place: int, values: Censored) -> None:
    masses = estimated(values)[0]
    levels = [0.05, 0.25, 0.5, 0.75, 0.95]
    heights = masses.quantiles(levels)
    # An unknown quartile is drawn at the limit that it lies beyond.
    atoms = np.searchsorted(masses.probability.cumsum(), levels).clip(max=len(masses.support) - 1)
    edges = np.where(np.isnan(heights), masses.support.filled()[atoms], heights)
    left, right = place - 0.32, place + 0.32
    style: dict[str, Any] = {"lw": 1.1, "color": GUIDE, "zorder": 4}
    ax.fill_between([left, right], edges[1], edges[3], color=DETECTED, alpha=0.12, lw=0)
    ax.vlines([left, right], edges[1], edges[3], **style)
    for k, whisker in ((1, 0), (3, 4)):
        ax.hlines(edges[k], left, right, ls=":" if np.isnan(heights[k]) else "-", **style)
        ax.plot([place] * 2, heights[[k, whisker]], **style)
    ax.plot([left, right], [heights[2]] * 2, color=MODEL, lw=2.2, zorder=5, solid_capstyle="butt")
