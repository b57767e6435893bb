"""From a table to a summary's rows: one for each group and response, failures included."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from censura.data.cells import looks_like_results, spread_sample
from censura.data.censored import Censored
from censura.data.columns import as_list, column, listing, require_frame
from censura.data.formula import Responses, read_responses, read_terms, split_formula
from censura.data.qualifiers.account import account_of
from censura.data.qualifiers.checks import warn_of_misreading
from censura.data.syntax import Term
from censura.data.transforms import Transform
from censura.errors import DataWarning, InputError

Names = str | Sequence[str] | None
Row = dict[str, Any]
Variables = dict[str, tuple[Censored, Transform]]


def check_choice(name: str, value: Any, choices: Iterable[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {listing(choices)}, not {value!r}.")


def check_share(name: str, value: Any) -> None:
    if not isinstance(value, float | np.floating) or not 0.5 <= value < 1:
        raise InputError(f"{name} must be from 0.5 to below 1, such as 0.95, not {value!r}.")


def read_variables(frame: pd.DataFrame, *texts: str) -> Variables:
    """For each text, the column of that name, or else the responses that it spells."""
    return _variables([_read(frame, text) for text in texts])


def _variables(read: list[Responses]) -> Variables:
    """Two readings of one column are told apart by their full names, as in a formula."""
    found = {
        term: (one.values[:, k], one.transforms[k])
        for one in read
        for k, term in enumerate(one.terms)
    }
    counts = Counter(term.name() for term in found)
    return {term.name(full=counts[term.name()] > 1): pair for term, pair in found.items()}


def _read(frame: pd.DataFrame, text: str) -> Responses:
    if not isinstance(text, str) or text in frame.columns:
        return read_terms([Term("column", (column(frame, text, "response").name,))], frame)
    read = read_responses(split_formula(text)[0] if "~" in text else text, frame)
    if read.truncation is not None:
        raise InputError(
            f"In {text!r}, truncated() needs a model, since a summary knows nothing of the rows "
            "that were never recorded. Use Regression, or drop truncated() to describe the rest."
        )
    return read


def _every_response(frame: pd.DataFrame, taken: list[str]) -> list[Responses]:
    found = []
    for name in frame.columns.difference(taken, sort=False):
        values = frame[name]
        if values.dtype.kind in "iuf" or (
            values.dtype.kind in "OUT" and looks_like_results(spread_sample(values))
        ):
            try:
                found.append(_read(frame, name))
            except InputError as error:
                warnings.warn(f"Left out of the summary. {error}", DataWarning, stacklevel=5)
    return found


def group_rows(frame: pd.DataFrame, keys: list[str]) -> list[tuple[tuple, np.ndarray]]:
    """Each group's labels, and the positions of its rows. A missing label makes a group too."""
    if not keys:
        return [((), np.arange(len(frame)))]
    columns = [column(frame, key, "grouping") for key in keys]
    numbers = frame.groupby(columns, dropna=False, observed=True).ngroup().to_numpy()
    order = np.argsort(numbers, kind="stable")
    firsts = np.flatnonzero(np.diff(numbers[order], prepend=-1))
    labels = zip(*(values.iloc[order[firsts]].tolist() for values in columns), strict=True)
    return list(zip(labels, np.split(order, firsts[1:]), strict=True))


def group_codes(frame: pd.DataFrame, keys: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group, or -1 if a label is missing, and the groups' names."""
    codes = np.full(len(frame), -1)
    names: list[str] = []
    for labels, rows in group_rows(frame, keys):
        if not any(map(pd.isna, labels)):
            codes[rows] = len(names)
            names.append(row_label(labels))
    return codes, np.array(names, dtype=object)


@dataclass(frozen=True)
class Samples:
    """The responses of a table, and the groups in which each is summarised apart."""

    frame: pd.DataFrame
    keys: list[str]
    responses: dict[str, Censored]
    transforms: dict[str, Transform]
    reading: dict[str, str]

    @classmethod
    def of(cls, data: Any, responses: Names, by: Names, others: Sequence[str] = ()) -> "Samples":
        """With no `responses` named, they are all columns of results but `by` and `others`."""
        frame, keys = require_frame(data), list(dict.fromkeys(as_list(by)))
        for key in keys:
            column(frame, key, "grouping")
        read = _every_response(frame, [*keys, *others]) if responses is None else []
        read += [_read(frame, text) for text in as_list(responses)]
        if not read:
            raise InputError("No column holds numbers or laboratory results to summarise.")
        warn_of_misreading(frame, read, [*keys, *others])
        found = _variables(read)
        values = {name: cells for name, (cells, _) in found.items()}
        reading = account_of(frame, [term for one in read for term in one.terms])
        return cls(frame, keys, values, {name: how for name, (_, how) in found.items()}, reading)

    def __iter__(self) -> Iterator[tuple[tuple, np.ndarray, Censored]]:
        """For each row of the summary: its labels, and the positions and values of its data."""
        for labels, rows in group_rows(self.frame, self.keys):
            for name, values in self.responses.items():
                yield (*labels, name), rows, values[rows]

    def require_measured_scale(self, method: str) -> None:
        for name, transform in self.transforms.items():
            if transform.is_log:
                raise InputError(
                    f"The method {method!r} is for values on their measured scale, and {name!r} "
                    "is a logarithm. Drop the transform."
                )

    def table(self, rows: list[tuple[tuple, Row]]) -> pd.DataFrame:
        labels, cells = zip(*rows, strict=True)
        index = pd.MultiIndex.from_tuples(labels, names=[*self.keys, "response"])
        table = pd.DataFrame(list(cells), index if self.keys else index.get_level_values(0))
        table.attrs["reading"] = self.reading
        return table

    def tabulate(
        self, compute: Callable[[Row, np.ndarray, Censored], None], blank: Row
    ) -> pd.DataFrame:
        """Have `compute` fill in a copy of `blank` for each sample.

        It may add to the list `row["warnings"]`, or raise an `InputError`, which fails that row.
        """
        rows = []
        for labels, positions, values in self:
            row = blank | {"warnings": [], "error": ""}
            try:
                compute(row, positions, values)
            except InputError as error:
                row["error"] = str(error)
            rows.append((labels, row | {"warnings": " ".join(row["warnings"])}))
        table = self.table(rows)
        _warn_of_rows(table)
        return table


def row_label(key: Any) -> str:
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _warn_of_rows(table: pd.DataFrame) -> None:
    for name, words in (("error", "no result"), ("warnings", "a warning")):
        notes = table[name][table[name] != ""]
        if len(notes):
            more = f" {len(notes)} of {len(table)} rows have {words}: see the column {name!r}."
            message = f"{row_label(notes.index[0])}: {notes.iloc[0]}{more * (len(notes) > 1)}"
            warnings.warn(message, DataWarning, stacklevel=4)


def counted(row: Row, values: Censored) -> Censored:
    """The values that are not missing, with their counts put in `row`."""
    missing = values.is_missing
    known = values[~missing] if missing.any() else values
    row |= {"n": len(known), "detected": int(known.is_observed.sum())}
    if not len(known):
        raise InputError("Every value is missing.")
    return known
