"""Weights, scales, known errors and truncation

Each time is the best of five, from the table to the standard errors, on one thread.
"""

from functools import partial

from support import Row, best_seconds, dataset

import censura as cs

# The formula, the options and the log-likelihood that crch or quadrature gives.
CASES = {
    "xGASS, known errors and a censored predictor": (
        "xgass",
        "left(log_gas, gas_censored) ~ log_mass + left(log_sfr, sfr_censored)",
        {"errors": {"log_gas": "gas_sd", "log_sfr": "sfr_sd"}},
        -1785.7477,
    ),
    "Rain, a model of the scale": (
        "classic/RainIbk",
        "sqrt(left(rain, limit=0)) ~ ensmean",
        {"scale": "log(enssd)"},
        -8944.613,
    ),
    "Rain, truncated": (
        "classic/RainIbk",
        "sqrt(truncated(rain, lower=0)) ~ ensmean",
        {},
        -6579.6404,
    ),
}


def timed(name, formula, options, loglik):
    data = dataset(name)
    data = data.query("rain > 0") if "truncated" in formula else data

    def job():
        return cs.Regression(formula, data, **options).fit()

    accuracy = f"log-likelihood within {abs(job().loglik - loglik):.4f}"
    return Row(best_seconds(job, 5), f"{len(data):,} rows", "1 s", accuracy)


JOBS = {name: partial(timed, *case) for name, case in CASES.items()}
