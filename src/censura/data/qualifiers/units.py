"""Units: recognising them, and converting between those that measure the same thing."""

import re

import numpy as np

from censura.data.columns import listing

# Patterns for both Python and Arrow, to be matched without regard to case.
UNIT = (
    r"(?:[a-zµμ]{1,7}[3³]? ?/ ?(?:100 ?)?[a-zµμ]{1,4}[23²³]?|%|pp[mbt]|ntu|fnu|° ?[cf]|deg ?[cf]"
    r"|[cmk]?m|ft|cfs|[mkuµμn]g|ml)"
)
CONCENTRATION = (
    r"(?:(?:[kmuµμnpf]|mc)?(?:g|mol|eq|bq|ci)|cfu|mpn|ufc|kbe|copies|gc|iu|[мк]{1,3}г)"
    r" ?/ ?(?:100 ?)?(?:[kdmuµμ]?[lg]|d?m[3³]|л|дм3)|pp[mbt]"
)
_PREFIXES = {"k": 3, "": 0, "d": -1, "m": -3, "u": -6, "mc": -6, "n": -9, "p": -12, "f": -15}
_PREFIX = f"({'|'.join(_PREFIXES)})"
_RATIO = re.compile(
    rf"(?:{_PREFIX}(g|mol|eq|bq|ci)|(cfu|mpn|copies|gc|iu))/(100)?(?:{_PREFIX}(l|g)|(d?m3))(.*)"
)
_FOOT = 0.3048
_OTHERS: dict[str, dict[str, float]] = {
    "parts": {"ppm": 1e-6, "ppb": 1e-9, "%": 1e-2},
    "length": {"m": 1, "cm": 0.01, "km": 1000, "ft": _FOOT, "feet": _FOOT, "in": 0.0254},
    "flow": {"m3/s": 1, "cms": 1, "l/s": 1e-3, "ft3/s": _FOOT**3, "cfs": _FOOT**3},
    "conductivity": {"us/cm": 1, "umho/cm": 1, "ms/cm": 1000, "ms/m": 10},
}
_SIZES = {unit: (kind, size) for kind, sizes in _OTHERS.items() for unit, size in sizes.items()}


def unit_key(unit: str) -> tuple[str, float]:
    """What a unit measures and its size, so that µg/L and ng/ml have the same key."""
    plain = "".join(unit.lower().translate(str.maketrans("µμ³²", "uu32")).split())
    if match := _RATIO.fullmatch(plain):
        top, amount, count, hundred, bottom, per, cubic, rest = match.groups()
        volume = {"m3": "k", "dm3": ""}.get(cubic, bottom)
        power = _PREFIXES[top or ""] - _PREFIXES[volume] - 2 * bool(hundred)
        return f"{amount or count}/{per or 'l'}{rest}", 10.0**power
    return _SIZES.get(re.sub("/sec$", "/s", plain), (plain, 1))


def distinct_units(units: list[str]) -> list[str]:
    """The first spelling of each different unit."""
    first: dict[tuple[str, float], str] = {}
    for unit in units:
        first.setdefault(unit_key(unit), unit)
    return list(first.values())


def is_convertible(unit: str, target: str) -> bool:
    """Whether the two measure the same thing."""
    return unit_key(unit)[0] == unit_key(target)[0]


def mixed_units_message(result: str, column: str, found: list[str]) -> str:
    """What to say of a result that is in several units."""
    first, last = found[0], found[-1]
    remedy = (
        f"Convert it with read_table's units={{{result!r}: {last!r}}}."
        if all(is_convertible(unit, first) for unit in found)
        else f"If these are one unit here, give read_table same_units={{{last!r}: {first!r}}}; if "
        "they are different analytes, take them apart with by= or long=True."
    )
    return f"{result!r} mixes the units {listing(found)}, as column {column!r} shows. {remedy}"


def scaled(numbers: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """The products, to 15 digits, which keeps 0.0002 mg/L the very same limit as 0.2 µg/L."""
    rows = (factors != 1) & np.isfinite(numbers)
    distinct, positions = np.unique(numbers[rows] * factors[rows], return_inverse=True)
    numbers = numbers.copy()
    numbers[rows] = np.array([float(f"{x:.15g}") for x in distinct.tolist()])[positions]
    return numbers
