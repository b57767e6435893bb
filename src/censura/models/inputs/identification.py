"""Refuse a mixed model whose variances the data cannot tell apart."""

from dataclasses import replace

import numpy as np

from censura.engines.protocol import Engine
from censura.errors import InputError
from censura.kernels.arrays import Floats, Integers
from censura.likelihood.objective import jacobian
from censura.models.inputs.clock import successive
from censura.models.inputs.groupings import Groupings
from censura.parts import tape
from censura.parts.effects import GroupEffects
from censura.parts.families import Family
from censura.parts.model import Parts
from censura.parts.parameters import ParameterSpace
from censura.parts.part import Cells

_SAMPLES = (1000, 200_000)


def refuse_groupings(groupings: Groupings, correlation: str | None, skew: str | None) -> None:
    """For groups that bar terms name. `skew` is the family, if it is skew."""
    terms, subject = groupings.terms, groupings.subject
    for name in groupings.with_effects():
        if len(groupings.groups[name].levels) == 1:
            raise InputError(
                f"All rows are in one group of {name!r}, so its effects have no variance to "
                "estimate. Drop that term."
            )
    if correlation is None and subject not in groupings.with_effects():
        raise InputError(
            f"groups={subject!r} would have no effect: the formula's bar terms are all of the "
            f"random effects. Add a term such as (1 | {subject}), or leave groups out."
        )
    if (
        skew
        and groupings.outermost
        and not groupings.within(groupings.outermost, terms[0].grouping)
    ):
        raise InputError(
            f"family={skew!r} skews the first term's effects, which must be those of the outermost "
            f"groups. Put a term of {groupings.outermost!r} first."
        )


def _pairs(parts: Parts, lags: int, most: int) -> tuple[Integers, Integers]:
    """Rows with themselves, and with their next few neighbours in each grouping."""
    rng, time = np.random.default_rng(0), parts.errors.time
    rows = np.arange(parts.mean.n_rows)
    sets = [np.array([rows, rows])]
    for groups in (part.groups() for part in parts.variations):
        if groups is not None:
            order = np.lexsort((rows if time is None else time, groups))
            for lag in range(1, lags + 1):
                both = np.array([order[:-lag], order[lag:]])
                sets.append(both[:, groups[both[0]] == groups[both[1]]])
    kept = (
        both[:, rng.integers(both.shape[1], size=most)] if both.shape[1] > most else both
        for both in sets
    )
    left, right = np.concatenate(list(kept), axis=1)
    return left, right


def is_identified(engine: Engine, correlation: str | None) -> bool:
    """Whether every combination of the variance parameters changes the scale of some pair."""
    terms = tuple(part for part in engine.parts.effects if isinstance(part, GroupEffects))
    parts = replace(engine.parts, family=Family(), effects=terms)
    space, columns = ParameterSpace(parts.parameters(engine.baseline)), parts.n_responses
    names = ["sigma2", "Sigma", "phi", *(term.key for term in terms)]
    moving = np.concatenate([np.arange(space.size)[space.places.get(n, slice(0))] for n in names])
    # Any point will do that is not special, and keeps a correlation alive over long lags.
    point = 0.6 + 0.2 * np.cos(np.arange(space.size))
    if correlation == "ar":
        gaps = successive(np.asarray(parts.errors.subject), np.asarray(parts.errors.time))[2]
        point[space.places["phi"].start] = 1.5 + 0.5 * np.log1p(np.median(np.unique(gaps)))
    first, second = np.divmod(np.arange(columns**2), columns)

    def holds_on(most: int) -> bool:
        left, right = _pairs(parts, min(len(moving), 12), most // columns**2)
        cells = (
            Cells(np.repeat(rows, len(column)), np.tile(column, len(rows)))
            for rows, column in ((left, first), (right, second))
        )
        formula = parts.covariance(next(cells), next(cells), tape)

        def scales(part: Floats) -> Floats:
            free = point.copy()
            free[moving] = part
            return formula(space.constrain(free))  # type: ignore[no-any-return]

        slopes = jacobian(scales, point[moving], 1e-4)
        slopes /= np.linalg.norm(slopes, axis=0) + 1e-300
        roots = np.linalg.svd(slopes, compute_uv=False)
        return len(roots) == len(moving) and roots[-1] > 1e-7

    return holds_on(_SAMPLES[0]) or holds_on(_SAMPLES[1] // len(moving))


def refuse_unidentified(
    engine: Engine, groupings: Groupings, correlation: str | None, random: str | None
) -> None:
    """`random` is that option, in words, or None if the formula has the terms."""
    if is_identified(engine, correlation):
        return
    if correlation == "cs":
        raise InputError(
            "Compound symmetry and a random intercept describe the same correlation, so they "
            "cannot be identified together. Use random=None or drop its intercept, or "
            "correlation=None."
        )
    most = np.bincount(groupings.codes(groupings.subject)).max()
    if random is not None:
        raise InputError(
            f"random={random} with correlation={correlation!r} cannot be identified from these "
            f"visits (at most {most} a subject): different variances give the same distribution. "
            "Drop a random effect or the correlation."
        )
    sizes = ", ".join(f"{len(each.levels):,} of {n!r}" for n, each in groupings.groups.items())
    raise InputError(
        f"The random effects cannot be identified from {len(engine.response):,} rows in these "
        f"groups ({sizes}): different variances give the same distribution. That happens when "
        "each group has one row or one inner group, or a slope's variable is constant within "
        "groups. Drop a term or an effect."
    )
