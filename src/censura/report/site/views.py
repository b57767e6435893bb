"""For each kind of summary: its table, the words that explain it, and the plot of a row."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from censura.data.censored import Censored
from censura.report.site import sketches
from censura.summaries.limits import upper_limit
from censura.summaries.rank_tests import rank_test
from censura.summaries.tables import Names, Row, group_codes, read_variables
from censura.summaries.trend import read_against, trend_test

_CHANCE = (
    "No p-value is corrected for the number of tests: with no real effect, up to one in twenty "
    "falls below 0.05."
)


class View(ABC):
    title: str
    about: str
    table: pd.DataFrame
    shown: tuple[str, ...]
    lines: dict[str, str]
    """What the lines in the plots mean, by their style."""
    first: tuple[str, bool] = "p_value", True
    """The column that puts the rows in their first order, and whether it ascends."""

    def __init__(self, data: pd.DataFrame, responses: Names, keys: list[str]) -> None:
        self.data, self.named, self.keys = data, responses, keys

    def columns(self) -> list[str]:
        return [
            name
            for name in ("n", "detected", *self.shown)
            if name in self.table and (name != "se" or self.table[name].notna().any())
        ]

    def methods(self) -> list[str]:
        """The methods that gave results, the commonest first."""
        return self.table["method"][self.table["error"] == ""].value_counts().index.tolist()

    @cached_property
    def responses(self) -> dict[str, Censored]:
        texts = self.named or self.table.index.unique(-1)
        return {name: values for name, (values, _) in read_variables(self.data, *texts).items()}

    def verdict(self, row: Row) -> str:
        """A word or two for a result that stands out."""
        return ""

    @abstractmethod
    def sketch(self, row: Row, rows: np.ndarray, values: Censored) -> str:
        """The plot of one row of the table, given its values, none missing, and their positions."""


class Limits(View):
    shown = ("estimate", "se", "limit")
    first = "limit", False

    def __init__(self, data: pd.DataFrame, responses: Names, keys: list[str], **how: Any) -> None:
        super().__init__(data, responses, keys)
        self.table = upper_limit(data, responses, by=keys, **how)
        confidence, coverage, future = (how[name] for name in ("confidence", "coverage", "future"))
        name, target = {
            "mean": ("confidence limits of the mean", "the true mean"),
            "tolerance": ("tolerance limits", f"{100 * coverage:g}% of all values"),
            "prediction": (
                "prediction limits",
                f"each of the next {future} values" if future > 1 else "the next value",
            ),
        }[how["kind"]]
        self.title = f"{100 * confidence:g}% upper {name}"
        self.about = (
            f"Each limit is meant to exceed {target}, with {100 * confidence:g}% confidence."
        )
        self.lines = {"estimate": "mean" if how["kind"] == "mean" else "percentile"}
        self.lines["limit"] = "upper limit"

    def sketch(self, row: Row, rows: np.ndarray, values: Censored) -> str:
        return sketches.limit(values, row["estimate"], row["limit"])


class Trends(View):
    shown = ("tau", "slope", "lower", "upper", "percent", "p_value")

    def __init__(
        self, data: pd.DataFrame, responses: Names, keys: list[str], against: str, **how: Any
    ) -> None:
        super().__init__(data, responses, keys)
        self.table = trend_test(data, responses, against, by=keys, **how)
        x, dates = read_against(data, against)
        self.x, self.dated, self.alpha = x.filled(), dates is not None, 1 - how["confidence"]
        per = "year" if self.dated else f"unit of {against}"
        self.title = f"Trends along {against}" + f", by {how['season']}" * bool(how["season"])
        self.about = (
            f"The slope is the Akritas-Theil-Sen change per {per}, and lower and upper bound its "
            f"{100 * how['confidence']:g}% interval. A trend is marked where the two-sided p-value "
            f"is below {self.alpha:.3g}. The test takes the values to be independent. {_CHANCE}"
        )
        self.lines = {"estimate": "trend of the median"}

    def verdict(self, row: Row) -> str:
        return ("rising" if row["tau"] > 0 else "falling") if row["p_value"] < self.alpha else ""

    def sketch(self, row: Row, rows: np.ndarray, values: Censored) -> str:
        if not (placed := np.isfinite(self.x[rows])).any():
            return ""
        x = self.x[rows][placed]
        return sketches.trend(x, values[placed], row["intercept"], row["slope"], self.dated)


class Comparisons(View):
    shown = ("groups", "statistic", "df", "p_value", "highest", "lowest")

    def __init__(
        self, data: pd.DataFrame, responses: Names, keys: list[str], compared: list[str]
    ) -> None:
        super().__init__(data, responses, keys)
        self.table = rank_test(data, responses, by=compared, within=keys)
        self.codes, self.names = group_codes(data, compared)
        self.title = f"Differences by {', '.join(compared)}"
        self.about = (
            "Each row tests whether the groups' values have one distribution, and names the groups "
            f"that rank highest and lowest. A plot's groups are in sorted order. {_CHANCE}"
        )
        self.lines = {"estimate": "median, where the limits leave it known"}

    def verdict(self, row: Row) -> str:
        return "differ" if row["p_value"] < 0.05 else ""

    def sketch(self, row: Row, rows: np.ndarray, values: Censored) -> str:
        if not (placed := self.codes[rows] >= 0).any():
            return ""
        return sketches.groups(values[placed], self.codes[rows][placed], self.names)
