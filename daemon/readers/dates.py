"""Columns of periods and times. What one cell leaves open, the rest of its column may settle."""

import re
from collections.abc import Callable, Collection
from datetime import date, datetime, time

from ...config.periods import parse_period
from ...config.times import parse_time
from .cells import Cell, is_missing, to_text
from .table import Table

_CLOCK = r"(?:,?[ T]+(?P<clock>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?) ?(?P<half>[ap]m)?(?P<zone>.*))?"
_YEAR_LAST = re.compile(
    r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)(?P<year>\d{4}|\d\d)" + _CLOCK,
    re.I | re.A,
)
_DAY_AND_CLOCK = re.compile(r"(?P<day>.{8,}?)" + _CLOCK, re.I | re.A)
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d[\d:.]*(?:Z|[-+][\d:]+)?", re.A)
_MIDNIGHT = re.compile(r"(\d{4}-\d\d-\d\d)(?:[T ]00:00(?::00(?:\.0+)?)?)?", re.A)
_YYYYMM = re.compile(r"(1[7-9]\d\d|2[01]\d\d)(0[1-9]|1[0-2])", re.A)
_YYYYMMDD = re.compile(_YYYYMM.pattern + r"(0[1-9]|[12]\d|3[01])", re.A)
_WHOLE = re.compile(r"(-?\d+)\.0+", re.A)
_SERIAL = re.compile(r"\d{5,}", re.A)


def read_periods(table: Table, column: int | None) -> list[str | None]:
    """Periods as they are spelled, unless only their column says what they mean."""
    key = "" if column is None else table.keys[column]
    respell = _respeller(table.distinct(column), key)

    def read(cell: Cell) -> str:
        if is_missing(cell):
            raise ValueError(f"{cell!r}; it must be a period" if cell else "empty")
        text = respell(cell)
        if "date" in key and _SERIAL.fullmatch(text):
            raise ValueError(f"{text}, a count and not a date; write it as 2025-01-04")
        if not is_period(text):
            raise ValueError(
                f"{text!r:.60}; it must be a period, such as 2015, 2015Q4, 2015-12, 2025-01-04, "
                "2025-01-04T13:00:00Z or an integer"
            )
        return text

    return table.convert(column, read)


def read_times(table: Table, key: str) -> list[datetime | None]:
    """An optional column of times."""
    column = table.find(key)
    respell = _respeller(table.distinct(column), key)

    def read(cell: Cell) -> datetime | None:
        if is_missing(cell):
            return None
        text = respell(cell)
        try:
            return parse_time(_iso_day(text) or text)
        except ValueError:
            demand = "it must be a time, such as 2026-11-03 or 2026-11-03T09:00:00Z"
            raise ValueError(f"{text!r:.60}; {demand}") from None

    return table.convert(column, read)


def is_period(text: str) -> bool:
    try:
        parse_period(text)
    except ValueError:
        return False
    return True


def is_dated(cell: Cell) -> bool:
    """Whether a cell names a year or a part of one, as a bare count does not."""
    text = _text(cell)
    if any(pattern.fullmatch(text) for pattern in (_YEAR_LAST, _YYYYMM, _YYYYMMDD)):
        return True
    text = _with_iso_clock(text)
    return is_period(text) and parse_period(text).unit != "integer"


def _text(cell: Cell) -> str:
    text = " ".join(to_text(cell).split())
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else text


def _respeller(cells: Collection[Cell], key: str) -> Callable[[Cell], str]:
    """A function that writes a cell of this column in a form that can be read alone."""
    texts = {cell: _text(cell) for cell in cells if not is_missing(cell)}
    if compact := _compact_pattern(set(texts.values()), key):
        return lambda cell: "-".join(compact.split(texts[cell])[1:-1])
    day_first = False if key == "sasdate" else _day_comes_first(texts.values())  # FRED-MD's
    spelled: dict[Cell, str] = {}
    faults: dict[Cell, str] = {}
    for cell, text in texts.items():
        try:
            spelled[cell] = _as_iso(text, day_first)
        except ValueError as error:
            faults[cell] = f"{text!r:.60}{error}"
    timed = {cell: text for cell, text in spelled.items() if ":" in text}
    if all(_is_midnight(cell, text) for cell, text in timed.items()):
        spelled |= {cell: text[:10] for cell, text in timed.items()}

    def respell(cell: Cell) -> str:
        if cell in faults:
            raise ValueError(faults[cell])
        return spelled[cell]

    return respell


def _is_midnight(cell: Cell, text: str) -> bool:
    """Whether this is how a date looks once it has been stored as a timestamp."""
    return cell.time() == time() if isinstance(cell, datetime) else bool(_MIDNIGHT.fullmatch(text))


def _compact_pattern(texts: set[str], key: str) -> re.Pattern[str] | None:
    """The pattern of a column of 20151231 or 201512, which would otherwise be integers."""
    if all(map(_YYYYMMDD.fullmatch, texts)):
        return _YYYYMMDD
    if all(map(_YYYYMM.fullmatch, texts)) and key not in ("week", "quarter"):
        new_year = any(text.endswith("12") and f"{int(text[:4]) + 1}01" in texts for text in texts)
        if new_year or key in ("yyyymm", "month") or "date" in key:
            return _YYYYMM
    return None


def _day_comes_first(texts: Collection[str]) -> bool | None:
    """The order of day and month in dates such as 1/2/2024, if the column shows it."""
    dates = [found for text in texts if (found := _YEAR_LAST.fullmatch(text))]
    firsts = {int(found["first"]) for found in dates}
    seconds = {int(found["second"]) for found in dates}
    day_first, month_first = (any(12 < n <= 31 for n in part) for part in (firsts, seconds))
    if day_first or month_first:
        return None if day_first and month_first else day_first
    if all(found["mark"] == "." for found in dates):
        return True
    # Over several years, these are first days of months, and not a few days of each January.
    if len({found["year"] for found in dates}) > 1 and {1} in (firsts, seconds):
        return firsts == {1}
    return None


def _as_iso(text: str, day_first: bool | None) -> str:
    found = _YEAR_LAST.fullmatch(text)
    if not found:
        return _with_iso_clock(text)
    first, second = int(found["first"]), int(found["second"])
    if len(found["year"]) == 2:
        raise ValueError(", whose year has two digits; write dates as 2025-01-04")
    if day_first is None and first != second:
        raise ValueError(
            ", and its column does not show whether the day or the month comes first; "
            "write dates as 2025-01-04"
        )
    month, day = (second, first) if day_first else (first, second)
    try:
        return date(int(found["year"]), month, day).isoformat() + _clock(found)
    except ValueError:
        raise ValueError("; there is no such date") from None


def _with_iso_clock(text: str) -> str:
    """Respell a time such as `2 Feb 2024 9:00 PM`. Any other text is left as it is."""
    if ":" in text and not _ISO_TIME.fullmatch(text):
        found = _DAY_AND_CLOCK.fullmatch(text)
        if found and (day := _iso_day(found["day"])):
            return day + _clock(found)
    return text


def _iso_day(text: str) -> str | None:
    if ":" in text or not is_period(text):
        return None
    period = parse_period(text)
    return str(period) if period.unit == "day" else None


def _clock(found: re.Match[str]) -> str:
    if not found["clock"]:
        return ""
    hour, rest = found["clock"].split(":", 1)
    hours = int(hour)
    if found["half"]:
        hours = hours % 12 + (12 if found["half"].lower() == "pm" else 0)
    zone = found["zone"].strip()
    return f"T{hours:02}:{rest}{'Z' if zone.upper() in ('UTC', 'GMT') else zone}"
