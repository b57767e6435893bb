"""What the numbers show: whether the rows that a column marks behave as limits do."""

from math import comb

import numpy as np
import pandas as pd

from censura.data.cells import Cells, distinct_cells, parse_cells
from censura.data.flags import LEFT

SAMPLE_ROWS = 3000
_MOST_TRIED = 25


def spread_rows(rows: np.ndarray, size: int) -> np.ndarray:
    """Up to `size` of these rows. A fixed stride could keep in step with a cycle of analytes."""
    if len(rows) <= size:
        return rows
    return rows[np.unique(np.random.default_rng(0).integers(len(rows), size=size))]


def tie_rate(numbers: np.ndarray, groups: np.ndarray | None = None) -> float:
    """The chance that two of the numbers, from one group, are equal."""

    def pairs(values: np.ndarray) -> float:
        ordered = np.sort(values)
        return 2.0 * int((np.arange(len(ordered)) - ordered.searchsorted(ordered)).sum())

    if groups is None:
        return pairs(numbers) / max(len(numbers) * (len(numbers) - 1), 1)
    return pairs(groups + 1j * numbers) / max(pairs(groups), 1)


def are_counts(numbers: np.ndarray) -> bool:
    """Whether they are whole numbers that start from about zero, as counts and scores are."""
    positive = numbers[numbers > 0]
    lowest = 2 if len(positive) == len(numbers) else 10
    return bool((numbers % 1 == 0).all() and positive.min(initial=np.inf) <= lowest)


def is_constant_within(numbers: np.ndarray, groups: np.ndarray) -> bool:
    """Whether each group, numbered from -1 or 0, has one value. NaN counts as a value."""
    last = np.zeros(groups.max() + 2, dtype=numbers.dtype)
    last[groups] = numbers
    return np.array_equal(last[groups], numbers, equal_nan=True)


class Sample:
    """Some rows of a table, whose columns are parsed when first asked for.

    In a long table, a value is high or low only among those of its own `analyte`.
    """

    def __init__(
        self, columns: dict[str, pd.Series], rows: np.ndarray, analyte: str | None
    ) -> None:
        self.columns, self.rows = columns, rows
        self.places = {name: place for place, name in enumerate(columns)}
        self._cells: dict[str, Cells] = {}
        self._groups: dict[str, np.ndarray] = {}
        self.groups = None if analyte is None else self._groups_by(analyte)

    def values(self, name: str) -> pd.Series:
        """The column as it is written."""
        values = self.columns[name]
        return values if len(self.rows) == len(values) else values.iloc[self.rows]

    def cells(self, name: str) -> Cells:
        """The column's bounds."""
        if name not in self._cells:
            self._cells[name] = parse_cells(self.values(name))
        return self._cells[name]

    def numbers(self, name: str) -> np.ndarray:
        """The exact values, and NaN elsewhere."""
        return self.cells(name).numbers

    def censored(self, name: str) -> np.ndarray:
        """The cells that say by themselves that they are censored."""
        return self.cells(name).is_censored

    def _groups_by(self, label: str) -> np.ndarray:
        if label not in self._groups:
            self._groups[label] = distinct_cells(self.values(label))[0]
        return self._groups[label]

    def within_reach(self, name: str, others: list[str]) -> list[str]:
        """These columns or, of very many, the nearest: trying every pair would take minutes."""
        if len(others) <= _MOST_TRIED or name not in self.places:
            return others
        return sorted(others, key=lambda other: abs(self.places[other] - self.places[name]))[:4]

    def is_code(self, name: str) -> bool:
        """Whether the column holds zeros and ones, as an indicator does."""
        numbers = self.numbers(name)
        return set(np.unique(numbers[~np.isnan(numbers)]).tolist()) == {0, 1}

    def has_few_values(self, name: str) -> bool:
        """Whether the column looks like a code or a small count, whose ties mean nothing."""
        numbers = self.numbers(name)
        distinct = np.unique(numbers[~np.isnan(numbers)])
        return len(distinct) <= 10 and are_counts(distinct)

    def is_attribute(self, name: str, labels: list[str]) -> bool:
        """Whether a label decides the column, as a site does its easting or an analyte its code."""
        return any(
            2 * (groups.max() + 1) <= len(groups) and is_constant_within(self.numbers(name), groups)
            for groups in map(self._groups_by, labels)
        )

    def compare(self, name: str, marked: np.ndarray, rest: np.ndarray) -> "Contrast":
        """The column's marked rows against the `rest`."""
        return Contrast(self.numbers(name), marked, rest, self.groups)

    def could_limit(self, limit: str, result: str, marked: np.ndarray) -> bool:
        """Whether a column could hold the limits of the marked rows of a result."""
        limits, values = self.numbers(limit), self.numbers(result)
        if limit == result or not marked.any() or not (limits[marked] > 0).all():
            return False
        detected = ~marked & (values > 0)
        both = detected & (limits > 0)
        if not both.any():
            return bool(detected.any() and np.median(limits[marked]) <= np.median(values[detected]))
        ratios = values[both] / limits[both]
        repeats = 3 * len(np.unique(limits[limits > 0])) <= (limits > 0).sum()
        return bool(repeats and (ratios >= 1).mean() >= 0.8 and ratios.min() <= 5)


class Contrast:
    """The values in marked rows, set against those in the others of their `groups`."""

    def __init__(
        self,
        numbers: np.ndarray,
        marked: np.ndarray,
        rest: np.ndarray,
        groups: np.ndarray | None = None,
    ) -> None:
        known = ~np.isnan(numbers)
        self._parts = [
            (numbers[rows], None if groups is None else groups[rows])
            for rows in (marked & known, rest & known)
        ]
        self.marked, self.rest = self._parts[0][0], np.sort(self._parts[1][0])
        # The marked rows are empty or hold words, though most others hold a number.
        self.vacant = bool(
            marked.any()
            and 10 * len(self.marked) <= marked.sum()
            and 2 * len(self.rest) > rest.sum()
        )
        self.filled = len(self.rest) / max(rest.sum(), 1)
        # The chances that a marked value is above another one, and equal to it.
        self.rank, self.shared = 0.5, 0.0
        if len(self.marked) and len(self.rest):
            below = int(self.rest.searchsorted(self.marked, "left").sum())
            up_to = int(self.rest.searchsorted(self.marked, "right").sum())
            self.rank = (below + up_to) / (2 * len(self.marked)) / len(self.rest)
            self.shared = (up_to - below) / len(self.marked) / len(self.rest)
        if groups is not None:
            own = pd.Series(numbers).groupby(groups)
            self.rank = Contrast(
                ((own.rank() - 0.5) / own.transform("count")).to_numpy(), marked, rest
            ).rank

    def depth(self, side: int) -> float:
        """The share of the others that a marked value passes towards the middle: 0 at that end."""
        return self.rank if side == LEFT else 1 - self.rank

    def is_tied(self, least: float = 0.05, times: float = 2.5) -> bool:
        """Whether the marked values repeat, as limits do, far more than the others."""
        if len(self.rest) < 2 or (marked := tie_rate(*self._parts[0])) < least:
            return False
        return marked >= times * tie_rate(*self._parts[1])

    def is_varied(self) -> bool:
        """Whether the other rows vary as measurements do, and not as limits or codes."""
        return len(self.rest) > 1 and tie_rate(self.rest) < 0.1

    def is_one_pile(self) -> bool:
        """Whether the marked rows share a value, other than zero, that is next to the extreme."""
        extreme = min(self.rank, 1 - self.rank) <= 0.05
        return bool(
            extreme and len(self.marked) >= 4 and self.marked.any() and self.is_tied(0.5, 15)
        )

    def orders(self) -> int:
        """In how many ways the marked rows could lie among the others; one has them all lowest."""
        return comb(min(len(self.marked) + len(self.rest), 100), min(len(self.marked), 50))

    def tracks(self, side: int) -> bool:
        """Whether the marked rows look censored on that side."""
        return self.vacant or (self.is_tied() and self.depth(side) <= 0.4)

    def is_striking(self, side: int) -> bool:
        """Whether they do so too plainly to be one more covariate's levels."""
        return (
            len(self.marked) >= 3
            and len(np.unique(self.rest)) >= 5
            and self.depth(side) <= (0.3 if side == LEFT else 0.01)
            and self.is_tied(0.15, 6)
            # A level that merely has more than its share of a pile leaves some to the others.
            and 10 * self.shared <= tie_rate(self.marked)
            and not are_counts(np.concatenate([self.marked, self.rest]))
        )
