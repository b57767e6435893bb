"""Decimal commas and thousands separators, rewritten as plain numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from censura.data.bounds import Source

_START, _END = r"(?:^|[^0-9.,])", r"(?:$|[^0-9.,eE])"


def _patterns(mark: str, other: str) -> tuple[str, str, str]:
    """Numbers in which `mark` may be either thing, must group, and must be the decimal mark."""
    lead = rf"{_START}[1-9][0-9]{{0,2}}"
    either = rf"{lead}[{mark}][0-9]{{3}}{_END}"
    groups = rf"{lead}(?:[{mark}][0-9]{{2,3}})*[{mark}][0-9]{{3}}[{mark}{other}][0-9]"
    groups += rf"|{lead}(?:[{mark}][0-9]{{2}})+[{mark}][0-9]{{3}}"
    return either, groups, rf"[{mark}][0-9]"


_PATTERNS = {",": _patterns(",", "."), ".": _patterns(".", ",")}
_OTHER = {",": ".", ".": ","}
_GAPS = " '’\u00a0\u202f\u2009"
_SPACED = f"([0-9])[{_GAPS}]([0-9]{{3}})"


class Marks:
    """What the cells of one column show of commas and points, worked out when first asked."""

    def __init__(self, text: Any, native: np.ndarray | None) -> None:
        self.text, self.has_commas = text, holds(text, ",")
        self._typed = np.ones(len(text), dtype=bool) if native is None else ~native
        self._found: dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    def _classified(self, mark: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if mark not in self._found:
            if holds(self.text, mark):
                either, groups, present = _PATTERNS[mark]
                marked = matches(self.text, present) & self._typed
                doubtful = matches(self.text, f"{either}|{groups}") & marked
                grouping = doubtful.copy()
                grouping[doubtful] = matches(self.text.filter(pa.array(doubtful)), groups)
                self._found[mark] = doubtful & ~grouping, grouping, marked & ~doubtful
            else:
                self._found[mark] = (np.zeros(len(self.text), dtype=bool),) * 3
        return self._found[mark]

    def ambiguous(self, mark: str) -> np.ndarray:
        """Cells such as 1,234."""
        return self._classified(mark)[0]

    def grouping(self, mark: str) -> np.ndarray:
        """Cells such as 1,234.5 and 1,234,567."""
        return self._classified(mark)[1]

    def decimal(self, mark: str) -> np.ndarray:
        """Cells such as 0,234 and 12,5."""
        return self._classified(mark)[2]


def holds(text: Any, characters: str) -> bool:
    """Whether any cell may hold one of these characters; a search of the raw bytes."""
    raw = text.buffers()[2]
    ends = np.frombuffer(text.buffers()[1], dtype=np.int32)[[text.offset, text.offset + len(text)]]
    content = b"" if raw is None else raw[ends[0] : ends[1]].to_pybytes()
    # One byte is found far faster than several.
    return any(code[:1] in content and code in content for code in map(str.encode, characters))


def matches(text: Any, pattern: str) -> np.ndarray:
    """Which cells of Arrow text hold a match."""
    return pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False)


def plain_numbers(
    marks: Marks,
    every: list[Marks],
    decimal: str | None,
    separator: str,
    source: Callable[[], Source],
) -> Any:
    """A column's text with decimal points and no grouping. `every` covers the whole file."""
    text = marks.text
    commas = any(other.has_commas for other in every)
    if commas or decimal == "," or (separator == ";" and decimal is None):
        if decimal is None:
            decimal = _decimal_mark(marks, every, separator, source)
        other = _OTHER[decimal]
        text = _replaced(text, marks.grouping(".") | (marks.ambiguous(".") & (other == ".")), ".")
        text = _replaced(text, marks.grouping(",") | (marks.ambiguous(",") & (other == ",")), ",")
        if holds(text, ","):
            # The comma of "[1, 2]" or "[1.5,2]" parts two numbers.
            bare = ~matches(text, r"^[(\[][^;]*$") if holds(text, "([") else np.array([True])
            text = _replaced(text, bare, ",", ".")
    if holds(text, _GAPS) and matches(text, _SPACED).any():
        rows = pa.array(matches(text, rf"{_START}[0-9]{{1,3}}(?:[{_GAPS}][0-9]{{3}})+(?:$|[^0-9])"))
        joined = text
        for _ in range(2):
            joined = pc.replace_substring_regex(joined, _SPACED, r"\1\2")
        text = pc.if_else(rows, joined, text)
    return text


def _replaced(text: Any, rows: np.ndarray, old: str, new: str = "") -> Any:
    if not rows.any():
        return text
    changed = pc.replace_substring(text, old, new)
    return changed if rows.all() else pc.if_else(pa.array(rows), changed, text)


def _decimal_mark(
    marks: Marks, every: list[Marks], separator: str, source: Callable[[], Source]
) -> str:
    """The decimal mark that settles this column's ambiguous cells, if the file shows it."""
    comma, point = marks.decimal(","), marks.decimal(".")
    if comma.any() and point.any():
        rarer = comma if comma.sum() <= point.sum() else point
        source().refuse(
            rarer,
            "{value} has one decimal mark, and the rest of the column the other. Correct it, or "
            "say which is the usual one with decimal='.' or decimal=',', and both are read.",
        )
    if not (marks.ambiguous(",").any() or marks.ambiguous(".").any()):
        return "."

    def shown(method: Callable[[Marks, str], np.ndarray], mark: str) -> bool:
        return any(method(other, mark).any() for other in every)

    if not marks.ambiguous(",").any():
        continental = shown(Marks.decimal, ",") or shown(Marks.grouping, ".")
        silent = separator == ";" and not shown(Marks.decimal, ".")
        if point.any() or not (continental or silent):
            return "."
    elif not comma.any() and shown(Marks.grouping, ","):
        return "."
    # A mark is taken to group thousands only if the file plainly does so elsewhere.
    if not point.any() and (
        shown(Marks.grouping, ".")
        or (not marks.ambiguous(".").any() and (comma.any() or _only_commas(shown)))
    ):
        return ","
    points = marks.ambiguous(".")
    source().refuse(
        points if comma.any() or not marks.ambiguous(",").any() else marks.ambiguous(","),
        "{value} may have a decimal mark or a thousands separator. Say which mark is the decimal "
        "one, with decimal='.' or decimal=','.",
    )
    return "."


def _only_commas(shown: Callable[[Callable[[Marks, str], np.ndarray], str], bool]) -> bool:
    return shown(Marks.decimal, ",") and not shown(Marks.decimal, ".")
