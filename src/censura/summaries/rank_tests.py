"""The Peto-Peto test of whether groups of censored values differ."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from censura.data.censored import Censored
from censura.data.columns import as_list, listing
from censura.errors import InputError
from censura.summaries.nonparametric import (
    is_one_sided,
    opened_at_zero,
    product_limit,
    rank_bounds,
    turnbull,
)
from censura.summaries.tables import Row, Samples, counted, group_codes

_MOST_GROUPS, _FEW_DETECTS, _BATCH_CELLS = 2000, 5, 1_000_000


def rank_test(
    data: Any,
    response: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    *,
    within: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Test whether two or more groups differ, by Peto and Peto's generalised Wilcoxon test.

    Parameters
    ----------
    data : DataFrame
        The table.
    response : str or list of str, optional
        Names of columns, or responses as in a formula. By default, every column of results.
    by : str or list of str
        The columns whose groups are compared, at most 2,000. A row with no group is left out,
        with a warning.
    within : str or list of str, optional
        Columns whose groups are each given their own test.

    Returns
    -------
    DataFrame
        One row for each response (and group of `within`): `n` and `detected`; the number of
        `groups`; the chi-squared `statistic`, its `df` and the two-sided `p_value`; the groups
        whose values rank `highest` and `lowest`; the `method`; any `warnings`; and the `error`
        that left a row without a test.
    """
    compared = as_list(by)
    if not compared:
        raise InputError("Name the column whose groups are compared, as in by='zone'.")
    samples = Samples.of(data, response, within, compared)
    codes, names = group_codes(samples.frame, compared)

    def compute(row: Row, rows: np.ndarray, values: Censored) -> None:
        usable = ~values.is_missing & (codes[rows] >= 0)
        if unlabelled := int((~values.is_missing & ~usable).sum()):
            row["warnings"].append(f"Values left out for having no {compared[0]!r}: {unlabelled}.")
        known = opened_at_zero(counted(row, values[usable]))
        present, groups = np.unique(codes[rows][usable], return_inverse=True)
        row["groups"] = len(present)
        if not 2 <= len(present) <= _MOST_GROUPS:
            raise InputError(
                f"The test compares from 2 to {_MOST_GROUPS:,} groups, and {listing(compared)} "
                f"gives {len(present):,} with values."
            )
        _test(row, known, groups, names[present])

    blank: Row = {"n": 0, "detected": 0, "groups": 0, "statistic": np.nan, "df": 0}
    blank |= {"p_value": np.nan, "highest": "", "lowest": "", "method": "Peto-Peto"}
    return samples.tabulate(compute, blank)


def _test(row: Row, known: Censored, groups: np.ndarray, names: np.ndarray) -> None:
    if is_one_sided(known):
        scores, covariance = _weighted_log_rank(known, groups)
    else:
        scores, covariance = _summed_scores(known, groups)
        row["method"] = "Peto-Peto, Turnbull scores"
    sizes, axes = np.linalg.eigh(covariance)
    informative = sizes > 1e-10 * max(sizes[-1], 1e-3)
    if not informative.any():
        raise InputError("No value is known to exceed one of another group, so none can be ranked.")
    statistic = ((scores @ axes[:, informative]) ** 2 / sizes[informative]).sum()
    df, means = int(informative.sum()), scores / np.bincount(groups)
    row |= {"statistic": statistic, "df": df, "p_value": special.chdtrc(df, statistic)}
    row |= {"highest": names[means.argmax()], "lowest": names[means.argmin()]}
    measured = int((known.is_observed | known.is_interval).sum())
    if measured < _FEW_DETECTS or measured < 2 * len(names):
        row["warnings"].append(
            f"Only {measured} values are detected in {len(names)} groups, so the p-value is rough."
        )


def _weighted_log_rank(values: Censored, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each group's excess of high values, and the hypergeometric covariance of those.

    At each detected value, the groups' detects are set against their shares of the values known
    to be no larger, with Kaplan-Meier's distribution function as the weight.
    """
    if values.is_right.any():
        scores, covariance = _weighted_log_rank(-values, groups)
        return -scores, covariance
    points, places = np.unique(values.upper, return_inverse=True)
    detects, at_risk = np.bincount(places, values.is_observed), np.bincount(places).cumsum()
    weights = np.append(product_limit(detects, at_risk)[1:], 1.0)
    expected = np.cumsum((weights * detects / at_risk)[::-1])[::-1]
    scores = np.bincount(groups, (weights[places] * values.is_observed - expected[places]))
    variances = weights**2 * detects * (at_risk - detects) / np.maximum(at_risk - 1, 1)
    size = len(scores)
    covariance, passed, batch = np.zeros((size, size)), np.zeros(size), _BATCH_CELLS // size
    for first in range(0, len(points), batch):
        part, chosen = slice(first, first + batch), (places >= first) & (places < first + batch)
        cells = (places[chosen] - first) * size + groups[chosen]
        counts = np.bincount(cells, minlength=len(points[part]) * size).reshape(-1, size)
        shares = (passed + counts.cumsum(axis=0)) / at_risk[part, None]
        covariance += np.diag(variances[part] @ shares) - (shares.T * variances[part]) @ shares
        passed += counts.sum(axis=0)
    return scores, covariance


def _summed_scores(values: Censored, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For any censoring: the groups' sums of P(below a cell) - P(above it), under permutation."""
    support, probability = turnbull(values)
    count, cumulative = len(values), np.append(0.0, probability.cumsum())
    both = Censored(np.append(values.lower, support.lower), np.append(values.upper, support.upper))
    _, starts, ends = rank_bounds(both)
    below = cumulative[np.searchsorted(ends[count:], starts[:count])]
    scores = below + cumulative[np.searchsorted(starts[count:], ends[:count], side="right")] - 1
    sizes = np.bincount(groups)
    covariance = scores.var(ddof=1) * (np.diag(sizes) - np.outer(sizes, sizes) / count)
    return np.bincount(groups, scores - scores.mean()), covariance
