"""The answers that a fit reports."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from censura.kernels.threads import serial_blas
from censura.models.smooth_fit import SmoothResults
from censura.results.answers import hypotheses, influence, means
from censura.results.answers.scenarios import At, By
from censura.results.answers.uncertainty import DeltaMethod


class FitAnswers(SmoothResults):
    """The part of `Fit` that gives means, contrasts, trends, tests and influence."""

    @cached_property
    def _delta_method(self) -> DeltaMethod:
        with serial_blas():
            weights = self._curves.weights if self._has_smooths else None
        return DeltaMethod(self._space, self._optimum.free, *self._free_covariance, weights)

    def means(
        self,
        data: Any = None,
        by: By = None,
        original_scale: bool = False,
        *,
        at: At = None,
        statistic: str = "mean",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The population's mean response, with its confidence interval.

        It is averaged over random effects and fields, and owes nothing to censoring, truncation
        or known `errors`.

        Parameters
        ----------
        data : DataFrame, optional
            The predictors, for one mean a row. By default the fitted rows are averaged, each by
            its weight.
        by : str or list of str, optional
            Average the rows within the groups of these columns; with ``[]``, all of them.
        original_scale : bool
            Undo the response's transform. The result is still the mean, which on logs is above
            the back-transformed one. If it does not exist, an `InputError` says so.
        at : str or dict, optional
            Set predictors in every row, and average over the others, as in
            ``{"arm": None, "week": [0, 24]}``. None, or a name alone, means all its levels.
        statistic : {"mean", "median"}
            Medians are averaged on the modelled scale, so on logs they give a geometric mean.
        alpha : float
            One less the coverage. With 0.1, `upper` is the one-sided 95% limit.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower` and `upper`. Several responses make a second level of columns.
        """
        uncertainty = self._delta_method
        return means.means(self.model, uncertainty, data, by, at, original_scale, statistic, alpha)

    def contrasts(
        self,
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
        """Compare the levels of a predictor, with all the others held as they are.

        Parameters
        ----------
        term : str
            A column. Each of its levels, or of its values in `at`, is given to every row in turn.
        reference : optional
            Compare each level with this one. By default all pairs are compared.
        ratio : bool
            Divide the means on the original scale, in place of subtracting.
        adjust : {"single_step", "bonferroni", "holm", "fdr", None}
            The correction of p-values and intervals, within each response, group and setting.
            ``"single_step"`` uses the contrasts' correlation; it is also called ``"tukey"`` and
            ``"dunnett"``. ``"holm"`` and ``"fdr"`` come with Bonferroni's intervals.
        data, by, at, original_scale, statistic, alpha
            As for `means`, but the rows of `data` are always averaged.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower`, `upper`, `p_value`, and the p-value `unadjusted`.
        """
        options = reference, ratio, original_scale, statistic, adjust, alpha
        return means.contrasts(self.model, self._delta_method, term, data, by, at, *options)

    def trend(
        self,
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
        """How fast the mean changes with a predictor: per unit, or for dates per year.

        Parameters
        ----------
        column : str
        between : pair, optional
            The two values whose means are compared. By default they span the data, cut to a whole
            number of units so that seasons cancel. They are kept in ``attrs["between"]``.
        per : float
            The unit: 365.25 gives a change per year from a column of days.
        data, by, at, statistic, alpha
            As for `contrasts`.

        Returns
        -------
        DataFrame
            On the modelled scale, `estimate`, `se`, `lower`, `upper` and `p_value`. For a logged
            response, also the change in `percent`, with `percent_lower` and `percent_upper`.
        """
        return means.trend(
            self.model, self._delta_method, column, data, by, at, between, per, statistic, alpha
        )

    def wald_test(self, hypothesis: str | Sequence[str]) -> pd.Series:
        """Test some equations jointly, such as ``"x = 0, z = 0"`` or ``"x = 2 * z"``.

        A name is a coefficient's (for every response), a whole term's, or any label of `params`.
        Equations that are not linear are tested by the delta method.

        Returns
        -------
        Series
            The chi-squared `statistic`, its `df` and the `p_value`.
        """
        pinned = self.bse.isna().to_numpy()
        return hypotheses.wald_test(self.model, self._delta_method, hypothesis, pinned)

    def anova(self, *, type: int = 2, response: str | None = None) -> pd.DataFrame:
        """A Wald test of each whole term: of the mean, of the scale, and each smooth.

        Parameters
        ----------
        type : {2, 3}
            Type 2 tests a term after all others but the interactions that contain it. Type 3
            tests its coefficients as they stand, so at the reference level of any interaction.
        response : str, optional
            By default several responses are tested jointly.

        Returns
        -------
        DataFrame
            The chi-squared `statistic`, its `df` and the `p_value`.
        """
        return hypotheses.anova(self.model, self._delta_method, type, response)

    def influence(
        self,
        by: By = None,
        *,
        params: str | Sequence[str] | None = None,
        perturbation: str = "weight",
        refit: int | None = None,
    ) -> pd.DataFrame:
        """How far each row, subject, time or site moves the estimates.

        Parameters
        ----------
        by : str or list of str, optional
            The columns whose groups are the units, or ``"row"``. By default the units are the
            model's independent subjects if it has any, and otherwise its rows.
        params : str or sequence of str, optional
            Judge only these, named as in `wald_test`: ``"beta"``, a term, or a label of `params`.
        perturbation : {"weight", "response"}
            What `local` and `direction` nudge: the unit's weight, or its responses.
        refit : int, optional
            Deletion takes one Newton step, which understates a unit of high leverage. So this many
            of the most influential are refitted: by default 5, or none beyond 5,000 values.

        Returns
        -------
        DataFrame
            `cook`, the squared change in standard errors, per parameter; `local`, the conformal
            curvature, from 0 to 1; the unit's part in the `direction` of greatest curvature;
            whether it is `influential`, with `cook` or `local` three sds above their mean; whether
            it was `refitted`; and then, for each parameter, its change without the unit.
        """
        with serial_blas(), np.errstate(all="ignore"):
            return influence.influence(self, self.model, by, params, perturbation, refit)
