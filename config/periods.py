"""Periods: the spellings that are read, and the canonical one that is written."""

import re
from datetime import date, datetime
from functools import lru_cache
from typing import Literal, NamedTuple

from . import limits
from .times import DAY, SECOND, to_datetime, to_instant

Unit = Literal["integer", "year", "quarter", "month", "day", "second"]

MONTHS_IN: dict[Unit, int] = {"year": 12, "quarter": 3, "month": 1}

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_YEAR = r"(?P<year>\d{4})"
_MONTH = r"(?P<month>[a-z]{3,9})\.?"
_WEEKDAY = r"(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?,? )?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_SPELLINGS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        _YEAR + r"[-:/._ ]?(?:q|qtr ?|quarter )(?P<quarter>[1-4])",
        _YEAR + r"[-:/ ](?P<quarter>[1-4])q",
        r"(?:q|qtr ?|quarter )(?P<quarter>[1-4]),?[-:/._ ]?" + _YEAR,
        r"(?P<quarter>[1-4])q[-:/ ]?" + _YEAR,
        _YEAR + r"(?:[-/]|[-:._ ]?m)(?P<month>\d\d?)",
        r"(?P<month>\d\d?)[-/]" + _YEAR,
        _MONTH + r",?[-/ ]?" + _YEAR,
        _YEAR + r"[-:/ ]?" + _MONTH,
        _YEAR + r"[- ]?w(?P<week>\d\d?)(?:-(?P<weekday>[1-7]))?",
        _YEAR + r"[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        _YEAR + r"[-/ ]" + _MONTH + r"[-/ ]" + _DAY,
        _WEEKDAY + _DAY + r"[-/ ]?" + _MONTH + r",?[-/ ]?" + _YEAR,
        _WEEKDAY + _MONTH + r"[- ]" + _DAY + r",?[- ]" + _YEAR,
    )
]
_INTEGER = re.compile(r"-?\d{1,16}", re.ASCII)
_CLOCK = re.compile(r"\d{4}-\d\d-\d\d[t ]\d\d:", re.ASCII)  # which none of the spellings has


class Period(NamedTuple):
    """A period as a count of units: from year 0 for years, quarters and months, else from 1970."""

    unit: Unit
    ordinal: int

    def __str__(self) -> str:
        match self.unit:
            case "integer" | "year":
                return str(self.ordinal)
            case "quarter":
                return f"{self.ordinal // 4:04}Q{self.ordinal % 4 + 1}"
            case "month":
                return f"{self.ordinal // 12:04}-{self.ordinal % 12 + 1:02}"
            case "day":
                return day_of(self.ordinal).isoformat()
            case "second":
                return to_datetime(self.ordinal * SECOND).isoformat() + "Z"


def day_of(ordinal: int) -> date:
    return to_datetime(ordinal * DAY).date()


def day_number(day: date) -> int:
    return (day - date(1970, 1, 1)).days


@lru_cache(maxsize=32_768)  # a few years of hours
def parse_period(spelling: str | int) -> Period:
    """Read a period. A number is an integer period, and text from 1000 to 2999 a year."""
    text = str(spelling).strip().lower()
    if _INTEGER.fullmatch(text) and abs(int(text)) <= limits.INTEGER_PERIOD:
        is_year = isinstance(spelling, str) and 1000 <= int(text) <= 2999
        return Period("year" if is_year else "integer", int(text))
    try:
        return _parse_dated(text)
    except (ValueError, OverflowError):
        raise ValueError(
            f"{spelling!r:.60} is not a period; write 2015, 2015Q4, 2015-12, 2025-01-04, "
            "2025-01-04T13:00:00Z or an integer"
        ) from None


def _parse_dated(text: str) -> Period:
    matches = (pattern.fullmatch(text) for pattern in _SPELLINGS)
    found = None if _CLOCK.match(text) else next(filter(None, matches), None)
    if found is None:
        moment = datetime.fromisoformat(text.upper())
        if ":" not in text or moment.microsecond or not 1000 <= moment.year <= 9000:
            raise ValueError(text)
        return Period("second", to_instant(moment) // SECOND)
    parts = found.groupdict()
    year = int(parts["year"])
    if not 1000 <= year <= 9000:
        raise ValueError(text)
    if "quarter" in parts:
        return Period("quarter", 4 * year + int(parts["quarter"]) - 1)
    if "week" in parts:  # an ISO week goes by its last day, a Sunday
        day = date.fromisocalendar(year, int(parts["week"]), int(parts["weekday"] or 7))
        return Period("day", day_number(day))
    month = _MONTHS.get(parts["month"]) or int(parts["month"])
    day = date(year, month, int(parts.get("day", 1)))
    if "day" in parts:
        return Period("day", day_number(day))
    return Period("month", 12 * year + month - 1)
