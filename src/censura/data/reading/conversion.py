"""Bringing a result, and its limits, to one unit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from censura.data.cells import Cells
from censura.data.columns import listing
from censura.data.qualifiers import names
from censura.data.qualifiers.codes import Levels
from censura.data.qualifiers.units import (
    distinct_units,
    is_convertible,
    mixed_units_message,
    scaled,
    unit_key,
)
from censura.data.reading.request import choice_for
from censura.errors import InputError

if TYPE_CHECKING:
    from censura.data.reading.results import Result


class Conversion:
    """Each row's unit, as a position in `spellings`, whose first is no unit.

    After `to_common_unit`, `factors` and `targets` say what became of each row, if anything did.
    """

    def __init__(self, result: Result, cells: Cells, sides: np.ndarray) -> None:
        self.result, self.spellings = result, [""]
        self.factors: np.ndarray | None = None
        self.targets: np.ndarray | None = None
        self.column = result.qualifiers.columns.get("unit") or result.qualifiers.columns.get(
            "limit_unit"
        )
        self._merged = False
        if self.column is not None:
            self._numbered = np.isfinite(cells.lower) | np.isfinite(cells.upper)
            self.own, self.theirs = (
                self._codes(role, len(sides)) for role in ("unit", "limit_unit")
            )
            self.own = np.where(self.own == 0, self.theirs, self.own)

    def _codes(self, role: str, rows: int) -> np.ndarray:
        if (name := self.result.qualifiers.columns.get(role)) is None:
            return np.zeros(rows, dtype=np.intp)
        same = {unit_key(a): b for a, b in (self.result.request.same_units or {}).items()}
        levels = Levels.of(self.result.source(name, "unit").values)
        units = [same.get(unit_key(unit), unit) for unit in levels.written]
        if units != levels.written:
            self._merged = True
            pairs = zip(levels.written, units, strict=True)
            self.result.clauses += [f"{old!r} is {new!r}" for old, new in pairs if old != new]
        return np.array([self._position(unit) for unit in units])[levels.positions]

    def _position(self, unit: str) -> int:
        if unit not in self.spellings:
            self.spellings.append(unit)
        return self.spellings.index(unit)

    def _factor(self, unit: int, target: int) -> float:
        """NaN if the two measure different things."""
        (kind, size), (other, base) = (unit_key(self.spellings[at]) for at in (unit, target))
        return 1.0 if not unit or not target else size / base if kind == other else np.nan

    def _factors(self, units: np.ndarray, targets: np.ndarray) -> np.ndarray:
        codes, pairs = pd.factorize(units * len(self.spellings) + targets)
        return np.array([self._factor(*divmod(pair, len(self.spellings))) for pair in pairs])[codes]

    def to_result_unit(self, limits: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Limits in the unit of their row. A row with no number may take its limit's unit."""
        if self.column is None:
            return limits
        factors = self._factors(self.theirs, self.own)
        adopted = np.isnan(factors) & ~self._numbered & rows
        self.own = np.where(adopted, self.theirs, self.own)
        return scaled(limits, np.where(adopted, 1.0, factors))

    def to_common_unit(self, known: np.ndarray) -> np.ndarray | None:
        """The factor for each row, or None if all are 1. Each analyte has its own unit."""
        result = self.result
        if self.column is None:
            if isinstance(result.request.units, Mapping) and result.name in result.request.units:
                raise InputError(
                    f"No column gives the unit of {result.name!r}, so it cannot be converted. "
                    f"Name it, as in unit_columns={{{result.name!r}: 'unit'}}."
                )
            return None
        analyte = result.qualifiers.columns.get("analyte") if result.rows is None else None
        groups = Levels.of(result.frame[analyte]) if analyte else None
        labels = groups.written if groups else [result.name]
        members = groups.positions % len(labels) if groups else np.zeros(len(known), dtype=np.intp)
        found: dict[int, list[str]] = {}
        for pair in pd.unique((members * len(self.spellings) + self.own)[known & (self.own > 0)]):
            group, unit = divmod(int(pair), len(self.spellings))
            found.setdefault(group, []).append(self.spellings[unit])
        targets = np.zeros(len(labels), dtype=np.intp)
        for group, units in found.items():
            label = labels[group] if len(found) > 1 or not analyte else result.name
            wanted = self._wanted(labels[group], distinct_units(units))
            targets[group] = self._position(self._checked(label, distinct_units(units), wanted))
        self._record([unit for units in found.values() for unit in units], targets[list(found)])
        factors = np.nan_to_num(self._factors(self.own, targets[members]), nan=1.0)
        if (factors != 1).any() or self._merged:
            moved = (targets[members] > 0) & (self.own > 0) & (known | (factors != 1))
            self.factors, self.targets = factors, np.where(moved, targets[members], self.own)
        return self.factors

    def _wanted(self, label: str, found: list[str]) -> str | None:
        units = self.result.request.units
        if isinstance(units, Mapping) and (wanted := choice_for(units, label)):
            return wanted
        wanted = choice_for(units, self.result.name)
        if label == self.result.name and isinstance(units, Mapping):
            return wanted
        # One unit for the whole table applies to the analytes that it can measure.
        return wanted if wanted and all(is_convertible(unit, wanted) for unit in found) else None

    def _checked(self, label: str, found: list[str], wanted: str | None) -> str:
        """The unit that an analyte ends in, or nothing if it stays in several."""
        result, name = self.result, str(self.column)
        for unit in found if wanted else ():
            if not is_convertible(unit, str(wanted)):
                raise InputError(
                    f"{label!r} has results in {unit!r} (column {name!r}), which cannot be "
                    f"converted to {wanted!r}. If the two are one unit here, give "
                    f"same_units={{{unit!r}: {wanted!r}}}."
                )
        if wanted or len(found) == 1:
            return wanted or found[0]
        message = mixed_units_message(label, name, found)
        if result.rows is not None or names.stem(name) & names.stem(result.name):
            first = [int(np.argmax(self.own == self.spellings.index(unit))) for unit in found[:3]]
            places = map(result.source(result.value).place, first)
            raise InputError(f"{message} They first appear in {' and '.join(places)}.")
        result.doubt(message)
        return ""

    def _record(self, found: list[str], targets: np.ndarray) -> None:
        result = self.result
        ends = distinct_units([self.spellings[at] for at in targets])
        if len(ends) == 1 and ends[0]:
            result.account.units[result.name] = ends[0]
        others = [
            unit for unit in distinct_units(found) if len(distinct_units([unit, *ends])) > len(ends)
        ]
        if "" in ends:
            result.clauses.append(f"in several units (column {self.column!r}), not converted")
        elif ends:
            converted = f", converted from {listing(others)}" if others else ""
            told = ends[0] if len(ends) == 1 else "each analyte's own unit"
            result.clauses.append(f"in {told} (column {self.column!r}){converted}")
