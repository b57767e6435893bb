"""The latent Gaussian terms of a model. Each adds ``A u`` to the cells, with ``u ~ N(0, Q^-1)``."""

from typing import Protocol

from censura.kernels.arrays import Integers
from censura.parts.parameters import Values
from censura.parts.tape import Tensor


class Component(Protocol):
    """One term. Its standard deviation belongs in A, which keeps a variance of zero regular."""

    @property
    def size(self) -> int:
        """The number of its latent variables."""

    @property
    def columns(self) -> Integers:
        """The distinct variables that each cell loads on, (cells, width)."""

    @property
    def links(self) -> tuple[Integers, Integers]:
        """The rows and columns of Q's entries, in one triangle. Repeats are summed."""

    def loadings(self, values: Values) -> Tensor:
        """The entries of A, (cells, width)."""

    def precision(self, values: Values) -> tuple[Tensor, Tensor]:
        """The entries of Q in the order of `links`, and its log-determinant."""
