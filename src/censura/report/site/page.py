"""One self-contained HTML page for a table of summaries."""

import base64
import hashlib
from collections import Counter
from collections.abc import Sequence
from importlib import resources
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from censura.report.site.views import View
from censura.results.summary import cell_text
from censura.summaries.tables import Row, group_rows
from censura.version import __version__

_MOST_ROWS = 2000


def _cell(name: str, value: Any) -> dict[str, Any]:
    """The text of a cell, and the number by which it sorts."""
    if isinstance(value, str):
        return {"name": name, "text": value}
    key = "" if pd.isna(value) else repr(float(np.clip(value, -1e308, 1e308)))
    return {"name": name, "text": cell_text(name, value).replace("inf", "∞"), "key": key}


def site_page(view: View, file: str, csv: str, warnings: Sequence[str]) -> str:
    """`csv` names the file that holds the whole table, and `warnings` are those of the command."""
    table, (column, ascending) = view.table, view.first
    results: list[Row] = table.to_dict("records")
    groups, names = group_rows(view.data, view.keys), list(view.responses)
    order = table[column].reset_index(drop=True).sort_values(ascending=ascending, kind="stable")
    order = [place for place in order.index if results[place]["n"] or results[place]["warnings"]]
    units, columns, methods = view.data.attrs.get("units", {}), view.columns(), view.methods()
    rows = []
    for place in order[:_MOST_ROWS]:
        result, (labels, members) = results[place], groups[place // len(names)]
        values = view.responses[name := names[place % len(names)]][members]
        known = ~values.is_missing
        unusual = not result["error"] and result["method"] != methods[0]
        notes = [result["error"], result["warnings"], f"By {result['method']}." * unusual]
        rows.append(
            {
                "labels": ["(missing)" if pd.isna(label) else str(label) for label in labels],
                "response": name,
                "unit": units.get(name, ""),
                "verdict": view.verdict(result),
                "sketch": view.sketch(result, members[known], values[known]) if known.any() else "",
                "cells": [_cell(key, result[key]) for key in columns],
                "note": " ".join(filter(None, notes)),
            }
        )
    tally = Counter(filter(None, map(view.verdict, results)))
    tally["without a result"] = sum(bool(results[place]["error"]) for place in order)
    tally["with no values, not shown"] = len(results) - len(order)
    counts = [f"{len(results):,} in all", *(f"{n:,} {words}" for words, n in tally.items() if n)]
    facts = {"File": file, "Method": "; ".join(methods) or "None", "Rows": "; ".join(counts)}
    reading = list(table.attrs.get("reading", {}).items())
    facts |= {f"Read: {name}": text for name, text in reading[:8]}
    if len(order) > _MOST_ROWS:
        facts["Shown"] = f"The first {_MOST_ROWS:,} by {column}; {csv} has them all"
    # The rows carry their own notes, which the command's warnings about them would only repeat.
    own = {note for name in ("error", "warnings") for note in table[name][table[name] != ""][:1]}
    folder = resources.files("censura.report.site")
    script = folder.joinpath("sorting.js").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(folder.joinpath("page.html").read_text("utf-8")).render(
        view=view,
        facts=facts,
        warnings=[w for w in dict.fromkeys(warnings) if not any(note in w for note in own)],
        headings=[*table.index.names, None, *columns],
        rows=rows,
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=__version__,
    )
