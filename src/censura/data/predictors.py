"""Deciding whether a predictor is a number or a factor, and checking its cells."""

from typing import Any

import numpy as np
import pandas as pd

from censura.data.bounds import Source
from censura.data.cells import Reading, parse_cells
from censura.data.columns import column_source, formula_name, listing, numeric_column
from censura.errors import InputError


def find_levels(data: pd.DataFrame, name: str, *, declared: bool) -> pd.Index | None:
    """The levels of a factor, or None for a number. `declared` says that ``C()`` wraps it."""
    source = column_source(data, name, "predictor")
    values = source.values
    is_category = isinstance(values.dtype, pd.CategoricalDtype)
    if not (declared or is_category) and (values.dtype.kind in "biufmM" or _is_numeric(source)):
        return None
    _refuse_missing(source)
    if is_category:
        return values.cat.remove_unused_categories().cat.categories
    levels = pd.Categorical(values).categories
    _refuse_near_twins(source, levels)
    return levels


def _is_numeric(source: Source) -> bool:
    """Whether text is meant as numbers; if so, `numeric_column` names any cell that is not."""
    codes, distinct = pd.factorize(source.values)
    if len(distinct) == 0 or isinstance(distinct[0], pd.Period):
        return True
    text = pd.Series([str(value) for value in distinct.tolist()], dtype=object)
    reading = parse_cells(text.str.replace(",", ".")).reading
    counts = np.bincount(codes[codes >= 0])
    numbers = counts[reading == Reading.NUMBER].sum()
    limits = counts[(reading < Reading.UNREADABLE) & text.str.contains("^ *[<>≤≥]")].sum()
    # Ranges alone, such as "0-5" and "5-10", are the names of classes.
    results = counts[(reading != Reading.MISSING) & (reading <= Reading.ABOVE_UNKNOWN)].sum()
    if numbers + limits == 0 or 2 * results < counts[reading != Reading.MISSING].sum():
        return False
    if all(isinstance(value, str) and value.isdigit() for value in distinct) and codes.min() >= 0:
        name = str(source.values.name)
        raise InputError(
            f"{source.title} holds whole numbers as text ({listing(distinct, 3)}), which may be "
            f"codes or amounts. Write C({formula_name(name)}) for a factor, or convert the column "
            "with pd.to_numeric."
        )
    return True


def _refuse_missing(source: Source) -> None:
    codes, distinct = pd.factorize(source.values)
    blank = [isinstance(value, str) and not value.strip() for value in distinct.tolist()]
    source.refuse(
        np.array([*blank, True])[codes], "the value is missing. Fill it in, or drop the row."
    )


def _refuse_near_twins(source: Source, levels: pd.Index) -> None:
    """Levels that differ only in the spaces round them print alike, and are surely one."""
    seen: dict[str, Any] = {}
    for level in levels.tolist():
        twin = seen.setdefault(str(level).strip(), level)
        if twin != level:
            source.refuse(
                (source.values == level).to_numpy(dtype=bool),
                f"{{value}} and {twin!r} would be two levels that look the same. Spell them alike.",
            )


def predictor_values(data: pd.DataFrame, name: str, levels: pd.Index | None) -> Any:
    """A checked predictor: floats, or values drawn from `levels`."""
    if levels is None:
        return numeric_column(data, name, "predictor")
    source = column_source(data, name, "predictor")
    _refuse_missing(source)
    codes = levels.get_indexer(source.values)
    source.refuse(
        codes < 0,
        f"the level {{value}} was not in the data that the model was built on. Use one of "
        f"{listing(levels)}.",
    )
    return pd.Categorical.from_codes(codes, categories=levels)
