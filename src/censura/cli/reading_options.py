"""The options that describe a file, and their conversion to the arguments of `read_table`."""

import re
from typing import Any

import click

from censura.cli.options import all_of
from censura.errors import InputError

_READING = [
    click.option(
        "--limit",
        multiple=True,
        metavar="[COLUMN=]LIMIT",
        help="The limit for cells such as ND: a number, or the name of a column.",
    ),
    click.option(
        "--flag",
        multiple=True,
        metavar="COLUMN=FLAGS",
        help="The column that flags COLUMN's censored cells.",
    ),
    click.option(
        "--long/--wide",
        default=None,
        help="Whether the file has one result a row, to be turned wide.",
    ),
    click.option(
        "--long-option",
        multiple=True,
        metavar="NAME=VALUE",
        help="For a long file, an argument of widen, such as analyte=test or duplicates=first.",
    ),
    click.option(
        "--convert",
        multiple=True,
        metavar="ANALYTE=UNIT",
        help="For a long file, convert an analyte to one unit.",
    ),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--day-first/--month-first", default=None, help="How to read 01/02/2024."),
    click.option("--missing", multiple=True, help="One more spelling of a missing value."),
    click.option(
        "--text", multiple=True, metavar="COLUMN", help="A column to keep as it is written."
    ),
    click.option("--sheet", help="The name or number of a workbook's sheet."),
    click.option("--header", type=int, help="The number of the row of names."),
    click.option("--skip-rows", type=int, multiple=True, help="The number of a row to leave out."),
    click.option("--separator", help="That of a text file, if it is misread."),
    click.option("--encoding", help="That of a text file, if it is misread."),
]
_AS_OPTIONS = {
    "limits": "--limit",
    "flags": "--flag",
    "day_first": "--day-first or --month-first",
    "long": "--long-option",
    "units": "--convert",
    "duplicates": "--long-option duplicates=",
}
_OPTION_NAMES = "|".join(
    [*_AS_OPTIONS, "decimal|missing|text|sheet|header|skip_rows|separator|encoding"]
)

reading_options = all_of(_READING)


def _pairs(option: str, texts: tuple[str, ...]) -> dict[str, Any]:
    for text in texts:
        if "=" not in text:
            raise InputError(f"{option} {text!r} needs an equals sign. See --help.")
    return dict(text.split("=", 1) for text in texts)


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def take_reading(given: dict[str, Any]) -> dict[str, Any]:
    """Remove the options of `read_table` from those given, and return them."""
    names = (
        "decimal",
        "day_first",
        "missing",
        "text",
        "header",
        "skip_rows",
        "separator",
        "encoding",
    )
    options: dict[str, Any] = {name: given.pop(name) for name in (*names, "long")} | {
        "row_numbers": True
    }
    limit, sheet = given.pop("limit"), given.pop("sheet")
    if len(limit) == 1 and "=" not in limit[0]:
        options["limits"] = _number_or_name(limit[0])
    elif limit:
        options["limits"] = {k: _number_or_name(v) for k, v in _pairs("--limit", limit).items()}
    options["flags"] = _pairs("--flag", given.pop("flag")) or None
    if roles := _pairs("--long-option", given.pop("long_option")):
        options["long"] = roles | (
            {n: roles[n].split(",") for n in ("sample", "analytes") if n in roles}
        )
    if units := _pairs("--convert", given.pop("convert")):
        options["long"] = (options["long"] if roles else {}) | {"units": units}
    options["sheet"] = int(sheet) if sheet and sheet.isdecimal() and len(sheet) < 3 else sheet
    return {name: value for name, value in options.items() if value not in (None, ())}


def with_hint(message: str) -> str:
    """A message names the arguments of `read_table`; say what they are called here."""
    names = dict.fromkeys(re.findall(rf"\b({_OPTION_NAMES})=", message))
    options = [_AS_OPTIONS.get(name, f"--{name.replace('_', '-')}") for name in names]
    return message + (f" On the command line, use {', '.join(options)}." if options else "")
