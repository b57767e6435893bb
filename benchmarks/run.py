"""Run the named groups of benchmarks, by default all, and print their tables."""

import sys
from collections.abc import Iterator

import scale
from tabulate import tabulate
from timing import in_new_process

HEADERS = ["Job", "Time", "Result", "Target", "Accuracy", "Peak MB"]


def _seconds(seconds: float) -> str:
    return f"{1000 * seconds:.3g} ms" if seconds < 0.1 else f"{seconds:.3g} s"


def _row(job, result, outcome, target, accuracy):
    return job, _seconds(result["seconds"]), outcome, target, accuracy, round(result["megabytes"])


def boxes() -> Iterator[tuple]:
    results = in_new_process("boxes.run()")
    memory, floor = round(results.pop("megabytes")), results.pop("floor_nanoseconds")
    for name, r in results.items():
        peer, dim = name.split("/")
        if peer == "nanoseconds":
            yield (
                f"A point in {dim} dimensions",
                f"{r:.1f} ns a dimension",
                f"floor {floor:.1f} ns",
                "",
                "",
                memory,
            )
            continue
        outcome = f"{r['ratio']:.0f}× {peer} ({r['ratio_with_planning']:.0f}× with planning)"
        errors = f"error {r['error']:.0e} against {r['peer_error']:.0e}"
        yield (
            f"t boxes, {dim} dimensions",
            f"{r['microseconds']:.3g} µs a box",
            outcome,
            "50×",
            errors,
            memory,
        )


def fits() -> Iterator[tuple]:
    for name, r in in_new_process("fits.run()").items():
        outcome, target = (
            (f"{r['ratio']:.0f}× stated", f"{r['target']}×") if "ratio" in r else ("", "2 s")
        )
        yield _row(name, r, outcome, target, f"{r['above_reference']:+.3f} in log-likelihood")


def _growth(job, small, large, target):
    times, memory = (large[key] / small[key] for key in ("seconds", "added_megabytes"))
    outcome = f"{times:.1f}× the time, {memory:.1f}× the added memory of a tenth"
    return _row(job, large, outcome, target, _quality(large))


def _quality(result):
    return (
        f"{'converged' if result['converged'] else 'NOT converged'}, ± {result['loglik_error']:.2g}"
    )


def large() -> Iterator[tuple]:
    r = in_new_process("scale.tobit()")
    outcome, accuracy = "R is not installed", _quality(r)
    if "ratio" in r:
        outcome, accuracy = (
            f"{r['ratio']:.1f}× survreg",
            f"{r['above_peer']:+.3f} in log-likelihood",
        )
    yield _row("Tobit, 1,000,000 rows", r, outcome, "5×, 1 GB", accuracy)
    for name, job, size in scale.GROWING:
        small, big = (in_new_process(f"scale.{name}({count})") for count in (size // 10, size))
        yield _growth(job, small, big, "12×")
        if name == "skew_t":
            r = in_new_process(f"scale.skew_t({size})", threads=2)
            same = "the same bits" if r["loglik"] == big["loglik"] else "DIFFERENT bits"
            outcome = f"{big['seconds'] / r['seconds']:.2f}× one; {r['busy_cores']:.2f} cores busy"
            yield _row("That on two threads", r, outcome, "1.7×", same)
    r = in_new_process("scale.spatial()")
    yield _row("1,000 sites", r, "", "60 s, 1 GB", _quality(r))


def sampling() -> Iterator[tuple]:
    for name, r in in_new_process("sampling.run()").items():
        rates = f"{r['ess_per_second']:.0f} against {r['peer']['ess_per_second']:.0f} a second"
        target = "5×" if name.startswith(("log_metals", "a5055")) else "1×"
        accuracy = f"R-hat {r['r_hat']:.3f}; means within {r['gap']:.2f} sd"
        yield _row(f"Posterior, {name}", r, f"{r['ratio']:.1f}× ({rates})", target, accuracy)


def latent() -> Iterator[tuple]:
    for name, r in in_new_process("sampling.latent_forms()").items():
        outcome = f"{r['marginal']:.0f} marginal, {r['augmented']:.0f} augmented"
        yield f"Effective draws a second, {name}", "", f"{outcome}; auto is {r['auto']}", "", "", ""


def startup() -> Iterator[tuple]:
    targets = {"first fit": 30, "later fit": 2.5, "first draw": 45, "later draw": 10}
    for name, seconds in in_new_process("startup.run()").items():
        target = targets[name.replace("read-only ", "")]
        yield f"New process, {name}", _seconds(seconds), "", f"{target} s", "", ""


def distributions() -> Iterator[tuple]:
    for name, r in in_new_process("distributions.run()").items():
        outcome = f"{r['ratio']:.0f}× stated" if "ratio" in r else ""
        yield _row(name, r, outcome, r["target"], f"error {r['error']:.1e}" if "error" in r else "")


def reading() -> Iterator[tuple]:
    r = in_new_process("reading.run()")
    outcome = f"{r['ratio']:.1f}× pandas' time"
    yield _row("Reading 1,000,000 rows", r, outcome, "5×", "exact" if r["exact"] else "WRONG")


GROUPS = {
    group.__name__: group
    for group in (boxes, fits, large, sampling, latent, startup, distributions, reading)
}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or GROUPS:
        print(
            tabulate(list(GROUPS[chosen]()), HEADERS, "pipe", disable_numparse=True),
            "",
            sep="\n",
            flush=True,
        )
