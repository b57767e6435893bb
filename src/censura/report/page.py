"""One self-contained HTML page for a fit, or for many."""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence
from importlib import resources
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2
import pandas as pd
from matplotlib import pyplot as plt

from censura.data.qualifiers.account import account_of
from censura.data.syntax import parse_terms, split_formula
from censura.report.plots.catalogue import draw
from censura.report.plots.spatial import can_map
from censura.results.answers.tables import Answer, described
from censura.results.comparison import side_by_side
from censura.results.summary import table_html
from censura.summaries.description import summarize
from censura.version import __version__

if TYPE_CHECKING:
    from censura.results.fit import FitResults

_MOST_ROWS = 2000
_DATA = (
    "Counts and limits of each response, on the modelled scale. The summaries use no model; one "
    "that lies beyond every limit is left blank."
)
_READING = "Which flags, limits and units were used, and what was left out."
_ESTIMATES = "Maximum-likelihood estimates, with standard errors and 95% Wald intervals."
_COMPONENTS = "How much each random effect varies between groups, and the errors within them."
_POSTERIOR = (
    "Maximum likelihood on the left, and the posterior on the right. R-hat should be at most 1.01, "
    "and ess, the effective number of draws, at least 400. The priors: "
)
_PLOTS = {
    "overview": (
        "Checks",
        "If the model suits the data, the Q-Q points lie in the grey band, the residuals show no "
        "pattern, and the data lie in the band of simulated ones. Open marks are censored values.",
    ),
    "curve": ("Fitted curve", "Against one predictor, averaged over the others, with a 95% band."),
    "pairs": ("Pairs", "The responses, under the model's densities and contours."),
    "smooths": (
        "Smooths",
        "Each smooth with its pointwise 95% band, over the data less the other fixed terms.",
    ),
    "trajectories": ("Subjects", "Some subjects' data, with their predictions and 95% bands."),
    "effects": ("Random effects", "Each group's effect given the data, with its 95% interval."),
    "components": ("Components", "Each component over the data. Open marks are censored values."),
    "subjects": ("Subjects", "Some subjects' data, with their own curves and 95% bands."),
    "vpc": (
        "Visual predictive check",
        "If the model suits the data, each observed line lies within its band of simulated ones.",
    ),
    "series": ("Series", "The series, with its censored and missing values imputed."),
    "map": ("Maps", "Kriged predictions of a new measurement."),
    "posterior": ("Posterior densities", "Each estimate and its interval, over its posterior."),
    "predictive": ("Posterior predictive check", "The data among tables drawn from the posterior."),
}


class _Section(NamedTuple):
    heading: str
    about: str
    table: str = ""
    image: str = ""
    facts: dict[str, str] | None = None


def _render(
    title: str, facts: dict[str, str], warnings: Sequence[str], sections: list[_Section]
) -> str:
    source = resources.files("censura.report").joinpath("page.html").read_text("utf-8")
    template = jinja2.Environment(autoescape=True).from_string(source)
    return template.render(
        title=title, facts=facts, warnings=warnings, sections=sections, version=__version__
    )


def _plot(fit: FitResults, kind: str, **options: Any) -> _Section:
    figure, image = draw(fit, kind, None, options), io.BytesIO()
    figure.savefig(image, format="png", dpi=120)
    plt.close(figure)
    return _Section(*_PLOTS[kind], image=base64.b64encode(image.getvalue()).decode())


def _reading(model: Any) -> list[_Section]:
    terms = parse_terms(split_formula(model.formula)[0], model.data.columns)
    lines = account_of(model.data, terms)
    return [_Section("How the file was read", _READING, facts=lines)] if lines else []


def _answers(fit: Any, asked: Sequence[Answer]) -> list[_Section]:
    """Those that were asked for, and the table of terms wherever there are terms."""
    if all(each.key != "anova" for each in asked) and (
        fit.model._tested_terms() or fit._has_smooths
    ):
        asked = [described("anova", fit.anova(), {}), *asked]
    cut = f" The first {_MOST_ROWS:,} rows are shown."
    return [
        _Section(
            x.heading, x.about + cut * (len(x.shown) > _MOST_ROWS), table_html(x.shown[:_MOST_ROWS])
        )
        for x in asked
    ]


def _plot_kinds(fit: Any) -> list[str]:
    """The model's own plots that the overview lacks, and those that its formula calls for."""
    own = [kind for kind in fit._usual_plots() if kind in _PLOTS]
    kinds = ["overview", *(kind for kind in own if kind != "map" or can_map(fit))]
    if fit._has_smooths:
        kinds.append("smooths")
    elif fit.model._mean_columns():
        kinds.append("curve")
    return kinds + ["pairs"] * (len(fit.model.responses) > 1)


def fit_page(
    fit: FitResults, idata: Any = None, notes: Sequence[str] = (), answers: Sequence[Answer] = ()
) -> str:
    """`notes` are warnings from before the fit, such as those about the data."""
    summary, cells = fit.summary(), fit._engine.response
    data = pd.DataFrame(
        [summarize(cells[:, k]) for k in range(cells.shape[1])], fit.model.responses
    )
    data = data.drop(columns=[n for n in ("left", "right", "interval") if not data[n].any()])
    sections = [_Section("Data", _DATA, table_html(data)), *_reading(fit.model)]
    sections.append(_Section("Estimates", _ESTIMATES, table_html(summary.table)))
    sections += _answers(fit, answers)
    if "effects" in fit._usual_plots():
        components = table_html(fit.variance_components())  # type: ignore[attr-defined]
        sections.append(_Section("Variance components", _COMPONENTS, components))
    sections += [_plot(fit, kind) for kind in _plot_kinds(fit)]
    warnings = [*notes, *summary.notes]
    if idata is not None:
        from censura.bayes.diagnostics import concerns

        priors = idata.posterior.attrs.get("priors", "not recorded").replace("\n", ". ")
        table = table_html(side_by_side(fit, idata))
        sections.append(_Section("ML beside the posterior", f"{_POSTERIOR}{priors}.", table))
        sections += [_plot(fit, kind, idata=idata) for kind in ("posterior", "predictive")]
        warnings += map(str, concerns(fit._space, idata))
    return _render(summary.title, summary.facts, list(dict.fromkeys(warnings)), sections)


def many_page(table: pd.DataFrame, keys: list[str], facts: dict[str, str]) -> str:
    """The page of a `fit_many` table, whose fits are told apart by the columns `keys`."""
    fits = table.drop_duplicates(keys).set_index(keys)
    notes = fits["error"].mask(fits["error"] != "", "Failed. " + fits["error"]) + fits["warnings"]
    warnings = [f"{key}: {note}" for key, note in notes[notes != ""].items()]
    if len(warnings) > 20:
        warnings[20:] = [f"And {len(warnings) - 20} more, which estimates.csv lists."]
    estimates = table[table["error"] == ""].set_index([*keys, "parameter"])
    cut = f" The first {_MOST_ROWS:,} rows are shown." * (len(estimates) > _MOST_ROWS)
    overview = fits[["n", "censored", "loglik", "aic", "bic", "converged"]][:_MOST_ROWS]
    shown = estimates[["estimate", "se", "lower", "upper"]][:_MOST_ROWS]
    sections = [
        _Section(
            "Fits", "The values in each fit, and how many are censored.", table_html(overview)
        ),
        _Section("Estimates", _ESTIMATES + cut, table_html(shown)),
    ]
    return _render(f"{len(fits):,} fits", facts, warnings, sections)
