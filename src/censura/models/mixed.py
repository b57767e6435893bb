"""Mixed-effects models: censored responses in nested or crossed groups."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from censura.data.columns import require_frame
from censura.data.design import Design, exact_columns, split_predictors
from censura.data.formula import split_formula
from censura.engines.choice import choose_engine
from censura.engines.effects import EffectsEngine
from censura.engines.predictive import Sampled
from censura.errors import InputError
from censura.kernels.arrays import Floats, Integers
from censura.kernels.threads import serial_blas
from censura.models.base import Model
from censura.models.inputs import identification, visits
from censura.models.inputs.clock import Clock
from censura.models.inputs.formula import Inputs, Options
from censura.models.inputs.groupings import Groupings, terms_of_options
from censura.models.mixed_fit import MixedFit
from censura.parts.errors import OneVariance, Unstructured
from censura.parts.model import Parts
from censura.results.bound import Prediction
from censura.results.effects import Level, effects_table, variance_table
from censura.results.estimation import critical_value
from censura.results.posterior import stored_labels
from censura.results.tables import Seed, generator

if TYPE_CHECKING:
    from censura.bayes.draws import Draws

_DRAWS_OF_EFFECTS = 1000


class Mixed(Model):
    """Censored responses in groups, such as visits of patients: ``y = X beta + Z b + e``.

    The random effects b of each term have a scale `D`; with several terms, ``D_state`` and so on.
    In a t family each outermost group has one mixing variable, which its effects and errors share.
    A skew family skews the first term's effects.

    Parameters
    ----------
    formula : str
        The responses, the fixed effects, and any random effects in lme4's syntax: ``(1 + t | g)``,
        ``(1 + t || g)``, ``(1 | a/b)``, ``(1 | a:b)``, or ``(1 | a) + (1 | b)``.
    data : DataFrame
        One row a visit or a sample, in any order.
    groups : str, optional
        The column of subjects. If the formula has the random effects, it is needed only to say
        whose errors are correlated, which by default are those of the finest groups.
    random : str or None
        Without bar terms, the subjects' random effects, such as ``"1 + week"``; None for none.
    diagonal : bool
        Whether the `D` of those effects is diagonal.
    correlation : {None, "ar", "car1", "dec", "cs", "ma1"}
        Of the errors within a subject: none, autoregressive, continuous-time AR(1), damped
        exponential, compound symmetry, or moving average.
    order : int
        The order of ``"ar"``.
    time : str, optional
        The column of times, as numbers or dates. Without it, a subject's rows are successive steps.
    family, nu, nu_min, weights, scale, errors, missing
        As for `Regression`.
    """

    _fit_class = MixedFit
    _block_dim = "subject"

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        groups: str | None = None,
        random: str | None = "1",
        diagonal: bool = False,
        correlation: str | None = None,
        order: int = 1,
        time: str | None = None,
        family: str = "normal",
        nu: float | None = None,
        nu_min: float = 2.0,
        weights: str | None = None,
        scale: str | None = None,
        errors: Mapping[str, str | float] | None = None,
        missing: str = "raise",
    ) -> None:
        shared = Options(family, nu, nu_min, weights, scale, errors, missing)
        options: dict[str, Any] = {"groups": groups, "random": random, "diagonal": diagonal}
        options |= {"correlation": correlation, "order": order, "time": time}
        visits.check_options(correlation, order, time)
        bars = split_predictors(split_formula(formula)[1])[1]
        terms, needs = terms_of_options(bars, groups, random, diagonal), [groups, time]
        if groups is not None and missing != "drop":
            visits.subject_column(require_frame(data), groups)
        needs += () if bars else exact_columns(terms[0].effects_text, data)
        inputs = Inputs(formula, data, shared, needs=needs, groups=True, smooths=True)
        frame, names, skew = inputs.frame, inputs.responses.names, inputs.family.skew
        self._groupings = groupings = Groupings(terms, groups, frame, names)
        if skew and not groupings.terms:
            raise InputError(
                f"family={family!r} skews the random effects, so give some in random=."
            )
        if bars:
            del options["random"]
            identification.refuse_groupings(groupings, correlation, family if skew else None)
        subjects, subject = groupings.groups[groupings.subject], groupings.codes(groupings.subject)
        visits.refuse_subject_level(inputs, subject)
        stepped = correlation in visits.STEPPED
        self._clock = None if time is None else Clock.of(frame, time, subject, stepped)
        self._origins = np.zeros(len(subjects.levels))
        if self._clock is None:
            # A dropped row keeps its place among its subject's visits.
            visit = inputs.source.groupby(list(subjects.factors), observed=True).cumcount()
            times = visit.to_numpy(dtype=float)[inputs.kept]
        else:
            if self._clock.dated:
                self._origins = pd.Series(self._clock.read(frame)).groupby(subject).min().to_numpy()
            times = self._times(frame, subject, correlation)
        serial = visits.error_structure(correlation, order, frame, subject, subjects, times)
        kind = OneVariance if len(names) == 1 else Unstructured
        parts = inputs.parts(
            inputs.mean(),
            kind(names=names, correlation=serial, subject=subject, time=times),
            [term.part for term in groupings.terms],
        )
        engine = choose_engine(inputs.cells.values, parts)
        words = None if bars else repr(random)
        identification.refuse_unidentified(engine, groupings, correlation, words)
        super().__init__(formula, inputs, options, engine)

    def sample_random_effects(self, idata: Any, group: str | None = None, *, seed: Seed = 0) -> Any:
        """Draw the effects, which `sample` leaves out: one joint draw for each of its own.

        Returns
        -------
        DataArray or dict
            (chain, draw, subject, effect), where a subject is any group. With several groupings,
            and no `group` to name one, a dict of those by grouping.
        """
        posterior, levels = self._draws(idata), self._effect_terms(group)
        drawn = self._drawn_effects(posterior, None, seed)
        arrays = {
            level.name: posterior.labelled(
                np.concatenate([drawn[term] for term in level.terms], axis=2),
                {self._block_dim: stored_labels(level.labels), "effect": level.effects},
            )
            for level in levels
        }
        return arrays if len(levels) > 1 else arrays[levels[0].name]

    def random_effects(
        self, idata: Any, group: str | None = None, *, alpha: float = 0.05, seed: Seed = 0
    ) -> pd.DataFrame:
        """As the fit's `random_effects`, but from 1,000 draws of the posterior."""
        posterior, levels = self._draws(idata), self._effect_terms(group)
        drawn = self._drawn_effects(posterior, posterior.spread(_DRAWS_OF_EFFECTS), seed)
        laws = [Sampled(each.reshape(len(each), -1)) for each in drawn]
        return effects_table(levels, laws.__getitem__, alpha)

    def variance_components(self, idata: Any, alpha: float = 0.05) -> pd.DataFrame:
        """As the fit's `variance_components`, with the posterior's medians and intervals."""
        critical_value(alpha)
        space = self._engine.parameters
        flat = [space.flatten(space.estimates(values)) for values in self._draws(idata).values()]
        draws = pd.DataFrame(flat, columns=space.labels)
        limits = draws.quantile([alpha / 2, 1 - alpha / 2]).T.set_axis(["lower", "upper"], axis=1)
        return variance_table(self._engine, self._effect_terms(), draws, limits)

    @property
    def _effects_engine(self) -> EffectsEngine:
        return cast(EffectsEngine, self._engine)

    def _effect_terms(self, group: str | None = None) -> list[Level]:
        groupings = self._groupings
        if not groupings.terms:
            raise InputError("This model has no random effects. Give random=, as in random='1'.")
        return [
            Level(
                name,
                groupings.groups[name].labels,
                {k: term.part for k, term in enumerate(groupings.terms) if term.grouping == name},
            )
            for name in groupings.with_effects(group)
        ]

    def _drawn_effects(self, posterior: "Draws", chosen: Any, seed: Seed) -> list[Floats]:
        """For each term, (draws, groups, effects)."""
        rng, engine = generator(seed), self._effects_engine
        with serial_blas():
            drawn = [engine.draw_effects(values, rng) for values in posterior.values(chosen)]
        return [np.array(term) for term in zip(*drawn, strict=True)]

    def _prediction(
        self, data: Any, population: bool = False, level: str | Sequence[str] | None = None
    ) -> Prediction:
        if population and level is not None:
            raise InputError("population=True knows no groups, so leave level= out.")
        frame, inputs = self._rows(data), self._inputs
        known = [] if population else self._groupings.reaching(level)
        new = self._new_parts(frame, known, own_errors=data is None)
        law = partial(self._effects_engine.predictive, new, inputs.readings(frame))
        return Prediction(frame.index, inputs.responses, law)

    def _times(self, frame: pd.DataFrame, subject: Integers, correlation: Any) -> Floats:
        """Without a time column, each subject's rows follow the visits that it has had."""
        if self._clock is None:
            errors = self._engine.parts.errors
            done = pd.Series(errors.time).groupby(errors.subject).max()
            later = pd.Series(subject).groupby(subject).cumcount().to_numpy(dtype=float)
            return done.to_numpy()[subject] + 1 + later  # type: ignore[no-any-return]
        times = self._clock.read(frame)
        # A new subject's times play no part.
        origins = np.where(subject < 0, times, self._origins[subject])
        if correlation in visits.STEPPED:
            return visits.whole_steps(frame, self._clock, times, origins)
        return times - origins

    def _new_parts(self, frame: pd.DataFrame, known: list[str], own_errors: bool = False) -> Parts:
        """Rows to predict, whose groups count only in the `known` groupings.

        With `own_errors`, their errors are unrelated to those of the data.
        """
        fitted, groupings = self._engine.parts, self._groupings
        codes = groupings.find(frame, known)
        subject = codes[groupings.subject]
        times = np.full(len(frame), np.nan if own_errors else 0.0)
        if fitted.errors.correlation.timed and groupings.subject in known and not own_errors:
            times = self._times(frame, subject, self._options["correlation"])
        effects = [
            replace(part, design=design.transform(frame), group=codes[name])
            for name, design, part in groupings.terms
        ]
        return self._inputs.new_parts(fitted, frame, effects, subject=subject, time=times)

    def _population_parts(self, frame: pd.DataFrame) -> Parts:
        return self._new_parts(frame, [])

    def _spread_designs(self) -> list[Design]:
        return super()._spread_designs() + [term.design for term in self._groupings.terms]

    def _block_index(self) -> pd.Index:
        outermost = self._groupings.outermost
        if self._engine.leaves_out_rows and not self._groupings.terms:
            # With a smooth and no random effects, each row has its own mixing variable.
            return self.data.index
        if outermost is None or self._engine.leaves_out_rows:
            return pd.Index(["all rows"])
        return self._groupings.groups[outermost].labels

    def _groups_in_words(self) -> str:
        groups = self._groupings.groups
        if list(groups) == [self._options["groups"]]:
            return f" of {len(groups[self._groupings.subject].levels):,} subjects"
        sizes = (f"{len(each.levels):,} groups of {name}" for name, each in groups.items())
        return " in " + " and ".join(sizes)
