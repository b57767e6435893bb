"""Nonlinear curves.

A time covers reading the formula, the starts, the fit and its standard errors. The accuracy is the
gap to the reference log-likelihood, which is good to 0.01. The subjects of the last rows are
simulated from the censored theophylline fit.
"""

import json
import time

import numpy as np
import pandas as pd
from support import Row, best_seconds, dataset, shared_path

import censura as cs


def _case(key):
    case = json.loads(shared_path("reference/models.json").read_text())[key]
    data = dataset(case["data"] if case["data"] == "actg315" else f"classic/{case['data']}")
    return case, data.query(case["rows"]) if "rows" in case else data


def _timed(case, data, repeats=3, **changes):
    fits = []

    def fit():
        fits.append(cs.Nonlinear(case["formula"], data, **case["options"] | changes).fit())
        return fits[-1].bse

    fit()
    return best_seconds(fit, repeats, clock=time.process_time), fits[-1]


def references():
    names = {
        "actg/biexponential": "ACTG 315, biexponential, 2 effects",
        "theoph": "Theophylline, 2 effects",
        "theoph/censored": "Theophylline, censored at 2",
        "orange": "Orange trees, logistic, 1 effect",
        "puromycin": "Puromycin, Michaelis-Menten",
    }
    for key, name in names.items():
        case, data = _case(key)
        seconds, fit = _timed(case, data)
        target, gap = "" if key in ("orange", "puromycin") else "1 s", fit.loglik - case["loglik"]
        yield Row(seconds, f"{fit.loglik:.3f}", target, f"{abs(gap):.4f}", name)


def harder():
    changes = {
        "ACTG 315, Student-t": {"family": "student_t"},
        "ACTG 315, 4 correlated effects": {"random": "a1 + d1 + a2 + d2", "diagonal": False},
    }
    for name, options in changes.items():
        seconds, fit = _timed(*_case("actg/biexponential"), 1, **options)
        yield Row(seconds, f"{fit.loglik:.3f} ± {fit.loglik_error:.3f}", name=name)


def scaling():
    case, data = _case("theoph/censored")
    truth, before = _timed(case, data, 1)[1].estimates, None
    for copies in (10, 100, 1000):
        many = pd.concat([data] * copies, ignore_index=True)
        many["Subject"] += 100 * np.repeat(np.arange(copies), len(data))
        model = cs.Nonlinear(case["formula"], many, **case["options"])
        many["conc"] = model.simulate(truth, seed=0)
        seconds, fit = _timed(case, many, 1)
        ratio = [f"{seconds / before:.1f}× the time", "12×"] if before else ["", ""]
        yield Row(seconds, *ratio, f"± {fit.loglik_error:.3f}", f"{12 * copies:,} subjects")
        before = seconds


def posterior():
    case, data = _case("theoph/censored")
    model, start = cs.Nonlinear(case["formula"], data, **case["options"]), time.process_time()
    idata = model.sample(seed=0)
    seconds, table = time.process_time() - start, cs.side_by_side(model.fit(), idata)
    diverged = float(idata.sample_stats["diverging"].mean())
    result = (
        f"R-hat {table['r_hat'].max():.3f}, {diverged:.1%} diverged, ESS {table['ess'].min():.0f}"
    )
    spread = idata.posterior.attrs["integration_error_spread"]
    return Row(seconds, result, "1.01, 1%", f"integration error varies by {spread:.3f}")


JOBS = {
    "Reference curves": references,
    "Harder curves": harder,
    "Many subjects": scaling,
    "Theophylline, censored, default posterior": posterior,
}
