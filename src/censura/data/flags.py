"""Columns that say which cells are censored: yes-or-no flags, qualifiers and status codes."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from censura.data.cells import ABOVE_WORDS, BELOW_WORDS, MISSING_WORDS, distinct_cells, tidy

# The first four are the status codes of brms.
LEFT, OBSERVED, RIGHT, INTERVAL, YES, NO, BLANK, UNKNOWN = range(-1, 7)

_STATUSES = (
    {"left": LEFT, "none": OBSERVED, "right": RIGHT, "interval": INTERVAL}
    | {"-1": LEFT, "0": OBSERVED, "1": RIGHT, "2": INTERVAL}
    | {"false": OBSERVED, "true": RIGHT}
)
_FLAGS = (
    (YES, r"1|true|t|yes|y|censored"),
    (NO, r"0|false|f|no|n|uncensored|none"),
    (
        LEFT,
        rf"{BELOW_WORDS}|<=?|uj?|lt|left|less than|not present|not detected at .*limit"
        r"|(?:present |detected )?below .*limit|detected not quantified",
    ),
    (RIGHT, rf"{ABOVE_WORDS}|>=?|gt|right|greater than|(?:present )?above .*limit"),
    (OBSERVED, r"=|j[+-]?|[bde]|jb|bj|dj|jd|detect(?:ed)?|estimated|observed"),
)


def word_of(cell: Any) -> str:
    """The spelling in which flags are compared."""
    return tidy(str(cell)).removesuffix(".0")


def flag_code(word: str) -> int:
    """`flag_codes`, for one `word_of` a cell."""
    for code, pattern in _FLAGS:
        if re.fullmatch(pattern, word):
            return code
    return BLANK if word in MISSING_WORDS else UNKNOWN


def _status_code(word: str) -> int:
    return _STATUSES.get(word, BLANK if word in MISSING_WORDS else UNKNOWN)


def _codes(values: Any, code_of: Callable[[str], int]) -> np.ndarray:
    positions, distinct = distinct_cells(values)
    return np.array([*(code_of(word_of(cell)) for cell in distinct), BLANK], dtype=np.int8)[
        positions
    ]


def flag_codes(values: Any) -> np.ndarray:
    """`YES`, `NO`, `LEFT`, `RIGHT`, `OBSERVED`, `BLANK` or `UNKNOWN` for each of (n,) flags."""
    return _codes(values, flag_code)


def status_codes(values: Any) -> np.ndarray:
    """`LEFT`, `OBSERVED`, `RIGHT`, `INTERVAL`, `BLANK` or `UNKNOWN` for each of (n,) statuses."""
    return _codes(values, _status_code)
