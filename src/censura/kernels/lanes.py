"""A Numba type that holds `WIDTH` floats and computes on all of them at once.

Kernels written with it read as scalar code and always become SIMD instructions, on any processor.
LLVM's own vectoriser gives up on loops that touch as many arrays as ours, and on short ones its
run-time checks cost more than the work. Numbers mix freely with lanes. Comparisons give masks,
which `where` and `any_lane` take.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16
Lanes: TypeAlias = Any

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)


class _Vector(types.Type):
    def __init__(self, name: str, layout: ir.VectorType) -> None:
        super().__init__(name)
        self.layout = layout


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.layout)


_LANES = _Vector("lanes", _DOUBLES)
_MASK = _Vector("mask", _BITS)


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Copy a number into every lane; pass lanes through."""
    if isinstance(kind, _Vector):
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(ir.Constant(_DOUBLES, None), number, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
    return builder.shuffle_vector(first, first, zeros)


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, *pair) for pair in pairs))

    return generate


def _call(builder: Any, name: str, *arguments: Any, result: Any = _DOUBLES, **options: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, arguments, **options)


def _define(symbol: Any, result: _Vector, emit: Callable[..., Any]) -> None:
    def accept(left: Any, right: Any) -> _Vector | None:
        return result if _LANES in (left, right) else None

    type_callable(symbol)(lambda context: accept)
    for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        lower_builtin(symbol, *kinds)(_lanewise(emit))


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, name)(left, right, flags=["contract"])


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(sign, left, right)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _LANES, _arithmetic(_instruction))
    _define(getattr(operator, "i" + _name), _LANES, _arithmetic(_instruction))
_define(operator.lt, _MASK, _comparison("<"))
_define(operator.gt, _MASK, _comparison(">"))


def _unary(emit: Callable[..., Any], result: Any = _LANES) -> Any:
    def typer(typing: Any, x: Any) -> Any:
        return result(x), _lanewise(emit)

    return intrinsic(typer)


def _exponent_bits(builder: Any, x: Any) -> Any:
    return builder.lshr(builder.bitcast(x, _INTEGERS), _INTEGERS([52] * WIDTH))


def _bits_as_float(builder: Any, x: Any) -> Any:
    # Setting the bits of 2^52 and subtracting it avoids a conversion that only AVX-512 has.
    marked = builder.or_(_exponent_bits(builder, x), _INTEGERS([0x433 << 52] * WIDTH))
    return builder.fsub(builder.bitcast(marked, _DOUBLES), _DOUBLES([2.0**52 + 1023] * WIDTH))


def _power_of_two(builder: Any, x: Any) -> Any:
    biased = builder.bitcast(builder.fadd(x, _DOUBLES([2.0**52 + 1023] * WIDTH)), _INTEGERS)
    return builder.bitcast(builder.shl(biased, _INTEGERS([52] * WIDTH)), _DOUBLES)


def _sum(builder: Any, x: Any) -> Any:
    double = ir.DoubleType()
    return _call(builder, "vector.reduce.fadd", double(0), x, result=double, fastmath=["reassoc"])


def _any(builder: Any, mask: Any) -> Any:
    bits = ir.IntType(WIDTH)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


splat = _unary(lambda builder, x: x)
sqrt = _unary(lambda builder, x: _call(builder, "sqrt", x))
floor = _unary(lambda builder, x: _call(builder, "floor", x))
absolute = _unary(lambda builder, x: _call(builder, "fabs", x))
binary_exponent = _unary(_bits_as_float)
"""floor(log2(x)) of a positive, normal x."""
power_of_two = _unary(_power_of_two)
"""2^x for whole x from -1022 to 1023; zero at -1023."""
counting_from = _unary(lambda builder, x: builder.fadd(x, _DOUBLES(list(map(float, range(WIDTH))))))
total = _unary(_sum, types.float64)
largest = _unary(
    lambda builder, x: _call(builder, "vector.reduce.fmax", x, result=ir.DoubleType()),
    types.float64,
)
any_lane = _unary(_any, types.boolean)


def _where(typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    return _LANES(mask, yes, no), _lanewise(lambda builder, *choice: builder.select(*choice))


def _bounding(sign: str) -> Any:
    def emit(builder: Any, x: Any, bound: Any) -> Any:
        return builder.select(builder.fcmp_ordered(sign, x, bound), bound, x)

    def typer(typing: Any, x: Any, bound: Any) -> Any:
        return _LANES(x, bound), _lanewise(emit)

    return intrinsic(typer)


def _polynomial(typing: Any, x: Any, coefficients: Any) -> Any:
    """Horner's rule on a tuple of coefficients, highest power first."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        numbers = cgutils.unpack_tuple(builder, arguments[1])
        value, *rest = (_spread(context, builder, number, types.float64) for number in numbers)
        for term in rest:
            value = _call(builder, "fmuladd", value, arguments[0], term)
        return value

    return _LANES(x, coefficients), generate


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _DOUBLES.as_pointer()), [row])


def _load(typing: Any, array: Any, row: Any) -> Any:
    """Read one row of a contiguous float array of shape (rows, WIDTH)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, arguments), align=8)

    return _LANES(array, row), generate


def _store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """Write one row of a contiguous float array of shape (rows, WIDTH)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = _spread(context, builder, arguments[2], signature.args[2])
        builder.store(lanes, _row_pointer(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, row, value), generate


where = intrinsic(_where)
at_least = _bounding("<")
at_most = _bounding(">")
polynomial = intrinsic(_polynomial)
load = intrinsic(_load)
store = intrinsic(_store)
