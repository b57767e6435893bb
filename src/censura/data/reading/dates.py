"""Dates and times in their usual spellings."""

import datetime
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from censura.data.bounds import Source
from censura.data.cells import MISSING_WORDS, tidy

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?", r"(?P<year>\d{4}|\d\d)"
_SURE = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"(?P<year>(?:1[5-9]|2\d)\d\d|9999)([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)",
        r"(?P<year>(?:19|20)\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)",
        rf"{_WEEKDAY}{_DAY}[-/ ]?{_MONTH}[-/, ]*{_YEAR}",
        rf"{_WEEKDAY}{_MONTH}[-/ ]{_DAY}[-/, ]+{_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ]{_MONTH}[-/ ]{_DAY}",
    )
]
_EITHER = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)", re.ASCII)
_CLOCK = (
    r"(?i)^(?P<date>.*?)(?:(?:T|,? +)(?P<time>\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)?)"
    r" ?(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?$"
)
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-2]\d|3[01])([01]\d|2[0-3])([0-5]\d)([0-5]\d)?", re.ASCII
)
_DATE_NAME = re.compile("dat[eu]|fecha|day|time|sampled|collected", re.IGNORECASE)


def looks_like_dates(name: str, sample: list[str]) -> bool:
    """Whether most cells are dates. Forms that codes share (20240501, 1-2-10) need the name too."""
    named = bool(_DATE_NAME.search(name))
    words = [word for word in map(tidy, sample[::5] or sample) if word not in MISSING_WORDS]
    if 2 * sum(map(_is_cas_number, words)) > len(words):
        return False
    if words and all(map(_COMPACT.fullmatch, words)):
        return named or len(words[0]) == 14
    count = 0
    for word in words:
        match = re.match(_CLOCK, word)
        date = match["date"] if match else ""
        if either := _EITHER.fullmatch(date):
            count += named or either[2] == "/" or len(either[4]) == 4 or len(date) == 8
        else:
            count += (named or not date.isdigit()) and any(form.fullmatch(date) for form in _SURE)
    return 2 * count > len(words)


def _is_cas_number(word: str) -> bool:
    """A substance's registry number, such as 7440-66-6, whose last digit checks the others."""
    if not re.fullmatch(r"\d{2,7}-\d\d-\d", word, re.ASCII):
        return False
    *digits, check = map(int, word.replace("-", ""))
    return sum(place * digit for place, digit in enumerate(digits[::-1], 1)) % 10 == check


class DateColumn:
    """A column of dates, split so that each distinct day, time and zone is read once."""

    def __init__(self, text: Any) -> None:
        if pc.any(pc.match_substring_regex(text[:1000], f"^{_COMPACT.pattern}$")).as_py():
            text = pc.replace_substring_regex(text, f"^{_COMPACT.pattern}$", r"\1-\2-\3 \4:\5:\6")
            text = pc.utf8_rtrim(text, ":")
        self.stamps = _iso_stamps(text)
        self.words: list[str] = []
        if self.stamps is None:
            parts = pc.extract_regex(text, _CLOCK.replace("(?i)", "(?is)"))
            self.date, self.time, self.zone = (
                parts.field(part).dictionary_encode() for part in ("date", "time", "zone")
            )
            self.words = [tidy(word) for word in self.date.dictionary.to_pylist()]
        self.doubtful = [match for word in self.words if (match := _EITHER.fullmatch(word))]

    def orders(self) -> set[bool]:
        """The values of `day_first` that some cell demands."""
        return {
            order
            for match in self.doubtful
            for order, number in ((True, match[1]), (False, match[3]))
            if int(number) > 12
        }

    def read(
        self, day_first: bool | None, elsewhere: set[bool], source: Callable[[], Source]
    ) -> pd.Series:
        """The column as timestamps. `elsewhere` holds the orders that the whole file demands."""
        if self.stamps is not None:
            return self.stamps
        codes = self.date.indices.to_numpy()
        if day_first is None:
            day_first = self._order(elsewhere, codes, source)
        days = np.array([_day(word, day_first) for word in self.words], dtype="datetime64[us]")
        clock = np.array([_clock(word) for word in self.time.dictionary.to_pylist()], "m8[us]")
        stamps = days[codes] + clock[self.time.indices.to_numpy()]
        faulty = np.isnat(stamps) & ~np.array([word in MISSING_WORDS for word in self.words])[codes]
        if faulty.any():
            order = f" with the {'day' if day_first else 'month'} first" if self.doubtful else ""
            source().refuse(
                faulty,
                f"{{value}} is not a date{order}, as the rest of the column is. Correct it, or "
                "keep the column as it is written by naming it in text=.",
            )
        zones = self.zone.dictionary.to_pylist()
        if not any(zones):
            return pd.Series(stamps)
        positions = self.zone.indices.to_numpy()
        source().refuse(
            np.array([not zone for zone in zones])[positions] & ~np.isnat(stamps),
            "{value} has no time zone, though others have. Add it, or name the column in text=.",
        )
        offsets = np.array([_offset(zone) for zone in zones], dtype="m8[m]")
        return pd.Series(stamps - offsets[positions]).dt.tz_localize("UTC")

    def _order(self, elsewhere: set[bool], codes: np.ndarray, source: Callable[[], Source]) -> bool:
        orders = self.orders()
        if orders or len(elsewhere) == 1:
            return max(orders or elsewhere)
        # Nobody puts the month first in a date with dots.
        unsure = {m[0] for m in self.doubtful if m[2] != "." and int(m[1]) != int(m[3])}
        if unsure:
            source().refuse(
                np.array([word in unsure for word in self.words])[codes],
                "{value} may have the day or the month first, and no date in the file settles "
                "it. Give day_first=True or day_first=False.",
            )
        return True


def _iso_stamps(text: Any) -> pd.Series | None:
    present = pc.if_else(pc.equal(text, ""), None, text)
    try:
        present[:100].cast(pa.timestamp("us"))  # A cast that fails in every row is slow.
        return present.cast(pa.timestamp("us")).to_pandas()
    except pa.ArrowInvalid:
        return None


def _day(word: str, day_first: bool) -> datetime.date | None:
    if either := _EITHER.fullmatch(word):
        day, month = (either[1], either[3]) if day_first else (either[3], either[1])
        year = either[4]
    elif sure := next(filter(None, (form.fullmatch(word) for form in _SURE)), None):
        day, month, year = sure["day"], sure["month"], sure["year"]
    else:
        return None
    number = int(month) if month.isdigit() else _MONTHS.index(month) + 1
    century = 0
    if len(year) == 2:
        # No sample was taken in the future, though it may be tomorrow where it was taken.
        latest = datetime.date.today() + datetime.timedelta(days=1)
        century = 1900 if (2000 + int(year), number, int(day)) > latest.timetuple()[:3] else 2000
    try:
        return datetime.date(century + int(year), number, int(day))
    except ValueError:
        return None


def _clock(word: str) -> datetime.timedelta | None:
    word = word.lower().replace(",", ".")
    hours, minutes, seconds, *_ = (*map(float, re.findall(r"[\d.]+", word)), 0.0, 0.0, 0.0)
    if hours > (12 if word.endswith("m") else 24) or minutes >= 60 or seconds >= 61:
        return None
    if word.endswith("m"):
        hours = hours % 12 + 12 * word.endswith("pm")
    return datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)


def _offset(zone: str) -> int:
    """Minutes east of Greenwich."""
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    return (60 * int(digits[:2]) + int(digits[2:])) * (-1 if zone.startswith("-") else 1)
