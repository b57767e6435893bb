"""What the words in a column of qualifiers mean: the usual ones, and those that users declare."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from censura.data.cells import distinct_cells
from censura.data.flags import BLANK, LEFT, NO, OBSERVED, RIGHT, UNKNOWN, YES, flag_code, word_of
from censura.data.qualifiers import names
from censura.errors import InputError

# A trace is under the quantitation limit: an estimated detect if it has a value of its own.
TRACE, REJECTED = UNKNOWN + 1, UNKNOWN + 2
MEANINGS = {"detected": OBSERVED, "below": LEFT, "above": RIGHT, "rejected": REJECTED}
_MORE = (
    (TRACE, r"< ?(?:rdl|pql)|dnq|tr|traces?|spuren|between .* limits?"),
    (LEFT, r"\*?(?:present )?(?:<|=<)\D*|le|l?lo[dq]|menor que|kleiner(?: als)?|inf[eé]rieure? .*"),
    (LEFT, r"u[jbdhmnq*+-]{1,3}|[jb]u"),
    (RIGHT, r"\*?(?:present )?(?:>|=>)\D*|ge|uloq|mayor que|gr(?:ö|oe)(?:ß|ss)er(?: als)?"),
    (OBSERVED, r"==|eq|[~≈:]|val|ok|[jbdeh]{1,3}[*+-]?|quantified|quantifi[eé]|d[eé]tect[eé]"),
    (OBSERVED, r"nachgewiesen|nachweisbar|detectad[oa]|rilevato|aangetoond|påvis(?:t|ad)"),
)
# Above a lower limit is detected; but some laboratories say it of a value over the range.
_ABOVE_LOWER = re.compile(
    r"(?:>=?|above|over|greater than) ?(?:the )?(?:l?lo[dq]|m?dl|m?rl|[bn]g|lq|ld"
    r"|(?:detection|reporting) (?:limit|level)|limit of detection)"
)
_REMARK = re.compile(
    r"^(?!.*\b(?:but|above|blank|not below|no)\b).*"
    r"(?:(?:below|less than|under) .{0,15}(?:detection|reporting|quanti)|not detected|non-?detect)"
)
_YES = frozenset({"ja", "j", "oui", "si", "sí", "sim", "x", "wahr", "vrai", "tak", "да"})
_NO = frozenset({"nein", "nee", "nej", "nei", "non", "não", "falsch", "faux", "nie", "нет"})


def is_any_of(codes: np.ndarray, *wanted: int) -> np.ndarray:
    """As `np.isin`, which takes ten times as long over a few codes."""
    found = codes == wanted[0]
    for code in wanted[1:]:
        found |= codes == code
    return found


@lru_cache(maxsize=4096)
def _single(word: str) -> int:
    if re.fullmatch(_MORE[0][1], word):
        return TRACE
    if (code := flag_code(word_of(word))) != UNKNOWN:
        return code
    return next((code for code, pattern in _MORE if re.fullmatch(pattern, word)), UNKNOWN)


def answer_of(word: str) -> int:
    """`YES`, `NO` or `BLANK` for a word of a yes-or-no column, and `UNKNOWN` for any other."""
    code = YES if word in _YES else NO if word in _NO else _single(word)
    return code if code in (YES, NO, BLANK) else UNKNOWN


def meaning_of(word: str, declared: Mapping[str, int]) -> int:
    """The meaning of a qualifier. Of several in one cell, as in "U, H", the gravest counts."""
    if word in declared:
        return declared[word]
    if (code := _single(word)) != UNKNOWN:
        # Among qualifiers, N, T and F are laboratories' letters, and no answers.
        return UNKNOWN if code in (YES, NO) and word in "ntfy" else code
    if _REMARK.match(word):
        return LEFT
    parts = [part for part in re.split(r" ?[;,|/] ?", word) if part]
    if len(parts) == 1 and all(len(part) < 4 for part in word.split()):
        parts = word.split()
    found = [meaning_of(part, declared) for part in parts] if len(parts) > 1 else [UNKNOWN]
    gravest = (REJECTED, LEFT, RIGHT, TRACE, UNKNOWN)
    return next((code for code in gravest if code in found), OBSERVED)


class Levels(NamedTuple):
    """A column as positions into its distinct cells, the last of which is the empty one."""

    positions: np.ndarray
    written: list[str]
    words: list[str]

    @classmethod
    def of(cls, values: pd.Series) -> "Levels":
        """Each distinct cell is tidied once."""
        positions, distinct = distinct_cells(values)
        written = [" ".join(str(cell).split()).removesuffix(".0") for cell in distinct]
        return cls(positions, [*written, ""], [*map(word_of, written), ""])

    def counts(self) -> np.ndarray:
        """How many rows hold each distinct cell."""
        return np.bincount(self.positions % len(self.words), minlength=len(self.words))


class Flag(NamedTuple):
    """A column of qualifiers, with the meaning of each of its distinct cells."""

    column: str
    levels: Levels
    meanings: np.ndarray
    is_declared: bool = False

    def codes(self, rows: Any = slice(None)) -> np.ndarray:
        """The meaning in each of these rows."""
        return self.meanings[self.levels.positions[rows]]

    def first_word(self, meaning: int) -> str | None:
        """The first cell in use that has this meaning."""
        found = np.flatnonzero((self.meanings == meaning) & (self.levels.counts() > 0))
        return self.levels.written[found[0]] if len(found) else None

    def unknown_words(self) -> list[str]:
        """The words that have no meaning as qualifiers."""
        return [self.levels.words[at] for at in np.flatnonzero(self.meanings == UNKNOWN)]

    def spellings(self, rows: np.ndarray) -> list[str]:
        """The distinct cells in these rows."""
        return [self.levels.written[at] for at in pd.unique(self.levels.positions[rows])]


def read_flag(name: str, levels: Levels, declared: Mapping[str, int], sure: bool) -> Flag:
    """The meanings of a column's words. Answers stay `YES` and `NO` unless the sense is known.

    `sure` says that the column is a flag, so that a yes means censored unless its name says else.
    """
    answers = [answer_of(word) for word in levels.words]
    own = {word: declared[word] for word in levels.words if word in declared}
    if UNKNOWN not in answers and not own:
        meanings = np.array(answers)
    else:
        meanings = np.array([meaning_of(word, declared) for word in levels.words])
    if lower := [
        at for at, w in enumerate(levels.words) if _ABOVE_LOWER.fullmatch(w) and w not in own
    ]:
        others = is_any_of(meanings, OBSERVED, BLANK) & (levels.counts() > 0)
        is_usual = levels.counts()[lower].sum() > levels.counts()[others].sum()
        meanings[lower] = OBSERVED if is_usual else UNKNOWN
    open_words = is_any_of(meanings, YES, NO, UNKNOWN)
    if own and len({*levels.words} - {""}) == 2 and UNKNOWN not in answers:
        # Of a yes and a no, one settles the other.
        meanings[open_words] = LEFT if OBSERVED in own.values() else OBSERVED
    elif sure or is_any_of(meanings, LEFT, RIGHT).any():
        sense = names.flag_sense(name)
        yes, no = (OBSERVED, LEFT) if sense == "detected" else (LEFT, OBSERVED)
        yes = RIGHT if sense == "above" else yes
        meanings = np.where(meanings == YES, yes, np.where(meanings == NO, no, meanings))
    return Flag(name, levels, meanings.astype(np.int8), bool(own))


class Declared(NamedTuple):
    """A user's word. Without a `column` it holds in every result and qualifier."""

    column: str | None
    word: str
    meaning: int
    limit: float | str | None


@dataclass(frozen=True)
class Vocabulary:
    """The words that the user has declared detected, below, above or rejected."""

    entries: tuple[Declared, ...] = ()

    @classmethod
    def declare(cls, **options: Any) -> "Vocabulary":
        """From the options of `read_table`: a word, several, or a dict of words and limits."""
        entries: dict[tuple[str | None, str], Declared] = {}
        for option, given in options.items():
            if given is None:
                continue
            if not isinstance(given, Mapping):
                given = dict.fromkeys([given] if np.isscalar(given) else given)
            for text, limit in given.items():
                match = re.fullmatch(r"`?([^<>=].*?)`? *== *['\"]?(.*?)['\"]?", str(text))
                column, word = (match[1], word_of(match[2])) if match else (None, word_of(text))
                if (column, word) in entries:
                    raise InputError(f"{text!r} is declared twice. Give it one meaning.")
                entries[column, word] = Declared(column, word, MEANINGS[option], limit)
        return cls(tuple(entries.values()))

    def within(self, column: str, numbers: bool = False) -> dict[str, Declared]:
        """The entries that hold in a column. A bare number does so only if `numbers`."""
        general = {
            entry.word: entry
            for entry in self.entries
            if entry.column is None and (numbers or not is_number(entry.word))
        }
        return general | {entry.word: entry for entry in self.entries if entry.column == column}

    @property
    def columns(self) -> list[str]:
        """The columns that entries name."""
        return [entry.column for entry in self.entries if entry.column is not None]


def without_word(cell: str, words: list[str]) -> str:
    """A cell without a declared word at either end, so that the rest shows if it is a result."""
    for word in words:
        rest = cell.lower().removeprefix(word).removesuffix(word)
        if rest != cell.lower() and not is_number(word):
            return rest.strip(" ()")
    return cell


def is_number(word: str) -> bool:
    """Whether a word is a plain number."""
    return bool(re.fullmatch(r"[+-]?[0-9]*\.?[0-9]+(?:e[+-]?[0-9]+)?", word))
