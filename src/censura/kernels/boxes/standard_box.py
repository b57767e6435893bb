"""The standard form in which a block's censored cells are integrated, and its scratch space."""

from typing import NamedTuple

import numpy as np

from censura.kernels.arrays import Floats, any_int
from censura.kernels.compilation import allocating
from censura.kernels.lanes import WIDTH

# The rows of `StandardBox.lanes` that belong to each cell.
UNIFORM, LOG_P_BOUND, LOG_P_WIDTH, POINT_BOUND, POINT_WIDTH, CELL_ROWS = range(6)
# The rows of `StandardBox.cells`.
BOUND, SPAN, TILT, D_BOUND, D_SPAN, SIGN = range(6)


class StandardBox(NamedTuple):
    """The event ``bound - width < unit @ z / r < bound``; only the leading corner is in use.

    z is standard normal, r^2 is the Gamma mixing variable (1 for the normal) and `unit` is lower
    triangular with ones on its diagonal. Right-censored cells are mirrored into this form.
    """

    cells: Floats
    """For each cell: bound, width, the mean of its proposal, d log P / d bound,
    d log P / d log(width), and -1 if it is mirrored."""
    unit: Floats
    d_unit: Floats
    points: Floats
    """z for the points in hand, one row a cell."""
    lanes: Floats


@allocating
def zeros(rows: int, columns: int) -> Floats:
    """`np.zeros`, compiled once for all of a kernel's scratch space."""
    matrix = np.empty((rows, columns))
    for i in range(rows):
        for j in range(columns):
            matrix[i, j] = 0.0
    return matrix


@allocating
def empty_box(dim: int) -> StandardBox:
    """Scratch space for boxes of up to `dim` cells."""
    rows, width = any_int(SIGN + 1), any_int(WIDTH)
    return StandardBox(
        zeros(rows, dim),
        zeros(dim, dim),
        zeros(dim, dim),
        zeros(dim, width),
        zeros(CELL_ROWS * (dim + 1), width),
    )
