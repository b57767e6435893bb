"""The grammar of a laboratory result: from text such as ``<0.1`` to a pair of bounds."""

import re
from collections import Counter
from collections.abc import Iterable
from enum import IntEnum
from functools import lru_cache
from math import inf, isinf
from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class Reading(IntEnum):
    """How a cell was understood. From `BELOW_UNKNOWN` on, it has no usable bounds."""

    NUMBER = 0
    MISSING = 1
    QUALIFIED = 2
    BELOW_UNKNOWN = 3
    ABOVE_UNKNOWN = 4
    REVERSED = 5
    INFINITE = 6
    UNREADABLE = 7


class Cells(NamedTuple):
    """Bounds and a `Reading` for each cell, all of shape (n,). Unusable cells look missing."""

    lower: np.ndarray
    upper: np.ndarray
    reading: np.ndarray

    @property
    def numbers(self) -> np.ndarray:
        """The exact values, and NaN elsewhere."""
        return np.where(self.lower == self.upper, self.lower, np.nan)

    @property
    def is_censored(self) -> np.ndarray:
        """Which cells lie below or above a limit, by a sign or by a word such as ND."""
        worded = (self.reading == Reading.BELOW_UNKNOWN) | (self.reading == Reading.ABOVE_UNKNOWN)
        return worded | (np.isinf(self.lower) != np.isinf(self.upper))

    @property
    def is_inexact(self) -> np.ndarray:
        """Which cells are censored or give a range."""
        return self.is_censored | ((self.reading == Reading.QUALIFIED) & (self.lower < self.upper))


MISSING_WORDS = frozenset(
    {"", "-", "--", "---", ".", "..", "?", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>"}
    | {"nan", "nat", "null", "(null)", "\\n", "none", "missing", "no data", "unknown"}
    | {"ns", "n/s", "nm", "nr", "not sampled", "not measured", "not reported", "not available"}
    | {"not analysed", "not analyzed", "no sample", "k.a."}
)
_LIMIT = (
    r"(?:l?lod|l?loq|[mie]?dl|[ml]?rl|mrl|[pm]?ql|lor|ld|lq|bg|nwg"
    r"|(?:the )?(?:lower )?(?:detection|reporting|quanti(?:fic|t)ation) limit"
    r"|(?:the )?limit of (?:detection|quanti(?:fic|t)ation)|detection|limit)"
)
BELOW_WORDS = (
    rf"(?:n[./]? ?d\.?|n\.n\.|b\.?[dqr]\.?l\.?|bl[odq]|blo[dq]|tnd|\*?no[nt][- ]?detect(?:ed|s)?"
    rf"|undetect(?:ed|able)|(?:<=?|below|less than) ?{_LIMIT}|< ?(?:b[dqr]l|bl[oq]|nd)"
    r"|target not detected|nicht (?:nachweisbar|nachgewiesen)|non d[eé]tect[eé]e?s?|non rilevato"
    r"|n(?:o|[aã]o) detectad[oa]|niet aangetoond|(?:ikke|ej) påvis(?:t|ad)|nie wykryto"
    r"|不検出|未检出)"
)
ABOVE_WORDS = (
    r"(?:tntc|>? ?(?:alq|aloq|aql)|too numerous to count"
    r"|(?:>=?|above) ?(?:uloq|uql|ul|range|limit))"
)
NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"

_NUMBER = re.compile(NUMBER)
_ESTIMATED = re.compile(
    rf"({NUMBER})(?: ?(?:j[+-]?|\(j[+-]?\))| (?:jb|bj|dj|jd))|(?:==? ?|e (?=[0-9]*\.))({NUMBER})"
)
_BELOW = re.compile(
    rf"(?:{BELOW_WORDS} ?)?(?:<=?|=<|less than|below) ?({NUMBER})(?: ?(?:uj?|j|{BELOW_WORDS}))?"
    rf"|{BELOW_WORDS} ?[(\[] ?(?:<=? ?)?({NUMBER}) ?[)\]]"
    rf"|{BELOW_WORDS} (?:at |@ ?)?({NUMBER})"
    rf"|({NUMBER}) ?(?:uj?|\(uj?\)|{BELOW_WORDS})"
)
_ABOVE = re.compile(
    rf"(?:{ABOVE_WORDS} ?)?(?:>=?|=>|greater than|more than|above) ?({NUMBER})"
    rf"|{ABOVE_WORDS} ?\( ?(?:>=? ?)?({NUMBER}) ?\)"
)
_RANGE = re.compile(
    rf"({NUMBER}) ?(?:to|\.\.) ?({NUMBER})|({NUMBER}) ?- ?({NUMBER})"
    rf"|[(\[] ?({NUMBER}) ?(?:, |; ?|,(?=[0-9]*\.))({NUMBER}) ?[)\]]"
)
_BELOW_WORDS = re.compile(rf"{BELOW_WORDS}|u|uj|<")
_ABOVE_WORDS = re.compile(rf"{ABOVE_WORDS}|>")
_DIGIT_MARKS = re.compile(r"(?<=[0-9]),(?=[0-9])|(?<=[0-9])[.'’\s](?=[0-9]{3}(?:[,'’\s]|$))")
_SIGNS = str.maketrans(
    {"≤": "<", "⩽": "<", "≦": "<", "＜": "<", "≥": ">", "⩾": ">", "≧": ">", "＞": ">"}
    | {"−": "-", "–": "-", "—": "-", "\u200b": "", "\ufeff": ""}
    | dict(zip("０１２３４５６７８９．", "0123456789.", strict=True))
)
# Below this many cells, starting Arrow's kernels costs more than they save.
_BULK_SIZE = 500


def tidy(text: str) -> str:
    """Lower case, single spaces, and plain signs for typographic ones."""
    if "&" in text or text.startswith("'"):
        # As a web page escapes a sign, and as a spreadsheet's user shields it.
        text = re.sub("^'(?=[<>=])", "", text.replace("&lt;", "<").replace("&gt;", ">"))
    return " ".join(text.translate(_SIGNS).lower().split())


# A small column is parsed several times over: to tell its kind, to read it and to check it.
@lru_cache(maxsize=4096)
def parse_cell(text: str) -> tuple[float, float, Reading]:
    """The lower bound, upper bound and reading of one cell, written with a decimal point."""
    if not _NUMBER.fullmatch(text):
        text = tidy(text)
    if _NUMBER.fullmatch(text):
        return _checked([float(text)], float(text), float(text), Reading.NUMBER)
    if text in MISSING_WORDS:
        return -inf, inf, Reading.MISSING
    if numbers := _numbers(_BELOW, text):
        return _checked(numbers, -inf, numbers[0])
    if numbers := _numbers(_ABOVE, text):
        return _checked(numbers, numbers[0], inf)
    if numbers := _numbers(_ESTIMATED, text) or _numbers(_RANGE, text):
        return _checked(numbers, numbers[0], numbers[-1])
    if _BELOW_WORDS.fullmatch(text):
        return -inf, inf, Reading.BELOW_UNKNOWN
    if _ABOVE_WORDS.fullmatch(text):
        return -inf, inf, Reading.ABOVE_UNKNOWN
    if text.lstrip("+-") in ("inf", "infinity"):
        return -inf, inf, Reading.INFINITE
    return -inf, inf, Reading.UNREADABLE


def reads_as_censored(text: str) -> bool:
    """`Cells.is_censored`, for one cell."""
    lower, upper, reading = parse_cell(text)
    return reading in (Reading.BELOW_UNKNOWN, Reading.ABOVE_UNKNOWN) or isinf(lower) != isinf(upper)


def _numbers(pattern: re.Pattern[str], text: str) -> list[float]:
    match = pattern.fullmatch(text)
    return [float(group) for group in match.groups() if group] if match else []


def _checked(
    numbers: list[float], lower: float, upper: float, reading: Reading = Reading.QUALIFIED
) -> tuple[float, float, Reading]:
    if any(map(isinf, numbers)):
        return -inf, inf, Reading.INFINITE
    if lower > upper:
        return -inf, inf, Reading.REVERSED
    return lower, upper, reading


def parse_cells(values: Any) -> Cells:
    """Read a one-dimensional column of numbers, text or both. Nothing is refused here."""
    series = values if isinstance(values, pd.Series) else pd.Series(values)
    if series.dtype.kind in "biuf":
        return _from_numbers(series.to_numpy(dtype=float, na_value=np.nan))
    if len(series) < _BULK_SIZE:
        return _parse_each(series.to_numpy(dtype=object, na_value="").tolist())
    return _parse_bulk(series)


def _from_numbers(numbers: np.ndarray) -> Cells:
    finite = np.isfinite(numbers)
    reading = np.zeros(len(numbers), dtype=np.int8)
    if finite.all():
        return Cells(numbers.copy(), numbers.copy(), reading)
    reading[~finite] = np.where(np.isnan(numbers[~finite]), Reading.MISSING, Reading.INFINITE)
    return Cells(np.where(finite, numbers, -inf), np.where(finite, numbers, inf), reading)


def _parse_each(values: list[Any]) -> Cells:
    table = np.array([parse_cell(str(value)) for value in values], dtype=float).reshape(-1, 3)
    return Cells(table[:, 0].copy(), table[:, 1].copy(), table[:, 2].astype(np.int8))


def _parse_bulk(series: pd.Series) -> Cells:
    """Arrow reads the numbers, bare or behind a sign; each distinct other cell is parsed once."""
    import pyarrow as pa
    import pyarrow.compute as pc

    text = pa.array(series.astype("string[pyarrow]")).fill_null("")
    if isinstance(text, pa.ChunkedArray):
        text = text.combine_chunks()
    is_plain = pc.match_substring_regex(text, f"^[<>]?{NUMBER}$")
    plain = is_plain.to_numpy(zero_copy_only=False)
    numbers = np.zeros(len(text))
    numbers[plain] = pc.ascii_ltrim(text.filter(is_plain), "<>").cast(pa.float64()).to_numpy()
    cells = _from_numbers(numbers)
    for sign, bound, end in (("<", cells.lower, -inf), (">", cells.upper, inf)):
        signed = pc.starts_with(text, sign).to_numpy(zero_copy_only=False) & np.isfinite(numbers)
        bound[signed], cells.reading[signed] = end, Reading.QUALIFIED
    others = text.filter(pc.invert(is_plain)).dictionary_encode()
    positions, codes = np.flatnonzero(~plain), others.indices.to_numpy()
    for whole, distinct in zip(cells, _parse_each(others.dictionary.to_pylist()), strict=True):
        whole[positions] = distinct[codes]
    return cells


def format_cell(lower: float, upper: float) -> str:
    """The canonical text of a cell, which `parse_cell` reads back to the same bits."""
    low, high = (repr(float(bound)).removesuffix(".0") for bound in (lower, upper))
    if lower == upper:
        return low
    if lower == -inf:
        return "" if upper == inf else f"<{high}"
    return f">{low}" if upper == inf else f"{low} to {high}"


def format_cells(lower: np.ndarray, upper: np.ndarray) -> pd.Series:
    """`format_cell` for (n,) bounds at once, as pandas text in which a missing cell is null."""
    import pyarrow as pa
    import pyarrow.compute as pc

    left, right = np.isinf(lower), np.isinf(upper)
    text = pa.array(np.where(left, upper, lower), mask=left & right).cast(pa.string())
    if (between := ~left & ~right & (lower < upper)).any():
        ends = pa.array(upper, mask=~between).cast(pa.string())
        text = pc.if_else(pa.array(between), pc.binary_join_element_wise(text, ends, " to "), text)
    signs = pa.array(["", "<", ">", ""]).take(pa.array(left + 2 * right))
    return pc.binary_join_element_wise(signs, text, "").to_pandas()


def looks_like_results(values: Iterable[Any]) -> bool:
    """Whether at least half of these cells, the missing aside, are numbers or results.

    Ranges alone ("0-5", "5-10") name classes, and words alone ("ND", "U") are flags.
    """
    counts = Counter(map(str, values))
    results, others, total = 0, 0, counts.total()
    anchored = False
    for value, count in counts.items():
        lower, upper, reading = parse_cell(_DIGIT_MARKS.sub("", value))
        if reading <= Reading.INFINITE and reading not in (Reading.MISSING, Reading.REVERSED):
            results += count
            anchored |= lower == upper or isinf(lower) != isinf(upper)
        elif reading != Reading.MISSING:
            others += count
        if 2 * others > total or (anchored and 2 * results >= total):
            break
    return anchored and results >= others


def spread_sample(values: pd.Series, size: int = 500) -> list[Any]:
    """Up to `size` cells that are not null, taken evenly from first to last."""
    cells = _bare(values)
    present = np.flatnonzero(pd.notna(cells))
    return _listed(cells[present[:: -(-len(present) // size) or 1]])


def distinct_cells(values: pd.Series | np.ndarray) -> tuple[np.ndarray, list[Any]]:
    """Each cell's position among the distinct ones, or -1 if it is null, and those cells."""
    positions, distinct = pd.factorize(_bare(values) if isinstance(values, pd.Series) else values)
    return positions, _listed(distinct)


def _bare(values: pd.Series) -> Any:
    """The array without its index, whose upkeep costs more than the work on a small column."""
    is_plain = isinstance(values.dtype, np.dtype) and values.dtype.kind not in "mM"
    return values.to_numpy() if is_plain else values.array


def _listed(cells: Any) -> list[Any]:
    # pandas' own list of Arrow text is made a cell at a time.
    return (np.asarray(cells) if isinstance(cells.dtype, pd.StringDtype) else cells).tolist()


def explain(reading: int, value: Any) -> str:
    """What is wrong with an unusable cell and what to do, as the end of a sentence."""
    shown = quoted(value)
    if reading in (Reading.BELOW_UNKNOWN, Reading.ABOVE_UNKNOWN):
        sign = "<" if reading == Reading.BELOW_UNKNOWN else ">"
        return (
            f"{shown} has no limit. Write the limit in the cell, as in '{sign}0.2', or give "
            "read_table a limit column or a number: limits={'result': 'limit_column'} or "
            "limits={'result': 0.2}."
        )
    if reading == Reading.REVERSED:
        return f"{shown} has its lower end above its upper end. Swap or correct them."
    if reading == Reading.INFINITE:
        return f"{shown} is infinite. Write a bound such as '>2400', or leave the cell empty."
    if re.search("[0-9],[0-9]", str(value)):
        return (
            f"{shown} has a comma in it. Write a decimal point and no thousands separator, or "
            "read the file with read_table, whose decimal= option says what a comma means."
        )
    if re.fullmatch(r"[<>=≤≥ ]*[0-9.]+ ?/ ?[0-9.]+", str(value)):
        return f"{shown} is a pair of numbers. To take the first, give read_table first_part=True."
    word = quoted(re.sub(rf"^{NUMBER}|{NUMBER}$", "", str(value)).strip(" ()") or value)
    return (
        f"{shown} is not a number or a result such as '<0.1', '>2400' or '1 to 5'. Correct the "
        f"cell, or tell read_table what it means, as in below={{{word}: 0.1}} or "
        f"above={{{word}: 40}}."
    )


def quoted(value: Any) -> str:
    """A cell as messages show it: text in quotes and cut short, anything else as printed."""
    if isinstance(value, str):
        return repr(str(value) if len(value) <= 60 else value[:57] + "...")
    return str(value)
