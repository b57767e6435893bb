"""Giving each censored result its limit: the user's, its own, or that of a column beside it."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from censura.data.bounds import Bounds, censor
from censura.data.cells import Cells, Reading, parse_cell, parse_cells, quoted
from censura.data.columns import listing
from censura.data.flags import LEFT, RIGHT
from censura.data.qualifiers import names
from censura.data.qualifiers.codes import TRACE, Levels
from censura.data.qualifiers.evidence import tie_rate
from censura.data.reading.request import choice_for
from censura.errors import InputError

if TYPE_CHECKING:
    from censura.data.reading.conversion import Conversion
    from censura.data.reading.results import Result

_PLACEHOLDERS = (-88.0, -99.0, -999.0, -9999.0)


def given_limits(result: Result, limit: Any, needed: np.ndarray) -> np.ndarray:
    """A number, or a column of limits in which "<0.2" counts as 0.2. NaN is no limit."""
    is_number = parse_cell(str(limit))[2] == Reading.NUMBER
    if is_number and not (isinstance(limit, str) and limit in result.frame.columns):
        return np.full(len(needed), float(limit))
    if not isinstance(limit, str):
        raise InputError(f"A limit must be a column's name or a finite number, not {limit!r}.")
    source = result.source(limit, "limit")
    if limit in result.account.faults and needed.any():
        raise result.account.faults[limit]
    cells = parse_cells(source.values)
    faulty = needed & (cells.reading >= Reading.REVERSED)
    source.refuse(faulty, "{value} is not a limit. Write a number.")
    numbers = np.where(np.isfinite(cells.upper), cells.upper, cells.lower)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def is_estimate(result: Result, cells: Cells, codes: np.ndarray) -> np.ndarray:
    """Which traces have a value of their own, and not their limit or a stand-in for it."""
    own = (codes == TRACE) & (cells.lower == cells.upper) & (cells.lower > 0)
    if not own.any() or tie_rate(cells.lower[own]) > 0.5:
        return np.zeros_like(own)
    for name in result.qualifiers.limits:
        if names.limit_kind(name) == "quantitation":
            own &= cells.lower != given_limits(result, name, np.zeros_like(own))
    return own


def censored_bounds(
    result: Result, cells: Cells, sides: np.ndarray, declared: np.ndarray, conversion: Conversion
) -> Bounds:
    """The bounds of results, given the `sides` that their words and flags put them on.

    A limit written in the cell stands. A flagged number is its own limit, unless it stands in
    for a higher one: laboratories often put 0, or half the limit, beside a non-detect's flag.
    """
    exact = cells.lower == cells.upper
    waiting = (sides != 0) & (exact | (np.isinf(cells.lower) & np.isinf(cells.upper)))
    # An interval under a flag already says more than the flag does.
    sides = np.where(np.isfinite(cells.lower) & np.isfinite(cells.upper) & ~exact, 0, sides)
    if not sides.any():
        return cells.lower, cells.upper
    search = _Search(result, cells, sides, waiting, conversion)
    search.limits = np.where(search.open(waiting), declared, search.limits)
    search.find_lower()
    search.find_upper()
    search.refuse_open()
    kept = waiting & ~search.dropped
    lower, upper = (np.where(kept, search.limits, bound) for bound in cells[:2])
    lower[search.dropped], upper[search.dropped], sides[search.dropped] = -np.inf, np.inf, 0
    lower, upper = censor(result.source(result.value), lower, upper, sides)
    if name := result.qualifiers.columns.get("other_end"):
        ends = given_limits(result, name, waiting)
        below, above = (
            kept & (sides == LEFT) & (ends < upper),
            kept & (sides == RIGHT) & (ends > lower),
        )
        lower, upper = np.where(below, ends, lower), np.where(above, ends, upper)
        result.clauses += [f"other ends from column {name!r}"] * bool((below | above).any())
    return lower, upper


class _Search:
    """The limits found so far, NaN where one is still wanted."""

    def __init__(
        self,
        result: Result,
        cells: Cells,
        sides: np.ndarray,
        waiting: np.ndarray,
        units: Conversion,
    ) -> None:
        self.result, self.cells, self.conversion = result, cells, units
        self.left, self.right = waiting & (sides == LEFT), waiting & (sides == RIGHT)
        exact = cells.lower == cells.upper
        self.detected = cells.lower[exact & ~waiting]
        self.limits = np.where(exact & waiting, cells.lower, np.nan)
        self.dropped = np.zeros(len(sides), dtype=bool)
        self.lower_source = choice_for(result.request.limits, result.name)
        self.zeros = np.zeros(len(sides), dtype=bool)
        own = self.limits[self.left]
        # On a log scale, zero is a limit like any other.
        if (self.detected > 0).all() and not re.search("(?i)log|^ln", result.name):
            is_scale = ((own < 0) & ~np.isin(own, _PLACEHOLDERS)).any()
            self.zeros = self.left & (self.limits == 0)
            self.limits[self.left & (self.limits <= 0) & ~is_scale] = np.nan

    def open(self, rows: np.ndarray) -> np.ndarray:
        """Those of the rows that have no limit yet."""
        return rows & np.isnan(self.limits) & ~self.dropped

    def _read(self, limit: Any, rows: np.ndarray) -> np.ndarray:
        numbers = given_limits(self.result, limit, self.open(rows))
        is_column = isinstance(limit, str) and limit in self.result.frame.columns
        return self.conversion.to_result_unit(numbers, rows) if is_column else numbers

    def _take(
        self, limit: Any, numbers: np.ndarray, rows: np.ndarray, what: str = "limits"
    ) -> None:
        rows = rows & ~np.isnan(numbers) & (numbers != self.limits) & ~self.dropped
        if rows.any():
            self.limits[rows] = numbers[rows]
            is_column = isinstance(limit, str) and limit in self.result.frame.columns
            told = f"from column {limit!r}" if is_column else f"of {limit}, as given"
            self.result.clauses.append(f"{what} {told}")

    def find_lower(self) -> None:
        """The user's limit comes first, then that which a flag names, then the table's own."""
        result, qualifiers = self.result, self.result.qualifiers
        self._undo_division()
        self._drop_contradictions()
        named = self._named_by_words()
        if (limit := self.lower_source) is not None:
            numbers = self._read(limit, self.left)
            # A trace lies above the detection limit, so it waits for the one that it names.
            rows = self.left & ~(numbers < self.limits) & ~named.get("trace", np.False_)
            self._take(limit, numbers, rows)
        for name, rows in named.items():
            if name in qualifiers.limits:
                self._take_if_wanted(name, rows)
        limit = qualifiers.columns.get("limit") or (
            qualifiers.limits[0] if len(qualifiers.limits) == 1 else None
        )
        if self.lower_source is None and limit is not None:
            self.lower_source = limit
            self._take_if_wanted(limit, self.left)
        flagged = self.open(self.left) & (self.cells.reading < Reading.BELOW_UNKNOWN)
        if (
            self.lower_source is None
            and not qualifiers.limits
            and qualifiers.likely_limit
            and flagged.any()
        ):
            limit = self.lower_source = qualifiers.likely_limit
            self._take(limit, self._read(limit, flagged), flagged)
            result.doubt(
                f"The non-detects of {result.name!r} hold no limits, so those were taken from "
                f"column {limit!r}, which looks the part. Confirm or correct that with "
                f"limits={{{result.name!r}: {limit!r}}}."
            )

        if all(names.flag_sense(flag.column) == "censored" for flag in qualifiers.flags):
            # With no word of detection and no limit in sight, this is Tobit's censoring at zero.
            self.limits[self.open(self.zeros)] = 0

    def _take_if_wanted(self, limit: str, rows: np.ndarray) -> None:
        numbers = self._read(limit, rows)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = numbers / self.limits
        halved = np.isclose(ratios, 2, rtol=0.01) | np.isclose(ratios, 2**0.5, rtol=0.02)
        # Where a lower limit happens to be half of this one, some detects lie between the two.
        between = (self.cells.lower == self.cells.upper) & ~self.left & (self.cells.lower < numbers)
        halved &= not between.any() and halved[rows].sum() >= 0.9 * (ratios[rows] > 0).sum()
        self._take(limit, numbers, rows & (np.isnan(self.limits) | halved))

    def _named_by_words(self) -> dict[str, np.ndarray]:
        """The rows whose word, such as "<LOQ", names one of several columns of limits."""
        result = self.result
        found: dict[str, np.ndarray] = {}
        if len(result.qualifiers.limits) < 2 or not self.left.any():
            return {}
        for name in (
            result.qualifiers.twin or result.value,
            *(f.column for f in result.qualifiers.flags),
        ):
            levels = Levels.of(result.source(name).values.where(self.left))
            for level, word in enumerate(levels.words[:50]):
                kind = "quantitation" if word in ("dnq", "blq", "bql") else names.limit_kind(word)
                tokens = set(names.words_of(word))
                alike = [
                    n
                    for n in result.qualifiers.limits
                    if tokens & set(names.words_of(n)) - {"limit"}
                ]
                alike = alike or [
                    n for n in result.qualifiers.limits if names.limit_kind(n) == kind
                ]
                if kind and len(alike) == 1:
                    rows = levels.positions == level
                    found[alike[0]] = found.get(alike[0], np.False_) | rows
                    if (
                        kind == "quantitation"
                        and names.limit_kind(str(self.lower_source)) == "detection"
                    ):
                        found["trace"] = found.get("trace", np.False_) | rows
        return found

    def _undo_division(self) -> None:
        """The roundest limit that, divided and rounded, gives the number in the cell."""
        divisor = self.result.qualifiers.layout.divisor
        if divisor == 1 or self.lower_source is not None:
            return
        written = self.limits.copy()
        for number in np.unique(written[self.left & (written > 0)]).tolist():
            places = len(np.format_float_positional(float(f"{number:.6g}")).partition(".")[2])
            tries = [float(f"{number * divisor:.{digits}g}") for digits in range(1, 8)]
            fits = (x for x in tries if abs(x / divisor - number) <= 0.5001 * 10.0**-places)
            self.limits[self.left & (written == number)] = next(fits, tries[-1])
            self.result.clauses.append("a non-detect's cell holds its limit over √2")

    def _drop_contradictions(self) -> None:
        """A non-detect at an upper limit, or the reverse, says nothing that can be trusted."""
        name = self.result.qualifiers.columns.get("limit_type")
        if name is None:
            return
        levels = Levels.of(self.result.source(name).values)

        def typed(pattern: str) -> np.ndarray:
            return np.array([bool(re.search(pattern, w)) for w in levels.words])[levels.positions]

        upper, legal = typed("upper"), typed("maximum|standard or criteria")
        wrong = self.open(self.left) & (upper | legal)
        if choice_for(self.result.request.upper_limits, self.result.name) is None:
            wrong |= (
                self.open(self.right) & ~upper & typed("detection|lower|reporting|quanti|maxim")
            )
        if wrong.any():
            self.dropped |= wrong
            places = ", ".join(map(self.result.place, self.result.picked(wrong)[:3]))
            kinds = [levels.written[at] for at in np.unique(levels.positions[wrong])]
            self.result.clauses.append(f"{wrong.sum()} left out, whose limit is of the wrong kind")
            self.result.doubt(
                f"In {wrong.sum()} rows of {self.result.name!r} ({places}), the type of limit in "
                f"column {name!r} ({listing(kinds)}) contradicts the condition, so they are read "
                "as missing. Correct the type, or the condition."
            )

    def find_upper(self) -> None:
        """An upper limit, or a shared column's where that is no detection limit."""
        result = self.result
        limit = choice_for(result.request.upper_limits, result.name)
        limit = result.qualifiers.columns.get("upper_limit") if limit is None else limit
        if limit is not None:
            self._take(limit, self._read(limit, self.right), self.open(self.right), "upper limits")
        elif self.lower_source is not None and (rows := self.open(self.right)).any():
            numbers = self._read(self.lower_source, rows)
            high = ~np.isin(numbers, self.limits[self.left])
            if len(self.detected) and "limit_type" not in result.qualifiers.columns:
                high &= numbers >= np.median(self.detected)
            self._take(self.lower_source, numbers, rows & high, "upper limits")

    def refuse_open(self) -> None:
        """Raise for the first censored cell that is still without a limit."""
        result, qualifiers = self.result, self.result.qualifiers
        source = result.source(qualifiers.twin or result.value)

        def reason(row: int) -> str:
            subject = f"{quoted(source.values.iloc[row])} has no limit."
            for flag in qualifiers.flags if self.cells.reading[row] < Reading.BELOW_UNKNOWN else ():
                at = result.picked(np.arange(len(self.limits)) == row)
                if flag.codes(at)[0] in (LEFT, RIGHT, TRACE):
                    said = f"column {flag.column!r} says {flag.spellings(at)[0]!r}"
                    subject = f"{said}, but the result holds no limit."
            return f"{subject} {self._remedy(bool(self.right[row]))}"

        source.refuse(self.open(self.left | self.right), reason)

    def _remedy(self, above: bool) -> str:
        name, qualifiers = self.result.name, self.result.qualifiers
        if above:
            return (
                "It lies above the range, so a lower limit will not do. Give the upper one, a "
                f"number or a column's name, as in upper_limits={{{name!r}: 40}}."
            )
        if isinstance(self.lower_source, str):
            return f"Its cell in the limit column {self.lower_source!r} is empty too: fill it in."
        if len(qualifiers.limits) > 1:
            return (
                f"It may be in {listing(qualifiers.limits)}. Choose one, as in "
                f"limits={{{name!r}: {qualifiers.limits[0]!r}}}."
            )
        likely = qualifiers.likely_limit or f"{name}_limit"
        return (
            f"Name the column that holds the limits, as in limits={{{name!r}: {likely!r}}}; give a "
            f"number, as in limits={{{name!r}: 0.2}}; or write the limit in the cell, as in '<0.2'."
        )
