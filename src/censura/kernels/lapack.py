"""SciPy's BLAS and LAPACK on parts of arrays, from compiled code that stays cacheable.

A routine takes one tuple of Fortran's arguments: an array stands for its first entry, and a letter
is given by its code. LAPACK's routines return their `info`.
"""

from typing import Any

import numba
from llvmlite import binding, ir
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

LOWER, UPPER, LEFT, RIGHT, PLAIN, TRANSPOSED = (ord(letter) for letter in "LULRNT")
_INTEGER, _POINTER = ir.IntType(32), ir.IntType(8).as_pointer()


def _routine(library: str, name: str) -> Any:
    """Bound by symbol, since a function pointer could not be cached."""
    symbol = f"censura_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        pointers = []
        values = cgutils.unpack_tuple(builder, packed[0])
        for kind, value in zip(signature.args[0], values, strict=True):
            if isinstance(kind, numba.types.Array):
                pointers.append(context.make_array(kind)(context, builder, value).data)
            else:
                whole = isinstance(kind, numba.types.Integer)
                number = builder.trunc(value, _INTEGER) if whole else value
                pointers.append(cgutils.alloca_once_value(builder, number))
        shape = ir.FunctionType(ir.VoidType(), [_POINTER] * len(pointers))
        function = cgutils.get_or_insert_function(builder.module, shape, symbol)
        builder.call(function, [builder.bitcast(pointer, _POINTER) for pointer in pointers])
        return builder.load(pointers[-1]) if library == "lapack" else _INTEGER(0)

    return intrinsic(lambda typing, arguments: (numba.int32(arguments), generate))


gemm, symm, syrk, trsm = (_routine("blas", name) for name in ("dgemm", "dsymm", "dsyrk", "dtrsm"))
potrf, potri = (_routine("lapack", name) for name in ("dpotrf", "dpotri"))
