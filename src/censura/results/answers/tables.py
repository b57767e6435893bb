"""Answers as they are printed and reported: each table with a heading, and what it holds."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

_SHOWN_UNITS = 10
_TEXTS = {
    "means": ("{Statistic}s", "{Scale}, averaged over the other predictors; 95% intervals."),
    "contrasts": ("Contrasts", "{Comparison} of {statistic}s {scale}; {correction}."),
    "trend": ("Trend", "The change per unit (for dates, per year) from {0} to {1}; 95% intervals."),
    "anova": ("Terms", "A Wald test of each term, after all others that do not contain it."),
    "test": ("Wald tests", "Each line tests its equations jointly."),
    "influence": (
        "Influence",
        f"The {_SHOWN_UNITS} whose deletion moves the estimates most, by Cook's distance.",
    ),
}


class Answer(NamedTuple):
    key: str
    """Its name in JSON, and that of its file."""
    heading: str
    about: str
    table: pd.DataFrame

    @property
    def shown(self) -> pd.DataFrame:
        """What a page or a terminal has room for."""
        if self.key != "influence":
            return self.table
        return self.table.nlargest(_SHOWN_UNITS, "cook")[["cook", "local", "influential"]]

    def rows(self) -> pd.DataFrame:
        """With its labels as columns."""
        names = [name or "row" for name in self.table.index.names]
        names = [f"{name}_" if name in self.table else name for name in names]
        return self.table.rename_axis(names).reset_index()


def described(
    kind: str, table: pd.DataFrame, options: Mapping[str, Any], posterior: bool = False
) -> Answer:
    """`options` are those of the method that made the table."""
    ends = [x[:10] if isinstance(x, str) else f"{x:g}" for x in table.attrs.get("between", ())]
    measured = options.get("original_scale") or options.get("ratio")
    words = {
        "statistic": options.get("statistic", "mean"),
        "scale": f"on the {'original' if measured else 'modelled'} scale",
        "comparison": "ratios" if options.get("ratio") else "differences",
        "correction": "95% intervals, each alone",
    }
    if adjust := options.get("adjust", "single_step"):
        words["correction"] = f"95% intervals and tests with the {adjust} correction"
    words |= {name.title(): text.capitalize() for name, text in words.items()}
    heading, about = (text.format(*ends, **words) for text in _TEXTS[kind])
    if table.columns.nlevels > 1:
        names = table.columns.get_level_values(1).unique()
        table = pd.concat(
            {name: table.xs(name, axis=1, level=1) for name in names}, names=["response"]
        )
    if posterior:
        return Answer(f"posterior_{kind}", f"{heading}, from the posterior", about, table)
    return Answer(kind, heading, about, table)
