"""A program written against the first release. It must keep running: never edit it."""

import pickle
import tempfile
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm

import censura as cs
from censura.bayes import CensoredMvNormal

volumes = cs.datasets.load("testicular_volume")[["ultrasound", "graphical"]]
volumes = volumes.astype(object).mask(volumes <= 4.4, "<4.4")
formula = "log(ultrasound) + log(graphical) ~ 1"
model = cs.Regression(formula, volumes)
normal, heavy = model.fit(), cs.Regression(formula, volumes, family="student_t").fit("em")
print(normal.params.round(2).to_dict(), normal.bse.round(2).to_dict(), round(normal.loglik, 1))
print(list(cs.compare([normal, heavy])), cs.lr_test(normal, heavy).df)
print(list(normal.summary().table), list(normal.history), normal.converged, normal.at_boundary)
print(normal.conf_int().round(2).to_numpy().tolist(), normal.conf_int(method="profile").shape)
print(list(normal.predict(threshold=20, original_scale=True)), normal.impute(draws=2).shape)
print(list(normal.impute()), normal.residuals().shape, list(normal.bootstrap(3, n_jobs=1).params))
print(
    model.fit("saem", draws=20, memory_free=0.3).converged, round(model.loglik(normal.estimates), 1)
)
print(pickle.loads(pickle.dumps(heavy)).params.equals(heavy.params))
print(list(cs.describe(volumes, "ultrasound"))[:3])

rng = np.random.default_rng(0)
subject, week = np.repeat(np.arange(20), 5), np.tile(np.arange(5), 20)
y = rng.normal(size=20)[subject] + rng.normal(size=100) - 0.2 * week
table = {"y": np.maximum(y, -1), "below": y < -1, "week": week, "subject": subject}
table |= {"east": rng.uniform(size=100) + subject, "north": rng.uniform(size=100)}
mixed = cs.Mixed("left(y, below) ~ week", table, groups="subject")
series = cs.Autoregressive("left(y, below) ~ 1", table, order=2)
field = cs.Spatial("left(y, below) ~ 1", table, coords=["east", "north"], nugget=0.8)
for fit in (each.fit() for each in (mixed, series, field)):
    print(list(fit.params.index), round(fit.loglik), list(fit.predict()))
print(list(mixed.fit().random_effects()))

priors = {"Sigma_sd": pm.HalfNormal.dist(2), "Sigma_eta": 1}
for each, options in (model, {"priors": priors}), (mixed, {"target_accept": 0.9, "cores": 1}):
    idata = each.sample_posterior_predictive(each.sample(200, tune=200, chains=2, **options))
    observed, replicates = idata.observed_data, idata.posterior_predictive
    print(idata.posterior["beta"].dims, idata.log_likelihood["y"].shape, az.loo(idata).se > 0)
    print(observed["y"].dims, int((observed["lower"] < observed["upper"]).sum()))
    print(replicates["y"].shape, bool((replicates["y"] >= replicates["uncensored"]).all()))
    print(list(cs.side_by_side(each.fit(), idata)), each.impute(idata).shape)
    print(idata.posterior.attrs["latent"], list(each.priors().index))
print(model.sample_prior_predictive(5).prior_predictive["y"].shape)

with model.to_pymc() as graph:
    pm.Deterministic("ratio", graph["Sigma"][0, 0] / graph["Sigma"][1, 1])
    pm.Potential("tempering", -0.5 * graph["loglik"])
print([variable.name for variable in graph.free_RVs], graph["loglik"].ndim)
print({"latent_standard", "latent_jacobian", "loglik"} <= series.to_pymc().named_vars.keys())
with pm.Model() as own:
    cells = cs.Censored.parse(volumes.to_numpy())
    CensoredMvNormal("y", pm.Normal("mu", 10, 5, shape=2), 30 * np.eye(2), observed=cells)
print(round(float(own.compile_logp(mode="FAST_COMPILE")({"mu": np.full(2, 10.0)})), 2))

with tempfile.TemporaryDirectory() as folder:
    normal.report(Path(folder, "report.html"))
    print(Path(folder, "report.html").stat().st_size > 10_000)
