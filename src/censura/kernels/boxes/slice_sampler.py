"""The slice sampler with Gibbs steps, for any decreasing generator on a box.

Below a level drawn under g(x'x), the law is uniform on an ellipsoid within the box, so a step
along any line is one uniform draw. The generator comes as a table of -log g, the `depths`, at
increasing squared `distances`; that lets one compiled sampler serve any Python function.
"""

import math

from censura.kernels.arrays import Floats
from censura.kernels.boxes.lattice import uniform
from censura.kernels.compilation import helper, kernel


@helper
def _interpolate(x: float, knots: Floats, values: Floats) -> float:
    """Linear interpolation that is constant outside, and takes the far end of a flat stretch."""
    low, high = 0, len(knots) - 1
    if x < knots[low] or x >= knots[high]:
        return values[low] if x < knots[low] else values[high]
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if knots[middle] <= x else (low, middle)
    share = (x - knots[low]) / (knots[high] - knots[low])
    return values[low] + share * (values[high] - values[low])


@helper
def _chord(white: Floats, line: Floats, rise: float, table: Floats) -> tuple[float, float]:
    """The steps along a whitened unit `line` for which the depth grows by less than `rise`."""
    distance, along = 0.0, 0.0
    for i in range(len(white)):
        distance += white[i] * white[i]
        along += white[i] * line[i]
    depth = _interpolate(distance, table[0], table[1]) + rise
    slack = max(_interpolate(depth, table[1], table[0]) - distance, 0.0)
    far = abs(along) + math.sqrt(along * along + slack)
    near = slack / far if far > 0.0 else 0.0
    return (-far, near) if along > 0.0 else (-near, far)


@kernel
def slice_chain(
    table: Floats,
    whitener: Floats,
    lines: Floats,
    white_lines: Floats,
    limits: Floats,
    state: Floats,
    burn_in: int,
    thin: int,
    seed: int,
    out: Floats,
) -> None:
    """Fill `out` (draws, n) from a chain that starts at `state[0]`; `state[1]` is scratch.

    `table` holds distances and depths, and `limits` the lower and upper ends. A sweep takes one
    step along each of `lines` (m, n), whose whitened forms have unit length.
    """
    point, white, size, used = state[0], state[1], out.shape[1], 0
    for sweep in range(1 - burn_in, len(out) * thin + 1):
        for i in range(size):
            white[i] = 0.0
            for j in range(i + 1):
                white[i] += whitener[i, j] * point[j]
        for k in range(len(lines)):
            low, high = _chord(white, white_lines[k], -math.log(uniform(seed, used)), table)
            for i in range(size):
                if lines[k, i] != 0.0:
                    inverse = 1.0 / lines[k, i]
                    first = (limits[0, i] - point[i]) * inverse
                    second = (limits[1, i] - point[i]) * inverse
                    low, high = max(low, min(first, second)), min(high, max(first, second))
            step = low + (high - low) * uniform(seed, used + 1)
            used += 2
            for i in range(size):
                point[i] = min(max(point[i] + step * lines[k, i], limits[0, i]), limits[1, i])
                white[i] += step * white_lines[k, i]
        if sweep > 0 and sweep % thin == 0:
            for i in range(size):
                out[sweep // thin - 1, i] = point[i]
