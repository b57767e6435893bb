"""Time series with censored values and autoregressive errors."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from censura.data.censored import Censored
from censura.data.columns import column_source, require_frame, row_name
from censura.data.formula import read_responses, split_formula
from censura.engines.blocks.engine import BlockEngine
from censura.engines.series.engine import SeriesEngine
from censura.errors import InputError
from censura.likelihood.driver import Settings, maximize, require_count
from censura.models.base import Model
from censura.models.fit import Fit
from censura.models.inputs.clock import Clock
from censura.models.inputs.formula import Inputs, Options
from censura.models.inputs.steps import read_steps
from censura.parts.correlations import Autoregression, Independent
from censura.parts.errors import OneVariance
from censura.parts.families import Family
from censura.results.bound import Prediction
from censura.results.estimation import Estimation
from censura.results.tables import Threshold

MOST_ORDER = 60


class AutoregressiveFit(Fit):
    """A fitted `Autoregressive` model."""

    model: "Autoregressive"
    _engine: SeriesEngine
    _plots = ("series", "acf")

    def predict(
        self,
        data: Any = None,
        *,
        one_step: bool = False,
        alpha: float = 0.05,
        threshold: Threshold = None,
        original_scale: bool = False,
    ) -> pd.DataFrame:
        """Forecast at the estimates, integrating over the censored values of the past.

        Parameters
        ----------
        data : DataFrame or int, optional
            The predictors and times of later rows or, if time is the only predictor, a number of
            steps. By default each fitted row is predicted from the rows before it.
        one_step : bool
            Read the response from `data` too, and predict each row from all the rows before it.
        alpha, threshold, original_scale
            As for `Regression`, and the result has the same columns.
        """
        return self._predict(
            self.model._prediction(data, one_step), alpha, threshold, original_scale
        )


class Autoregressive(Model):
    """A regression whose errors follow ``e[t] = phi @ (e[t-1], ..., e[t-p]) + innovation``.

    The innovations are independent, normal or Student-t, with the squared scale `sigma2`. Any value
    may be censored or missing.

    Parameters
    ----------
    formula : str
        One response and its predictors.
    data : DataFrame
    order : int
        The number of lags, p.
    time : str, optional
        The column of times: whole steps, or regular dates. Absent steps are missing values.
        Without it, the rows are successive steps.
    initial : {"stationary", "conditional"}
        The first p errors have the stationary normal law (for t innovations, a multivariate t with
        that scale), or are taken as given, and must then be observed.
    family : {"normal", "student_t"}
    nu, nu_min, scale, missing
        As for `Regression`. The scale multiplies the error e, not only its innovation.
    weights, errors
        A series refuses these, with the reason.
    """

    _fit_class = AutoregressiveFit
    _engine: SeriesEngine

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        order: int = 1,
        time: str | None = None,
        initial: str = "stationary",
        family: str = "normal",
        nu: float | None = None,
        nu_min: float = 2.0,
        weights: str | None = None,
        scale: str | None = None,
        errors: Mapping[str, str | float] | None = None,
        missing: str = "raise",
    ) -> None:
        shared = Options(family, nu, nu_min, weights, scale, errors, missing)
        if Family(family, nu, nu_min).name not in ("normal", "student_t"):
            raise InputError(
                f"Autoregressive has the families 'normal' and 'student_t', not {family!r}. For "
                "skewed values, try a log response."
            )
        if initial not in ("stationary", "conditional"):
            raise InputError(f"initial={initial!r} must be 'stationary' or 'conditional'.")
        require_count("order", order)
        inputs = Inputs(formula, data, shared, single="Autoregressive", needs=[time])
        # A dropped row leaves a gap.
        frame, step, self._clock = inputs.frame, np.flatnonzero(inputs.kept), None
        if time is not None:
            self._clock = Clock.of(frame, time, 0 * step, stepped=True)
            step = read_steps(frame, self._clock)
        serial = OneVariance(
            names=inputs.responses.names,
            correlation=Autoregression(int(order)),
            subject=0 * step,
            time=1.0 * (step - step.min()),
        )
        parts = inputs.parts(inputs.mean(), serial)
        if reason := SeriesEngine.refusal(parts):
            raise InputError(reason)
        engine = SeriesEngine(inputs.cells.values, parts, initial == "conditional")
        _check_length(engine, frame, len(inputs.design.names))
        options = {"order": order, "time": time, "initial": initial}
        super().__init__(formula, inputs, options, engine)

    def select_order(self, max_order: int = 4, criterion: str = "aic") -> pd.DataFrame:
        """Fit every order from 0 to `max_order`, and rank them by ``"aic"`` or ``"bic"``.

        With ``initial="conditional"``, every fit takes the first `max_order` values as given, so
        that all score the same data.

        Returns
        -------
        DataFrame
            Indexed by order, the best first: `loglik`, `n_params`, `aic`, `bic` and `converged`.
        """
        require_count("max_order", max_order)
        if criterion not in ("aic", "bic"):
            raise InputError(f"criterion={criterion!r} must be 'aic' or 'bic'.")
        _check_length(
            self._of_order(max_order, max_order), self.data, len(self._inputs.design.names)
        )
        rows = {}
        for order in range(max_order + 1):
            engine = self._of_order(order, max_order)
            outcome = maximize(engine, Settings(), None, np.random.default_rng(0), None)
            fit = Estimation(outcome, "auto", "observed", 0)
            cells = engine.n_cells - order * self._engine.conditional
            bic = fit.n_params * np.log(cells) - 2 * fit.loglik
            rows[order] = fit.loglik, fit.n_params, fit.aic, bic, fit.converged
        columns = ["loglik", "n_params", "aic", "bic", "converged"]
        table = pd.DataFrame(rows.values(), pd.Index(rows, name="order"), columns)
        return table.sort_values(criterion)

    def _of_order(self, order: int, highest: int) -> Any:
        """Without the first rows, so that each order takes the same rows as given."""
        full = self._engine
        step = full.step - (highest - order) * full.conditional
        rows = np.flatnonzero(step >= 0)
        parts, response = full.parts.take(rows), full.response[rows]
        if not order:
            errors = replace(parts.errors, correlation=Independent(), subject=None, time=None)
            return BlockEngine(response, replace(parts, errors=errors))
        errors = replace(
            parts.errors, correlation=Autoregression(order), time=step[rows].astype(float)
        )
        return SeriesEngine(response, replace(parts, errors=errors), full.conditional)

    def _prediction(self, data: Any, one_step: bool = False) -> Prediction:
        frame, engine, first = self.data, self._engine, 0
        if data is not None:
            frame = self._future(data)
            engine, first = self._extended(frame, one_step), len(self.data)
        return Prediction(frame.index, self._responses, partial(engine.one_step, first))

    def _future_columns(self) -> list[str]:
        """The columns, other than time, that a forecast needs."""
        return [name for name in self._inputs.predictor_columns if name != self._options["time"]]

    def _future(self, data: Any) -> pd.DataFrame:
        """The rows to forecast, from a table or a number of steps."""
        if not isinstance(data, int | np.integer):
            return require_frame(data)
        require_count("data", data)
        if others := self._future_columns():
            raise InputError(f"A forecast needs the future values of {others}. Pass a table.")
        if self._clock is None:
            return pd.DataFrame(index=pd.RangeIndex(data) + len(self.data))
        return self._clock.after(self.data, int(data)).to_frame()

    def _extended(self, frame: pd.DataFrame, with_response: bool = False) -> SeriesEngine:
        """The series with later rows added, whose response is read or else missing."""
        fitted, unknown = self._engine, np.full((len(frame), 1), np.nan)
        last, new = fitted.step.max(), Censored(unknown, unknown)
        step = last + 1 + np.arange(len(frame))
        if self._clock is not None:
            step = read_steps(frame, self._clock, self._clock.read(self.data).min())
            column_source(frame, self._clock.name, "time").refuse(
                step <= last,
                "{value} is not after the fitted series. To fill in a gap, give the model that "
                "row with an empty response, and call impute().",
            )
        if with_response:
            new = read_responses(split_formula(self.formula)[0], frame).values
        old = fitted.response
        both = Censored(np.vstack([old.lower, new.lower]), np.vstack([old.upper, new.upper]))
        later = self._inputs.new_parts(fitted.parts, frame, subject=0 * step, time=1.0 * step)
        return replace(fitted, response=both, parts=fitted.parts.join(later))


def _check_length(engine: SeriesEngine, frame: pd.DataFrame, terms: int) -> None:
    order = engine.order
    needed = 2 * order + terms + 1
    if engine.n_cells < needed:
        raise InputError(
            f"A series of {engine.n_cells} values is too short for order {order} and "
            f"{terms} coefficients, which need {needed}. Lower the order, or "
            "add rows."
        )
    if order > MOST_ORDER:
        raise InputError(
            f"The order is {order}, and the limit is {MOST_ORDER}. Model a long season with "
            "predictors instead."
        )
    unobserved = np.flatnonzero(engine.series.unobserved[:order])
    if engine.conditional and len(unobserved):
        rows = np.flatnonzero(engine.step == unobserved[0])
        where = row_name(frame, rows[0]) if len(rows) else f"step {unobserved[0] + 1}"
        raise InputError(
            f"initial='conditional' needs the first {order} values observed, but {where} is "
            "censored or missing. Use initial='stationary'."
        )
