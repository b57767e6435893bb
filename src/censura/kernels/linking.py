"""Call a cached kernel from other compiled code, by symbol.

An ordinary call makes Numba copy the callee into its caller and optimise it again, which costs
many seconds for each new PyMC graph. A symbol costs nothing, and leaves the caller cacheable.
"""

from typing import Any

import numba
from llvmlite import binding
from numba.core import cgutils
from numba.extending import intrinsic


class Linked:
    """`call((a, b))` in compiled code runs `kernel(a, b)`, once `link` has run in this process.

    The arguments must have the types of the examples, though arrays may be read-only.
    """

    def __init__(self, kernel: Any, examples: tuple[Any, ...]) -> None:
        self.kernel, self.symbol = kernel, f"censura_{kernel.py_func.__qualname__}"
        self.types = tuple(map(numba.typeof, examples))

        def typer(typing: Any, arguments: Any) -> Any:
            if tuple(map(_writable, arguments)) != self.types:
                return None
            return self.compiled().signature.return_type(arguments), self._generate

        self.call = intrinsic(typer)

    def compiled(self) -> Any:
        self.kernel.compile(self.types)
        return self.kernel.overloads[self.types]

    def link(self) -> int:
        """Make the symbol known, and return the kernel's address."""
        compiled = self.compiled()
        address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        binding.add_symbol(self.symbol, address)
        return int(address)

    def _generate(self, context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        shape = context.call_conv.get_function_type(signature.return_type, self.types)
        function = cgutils.get_or_insert_function(builder.module, shape, self.symbol)
        return _call(context, builder, function, signature.return_type, self.types, packed[0])


@intrinsic
def call_packed(typing: Any, address: Any, arguments: Any) -> Any:
    """Call the kernel of `censura.kernels.program.packed` at an address that `link` gave."""
    result = numba.types.Tuple((numba.float64[:, ::1], numba.float64[:, :, ::1]))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shape = context.call_conv.get_function_type(result, arguments.types)
        function = builder.inttoptr(values[0], shape.as_pointer())
        return _call(context, builder, function, result, arguments.types, values[1])

    return result(address, arguments), generate


def _call(context: Any, builder: Any, function: Any, result: Any, types: Any, packed: Any) -> Any:
    arguments = cgutils.unpack_tuple(builder, packed)
    status, value = context.call_conv.call_function(builder, function, result, types, arguments)
    with cgutils.if_unlikely(builder, status.is_error):
        context.call_conv.return_status_propagate(builder, status)
    return value


def _writable(kind: Any) -> Any:
    return kind.copy(readonly=False) if isinstance(kind, numba.types.Array) else kind
