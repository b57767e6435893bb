"""Laboratory files, as people save them, turned into tables that formulas accept."""

from censura.data.reading.long import widen
from censura.data.reading.table import read_table

__all__ = ["read_table", "widen"]
