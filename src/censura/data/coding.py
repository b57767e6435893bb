"""The predictor side of a formula, turned into columns: directly, or by formulaic."""

import keyword
import re
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from censura.data.columns import column
from censura.errors import InputError

_TOKEN = re.compile(
    r"""`(?P<quoted>[^`]*)`|\bQ\(\s*(?P<mark>["'])(?P<patsy>.*?)(?P=mark)\s*\)"""
    r"""|"[^"]*"|'[^']*'|[0-9][\w.]*|(?<![.\w])(?P<bare>[^\W\d][\w.]*)(?P<call>\s*(?:\(|=(?!=)))?"""
)
_ALIAS = re.compile(r"_column_([0-9]+)_")
_DECLARED = re.compile(rf"\bC\(\s*{_ALIAS.pattern}\s*[,)]")
_SLAB = 8192
_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "log1p": np.log1p}
"""For predictors, beside formulaic's own log, exp, C, I, poly, bs and the like."""
_BUILT_IN = {"np", "contr", "Treatment", "Poly", "Sum", "Helmert", "Diff", *keyword.kwlist}


class Predictors(NamedTuple):
    """A formula in which numbered aliases stand for the columns.

    Formulaic evaluates terms as Python, so it is shown only the aliases, never a column's name.
    """

    text: str
    columns: tuple[str, ...]

    def declared_factors(self) -> set[str]:
        """The columns that ``C()`` wraps."""
        return {self.columns[int(number)] for number in _DECLARED.findall(self.text)}

    def only_declared(self, name: str) -> bool:
        """Whether the column appears nowhere but in ``C()``."""
        return name not in self.columns_in(_DECLARED.sub("", self.text))

    def columns_in(self, text: str) -> tuple[str, ...]:
        """The columns whose aliases `text` holds."""
        return tuple(dict.fromkeys(self.columns[int(number)] for number in _ALIAS.findall(text)))

    def restore(self, text: str) -> str:
        """`text` with the names of the columns in place of their aliases."""
        names = {str(number): name for number, name in enumerate(self.columns)}
        return _ALIAS.sub(lambda match: names.get(match[1], match[0]), text)


def parse_predictors(text: str, data: pd.DataFrame) -> Predictors:
    """Find the columns that `text` names, and refuse unknown ones."""
    if not isinstance(text, str) or not text.strip():
        raise InputError(f"The predictors must be text such as '1 + x', not {text!r}.")
    numbers: dict[str, int] = {}

    def alias(match: re.Match[str]) -> str:
        name, rest = match["quoted"] or match["patsy"], ""
        if name is None:
            name = match["bare"]
            if name is None:
                return match[0]
            root = name.partition(".")[0]
            if match["call"] or name not in data.columns:
                if root in _BUILT_IN or (match["call"] and root == name):
                    return match[0]
                if root in data.columns:
                    name, rest = root, match[0][len(root) :]
        column(data, name, "predictor")
        return f"_column_{numbers.setdefault(name, len(numbers))}_{rest}"

    return Predictors(_TOKEN.sub(alias, text).strip(), tuple(numbers))


@dataclass(frozen=True)
class Coding:
    """How checked columns become a matrix: by a formulaic `spec`, or else directly.

    Directly, `kept` lists for each column the codes of the levels that get an indicator, or is
    None for a number.
    """

    predictors: Predictors
    names: tuple[str, ...]
    terms: tuple[tuple[str, ...], ...]
    spec: Any = None
    kept: tuple[range | None, ...] = ()

    def matrix(self, values: list[Any], rows: int) -> np.ndarray:
        """The (rows, terms) matrix of `values`, one item for each of the predictors' columns."""
        if self.spec is not None:
            return _evaluate(self.spec, self.predictors, values, rows)[0]
        pieces = []
        for item, kept in zip(values, self.kept, strict=True):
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


def plain_coding(predictors: Predictors, levels: dict[str, pd.Index | None]) -> Coding | None:
    """The coding of a plain sum of columns and factors, as formulaic would give it.

    Importing formulaic takes longer than most fits, so the commonest formulas go without.
    """
    intercept, labels = True, []
    parts = re.sub(r"-\s*1\b", "+0", predictors.text).removeprefix("+").split("+")
    for part in map(str.strip, parts):
        if part in ("0", "1"):
            intercept = part == "1"
        elif _ALIAS.fullmatch(part) or _DECLARED.fullmatch(part):
            labels.append(predictors.restore(part.replace(" ", "")))
        else:
            return None
    if len(labels) != len(levels):
        return None
    names, has_constant = ["Intercept"] * intercept, intercept
    kept: list[range | None] = []
    for label, found in zip(labels, levels.values(), strict=True):
        if found is None:
            kept.append(None)
            names.append(label)
        else:
            # Once the design spans a constant, a factor's first level is the reference.
            kept.append(range(int(has_constant), len(found)))
            mark = "T." if has_constant else ""
            names += [f"{label}[{mark}{level}]" for level in found[int(has_constant) :]]
            has_constant = True
    return Coding(predictors, tuple(names), tuple((name,) for name in levels), kept=tuple(kept))


def formulaic_coding(
    predictors: Predictors, values: list[Any], rows: int
) -> tuple[Coding, np.ndarray]:
    """The coding of any formula, and the matrix of the data from which it was learnt."""
    matrix, spec = _evaluate(predictors.text, predictors, values, rows)
    names = tuple(predictors.restore(name) for name in spec.column_names)
    terms = tuple(predictors.columns_in(str(term)) for term in spec.terms)
    return Coding(predictors, names, terms, spec), matrix


def _evaluate(
    spec: Any, predictors: Predictors, values: list[Any], rows: int
) -> tuple[np.ndarray, Any]:
    import formulaic
    from formulaic.errors import DataMismatchWarning

    shown = predictors.restore(predictors.text)
    if re.search(r"(?:^|[+\s])\.(?:$|[-+\s])", predictors.text):
        raise InputError(f"In {shown!r}, '.' for all other columns is not supported. List them.")
    aliased = {f"_column_{number}_": item for number, item in enumerate(values)}
    frame = pd.DataFrame(aliased, index=pd.RangeIndex(rows))
    options = {"output": "numpy", "na_action": "ignore"} if isinstance(spec, str) else {}
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            result = formulaic.model_matrix(spec, frame, context=_FUNCTIONS, **options)
    except Exception as error:  # A term is the user's own Python, and may raise anything.
        reason = predictors.restore(str(error).partition("\n")[0])
        raise InputError(f"Cannot evaluate the predictors {shown!r}: {reason}") from error
    if not isinstance(result, formulaic.ModelMatrix):
        raise InputError(
            f"The predictors {shown!r} must be one sum of terms, without | or ~. For random "
            "effects, use Mixed with groups= and random=."
        )
    matrix = np.array(result, dtype=float, order="C").reshape(rows, -1 if result.size else 0)
    return matrix, result.model_spec
