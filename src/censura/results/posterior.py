"""What a model can say, given draws from its posterior."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from censura.data.recensoring import Instrument
from censura.engines.measured_scale import log_jacobians
from censura.engines.predictive import Sampled
from censura.engines.protocol import Engine
from censura.errors import DataWarning
from censura.kernels.arrays import Floats, Integers
from censura.kernels.threads import serial_blas
from censura.likelihood.driver import require_count
from censura.parts.parameters import Values
from censura.results.bound import BoundModel
from censura.results.tables import (
    Seed,
    Threshold,
    generator,
    prediction_table,
    statistics_table,
    to_original,
)

if TYPE_CHECKING:
    import xarray as xr

    from censura.bayes.draws import Draws

_DRAWS_IN_SUMMARIES = 400
_POINTS_PER_DRAW = 60
_MOST_NUMBERS = 50_000_000


def stored_labels(index: pd.Index) -> Any:
    """Labels that NetCDF can store: the index itself if it is plain, and else positions."""
    if index.is_unique and index.inferred_type in ("integer", "floating", "string"):
        return index.tolist()
    return np.arange(len(index))


class PosteriorTools(BoundModel):
    """The part of `Model` that takes the result of `sample`."""

    _response_dim: ClassVar[str] = "response"

    def _cell_dims(self) -> dict[str, Any]:
        return {"row": stored_labels(self.data.index), self._response_dim: self.responses}

    def _observed(self) -> xr.Dataset:
        import xarray as xr

        cells, dims = self._engine.response, self._cell_dims()
        # As coordinates, the bounds stay out of ArviZ's plots.
        bounds = {"lower": (list(dims), cells.lower), "upper": (list(dims), cells.upper)}
        return xr.Dataset({"y": (list(dims), cells.filled())}, dims | bounds)

    def _replicates(self, engine: Engine, draws: Draws, rng: np.random.Generator) -> xr.Dataset:
        with serial_blas():
            cells = np.array([engine.simulate(values, rng) for values in draws.values()])
        recorded = Instrument.of(self._engine.response).record(cells).filled()
        dims = self._cell_dims()
        replicates = draws.labelled(recorded, dims).to_dataset(name="y")
        return replicates.assign(uncensored=draws.labelled(cells, dims))

    def _loo_index(self) -> pd.Index:
        return self.data.index if self._engine.leaves_out_rows else self._block_index()

    def _term_of_row(self) -> Integers:
        """Each row's place in `_loo_index`."""
        engine = self._engine
        return np.arange(len(self.data)) if engine.leaves_out_rows else engine.block_of_row

    def add_log_likelihood(self, idata: Any, *, seed: Seed = 0) -> Any:
        """`idata` with the `log_likelihood` group, which `sample` adds by itself.

        `az.loo` then leaves out a row, a subject of `Mixed`, or one value of a series or a field.
        The terms are those of the values as measured, so `az.compare` can rank transforms.
        """
        from censura.bayes.compatibility import with_group

        draws, index = self._draws(idata), self._loo_index()
        with serial_blas():
            kept, each = self._engine.leave_one_out(draws.centre(), draws.values(), generator(seed))
            terms = np.array(list(each))
        jacobians = log_jacobians(self._engine, self._responses.transforms)
        if np.isinf(jacobians).any():
            text = "The square root of an exact zero has no density on the measured scale"
            remedy = "compare log_likelihood only between models of the same transform"
            warnings.warn(f"{text}, so {remedy}.", DataWarning, stacklevel=2)
        terms += np.bincount(self._term_of_row(), np.nan_to_num(jacobians, posinf=0.0))[kept]
        dims = {self._block_dim: np.asarray(stored_labels(index))[kept]}
        return with_group(idata, "log_likelihood", draws.labelled(terms, dims).to_dataset(name="y"))

    def sample_posterior_predictive(self, idata: Any, *, seed: Seed = 0) -> Any:
        """`idata` with the group `posterior_predictive`: one new table for each draw.

        Its `uncensored` holds the responses on the modelled scale. Its `y` holds them as the
        instrument would report them, with a non-detect at its limit, as `observed_data` has it.
        Where ArviZ's LOO-PIT cannot use `y`, the groups also get `scored`, which it can.
        """
        from censura.bayes.calibration import add_scored
        from censura.bayes.compatibility import with_group

        rng = generator(seed)
        replicates = self._replicates(self._engine, self._draws(idata), rng)
        idata = with_group(idata, "posterior_predictive", replicates)
        labels = np.asarray(stored_labels(self._loo_index()))[self._term_of_row()]
        return add_scored(with_group(idata, "observed_data", self._observed()), labels, rng)

    def impute(
        self, idata: Any, draws: int | None = None, *, seed: Seed = 0, original_scale: bool = False
    ) -> pd.DataFrame:
        """As `Fit.impute`, but averaged over the posterior, or drawn from it."""
        posterior, rng, engine = self._draws(idata), generator(seed), self._engine
        count, each = _DRAWS_IN_SUMMARIES, 1
        if draws is None:
            each = int(np.clip(_MOST_NUMBERS // (count * engine.response.lower.size), 1, 16))
        else:
            require_count("draws", count := draws)
        with serial_blas():
            chosen = posterior.values(posterior.spread(count))
            cells = np.concatenate([engine.conditional_draws(v, each, rng) for v in chosen])
        if original_scale:
            cells = to_original(cells, self._responses)
        if draws is not None:
            return pd.concat(dict(enumerate(map(self._by_row, cells))), names=["draw"])
        seen = engine.response.is_observed
        moments = {"mean": np.where(seen, cells[0], cells.mean(0)), "sd": cells.std(0) * ~seen}
        return statistics_table(moments, self.data.index, self.responses)

    def predict(
        self,
        idata: Any,
        data: Any = None,
        *,
        alpha: float = 0.05,
        threshold: Threshold = None,
        original_scale: bool = False,
        seed: Seed = 0,
        **options: Any,
    ) -> pd.DataFrame:
        """As the fit's `predict`, with its options, but carrying the parameters' uncertainty.

        The results come from up to 20,000 simulated values of each cell.
        """
        posterior = self._draws(idata)
        rng = generator(seed)
        task = self._prediction(data, **options)
        cells = len(task.index) * len(task.responses.names)
        each = int(np.clip(_MOST_NUMBERS // (_DRAWS_IN_SUMMARIES * cells), 1, 50))
        with serial_blas():
            chosen = posterior.values(posterior.spread(_DRAWS_IN_SUMMARIES))
            samples = [task.law(values, _POINTS_PER_DRAW).sample(each, rng) for values in chosen]
        law = Sampled(np.concatenate(samples).reshape(-1, cells))
        return prediction_table(law, task.index, task.responses, alpha, threshold, original_scale)

    def _latent_draws(
        self,
        idata: Any,
        draw: Callable[[Values, np.random.Generator], Floats],
        names: dict[str, Any],
        seed: Seed,
    ) -> xr.DataArray:
        """One draw of each block's hidden variables for each posterior draw."""
        draws, rng = self._draws(idata), generator(seed)
        with serial_blas():
            rows = [draw(values, rng) for values in draws.values()]
        return draws.labelled(rows, {self._block_dim: stored_labels(self._block_index())} | names)
