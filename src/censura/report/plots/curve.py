"""The fitted mean over the data, against one predictor."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from censura.data.censored import Censored
from censura.errors import InputError
from censura.kernels.arrays import Floats
from censura.report.plots import style
from censura.report.plots.style import draw_pair, finish, panels, response_position
from censura.results.answers.means import date_of, positions
from censura.results.answers.scenarios import levels_of, require_predictor

_MOST_CURVES, _MOST_AVERAGED = 12, 300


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
    return bool(np.nanmin(x) > 0 and np.nanmax(x) > 5 * np.nanmedian(x))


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

    There is a panel for each response and each level of `by`; the user's `ax` take one response.
    It is the median on the original scale, and wherever a mean need not exist.
    """
    model, count = fit.model, fit._engine.parts.n_responses
    chosen = [response_position(fit, response)]
    if chosen[0] >= count:
        raise InputError(f"{response!r} is a predictor. Choose a response.")
    if response is None and ax is None:
        chosen = list(range(min(count, style.MOST_RESPONSES)))
    require_predictor(model, x := _default_predictor(model) if x is None else x)
    groups = _groups(model, x, by)
    place, known, grid = _abscissa(model, x, 200 if model._location_is_mean else 50)
    statistic, rows = "median" if original_scale or _lacks_mean(fit) else "mean", _averaged(fit)
    at = ({by: groups} if by else {}) | {x: grid}
    options = {"at": at, "statistic": statistic, "original_scale": original_scale}
    table = fit.means(rows, **options) if idata is None else model.means(idata, rows, **options)
    lines = table.to_numpy().reshape(len(groups), len(grid), 4, count)
    total = len(chosen) * len(groups)
    columns = len(groups) if len(chosen) > 1 and by else 2 if total == 4 else 3
    axes = panels(total, ax, columns, (4.6, 3.3) if total == 1 else style.PANEL)
    for position, k in enumerate(chosen):
        own_axes, cells = axes[position * len(groups) :][: len(groups)], fit._engine.response[:, k]
        label = model.responses[k]
        if original_scale:
            cells = _measured(cells, model._responses.transforms[k])
            label = model._responses.terms[k].column
        for panel, group, line in zip(own_axes, groups, lines[..., k], strict=True):
            own = slice(None) if by is None else (model.data[by] == group).to_numpy()
            draw_pair(panel, np.asarray(place)[own], known[own], cells[own], 12)
            _draw_band(panel, grid, line, statistic, model._levels(x) is not None)
            if not model._is_date(x) and _is_skewed(place):
                panel.set_xscale("log")
            if panel is not own_axes[0]:
                panel.sharex(own_axes[0])
                panel.sharey(own_axes[0])
            title = f"Fitted {statistic}" if by is None else f"{by} = {group}"
            finish(panel, title, x, label, legend=panel is axes[0])
        own_axes[0].autoscale_view()
    return axes[0]


def _groups(model: Any, x: str, by: str | None) -> list[Any]:
    if by is None:
        return [None]
    require_predictor(model, by)
    if by == x or len(groups := levels_of(model, by)) > _MOST_CURVES:
        raise InputError(f"by={by!r} must be another predictor, of at most {_MOST_CURVES} levels.")
    return groups


def _lacks_mean(fit: Any) -> bool:
    """Whether the tails are too heavy for a useful mean. Within a curve, any heavy tails are."""
    model = fit.model
    index = model._population(model.data.iloc[:1], {}, fitted=False).tail_index(fit._values)
    return bool(index <= 2 if model._location_is_mean else np.isfinite(index))


def _averaged(fit: Any) -> Any:
    """Of many rows, a sample by their weights; or else None, for all of them."""
    data, weights = fit.model.data, fit._engine.parts.weights
    if len(data) <= _MOST_AVERAGED:
        return None
    return data.sample(_MOST_AVERAGED, replace=weights is not None, weights=weights, random_state=0)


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
