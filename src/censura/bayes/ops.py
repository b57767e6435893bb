"""The compiled kernels as PyTensor ops, with gradients and a native Numba form."""

import zlib
from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import basic as numba_dispatch

from censura.bayes.callbacks import callback
from censura.kernels.linking import Linked
from censura.kernels.program.packed import NEEDS
from censura.kernels.program.skewness import root_products
from censura.parts.tape import Tensor

__all__ = ["KernelOp", "callback", "skewness", "total"]

_EXAMPLES = np.empty(0, dtype=np.int64), np.empty(0), np.empty((0, 0))


@cache
def _linked(name: str) -> Linked:
    kernel, needs = (NEEDS | {"root_products": (root_products, ())})[name]
    linked = Linked(kernel, _EXAMPLES)
    for each in (*needs, linked):
        each.link()
    return linked


class KernelOp(Op):
    """A kernel of `kernels.program.packed`. Its second output, the Jacobian, gives the gradient."""

    __props__ = ("kernel",)

    def __init__(self, kernel: str) -> None:
        self.kernel = kernel

    def address(self) -> int:
        return _linked(self.kernel).link()

    def width(self, columns: Any) -> Any:
        """The values that a row of this many columns gives."""
        return 1 if self.kernel != "root_products" else columns and int(columns**0.5)

    def make_node(self, integers: Tensor, floats: Tensor, x: Tensor) -> Apply:
        inputs = [pt.cast(integers, "int64"), pt.cast(floats, "float64"), pt.cast(x, "float64")]
        rows, columns = inputs[2].type.shape
        shapes = (rows, self.width(columns)), (rows, self.width(columns), columns)
        return Apply(self, inputs, [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        rows, columns = arguments[-1][2]
        width = 1 if self.kernel != "root_products" else pt.sqrt(columns).astype("int64")
        return [(rows, width), (rows, width, columns)]

    def perform(self, node: Apply, inputs: list[Any], outputs: list[list[Any]]) -> None:
        arrays = (np.require(array, requirements=["C", "W"]) for array in inputs)
        outputs[0][0], outputs[1][0] = _linked(self.kernel).kernel(*arrays)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False, False], [False, False], [True, True]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            raise NotImplementedError("censura's kernels have no second derivatives.")
        slopes = (cotangents[0][:, :, None] * outputs[1]).sum(axis=1)
        return [disconnected_type(), disconnected_type(), slopes]

    if not hasattr(Op, "pullback"):
        L_op = pullback


@numba_dispatch.register_funcify_default_op_cache_key(KernelOp)
def _funcify(op: KernelOp, **_: Any) -> tuple[Any, int]:
    linked = _linked(op.kernel)
    call = linked.call

    @numba_dispatch.numba_njit
    def run_kernel(integers: Any, floats: Any, x: Any) -> Any:
        return call(
            (np.ascontiguousarray(integers), np.ascontiguousarray(floats), np.ascontiguousarray(x))
        )

    # The symbol holds a digest of the kernel's source, which PyTensor's own key ignores.
    return run_kernel, zlib.crc32(linked.symbol.encode())


def total(kernel: str, integers: Tensor, floats: Tensor, parts: Any) -> Tensor:
    """A whole log-likelihood, as a function of these arrays and numbers, end to end."""
    x = pt.concatenate([pt.as_tensor(part).astype("float64").ravel() for part in parts])
    return KernelOp(kernel)(integers, floats, x[None])[0][0, 0]


def skewness(scale: Tensor, lam: Tensor) -> Tensor:
    """``Delta = scale^(1/2) lam / sqrt(1 + lam'lam)``, batched over leading axes."""
    unit = lam / pt.sqrt(1 + (lam**2).sum(axis=-1, keepdims=True))
    if scale.ndim == 2 and lam.ndim == 1:
        x = pt.concatenate([unit, scale.ravel()])[None]
        return KernelOp("root_products")(*_EXAMPLES[:2], x)[0][0]
    scale, wide = pt.broadcast_arrays(scale, unit[..., None, :])
    dim = wide.shape[-1]
    x = pt.concatenate([wide[..., 0, :].reshape((-1, dim)), scale.reshape((-1, dim * dim))], 1)
    products = KernelOp("root_products")(*_EXAMPLES[:2], x)[0]
    return pt.specify_shape(products.reshape(tuple(wide.shape)[:-1]), wide.type.shape[:-1])
