"""A program as the C functions that nutpie calls, so that a chain never enters Python."""

import math
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from censura.kernels.arrays import Floats, Integers
from censura.kernels.compilation import source_version
from censura.kernels.linking import Linked
from censura.kernels.program.interpreter import COLUMNS, run_program

# The entries of a description. From BUSY on, there is a flag for each work space.
CODE, LINES, INDEX, LISTED, SPACES, THREADS, SLOTS, BUSY = range(8)
_FAILED, _NOT_FINITE = -1, 1
"""nutpie stops at a negative result, and takes a positive one for a divergence."""

_F, _I = np.empty(0), np.empty(0, dtype=np.int64)
_program = Linked(run_program, (_I.reshape(0, 0), _I, _F.reshape(0, 0), _F, _F, 0))
_run = _program.call


def describe(code: Integers, index: Integers, spaces: Floats) -> Integers:
    """The callbacks' last argument. `spaces` holds a copy of the work for each thread."""
    arrays = [code.ctypes.data, len(code), index.ctypes.data, len(index), spaces.ctypes.data]
    return np.array([*arrays, len(spaces), spaces.shape[2], *[0] * len(spaces)], dtype=np.int64)


@intrinsic
def _pointer(typing: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(numba.types.voidptr))

    return numba.types.voidptr(address), generate


@intrinsic
def _exchange(typing: Any, pointer: Any, place: Any, number: Any) -> Any:
    """Set ``pointer[place]`` atomically, and return what it was."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entry = builder.gep(arguments[0], [arguments[1]])
        return builder.atomic_rmw("xchg", entry, arguments[2], "seq_cst")

    return numba.int64(pointer, numba.int64, numba.int64), generate


def _logp(size: int, point: Any, slopes: Any, value: Any, about: Any) -> int:
    code = numba.carray(_pointer(about[CODE]), (about[LINES], COLUMNS), np.int64)
    index = numba.carray(_pointer(about[INDEX]), (about[LISTED],), np.int64)
    spaces = numba.carray(_pointer(about[SPACES]), (about[THREADS], 4, about[SLOTS]), np.float64)
    x, gradient = numba.carray(point, (size,)), numba.carray(slopes, (size,))
    # All chains get the same argument, so each call claims a work space.
    own = 0
    while _exchange(about, BUSY + own, 1):
        own = (own + 1) % len(spaces)
    outcome = 0
    try:
        _run((code, index, spaces[own], x, gradient, 0))
    except Exception:
        outcome = _FAILED
    total = value[0] = spaces[own, 0, -1]
    _exchange(about, BUSY + own, 0)
    for slope in gradient:
        total += 0 * slope
    return outcome if outcome or math.isfinite(total) else _NOT_FINITE


def _copy(size: int, _: int, point: Any, copied: Any, __: Any) -> int:
    for i in range(size):
        copied[i] = point[i]
    return 0


def _compiled(function: Any, signature: Any) -> Any:
    function.__qualname__ += "_" + source_version(__name__)
    return numba.cfunc(signature, cache=True, error_model="numpy")(function)


@cache
def callbacks() -> tuple[Any, Any]:
    """The log-density with its gradient, and what a draw stores of its point: all of it."""
    _program.link()
    size, floats = numba.int64, numba.types.CPointer(numba.float64)
    about = numba.types.CPointer(numba.int64)
    return (
        _compiled(_logp, numba.int64(size, floats, floats, floats, about)),
        _compiled(_copy, numba.int64(size, size, floats, floats, about)),
    )
