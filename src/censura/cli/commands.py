"""The commands: describe, fit and demo."""

import warnings
from pathlib import Path
from typing import Any

import click

from censura import __version__
from censura.cli import site_commands
from censura.cli.answers import Questions, answer_options
from censura.cli.common_options import (
    by_option,
    file_argument,
    force_option,
    json_option,
    out_option,
    responses_argument,
    warnings_so_far,
)
from censura.cli.options import (
    has_random_terms,
    listed,
    model_arguments,
    model_options,
    take_fitting,
)
from censura.cli.reading_options import reading_options, take_reading, with_hint
from censura.errors import CensuraWarning, InputError


class _Program(click.Group):
    """Shows censura's warnings as single lines, and bad input as one message with status 2."""

    def invoke(self, ctx: click.Context) -> Any:
        notes = warnings_so_far()

        def show(message: Any, *_: Any, **__: Any) -> None:
            # The reader and the model may both find the same thing.
            if (text := with_hint(str(message))) not in notes:
                notes.append(text)
                click.echo(f"Warning: {text}", err=True)

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", CensuraWarning)
            warnings.showwarning = show
            try:
                return super().invoke(ctx)
            except (InputError, OSError, MemoryError) as error:
                if isinstance(error, BrokenPipeError):
                    raise
                click.echo(f"Error: {with_hint(str(error) or 'Out of memory.')}", err=True)
                ctx.exit(2)


@click.group(
    cls=_Program, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="censura")
def main() -> None:
    """Fit models to censored data: values below a limit, above one, in an interval, or missing.

    \b
    censura describe wells.csv
    censura fit wells.csv "log(lead) ~ depth" --out results
    censura trend wells.csv --by well --out trends
    """


for _command in (site_commands.limits, site_commands.trend, site_commands.compare):
    main.add_command(_command)


@main.command()
@file_argument
@responses_argument
@click.option(
    "--method",
    type=click.Choice(["km", "ros", "lognormal", "gamma"]),
    default="km",
    help="Kaplan-Meier (the default), robust ROS, or maximum likelihood.",
)
@by_option
@json_option
@reading_options
def describe(
    file: Path,
    responses: tuple[str, ...],
    method: str,
    by: tuple[str, ...],
    as_json: bool,
    **given: Any,
) -> None:
    """Count and summarise the censored columns of FILE.

    FILE is delimited text, a workbook, Parquet, SAS, Stata or SPSS. RESPONSES are by default all
    columns of results. Under the table, a few lines say how each was read.
    """
    import censura
    from censura.cli import output

    data = censura.read_table(file, **take_reading(given))
    table = censura.describe(data, responses or None, by=listed(by, data.columns), method=method)
    output.show_table(table, as_json)


@main.command()
@file_argument
@click.argument("formula")
@model_options
@click.option(
    "--method",
    type=click.Choice(["auto", "em", "mcem", "saem", "direct"]),
    default="auto",
    help="How to maximise the likelihood.",
)
@click.option("--bayes", is_flag=True, help="Sample the posterior too.")
@click.option("--draws", type=int, default=1000, help="Posterior draws in each of four chains.")
@click.option("--seed", type=int, default=0, help="Seeds MCEM, SAEM and the sampler.")
@answer_options
@by_option
@click.option("--separately", is_flag=True, help="Fit each response alone.")
@click.option("--jobs", type=int, help="Processes for --by; by default all cores.")
@json_option
@out_option("Write estimates, imputed data, the posterior and a report here.")
@force_option
@reading_options
def fit(
    file: Path,
    formula: str,
    method: str,
    bayes: bool,
    draws: int,
    seed: int,
    by: tuple[str, ...],
    separately: bool,
    jobs: int | None,
    as_json: bool,
    out: Path | None,
    force: bool,
    **given: Any,
) -> None:
    """Fit FORMULA to the table in FILE.

    Responses stand left of ~, joined by +. Each is a column of results such as 0.4 and <0.1, or
    left(y, flag), left(y, code == 0), left(y, limit=0.1), the same with right, or
    interval(lower, upper). log, log2, log10 or sqrt may wrap it. Among the predictors, years(date)
    and season(date) make numbers of dates.

    \b
    censura fit wells.csv "log(lead) + log(zinc) ~ depth" --family student_t
    censura fit wells.csv "log(lead) ~ zone + depth" --means zone --contrasts zone --ratio --anova
    censura fit trial.csv "log10(rna) ~ week" --groups patient --correlation car1 --time week
    censura fit drug.csv "conc ~ exp(a - k * hour)" --start a=2,k=0.1 --groups id --random a
    censura fit river.csv "log(p) ~ flow" --model autoregressive --time month
    censura fit wells.csv "log(lead) ~ 1" --components 1-4
    censura fit soil.csv "log(dioxin) ~ 1" --coords x,y --bayes --out results
    """
    import censura
    from censura.cli import output

    many = bool(by or separately)
    if many and bayes:
        raise InputError("--bayes is for one fit. Drop it, or drop --by and --separately.")
    questions = Questions(given)
    if many and questions.kinds:
        raise InputError(
            f"--{questions.kinds[0]} is for one fit. Drop --by and --separately, and put the "
            "groups in the formula, as in 'y ~ well * x'."
        )
    names = output.file_names(many, bayes, has_random_terms(formula), questions.kinds)
    destination = output.Destination(out, force, names)
    data = censura.read_table(file, **take_reading(given))
    fitting = take_fitting(given) | {"seed": seed}
    kind, options = model_arguments(given, data.columns, formula)
    if many:
        keys = listed(by, data.columns)
        table = censura.fit_many(
            formula,
            data,
            by=keys,
            separately=separately,
            model=kind,
            method=method,
            fit_options=fitting,
            n_jobs=jobs,
            **options,
        )
        facts = {"File": file.name, "Formula": formula, "Model": kind.__name__}
        facts |= output.reading_of(data, formula)
        output.finish_many(table, keys + ["formula"] * separately, facts, as_json, destination)
        return
    model = kind(formula, data, **options)
    result = model.fit(method, **fitting)
    answers = questions.answer(result)
    idata = output.sample(result.model, draws, seed) if bayes else None
    answers += questions.answer(result, idata) if bayes else []
    notes = warnings_so_far()
    output.finish_fit(result, idata, data, notes, as_json, destination, answers=answers)


@main.command()
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default="censura-demo",
    show_default=True,
    metavar="DIR",
    help="Where the figure and the report go.",
)
@force_option
def demo(out: Path, force: bool) -> None:
    """Fit the shipped testicular volumes by maximum likelihood and by NUTS."""
    import censura as cs
    from censura.cli import output

    destination = output.Destination(out, force, ["figure.png", *output.file_names(False, True)])
    data = cs.datasets.load("testicular_volume")[["ultrasound", "graphical"]]
    data = data.astype(object).mask(data <= 4.4, "<4.4")
    model = cs.Regression("ultrasound + graphical ~ 1", data, family="student_t")
    result, idata = model.fit(), output.sample(model, 1000, 0)
    figure = {
        "figure.png": lambda path: result.plot("posterior", idata=idata).savefig(path, dpi=120)
    }
    notes = warnings_so_far()
    output.finish_fit(result, idata, data, notes, False, destination, figure)
