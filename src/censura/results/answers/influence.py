"""Which rows, subjects, times or sites move the estimates: case deletion and local influence.

Both come from how the score changes when a unit's cells are hidden or shifted. The engine itself
gives that change, so censoring, correlation and truncation all count.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from censura.data.censored import Censored
from censura.data.design import read_groups
from censura.engines.protocol import SEARCH_TOLERANCE, Engine
from censura.errors import InputError
from censura.kernels.arrays import Floats, Integers, Mask
from censura.likelihood.ascent import Function, ascend
from censura.likelihood.information import invert
from censura.likelihood.objective import jacobian, objective, safe_inverse
from censura.parts.parameters import Values
from censura.results.answers.hypotheses import named_places
from censura.results.answers.protocol import AnsweringModel
from censura.results.answers.scenarios import By, as_names
from censura.results.answers.uncertainty import Estimates
from censura.results.fit import FitResults

Change = Callable[[Engine, Mask], Engine]
"""The twin of an engine in which something has been done to some rows."""

_SHIFT = 0.1
"""Of a response, in residual standard deviations."""
_MOST_TWINS, _MOST_TWIN_ROWS = 2_000, 10_000_000
_REFITS, _MOST_REFITTED_CELLS = 5, 5_000


def _hidden(engine: Engine, rows: Mask) -> Engine:
    return _moved(engine, np.where(rows[:, None], np.nan, 0.0))


def _shifted(sign: int) -> Change:
    def change(engine: Engine, rows: Mask) -> Engine:
        step = np.zeros(engine.parts.n_columns)
        step[: engine.parts.n_responses] = sign * _SHIFT * engine.baseline.unit
        return _moved(engine, rows[:, None] * step)

    return change


def _moved(engine: Engine, shift: Floats) -> Engine:
    cells, bounds = engine.response, engine.parts.truncation
    if bounds is not None:
        bounds = Censored(bounds.lower + shift, bounds.upper + shift)
    cells = Censored(cells.lower + shift, cells.upper + shift)
    return replace(engine, response=cells, parts=replace(engine.parts, truncation=bounds))


def _units(model: AnsweringModel, by: By) -> tuple[Integers, pd.Index]:
    """Each row's unit, and their labels."""
    engine, table = model._engine, model._whole_table()
    if by is None and not engine.leaves_out_rows and 1 < engine.n_blocks < len(table):
        return engine.block_of_row, model._block_index()
    if not as_names(by) or (by == "row" and by not in table):
        return np.arange(len(table)), table.index
    groups = read_groups(as_names(by), table)
    if len(groups.labels) < 2:
        raise InputError(f"by={by!r} makes one group of all the rows, which cannot be left out.")
    return groups.codes, groups.labels


class Deletion:
    """A fit's likelihood, with and without each unit."""

    def __init__(self, fit: FitResults, units: Integers) -> None:
        self.engine, self.space, self.units = fit._engine, fit._space, units
        self.free, self.information = fit._optimum.free, fit._optimum.information
        self.values = self.space.constrain(self.free)
        engine, self.count = self.engine, int(units.max()) + 1
        self.blocks = 0 * units if engine.leaves_out_rows else engine.block_of_row
        self.fixed = np.bincount(units, engine.given()) > 0
        """The units that the likelihood takes as given, and so cannot do without."""

    def _function(self, engine: Engine) -> Function:
        return objective(self.space, engine.likelihood(self.values, SEARCH_TOLERANCE))

    def _slopes(self, terms: Callable[[Values], Any], step: float) -> Floats:
        return jacobian(lambda free: terms(self.space.constrain(free)), self.free, step)

    def _scores(self, engine: Engine) -> Floats:
        """(blocks, parameters)."""
        if not self.blocks.any():
            return self._function(engine)(self.free)[1][None]
        return self._slopes(engine.likelihood(self.values, SEARCH_TOLERANCE).pointwise, 1e-5)

    def _changes(self, change: Change, other: Change | None = None) -> Floats:
        """Each unit's score under `other`, or as it is, less that under `change`.

        Blocks are independent, so one twin can change a different unit in each of them.
        """
        pairs, pair_of_row = np.unique(self.blocks * self.count + self.units, return_inverse=True)
        block, unit = np.divmod(pairs, self.count)
        turn = np.arange(len(pairs)) - np.searchsorted(block, block)
        twins, changes = turn.max() + 1, np.zeros((self.count, self.space.size))
        if twins > min(_MOST_TWINS, _MOST_TWIN_ROWS // len(self.units)):
            raise InputError(
                f"Here {twins:,} units depend on one another, and each needs a pass over all "
                f"{len(self.units):,} rows. The limit is {_MOST_TWINS:,} passes, or "
                f"{_MOST_TWIN_ROWS:,} rows in all. Give coarser units in by=, such as the year or "
                "the region."
            )
        whole = self._scores(self.engine)
        if twins == 1 and other is None:
            np.add.at(changes, unit, whole[block])
            return changes
        for now in range(twins):
            here = (turn == now) & ~self.fixed[unit]
            rows = here[pair_of_row]
            before = whole if other is None else self._scores(other(self.engine, rows))
            np.add.at(
                changes, unit[here], (before - self._scores(change(self.engine, rows)))[block[here]]
            )
        return changes

    def lost_scores(self) -> Floats:
        """What each unit adds to the score, given all the other data."""
        if self.count == len(self.units) and self.engine.held_out_terms(self.values) is not None:
            return self._slopes(self.engine.held_out_terms, 1e-3)[np.argsort(self.units)]
        return self._changes(_hidden)

    def response_slopes(self) -> Floats:
        """The score's derivative in a shift of each unit's responses."""
        return self._changes(_shifted(-1), _shifted(1)) / (2 * _SHIFT)

    def refit(self, unit: int, step: Floats) -> Floats | None:
        """The free vector's move to the maximum without this unit, if there is one.

        The slope of the whole data's likelihood is taken off, which REML leaves at the estimates.
        """
        without = self._function(_hidden(self.engine, self.units == unit))
        pull = self._function(self.engine)(self.free)[1]

        def function(move: Floats) -> tuple[float, Floats]:
            value, gradient = without(self.free + move)
            return value - float(pull @ move), gradient - pull

        start = step if function(step)[0] > function(0 * step)[0] else 0 * step
        top = ascend(function, start, safe_inverse(self.information), 1e-7, 60)
        return top.x if top.converged else None


def _stands_out(measure: Floats) -> Mask:
    return measure > np.nanmean(measure) + 3 * np.nanstd(measure)  # type: ignore[no-any-return]


def influence(
    fit: FitResults,
    model: AnsweringModel,
    by: By,
    params: str | Sequence[str] | None,
    perturbation: str,
    refit: int | None,
) -> pd.DataFrame:
    if perturbation not in ("weight", "response"):
        raise InputError(f"perturbation={perturbation!r} must be 'weight' or 'response'.")
    if refit is None:
        refit = _REFITS if fit.nobs <= _MOST_REFITTED_CELLS else 0
    if isinstance(refit, bool) or not isinstance(refit, Integral) or refit < 0:
        raise InputError(f"refit={refit!r} must be the number of units to refit, 0 or more.")
    space, (units, labels) = fit._space, _units(model, by)
    chosen = np.arange(space.size) if params is None else named_places(model, params)
    defined = np.isfinite(np.diag(fit._covariance("observed")))
    if not defined[chosen].any():
        raise InputError(
            "None of these parameters has a standard error by which to judge a change."
        )
    deletion = Deletion(fit, units)
    covariance, free = invert(deletion.information)[0], deletion.free
    slopes, (variances, axes) = jacobian(space.reported, free, 1e-6), np.linalg.eigh(covariance)
    judged = slopes[chosen[defined[chosen]]]
    root = judged @ (axes * np.sqrt(np.maximum(variances, 0)))
    whiten = Estimates(np.zeros(len(root)), root).whitening() @ judged

    moves = -deletion.lost_scores() @ covariance
    pulls = -moves if perturbation == "weight" else deletion.response_slopes() @ covariance
    pulls = pulls @ whiten.T
    curvatures, directions = np.linalg.eigh(pulls.T @ pulls)
    changes, refitted = moves @ slopes.T, np.zeros(len(moves), dtype=bool)
    for unit in np.argsort(-((moves @ whiten.T) ** 2).sum(axis=1))[:refit]:
        if not deletion.fixed[unit] and (move := deletion.refit(unit, moves[unit])) is not None:
            moves[unit], refitted[unit] = move, True
            changes[unit] = space.reported(free + move) - space.reported(free)
    table = pd.DataFrame(
        {
            "cook": ((moves @ whiten.T) ** 2).sum(axis=1) / len(whiten),
            "local": (pulls**2).sum(axis=1) / np.linalg.norm(curvatures),
            "direction": np.abs(pulls @ directions[:, -1]) / np.sqrt(curvatures[-1]),
        }
    )
    changes = np.where(defined, changes, np.nan)[:, chosen]
    changes = pd.DataFrame(changes, columns=[space.labels[k] for k in chosen])
    table.loc[deletion.fixed], changes.loc[deletion.fixed] = np.nan, np.nan
    table["influential"] = _stands_out(table["cook"].to_numpy()) | _stands_out(
        table["local"].to_numpy()
    )
    return pd.concat([table.assign(refitted=refitted), changes], axis=1).set_axis(labels)
