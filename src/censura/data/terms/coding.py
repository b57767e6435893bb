"""The predictor side of a formula, turned into columns: directly, or by formulaic."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from censura.data.terms.aliases import ALIAS, DECLARED, Predictors, alias_of
from censura.data.terms.size import refuse_oversized
from censura.errors import InputError

_SLAB = 8192
_YEARS = re.compile(rf"years\(\s*{ALIAS.pattern}\s*\)")
_NAMES = {name: getattr(np, name) for name in ("sqrt", "sin", "cos", "log1p", "log2", "pi")}
"""For predictors, beside formulaic's own log, exp, C, I, poly, bs and the like."""
# A date arrives as its decimal year.
_NAMES |= {"years": lambda year: year, "season": lambda year: year % 1}

Levels = list[pd.Index | None]
"""For each variable, its levels, or None if it is a number."""


class DesignTerm(NamedTuple):
    """One term, such as ``x:site``: the variables in it, and its positions in the matrix."""

    label: str
    variables: tuple[str, ...]
    positions: tuple[int, ...]


@dataclass(frozen=True)
class Coding:
    """How checked columns become a matrix: by a formulaic `spec`, or else directly.

    Directly, `kept` gives for each term the number of its variable, and the codes of the levels
    that get an indicator, or None for a number.
    """

    predictors: Predictors
    names: tuple[str, ...]
    terms: tuple[DesignTerm, ...]
    spec: Any = None
    kept: tuple[tuple[int, range | None], ...] = ()

    def matrix(self, values: list[Any], rows: int) -> np.ndarray:
        """The (rows, terms) matrix of `values`, one item for each of the predictors' variables."""
        if self.spec is not None:
            return _evaluate(self.spec, self.predictors, values, rows)[0]
        pieces = []
        for number, kept in self.kept:
            item = values[number]
            pieces += [item] if kept is None else [item.codes == code for code in kept]
        matrix = np.empty((rows, len(self.names)))
        first = len(self.names) - len(pieces)
        # A slab at a time, so that the strided writes stay in the cache.
        for start in range(0, rows, _SLAB):
            slab = matrix[start : start + _SLAB]
            slab[:, :first] = 1.0
            for position, numbers in enumerate(pieces, first):
                slab[:, position] = numbers[start : start + _SLAB]
        return matrix


def build_coding(
    predictors: Predictors, levels: Levels, values: list[Any], rows: int
) -> tuple[Coding, np.ndarray]:
    """The coding of any formula, and the matrix of the data from which it was learnt."""
    if coding := _plain_coding(predictors, levels, rows):
        return coding, coding.matrix(values, rows)
    _refuse_oversized(predictors, levels, _widths(predictors, levels, values, rows), rows)
    matrix, spec = _evaluate(predictors.text, predictors, values, rows)
    names = tuple(predictors.restore(name) for name in spec.column_names)
    terms = tuple(
        DesignTerm(
            "Intercept" if str(term) == "1" else predictors.restore(str(term)),
            tuple(dict.fromkeys(name for name, _ in predictors.variables_in(str(term)))),
            tuple(positions),
        )
        for term, positions in spec.term_indices.items()
    )
    return Coding(predictors, names, terms, spec), matrix


def _plain_coding(predictors: Predictors, levels: Levels, rows: int) -> Coding | None:
    """The coding of a plain sum of columns and factors, as formulaic would give it.

    Importing formulaic takes longer than most fits, so the commonest formulas go without.
    """
    intercept, labels, order = True, [], []
    parts = re.sub(r"-\s*1\b", "+0", predictors.text).removeprefix("+").split("+")
    for part in map(str.strip, parts):
        if part in ("0", "1"):
            intercept = part == "1"
        elif match := ALIAS.fullmatch(part) or DECLARED.fullmatch(part) or _YEARS.fullmatch(part):
            labels.append(predictors.restore(part.replace(" ", "")))
            order.append(int(match[1]))
        else:
            return None
    if len(labels) != len(levels):
        return None
    widths = {label: _width(levels[number]) for label, number in zip(labels, order, strict=True)}
    _refuse_oversized(predictors, levels, widths, rows)
    names, has_constant = ["Intercept"] * intercept, intercept
    terms = [DesignTerm("Intercept", (), (0,))] * intercept
    kept: list[tuple[int, range | None]] = []
    for label, number in zip(labels, order, strict=True):
        found, first = levels[number], len(names)
        if found is None:
            kept.append((number, None))
            names.append(label)
        else:
            # Once the design spans a constant, a factor's first level is the reference.
            kept.append((number, range(int(has_constant), len(found))))
            mark = "T." if has_constant else ""
            names += [f"{label}[{mark}{level}]" for level in found[int(has_constant) :]]
            has_constant = True
        variables = (predictors.variables[number].name,)
        terms.append(DesignTerm(label, variables, tuple(range(first, len(names)))))
    return Coding(predictors, tuple(names), tuple(terms), kept=tuple(kept))


def _width(levels: pd.Index | None) -> int:
    return 1 if levels is None else max(len(levels) - 1, 1)


def _refuse_oversized(
    predictors: Predictors, levels: Levels, widths: dict[str, int], rows: int
) -> None:
    pairs = zip(predictors.variables, levels, strict=True)
    refuse_oversized(rows, widths, {name: _width(found) for (name, _), found in pairs})


def _widths(predictors: Predictors, levels: Levels, values: list[Any], rows: int) -> dict[str, int]:
    """The least number of columns that each term makes, found without making them."""
    import formulaic

    def count_levels(data: Any, *_: Any, **__: Any) -> np.ndarray:
        return np.full(rows, pd.Series(data).nunique())

    def width(factor: str) -> int:
        if match := ALIAS.fullmatch(factor) or DECLARED.match(factor):
            return _width(levels[int(match[1])])
        if match := re.search(r"\b(?:df|degree)\s*=\s*([0-9]+)", factor):
            return int(match[1])
        if factor.startswith(("C(", "factor(")):
            counted = _model_matrix(f"0 + {factor}", values, rows, count_levels, output="numpy")
            return max(int(counted.max()) - 1, 1)
        return 1

    if re.search(r"(?:^|[+\s])\.(?:$|[-+\s])", predictors.text):
        shown = predictors.restore(predictors.text)
        raise InputError(f"In {shown!r}, '.' for all other columns is not supported. List them.")
    with _reported(predictors):
        return {
            predictors.restore(str(term)): prod(width(factor.expr) for factor in term.factors)
            for term in formulaic.Formula(predictors.text)
        }


@contextmanager
def _reported(predictors: Predictors) -> Iterator[None]:
    from formulaic.errors import DataMismatchWarning

    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            yield
    except Exception as error:  # A term is the user's own Python, and may raise anything.
        shown, reason = map(predictors.restore, (predictors.text, str(error).partition("\n")[0]))
        raise InputError(f"Cannot evaluate the predictors {shown!r}: {reason}") from error


def _model_matrix(
    spec: Any, values: list[Any], rows: int, factor: Any = None, **options: str
) -> Any:
    import formulaic
    from formulaic.transforms import C

    aliased = {alias_of(number): item for number, item in enumerate(values)}
    frame = pd.DataFrame(aliased, index=pd.RangeIndex(rows))
    context = _NAMES | dict.fromkeys(("C", "factor"), factor or C)
    context["I"] = lambda value: np.full(rows, value) if np.isscalar(value) else value
    return formulaic.model_matrix(spec, frame, context=context, **options)


def _evaluate(
    spec: Any, predictors: Predictors, values: list[Any], rows: int
) -> tuple[np.ndarray, Any]:
    options = {"output": "numpy", "na_action": "ignore"} if isinstance(spec, str) else {}
    with _reported(predictors):
        result = _model_matrix(spec, values, rows, **options)
        matrix = np.array(result, dtype=float, order="C").reshape(rows, -1 if result.size else 0)
    return matrix, result.model_spec
