"""Run a straight-line program of array arithmetic, and differentiate it in reverse.

Compiling a PyMC graph takes half a minute in every process. This one cached kernel runs any such
graph at once, and about as fast, since the likelihood's own kernel takes most of the time.

Every number has a slot. An instruction fills `count` successive slots from operands whose slots are
listed in `index`, so reshaping, slicing and broadcasting cost nothing when the program runs.
"""

import math

import numpy as np

from censura.kernels.arrays import Floats, Integers
from censura.kernels.compilation import helper, inlined, kernel
from censura.kernels.linking import call_packed
from censura.kernels.special.gamma import stirling_remainder

# The columns of an instruction. LEFT and RIGHT are places in `index`.
OPERATION, OUT, COUNT, LEFT, RIGHT, LEFT_VARIES, RIGHT_VARIES = range(7)
INNER, OUTER, ADDRESS, FLOATS, FLOATS_END, INTEGERS_END, COLUMNS = range(7, 14)
ADD, MULTIPLY, DIVIDE, POWER, KEEP, LESS, EQUAL, SPLINE = range(8)
EXP, EXPM1, LOG, LOG1P, SQRT, SOFTPLUS, SIGMOID, GAMMALN, ERFC, SIN, ARCTAN = range(8, 19)
DOT, KERNEL = 19, 20


@helper
def _spline(x: float, table: Floats) -> tuple[float, float]:
    """A cubic Hermite spline, linear past its ends: (first, step, knots), then (value, slope)s."""
    position = (x - table[0]) / table[1]
    if not math.isfinite(position):
        return math.nan, math.nan
    knot = int(min(max(position, 0.0), table[2] - 2))
    t = min(max(position - knot, 0.0), 1.0)
    low, rise, high, last = (
        table[2 * knot + 3],
        table[2 * knot + 4],
        table[2 * knot + 5],
        table[2 * knot + 6],
    )
    square, cube = 3 * (high - low) - 2 * rise - last, rise + last - 2 * (high - low)
    slope = rise + t * (2 * square + 3 * t * cube)
    value = low + t * (rise + t * (square + t * cube))
    return value + slope * (position - knot - t), slope / table[1]


@helper
def _function(operation: int, x: float) -> tuple[float, float]:
    """A function of one operand, and its derivative."""
    if operation == EXP:
        value = math.exp(x)
        return value, value
    if operation == LOG:
        return math.log(x), 1 / x
    if operation == LOG1P:
        return math.log1p(x), 1 / (1 + x)
    if operation == SQRT:
        return math.sqrt(x), 0.5 / math.sqrt(x)
    if operation == SIN:
        return math.sin(x), math.cos(x)
    if operation == ARCTAN:
        return math.atan(x), 1 / (1 + x * x)
    if operation == EXPM1:
        return math.expm1(x), math.exp(x)
    if operation == ERFC:
        return math.erfc(x), -2 / math.sqrt(math.pi) * math.exp(-x * x)
    if operation == GAMMALN:
        return math.lgamma(x), math.log(x) - 0.5 / x + stirling_remainder(max(x, 1e-300))[1]
    small = math.exp(-abs(x))
    share = (1.0 if x > 0 else small) / (1 + small)
    if operation == SIGMOID:
        return share, small / (1 + small) ** 2
    return max(x, 0.0) + math.log1p(small), share


@inlined
def _arithmetic(operation: int, x: float, y: float) -> tuple[float, float, float]:
    """A function of two operands, and its two derivatives."""
    if operation == DIVIDE:
        inverse = 1 / y
        return x / y, inverse, -x * inverse * inverse
    if operation == KEEP:
        return (x, 1.0, 0.0) if y != 0 else (0.0, 0.0, 0.0)
    if operation == POWER:
        value = x**y
        return value, y * x ** (y - 1), value * math.log(x) if x > 0 else 0.0
    return 1.0 * (x < y if operation == LESS else x == y), 0.0, 0.0


@inlined
def _slot(places: Integers, i: int) -> int:
    """An unsigned number spares Numba its test for a negative index."""
    return np.uint64(places[np.uint64(i)])  # type: ignore[return-value]


@helper
def _forward(line: Integers, index: Integers, work: Floats) -> None:
    operation, out, count, inner, outer = line[0], line[OUT], line[COUNT], line[INNER], line[OUTER]
    left, right, values = index[line[LEFT] :], index[line[RIGHT] :], work[0]
    results, by_left, by_right = values[out:], work[2][out:], work[3][out:]
    if operation == ADD:
        for i in range(count):
            results[i] = values[_slot(left, i)] + values[_slot(right, i)]
    elif operation == MULTIPLY:
        for i in range(count):
            results[i] = values[_slot(left, i)] * values[_slot(right, i)]
    elif operation == DOT:
        for i in range(count // outer):
            for j in range(outer):
                total = 0.0
                for k in range(inner):
                    first, second = _slot(left, i * inner + k), _slot(right, j * inner + k)
                    total += values[first] * values[second]
                results[i * outer + j] = total
    elif operation < SPLINE:
        for i in range(count):
            x, y = values[_slot(left, i)], values[_slot(right, i)]
            results[i], by_left[i], by_right[i] = _arithmetic(operation, x, y)
    elif operation == SPLINE:
        for i in range(count):
            results[i], by_left[i] = _spline(values[_slot(left, i)], values[right[i] :])
    else:
        for i in range(count):
            results[i], by_left[i] = _function(operation, values[_slot(left, i)])


@helper
def _backward(line: Integers, index: Integers, work: Floats, side: int) -> None:
    """Pull the results back into the operand on one `side`, LEFT or RIGHT."""
    operation, out, count, inner, outer = line[0], line[OUT], line[COUNT], line[INNER], line[OUTER]
    own, other = index[line[side] :], index[line[LEFT + RIGHT - side] :]
    values, pulls, pulled, slopes = work[0], work[1], work[1][out:], work[2 + side - LEFT][out:]
    # Zero pulls are skipped: a branch that was not taken may have infinite slopes.
    if operation == ADD:
        for i in range(count):
            pulls[_slot(own, i)] += pulled[i]
    elif operation < DOT:
        for i in range(count):
            if pulled[i] != 0:
                slope = values[_slot(other, i)] if operation == MULTIPLY else slopes[i]
                pulls[_slot(own, i)] += pulled[i] * slope
    else:
        for i in range(count // outer):
            for j in range(outer):
                pull = pulled[i * outer + j]
                if pull != 0 and operation == KERNEL:
                    jacobian = values[out + count + (i * outer + j) * inner :]
                    for k in range(inner):
                        pulls[_slot(own, i * inner + k)] += pull * jacobian[k]
                elif pull != 0:
                    mine, theirs = (i, j) if side == LEFT else (j, i)
                    for k in range(inner):
                        slope = values[_slot(other, theirs * inner + k)]
                        pulls[_slot(own, mine * inner + k)] += pull * slope


@kernel
def run_program(
    code: Integers, index: Integers, work: Floats, x: Floats, gradient: Floats, first: int
) -> None:
    """Put `x` in the first slots, and run from line `first`. A `gradient` gets the last slot's.

    `work` is (4, slots): values, with the constants in place; pulls; and two rows of slopes. DOT
    multiplies (rows, INNER) by the transpose of (OUTER, INNER). KERNEL calls a kernel of
    `censura.kernels.program.packed` on (rows, INNER), and keeps the Jacobians after the values.
    """
    values = work[0]
    for i in range(len(x)):
        values[i] = x[i]
    for number in range(first, len(code)):
        line = code[number]
        if line[OPERATION] != KERNEL:
            _forward(line, index, work)
            continue
        rows = np.empty((line[COUNT] // line[OUTER], line[INNER]))
        for i in range(len(rows)):
            for k in range(line[INNER]):
                rows[i, k] = values[_slot(index, line[LEFT] + i * line[INNER] + k)]
        constants = index[line[RIGHT] : line[INTEGERS_END]], values[line[FLOATS] : line[FLOATS_END]]
        results, jacobians = call_packed(line[ADDRESS], (constants[0], constants[1], rows))
        for i in range(line[COUNT]):
            row, column = divmod(i, line[OUTER])
            values[line[OUT] + i] = results[row, column]
            kept = values[line[OUT] + line[COUNT] + i * line[INNER] :]
            for k in range(line[INNER]):
                kept[k] = jacobians[row, column, k]
    if len(gradient):
        for i in range(work.shape[1]):
            work[1, i] = 0.0
        work[1, -1] = 1.0
        for number in range(len(code) - 1, -1, -1):
            for side in range(2):
                if code[number, LEFT_VARIES + side]:
                    _backward(code[number], index, work, LEFT + side)
        for i in range(len(gradient)):
            gradient[i] = work[1, i]
