"""Plots that check any fit against its data."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from censura.data.recensoring import Instrument
from censura.report.plots import style
from censura.report.plots.style import draw_cells, finish, panels, response_position

if TYPE_CHECKING:
    from censura.results.fit import FitResults

_REPLICATES = 200


def qq(fit: FitResults, ax: Any = None, response: str | None = None) -> Axes:
    """Quantile residuals against the normal, in a pointwise 95% envelope."""
    (ax,), k = panels(1, ax), response_position(fit, response)
    scores = fit.residuals().iloc[:, k].to_numpy()
    rows = np.argsort(scores)[: (~np.isnan(scores)).sum()]
    rank = np.arange(1, len(rows) + 1)
    expected = special.ndtri((rank - 0.5) / len(rows))
    some = slice(None, None, 1 + len(rows) // 2000)
    band = special.ndtri(special.betaincinv(rank[some], rank[::-1][some], [[0.025], [0.975]]))
    ax.fill_between(
        expected[some], *band, color=style.GUIDE, alpha=0.18, linewidth=0, label="95% envelope"
    )
    ax.axline((0, 0), slope=1, color=style.GUIDE, linewidth=0.8)
    draw_cells(ax, expected, scores[rows], fit._engine.response[rows, k])
    finish(ax, f"Residual Q-Q: {fit.model.responses[k]}", "normal quantile", "quantile residual")
    return ax


def residuals(fit: FitResults, ax: Any = None, response: str | None = None) -> Axes:
    """Quantile residuals against fitted values or, if those are all the same, against the row."""
    (ax,), k = panels(1, ax), response_position(fit, response)
    x, label = fit.fittedvalues.iloc[:, k].to_numpy(), "fitted value"
    if not np.ptp(x):
        x, label = np.arange(len(x)), "row"
    ax.axhline(0, color=style.GUIDE, linewidth=0.8)
    draw_cells(ax, x, fit.residuals().iloc[:, k], fit._engine.response[:, k])
    finish(ax, f"Residuals: {fit.model.responses[k]}", label, "quantile residual", legend=False)
    return ax


def imputed(fit: FitResults, ax: Any = None, response: str | None = None) -> Axes:
    """Each cell's conditional mean and sd, against the value or limit that was reported."""
    (ax,), k = panels(1, ax), response_position(fit, response)
    cells, moments = fit._engine.response[:, k], fit.impute()
    mean, sd = (moments[part].to_numpy().reshape(len(cells), -1)[:, k] for part in ("mean", "sd"))
    reported, bars = cells.filled(), cells.is_censored & np.isfinite(sd) & style.thinned(len(cells))
    ends = np.clip(mean + sd * np.array([[-1], [1]]), cells.lower, cells.upper)[:, bars]
    ax.axline((np.nanmean(reported),) * 2, slope=1, color=style.GUIDE, linewidth=0.8)
    draw_cells(ax, reported, mean, cells)
    # Under heavy tails a few huge bars would flatten all the rest.
    ax.set_ylim(ax.get_ylim())
    ax.vlines(reported[bars], *ends, color=style.CENSORED, alpha=0.2, linewidth=0.8)
    finish(
        ax,
        f"Imputed: {fit.model.responses[k]}",
        "reported value or limit",
        "imputed mean ± sd",
        legend=False,
    )
    return ax


def weights(fit: FitResults, ax: Any = None) -> Axes:
    """E[u | data], which is low for an outlier. A normal family shows tail areas instead."""
    (ax,), values = panels(1, ax), fit.weights
    title, label = "Weights", "weight"
    if "nu" not in fit.estimates and hasattr(fit, "distances"):
        values, title, label = fit.distances()["p_value"], "Outliers", "p-value of the distance"
        ax.set_yscale("log")
    heights, kept = values.to_numpy(), style.thinned(len(values))
    lowest = np.argsort(heights)[:3]
    kept[lowest] = True
    ax.scatter(np.flatnonzero(kept), heights[kept], 12, color=style.GUIDE, linewidths=0)
    if label == "weight":
        ax.set_ylim(0, 1.1 * np.nanmax(heights))
    for position in lowest:
        name, point = style.plain(values.index[position]), (position, heights[position])
        ax.annotate(name, point, (3, 2), textcoords="offset points", fontsize=7)
    finish(ax, title, fit.model._block_dim, label)
    return ax


def predictive(
    fit: FitResults, ax: Any = None, response: str | None = None, idata: Any = None
) -> Axes:
    """The data's distribution function, among those of tables simulated from the fit or `idata`.

    The simulated values are censored as the real ones were, so like is compared with like. The
    jump at a limit is the share of values censored there.
    """
    (ax,), k = panels(1, ax), response_position(fit, response)
    engine, rng, sources = fit._engine, np.random.default_rng(0), [fit._values] * _REPLICATES
    if idata is not None:
        draws = fit.model._draws(idata)
        sources = list(draws.values(draws.spread(_REPLICATES)))
    cells, instrument = engine.response[:, k], Instrument.of(engine.response)
    seen = np.sort(cells.filled()[~cells.is_missing])
    margin, limits = 0.05 * np.ptp(seen), np.unique(cells.filled()[cells.is_censored])[:200]
    grid = np.union1d(np.linspace(seen[0] - margin, seen[-1] + margin, 400), limits)
    curves = []
    for values in sources:
        recorded = instrument.record(engine.simulate(values, rng)).filled()[~cells.is_missing, k]
        curves.append(np.searchsorted(np.sort(recorded), grid, "right") / len(seen))
    low, middle, high = np.quantile(curves, [0.025, 0.5, 0.975], axis=0)
    ax.fill_between(
        grid,
        low,
        high,
        step="post",
        color=style.MODEL,
        alpha=0.25,
        linewidth=0,
        label="simulated, 95%",
    )
    ax.step(grid, middle, where="post", color=style.MODEL, linewidth=0.8)
    shares = np.searchsorted(seen, grid, "right") / len(seen)
    ax.step(grid, shares, where="post", color=style.DETECTED, label="data")
    marked = cells[cells.is_censored]
    draw_cells(
        ax, marked.filled(), np.searchsorted(seen, marked.filled(), "right") / len(seen), marked, 28
    )
    title = "Predictive check" if idata is None else "Posterior predictive check"
    finish(ax, title, f"{fit.model.responses[k]}, as reported", "share at or below")
    return ax
