"""The expected sufficient statistics of elliptical blocks, and EM's Q function of them."""

from typing import NamedTuple

import numpy as np

from censura.engines.blocks.algebra import BlockAlgebra
from censura.kernels.arrays import Floats
from censura.kernels.boxes.conditional import add_scatter
from censura.kernels.boxes.layout import Blocks, Evaluation
from censura.kernels.boxes.planning import Elliptical
from censura.parts import tape
from censura.parts.tape import Tensor


class BlockStatistics(NamedTuple):
    """Moments of the complete cells y and the mixing variable u, centred to keep their digits."""

    algebra: BlockAlgebra
    weight: Floats
    """E[u], repeated for each cell of the block."""
    mean: Floats
    """E[u y] / E[u], by cell."""
    scatter: Floats
    """E[u (y - mean)(y - mean)'], summed over the blocks that share a scale matrix."""

    def blend(self, other: "BlockStatistics", share: float) -> "BlockStatistics":
        algebra, kept, added = self.algebra, (1 - share) * self.weight, share * other.weight
        if other.algebra is not algebra:
            # A mixture's memberships are among the blocks' weights, and change from step to step.
            mine, theirs = algebra.weights, other.algebra.weights
            algebra = BlockAlgebra(*algebra.layout, (1 - share) * mine + share * theirs)
            kept *= algebra.by_cell((mine + 1e-300) / (algebra.weights + 1e-300))
            added *= algebra.by_cell((theirs + 1e-300) / (algebra.weights + 1e-300))
        weight, gap = kept + added, other.mean - self.mean
        scatter = (1 - share) * self.scatter + share * other.scatter
        scatter += algebra.outer(gap * kept * added / weight, gap)
        return BlockStatistics(algebra, weight, self.mean + gap * added / weight, scatter)

    def expected_loglik(self, loc: Tensor, scale: Tensor) -> Tensor:
        """-1/2 sum(log|scale| + E[u (y - loc)' scale^-1 (y - loc)]), on the tape."""
        algebra = self.algebra
        try:
            inverse, log_determinant = algebra.invert(tape.plain(scale))
        except np.linalg.LinAlgError:
            return -np.inf
        gap = self.mean - tape.plain(loc)
        spread = self.scatter + algebra.outer(self.weight * gap, gap)

        def by_scale(g: float) -> Floats:
            return 0.5 * g * (algebra.sandwich(inverse, spread) - algebra.multiplicity * inverse)

        return tape.record(
            -0.5 * (log_determinant + inverse @ spread),
            (loc, lambda g: g * algebra.multiply(inverse, algebra.weigh(self.weight * gap))),
            (scale, by_scale),
        )


def from_gradient(algebra: BlockAlgebra, law: Elliptical, out: Evaluation) -> BlockStatistics:
    """E[u r] = S dl/dloc and E[u r r'] = S + 2 S (dl/dS) S, where r = y - loc."""
    weight = algebra.by_cell(out.weight)
    pull = algebra.multiply(law.scale, out.d_loc)
    second = algebra.multiplicity * law.scale + 2 * algebra.sandwich(law.scale, out.d_scale)
    shift = pull / weight
    return BlockStatistics(algebra, weight, law.loc + shift, second - algebra.outer(pull, shift))


def from_draws(
    algebra: BlockAlgebra, blocks: Blocks, cells: Floats, weights: Floats
) -> BlockStatistics:
    """Average over draws: `cells` is (cells, draws) and `weights` is (blocks, draws)."""
    count = weights.shape[1]
    weight = algebra.by_cell(weights.mean(axis=1))
    mean = np.einsum("cd,cd->c", cells, algebra.by_cell(weights)) / (count * weight)
    scatter, counted = np.zeros(len(algebra.multiplicity)), weights * algebra.weights[:, None]
    add_scatter(blocks.start, blocks.scale_start, cells - mean[:, None], counted, scatter)
    return BlockStatistics(algebra, weight, mean, scatter / count)
