"""What a column's name hints at. Names only help: the content of a column decides."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from censura.data.qualifiers.units import CONCENTRATION

_FLAG = (
    r"flags?|flg|qual|qualif\w*|q|qc|qflag|remarks?|rmk|signs?|signe|signo|sinal|segno|prefix\w*"
    r"|operat(?:or|eur)|symbo+l\w*|letter|modifier|relation|comparator|\w*zeichen|\w*kennung"
    r"|remarque|rq|\w*teken|limietsymbool|tecken|znak|lippu|marqueur"
)
_CENSORED = r"cen|cens|\w*censor\w*(?<!uncensored)|censur\w*|zensiert|gecensureerd"
_DETECTED = (
    r"det|detect(?:s|ed|e|ion|ado|able)?|quantifi(?:ed|able)|nachgewiesen|rilevato|pavist|uncen\w*"
)
_NON_DETECT = r"nd|non ?detect\w*|undetect\w*|not detected|b[dqr]l|bl[oq]|blo[dq]|uplim|is upper"
_DETECTION = (
    r"l?lod|[mie]?dl|labdl|ld|nwg|ng|detection|nachweisgrenze|detectiegrens|deteccion|deteccao"
)
_QUANTITATION = (
    r"l?loq|[ml]?rl|r(?:ep)?dl|[epms]?ql|lor|lq|lc|bg|reporting|quanti(?:fic|t)ation|bestimmungsgrenze"
    r"|rapportagegrens|cuantificacion|quantificacao|rapporteringsgrans|kvantifiseringsgrense"
)
_UPPER = r"uloq|uql|ulq|udl|upper|ceiling"
_LIMIT = r"limits?|lim|limite|limiet|grenze|grense|level"
_VALUE = (
    r"results?|res|values?|val|va|conc|concentration|measure\w*|(?:mess|analysen|zahlen)?wert|\w*ergebnis|resulta+t\w*"
    r"|valeur|valore?|\w*waarde|verdi|varde|vaerdi|arvo|tulos|wynik|hodnota|risultato|mic|dv"
)
_UNIT = r"units?|uom|\w*einheit|unite|unidade?s?|unita|eenheid|enhe[dt]|yksikko|jednostka"
_ANALYTE = (
    r"analytes?|paramet\w*|param|determinand|chem\w*|constituent|characteristic|variable|compound"
    r"|substance|stoff?|contaminant|pollutant|antibiotic|analito|(?:lb|pc)?test(?:cd)?"
)
_IDENTIFIER = r"id|no|nr|num|number|code|cd|seq\w*|sample|site|well|station|subject|patient|lab"
_TIME = r"time|weeks?|days?|hours?|visit"
_CIRCUMSTANCE = (
    rf"{_TIME}|date|year|month|depth|age|lat\w*|lon|long\w*|easting|northing|x|dose|amt"
    r"|dilution|err|error|sd|se|sigma|uncert\w*|weight"
)
_FILLER = (
    r"is|of|the|lab|code|cd|ind|indicator|status|log|log10|ln|reported|numeric|text|yn|notation"
)
_ROLES = (
    f"{_FLAG}|{_CENSORED}|{_DETECTED}|{_NON_DETECT}|{_DETECTION}|{_QUANTITATION}|{_UPPER}|{_LIMIT}"
    f"|{_VALUE}|{_UNIT}|{_FILLER}|non|not|below|above|less|than|method|lower"
)


@lru_cache(maxsize=4096)
def words_of(name: str) -> tuple[str, ...]:
    """The words of a name in lower case, without accents or a unit: ZnCen is zn and cen."""
    name = re.sub(rf"(?i)(?<![a-z])(?:{CONCENTRATION}|[mnu]g_(?:[dm]?l|kg))(?![a-z])", " ", name)
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[^\W_])(?=[A-Z][a-z]{2})", " ", plain)
    return tuple(re.findall(r"[^\W_]+|[<>]", spaced.lower()))


@lru_cache(maxsize=4096)
def squashed(name: str) -> str:
    """Without case or punctuation, since R saves "A/B" as "A.B"."""
    return re.sub(r"[\W_]", "", name).lower()


@lru_cache(maxsize=16384)
def _has(name: str, pattern: str) -> bool:
    return bool(re.search(rf"(?:^| )(?:{pattern})(?: |$)", " ".join(words_of(name))))


@lru_cache(maxsize=4096)
def stem(name: str) -> frozenset[str]:
    """The words that say what was measured: lead, of lead_flag and of "Lead result"."""
    return frozenset(word for word in words_of(name) if not re.fullmatch(_ROLES, word))


@lru_cache(maxsize=4096)
def is_flag(name: str) -> bool:
    """Whether it is named as a column of qualifiers."""
    return _has(name, _FLAG) or flag_sense(name) is not None


@lru_cache(maxsize=4096)
def flag_sense(name: str) -> str | None:
    """What a yes means: "below", "above", "detected", "censored" (on a side unsaid), or None."""
    lower = f"{_DETECTION}|{_QUANTITATION}"
    if _has(name, _NON_DETECT) or (_has(name, "below|less|under|lt|unter|<") and _has(name, lower)):
        return "below"
    if _has(name, "alq|aloq|aql|tntc|saturated|lolim|uloq|uql"):
        return "above"
    if _has(name, _CENSORED):
        return "censored"
    if _has(name, "above|over|greater|gt|>") and _has(name, lower):
        return "detected"
    return "detected" if _has(name, _DETECTED) and not _has(name, f"{_LIMIT}|condition") else None


@lru_cache(maxsize=4096)
def limit_kind(name: str) -> str | None:
    """Which limit: "detection", "quantitation", "upper", "unsaid" (a legal one?), or None."""
    if _has(name, f"{_UNIT}|type|{_FLAG}"):
        return None
    if _has(name, "uloq|uql|ulq|udl") or (_has(name, _UPPER) and _has(name, _LIMIT)):
        return "upper"
    # "lc" and "ng" are limits only when they stand alone.
    if _has(name, "lc|ng") and len(words_of(name)) > 1:
        return None
    if _has(name, _QUANTITATION) and not _has(name, "year|period|date"):
        return "quantitation"
    if _has(name, _DETECTION):
        return "detection"
    return "unsaid" if _has(name, _LIMIT.removesuffix("|level")) else None


def is_limit_label(text: str) -> bool:
    """Whether a row's label names a laboratory's limit, and nothing else."""
    named = limit_kind(text) in ("detection", "quantitation")
    return (
        named
        and not stem(text)
        and not re.search("(?i)[<>]|below|above|less|not", text)
        and len(text) > 2
    )


@lru_cache(maxsize=4096)
def is_value(name: str) -> bool:
    """Whether it is named as the result of whatever was measured."""
    return _has(name, _VALUE) and not (limit_kind(name) or is_circumstance(name))


def is_unit(name: str) -> bool:
    """Whether it is named as a column of units."""
    return _has(name, _UNIT)


def is_limit_unit(name: str) -> bool:
    """Whether it is named as the unit of a limit."""
    return _has(name, f"{_DETECTION}|{_QUANTITATION}|{_LIMIT}")


def is_analyte(name: str) -> bool:
    """Whether it is named as the column that says what was measured."""
    return _has(name, _ANALYTE) and not _has(name, f"{_UNIT}|group|type|method")


@lru_cache(maxsize=4096)
def is_identifier(name: str) -> bool:
    """Whether it is named as a label, and nothing more."""
    return all(re.fullmatch(_IDENTIFIER, word) for word in words_of(name))


@lru_cache(maxsize=4096)
def is_circumstance(name: str) -> bool:
    """Whether it is named as a label, place, time, dose or error, which is seldom the result."""
    return is_identifier(name) or _has(name, f"id|{_CIRCUMSTANCE}")


def is_time(name: str) -> bool:
    """Whether it is named as the time since a start."""
    return _has(name, _TIME)


def named_for(name: str, results: Iterable[str]) -> str | None:
    """The one result whose name this one is built on, as lead_flag and ZnCen are."""
    results = [result for result in results if result != name and not is_identifier(result)]
    words, joined = set(words_of(name)), squashed(name)

    def is_affixed(result: str) -> bool:
        rests = joined.removeprefix(squashed(result)), joined.removesuffix(squashed(result))
        return any(rest != joined and re.fullmatch(_ROLES, rest) for rest in rests)

    # Lead (dissolved) is built on lead too, but is another result.
    serves = is_flag(name) or is_unit(name) or limit_kind(name) is not None
    for fits in (
        lambda result: set(words_of(result)) < words and stem(result) == stem(name),
        lambda result: stem(name) and stem(result) == stem(name),
        is_affixed,
        lambda result: serves and stem(result) and set(words_of(result)) < words,
        lambda result: (
            serves and frozenset() < stem(name) < stem(result) and not is_circumstance(result)
        ),
    ):
        if found := [result for result in results if fits(result)]:
            return found[0] if len(found) == 1 else None
    return None


def is_mentioned(name: str, texts: Iterable[str]) -> bool:
    """Whether a formula, or a list of names, names this column."""
    pattern = rf"(?<![\w.]){re.escape(name)}(?![\w.])"
    return any(re.search(pattern, text) for text in texts)
