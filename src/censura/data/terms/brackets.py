"""Cutting a formula's text at the marks that stand outside all brackets and quotes."""

import re
from collections.abc import Container, Iterable
from typing import NamedTuple

from censura.errors import InputError

# A quote inside a word, as in 5'UTR, is part of a name.
_QUOTED = re.compile(r"""`[^`]*`|(?<!\w)"[^"]*"|(?<!\w)'[^']*'""")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_KEYWORD = re.compile(r"([A-Za-z_]\w*)\s*=(?!=)(.*)", re.DOTALL)


class Call(NamedTuple):
    """``function(arguments, keywords)``, each part as text. Bare brackets have no function."""

    function: str
    arguments: list[str]
    keywords: dict[str, str]


def unquoted(text: str) -> str:
    """`text` with an underscore for each character of a string or a name in backticks."""
    return _QUOTED.sub(lambda match: "_" * len(match[0]), text)


def outline(text: str) -> str:
    """As `unquoted`, and with what brackets enclose blanked out too."""
    shown: list[str] = []
    expected: list[str] = []
    plain = unquoted(text)
    # A lone square bracket, as in a header that was cut short, is part of a name.
    closers = {a: b for a, b in _CLOSERS.items() if a == "(" or plain.count(a) == plain.count(b)}
    for character in plain:
        if character == "`":
            raise InputError(f"Cannot read {text[:200]!r}: a backtick is never closed.")
        if character in closers.values() and (not expected or expected.pop() != character):
            raise InputError(f"Cannot read {text[:200]!r}: unexpected {character!r}.")
        shown.append("_" if expected else character)
        if character in closers:
            expected.append(closers[character])
    if expected:
        raise InputError(f"Cannot read {text[:200]!r}: it ends too soon, with no {expected[-1]!r}.")
    return "".join(shown)


def marked_pieces(text: str, pattern: str) -> list[tuple[str, str]]:
    """The pieces between the outermost matches of `pattern`, each with the mark before it."""
    pieces, mark, start = [], "", 0
    for match in re.finditer(pattern, outline(text)):
        pieces.append((mark, text[start : match.start()].strip()))
        mark, start = match[0], match.end()
    return [*pieces, (mark, text[start:].strip())]


def split_at(text: str, separator: str) -> list[str]:
    """The pieces between the outermost separators."""
    return [piece for _, piece in marked_pieces(text, re.escape(separator))]


def summands(text: str) -> list[tuple[str, str]]:
    """The sign and text of each term of a sum of predictors. The first has no sign."""
    if not isinstance(text, str) or not text.strip():
        raise InputError(f"The predictors must be text such as '1 + x', not {text!r}.")
    return marked_pieces(text, "[+-]")


def joined(terms: Iterable[tuple[str, str]]) -> str:
    """The sum of some `summands`; of none, the intercept."""
    text = " ".join(part for term in terms for part in term if part)
    return text.removeprefix("+ ") or "1"


def enclosed(text: str) -> tuple[str, str] | None:
    """The function and what its brackets hold, if the whole of `text` is one call."""
    match = re.fullmatch(r"([^\s(),+]*)\s*\((_*)\)", outline(text))
    return match and (text[: match.end(1)], text[match.start(2) : match.end(2)].strip())


def read_call(text: str, columns: Container[str] = ()) -> Call | None:
    """The call that the whole of `text` is, if any. One of `columns` is never a keyword."""
    if not (found := enclosed(text)):
        return None
    call = Call(found[0], [], {})
    for piece in split_at(found[1], ","):
        match = None if piece in columns else _KEYWORD.fullmatch(piece)
        if match is None:
            call.arguments.append(piece)
        elif match[1] in call.keywords:
            raise InputError(f"In {text!r}, {match[1]}= is given twice. Remove one.")
        else:
            call.keywords[match[1]] = match[2].strip()
    return call


def calls(text: str, functions: Iterable[str]) -> str | None:
    """The first of `functions` that is called anywhere in `text`."""
    match = re.search(rf"(?<![\w.])({'|'.join(functions)})\s*\(", unquoted(text))
    return match and match[1]


def column_name(text: str) -> str | None:
    """The name that `text` is on the right of a formula, bare or in backticks."""
    match = re.fullmatch(r"`([^`]*)`|([^\W\d][\w.]*)", text)
    return match and (match[1] or match[2])
