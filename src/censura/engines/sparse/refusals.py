"""The models that the sparse engine cannot serve, each with its reason."""

from censura.parts.effects import GroupEffects
from censura.parts.model import Parts, nests
from censura.parts.smooths import Smooths

MOST_DENSE = 6_000
"""Latent variables that may all be tied to one another: a factor then takes seconds."""
MOST_ENTRIES = 50_000_000
"""Of the loadings, and of their products within distinct rows: a few gigabytes in all."""


def refusal(parts: Parts) -> str | None:
    groups = [part for part in parts.effects if isinstance(part, GroupEffects)]
    if parts.errors.serial:
        return (
            "With crossed groups or a smooth, errors cannot be serially correlated. Leave "
            "correlation= out, or use a spline with no penalty, such as bs(x, df=5)."
        )
    return _of_family(parts, groups) or _of_rows(parts, groups) or _of_size(parts, groups)


def _of_family(parts: Parts, groups: list[GroupEffects]) -> str | None:
    if parts.family.name == "normal":
        return None
    if groups:
        return (
            f"family={parts.family.name!r} gives each independent group its own tails or skewness, "
            "but crossed groups or a smooth tie all the groups together. Use family='normal', or "
            "nested groups and a spline with no penalty, such as bs(x, df=5)."
        )
    if parts.n_columns > 1:
        return (
            f"With a smooth, family={parts.family.name!r} takes one response and exact predictors. "
            "Use family='normal', or a spline with no penalty, such as bs(x, df=5)."
        )
    return None


def _of_rows(parts: Parts, groups: list[GroupEffects]) -> str | None:
    """Here weights and truncation act on single cells; where groups nest they mean whole groups."""
    used = [name for name in ("weights", "truncation") if name in parts.features()]
    if not used:
        return None
    if any(all(nests(inner.group, outer.group) for inner in groups) for outer in groups):
        return (
            f"With nested groups, {used[0]} must apply to whole independent groups, but a smooth "
            "ties the groups together. Use a spline with no penalty, such as bs(x, df=5)."
        )
    if parts.n_columns > 1:
        return (
            f"With crossed groups or a smooth, a model with {used[0]} takes one response and exact "
            "predictors. Fit the responses one at a time."
        )
    return None


def _of_size(parts: Parts, groups: list[GroupEffects]) -> str | None:
    smooths = [part for part in parts.effects if isinstance(part, Smooths)]
    sizes = {part: (int(part.group.max()) + 1) * len(part.names) for part in groups}
    dense = sum(len(part.owners) for part in smooths)
    if groups:
        finest = max(groups, key=sizes.__getitem__)
        dense += sum(size for part, size in sizes.items() if not nests(finest.group, part.group))
    if dense > MOST_DENSE:
        return (
            f"Besides the largest grouping, the crossed effects and smooths have {dense:,} "
            f"coefficients, and the limit is {MOST_DENSE:,}. Merge levels, or drop a term."
        )
    width = sum(len(part.names) for part in groups) + sum(part.design.shape[1] for part in smooths)
    cells = parts.mean.n_rows * parts.n_columns
    distinct = cells if len(groups) > 1 or parts.n_columns > 1 else max(sizes.values(), default=1)
    if max(cells * width, distinct * width**2 / 2) > MOST_ENTRIES:
        return (
            f"{cells:,} values with {width} random or smooth coefficients each need too much "
            "memory. Lower k= in the smooths, drop a term, or fit a sample of the rows."
        )
    return None
