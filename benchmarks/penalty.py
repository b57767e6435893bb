"""Six responses, each 90% censored

200 rows of standard normal responses with one common correlation, over 20 seeds. The time is the
slowest seed's processor time, for the fit and its standard errors.
"""

import time
import warnings
from functools import partial

from support import Row
from support.pesticides import pesticides

SEEDS = 20


def run(penalized: bool, correlation: float, formula: str = "1") -> Row:
    warnings.simplefilter("ignore")
    pesticides(0, formula=formula).fit(penalized=True)
    seconds, whole, stopped = [], 0, 0
    for seed in range(SEEDS):
        model, start = (
            pesticides(seed, formula=formula, correlation=correlation),
            time.process_time(),
        )
        fit = model.fit(penalized=penalized)
        seconds.append(time.process_time() - start)
        whole += fit.converged and fit.bse.notna().all() and not fit.at_boundary
        stopped += "heading for a singular" in " ".join(fit.summary().notes)
    result = f"{whole} of {SEEDS} converge with every standard error"
    result += f"; {stopped} stop early" * bool(stopped)
    return Row(max(seconds), result, "10 s, all" if penalized else "", "")


JOBS = {
    "Penalized, uncorrelated": partial(run, True, 0.0),
    "Penalized, uncorrelated, with a predictor": partial(run, True, 0.0, "x"),
    "Penalized, correlated 0.5": partial(run, True, 0.5),
    "Penalized, correlated 0.9": partial(run, True, 0.9),
    "Plain, uncorrelated": partial(run, False, 0.0),
}
