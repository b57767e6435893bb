"""Upper limits: of a mean, of a percentile (tolerance), and of future values (prediction)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from censura.data.censored import Censored
from censura.errors import InputError
from censura.summaries import estimators
from censura.summaries.nonparametric import distribution, is_one_sided
from censura.summaries.tables import Row, Samples, check_choice, check_share, counted

KINDS = ("mean", "tolerance", "prediction")
_METHODS = {
    "km": "Kaplan-Meier",
    "ros": "robust ROS",
    "lognormal": "lognormal",
    "gamma": "gamma",
    "order": "order statistic",
}
_RESAMPLES, _MOST_RESAMPLES, _BATCH_CELLS = 1999, 100_000, 200_000


def upper_limit(
    data: Any,
    response: str | Sequence[str] | None = None,
    kind: str = "mean",
    method: str = "km",
    confidence: float = 0.95,
    *,
    by: str | Sequence[str] | None = None,
    coverage: float = 0.95,
    future: int = 1,
    bootstrap: bool | int = False,
    seed: int = 0,
) -> pd.DataFrame:
    """One-sided upper limits for censored values, without substituting for any.

    Parameters
    ----------
    data : DataFrame
        The table.
    response : str or list of str, optional
        Names of columns, or responses as in a formula. By default, every column of results.
    kind : {"mean", "tolerance", "prediction"}
        What the limit should exceed: the mean (UCL), the share `coverage` of all values (UTL),
        or each of the next `future` values (UPL).
    method : {"km", "ros", "lognormal", "gamma", "order"}
        Kaplan-Meier, robust regression on order statistics, maximum likelihood, or (not for a
        mean) one of the largest values, which assumes no distribution.
    confidence : float
        The chance that the limit does exceed it.
    by : str or list of str, optional
        Columns whose groups are treated apart.
    coverage : float
        For a tolerance limit.
    future : int
        For a prediction limit. Several values share the risk by Bonferroni's rule.
    bootstrap : bool or int
        Take the limit's factor from this many resamples of the rows (the bootstrap-t); True
        means 1,999.
    seed : int
        Seeds the bootstrap.

    Returns
    -------
    DataFrame
        One row for each response (and group): `n` and `detected`; the `estimate` of the mean or
        percentile; the mean's `se`; the `limit`; its `kind`, `confidence` and `method`; any
        `warnings`; and the `error` that left a row without a limit.
    """
    check_choice("kind", kind, KINDS)
    check_choice("method", method, _METHODS)
    check_share("confidence", confidence)
    check_share("coverage", coverage)
    resamples = _RESAMPLES if bootstrap is True else bootstrap or 0
    fewest = int(np.ceil(round(confidence / (1 - confidence), 6)))
    for name, value, least in (("future", future, 1), ("seed", seed, 0)):
        if not isinstance(value, int | np.integer) or value < least:
            raise InputError(f"{name} must be a whole number from {least} up, not {value!r}.")
    if resamples and not (
        isinstance(resamples, int | np.integer) and fewest <= resamples <= _MOST_RESAMPLES
    ):
        raise InputError(
            f"bootstrap must be True, or a number of resamples from {fewest} to "
            f"{_MOST_RESAMPLES:,}, not {bootstrap!r}."
        )
    if method == "order" and (kind == "mean" or resamples):
        raise InputError("The method 'order' gives tolerance and prediction limits, unresampled.")
    samples = Samples.of(data, response, by)
    if method not in ("km", "order"):
        samples.require_measured_scale(method)
    limit = _Limit(kind, method, confidence, coverage, future, resamples, seed)
    blank: Row = {"n": 0, "detected": 0} | dict.fromkeys(["estimate", "se", "limit"], np.nan)
    blank |= {"kind": kind, "confidence": confidence, "method": _METHODS[method]}
    with np.errstate(all="ignore"):
        return samples.tabulate(limit.by_order if method == "order" else limit.by_moments, blank)


@dataclass(frozen=True)
class _Limit:
    kind: str
    method: str
    confidence: float
    coverage: float
    future: int
    resamples: int
    seed: int

    @property
    def level(self) -> float:
        """The confidence, or for future values that of each."""
        return 1 - (1 - self.confidence) / (self.future if self.kind == "prediction" else 1)

    @property
    def percentile(self) -> float:
        return self.coverage if self.kind == "tolerance" else self.level

    def by_moments(self, row: Row, _: np.ndarray, values: Censored) -> None:
        """The limit is centre + factor × spread, on the method's scale."""
        known, of_mean = estimators.check_detects(row, counted(row, values)), self.kind == "mean"
        (onto, back), estimator = (estimators.OF_MEAN if of_mean else estimators.OF_VALUES)[
            self.method
        ]
        cells, counts = estimators.distinct(onto(known))
        centre, spread = estimator(cells, counts)[:, 0]
        if not np.isfinite(centre + spread):
            raise InputError(estimators.NO_ESTIMATE)
        resamples = self.resamples
        if self.method == "km":
            row["warnings"] += self._doubts(known)
            if not is_one_sided(known):
                # Turnbull's mean has no formula for its standard error.
                row["method"], resamples = "Turnbull", resamples or 499 * of_mean
        if resamples:
            drawn = self._resampled(row, estimator, cells, counts[0], resamples)
            factor, rule = self._bootstrap_factor(centre, spread, *drawn), "bootstrap-t"
            error = drawn[0].std() if row["method"] == "Turnbull" else spread
        elif of_mean and self.method in estimators.LIKELIHOODS:
            likelihood = estimators.LIKELIHOODS[self.method](cells, counts)
            at, error = likelihood.maximum()[0][:, 0], spread
            end = likelihood.profile_limit(at, spread / likelihood.unit, special.ndtri(self.level))
            factor, rule = (end - at[0]) * likelihood.unit / spread, "profile likelihood"
        else:
            (factor, rule), error = self._normal_factor(len(known)), spread
        row["estimate"] = back(centre + (0 if of_mean else special.ndtri(self.percentile) * spread))
        if of_mean:
            row["se"] = error * (row["estimate"] if back is np.exp else 1)
        row |= {"limit": back(centre + factor * spread), "method": f"{row['method']}, {rule}"}
        if row["limit"] == np.inf:
            row["warnings"].append("The data set no upper limit by this method.")

    def _doubts(self, known: Censored) -> list[str]:
        masses, doubts = distribution(known)[0], []
        if masses.support.is_right.any():
            doubts.append(
                "The largest value is right-censored and counts as its limit, so this upper limit "
                "is too low. Use the method 'lognormal' or 'gamma'."
            )
        mean, variance = masses.moments()
        skewness = masses.probability @ (masses.support.filled() - mean) ** 3 / variance**1.5
        if self.kind != "mean" and skewness > 0.5:
            doubts.append(
                f"This limit takes the values for normal, but their skewness is {skewness:.1f}, "
                "so it is too low. Use the method 'lognormal', 'gamma' or 'order'."
            )
        return doubts

    def _normal_factor(self, count: int) -> tuple[float, str]:
        """The factor that is exact for a complete normal sample."""
        if self.kind == "tolerance":
            shift = special.ndtri(self.coverage) * np.sqrt(count)
            return special.nctdtrit(count - 1, shift, self.level) / np.sqrt(count), "normal factor"
        t = special.stdtrit(count - 1, self.level)
        return t * (1 if self.kind == "mean" else np.sqrt(1 + 1 / count)), "Student's t"

    def _resampled(
        self,
        row: Row,
        estimator: estimators.Estimator,
        cells: Censored,
        counts: np.ndarray,
        size: int,
    ) -> np.ndarray:
        """The centres and spreads of those resamples that have them."""
        rng, measured = np.random.default_rng(self.seed), estimators.is_measured(cells)
        batch, parts = max(1, _BATCH_CELLS // len(cells)), [np.empty((2, 0))]
        for first in range(0, size, batch):
            drawn = rng.multinomial(counts.sum(), counts / counts.sum(), min(batch, size - first))
            if len(drawn := drawn[(drawn[:, measured] > 0).sum(axis=1) > 1]):
                parts.append(estimator(cells, drawn))
        found = np.hstack(parts)
        found = found[:, np.isfinite(found).all(axis=0) & (found[1] > 0)]
        if not found.size:
            raise InputError("No resample had two different detects. Do without the bootstrap.")
        if (lost := 1 - found.shape[1] / size) > 0.05:
            row["warnings"].append(f"{lost:.0%} of the resamples had too few detects to be used.")
        return found

    def _bootstrap_factor(
        self, centre: float, spread: float, centres: np.ndarray, spreads: np.ndarray
    ) -> float:
        """The factor with which the resamples' limits exceed the sample's own target so often."""
        if self.kind == "prediction":
            from scipy.optimize import brentq

            def excess(factor: float) -> float:
                chances = special.ndtr((centres + factor * spreads - centre) / spread)
                return chances.mean() - self.level

            return brentq(excess, -1e9, 1e9, maxiter=300)
        target = centre + (0 if self.kind == "mean" else special.ndtri(self.coverage) * spread)
        return float(np.quantile((target - centres) / spreads, self.level, method="weibull"))

    def by_order(self, row: Row, _: np.ndarray, values: Censored) -> None:
        """The least order statistic that gives the confidence, with each cell at its top."""
        tops = np.sort(counted(row, values).upper)
        count, ranks = len(tops), np.arange(1, len(tops) + 1)
        if self.kind == "tolerance":
            reached = special.bdtr(ranks - 1, count, self.coverage)
        else:
            rising = special.gammaln(np.arange(1, count + 2) + self.future)
            rising -= special.gammaln(np.arange(1, count + 2))
            reached = np.exp(rising[:-1] - rising[-1])
        place = min(int(np.searchsorted(reached, self.confidence - 1e-9)), count - 1)
        if tops[place] == np.inf:
            raise InputError("Too many values are right-censored for an order statistic to serve.")
        row |= {"limit": tops[place], "confidence": reached[place]}
        row["estimate"] = tops[int(np.ceil(round(self.percentile * count, 9))) - 1]
        if reached[place] < self.confidence - 1e-9:
            row["warnings"].append(
                f"The largest of {count} values gives a confidence of only {reached[place]:.1%}."
            )
        if not (values.upper[values.is_observed] == tops[place]).any():
            row["warnings"].append("The limit is the bound of a censored value.")
