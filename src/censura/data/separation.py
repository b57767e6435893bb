"""Groups of rows that are wholly censored, and so have no finite coefficient."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from censura.data.cells import quoted
from censura.data.columns import combination_codes, require_frame
from censura.errors import DataWarning

if TYPE_CHECKING:
    from censura.data.design import Design
    from censura.data.formula import Responses

Grouping = dict[str, np.ndarray]


def warn_separated_levels(
    responses: Responses, design: Design, data: Any, what: str = "coefficient"
) -> None:
    """Warn of each level, or cell of an interaction, in which a response is wholly censored.

    If the design can move the mean of just those rows, the likelihood rises without end as the
    mean moves away from the limits.
    """
    lower, upper = responses.values.lower, responses.values.upper
    open_below, open_above = np.isinf(lower), np.isinf(upper)
    if not (open_below.any() or open_above.any()):
        return
    groupings = [
        (group, combination_codes(group.values(), len(lower)))
        for group in _groupings(design, require_frame(data))
    ]
    for position, name in enumerate(responses.names):
        below, above = open_below[:, position], open_above[:, position]
        found = list(_separated(groupings, below, above, design.matrix))
        if found:
            more = f", and likewise in {len(found) - 5} more" if len(found) > 5 else ""
            warnings.warn(
                f"The response {name!r} is {'; '.join(found[:5])}{more}. The {what} of such "
                "a level has no finite estimate, so ignore its value and standard error. Merge "
                "the level with another, drop its rows, use fit(penalized=True), or sample.",
                DataWarning,
                stacklevel=3,
            )


def _is_two_valued(values: np.ndarray) -> bool:
    return len(set(values[:20].tolist())) <= 2 and len(pd.unique(values)) == 2


def _groupings(design: Design, frame: pd.DataFrame) -> Iterator[Grouping]:
    """Factors and indicators, then their interactions, then indicators made by expressions."""
    discrete = {
        name: values
        for name, levels in design.levels.items()
        for values in [frame[name].to_numpy()]
        if levels is not None or _is_two_valued(values)
    }
    crossed = [tuple(name for name in term.variables if name in discrete) for term in design.terms]
    for names in dict.fromkeys([*((name,) for name in discrete), *crossed]):
        if names:
            yield {name: discrete[name] for name in names}
    for name, values in zip(design.names, design.matrix.T, strict=True):
        coded = name.startswith(
            tuple(f"{call}({factor})" for call in ("C", "factor") for factor in discrete)
        )
        if "(" in name and not coded and _is_two_valued(values):
            yield {name: values}


def _separated(
    groupings: list[tuple[Grouping, np.ndarray]],
    open_below: np.ndarray,
    open_above: np.ndarray,
    matrix: np.ndarray,
) -> Iterator[str]:
    reported = np.zeros(len(matrix), dtype=bool)
    basis = None
    for grouping, codes in groupings:
        all_below = np.bincount(codes, weights=~open_below) == 0
        all_above = np.bincount(codes, weights=~open_above) == 0
        for cell in np.flatnonzero(all_below | all_above):
            rows = codes == cell
            if reported[rows].all():
                continue
            basis = np.linalg.qr(matrix)[0] if basis is None else basis
            # The cell has a mean of its own if its indicator lies in the span of the design.
            if np.sum(basis[rows].sum(axis=0) ** 2) < rows.sum() * (1 - 1e-8):
                continue
            reported |= rows
            state = "left-censored" if all_below[cell] else "right-censored"
            state = "missing" if all_below[cell] and all_above[cell] else state
            where = " and ".join(
                f"{name} = {quoted(values[rows.argmax()])}" for name, values in grouping.items()
            )
            yield f"wholly {state} where {where} ({rows.sum()} of {len(rows)} rows)"
