"""Large simulated fits, each in a process of its own so that its peak memory is its own."""

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import signal
from support import Row, best_seconds, in_new_process, in_r, peak_megabytes

import censura as cs


def _censor(values, share=0.3):
    limit = np.quantile(values, share)
    return np.maximum(values, limit), values < limit


def _measured(build, frame, repeats=1) -> dict:
    """Time a fit, after one of a few rows that loads the kernels."""
    with warnings.catch_warnings(action="ignore"):
        build(frame[:240]).fit()
    before, fits = peak_megabytes(), []

    def job() -> None:
        fits.clear()
        fits.append(build(frame).fit())
        fits[0].bse  # noqa: B018

    cpu, wall = time.process_time(), time.perf_counter()
    seconds = best_seconds(job, repeats)
    busy = (time.process_time() - cpu) / (time.perf_counter() - wall)
    memory = {"megabytes": peak_megabytes(), "added_megabytes": peak_megabytes() - before}
    fit = fits[0]
    quality = {"loglik": fit.loglik, "loglik_error": fit.loglik_error, "converged": fit.converged}
    return {"seconds": seconds, "busy_cores": busy} | memory | quality


def _row(measured: dict, result: str, target: str) -> Row:
    state = "converged" if measured["converged"] else "NOT converged"
    accuracy = f"{state}, ± {measured['loglik_error']:.2g}"
    return Row(measured["seconds"], result, target, accuracy, megabytes=measured["megabytes"])


def tobit(rows: int = 1_000_000):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(rows, 5)), columns=list("abcde"))
    latent = frame.to_numpy() @ [1, -1, 0.5, 0, 0.2] + rng.normal(size=rows)
    frame["y"], frame["below"] = _censor(latent, 1 / 3)
    result = _measured(lambda data: cs.Regression("left(y, below) ~ a+b+c+d+e", data), frame, 3)
    yield _row(result, "", "1 GB")
    seconds, loglik = in_r(
        "survival",
        """f <- Surv(y, 1 - below, type = 'left') ~ a + b + c + d + e
        cat(best_seconds(function() m <<- survreg(f, rows, dist = 'gaussian'), 2), m$loglik[2])""",
        rows=frame.astype(float),
    )
    ratio, gap = seconds / result["seconds"], result["loglik"] - loglik
    row = Row(result["seconds"], f"{ratio:.1f}× survreg", "5×", f"{gap:+.3f} in log-likelihood")
    yield row._replace(name="That against R", megabytes=result["megabytes"])


def skew_t(rows: int) -> dict:
    rng, names = np.random.default_rng(1), list("vwxyz")
    scale = 0.5 ** np.abs(np.subtract.outer(*[np.arange(5)] * 2))
    errors = cs.distributions.SkewT(0, scale, [2, -1, 1, 0, 1], 5).rvs(rows, rng=rng)
    frame = pd.DataFrame({"dose": rng.normal(size=rows)})
    for name, error in zip(names, errors.T, strict=True):
        frame[name], frame[f"{name}_below"] = _censor(0.5 * frame["dose"] + error)
    formula = " + ".join(f"left({name}, {name}_below)" for name in names) + " ~ dose"
    return _measured(lambda data: cs.Regression(formula, data, family="skew_t"), frame)


def mixed(subjects: int) -> dict:
    """Eight visits at irregular times, so that no two subjects share a matrix."""
    rng = np.random.default_rng(2)
    week = np.cumsum(rng.uniform(0.5, 1.5, (subjects, 8)), axis=1)
    error = rng.normal(size=week.shape)
    for visit in range(1, 8):
        kept = 0.6 ** (week[:, visit] - week[:, visit - 1])
        error[:, visit] = kept * error[:, visit - 1] + np.sqrt(1 - kept**2) * error[:, visit]
    error += rng.normal(size=(subjects, 1)) + 0.2 * rng.normal(size=(subjects, 1)) * week
    latent = -0.2 * week + error / np.sqrt(rng.gamma(2.5, 0.4, (subjects, 1)))
    frame = pd.DataFrame({"id": np.repeat(np.arange(subjects), 8), "week": week.ravel()})
    frame["y"], frame["below"] = _censor(latent.ravel())
    options = {"groups": "id", "random": "week", "correlation": "car1", "time": "week"}
    return _measured(
        lambda data: cs.Mixed("left(y, below) ~ week", data, family="student_t", **options), frame
    )


def field_frame(sites: int) -> pd.DataFrame:
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(rng.uniform(0, 20, (sites, 2)), columns=["east", "north"])
    apart = np.hypot(*(np.subtract.outer(axis, axis) for axis in frame.to_numpy().T))
    field = np.linalg.cholesky(np.exp(-apart / 2) + 0.2 * np.eye(sites)) @ rng.normal(size=sites)
    frame["y"], frame["below"] = _censor(field)
    return frame


def spatial(sites: int = 1000) -> dict:
    frame, coords = field_frame(sites), ["east", "north"]
    return _measured(lambda data: cs.Spatial("left(y, below) ~ 1", data, coords=coords), frame)


def series(points: int) -> dict:
    rng = np.random.default_rng(4)
    frame = pd.DataFrame({"x": rng.normal(size=points)})
    errors = signal.lfilter([1], [1, -0.6], rng.standard_t(5, points))
    frame["y"], frame["below"] = _censor(frame["x"] + errors)
    return _measured(
        lambda data: cs.Autoregressive("left(y, below) ~ x", data, family="student_t"), frame
    )


def growth(fit: str, size: int, on_two_threads: bool = False):
    small, big = (in_new_process(f"large.{fit}({count})") for count in (size // 10, size))
    times, memory = (big[key] / small[key] for key in ("seconds", "added_megabytes"))
    yield _row(big, f"{times:.1f}× the time, {memory:.1f}× the added memory of a tenth", "12×")
    if on_two_threads:
        two = in_new_process(f"large.{fit}({size})", threads=2)
        result = f"{big['seconds'] / two['seconds']:.2f}× one; {two['busy_cores']:.2f} cores busy"
        same = "the same bits" if two["loglik"] == big["loglik"] else "DIFFERENT bits"
        yield _row(two, result, "1.7×")._replace(name="That on two threads", accuracy=same)


JOBS = {
    "Tobit, 1,000,000 rows": tobit,
    "100,000 rows of 5 skew-t responses": partial(growth, "skew_t", 100_000, on_two_threads=True),
    "5,000 subjects": partial(growth, "mixed", 5000),
    "A series of 100,000 points": partial(growth, "series", 100_000),
    "1,000 sites": lambda: _row(spatial(), "", "60 s, 1 GB"),
}
