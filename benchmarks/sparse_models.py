"""Crossed groups and smooths

Whole fits with standard errors, from the formula on, beside R in the same run; all by maximum
likelihood. The crossed intercepts are those of lme4's InstEval (73,421 ratings by 2,972 students of
1,128 lecturers), and the censored ratings are simulated on that design. Times are processor times.
"""

import time

import numpy as np
import pandas as pd
from support import Row, best_seconds, duration, in_r

import censura as cs

CROSSED = "~ 1 + (1 | s) + (1 | d)"


def timed(build, repeats):
    fits = []

    def job():
        fits.append(build().fit())
        fits[-1].bse  # noqa: B018

    return best_seconds(job, repeats, clock=time.process_time), fits[-1]


def crossed():
    columns = in_r("lme4", "cat(with(InstEval, c(as.integer(s), as.integer(d), y)))")
    data = pd.DataFrame(np.reshape(columns, (3, -1)).T.astype(int), columns=["s", "d", "y"])
    theirs, loglik = in_r(
        "lme4",
        f"cat(sum(system.time(m <- lmer(y {CROSSED}, x, REML = FALSE))[1:2]), logLik(m))",
        x=data,
    )
    cs.Mixed(f"left(y, limit=2) {CROSSED}", data.head(2000)).fit()
    ours, fit = timed(lambda: cs.Mixed(f"y {CROSSED}", data), 2)
    result = f"{ours / theirs:.2f}× lmer's {duration(theirs)}"
    gap = f"log-likelihood {fit.loglik - loglik:+.4f} from lmer's"
    yield Row(ours, result, "1×", gap, name="Crossed intercepts, 73,421 rows")

    data["y"] = fit.model.simulate(fit.estimates, seed=1)["y"]
    formula = f"left(y, limit={data['y'].quantile(0.3)}) {CROSSED}"
    ours, censored = timed(lambda: cs.Mixed(formula, data), 1)
    result = f"{ours / theirs:.2f}× lmer's, uncensored"
    yield Row(ours, result, "10×", f"± {censored.loglik_error:.2g}", name="That, 30% censored")


def smooths():
    data = cs.datasets.load("arkansas_ammonia")
    data = data.assign(season=data["year"] % 1).drop(columns="date")
    theirs, *means = in_r(
        "mgcv",
        """x$y <- cbind(log(x$ammonia), ifelse(x$censored == 1, -Inf, log(x$ammonia)))
        job <- function() m <<- gam(
            y ~ s(year, bs = "cr", k = 10) + s(season, bs = "cc", k = 8) + log(flow), cnorm(), x,
            knots = list(season = c(0, 1)), method = "ML")
        cat(min(replicate(30, sum(system.time(job())[1:2]))), unlist(predict(m, se.fit = TRUE)))""",
        x=data,
    )
    formula = "log(left(ammonia, censored)) ~ s(year) + s(season, k=8, cyclic=(0, 1)) + log(flow)"
    ours, fit = timed(lambda: cs.Regression(formula, data), 30)
    mean, se = np.reshape(means, (2, -1))
    gap = np.abs((fit.fittedvalues.iloc[:, 0] - mean) / se).max()
    return Row(
        ours, f"{ours / theirs:.2f}× gam's {duration(theirs)}", "1×", f"means within {gap:.2f} se"
    )


JOBS = {"Crossed intercepts": crossed, "Arkansas ammonia, two smooths": smooths}
