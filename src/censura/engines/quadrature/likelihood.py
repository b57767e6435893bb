"""Each block's log-likelihood by quadrature, and its gradient."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from censura.engines.quadrature.integration import Integrand, mixing_constant, mixing_drop
from censura.engines.quadrature.rows import Rows, Standardised
from censura.engines.quadrature.statistics import EffectStatistics, from_moments
from censura.engines.terms import Terms, Weights, weighted_sum
from censura.kernels.arrays import Floats, Integers
from censura.kernels.effects.cells import Cells
from censura.kernels.effects.leaves import Moments, add_moments, fill_observed
from censura.kernels.threads import map_threads
from censura.parts import tape
from censura.parts.parameters import Values
from censura.parts.tape import Tensor

_CHECKING_DIGITS = 3.0
_ROUNDING = 1e-13


class Evaluation(NamedTuple):
    """By block."""

    loglik: Floats
    error: Floats
    d_nu: Floats
    moments: Moments


def integrand_of(rows: Rows, model: Standardised, values: Values) -> Integrand:
    nu = float(tape.plain(values.get("nu", math.inf)))
    return Integrand(rows.nesting, rows.census, rows.bounded_cells(model), nu)


def no_moments(cells: Cells) -> Moments:
    return Moments(*(np.zeros(array.shape) for array in (cells.gram, cells.loadings, cells.width)))


@dataclass(eq=False)
class QuadratureTerms(Terms):
    """Only the accuracy is planned. The rules follow the parameters, so they hold anywhere."""

    rows: Rows
    digits: float

    def evaluate(self, model: Standardised, values: Values, slopes: bool = True) -> Evaluation:
        rows, integrand = self.rows, integrand_of(self.rows, model, values)
        census, cells, size = rows.census, integrand.cells, rows.nesting.n_roots
        out = Evaluation(np.full(size, -np.inf), np.zeros(size), np.zeros(size), no_moments(cells))
        if not integrand.is_finite:
            return out

        def run(roots: Integers) -> None:
            found = integrand.integrate(roots, self.digits)
            out.loglik[roots], out.error[roots] = found.log, found.error
            if slopes:
                add_moments(cells, found.rules, found.share, out.moments)
            if slopes and "nu" in values:
                drops = found.share * mixing_drop(np.log(found.rules.path[:, 0]))
                mean = np.bincount(found.owner, drops, len(roots)) / census.leaves[roots]
                out.d_nu[roots] = mixing_constant(integrand.nu)[1] - mean

        map_threads(run, integrand.batches(self.digits))
        if slopes:
            fill_observed(cells, out.moments)
        log_sds = np.log([tape.plain(entries[-1]) for entries in model.factor])
        out.loglik[:] -= np.bincount(rows.block, (rows.observed * log_sds).sum(axis=0))
        out.loglik[:] += rows.skew * math.log(2) - 0.5 * math.log(2 * math.pi) * census.observed
        return out

    def pointwise(self, values: Values) -> Floats:
        return self.evaluate(self.rows.standardise(values), values, slopes=False).loglik

    def total(self, values: Values, weights: Weights) -> Tensor:
        rows, model = self.rows, self.rows.standardise(values)
        out = self.evaluate(model, values)
        weight = 1.0 if weights is None else weights[rows.block]
        d_slots, d_selection = rows.by_slot(out.moments.loadings)
        d_slots *= rows.sign * (rows.count * weight)
        stretch = rows.observed
        if rows.has_intervals:
            stretch = stretch + rows.count * rows.by_slot(out.moments.width)[0]
        inputs = [(values.get("nu"), weighted_sum(out.d_nu, weights))]
        for slot, (loadings, entries) in enumerate(zip(model.loadings, model.factor, strict=True)):
            d_sd = -stretch[slot] * weight / tape.plain(entries[-1])
            inputs += [(loadings, d_slots[:, slot]), (entries[-1], d_sd)]
        if rows.skew:
            by_block = np.ones(rows.nesting.n_roots) if weights is None else weights
            inputs.append((model.selection, d_selection @ by_block))
        pullbacks = ((node, lambda g, slope=slope: g * slope) for node, slope in inputs)
        return tape.record(weighted_sum(out.loglik, weights), *pullbacks)

    def estimate(self, values: Values, weights: Weights) -> tuple[float, float]:
        """The value of finer rules. Its error is their own estimate plus the gap to these."""
        model = self.rows.standardise(values)
        finer = QuadratureTerms(self.rows, self.digits + _CHECKING_DIGITS)
        coarse, fine = (terms.evaluate(model, values, slopes=False) for terms in (self, finer))
        total = float(weighted_sum(fine.loglik, weights))
        if not math.isfinite(total):
            return -math.inf, 0.0
        errors = fine.error + np.abs(fine.loglik - coarse.loglik)
        errors += _ROUNDING * (np.abs(fine.loglik) + np.bincount(self.rows.block, self.rows.count))
        return total, float(weighted_sum(errors, None if weights is None else np.abs(weights)))

    def expect(self, values: Values, weights: Weights) -> tuple[float, EffectStatistics]:
        model = self.rows.standardise(values)
        out = self.evaluate(model, values)
        statistics = from_moments(self.rows, model, out.moments, weights)
        return float(weighted_sum(out.loglik, weights)), statistics
