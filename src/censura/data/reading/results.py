"""Joining a column of results with its flags, limits and units."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from censura.data.bounds import Bounds, Source
from censura.data.cells import Cells, Reading, explain, format_cells, parse_cell, parse_cells
from censura.data.columns import as_list, column, listing
from censura.data.flags import BLANK, LEFT, OBSERVED, RIGHT, UNKNOWN
from censura.data.qualifiers.codes import REJECTED, TRACE, Declared, Flag, Levels
from censura.data.qualifiers.layouts import meanings_in
from censura.data.qualifiers.survey import Qualifiers
from censura.data.qualifiers.units import scaled
from censura.data.reading import limits
from censura.data.reading.conversion import Conversion
from censura.data.reading.request import Account, Request, slug

_SENTINELS = (-999.0, -999.9, -9999.0, -99999.0, -999999.0)


@dataclass
class Result:
    """One result: the column `value` in some `rows`, which a long table's analyte `name`s."""

    name: str
    frame: pd.DataFrame
    value: str
    qualifiers: Qualifiers
    request: Request
    account: Account
    place: Callable[[int], str]
    rows: np.ndarray | None = None
    clauses: list[str] = field(default_factory=list)

    def source(self, name: str, role: str = "result") -> Source:
        """A column, in the rows of this result."""
        values, rows = column(self.frame, name, role), self.rows
        if rows is None:
            return Source(values, f"Column {name!r}", self.place)
        title = f"Column {name!r} ({self.name})"
        return Source(values.iloc[rows], title, lambda at: self.place(rows[at]))

    def picked(self, marked: np.ndarray) -> np.ndarray:
        """The table's rows at these marks."""
        return np.flatnonzero(marked) if self.rows is None else self.rows[marked]

    def doubt(self, message: str) -> None:
        """Warn, if this result is used."""
        self.account.doubt(self.name, message)

    def settle(self) -> tuple[Bounds, Conversion]:
        """The bounds in one unit. The account gets a line on how they were found."""
        source = self.source(self.value)
        cells, declared = self._cells(source)
        sides = self._sides(cells, declared)
        source.refuse(
            cells.reading >= Reading.REVERSED,
            lambda row: (
                explain(cells.reading[row], source.values.iloc[row])
                + " In read_table, missing= adds words for a missing value, and text= keeps a "
                "column as it is written."
            ),
        )
        conversion = Conversion(self, cells, sides)
        lower, upper = limits.censored_bounds(self, cells, sides, declared, conversion)
        if (
            factors := conversion.to_common_unit(np.isfinite(lower) | np.isfinite(upper))
        ) is not None:
            lower, upper = scaled(lower, factors), scaled(upper, factors)
        self._doubt_empty_cells(cells, sides)
        record(self.account, self.name, lower, upper, self.clauses)
        return (lower, upper), conversion

    def _cells(self, source: Source) -> tuple[Cells, np.ndarray]:
        """The cells under the user's vocabulary, and the limits that it gives them."""
        cells = parse_cells(source.values)
        declared = np.full(len(cells.lower), np.nan)
        self._apply_words(self.value, cells, declared)
        if twin := self.qualifiers.twin:
            theirs = parse_cells(self.source(twin).values)
            self._apply_words(twin, theirs, declared)
            marked = theirs.is_inexact
            cells = Cells(*(np.where(marked, *pair) for pair in zip(theirs, cells, strict=True)))
            self.clauses.append(f"signs from column {twin!r}, which gives the results as text")
        wanted = self.request.negative_limits
        if wanted is True or {slug(self.name), slug(self.value)} & {
            *map(slug, as_list(wanted or None))
        }:
            negative = (cells.lower == cells.upper) & (cells.lower < 0)
            cells.upper[negative], cells.lower[negative] = -cells.upper[negative], -np.inf
            self.clauses += ["negative numbers are limits"] * bool(negative.any())
        if (np.isinf(cells.lower) != np.isinf(cells.upper)).any() and not self.clauses:
            self.clauses.append("signs written in the cells")
        return cells, declared

    def _apply_words(self, name: str, cells: Cells, declared: np.ndarray) -> None:
        usual = meanings_in(self.qualifiers.layout.cells)
        entries = {word: Declared(None, word, meaning, None) for word, meaning in usual.items()}
        entries |= self.request.vocabulary.within(name)
        if not entries:
            return
        scoped = any(entry.column for entry in entries.values())
        rows = np.flatnonzero(
            scoped | (cells.reading > Reading.QUALIFIED) | (cells.reading == Reading.MISSING)
        )
        levels = Levels.of(self.source(name).values.iloc[rows])
        for entry in entries.values():
            numbers = np.array([_number_beside(word, entry.word) for word in levels.words])
            own = numbers[levels.positions]
            own[(cells.reading[rows] == Reading.MISSING) & (entry.word == "")] = np.nan
            at, own = rows[own != np.inf], own[own != np.inf]
            if not len(at) or (entry.meaning == OBSERVED and np.isnan(own).any()):
                continue
            bare = np.isnan(own) | (entry.meaning == REJECTED)
            cells.lower[at] = np.where(bare | (entry.meaning == LEFT), -np.inf, own)
            cells.upper[at] = np.where(bare | (entry.meaning == RIGHT), np.inf, own)
            waiting = {LEFT: Reading.BELOW_UNKNOWN, RIGHT: Reading.ABOVE_UNKNOWN}
            cells.reading[at] = np.where(
                bare, waiting.get(entry.meaning, Reading.MISSING), Reading.QUALIFIED
            )
            self._declare_limit(entry, at, declared)
            written = levels.written[int(np.argmax(numbers != np.inf))]
            said = (
                repr(written if bare.all() else entry.word.upper()) if written else "an empty cell"
            )
            self.clauses.append(f"{said} is {_MEANINGS[entry.meaning]}")

    def _declare_limit(self, entry: Declared, at: np.ndarray, declared: np.ndarray) -> None:
        if entry.limit is not None:
            needed = np.isin(np.arange(len(declared)), at)
            declared[at] = limits.given_limits(self, entry.limit, needed)[at]

    def _sides(self, cells: Cells, declared: np.ndarray) -> np.ndarray:
        """The side of each cell that awaits a limit, by its own word ("ND") or by its flags."""
        sides = np.zeros(len(declared), dtype=np.int8)
        exact, rejected = cells.lower == cells.upper, np.zeros(len(declared), dtype=bool)
        for flag in self.qualifiers.flags:
            rows = slice(None) if self.rows is None else self.rows
            codes = flag.codes(rows)
            estimates = limits.is_estimate(self, cells, codes)
            marks = (np.abs(codes) == RIGHT) | ((codes == TRACE) & ~estimates)
            sides += (marks & (sides == 0)) * np.where(
                codes == RIGHT, np.int8(RIGHT), np.int8(LEFT)
            )
            rejected |= codes == REJECTED
            for entry in self.request.vocabulary.within(flag.column, numbers=True).values():
                which = np.array(flag.levels.words) == entry.word
                self._declare_limit(
                    entry, np.flatnonzero(which[flag.levels.positions[rows]]), declared
                )
            said = [
                f"{listing(flag.spellings(self.picked(found)), 4)} {meaning}"
                for found, meaning in (
                    (marks & (codes != RIGHT), _MEANINGS[LEFT]),
                    (codes == RIGHT, _MEANINGS[RIGHT]),
                    ((codes == TRACE) & ~marks, "an estimated detect"),
                    (codes == REJECTED, f"{_MEANINGS[REJECTED]} ({(codes == REJECTED).sum()})"),
                )
                if found.any()
            ]
            self.clauses += [f"flags from column {flag.column!r} ({', '.join(said)})"] * bool(said)
            self._doubt_codes(flag, codes, (sides == 0) & ~rejected, exact)
        cells.lower[rejected], cells.upper[rejected] = -np.inf, np.inf
        cells.reading[rejected], sides[rejected] = Reading.MISSING, OBSERVED
        sides[cells.reading == Reading.BELOW_UNKNOWN] = LEFT
        sides[cells.reading == Reading.ABOVE_UNKNOWN] = RIGHT
        return sides

    def _doubt_codes(
        self, flag: Flag, codes: np.ndarray, free: np.ndarray, exact: np.ndarray
    ) -> None:
        if (unknown := (codes == UNKNOWN) & free).any():
            found = flag.spellings(self.picked(unknown))
            self.doubt(
                f"Column {flag.column!r} holds the qualifiers {listing(found)}, which are not "
                f"known, so {unknown.sum()} results of {self.name!r} were read as they stand. Say "
                f"what each means, as in detected={found[0]!r}, or by below=, above= or rejected=."
            )
        is_answer = {"0", "1"} <= {*flag.levels.words} or {"y", "n"} <= {*flag.levels.words}
        if is_answer and (blank := (codes == BLANK) & free & exact).any():
            self.doubt(
                f"Column {flag.column!r} is empty beside {blank.sum()} results of {self.name!r}, "
                f"first in {self.place(self.picked(blank)[0])}. They were read as detected."
            )

    def _doubt_empty_cells(self, cells: Cells, sides: np.ndarray) -> None:
        """Some laboratories report a non-detect as an empty result, beside its limit or alone."""
        empty = cells.reading == Reading.MISSING
        if (
            not empty.any()
            or sides.any()
            or self.qualifiers.flags
            or np.isinf(cells.lower[~empty]).any()
        ):
            return
        if advice := self.qualifiers.layout.empty:
            self.doubt(
                f"{empty.sum()} cells of {self.name!r} are empty, and were read as missing. "
                f"{advice}: give above={{'{self.value} == ': 40}} or the like."
            )
        elif limit := self.qualifiers.columns.get("limit") or next(
            iter(self.qualifiers.limits), None
        ):
            empty &= self.source(limit).values.notna().to_numpy()
            if empty.sum() > 1:
                self.doubt(
                    f"{empty.sum()} results of {self.name!r} are empty but have a limit in "
                    f"{limit!r}, and nothing marks any as a non-detect, so they are read as "
                    f"missing. If they are non-detects, give below='{self.value} == '."
                )


_MEANINGS = {LEFT: "below", RIGHT: "above", OBSERVED: "detected", REJECTED: "left out"}


def _number_beside(cell: str, word: str) -> float:
    """The number in "0.2 K" or "K0.2", NaN for the word alone, and infinity for any other cell."""
    if cell == word:
        return np.nan
    if not word or re.match(r"[-+.0-9]", word):
        return np.inf
    for rest in (cell.removeprefix(word), cell.removesuffix(word)):
        number, _, reading = parse_cell(rest.strip(" ()")) if rest != cell else (0, 0, None)
        if reading == Reading.NUMBER:
            return number
    return np.inf


def record(
    account: Account, name: str, lower: np.ndarray, upper: np.ndarray, how: list[str]
) -> None:
    """Write one result's line of the account."""
    low, high = np.isfinite(lower), np.isfinite(upper)
    kinds = {
        "detected": lower == upper,
        "below a limit": high & ~low,
        "above a limit": low & ~high,
        "in an interval": low & high & (lower < upper),
        "missing": ~low & ~high,
    }
    counts = {kind: np.count_nonzero(marked) for kind, marked in kinds.items()}
    account.has_censored |= bool(counts["detected"] + counts["missing"] < len(lower))
    if how:
        found = ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)
        account.readings[name] = "; ".join([found, *dict.fromkeys(how)]) + "."
    doubt_sentinels(account, name, lower[kinds["detected"]])


def _repeats(values: pd.Series) -> bool:
    """Whether it pays to work on the distinct cells alone."""
    return 10 * values.iloc[:20_000].nunique() < 9 * min(len(values), 20_000)


def result_column(lower: np.ndarray, upper: np.ndarray) -> pd.Series:
    """Floats if nothing is censored, and otherwise canonical laboratory strings."""
    exact, left, right = lower == upper, np.isinf(lower), np.isinf(upper)
    if (exact | (left & right)).all():
        return pd.Series(np.where(exact, lower, np.nan))
    numbers = pd.Series(np.where(left, upper, lower))
    if not (exact | left | right).all() or not _repeats(numbers):
        return format_cells(lower, upper)
    # Each distinct number is written once: as it is, as an upper limit and as a lower one.
    codes, distinct = pd.factorize(numbers.to_numpy())
    ends = np.full(len(distinct), np.inf)
    lowest = np.where(np.isinf(distinct), -np.inf, distinct)
    text = format_cells(np.r_[lowest, -ends, lowest], np.r_[distinct, distinct, ends])
    return pd.Series(text.array.take(codes + len(distinct) * np.where(left, 1, 2 * right)))


def self_contained_column(account: Account, name: str, values: pd.Series) -> pd.Series | None:
    """`result_column`, from the distinct cells alone; None if one is faulty or needs a limit."""
    codes, distinct = (
        pd.factorize(values, use_na_sentinel=False) if _repeats(values) else (slice(None), values)
    )
    cells = parse_cells(pd.Series(distinct))
    if (cells.reading > Reading.QUALIFIED).any():
        return None
    how = ["signs written in the cells"] * bool(cells.is_inexact.any())
    record(account, name, cells.lower[codes], cells.upper[codes], how)
    return pd.Series(result_column(cells.lower, cells.upper).array[codes])


def doubt_sentinels(account: Account, name: str, numbers: np.ndarray) -> None:
    """Warn of -999 and its kin among numbers that are nowhere near it."""
    low = np.unique(numbers[numbers < -100])
    if len(low) and np.isin(low, _SENTINELS).all():
        account.doubt(
            name,
            f"Column {name!r} holds {low[0]:g}, which was read as a number. If it stands for a "
            f"missing value, give missing=['{low[0]:g}'].",
        )
