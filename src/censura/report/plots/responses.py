"""The responses' own laws: pairs under fitted contours, probability plots and boxes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy import ndimage

from censura.data.censored import Censored
from censura.data.design import read_groups
from censura.errors import InputError
from censura.kernels.arrays import Floats
from censura.report.plots import samples, style
from censura.report.plots.style import draw_pair, finish, panels, response_position
from censura.results.answers.scenarios import as_names
from censura.summaries.tables import check_choice

_SIMULATED, _MOST_TABLES, _BINS = 200_000, 600, 120
_SHARES = (0.99, 0.9, 0.5)


def _simulated(fit: Any, rng: np.random.Generator) -> Floats:
    """Many rows like the fitted ones, uncensored."""
    engine = fit._engine
    if not engine.leaves_out_rows and (copies := _SIMULATED // 10 // len(engine.response)) > 1:
        engine = engine.take(np.tile(np.arange(engine.n_blocks), copies)) or engine
    tables = min(-(-_SIMULATED // len(engine.response)), _MOST_TABLES)
    return np.vstack([engine.simulate(fit._values, rng) for _ in range(tables)])


def _contours(ax: Axes, points: Floats) -> None:
    """Of highest density. Points are whitened first, so that smoothing keeps a thin ridge thin."""
    centre = np.median(points, axis=0)
    gaps = np.abs(points - centre) / np.median(np.abs(points - centre), axis=0)
    root = np.linalg.cholesky(np.cov(points[gaps.max(axis=1) < 5].T))
    white = np.linalg.solve(root, (points - centre).T)
    reach = np.minimum(1.3 * np.quantile(np.abs(white), 0.998, axis=1), 12)
    counts, *edges = np.histogram2d(white[0], white[1], _BINS, np.outer(reach, [-1, 1]))
    grid = np.array(np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in edges), indexing="ij"))
    x, y = np.tensordot(root, grid, 1) + centre[:, None, None]
    # The outer contours pass through few points, and need more smoothing.
    for share, blur, dashes in zip(_SHARES, (0.3, 0.2, 0.12), (":", "--", "-"), strict=True):
        density = ndimage.gaussian_filter(counts, blur * _BINS / (2 * reach))
        order = np.argsort(-density, axis=None)
        last = np.searchsorted(counts.flat[order].cumsum(), share * len(points))
        if last < len(order):
            ax.contour(
                x,
                y,
                density,
                [density.flat[order[last]]],
                colors=style.MODEL,
                linewidths=1.1,
                linestyles=dashes,
                zorder=4,
            )


def _histogram(
    ax: Axes, cells: Censored, completed: Floats, simulated: Floats, ends: Floats
) -> None:
    """Censored cells are spread over their bins as the model imputes them."""
    count = int((~cells.is_missing).sum())
    edges = np.linspace(*ends, int(np.clip(1.8 * np.sqrt(count), 10, 40)))  # type: ignore[call-overload]
    seen = np.histogram(cells.lower[cells.is_observed], edges)[0]
    imputed = np.histogram(completed[:, cells.is_censored], edges)[0] / len(completed)
    ax.stairs(seen, edges, fill=True, color=style.DETECTED, alpha=0.55)
    if imputed.any():
        ax.stairs(seen + imputed, edges, baseline=seen, fill=True, color=style.CENSORED, alpha=0.4)
    heights, fine = np.histogram(simulated, 200, tuple(ends))
    heights = ndimage.gaussian_filter1d(heights * (200 / len(seen) * count / len(simulated)), 2)
    ax.plot((fine[1:] + fine[:-1]) / 2, heights, color=style.MODEL, linewidth=1.4)


def pairs(fit: Any, ax: Any = None, responses: str | Sequence[str] | None = None) -> Axes:
    """Histograms and pairs of the responses, under the model's densities and contours.

    Those are simulated at the fitted rows, so they include what the predictors add.
    """
    model, engine, rng = fit.model, fit._engine, np.random.default_rng(0)
    names = (
        [responses]
        if isinstance(responses, str)
        else list(responses or model.responses[: style.MOST_RESPONSES])
    )
    chosen, count = [response_position(fit, name) for name in names], len(names)
    if count > 2 * style.MOST_RESPONSES:
        raise InputError(
            f"At most {2 * style.MOST_RESPONSES} responses can be paired. Choose fewer."
        )
    simulated = _simulated(fit, rng)
    completed = engine.conditional_draws(fit._values, 1 + 20_000 // len(engine.response) // 4, rng)
    ends = {}
    for k in chosen:
        seen, drawn = engine.response[:, k].filled(), np.quantile(simulated[:, k], [0.004, 0.996])
        low, high = min(np.nanmin(seen), drawn[0]), max(np.nanmax(seen), drawn[1])
        ends[k] = np.array([low, high]) + 0.06 * (high - low) * np.array([-1, 1])
    side = np.clip(7 / count, 1.9, 3.0)
    axes = np.reshape(
        np.array(panels(count**2, ax, count, (side * (1 + 0.4 * (count == 1)), side))),
        (count, count),
    )
    for (row, column), panel in np.ndenumerate(axes):
        i, j = chosen[row], chosen[column]
        if column > row:
            panel.set_visible(False)
            continue
        if row == column:
            _histogram(panel, engine.response[:, j], completed[..., j], simulated[:, j], ends[j])
        else:
            x = engine.response[:, j]
            draw_pair(panel, x.filled(), x, engine.response[:, i], 14 if count < 4 else 8)
            _contours(panel, simulated[:, [j, i]])
            panel.set_ylim(*ends[i])
        panel.set_xlim(*ends[j])
        y = "" if column else model.responses[i] if row else "count"
        finish(panel, "", model.responses[j] * (row == count - 1), y, legend=False)
    _pairs_legend(axes[0, 0], count, ax is None)
    return axes[0, 0]  # type: ignore[no-any-return]


def _pairs_legend(ax: Axes, count: int, own_figure: bool) -> None:
    marks: dict[str, Any] = {"linestyle": "", "markersize": 5}
    keys = {
        "detected": Line2D([], [], marker="o", color=style.DETECTED, **marks),
        "censored (in bars: imputed)": Line2D(
            [], [], marker="v", color=style.CENSORED, mfc="none", **marks
        ),
        "fitted" + ": holding 50%" * (count > 1): Line2D([], [], color=style.MODEL),
    }
    if count > 1:
        keys["90%"], keys["99%"] = (Line2D([], [], color=style.MODEL, ls=ls) for ls in ("--", ":"))
    if count == 1:
        ax.set_ylim(top=1.3 * ax.get_ylim()[1])
    owner: Any = ax.figure if own_figure and count > 1 else ax
    owner.legend(keys.values(), keys.keys(), loc="upper right", fontsize=8, frameon=False)


def probability(
    fit: Any, ax: Any = None, response: str | None = None, distribution: str = "normal"
) -> Axes:
    """The censored probability plot of a modelled response, with no regard to the predictors."""
    check_choice("distribution", distribution, samples.DISTRIBUTIONS)
    k = response_position(fit, response)
    (ax,), cells, name = panels(1, ax), fit._engine.response[:, k], fit.model.responses[k]
    samples.draw_probabilities(ax, cells[~cells.is_missing], distribution)
    finish(ax, f"Probability plot: {name}", f"{distribution} quantile", name)
    return ax


def boxes(
    fit: Any, ax: Any = None, by: str | Sequence[str] | None = None, response: str | None = None
) -> Axes:
    """Censored box plots of a modelled response, by default by the first factor of the mean."""
    model, k = fit.model, response_position(fit, response)
    factors = [name for name in model._mean_columns() if model._levels(name) is not None]
    names, cells = factors[:1] if by is None else as_names(by), fit._engine.response[:, k]
    codes, labels = np.zeros(len(cells)), pd.Index(["all"])
    if names:
        groups = read_groups(names, model._whole_table())
        codes, labels = groups.codes, groups.labels
    samples.check_count(len(labels), samples.MOST_BOXES, "boxes")
    (ax,) = panels(1, ax, size=(max(3.7, 1 + 0.45 * len(labels)), 3.2))
    name = model.responses[k]
    samples.draw_boxes(
        ax, {str(label): cells[(codes == n) & ~cells.is_missing] for n, label in enumerate(labels)}
    )
    finish(ax, f"Boxes: {name}", ", ".join(names), name)
    return ax
