"""What a careful PyMC user would write without censura: censored cells as bounded variables.

Each model takes censura's own priors, so the two posteriors are the same.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from censura.bayes.graph import prior_model


def _completed(lower, upper, location):
    """Every cell. Left-censored ones lie below their limits, and missing ones are free."""
    cells = pt.as_tensor(np.where(lower == upper, lower, 0.0))
    censored = np.flatnonzero(np.isinf(lower) & np.isfinite(upper))
    missing = np.flatnonzero(np.isinf(lower) & np.isinf(upper))
    depth = pm.HalfFlat("depth", shape=len(censored), initval=np.full(len(censored), 0.5))
    cells = pt.set_subtensor(cells[censored], upper[censored] - depth)
    if len(missing):
        cells = pt.set_subtensor(
            cells[missing], location[missing] + pm.Flat("gap", shape=len(missing))
        )
    return cells


def _multivariate_t(distance, size, nu):
    constant = pt.gammaln((nu + size) / 2) - pt.gammaln(nu / 2) - size / 2 * pt.log(nu)
    return constant - (nu + size) / 2 * pt.log1p(distance / nu)


def _regression(engine, values, errors):
    law = pm.MvStudentT.dist(nu=values["nu"], mu=0, scale=values["Sigma"])
    return pm.logp(law, errors.reshape(engine.response.shape))


def _mixed(engine, values, errors):
    """AR(1) errors are whitened, and the one random effect is integrated out in closed form."""
    assert np.all(np.diff(engine.block_of_row) >= 0), "the visits must be in order"
    phi, sigma2, spread = values["phi"][0], values["sigma2"], values["D"][0, 0]
    first = np.diff(engine.block_of_row, prepend=-1) > 0
    subjects = np.eye(engine.n_blocks)[engine.block_of_row].T

    def whiten(x):
        lagged = pt.concatenate([x[:1], x[:-1]])
        return pt.where(first, pt.sqrt(1 - phi**2) * x, x - phi * lagged) / pt.sqrt(sigma2)

    white, effect = whiten(errors), whiten(pt.as_tensor(engine.parts.effects[0].design[:, 0]))
    sums = subjects @ pt.stack([white**2, white * effect, effect**2], axis=1)
    shrinkage, sizes = 1 + spread * sums[:, 2], subjects.sum(axis=1)
    distance = sums[:, 0] - spread * sums[:, 1] ** 2 / shrinkage
    log_volume = pt.log(shrinkage) + sizes * pt.log(sigma2) - pt.log1p(-(phi**2))
    return _multivariate_t(distance, sizes, values["nu"]) - log_volume / 2


def _series(engine, values, errors):
    phi, sd = values["phi"][0], pt.sqrt(values["sigma2"])
    innovations = pt.concatenate([errors[:1] * pt.sqrt(1 - phi**2), errors[1:] - phi * errors[:-1]])
    law = pm.StudentT.dist(nu=values["nu"], sigma=sd)
    return pm.logp(law, innovations).sum() + pt.log1p(-(phi**2)) / 2


def _field(engine, values, errors):
    apart = np.linalg.norm(engine.field.sites[:, None] - engine.field.sites, axis=2)
    covariance = values["sigma2"] * pt.exp(-apart / values["phi"])
    return pm.logp(pm.MvNormal.dist(0, covariance + values["tau2"] * np.eye(len(apart))), errors)


def latent_model(model):
    engine = model._engine
    graph, context, _ = prior_model(engine.parameters, None, model._centre)
    loglik = {
        "Regression": _regression,
        "Mixed": _mixed,
        "Autoregressive": _series,
        "Spatial": _field,
    }
    with graph:
        location = (engine.parts.mean.design @ context.tensors["beta"]).ravel()
        cells = _completed(engine.response.lower.ravel(), engine.response.upper.ravel(), location)
        terms = loglik[type(model).__name__](engine, context.tensors, cells - location)
        pm.Potential("loglik", terms.sum())
    for name, start in context.starts.items():
        graph.set_initval(graph[name], np.asarray(start, dtype=float))
    return graph
