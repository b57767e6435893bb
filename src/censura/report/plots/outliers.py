"""Plots that single out rows or subjects: distances, Healy's plot, and influence."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy import optimize, special

from censura.errors import InputError
from censura.kernels.arrays import Floats, Mask
from censura.report.plots import style
from censura.report.plots.style import finish, panels
from censura.results.estimation import critical_value

_MOST_NAMED = 4


def _require_distances(fit: Any) -> None:
    if not hasattr(fit, "distances") or fit._engine.leaves_out_rows:
        raise InputError(
            "Mahalanobis distances need independent rows or subjects, each with an elliptical "
            "law, and this model has none. Look for outliers in the plots 'qq' and 'influence'."
        )


def _by_position(ax: Axes, heights: pd.Series, named: Mask, censored: Mask | None = None) -> None:
    """Each unit in the order of the table, with labels on the highest of those `named`."""
    y, x = heights.to_numpy(), np.arange(len(heights))
    kept = style.thinned(len(y)) | named
    censored = np.zeros(len(y), dtype=bool) if censored is None else censored
    for chosen, label, marks in (
        (~censored, "all detected", {"color": style.DETECTED, "linewidths": 0}),
        (censored, "some censored", {"facecolors": "none", "edgecolors": style.CENSORED}),
    ):
        if (chosen := chosen & kept).any():
            label = label if censored.any() else "_"
            ax.scatter(x[chosen], y[chosen], 14, label=label, zorder=3, **marks)  # type: ignore[arg-type]
    labelled: list[int] = []
    for place in x[named][np.argsort(-y[named])][:_MOST_NAMED]:
        # A label that would cover a higher point's is left out.
        near = np.abs(y[labelled] - y[place]) < 0.05 * np.nanmax(y)
        if (near & (np.abs(x[labelled] - place) < 0.3 * len(y))).any():
            continue
        labelled.append(place)
        text = style.plain(heights.index[place]).removesuffix(" 00:00:00")
        left = place > 0.75 * len(y)
        where: dict[str, Any] = {"textcoords": "offset points", "ha": "right" if left else "left"}
        ax.annotate(
            text, (place, y[place]), (-4 if left else 4, 0), va="center", fontsize=7, **where
        )
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _cut_off(fit: Any, cells: int, alpha: float) -> float:
    def excess(log_distance: float) -> float:
        tail = fit._engine.family.mixing.distance_tail(fit._values, cells, np.exp([log_distance]))
        return float(tail[0]) - alpha

    return float(np.exp(optimize.brentq(excess, -80, 200))) if cells else np.nan


def distances(fit: Any, ax: Any = None, alpha: float = 0.01) -> Axes:
    """Each block's squared Mahalanobis distance, and the one that it passes with chance `alpha`."""
    critical_value(alpha)
    _require_distances(fit)
    table, engine = fit.distances(), fit._engine
    sizes, size_of_block = np.unique(table["cells"], return_inverse=True)
    limits: Floats = np.array([_cut_off(fit, size, alpha) for size in sizes])[size_of_block]
    censored = np.bincount(engine.block_of_row, engine.response.is_censored.any(axis=1)) > 0
    (ax,), heights, label = panels(1, ax), table["distance"], "squared distance"
    level = float(np.nanmax(limits))
    if np.nanmin(limits) < level:
        heights, level, label = heights / limits, 1.0, "squared distance / its cut-off"
    ax.axhline(level, color=style.GUIDE, lw=0.9, ls="--", label=f"{100 * (1 - alpha):g}% cut-off")
    _by_position(ax, heights, heights.to_numpy() > level, censored)
    finish(ax, "Mahalanobis distances", f"{fit.model._block_dim}, in order", label)
    return ax


def healy(fit: Any, ax: Any = None) -> Axes:
    """The distances' probabilities against uniform ones. A censored block's distance is drawn."""
    _require_distances(fit)
    rng, tail = np.random.default_rng(0), fit._engine.family.mixing.distance_tail
    drawn = [
        (cells, each[np.searchsorted(np.cumsum(shares[:-1]), rng.random())])
        for cells, each, shares in fit._distances(250)
        if cells
    ]
    cells, distance = np.transpose(drawn)
    tails = [tail(fit._values, int(size), distance[cells == size]) for size in np.unique(cells)]
    found, count = np.sort(1 - np.concatenate(tails)), len(drawn)
    rank = np.unique(np.linspace(1, count, 1000).round().astype(int))
    (ax,), nominal = panels(1, ax), (rank - 0.5) / count
    band = special.betaincinv(rank, count + 1 - rank, [[0.025], [0.975]])
    ax.fill_between(nominal, *band, color=style.GUIDE, alpha=0.18, lw=0, label="95% envelope")
    ax.plot([0, 1], [0, 1], color=style.GUIDE, linewidth=0.8)
    ax.scatter(nominal, found[rank - 1], 9, style.DETECTED, lw=0, label=fit.model._block_dim + "s")
    finish(
        ax,
        f"Healy's plot: {fit.model.family}",
        "nominal probability",
        "probability of the distance",
    )
    return ax


def influence(
    fit: Any,
    ax: Any = None,
    by: str | Sequence[str] | None = None,
    params: str | Sequence[str] | None = None,
    perturbation: str = "weight",
) -> Axes:
    """Cook's distance and local influence, with the mean plus three sds of each."""
    table = fit.influence(by, params=params, perturbation=perturbation)
    axes, unit = panels(2, ax), table.index.name or "row"
    for panel, column, title, label in (
        (axes[0], "cook", "Case deletion", "Cook's distance"),
        (axes[1], "local", f"Local influence of a {perturbation}", "conformal curvature"),
    ):
        level = table[column].mean() + 3 * table[column].std(ddof=0)
        panel.axhline(level, color=style.GUIDE, lw=0.9, ls="--")
        _by_position(panel, table[column], (table[column] > level).to_numpy())
        finish(panel, title, f"{unit}, in order", label, legend=False)
    return axes[0]
