"""Flags whose words do not say what they mean: zeros and ones, yes and no, or unknown codes."""

import numpy as np

from censura.data.flags import BLANK, LEFT, NO, OBSERVED, RIGHT, UNKNOWN, YES
from censura.data.qualifiers import names
from censura.data.qualifiers.codes import Flag, is_any_of, read_flag
from censura.data.qualifiers.evidence import Contrast
from censura.data.qualifiers.inventory import MOST_LEVELS
from censura.data.qualifiers.pairing import Pairing


def is_named_answer(flag: Flag) -> bool:
    """Whether its name speaks of censoring, and it holds yes and no or codes such as -1, 0, 1."""
    words = {w for w, m in zip(flag.levels.words, flag.meanings, strict=True) if m != BLANK}
    fits = UNKNOWN not in flag.meanings or words <= {"-1", "0", "1", "2"}
    return fits and names.flag_sense(flag.column) is not None


def pair_named(pairing: Pairing, flag: Flag) -> bool:
    """Settle a column such as "censored" or "be_detected". False if its name misleads."""
    name, sense = flag.column, names.flag_sense(flag.column)
    named, plausible = pairing.by_name(name), pairing.plausible(name)
    # A time is seldom the result, but may well be censored.
    times = [result for result in pairing.results if names.is_time(result) and sense == "censored"]
    for candidates in [[named]] if named else [plausible, times]:
        readings = {
            result: read
            for result in candidates
            if named or not pairing.sample.has_few_values(result)
            if (read := _oriented(pairing, flag, result, named is not None)) is not None
        }
        if readings:
            break
    if len(readings) == 1:
        pairing.apply(*readings.popitem())
        return True
    if not named and names.stem(name) and not readings and sense != "censored":
        return False
    if (word := flag.first_word(NO if sense == "detected" else YES)) is not None:
        found = [named] if named else list(readings or dict.fromkeys([*plausible, *times]))
        pairing.doubt_sense(flag, found[0] if len(found) == 1 else None, word, LEFT, "may mark")
    return word is not None


def _oriented(pairing: Pairing, flag: Flag, result: str, named: bool) -> Flag | None:
    """The flag with a side for each of its marks, if name and values together give one."""
    sample, sense = pairing.sample, names.flag_sense(flag.column)
    if sense != "censored":
        read = read_flag(flag.column, flag.levels, {}, sure=True)
        contrast = pairing.contrast(read, result, LEFT)
        agrees = named and sense != "above" and contrast.rank <= 0.5 and len(contrast.rest)
        known = UNKNOWN not in read.meanings
        return read if known and (agrees or pairing.tracks(read, result)) else None
    # A code of 1 is below in one program and above in another, so the values must tell.
    positions = flag.levels.positions[sample.rows] % len(flag.meanings)
    plain = is_any_of(flag.meanings, NO, OBSERVED, BLANK)
    meanings, is_sure = np.where(flag.meanings == NO, OBSERVED, flag.meanings), False
    for level in np.flatnonzero(~plain):
        contrast = sample.compare(result, positions == level, plain[positions])
        tied = contrast.is_tied()
        sides = [s for s, most in ((LEFT, 0.4), (RIGHT, 0.1)) if contrast.depth(s) <= most * tied]
        is_reversed = not tied and sample.compare(
            result, plain[positions], positions == level
        ).is_tied(0.25)
        if len(sides) != 1 or is_reversed:
            return None
        meanings[level] = sides[0]
        is_sure |= tied or (named and contrast.orders() >= 20)
    return flag._replace(meanings=meanings) if is_sure else None


def pair_unnamed(pairing: Pairing, flag: Flag, among: list[str]) -> None:
    """A column of a few levels in any language, one of which may sit on a result's limit."""
    name, levels = flag.column, flag.levels
    positions = levels.positions[pairing.sample.rows] % len(levels.words)
    used = np.unique(positions)
    # A column that is named as a result's flag needs less evidence, and may have more codes.
    owner = None
    if names.is_flag(name):
        plausible = pairing.plausible(name)
        owner = pairing.by_name(name) or (plausible[0] if len(plausible) == 1 else None)
    if len(used) < 2 or (len(used) > MOST_LEVELS and owner is None):
        return
    near = pairing.sample.within_reach(name, among)
    for result in dict.fromkeys([*([str(owner)] if owner in among else []), *near]):
        for level in used if result != name else ():
            tried = Flag(name, levels, np.where(np.arange(len(levels.words)) == level, LEFT, 0))
            if _settle_level(
                pairing, tried, result, positions == level, len(used), result == owner
            ):
                return
    if owner in among and names.named_for(name, [str(owner)]) and (word := flag.first_word(YES)):
        pairing.doubt_sense(flag, owner, word, LEFT, "may mark")


def _settle_level(
    pairing: Pairing, flag: Flag, result: str, marked: np.ndarray, levels: int, is_owner: bool
) -> bool:
    sample, word = pairing.sample, flag.first_word(LEFT) or ""
    contrast = sample.compare(result, marked, ~marked)
    if contrast.vacant:
        near = sample.within_reach(result, pairing.results)
        has_limits = any(sample.could_limit(name, result, marked) for name in near)
        side = LEFT if word and (is_owner or levels == 2) and marked.sum() > 1 and has_limits else 0
    else:
        side = _side_of(contrast, levels, is_owner and bool(word))
    if not side:
        return False
    values = sample.numbers(result)
    for other in pairing.results if levels == 2 and side == LEFT else ():
        limits = sample.numbers(other)
        on_limit = ((values == limits) & (limits != 0))[marked].all() and not sample.is_code(other)
        if on_limit and (values > limits)[~marked].mean() >= 0.9:
            pairing.apply(result, flag)
            return True
    pairing.doubt_sense(flag, result, word, side, "seems to mark")
    return True


def _side_of(contrast: Contrast, levels: int, is_owner: bool) -> int:
    """The side on which one level's values look censored, or 0."""
    for side in (LEFT, RIGHT):
        # Of several levels, the lowest may be a class of the result, or a dose that gives 0.
        if contrast.is_striking(side) and (levels == 2 or contrast.is_one_pile()):
            return side
        if (
            is_owner
            and len(contrast.marked)
            and contrast.depth(side) <= (0.25 if contrast.is_tied() and side == LEFT else 0)
        ):
            return side
    return 0
