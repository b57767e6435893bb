"""Build and run programs for `censura.kernels.program.interpreter`."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from censura.kernels.arrays import Floats, Integers
from censura.kernels.program import interpreter as machine

_NO_GRADIENT = np.empty(0)


class Slots(NamedTuple):
    """An array that depends on the input, as the slot of each of its entries."""

    places: Integers


def _vary(*operands: Any) -> list[bool]:
    return [isinstance(operand, Slots) for operand in operands]


def _shaped(operand: Any, shape: tuple[int, ...]) -> Any:
    if isinstance(operand, Slots):
        return Slots(operand.places.reshape(shape))
    return np.reshape(operand, shape)


class Program:
    """A function of a vector. Its operands are `Slots`, or arrays that are constant."""

    def __init__(self, size: int) -> None:
        self.input, self._size, self._listed = Slots(np.arange(size)), size, 0
        self._constants: list[tuple[int, Floats]] = []
        self._index: list[Integers] = []
        self._lines: list[list[int]] = []
        self._calls: list[tuple[int, Integers, Callable[[Floats], tuple[float, Floats]]]] = []

    def _reserve(self, count: int) -> int:
        self._size += count
        return self._size - count

    def _list(self, numbers: Any) -> int:
        self._index.append(np.ravel(numbers))
        self._listed += np.size(numbers)
        return self._listed - np.size(numbers)

    def places(self, operand: Any) -> Integers:
        """The slots of an operand. A constant gets new ones, in order."""
        if isinstance(operand, Slots):
            return operand.places
        self._constants.append((self._size, np.ravel(operand)))
        return self._reserve(np.size(operand)) + np.arange(np.size(operand)).reshape(
            np.shape(operand)
        )

    def _emit(
        self, operation: int, shape: tuple[int, ...], left: Any, right: Any, *rest: int
    ) -> Slots:
        """`rest` are the columns from LEFT_VARIES on."""
        count = int(np.prod(shape))
        line = [operation, self._reserve(count), count, self._list(left), self._list(right), *rest]
        if count:
            self._lines.append(line + [0] * (machine.COLUMNS - len(line)))
        return Slots(line[machine.OUT] + np.arange(count).reshape(shape))

    def apply(self, operation: int, left: Any, right: Any = 0.0) -> Slots:
        """An elementwise operation, with broadcasting. Equal pairs of operands share one slot."""
        first, second = np.broadcast_arrays(self._distinct(left), self._distinct(right))
        pairs, inverse = np.unique(first * self._size + second, return_inverse=True)
        operands = np.divmod(pairs, self._size)
        results = self._emit(operation, pairs.shape, *operands, *_vary(left, right))
        return Slots(results.places[inverse.ravel()].reshape(first.shape))

    def _distinct(self, operand: Any) -> Integers:
        """As `places`, but equal constants share one slot."""
        if isinstance(operand, Slots):
            return operand.places
        bits = np.array(operand, dtype=float).view(np.int64)
        numbers, inverse = np.unique(bits, return_inverse=True)
        return self.places(numbers.view(float))[inverse.ravel()].reshape(bits.shape)

    def dot(self, left: Any, right: Any) -> Slots:
        rows, columns = (np.shape(x.places if isinstance(x, Slots) else x) for x in (left, right))
        shape, outer = rows[:-1] + columns[1:], int(np.prod(columns[1:]))
        if rows[-1] == 1:
            products = self.apply(machine.MULTIPLY, _shaped(left, (-1, 1)), _shaped(right, (-1,)))
            return _shaped(products, shape)
        first, second = self.places(left), self.places(right).T
        rest = *_vary(left, right), first.shape[-1], outer
        return self._emit(machine.DOT, shape, first, second, *rest)

    def kernel(self, address: int, integers: Integers, floats: Floats, x: Any, width: int) -> Slots:
        """Call a packed kernel that gives `width` values for each row of `x`."""
        rows, first = self.places(x), self._size
        self.places(floats)
        end = self._listed + rows.size + len(integers)
        rest = True, False, rows.shape[1], width, address, first, self._size, end
        values = self._emit(machine.KERNEL, (len(rows), width), rows, integers, *rest)
        self._reserve(rows.size * width)
        return values

    def call(self, function: Callable[[Floats], tuple[float, Floats]], x: Slots) -> Slots:
        """Call Python for a number and its gradient, which are then kept as a kernel's are."""
        self._calls.append((len(self._lines), x.places, function))
        value = self._emit(
            machine.KERNEL, (), x.places, x.places[:0], True, False, len(x.places), 1
        )
        self._reserve(len(x.places))
        return value

    def finish(self) -> "Program":
        """Freeze the program. `gradient` is then that of the last number computed."""
        self.code = np.array(self._lines, dtype=np.int64).reshape(-1, machine.COLUMNS)
        self.index = np.concatenate([[0][:0], *self._index]).astype(np.int64)
        self.work = np.zeros((4, self._size))
        for first, numbers in self._constants:
            self.work[0, first : first + len(numbers)] = numbers
        self._index, self._constants = [], []
        return self

    @property
    def calls_python(self) -> bool:
        return bool(self._calls)

    def twin(self) -> "Program":
        """A copy with its own work space, for another thread."""
        twin = copy.copy(self)
        twin.work = self.work.copy()
        twin._calls = [(line, places, copy.copy(call)) for line, places, call in self._calls]
        return twin

    def _run(self, x: Floats, slopes: Floats) -> None:
        code, index, work, first = self.code, self.index, self.work, 0
        for line, places, function in self._calls:
            machine.run_program(code[:line], index, work, x, _NO_GRADIENT, first)
            out, first = code[line, machine.OUT], line + 1
            work[0, out], work[0, out + 1 : out + 1 + len(places)] = function(work[0, places])
        machine.run_program(code, index, work, x, slopes, first)

    def values(self, x: Floats, places: Integers) -> Floats:
        self._run(x, _NO_GRADIENT)
        return self.work[0, places]

    def gradient(self, x: Floats) -> tuple[float, Floats]:
        slopes = np.empty(len(x))
        self._run(x, slopes)
        return self.work[0, -1], slopes
