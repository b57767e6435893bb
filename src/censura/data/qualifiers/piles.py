"""Signs in the numbers alone that limits were taken for measurements."""

import numpy as np

from censura.data.qualifiers.evidence import are_counts, tie_rate


def low_pile(numbers: np.ndarray) -> tuple[float, int] | None:
    """A low value that repeats far more than rounding explains, and its count."""
    distinct, counts = np.unique(numbers, return_counts=True)
    if len(distinct) < 7:
        return None
    # Up to three values may be limits, so the fourth commonest shows what rounding does.
    usual = np.sort(counts)[-4]
    below = np.cumsum(counts) - counts
    for at in np.argsort(-counts, kind="stable")[:3]:
        count, after = counts[at], counts[at + 1 : at + 4]
        if below[at] > 0.35 * len(numbers) or count < 0.04 * len(numbers) or len(after) < 3:
            continue
        # Rounded skewed data fall away from their lowest value, but by degrees.
        times = 3 if at == 0 and usual == 1 and (distinct % 1).any() else 4 if at == 0 else 5
        steep = count >= times * max(usual, np.median(after))
        # The mode of rounded values has shoulders.
        steep &= at == 0 or (len(distinct) >= 12 and count >= 3 * min(counts[at - 1], after[0]))
        # Zeros pile up in counts and rainfall; that is telling only if nothing else ties.
        natural = distinct[at] <= 1 and are_counts(numbers)
        natural |= at == 0 and after[0] > 2 and _is_first_step(distinct)
        if steep and not natural:
            return float(distinct[at]), int(count)
    return None


def _is_first_step(distinct: np.ndarray) -> bool:
    """Whether the lowest value is zero, and so holds all that rounds to nothing."""
    return bool(distinct[0] == 0 and distinct[1] <= 1.5 * np.diff(distinct[:10]).min())


def negative_limits(numbers: np.ndarray) -> np.ndarray:
    """The distinct negative values, if they look like limits written as -0.1 for <0.1."""
    negative, positive = -numbers[numbers < 0], numbers[numbers > 0]
    if len(negative) < 2 or len(np.unique(positive)) < 5 or are_counts(np.abs(numbers)):
        return np.empty(0)
    tied = tie_rate(negative) >= max(0.25, 5 * tie_rate(positive))
    # Nothing lies between minus the limit and the limit, as it would if the values were real.
    gap = np.mean((numbers >= 0) & (numbers < negative.min())) <= 0.02
    return -np.unique(negative) if tied and gap else np.empty(0)


def rows_on_limit(numbers: np.ndarray, limits: np.ndarray, named: bool) -> int:
    """How many values equal a column that bounds them, or 0 if that may be chance or a copy."""
    both = ~np.isnan(numbers) & ~np.isnan(limits)
    values, limits = numbers[both], limits[both]
    equal = (values == limits) & (named | (values != 0))
    if equal.sum() < max(2 if named else 3, 0.03 * np.count_nonzero(~np.isnan(numbers))):
        return 0
    if named:
        return int(equal.sum())
    bounded = max((values >= limits).mean(), (values <= limits).mean()) >= 0.9
    few = 3 * len(np.unique(limits)) <= len(np.unique(numbers[~np.isnan(numbers)]))
    tied = tie_rate(values[equal]) >= max(0.1, 5 * tie_rate(values[~equal]))
    return int(equal.sum()) if bounded and few and tied and not are_counts(values) else 0
