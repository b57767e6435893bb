"""The subjects' log-likelihoods, under rules that follow their effects as the parameters move."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from censura.engines.curves import rules
from censura.engines.curves.mixing import held_rule
from censura.engines.curves.modes import Linearisation, Normal, climb
from censura.engines.curves.subjects import Subjects, Tensors
from censura.engines.runs import positions
from censura.kernels.arrays import Floats, Integers
from censura.kernels.curves.integration import Rows, Rules, integrate
from censura.parts import tape
from censura.parts.parameters import Values
from censura.parts.tape import Tensor

_NO_NODES = np.empty(0)


class Placed(NamedTuple):
    """The rules of all subjects at some values. Arrays are (subjects, copies, ...)."""

    tensors: Tensors
    rows: Rows
    factor: Floats
    anchor: Linearisation
    normal: Normal
    log_mixing: Tensor
    log_weights: Tensor
    log_priors: Floats
    """The weights of the copies, times the volumes of their rules."""
    relative: Floats
    """Maps (1, t) to the standard variable of `normal`."""
    placement: Floats
    """Maps (1, t) to z."""

    @property
    def mixing(self) -> Floats:
        return np.exp(tape.plain(self.log_mixing))

    def nodes(self, levels: Integers, table: Rules) -> tuple[Integers, Integers, Floats]:
        """For every node in turn: its copy, its place in the table, and its log-term."""
        copy, within = positions(np.append(np.diff(table.first), 0)[levels].ravel())
        terms = np.empty(len(copy))
        self.integrate(levels, table, by_node=terms)
        return copy, table.first[levels].ravel()[copy] + within, terms

    def integrate(
        self, levels: Integers, table: Rules, slopes: bool = False, by_node: Floats = _NO_NODES
    ) -> tuple[Floats, ...]:
        where = self.factor, self.mixing, self.log_priors, self.placement
        return integrate(self.rows, *where, levels, table, slopes, by_node)


def linear(value: Any, inputs: Sequence[Tensor], slopes: Sequence[Any]) -> Tensor:
    """A number on the tape, whose slopes in these inputs are known."""
    pairs = zip(inputs, slopes, strict=True)
    return tape.record(value, *((x, partial(np.multiply, slope)) for x, slope in pairs))


def log_sum(totals: Floats) -> Floats:
    """Over each subject's copies."""
    return np.logaddexp.reduce(totals, axis=1)  # type: ignore[no-any-return]


@dataclass(eq=False)
class Plan:
    """Near the values at which it was made, its rules move smoothly and its gradient is exact.

    Elsewhere it finds each subject's mode afresh, so it stays accurate wherever it is taken.
    """

    subjects: Subjects
    anchor: Linearisation
    modes: Floats
    """(starts, subjects, q): where each start led."""
    missed: Floats
    """For each subject, the relative mass of a mode that a Hermite rule would not reach."""
    nu: float
    """That of the values at which it was made, if the family has one."""
    mixing_nodes: int
    shapes: Floats
    """(subjects, copies, q, 1 + q): the mean and a root of the scale that the effects really have,
    in the standard variable of their normal approximation."""
    levels: Integers
    """(subjects, copies): each rule's place on the ladder."""
    ladder: Rules
    """The rules that all share, and then one for each of the `proposals`."""
    proposals: rules.Proposals | None = None

    def sampled(self, proposals: rules.Proposals, power: int, rng: np.random.Generator) -> "Plan":
        """With ``2^power`` new points for each of the proposals' copies."""
        shared, levels = rules.rungs(self.shapes.shape[2]), self.levels.copy()
        levels.flat[proposals.copies] = len(shared) + np.arange(len(proposals.copies))
        ladder = rules.table(shared + proposals.rules(power, rng))
        return replace(self, levels=levels, ladder=ladder, proposals=proposals)

    def _follow(self, rows: Rows, factor: Floats) -> tuple[Linearisation, Normal]:
        normal = self.anchor.normal(rows, factor)
        found = Linearisation.about(rows, factor, normal.mean)
        if self.anchor.resembles(found, factor, normal):
            return self.anchor, normal
        # Far away, the linearisation's guess can be worse than none.
        if (lost := (found.height < self.anchor.height - 20)).any():
            centred = Linearisation.about(rows, factor, 0 * normal.mean).height > found.height
            found = Linearisation.about(rows, factor, normal.mean * ~(lost & centred)[:, None])
        found = climb(rows, factor, found, 0.02)
        return found, found.normal(rows, factor)

    def place(self, values: Values, follow: bool = True) -> Placed:
        """Without `follow`, the values must be those at which it was made."""
        subjects, anchor = self.subjects, self.anchor
        tensors = subjects.tensors(values)
        rows, factor = subjects.rows(tensors), np.ascontiguousarray(tape.plain(tensors.factor))
        anchor, normal = (
            self._follow(rows, factor) if follow else (anchor, anchor.normal(rows, factor))
        )
        log_mixing, log_weights = held_rule(
            subjects.family,
            values,
            self.nu,
            subjects.detects / 2,
            anchor.distance / 2,
            self.mixing_nodes,
        )
        relative = self.shapes * np.exp(-0.5 * tape.plain(log_mixing))[:, :, None, None]
        placement = normal.root[:, None] @ relative
        placement[..., 0] += normal.mean[:, None]
        volume = np.log(normal.root.diagonal(axis1=1, axis2=2)).sum(axis=1)[:, None]
        log_priors = tape.plain(log_weights) + volume + np.linalg.slogdet(self.shapes[..., 1:])[1]
        arrays = log_mixing, log_weights, log_priors, relative, placement
        return Placed(tensors, rows, factor, anchor, normal, *arrays)

    def finer(self, steps: int) -> "Plan":
        """Some steps up the ladder, whose last two are kept for this."""
        shared = self.levels < len(rules.rungs(self.shapes.shape[2]))
        return replace(self, levels=self.levels + steps * shared)

    def pointwise(self, values: Values) -> Floats:
        with np.errstate(all="ignore"):
            try:
                return log_sum(self.place(values).integrate(self.levels, self.ladder)[0])
            except np.linalg.LinAlgError:
                return np.full(len(self.levels), -np.inf)

    def total(self, values: Values, weights: Floats | None) -> Tensor:
        """The weighted sum of the subjects' terms, on the tape."""
        weights = np.ones(len(self.levels)) if weights is None else weights
        with np.errstate(all="ignore"):
            try:
                placed = self.place(values)
            except np.linalg.LinAlgError:
                return -np.inf
            totals, *found = placed.integrate(self.levels, self.ladder, slopes=True)
            terms = np.where(weights == 0, 0.0, log_sum(totals))
            shares = np.nan_to_num(np.exp(totals - terms[:, None]) * weights[:, None])
            slopes = self._slopes(placed, weights, shares, *found)
        inputs = *placed.tensors, placed.log_mixing, placed.log_weights
        return linear(terms @ weights, inputs, [*slopes, shares])

    def _slopes(self, placed: Placed, weights: Floats, shares: Floats, *found: Floats) -> list[Any]:
        """In the tensors and in log u: with the nodes held, and then through their movement."""
        by_row, moments, pulls, by_mixing = found
        owner, where, root = self.subjects.owner, placed.placement, placed.normal.root
        by_row, shares = by_row * weights[owner], shares[:, :, None, None]
        pulls = pulls * shares
        prior = where @ moments * (shares * placed.mixing[:, :, None, None])
        by_placement = placed.factor.T @ pulls - prior
        inner = root.swapaxes(1, 2)[:, None] @ by_placement @ placed.relative.swapaxes(2, 3)
        by_stretch = inner.sum(axis=1) + weights[:, None, None] * np.eye(root.shape[1])
        by_parameters, by_factor = placed.anchor.pullback(
            placed.normal, placed.factor, owner, by_placement[..., 0].sum(axis=1), by_stretch
        )
        by_mixing = by_mixing * shares[:, :, 0, 0]
        by_mixing -= 0.5 * ((prior * where).sum(axis=(2, 3)) + inner.trace(axis1=2, axis2=3))
        by_factor += (pulls @ where.swapaxes(2, 3)).sum(axis=(0, 1))
        return [by_row[:-3] + by_parameters, *by_row[-3:-1], by_row[-1].sum(), by_factor, by_mixing]
