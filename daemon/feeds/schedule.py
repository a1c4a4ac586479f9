"""When a feed is next checked."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from ...config.cron import next_cron_time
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
        regular = next_cron_time(settings.cron, now, ZoneInfo(settings.timezone))
    elif settings.path and not settings.every:
        regular = now + max(settings.interval, timedelta(seconds=effort / _LOOKING))
    else:
        regular = now + settings.interval
    return min(regular, now + settings.settle) if waiting else regular
