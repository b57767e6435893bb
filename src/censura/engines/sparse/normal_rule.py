"""A rule over a row's normal effects, fine enough to resolve the row's own error."""

import numpy as np

from censura.kernels.arrays import Floats

FEWEST_NODES = 16
_MOST_NODES = 256
_HERMITE_NODES, _HERMITE_WEIGHTS = np.polynomial.hermite_e.hermegauss(FEWEST_NODES)
_HERMITE_RATIO = 1.25
"""Up to this ratio of the effects' sd to the error's, Hermite's rule has six digits."""
_STEP = 1.2
"""So has the trapezoid rule with this step, in sds of the integrand."""


def normal_rule(variance: Floats, error_variance: Floats) -> tuple[Floats, Floats]:
    """Standard nodes, a multiple of `FEWEST_NODES`, and their shares, to serve all these rows."""
    square = np.max(variance / error_variance, initial=0.0)
    if not square > _HERMITE_RATIO**2:
        return _HERMITE_NODES, _HERMITE_WEIGHTS / _HERMITE_WEIGHTS.sum()
    reach = _HERMITE_NODES[-1]
    count = min(1 + 2 * reach * np.sqrt(1 + square) / _STEP, _MOST_NODES)
    nodes = np.linspace(-reach, reach, FEWEST_NODES * int(np.ceil(count / FEWEST_NODES)))
    weights = np.exp(-0.5 * nodes**2)
    return nodes, weights / weights.sum()


def shortfall(variance: Floats, error_variance: Floats) -> str | None:
    """A warning's text, if even the largest rule is too coarse for these rows."""
    ratio = np.sqrt(np.max(variance / error_variance, initial=0.0))
    if not ratio > _STEP * _MOST_NODES / (2 * _HERMITE_NODES[-1]):
        return None
    return (
        f"A row's effects are {ratio:.0f} times as uncertain as its error is wide, which the rule "
        "over them cannot resolve. The results may be off by more than their stated error."
    )
