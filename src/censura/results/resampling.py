"""Refit a model to simulated or resampled data."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from censura.data.recensoring import Instrument
from censura.engines.protocol import Engine
from censura.errors import InputError
from censura.kernels.arrays import Floats, Integers
from censura.likelihood.driver import Outcome, Settings, maximize, require_count
from censura.likelihood.runner import Failure, Runner
from censura.parts.parameters import Values
from censura.results.estimation import critical_value


def seeds(rng: np.random.Generator, count: int) -> list[np.random.SeedSequence]:
    """One independent seed a replicate, which does not depend on where or when it runs."""
    require_count("replicates", count)
    return np.random.SeedSequence(int(rng.integers(1 << 62))).spawn(count)


def simulated(engine: Engine, values: Values, rng: np.random.Generator) -> Engine:
    """The model with new responses drawn from it, and censored as the real ones were."""
    cells = Instrument.of(engine.response).record(engine.simulate(values, rng))
    return replace(engine, response=cells)


def refit(engine: Engine, settings: Settings, rng: np.random.Generator) -> Outcome:
    outcome = maximize(engine, settings, None, rng)
    if not outcome.converged:
        raise InputError("The fit did not converge.")
    return outcome


def _replicate(
    engine: Engine,
    values: Values,
    settings: Settings,
    kind: str,
    clusters: Integers | None,
    seed: Any,
) -> Floats:
    rng = np.random.default_rng(seed)
    if kind == "parametric":
        twin: Any = simulated(engine, values, rng)
    else:
        units = np.arange(engine.n_blocks) if clusters is None else clusters
        drawn = rng.integers(units.max() + 1, size=units.max() + 1)
        times = np.bincount(drawn, minlength=len(drawn))[units]
        twin = engine.take(drawn if clusters is None else np.repeat(np.arange(len(units)), times))
    free, space = refit(twin, settings, rng).optimum.free, twin.parameters
    turn = twin.relabelling(space.constrain(free), like=values)
    return space.reported(free if turn is None else turn @ free)  # type: ignore[no-any-return]


@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap:
    """What `Fit.bootstrap` returns.

    Attributes
    ----------
    params : DataFrame
        The estimates of each replicate that converged.
    failures : Series
        The reason for each that did not.
    """

    estimate: pd.Series
    params: pd.DataFrame
    failures: pd.Series

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of each estimate over the replicates."""
        return self.params.std().rename("se")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile intervals, as the columns `lower` and `upper`."""
        critical_value(alpha)
        return self.params.quantile([alpha / 2, 1 - alpha / 2]).set_axis(["lower", "upper"]).T

    def __repr__(self) -> str:
        bias = (self.params.mean() - self.estimate).rename("bias")
        table = pd.concat([self.estimate, bias, self.bse, self.conf_int()], axis=1)
        counts = f"{len(self.params)} replicates, and {len(self.failures)} that failed"
        return f"Bootstrap of {counts}\n{table.to_string(float_format='{:.4g}'.format)}"


def bootstrap(
    engine: Engine,
    values: Values,
    settings: Settings,
    kind: str,
    clusters: Integers | None,
    streams: list[Any],
    runner: Runner,
) -> Bootstrap:
    if kind not in ("parametric", "block"):
        raise InputError(f"kind={kind!r} is unknown. Choose 'parametric' or 'block'.")
    if kind == "block" and engine.take(np.zeros(1, dtype=np.int64)) is None:
        raise InputError("This model's rows form no independent blocks. Use kind='parametric'.")
    space = engine.parameters
    results = runner.map(
        partial(_replicate, replace(engine), values, settings, kind, clusters), streams
    )
    failed = {k: result.reason for k, result in enumerate(results) if isinstance(result, Failure)}
    kept = {k: result for k, result in enumerate(results) if k not in failed}
    return Bootstrap(
        pd.Series(space.flatten(space.estimates(values)), space.labels, name="estimate"),
        pd.DataFrame(list(kept.values()), pd.Index(kept, name="replicate"), space.labels),
        pd.Series(failed, dtype=object, name="reason").rename_axis("replicate"),
    )
