"""The options of `censura fit` that ask for means, contrasts, trends, tests and influence."""

import re
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from censura.cli.options import all_of, listed
from censura.errors import InputError

if TYPE_CHECKING:
    from censura.results.answers.tables import Answer


def _flag(name: str, about: str) -> Any:
    return click.option(name, is_flag=True, help=about)


_OPTIONS = {
    "means": click.option(
        "--means",
        multiple=True,
        metavar="COLUMNS",
        help="Print the mean at each level of these columns, or with 'all' the overall one.",
    ),
    "contrasts": click.option("--contrasts", metavar="COLUMN", help="Compare its levels."),
    "trend": click.option(
        "--trend", metavar="COLUMN", help="The change per unit or year; on logs, also in per cent."
    ),
    "anova": _flag("--anova", "Test each whole term."),
    "test": click.option(
        "--test", multiple=True, metavar="EQUATIONS", help="A Wald test, as of 'x = 0, z = 0'."
    ),
    "influence": click.option(
        "--influence",
        metavar="COLUMNS",
        help="The groups of these columns, or with 'row' the rows, that move the estimates most.",
    ),
    "at": click.option(
        "--at",
        multiple=True,
        metavar="NAME=A,B",
        help="Set a predictor in means, contrasts and trends; a name alone takes all its levels.",
    ),
    "original_scale": _flag("--original-scale", "Means and contrasts in measured units."),
    "median": _flag("--median", "Medians in place of means."),
    "ratio": _flag("--ratio", "Contrasts as ratios, in measured units."),
    "reference": click.option("--reference", metavar="LEVEL", help="Contrasts with this level."),
    "adjust": click.option(
        "--adjust",
        type=click.Choice(["single_step", "tukey", "dunnett", "bonferroni", "holm", "fdr", "none"]),
        help="The correction for many contrasts; by default single_step.",
    ),
}
_SERVES = {
    **dict.fromkeys(("at", "median"), ("means", "contrasts", "trend")),
    "original_scale": ("means", "contrasts"),
    **dict.fromkeys(("ratio", "reference", "adjust"), ("contrasts",)),
}

answer_options = all_of(list(_OPTIONS.values()))


class Questions:
    """Those options, which it removes from `given`."""

    def __init__(self, given: dict[str, Any]) -> None:
        self.asked = {name: value for name in _OPTIONS if (value := given.pop(name))}
        for name in self.asked.keys() & _SERVES.keys():
            if not self.asked.keys() & _SERVES[name]:
                needed = " or ".join(f"--{each}" for each in _SERVES[name])
                raise InputError(f"--{name.replace('_', '-')} goes with {needed}.")

    @property
    def kinds(self) -> list[str]:
        return [name for name in self.asked if name not in _SERVES]

    def _settings(self, model: Any) -> dict[str, Any]:
        settings = {}
        for text in self.asked.get("at", ()):
            name, equals, values = map(str.strip, text.partition("="))
            settings[name] = (
                [_value(model, name, each) for each in values.split(",")] if equals else None
            )
        return settings

    def _calls(self, model: Any) -> Iterator[tuple[str, tuple[Any, ...], dict[str, Any]]]:
        """For each table: the method that gives it, and its arguments."""
        asked, at, columns = self.asked, self._settings(model), model._whole_table().columns
        scale: dict[str, Any] = {"original_scale": "original_scale" in asked}
        scale["statistic"] = "median" if "median" in asked else "mean"
        if "means" in asked:
            names = [n for n in listed(asked["means"], columns) if n != "all" or n in columns]
            predictors = model._mean_columns() + model._spread_columns()
            levels = {name: None for name in names if name in predictors}
            by = [name for name in names if name not in levels]
            yield "means", (), {"by": by, "at": levels | at} | scale
        if term := asked.get("contrasts"):
            options: dict[str, Any] = {"at": at, "ratio": "ratio" in asked} | scale
            if "reference" in asked:
                options["reference"] = _value(model, term, asked["reference"])
            if "adjust" in asked:
                options["adjust"] = None if asked["adjust"] == "none" else asked["adjust"]
            yield "contrasts", (term,), options
        if name := asked.get("trend"):
            others = {each: values for each, values in at.items() if each != name}
            yield "trend", (name,), {"at": others, "statistic": scale["statistic"]}
        if "anova" in asked:
            yield "anova", (), {}

    def answer(self, fit: Any, idata: Any = None) -> list["Answer"]:
        """From the fit, or else from its posterior. Remedies are spelt as options."""
        try:
            return self._answers(fit, idata)
        except InputError as error:
            text = re.sub(r"at=\{'(.*?)': \[low, high\]\}", r"--at \1=LOW,HIGH", str(error))
            text = re.sub(r"trend\('(.*?)'\)", r"--trend \1", text)
            raise InputError(text.replace("statistic='median'", "--median")) from None

    def _answers(self, fit: Any, idata: Any) -> list["Answer"]:
        import pandas as pd

        from censura.results.answers.tables import described

        def method(name: str) -> Any:
            return getattr(fit, name) if idata is None else partial(getattr(fit.model, name), idata)

        answers, posterior = [], idata is not None
        for kind, arguments, options in self._calls(fit.model):
            if posterior and options.get("adjust") in ("holm", "fdr"):
                options["adjust"] = "bonferroni"
            answers.append(described(kind, method(kind)(*arguments, **options), options, posterior))
        if "test" in self.asked:
            tests = pd.DataFrame(map(method("wald_test"), self.asked["test"])).infer_objects()
            answers.append(described("test", tests.rename_axis("hypothesis"), {}, posterior))
        if (by := self.asked.get("influence")) and not posterior:
            names = listed((by,), fit.model._whole_table().columns)
            table = fit.influence(names[0] if len(names) == 1 else names)
            answers.append(described("influence", table, {}, False))
        return answers


def _value(model: Any, name: str, text: str) -> Any:
    """Text from the command line as one of a predictor's values."""
    from censura.results.answers.scenarios import require_predictor

    require_predictor(model, name)
    levels, text = model._levels(name), text.strip()
    if levels is not None and text in (spelt := {str(level): level for level in levels}):
        return spelt[text]
    if model._is_date(name):
        return text
    try:
        number = float(text)
    except ValueError:
        return text
    return int(number) if number.is_integer() else number
