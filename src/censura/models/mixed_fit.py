"""The fit of a mixed model."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from censura.engines.quadrature.engine import QuadratureEngine
from censura.engines.variogram import pairs_within
from censura.errors import InputError
from censura.kernels.arrays import Floats
from censura.kernels.threads import serial_blas
from censura.models.block_fit import BlockFit, variogram_table
from censura.results.effects import effects_table, variance_table
from censura.results.tables import Seed, Threshold

if TYPE_CHECKING:
    from censura.models.mixed import Mixed


class MixedFit(BlockFit):
    """A fitted `Mixed` model."""

    model: "Mixed"
    _plots = ("trajectories", "variogram", "effects")

    def _usual_plots(self) -> tuple[str, ...]:
        """The order of a group's rows means something only if they are visits."""
        options = self.model._options
        visits = any(options[name] is not None for name in ("groups", "time", "correlation"))
        pairs = np.bincount(np.asarray(self._engine.parts.errors.subject)).max() > 1
        kinds = {"trajectories": visits, "variogram": visits and pairs}
        return tuple(k for k in self._plots if kinds.get(k, bool(self.model._groupings.terms)))

    def predict(
        self,
        data: Any = None,
        *,
        population: bool = False,
        level: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        threshold: Threshold = None,
        original_scale: bool = False,
    ) -> pd.DataFrame:
        """The law of the response in new rows, at the estimates.

        A group that the fit knows is predicted from its data, with the censored values integrated
        over. Any other group is new, such as a new well in a known county.

        Parameters
        ----------
        data : DataFrame, optional
            The predictors, groups and times. By default the fitted rows, each predicted from its
            groups' random effects alone. If the model has no `time`, the rows are each subject's
            next visits, in order.
        population : bool
            Treat every group as new. The data then need no groups or times.
        level : str or sequence of str, optional
            Know only the groups of these groupings and of those that hold them. The rest are new,
            and the data need not name them.
        alpha, threshold, original_scale
            As for `Regression`, and the result has the same columns.
        """
        task = self.model._prediction(data, population, level)
        return self._predict(task, alpha, threshold, original_scale)

    def random_effects(self, group: str | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Each group's random effects given the data: `mean`, `sd`, `lower` and `upper`.

        Several effects make a second level of columns. Several groupings make a first level of
        rows, unless `group` names one of them.
        """
        model = self.model
        with serial_blas():
            return effects_table(
                model._effect_terms(group),
                lambda term: model._effects_engine.effect_laws(self._values, term),
                alpha,
            )

    def _effects_apart(self, group: str | None, idata: Any) -> dict[tuple[str, str], pd.DataFrame]:
        """`random_effects`, or the posterior's, as one table for each grouping and effect."""
        model, tables = self.model, {}
        whole = self.random_effects(group) if idata is None else model.random_effects(idata, group)
        for level in model._effect_terms(group):
            table = whole.loc[level.name] if whole.index.nlevels > 1 else whole
            for effect in level.effects:
                own = table.xs(effect, axis=1, level=1) if table.columns.nlevels > 1 else table
                tables[level.name, effect] = own
        return tables

    def variance_components(self, alpha: float = 0.05) -> pd.DataFrame:
        """How much each random effect varies, and the errors: one row each.

        Returns
        -------
        DataFrame
            The `variance` (in a t or skew family, the squared scale), its Wald interval as `lower`
            and `upper`, and its root `sd`. If a term has correlated effects, each one's
            `correlation` with the first. If all effects are intercepts, each one's `share` of its
            response's variance.
        """
        flat, limits = self.params, self.conf_int(alpha)
        return variance_table(self._engine, self.model._effect_terms(), flat.to_frame().T, limits)

    def variogram(self, bins: int = 12, *, seed: Seed = 0) -> pd.DataFrame:
        """The variogram of the first response's residuals from the fixed effects, within subjects.

        Returns
        -------
        DataFrame
            For each bin: the mean `distance` in time, the `semivariance` averaged over the
            censored cells, the `model`'s own, and the number of `pairs`. Of very many pairs, a
            sample is taken.
        """
        errors = self._engine.parts.errors
        pairs = pairs_within(np.asarray(errors.subject), np.asarray(errors.time))
        return variogram_table(self, pairs, bins, seed)

    def _distances(self, points: int) -> Iterable[tuple[int, Floats, Floats]]:
        engine: Any = self._engine
        if engine.leaves_out_rows or self.model._groupings.outermost is None:
            raise InputError(
                "Distances are those of independent groups, and here all rows depend on one "
                "another. Look for outliers in residuals() and random_effects()."
            )
        if isinstance(engine, QuadratureEngine):
            return engine.distances(self._values, points)
        return super()._distances(points)
