"""The responses in the form that ArviZ's LOO-PIT needs.

It wants one log-likelihood term for each value, no missing values and no ties. A table has several
cells to a term, and its non-detects tie at their limit, which would all get the same PIT.
"""

from typing import Any

import numpy as np

from censura.bayes.compatibility import PIT_BROADCASTS, groups_of, with_group

SCORED = "scored"


def add_scored(idata: Any, term_of_row: np.ndarray, rng: np.random.Generator) -> Any:
    """Add `scored`, the cells that are not missing, with ties broken at random, to three groups.

    `term_of_row` holds the label that each row's term has in the log-likelihood.
    """
    groups = groups_of(idata)
    if "log_likelihood" not in groups or "y" not in groups["log_likelihood"]:
        return idata
    observed, terms = groups["observed_data"], groups["log_likelihood"]["y"]
    if terms.ndim != 3 or terms.dims[-1] not in ("row", *terms.indexes):
        return idata
    place = terms.indexes[terms.dims[-1]].get_indexer(term_of_row)
    rows, columns = np.nonzero(observed["y"].notnull().to_numpy() & (place >= 0)[:, None])
    if not len(rows) or (
        PIT_BROADCASTS and len(rows) == observed["y"].size and terms.dims[-1] == "row"
    ):
        return idata
    values = observed["y"].to_numpy()
    hair = (1e-12 * np.nanmax(np.abs(values), axis=0) + 1e-9 * np.nanstd(values, axis=0))[columns]

    def untied(cells: np.ndarray) -> np.ndarray:
        chosen = cells[..., rows, columns]
        return chosen + hair * rng.uniform(-1, 1, chosen.shape)

    arrays = {
        "observed_data": untied(values),
        "posterior_predictive": untied(groups["posterior_predictive"]["y"].to_numpy()),
        "log_likelihood": terms.to_numpy()[..., place[rows]],
    }
    for name, array in arrays.items():
        variable = {SCORED: (("chain", "draw", "cell")[-array.ndim :], array)}
        group = groups[name].drop_vars(SCORED, errors="ignore").assign_coords(variable)
        if PIT_BROADCASTS and name != "log_likelihood":
            # ArviZ 1 takes the observed variables, and no coordinates, for its default.
            group = group.reset_coords(SCORED)
            group = group.set_coords("y") if name == "observed_data" else group
        idata = with_group(idata, name, group)
    return idata
