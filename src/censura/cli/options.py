"""The options that describe a model, and their conversion to Python arguments."""

from collections.abc import Callable, Iterable
from typing import Any

import click

from censura.errors import InputError

MODELS = {
    "regression": "Regression",
    "mixed": "Mixed",
    "measurement-error": "MeasurementError",
    "autoregressive": "Autoregressive",
    "spatial": "Spatial",
    "nonlinear": "Nonlinear",
    "mixture": "Mixture",
}
_FAMILIES = click.Choice(
    ["normal", "student_t", "skew_normal", "skew_t", "slash", "contaminated_normal"]
)
_FITTING = {
    "cov_type": click.option(
        "--cov-type",
        type=click.Choice(["observed", "empirical", "sandwich", "louis"]),
        help="The source of the standard errors. With sandwich, weights are sampling weights.",
    ),
    "reml": click.option("--reml", is_flag=True, help="Maximise the restricted likelihood."),
    "cluster": click.option("--cluster", metavar="COLUMN", help="Cluster-robust standard errors."),
    "penalized": click.option(
        "--penalized", is_flag=True, help="Add a weak penalty that keeps estimates finite."
    ),
}


def _number_or(word: str, kind: type) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            return text if text == word else kind(text)
        except ValueError:
            number = "whole number" if kind is int else "number"
            raise click.BadParameter(f"{text!r} is neither a {number} nor {word!r}.") from None

    return convert


_MODELLING = [
    click.option(
        "--model",
        type=click.Choice(list(MODELS)),
        help="By default regression; --groups or a term such as (1 | g) implies mixed, "
        "--coords spatial, --components a mixture, and --start or a named curve nonlinear.",
    ),
    click.option("--family", type=_FAMILIES, help="The errors; by default normal."),
    click.option("--nu", type=float, help="Fix nu, which sets the weight of the tails."),
    click.option(
        "--nu-min", type=float, help="The least degrees of freedom (2 nu in a slash); by default 2."
    ),
    click.option(
        "--weights", metavar="COLUMN", help="Multiplies each row's or group's log-likelihood."
    ),
    click.option(
        "--scale", metavar="FORMULA", help="Predictors of the errors' log standard deviation."
    ),
    click.option(
        "--errors",
        multiple=True,
        metavar="NAME=COLUMN",
        help="The known standard deviations of a response or a predictor.",
    ),
    click.option(
        "--drop-missing", is_flag=True, default=None, help="Drop the rows that lack a predictor."
    ),
    click.option("--groups", metavar="COLUMN", help="Mixed, nonlinear: the subjects."),
    click.option(
        "--random",
        metavar="FORMULA",
        help="Mixed: the random effects, or 0 for none. Nonlinear: the parameters that vary.",
    ),
    click.option(
        "--diagonal",
        is_flag=True,
        default=None,
        help="Mixed, nonlinear: uncorrelated random effects.",
    ),
    click.option(
        "--correlation",
        metavar="NAME",
        help="Mixed: ar, car1, dec, cs or ma1. Spatial: exponential, gaussian, matern, "
        "power_exponential or spherical.",
    ),
    click.option("--time", metavar="COLUMN", help="Mixed, autoregressive, spatial: the times."),
    click.option("--order", type=int, help="Mixed, autoregressive: the number of lags."),
    click.option(
        "--initial",
        type=click.Choice(["stationary", "conditional"]),
        help="Autoregressive: the law of the first values.",
    ),
    click.option("--coords", multiple=True, metavar="X,Y", help="Spatial: the coordinates."),
    click.option(
        "--lonlat/--no-lonlat",
        default=None,
        help="Spatial: whether the coordinates are longitude and latitude, in degrees.",
    ),
    click.option(
        "--anisotropy", is_flag=True, default=None, help="Spatial: a range for each direction."
    ),
    click.option(
        "--neighbors",
        type=_number_or("all", int),
        metavar="COUNT|all",
        help="Spatial: Vecchia's approximation; by default 20 for large data.",
    ),
    click.option(
        "--kappa",
        type=_number_or("estimate", float),
        metavar="NUMBER|estimate",
        help="Spatial: the smoothness or power.",
    ),
    click.option("--nugget", type=float, help="Spatial: fix the nugget."),
    click.option(
        "--start", multiple=True, metavar="A=5,K=0.1", help="Nonlinear: the curve's parameters."
    ),
    click.option(
        "--predictors",
        multiple=True,
        metavar="NAME=FORMULA",
        help="Nonlinear: a parameter's own predictors.",
    ),
    click.option(
        "--variance",
        type=click.Choice(["constant", "proportional", "combined", "power"]),
        help="Nonlinear: how the error grows with the curve.",
    ),
    click.option(
        "--components", metavar="N", help="Mixture: their number, or a range such as 1-4 for BIC."
    ),
    click.option("--starts", type=int, help="Mixture: the most starting points; by default 10."),
    click.option("--error-variance", type=float, help="Measurement error: that of the reference."),
    click.option(
        "--variance-ratio",
        type=float,
        help="Measurement error: the response's over the reference's.",
    ),
]


def all_of(options: list[Any]) -> Callable[[Any], Any]:
    """One decorator that adds all these options to a command."""

    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


model_options = all_of([*_MODELLING, *_FITTING.values()])


def take_fitting(given: dict[str, Any]) -> dict[str, Any]:
    """Remove the options of `Model.fit` from those given, and return those that are set."""
    return {name: value for name in _FITTING if (value := given.pop(name))}


def listed(texts: tuple[str, ...], columns: Any) -> list[str]:
    """Names given one by one or joined by commas. A column's own name may hold a comma."""
    return [
        name.strip() for text in texts for name in ([text] if text in columns else text.split(","))
    ]


def _known_error(text: str, columns: Any) -> tuple[str, str | float]:
    name, _, sd = text.partition("=")
    if not sd:
        raise InputError(f"--errors {text!r} needs an equals sign, as in --errors y=y_sd.")
    try:
        return name, sd if sd in columns else float(sd)
    except ValueError:
        return name, sd


def _assignments(flag: str, texts: Iterable[str], example: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        name, _, value = map(str.strip, text.partition("="))
        if not (name and value) or name in found:
            raise InputError(f"{flag} {text!r} must set a new name, as in {flag} {example}.")
        found[name] = value
    return found


def _starts(texts: tuple[str, ...]) -> dict[str, float]:
    starts = {}
    for name, value in _assignments("--start", listed(texts, ()), "a=5,k=0.1").items():
        try:
            starts[name] = float(value)
        except ValueError:
            raise InputError(f"--start gives {name} the value {value!r}, not a number.") from None
    return starts


def _components(text: str) -> int | range:
    least, dash, most = text.partition("-")
    try:
        return range(int(least), min(int(most), 1000) + 1) if dash else int(least)
    except ValueError:
        raise InputError(f"--components {text!r} must be a number, or a range as in 1-4.") from None


def has_random_terms(formula: str) -> bool:
    from censura.data.terms.splitting import split_predictors

    return "|" in formula and bool(split_predictors(formula.partition("~")[2])[1])


def _implied_model(options: dict[str, Any], formula: str) -> str:
    from censura.data.terms.brackets import calls
    from censura.parts.curves.named import NAMED_CURVES

    if "components" in options:
        return "mixture"
    if "start" in options or calls(formula, list(NAMED_CURVES)):
        return "nonlinear"
    if "groups" in options or has_random_terms(formula):
        return "mixed"
    return "spatial" if "coords" in options else "regression"


def model_arguments(
    given: dict[str, Any], columns: Any, formula: str
) -> tuple[Any, dict[str, Any]]:
    """The model's class, and its keyword arguments."""
    import inspect

    import censura

    options = {name: value for name, value in given.items() if value not in (None, ())}
    kind = options.pop("model", None) or _implied_model(options, formula)
    if options.pop("drop_missing", False):
        options["missing"] = "drop"
    if "errors" in options:
        options["errors"] = dict(_known_error(text, columns) for text in options["errors"])
    if "start" in options:
        options["start"] = _starts(options["start"])
    if "components" in options:
        options["components"] = _components(options["components"])
    if "predictors" in options:
        options["predictors"] = _assignments("--predictors", options["predictors"], "k=arm")
    if "coords" in options:
        options["coords"] = listed(options["coords"], columns)
    model = getattr(censura, MODELS[kind])
    taken = inspect.signature(model).parameters
    for name in sorted(options.keys() - taken.keys()):
        raise InputError(
            f"--{name.replace('_', '-')} is not for the {kind} model. Drop it, or give --model."
        )
    if kind == "mixed" and "groups" not in options and not has_random_terms(formula):
        raise InputError("The mixed model needs --groups, or a term such as (1 | well).")
    if "coords" in taken.keys() - options.keys():
        raise InputError(f"The {kind} model needs --coords.")
    return model, options
