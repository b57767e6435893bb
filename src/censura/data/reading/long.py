"""From one result a row to one sample a row."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from censura.data.bounds import Source
from censura.data.cells import Reading, parse_cell, quoted, spread_sample
from censura.data.columns import column, listing, require_frame, row_name, suggestion
from censura.data.reading.analytes import Units, analyte_bounds, is_named, name_analytes
from censura.data.reading.results import result_column
from censura.data.reading.roles import Roles, find_roles
from censura.errors import InputError

ROLES = ("analyte", "value", "unit", "flag", "limit", "limit_unit")
OPTIONS = (*ROLES, "sample", "analytes", "units", "duplicates")
_DUPLICATES = ("refuse", "keep", "first", "last")


def widen(
    data: Any,
    *,
    analyte: str | None = None,
    value: str | None = None,
    sample: str | Sequence[str] | None = None,
    unit: str | None = None,
    flag: str | None = None,
    limit: str | float | None = None,
    limit_unit: str | None = None,
    analytes: str | Sequence[str] | None = None,
    units: Units = None,
    duplicates: str = "refuse",
) -> pd.DataFrame:
    """Turn a long table, with one result a row, into one with a column for each analyte.

    The Water Quality Portal's columns are recognised, as are plain names such as ``analyte``,
    ``result``, ``unit``, ``qualifier`` and ``limit``.

    Parameters
    ----------
    data : DataFrame
        The long table.
    analyte, value : str, optional
        The columns that hold the analyte's name and its result.
    sample : str or list of str, optional
        The columns that together identify a sample. By default these are the Portal's site,
        date, time, depth and activity, or else all the columns that have no other part. Any other
        column is kept if it is constant within each sample.
    unit, flag, limit, limit_unit : str, optional
        The columns that hold the result's unit, its qualifier, the limit of a non-detect and
        that limit's unit. `limit` may also be a number.
    analytes : str or list of str, optional
        The analytes to keep. By default, all.
    units : str or dict, optional
        The unit to convert to, for every analyte that it can measure or for each one by name.
        Without it, an analyte in several units is refused.
    duplicates : {"refuse", "keep", "first", "last"}
        What to do with several results for one sample and analyte. ``"keep"`` gives each its
        own row.

    Returns
    -------
    DataFrame
        One row for each sample, in order of appearance. A column with censored results holds
        strings such as ``"<0.2"``. ``attrs["units"]`` maps the analytes to their units. The
        Portal's analytes get names such as ``lead`` and ``lead_dissolved``.
    """
    given = (analyte, value, unit, flag, limit, limit_unit, sample, analytes, units)
    options = {key: item for key, item in zip(OPTIONS, given, strict=False) if item is not None}
    frame = require_frame(data)
    if "analytes" in frame.attrs:
        if not options:
            return frame
        if value not in frame.columns:
            raise InputError(
                "This table is already wide. Pass these options to read_table as long={...}, or "
                "read the file with long=False."
            )
    return widen_rows(frame, options | {"duplicates": duplicates}, partial(row_name, frame))


def as_list(names: Any) -> list[Any]:
    """An option that takes nothing, one item or several, as a list."""
    return [] if names is None else [names] if np.isscalar(names) else list(names)


def roles_of(names: list[str], options: dict[str, Any]) -> Roles:
    """The parts of a long table's columns, under the options of `widen`."""
    for key in options.keys() - set(OPTIONS):
        raise InputError(
            f"A long table has no option {key!r}. {suggestion(key, OPTIONS, 'options')}"
        )
    return find_roles(names, {role: options.get(role) for role in ROLES})


def widen_rows(
    frame: pd.DataFrame, options: dict[str, Any], place: Callable[[int], str]
) -> pd.DataFrame:
    """`widen`, with `place` to name the row at a position."""
    roles = roles_of(list(frame.columns), options)

    def sources(rows: np.ndarray, title: str = "") -> dict[str, Source]:
        return {
            role: Source(
                frame[name].iloc[rows], f"Column {name!r}{title}", lambda at: place(rows[at])
            )
            for role, name in roles.columns.items()
        }

    codes, names = name_analytes(sources(np.arange(len(frame))), roles.is_portal)
    wanted = _wanted(names, frame[roles.columns["analyte"]], codes, options.get("analytes"))
    for key in options["units"] if isinstance(options.get("units"), dict) else []:
        _wanted(names, None, codes, key)
    rows = np.flatnonzero(np.isin(codes, wanted))
    others = frame.drop(columns=list(roles.columns.values())).iloc[rows]
    keys = _sample_columns(frame, others, codes[rows], roles, options.get("sample"))
    samples, chosen = _number_samples(
        others[keys],
        codes[rows],
        names,
        options.get("duplicates", "refuse"),
        lambda at: place(rows[at]),
    )
    wide = _sample_table(others, keys, samples).rename(columns=roles.short_names)
    limit = None if "limit" in roles.columns else options.get("limit")
    columns: dict[str, Any] = {}
    units: dict[str, str] = {}
    for code, members in pd.Series(np.flatnonzero(chosen)).groupby(codes[rows][chosen]):
        name, own = names[int(str(code))], members.to_numpy()
        label = f"{name}_result" if name in wide.columns else name
        parts = sources(rows[own], f" ({name})")
        if _is_descriptive(parts["value"].values):
            values = parts["value"].values
        else:
            bounds, unit = analyte_bounds(name, parts, limit, options.get("units"))
            values = result_column(name, *bounds)
            units |= {label: unit} if unit else {}
        columns[label] = values.set_axis(samples[own]).reindex(wide.index)
    wide = pd.concat([wide, pd.DataFrame(columns)], axis=1)
    wide.attrs = {"analytes": list(columns), "units": units}
    return wide


def _is_descriptive(values: pd.Series) -> bool:
    """Whether an analyte is recorded in words, as the weather is."""
    sample = [str(value) for value in spread_sample(values, 100)]
    worded = any(parse_cell(word)[2] == Reading.UNREADABLE for word in sample)
    return worded and not any(character.isdigit() for word in sample for character in word)


def _wanted(names: list[str], written: pd.Series | None, codes: np.ndarray, keys: Any) -> list[int]:
    """The analytes that `keys` name, as the wide table or as the long one spells them."""
    if keys is None:
        return list(range(len(names)))
    first = np.unique(codes, return_index=True)[1]
    labels = names if written is None else written.iloc[first].astype(str).tolist()
    wanted = []
    for key in as_list(keys):
        found = [code for code, name in enumerate(names) if key == name] or [
            code
            for code, pair in enumerate(zip(names, labels, strict=True))
            if any(is_named(name, key) for name in pair)
        ]
        if not found:
            advice = suggestion(str(key), names, "analytes")
            raise InputError(f"The table has no analyte {key!r}. {advice}")
        wanted += found
    return wanted


def _constant_within(values: pd.Series, groups: np.ndarray) -> bool:
    codes = pd.factorize(values)[0]
    last = np.zeros(groups.max() + 1, dtype=codes.dtype)
    last[groups] = codes
    return bool((last[groups] == codes).all())


def _sample_columns(
    frame: pd.DataFrame, others: pd.DataFrame, analytes: np.ndarray, roles: Roles, sample: Any
) -> list[str]:
    if sample is not None:
        full = {short: name for name, short in roles.short_names.items() if short not in frame}
        keys = [full.get(name, name) for name in as_list(sample)]
        return [str(column(others, name, "sample").name) for name in keys]
    if roles.short_names:
        return list(roles.short_names)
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


def _number_samples(
    keys: pd.DataFrame,
    analytes: np.ndarray,
    names: list[str],
    duplicates: str,
    place: Callable[[int], str],
) -> tuple[np.ndarray, np.ndarray]:
    """Each result's row in the wide table, and whether the result is used."""
    if duplicates not in _DUPLICATES:
        raise InputError(f"duplicates must be one of {listing(_DUPLICATES)}, not {duplicates!r}.")
    samples = np.zeros(len(keys), dtype=np.intp)
    for name in keys.columns:
        codes, distinct = pd.factorize(keys[name])
        samples = pd.factorize(samples * (len(distinct) + 1) + codes + 1)[0]
    cells = pd.Series(samples * len(names) + analytes)
    repeated = cells.duplicated(keep="last" if duplicates == "last" else "first").to_numpy()
    if repeated.any() and duplicates == "refuse":
        second = int(repeated.argmax())
        first = int((cells == cells[second]).to_numpy().argmax())
        which = ", ".join(f"{name} {quoted(keys[name].iloc[second])}" for name in keys.columns)
        raise InputError(
            f"Duplicate samples: {place(first)} and {place(second)} both give "
            f"{names[analytes[second]]!r} for the same sample ({which}). Name the columns that "
            "tell them apart with sample=[...], or give duplicates='keep', 'first' or 'last'."
        )
    if duplicates == "keep":
        replicate = cells.groupby(cells).cumcount().to_numpy()
        return pd.factorize(samples * (replicate.max() + 1) + replicate)[0], np.ones_like(repeated)
    return samples, ~repeated


def _sample_table(others: pd.DataFrame, keys: list[str], samples: np.ndarray) -> pd.DataFrame:
    """One row for each sample: its keys, and the columns that are constant within it."""
    kept = [
        name
        for name in others.columns
        if name in keys or (others[name].notna().any() and _constant_within(others[name], samples))
    ]
    return others[kept].iloc[np.unique(samples, return_index=True)[1]].reset_index(drop=True)
