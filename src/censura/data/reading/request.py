"""What the user has said of a table's results, and the account of how they were then read."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from censura.data.qualifiers.codes import Vocabulary
from censura.data.qualifiers.names import is_mentioned
from censura.errors import DataWarning, InputError

Limits = Mapping[str, str | float] | str | float | None
Units = Mapping[str, str] | str | None
Words = str | float | Sequence[str] | Mapping[str, str | float | None] | None
Columns = bool | str | Sequence[str] | None


def slug(label: str) -> str:
    """A name that a formula takes without backticks."""
    name = re.sub(r"\W+", "_", label.lower()).strip("_")
    return f"_{name}" if name[:1].isdigit() else name or label


def choice_for(option: Any, name: str) -> Any:
    """The setting for one result, of an option that is one for all or a dict by name."""
    if not isinstance(option, Mapping):
        return option
    alike = (item for key, item in option.items() if slug(str(key)) == slug(name))
    return option[name] if name in option else next(alike, None)


@dataclass(frozen=True)
class Request:
    """The options of `read_table` and `widen` that bear on results."""

    limits: Limits = None
    upper_limits: Limits = None
    vocabulary: Vocabulary = field(default_factory=Vocabulary)
    negative_limits: Columns = None
    units: Units = None
    same_units: Mapping[str, str] | None = None
    all_rows: bool | None = None


@dataclass
class Account:
    """How each result was read, what was left out, and the faults and doubts that were met.

    `needed` holds the formulas or names that the table is read for, if they are known. A
    fault in a `harmless` column leaves plain numbers, which the user may yet put right.
    """

    needed: list[str] | None = None
    layout: str = ""
    readings: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    faults: dict[str, InputError] = field(default_factory=dict)
    doubts: list[tuple[str | None, str]] = field(default_factory=list)
    harmless: set[str] = field(default_factory=set)
    has_censored: bool = False

    def needs(self, name: str | None) -> bool:
        """Whether the call may use this column."""
        return name is None or self.needed is None or is_mentioned(name, self.needed)

    def applies_itself(self, name: str) -> bool:
        """Whether the formula takes this column as a flag, as in ``left(y, name)``."""
        calls = r"\b(?:left|right|censored)\((?:`[^`]*`|[^,`])*,((?:`[^`]*`|[^)`])*)\)"
        return is_mentioned(
            name, [m for text in self.needed or () for m in re.findall(calls, text)]
        )

    def doubt(self, name: str | None, message: str) -> None:
        """Warn at the end, if the call may use the column."""
        self.doubts.append((name, message))

    @contextmanager
    def trying(self, name: str) -> Iterator[None]:
        """Keep a fault in one column from blocking the others."""
        try:
            yield
        except InputError as error:
            if self.needed is not None and self.needs(name):
                raise
            self.faults[name] = error

    def close(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Raise if the faults leave nothing to model; else warn, and write the `attrs`."""
        if self.needed is None:
            for name, error in self.faults.items():
                if not self.has_censored and name not in self.harmless:
                    raise error
            faults = [f"{name!r} was not read. {error}" for name, error in self.faults.items()]
            if len(faults) > 5:
                faults[5:] = [f"Nor were {len(faults) - 5} more, which attrs['reading'] lists."]
            self.doubts += [(None, fault) for fault in faults]
        for message in dict.fromkeys(text for name, text in self.doubts if self.needs(name)):
            warnings.warn(message, DataWarning, stacklevel=3)
        unread = {name: f"not read. {error}" for name, error in self.faults.items()}
        frame.attrs |= {
            "units": self.units,
            "layout": self.layout,
            "reading": self.readings | unread,
            "left_out": self.left_out,
        }
        return frame
