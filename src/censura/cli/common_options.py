"""The arguments and options that several commands take."""

from pathlib import Path
from typing import Any

import click

file_argument = click.argument("file", type=click.Path(path_type=Path))
responses_argument = click.argument("responses", nargs=-1)
by_option = click.option("--by", multiple=True, metavar="COLUMN", help="Treat each group apart.")
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print JSON in place of a table."
)
force_option = click.option("--force", is_flag=True, help="Replace files in the --out folder.")


def out_option(about: str) -> Any:
    return click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help=about)


def warnings_so_far() -> list[str]:
    """The warnings that this command has shown, which its report repeats."""
    return click.get_current_context().meta.setdefault("censura.notes", [])
