"""The laws of new visits, for subjects that the fit knows and for those it does not."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from censura.engines.blocks.mixed import MixedStructure
from censura.engines.marginals import Marginals
from censura.engines.predictive import Piecewise
from censura.engines.protocol import Predictive
from censura.kernels.arrays import Floats, Integers
from censura.parts import tape
from censura.parts.families import selection_mean
from censura.parts.parameters import Values


class Visits(NamedTuple):
    """Rows to predict."""

    design: Floats
    effects: Floats
    subject: Integers
    """The block of each row's subject, or -1 for a new one."""
    time: Floats | None
    """None gives each row an error of its own, unrelated to those of the data."""


def _error_covariance(model: MixedStructure, values: Values, gaps: Floats, same: Floats) -> Floats:
    lags, codes = model.lag_codes(gaps, same)
    by_lag = model.errors.covariances(values, lags, int(lags.max(initial=0)), tape)
    return values["sigma2"] * by_lag[codes]


def predictive(model: MixedStructure, visits: Visits, values: Values, points: int) -> Predictive:
    """Each row's law given its subject's data, with the censored visits integrated over."""
    spread = visits.effects @ values.get("D", np.zeros((0, 0)))
    own = _error_covariance(model, values, np.zeros(1), np.ones(1, dtype=bool))
    mean, variance = visits.design @ values["beta"], own + (spread * visits.effects).sum(axis=1)
    delta = visits.effects @ values["Delta"] if model.family.skew else None
    loc = mean if delta is None else mean - selection_mean(values) * delta
    new, known = np.flatnonzero(visits.subject < 0), np.flatnonzero(visits.subject >= 0)
    known = known[np.argsort(visits.subject[known], kind="stable")]
    blocks, firsts = np.unique(visits.subject[known], return_index=True)

    def pieces() -> Iterator[tuple[Integers, Predictive]]:
        if len(new):
            skew, nu = None if delta is None else delta[new], float(values.get("nu", np.inf))
            yield new, Marginals(mean[new], variance[new], skew, nu)
        if not len(known):
            return
        histories = model.given_data(values).histories(blocks, points)
        seen = np.split(model.rows_of(blocks), np.cumsum(model.groups.sizes[blocks])[:-1])
        for rows, past, history in zip(np.split(known, firsts[1:]), seen, histories, strict=True):
            cross = spread[rows] @ model.effects[past].T
            if visits.time is not None:
                gaps = visits.time[rows, None] - model.time[past]
                cross += _error_covariance(model, values, gaps, (gaps == 0) & model.errors.timed)
            if delta is not None:
                cross = np.column_stack([cross, delta[rows]])
            yield rows, history.predict(loc[rows], variance[rows], cross)

    return Piecewise(len(mean), pieces)
