"""Warm fits of the real datasets, from the DataFrame to the standard errors."""

import json
import warnings

from reference_data import reference_fit, reference_frame
from shared_files import shared_path
from timing import best_seconds, peak_megabytes

import censura as cs

# The reference fit, its changes, the settings, the peer's stated seconds, and the target ratio.
JOBS = {
    "metals t, nu = 3": ("metals/t", {"nu": 3}, {}, 29, 100),
    "A5055 normal CAR(1)": ("a5055_42/car1/normal", {}, {}, 21, 100),
    "phosphorus t": ("phosphorus/t/conditional", {}, {}, 38, 100),
    "phosphorus normal": ("phosphorus/normal/conditional", {}, {}, 120, 100),
    "metals normal": ("metals/normal", {}, {}, 2, 50),
    "Missouri by default": ("missouri/exponential", {}, {}, 23, 50),
    "Missouri SAEM, 500 iterations": (
        "missouri/exponential",
        {},
        {"method": "saem", "max_iter": 500, "stop_early": False},
        23,
        10,
    ),
    "Missouri MCEM, 100 to 1,000 draws": (
        "missouri/exponential",
        {},
        {"method": "mcem", "max_iter": 500, "draws": (100, 1000), "stop_early": False},
        80,
        10,
    ),
}


def timed(key: str, options: dict, settings: dict) -> dict:
    entry, fits = reference_fit(key), []
    frame = reference_frame(entry["data"])

    def job() -> None:
        model = getattr(cs, entry["model"])(entry["formula"], frame, **entry["options"] | options)
        fits.append(model.fit(**settings))
        fits[-1].bse  # noqa: B018

    seconds = best_seconds(job, 4 if settings else 8)
    # A fit with other options has no reference, so EM stands in for one.
    target = fits[-1].model.fit("em").loglik if options else entry["loglik"]
    gap = fits[-1].loglik - target
    return {"seconds": seconds, "above_reference": gap, "megabytes": peak_megabytes()}


def run() -> dict:
    warnings.simplefilter("ignore", cs.BoundaryWarning)
    results = {}
    for name, (*job, peer, target) in JOBS.items():
        results[name] = timed(*job)
        results[name] |= {"target": target, "ratio": peer / results[name]["seconds"]}
    for key in json.loads(shared_path("reference/fits.json").read_text()):
        if key.endswith("skew_t"):
            results[key] = timed(key, {}, {})
    return results
