"""The random effects of a mixed model, sorted."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from censura.report.plots import style
from censura.report.plots.style import finish, panels

_MOST_NAMED, _MOST_DRAWN, _MOST_PANELS = 50, 400, 9


def caterpillars(fit: Any, ax: Any = None, group: str | None = None, idata: Any = None) -> Axes:
    """Each group's effect with its 95% interval: one panel for each effect of each grouping."""
    tables = fit._effects_apart(group, idata).items()
    shown = [(*key, table.sort_values("mean")) for key, table in tables][:_MOST_PANELS]
    named = max((len(table) for *_, table in shown if len(table) <= _MOST_NAMED), default=0)
    axes = panels(len(shown), ax, size=(4.2, max(3.0, 0.9 + 0.11 * named)))
    for ax, (name, effect, table) in zip(axes, shown, strict=True):
        rank = np.unique(np.linspace(0, len(table) - 1, _MOST_DRAWN).round().astype(int))
        few, part = len(table) <= _MOST_NAMED, table.iloc[rank]
        ax.axvline(0, color=style.GUIDE, linewidth=0.8)
        ax.hlines(rank, part["lower"], part["upper"], style.MODEL, alpha=0.4, linewidth=0.5 + few)
        ax.scatter(part["mean"], rank, 14 if few else 3, color=style.MODEL, linewidths=0)
        finish(ax, name, f"effect of {effect}", "" if few else "rank", legend=False)
        if few:
            ax.set_yticks(rank, [style.plain(label) for label in part.index], fontsize=6.5)
    return axes[0]
