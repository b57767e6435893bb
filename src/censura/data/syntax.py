"""The syntax of the response side of a formula. It is parsed, and never evaluated."""

import re
from collections.abc import Container
from math import inf
from typing import NamedTuple

from censura.data.cells import NUMBER, format_cell
from censura.data.terms.brackets import Call, marked_pieces, read_call, split_at
from censura.data.transforms import TRANSFORM_NAMES
from censura.errors import InputError

MOST_RESPONSES = 200
USAGE = {
    "left": "left(y, flag), left(y, limit=L) or left(y, flag, limit=L)",
    "right": "right(y, flag), right(y, limit=L) or right(y, flag, limit=L)",
    "interval": "interval(lower, upper)",
    "censored": "censored(y, status) or censored(y, upper, status)",
    "truncated": "truncated(y, lower=L), truncated(y, upper=U) or truncated(y, lower=L, upper=U)",
}
_KEYWORDS = {"left": {"limit"}, "right": {"limit"}, "truncated": {"lower", "upper"}}
_GRAMMAR = (
    "A response is a column, left(y, flag), right(y, flag), interval(lower, upper), "
    "censored(y, status) or truncated(y, lower=, upper=), which log, log2, log10 or sqrt may wrap. "
    "Join responses with +, and put `backticks` round a name with spaces or signs in it."
)
_NAME = re.compile(r"`[^`]*`|[^\s(),+`]+")
_NUMBER = re.compile(rf"{NUMBER}|[+-]?(?:np\.)?[Ii]nf")
_TRUTHS = {"True": 1.0, "TRUE": 1.0, "False": 0.0, "FALSE": 0.0}

Bound = float | str
"""A number, or the name of a column."""


class Text(NamedTuple):
    """A string in quotes, as opposed to the name of a column."""

    value: str


class Comparison(NamedTuple):
    """A flag such as ``E == 0``, as written, and in parts."""

    text: str
    first: Bound | Text
    operator: str
    second: Bound | Text

    @property
    def columns(self) -> tuple[str, ...]:
        return _columns(self.first, self.second)


class Censoring(NamedTuple):
    """One ``left()`` or ``right()``."""

    side: str
    flag: str | Comparison | None
    limit: Bound | None

    @property
    def columns(self) -> tuple[str, ...]:
        flag = self.flag.columns if isinstance(self.flag, Comparison) else _columns(self.flag)
        return flag + _columns(self.limit)

    def around(self, inner: str) -> str:
        """The call's text, with `inner` as its response."""
        flag = self.flag.text if isinstance(self.flag, Comparison) else self.flag
        limit = None if self.limit is None else f"limit={_shown(self.limit)}"
        return f"{self.side}({', '.join(filter(None, [inner, flag, limit]))})"


class Term(NamedTuple):
    """One response: a `form` ("column", "interval" or "censored") of `sources`, and its wraps."""

    form: str
    sources: tuple[str, ...]
    transform: str | None = None
    censorings: tuple[Censoring, ...] = ()
    truncation: tuple[Bound, Bound] | None = None

    @property
    def column(self) -> str:
        """The column after which the response is named."""
        return self.sources[1 if self.form == "interval" else 0]

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that is read: values, flags, limits and bounds."""
        marks = [name for censoring in self.censorings for name in censoring.columns]
        return tuple(dict.fromkeys([*self.sources, *marks, *_columns(*self.truncation or ())]))

    def name(self, *, full: bool = False) -> str:
        """A short display name or, if `full`, one that no other term has."""
        inner = self.column
        if full:
            inner = inner if self.form == "column" else f"{self.form}({', '.join(self.sources)})"
            for censoring in self.censorings:
                inner = censoring.around(inner)
            if self.truncation:
                lower, upper = map(_shown, self.truncation)
                inner = f"truncated({inner}, lower={lower}, upper={upper})"
        return f"{self.transform}({inner})" if self.transform else inner


def _columns(*operands: Bound | Text | None) -> tuple[str, ...]:
    return tuple(operand for operand in operands if isinstance(operand, str))


def _shown(bound: Bound) -> str:
    return bound if isinstance(bound, str) else format_cell(bound, bound)


def split_formula(formula: str) -> tuple[str, str]:
    """The text on each side of the formula's ``~``."""
    if not isinstance(formula, str):
        raise InputError(
            f"The formula must be text such as 'y ~ x', not {type(formula).__name__}. It comes "
            "first, and the data second."
        )
    marks = re.finditer(r"""`[^`]*`|"[^"]*"|'[^']*'|~""", formula)
    tildes = [mark.start() for mark in marks if mark.group() == "~"]
    if len(tildes) == 1:
        left, right = formula[: tildes[0]].strip(), formula[tildes[0] + 1 :].strip()
        if left and right:
            return left, right
    raise InputError(
        f"The formula {formula!r} must have responses, one ~ and predictors, as in 'y ~ x'. "
        "With no predictors, write 'y ~ 1'."
    )


def split_terms(text: str) -> list[str]:
    """The text of each response in `text`, however many there are."""
    return split_at(text, "+")


def parse_terms(text: str, columns: Container[str] = ()) -> list[Term]:
    """The responses in `text`, which are joined by ``+``.

    Given the data's `columns`, a flag such as ``x<LOD`` is the column of that name if there is one.
    """
    pieces = split_terms(text)
    if len(pieces) > MOST_RESPONSES:
        raise InputError(
            f"The formula has {len(pieces)} responses, and at most {MOST_RESPONSES} can "
            "be modelled jointly. Fit them in smaller sets, or one by one with fit_many."
        )
    parser = _Parser(text, columns)
    terms = [parser.term(piece) for piece in pieces]
    for position, term in enumerate(terms):
        if term in terms[:position]:
            raise InputError(f"The response {term.name()!r} appears twice. Remove one.")
    return terms


class _Parser(NamedTuple):
    whole: str
    columns: Container[str]

    def term(self, text: str, depth: int = 0) -> Term:
        if _NAME.fullmatch(text):
            return Term("column", (text.strip("`"),))
        call = read_call(text, self.columns)
        if call is None or not call.function or depth > 5:
            found = f"unexpected {text[:200]!r}" if text else "a name is missing"
            raise InputError(f"Cannot read the responses {self.whole[:200]!r}: {found}. {_GRAMMAR}")
        function = call.function.removeprefix("np.")
        if function not in USAGE and function not in TRANSFORM_NAMES:
            raise InputError(f"Unknown function {call.function!r} among the responses. {_GRAMMAR}")
        call = call._replace(function=function)
        if function in TRANSFORM_NAMES:
            alone = len(call.arguments) == 1 and not call.keywords
            if not alone or (inner := self.term(call.arguments[0], depth + 1)).transform:
                raise InputError(f"{function} takes one response, not yet transformed. {_GRAMMAR}")
            return inner._replace(transform=function)
        for keyword in sorted(call.keywords.keys() - _KEYWORDS.get(function, set())):
            raise InputError(
                f"In {text!r}, {function} takes no {keyword}=. Write {USAGE[function]}. A flag "
                "that compares is written with ==."
            )
        if not call.arguments:
            raise _misuse(function)
        if function in ("interval", "censored"):
            return _of_columns(function, [self.term(each, depth + 1) for each in call.arguments])
        wrap = self.truncated if function == "truncated" else self.censored
        return wrap(self.term(call.arguments[0], depth + 1), call)

    def censored(self, inner: Term, call: Call) -> Term:
        marks, sides = call.arguments[1:], [censoring.side for censoring in inner.censorings]
        unmarked = not marks and not call.keywords
        if unmarked or len(marks) > 1 or inner.form != "column" or call.function in sides:
            raise _misuse(call.function)
        flag = self.flag(marks[0], call.function) if marks else None
        limit = _bound(call, "limit", inner.transform) if call.keywords else None
        return inner._replace(censorings=(*inner.censorings, Censoring(call.function, flag, limit)))

    def truncated(self, inner: Term, call: Call) -> Term:
        if len(call.arguments) > 1 or not call.keywords or inner.truncation:
            raise _misuse(call.function)
        lower, upper = (
            _bound(call, keyword, inner.transform) if keyword in call.keywords else open_end
            for keyword, open_end in (("lower", -inf), ("upper", inf))
        )
        return inner._replace(truncation=(lower, upper))

    def flag(self, text: str, function: str) -> str | Comparison:
        is_name = _NAME.fullmatch(text)
        if not (is_name and text in self.columns):
            pieces = marked_pieces(text, "==|!=|<=|>=|<|>")
            if len(pieces) == 2:
                first, second = (self.operand(piece) for _, piece in pieces)
                if first is not None and second is not None and _columns(first, second):
                    return Comparison(text, first, pieces[1][0], second)
        if not is_name:
            raise InputError(
                f"Cannot read the flag {text!r}. Write {USAGE[function]}, where the flag is a "
                "column, or compares one with a number, a string or another column, as in E == 0 "
                "or code == '<'. Work out anything longer in a column of its own."
            )
        return text.strip("`")

    def operand(self, text: str) -> Bound | Text | None:
        if re.fullmatch(r""""[^"]*"|'[^']*'""", text):
            return Text(text[1:-1])
        if text in _TRUTHS and text not in self.columns:
            return _TRUTHS[text]
        return _number_or_column(text)


def _misuse(function: str) -> InputError:
    return InputError(f"Write {USAGE[function]}, with the name of a column for each argument.")


def _of_columns(function: str, arguments: list[Term]) -> Term:
    """``interval(log(a), log(b))`` means ``log(interval(a, b))``, if all are wrapped alike."""
    transform = arguments[0].transform
    counts, wrapped = ((2,), 2) if function == "interval" else ((2, 3), len(arguments) - 1)
    names = tuple(argument.column for argument in arguments)
    expected = [
        Term("column", (name,), transform if position < wrapped else None)
        for position, name in enumerate(names)
    ]
    if len(arguments) not in counts or arguments != expected:
        raise _misuse(function)
    return Term(function, names, transform)


def _number_or_column(text: str) -> Bound | None:
    if _NUMBER.fullmatch(text):
        return float(text.replace("np.", ""))
    return text.strip("`") if _NAME.fullmatch(text) else None


def _bound(call: Call, keyword: str, transform: str | None) -> Bound:
    """A bound on the measured scale. Beside ``log(y)``, a bare one could be on either scale."""
    text = call.keywords[keyword]
    if transform:
        wrapped = read_call(text)
        if not wrapped or wrapped.function.removeprefix("np.") != transform or wrapped.keywords:
            raise InputError(
                f"Beside {call.arguments[0]}, it is unclear whether {keyword}={text} is a measured "
                f"value or its {transform}. Put the transform outside, and give the {keyword}= in "
                f"measured units: {transform}({call.function}(y, {keyword}=...))."
            )
        text = ", ".join(wrapped.arguments)
    bound = _number_or_column(text)
    if bound is None:
        raise InputError(f"In {call.function}(), {keyword}={text} must be a number or a column.")
    return bound
