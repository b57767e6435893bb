"""Plots the size of a table's cell, written as SVG: Matplotlib would take minutes for a site."""

from html import escape

import numpy as np
from numpy.typing import ArrayLike

from censura.data.censored import Censored
from censura.summaries.nonparametric import distribution

_LEFT, _RIGHT, _TOP, _BOTTOM = 44, 214, 5, 49
_MOST_POINTS, _MOST_BOXES = 150, 12
# How each kind of cell is drawn, from its centre, and its class in the page's style sheet.
_MARKS = {
    "is_observed": ("h0", "detected"),
    "is_left": ("m-2.5-2h5l-2.5 4.5z", "censored"),
    "is_right": ("m-2.5 2h5l-2.5-4.5z", "censored"),
    "is_interval": ("m-2.5 0l2.5 2.5 2.5-2.5-2.5-2.5z", "censored"),
}


class Sketch:
    """Two linear axes that span the given values, with the ends of the vertical one labelled."""

    def __init__(self, x: np.ndarray, y: np.ndarray) -> None:
        self.x_range, self.y_range = (_span(values) for values in (x, y))
        self.parts = [f'<path class="axis" d="M{_LEFT - 5} {_TOP}V{_BOTTOM}"/>']
        for value, height in zip(self.y_range, (_BOTTOM, _TOP + 5), strict=True):
            self.parts.append(_text(_LEFT - 8, height, _short(value), "end"))

    def _places(self, x: ArrayLike, y: ArrayLike) -> list[str]:
        across = np.interp(np.asarray(x), self.x_range, (_LEFT, _RIGHT))
        down = np.interp(np.asarray(y), self.y_range, (_BOTTOM, _TOP))
        return [f"{a:.0f} {d:.0f}" for a, d in zip(across.tolist(), down.tolist(), strict=True)]

    def cells(self, x: np.ndarray, cells: Censored) -> None:
        """Of many cells, an even selection by value is drawn, so the extremes always are."""
        y = cells.filled()
        kept = np.argsort(y)[np.unique(np.linspace(0, len(y) - 1, _MOST_POINTS).astype(int))]
        for kind, (mark, style) in _MARKS.items():
            if len(rows := kept[getattr(cells, kind)[kept]]):
                path = "".join(f"M{place}{mark}" for place in self._places(x[rows], y[rows]))
                self.parts.append(f'<path class="{style}" d="{path}"/>')

    def line(self, x: ArrayLike, y: ArrayLike, style: str) -> None:
        if np.isfinite(y).all():
            self.parts.append(f'<path class="{style}" d="M{"L".join(self._places(x, y))}"/>')

    def svg(self, first: str, last: str, about: str) -> str:
        """`first` and `last` label the ends of the horizontal axis."""
        ends = _text(_LEFT - 3, 63, first, "start") + _text(_RIGHT + 3, 63, last, "end")
        title = f"<title>{escape(about)}</title>"
        return f'<svg viewBox="0 0 220 66" role="img">{title}{"".join(self.parts)}{ends}</svg>'


def _span(values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    low, high = finite.min(), finite.max()
    return (low, high) if low < high else (low, low + (abs(low) or 1))


def _short(value: float) -> str:
    return f"{value:.0f}" if 100 <= abs(value) < 1e5 else f"{value:.2g}"


def _text(x: float, y: float, words: str, anchor: str) -> str:
    words = words if len(words) <= 15 else f"{words[:14]}…"
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{escape(words)}</text>'


def trend(x: np.ndarray, cells: Censored, intercept: float, slope: float, dated: bool) -> str:
    sketch, ends = Sketch(x, cells.filled()), np.array([x.min(), x.max()])
    sketch.cells(x, cells)
    # The line stops where it leaves the plot.
    along = np.linspace(ends[0], ends[1], 200)
    heights = intercept + slope * along
    inside = np.flatnonzero((heights >= sketch.y_range[0]) & (heights <= sketch.y_range[1]))
    if len(inside):
        sketch.line(along[inside[[0, -1]]], heights[inside[[0, -1]]], "estimate")
    first, last = (str(int(end)) if dated else f"{end:.4g}" for end in ends)
    return sketch.svg(first, last, "The values, and their trend")


def limit(cells: Censored, estimate: float, upper: float) -> str:
    ranked = cells[np.argsort(cells.filled())]
    x, ends = np.arange(len(cells)), [0, len(cells) - 1]
    sketch = Sketch(x, np.append(ranked.filled(), [estimate, upper]))
    sketch.cells(x, ranked)
    sketch.line(ends, [estimate] * 2, "estimate")
    sketch.line(ends, [upper] * 2, "limit")
    return sketch.svg("lowest", "highest", "The values in order, the estimate and its limit")


def groups(cells: Censored, codes: np.ndarray, names: np.ndarray) -> str:
    present, places = np.unique(codes, return_inverse=True)
    sketch = Sketch(np.array([-0.5, len(present) - 0.5]), cells.filled())
    sketch.cells(places + np.random.default_rng(0).uniform(-0.25, 0.25, len(places)), cells)
    for place in range(len(present) if len(present) <= _MOST_BOXES else 0):
        median = distribution(cells[places == place])[0].quantiles([0.5])[0]
        sketch.line([place - 0.4, place + 0.4], [median] * 2, "estimate")
    shown = names[present]
    return sketch.svg(shown[0], shown[-1], f"From left to right: {'; '.join(shown[:50])}")
