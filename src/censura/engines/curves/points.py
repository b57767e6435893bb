"""The law of the subjects' effects as weighted points, and what it says of their cells."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from censura.engines.curves import rules
from censura.engines.curves.likelihood import Placed, Plan
from censura.engines.curves.subjects import curves, rows_of, variances
from censura.engines.runs import NUMBERS_AT_ONCE, offsets, positions
from censura.kernels.arrays import Floats, Integers
from censura.kernels.curves.integration import Rows, Rules, cell_terms
from censura.parts.parameters import Values

_LEAST_SHARE = 1e-12


class Points(NamedTuple):
    """Values of the effects and the mixing variable, each with its share of its subject's law."""

    subject: Integers
    z: Floats
    """The effects are ``factor @ z``."""
    mixing: Floats
    share: Floats

    def only(self, kept: np.ndarray | slice) -> "Points":
        return Points._make(part[kept] for part in self)

    def cells(self, rows: Rows) -> tuple[Rows, Integers, Integers]:
        """Each point's rows, with its variances; the rows that they copy; and their points."""
        own, source = rows_of(rows, self.subject)
        point = positions(np.diff(own.first))[0]
        mixing = self.mixing[point]
        own = own._replace(constant=own.constant / mixing, growing=own.growing / mixing)
        return own, source, point

    def batches(self, rows: Rows) -> Iterator["Points"]:
        size = max(NUMBERS_AT_ONCE // 8 // int(np.diff(rows.first).max()), 1)
        return (self.only(slice(k, k + size)) for k in range(0, len(self.subject), size))


def _points(placed: Placed, table: Rules, copy: Integers, node: Integers, share: Floats) -> Points:
    placement = placed.placement.reshape(-1, *placed.placement.shape[2:])
    z = placement[copy, :, 0]
    for k in range(1, placement.shape[2]):
        z += placement[copy, :, k] * table.nodes[node, k, None]
    mixing = placed.mixing
    return Points(copy // mixing.shape[1], z, mixing.ravel()[copy], share)


def quadrature_points(plan: Plan, placed: Placed) -> tuple[Points, Floats]:
    """The nodes of the plan's own rules, which give accurate moments; and each subject's term."""
    copy, node, terms = placed.nodes(plan.levels, plan.ladder)
    first = offsets(np.diff(plan.ladder.first)[plan.levels].sum(axis=1))[:-1]
    totals = np.logaddexp.reduceat(terms, first)
    share = np.exp(terms - totals[copy // plan.levels.shape[1]])
    kept = share > _LEAST_SHARE
    return _points(placed, plan.ladder, copy[kept], node[kept], share[kept]), totals


def spread_points(
    plan: Plan,
    values: Values,
    least: int,
    subjects: Integers,
    rng: np.random.Generator | None = None,
) -> Points:
    """For each of these subjects in turn, equally many quasi-random points: `least` or more."""
    (_, copies, dim, _), placed = plan.shapes.shape, plan.place(values)
    power = max(int(np.ceil(np.log2(least / np.sqrt(copies)))), 6)
    rng, levels = rng or np.random.default_rng(0), np.zeros(plan.levels.shape, np.int64)
    listed = [rules.sampled(power, dim, rng.random(dim))]
    if plan.proposals:
        kept = np.isin(plan.proposals.copies // copies, subjects)
        own = rules.Proposals._make(part[kept] for part in plan.proposals)
        levels.flat[own.copies] = 1 + np.arange(kept.sum())
        listed += own.rules(power, rng)
    table = rules.table(listed)
    placed = placed._replace(
        rows=rows_of(placed.rows, subjects)[0],
        log_mixing=placed.log_mixing[subjects],
        log_priors=placed.log_priors[subjects],
        placement=placed.placement[subjects],
    )
    copy, node, terms = placed.nodes(levels[subjects], table)
    share = special.softmax(terms.reshape(len(subjects), -1), axis=1).ravel()
    points = _points(placed, table, copy, node, np.nan_to_num(share))
    return points._replace(subject=subjects[points.subject])


def draw_points(plan: Plan, values: Values, count: int, rng: np.random.Generator) -> Points:
    """`count` draws for every subject, draw by draw, resampled from many more weighted points."""
    least, found = int(np.clip(2 * count, 256, 8192)), []
    for some in _subject_batches(plan, least):
        points = spread_points(plan, values, least, some, rng)
        size, ends = len(points.share) // len(some), np.cumsum(points.share)
        # Stratified, and then shuffled.
        levels = (np.arange(count)[:, None] + rng.random((count, len(some)))) / count
        first = np.arange(len(some))
        chosen = np.searchsorted(ends, first + rng.permuted(levels, axis=0))
        found.append(points.only(np.clip(chosen, first * size, (first + 1) * size - 1)))
    subject, z, mixing, _ = (np.concatenate(part, axis=1) for part in zip(*found, strict=True))
    share = np.full(subject.size, 1 / count)
    return Points(subject.ravel(), z.reshape(subject.size, -1), mixing.ravel(), share)


def cell_moments(points: Points, rows: Rows, factor: Floats) -> tuple[Floats, Floats]:
    """The mean and the standard deviation of each row's response."""
    count, exact = len(rows.lower), rows.lower == rows.upper
    hidden = np.add.reduceat(~exact, rows.first[:-1]) > 0
    origin, sums = np.zeros(count), np.zeros((2, count))
    for batch in points.only(hidden[points.subject]).batches(rows):
        own, source, point = batch.cells(rows)
        mean = curves(own, batch.z @ factor.T)[0]
        variance = variances(own, mean)
        held = own._replace(constant=variance, power=0.0)
        _, slope, *_, curvature, _ = cell_terms(held, mean)
        mean, variance = mean + variance * slope, variance * (1 - variance * curvature)
        origin[source] = np.where(sums[1, source] == 0, mean, origin[source])
        mean -= origin[source]
        for total, amount in zip(sums, (mean, mean**2 + variance), strict=True):
            total += np.bincount(source, amount * batch.share[point], count)
    sd = np.sqrt(np.maximum(sums[1] - sums[0] ** 2, 0))
    return np.where(exact, rows.lower, origin + sums[0]), sd * ~exact


def draw_cells(
    points: Points, rows: Rows, factor: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """A draw of each point's cells within their bounds, and its standardised error."""
    found = []
    for batch in points.batches(rows):
        own = batch.cells(rows)[0]
        mean = curves(own, batch.z @ factor.T)[0]
        sd = np.sqrt(variances(own, mean))
        low, high = (own.lower - mean) / sd, (own.upper - mean) / sd
        sign = np.where(low > -high, -1.0, 1.0)
        far, near = special.log_ndtr(np.sort([sign * low, sign * high], axis=0))
        level = near + np.log1p(rng.random(len(mean)) * np.expm1(far - near))
        error = np.where(low == high, low, sign * special.ndtri_exp(level))
        found.append((np.clip(mean + sd * error, own.lower, own.upper), error))
    cells, errors = np.concatenate(found, axis=1)
    return cells, errors


def effect_moments(plan: Plan, values: Values) -> Floats:
    """The mean and the standard deviation of the effects, (2, subjects, effects)."""
    placed = plan.place(values, False)
    totals, _, moments, *_ = placed.integrate(plan.levels, plan.ladder)
    shares, effects = special.softmax(totals, axis=1)[:, :, None], placed.factor @ placed.placement
    mean = (shares * (effects @ moments)[..., 0]).sum(axis=1)
    effects[..., 0] -= mean[:, None]
    return np.array(
        [mean, np.sqrt((shares * (effects @ moments * effects).sum(axis=3)).sum(axis=1))]
    )


def effect_quantiles(plan: Plan, values: Values, levels: Floats) -> Floats:
    """(levels, subjects, effects)."""
    factor, found = plan.subjects.at(values)[1], []
    least = int(np.clip(NUMBERS_AT_ONCE // len(plan.subjects.owner), 1024, 8192))
    for some in _subject_batches(plan, least):
        points = spread_points(plan, values, least, some)
        effects = (points.z @ factor.T).reshape(len(some), -1, len(factor))
        shares = np.broadcast_to(points.share.reshape(len(some), -1, 1), effects.shape)
        found.append(np.quantile(effects, levels, axis=1, weights=shares, method="inverted_cdf"))
    return np.concatenate(found, axis=1)


def _subject_batches(plan: Plan, least: int) -> list[Integers]:
    count, copies = plan.levels.shape
    return np.array_split(np.arange(count), min(1 + count * least * copies // 10**6, count))
