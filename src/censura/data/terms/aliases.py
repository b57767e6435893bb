"""Numbered aliases for the variables of a formula's predictors.

Formulaic evaluates terms as Python, so it is shown only the aliases, never a column's name.
"""

import keyword
import re
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from censura.data.columns import column
from censura.data.terms.brackets import calls, unquoted
from censura.errors import InputError

_TOKEN = re.compile(
    r"""`(?P<quoted>[^`]*)`|\bQ\(\s*(?P<mark>["'])(?P<patsy>.*?)(?P=mark)\s*\)"""
    r"""|"[^"]*"|'[^']*'|[0-9][\w.]*|(?<![.\w])(?P<bare>[^\W\d][\w.]*)(?P<call>\s*(?:\(|=(?!=)))?"""
)
ALIAS = re.compile(r"_column_([0-9]+)_")
DECLARED = re.compile(rf"\b(?:C|factor)\(\s*{ALIAS.pattern}\s*[,)]")
_DATED = re.compile(r"(?<![\w.])(?:years|season)\(\s*$")
_BUILT_IN = {"np", "contr", "Treatment", "Poly", "Sum", "Helmert", "Diff", *keyword.kwlist}


class Variable(NamedTuple):
    """What an alias stands for: a "column", a column read as a "date", or an "uncertain" term."""

    name: str
    kind: str = "column"


class Predictors(NamedTuple):
    """A formula in which numbered aliases stand for the `variables`."""

    text: str
    variables: tuple[Variable, ...]

    def named(self, *kinds: str) -> tuple[str, ...]:
        """The distinct names of the variables of these kinds."""
        return tuple(dict.fromkeys(name for name, kind in self.variables if kind in kinds))

    def declared_factors(self) -> set[str]:
        """The columns that ``C()`` or ``factor()`` wraps."""
        return {self.variables[int(number)].name for number in DECLARED.findall(self.text)}

    def only_declared(self, name: str) -> bool:
        """Whether the column appears nowhere but in ``C()`` or ``factor()``."""
        return Variable(name) not in self.variables_in(DECLARED.sub("", self.text))

    def variables_in(self, text: str) -> tuple[Variable, ...]:
        """The variables whose aliases `text` holds."""
        return tuple(dict.fromkeys(self.variables[int(number)] for number in ALIAS.findall(text)))

    def restore(self, text: str) -> str:
        """`text` with the names of the variables in place of their aliases."""
        names = {str(number): name for number, (name, _) in enumerate(self.variables)}
        return ALIAS.sub(lambda match: names.get(match[1], match[0]), text)


def alias_of(number: int) -> str:
    return f"_column_{number}_"


def parse_predictors(text: str, data: pd.DataFrame, uncertain: Sequence[str] = ()) -> Predictors:
    """Find the columns that `text` names, and refuse unknown ones.

    `uncertain` names the terms for which `text` holds the first aliases already.
    """
    numbers = {Variable(name, "uncertain"): number for number, name in enumerate(uncertain)}
    taken = set(map(alias_of, numbers.values()))

    def alias(match: re.Match[str]) -> str:
        name, rest = match["quoted"] or match["patsy"], ""
        before, after = text[: match.start()], text[match.end() :]
        if name is None:
            name = match["bare"]
            if name is None or name in taken:
                return match[0]
            root = name.partition(".")[0]
            if match["call"] or name not in data.columns:
                is_constant = name == "pi" and _is_in_brackets(before)
                if root in _BUILT_IN or is_constant or (match["call"] and root == name):
                    return match[0]
                if root in data.columns:
                    name, rest = root, match[0][len(root) :]
        is_date = _DATED.search(before[-40:]) and not rest and after.lstrip().startswith(")")
        column(data, name, "predictor")
        variable = Variable(name, "date" if is_date else "column")
        return alias_of(numbers.setdefault(variable, len(numbers))) + rest

    predictors = Predictors(_TOKEN.sub(alias, text).strip(), tuple(numbers))
    undated = re.sub(rf"(?:years|season)\(\s*{ALIAS.pattern}\s*\)", "", predictors.text)
    if function := calls(undated, ["years", "season"]):
        raise InputError(f"Write {function}(date), with the name of a column of dates.")
    return predictors


def _is_in_brackets(before: str) -> bool:
    before = unquoted(before)
    return sum(map(before.count, "({")) > sum(map(before.count, ")}"))
