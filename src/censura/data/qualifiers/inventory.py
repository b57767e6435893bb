"""Sorting a table's columns into numbers, labels and units, from a sample of their cells."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from censura.data.cells import looks_like_results, spread_sample
from censura.data.qualifiers import names
from censura.data.qualifiers.codes import Levels, Vocabulary, without_word
from censura.data.qualifiers.layouts import match_layouts, meanings_in
from censura.data.qualifiers.units import CONCENTRATION, UNIT

MOST_LEVELS = 5
_MOST_WORDS = 60
_SUBSTANCES = re.compile(
    r"(?i)\b(?:ph|lead|blei|plomb\w*|plomo|zin[ck]o?|copper|kupfer|cuivre|iron|cadmi\w+|arsen\w*"
    r"|nickel|mercur\w+|mangan\w*|nitr[ai]\w+|ammoni\w+|\w*phosph\w+|chlor\w+|sul[fp]h?at\w*"
    r"|\w*benzen\w*|toluen\w*|atrazin\w*|coli|pf[oh]\w+|calcium|sodium|glucose|creatinine)\b"
)


def has_many_numbers(values: pd.Series) -> bool:
    """Whether it holds numbers, and too many different ones to be taken for codes."""
    return values.dtype.kind in "iuf" and len(pd.unique(values.values[:200])) > MOST_LEVELS + 1


class Inventory:
    """The columns that hold `results` (numbers, censored or not), `labels` and `units`.

    Those with few distinct cells, any of which may be a flag, also have their `levels`. The
    columns in `known` are results whatever they hold.
    """

    def __init__(
        self, columns: dict[str, pd.Series], vocabulary: Vocabulary, known: Collection[str]
    ) -> None:
        self.columns, self.vocabulary = columns, vocabulary
        self.length = len(next(iter(columns.values()), ()))
        self.matches = match_layouts(tuple(columns))
        self.results: list[str] = []
        self.labels: list[str] = []
        self.levels: dict[str, Levels] = {}
        self._words: dict[str, list[str]] = {}
        for name in columns:
            self._classify(name, name in known)
        self.units = [name for name in self.labels if self._holds_units(name)]

    def analyte(self) -> str | None:
        """The column that says what each row measured, by its name or by the substances in it."""
        labels = [name for name in self.labels if name not in self.units]
        labels = [
            name for name in labels if not names.is_circumstance(name) and not names.is_flag(name)
        ]
        named = [name for name in labels if names.is_analyte(name)]
        if len(named) == 1:
            return named[0]
        for name in named or labels:
            words = self._words[name]
            if 3 * sum(bool(_SUBSTANCES.search(word)) for word in words) >= max(len(words), 1):
                return name
        return next(iter(named), None)

    def _classify(self, name: str, is_result: bool) -> None:
        values = self.columns[name]
        if values.dtype.kind in "mMc":
            return
        if has_many_numbers(values):
            self.results.append(name)
            return
        numeric, sample = values.dtype.kind in "iuf", spread_sample(values, 200)
        # How often a cell occurs matters only among words.
        sample = list(set(sample)) if numeric else sample
        cells = [str(cell) for cell in sample]
        declared = self.vocabulary.within(name)
        usual = meanings_in(self.matches[name].layout.cells) if name in self.matches else {}
        words = [*declared, *usual]
        others = (without_word(cell, words) for cell in cells) if words else cells
        if numeric or is_result or looks_like_results(others):
            self.results.append(name)
            few = len(set(cells)) <= MOST_LEVELS and all(len(cell) < 6 for cell in cells)
            if not few or not all(re.fullmatch(r"[-−]?\d+(?:\.0)?|\.", cell) for cell in cells):
                return
        else:
            self.labels.append(name)
            self._words[name] = list(set(cells))
        one_of_each_type = {type(cell): cell for cell in sample}.values()
        if len(set(cells)) <= _MOST_WORDS and all(map(np.isscalar, one_of_each_type)):
            self.levels[name] = Levels.of(values)

    def _holds_units(self, name: str) -> bool:
        if name not in self.levels:
            return False
        words, counts = self.levels[name].words[:-1], self.levels[name].counts()[:-1]
        if names.is_unit(name):
            known = any(re.match(rf"(?:{UNIT})(?!\w)", word) and word != "n/a" for word in words)
            return known or names.named_for(name, self.results) is not None
        known_rows = counts[[bool(re.match(CONCENTRATION, word)) for word in words]].sum()
        return bool(words) and 3 * known_rows >= counts.sum()
