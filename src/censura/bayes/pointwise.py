"""A likelihood's terms by block, whose sum costs a sampler no more than the total does."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.raise_op import Assert
from pytensor.tensor.math import Sum
from pytensor.tensor.rewriting.basic import register_canonicalize

from censura.bayes.callbacks import PythonOp
from censura.kernels.arrays import Floats
from censura.parts.tape import Tensor

_ALIKE = Assert("Only the sum of a model's terms has a gradient. Give weights= to the model.")


class PointwiseOp(PythonOp):
    """`terms(arrays)`. Its first input is their sum, through which the gradient flows."""

    def __init__(self, terms: Callable[[Sequence[Any]], Floats], count: int) -> None:
        self.terms, self.count = terms, count

    def make_node(self, *tensors: Tensor) -> Apply:
        return Apply(self, list(tensors), [pt.tensor(dtype="float64", shape=(self.count,))])

    def infer_shape(self, *_: Any) -> list[tuple[Any, ...]]:
        return [(self.count,)]

    def perform(self, node: Apply, inputs: list[Any], outputs: list[list[Any]]) -> None:
        possible = np.isfinite(inputs[0])
        outputs[0][0] = self.terms(inputs[1:]) if possible else np.full(self.count, -np.inf)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[place == 0] for place in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        (weights,) = cotangents
        common = _ALIKE(weights[0], pt.eq(weights, weights[0]).all())
        return [common, *(disconnected_type() for _ in inputs[1:])]


@register_canonicalize("fast_compile")
@node_rewriter([Sum])
def sum_of_terms(_: Any, node: Apply) -> list[Tensor] | None:
    """Replace the sum of a likelihood's terms by the total that the graph already has."""
    terms = None if node.outputs[0].ndim else node.inputs[0].owner
    return terms.inputs[:1] if terms and isinstance(terms.op, PointwiseOp) else None
