"""Mixed-effects models for censored longitudinal data."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from censura.data.columns import listing, require_frame
from censura.data.design import build_exact_design, exact_columns
from censura.engines.blocks.engine import BlockEngine
from censura.engines.blocks.latent import draw_latent, latent_mixtures
from censura.engines.blocks.prediction import predictive
from censura.engines.blocks.variogram import Pairs
from censura.engines.runs import offsets, pairs
from censura.errors import InputError
from censura.kernels.arrays import Floats, Integers
from censura.likelihood.objective import jacobian
from censura.models.base import Model
from censura.models.block_fit import BlockFit, latent_table, variogram_table
from censura.models.inputs import visits
from censura.models.inputs.clock import Clock, successive
from censura.models.inputs.formula import Inputs, Options
from censura.parts.effects import GroupEffects
from censura.parts.errors import OneVariance, Unstructured
from censura.parts.families import Family
from censura.parts.model import Parts
from censura.results.bound import Prediction
from censura.results.tables import Seed, Threshold

if TYPE_CHECKING:
    import xarray as xr

_VARIANCES = ("sigma2", "Sigma", "D", "phi")


class MixedFit(BlockFit):
    """A fitted `Mixed` model."""

    model: "Mixed"
    _engine: BlockEngine
    _plots = ("trajectories", "variogram")

    def predict(
        self,
        data: Any = None,
        *,
        population: bool = False,
        alpha: float = 0.05,
        threshold: Threshold = None,
        original_scale: bool = False,
    ) -> pd.DataFrame:
        """The law of the response at new visits, at the estimates.

        A subject that the fit knows is predicted from its history, with the censored visits
        integrated over. Any other subject is new.

        Parameters
        ----------
        data : DataFrame, optional
            The predictors, subjects and times. By default the fitted rows, each predicted from its
            subject's random effects alone. If the model has no `time`, the rows are each subject's
            next visits, in order.
        population : bool
            Treat every subject as new. The data then need no subjects or times.
        alpha, threshold, original_scale
            As for `Regression`, and the result has the same columns.
        """
        return self._predict(
            self.model._prediction(data, population), alpha, threshold, original_scale
        )

    def random_effects(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Each subject's random effects given its data: `mean`, `sd`, `lower` and `upper`.

        Several effects make a second level of columns.
        """
        names, laws = self.model._effects().names, latent_mixtures(self._engine, self._values)
        return latent_table(laws, self.model._block_index(), names, alpha)

    def variogram(self, bins: int = 12, *, seed: Seed = 0) -> pd.DataFrame:
        """The variogram of the residuals from the fixed effects, within subjects.

        Returns
        -------
        DataFrame
            For each bin: the mean `distance` in time, the `semivariance` averaged over the
            censored cells, the `model`'s own, and the number of `pairs`.
        """
        engine = self._engine
        sizes, rows = np.bincount(engine.block_of_row), engine.row_order
        time = np.asarray(engine.parts.errors.time)
        block, later, earlier = pairs(sizes)
        left, right = (rows[(offsets(sizes)[block] + k)[later > earlier]] for k in (later, earlier))
        lags = time[left] - time[right]
        return variogram_table(self, Pairs(left, right, lags), bins, seed)


class Mixed(Model):
    """A censored response measured repeatedly on subjects: ``y = X beta + Z b + e``.

    The random effects b have the scale `D`, and carry the skewness of a skew family. In a t family
    b and e share one mixing variable per subject.

    Parameters
    ----------
    formula : str
        The responses and the fixed effects.
    data : DataFrame
        One row a visit, in any order.
    groups : str
        The column of subjects.
    random : str or None
        The formula of the random effects, such as ``"1 + week"``; None for none.
    diagonal : bool
        Whether `D` is diagonal.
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
    _engine: BlockEngine

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        groups: str,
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
        random = _random_formula(random)
        if missing != "drop":
            visits.read_subjects(require_frame(data), groups)
        needs = (*exact_columns(random, data), groups, time)
        inputs = Inputs(formula, data, shared, needs=needs)
        frame, names = inputs.frame, inputs.responses.names
        subject, self._subjects = visits.read_subjects(frame, groups)
        self._random = build_exact_design(random, frame, "random=")
        if inputs.family.skew and not self._random.names:
            raise InputError(
                f"family={family!r} skews the random effects, so give some in random=."
            )
        visits.refuse_subject_level(inputs, subject)
        stepped = correlation in visits.STEPPED
        self._clock = None if time is None else Clock.of(frame, time, subject, stepped)
        self._origins = np.zeros(len(self._subjects))
        if self._clock is None:
            # A dropped row keeps its place among its subject's visits.
            visit = inputs.source.groupby(groups, observed=True).cumcount()
            times = visit.to_numpy(dtype=float)[inputs.kept]
        else:
            if self._clock.dated:
                self._origins = pd.Series(self._clock.read(frame)).groupby(subject).min().to_numpy()
            times = self._times(frame, subject, correlation)
        serial = visits.error_structure(correlation, order, frame, subject, self._subjects, times)
        kind = OneVariance if len(names) == 1 else Unstructured
        effects = GroupEffects(
            design=self._random.matrix,
            terms=self._random.names,
            group=subject,
            responses=names,
            diagonal=bool(diagonal),
        )
        parts = inputs.parts(
            inputs.mean(),
            kind(names=names, correlation=serial, subject=subject, time=times),
            [effects] if effects.terms else [],
        )
        engine = BlockEngine(inputs.cells.values, parts)
        _refuse_unidentified(engine, options)
        super().__init__(formula, inputs, options, engine)

    def sample_random_effects(self, idata: Any, *, seed: Seed = 0) -> "xr.DataArray":
        """Draw the effects, which `sample` integrates out: (chain, draw, subject, effect)."""
        names = {"effect": list(self._effects().names)}
        return self._latent_draws(idata, partial(draw_latent, self._engine), names, seed)

    def _effects(self) -> GroupEffects:
        for part in self._engine.parts.effects:
            if isinstance(part, GroupEffects):
                return part
        raise InputError("This model has no random effects. Give random=, as in random='1'.")

    def _prediction(self, data: Any, population: bool = False) -> Prediction:
        frame, inputs = self._rows(data), self._inputs
        new = self._new_parts(frame, population, own_errors=data is None)
        law = partial(predictive, self._engine, new, inputs.readings(frame))
        return Prediction(frame.index, inputs.responses, law)

    def _times(self, frame: pd.DataFrame, subject: Integers, correlation: Any) -> Floats:
        """Without a time column, each subject's rows follow the visits that it has had."""
        if self._clock is None:
            done = (
                pd.Series(self._engine.parts.errors.time).groupby(self._engine.block_of_row).max()
            )
            later = pd.Series(subject).groupby(subject).cumcount().to_numpy(dtype=float)
            return done.to_numpy()[subject] + 1 + later  # type: ignore[no-any-return]
        times = self._clock.read(frame)
        # A new subject's times play no part.
        origins = np.where(subject < 0, times, self._origins[subject])
        if correlation in visits.STEPPED:
            return visits.whole_steps(frame, self._clock, times, origins)
        return times - origins

    def _new_parts(self, frame: pd.DataFrame, population: bool, own_errors: bool = False) -> Parts:
        """Rows to predict. With `own_errors`, those are unrelated to the errors of the data."""
        fitted, subject = self._engine.parts, np.full(len(frame), -1)
        if not population:
            subject = self._find_subjects(visits.read_groups(frame, self._options["groups"]))
        times = np.full(len(frame), np.nan if own_errors else 0.0)
        if fitted.errors.correlation.timed and not (population or own_errors):
            times = self._times(frame, subject, self._options["correlation"])
        design = self._random.transform(frame)
        effects = [replace(self._effects(), design=design, group=subject)] if fitted.effects else []
        return self._inputs.new_parts(fitted, frame, effects, subject=subject, time=times)

    def _find_subjects(self, labels: pd.Series) -> Integers:
        subject = self._subjects.get_indexer(labels)
        alike = labels[(subject < 0) & labels.astype(str).isin(self._subjects.astype(str))]
        if len(alike):
            raise InputError(
                f"Column {labels.name!r} (groups) has {listing(alike.unique())}, which matches a "
                f"fitted subject only as text. Convert the column to {self._subjects.dtype}."
            )
        return subject  # type: ignore[no-any-return]

    def _block_index(self) -> pd.Index:
        return self._subjects


def _random_formula(random: Any) -> str:
    if random is None:
        return "0"
    if not isinstance(random, str) or "|" in random:
        raise InputError(
            f"random={random!r} must be a formula such as '1 + week', or None. The subjects go in "
            "groups=."
        )
    return random.strip().removeprefix("~")


def _refuse_unidentified(engine: BlockEngine, options: dict[str, Any]) -> None:
    """Refuse variance parameters of which some combination leaves every scale matrix unchanged."""
    engine = (
        replace(engine, parts=replace(engine.parts, family=Family()))
        if engine.family.skew
        else engine
    )
    space = engine.parameters
    moving = np.concatenate(
        [np.arange(space.size)[space.places.get(name, slice(0))] for name in _VARIANCES]
    )
    # Any point will do that is not special, and keeps a correlation alive over long lags.
    point = 0.6 + 0.2 * np.cos(np.arange(space.size))
    if options["correlation"] == "ar":
        gaps = successive(engine.block_of_row, np.asarray(engine.parts.errors.time))[2]
        point[space.places["phi"].start] = 1.5 + 0.5 * np.log1p(np.median(np.unique(gaps)))

    def scales(part: Floats) -> Floats:
        free = point.copy()
        free[moving] = part
        return engine.law(space.constrain(free)).scale

    slopes = jacobian(scales, point[moving], 1e-4)
    roots = np.linalg.svd(slopes / (np.linalg.norm(slopes, axis=0) + 1e-300), compute_uv=False)
    if len(roots) == len(moving) and roots[-1] > 1e-7:
        return
    most = np.bincount(engine.block_of_row).max()
    if options["correlation"] == "cs":
        raise InputError(
            "Compound symmetry and a random intercept describe the same correlation, so they "
            "cannot be identified together. Use random=None or drop its intercept, or "
            "correlation=None."
        )
    raise InputError(
        f"random={options['random']!r} with correlation={options['correlation']!r} cannot be "
        f"identified from these visits (at most {most} a subject): "
        "different variances give the same distribution. Drop a random effect or the correlation."
    )
