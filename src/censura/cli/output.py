"""What the commands print and write."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from censura.data.qualifiers.account import account_of
from censura.data.syntax import parse_terms, split_formula, split_terms
from censura.report import files
from censura.results.answers.tables import Answer
from censura.results.comparison import side_by_side
from censura.results.summary import table_text


def file_names(
    many: bool, bayes: bool, effects: bool = False, answers: Sequence[str] = ()
) -> list[str]:
    return [
        "estimates.csv",
        "report.html",
        *["imputed.csv"] * (not many),
        *["effects.csv"] * (effects and not many),
        *["posterior.nc"] * bayes,
        *(f"{kind}.csv" for kind in answers),
        *(f"posterior_{kind}.csv" for kind in answers if bayes and kind != "influence"),
    ]


@dataclass(frozen=True)
class Destination:
    """The --out folder, if there is one. It is checked before any work is done."""

    folder: Path | None
    force: bool
    names: list[str]

    def __post_init__(self) -> None:
        if self.folder is not None:
            files.check_free(self.folder, self.names, self.force)
            os.environ["MPLBACKEND"] = "Agg"

    def write(self, writers: Mapping[str, files.Writer]) -> None:
        assert self.folder is not None
        files.write_all(self.folder, writers, self.force)
        click.echo(f"Wrote {', '.join(writers)} to {self.folder}", err=True)


def _jsonable(value: Any) -> Any:
    """Strict JSON has no NaN or infinity, so they become null."""
    if isinstance(value, pd.DataFrame):
        return _jsonable(value.to_dict("records"))
    if isinstance(value, Mapping):
        return {str(key): _jsonable(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list):
        return [_jsonable(item) for item in value]
    return None if pd.isna(value) or value in (np.inf, -np.inf) else value


def _show_json(content: Any) -> None:
    click.echo(json.dumps(_jsonable(content), indent=2, default=str, allow_nan=False))


def show_table(table: pd.DataFrame, as_json: bool) -> None:
    """A summary, with the account of how its responses were read from the file."""
    reading = table.attrs.get("reading", {})
    if as_json:
        rows = table.reset_index(allow_duplicates=True)
        _show_json([row | {"reading": reading} for row in _jsonable(rows)] if reading else rows)
        return
    click.echo(table_text(table))
    if reading:
        click.echo("\nHow the file was read")
    for name, text in reading.items():
        click.echo(click.wrap_text(f"{name}: {text}", 100, "  ", "    "))


def reading_of(data: pd.DataFrame, formula: str) -> dict[str, str]:
    """How a formula's responses were read, as facts for a page."""
    terms = [parse_terms(text, data.columns)[0] for text in split_terms(split_formula(formula)[0])]
    return {f"Read: {name}": text for name, text in account_of(data, terms).items()}


def sample(model: Any, draws: int, seed: int) -> Any:
    click.echo("Sampling the posterior.", err=True)
    return model.sample(draws, seed=seed)


def _imputed(fit: Any, data: pd.DataFrame) -> pd.DataFrame:
    """The data, with each modelled response's conditional mean and sd, and any memberships."""
    names, moments = fit.model.responses, fit.impute()
    added = {
        f"{name} {part}": moments[part].to_numpy().reshape(len(moments), -1)[:, k]
        for k, name in enumerate(names)
        for part in ("mean", "sd")
    }
    if hasattr(fit, "memberships"):
        added |= {f"component {k}": chances.to_numpy() for k, chances in fit.memberships().items()}
    return pd.concat([data, pd.DataFrame(added, moments.index).reindex(data.index)], axis=1)


def _effects(fit: Any, idata: Any) -> pd.DataFrame:
    """One row for each effect of each group; from the posterior, if there is one."""
    return pd.concat(
        fit._effects_apart(None, idata), names=["grouping", "effect", "group"]
    ).reset_index()


def finish_fit(
    fit: Any,
    idata: Any,
    data: pd.DataFrame,
    notes: list[str],
    as_json: bool,
    destination: Destination,
    more: Mapping[str, files.Writer] | None = None,
    answers: Sequence[Answer] = (),
) -> None:
    summary = fit.summary()
    table = summary.table if idata is None else side_by_side(fit, idata)
    rows = table.rename_axis("parameter").reset_index()
    components = fit.variance_components() if "effects.csv" in destination.names else None
    if as_json:
        model = fit.model
        content = {"model": type(model).__name__, "formula": model.formula, "family": model.family}
        names = (
            "method",
            "converged",
            "at_boundary",
            "nobs",
            "loglik",
            "loglik_error",
            "aic",
            "bic",
        )
        content |= {name: getattr(fit, name) for name in (*names, "estimates")}
        if components is not None:
            content["variance_components"] = components.reset_index()
        content |= {"parameters": rows} | {each.key: each.rows() for each in answers}
        _show_json(content | {"warnings": notes})
    else:
        click.echo(summary)
        if components is not None:
            click.echo(f"\nVariance components\n{table_text(components)}")
        if idata is not None:
            click.echo(f"\nMaximum likelihood beside the posterior\n{table_text(table)}")
        for each in answers:
            click.echo(
                f"\n{each.heading}\n{click.wrap_text(each.about, 88)}\n{table_text(each.shown)}"
            )
    if destination.folder is None:
        return
    from censura.report.page import fit_page

    writers = {
        "estimates.csv": files.csv_writer(rows),
        "imputed.csv": files.csv_writer(_imputed(fit, data)),
        "report.html": lambda path: path.write_text(fit_page(fit, idata, notes, answers), "utf-8"),
    }
    if components is not None:
        writers["effects.csv"] = files.csv_writer(_effects(fit, idata))
    writers |= {f"{each.key}.csv": files.csv_writer(each.rows()) for each in answers}
    if idata is not None:
        writers["posterior.nc"] = lambda path: idata.to_netcdf(str(path), engine="h5netcdf")
    destination.write(writers | dict(more or {}))


def finish_many(
    table: pd.DataFrame,
    keys: list[str],
    facts: dict[str, str],
    as_json: bool,
    destination: Destination,
) -> None:
    if as_json:
        _show_json(table)
    else:
        fitted = table[table["error"] == ""].set_index([*keys, "parameter"])
        click.echo(table_text(fitted[["estimate", "se", "lower", "upper", "loglik", "converged"]]))
        for key, row in table.drop_duplicates(keys).set_index(keys).iterrows():
            if note := row["error"] or row["warnings"]:
                click.echo(f"{'Failed' if row['error'] else 'Warning'}, {key}: {note}", err=True)
    if destination.folder is not None:
        from censura.report.page import many_page

        page = many_page(table, keys, facts)
        destination.write(
            {
                "estimates.csv": files.csv_writer(table),
                "report.html": lambda path: path.write_text(page, "utf-8"),
            }
        )
    if (table["error"] != "").all():
        click.get_current_context().exit(2)
