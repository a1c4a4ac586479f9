"""When a feed is next checked."""

from datetime import UTC, datetime, timedelta
from functools import partial
from zoneinfo import ZoneInfo

from apscheduler.triggers.cron import CronTrigger

from ...config.cron import WEEKDAYS, parse_cron
from ...config.feeds import FeedSettings

_FIRST_RETRY = timedelta(seconds=30)
_DOUBLINGS = 30
_LOOKING = 0.02  # the share of a core that watching may take by default


def next_check(
    settings: FeedSettings, now: datetime, failures: int, waiting: bool, effort: float = 0
) -> datetime:
    """`failures` are those in a row, and `waiting` says that a changed file is not yet read.

    `effort` is the CPU time that it took to look for changes.
    """
    if failures:
        first = min(2 * settings.interval, _FIRST_RETRY) if not settings.cron else _FIRST_RETRY
        return now + min(first * 2 ** min(failures - 1, _DOUBLINGS), settings.longest_backoff)
    if settings.cron:
        regular = _next_match(settings.cron, ZoneInfo(settings.timezone), now)
    elif settings.path and not settings.every:
        regular = now + max(settings.interval, timedelta(seconds=effort / _LOOKING))
    else:
        regular = now + settings.interval
    return min(regular, now + settings.settle) if waiting else regular


def _next_match(expression: str, zone: ZoneInfo, now: datetime) -> datetime:
    """APScheduler counts weekdays from Monday, and wants both kinds of day to match."""
    cron = parse_cron(expression)
    minute, hour, day, month = (",".join(map(str, sorted(values))) for values in cron[:4])
    weekday = ",".join(WEEKDAYS[number] for number in cron.weekdays)
    trigger = partial(CronTrigger, minute=minute, hour=hour, month=month, timezone=zone)
    if cron.either_day:
        triggers = [trigger(day_of_week=weekday), *[trigger(day=day)] * cron.has_dates]
    else:
        triggers = [trigger(day=day, day_of_week=weekday)]
    after = now + timedelta(microseconds=1)
    return min(each.get_next_fire_time(None, after).astimezone(UTC) for each in triggers)
