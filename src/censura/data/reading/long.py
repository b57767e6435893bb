"""From one result a row to one sample a row."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from censura.data.bounds import Source
from censura.data.cells import Reading, parse_cell, spread_sample
from censura.data.columns import as_list, require_frame, row_name, suggestion
from censura.data.qualifiers.codes import Vocabulary
from censura.data.reading.analytes import name_analytes
from censura.data.reading.request import Account, Request, Units, Words, slug
from censura.data.reading.results import Result, result_column
from censura.data.reading.roles import ROLES, find_roles
from censura.data.reading.rows import sample_rows
from censura.data.reading.samples import Samples
from censura.data.reading.wide import check_vocabulary
from censura.errors import InputError

OPTIONS = (*ROLES, "sample", "analytes", "units", "duplicates")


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
    upper_limit: str | float | None = None,
    detected: Words = None,
    below: Words = None,
    above: Words = None,
    rejected: Words = None,
    same_units: Mapping[str, str] | None = None,
    all_rows: bool | None = None,
) -> pd.DataFrame:
    """Turn a long table, with one result a row, into one with a column for each analyte.

    The columns are found as `read_table` finds them: by a known layout, by plain names such as
    ``analyte`` and ``result``, or by what they hold.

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
    upper_limit : str or float, optional
        The column or number that gives the limit of a result above the range.
    detected, below, above, rejected, same_units, all_rows
        As in `read_table`.

    Returns
    -------
    DataFrame
        One row for each sample, in order of appearance. A column with censored results holds
        strings such as ``"<0.2"``. ``attrs["units"]`` maps the analytes to their units. The
        Portal's analytes get names such as ``lead`` and ``lead_dissolved``. An analyte with a
        fault is left out with a warning, unless `analytes` names it or no censored one is sound.
    """
    given = (analyte, value, unit, flag, limit, limit_unit, upper_limit, sample, analytes, units)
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
    vocabulary = Vocabulary.declare(detected=detected, below=below, above=above, rejected=rejected)
    request = Request(vocabulary=vocabulary, same_units=same_units, all_rows=all_rows)
    account, options["duplicates"] = Account(), duplicates  # type: ignore[assignment]
    return account.close(widen_rows(frame, options, request, account, partial(row_name, frame)))


def widen_rows(
    frame: pd.DataFrame,
    options: dict[str, Any],
    request: Request,
    account: Account,
    place: Callable[[int], str],
) -> pd.DataFrame:
    """`widen`, with `place` to name the row at a position."""
    for key in options.keys() - set(OPTIONS):
        advice = suggestion(key, OPTIONS, "options")
        raise InputError(f"A long table has no option {key!r}. {advice}")
    check_vocabulary(frame, request, "flag" in options)
    value, qualifiers = find_roles(frame, options, request, account)
    request = _with_options(request, options, qualifiers.columns)
    rows = sample_rows(frame, request, account)
    sources = {
        role: Source(frame[name].iloc[rows], f"Column {name!r}", lambda at: place(rows[at]))
        for role, name in qualifiers.columns.items()
        if role in ("analyte", "fraction", "speciation")
    }
    codes, names = name_analytes(sources, qualifiers.layout.widen)
    chosen = np.isin(
        codes, _wanted(names, sources["analyte"].values, codes, options.get("analytes"))
    )
    for option in (request.units, request.limits, request.upper_limits):
        for key in option if isinstance(option, Mapping) else ():
            _wanted(names, None, codes, key)
    rows, codes = rows[chosen], codes[chosen]
    own = {value, qualifiers.twin, *qualifiers.limits, *(flag.column for flag in qualifiers.flags)}
    own |= {name for role, name in qualifiers.columns.items() if role != "limit_type"}
    limit = (
        qualifiers.likely_limit if request.limits is None and qualifiers.flags else request.limits
    )
    own |= {name for name in (limit, request.upper_limits) if isinstance(name, str)}
    others = frame[[name for name in frame.columns if name not in own]].iloc[rows]
    samples = Samples(others, codes, qualifiers, options, lambda at: place(rows[at]))
    if splitter := samples.splitting_column():
        rest = [key for key in samples.keys if key != splitter]
        account.doubt(
            None,
            f"Column {splitter!r} was taken to tell samples apart, but may describe results, and "
            f"so spread a sample over several rows. If so, give sample={rest} (in long= or widen).",
        )
    columns: dict[str, Any] = {}
    for code, group in pd.Series(np.arange(len(rows))).groupby(codes):
        name = names[int(str(code))]
        label = f"{name}_result" if name in samples.table.columns else name
        with account.trying(label):
            members = samples.usable(group.to_numpy(), name)
            result = Result(label, frame, value, qualifiers, request, account, place, rows[members])
            values = result.source(value).values
            if not _is_descriptive(values, request.vocabulary):
                values = result_column(*result.settle()[0])
            columns[label] = values.set_axis(samples.numbers[members]).reindex(samples.table.index)
    if account.faults and ("analytes" in options or not columns):
        raise next(iter(account.faults.values()))
    wide = pd.concat([samples.table, pd.DataFrame(columns)], axis=1)
    wide.attrs = {"analytes": list(columns)}
    return wide


def _with_options(request: Request, options: dict[str, Any], columns: dict[str, str]) -> Request:
    """The request, with the long table's own options. Its column of limits counts as named."""

    def either(*choices: Any) -> Any:
        return next((choice for choice in choices if choice is not None), None)

    return replace(
        request,
        limits=either(options.get("limit"), request.limits, columns.get("limit")),
        upper_limits=either(options.get("upper_limit"), request.upper_limits),
        units=either(options.get("units"), request.units),
    )


def _is_descriptive(values: pd.Series, vocabulary: Vocabulary) -> bool:
    """Whether an analyte is recorded in words, as the weather is."""
    sample = [str(value) for value in spread_sample(values, 100)]
    sample = [word for word in sample if word.lower() not in vocabulary.within(str(values.name))]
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
            if slug(str(key)) in map(slug, pair)
        ]
        if not found:
            advice = suggestion(str(key), names, "analytes")
            raise InputError(f"The table has no analyte {key!r}. {advice}")
        wanted += found
    return wanted
