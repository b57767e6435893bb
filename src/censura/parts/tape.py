"""Reverse-mode differentiation of the models' formulas.

Formulas are written once against a namespace `xp`, which is this module or `bayes.namespace`. Here
every function takes plain arrays too. A fit spends under a millisecond on each gradient, which
general autodiff packages would multiply several times.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from censura.kernels.arrays import Floats

Tensor: TypeAlias = Any
"""An array, a number, a `Node` or a PyTensor variable."""
Pullback = Callable[[Any], Any]

_clock = itertools.count()


class Node:
    """A value that remembers how to send a gradient back to what it came from."""

    __slots__ = ("born", "parents", "value")
    __array_ufunc__ = None

    def __init__(self, value: Any, parents: Sequence[tuple["Node", Pullback]] = ()) -> None:
        self.value, self.parents, self.born = value, parents, next(_clock)

    def __add__(self, other: Tensor) -> Tensor:
        return _broadcast(self.value + plain(other), (self, _same), (other, _same))

    def __sub__(self, other: Tensor) -> Tensor:
        return _broadcast(self.value - plain(other), (self, _same), (other, np.negative))

    def __rsub__(self, other: Tensor) -> Tensor:
        return _broadcast(other - self.value, (self, np.negative))

    def __neg__(self) -> Tensor:
        return record(-self.value, (self, np.negative))

    def __mul__(self, other: Tensor) -> Tensor:
        a, b = self.value, plain(other)
        return _broadcast(a * b, (self, lambda g: g * b), (other, lambda g: g * a))

    def __truediv__(self, other: Tensor) -> Tensor:
        return _divide(self, other)

    def __rtruediv__(self, other: Tensor) -> Tensor:
        return _divide(other, self)

    def __pow__(self, power: float) -> Tensor:
        a = self.value
        return record(a**power, (self, lambda g: g * power * a ** (power - 1)))

    def __matmul__(self, other: Tensor) -> Tensor:
        return _matmul(self, other)

    def __rmatmul__(self, other: Tensor) -> Tensor:
        return _matmul(other, self)

    def __getitem__(self, index: Any) -> Tensor:
        a = self.value

        def scatter(g: Any) -> Floats:
            if isinstance(index, np.ndarray) and a.ndim == 1:
                return np.bincount(index.ravel(), g.ravel(), len(a))  # type: ignore[return-value]
            out = np.zeros(a.shape)
            if type(index) is slice:
                out[index] = g
            else:
                np.add.at(out, index, g)
            return out

        return record(a[index], (self, scatter))

    __radd__, __rmul__ = __add__, __mul__

    @property
    def T(self) -> Tensor:
        return record(self.value.T, (self, np.transpose))

    def reshape(self, shape: tuple[int, ...]) -> Tensor:
        a = np.asarray(self.value)
        return record(a.reshape(shape), (self, lambda g: np.asarray(g).reshape(a.shape)))

    def ravel(self) -> Tensor:
        return self if self.value.ndim == 1 else self.reshape((-1,))

    def sum(self) -> Tensor:
        return record(self.value.sum(), (self, lambda g: np.full(self.value.shape, g)))


def data(array: np.ndarray) -> np.ndarray:
    """An array that a formula reads. A graph wraps it, and the tape need not."""
    return array


def plain(x: Tensor) -> Any:
    """The numbers in `x`."""
    return x.value if type(x) is Node else x


def record(value: Any, *inputs: tuple[Tensor, Pullback]) -> Tensor:
    """Wrap a result, given each input and the map from the result's gradient to that input's."""
    parents = [pair for pair in inputs if type(pair[0]) is Node]
    return Node(value, parents) if parents else value


def value_and_gradient(function: Callable[[Tensor], Tensor], x: Floats) -> tuple[float, Floats]:
    """Evaluate a scalar function of a vector, with its gradient."""
    leaf = Node(x)
    result = function(leaf)
    if type(result) is not Node:
        return float(result), np.zeros_like(x)
    waiting = {result.born: (result, np.float64(1.0))}
    while (latest := max(waiting)) != leaf.born:
        node, gradient = waiting.pop(latest)
        for parent, pullback in node.parents:
            share = pullback(gradient)
            if parent.born in waiting:
                share = share + waiting[parent.born][1]
            waiting[parent.born] = parent, share
    return float(result.value), np.asarray(waiting[leaf.born][1])


def _same(g: Any) -> Any:
    return g


def _reduced(pullback: Pullback, shape: tuple[int, ...]) -> Pullback:
    def reduce(g: Any) -> Any:
        full = pullback(g)
        extra = full.ndim - len(shape)
        axes = [axis for axis in range(full.ndim) if axis < extra or shape[axis - extra] == 1]
        return full.sum(axis=tuple(axes)).reshape(shape)

    return reduce


def _broadcast(value: Any, *inputs: tuple[Tensor, Pullback]) -> Tensor:
    parents = [
        (x, back if x.value.shape == value.shape else _reduced(back, x.value.shape))
        for x, back in inputs
        if type(x) is Node
    ]
    return Node(value, parents)


def _divide(top: Tensor, bottom: Tensor) -> Tensor:
    b = plain(bottom)
    ratio = plain(top) / b
    return _broadcast(ratio, (top, lambda g: g / b), (bottom, lambda g: g * ratio * (-1 / b)))


def _matmul(left: Tensor, right: Tensor) -> Tensor:
    a, b = plain(left), plain(right)
    return record(
        a @ b,
        (left, lambda g: g @ b.T if b.ndim == 2 else np.multiply.outer(g, b)),
        (right, lambda g: a.T @ g if a.ndim == 2 else np.multiply.outer(a, g)),
    )


def _elementwise(function: Any, slope: Callable[[Any, Any], Any]) -> Callable[[Tensor], Tensor]:
    def apply(x: Tensor) -> Tensor:
        a = plain(x)
        value = function(a)
        return record(value, (x, lambda g: g * slope(a, value)))

    return apply


exp = _elementwise(np.exp, lambda x, y: y)
log = _elementwise(np.log, lambda x, y: 1 / x)
log1p = _elementwise(np.log1p, lambda x, y: 1 / (1 + x))
sqrt = _elementwise(np.sqrt, lambda x, y: 0.5 / y)
sin = _elementwise(np.sin, lambda x, y: np.cos(x))
sinh = _elementwise(np.sinh, lambda x, y: np.cosh(x))
tanh = _elementwise(np.tanh, lambda x, y: 1 - y * y)
gammaln = _elementwise(special.gammaln, lambda x, y: special.digamma(x))


def minimum(x: Tensor, ceiling: float) -> Tensor:
    return _elementwise(lambda a: np.minimum(a, ceiling), lambda a, y: a < ceiling)(x)


def concatenate(parts: Sequence[Tensor]) -> Tensor:
    """Join arrays along their first axis."""
    arrays = [plain(part) for part in parts]
    inputs, end = [], 0
    for part, array in zip(parts, arrays, strict=True):
        place = slice(end, end := end + len(array))
        inputs.append((part, lambda g, place=place: g[place]))
    return record(np.concatenate(arrays), *inputs)


def stack(numbers: Sequence[Tensor]) -> Tensor:
    """Make a vector of scalars."""
    inputs = [(number, lambda g, k=k: g[k]) for k, number in enumerate(numbers)]
    return record(np.array([plain(number) for number in numbers]), *inputs)
