"""Time series with censored values and autoregressive errors."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from censura.data.censored import Censored
from censura.data.columns import column_source, require_frame, row_name
from censura.data.formula import read_responses, split_formula
from censura.engines.blocks.regression import RegressionStructure
from censura.engines.protocol import Engine
from censura.engines.series.engine import SeriesEngine
from censura.errors import InputError
from censura.likelihood.driver import Settings, maximize, require_count
from censura.models.base import Model
from censura.models.fit import Fit
from censura.models.inputs.clock import Clock
from censura.models.inputs.formula import read_formula
from censura.models.inputs.steps import read_steps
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
    nu, nu_min
        As for `Regression`.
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
    ) -> None:
        law = Family(family, nu, nu_min)
        if law.skew:
            raise InputError(
                f"Autoregressive has the families 'normal' and 'student_t', not {family!r}. For "
                "skewed values, try a log response."
            )
        if initial not in ("stationary", "conditional"):
            raise InputError(f"initial={initial!r} must be 'stationary' or 'conditional'.")
        require_count("order", order)
        frame, responses, design = read_formula(formula, data, single="Autoregressive")
        self._design, self._clock, step = design, None, np.arange(len(frame))
        if time is not None:
            self._clock = Clock.of(frame, time, 0 * step, stepped=True)
            step = read_steps(frame, self._clock)
        given = initial == "conditional"
        engine = SeriesEngine(
            responses.values, law, design.matrix, design.names, step, int(order), given
        )
        _check_length(engine, frame)
        options: dict[str, Any] = {"order": order, "time": time, "initial": initial}
        options |= {"family": family, "nu": nu, "nu_min": nu_min}
        super().__init__(formula, frame, options, responses, engine, (*design.columns, time))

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
        _check_length(replace(self._engine, order=max_order), self.data)
        rows = {}
        for order in range(max_order + 1):
            engine = self._of_order(order, max_order)
            outcome = maximize(engine, Settings(), None, np.random.default_rng(0), None)
            fit = Estimation(engine, outcome, "auto", "observed", 0)
            cells = engine.n_cells - order * self._engine.conditional
            bic = fit.n_params * np.log(cells) - 2 * fit.loglik
            rows[order] = fit.loglik, fit.n_params, fit.aic, bic, fit.converged
        columns = ["loglik", "n_params", "aic", "bic", "converged"]
        table = pd.DataFrame(rows.values(), pd.Index(rows, name="order"), columns)
        return table.sort_values(criterion)

    def _of_order(self, order: int, highest: int) -> Engine:
        full = self._engine
        step = full.step - (highest - order) * full.conditional
        response, design = full.response[step >= 0], full.design[step >= 0]
        if not order:
            names = self._responses.names
            return RegressionStructure(response, full.family, design, full.terms, names)
        return replace(full, response=response, design=design, step=step[step >= 0], order=order)

    def _prediction(self, data: Any, one_step: bool = False) -> Prediction:
        frame, engine, first = self.data, self._engine, 0
        if data is not None:
            frame = self._future(data)
            engine, first = self._extended(frame, one_step), len(self.data)
        return Prediction(frame.index, self._responses, partial(engine.one_step, first))

    def _future(self, data: Any) -> pd.DataFrame:
        """The rows to forecast, from a table or a number of steps."""
        if not isinstance(data, int | np.integer):
            return require_frame(data)
        require_count("data", data)
        if others := [name for name in self._design.columns if name != self._options["time"]]:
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
        return replace(
            fitted,
            response=Censored(np.vstack([old.lower, new.lower]), np.vstack([old.upper, new.upper])),
            design=np.vstack([fitted.design, self._design.transform(frame)]),
            step=np.append(fitted.step, step),
        )


def _check_length(engine: SeriesEngine, frame: pd.DataFrame) -> None:
    order = engine.order
    needed = 2 * order + len(engine.terms) + 1
    if engine.n_cells < needed:
        raise InputError(
            f"A series of {engine.n_cells} values is too short for order {order} and "
            f"{len(engine.terms)} coefficients, which need {needed}. Lower the order, or "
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
