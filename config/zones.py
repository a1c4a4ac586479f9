"""Converting local times to instants, for the settings `timezone` and `day_ahead`.

A reading is a date and time as a zone's clocks show it. When the clocks go forward, some readings
never occur. When they go back, some occur twice.
"""

import re
from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator

from .periods import Period, Unit, parse_period
from .times import DAY, SECOND, to_datetime

_EPOCH = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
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
"""A function that gives a stream's `timezone`."""


def no_zone(stream: str) -> None:
    return None


def instants_of(reading: datetime, zone: str) -> list[int]:
    """Return the instants at which a zone's clocks show a reading: none, one or two."""
    first, second = _by_each_offset(reading, zone)
    return [first] if first == second else [first, second] if first < second else []


def instant_of(reading: datetime, zone: str) -> int:
    """Return the one instant of a reading. Raise ValueError if the clocks skip or repeat it."""
    found = instants_of(reading, zone)
    if len(found) == 1:
        return found[0]
    spelled = " or ".join(local_time(each, zone).isoformat() for each in found)
    advice = f"write {spelled}" if found else "if it is in UTC, end it with Z"
    raise ValueError(f"{about_change(reading, zone)}; {advice}")


def last_instant(reading: int, zone: str | None) -> int:
    """Return the latest instant that a reading can mean. The reading is given as if in UTC.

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


def local_day(instant: int, zone: str | None) -> date:
    """Return the local day of an instant.

    The last instant of a UTC day stands for a bare date, such as a hub's, and keeps that date.
    """
    if zone is None or instant % DAY == DAY - 1 or not _FIRST < instant < _LAST:
        return to_datetime(instant).date()
    return local_time(instant, zone).date()


def about_change(reading: datetime, zone: str) -> str:
    """Return a message that says whether the clocks skip or repeat this reading."""
    shown = f"{reading:%Y-%m-%d %H:%M}"
    if instants_of(reading, zone):
        return f"{shown} occurs twice in {zone}, where the clocks go back"
    return f"{shown} does not exist in {zone}, where the clocks go forward"


def reading_of(spelling: str | int) -> datetime | None:
    """Return the date and time in a valid period, if it has a time and states no zone."""
    if ":" not in str(spelling) or parse_period(spelling).unit != "second":
        return None
    moment = datetime.fromisoformat(str(spelling).strip().upper())
    return None if moment.tzinfo else moment


def local_period(spelling: str | int, zone: str | None, unit: Unit) -> Period:
    """Parse a period for a stream with this zone and unit. Raise ValueError if it is ambiguous.

    On a stream of times, a date means the start of that day. On a stream of longer periods, the
    time at which a local day starts means that day.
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
    """Return a reading's instant under the offset before a clock change, and the one after."""
    rules = ZoneInfo(zone if 1 < reading.year < 9999 else "UTC")
    elapsed = reading - _EPOCH
    before = rules.utcoffset(reading.replace(fold=0)) or timedelta()
    after = rules.utcoffset(reading.replace(fold=1)) or timedelta()
    return (elapsed - before) // _MICROSECOND, (elapsed - after) // _MICROSECOND
