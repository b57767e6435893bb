"""Taking random effects and smooths out of the right side of a formula."""

import re
from math import isfinite, pi
from typing import NamedTuple

from censura.data.cells import NUMBER
from censura.data.terms.brackets import (
    calls,
    column_name,
    enclosed,
    joined,
    marked_pieces,
    outline,
    read_call,
    split_at,
    summands,
)
from censura.errors import InputError

_BARS = "Write (1 | g), (1 + t | g), (1 + t || g), (1 | a/b) or (1 | a:b), and add it with +."
_SMOOTHS = "Write s(x), s(x, k=10), s(x, cyclic=(0, 1)), s(x, by=g) or s(x, z), and add it with +."


class RandomTerm(NamedTuple):
    """``(effects_text | factors)``. The `name`, such as "a:b", is that of no other term."""

    effects_text: str
    factors: tuple[str, ...]
    diagonal: bool
    name: str


class SmoothTerm(NamedTuple):
    """``s(variables, k=, cyclic=, by=)``, with None for an option that is not given."""

    variables: tuple[str, ...]
    k: int | None
    cyclic: tuple[float, float] | None
    by: str | None
    name: str


def split_predictors(text: str) -> tuple[str, list[RandomTerm], list[SmoothTerm]]:
    """The text of the fixed effects, lme4's bar terms with nesting spelt out, and the smooths."""
    fixed: list[tuple[str, str]] = []
    random: list[RandomTerm] = []
    smooths: list[SmoothTerm] = []
    for sign, term in summands(text):
        function, inside = enclosed(term) or (None, "")
        if sign != "-" and function == "" and "|" in outline(inside):
            random += _random_terms(term, inside)
        elif sign != "-" and function == "s":
            smooths.append(_smooth_term(term))
        elif _has_bar(term):
            raise InputError(f"Cannot read the random effects in {text!r}. {_BARS}")
        elif calls(term, ["s"]):
            raise InputError(f"In {text!r}, a smooth must be a term of its own. {_SMOOTHS}")
        else:
            fixed.append((sign, term))
    names = [smooth.name for smooth in smooths]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"The smooth {name} appears twice. Remove one.")
    return joined(fixed) if random or smooths else text, _named_apart(random), smooths


def _has_bar(text: str) -> bool:
    """Inside a call, as in ``I(a | b)``, a bar is Python's "or"."""
    shape = outline(text)
    groups = re.finditer(r"(?:^|[^\w\s)\]])\s*\((_*)\)", shape)
    return "|" in shape or any(_has_bar(text[slice(*group.span(1))]) for group in groups)


def _random_terms(term: str, inside: str) -> list[RandomTerm]:
    pieces = marked_pieces(inside, r"\|\|?")
    if len(pieces) != 2 or not all(piece for _, piece in pieces) or _has_bar(pieces[0][1]):
        raise InputError(f"{term} must have effects, one bar and a grouping. {_BARS}")
    (_, effects), (bar, grouping) = pieces
    if calls(effects, ["s", "offset"]):
        raise InputError(f"In {term}, a smooth or an offset cannot be a random effect. {_BARS}")
    if not _has_intercept(effects) and {text for _, text in summands(effects)} <= {"", "0", "1"}:
        raise InputError(f"{term} has no effect in it. {_BARS}")
    terms = []
    factors: tuple[str, ...] = ()
    for level in split_at(grouping, "/"):
        factors += tuple(_grouping_column(piece, term) for piece in split_at(level, ":"))
        terms.append(RandomTerm(effects, factors, bar == "||", ":".join(factors)))
    if len(set(factors)) < len(factors):
        raise InputError(f"{term} names a grouping column twice. Remove one.")
    return terms


def _grouping_column(text: str, term: str) -> str:
    function, inside = enclosed(text) or ("", "")
    name = column_name(inside if function in ("C", "factor") else text)
    if name is None:
        raise InputError(
            f"In {term}, {text!r} must be the name of a column, in `backticks` if it has spaces or "
            "signs in it. For crossed groups, write (1 | a) + (1 | b)."
        )
    return name


def _has_intercept(effects: str) -> bool:
    constants = [
        (text == "1") != (sign == "-") for sign, text in summands(effects) if text in ("0", "1")
    ]
    return constants[-1] if constants else True


def _named_apart(terms: list[RandomTerm]) -> list[RandomTerm]:
    """Two terms may share their groups, as in ``(1 | g) + (0 + t | g)``, but not an effect."""
    named = []
    for position, term in enumerate(terms):
        earlier = [each for each in terms[:position] if set(each.factors) == set(term.factors)]
        for other in earlier:
            if shared := _effects(term) & _effects(other):
                effect = "the intercept" if "1" in shared else repr(min(shared))
                raise InputError(
                    f"Two terms give {term.name!r} a random effect of {effect}, and their "
                    "variances cannot be told apart. Remove one. For an independent slope, write "
                    "(1 + t || g), or (1 | g) + (0 + t | g)."
                )
        named.append(term._replace(name=f"{term.name}.{len(earlier)}") if earlier else term)
    return named


def _effects(term: RandomTerm) -> set[str]:
    added = {text for sign, text in summands(term.effects_text) if sign != "-"} - {"", "0", "1"}
    return added | {"1"} if _has_intercept(term.effects_text) else added


def _smooth_term(term: str) -> SmoothTerm:
    _, variables, options = read_call(term) or ("", [], {})
    for keyword in sorted(options.keys() - {"k", "cyclic", "by"}):
        raise InputError(f"In {term}, a smooth takes no {keyword}=. {_SMOOTHS}")
    if (
        len(variables) not in (1, 2)
        or len(set(variables)) < len(variables)
        or any(
            re.fullmatch(f"|{NUMBER}", variable) or calls(variable, ["s", "offset"])
            for variable in variables
        )
    ):
        raise InputError(f"{term} must have one variable, or two different ones. {_SMOOTHS}")
    k = options.get("k")
    if k is not None and not (k.isdecimal() and int(k) >= 3):
        raise InputError(f"In {term}, k= is the size of the basis: a whole number, 3 or more.")
    cyclic = _period(options["cyclic"], term) if "cyclic" in options else None
    if cyclic and len(variables) > 1:
        raise InputError(f"In {term}, cyclic= is for a smooth of one variable. {_SMOOTHS}")
    by = _grouping_column(options["by"], term) if "by" in options else None
    name = f"s({', '.join(variables)})".replace("`", "") + (f":{by}" if by else "")
    return SmoothTerm(tuple(variables), None if k is None else int(k), cyclic, by, name)


def _period(text: str, term: str) -> tuple[float, float]:
    is_pair = outline(text)[:1] + outline(text)[-1:] in ("()", "[]")
    ends = [_constant(end) for end in split_at(text[1:-1], ",")] if is_pair else []
    if len(ends) != 2 or not all(map(isfinite, ends)) or ends[0] >= ends[1]:
        raise InputError(
            f"In {term}, cyclic= takes the two values that are the same point of the cycle, the "
            "lower first, as in cyclic=(0, 1) for season(date) or cyclic=(0, 360) for a bearing."
        )
    return ends[0], ends[1]


def _constant(text: str) -> float:
    """A number or a multiple of pi; otherwise NaN."""
    if match := re.fullmatch(rf"(?:({NUMBER})\s*\*\s*|(-))?(?:np\.)?pi", text):
        return pi * float(match[1] or (-1 if match[2] else 1))
    return float(text) if re.fullmatch(NUMBER, text) else float("nan")
