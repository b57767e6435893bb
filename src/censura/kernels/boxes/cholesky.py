"""The Cholesky factor of a matrix's leading corner, in place, and its reverse-mode derivative."""

import math
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from censura.kernels.arrays import Floats
from censura.kernels.compilation import helper

_LAPACK_FROM = 33
_LEFT, _RIGHT, _UPPER, _TRANSPOSE, _NO = (ord(letter) for letter in "LRUTN")


def _fortran(library: str, name: str) -> Any:
    """Bind a SciPy BLAS or LAPACK routine by symbol: a function pointer could not be cached.

    The result takes a tuple of arguments and returns the last integer, LAPACK's `info`.
    """
    symbol = f"censura_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.{library}", name))

    def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        pointers = []
        values = cgutils.unpack_tuple(builder, packed[0])
        for value, kind in zip(values, signature.args[0], strict=True):
            if isinstance(kind, types.Array):
                pointers.append(context.make_array(kind)(context, builder, value).data)
            elif isinstance(kind, types.Integer):
                last = cgutils.alloca_once_value(builder, builder.trunc(value, ir.IntType(32)))
                pointers.append(last)
            else:
                pointers.append(cgutils.alloca_once_value(builder, value))
        shape = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(cgutils.get_or_insert_function(builder.module, shape, symbol), pointers)
        return builder.load(last)

    def typer(typing: Any, arguments: Any) -> Any:
        return types.int32(arguments), generate

    return intrinsic(typer)


_potrf = _fortran("cython_lapack", "dpotrf")
_trmm = _fortran("cython_blas", "dtrmm")
_trsm = _fortran("cython_blas", "dtrsm")


@helper
def factorize(matrix: Floats, size: int) -> bool:
    """Replace the lower triangle by its factor. False if it is not positive definite."""
    if size >= _LAPACK_FROM:
        failed = _potrf((_UPPER, size, matrix, matrix.shape[1], 0))
        return failed == 0 and math.isfinite(matrix[size - 1, size - 1])
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = rest / matrix[j, j]
            elif 0.0 < rest < math.inf:
                matrix[i, i] = math.sqrt(rest)
            else:
                return False
    return True


@helper
def pull_back(factor: Floats, gradient: Floats, size: int) -> None:
    """Turn a gradient in the factor into the symmetric gradient in the matrix (lower triangle).

    That is L^-T M L^-1 / 2, where M mirrors the lower triangle of L' gradient.
    """
    if size >= _LAPACK_FROM:
        stride = factor.shape[1]
        rest = (_NO, size, size, 1.0, factor, stride, gradient, stride)
        _trmm((_RIGHT, _UPPER, _TRANSPOSE) + rest)  # noqa: RUF005
        for i in range(size):
            for j in range(i + 1):
                gradient[i, j] = gradient[j, i] = 0.5 * gradient[i, j]
        _trsm((_LEFT, _UPPER, _NO) + rest)  # noqa: RUF005
        _trsm((_RIGHT, _UPPER, _TRANSPOSE) + rest)  # noqa: RUF005
        return
    for i in range(size - 1, -1, -1):
        for j in range(i, -1, -1):
            step = gradient[i, j] / factor[j, j]
            gradient[i, j] = 0.5 * step
            if j < i:
                gradient[j, j] -= step * factor[i, j]
            for k in range(j):
                gradient[i, k] -= step * factor[j, k]
                if j < i:
                    gradient[j, k] -= step * factor[i, k]
