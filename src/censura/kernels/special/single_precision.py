"""The normal law's tail and quantile in single precision, written so that LLVM vectorises them.

They use the rational functions of `gaussian`, and hold to about 1e-6 for |x| < 8.
"""

import math
from typing import Any

import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

from censura.kernels.compilation import inlined
from censura.kernels.special.gaussian import (
    _ATANH,
    _EXP,
    _QUANTILE_ABOVE,
    _QUANTILE_BELOW,
    _TAIL_ABOVE,
    _TAIL_BELOW,
)

# Numba widens any sum that holds a plain Python number.
single: Any = np.float32
_SHORT_EXP, _SHORT_ATANH = _EXP[-7:], _ATANH[-4:]
_LOG_TWO = math.log(2)
_BITS_OF_ROOT_HALF = 0x3F3504F3


@intrinsic
def _polynomial(typing: Any, x: Any, coefficients: Any) -> Any:
    """Horner's rule written out, since a loop within a loop is not vectorised."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        at, numbers = arguments[0], cgutils.unpack_tuple(builder, arguments[1])
        value, *rest = (builder.fptrunc(number, at.type) for number in numbers)
        for term in rest:
            value = builder.fadd(builder.fmul(value, at), term)
        return value

    return x(x, coefficients), generate


@inlined
def _exp(x: single) -> single:
    whole = np.floor(x * single(1 / _LOG_TWO) + single(0.5))
    power = np.int32((np.int32(whole) + 127) << 23).view(np.float32)
    return _polynomial(x - whole * single(_LOG_TWO), _SHORT_EXP) * power


@inlined
def _log(x: single) -> single:
    bits = single(x).view(np.int32)
    whole = np.int32(bits - _BITS_OF_ROOT_HALF) >> 23
    near_one = np.int32(bits - (whole << 23)).view(np.float32)
    ratio = (near_one - single(1)) / (near_one + single(1))
    series = ratio * _polynomial(ratio * ratio, _SHORT_ATANH)
    return single(np.int32(whole)) * single(_LOG_TWO) + series


@inlined
def tail(x: single) -> single:
    """Phi(-|x|), which stops falling at |x| = 11."""
    size = min(abs(x), single(11))
    bell = _exp(single(-0.5) * size * size)
    return bell * _polynomial(size, _TAIL_ABOVE) / _polynomial(size, _TAIL_BELOW)


@inlined
def depth(below: single, above: single) -> single:
    """How far out the point lies that has these probabilities on its sides, for `quantile`."""
    logarithm = _log(max(single(4) * below * above, single(1e-17)))
    return math.sqrt(single(4) - logarithm) - single(2)


@inlined
def quantile(below: single, above: single, depth: single) -> single:
    """That point, which stops about 8.7 from zero."""
    return (
        (below - above) * _polynomial(depth, _QUANTILE_ABOVE) / _polynomial(depth, _QUANTILE_BELOW)
    )
