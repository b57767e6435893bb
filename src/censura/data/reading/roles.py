"""Which column of a long table plays which part."""

import re
from typing import Any, NamedTuple

import pandas as pd

from censura.data.columns import column, listing
from censura.errors import InputError

# The Water Quality Portal's names, in its older profiles and in WQX 3.
_PORTAL = {
    "analyte": ("CharacteristicName", "Result_Characteristic"),
    "value": ("ResultMeasureValue", "Result_Measure"),
    "unit": ("ResultMeasure/MeasureUnitCode", "Result_MeasureUnit"),
    "flag": ("ResultDetectionConditionText", "Result_ResultDetectionCondition"),
    "limit": ("DetectionQuantitationLimitMeasure/MeasureValue", "DetectionLimit_MeasureA"),
    "limit_unit": (
        "DetectionQuantitationLimitMeasure/MeasureUnitCode",
        "DetectionLimit_MeasureUnitA",
    ),
    "qualifier": ("MeasureQualifierCode", "Result_MeasureQualifierCode"),
    "fraction": ("ResultSampleFractionText", "Result_SampleFraction"),
    "speciation": ("MethodSpeciationName", "MethodSpecificationName", "Result_MethodSpeciation"),
}
_PORTAL_SAMPLE = {
    "site": ("MonitoringLocationIdentifier", "Location_Identifier"),
    "date": ("ActivityStartDate", "Activity_StartDate"),
    "time": ("ActivityStartTime/Time", "Activity_StartTime"),
    "depth": ("ActivityDepthHeightMeasure/MeasureValue", "Activity_DepthHeightMeasure"),
    "depth_unit": (
        "ActivityDepthHeightMeasure/MeasureUnitCode",
        "Activity_DepthHeightMeasureUnit",
    ),
    "activity": ("ActivityIdentifier", "Activity_ActivityIdentifier"),
}
_COMMON = {
    "analyte": ("analyte", "analyte name", "parameter", "determinand", "chemical name", "variable"),
    "value": ("value", "result", "result value", "concentration"),
    "unit": ("unit", "units", "result unit"),
    "flag": ("flag", "qualifier", "lab qualifier", "remark", "censored", "detect flag"),
    "limit": ("limit", "detection limit", "reporting limit", "lod", "loq", "mdl", "dl", "rl"),
    "limit_unit": ("limit unit",),
}


class Roles(NamedTuple):
    """The column for each part, and for the Portal the short names of the sample's columns."""

    columns: dict[str, str]
    short_names: dict[str, str]
    is_portal: bool


def _key(name: str) -> str:
    """Without case or punctuation, since R saves "A/B" as "A.B"."""
    return re.sub(r"[\W_]", "", name).lower()


def _present(names: Any, choices: tuple[str, ...]) -> list[str]:
    keys = set(map(_key, choices))
    return [name for name in names if _key(name) in keys]


def is_portal(names: Any) -> bool:
    """Whether these are the columns of a table from the Water Quality Portal."""
    return all(_present(names, _PORTAL[role]) for role in ("analyte", "value"))


def find_roles(names: list[str], given: dict[str, Any]) -> Roles:
    """The parts that the user names, and the rest by their usual names."""
    portal = is_portal(names)
    columns = {role: name for role, name in given.items() if isinstance(name, str)}
    for role, name in columns.items():
        column(pd.DataFrame(columns=names), name, role.replace("_", " "))
    for role, choices in (_PORTAL if portal else _COMMON).items():
        found = [name for name in _present(names, choices) if name not in columns.values()]
        if given.get(role) is None and len(found) > 1:
            raise InputError(
                f"The {role} of the long table may be in {listing(found)}. Choose one, as in "
                f"{role}={found[0]!r}."
            )
        if given.get(role) is None and found:
            columns[role] = found[0]
    for role in ("analyte", "value"):
        if role not in columns:
            raise InputError(
                f"Name the column of the long table that holds the {role}, with {role}=. The "
                f"columns are {listing(names, 20)}."
            )
    short = {
        name: label
        for label, choices in (_PORTAL_SAMPLE if portal else {}).items()
        for name in _present(names, choices)[:1]
    }
    return Roles(columns, short, portal)
