"""The least effective sample size per second of sampling, tuning included, on one thread."""

import time
import warnings
from functools import partial

import nutpie
from support import Row, reference_model
from support.latent_models import latent_model

from censura.bayes.compatibility import groups_of, low_rank_options
from censura.bayes.draws import Draws

KEYS = ["log_metals/t", "a5055_44/ar1/t", "missouri/exponential", "phosphorus/t/stationary"]
SIZES = {"draws": 1000, "tune": 600, "chains": 4}


def measured(model, sample) -> dict:
    began = time.perf_counter()
    groups = sample()
    seconds = time.perf_counter() - began
    table = Draws(model._engine.parameters, groups["posterior"]).summary()
    return {
        "seconds": seconds,
        "ess_per_second": table["ess"].min() / seconds,
        "r_hat": table["r_hat"].max(),
        "diverging": float(groups["sample_stats"]["diverging"].mean()),
        "table": table,
    }


def ours(model, latent="auto", **sizes) -> dict:
    """The whole call counts: building the graph, the pilot, and the checks afterwards."""
    model.sample(4, tune=2, chains=1, latent=latent, log_likelihood=False)
    return measured(
        model, lambda: groups_of(model.sample(**SIZES | sizes, latent=latent, log_likelihood=False))
    )


def baseline(model) -> dict:
    """The better of nutpie's two adaptations. Compiling is not counted."""
    compiled = nutpie.compile_pymc_model(latent_model(model))
    options = {"cores": 1, "seed": 1, "progress_bar": False, "save_warmup": False, **SIZES}
    runs = [
        measured(model, lambda more=more: groups_of(nutpie.sample(compiled, **options, **more)))
        for more in ({}, low_rank_options(nutpie.sample))
    ]
    return max(runs, key=lambda run: run["ess_per_second"])


def versus(key: str) -> Row:
    warnings.simplefilter("ignore")
    model = reference_model(key)
    own, peer = ours(model), baseline(model)
    first, second = own.pop("table"), peer.pop("table")
    gap = ((first["mean"] - second["mean"]) / first["sd"]).abs().max()
    rate, peer_rate = own["ess_per_second"], peer["ess_per_second"]
    result = f"{rate / peer_rate:.1f}× ({rate:.0f} against {peer_rate:.0f} a second)"
    return Row(own["seconds"], result, "5×", f"R-hat {own['r_hat']:.3f}; means within {gap:.2f} sd")


JOBS = {f"Posterior, {key}": partial(versus, key) for key in KEYS}
