"""Deciding whether a predictor is a number or a factor, and checking its cells."""

from typing import Any

import numpy as np
import pandas as pd

from censura.data.bounds import Source
from censura.data.cells import (
    Reading,
    distinct_cells,
    looks_like_results,
    parse_cells,
    spread_sample,
)
from censura.data.columns import column_source, formula_name, listing, numeric_column
from censura.errors import InputError


def find_levels(data: pd.DataFrame, name: str, *, declared: bool) -> pd.Index | None:
    """The levels of a factor, or None for a number. `declared` says that ``C()`` wraps it."""
    source = column_source(data, name, "predictor")
    values = source.values
    is_category = isinstance(values.dtype, pd.CategoricalDtype)
    if not (declared or is_category) and (values.dtype.kind in "biufmM" or _is_numeric(source)):
        return None
    return factor_levels(source)


def factor_levels(source: Source) -> pd.Index:
    """The levels that occur: sorted, or in the order that a categorical column gives them."""
    values = source.values
    refuse_missing(source)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_unused_categories().cat.categories
    levels = pd.Categorical(values).categories
    if twins := near_twins(levels):
        source.refuse(
            (values == twins[0]).to_numpy(dtype=bool),
            f"{{value}} and {twins[1]!r} would be two levels that look the same. Spell them alike.",
        )
    return levels


def _is_numeric(source: Source) -> bool:
    """Whether text is meant as numbers; if so, `numeric_column` names any cell that is not."""
    sample = spread_sample(source.values)
    if not sample or isinstance(sample[0], pd.Period):
        return True
    if not looks_like_results(sample):
        return False
    is_text = all(isinstance(value, str) and value.isdigit() for value in sample)
    if is_text and source.values.astype(str).str.isdigit().all():
        name = str(source.values.name)
        raise InputError(
            f"{source.title} holds whole numbers as text ({listing(dict.fromkeys(sample), 3)}), "
            f"which may be codes or amounts. Write C({formula_name(name)}) for a factor, or "
            "convert the column with pd.to_numeric."
        )
    return True


def _is_results(values: pd.Series) -> bool:
    """Whether the column is text that holds numbers or laboratory results."""
    if values.dtype.kind in "biufmM" or isinstance(
        values.dtype, pd.CategoricalDtype | pd.PeriodDtype
    ):
        return False
    return looks_like_results(spread_sample(values))


def has_censored_cells(values: pd.Series) -> bool:
    """Whether the column holds laboratory results, some of them limits or ranges."""
    return _is_results(values) and bool(parse_cells(values).is_inexact.any())


def _is_blank(values: pd.Series) -> np.ndarray:
    codes, distinct = distinct_cells(values)
    blank = [isinstance(value, str) and not value.strip() for value in distinct]
    return np.array([*blank, True])[codes]


def is_missing(values: pd.Series) -> np.ndarray:
    """Which cells are empty. Among numbers "n/a" is too, but "none" may be a factor's level."""
    if values.dtype.kind in "biufmM":
        return np.asarray(values.isna())
    return (
        parse_cells(values).reading == Reading.MISSING if _is_results(values) else _is_blank(values)
    )


def refuse_missing(source: Source) -> None:
    """Raise for the first empty cell of a column of labels."""
    source.refuse(_is_blank(source.values), "the value is missing. Fill it in, or drop the row.")


def near_twins(levels: pd.Index) -> tuple[Any, Any] | None:
    """Two levels that differ only in the spaces round them. They are surely one."""
    seen: dict[str, Any] = {}
    for level in levels.tolist():
        if (twin := seen.setdefault(str(level).strip(), level)) != level:
            return level, twin
    return None


def predictor_values(data: pd.DataFrame, name: str, levels: pd.Index | None) -> Any:
    """A checked predictor: floats, or values drawn from `levels`."""
    if levels is None:
        return numeric_column(data, name, "predictor")
    source = column_source(data, name, "predictor")
    refuse_missing(source)
    codes = levels.get_indexer(pd.Index(source.values))
    source.refuse(
        codes < 0,
        f"the level {{value}} was not in the data that the model was built on. Use one of "
        f"{listing(levels)}.",
    )
    return pd.Categorical.from_codes(codes, categories=levels)
