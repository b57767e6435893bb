"""The syntax of the response side of a formula. It is parsed, and never evaluated."""

import re
from typing import NamedTuple

from censura.data.transforms import TRANSFORM_NAMES
from censura.errors import InputError

MOST_RESPONSES = 200
_USAGE = {
    "left": ((2,), "left(y, flag)"),
    "right": ((2,), "right(y, flag)"),
    "interval": ((2,), "interval(lower, upper)"),
    "censored": ((2, 3), "censored(y, status) or censored(y, upper, status)"),
}
_GRAMMAR = (
    "A response is a column, left(y, flag), right(y, flag), interval(lower, upper) or "
    "censored(y, status), which log, log10 or sqrt may wrap. Join responses with +, and put "
    "`backticks` round a name with spaces or signs in it."
)
_TOKEN = re.compile(r"`[^`]*`|[(),+`]|[^\s(),+`]+")


class Term(NamedTuple):
    """One response: its form ("column", "left", ...), the columns it names, its transform."""

    form: str
    columns: tuple[str, ...]
    transform: str | None = None

    @property
    def column(self) -> str:
        """The column after which the response is named."""
        return self.columns[1 if self.form == "interval" else 0]

    def name(self, *, full: bool = False) -> str:
        """A short display name or, if `full`, one that no other term has."""
        spelled = full and self.form != "column"
        inner = f"{self.form}({', '.join(self.columns)})" if spelled else self.column
        return f"{self.transform}({inner})" if self.transform else inner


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
    marks = [mark.start() for mark in _TOKEN.finditer(text) if mark.group() == "+"]
    ends = zip([-1, *marks], [*marks, len(text)], strict=True)
    return [text[first + 1 : last].strip() for first, last in ends]


def parse_terms(text: str) -> list[Term]:
    """The responses in `text`, which are joined by ``+``."""
    tokens = _TOKEN.findall(text)
    if tokens.count("+") >= MOST_RESPONSES:
        raise InputError(
            f"The formula has {tokens.count('+') + 1} responses, and at most {MOST_RESPONSES} can "
            "be modelled jointly. Fit them in smaller sets, or one by one with fit_many."
        )
    pending = ["", *reversed(tokens)]
    terms = [_term(pending, text)]
    while (token := pending.pop()) == "+":
        terms.append(_term(pending, text))
    if token:
        raise _unexpected(token, text)
    for position, term in enumerate(terms):
        if term in terms[:position]:
            raise InputError(f"The response {term.name()!r} appears twice. Remove one.")
    return terms


def _unexpected(token: str, text: str) -> InputError:
    found = f"unexpected {token!r}" if token else "it ends too soon"
    return InputError(f"Cannot read the responses {text[:200]!r}: {found}. {_GRAMMAR}")


def _term(pending: list[str], text: str, depth: int = 0) -> Term:
    """Take one term off the end of `pending`, whose first item is an empty end mark."""
    token = pending.pop()
    if token in ("", "(", ")", ",", "+", "`") or depth > 3:
        raise _unexpected(token, text)
    if pending[-1] != "(":
        return Term("column", (token.strip("`"),))
    function = token.removeprefix("np.")
    if function not in _USAGE and function not in TRANSFORM_NAMES:
        raise InputError(f"Unknown function {token!r} among the responses. {_GRAMMAR}")
    pending.pop()
    arguments = [_term(pending, text, depth + 1)]
    while (token := pending.pop()) == ",":
        arguments.append(_term(pending, text, depth + 1))
    if token != ")":
        raise _unexpected(token, text)
    return _call(function, arguments)


def _call(function: str, arguments: list[Term]) -> Term:
    first = arguments[0]
    if function in TRANSFORM_NAMES:
        if len(arguments) > 1 or first.transform:
            raise InputError(f"{function} takes one response, not yet transformed. {_GRAMMAR}")
        return first._replace(transform=function)
    counts, usage = _USAGE[function]
    # left(log(y), flag) means log(left(y, flag)), provided that all the values are wrapped alike.
    wrapped = len(arguments) if function == "interval" else len(arguments) - 1
    expected = [first.transform] * wrapped + [None] * (len(arguments) - wrapped)
    if (
        len(arguments) not in counts
        or any(argument.form != "column" for argument in arguments)
        or [argument.transform for argument in arguments] != expected
    ):
        raise InputError(f"Write {usage}, with the name of a column for each argument.")
    return Term(function, tuple(argument.column for argument in arguments), first.transform)
