"""Mixed-effects models for censored longitudinal data."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from censura.data.columns import listing, require_frame
from censura.data.design import build_exact_design
from censura.engines.blocks.latent import latent_mixtures
from censura.engines.blocks.layout import offsets, pairs
from censura.engines.blocks.mixed import MixedStructure
from censura.engines.blocks.prediction import Visits, predictive
from censura.engines.blocks.variogram import Pairs
from censura.errors import InputError
from censura.kernels.arrays import Floats, Integers
from censura.likelihood.objective import jacobian
from censura.models.base import Model
from censura.models.block_fit import BlockFit, latent_table, variogram_table
from censura.models.inputs import visits
from censura.models.inputs.clock import Clock
from censura.models.inputs.formula import read_formula
from censura.parts import tape
from censura.parts.families import Family
from censura.results.bound import Prediction
from censura.results.tables import Seed, Threshold

if TYPE_CHECKING:
    import xarray as xr


class MixedFit(BlockFit):
    """A fitted `Mixed` model."""

    model: "Mixed"
    _engine: MixedStructure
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
        engine = self._engine
        self.model._require_effects()
        laws = latent_mixtures(engine, self._values, engine.latent(self._values))
        return latent_table(laws, self.model._block_index(), engine.effect_names, alpha)

    def variogram(self, bins: int = 12, *, seed: Seed = 0) -> pd.DataFrame:
        """The variogram of the residuals from the fixed effects, within subjects.

        Returns
        -------
        DataFrame
            For each bin: the mean `distance` in time, the `semivariance` averaged over the
            censored cells, the `model`'s own, and the number of `pairs`.
        """
        engine = self._engine
        sizes, rows = engine.groups.sizes, engine.rows_of(np.arange(engine.n_blocks))
        block, later, earlier = pairs(sizes)
        left, right = (rows[(offsets(sizes)[block] + k)[later > earlier]] for k in (later, earlier))
        lags = engine.time[left] - engine.time[right]
        return variogram_table(self, Pairs(left, right, lags), bins, seed)


class Mixed(Model):
    """A censored response measured repeatedly on subjects: ``y = X beta + Z b + e``.

    The random effects b have the scale `D`, and carry the skewness of a skew family. In a t family
    b and e share one mixing variable per subject.

    Parameters
    ----------
    formula : str
        One response and the fixed effects.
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
    family, nu, nu_min
        As for `Regression`.
    """

    _fit_class = MixedFit
    _block_dim = "subject"
    _engine: MixedStructure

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
    ) -> None:
        options: dict[str, Any] = {"groups": groups, "random": random, "diagonal": diagonal}
        options |= {"correlation": correlation, "order": order, "time": time}
        options |= {"family": family, "nu": nu, "nu_min": nu_min}
        law = Family(family, nu, nu_min)
        visits.check_options(correlation, order, time)
        subject, self._subjects = visits.read_subjects(require_frame(data), groups)
        frame, responses, self._design = read_formula(formula, data, single="Mixed")
        self._random = build_exact_design(_random_formula(random), frame, "random=")
        if law.skew and not self._random.names:
            raise InputError(
                f"family={family!r} skews the random effects, so give some in random=."
            )
        stepped = correlation in visits.STEPPED
        self._clock = None if time is None else Clock.of(frame, time, subject, stepped)
        self._origins = np.zeros(len(self._subjects))
        if self._clock is not None and self._clock.dated:
            self._origins = pd.Series(self._clock.read(frame)).groupby(subject).min().to_numpy()
        times = self._times(frame, subject, correlation, 0)
        errors = visits.error_structure(correlation, order, frame, subject, self._subjects, times)
        engine = MixedStructure(
            responses.values,
            law,
            design=self._design.matrix,
            terms=self._design.names,
            effects=self._random.matrix,
            effect_names=self._random.names,
            diagonal=bool(diagonal),
            subject=subject,
            time=times,
            errors=errors,
        )
        _refuse_unidentified(engine, options)
        columns = (*self._design.columns, *self._random.columns, groups, time)
        super().__init__(formula, frame, options, responses, engine, columns)

    def sample_random_effects(self, idata: Any, *, seed: Seed = 0) -> "xr.DataArray":
        """Draw the effects, which `sample` integrates out: (chain, draw, subject, effect)."""
        self._require_effects()
        names = {"effect": list(self._engine.effect_names)}
        return self._latent_draws(idata, self._engine.latent, names, seed)

    def _require_effects(self) -> None:
        if not self._engine.effect_names:
            raise InputError("This model has no random effects. Give random=, as in random='1'.")

    def _prediction(self, data: Any, population: bool = False) -> Prediction:
        frame = self._rows(data)
        rows = self._visits(None if data is None else frame, population)
        return Prediction(frame.index, self._responses, partial(predictive, self._engine, rows))

    def _times(self, frame: pd.DataFrame, subject: Integers, correlation: Any, done: Any) -> Floats:
        """Without a time column, each subject's rows follow the `done` visits that it has had."""
        if self._clock is None:
            return done + pd.Series(subject).groupby(subject).cumcount().to_numpy(dtype=float)
        times = self._clock.read(frame)
        # A new subject's times play no part.
        origins = np.where(subject < 0, times, self._origins[subject])
        if correlation in visits.STEPPED:
            return visits.whole_steps(frame, self._clock, times, origins)
        return times - origins

    def _visits(self, frame: pd.DataFrame | None, population: bool = False) -> Visits:
        """The rows of `frame`, or else the fitted rows, ready to be predicted."""
        fitted = self._engine
        if frame is None:
            rows = Visits(fitted.design, fitted.effects, fitted.subject, None)
            return rows._replace(subject=np.full(len(rows.design), -1)) if population else rows
        design, effects = self._design.transform(frame), self._random.transform(frame)
        if population:
            return Visits(design, effects, np.full(len(frame), -1), None)
        subject = self._find_subjects(visits.read_groups(frame, self._options["groups"]))
        times = np.zeros(len(frame))
        if fitted.errors.timed:
            done = fitted.groups.sizes[subject]
            times = self._times(frame, subject, self._options["correlation"], done)
        return Visits(design, effects, subject, times)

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


def _refuse_unidentified(engine: MixedStructure, options: dict[str, Any]) -> None:
    """Refuse variance parameters of which some combination leaves every scale matrix unchanged."""
    space = engine.parameters
    moving = np.concatenate(
        [np.arange(space.size)[space.places.get(name, slice(0))] for name in ("sigma2", "D", "phi")]
    )
    # Any point will do that is not special, and keeps a correlation alive over long lags.
    point = 0.6 + 0.2 * np.cos(np.arange(space.size))
    if options["correlation"] == "ar":
        point[space.places["phi"].start] = 1.5 + 0.5 * np.log1p(np.median(engine.arrays["lags"]))

    def scales(part: Floats) -> Floats:
        free = point.copy()
        free[moving] = part
        return engine.scale(space.constrain(free), engine.arrays, tape)  # type: ignore[no-any-return]

    slopes = jacobian(scales, point[moving], 1e-4)
    roots = np.linalg.svd(slopes / (np.linalg.norm(slopes, axis=0) + 1e-300), compute_uv=False)
    if len(roots) == len(moving) and roots[-1] > 1e-7:
        return
    if options["correlation"] == "cs":
        raise InputError(
            "Compound symmetry and a random intercept describe the same correlation, so they "
            "cannot be identified together. Use random=None or drop its intercept, or "
            "correlation=None."
        )
    raise InputError(
        f"random={options['random']!r} with correlation={options['correlation']!r} cannot be "
        f"identified from these visits (at most {engine.groups.sizes.max()} a subject): "
        "different variances give the same distribution. Drop a random effect or the correlation."
    )
