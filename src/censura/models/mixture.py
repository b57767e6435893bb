"""Finite mixtures of censored regressions."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from censura.data.censored import Censored
from censura.data.columns import require_frame
from censura.data.formula import read_terms
from censura.engines.hooks import NO_MAXIMUM
from censura.engines.mixture.engine import MixtureEngine
from censura.engines.mixture.prediction import MixtureLaws
from censura.engines.predictive import Predictive
from censura.errors import BoundaryWarning, CensuraWarning, InputError
from censura.kernels.arrays import Floats
from censura.kernels.threads import serial_blas
from censura.likelihood.driver import Settings, require_count
from censura.models.answers.mixture_population import MixturePopulation
from censura.models.base import Model
from censura.models.fit import Fit
from censura.models.inputs.formula import Inputs, Options
from censura.parts.errors import Unstructured
from censura.parts.mixture_parameters import AXIS, SHARE
from censura.parts.parameters import Values
from censura.results.answers.population import Population
from censura.results.bound import Prediction
from censura.results.summary import Summary
from censura.results.tables import Threshold

MOST_COMPONENTS = 20
_DRAWS_IN_MEMBERSHIPS = 200


class MixtureFit(Fit):
    """A fitted `Mixture`.

    Attributes
    ----------
    candidates : DataFrame or None
        If BIC chose among several numbers of components: the `loglik`, `n_params`, `aic`, `bic`
        and `converged` of each. One that `collapsed` or did not converge is passed over.
    """

    model: "Mixture"
    candidates: pd.DataFrame | None = None
    _engine: MixtureEngine
    _plots = ("components",)
    _whitened_by_default = False

    def memberships(self, data: Any = None) -> pd.DataFrame:
        """The chance that each row is from each component, given its responses.

        Parameters
        ----------
        data : DataFrame, optional
            New rows, with the predictors and the responses, which may be censored or missing.
            By default, the fitted rows.

        Returns
        -------
        DataFrame
            A column for each component. ``.idxmax(axis=1)`` classifies the rows.
        """
        return self.model._memberships([self._values], data)

    def predict(
        self,
        data: Any = None,
        *,
        component: int | None = None,
        alpha: float = 0.05,
        threshold: Threshold = None,
        original_scale: bool = False,
    ) -> pd.DataFrame:
        """The law of each response in new rows: of the whole mixture, or of one `component`.

        The other arguments and the result are those of a `Regression`'s `predict`.
        """
        task = self.model._prediction(data, component)
        return self._predict(task, alpha, threshold, original_scale)

    @cached_property
    def _faults(self) -> list[Any]:
        with serial_blas(), np.errstate(all="ignore"):
            return self._engine.faults(self._values)

    @property
    def at_boundary(self) -> list[str]:
        """As for any fit; and ``"component"`` if one has collapsed, or lies beyond a limit."""
        return super().at_boundary + [AXIS] * bool(self._faults)

    def _concerns(self) -> list[CensuraWarning]:
        return [*(BoundaryWarning(fault.text) for fault in self._faults), *super()._concerns()]

    def summary(self, alpha: float = 0.05) -> Summary:
        """As for any fit. The table leaves out the last share, which the others determine."""
        summary = super().summary(alpha)
        summary.facts["Shares"] = ", ".join(f"{share:.3g}" for share in self.estimates[SHARE])
        if self.candidates is not None:
            rows = self.candidates.itertuples()
            words = (
                f"{r.Index}: {r.bic:.1f}" + " (unsound)" * (r.collapsed or not r.converged)
                for r in rows
            )
            summary.facts["Choice"] = "by the BIC of each number of components, " + ", ".join(words)
        return summary

    def _record(self) -> dict[str, Any]:
        return super()._record() | {"candidates": self.candidates}

    def _restore(self, engine: Any, record: dict[str, Any]) -> None:
        super()._restore(engine, record)
        self.candidates = record["candidates"]


def _counts(components: Any) -> list[int]:
    counts = list(components) if isinstance(components, Iterable) else [components]
    whole = all(isinstance(count, Integral) and not isinstance(count, bool) for count in counts)
    if not (counts and whole and min(counts) >= 1 and max(counts) <= MOST_COMPONENTS):
        raise InputError(
            f"components={components!r} must be a whole number from 1 to {MOST_COMPONENTS}, or "
            "several for BIC to choose among, such as range(1, 5)."
        )
    return sorted(set(map(int, counts)))


class Mixture(Model):
    """Each row comes from one of several regressions, and which one was not recorded.

    Component k has the chance ``share[k]``, and its own `beta`, `Sigma` and other parameters along
    their first axis. Components are numbered from 0, by their mean of the first response.

    Parameters
    ----------
    formula, data
        As for `Regression`, without smooths.
    components : int or sequence of int
        Their number. Given several, `fit` returns the sound fit of least BIC.
    starts : int
        The most starting points to climb from. They follow the `seed` of `fit`.
    family, nu, nu_min, weights, scale, errors, missing
        As for `Regression`. A given `nu` holds in every component.
    """

    _fit_class = MixtureFit
    _engine: MixtureEngine

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        components: int | Iterable[int] = 2,
        starts: int = 10,
        family: str = "normal",
        nu: float | None = None,
        nu_min: float = 2.0,
        weights: str | None = None,
        scale: str | None = None,
        errors: Mapping[str, str | float] | None = None,
        missing: str = "raise",
    ) -> None:
        self._counts = counts = _counts(components)
        require_count("starts", starts)
        inputs = Inputs(formula, data, Options(family, nu, nu_min, weights, scale, errors, missing))
        rows, terms, names = len(inputs.frame), inputs.terms, inputs.responses.names
        if rows < counts[-1] * (len(terms) + len(names) + (counts[-1] > 1)):
            raise InputError(
                f"{rows} rows cannot determine {counts[-1]} components, each with {len(terms)} "
                f"coefficients and the scale of {len(names)} responses. Use fewer components."
            )
        parts = inputs.parts(inputs.mean(matrix=True), Unstructured(names=names))
        engine = MixtureEngine(inputs.cells.values, parts, counts[-1], int(starts))
        options = {"components": counts if len(counts) > 1 else counts[0], "starts": int(starts)}
        super().__init__(formula, inputs, options, engine)

    def _with(self, count: int) -> "Mixture":
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _counts=[count], _engine=replace(self._engine, count=count))
        twin._options = self._options | {"components": count}
        return twin

    def _fit(
        self, settings: Settings, start: Mapping[str, Any] | None = None, *rest: Any, **named: Any
    ) -> Fit:
        if len(self._counts) == 1:
            return super()._fit(settings, start, *rest, **named)
        if start is not None:
            raise InputError("start= is for one number of components. Give that number alone.")
        fits: dict[int, Any] = {
            k: self._with(k)._fit(settings, None, *rest, **named) for k in self._counts
        }
        names = "loglik", "n_params", "aic", "bic", "converged"
        table = pd.DataFrame({n: {k: getattr(fit, n) for k, fit in fits.items()} for n in names})
        table["collapsed"] = [
            any(f.handicap == NO_MAXIMUM for f in x._faults) for x in fits.values()
        ]
        sound = table[table["converged"] & ~table["collapsed"]]
        best = fits[sound["bic"].idxmin() if len(sound) else self._counts[0]]
        best.candidates = table.rename_axis("components")
        return best  # type: ignore[no-any-return]

    @cached_property
    def _centre(self) -> Values:
        if len(self._counts) > 1:
            raise InputError(
                "A posterior is for one number of components. Give that number, or let BIC choose "
                "it, as in model.fit().model.sample()."
            )
        space, values = self._engine.parameters, super()._centre
        return space.constrain(self._engine.relabelling(values) @ space.unconstrain(values))

    def memberships(self, idata: Any, data: Any = None) -> pd.DataFrame:
        """As the fit's `memberships`, but averaged over the posterior."""
        draws = self._draws(idata)
        return self._memberships(list(draws.values(draws.spread(_DRAWS_IN_MEMBERSHIPS))), data)

    def _population(
        self, frame: pd.DataFrame, settings: Mapping[str, Any], fitted: bool
    ) -> Population:
        one = super()._population(frame, settings, fitted)
        return MixturePopulation(one.parts, one.readings, count=self._engine.count)

    def _of_rows(self, data: Any, responses: bool) -> MixtureEngine:
        """The engine of other rows, which knows their `responses` or else only their predictors."""
        frame, inputs, parts = self._rows(data), self._inputs, self._engine.parts
        parts = parts if data is None else inputs.new_parts(parts, frame)
        unknown = np.full((len(frame), parts.n_responses), np.nan)
        known = [
            read_terms(inputs.responses.terms, frame).values
            if responses
            else Censored(unknown, unknown)
        ]
        known += [] if (readings := inputs.readings(frame)) is None else [readings]
        cells = Censored(
            *(np.hstack([getattr(c, end) for c in known]) for end in ("lower", "upper"))
        )
        if parts.truncation is not None:
            outside = (cells.upper < parts.truncation.lower) | (
                cells.lower > parts.truncation.upper
            )
            for label in frame.index[outside.any(axis=1)]:
                raise InputError(f"Row {label} lies beyond the model's truncation. Leave it out.")
        return replace(self._engine, response=cells, parts=parts)

    def _memberships(self, draws: list[Values], data: Any) -> pd.DataFrame:
        engine = self._engine if data is None else self._of_rows(require_frame(data), True)
        with serial_blas():
            chances: Floats = np.mean([engine.memberships(values) for values in draws], axis=0)
        return pd.DataFrame(chances.T, self._rows(data).index).rename_axis(columns=AXIS)

    def _prediction(self, data: Any, component: int | None = None) -> Prediction:
        engine, frame, new = self._engine, self._rows(data), self._of_rows(data, False)
        if isinstance(component, bool) or component not in (None, *range(engine.count)):
            raise InputError(f"component={component!r} must be from 0 to {engine.count - 1}.")
        of_component = partial(engine.single.predictive, new.parts, self._inputs.readings(frame))

        def law(values: Values, points: int) -> Predictive:
            each = engine.each(values)
            if component is not None:
                return of_component(each[int(component)], points)
            return MixtureLaws([of_component(own, points) for own in each], new.memberships(values))

        return Prediction(frame.index, self._inputs.responses, law)
