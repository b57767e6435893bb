"""A survey of a table: for each result, the columns that hold its flags, limits and unit."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from censura.data.columns import listing
from censura.data.flags import LEFT, RIGHT
from censura.data.qualifiers import names
from censura.data.qualifiers.answers import is_named_answer, pair_named, pair_unnamed
from censura.data.qualifiers.codes import (
    TRACE,
    Flag,
    Levels,
    Vocabulary,
    is_any_of,
    is_number,
    read_flag,
)
from censura.data.qualifiers.evidence import SAMPLE_ROWS, Sample, spread_rows
from censura.data.qualifiers.inventory import Inventory
from censura.data.qualifiers.layouts import Layout, Match, meanings_in
from censura.data.qualifiers.pairing import Doubt, Pairing
from censura.data.qualifiers.units import distinct_units

_MOST_FLAGS = 30
_LIMIT_TYPE = r"[a-z ]*(?:detection|reporting|quanti(?:fic|t)ation) (?:limit|level)"


@dataclass
class Qualifiers:
    """The columns that qualify one result.

    `columns` maps roles (unit, limit, upper_limit, analyte and those of `layouts.toml`) to names.
    `limits` are the columns named as its detection or reporting limits, and `likely_limit` one
    that only looks the part. A `twin` gives the same results as text, with their signs.
    """

    flags: list[Flag] = field(default_factory=list)
    columns: dict[str, str] = field(default_factory=dict)
    limits: list[str] = field(default_factory=list)
    likely_limit: str | None = None
    twin: str | None = None
    layout: Layout = field(default_factory=Layout)


class Survey(Inventory):
    """The qualifiers of a table's results, and the doubts that remain.

    `columns` are the table's, taken out of it once, since pandas is slow to hand one over.
    `flags` pairs results with their flags outright, and `ignored` columns are no flags here.
    Columns whose names say nothing are tried only against the results in `focus`, by default all.
    `worded` lists the columns that hold words such as ND and nothing else.
    """

    def __init__(
        self,
        columns: dict[str, pd.Series],
        vocabulary: Vocabulary | None = None,
        flags: Mapping[str, list[str]] | None = None,
        ignored: Collection[str] = (),
        focus: Collection[str] | None = None,
        *,
        unit_columns: Mapping[str, str] | None = None,
        sole: str | None = None,
    ) -> None:
        super().__init__(columns, vocabulary or Vocabulary(), flags or ())
        self.sole, self._analyte = sole, self.analyte()
        self.qualifiers: dict[str, Qualifiers] = {}
        self._pair_flags(flags or {}, {*ignored, *self.units, *self._far_from(focus)}, focus)
        if not set(columns) <= set(ignored):
            self._pair_twins(ignored)
        for result, match in self.matches.items():
            if result in self.results and (
                result in self.qualifiers or "flag" not in match.layout.needs
            ):
                self._adopt(result, match)
        for result, name in (unit_columns or {}).items():
            self.qualifiers.setdefault(result, Qualifiers()).columns["unit"] = name
        self._pair_units()

    def of(self, result: str) -> Qualifiers:
        """The qualifiers of a result, its limits and analyte included."""
        qualifiers = self.qualifiers.setdefault(result, Qualifiers())
        limits = [name for name in self.results if name != result and names.limit_kind(name)]
        others = [name for name in self.results if name not in limits]
        owners = {name: names.named_for(name, others) for name in limits}
        own = [name for name in limits if owners[name] == result]
        if limits and not own and self.main_result() in (result, qualifiers.twin):
            own = [name for name in limits if owners[name] is None]
        kinds = {name: names.limit_kind(name) for name in own}
        qualifiers.limits = [name for name in own if kinds[name] in ("detection", "quantitation")]
        if len(upper := [name for name in own if kinds[name] == "upper"]) == 1:
            qualifiers.columns.setdefault("upper_limit", upper[0])
        marked = self.sample.censored(result)
        for flag in qualifiers.flags:
            marked |= flag.codes(self.sample.rows) == LEFT
        free = [name for name in self.results if not names.is_circumstance(name)]
        free = self.sample.within_reach(result, free)
        likely = [
            n
            for n in free
            if n not in self.qualifiers and self.sample.could_limit(n, result, marked)
        ]
        likely = [name for name in likely if not self.sample.has_few_values(name)] or likely
        qualifiers.likely_limit = likely[0] if len(likely) == 1 else None
        if self._analyte is not None:
            qualifiers.columns.setdefault("analyte", self._analyte)
        for name in self.labels if qualifiers.flags else ():
            words = self.levels[name].words[:-1] if name in self.levels else []
            if words and all(re.fullmatch(_LIMIT_TYPE, word) for word in words):
                qualifiers.columns.setdefault("limit_type", name)
        return qualifiers

    def main_result(self) -> str | None:
        """The one result that a column called only "unit" or "MDL" can belong to."""
        results = [name for name in self.results if not names.limit_kind(name)]
        flagged = [n for n in results if n in self.pairing.applied or self.sample.censored(n).any()]
        for found in (
            [self.sole] if self.sole else [],
            [name for name in results if name in self.matches and name in self.qualifiers],
            flagged if len(flagged) == 1 else [],
            [name for name in results if names.is_value(name) and not names.stem(name)],
            flagged,
            [name for name in results if names.is_value(name)],
            self.pairing.plausible(""),
        ):
            if found:
                return found[0] if len(found) == 1 else None
        return None

    def _far_from(self, focus: Collection[str] | None) -> list[str]:
        """Of a great many possible flags, those with no tie of name or place to the `focus`."""
        if focus is None or len(self.levels) <= _MOST_FLAGS:
            return []
        order = list(self.columns)
        places = [order.index(name) for name in focus]
        kept = {flag for name in focus if name in self.matches for flag in self.matches[name].flags}
        kept |= {name for at in places for name in order[max(at - 2, 0) : at + 3]}
        return [
            name
            for name in self.levels
            if name not in kept and names.stem(name) and not names.named_for(name, focus)
        ]

    def _read(self, name: str, sure: bool, layout: Layout | None = None) -> Flag:
        declared = meanings_in(layout.codes) if layout else {}
        declared |= {w: entry.meaning for w, entry in self.vocabulary.within(name, sure).items()}
        levels = self.levels.get(name) or Levels.of(self.columns[name])
        return read_flag(name, levels, declared, sure)

    def _pair_flags(
        self, given: Mapping[str, list[str]], ignored: set[str], focus: Collection[str] | None
    ) -> None:
        layouts = {flag: match.layout for match in self.matches.values() for flag in match.flags}
        sure = [
            (result, self._read(name, True, layouts.get(name)))
            for result, own in given.items()
            for name in own
        ]
        taken = ignored | {flag.column for _, flag in sure} | set(given)
        listed = [
            (result, self._read(name, True, match.layout), match.layout)
            for result, match in self.matches.items()
            for name in match.flags
            if name not in taken and not given.get(result)
            if name in self.levels or "*" not in match.layout.columns["flag"][0]
            if result in self.results
        ]
        # A d_ or an l_ before a name may be a difference or a logarithm.
        listed = [entry for entry in listed if _suits(*entry[1:])]
        taken |= {flag.column for _, flag, _ in listed}
        free = [self._read(name, False) for name in self.levels if name not in taken]
        coded = [flag for flag in free if is_any_of(flag.meanings, LEFT, RIGHT, TRACE).any()]
        coded = [flag for flag in coded if not self._is_worded_result(flag)]
        every = [flag for _, flag in sure] + [flag for _, flag, _ in listed] + coded
        self.sample = Sample(self.columns, _sample_rows(self.length, every), self._analyte)
        flag_names = {flag.column for flag in every}
        answers = [f for f in free if f.column not in flag_names and is_named_answer(f)]
        flag_names |= {flag.column for flag in answers}
        self.results = [name for name in self.results if name not in flag_names]
        self.labels = [name for name in self.labels if name not in flag_names]
        pairing = self.pairing = Pairing(self.sample, self.results, self.labels, self.sole)
        for result, flag in sure:
            pairing.apply(result, flag)
        for result, flag, layout in listed:
            if layout.confirm and LEFT in flag.meanings and not pairing.tracks(flag, result):
                word = flag.first_word(LEFT) or ""
                pairing.doubt_sense(flag, result, word, LEFT, "may mark")
            else:
                pairing.apply(result, flag)
        self.worded = [flag.column for flag in pairing.pair_codes(coded)]
        unnamed = [flag for flag in free if flag.column not in flag_names]
        unnamed += [flag for flag in answers if not pair_named(pairing, flag)]
        among = [
            name
            for name in (self.results if focus is None else focus)
            if name in self.results and name not in pairing.applied
            if name not in self.levels or not self.sample.has_few_values(name)
            if not names.limit_kind(name) and not names.is_identifier(name)
            if self.columns[name].dtype.kind in "iuf" or not self.sample.censored(name).any()
        ]
        for flag in unnamed if among else ():
            pair_unnamed(pairing, flag, among)
        self.doubts = pairing.doubts
        for result, own in pairing.applied.items():
            self.qualifiers[result] = Qualifiers(flags=own)

    def _is_worded_result(self, flag: Flag) -> bool:
        """Whether the declared words stand among measurements, and not among codes."""
        if flag.column not in self.results:
            return False
        unknown = flag.unknown_words()
        return (len(unknown) > 1 and all(map(is_number, unknown))) or self._has_own_limit(flag)

    def _has_own_limit(self, flag: Flag) -> bool:
        """Whether a number in it was given a limit that no other column could be waiting for."""
        for entry in self.vocabulary.within(flag.column).values():
            if entry.limit is None or not is_number(entry.word) or names.is_flag(flag.column):
                continue
            given = entry.limit if np.isscalar(entry.limit) else np.nan
            limit = pd.to_numeric(self.columns.get(str(given), given), errors="coerce")
            others = (
                pd.to_numeric(self.columns[name], errors="coerce").fillna(0)
                for name in self.results
                if name not in (flag.column, entry.limit)
            )
            # A waiting cell is blank or zero, or holds a stand-in at or beyond the limit.
            waiting = (
                (x == 0) | (x <= limit if entry.meaning == LEFT else x >= limit) for x in others
            )
            if not any(each[flag.codes() == entry.meaning].all() for each in waiting):
                return True
        return False

    def _pair_twins(self, ignored: Collection[str]) -> None:
        """A column of numbers that repeats one of results, but for its non-detects."""
        numeric = [name for name in self.results if self.columns[name].dtype.kind in "iuf"]
        texts = [name for name in self.results if name not in numeric and name not in ignored]
        for text in texts if numeric else ():
            censored, exact = self.sample.censored(text), self.sample.numbers(text)
            known = ~np.isnan(exact)
            near = [*self.sample.within_reach(text, numeric), names.named_for(text, numeric[:200])]
            for name in filter(None, near) if censored.any() else ():
                numbers = self.sample.numbers(name)
                if known.any():
                    alike = (numbers == exact)[known].all() and len(set(exact[known])) > 2
                else:
                    limits = self.sample.cells(text).upper
                    alike = (np.isnan(numbers) | (numbers == limits))[censored].all()
                    alike &= np.isfinite(numbers[~censored]).sum() > max(2, (~censored).sum() / 2)
                    alike &= names.is_flag(text) or names.named_for(text, [name]) is not None
                if alike and name not in self.qualifiers and not names.limit_kind(name):
                    self.qualifiers[name] = Qualifiers(twin=text)
                    self.doubts = [doubt for doubt in self.doubts if doubt.result != name]

    def _adopt(self, result: str, match: Match) -> None:
        lowest, highest = match.layout.span
        numbers = self.sample.numbers(result)
        if ((numbers < lowest) | (numbers > highest)).any():
            return
        qualifiers = self.qualifiers.setdefault(result, Qualifiers())
        qualifiers.layout = match.layout
        qualifiers.columns |= {
            role: name for role, name in match.columns.items() if role != "value"
        }

    def _pair_units(self) -> None:
        taken = {
            name for qualifiers in self.qualifiers.values() for name in qualifiers.columns.values()
        }
        free = [name for name in self.units if name not in taken]
        for name in sorted(free, key=lambda name: -self.levels[name].counts()[:-1].sum()):
            owner = names.named_for(name, self.results)
            of_limit = names.is_limit_unit(name)
            if owner is None or of_limit:
                others = [other for other in self.results if not names.limit_kind(other)]
                owner = names.named_for(name, others) or self.main_result()
            columns = self.qualifiers.setdefault(owner, Qualifiers()).columns if owner else {}
            # Of two nameless columns, the emptier goes with the limits.
            of_limit |= "unit" in columns and not names.is_unit(name)
            role = "limit_unit" if of_limit else "unit"
            found = distinct_units([word for word in self.levels[name].written if word])
            if owner and role not in columns:
                columns[role] = name
            elif not owner and len(found) > 1:
                message = (
                    f"Column {name!r} holds several units ({listing(found, 4)}), but does not "
                    "show of which column, so nothing was converted. Give read_table "
                    f"unit_columns={{'result': {name!r}}} and units={found[0]!r}."
                )
                self.doubts.append(Doubt(name, None, message))


def _suits(flag: Flag, layout: Layout) -> bool:
    if "*" not in "".join(layout.columns["flag"]):
        return True
    unknown = flag.unknown_words()
    counts = flag.levels.counts()
    if layout.confirm or any(map(is_number, unknown)):
        return not unknown or (not layout.confirm and counts[flag.meanings == LEFT].sum() > 0)
    return bool(layout.codes) or any(word[:1] in ("<", ">") for word in flag.levels.words)


def _sample_rows(count: int, flags: list[Flag]) -> np.ndarray:
    """Rows from all over the table, and enough of those that each flag marks."""
    rows = [spread_rows(np.arange(count), SAMPLE_ROWS)]
    for flag in flags if count > SAMPLE_ROWS else ():
        rows.append(spread_rows(np.flatnonzero(np.abs(flag.codes()) == RIGHT), 100))
    return np.unique(np.concatenate(rows)) if count > SAMPLE_ROWS else rows[0]
