"""The least effective sample size per second of sampling, tuning included, on one thread."""

import time
import warnings

import nutpie
import scale
from latent_models import latent_model
from reference_data import reference_frame, reference_model
from timing import peak_megabytes

import censura as cs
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


def ours(model, latent="auto") -> dict:
    """The whole call counts: building the graph, the pilot, and the checks afterwards."""
    model.sample(4, tune=2, chains=1, latent=latent, log_likelihood=False)
    return measured(
        model, lambda: groups_of(model.sample(**SIZES, latent=latent, log_likelihood=False))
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


def versus(key: str) -> dict:
    model = reference_model(key)
    own, peer = ours(model), baseline(model)
    first, second = own.pop("table"), peer.pop("table")
    gap = ((first["mean"] - second["mean"]) / first["sd"]).abs().max()
    ratio = own["ess_per_second"] / peer["ess_per_second"]
    return own | {"peer": peer, "ratio": ratio, "megabytes": peak_megabytes()} | {"gap": gap}


def _field(sites: int):
    return cs.Spatial("left(y, below) ~ 1", scale.field_frame(sites), coords=["east", "north"])


def latent_forms() -> dict:
    """The measurements behind latent="auto"."""
    clouds = reference_frame("cloud_ceiling")
    models = {"phosphorus t, AR(1)": reference_model(KEYS[3])}
    models["phosphorus t, AR(2)"] = reference_model(KEYS[3], order=2)
    models["phosphorus normal, AR(2)"] = reference_model(KEYS[3], order=2, family="normal")
    for order in (1, 2):
        formula = "right(log_height, censored) ~ 1"
        models[f"cloud ceiling, AR({order})"] = cs.Autoregressive(formula, clouds, order=order)
    models |= {
        "Missouri": reference_model(KEYS[2]),
        "60 sites": _field(60),
        "200 sites": _field(200),
    }
    SIZES["chains"] = 2
    warnings.simplefilter("ignore")
    return {
        name: {form: ours(model, form)["ess_per_second"] for form in ("marginal", "augmented")}
        | {"auto": model.sample(4, tune=2, chains=1, log_likelihood=False).posterior.latent}
        for name, model in models.items()
    }


def run() -> dict:
    warnings.simplefilter("ignore")
    return {key: versus(key) for key in KEYS}
