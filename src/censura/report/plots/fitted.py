"""The data under what was fitted to them: a curve against a predictor, and pairs of responses."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from scipy import ndimage

from censura.data.censored import Censored
from censura.data.design import read_groups
from censura.errors import InputError
from censura.kernels.arrays import Floats
from censura.report.plots import samples, style
from censura.report.plots.style import draw_cells, finish, panels, response_position
from censura.results.answers.means import date_of, positions
from censura.results.answers.scenarios import as_names, levels_of, require_predictor

_MOST_PAIRED, _MOST_CURVES, _MOST_AVERAGED = 6, 12, 300
_SIMULATED, _MOST_TABLES, _BINS = 200_000, 600, 120
_SHARES = (0.99, 0.9, 0.5)


def _draw_pair(ax: Axes, x: Any, x_cells: Censored, cells: Censored, size: float = 14) -> None:
    """As `draw_cells`, where x may be censored too. A mark points the way that the pair is open."""
    x, y, exact = np.asarray(x), cells.filled(), x_cells.is_observed
    draw_cells(ax, x[exact], y[exact], cells[exact], size)
    across, up = (1 * each.is_right - each.is_left for each in (x_cells, cells))
    shown = x_cells.is_censored & ~cells.is_missing & style.thinned(len(y))
    for right, above in np.unique(np.column_stack([across, up])[shown], axis=0):
        chosen = shown & (across == right) & (up == above)
        mark = MarkerStyle(">").rotated(rad=np.arctan2(above, right)) if right or above else "D"
        ax.scatter(
            x[chosen],
            y[chosen],
            size,
            "none",
            marker=mark,
            edgecolors=style.CENSORED,
            lw=0.9,
            zorder=3,
        )


def _default_predictor(model: Any) -> str:
    flags = {name for columns in model._uncertain_columns().values() for name in columns[1:]}
    names = [name for name in model._mean_columns() if name not in flags]
    if not names:
        raise InputError("This model's mean has no predictor to plot against. Try plot('pairs').")
    return min(names, key=lambda name: model._levels(name) is not None)  # type: ignore[no-any-return]


def _abscissa(model: Any, name: str, points: int) -> tuple[Any, Censored, list[Any]]:
    """Where the rows are drawn, what is known of that, and the values at which the curve is."""
    if (levels := model._levels(name)) is not None:
        x = levels.get_indexer(model.data[name]) + np.random.default_rng(0).uniform(
            -0.2, 0.2, len(model.data)
        )
        return x, Censored(x, x), list(levels)
    x = positions(model, model.data, name)
    low, high, cells = np.nanmin(x), np.nanmax(x), Censored(x, x)
    if name in (uncertain := list(model._uncertain_columns())):
        cells = model._engine.response[:, model._engine.parts.n_responses + uncertain.index(name)]
    if model._is_date(name):
        return date_of(x), cells, list(date_of(np.linspace(low, high, 2 * points)).unique())
    spacing = np.geomspace if _is_skewed(x) else np.linspace
    return x, cells, list(np.unique(spacing(low, high, points)))


def _is_skewed(x: Floats) -> bool:
    """Whether most values would crowd into a corner of a linear axis."""
    return bool(np.nanmin(x) > 0 and np.nanmax(x) > 10 * np.nanmedian(x))


def curve(
    fit: Any,
    ax: Any = None,
    x: str | None = None,
    by: str | None = None,
    response: str | None = None,
    original_scale: bool = False,
    idata: Any = None,
) -> Axes:
    """The mean against one predictor, averaged over the others, with its pointwise 95% band.

    There is a panel for each level of `by`. It is the median on the original scale, and wherever
    a mean need not exist.
    """
    model, engine, k = fit.model, fit._engine, response_position(fit, response)
    if k >= engine.parts.n_responses:
        raise InputError(f"{response!r} is a predictor. Choose a response.")
    require_predictor(model, x := _default_predictor(model) if x is None else x)
    groups = [None]
    if by is not None:
        require_predictor(model, by)
        if by == x or len(groups := levels_of(model, by)) > _MOST_CURVES:
            raise InputError(
                f"by={by!r} must be another predictor, of at most {_MOST_CURVES} levels."
            )
    place, known, grid = _abscissa(model, x, 200 if model._location_is_mean else 50)
    index = engine.family.mixing.tail_index(fit._values)
    median = original_scale or index <= (2 if model._location_is_mean else 1e300)
    statistic, rows = "median" if median else "mean", None
    if len(model.data) > _MOST_AVERAGED:
        rows = model.data.sample(_MOST_AVERAGED, random_state=0)
    options = {"at": ({by: groups} if by else {}) | {x: grid}, "statistic": statistic}
    options["original_scale"] = original_scale
    table = fit.means(rows, **options) if idata is None else model.means(idata, rows, **options)
    lines = table.to_numpy().reshape(len(groups), len(grid), 4, -1)[..., k]
    cells, transform = engine.response[:, k], model._responses.transforms[k]
    label = model.responses[k] if original_scale else _modelled_name(model, k)
    axes = panels(len(groups), ax, size=(4.6, 3.3) if len(groups) == 1 else style.PANEL)
    for panel, group, line in zip(axes, groups, lines, strict=True):
        own = (
            np.ones(len(cells), dtype=bool) if by is None else (model.data[by] == group).to_numpy()
        )
        shown = _measured(cells[own], transform) if original_scale else cells[own]
        _draw_pair(panel, np.asarray(place)[own], known[own], shown, 12)
        _draw_band(panel, grid, line, statistic, model._levels(x) is not None)
        if not model._is_date(x) and _is_skewed(place):
            panel.set_xscale("log")
        if panel is not axes[0]:
            panel.sharex(axes[0])
            panel.sharey(axes[0])
        title = f"Fitted {statistic}" if by is None else f"{by} = {group}"
        finish(panel, title, x, label, legend=panel is axes[0])
    axes[0].autoscale_view()
    return axes[0]


def _modelled_name(model: Any, k: int) -> str:
    transform, name = model._responses.transforms[k].name, model.responses[k]
    return f"{transform}({name})" if transform and not name.startswith(f"{transform}(") else name  # type: ignore[no-any-return]


def _measured(cells: Censored, transform: Any) -> Censored:
    ends = (cells.lower, cells.upper)
    return Censored(*(np.where(np.isinf(end), end, transform.inverse(end)) for end in ends))


def _draw_band(ax: Axes, grid: list[Any], line: Floats, statistic: str, factor: bool) -> None:
    (estimate, _, lower, upper), label = line.T, f"{statistic}, 95%"
    if factor:
        places, reach = range(len(grid)), [estimate - lower, upper - estimate]
        ax.errorbar(places, estimate, reach, fmt="s", color=style.MODEL, zorder=4, label=label)
        ax.set_xticks(places, map(style.plain, grid), rotation=40 * (len(grid) > 6))
        return
    ax.fill_between(grid, lower, upper, color=style.MODEL, alpha=0.3, linewidth=0, zorder=4)
    ax.plot(grid, estimate, color=style.MODEL, linewidth=1.6, zorder=4, label=label)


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
    counts, *edges = np.histogram2d(*white, _BINS, np.outer(reach, [-1, 1]))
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
        else list(responses or model.responses[:_MOST_PAIRED])
    )
    chosen, count = [response_position(fit, name) for name in names], len(names)
    if count > 2 * _MOST_PAIRED:
        raise InputError(f"At most {2 * _MOST_PAIRED} responses can be paired. Choose fewer.")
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
            _draw_pair(panel, x.filled(), x, engine.response[:, i], 14 if count < 4 else 8)
            _contours(panel, simulated[:, [j, i]])
            panel.set_ylim(*ends[i])
        panel.set_xlim(*ends[j])
        y = "" if column else _modelled_name(model, i) if row else "count"
        finish(panel, "", _modelled_name(model, j) * (row == count - 1), y, legend=False)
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
    owner: Any = ax.figure if own_figure and count > 1 else ax
    owner.legend(keys.values(), keys.keys(), loc="upper right", fontsize=8, frameon=False)


def probability(
    fit: Any, ax: Any = None, response: str | None = None, distribution: str = "normal"
) -> Axes:
    """The censored probability plot of a modelled response, with no regard to the predictors."""
    if distribution not in ("normal", "lognormal", "gamma"):
        raise InputError(f"distribution={distribution!r} must be 'normal', 'lognormal' or 'gamma'.")
    k = response_position(fit, response)
    (ax,), cells, name = panels(1, ax), fit._engine.response[:, k], _modelled_name(fit.model, k)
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
    (ax,), name = (
        panels(1, ax, size=(max(3.7, 1 + 0.45 * len(labels)), 3.2)),
        _modelled_name(model, k),
    )
    samples.draw_boxes(
        ax, {str(label): cells[(codes == n) & ~cells.is_missing] for n, label in enumerate(labels)}
    )
    finish(ax, f"Boxes: {name}", ", ".join(names), name)
    return ax
