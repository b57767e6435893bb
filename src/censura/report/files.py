"""Write result files: atomically, replacing nothing unasked, and keeping users' text as text."""

import os
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from censura.errors import InputError

Writer = Callable[[Path], Any]
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def _defused(cell: Any) -> Any:
    """A spreadsheet reads a cell that starts with an apostrophe as text, never as a formula."""
    if not isinstance(cell, str) or not cell.lstrip().startswith(_FORMULA_STARTS):
        return cell
    try:
        float(cell)
    except ValueError:
        return f"'{cell}"
    return cell


def csv_writer(table: pd.DataFrame) -> Writer:
    """A writer of the table's columns, without its index."""
    safe = table.apply(
        lambda cells: cells.astype(object).map(_defused) if cells.dtype.kind in "OUT" else cells
    )
    safe.columns = [_defused(name) for name in table.columns]
    return lambda path: safe.to_csv(path, index=False, encoding="utf-8")


def check_free(folder: Path, names: Iterable[str], force: bool) -> None:
    """Refuse, before any long work, a folder that cannot take these files."""
    existing = next(
        path for path in (folder.absolute(), *folder.absolute().parents) if path.exists()
    )
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"Cannot write to {folder}: {existing} is not a writable folder.")
    taken = [name for name in names if (folder / name).exists()]
    if taken and not force:
        raise InputError(
            f"{folder} already has {', '.join(taken)}. Give --force to replace, or another --out."
        )


def write_all(folder: Path, writers: Mapping[str, Writer], force: bool) -> None:
    """Every file is written aside first, so a failure leaves the folder as it was."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".censura-") as staging:
        for name, write in writers.items():
            write(Path(staging, name))
        check_free(folder, writers, force)
        for name in writers:
            Path(staging, name).replace(folder / name)
