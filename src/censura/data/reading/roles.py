"""Which column of a long table plays which role."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from censura.data.columns import as_list, column, listing
from censura.data.qualifiers.layouts import match_layouts, present
from censura.data.qualifiers.survey import Qualifiers, Survey
from censura.data.reading.request import Account, Request
from censura.errors import InputError

ROLES = ("analyte", "value", "unit", "flag", "limit", "limit_unit", "upper_limit")
_COMMON = {
    "analyte": ("analyte", "analyte name", "parameter", "determinand", "chemical name", "variable"),
    "value": ("value", "result", "result value", "concentration"),
    "unit": ("unit", "units", "result unit"),
    "flag": ("flag", "qualifier", "lab qualifier", "remark", "censored", "detect flag"),
    "limit": ("limit", "detection limit", "reporting limit", "lod", "loq", "mdl", "dl", "rl"),
    "limit_unit": ("limit unit",),
}


def is_widened_unasked(names: Sequence[str]) -> bool:
    """Whether these are the columns of a layout that is always turned wide."""
    return any(match.layout.widen for match in match_layouts(tuple(names)).values())


def named_roles(names: Sequence[str], options: dict[str, Any]) -> dict[str, str]:
    """The roles that the names alone settle: the user's, a known layout's, or the usual ones."""
    columns = {role: options[role] for role in ROLES if isinstance(options.get(role), str)}
    for role, name in columns.items():
        column(pd.DataFrame(columns=list(names)), name, role.replace("_", " "))
    matches = [
        match
        for value, match in match_layouts(tuple(names)).items()
        if "analyte" in match.layout.columns and columns.get("value", value) == value
    ]
    columns = (matches[0].columns if matches else {}) | columns
    for role, choices in _COMMON.items():
        found = [name for name in present(names, choices) if name not in columns.values()]
        if role in columns or options.get(role) is not None:
            continue
        if len(found) > 1 and role in ("analyte", "value", "unit"):
            raise InputError(
                f"The {role} of the long table may be in {listing(found)}. Choose one, as in "
                f"long={{{role!r}: {found[0]!r}}}, or {role}= in widen."
            )
        if len(found) == 1 and not (role == "flag" and matches and matches[0].flags):
            columns[role] = found[0]
    return columns


def find_roles(
    frame: pd.DataFrame, options: dict[str, Any], request: Request, account: Account
) -> tuple[str, Qualifiers]:
    """The column of results and its qualifiers. What the names leave open, the content settles."""
    columns = named_roles(list(frame.columns), options)
    table = dict(frame.items())
    value = columns.pop("value", None) or Survey(table, request.vocabulary).main_result()
    if value is None:
        raise _unnamed("value", frame)
    flags = as_list(columns.pop("flag", None) or options.get("flag"))
    ignored: list[str] = []
    if (match := match_layouts(tuple(frame.columns)).get(value)) and match.layout.widen:
        # Such a table is full of remarks that only look like qualifiers.
        ignored = [name for name in frame.columns if name not in match.flags]
    survey = Survey(table, request.vocabulary, {value: flags}, ignored, [value], sole=value)
    for doubt in survey.doubts:
        account.doubt(None, doubt.message)
    qualifiers = survey.of(value)
    qualifiers.columns |= columns
    if "analyte" not in qualifiers.columns:
        taken = {*survey.units, *qualifiers.columns.values()}
        labels = [name for name in survey.labels if name not in taken and name in survey.levels]
        labels = [name for name in labels if 2 * len(survey.levels[name].words) - 2 <= len(frame)]
        if len(labels) != 1:
            raise _unnamed("analyte", frame)
        qualifiers.columns["analyte"] = labels[0]
    account.layout = qualifiers.layout.title
    return value, qualifiers


def _unnamed(role: str, frame: pd.DataFrame) -> InputError:
    return InputError(
        f"Name the column of the long table that holds the {role}, as in long={{{role!r}: ...}}, "
        f"or with {role}= in widen. The columns are {listing(frame.columns, 20)}."
    )
