"""Local time: the settings `timezone` and `day_ahead`, and the instants that a clock's face means.

When the clocks go forward, some readings never occur. When they go back, some occur twice.
"""

import re
from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator

from .periods import Period, Unit, parse_period
from .times import DAY, SECOND, to_datetime

_EPOCH, _MICROSECOND = datetime(1970, 1, 1), timedelta(microseconds=1)
_FIRST, _LAST = ((datetime(year, 1, 1) - _EPOCH) // _MICROSECOND for year in (2, 9999))


def _check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone; write one like Europe/Paris") from None
    return name


def _check_hour(value: object) -> str:
    text = value.isoformat() if isinstance(value, time) else str(value).strip()
    if not (found := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(?::00)?", text, re.ASCII)):
        raise ValueError(f'{text!r:.60} is not a time of day; write one like "09:00"')
    return f"{found[1]:0>2}:{found[2]}"


Zone = Annotated[str, AfterValidator(_check_zone)]
TimeOfDay = Annotated[str, BeforeValidator(_check_hour)]

ZoneOf = Callable[[str], str | None]
"""Gives a stream's `timezone`."""


def no_zone(stream: str) -> None:
    return None


def instants_of(reading: datetime, zone: str) -> list[int]:
    """The instants at which a zone's clocks show this: one, or none or two as they change."""
    first, second = _by_each_offset(reading, zone)
    return [first] if first == second else [first, second] if first < second else []


def instant_of(reading: datetime, zone: str) -> int:
    """The one instant at which the clocks show this, or a ValueError that says why there is not."""
    found = instants_of(reading, zone)
    if len(found) == 1:
        return found[0]
    spelled = " or ".join(local_time(each, zone).isoformat() for each in found)
    advice = f"write {spelled}" if found else "if it is in UTC, end it with Z"
    raise ValueError(f"{about_change(reading, zone)}; {advice}")


def last_instant(reading: int, zone: str | None) -> int:
    """The latest instant that a reading can mean. It is given as if it were in UTC.

    The end of a day is the instant before the next day starts, whatever the clocks do then.
    """
    if zone is None or not _FIRST < reading < _LAST:
        return reading
    if reading % DAY == DAY - 1:
        return start_of_day(to_datetime(reading + 1).date(), zone) - 1
    return max(_by_each_offset(to_datetime(reading), zone))


def start_of_day(day: date, zone: str) -> int:
    return _by_each_offset(datetime.combine(day, time()), zone)[0]


def local_time(instant: int, zone: str) -> datetime:
    return ZoneInfo(zone).fromutc(to_datetime(instant).replace(tzinfo=ZoneInfo(zone)))


def about_change(reading: datetime, zone: str) -> str:
    """Say what the clocks do to a reading that is not one instant."""
    shown = f"{reading:%Y-%m-%d %H:%M}"
    if instants_of(reading, zone):
        return f"{shown} occurs twice in {zone}, where the clocks go back"
    return f"{shown} does not exist in {zone}, where the clocks go forward"


def reading_of(spelling: str | int) -> datetime | None:
    """The date and time in a valid period's spelling, if it has a time and states no zone."""
    if ":" not in str(spelling) or parse_period(spelling).unit != "second":
        return None
    moment = datetime.fromisoformat(str(spelling).strip().upper())
    return None if moment.tzinfo else moment


def local_period(spelling: str | int, zone: str | None, unit: Unit) -> Period:
    """What a spelling means on a stream with this zone and unit, or a ValueError if it is unclear.

    Among times, a date is the start of that day. Among longer periods, the reverse holds.
    """
    period = parse_period(spelling)
    if zone is None or period.unit not in ("day", "second"):
        return period
    if period.unit == "day":
        day = to_datetime(period.ordinal * DAY).date()
        return Period("second", start_of_day(day, zone) // SECOND) if unit == "second" else period
    if reading := reading_of(spelling):
        return Period("second", instant_of(reading, zone) // SECOND) if unit == "second" else period
    day = local_time(period.ordinal * SECOND, zone).date()
    is_day = unit != "second" and start_of_day(day, zone) == period.ordinal * SECOND
    return parse_period(day.isoformat()) if is_day else period


def _by_each_offset(reading: datetime, zone: str) -> tuple[int, int]:
    """The reading as an instant, under the offset before a change of the clocks and after it."""
    rules, elapsed = ZoneInfo(zone if 1 < reading.year < 9999 else "UTC"), reading - _EPOCH
    before = rules.utcoffset(reading.replace(fold=0)) or timedelta()
    after = rules.utcoffset(reading.replace(fold=1)) or timedelta()
    return (elapsed - before) // _MICROSECOND, (elapsed - after) // _MICROSECOND
