"""Warm fits of the real datasets, from the DataFrame to the standard errors."""

import warnings
from functools import partial

from support import Row, best_seconds, reference_fit, reference_frame

import censura as cs

# The reference fit, its changes, the settings, the peer's stated seconds, and the target ratio.
AGAINST_PEERS = {
    "metals t, nu = 3": ("metals/t", {"nu": 3}, {}, 29, 100),
    "A5055 normal CAR(1)": ("a5055_42/car1/normal", {}, {}, 21, 100),
    "phosphorus t": ("phosphorus/t/conditional", {}, {}, 38, 100),
    "phosphorus normal": ("phosphorus/normal/conditional", {}, {}, 120, 100),
    "metals normal": ("metals/normal", {}, {}, 1.4, 100),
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


def timed(key: str, options: dict, settings: dict) -> Row:
    warnings.simplefilter("ignore", cs.BoundaryWarning)
    entry, fits = reference_fit(key), []
    frame = reference_frame(entry["data"])

    def job() -> None:
        model = getattr(cs, entry["model"])(entry["formula"], frame, **entry["options"] | options)
        fits.append(model.fit(**settings))
        fits[-1].bse  # noqa: B018

    # A fit of milliseconds needs many runs to outlast a slow spell of the machine.
    seconds = best_seconds(job, 4 if settings else 40)
    # A fit with other options has no reference, so EM stands in for one.
    target = fits[-1].model.fit("em").loglik if options else entry["loglik"]
    gap = fits[-1].loglik - target
    return Row(seconds, target="2 s", accuracy=f"{gap:+.3f} in log-likelihood")


def against_peer(key: str, options: dict, settings: dict, peer: float, target: int) -> Row:
    row = timed(key, options, settings)
    return row._replace(result=f"{peer / row.seconds:.0f}× stated", target=f"{target}×")


SKEW_T = ["a5055_44/ar1/skew_t", "a5055_44/none/skew_t", "metals/skew_t", "stellar/skew_t"]
JOBS = {name: partial(against_peer, *job) for name, job in AGAINST_PEERS.items()}
JOBS |= {key: partial(timed, key, {}, {}) for key in SKEW_T}
