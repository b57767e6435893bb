"""A titled table with facts and notes, which prints in a terminal and in a notebook."""

import html
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

_WIDTH = 88


def number(value: float) -> str:
    """Four significant digits, without an exponent where a reader would not expect one."""
    if value != value:
        return "-"
    return f"{value:.0f}" if 1000 <= abs(value) < 1e7 else f"{value:#.4g}"


_FORMATS = {
    **dict.fromkeys(("p_value", "unadjusted"), lambda p: "<0.0001" if p < 1e-4 else f"{p:.4f}"),
    "tail_probability": "{:.3f}".format,
    "ess": "{:.0f}".format,
    **dict.fromkeys(("loglik", "aic", "bic"), "{:.3f}".format),
}


def cell_text(column: str, value: float) -> str:
    """A number as the tables print it in that column."""
    if isinstance(value, int):
        return str(value)
    return _FORMATS.get(column, number)(value) if value == value else "-"


def table_text(table: pd.DataFrame) -> str:
    return str(table.to_string(formatters=_FORMATS, float_format=number, na_rep="-"))


def table_html(table: pd.DataFrame) -> str:
    """The table, with every label and cell escaped."""
    return str(
        table.to_html(formatters=_FORMATS, float_format=number, na_rep="-", border=0, escape=True)
    )


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """What `Fit.summary` returns.

    Attributes
    ----------
    title : str
    facts : dict
        Labelled lines of text, such as the formula and the log-likelihood.
    table : DataFrame
    notes : list of str
        Warnings, in plain words.
    """

    title: str
    facts: dict[str, str]
    table: pd.DataFrame
    notes: Sequence[str] = ()

    def __repr__(self) -> str:
        indent = max(map(len, self.facts)) + 2
        facts = (
            textwrap.fill(
                text, _WIDTH, initial_indent=f"{label:<{indent}}", subsequent_indent=" " * indent
            )
            for label, text in self.facts.items()
        )
        notes = [
            textwrap.fill(f"Note: {note}", _WIDTH, subsequent_indent="  ") for note in self.notes
        ]
        return "\n".join(
            [self.title, *facts, "", table_text(self.table), *[""] * bool(notes), *notes]
        )

    def _repr_html_(self) -> str:
        cell = 'style="text-align: left"'
        facts = "".join(
            f"<tr><th {cell}>{html.escape(label)}</th><td {cell}>{html.escape(text)}</td></tr>"
            for label, text in self.facts.items()
        )
        notes = "".join(f"<p><b>Note:</b> {html.escape(note)}</p>" for note in self.notes)
        title = f"<p><b>{html.escape(self.title)}</b></p>"
        return f"<div>{title}<table>{facts}</table>{table_html(self.table)}{notes}</div>"
