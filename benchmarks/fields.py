"""Spatial fields

Fits include their standard errors and the measurement of their approximations. The simulated fields
are half censored, at one site for each unit of area, with a range of 5. The posterior's figure is
the least effective sample size over the seconds of the whole `sample(chains=2)` call.
"""

import time

import numpy as np
import pandas as pd
from support import Row, dataset

import censura as cs

FORMULA, COORDS = "left(y, below) ~ 1", ["east", "north"]
TRUTH = {"beta": [0.0], "sigma2": 1.0, "phi": 5.0, "tau2": 0.2}


def timed(job):
    start = time.process_time()
    return job(), time.process_time() - start


def simulated(sites):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(0, sites**0.5, (sites, 3)), columns=[*COORDS, "y"])
    y = cs.Spatial("y ~ 1", frame, coords=COORDS, neighbors=30).simulate(TRUTH, rng)["y"]
    return frame.assign(y=y.clip(lower=0), below=y < 0)


def fitted(frame, **options):
    return timed(lambda: cs.Spatial(FORMULA, frame, coords=COORDS, **options).fit())


def groundwater():
    data, formula = dataset("pce_groundwater"), "log(left(pce, censored)) ~ 1"
    fitted(simulated(700), neighbors=10)
    fit, seconds = timed(
        lambda: cs.Spatial(formula, data, coords=["lon", "lat"], lonlat=True).fit()
    )
    assert fit.converged and fit.bse.notna().all()
    accuracy = f"log-likelihood {fit.loglik:.1f} ± {fit.loglik_error:.1f}"
    yield Row(seconds, target="120 s, 2 GB", accuracy=accuracy, name="groundwater, 24,701 samples")
    points = np.random.default_rng(0).uniform([-124, 26], [-68, 49], (100_000, 2))
    grid = pd.DataFrame(points, columns=["lon", "lat"])
    seconds = timed(lambda: fit.predict(grid, threshold=np.log(0.1)))[1]
    yield Row(seconds, target="60 s", name="kriging 100,000 points from it")
    yield Row(timed(fit.cross_validate)[1], name="cross-validating it")


def growth():
    fitted(simulated(700), neighbors=10)
    (_, few), (fit, many) = (fitted(simulated(sites), neighbors=20) for sites in (1_000, 10_000))
    worst = ((fit.params - np.hstack(list(TRUTH.values()))) / fit.bse).abs().max()
    accuracy = f"within {worst:.1f} standard errors of the truth"
    return Row(many, f"{many / few:.1f} times 1,000 sites", "20 times", accuracy)


def dense_cross_validation():
    fitted(simulated(50))[0].cross_validate()
    fit, whole = fitted(simulated(1_000))
    seconds = timed(fit.cross_validate)[1]
    return Row(seconds, f"{seconds / whole:.2f} of a fit", "about one fit")


def meuse():
    import arviz as az

    data = dataset("classic/meuse")
    model = cs.Spatial("log(left(cadmium, limit=0.4)) ~ sqrt(dist)", data, coords=["x", "y"])
    fitted(simulated(30))[0].model.sample(20, tune=20, chains=1)
    idata, seconds = timed(lambda: model.sample(chains=2))
    table = az.summary(idata, ["beta", "sigma2", "phi", "tau2"], round_to="none")
    rate = f"{table['ess_bulk'].min() / seconds:.0f} effective draws a second"
    return Row(seconds, rate, "20", f"R-hat {table['r_hat'].max():.3f}")


JOBS = {
    "groundwater": groundwater,
    "10,000 simulated sites": growth,
    "cross-validating 1,000 dense sites": dense_cross_validation,
    "posterior of Meuse cadmium": meuse,
}
