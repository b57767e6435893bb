"""Each smooth with its band."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.spatial import KDTree

from censura.report.plots import style
from censura.report.plots.style import draw_cells, finish, panels

_GRID = 50
_FAR = 0.12
"""A surface is left blank beyond this share of the panel from any data."""


def smooths(
    fit: Any, ax: Any = None, names: str | Sequence[str] | None = None, idata: Any = None
) -> Axes:
    """Curves over their partial residuals, with pointwise 95% bands; surfaces with their errors."""
    degrees = fit.smooths()["edf"]
    chosen = [names] if isinstance(names, str) else list(names or degrees.index)
    residuals = [fit._partial_residuals(name) for name in chosen]
    axes = panels(len(chosen), ax, size=(4.3, 3.2))
    for name, panel, (rows, points, rest, response) in zip(chosen, axes, residuals, strict=True):
        cells, label = fit._engine.response[rows, response], fit.model.responses[response]
        title = f"{name}, {degrees[name]:.1f} edf"
        table = fit.smooth(name, 200 if points.shape[1] == 1 else _GRID, idata=idata)
        if points.shape[1] == 1:
            x, (estimate, _, lower, upper) = table.iloc[:, 0], table.to_numpy().T[1:]
            draw_cells(panel, points[:, 0], cells.filled() - rest, cells, 7)
            band: dict[str, Any] = {"color": style.MODEL, "zorder": 4}
            panel.fill_between(x, lower, upper, alpha=0.35, linewidth=0, label="95% band", **band)
            panel.plot(x, estimate, linewidth=1.8, **band)
            finish(panel, title, table.columns[0], f"effect on {label}", panel is axes[0])
        else:
            _surface(panel, table.to_numpy(), points, label)
            draw_cells(panel, points[:, 0], points[:, 1], cells, 4)
            x, y = table.columns[:2]
            finish(panel, f"{title}; dashed: standard error", x, y, legend=False)
    return axes[0]


def _surface(ax: Axes, table: np.ndarray, points: np.ndarray, label: str) -> None:
    extent = np.ptp(table[:, :2], axis=0)
    far = KDTree(points / extent).query(table[:, :2] / extent)[0] > _FAR
    x, y, estimate, se = table.T[:4].reshape(4, _GRID, _GRID)
    estimate, se = (np.ma.array(each, mask=far) for each in (estimate, se))
    filled = ax.contourf(x, y, estimate, 14, cmap="cividis", alpha=0.75)
    bar = ax.figure.colorbar(filled, ax=ax)
    bar.set_label(style.plain(f"effect on {label}"), fontsize=9)
    bar.ax.tick_params(labelsize=8)
    lines = ax.contour(x, y, se, 3, colors="black", linewidths=0.7, linestyles="dashed", zorder=4)
    ax.clabel(lines, fontsize=7)
