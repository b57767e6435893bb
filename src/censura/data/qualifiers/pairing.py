"""Which result a column of signs or qualifier codes belongs to."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from censura.data.columns import formula_name, listing
from censura.data.flags import BLANK, LEFT, RIGHT, UNKNOWN
from censura.data.qualifiers import names
from censura.data.qualifiers.codes import TRACE, Flag, is_any_of, is_number
from censura.data.qualifiers.evidence import Contrast, Sample

_SIDES = (LEFT, RIGHT)


class Doubt(NamedTuple):
    """A column that was not applied. `result` is the one that it seems to qualify, if any."""

    column: str
    result: str | None
    message: str


@dataclass
class Pairing:
    """The search for each flag's result, among the columns that hold numbers.

    In a long table, the `sole` result takes every flag that is not named for another column.
    """

    sample: Sample
    results: list[str]
    labels: list[str]
    sole: str | None = None
    applied: dict[str, list[Flag]] = field(default_factory=dict)
    doubts: list[Doubt] = field(default_factory=list)
    _attributes: dict[str, bool] = field(default_factory=dict)

    def apply(self, result: str, flag: Flag) -> None:
        """Give a flag to its result."""
        self.applied.setdefault(result, []).append(flag)

    def contrast(self, flag: Flag, result: str, code: int) -> Contrast:
        """The result where the flag has this meaning, against its detected values."""
        codes = flag.codes(self.sample.rows)
        return self.sample.compare(result, codes == code, ~is_any_of(codes, code, *_SIDES, TRACE))

    def tracks(self, flag: Flag, result: str) -> bool:
        """Whether the values bear the flag out on one side, and do not belie it on the other."""
        pairs = [(self.contrast(flag, result, side), side) for side in _SIDES]
        return any(c.tracks(side) for c, side in pairs) and not self.belies(flag, result)

    def belies(self, flag: Flag, result: str) -> bool:
        """Whether the values that the flag calls low are high, or the reverse."""
        return any(self.contrast(flag, result, side).depth(side) > 0.75 for side in _SIDES)

    def plausible(self, flag: str) -> list[str]:
        """The results that a flag could belong to, when its name does not say."""
        if self.sole is not None:
            return [self.sole]
        found = [
            name
            for name in self.results
            if name != flag and not names.limit_kind(name) and not names.is_circumstance(name)
        ]
        # Catalogues give the error of a flux as e_flux.
        found = [name for name in found if not (name[:2] in ("e_", "E_") and name[2:] in found)]
        found = self.sample.within_reach(flag, found)
        if len(found) > 1:
            for name in set(found) - self._attributes.keys():
                self._attributes[name] = self.sample.is_attribute(name, self.labels)
            found = [name for name in found if not self._attributes[name]]
        return found or [name for name in self.results if name != flag]

    def by_name(self, flag: str) -> str | None:
        """The result that the flag is named for or, if it is plainly named, the plainly named."""
        results = [name for name in self.results if not names.limit_kind(name)]
        if named := names.named_for(flag, results):
            return named
        values = [name for name in results if names.is_value(name) and name != flag]
        values = values if len(values) == 1 else [name for name in values if not names.stem(name)]
        plain = names.is_flag(flag) and (not names.stem(flag) or not names.flag_sense(flag))
        if len(values) != 1 or not plain:
            return None
        return values[0] if not names.stem(values[0]) or self.plausible(flag) == values else None

    def pair_codes(self, flags: list[Flag]) -> list[Flag]:
        """Apply the columns of signs and codes. Those that hold non-detects alone are returned."""
        waiting, unpaired, spare = [], [], []
        for flag in flags:
            result = self.by_name(flag.column)
            # A result that is only plainly named gives way to one whose values fit.
            is_plain = result and not names.named_for(flag.column, [result])
            if is_plain and not self.tracks(flag, str(result)):
                result = self._by_content(flag) or result
            (self.apply(result, flag) if result else waiting.append(flag))
        for flag in waiting:
            if not _is_evident(flag) and not _is_mostly_known(flag):
                self._doubt_stray_code(flag)
            elif result := self._by_content(flag):
                self.apply(result, flag)
            elif _is_evident(flag):
                unpaired.append(flag)
            elif _holds_only_non_detects(flag):
                spare.append(flag)
            else:
                self._doubt_pairing(flag)
        for flag in self._by_position(unpaired):
            self._doubt_pairing(flag)
        return spare

    def _doubt_stray_code(self, flag: Flag) -> None:
        """Among words that are no qualifiers, a U counts only if its values are plainly limits."""
        for result in self.plausible(flag.column):
            contrast = self.contrast(flag, result, LEFT)
            word = flag.first_word(LEFT) or ""
            fits = contrast.tracks(LEFT) if len(word) > 3 else contrast.is_striking(LEFT)
            if fits and result not in self.applied:
                self.doubt_sense(flag, result, word, LEFT, "seems to mark")
                return

    def _by_content(self, flag: Flag) -> str | None:
        found = self.plausible(flag.column)
        if _holds_only_non_detects(flag) and not _is_evident(flag):
            # It may be an analyte that was never detected, beside others that sometimes were.
            found = [name for name in found if not self.sample.censored(name).any()]
            found = [name for name in found if self.contrast(flag, name, LEFT).filled >= 0.8]
        tracked = [name for name in found if self.tracks(flag, name)]
        if not _is_evident(flag):
            tracked = [name for name in tracked if not self.sample.has_few_values(name)]
        for narrowed in (
            tracked,
            [name for name in tracked if name not in self.applied],
            [name for name in tracked if names.is_value(name)],
            [name for name in tracked if self.sample.censored(name).any()],
            varied := [name for name in tracked if self.contrast(flag, name, LEFT).is_varied()],
            # The error of a non-detect is empty too, where its result holds the limit.
            [name for name in varied if not self.contrast(flag, name, LEFT).vacant],
        ):
            if len(narrowed) == 1:
                return narrowed[0]
        if tracked or not _is_evident(flag):
            return None
        found = [name for name in found if names.is_value(name) and not names.stem(name)] or found
        return found[0] if len(found) == 1 and not self.belies(flag, found[0]) else None

    def _by_position(self, flags: list[Flag]) -> list[Flag]:
        """In a table that alternates results and flags, those paired so far show the order."""
        order = list(self.sample.columns)
        steps = {
            order.index(result) - order.index(flag.column)
            for result, own in self.applied.items()
            for flag in own
        }

        def neighbours(step: int) -> list[str]:
            places = [order.index(flag.column) + step for flag in flags]
            found = [order[place] for place in places if 0 <= place < len(order)]
            fit = [
                name
                for name, flag in zip(found, flags, strict=False)
                if name in self.plausible(flag.column) and name not in self.applied
                if self.contrast(flag, name, LEFT).rank <= 0.5 and not self.belies(flag, name)
            ]
            return fit if len(fit) == len(flags) else []

        sides = [step for step in (-1, 1) if steps <= {step} and neighbours(step)]
        if len(sides) != 1 or len(flags) + len(self.applied) < 2:
            return flags
        for result, flag in zip(neighbours(sides[0]), flags, strict=True):
            self.apply(result, flag)
        return []

    def _doubt_pairing(self, flag: Flag) -> None:
        name = flag.column
        message = (
            f"Column {name!r} marks censored results ({listing(_censoring(flag), 3)}), but does "
            f"not show of which column, so it was not applied. Give read_table flags={{'result': "
            f"{name!r}}}, or write left(result, {formula_name(name)}) in the formula."
        )
        self.doubts.append(Doubt(name, None, message))

    def doubt_sense(self, flag: Flag, result: str | None, word: str, side: int, verb: str) -> None:
        """Record that a column was not applied, since its sense is open."""
        name, value = flag.column, result or "result"
        form, option = ("left", "below") if side == LEFT else ("right", "above")
        literal = word if is_number(word) or word in ("True", "False") else repr(word)
        whose = f" of {result!r}" if result else ""
        message = (
            f"Column {name!r} {verb} censored values{whose}, but its sense is open, so it was not "
            f"applied. If {word!r} means {option} the limit, give read_table flags={{{value!r}: "
            f"{name!r}}}, {option}={f'{name} == {word}'!r}, or write {form}({formula_name(value)}, "
            f"{formula_name(name)} == {literal}) in the formula."
        )
        self.doubts.append(Doubt(name, result, message))


def _censoring(flag: Flag) -> list[str]:
    found = np.flatnonzero(is_any_of(flag.meanings, *_SIDES, TRACE))
    return [flag.levels.written[at] for at in found]


def _is_mostly_known(flag: Flag) -> bool:
    return bool(2 * (flag.meanings == UNKNOWN).sum() < (flag.meanings != BLANK).sum())


def _is_evident(flag: Flag) -> bool:
    """Signs qualify a number wherever they stand; a U may be a sex, and an ND a state."""
    signs = any(word in ("<", ">", "<=", ">=") for word in flag.levels.words)
    return signs or flag.is_declared or names.is_flag(flag.column)


def _holds_only_non_detects(flag: Flag) -> bool:
    return set(flag.meanings.tolist()) <= {LEFT, BLANK} and min(map(len, _censoring(flag))) > 1
