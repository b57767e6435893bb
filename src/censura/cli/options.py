"""The options that describe a file and a model, and their conversion to Python arguments."""

from collections.abc import Callable
from typing import Any

import click

from censura.errors import InputError

MODELS = {
    "regression": "Regression",
    "mixed": "Mixed",
    "measurement-error": "MeasurementError",
    "autoregressive": "Autoregressive",
    "spatial": "Spatial",
}
_FAMILIES = click.Choice(["normal", "student_t", "skew_normal", "skew_t"])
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
_MODELLING = [
    click.option(
        "--model",
        type=click.Choice(list(MODELS)),
        help="By default regression; --groups implies mixed, and --coords spatial.",
    ),
    click.option("--family", type=_FAMILIES, help="The errors; by default normal."),
    click.option("--nu", type=float, help="Fix the degrees of freedom of a t family."),
    click.option("--nu-min", type=float, help="The least estimate of nu; by default 2."),
    click.option("--groups", metavar="COLUMN", help="Mixed: the subjects."),
    click.option("--random", metavar="FORMULA", help="Mixed: the random effects, or 0 for none."),
    click.option(
        "--diagonal", is_flag=True, default=None, help="Mixed: uncorrelated random effects."
    ),
    click.option(
        "--correlation",
        metavar="NAME",
        help="Mixed: ar, car1, dec, cs or ma1. Spatial: exponential, gaussian, matern, "
        "power_exponential or spherical.",
    ),
    click.option("--time", metavar="COLUMN", help="Mixed, autoregressive: the times."),
    click.option("--order", type=int, help="Mixed, autoregressive: the number of lags."),
    click.option(
        "--initial",
        type=click.Choice(["stationary", "conditional"]),
        help="Autoregressive: the law of the first values.",
    ),
    click.option("--coords", multiple=True, metavar="X,Y", help="Spatial: the coordinates."),
    click.option("--kappa", type=float, help="Spatial: the smoothness or power."),
    click.option("--nugget", type=float, help="Spatial: fix the nugget."),
    click.option("--error-variance", type=float, help="Measurement error: that of the reference."),
    click.option(
        "--variance-ratio",
        type=float,
        help="Measurement error: the response's over the reference's.",
    ),
]


def _all_of(options: list[Any]) -> Callable[[Any], Any]:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


reading_options, model_options = _all_of(_READING), _all_of(_MODELLING)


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


def listed(texts: tuple[str, ...], columns: Any) -> list[str]:
    """Names given one by one or joined by commas. A column's own name may hold a comma."""
    return [
        name.strip() for text in texts for name in ([text] if text in columns else text.split(","))
    ]


def model_arguments(given: dict[str, Any], columns: Any) -> tuple[Any, dict[str, Any]]:
    """The model's class, and its keyword arguments."""
    import inspect

    import censura

    options = {name: value for name, value in given.items() if value not in (None, ())}
    if not options.get("diagonal", True):
        del options["diagonal"]
    implied = "mixed" if "groups" in options else "spatial" if "coords" in options else "regression"
    kind = options.pop("model", implied)
    if "coords" in options:
        options["coords"] = listed(options["coords"], columns)
    model = getattr(censura, MODELS[kind])
    taken = inspect.signature(model).parameters
    for name in sorted(options.keys() - taken.keys()):
        raise InputError(
            f"--{name.replace('_', '-')} is not for the {kind} model. Drop it, or give --model."
        )
    for name in {"groups", "coords"} & taken.keys() - options.keys():
        raise InputError(f"The {kind} model needs --{name}.")
    return model, options
