"""Columns of digits that stand for dates, such as 201512, and would be misread cell by cell."""

import re
from collections.abc import Callable, Collection
from math import gcd

from ....config.periods import day_of

_YEAR = r"(1[7-9]\d\d|2[01]\d\d)"
_MONTH = r"(0[1-9]|1[0-2])"
YYYYMMDD = re.compile(_YEAR + _MONTH + r"(0[1-9]|[12]\d|3[01])", re.A)
YYYYMM = re.compile(_YEAR + r"[:.]?" + _MONTH, re.A)
_YYYYQ = re.compile(_YEAR + r"[-/:.]?([1-4])", re.A)
_QYYYY = re.compile(r"([1-4])[-/]" + _YEAR, re.A)
_SEASON = re.compile(r"\d\d(\d\d)[-/](\d\d)", re.A)
_WHOLE = re.compile(r"-?\d{1,15}", re.A)

_MILLISECONDS = 86_400_000  # in a day
_SERIAL_1970 = 25_569  # a spreadsheet's number for 1 January 1970
_SERIALS = range(10_000, 80_000)  # 1927 to 2119


def respell_digits(texts: Collection[str], key: str) -> Callable[[str], str] | None:
    """Return a function that respells a column's cells as dates, if all have one form of digits.

    `key` is the column's name. For a form that is refused, the function raises ValueError.
    """
    if _parts(YYYYMMDD, texts):
        return lambda text: YYYYMMDD.sub(r"\1-\2-\3", text)
    is_monthly = key in ("yyyymm", "month", "year_month") or "date" in key
    months = [] if key in ("week", "quarter") else _parts(YYYYMM, texts)
    if months and (is_monthly or _turns_the_year(months, 12)):
        return lambda text: YYYYMM.sub(r"\1-\2", text)
    quarters = [] if key in ("week", "month") else _parts(_YYYYQ, texts)
    if quarters and (key in ("yyyyq", "quarter") or _turns_the_year(quarters, 4)):
        return lambda text: _YYYYQ.sub(r"\1Q\2", text)
    if key != "month" and _turns_the_year([part[::-1] for part in _parts(_QYYYY, texts)], 4):
        return lambda text: _QYYYY.sub(r"\2Q\1", text)
    seasons = _parts(_SEASON, texts)
    if len(seasons) > 1 and all((first + 1) % 100 == second for first, second in seasons):
        return _refuser(", which looks like a pair of years; write one year, or a date")
    counts = [int(text) for text in texts] if all(map(_WHOLE.fullmatch, texts)) else []
    if any(counts) and all(n % _MILLISECONDS == 0 and abs(n) < 10**13 for n in counts):
        return lambda text: day_of(int(text) // _MILLISECONDS).isoformat()  # pandas' JSON
    if _are_serials(counts):
        return _refuser(", a count and not a date; format the column as dates")
    return None


def _parts(pattern: re.Pattern[str], texts: Collection[str]) -> list[tuple[int, ...]]:
    """Return the numbers in each text, or nothing unless all fit."""
    matches = [found for text in texts if (found := pattern.fullmatch(text))]
    return [tuple(map(int, x.groups())) for x in matches] if len(matches) == len(texts) else []


def _turns_the_year(parts: list[tuple[int, ...]], last: int) -> bool:
    """Return whether pairs of year and part run from the `last` part into the next year's first."""
    starts = {year for year, part in parts if part == 1}
    return any(part == last and year + 1 in starts for year, part in parts)


def _are_serials(counts: list[int]) -> bool:
    """Return whether integer periods would, as a spreadsheet's day numbers, be weeks or months."""
    if len(counts) < 2 or not all(count in _SERIALS for count in counts):
        return False
    if gcd(*(count - counts[0] for count in counts)) % 7 == 0:
        return True
    return any(all(day_of(n - _SERIAL_1970 + shift).day == 1 for n in counts) for shift in (0, 1))


def _refuser(cause: str) -> Callable[[str], str]:
    def refuse(_: str) -> str:
        raise ValueError(cause)

    return refuse
