"""Batched Student-t boxes: the kernel's value and gradient against SciPy's and mvtnorm's value."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from support import Row, best_seconds, in_r

from censura.kernels.boxes import planning
from censura.kernels.boxes.lattice import SIZES
from censura.kernels.boxes.layout import Blocks

NU, BOXES = 5, 100


class Batch:
    """Random boxes, each cell left-, right- or interval-censored, under one scale matrix."""

    def __init__(self, dim: int) -> None:
        rng = np.random.default_rng(dim)
        self.dim, self.scale = dim, 0.5 ** np.abs(np.subtract.outer(*[np.arange(dim)] * 2))
        kind, limit = rng.integers(3, size=(BOXES, dim)), rng.normal(0, 0.5, (BOXES, dim))
        self.lower = np.where(kind == 0, -np.inf, limit - 1)
        self.upper = np.where(kind == 1, np.inf, limit + 1)
        start = dim * np.arange(BOXES + 1)
        self.blocks = Blocks(self.lower.ravel(), self.upper.ravel(), start, 0 * start[1:])
        self.law = planning.Elliptical(np.zeros(BOXES * dim), self.scale.ravel(), float(NU))
        self.exact = planning.estimate(self.blocks, self.plan(9), self.law)[0]

    def plan(self, level: int):
        return planning.arrange(self.blocks, planning.natural_plan(self.blocks, level), self.law)

    def error(self, logs) -> float:
        return float(np.sqrt(np.mean((logs - self.exact) ** 2)))

    def kernel(self, error: float) -> dict:
        """The smallest rule that is at least this accurate, and its cost per box."""
        for level in range(len(SIZES)):
            pieces = [self.plan(level)]
            reached = self.error(planning.evaluate(self.blocks, pieces, self.law).loglik)
            if reached <= error:
                break
        seconds = best_seconds(lambda: planning.evaluate(self.blocks, pieces, self.law), 20)
        return {
            "points": int(SIZES[level]),
            "error": reached,
            "microseconds": 1e6 * seconds / BOXES,
            "planning_microseconds": 1e6 * best_seconds(lambda: self.plan(level), 20) / BOXES,
        }

    def scipy(self) -> tuple[float, float]:
        logs = []

        def job() -> None:
            law = stats.multivariate_t(shape=self.scale, df=NU, seed=1)
            pairs = zip(self.lower, self.upper, strict=True)
            logs[:] = [np.log(law.cdf(upper, lower_limit=lower)) for lower, upper in pairs]

        return best_seconds(job, 2), self.error(np.array(logs))

    def mvtnorm(self) -> tuple[float, float]:
        printed = in_r(
            "mvtnorm",
            f"""d <- {self.dim}; set.seed(1); s <- 0.5^abs(outer(1:d, 1:d, '-'))
            one <- function(r) pmvt(r[1:d], r[d + 1:d], df = {NU}, corr = s)
            cat(system.time(p <- apply(unname(as.matrix(b)), 1, one))[3], log(p))""",
            b=pd.DataFrame(np.hstack([self.lower, self.upper])),
        )
        return printed[0], self.error(np.array(printed[1:]))


def versus(dim: int, peer: str) -> Row:
    batch = Batch(dim)
    seconds, error = getattr(batch, peer)()
    ours = batch.kernel(error)
    whole = 1e-6 * (ours["microseconds"] + ours["planning_microseconds"])
    accuracy = f"error {ours['error']:.0e} against {error:.0e}"
    return Row(whole, f"{seconds / BOXES / whole:.0f}× {peer}", "50×", accuracy)


JOBS = {
    f"t boxes, {dim} dimensions, {peer}": partial(versus, dim, peer)
    for dim in (3, 5, 10, 20)
    for peer in ("scipy", "mvtnorm")
}
