"""What a spreadsheet shows in a cell whose number format adds a sign or a word such as ND."""

import operator
import re
from functools import lru_cache
from typing import NamedTuple

from censura.data.cells import Reading, parse_cell, reads_as_censored

_TOKEN = re.compile(r'"[^"]*"|\\.|[_*].|\[[^\]]*\]|general|e[+-]|.', re.IGNORECASE | re.DOTALL)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *([-+]?[0-9.]+(?:e[-+]?[0-9]+)?)\]", re.IGNORECASE)
_TESTS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}


class _Section(NamedTuple):
    """The text round the number. `after` is None if the number is not shown at all."""

    condition: tuple[str, float] | None
    before: str
    after: str | None
    is_text: bool


@lru_cache(maxsize=1024)
def _sections(number_format: str) -> list[_Section]:
    groups: list[list[str]] = [[]]
    for token in _TOKEN.findall(number_format):
        (groups.append([]) if token == ";" else groups[-1].append(token))
    return [_section(tokens) for tokens in groups]


def _section(tokens: list[str]) -> _Section:
    condition, pieces = None, [""]
    for token in tokens:
        if found := _CONDITION.fullmatch(token):
            condition = found[1], float(found[2])
        elif token.startswith("[$"):
            pieces[-1] += token[2:-1].partition("-")[0]
        elif token.lower() in ("0", "#", "?", "@", ".", ",", "general", "e+", "e-"):
            pieces[1:] = [""]
        elif token[0] not in "[_*":
            pieces[-1] += token.strip('"') if token[0] == '"' else token[-1]
    return _Section(condition, pieces[0], pieces[1] if pieces[1:] else None, "@" in tokens)


def _chosen(sections: list[_Section], value: float) -> tuple[_Section, bool]:
    """The section that shows a number, and whether it drops the minus."""
    sections = [section for section in sections[:3] if not section.is_text] or sections
    usual = [(">" if len(sections) > 2 else ">=", 0.0), ("<", 0.0)]
    for section, default in zip(sections[:-1], usual, strict=False):
        test, bound = section.condition or default
        if _TESTS[test](value, bound):
            return section, test in ("<", "<=") and bound <= 0
    last = sections[-1]
    if last.condition and not _TESTS[last.condition[0]](value, last.condition[1]):
        return _Section(None, "", "", False), False
    return last, len(sections) == 2 and sections[0].condition is None


def _wrapped(before: str, number: str, after: str) -> str | None:
    """The number with the text round it, or with as much of that as says it is censored."""
    words = after.split()
    tries = [before + number + after, before + number, f"{number} {words[0]}" if words else ""]
    tries += [sign + number for sign in re.findall("[<>≤≥]", before + after)]
    return next((text for text in tries if reads_as_censored(text)), None)


def shown(value: float | str, number_format: str) -> str | None:
    """The cell as a censored result, if its format shows it as one."""
    if not may_censor(number_format):
        return None
    sections = _sections(number_format)
    if isinstance(value, str):
        texts = [
            section for section in sections if section.is_text and not reads_as_censored(value)
        ]
        return _wrapped(texts[0].before, value, texts[0].after or "") if texts else None
    section, unsigned = _chosen(sections, value)
    number = repr(abs(value) if unsigned else value).removesuffix(".0")
    if section.after is not None:
        return _wrapped(section.before, number, section.after)
    if not reads_as_censored(section.before):
        return None
    # A lone word hides the limit that the cell holds; under a condition it hides a reading.
    hides_limit = len(sections) == 1 and not section.condition and value > 0
    is_word = parse_cell(section.before)[2] != Reading.QUALIFIED
    return (_wrapped("", number, f" {section.before}") if hides_limit and is_word else None) or (
        section.before
    )


@lru_cache(maxsize=1024)
def may_censor(number_format: str) -> bool:
    """Whether any section of a format shows a censored result."""
    return any(
        reads_as_censored(section.before)
        if section.after is None
        else _wrapped(section.before, "1", section.after) is not None
        for section in _sections(number_format)
    )
