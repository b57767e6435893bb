"""The commands that summarise a whole site without a model: limits, trend and compare."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from censura.cli.common_options import (
    by_option,
    file_argument,
    force_option,
    json_option,
    out_option,
    responses_argument,
    warnings_so_far,
)
from censura.cli.options import all_of, listed
from censura.cli.reading_options import reading_options, take_reading
from censura.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from censura.report.site.views import View

_MOST_NOTES = 20
_outputs = all_of(
    [
        json_option,
        out_option("Write the table and a one-page report here."),
        force_option,
        reading_options,
    ]
)
_confidence = click.option("--confidence", type=float, default=0.95, show_default=True)


class _Run:
    """What the three commands share: the file before the statistics, and the outputs after."""

    def __init__(self, file: Path, given: dict[str, Any]) -> None:
        import censura
        from censura.cli import output

        self.file, self.as_json = file, given.pop("as_json")
        self.csv = f"{click.get_current_context().command.name}.csv"
        names = [self.csv, "report.html"]
        self.destination = output.Destination(given.pop("out"), given.pop("force"), names)
        self.data = censura.read_table(file, **take_reading(given))

    def columns(self, texts: tuple[str, ...]) -> list[str]:
        return listed(texts, self.data.columns)

    def finish(self, view: View) -> None:
        from censura.cli import output
        from censura.report import files
        from censura.report.site.page import site_page

        table = view.table
        if self.as_json:
            output.show_table(table, True)
        else:
            click.echo(f"{view.title}\n{'; '.join(view.methods())}\n")
            output.show_table(table[view.columns()], False)
            _show_notes(table)
        if self.destination.folder is not None:
            page = site_page(view, self.file.name, self.csv, warnings_so_far())
            self.destination.write(
                {
                    self.csv: files.csv_writer(table.reset_index(allow_duplicates=True)),
                    "report.html": lambda path: path.write_text(page, "utf-8"),
                }
            )
        if (table["error"] != "").all():
            click.get_current_context().exit(2)


def _show_notes(table: pd.DataFrame) -> None:
    """The warning of the library has named the first failure and the first doubt already."""
    from censura.summaries.tables import row_label

    for name, word in (("error", "Failed"), ("warnings", "Warning")):
        notes = table[name][table[name] != ""]
        for key, note in notes.iloc[1:_MOST_NOTES].items():
            click.echo(f"{word}: {row_label(key)}: {note}", err=True)
        if len(notes) > _MOST_NOTES:
            click.echo(f"And {len(notes) - _MOST_NOTES} more: see --json or --out.", err=True)


@click.command()
@file_argument
@responses_argument
@click.option(
    "--kind",
    type=click.Choice(["mean", "tolerance", "prediction"]),
    default="mean",
    show_default=True,
    help="A limit for the mean (UCL), a percentile (UTL), or future values (UPL).",
)
@click.option(
    "--method",
    type=click.Choice(["km", "ros", "lognormal", "gamma", "order"]),
    default="km",
    show_default=True,
    help="Kaplan-Meier, robust ROS, maximum likelihood, or an order statistic.",
)
@_confidence
@click.option(
    "--coverage",
    type=float,
    default=0.95,
    show_default=True,
    help="The share of values that a tolerance limit covers.",
)
@click.option("--future", type=int, default=1, help="How many values a prediction limit covers.")
@click.option("--bootstrap", type=int, default=0, metavar="RESAMPLES", help="Such as 1999.")
@click.option("--seed", type=int, default=0, help="Seeds the bootstrap.")
@by_option
@_outputs
def limits(file: Path, responses: tuple[str, ...], by: tuple[str, ...], **given: Any) -> None:
    """Upper confidence, tolerance or prediction limits.

    RESPONSES are by default all columns of results in FILE.

    \b
    censura limits wells.csv --by well --out limits
    censura limits wells.csv lead --kind tolerance --method lognormal
    """
    from censura.report.site.views import Limits

    names = ("kind", "method", "confidence", "coverage", "future", "bootstrap", "seed")
    options = {name: given.pop(name) for name in names}
    run = _Run(file, given)
    run.finish(Limits(run.data, responses or None, run.columns(by), **options))


@click.command()
@file_argument
@responses_argument
@click.option(
    "--against",
    metavar="COLUMN",
    help="What the trend runs along; by default the file's one column of dates.",
)
@click.option("--season", metavar="COLUMN", help="A column of seasons, or month, or quarter.")
@_confidence
@click.option(
    "--variance",
    type=click.Choice(["ties", "permutation"]),
    default="ties",
    show_default=True,
    help="The first is NADA's; the second has more power with several limits.",
)
@by_option
@_outputs
def trend(
    file: Path, responses: tuple[str, ...], against: str | None, by: tuple[str, ...], **given: Any
) -> None:
    """Kendall's test of trend, with the Akritas-Theil-Sen slope.

    RESPONSES are by default all columns of results in FILE. Along dates, a slope is per year.

    \b
    censura trend wells.csv --by well --out trends
    censura trend river.csv "log(ammonia)" --against date --season month
    """
    from censura.report.site.views import Trends

    options = {name: given.pop(name) for name in ("season", "confidence", "variance")}
    run = _Run(file, given)
    against = against or _implied_axis(run.data, responses)
    run.finish(Trends(run.data, responses or None, run.columns(by), against, **options))


def _implied_axis(data: pd.DataFrame, responses: tuple[str, ...]) -> str:
    from censura.data.columns import listing
    from censura.data.formula import split_formula

    found = {split_formula(text)[1] for text in responses if "~" in text and text not in data}
    choices = sorted(found) or [name for name in data if data[name].dtype.kind == "M"]
    if len(choices) != 1:
        raise InputError(
            "Name the column that the trend runs along, with --against. It could be "
            f"{listing(choices or data.columns, 20)}."
        )
    return choices[0]


@click.command()
@file_argument
@responses_argument
@click.option("--by", multiple=True, required=True, metavar="COLUMN", help="The groups to compare.")
@click.option("--within", multiple=True, metavar="COLUMN", help="Give each group its own test.")
@_outputs
def compare(
    file: Path,
    responses: tuple[str, ...],
    by: tuple[str, ...],
    within: tuple[str, ...],
    **given: Any,
) -> None:
    """The Peto-Peto test of whether groups differ.

    RESPONSES are by default all columns of results in FILE.

    \b
    censura compare wells.csv --by zone --out zones
    censura compare wells.csv lead --by period --within well
    """
    from censura.report.site.views import Comparisons

    run = _Run(file, given)
    run.finish(Comparisons(run.data, responses or None, run.columns(within), run.columns(by)))
