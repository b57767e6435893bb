"""What a fitted curve can be asked."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from censura.errors import CensuraWarning, DataWarning, InputError
from censura.models.fit import Fit
from censura.results.estimation import critical_value
from censura.results.predictive_check import predictive_check
from censura.results.tables import Seed, Threshold, generator, statistics_table

if TYPE_CHECKING:
    from censura.models.nonlinear import Nonlinear

_RUNAWAY = 30.0


class NonlinearFit(Fit):
    """A fitted `Nonlinear` model."""

    model: "Nonlinear"

    @property
    def _plots(self) -> tuple[str, ...]:  # type: ignore[override]
        return self._usual_plots() + ("effects",) * bool(self.model._groups)

    def _usual_plots(self) -> tuple[str, ...]:
        along = bool(self.model._curve.expression.columns)
        return ("subjects",) * (along and bool(self.model._groups)) + ("vpc",) * along

    def predict(
        self,
        data: Any = None,
        *,
        population: bool = False,
        alpha: float = 0.05,
        threshold: Threshold = None,
        original_scale: bool = False,
    ) -> pd.DataFrame:
        """The law of the response in new rows, at the estimates.

        A subject that the fit knows is predicted from its data. Any other subject is new, and its
        law is averaged over the effects, unlike `fittedvalues`, which sets them to zero.

        Parameters
        ----------
        data : DataFrame, optional
            The curve's columns, the predictors and the subjects; by default the fitted rows.
        population : bool
            Treat every subject as new. The data then need no subjects.
        alpha, threshold, original_scale
            As for `Regression`, and the result has the same columns.
        """
        task = self.model._prediction(data, population)
        return self._predict(task, alpha, threshold, original_scale)

    def random_effects(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Each subject's random effects given its data: `mean`, `sd`, `lower` and `upper`.

        They add to the parameters as written. Several effects make a second level of columns.
        """
        critical_value(alpha)
        engine = self.model._engine_of_effects()
        found = engine.effect_summaries(self._values, np.array([alpha / 2, 1 - alpha / 2]))
        columns = dict(zip(("mean", "sd", "lower", "upper"), found, strict=True))
        return statistics_table(columns, self.model._block_index(), engine.effects.names, "effect")

    def _effects_apart(self, group: str | None, idata: Any) -> dict[tuple[str, str], pd.DataFrame]:
        """`random_effects` as one table for each effect, for their plot."""
        name, table = self.model._options["groups"], self.random_effects()
        if group not in (None, name) or idata is not None:
            raise InputError(f"This plot has the one grouping {name!r}, and takes no posterior.")
        effects = self.model._engine_of_effects().effects.names
        if len(effects) == 1:
            return {(name, effects[0]): table}
        return {(name, effect): table.xs(effect, axis=1, level=1) for effect in effects}

    def predictive_check(
        self,
        x: str | None = None,
        *,
        by: str | None = None,
        bins: int | Sequence[float] | None = None,
        simulations: int = 500,
        seed: Seed = 0,
    ) -> pd.DataFrame:
        """The numbers of the visual predictive check, which ``plot("vpc")`` draws.

        Parameters
        ----------
        x : str, optional
            The column to bin; by default the curve's column that varies most within subjects.
        by : str, optional
            A column whose groups are checked apart.
        bins : int or sequence of float, optional
            The number of bins, of about equal counts, or their edges.
        simulations : int
            The number of tables to simulate, each with new subjects.

        Returns
        -------
        DataFrame
            For each `statistic` (three percentiles, and the shares beyond limits) in each bin:
            the median `x`, the `rows`, and the `observed` value, which is NaN if a limit hides it;
            then the median of its `simulated` values, and their 95% range, `lower` to `upper`.
        """
        along, strata = self.model._axis(x), None if by is None else self.model._strata(by)
        return predictive_check(
            self._engine, self._values, along, strata, bins, simulations, generator(seed)
        )

    def _concerns(self) -> list[CensuraWarning]:
        """A curve's likelihood may level off as a parameter runs away, and not fall again."""
        mean, concerns = self.model._mean, super()._concerns()
        beta, errors = self._values["beta"], self.bse.to_numpy()[: len(mean.terms)]
        sizes = np.maximum(np.abs(mean.start), np.abs(mean.start).max() * (mean.start == 0))
        sizes = sizes[mean.owner] / np.sqrt((mean.design**2).mean(axis=0))
        lost = (errors > 3 * np.abs(beta)) & (errors > _RUNAWAY * sizes) & (sizes > 0)
        if lost.any():
            text = (
                f"The data hardly determine {', '.join(np.array(mean.terms)[lost])}: very "
                "different values fit as well. Use a simpler curve, or add rows where it matters."
            )
            concerns.append(DataWarning(text))
        return concerns
