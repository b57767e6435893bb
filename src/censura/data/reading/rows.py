"""Rows that are no samples: quality-control blanks, doses, and rows that give the limits."""

import re
from typing import Any

import numpy as np
import pandas as pd

from censura.data.cells import Reading, parse_cells
from censura.data.columns import listing
from censura.data.qualifiers import names
from censura.data.qualifiers.codes import Levels
from censura.data.qualifiers.evidence import spread_rows
from censura.data.qualifiers.layouts import match_layouts, present
from censura.data.reading.request import Account, Request

_BLANKS = (
    r"\b(?:field|trip|travel|equipment|method|lab\w*|rinsate|reagent|filter)[ _-]blank\b|^blank$"
    r"|matrix spike|\bblindwert|\bblanc de terrain|\bblanco de campo"
)


def marked_rows(frame: pd.DataFrame, rule: dict[str, Any]) -> tuple[str, np.ndarray, list[str]]:
    """The column that a layout's rule looks at, if any; the rows that it marks; their words."""
    for name in present(list(frame.columns), rule["column"]):
        levels = Levels.of(frame[name])
        hits = np.array([bool(re.search(rule["cells"], word)) for word in levels.words])
        return name, hits[levels.positions], np.array(levels.written)[hits].tolist()
    return "", np.zeros(len(frame), dtype=bool), []


def sample_rows(frame: pd.DataFrame, request: Request, account: Account) -> np.ndarray:
    """The positions of the rows to keep."""
    every = np.arange(len(frame))
    if request.all_rows:
        return every
    for value, match in match_layouts(tuple(frame.columns)).items():
        for rule in match.layout.not_samples:
            name, marked, words = marked_rows(frame, rule)
            if name and rule.get("without_result"):
                cells = parse_cells(frame[value])
                marked &= (cells.reading == Reading.MISSING) | (cells.upper == 0)
            if name and marked.any() and not marked.all():
                account.layout = match.layout.title
                return _leave_out(marked, rule["what"], name, words, request, account)
            if name:
                return every
    for name in (name for name in frame.columns if frame[name].dtype.kind in "OU"):
        # Blanks recur, so some thousands of rows show whether the column names any.
        some = frame[name].iloc[spread_rows(every, 5000)].dropna().astype(str).unique()
        if len(some) > 20 or not any(re.search(_BLANKS, word.lower()) for word in some):
            continue
        _, marked, words = marked_rows(
            frame[[name]].astype(str), {"column": [name], "cells": _BLANKS}
        )
        if marked.any() and not marked.all():
            if request.all_rows is False:
                return _leave_out(marked, "quality-control blanks", name, words, request, account)
            account.doubt(
                None,
                f"Column {name!r} marks {marked.sum()} rows as {listing(words, 3)}, which stay "
                "among the samples. Give all_rows=False to leave them out, or True to keep them.",
            )
    return every


def limit_rows(frame: pd.DataFrame, results: list[str], account: Account) -> list[int]:
    """The rows at either end that give each column's limit, as in "MDL, 0.1, 0.5"."""
    ends = sorted({*range(min(len(frame), 4)), *range(max(len(frame) - 2, 0), len(frame))})
    for name in [name for name in frame.columns[:3] if frame[name].dtype.kind in "OU"]:
        if name in results or names.is_flag(name):
            continue
        labels = {at: str(frame[name].iloc[at]) for at in ends}
        found = {at: label for at, label in labels.items() if names.is_limit_label(label)}
        is_labels = found and 2 * frame[name].nunique() > min(len(frame), 8)
        if is_labels and frame[name].isin(found.values()).sum() == len(found) < len(frame) / 2:
            said = f"the row of limits ({listing(found.values())} in column {name!r})"
            account.left_out.append(said)
            account.doubt(None, f"Left out {said}. Give all_rows=True if it is a sample.")
            return list(found)
    return []


def _leave_out(
    marked: np.ndarray, what: str, name: str, words: list[str], request: Request, account: Account
) -> np.ndarray:
    said = f"{marked.sum():,} rows of {what} ({listing(words, 3)} in column {name!r})"
    account.left_out.append(said)
    if request.all_rows is None:
        account.doubt(None, f"Left out {said}. Give all_rows=True to keep them, or False to agree.")
    return np.flatnonzero(~marked)
