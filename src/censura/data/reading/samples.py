"""Which results of a long table belong to one sample."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from censura.data.cells import quoted
from censura.data.columns import as_list, column, combination_codes, listing
from censura.data.qualifiers.evidence import is_constant_within
from censura.data.qualifiers.layouts import present
from censura.data.qualifiers.survey import Qualifiers
from censura.errors import InputError

_DUPLICATES = ("refuse", "keep", "first", "last")


class Samples:
    """Each result's row (`numbers`) in a `table` of what is constant within a sample.

    `others` holds the columns that have no part in a result, and `analytes` a code for each row.
    """

    def __init__(
        self,
        others: pd.DataFrame,
        analytes: np.ndarray,
        qualifiers: Qualifiers,
        options: dict[str, Any],
        place: Callable[[int], str],
    ) -> None:
        self.others, self.analytes, self.place = others, analytes, place
        self.guessed = options.get("sample") is None and not qualifiers.layout.short_names
        self.duplicates = options.get("duplicates", "refuse")
        if self.duplicates not in _DUPLICATES:
            raise InputError(
                f"duplicates must be one of {listing(_DUPLICATES)}, not {self.duplicates!r}."
            )
        short = {
            name: label
            for label, choices in qualifiers.layout.short_names.items()
            for name in present(list(others.columns), choices)[:1]
        }
        if (sample := options.get("sample")) is not None:
            full = {label: name for name, label in short.items() if label not in others}
            self.keys = [
                str(column(others, full.get(n, n), "sample").name) for n in as_list(sample)
            ]
        else:
            self.keys = list(short) or _sample_columns(others, analytes, qualifiers)
        self.numbers = _numbered(others[self.keys])
        cells = pd.Series(self.numbers * (analytes.max() + 1) + analytes)
        keep = "last" if self.duplicates == "last" else "first"
        self.repeated = cells.duplicated(keep=keep).to_numpy()
        if self.duplicates == "keep":
            replicate = cells.groupby(cells).cumcount().to_numpy()
            self.numbers = pd.factorize(self.numbers * (replicate.max() + 1) + replicate)[0]
            self.repeated = np.zeros_like(self.repeated)
        kept = [
            name
            for name, values in others.items()
            if name in self.keys
            or (values.notna().any() and _constant_within(values, self.numbers))
        ]
        first = np.unique(self.numbers, return_index=True)[1]
        self.table = others[kept].iloc[first].reset_index(drop=True).rename(columns=short)

    def splitting_column(self) -> str | None:
        """A guessed key that describes results, and so spreads one sample over several rows."""
        count = self.numbers.max() + 1
        for name in self.keys if self.guessed and len(self.keys) > 1 else ():
            if self.others[name].dtype.kind != "M" and self.others[name].nunique() <= 20:
                fewer = _numbered(self.others[[key for key in self.keys if key != name]])
                merged = pd.Series(fewer * (self.analytes.max() + 1) + self.analytes)
                if fewer.max() + 1 < 0.9 * count and not merged.duplicated().any():
                    return name
        return None

    def usable(self, members: np.ndarray, name: str) -> np.ndarray:
        """Of one analyte's results, one for each sample."""
        repeated = self.repeated[members]
        if repeated.any() and self.duplicates == "refuse":
            second = members[repeated.argmax()]
            first = members[(self.numbers[members] == self.numbers[second]).argmax()]
            which = ", ".join(f"{key} {quoted(self.others[key].iloc[second])}" for key in self.keys)
            raise InputError(
                f"Duplicate samples: {self.place(first)} and {self.place(second)} both give "
                f"{name!r} for the same sample ({which}). Name the columns that tell them apart "
                "with sample=[...], or give duplicates='keep', 'first' or 'last'."
            )
        return members[~repeated]


def _numbered(keys: pd.DataFrame) -> np.ndarray:
    return combination_codes((keys[name] for name in keys.columns), len(keys))


def _constant_within(values: pd.Series, groups: np.ndarray) -> bool:
    return is_constant_within(pd.factorize(values)[0], groups)


def _sample_columns(
    others: pd.DataFrame, analytes: np.ndarray, qualifiers: Qualifiers
) -> list[str]:
    usual = present(list(others.columns), qualifiers.layout.sample)
    if (
        usual
        and not pd.Series(_numbered(others[usual]) * len(others) + analytes).duplicated().any()
    ):
        return usual
    others = others.drop(columns=as_list(qualifiers.columns.get("limit_type")))
    # A column that the analyte decides, such as its method, says nothing of the sample.
    keys = [
        name
        for name in others.columns
        if others[name].nunique() <= 1 or not _constant_within(others[name], analytes)
    ]
    if keys and len(set(analytes.tolist())) > 1 and not others.duplicated(keys).any():
        raise InputError(
            f"No two results share the values of {listing(keys)}, so some of these columns "
            "describe the result and not the sample. Name those that identify a sample, with "
            "sample=[...]."
        )
    return keys
