"""Cron schedules for feeds: checking an expression, and finding its next time.

The library cronsim parses expressions and matches them against a clock with no time zone. Its own
handling of clock changes is not used, because it runs a job only once in a repeated hour, and moves
a skipped 02:30 to 03:00.
"""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import takewhile

_RANGES = {"minute": "0-59", "hour": "0-23", "day": "1-31", "month": "1-12", "weekday": "0-7"}
_SHORTHANDS = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
}
_RANGE_TO_SUNDAY = re.compile(r"\b(?!sun-|0+-)(\w+)-sun\b")  # such as sat-sun, where Sunday is 7
_LONGEST_CLOCK_CHANGE = timedelta(days=1)


def check_cron(expression: str) -> str:
    """Return the expression if it is valid, or raise a ValueError that says what is wrong."""
    fields = _normalise(expression).split()
    if len(fields) != len(_RANGES):
        raise ValueError(f"{expression!r} needs five fields: minute, hour, day, month and weekday")
    for name, field in zip(_RANGES, fields, strict=True):
        if not _ever_matches(" ".join(field if other == name else "*" for other in _RANGES)):
            advice = f"it must be *, or rise within {_RANGES[name]}"
            raise ValueError(f"the {name} is {field!r}; {advice}")
    if not _ever_matches(" ".join(fields)):
        raise ValueError(f"{expression!r} names a date that never comes")
    return expression


def next_cron_time(expression: str, now: datetime, zone: tzinfo) -> datetime:
    """Return the first time after `now` at which the clock in `zone` matches, in UTC."""
    from cronsim import CronSim  # imported here, since every command imports this module

    start = now.astimezone(zone).replace(tzinfo=None) - _LONGEST_CLOCK_CHANGE
    matches = CronSim(_normalise(expression), start)
    times = (time for match in matches for time in _in_utc(match, zone) if time > now)
    first = next(times)
    # Around a clock change, a later time on the clock can come sooner.
    return min([first, *takewhile(lambda time: time < first + _LONGEST_CLOCK_CHANGE, times)])


def _normalise(expression: str) -> str:
    """Rewrite the forms that cronsim lacks: shorthands, and weekday ranges that end on Sunday."""
    text = expression.strip().lower()
    fields = _SHORTHANDS.get(text, text).split()
    weekdays = [_RANGE_TO_SUNDAY.sub(r"\1-7", field) for field in fields[4:]]
    return " ".join(fields[:4] + weekdays)


def _ever_matches(expression: str) -> bool:
    from cronsim import CronSim, CronSimError

    try:
        return any(CronSim(expression, datetime(2000, 1, 1)))
    except CronSimError:
        return False


def _in_utc(local: datetime, zone: tzinfo) -> Iterator[datetime]:
    """Yield a repeated local time twice, and a skipped one as if the clocks had not changed."""
    first, second = (local.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
    yield first
    if second > first:
        yield second
