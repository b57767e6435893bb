"""Units of concentration: recognising them, and converting between their multiples."""

import re

# A pattern for both Python and Arrow, to be matched without regard to case.
UNIT = (
    r"(?:[a-zµμ]{1,7} ?/ ?(?:100 ?)?[a-zµμ]{1,4}[23²³]?|%|pp[mbt]|ntu|fnu|° ?[cf]|deg ?[cf]"
    r"|[cmk]?m|ft|[mkuµμn]g|ml)"
)
_PREFIXES = {"k": 3, "": 0, "d": -1, "m": -3, "u": -6, "mc": -6, "n": -9, "p": -12, "f": -15}
_PREFIX = f"({'|'.join(_PREFIXES)})"
_RATIO = re.compile(rf"{_PREFIX}(g|mol|eq|bq|ci)/(?:{_PREFIX}(l|g)|(m3))(.*)")


def unit_key(unit: str) -> tuple[str, int]:
    """What a unit measures and its power of ten, so that µg/L and ng/ml have the same key."""
    plain = "".join(unit.lower().translate(str.maketrans("µμ³²", "uu32")).split())
    if match := _RATIO.fullmatch(plain):
        top, amount, bottom, per, cubic, rest = match.groups()
        return f"{amount}/{per or 'l'}{rest}", _PREFIXES[top] - _PREFIXES["k" if cubic else bottom]
    if plain in ("ppm", "ppb"):
        return "parts", -6 if plain == "ppm" else -9
    return plain, 0


def distinct_units(units: list[str]) -> list[str]:
    """The first spelling of each different unit."""
    first: dict[tuple[str, int], str] = {}
    for unit in units:
        first.setdefault(unit_key(unit), unit)
    return list(first.values())
