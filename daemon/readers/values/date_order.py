"""Dates such as 1/2/24, whose order and century only their column can show."""

import re
from collections.abc import Collection, Iterable
from datetime import date
from itertools import pairwise

from ....config.periods import parse_period
from ....config.tables import advise

NUMERIC = re.compile(
    r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?(?P<third>\d{4}|\d\d)"
    r"(?P<clock>,?[ T]+\d\d?:.*)?",
    re.I | re.A,
)
_NAMED = re.compile(  # 4-Jan-24, Jan-24, Q1 24, 1Q24
    r"(?P<head>\d\d?[-/ ]?[a-z]{3,9}[-/ ]?|(?P<month>[a-z]{3,9})[-/ ]?|q[1-4][-/ ]?|[1-4]q[- ]?)"
    r"'?(?P<year>\d\d)",
    re.I | re.A,
)

_ORDERS = ("dmy", "mdy", "ymd")
_FIRST_YEAR = 1950  # that two digits usually mean
_MONTHS_APART = (1, 3, 6, 12)

Parts = tuple[int, int, int]  # year as written, month and day


class DateColumn:
    """Writes a column's dates with the year first and in full. Other text is left as it is."""

    def __init__(
        self, texts: Collection[str], neighbours: Iterable[str], stated: str | None, usual: str = ""
    ) -> None:
        """Settle the order of day, month and year, and the century.

        The evidence is, in turn: the column's `texts`, the table's other dates (`neighbours`), the
        `stated` setting, first days of months, full stops (day first), and the `usual` order.
        """
        dates = _numeric(texts)
        self.orders = _possible(dates)
        for preferred in (
            _possible(_numeric(neighbours if dates else ())),
            [stated],
            [order for order in self.orders if _starts_months(dates, order)],
            ["dmy"] if all(x["mark"] == "." and len(x["third"]) == 4 for x in dates) else [],
            [usual],
        ):
            self.orders = [order for order in self.orders if order in preferred] or self.orders
        named = [found for text in texts if (found := _named(text))]
        parts = [_split(found, order) for found in dates for order in self.orders[:1]]
        short = {part[0] for part in parts if part and part[0] < 100}
        self.years = _with_centuries(short | {int(found["year"]) for found in named})
        self._names_years = bool(stated) or self._are_months([x for x in named if x["month"]])

    def respell(self, text: str) -> str:
        """Rewrite one date, or raise a ValueError whose text can follow that date in a message."""
        if found := _named(text):
            if found["month"] and not self._names_years:
                advice = advise('date_order = "dmy"')
                raise ValueError(f", which may end in a day or a year; if it is a year, {advice}")
            return f"{found['head']}{self.years[int(found['year'])]}"
        if not (found := NUMERIC.fullmatch(text)):
            return text
        readings = {_split(found, order) for order in self.orders}
        if len(readings) != 1:
            raise ValueError(self._doubt())
        try:
            year, month, day = readings.pop() or (0, 0, 0)
            return date(self.years.get(year, year), month, day).isoformat() + (found["clock"] or "")
        except ValueError:
            raise ValueError("; there is no such date") from None

    def _doubt(self) -> str:
        if not self.orders:
            return (
                ", and its column differs on whether the day or the month comes first; "
                "write dates as 2025-01-04"
            )
        words = [{"d": "the day", "m": "the month", "y": "the year"}[x[0]] for x in self.orders]
        advice = advise("date_order = " + " or ".join(f'"{order}"' for order in self.orders))
        return f", and nothing shows whether {' or '.join(words)} comes first; {advice}"

    def _are_months(self, named: list[re.Match[str]]) -> bool:
        """Return whether Jan-24 and its like are evenly spaced months, and so are not days."""
        if any(not 1 <= int(found["year"]) <= 31 for found in named):
            return True
        gaps = _gaps(parse_period(f"{x['month']} 20{x['year']}").ordinal for x in named)
        return gaps in ({1}, {3}, {6})


def has_short_year(text: str) -> bool:
    return _named(text) is not None


def _named(text: str) -> re.Match[str] | None:
    found = _NAMED.fullmatch(text)
    try:
        return found if found and parse_period(f"{found['head']}2000") else None
    except ValueError:
        return None


def _numeric(texts: Iterable[str]) -> list[re.Match[str]]:
    return [found for text in texts if (found := NUMERIC.fullmatch(text))]


def _split(found: re.Match[str], order: str) -> Parts | None:
    parts = dict(zip(order, found.group("first", "second", "third"), strict=True))
    year, month, day = (int(parts[letter]) for letter in "ymd")
    fits = len(parts["y"]) == 2 or year >= 1000
    return (year, month, day) if fits and 1 <= month <= 12 and 1 <= day <= 31 else None


def _possible(dates: list[re.Match[str]]) -> list[str]:
    """Return the orders that fit every date, ignoring dates that fit no order."""
    fitting = [{order for order in _ORDERS if _split(found, order)} for found in dates]
    return [order for order in _ORDERS if all(order in orders for orders in fitting if orders)]


def _starts_months(dates: list[re.Match[str]], order: str) -> bool:
    """Return whether, in this order, the dates are evenly spaced first days over several years."""
    parts = [part for found in dates if (part := _split(found, order))]
    if {day for _, _, day in parts} != {1} or len({year for year, _, _ in parts}) < 2:
        return False
    return min(_gaps(12 * year + month for year, month, _ in parts)) in _MONTHS_APART


def _gaps(counts: Iterable[int]) -> set[int]:
    return {later - earlier for earlier, later in pairwise(sorted(set(counts)))}


def _with_centuries(years: set[int]) -> dict[int, int]:
    """Map two-digit years to 1950-2049, or earlier if an unbroken run reaches back past 1950."""
    first = _FIRST_YEAR
    while {first % 100, (first - 1) % 100} <= years and first > _FIRST_YEAR - 99:
        first -= 1
    return {year: first + (year - first) % 100 for year in years}
