"""What all plots share: their colours, their panels, and how a censored cell is drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.markers import MarkerStyle

from censura.data.censored import Censored
from censura.data.columns import suggestion
from censura.errors import InputError

if TYPE_CHECKING:
    from censura.results.fit import FitResults

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
DETECTED, CENSORED, MODEL, GUIDE = "#0072b2", "#d55e00", "#009e73", "#666666"
PANEL = 3.7, 2.9
MOST_RESPONSES = 6
"""How many a plot shows unasked."""
_MOST_POINTS = 5000


def plain(text: Any) -> str:
    """Users' text, which Matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def panels(
    count: int, ax: Any = None, columns: int = 3, size: tuple[float, float] = PANEL
) -> list[Axes]:
    """The user's axes, or else as many new ones in a figure of their own."""
    if ax is not None:
        given = list(np.ravel(ax))
        if len(given) != count:
            raise InputError(f"This plot has {count} panels, so ax must hold {count} axes.")
        return given
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = plt.figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def finish(ax: Axes, title: str, x: str, y: str, legend: bool = True) -> None:
    ax.set_title(plain(title), fontsize=10, loc="left")
    ax.set_xlabel(plain(x), fontsize=9)
    ax.set_ylabel(plain(y), fontsize=9)
    ax.tick_params(labelsize=8)
    ax.spines[["top", "right"]].set_visible(False)
    if legend and len(ax.get_legend_handles_labels()[0]) > 1:
        ax.legend(fontsize=7, framealpha=0.7, edgecolor="none", handletextpad=0.4)


def response_position(fit: FitResults, response: str | None) -> int:
    names = fit.model.responses
    if response is not None and response not in names:
        raise InputError(
            f"{response!r} is not a response. {suggestion(response, names, 'responses')}"
        )
    return 0 if response is None else names.index(response)


def thinned(count: int) -> np.ndarray:
    """A mask that keeps a few thousand points at most; more would only hide one another."""
    return np.random.default_rng(0).random(count) < _MOST_POINTS / max(count, 1)


def draw_cells(ax: Axes, x: Any, y: Any, cells: Censored, size: float = 16) -> None:
    """Detected cells as dots, and censored ones as open marks that point the way they are open."""
    x, y, kept = np.asarray(x), np.asarray(y), thinned(len(cells))
    for label, chosen, marker in (
        ("detected", cells.is_observed, "o"),
        ("below a limit", cells.is_left, "v"),
        ("above a limit", cells.is_right, "^"),
        ("in an interval", cells.is_interval, "D"),
    ):
        if (chosen := chosen & kept).any():
            colours: dict[str, Any] = {
                "facecolors": "none",
                "edgecolors": CENSORED,
                "linewidths": 0.9,
            }
            if marker == "o":
                colours = {"color": DETECTED, "linewidths": 0, "alpha": 0.8}
            ax.scatter(x[chosen], y[chosen], size, marker=marker, label=label, zorder=3, **colours)


def draw_pair(ax: Axes, x: Any, x_cells: Censored, cells: Censored, size: float = 14) -> None:
    """As `draw_cells`, where x may be censored too. A mark points the way that the pair is open."""
    x, y, exact = np.asarray(x), cells.filled(), x_cells.is_observed
    draw_cells(ax, x[exact], y[exact], cells[exact], size)
    across, up = (1 * each.is_right - each.is_left for each in (x_cells, cells))
    shown = x_cells.is_censored & ~cells.is_missing & thinned(len(y))
    for right, above in np.unique(np.column_stack([across, up])[shown], axis=0):
        chosen = shown & (across == right) & (up == above)
        mark = MarkerStyle(">").rotated(rad=np.arctan2(above, right)) if right or above else "D"
        ax.scatter(
            x[chosen],
            y[chosen],
            size,
            "none",
            marker=mark,
            edgecolors=CENSORED,
            lw=0.9,
            zorder=3,
        )


def draw_band(ax: Axes, x: Any, table: Any, label: str) -> None:
    ax.fill_between(x, table["lower"], table["upper"], color=MODEL, alpha=0.2, linewidth=0)
    ax.plot(x, table["mean"], color=MODEL, linewidth=1.2, label=label)


def chosen_subjects(labels: Any, subjects: Any) -> np.ndarray:
    """The positions of the user's subjects, or else of up to nine that are evenly spaced."""
    if subjects is None:
        return np.unique(np.linspace(0, len(labels) - 1, 9).round().astype(int))
    places = labels.get_indexer(subjects := list(subjects))
    if (places < 0).any():
        raise InputError(f"Subject {subjects[places.argmin()]!r} is not in the fitted data.")
    return places  # type: ignore[no-any-return]


def shared_legend(axes: list[Axes], columns: int = 6) -> None:
    """One legend above all the panels."""
    keys = {n: h for ax in axes for h, n in zip(*ax.get_legend_handles_labels(), strict=True)}
    axes[0].figure.legend(
        keys.values(), keys, loc="outside upper right", ncols=columns, fontsize=8, frameon=False
    )
