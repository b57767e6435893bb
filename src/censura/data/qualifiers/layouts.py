"""Matching a table's names to the known layouts, which `layouts.toml` lists."""

import re
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

from censura.data.flags import word_of
from censura.data.qualifiers.codes import MEANINGS
from censura.data.qualifiers.names import squashed


@dataclass(frozen=True)
class Layout:
    """One entry of `layouts.toml`, whose head explains the fields."""

    title: str = ""
    columns: dict[str, list[str]] = field(default_factory=dict)
    needs: Sequence[str] = ()
    stem: str = ".+"
    widen: bool = False
    confirm: bool = False
    shortens: bool = False
    divisor: float = 1.0
    empty: str = ""
    span: Sequence[float] = (-inf, inf)
    sample: Sequence[str] = ()
    short_names: dict[str, list[str]] = field(default_factory=dict)
    codes: dict[str, list[str]] = field(default_factory=dict)
    cells: dict[str, list[str]] = field(default_factory=dict)
    not_samples: Sequence[dict[str, Any]] = ()
    no_result: dict[str, Any] | None = None


class Match(NamedTuple):
    """The columns that a layout gives to one result."""

    layout: Layout
    columns: dict[str, str]
    flags: list[str]


def meanings_in(table: dict[str, list[str]]) -> dict[str, int]:
    """A layout's `codes` or `cells`, word by word."""
    return {word_of(word): MEANINGS[kind] for kind, words in table.items() for word in words}


@cache
def known_layouts() -> list[Layout]:
    """Every layout, in order of precedence."""
    text = Path(__file__).with_suffix(".toml").read_text(encoding="utf-8")
    return [Layout(**entry) for entry in tomllib.loads(text)["layout"]]


def present(names: Sequence[str], choices: Sequence[str], stem: str = "") -> list[str]:
    """The names that are among `choices`, in the order of those."""
    loose, exact = _indexed(tuple(names))
    found = (
        exact.get(choice.lower().replace("*", stem))
        if "*" in choice
        else loose.get(squashed(choice))
        for choice in choices
    )
    return [name for name in dict.fromkeys(found) if name is not None]


@lru_cache(maxsize=32)
def _indexed(names: tuple[str, ...]) -> tuple[dict[str, str], dict[str, str]]:
    return {squashed(name): name for name in names}, {name.lower(): name for name in names}


def _values(layout: Layout, names: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Each possible result, with the text that its * stands for."""
    for choice in layout.columns["value"]:
        if "*" not in choice:
            yield from ((name, "") for name in present(names, [choice]))
            continue
        pattern = re.compile(choice.lower().replace("*", f"({layout.stem})"))
        yield from (
            (name, found[1]) for name in names if (found := pattern.fullmatch(name.lower()))
        )


@lru_cache(maxsize=32)
def match_layouts(names: tuple[str, ...]) -> dict[str, Match]:
    """For each result that a known layout claims, its columns."""
    matches: dict[str, Match] = {}
    for layout in known_layouts():
        for value, stem in _values(layout, names):
            found = {
                role: present(names, choices, stem) for role, choices in layout.columns.items()
            }
            if layout.shortens and not found["flag"] and len(stem) > 3:
                shorter = {stem[:at] + stem[at + 1 :] for at in range(len(stem))}
                shorter -= {other for _, other in _values(layout, names)}
                flags = [
                    f for text in shorter for f in present(names, layout.columns["flag"], text)
                ]
                found["flag"] = flags if len(flags) == 1 else []
            if value not in matches and all(found[role] for role in layout.needs):
                flags = found.pop("flag", [])
                columns = {role: columns[0] for role, columns in found.items() if columns}
                matches[value] = Match(layout, columns | {"value": value}, flags)
    return matches
