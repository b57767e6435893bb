"""Batched Student-t boxes: the kernel's value and gradient against SciPy's and mvtnorm's value."""

import tempfile
from pathlib import Path

import numba
import numpy as np
from scipy import stats
from timing import best_seconds, in_r, peak_megabytes

from censura.kernels import lanes
from censura.kernels.boxes import planning
from censura.kernels.boxes.lattice import SIZES
from censura.kernels.boxes.layout import Blocks
from censura.kernels.special import gaussian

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

    def mvtnorm(self) -> tuple[float, float] | None:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "boxes.txt")
            np.savetxt(path, np.hstack([self.lower, self.upper]))
            printed = in_r(
                "mvtnorm",
                f"""b <- as.matrix(read.table('{path}')); d <- {self.dim}; set.seed(1)
                s <- 0.5^abs(outer(1:d, 1:d, '-'))
                one <- function(r) mvtnorm::pmvt(r[1:d], r[d + 1:d], df = {NU}, corr = s)
                t <- system.time(p <- apply(unname(b), 1, one))[3]
                cat(t, sprintf('%.12f', log(p)))""",
            )
        return printed and (printed[0], self.error(np.array(printed[1:])))


def versus(batch: Batch, seconds: float, error: float) -> dict:
    ours, theirs = batch.kernel(error), 1e6 * seconds / BOXES
    whole = ours["microseconds"] + ours["planning_microseconds"]
    ratios = {"ratio": theirs / ours["microseconds"], "ratio_with_planning": theirs / whole}
    return {"peer_microseconds": theirs, "peer_error": error} | ours | ratios


@numba.njit(fastmath={"contract"}, error_model="numpy")
def _phi_and_back(points):
    for row in range(len(points)):
        x = lanes.load(points, row)
        exponent, tail = -0.5 * x * x, gaussian.scaled_tail(x)
        lanes.store(points, row, gaussian.quantile(gaussian.exp(exponent) * tail, tail, exponent))


def floor_nanoseconds() -> float:
    """The bare Phi and inverse Phi, which every point needs in every dimension."""
    points = -np.abs(np.random.default_rng(0).normal(size=(2048, lanes.WIDTH)))
    return 1e9 * best_seconds(lambda: _phi_and_back(points), 200) / points.size


def run() -> dict:
    results = {"floor_nanoseconds": floor_nanoseconds()}
    for dim in (3, 5, 10, 20):
        batch = Batch(dim)
        results[f"scipy/{dim}"] = versus(batch, *batch.scipy())
        if peer := batch.mvtnorm():
            results[f"mvtnorm/{dim}"] = versus(batch, *peer)
        pieces = [batch.plan(5)]
        seconds = best_seconds(lambda b=batch, p=pieces: planning.evaluate(b.blocks, p, b.law))
        results[f"nanoseconds/{dim}"] = 1e9 * seconds / (BOXES * SIZES[5] * dim)
    return results | {"megabytes": peak_megabytes()}
