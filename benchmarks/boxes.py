"""Student-t boxes through the public `logprob`, against peers that reach the same true error."""

import time
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from support import Row, best_seconds, in_r

from censura.distributions import StudentT

NU, RHO, BOXES = 5, 0.5, 60
# The numbers of points that a peer may try, each a fifth more than the last.
POINTS = np.round(100 * 2 ** np.arange(0, 12, 0.25)).astype(int)


class Boxes:
    """Random boxes, each cell left-, right- or interval-censored, under one scale matrix."""

    def __init__(self, dim: int) -> None:
        rng = np.random.default_rng(dim)
        self.scale = RHO ** np.abs(np.subtract.outer(*[np.arange(dim)] * 2))
        kind, limit = rng.integers(3, size=(BOXES, dim)), rng.normal(0, 0.5, (BOXES, dim))
        self.lower = np.where(kind == 0, -np.inf, limit - 1)
        self.upper = np.where(kind == 1, np.inf, limit + 1)
        self.each = list(zip(self.lower, self.upper, strict=True))
        self.exact = np.array([exact_logprob(*box) for box in self.each])

    def error(self, logs) -> float:
        return float(np.sqrt(np.mean((np.asarray(logs) - self.exact) ** 2)))


def exact_logprob(lower, upper, nodes: int = 48) -> float:
    """Given the t's radius the cells are a Markov chain, which quadrature follows to 1e-8."""
    unit, weight = np.polynomial.legendre.leggauss(nodes)
    radius = 1.75 * (unit + 1)
    mass = (1.75 * weight * stats.chi.pdf(radius, NU, scale=NU**-0.5))[:, None]
    mean, variance = np.zeros((nodes, 1)), 1.0
    for ends in zip(lower, upper, strict=True):
        low, high = np.clip(np.outer(ends, radius), -7, 7)[:, :, None]
        points = low + (high - low) * (unit + 1) / 2
        density = np.exp(-((points[:, :, None] - mean[:, None]) ** 2) / (2 * variance))
        mass = np.einsum("rij,rj->ri", density, mass) * (high - low) * weight / 2
        mass, mean, variance = mass / np.sqrt(2 * np.pi * variance), RHO * points, 1 - RHO**2
    return float(np.log(mass.sum()))


def scipy(boxes: Boxes, error: float):
    law = stats.multivariate_t(shape=boxes.scale, df=NU, seed=1)

    def logs(points):
        return np.log([law.cdf(high, lower_limit=low, maxpts=points) for low, high in boxes.each])

    fewest, reached = next((n, own) for n in POINTS if (own := boxes.error(logs(n))) <= error)
    return lambda: (best_seconds(partial(logs, fewest), 1, time.process_time), reached)


def mvtnorm(boxes: Boxes, error: float):
    return partial(
        in_r,
        "mvtnorm",
        f"""set.seed(1); s <- unname(as.matrix(s)); b <- unname(as.matrix(b)); d <- nrow(s)
        logs <- function(n) log(apply(b, 1, function(r) pmvt(r[1:d], r[d + 1:d], df = {NU},
            corr = s, algorithm = GenzBretz(maxpts = n, abseps = 0))))
        for (n in points$n) if ((own <- sqrt(mean((logs(n) - exact$log)^2))) <= {error}) break
        cat(best_seconds(function() logs(n), 1), own)""",
        s=pd.DataFrame(boxes.scale),
        b=pd.DataFrame(np.hstack([boxes.lower, boxes.upper])),
        points=pd.DataFrame({"n": POINTS}),
        exact=pd.DataFrame({"log": boxes.exact}),
    )


def together(boxes: Boxes, **options):
    return lambda: StudentT(0, boxes.scale, NU).logprob(boxes.lower, boxes.upper, **options)


def singly(boxes: Boxes):
    law = StudentT(0, boxes.scale, NU)
    return lambda: [law.logprob(*box) for box in boxes.each]


def each_with_a_new_law(boxes: Boxes):
    return lambda: [StudentT(0, boxes.scale, NU).logprob(*box) for box in boxes.each]


def versus(dim: int, calls, peer=scipy, target: str = "") -> Row:
    boxes = Boxes(dim)
    job = calls(boxes)
    error = boxes.error(job())
    their_turn = peer(boxes, error)
    # Taking turns exposes both to the same drifts in the machine's speed.
    turns = [(best_seconds(job, 20, time.process_time), *their_turn()) for _ in range(4)]
    seconds, theirs, their_error = np.min(turns, axis=0)
    accuracy = f"error {error:.1e} against {their_error:.1e}"
    return Row(seconds / BOXES, f"{theirs / seconds:.0f}× {peer.__name__}", target, accuracy)


JOBS = {
    "10 dimensions, 60 boxes a call": partial(versus, 10, together, target="50×"),
    "10 dimensions, one box a call": partial(versus, 10, singly, target="50×"),
    "10 dimensions, one box and a new `StudentT` a call": partial(versus, 10, each_with_a_new_law),
    "10 dimensions, `tol=1e-4`": partial(versus, 10, partial(together, tol=1e-4)),
    "10 dimensions, against R": partial(versus, 10, together, mvtnorm),
} | {f"{dim} dimensions": partial(versus, dim, together) for dim in (3, 5, 20)}
