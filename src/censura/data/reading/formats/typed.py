"""Tables whose columns have types: Parquet, Feather, SAS, Stata, SPSS, and those in memory."""

import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from censura.data.cells import looks_like_results, reads_as_censored, spread_sample
from censura.data.columns import require_frame
from censura.data.reading.formats.files import refuse_oversize
from censura.data.reading.formats.grid import Grid, trimmed
from censura.errors import InputError

# The start of each statistical package's files, its name, and pyreadstat's reader.
_STATISTICAL = (
    (rb"HEADER RECORD\*{7}LIB", "SAS transport", "read_xport"),
    (rb"\x00{12}\xc2\xea\x81\x60", "SAS", "read_sas7bdat"),
    (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", "Stata", "read_dta"),
    (rb"\$FL[23]", "SPSS", "read_sav"),
)


def frame_in_memory(source: Any) -> pd.DataFrame | None:
    """A pandas, polars or Arrow table as a DataFrame; None for anything else."""
    if hasattr(source, "collect"):
        source = source.collect()
    if isinstance(source, (pd.DataFrame, Mapping)):
        return _with_index(require_frame(source))
    return _from_arrow(pa.table(source)) if hasattr(source, "__arrow_c_stream__") else None


def read_typed(content: bytes, encoding: str | None) -> pd.DataFrame | None:
    """The file's columns in their own types; None if it is text or a workbook."""
    if content.startswith((b"PAR1", b"ARROW1")):
        return _read_arrow(content)
    for start, title, reader in _STATISTICAL:
        if re.match(start, content):
            return _read_statistical(content, title, reader, encoding)
    return None


def _read_arrow(content: bytes) -> pd.DataFrame:
    import pyarrow.parquet

    try:
        if content.startswith(b"ARROW1"):
            return _from_arrow(pa.ipc.open_file(pa.BufferReader(content)).read_all())
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        # Encoded columns may be tiny, so count a byte for each cell at the least.
        cells = file.metadata.num_rows * file.metadata.num_columns
        refuse_oversize(max(sum(group.total_byte_size for group in groups), cells), "unpacks to")
        return _from_arrow(file.read())
    except (OSError, pa.ArrowException) as error:
        title = "Parquet" if content.startswith(b"PAR1") else "Feather"
        raise InputError(f"The {title} file cannot be read ({error}). Save it again.") from error


def _from_arrow(table: Any) -> pd.DataFrame:
    for index, column in enumerate(table.schema):
        if pa.types.is_decimal(column.type):
            numbers = table[index].cast(pa.string()).cast(pa.float64())
            table = table.set_column(index, column.name, numbers)
    return require_frame(_with_index(table.to_pandas(date_as_object=False)))


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """A named index becomes a column."""
    return frame.reset_index(drop=not any(frame.index.names) or frame.index.name in frame.columns)


def _read_statistical(
    content: bytes, title: str, reader: str, encoding: str | None
) -> pd.DataFrame:
    import pyreadstat

    # A code that the file calls missing may be labelled "below the limit", so it is read too.
    options = {} if reader == "read_xport" else {"user_missing": True}
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "table")).write_bytes(content)
        try:
            frame, meta = getattr(pyreadstat, reader)(
                str(path), dates_as_pandas_datetime=True, encoding=encoding, **options
            )
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError) as error:
            raise InputError(
                f"The {title} file cannot be read ({error}). If its text is in another code page, "
                "give encoding=; if it is damaged, save it again."
            ) from error
    for name in frame.columns:
        missing = frame[name].isin(meta.missing_user_values.get(name, []))
        for span in meta.missing_ranges.get(name, []):
            missing |= frame[name].between(span["lo"], span["hi"])
        frame[name] = _labelled(frame[name], meta.variable_value_labels.get(name, {}), missing)
    labels = meta.column_names_to_labels.items()
    frame.attrs["notes"] = [f"{name}: {label}" for name, label in labels if label]
    return require_frame(frame)


def _labelled(values: pd.Series, labels: dict[Any, str], missing: pd.Series) -> pd.Series:
    """Labels stand for all the codes of a category, and for those that mean "censored"."""
    censored = {code: label for code, label in labels.items() if reads_as_censored(label)}
    values = values.mask(missing & ~values.isin(list(censored))).infer_objects()
    if labels and values.dropna().isin(list(labels)).all():
        levels = pd.Categorical(values.map(labels), list(dict.fromkeys(labels.values())))
        return pd.Series(levels.remove_unused_categories())
    if values.isin(list(censored)).any():
        return values.map(lambda value: censored.get(value, str(value)), na_action="ignore")
    return values


def grid_of(frame: pd.DataFrame, skip_rows: list[int]) -> Grid:
    """The text columns, which still need reading, beside the typed ones."""
    rows = np.arange(1, len(frame) + 1)
    keep = ~np.isin(rows, skip_rows)
    notes = list(frame.attrs.get("notes", []))
    frame = frame[keep].reset_index(drop=True)
    frame.attrs = {}
    worded = [name for name in frame.columns if _is_text(frame[name])]
    columns = [trimmed(pa.array(frame[name].astype("string")).cast(pa.string())) for name in worded]
    typed = {name: frame[name] for name in frame.columns if name not in worded}
    return Grid(
        columns, rows[keep], names=worded, notes=notes, typed=typed, order=list(frame.columns)
    )


def _is_text(values: pd.Series) -> bool:
    if values.dtype.kind in "biufmM":
        return False
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return pd.api.types.infer_dtype(values) in ("string", "mixed", "mixed-integer") and any(
            isinstance(cell, str) for cell in values.array
        )
    # A category keeps its order of levels, unless it only packs results such as "<0.2".
    sample = spread_sample(values)
    is_worded = bool(sample) and all(isinstance(cell, str) for cell in sample)
    return is_worded and looks_like_results(sample) and not "".join(sample).isdigit()
