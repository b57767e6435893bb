"""Settling the result columns of a table that keeps its shape."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from censura.data.cells import Cells, Reading, parse_cell, parse_cells
from censura.data.columns import as_list, column, listing
from censura.data.flags import LEFT, RIGHT
from censura.data.qualifiers import names
from censura.data.qualifiers.codes import is_number
from censura.data.qualifiers.survey import Qualifiers, Survey
from censura.data.qualifiers.units import scaled
from censura.data.reading.conversion import Conversion
from censura.data.reading.request import Account, Request
from censura.data.reading.results import Result, result_column, self_contained_column
from censura.data.reading.rows import marked_rows
from censura.errors import InputError


def settle_results(
    frame: pd.DataFrame,
    pending: list[str],
    flags: Mapping[str, Any] | None,
    unit_columns: Mapping[str, str],
    request: Request,
    account: Account,
    place: Callable[[int], str],
) -> None:
    """Replace each result column of `frame` by floats or by canonical laboratory strings."""
    named = [name for option in _by_name(request) for name in option] + list(unit_columns)
    named += (
        [name for name in request.units if name in frame]
        if isinstance(request.units, Mapping)
        else []
    )
    given = {name: as_list((flags or {}).get(name)) for name in [*named, *(flags or ())]}
    for name, own in given.items():
        column(frame, name, "result")
        for other in [*own, *as_list(unit_columns.get(name))]:
            column(frame, other, "flag" if other in own else "unit")
    check_vocabulary(frame, request, any(given.values()))
    ignored = [n for n in frame.columns if flags == {} or account.applies_itself(n)]
    survey = Survey(
        dict(frame.items()), request.vocabulary, given, ignored, unit_columns=unit_columns
    )
    for doubt in survey.doubts:
        account.doubt(doubt.result, doubt.message)
    declared = [name for name in request.vocabulary.columns if name in survey.results]
    if request.negative_limits is True:
        declared += [name for name in survey.results if _may_be_negated(frame[name])]
    words = survey.worded if request.limits is not None else []
    special = {*given, *declared, *words}
    settled = {}
    for name in dict.fromkeys([*pending, *survey.qualifiers, *given, *declared, *words]):
        if name in account.faults or (name not in special and _is_flag(name, survey)):
            continue
        if name not in special and name not in pending and survey.qualifiers[name].flags:
            account.harmless.add(name)
        with account.trying(name):
            plain = not (name in special or name in survey.qualifiers or request.vocabulary.entries)
            if plain and (values := self_contained_column(account, name, frame[name])) is not None:
                settled[name] = values
            elif not (plain and _are_labels(parse_cells(frame[name]))):
                result = Result(name, frame, name, survey.of(name), request, account, place)
                settled |= _settled(result)
    for name, values in settled.items():
        frame[name] = values


def _by_name(request: Request) -> list[Any]:
    """The options that name results."""
    both = (request.limits, request.upper_limits)
    limits = [option for option in both if isinstance(option, Mapping)]
    negative = request.negative_limits
    return [*limits, [] if isinstance(negative, bool) else as_list(negative)]


def check_vocabulary(frame: pd.DataFrame, request: Request, has_flags: bool) -> None:
    """Raise if a declared word names no column of the table, or needs one and names none."""
    for entry in request.vocabulary.entries:
        if entry.column is not None:
            column(frame, entry.column, f"in the declaration of {entry.word!r}")
        elif is_number(entry.word) and not has_flags:
            raise InputError(
                f"The number {entry.word} may stand in any column. Say in which it has that "
                f"meaning, as in 'lead == {entry.word}'."
            )


def _is_flag(name: str, survey: Survey) -> bool:
    """Whether a column that was taken for numbers turned out to be a flag."""
    return name not in survey.results and name not in survey.labels


def _may_be_negated(values: pd.Series) -> bool:
    if names.is_circumstance(str(values.name)) or names.limit_kind(str(values.name)):
        return False
    cells = parse_cells(values)
    return bool((cells.upper < 0).any())


def _settled(result: Result) -> dict[str, Any]:
    """The result's new column and, if it was converted, those of its unit and limits."""
    frame, qualifiers = result.frame, result.qualifiers
    if rule := qualifiers.layout.no_result:
        name, marked, _ = marked_rows(frame, rule)
        for flag in qualifiers.flags:
            marked &= ~np.isin(flag.codes(), (LEFT, RIGHT))
        if (marked := marked & frame[result.value].notna().to_numpy()).any():
            result.frame = frame.assign(**{result.value: frame[result.value].mask(marked)})
            result.clauses.append(f"{marked.sum()} are missing, as column {name!r} says")
    (lower, upper), conversion = result.settle()
    # A name such as DV is no sign of a layout by itself.
    if qualifiers.flags or qualifiers.columns.keys() - {"analyte"} or qualifiers.layout.cells:
        result.account.layout = result.account.layout or qualifiers.layout.title
    _note_analytes(result)
    values = result_column(lower, upper)
    old = frame[result.value]
    unchanged = old.dtype.kind in "iu" and values.equals(old.astype(float))
    return ({} if unchanged else {result.value: values}) | _converted(frame, qualifiers, conversion)


def _note_analytes(result: Result) -> None:
    analyte = result.qualifiers.columns.get("analyte")
    if analyte and result.name in result.account.readings and result.name in result.frame:
        found = result.frame[analyte].dropna().unique().tolist()
        if len(found) > 1 and not names.stem(result.name):
            result.account.readings[result.name] += (
                f" It holds {len(found)} analytes (column {analyte!r}: {listing(found, 3)})."
            )


def _converted(
    frame: pd.DataFrame, qualifiers: Qualifiers, conversion: Conversion
) -> dict[str, Any]:
    """The table must stay true after a conversion, so the unit and the limits go with it."""
    if conversion.factors is None or "unit" not in qualifiers.columns:
        return {}
    units = np.array([None, *conversion.spellings[1:]], dtype=object)[conversion.targets]
    columns = {qualifiers.columns["unit"]: pd.Series(units.tolist())}
    limits = {
        *qualifiers.limits,
        *(qualifiers.columns.get(role, "") for role in ("limit", "upper_limit")),
    }
    for name in limits - {""} if "limit_unit" not in qualifiers.columns else ():
        if frame[name].dtype.kind in "iuf":
            columns[name] = pd.Series(scaled(frame[name].to_numpy(float), conversion.factors))
    return columns


def _are_labels(cells: Cells) -> bool:
    """Whole numbers with the odd "4a" may name wells; a formula refuses them if they do not."""
    numbers = cells.lower[cells.reading == Reading.NUMBER]
    censored = (np.isinf(cells.lower) != np.isinf(cells.upper)) | (
        cells.reading == Reading.BELOW_UNKNOWN
    )
    unread = np.isin(cells.reading, (Reading.REVERSED, Reading.UNREADABLE))
    return bool(unread.any() and not censored.any() and (numbers % 1 == 0).all())


def limits_in_row(frame: pd.DataFrame, position: int, pending: list[str]) -> dict[str, float]:
    """Each result's limit, from the row that gives them."""
    limits = {name: parse_cell(str(frame[name].iloc[position]))[1] for name in pending}
    return {name: limit for name, limit in limits.items() if np.isfinite(limit)}


def tidy_results(frame: pd.DataFrame, pending: list[str], account: Account) -> None:
    """Respell the censored columns that describe a long table's samples, such as a depth."""
    for name in pending:
        if (values := self_contained_column(account, name, frame[name])) is not None:
            frame[name] = values
