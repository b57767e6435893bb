"""Evaluate a curve and its derivatives at many points, from a list of elementary steps.

A step is (operation, left, right). The first registers hold the inputs, and each step fills the
next one. One compiled interpreter serves every curve, so a new formula costs no compilation.
"""

import math

import numpy as np

from censura.kernels.arrays import Floats, Integers
from censura.kernels.compilation import helper, inlined, kernel

ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MAXIMUM, EXP, LOG, SIN, TANH, ARCTAN, ERFC = range(12)
WIDTH = 128
"""The points of one pass, few enough to stay in the cache."""


@inlined
def _rare(operation: int, x: float, y: float) -> tuple[float, float, float]:
    """The value of a step, and its derivatives in both operands."""
    if operation == POWER:
        value = x**y
        return value, y * (value / x if x else x ** (y - 1)), value * math.log(x) if x > 0 else 0.0
    if operation == MAXIMUM:
        return (y, 0.0, 1.0) if x < y or math.isnan(y) else (x, 1.0, 0.0)
    if operation == LOG:
        return math.log(x), 1 / x, 0.0
    if operation == SIN:
        return math.sin(x), math.cos(x), 0.0
    if operation == TANH:
        value = math.tanh(x)
        return value, 1 - value * value, 0.0
    if operation == ARCTAN:
        return math.atan(x), 1 / (1 + x * x), 0.0
    return math.erfc(x), -2 / math.sqrt(math.pi) * math.exp(-x * x), 0.0


@helper
def forward(steps: Integers, registers: Floats, partials: Floats, width: int) -> None:
    """Run the steps. `partials`, (steps, 2, width), gets the derivatives that `backward` needs."""
    first = len(registers) - len(steps)
    for step in range(len(steps)):
        operation, out = steps[step, 0], registers[first + step]
        x, y = registers[steps[step, 1]], registers[steps[step, 2]]
        by_x, by_y = partials[step, 0], partials[step, 1]
        if operation <= SUBTRACT:
            sign = 1.0 if operation == ADD else -1.0
            for i in range(width):
                out[i], by_x[i], by_y[i] = x[i] + sign * y[i], 1.0, sign
        elif operation == MULTIPLY:
            for i in range(width):
                out[i], by_x[i], by_y[i] = x[i] * y[i], y[i], x[i]
        elif operation == DIVIDE:
            for i in range(width):
                inverse = 1 / y[i]
                out[i], by_x[i], by_y[i] = x[i] * inverse, inverse, -x[i] * inverse * inverse
        elif operation == EXP:
            # Neighbouring points often share a parameter, and so its exponential.
            last, value = math.nan, math.nan
            for i in range(width):
                if x[i] != last:
                    last, value = x[i], math.exp(x[i])
                out[i] = by_x[i] = value
        else:
            for i in range(width):
                out[i], by_x[i], by_y[i] = _rare(operation, x[i], y[i])


@helper
def backward(steps: Integers, slopes: Floats, partials: Floats, width: int) -> None:
    """Send the slopes in the last register back to all the others.

    Zero times infinity counts as zero, which is the limit at a dose of 0 in ``log(dose)``.
    """
    first = len(slopes) - len(steps)
    for register in range(len(slopes) - 1):
        cleared = slopes[register]
        for i in range(width):
            cleared[i] = 0.0
    for step in range(len(steps) - 1, -1, -1):
        for side in range(1 + (steps[step, 0] < EXP)):
            source, by = slopes[first + step], partials[step, side]
            target = slopes[steps[step, 1 + side]]
            for i in range(width):
                product = source[i] * by[i]
                target[i] += 0.0 if math.isnan(product) else product


@kernel
def evaluate(steps: Integers, inputs: Floats, slopes_in: int) -> Floats:
    """The curve at each column of `inputs`, and below it its slopes in the first few inputs."""
    count, size = inputs.shape
    registers, slopes = np.empty((count + len(steps), WIDTH)), np.ones((count + len(steps), WIDTH))
    partials, result = np.empty((len(steps), 2, WIDTH)), np.empty((1 + slopes_in, size))
    for start in range(0, size, WIDTH):
        width = min(WIDTH, size - start)
        for register in range(count):
            for i in range(width):
                registers[register, i] = inputs[register, start + i]
        forward(steps, registers, partials, width)
        if slopes_in:
            backward(steps, slopes, partials, width)
        for row in range(1 + slopes_in):
            found = slopes[row - 1] if row else registers[len(registers) - 1]
            for i in range(width):
                result[row, start + i] = found[i]
    return result
