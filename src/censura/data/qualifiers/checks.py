"""The last look at responses before they are modelled: may a limit be posing as a measurement?"""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from censura.data.censored import Censored
from censura.data.columns import formula_name, listing
from censura.data.flags import LEFT, RIGHT
from censura.data.formula import Responses
from censura.data.qualifiers import names, piles
from censura.data.qualifiers.codes import Flag, is_any_of
from censura.data.qualifiers.evidence import Contrast, spread_rows
from censura.data.qualifiers.inventory import has_many_numbers
from censura.data.qualifiers.layouts import match_layouts
from censura.data.qualifiers.survey import Survey
from censura.data.qualifiers.units import distinct_units, mixed_units_message
from censura.data.syntax import Term
from censura.errors import DataWarning

_MOST_VALUES = 20_000


def warn_of_misreading(
    frame: pd.DataFrame, responses: Sequence[Responses], others: Sequence[str]
) -> None:
    """Warn of unused flags, mixed units, reversed flags and piles of ties.

    `others` are the formulas or names that the call also uses, as predictors or groups.
    """
    terms = [term for read in responses for term in read.terms]
    values = [read.values[:, k] for read in responses for k in range(len(read.terms))]
    columns = [term.column for term in terms]
    used = {name for term in terms for name in term.columns if name != term.column}
    table = dict(frame.items())
    if all(own.is_censored.any() for own in values) and not _may_qualify(
        table, {*used, *columns}, values
    ):
        # The survey would find nothing.
        for term, own in zip(terms, values, strict=True):
            for message in _reversed_flag(term, own):
                warnings.warn(message, DataWarning, stacklevel=4)
        return
    survey = Survey(table, ignored=used, focus=columns)
    also = [name for name in table if names.is_mentioned(name, others)]
    also = [name for name in also if name not in columns and name not in used]
    messages = []
    for term, own in zip(terms, values, strict=True):
        found = [*_unused_flags(survey, term, own), *_reversed_flag(term, own)]
        found += [doubt.message for doubt in survey.doubts if _concerns(doubt.result, term, own)]
        if not found and not own.is_censored.any() and term.form == "column":
            found += _last_net(survey, term.column)
        messages += [*found, *_mixed_units(survey, term.column, own, also)]
    for name in also:
        if name in survey.qualifiers and table[name].dtype.kind in "iuf":
            # A predictor's own flag may stand beside it in the formula.
            flags = [flag for flag in survey.qualifiers[name].flags if flag.column not in also]
            marked = [flag for flag in flags if is_any_of(flag.codes(), LEFT, RIGHT).any()]
            messages += [_unused(flag, name, flag.codes() != 0) for flag in marked]
    for message in dict.fromkeys(messages):
        warnings.warn(message, DataWarning, stacklevel=4)


def _may_qualify(table: dict[str, pd.Series], used: set[str], responses: list[Censored]) -> bool:
    """Whether an unused column could be a flag or a unit, and say more than the responses do."""
    listed = {flag for match in match_layouts(tuple(table)).values() for flag in match.flags}
    for name, values in table.items():
        if name in used or values.dtype.kind in "mM":
            continue
        if name not in listed and has_many_numbers(values):
            continue
        if not isinstance(values.dtype, np.dtype) or values.dtype.kind not in "biuf":
            return True
        if not any(np.array_equal(values.to_numpy(), own.is_censored) for own in responses):
            return True
    return False


def _concerns(result: str | None, term: Term, values: Censored) -> bool:
    return result in (None, term.column) and not values.is_left.any() and not term.censorings


def _unused(flag: Flag, result: str, rows: np.ndarray) -> str:
    codes = flag.codes()
    rows = rows & is_any_of(codes, LEFT, RIGHT)
    form = "left" if (codes[rows] == LEFT).any() else "right"
    word = flag.spellings(rows & (codes == (LEFT if form == "left" else RIGHT)))[0]
    literal = word if word.lstrip("-").isdigit() or word in ("True", "False") else repr(word)
    call = f"{form}({formula_name(result)}, {formula_name(flag.column)} == {literal})"
    return (
        f"Column {flag.column!r} marks {rows.sum()} values of {result!r} as censored "
        f"({listing(flag.spellings(rows), 3)}), but is not used, so they count as measured or "
        f"missing. Write {call} in the formula, or pass the table through read_table."
    )


def _unused_flags(survey: Survey, term: Term, values: Censored) -> Iterator[str]:
    name, uncensored = term.column, ~values.is_censored
    qualifiers = survey.qualifiers.get(name)
    flags = list(qualifiers.flags) if qualifiers else []
    if not flags and not values.is_censored.any():
        # A column worked out from a flagged one, such as its logarithm, keeps its limits.
        flags = [
            flag
            for other in survey.qualifiers.values()
            for flag in other.flags
            if name in survey.results
            and survey.pairing.contrast(flag, name, LEFT).is_striking(LEFT)
        ]
    for flag in flags:
        if (uncensored & is_any_of(flag.codes(), LEFT, RIGHT)).any():
            yield _unused(flag, name, uncensored)
    if qualifiers and qualifiers.twin and not values.is_censored.any():
        yield (
            f"Column {qualifiers.twin!r} gives the results of {name!r} with their signs, and "
            f"some are censored. Model {qualifiers.twin!r}, or pass the table through read_table."
        )


def _reversed_flag(term: Term, values: Censored) -> Iterator[str]:
    """The values that a flag leaves as measured are the ones that look like limits."""
    flags = [censoring.flag for censoring in term.censorings if censoring.flag is not None]
    flags += term.sources[-1:] if term.form == "censored" else ()
    if not flags:
        return
    flag = flags[0] if isinstance(flags[0], str) else flags[0].text
    if len(values) > _MOST_VALUES:
        values = values[spread_rows(np.arange(len(values)), _MOST_VALUES)]
    numbers, observed = values.filled(), values.is_observed
    if values.is_left.any():
        measured = Contrast(numbers, observed, values.is_left)
        by_name = names.flag_sense(flag) == "detected" and isinstance(flags[0], str)
        if (measured.is_tied() and measured.depth(LEFT) <= 0.3) or (
            by_name and measured.rank <= 0.5
        ):
            yield (
                f"The flag {flag!r} seems to mark the detects of {term.column!r}, but was taken to "
                "mark the non-detects, as it always is. If so, reverse it with a comparison, as in "
                f"left({formula_name(term.column)}, flag == 0) or flag == 'N'."
            )
    if not values.is_right.any():
        return
    above = Contrast(numbers, values.is_right, observed)
    if above.is_tied(0.25, 5) and above.depth(LEFT) <= 0.1:
        yield (
            f"The values of {term.column!r} that {flag!r} puts above a limit are its lowest, and "
            "tied, as non-detects are. In censored(), 1 is above, as in brms; in NONMEM and "
            f"Monolix it is below. If they are below, write left({formula_name(term.column)}, ...)."
        )


def _last_net(survey: Survey, name: str) -> list[str]:
    if name not in survey.results or names.limit_kind(name) or names.is_circumstance(name):
        return []
    numbers, spelled = survey.sample.numbers(name), formula_name(name)
    known = numbers[~np.isnan(numbers)]
    where = "" if len(numbers) == survey.length else f" (of {len(numbers):,} looked at)"
    has_ties = len(np.unique(known)) < len(known)
    for other in survey.results:
        named = names.limit_kind(other) is not None
        if other == name or not (named or has_ties):
            continue
        if count := piles.rows_on_limit(numbers, survey.sample.numbers(other), named):
            form = "right" if names.limit_kind(other) == "upper" else "left"
            return [
                f"Nothing in {name!r} is censored, yet it equals column {other!r} in {count} "
                f"rows{where}. If those values are limits, write {form}({spelled}, "
                f"limit={formula_name(other)})."
            ]
    if len(negative := piles.negative_limits(known)):
        return [
            f"The negative values of {name!r} ({listing(negative.tolist(), 4)}) are tied as limits "
            f"are. If {negative[0]:g} means <{-negative[0]:g}, give read_table "
            f"negative_limits={name!r}."
        ]
    if (pile := piles.low_pile(known)) and not _is_baseline(survey, numbers == pile[0], pile[0]):
        value, count = pile
        return [
            f"Nothing in {name!r} is censored, yet {count} values{where} are tied at {value:g}, "
            "among its lowest. If that is a limit, or stands in for one, flag those rows, as in "
            f"left({spelled}, {spelled} == {value:g}, limit=...), or read the file with read_table."
        ]
    return []


def _is_baseline(survey: Survey, rows: np.ndarray, value: float) -> bool:
    """Whether a pile is of zeros at the first time, as concentrations are before a dose."""
    times = [survey.sample.numbers(name) for name in survey.results if names.is_time(name)]
    return value == 0 and any(not (t < t[rows].max()).any() and t[rows].max() >= 0 for t in times)


def _mixed_units(survey: Survey, name: str, values: Censored, groups: list[str]) -> Iterator[str]:
    """Several units among the rows that are taken together."""
    column = survey.qualifiers[name].columns.get("unit") if name in survey.qualifiers else None
    if column not in survey.levels or column in groups:
        return
    levels = survey.levels[str(column)]
    if len(distinct_units([unit for unit in levels.written if unit])) < 2:
        return
    known = ~values.is_missing
    units = pd.Series(levels.positions[known])
    labels = [name for name in groups if name in survey.labels or name in survey.levels]
    keys = [pd.factorize(survey.columns[key])[0][known] for key in labels] or [np.zeros(len(units))]
    for positions in units.groupby(keys).unique():
        found = distinct_units([levels.written[at] for at in positions if levels.written[at]])
        if len(found) > 1:
            yield mixed_units_message(name, str(column), found)
            return
