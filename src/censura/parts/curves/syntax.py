"""The syntax of a curve. It is parsed into a tree, and never run as Python."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple, NoReturn

from censura.errors import InputError

_MOST_TOKENS, _DEEPEST = 500, 40
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|(?P<name>`[^`]+`|[^\W\d][\w.]*)|(?P<sign>\*\*|\S)"
)
_GRAMMAR = (
    "A curve is made of numbers, columns, parameters, + - * / ^, brackets and functions such as "
    "exp. Put `backticks` round a name with spaces or signs in it."
)


class Call(NamedTuple):
    """A function or an operator, with its arguments."""

    function: str
    arguments: tuple["Tree", ...]


Tree = float | str | Call
"""A number, a name, or a call."""


class _Parser:
    """Recursive descent, with the precedence of R and Python."""

    def __init__(self, text: str) -> None:
        self.text, self.tokens = text.strip(), list(_TOKEN.finditer(text.strip()))
        self.place = self.depth = 0
        if len(self.tokens) > _MOST_TOKENS:
            raise InputError(
                f"The curve has {len(self.tokens):,} names, numbers and signs, and the most is "
                f"{_MOST_TOKENS}. Work out what holds no parameter as a column first."
            )

    def refuse(self, wanted: str) -> NoReturn:
        found = "it ends"
        if self.place < len(self.tokens):
            token = self.tokens[self.place]
            found = f"it has {token[0]!r} (character {token.start() + 1})"
        advice = _GRAMMAR
        if "|" in self.text:
            advice = "Give the subjects in groups=, and the parameters that vary in random=."
        raise InputError(f"The curve {self.text!r} needs {wanted} where {found}. {advice}")

    def take(self, *wanted: str) -> str | None:
        """The next token, if it is one of these signs or of these kinds."""
        if self.place < len(self.tokens):
            token = self.tokens[self.place]
            if (token[0] if token.lastgroup == "sign" else token.lastgroup) in wanted:
                self.place += 1
                return token[0]
        return None

    def sum(self) -> Tree:
        tree = self.product()
        while sign := self.take("+", "-"):
            tree = Call(sign, (tree, self.product()))
        return tree

    def product(self) -> Tree:
        tree = self.power()
        while sign := self.take("*", "/"):
            tree = Call(sign, (tree, self.power()))
        return tree

    def power(self) -> Tree:
        self.depth += 1
        if self.depth > _DEEPEST:
            raise InputError(f"The curve is nested more than {_DEEPEST} deep. Simplify it.")
        if sign := self.take("+", "-"):
            tree: Tree = Call(sign, (0.0, self.power()))
        else:
            tree = self.atom()
            if self.take("^", "**"):
                tree = Call("^", (tree, self.power()))
        self.depth -= 1
        return tree

    def atom(self) -> Tree:
        if number := self.take("number"):
            return float(number)
        name = self.take("name")
        if not self.take("("):
            return name.strip("`") if name else self.refuse("a number, a name or a bracket")
        arguments = [self.sum()]
        while name and self.take(","):
            arguments.append(self.sum())
        if not self.take(")"):
            self.refuse("an operator or a closing bracket")
        return Call(name.removeprefix("np."), tuple(arguments)) if name else arguments[0]


def parse(text: str) -> Tree:
    parser = _Parser(text)
    tree = parser.sum()
    if parser.place < len(parser.tokens):
        parser.refuse("an operator")
    return tree


def walk(tree: Tree) -> Iterator[Tree]:
    """The tree and all that it holds, from left to right."""
    waiting = [tree]
    while waiting:
        yield (node := waiting.pop())
        if isinstance(node, Call):
            waiting += reversed(node.arguments)


def names(tree: Tree) -> list[str]:
    return list(dict.fromkeys(node for node in walk(tree) if isinstance(node, str)))


def substitute(tree: Tree, given: Mapping[str, Tree]) -> Tree:
    if isinstance(tree, Call):
        return Call(tree.function, tuple(substitute(each, given) for each in tree.arguments))
    return given.get(tree, tree) if isinstance(tree, str) else tree
