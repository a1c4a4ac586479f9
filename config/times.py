"""Instants, held as whole microseconds since 1970 in UTC, and durations such as `90s` or `2h`."""

import re
import time
from datetime import UTC, date, datetime, timedelta, timezone
from functools import lru_cache
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator

SECOND = 1_000_000
DAY = 86_400 * SECOND

NO_ZONE = timezone(timedelta(0), "no zone")
"""The `tzinfo` of a time that stated none. It is UTC, unless the time's stream has a `timezone`."""

_EPOCH = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
_BARE_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d{8}|\d{4}-?W\d\d-?\d")
_WEEK = re.compile(r"(\d{4})-?(W\d\d)")


class Zoneless(int):
    """An instant whose time stated no zone. It is read as UTC until its stream's zone is known."""


def now() -> int:
    return time.time_ns() // 1000


def to_datetime(instant: int) -> datetime:
    """Return the instant as a naive datetime in UTC."""
    return _EPOCH + timedelta(microseconds=instant)


@lru_cache(maxsize=1_024)  # a hub has few times, and many events at each
def to_instant(moment: datetime) -> int:
    """Return the instant of a datetime, which is in UTC unless it says otherwise."""
    if moment.tzinfo:
        moment = moment.astimezone(UTC).replace(tzinfo=None)
    return (moment - _EPOCH) // _MICROSECOND


def to_stated(moment: datetime) -> int:
    """Return the instant of an event's time, as `Zoneless` if the time stated no zone."""
    return Zoneless(to_instant(moment)) if moment.tzinfo is NO_ZONE else to_instant(moment)


def to_moment(stated: int) -> datetime:
    """Return the datetime of an instant from `to_stated`, keeping its lack of a zone."""
    return to_datetime(stated).replace(tzinfo=NO_ZONE if isinstance(stated, Zoneless) else UTC)


def spell_time(moment: datetime) -> str:
    """Write a time from `parse_time` as text that parses to the same time."""
    return moment.replace(tzinfo=None).isoformat() + ("" if moment.tzinfo is NO_ZONE else "Z")


def parse_time(value: object) -> datetime:
    """Read an ISO 8601 time. A bare date means the end of that day, and a week its end."""
    text = value.isoformat() if isinstance(value, date) else value
    try:
        if isinstance(text, str):
            text = text.strip()
            if week := _WEEK.fullmatch(text):
                text = f"{week[1]}-{week[2]}-7"
            if _BARE_DATE.fullmatch(text):
                text = f"{date.fromisoformat(text)}T23:59:59.999999"
            moment = datetime.fromisoformat(text)
            return to_datetime(to_instant(moment)).replace(tzinfo=UTC if moment.tzinfo else NO_ZONE)
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"{value!r:.60} is not a time; write 2026-11-03 or 2026-11-03T09:00:00Z")


def _duration(value: object) -> object:
    found = isinstance(value, str) and re.fullmatch(r"(\d+(?:\.\d+)?) ?([smhdw]?)", value.strip())
    if found:
        seconds = {"": 1, "s": 1, "m": 60, "h": 3_600, "d": 86_400, "w": 604_800}
        return float(found[1]) * seconds[found[2]]
    return value


def _positive(duration: timedelta) -> timedelta:
    if duration <= timedelta(0):
        raise ValueError("a duration must be above 0")
    if duration > timedelta(days=36_525):
        raise ValueError("a duration must be at most 100 years")
    return duration


Duration = Annotated[timedelta, BeforeValidator(_duration), AfterValidator(_positive)]
