"""Make a plan for a set of blocks, and evaluate them by it on as many threads as pay."""

from typing import NamedTuple

import numpy as np

from censura.kernels.arrays import Floats, Integers
from censura.kernels.boxes.arrangement import arrange_blocks
from censura.kernels.boxes.blocks import evaluate_blocks
from censura.kernels.boxes.cells import evaluate_cells
from censura.kernels.boxes.lattice import SIZES, rule_table
from censura.kernels.boxes.layout import CENSORED, LEVEL, OBSERVED, Blocks, Evaluation, Plan
from censura.kernels.threads import map_threads

_NANOSECONDS_PER_PIECE = 3e6
_NANOSECONDS_PER_BLOCK = 3e8
_CELLS_PER_PIECE = 125_000
_PILOT_SEEDS = range(101, 105)


class Elliptical(NamedTuple):
    """The law of all blocks: locations by cell, flattened scales, and nu (inf for the normal)."""

    loc: Floats
    scale: Floats
    nu: float


def natural_plan(blocks: Blocks, level: int | None = None) -> Plan:
    """A plan that depends on the data alone: cells in their own order, and no tilt.

    Without a `level`, each block gets a small rule that suits its dimension.
    """
    sizes = np.diff(blocks.start)
    kind = (blocks.lower != blocks.upper).astype(np.int64)
    kind += np.isinf(blocks.lower) & np.isinf(blocks.upper)
    counts = np.zeros((len(sizes), 3), dtype=np.int64)
    for column in (OBSERVED, CENSORED):
        cells, single = kind == column, len(kind) == len(sizes)
        counts[:, column] = (
            cells if single else np.add.reduceat(cells, blocks.start[:-1], dtype=int)
        )
    censored = counts[:, CENSORED]
    largest = np.array([sizes.max(), censored.max()])
    order = np.zeros(len(kind), dtype=np.int64)
    if largest[0] > 1:
        first = np.repeat(blocks.start[:-1], sizes)
        order = np.argsort(3 * first + kind, kind="stable") - first
    if level is not None:
        counts[:, LEVEL] = level
    elif largest[1] > 1:
        counts[:, LEVEL] = np.searchsorted([2, 4, 12, 40], censored, side="right")
    tilt, radial = np.zeros(len(kind)), np.zeros((len(sizes), 3))
    plan = Plan(order, counts, np.arange(len(sizes)), tilt, radial, np.zeros((0, 0)), largest)
    return with_rules(_in_sequence(blocks, plan))


def with_rules(plan: Plan) -> Plan:
    """The plan with every lattice rule that its levels call for."""
    levels = int(plan.counts[:, LEVEL].max()) + 1
    return plan._replace(rules=rule_table(levels, int(plan.largest[1]) + 1))


def _in_sequence(blocks: Blocks, plan: Plan) -> Plan:
    if plan.largest[0] == 1:
        return plan._replace(sequence=np.argsort(blocks.scale_start, kind="stable"))
    place = np.arange(len(plan.order)) - np.repeat(blocks.start[:-1], np.diff(blocks.start))
    pattern = np.add.reduceat(plan.order * np.sin(place + 1.0), blocks.start[:-1])
    counts = plan.counts
    keys = (counts[:, OBSERVED], counts[:, OBSERVED] + counts[:, CENSORED], pattern)
    return plan._replace(sequence=np.lexsort((*keys, blocks.scale_start)))


def _cost(plan: Plan) -> Floats:
    """Roughly the nanoseconds that each block of the sequence takes."""
    observed, censored, level = plan.counts[plan.sequence].T
    points = np.where(censored > 1, SIZES[level], 20)
    return 40 + 2 * (observed + censored) ** 2 + points * censored * (8 + 0.2 * censored)


def split_plan(plan: Plan) -> list[Plan]:
    """Cut the sequence into pieces of equal work.

    The cuts ignore the number of threads, so sums over pieces have the same bits on any machine.
    """
    if plan.largest[0] == 1:
        parts = np.array_split(plan.sequence, 1 + len(plan.sequence) // _CELLS_PER_PIECE)
        return [plan._replace(sequence=part) for part in parts]
    cost = np.cumsum(_cost(plan))
    count = int(min(cost[-1] / _NANOSECONDS_PER_PIECE, 64)) if len(cost) else 0
    if count < 2:
        return [plan]
    cuts = np.searchsorted(cost, np.arange(1, count) * cost[-1] / count)
    return [plan._replace(sequence=part) for part in np.split(plan.sequence, cuts) if len(part)]


def evaluate(
    blocks: Blocks,
    pieces: list[Plan],
    law: Elliptical,
    seed: int = 0,
    slopes: bool = True,
    weights: Floats | None = None,
) -> Evaluation:
    """Evaluate the pieces of a plan. Each seed shifts the lattices independently.

    `weights` multiply each block's share of `d_scale`, the one result that blocks add up in.
    """
    times = np.empty(0) if weights is None else np.require(weights, float, ["C", "W"])
    n_blocks, kept = len(blocks.scale_start), int(slopes)
    sizes = (n_blocks, kept * len(law.loc), kept * len(law.scale), kept * n_blocks, kept * n_blocks)
    out = Evaluation(*map(np.zeros, sizes))

    def fill(piece: Plan, into: Evaluation, offset: int) -> None:
        if len(law.scale) == 1:
            evaluate_cells(
                blocks, piece.sequence, law.loc, law.scale[0], law.nu, slopes, into, times
            )
        else:
            evaluate_blocks(blocks, piece, *law, seed, slopes, into, offset, times)

    if len(pieces) == 1:
        fill(pieces[0], out, 0)
        return out

    def work(piece: Plan) -> tuple[int, Floats]:
        first, last = piece.sequence[0], piece.sequence[-1]
        offset, size = int(blocks.scale_start[first]), blocks.start[last + 1] - blocks.start[last]
        window = np.zeros(kept * (blocks.scale_start[last] + size**2 - offset))
        fill(piece, out._replace(d_scale=window), offset)
        return offset, window

    for offset, window in map_threads(work, pieces):
        out.d_scale[offset : offset + len(window)] += window
    return out


def arrange(blocks: Blocks, plan: Plan, law: Elliptical, least_censored: int = 2) -> Plan:
    """The plan with the order and tilt that suit `law`."""
    chosen = plan.sequence[plan.counts[plan.sequence, CENSORED] >= least_censored]
    if not len(chosen):
        return plan
    plan = plan._replace(order=plan.order.copy(), tilt=plan.tilt.copy(), radial=plan.radial.copy())
    pieces = split_plan(plan._replace(sequence=chosen))
    map_threads(lambda piece: arrange_blocks(blocks, piece, *law, True), pieces)
    return _in_sequence(blocks, plan)


def _replicate(blocks: Blocks, plan: Plan, law: Elliptical, seeds: range) -> Floats:
    pieces = split_plan(plan)
    return np.array([evaluate(blocks, pieces, law, seed, False).loglik for seed in seeds])


def _integrated(plan: Plan) -> Integers:
    return plan.sequence[plan.counts[plan.sequence, CENSORED] > 1]


def refine(
    blocks: Blocks, plan: Plan, law: Elliptical, tolerance: float, verify: bool = True
) -> Plan:
    """Enlarge each block's rule until the standard error of its log-likelihood is `tolerance`.

    A block stops short once one evaluation of it would take over 0.3 seconds or so. Unless told to
    `verify`, it trusts the usual rates of convergence, which hold on average over many blocks.
    """
    plan = plan._replace(counts=plan.counts.copy())
    active = _integrated(plan)
    while len(active):
        trial = plan._replace(sequence=active)
        logliks = _replicate(blocks, trial, law, _PILOT_SEEDS)[:, active]
        with np.errstate(invalid="ignore"):
            excess = logliks.std(axis=0, ddof=1) / tolerance
        level = plan.counts[active, LEVEL]
        room = np.minimum(np.log2(_NANOSECONDS_PER_BLOCK / _cost(trial)), len(SIZES) - 1 - level)
        grow = (excess > 1) & (room >= 1)
        # Errors fall like 1 / points, and much faster in few dimensions.
        rate = np.where(plan.counts[active, CENSORED] <= 3, 2.5, 1.0)[grow]
        active = active[grow]
        steps = np.minimum(np.ceil(np.log2(excess[grow]) / rate), np.minimum(room[grow], 4))
        plan.counts[active, LEVEL] += steps.astype(np.int64)
        plan, active = with_rules(plan), active if verify else active[steps == 4]
    return plan


def estimate(blocks: Blocks, plan: Plan, law: Elliptical, shifts: int = 6) -> tuple[Floats, Floats]:
    """Each block's log-likelihood and its standard error, from independent lattice shifts."""
    loglik = evaluate(blocks, split_plan(plan), law, 1, False).loglik
    error = np.zeros_like(loglik)
    active = _integrated(plan)
    active = active[np.isfinite(loglik[active])]
    if len(active):
        more = _replicate(blocks, plan._replace(sequence=active), law, range(2, shifts + 1))
        logliks = np.vstack([loglik[active], more[:, active]])
        peak = logliks.max(axis=0)
        loglik[active] = peak + np.log(np.exp(logliks - peak).mean(axis=0))
        error[active] = logliks.std(axis=0, ddof=1) / np.sqrt(shifts)
    return loglik, error
