"""Nonlinear curves for a censored response, with or without random effects."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from censura.data.columns import column, numeric_column, require_frame, row_name
from censura.data.design import Design, Groups, read_groups
from censura.data.formula import split_formula
from censura.engines.blocks.engine import BlockEngine
from censura.engines.curves.engine import CurveEngine
from censura.engines.curves.rules import MOST_EFFECTS
from censura.errors import InputError
from censura.models.answers.model import terms_of
from censura.models.base import Model
from censura.models.inputs.curve import CurveInputs
from censura.models.inputs.formula import Inputs, Options
from censura.models.nonlinear_fit import NonlinearFit
from censura.parts.curves.effects import CurveEffects
from censura.parts.curves.errors import VARIANCES, GrowingErrors
from censura.parts.curves.mean import CurveMean
from censura.parts.errors import Errors, OneVariance
from censura.parts.model import Parts
from censura.results.answers.protocol import TestedTerm
from censura.results.bound import Prediction
from censura.results.tables import Seed

if TYPE_CHECKING:
    import xarray as xr


class Nonlinear(Model):
    """A censored response about a curve: ``y = f(columns, parameters + b) + e``.

    The random effects b have the scale `D`. They are integrated out of the true likelihood, with
    no linearisation. In a heavy-tailed family b and e share one mixing variable per subject.

    Parameters
    ----------
    formula : str
        One response, then ``~`` and an expression in columns and parameters, as in
        ``"left(y, below) ~ exp(a - k * day)"``. It may call a named curve, such as
        ``logistic(age, Asym, xmid, scal)``, which finds its own starts.
    data : DataFrame
    start : dict, optional
        A rough value of each parameter, in the order that `beta` will have.
    groups : str, optional
        The column of subjects.
    random : str, optional
        The parameters that vary between subjects, such as ``"a + k"``.
    diagonal : bool
        Whether `D` is diagonal.
    predictors : dict, optional
        For some parameters a formula of their own predictors, such as ``{"k": "arm"}``.
    variance : {"constant", "proportional", "combined", "power"}
        The error's variance where the curve is f: ``sigma2``, ``sigma2 * f^2``,
        ``sigma2 + cv2 * f^2`` or ``sigma2 * |f|^(2 * power)``.
    family, nu, nu_min, weights, scale, errors, missing
        As for `Regression`. With random effects the family is symmetric, and a weight is a
        subject's.
    """

    _fit_class = NonlinearFit
    _engine: BlockEngine | CurveEngine

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        start: Mapping[str, float] | None = None,
        groups: str | None = None,
        random: str | None = None,
        diagonal: bool = False,
        predictors: Mapping[str, str] | None = None,
        variance: str = "constant",
        family: str = "normal",
        nu: float | None = None,
        nu_min: float = 2.0,
        weights: str | None = None,
        scale: str | None = None,
        errors: Mapping[str, str | float] | None = None,
        missing: str = "raise",
    ) -> None:
        if variance not in VARIANCES:
            raise InputError(f"variance={variance!r} is unknown. Choose one of {VARIANCES}.")
        (left, right), source = split_formula(formula), require_frame(data)
        self._curve = curve = CurveInputs(right, source, start, predictors)
        varying = _random_parameters(curve, groups, random, diagonal)
        shared = Options(family, nu, nu_min, weights, scale, errors, missing)
        needs = [*curve.columns, groups]
        inputs = Inputs(f"{left} ~ 1", source, shared, single="Nonlinear", needs=needs)
        inputs.predictor_columns = list(dict.fromkeys(curve.columns + inputs.predictor_columns))
        cells = inputs.cells.values
        self._mean = mean = curve.mean(inputs.frame, cells.filled()[:, 0])
        self._groups, effects = None if groups is None else _read_subjects(inputs.frame, groups), []
        if self._groups:
            subject = self._groups.codes
            places = np.array([curve.place(name, "random") for name in varying])
            effects = [CurveEffects(names=varying, places=places, group=subject, diagonal=diagonal)]
            self._block_dim = "subject"  # type: ignore[misc]
        parts = inputs.parts(mean, _errors(variance, inputs, mean), effects)
        _refuse_exact_zeros(variance, inputs, parts, mean)
        options = {
            "start": curve.given or None,
            **{"groups": groups, "random": random, "diagonal": diagonal},
            **{"predictors": predictors and dict(predictors), "variance": variance},
        }
        super().__init__(
            formula, inputs, options, (CurveEngine if effects else BlockEngine)(cells, parts)
        )

    def sample_random_effects(self, idata: Any, *, seed: Seed = 0) -> "xr.DataArray":
        """Draw the effects, which `sample` integrates out: (chain, draw, subject, effect)."""
        engine = self._engine_of_effects()
        names = {"effect": list(engine.effects.names)}
        draw = engine.effect_sampler(self._draws(idata).centre())
        return self._latent_draws(idata, draw, names, seed)

    def _axis(self, name: str | None) -> pd.Series:
        """The named column as numbers, or else the one along which the curve runs."""
        frame, columns = self._inputs.frame, self._curve.expression.columns
        if name is None and not columns:
            raise InputError("The curve has no column to run along. Name one in x=.")
        if name is None:
            within = frame.groupby(self._groups.codes if self._groups else np.zeros(len(frame)))
            name = max(columns, key=lambda each: within[each].nunique().sum())
        return pd.Series(numeric_column(frame, name, "x"), name=name)

    def _strata(self, name: str) -> pd.Series:
        return column(self._inputs.frame, name, "by")

    def _engine_of_effects(self) -> CurveEngine:
        if not isinstance(self._engine, CurveEngine):
            raise InputError("This model has no random effects. Give groups= and random=.")
        return self._engine

    def _new_parts(self, frame: pd.DataFrame | None, population: bool = False) -> Parts:
        """Of the rows of `frame`, or else of the fitted rows."""
        fitted, effects = self._engine.parts, list(self._engine.parts.effects)
        if self._groups:
            rows = self._rows(frame)
            subject = np.full(len(rows), -1) if population else self._groups.new_codes(rows)
            effects = [replace(effects[0], group=subject)]  # type: ignore[call-arg]
        if frame is None:
            return replace(fitted, effects=tuple(effects))
        mean = self._curve.new_mean(self._mean, frame)
        of_errors = {"curve": mean} if isinstance(fitted.errors, GrowingErrors) else {}
        return self._inputs.new_parts(fitted, frame, effects, mean, **of_errors)

    def _prediction(self, data: Any, population: bool = False) -> Prediction:
        frame = self._rows(data)
        new = self._new_parts(None if data is None else frame, population)
        law = partial(self._engine.predictive, new, None)
        return Prediction(frame.index, self._inputs.responses, law)

    def _population_parts(self, frame: pd.DataFrame) -> Parts:
        return self._new_parts(frame, population=True)

    def _mean_designs(self) -> list[Design]:
        return list(self._curve.designs.values())

    def _mean_columns(self) -> list[str]:
        return list(self._curve.columns)

    def _tested_terms(self) -> list[TestedTerm]:
        terms = []
        for name, design in self._curve.designs.items():
            first = list(self._mean.owner).index(self._curve.place(name, "predictors"))
            terms += terms_of(design, "beta", f"{name}:", first)
        return terms + super()._tested_terms()

    def _block_index(self) -> pd.Index:
        return self._groups.labels if self._groups else self.data.index


def _random_parameters(
    curve: CurveInputs, groups: str | None, random: Any, diagonal: bool
) -> tuple[str, ...]:
    example = f"random={curve.expression.parameters[0]!r}"
    if random is None:
        if groups is not None or diagonal:
            given = "diagonal" if groups is None else "groups"
            raise InputError(f"{given}= needs the parameters that vary, as in {example}.")
        return ()
    if not isinstance(random, str) or "|" in random:
        raise InputError(
            f"random={random!r} must be parameters joined by +, as in {example}. The subjects go "
            "in groups=."
        )
    names = tuple(dict.fromkeys(name.strip(" `") for name in random.lstrip(" ~").split("+")))
    for name in names:
        curve.place(name, "random")
    if groups is None:
        raise InputError("random= needs groups=, the column of subjects.")
    if len(names) > MOST_EFFECTS:
        raise InputError(f"random= has {len(names)} parameters, and the most is {MOST_EFFECTS}.")
    return names


def _read_subjects(frame: pd.DataFrame, groups: str) -> Groups:
    subjects = read_groups([groups], frame)
    if len(subjects.levels) < 2:
        raise InputError(
            f"Column {groups!r} (groups) has one subject, which cannot show how subjects vary. "
            "Leave out groups= and random=."
        )
    return subjects


def _errors(variance: str, inputs: Inputs, mean: CurveMean) -> Errors:
    names = inputs.responses.names
    if variance == "constant":
        return OneVariance(names=names)
    level = float(np.sqrt(np.nanmean(inputs.cells.values.filled() ** 2)))
    return GrowingErrors(names=names, growth=variance, curve=mean, level=level)


def _refuse_exact_zeros(variance: str, inputs: Inputs, parts: Parts, mean: CurveMean) -> None:
    """Where the curve is zero whatever its parameters, a purely relative error has no room."""
    if variance not in ("proportional", "power"):
        return
    cells, known = inputs.cells.values, parts.errors.known
    stuck = ~mean.linearised(mean.coefficients(mean.start)).any(axis=0)
    stuck &= ~((cells.lower < 0) & (cells.upper > 0))[:, 0] & (known is None or known[:, 0] == 0)
    if stuck.any():
        raise InputError(
            f"The curve is exactly zero in {row_name(inputs.frame, int(stuck.argmax()))}, where "
            f"variance={variance!r} allows no error. Use variance='combined', or drop the "
            f"{stuck.sum():,} such rows."
        )
