"""Read what every model is built from: a formula, a table, and the options that all share."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from censura.data.censored import Censored
from censura.data.collinearity import refuse_collinear
from censura.data.columns import listing, require_frame
from censura.data.design import (
    Design,
    build_design,
    exact_columns,
    incomplete_rows,
    split_predictors,
    warn_separated_levels,
)
from censura.data.formula import (
    Responses,
    check_information,
    read_responses,
    read_truncation,
    split_formula,
)
from censura.data.qualifiers.checks import warn_of_misreading
from censura.errors import DataWarning, InputError
from censura.kernels.arrays import Floats
from censura.models.inputs.row_options import KnownErrors, ScalePredictors, read_weights
from censura.models.inputs.smooths import SmoothDesign
from censura.parts.errors import Errors
from censura.parts.families import Family
from censura.parts.means import LinearMean
from censura.parts.model import Parts
from censura.parts.part import Mean, Variation
from censura.parts.predictors import UncertainPredictors

SomeErrors = TypeVar("SomeErrors", bound=Errors)


class Options(NamedTuple):
    """The keyword arguments that every model takes."""

    family: str = "normal"
    nu: float | None = None
    nu_min: float = 2.0
    weights: str | None = None
    scale: str | None = None
    errors: Mapping[str, str | float] | None = None
    missing: str = "raise"


class Inputs:
    """A model's table, read. It makes the parts of the fitted rows, and those of new ones.

    Attributes
    ----------
    source, frame : DataFrame
        The table as it came, and without the rows that ``missing="drop"`` dropped.
    kept : ndarray
        A mask of the rows of `source` that are in `frame`.
    responses, cells : Responses
        The responses; and those followed by the uncertain predictors.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        options: Options,
        *,
        single: str | None = None,
        needs: Iterable[str | None] = (),
        smooths: bool = False,
        groups: bool = False,
    ) -> None:
        """`single` names a model that takes one response. It `needs` these columns in every row.

        The formula may hold `smooths`, and with `groups` bar terms, kept in `random_terms`.
        """
        self.options, self.family = options, Family(options.family, options.nu, options.nu_min)
        (left, right), self.source = split_formula(formula), require_frame(data).copy(deep=False)
        noisy = KnownErrors.names_in(options.errors)
        exact = [*exact_columns(right, self.source, noisy), *filter(None, needs)]
        exact += (of_scale := ScalePredictors.columns_in(options.scale, self.source))
        self.kept = _complete_rows(self.source, exact, options.missing)
        self.frame = frame = self.source if self.kept.all() else self.source[self.kept]
        self.responses = responses = read_responses(left, frame)
        if single and len(responses.names) > 1:
            raise InputError(
                f"{single} takes one response, but the formula has {list(responses.names)}. "
                "Fit them one at a time, or together with Regression."
            )
        warn_of_misreading(frame, [responses], [right])
        check_information(responses)
        fixed, self.random_terms, curves = split_predictors(right)
        allowed = (smooths or not curves) and (groups or not self.random_terms)
        if curves and self.random_terms and smooths and not groups:
            raise InputError("Random effects such as (1 | g) belong in the formula of Mixed.")
        self.design = design = build_design(fixed if allowed else right, frame, noisy)
        self._weights = None if options.weights is None else read_weights(frame, options.weights)
        self.smooths = None
        if curves:
            self.smooths = SmoothDesign(
                curves, frame, design.matrix, responses.names, self._weights
            )
        self.terms = design.names + (self.smooths.names if self.smooths else ())
        self._matrix, self._curves = self._with_smooths(design.matrix, None)
        _refuse_undetermined_terms(responses, design)
        warn_separated_levels(responses, design, frame)
        self.cells = (
            _joined(responses, design.uncertain.responses) if design.uncertain else responses
        )
        self._known = KnownErrors(options.errors, self.cells)
        self.scale = (
            None if options.scale is None else ScalePredictors(options.scale, frame, responses)
        )
        of_smooths = self.smooths.columns if self.smooths else []
        self.predictor_columns = list(dict.fromkeys([*design.columns, *of_smooths, *of_scale]))
        used = [*self.cells.columns, *design.columns, *exact, *self._known.columns, options.weights]
        self.columns = list(dict.fromkeys(filter(None, used)))

    def _with_smooths(
        self, matrix: Floats, frame: pd.DataFrame | None
    ) -> tuple[Floats, tuple[Variation, ...]]:
        """The design with the smooths' straight parts, and their part, at new or own rows."""
        if self.smooths is None:
            return matrix, ()
        rows = self.smooths.own_rows if frame is None else self.smooths.read(frame)
        return np.hstack([matrix, self.smooths.straight(rows)]), (self.smooths.part(rows),)

    def mean(self, matrix: bool = False) -> LinearMean:
        """With `matrix`, or several responses, `beta` has a column for each response."""
        design, names = self.design, self.responses.names
        columns = names if matrix or len(names) > 1 else None
        return LinearMean(
            design=self._matrix, terms=self.terms, responses=columns, offset=design.offset
        )

    def parts(
        self, mean: Mean, errors: Errors, effects: Iterable[Variation] = (), centred: bool = True
    ) -> Parts:
        """The model's own parts, with those that the shared options ask for.

        A scale that the user fixes must not be `centred` on the scale model's mean predictors.
        """
        frame, scale_model = self.frame, self.scale.part(centred) if self.scale else None
        known = self._known.variances(frame, self.cells.values)
        errors = replace(errors, scale_model=scale_model, known=known if known.any() else None)
        return Parts(
            self.family,
            mean,
            errors,
            (*effects, *self._curves),
            self._predictors(),
            self._weights,
            self.cells.truncation,
        )

    def new_parts(
        self,
        fitted: Parts,
        frame: pd.DataFrame,
        effects: Iterable[Variation] = (),
        mean: Mean | None = None,
        **of_errors: Any,
    ) -> Parts:
        """The parts of other rows. The model gives its `effects`, and its errors' own fields."""
        design, errors, predictors = self.design, fitted.errors, fitted.predictors
        matrix, curves = self._with_smooths(design.transform(frame), frame)
        if mean is None:
            mean = replace(fitted.mean, design=matrix, offset=design.new_offset(frame))  # type: ignore[call-arg]
        if self.scale and errors.scale_model:
            of_errors["scale_model"] = replace(errors.scale_model, design=self.scale.matrix(frame))
        if errors.known is not None:
            of_errors["known"] = self._known.variances(frame)
        if predictors:
            predictors = replace(
                predictors, **self._predictor_arrays(matrix, len(predictors.terms))
            )
        truncation = _widened(read_truncation(self.responses, frame), fitted.n_columns)
        errors = replace(errors, **of_errors)
        return Parts(self.family, mean, errors, (*effects, *curves), predictors, None, truncation)

    def readings(self, frame: pd.DataFrame) -> Censored | None:
        """What these rows say of the uncertain predictors, if the model has any."""
        return self.design.uncertain.read(frame).values if self.design.uncertain else None

    def _predictor_arrays(self, matrix: Floats, regressors: int) -> dict[str, Any]:
        assert self.design.uncertain
        uncertain = list(self.design.uncertain.columns)
        exact = np.column_stack([np.delete(matrix, uncertain, axis=1), np.ones(len(matrix))])
        return {"stand_ins": matrix[:, uncertain], "regressors": exact[:, :regressors]}

    def _predictors(self) -> UncertainPredictors | None:
        design = self.design
        if not design.uncertain:
            return None
        uncertain = list(design.uncertain.columns)
        terms = tuple(name for k, name in enumerate(self.terms) if k not in uncertain)
        exact, ones = np.delete(self._matrix, uncertain, axis=1), np.ones(len(design.matrix))
        # A line through the origin says nothing of the predictor's own mean.
        if (
            "Intercept" not in terms
            and np.abs(ones - exact @ np.linalg.lstsq(exact, ones)[0]).max() > 1e-6
        ):
            terms += ("Intercept",)
        return UncertainPredictors(
            names=design.uncertain.responses.names,
            places=np.eye(len(self.terms))[uncertain],
            terms=terms,
            n_responses=len(self.responses.names),
            **self._predictor_arrays(self._matrix, len(terms)),
        )


def _complete_rows(frame: pd.DataFrame, columns: list[str], missing: Any) -> np.ndarray:
    if missing not in ("raise", "drop"):
        raise InputError(f"missing={missing!r} is unknown. Choose 'raise' or 'drop'.")
    if missing == "raise":
        return np.ones(len(frame), dtype=bool)
    gaps = {name: incomplete_rows(frame, [name]) for name in columns}
    dropped = np.any([np.zeros(len(frame), dtype=bool), *gaps.values()], axis=0)
    names = listing(name for name, gap in gaps.items() if gap.any())
    if dropped.all():
        raise InputError(f"Every row lacks one of {names}. Leave that column out of the model.")
    if dropped.any():
        text = f"Dropped {dropped.sum():,} of {len(frame):,} rows, with a missing value in {names}."
        warnings.warn(text, DataWarning, stacklevel=4)
    return ~dropped


def _widened(bounds: Censored | None, columns: int) -> Censored | None:
    """The truncation of the responses, with no bounds on the cells after them."""
    if bounds is None:
        return None
    more = [(0, 0), (0, columns - bounds.shape[1])]
    return Censored(
        *(np.pad(end, more, constant_values=np.nan) for end in (bounds.lower, bounds.upper))
    )


def _joined(responses: Responses, predictors: Responses) -> Responses:
    for name in set(responses.names) & set(predictors.names):
        raise InputError(f"{name!r} is both a response and a predictor. Remove one of them.")
    first, second, names = responses.values, predictors.values, responses.names + predictors.names
    return Responses(
        names,
        Censored(np.hstack([first.lower, second.lower]), np.hstack([first.upper, second.upper])),
        responses.transforms + predictors.transforms,
        responses.columns + predictors.columns,
        _widened(responses.truncation, len(names)),
        responses.terms + predictors.terms,
    )


def _refuse_undetermined_terms(responses: Responses, design: Design) -> None:
    """A design of full rank can lose it on the rows where a response is present."""
    missing = responses.values.is_missing
    for position in np.flatnonzero(missing.any(axis=0)):
        try:
            refuse_collinear(design.matrix[~missing[:, position]], design.names)
        except InputError as error:
            name = responses.names[position]
            raise InputError(f"In the rows where {name!r} is not missing: {error}") from None
