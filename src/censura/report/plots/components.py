"""A mixture's components over its data."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from censura.data.censored import Censored
from censura.engines.marginals import cell_laws
from censura.kernels.arrays import Floats
from censura.report.plots import style
from censura.report.plots.style import finish, panels, response_position

_COLOURS = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000"
_MOST_RESPONSES, _ROWS_IN_CURVES = 5, 100


def _colour(k: int) -> str:
    return _COLOURS[k % len(_COLOURS)]


def _densities(fit: Any, column: int, grid: Floats) -> Floats:
    """Each component's part of the recorded response's density, averaged over the rows."""
    engine, curves = fit._engine, []
    rows = np.unique(np.linspace(0, len(engine.response) - 1, _ROWS_IN_CURVES).astype(int))
    parts, recorded = engine.parts.take(rows), np.zeros(len(rows))
    low, high = np.full((2, len(rows)), [[-np.inf], [np.inf]])
    if parts.truncation is not None:
        low, high = parts.truncation.lower[:, column], parts.truncation.upper[:, column]
    for share, values in zip(fit._values["share"], engine.each(fit._values), strict=True):
        laws = cell_laws(parts, values, column + 1).flat(
            np.arange(len(rows)) * (column + 1) + column
        )
        inside = (low <= grid[:, None]) & (grid[:, None] <= high)
        curves.append(share * np.exp(laws.log_probability(grid[:, None], grid[:, None])) * inside)
        recorded += share * np.exp(laws.log_probability(low, high))
    weights = None if parts.weights is None or not parts.weights.any() else parts.weights
    return np.average(np.array(curves) / recorded, axis=-1, weights=weights)


def _histogram(fit: Any, ax: Axes, column: int, legend: bool) -> None:
    """Censored values are drawn from the fit, so only the detects' bars can contradict it."""
    engine, name = fit._engine, fit.model.responses[column]
    cells, weights = engine.response[:, column], engine.parts.weights
    weights = np.where(cells.is_missing, 0.0, 1.0 if weights is None else weights)
    count = int(np.clip(20_000 // len(cells), 1, 40))
    drawn = engine.conditional_draws(fit._values, count, np.random.default_rng(0))[..., column]
    reported = cells.filled()[~cells.is_missing]
    far = np.quantile(drawn[:, ~cells.is_missing], [0.005, 0.995])
    far = np.clip(far, reported.min() - np.ptp(reported), reported.max() + np.ptp(reported))
    low, high = min(far[0], reported.min()), max(far[1], reported.max())
    edges = np.linspace(low, high, int(np.clip(2 * len(reported) ** 0.5, 12, 60)) + 1)
    unit, bottom = weights.sum() * count * np.diff(edges)[0], np.zeros(len(edges) - 1)
    for label, chosen, look in (
        ("detected", cells.is_observed, {"color": "#cccccc", "edgecolor": "white"}),
        ("censored, as imputed", cells.is_censored, {"fill": False, "edgecolor": "#aaaaaa"}),
    ):
        if chosen.any():
            each = np.tile(weights[chosen], count)
            heights = np.histogram(drawn[:, chosen].ravel(), edges, weights=each)[0] / unit
            ax.bar(
                edges[:-1],
                heights,
                np.diff(edges),
                bottom,
                align="edge",
                linewidth=0.5,
                label=label,
                **look,
            )  # type: ignore[arg-type]
            bottom += heights
    grid = np.linspace(low - 0.05 * (high - low), high + 0.05 * (high - low), 300)
    curves = _densities(fit, column, grid)
    for k, (curve, share) in enumerate(zip(curves, fit._values["share"], strict=True)):
        ax.plot(grid, curve, color=_colour(k), label=f"component {k}, {share:.0%}")
    ax.plot(grid, curves.sum(axis=0), color="black", linewidth=0.8, linestyle="--", label="mixture")
    top = np.clip(curves.sum(axis=0).max(), bottom.max(), 2 * bottom.max())
    ax.set_ylim(0, top * (1.35 if legend else 1.05))
    finish(ax, f"Components: {name}", name, "density", legend)


def _scatter(ax: Axes, x: Floats, y: Floats, censored: Any, labels: np.ndarray) -> None:
    kept = style.thinned(len(x))
    for k in np.unique(labels):
        for chosen, face in ((~censored, _colour(k)), (censored, "none")):
            chosen = chosen & kept & (labels == k)
            ax.scatter(
                x[chosen],
                y[chosen],
                14,
                facecolors=face,
                edgecolors=_colour(k),
                linewidths=0.7,
                alpha=0.8,
            )


def _lines(fit: Any, ax: Axes, column: int, labels: np.ndarray) -> None:
    """Against the first predictor, with the others at their means."""
    mean, cells = fit._engine.parts.mean, fit._engine.response[:, column]
    term = int(np.flatnonzero(np.ptp(mean.design, axis=0))[0])
    x, centre = mean.design[:, term], mean.design.mean(axis=0)
    _scatter(ax, x, cells.filled(), cells.is_censored, labels)
    ends, offset = np.array([x.min(), x.max()]), 0.0 if mean.offset is None else mean.offset.mean()
    for k, beta in enumerate(fit._values["beta"][..., column]):
        ax.plot(ends, offset + centre @ beta + (ends - centre[term]) * beta[term], color=_colour(k))
    finish(ax, "Rows by likeliest component", mean.terms[term], fit.model.responses[column])


def components(fit: Any, ax: Any = None, response: str | None = None) -> Axes:
    """Each response's histogram under the components, and the rows by their likeliest one."""
    parts, names = fit._engine.parts, fit.model.responses
    columns = list(range(min(parts.n_responses, _MOST_RESPONSES)))
    columns = columns if response is None else [response_position(fit, response)]
    sloped = bool(np.ptp(parts.mean.design, axis=0).any()) and columns[0] < parts.n_responses
    axes = panels(len(columns) + (sloped or len(columns) > 1), ax)
    for column, panel in zip(columns, axes, strict=False):
        _histogram(fit, panel, column, legend=column == columns[0])
    labels = fit.memberships().to_numpy().argmax(axis=1)
    if sloped:
        _lines(fit, axes[-1], columns[0], labels)
    elif len(columns) > 1:
        pair = np.sort(np.argsort(-fit._engine.response.is_observed.sum(axis=0), kind="stable")[:2])
        cells: Censored = fit._engine.response[:, pair]
        x, y = cells.filled().T
        _scatter(axes[-1], x, y, cells.is_censored.any(axis=1), labels)
        finish(axes[-1], "Rows by likeliest component", names[pair[0]], names[pair[1]])
    return axes[0]
