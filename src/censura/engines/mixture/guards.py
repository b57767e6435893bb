"""Tell a mixture's real maxima from those at which a component describes nothing."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from censura.engines.hooks import NO_MAXIMUM
from censura.engines.protocol import Engine
from censura.kernels.arrays import Floats
from censura.parts.mixture_parameters import SHARE
from censura.parts.parameters import Values

_HIDDEN = 1.0
_NARROW, _FLAT = 1e-2, 1e-7


class Fault(NamedTuple):
    handicap: float
    text: str


def _narrowness(engine: Engine, values: Values) -> Floats:
    """Each component's least variance in any direction, over the components' mean one there."""
    scales = values["Sigma"]
    if (known := engine.parts.errors.known) is not None:
        scales = scales + np.diag(np.median(known, axis=0)[: engine.parts.n_responses])
    pooled = np.tensordot(values[SHARE], scales, 1) + _FLAT * engine.baseline.covariance()
    if not np.isfinite(pooled).all():
        return np.zeros(len(scales))
    return np.array([linalg.eigvalsh(scale, pooled)[0] for scale in scales])


def faults(engine: Engine, values: Values, memberships: Floats) -> list[Fault]:
    """A component needs more rows than can be fitted exactly, and some that were detected."""
    parts, cells, found = engine.parts, engine.response[:, : engine.parts.n_responses], []
    counted = engine.row_weights > 0
    memberships = memberships * counted * ~cells.is_missing.all(axis=1)
    terms, detects = len(values["beta"][0]), memberships @ (cells.is_observed | cells.is_interval)
    exact = terms + parts.n_responses - 1
    for k, narrowness in enumerate(_narrowness(engine, values)):
        rows, seen = memberships[k].sum(), detects[k].max()
        few = seen < 3 * exact + 3 and narrowness < _NARROW
        if not rows > exact + 1 or (seen > 0.5 and (few or narrowness < _FLAT)):
            count = math.ceil(min(rows, max(seen, 1)) - 0.5) if np.isfinite(rows) else 0
            what = "equal or collinear values" if count > 3 * exact + 3 else f"{count} of the rows"
            text = (
                f"Component {k} has collapsed on {what}, so this is no real maximum. Use fewer "
                "components or more starts, or give rounded values as intervals."
            )
            found.append(Fault(NO_MAXIMUM, text))
        elif len(hidden := np.flatnonzero(detects[k] < terms + 0.5)):
            names = ", ".join(parts.errors.names[j] for j in hidden)
            text = (
                f"Component {k} lies almost wholly beyond the limits of {names}. The data tell its "
                "share, but not its coefficients or its scale there."
            )
            found.append(Fault(_HIDDEN * (len(hidden) == parts.n_responses), text))
    return found
