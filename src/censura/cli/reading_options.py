"""The options that describe a file, and their conversion to the arguments of `read_table`."""

import re
from typing import Any

import click

from censura.cli.options import all_of
from censura.errors import InputError


def _several(name: str, metavar: str, text: str) -> Any:
    return click.option(name, multiple=True, metavar=metavar, help=text)


_READING = [
    _several("--limit", "[COLUMN=]LIMIT", "The limit for cells such as ND: a number, or a column."),
    _several("--upper-limit", "[COLUMN=]LIMIT", "The same for cells such as TNTC or AQL."),
    _several("--flag", "COLUMN=FLAGS", "The column that flags COLUMN's censored cells."),
    click.option("--no-flags", is_flag=True, help="Apply no column of flags."),
    _several("--detected", "WORD", "A code that marks a detect. FLAGS==WORD holds in one column."),
    _several("--below", "WORD[=LIMIT]", "A word or code that marks a value below a limit."),
    _several("--above", "WORD[=LIMIT]", "One that marks a value above, as in Undetermined=40."),
    _several("--rejected", "WORD", "A code whose results are left out."),
    _several("--negative-limits", "COLUMN", "A column in which -0.1 means <0.1, or all."),
    _several("--first-part", "COLUMN", "A column of pairs such as 1/19 to read as 1, or all."),
    _several("--convert", "[NAME=]UNIT", "Convert a column, an analyte or all that fit to a unit."),
    _several("--same-unit", "UNIT=UNIT", "Two spellings that are one unit here."),
    _several("--unit-column", "COLUMN=UNITS", "The column that holds COLUMN's units."),
    click.option(
        "--long/--wide",
        default=None,
        help="Whether the file has one result a row, to be turned wide.",
    ),
    _several(
        "--long-option",
        "NAME=VALUE",
        "For a long file, an argument of widen, such as analyte=test or duplicates=first.",
    ),
    click.option(
        "--all-rows/--samples-only",
        default=None,
        help="Whether to keep quality-control blanks and dose rows.",
    ),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--day-first/--month-first", default=None, help="How to read 01/02/2024."),
    click.option("--missing", multiple=True, help="One more spelling of a missing value."),
    _several("--text", "COLUMN", "A column to keep as it is written."),
    click.option("--sheet", help="The name or number of a workbook's sheet."),
    click.option("--table", type=int, help="Which of the tables that stand side by side."),
    click.option("--header", type=int, help="The number of the row of names."),
    click.option("--skip-rows", type=int, multiple=True, help="The number of a row to leave out."),
    click.option("--separator", help="That of a text file, if it is misread."),
    click.option("--encoding", help="That of a text file, if it is misread."),
]
_AS_THEY_ARE = (
    "decimal",
    "missing",
    "text",
    "table",
    "header",
    "skip_rows",
    "separator",
    "encoding",
)
_WORDS = ("detected", "below", "above", "rejected")
_COLUMNS = ("negative_limits", "first_part")
_AS_OPTIONS = {
    name: f"--{name.replace('_', '-')}" for name in (*_AS_THEY_ARE, *_WORDS, *_COLUMNS)
} | {
    "limits": "--limit",
    "upper_limits": "--upper-limit",
    "flags": "--flag",
    "sheet": "--sheet",
    "day_first": "--day-first or --month-first",
    "all_rows": "--all-rows or --samples-only",
    "long": "--long or --long-option",
    "units": "--convert",
    "same_units": "--same-unit",
    "unit_columns": "--unit-column",
    "duplicates": "--long-option duplicates=",
    "sample": "--long-option sample=",
    "by": "--by",
}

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


def _one_or_by_name(option: str, texts: tuple[str, ...]) -> Any:
    if len(texts) == 1 and "=" not in texts[0]:
        return _number_or_name(texts[0])
    return {name: _number_or_name(text) for name, text in _pairs(option, texts).items()} or None


def _words(texts: tuple[str, ...]) -> dict[str, Any] | None:
    """Words with their limits. The equals signs of "E==0" and "<=" are part of the word."""
    found = [re.fullmatch(r"(.*(?:[^=<>]|==))=([^=]+)", text) for text in texts]
    pairs = zip(texts, found, strict=True)
    return {m[1] if m else text: m and _number_or_name(m[2]) for text, m in pairs} or None


def _needed(given: dict[str, Any]) -> list[str] | None:
    """All that the command names, if it has a formula or responses. Else it needs every column."""
    context = click.get_current_context()

    def texts(value: Any) -> list[str]:
        return [
            item
            for item in (value if isinstance(value, tuple) else [value])
            if isinstance(item, str)
        ]

    own = {name: texts(value) for name, value in context.params.items() if name not in given}
    arguments = [item.name for item in context.command.params if isinstance(item, click.Argument)]
    # A trend finds its own column of dates, unless it is told one.
    if not any(own.get(str(name)) for name in arguments) or own.get("against") == []:
        return None
    return [text for found in own.values() for text in found]


def take_reading(given: dict[str, Any]) -> dict[str, Any]:
    """Remove the options of `read_table` from those given, and return them."""
    before = dict(given)
    options = {name: given.pop(name) for name in (*_AS_THEY_ARE, "day_first", "all_rows", "long")}
    options |= {name: _words(given.pop(name)) for name in _WORDS}
    for name in _COLUMNS:
        columns = given.pop(name)
        options[name] = columns == ("all",) or columns
    for name, option in (
        ("limits", "limit"),
        ("upper_limits", "upper_limit"),
        ("units", "convert"),
    ):
        options[name] = _one_or_by_name(_AS_OPTIONS[name], given.pop(option))
    for name, option in (("same_units", "same_unit"), ("unit_columns", "unit_column")):
        options[name] = _pairs(_AS_OPTIONS[name], given.pop(option)) or None
    flags: dict[str, list[str]] = {}
    for text in given.pop("flag"):
        ((result, flag),) = _pairs("--flag", (text,)).items()
        flags.setdefault(result, []).append(flag)
    options["flags"] = {} if given.pop("no_flags") else flags or None
    if roles := _pairs("--long-option", given.pop("long_option")):
        lists = {name: roles[name].split(",") for name in ("sample", "analytes") if name in roles}
        options["long"] = roles | lists
    sheet = given.pop("sheet")
    options["sheet"] = int(sheet) if sheet and sheet.isdecimal() and len(sheet) < 3 else sheet
    options["needed"] = _needed({name: item for name, item in before.items() if name not in given})
    return {name: item for name, item in options.items() if item not in (None, ())} | {
        "row_numbers": True
    }


def with_hint(message: str) -> str:
    """A message names the arguments of `read_table`; say what they are called here."""
    names = dict.fromkeys(re.findall(rf"\b({'|'.join(_AS_OPTIONS)})=", message))
    options = [_AS_OPTIONS[name] for name in names]
    return message + (f" On the command line, use {', '.join(options)}." if options else "")
