"""A sheet of cells as columns of text."""

import unicodedata
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


@dataclass
class Grid:
    """Columns of trimmed text without nulls, and each row's number in the file.

    `native` marks, for a workbook, the cells that it stores as numbers. `repeated` gives the
    new names of columns that shared one. A file with types has `typed` columns beside those of
    text, and `order` names them all.
    """

    columns: list[Any]
    rows: np.ndarray
    native: list[np.ndarray] | None = None
    names: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    separator: str = ""
    repeated: dict[str, list[str]] = field(default_factory=dict)
    typed: dict[str, Any] = field(default_factory=dict)
    order: list[str] = field(default_factory=list)

    def cells(self, start: int, stop: int) -> list[list[str]]:
        """The rows at positions `start` to `stop`."""
        pieces = [text[start:stop].to_pylist() for text in self.columns]
        return [list(row) for row in zip(*pieces, strict=True)]


def trimmed(text: Any) -> Any:
    """Arrow text as one array, with no nulls and no spaces round its cells."""
    text = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    text = text.fill_null("")
    raw = np.frombuffer(text.buffers()[2] or b"", dtype=np.int8)
    # Bytes beyond ASCII are negative, and spaces are at most 32.
    if (lowest := raw.min(initial=127)) >= 0:
        return text if lowest > 32 else pc.ascii_trim_whitespace(text)
    visible = pc.replace_substring_regex(text, "[\u200b\ufeff]", "")
    distinct = pc.utf8_trim_whitespace(visible).dictionary_encode()
    words = [unicodedata.normalize("NFC", word) for word in distinct.dictionary.to_pylist()]
    return pa.array(words, pa.string()).take(distinct.indices)


def is_filled(text: Any) -> np.ndarray:
    """Which cells are not empty, from where each starts and ends."""
    ends = np.frombuffer(text.buffers()[1], dtype=np.int32)[text.offset :][: len(text) + 1]
    return ends[1:] > ends[:-1]


def grid_from_rows(rows: list[list[str]]) -> Grid:
    """A grid of rows of any lengths, the short ones padded."""
    width = max(map(len, rows), default=0)
    columns = [[row[index] if index < len(row) else "" for row in rows] for index in range(width)]
    arrays = [trimmed(pa.array(cells, pa.string())) for cells in columns]
    return Grid(arrays, np.arange(1, len(rows) + 1))
