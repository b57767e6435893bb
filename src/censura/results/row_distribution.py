"""A fitted row's law, as one of the public distributions."""

from typing import TYPE_CHECKING

import numpy as np

from censura.engines.marginals import cell_laws
from censura.kernels.arrays import Floats
from censura.parts import tape
from censura.parts.families import TAIL_PARAMETERS, Skewness, selection_mean
from censura.parts.model import Parts
from censura.parts.parameters import Values
from censura.parts.part import Cells
from censura.parts.scales import Covariance

if TYPE_CHECKING:
    from censura.distributions import Distribution

_CLASS_OF_FAMILY = {
    "normal": "Normal",
    "student_t": "StudentT",
    "skew_normal": "SkewNormal",
    "skew_t": "SkewT",
    "slash": "Slash",
    "contaminated_normal": "ContaminatedNormal",
}


def _lam(scale: Floats, delta: Floats) -> Floats:
    """The row's own skewness, which known errors dilute."""
    covariance = Covariance("Sigma", np.asarray(np.linalg.cholesky(scale), dtype=float))
    skewness = Skewness("lam", covariance, coords={"response": range(len(scale))})
    return np.asarray(skewness.estimate({"Sigma": scale, "Delta": delta}))


def row_distribution(row: Parts, values: Values, shift: Floats | float) -> "Distribution":
    """The joint law of one row's responses, with `shift` added to their means."""
    from censura import distributions

    dim, marginals = row.n_responses, cell_laws(row, values)
    left, right = (Cells(0 * column, column) for column in np.divmod(np.arange(dim * dim), dim))
    scale = row.covariance(left, right, tape)(values).reshape(dim, dim)
    loc = marginals.centre[0] + shift
    shape = {name: values[name] for name in TAIL_PARAMETERS if name in values}
    if marginals.delta is not None:
        loc = loc - selection_mean(values) * marginals.delta[0]
        shape["lam"] = _lam(scale, marginals.delta[0])
    law: Distribution = getattr(distributions, _CLASS_OF_FAMILY[row.family.name])(
        loc, scale, **shape
    )
    bounds = row.truncation
    return law if bounds is None else law.truncate(bounds.lower[0], bounds.upper[0])
