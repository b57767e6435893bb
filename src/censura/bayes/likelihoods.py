"""A model's likelihood as a PyTensor graph: marginal, or with latent cells."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from censura.bayes import ops
from censura.bayes.priors import Context
from censura.engines.blocks.engine import BlockEngine
from censura.engines.protocol import Engine
from censura.engines.series.engine import SeriesEngine
from censura.engines.series.statistics import start_logliks, step_logliks
from censura.kernels.arrays import Floats, Mask
from censura.kernels.boxes import planning
from censura.kernels.boxes.layout import CENSORED, OBSERVED
from censura.kernels.program.packed import pack_blocks, pack_series
from censura.kernels.series.filter import PATHS
from censura.parts.parameters import Values
from censura.parts.tape import Tensor

LATENT = "latent_standard"
_MOST_INTEGRATED_SITES = 150


def shared(name: str, array: np.ndarray) -> Tensor:
    """Data enter as shared variables, since a large constant stops PyTensor's cache."""
    return pytensor.shared(np.ascontiguousarray(array), f"_{name}")


def _arrays(engine: Any) -> dict[str, Tensor]:
    return {name: shared(name, array) for name, array in engine.arrays.items()}


def _blocks_total(engine: BlockEngine, blocks: Any, plan: Any, law: Any) -> Tensor:
    single = plan.largest[0] == 1 and not blocks.scale_start.any()
    integers, floats = pack_blocks(blocks, plan)
    packed = shared("integers", integers), shared("floats", floats)
    loglik = ops.total("cells_total" if single else "blocks_total", *packed, law)
    return loglik + math.log(2) * packed[0][1] if engine.family.skew else loglik


def marginal(engine: Engine, frozen: Any, tensors: Values) -> Tensor:
    """The log-likelihood, with the unobserved cells integrated out by the plan of `frozen`."""
    law = engine.formulas(tensors, _arrays(engine), pt)  # type: ignore[attr-defined]
    if isinstance(engine, BlockEngine):
        return _blocks_total(engine, frozen.blocks, frozen.plan, law)
    cells, runs, nodes = frozen.plan
    integers = shared("integers", pack_series(cells, runs, frozen.series.order))
    return ops.total("series_total", integers, shared("floats", nodes), law)


def _latent_cells(
    lower: Floats, upper: Floats, latent: Mask, guess: Floats, unit: float, context: Context
) -> Tensor:
    """All cells, of which the `latent` ones are free variables, mapped into their bounds."""
    known = shared("known", np.where(lower == upper, lower, 0.0))
    if not latent.any():
        return known
    low, high, guess = lower[latent], upper[latent], guess[latent]
    has_low, has_high = np.isfinite(low), np.isfinite(high)
    anchor = np.select([has_low, has_high], [low, high], guess)
    ramp = unit * (has_low * 1.0 - has_high)
    width, line = np.where(has_low & has_high, high - low, 0.0), unit * ~(has_low | has_high)
    shapes = shared("shapes", np.array([anchor, ramp, width, line]))
    anchor, ramp, width, line = (shapes[k] for k in range(4))
    free = context.variable(LATENT, np.zeros(len(low)), pm.Flat)
    share = pt.sigmoid(free)
    jacobian = share * (pt.abs(ramp) + width * pt.sigmoid(-free)) + line
    pm.Potential("latent_jacobian", pt.log(jacobian).sum())
    cells = anchor + ramp * pt.softplus(free) + width * share + line * free
    return pt.set_subtensor(known[shared("latent", np.flatnonzero(latent))], cells)


def augmented(engine: Any, context: Context) -> Tensor:
    """The log-likelihood of the completed data, whose censored cells are bounded variables."""
    tensors, centre = context.tensors, context.centre
    law, unit = engine.formulas(tensors, _arrays(engine), pt), math.sqrt(centre["sigma2"])
    if isinstance(engine, SeriesEngine):
        series, order = engine.series, engine.order
        guess = np.zeros(len(series.lower))
        cells = _latent_cells(series.lower, series.upper, series.unobserved, guess, unit, context)
        errors = cells - law.location
        lagged = [errors[order - lag : -lag or None] for lag in range(order + 1)]
        loglik = step_logliks(pt.stack(lagged, axis=1), tensors, pt).sum()
        if engine.conditional:
            return loglik
        return loglik + start_logliks(errors[None, :order], tensors, order, pt).sum()
    blocks, censored = engine.layout.blocks, engine.response.is_censored[:, 0]
    unit = 0.5 * math.sqrt(centre["sigma2"] + centre["tau2"])
    cells = _latent_cells(blocks.lower, blocks.upper, censored, blocks.lower, unit, context)
    # The kernel has gradients in the locations alone, so the cells move there, and it sees zeros.
    reach = np.where(engine.response.is_missing[:, 0], np.inf, 0.0)
    zeros = blocks._replace(lower=-reach, upper=reach)
    return _blocks_total(engine, zeros, planning.natural_plan(zeros), (law[0] - cells, *law[1:]))


def prefers_marginal(engine: Engine, frozen: Any) -> bool:
    """Whether integrating gives more effective draws a second. docs/performance.md says why."""
    plan = frozen.plan
    if isinstance(engine, SeriesEngine):
        return engine.order == 1 and not plan.runs[:, PATHS].any()
    observed, censored = plan.counts[0, [OBSERVED, CENSORED]]
    return bool(censored < 2 or observed / 2 < censored <= _MOST_INTEGRATED_SITES)
