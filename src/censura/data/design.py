"""The design matrix of a formula's predictors."""

import re
import warnings
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from censura.data.collinearity import refuse_collinear
from censura.data.columns import column, formula_name, listing, require_frame
from censura.data.formula import check_information, read_terms
from censura.data.separation import warn_separated_levels
from censura.data.syntax import Term
from censura.data.terms.aliases import Predictors, alias_of, parse_predictors
from censura.data.terms.brackets import calls, enclosed, joined, outline, split_at, summands
from censura.data.terms.coding import Coding, DesignTerm
from censura.data.terms.groups import Groups, read_groups
from censura.data.terms.matrices import Expression, build_expression, learn_matrix, new_matrix
from censura.data.terms.predictors import is_missing
from censura.data.terms.splitting import RandomTerm, SmoothTerm, split_predictors
from censura.data.terms.uncertain import (
    LINEAR_ONLY,
    UncertainPredictors,
    refuse_nonlinear,
    refuse_reuse,
    uncertain_term,
)
from censura.errors import DataWarning, InputError

__all__ = [
    "Design",
    "Expression",
    "Groups",
    "RandomTerm",
    "SmoothTerm",
    "UncertainPredictors",
    "build_design",
    "build_exact_design",
    "build_expression",
    "exact_columns",
    "incomplete_rows",
    "read_groups",
    "split_predictors",
    "warn_separated_levels",
]


@dataclass(frozen=True, eq=False)
class Design:
    """A design matrix, and the means to code new data in the same way.

    Attributes
    ----------
    matrix : ndarray
        Shape (rows, terms), C-contiguous float64. The columns of uncertain predictors hold rough
        stand-ins, good only for starting values and checks.
    levels : dict
        For each column of the data that the matrix takes as it is, its levels, or None if it is
        numeric.
    uncertain : UncertainPredictors or None
    """

    matrix: np.ndarray = field(repr=False)
    levels: dict[str, pd.Index | None]
    coding: Coding = field(repr=False)
    uncertain: UncertainPredictors | None = None
    offset_expression: Expression | None = field(default=None, repr=False)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the matrix's columns, such as ``"Intercept"`` and ``"site[T.b]"``."""
        return self.coding.names

    @property
    def terms(self) -> tuple[DesignTerm, ...]:
        """The formula's terms, each with its `label`, `variables` and `positions` in the matrix."""
        return self.coding.terms

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of the data that are used."""
        names = self.coding.predictors.named("column", "date")
        names += self.uncertain.responses.columns if self.uncertain else ()
        names += self.offset_expression.columns if self.offset_expression else ()
        return tuple(dict.fromkeys(names))

    @property
    def offset(self) -> np.ndarray | None:
        """The (rows,) sum of the ``offset()`` terms, if there are any."""
        return self.offset_expression.values if self.offset_expression else None

    def new_offset(self, new_data: Any) -> np.ndarray | None:
        """As `offset`, for new data."""
        return self.offset_expression.transform(new_data) if self.offset_expression else None

    def transform(self, new_data: Any) -> np.ndarray:
        """The (new rows, terms) matrix of new data, with the levels and scaling learnt before."""
        frame, uncertain = require_frame(new_data), self.uncertain
        stand_ins = uncertain.stand_ins(uncertain.read(frame)) if uncertain else None
        return new_matrix(self.levels, self.coding, frame, stand_ins)


def build_design(text: str, data: Any, uncertain: Collection[str] = ()) -> Design:
    """Build and check the design of `text`, the right side of a formula.

    `uncertain` names columns, or terms such as ``"log(x)"``, that are noisy or have missing cells.
    Names that `text` does not use, such as those of the responses, are passed over.
    """
    frame = require_frame(data)
    return _build(_read_fixed(_only_fixed(text), frame, uncertain), frame)


def build_exact_design(text: str, data: Any, role: str) -> Design:
    """A design with no offset and no uncertain predictor, for a `role` such as "scale="."""
    frame = require_frame(data)
    fixed = _read_fixed(_only_fixed(text), frame, ())
    if fixed.offset:
        raise InputError(f"{role} takes no offset(). Put it among the formula's predictors.")
    if fixed.uncertain:
        name = fixed.uncertain[0].name()
        raise InputError(f"In {role}, {name!r} is censored, but must be exact. {LINEAR_ONLY}")
    return _build(fixed, frame)


def exact_columns(text: str, data: Any, uncertain: Collection[str] = ()) -> tuple[str, ...]:
    """The columns that a right side needs in every row: all but its uncertain predictors'.

    `text` may hold random effects and smooths. An uncertain predictor in one is refused.
    """
    frame = require_frame(data)
    fixed_text, random, smooths = split_predictors(text)
    fixed = _read_fixed(fixed_text, frame, uncertain)
    pieces = [term.effects_text for term in random]
    pieces += [variable for smooth in smooths for variable in smooth.variables]
    names = list(fixed.exact)
    for piece in pieces:
        refuse_nonlinear(piece)
        names += parse_predictors(piece, frame).named("column", "date")
    labels = [name for term in random for name in term.factors]
    for name in labels + [smooth.by for smooth in smooths if smooth.by]:
        column(frame, name, "grouping")
        names.append(name)
    refuse_reuse(fixed.uncertain, uncertain, names)
    return tuple(dict.fromkeys(names))


def incomplete_rows(data: Any, columns: Iterable[str]) -> np.ndarray:
    """Which rows have an empty cell in any of `columns`: those that ``missing="drop"`` drops."""
    frame = require_frame(data)
    incomplete = np.zeros(len(frame), dtype=bool)
    for name in columns:
        incomplete |= is_missing(column(frame, name, "predictor"))
    return incomplete


class _Fixed(NamedTuple):
    """The fixed effects, parsed but not yet read."""

    predictors: Predictors
    uncertain: list[Term]
    offset: str
    exact: tuple[str, ...]


def _only_fixed(text: str) -> str:
    _, random, smooths = split_predictors(text)
    if "~" in outline(text).lstrip()[1:]:
        raise InputError(f"The predictors {text!r} must be a sum of terms, with no response.")
    if random:
        term = f"({random[0].effects_text} | {':'.join(map(formula_name, random[0].factors))})"
        raise InputError(
            f"The random effect {term} cannot stand here. It belongs in the formula of Mixed."
        )
    if smooths:
        raise InputError(
            f"The smooth {smooths[0].name} cannot stand here. It belongs in the formula of "
            "Regression or Mixed. A spline with no penalty, such as bs(x, df=5), works anywhere."
        )
    return text


def _read_fixed(text: str, frame: pd.DataFrame, named: Collection[str]) -> _Fixed:
    named = [named] if isinstance(named, str) else named
    kept, offsets = [], []
    terms: list[Term] = []
    for sign, piece in summands(text):
        function, inside = enclosed(piece) or ("", "")
        if sign != "-" and function == "offset" and inside and len(split_at(inside, ",")) == 1:
            offsets.append(inside)
        elif calls(piece, ["offset"]):
            raise InputError(
                f"In {text!r}, an offset must be a term of its own, added with +, as in "
                "x + offset(log(n)). To subtract one, write offset(-z)."
            )
        elif sign != "-" and (term := _uncertain(piece, text, frame, named)):
            kept.append((sign, alias_of(len(terms))))
            terms.append(term)
        else:
            refuse_nonlinear(piece)
            kept.append((sign, piece))
    names = [term.name() for term in terms]
    predictors = parse_predictors(joined(kept) if terms or offsets else text, frame, names)
    offset = " + ".join(f"({each})" if len(offsets) > 1 else each for each in offsets)
    refuse_nonlinear(offset)
    exact = predictors.named("column", "date")
    exact += parse_predictors(offset, frame).named("column", "date")
    refuse_reuse(terms, named, exact)
    return _Fixed(predictors, terms, offset, exact)


def _uncertain(piece: str, text: str, frame: pd.DataFrame, named: Collection[str]) -> Term | None:
    term = uncertain_term(piece, frame, named)
    # In "x + C(x):z", strings such as "<5" are the names of classes.
    if term and piece.strip("`") == term.column and term.column not in named:
        others = [each for _, each in summands(text) if calls(each, ["C", "factor"])]
        if any(term.column in parse_predictors(each, frame).declared_factors() for each in others):
            return None
    return term


def _build(fixed: _Fixed, frame: pd.DataFrame) -> Design:
    uncertain, stand_ins = None, None
    if fixed.uncertain:
        uncertain = UncertainPredictors((), read_terms(fixed.uncertain, frame, "predictor"))
        check_information(uncertain.responses, "predictor")
        stand_ins = uncertain.stand_ins(uncertain.responses)
    matrix, levels, coding = learn_matrix(fixed.predictors, frame, stand_ins)
    _refuse_idle_factors(levels, coding)
    refuse_collinear(matrix, coding.names)
    if uncertain:
        positions = tuple(coding.names.index(name) for name in uncertain.responses.names)
        uncertain = UncertainPredictors(positions, uncertain.responses)
    offset = build_expression(fixed.offset, frame, "offset") if fixed.offset else None
    return Design(matrix, levels, coding, uncertain, offset)


def _refuse_idle_factors(levels: dict[str, pd.Index | None], coding: Coding) -> None:
    """Formulaic gives a factor of one level no column, so that it would vanish unnoticed."""
    for name, found in levels.items():
        if found is None or len(found) > 1:
            continue
        text = (
            f"Column {name!r} (predictor) has the one level {listing(found)}, so it is "
            "constant and collinear with the intercept. Remove it from the formula."
        )
        if not any(name in term for term in coding.names):
            raise InputError(text)
        # Where its name lies within another's, as "g" in "age", released programs may rely on it.
        if not any(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", term) for term in coding.names):
            warnings.warn(text, DataWarning, stacklevel=2)
