"""The laws of new rows: normal errors about the curves of many weighted effects."""

from collections.abc import Iterator

import numpy as np

from censura.engines.curves import rules
from censura.engines.curves.likelihood import Plan
from censura.engines.curves.mixing import mixing_rule
from censura.engines.curves.points import Points, spread_points
from censura.engines.curves.subjects import Subjects, curves, variances
from censura.engines.predictive import Piecewise, Predictive, RowMixtures
from censura.engines.runs import NUMBERS_AT_ONCE
from censura.kernels.arrays import Floats, Integers
from censura.kernels.curves.integration import Rows
from censura.parts.families import Family
from censura.parts.model import Parts
from censura.parts.parameters import Values

_MIXING_NODES = 16
_RARE, _DOMINANT = 1e-5, 0.4


class CurveMixtures(RowMixtures):
    """A heavy-tailed effect within ``exp`` leaves a law no mean, and its far points are huge."""

    def _runs_away(self, amounts: Floats) -> np.ndarray:
        """Whether points of a negligible weight make up much of the mean of these amounts."""
        parts, rare = self.weight * amounts, self.weight < _RARE / self.weight.shape[1]
        return ~((parts * rare).sum(axis=1) <= _DOMINANT * parts.sum(axis=1))

    def mean(self) -> Floats:
        return np.where(self._runs_away(np.abs(self.centre) + self.scale), np.nan, super().mean())

    def sd(self) -> Floats:
        squares = (self.centre - np.median(self.centre, axis=1)[:, None]) ** 2 + self.scale**2
        return np.where(self._runs_away(squares), np.inf, RowMixtures(*self).sd())

    def quantile(self, level: float) -> Floats:
        middle = np.median(self.centre, axis=1)[:, None]
        reach = 1e6 * np.median(np.abs(self.centre - middle) + self.scale, axis=1)[:, None]
        centre = np.clip(self.centre, middle - reach, middle + reach)
        return RowMixtures(centre, np.minimum(self.scale, reach), *self[2:]).quantile(level)


def new_subject(family: Family, values: Values, dim: int, least: int) -> Points:
    """Points of the law of a subject of whom nothing is known."""
    nothing = np.zeros(1)
    log_mixing, log_weights = mixing_rule(family, values, nothing, nothing, _MIXING_NODES)
    mixing, weights = np.exp(log_mixing[0]), np.exp(log_weights[0])
    power = max(int(np.ceil(np.log2(least / np.sqrt(len(mixing))))), 6)
    shifts = np.random.default_rng(0).random((len(mixing), dim))
    nodes, logs = map(np.array, zip(*(rules.sampled(power, dim, x) for x in shifts), strict=True))
    z, share = nodes / np.sqrt(mixing)[:, None, None], np.exp(logs) * weights[:, None]
    subject = np.zeros(share.size, dtype=np.int64)
    return Points(subject, z.reshape(-1, dim), np.repeat(mixing, 2**power), share.ravel())


def _mixtures(rows: Rows, factor: Floats, chosen: Integers, points: Points) -> CurveMixtures:
    """Of some rows, each a subject of its own, with as many of the `points` in turn."""
    points = points._replace(subject=np.repeat(chosen, len(points.share) // len(chosen)))
    own = points.cells(rows)[0]
    centre = curves(own, points.z @ factor.T)[0]
    scale = np.sqrt(variances(own, centre))
    defined = np.abs(centre) + scale < 1e100
    parts = zip((centre, scale, points.share), (0.0, 1.0, 0.0), strict=True)
    centre, scale, share = (np.where(defined, x, y).reshape(len(chosen), -1) for x, y in parts)
    normal = np.full((len(chosen), 1), np.inf)
    return CurveMixtures(centre, scale, share / share.sum(axis=1, keepdims=True), normal)


def row_laws(
    new: Parts, subject: Integers, plan: Plan | None, values: Values, points: int
) -> Piecewise:
    """Each row's law given its `subject`'s data, or given nothing where that is -1."""
    count = len(subject)
    rows, factor = Subjects(new, np.ones(count, dtype=np.int64)).at(values)
    points = int(np.clip(NUMBERS_AT_ONCE // 4 // count, min(points, 256), points))
    at_once = max(NUMBERS_AT_ONCE // (32 * points), 1)

    def pieces() -> Iterator[tuple[Integers, Predictive]]:
        order = np.argsort(subject, kind="stable")
        for group in np.split(order, [int((subject < 0).sum())]):
            for chosen in (
                np.split(group, range(at_once, len(group), at_once)) if len(group) else ()
            ):
                distinct, place = np.unique(subject[chosen], return_inverse=True)
                with np.errstate(all="ignore"):
                    if plan is None or distinct[0] < 0:
                        found = new_subject(new.family, values, len(factor), 2 * points)
                    else:
                        found = spread_points(plan, values, points // 2, distinct)
                    index = np.arange(len(found.share)).reshape(len(distinct), -1)[place].ravel()
                    yield chosen, _mixtures(rows, factor, chosen, found.only(index))

    return Piecewise(count, pieces)
