"""The block engine of a model with groups: their effects, given the data."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from censura.engines.blocks.engine import BlockEngine
from censura.engines.blocks.latent import draw_latent
from censura.engines.blocks.leave_one_out import field_scores
from censura.engines.predictive import Piecewise, Predictive
from censura.engines.runs import offsets
from censura.kernels.arrays import Floats, Integers
from censura.parts.effects import GroupEffects
from censura.parts.families import Family, selection_mean
from censura.parts.parameters import Values
from censura.parts.part import Cells

_POINTS = 1000


@dataclass(eq=False)
class GroupBlocks(BlockEngine):
    """Implements `EffectsEngine`."""

    def _term(self, term: int) -> tuple[GroupEffects, Integers, Floats]:
        """The term, each response cell's group and loadings."""
        part = self.parts.effects[term]
        assert isinstance(part, GroupEffects)
        cells = Cells.of_rows(np.arange(len(self.response)), self.response.shape[1])
        return part, part.group[cells.row], part.loadings(cells)

    def _block_of_group(self, part: GroupEffects) -> Integers:
        blocks = np.empty(part.n_groups, dtype=np.int64)
        blocks[part.group] = self.block_of_row
        return blocks

    def effect_laws(self, values: Values, term: int) -> Predictive:
        (part, group, loadings), layout = self._term(term), self.layout
        scale, size, start = values[part.key], len(part.names), layout.blocks.start
        cross, owner, loc = np.zeros((start[-1], size)), np.full(start[-1], -1), np.zeros(size)
        cross[layout.place], owner[layout.place] = loadings @ scale, group
        if self.family.skew and part is self.parts.skewed:
            cross[start[1:] - 1], owner[start[1:] - 1] = values["Delta"], range(part.n_groups)
            loc = -selection_mean(values) * values["Delta"]
        blocks = self._block_of_group(part)
        members = np.split(np.argsort(blocks, kind="stable"), offsets(np.bincount(blocks))[1:-1])

        def pieces() -> Iterator[tuple[Integers, Predictive]]:
            histories = self.given_data(values).histories(np.arange(self.n_blocks), _POINTS)
            for block, (groups, history) in enumerate(zip(members, histories, strict=True)):
                cells, count = slice(start[block], start[block + 1]), len(groups)
                own = (owner[cells] == groups[:, None, None]) * cross[cells].T
                prior = np.tile(loc, count), np.tile(np.diag(scale), count)
                places = (groups[:, None] * size + np.arange(size)).ravel()
                yield places, history.predict(*prior, own.reshape(count * size, -1))

        # Each mixture is small beside the work of making it, and four summaries follow.
        laws = list(pieces()) if part.n_groups * size <= 10_000 else None
        return Piecewise(part.n_groups * size, lambda: laws or pieces())

    def draw_effects(self, values: Values, rng: np.random.Generator) -> list[Floats]:
        """Matheron's rule: a draw from the prior, moved by the regression on the cells' gap."""
        terms = list(map(self._term, range(len(self.parts.effects))))
        if len(terms) == 1 and terms[0][0].n_groups == self.n_blocks:
            return [draw_latent(self, values, rng)]
        given, algebra, place = self.given_data(values), self.algebra, self.layout.place
        (loc, scale, _), start = given.law, self.layout.blocks.start
        cells, mixing = given.with_mixing(rng)
        gap, spread, half = cells - loc, mixing**-0.5, rng.standard_normal(self.n_blocks)
        rest = BlockEngine(self.response, replace(self.parts, effects=(), family=Family()))
        errors = rest.draw(values, rng) - rest.fitted(values)
        gap[place] -= (errors * spread[self.block_of_row, None]).ravel()
        drawn = []
        for part, group, loadings in terms:
            skewed = self.family.skew and part is self.parts.skewed
            delta = values["Delta"] if skewed else np.zeros(len(part.names))
            roots, vectors = np.linalg.eigh(values[part.key] - np.outer(delta, delta))
            blocks = self._block_of_group(part)
            noise = rng.standard_normal((len(blocks), len(roots))) * np.sqrt(np.maximum(roots, 0))
            drawn.append((noise @ vectors.T + half[blocks, None] * delta) * spread[blocks, None])
            gap[place] -= (loadings * drawn[-1][group]).sum(axis=1)
        if self.family.skew:
            gap[start[1:] - 1] -= half * spread
        pull = algebra.multiply(algebra.invert(scale)[0], gap)
        for effects, (part, group, loadings) in zip(drawn, terms, strict=True):
            np.add.at(effects, group, pull[place, None] * loadings @ values[part.key])
        if self.family.skew:
            drawn[0] += (pull[start[1:] - 1, None] - selection_mean(values)) * values["Delta"]
        return drawn


@dataclass(eq=False)
class CrossedBlock(GroupBlocks):
    """Crossed groups of one normal response. They make one block, so rows are left out."""

    leaves_out_rows = True

    @property
    def row_order(self) -> Integers:  # type: ignore[override]
        return np.arange(len(self.response))

    def leave_one_out(
        self, centre: Values, draws: Iterable[Values], rng: np.random.Generator
    ) -> tuple[Integers, Iterator[Floats]]:
        return np.flatnonzero(~self.cells.is_missing[:, 0]), field_scores(self, centre, draws, rng)
