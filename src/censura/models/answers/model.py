"""What a model tells `results.answers` of itself, and the answers from its posterior."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from censura.data.censored import Censored
from censura.data.columns import numeric_column
from censura.data.design import Design
from censura.data.formula import Responses
from censura.data.terms.brackets import split_at
from censura.engines.sparse.smooths import Curves, design_of
from censura.errors import InputError
from censura.kernels.arrays import Floats
from censura.models.inputs.formula import Inputs
from censura.parts.means import LinearMean
from censura.parts.model import Parts
from censura.parts.parameters import Values
from censura.parts.smooths import Smooths
from censura.results.answers import hypotheses, means
from censura.results.answers.curve_population import CurvePopulation
from censura.results.answers.population import Population
from censura.results.answers.protocol import AnsweringModel, TestedTerm
from censura.results.answers.scenarios import At, By
from censura.results.answers.uncertainty import SMOOTH_WEIGHTS, OverDraws

_DRAWS_WITH_SMOOTHS, _CURVES_A_DRAW = 400, 5


def terms_of(design: Design, parameter: str, prefix: str = "", shift: int = 0) -> list[TestedTerm]:
    """Its terms but the intercept. Their coefficients start `shift` places into the parameter."""
    return [
        TestedTerm(
            prefix + term.label,
            parameter,
            tuple(shift + position for position in term.positions),
            frozenset(prefix + factor for factor in split_at(term.label, ":")),
        )
        for term in design.terms
        if term.positions and design.names[term.positions[0]] != "Intercept"
    ]


class ModelAnswers(AnsweringModel):
    _inputs: Inputs

    def _modelled_responses(self) -> Responses:
        return self._inputs.responses

    def _whole_table(self) -> pd.DataFrame:
        return self._inputs.frame

    def _mean_designs(self) -> list[Design]:
        return [self._inputs.design]

    def _spread_designs(self) -> list[Design]:
        return [self._inputs.scale.design] if self._inputs.scale else []

    def _mean_columns(self) -> list[str]:
        own = [name for design in self._mean_designs() for name in design.columns]
        return list(
            dict.fromkeys([*own, *(self._inputs.smooths.columns if self._inputs.smooths else ())])
        )

    def _spread_columns(self) -> list[str]:
        return [name for design in self._spread_designs() for name in design.columns]

    def _uncertain_columns(self) -> dict[str, tuple[str, ...]]:
        terms = self._responses.terms[len(self._inputs.responses.names) :]
        return {each.column: tuple(dict.fromkeys([each.column, *each.columns])) for each in terms}

    def _levels(self, name: str) -> pd.Index | None:
        for design in self._mean_designs() + self._spread_designs():
            if (levels := design.levels.get(name)) is not None:
                return levels
            if name in design.coding.predictors.declared_factors():
                return pd.Index(self.data[name].unique()).sort_values()
        for smooth in self._inputs.smooths.smooths if self._inputs.smooths else ():
            if smooth.term.by == name:
                return pd.Index(self.data[name].unique()).sort_values()
        return None

    def _is_date(self, name: str) -> bool:
        """A predictor that is neither a factor nor a number is read by years() or season()."""
        if name in self._uncertain_columns() or self._levels(name) is not None:
            return False
        return bool(pd.to_numeric(self.data[name].iloc[:1].astype(object), "coerce").isna().all())

    def _tested_terms(self) -> list[TestedTerm]:
        scale = self._inputs.scale
        of_scale = terms_of(scale.design, "gamma", "scale: ", -1) if scale else []
        return terms_of(self._inputs.design, "beta") + of_scale

    def _population_parts(self, frame: pd.DataFrame) -> Parts:
        """Of rows whose groups are all new. Each is used alone, so any site or time will do."""
        fitted = self._engine.parts
        like = fitted.take(np.zeros(len(frame), dtype=np.int64))
        effects = [part for part in like.effects if not isinstance(part, Smooths)]
        mean, errors = None if self._mean_columns() else like.mean, like.errors
        return self._inputs.new_parts(
            fitted, frame, effects, mean, subject=errors.subject, time=errors.time
        )

    def _population(
        self, frame: pd.DataFrame, settings: Mapping[str, Any], fitted: bool
    ) -> Population:
        uncertain, count = self._uncertain_columns(), len(self._inputs.responses.names)
        frame = frame.assign(**{name: x for name, x in settings.items() if name not in frame})
        bare = [name for name, own in uncertain.items() if set(own) - set(frame)]
        wanted = {*self._mean_columns(), *self._spread_columns()} & set(frame)
        wanted -= {column for name in bare for column in uncertain[name]}
        # Any fitted row stands in for what plays no part.
        seen = self._engine.response.is_observed.sum(axis=1).argmax()
        whole = self.data.iloc[np.full(len(frame), seen)].set_axis(frame.index)
        whole = whole.assign(**{name: frame[name].array for name in wanted})
        exact = {name: x for name, x in settings.items() if name not in uncertain}
        parts = self._population_parts(whole.assign(**exact))
        readings = self._inputs.readings(whole)
        known = np.zeros((len(frame), parts.n_columns))
        if readings is not None:
            parts = self._held(parts, whole, settings)
            ends = np.array([readings.lower, readings.upper])
            for name in bare:
                ends[..., list(uncertain).index(name)] = self._true_values(name, frame)
            readings = Censored(*ends)
            if fitted and (own := self._engine.parts.errors.known) is not None:
                known[:, count:] = np.tile(own[:, count:], (len(frame) // len(own), 1))
        errors = replace(parts.errors, known=known if known.any() else None)
        curves = design_of(parts).reshape(len(frame), count, -1) if self._inputs.smooths else None
        effects = tuple(part for part in parts.effects if not isinstance(part, Smooths))
        parts = replace(parts, errors=errors, effects=effects, truncation=None)
        kind = Population if self._location_is_mean else CurvePopulation
        return kind(parts, readings, self._engine.leaves_out_rows, curves)

    def _true_values(self, name: str, frame: pd.DataFrame) -> Floats:
        """An uncertain predictor's column, taken as exact, on its modelled scale."""
        place = len(self._inputs.responses.names) + list(self._uncertain_columns()).index(name)
        values = self._responses.transforms[place].forward(numeric_column(frame, name, "predictor"))
        if not np.isfinite(values).all():
            raise InputError(f"The formula transforms {name!r}, so give positive values of it.")
        return values

    def _held(self, parts: Parts, rows: pd.DataFrame, settings: Mapping[str, Any]) -> Parts:
        """Setting one predictor must not move the uncertain ones, which keep the law of `rows`.

        One that is set itself enters the mean as an ordinary column.
        """
        own, mean = self._population_parts(rows).predictors, parts.mean
        assert own and isinstance(mean, LinearMean)
        design, places = mean.design.copy(), own.places.copy()
        for k, name in enumerate(self._uncertain_columns()):
            if name in settings:
                design[:, places[k].argmax()] = self._true_values(name, rows.assign(**settings))
                places[k] = 0
        return replace(
            parts, mean=replace(mean, design=design), predictors=replace(own, places=places)
        )

    def _over_draws(self, idata: Any) -> OverDraws:
        draws = self._draws(idata)

        def plain(most: int) -> Iterator[Values]:
            return draws.values(draws.spread(min(most, len(draws))))

        def with_curves(most: int) -> Iterator[Values]:
            rng = np.random.default_rng(0)
            for values in plain(min(most // _CURVES_A_DRAW, _DRAWS_WITH_SMOOTHS)):
                for weights in Curves(self._engine, values).draw_weights(rng, _CURVES_A_DRAW).T:  # type: ignore[arg-type]
                    yield values | {SMOOTH_WEIGHTS: weights}

        return OverDraws(with_curves if self._inputs.smooths else plain)

    def means(
        self,
        idata: Any,
        data: Any = None,
        by: By = None,
        original_scale: bool = False,
        *,
        at: At = None,
        statistic: str = "mean",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """As `Fit.means`, with the posterior's median, sd and equal-tailed interval."""
        uncertainty = self._over_draws(idata)
        return means.means(self, uncertainty, data, by, at, original_scale, statistic, alpha)

    def contrasts(
        self,
        idata: Any,
        term: str,
        data: Any = None,
        *,
        by: By = None,
        at: At = None,
        reference: Any = None,
        ratio: bool = False,
        original_scale: bool = False,
        statistic: str = "mean",
        adjust: str | None = "single_step",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """As `Fit.contrasts`, from the posterior.

        In place of `p_value`, `tail_probability` is twice the chance of the less likely sign.
        """
        options = reference, ratio, original_scale, statistic, adjust, alpha
        return means.contrasts(self, self._over_draws(idata), term, data, by, at, *options)

    def trend(
        self,
        idata: Any,
        column: str,
        data: Any = None,
        *,
        by: By = None,
        at: At = None,
        between: Sequence[Any] | None = None,
        per: float = 1.0,
        statistic: str = "mean",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """As `Fit.trend`, from the posterior, with `tail_probability` as in `contrasts`."""
        return means.trend(
            self, self._over_draws(idata), column, data, by, at, between, per, statistic, alpha
        )

    def wald_test(self, idata: Any, hypothesis: str | Sequence[str]) -> pd.Series:
        """As `Fit.wald_test`, with the posterior's mean and covariance.

        `tail_probability` is the share of draws that lie further from that mean than the
        hypothesis does.
        """
        return hypotheses.wald_test(self, self._over_draws(idata), hypothesis)

    def anova(self, idata: Any, *, type: int = 2, response: str | None = None) -> pd.DataFrame:
        """As `Fit.anova`, from the posterior, with `tail_probability` as in `wald_test`."""
        return hypotheses.anova(self, self._over_draws(idata), type, response)
