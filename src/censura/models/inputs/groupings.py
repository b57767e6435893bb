"""Read the groups of a mixed model and their effects, from bar terms or from `groups=`."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from censura.data.cells import quoted
from censura.data.columns import column_source, row_name, suggestion
from censura.data.design import Design, build_exact_design
from censura.data.terms.groups import Groups, read_groups, refuse_lookalikes
from censura.data.terms.splitting import RandomTerm
from censura.errors import InputError
from censura.kernels.arrays import Integers
from censura.models.inputs import visits
from censura.parts.effects import GroupEffects
from censura.parts.model import nests


class Term(NamedTuple):
    grouping: str
    design: Design
    part: GroupEffects


def terms_of_options(
    bars: list[RandomTerm], groups: Any, random: Any, diagonal: Any
) -> list[RandomTerm]:
    """The model's random terms: the formula's, or else the one that the options describe."""
    if bars:
        if random not in ("1", None) or diagonal:
            given = "diagonal=True" if diagonal else f"random={random!r}"
            raise InputError(
                f"The formula's bar terms are all of the random effects, so {given} has no place. "
                "Write them there, as in (1 + t | g), or (1 + t || g) for a diagonal D."
            )
        return bars
    if groups is None:
        raise InputError(
            "Mixed needs groups. Write a term such as (1 | well) in the formula, or give groups=."
        )
    if random is not None and (not isinstance(random, str) or "|" in random):
        raise InputError(
            f"random={random!r} must be a formula such as '1 + week', or None. The subjects go in "
            "groups=, and terms with a bar in the model's formula."
        )
    text = "0" if random is None else random.strip().removeprefix("~")
    return [RandomTerm(text, (groups,), bool(diagonal), groups)]


class Groupings:
    """The ways in which a model's rows are grouped, by name, and the effects of each.

    Attributes
    ----------
    subject : str
        The grouping within which visits follow one another: `groups=`, or else the finest.
    outermost : str or None
        The grouping that holds all the others; None if they are crossed.
    """

    def __init__(
        self,
        terms: Sequence[RandomTerm],
        groups: str | None,
        frame: pd.DataFrame,
        responses: tuple[str, ...],
    ) -> None:
        self.groups: dict[str, Groups] = {}
        if groups is not None:
            codes, labels = visits.read_subjects(frame, groups)
            self.groups[groups] = Groups((groups,), codes, pd.MultiIndex.from_arrays([labels]))
        self.terms: list[Term] = []
        for term, key in zip(terms, _keys(terms), strict=True):
            same = (n for n, each in self.groups.items() if set(each.factors) == set(term.factors))
            name = next(same, None)
            if name is None:
                self.groups[name := ":".join(term.factors)] = read_groups(term.factors, frame)
            design = build_exact_design(term.effects_text, frame, "the random effects")
            part = GroupEffects(
                design=design.matrix,
                terms=design.names,
                group=self.codes(name),
                responses=responses,
                diagonal=term.diagonal,
                key=key,
            )
            self.terms += [Term(name, design, part)] * bool(design.names)
        by_size = sorted(self.groups, key=lambda name: len(self.groups[name].levels))
        self.subject = by_size[-1] if groups is None else groups
        holds_all = all(self.within(name, by_size[0]) for name in by_size)
        self.outermost = by_size[0] if holds_all else None

    def codes(self, name: str) -> Integers:
        return self.groups[name].codes.astype(np.int64, copy=False)

    def within(self, inner: str, outer: str) -> bool:
        return inner == outer or nests(self.codes(inner), self.codes(outer))

    def with_effects(self, chosen: Any = None, option: str = "group") -> list[str]:
        """The groupings that have effects: all, or those that the user chose by name."""
        names = list(dict.fromkeys(term.grouping for term in self.terms))
        if chosen is None:
            return names
        wanted = list(chosen) if isinstance(chosen, list | tuple) else [chosen]
        return [self._named(name, names, option) for name in wanted]

    def _named(self, name: Any, names: list[str], option: str) -> str:
        """A grouping such as "state:county" also answers to "county"."""
        found = [n for n in names if n == name] or [
            n for n in names if self.groups[n].factors[-1] == name
        ]
        if len(found) != 1:
            advice = suggestion(str(name), names, "groupings")
            raise InputError(f"{option}={name!r} is not a grouping with random effects. {advice}")
        return found[0]

    def reaching(self, level: Any) -> list[str]:
        """The groupings that `level` names and those that hold them; by default all."""
        if level is None:
            return list(self.groups)
        chosen = self.with_effects(level, "level")
        return [name for name in self.groups if any(self.within(each, name) for each in chosen)]

    def find(self, frame: pd.DataFrame, used: Iterable[str]) -> dict[str, Integers]:
        """The group of each new row: -1 if the fit lacks it, or if its grouping is not `used`."""
        found = {name: np.full(len(frame), -1) for name in self.groups}
        for name in used:
            found[name] = _new_codes(self.groups[name], frame)
        for inner in used:
            for outer in used:
                if inner != outer and self.within(inner, outer):
                    self._refuse_moved(frame, found, inner, outer)
        return found

    def _refuse_moved(
        self, frame: pd.DataFrame, found: dict[str, Integers], inner: str, outer: str
    ) -> None:
        home = np.empty(len(self.groups[inner].levels), dtype=np.int64)
        home[self.codes(inner)] = self.codes(outer)
        for row in np.flatnonzero((found[inner] >= 0) & (home[found[inner]] != found[outer]))[:1]:
            label, code = self.groups[inner].labels[found[inner][row]], found[inner][row]
            raise InputError(
                f"In {row_name(frame, row)}, {inner} {quoted(label)} is not in {outer} "
                f"{quoted(self.groups[outer].labels[home[code]])}, where all its fitted rows are. "
                "Correct the row, or give a new group a new label."
            )


def _keys(terms: Sequence[RandomTerm]) -> list[str]:
    """The name of each term's D, which must do for a variable in a file of draws."""
    keys: list[str] = []
    for term in terms:
        key = "D_" + re.sub(r"\W+", "_", str(term.name)) if len(terms) > 1 else "D"
        while key in keys:
            key += "_"
        keys.append(key)
    return keys


def _new_codes(groups: Groups, frame: pd.DataFrame) -> Integers:
    for name, fitted in zip(groups.factors, groups.levels.levels, strict=True):
        labels = visits.subject_column(frame, name)
        refuse_lookalikes(column_source(frame, name, "groups"), fitted)
    if len(groups.factors) == 1:
        return groups.labels.get_indexer(labels).astype(np.int64)  # type: ignore[no-any-return]
    return groups.new_codes(frame).astype(np.int64)
