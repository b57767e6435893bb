"""The flat arrays that describe independent blocks of cells, and how each is integrated."""

from typing import NamedTuple

from censura.kernels.arrays import Floats, Integers


class Blocks(NamedTuple):
    """Independent blocks of cells, end to end.

    A cell is observed if ``lower == upper`` and missing if both are infinite. Locations come as one
    value a cell. Scale matrices come flattened and end to end; blocks may share one.
    """

    lower: Floats
    upper: Floats
    start: Integers
    """Each block's first cell, then the number of cells."""
    scale_start: Integers
    """Where each block's scale matrix begins."""


# The columns of `Plan.counts`.
OBSERVED, CENSORED, LEVEL = range(3)


class Plan(NamedTuple):
    """The choices that stay fixed while an optimiser or a sampler moves the parameters.

    With them fixed, the log-likelihood is a smooth function whose gradient is exact.
    """

    order: Integers
    """Within each block: the observed cells, the censored as they are integrated, the missing."""
    counts: Integers
    """(blocks, 3): how many cells are observed and censored, and which rule integrates them."""
    sequence: Integers
    """The blocks to visit, with those that share a Cholesky factor side by side."""
    tilt: Floats
    """The tilt of each place in `order`."""
    radial: Floats
    """(blocks, 3): the tilt of the radius."""
    rules: Floats
    largest: Integers
    """The most cells, and the most censored cells, in any block."""


class Evaluation(NamedTuple):
    """Log-likelihoods by block, with their derivatives."""

    loglik: Floats
    d_loc: Floats
    d_scale: Floats
    """Symmetric, and summed over the blocks that share a matrix."""
    d_nu: Floats
    """By block."""
    weight: Floats
    """E[u | data] by block, u being the mixing variable."""
