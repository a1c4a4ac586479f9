"""Putting events' times in UTC, by their streams' `timezone` and `day_ahead`.

This is done before they are logged, so a replay does not depend on either setting.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from math import inf

from ...config import InputError, Problem
from ...config.calendars import Calendar
from ...config.periods import Period, day_number, parse_period
from ...config.settings import StreamSettings
from ...config.times import DAY, SECOND, Zoneless, to_datetime, to_moment
from ...config.zones import instant_of, last_instant, local_period, local_time, reading_of
from .batch import EventBatch

SettingsOf = Callable[[str], StreamSettings]


def with_times_in_utc(
    batch: EventBatch, settings_of: SettingsOf, latest: float = inf
) -> EventBatch:
    """Return the batch with zoneless times in UTC, and with times for day-ahead forecasts.

    A forecast stays without a time if that would be after `latest`. A time that the clocks skip or
    repeat raises an InputError. Periods are left to their streams' calendars.
    """
    own = {name: settings_of(name) for name in set(batch.streams)}
    local = {
        name: (x.timezone, x.day_ahead) for name, x in own.items() if x.timezone or x.day_ahead
    }
    if not local:
        return batch
    batch = replace(batch, times=[*batch.times], models=[*batch.models])
    problems = []
    for position, (stream, time) in enumerate(zip(batch.streams, batch.times, strict=True)):
        zone, hour = local.get(stream, (None, None))
        if time is None and hour and batch.types[position] == "forecast":
            time = _issue_time(batch.periods[position], hour, zone)
            if time is None or time > latest:
                continue
        elif zone and isinstance(time, Zoneless):
            try:
                time = _instant(time, zone)
            except ValueError as error:
                field = _time_field(batch, position)
                problems.append(Problem(f"{field} {error}", field, position))
        else:
            continue
        batch.times[position] = time
        if model := batch.models[position]:
            update = {_time_field(batch, position): to_moment(time)}
            batch.models[position] = model.model_copy(update=update)
    if problems:
        raise InputError(problems)
    return batch


def in_utc(batch: EventBatch, settings_of: SettingsOf) -> EventBatch:
    """Return the batch with times and periods in UTC, for a daemon that lacks these settings."""
    batch = with_times_in_utc(batch, settings_of)
    positions = defaultdict(list)
    for position, stream in enumerate(batch.streams):
        positions[stream].append(position)
    batch = replace(batch, periods=[*batch.periods], models=[*batch.models])
    problems = []
    for stream, own in positions.items():
        settings = settings_of(stream)
        if settings.timezone is None:
            continue
        periods = {parse_period(batch.periods[position]) for position in own}
        unit = settings.frequency or Calendar.infer(periods, from_spacing=False).unit
        for position in own if any(each.unit == "second" for each in periods) else ():
            try:
                label = str(local_period(batch.periods[position], settings.timezone, unit))
            except ValueError as error:
                problems.append(Problem(f"period {error}", "period", position))
                continue
            batch.periods[position] = label
            if model := batch.models[position]:
                batch.models[position] = model.model_copy(update={"period": label})
    if problems:
        raise InputError(problems)
    return batch


def _time_field(batch: EventBatch, position: int) -> str:
    return "issued_at" if batch.agents[position] else "as_of"


@lru_cache(maxsize=1_024)
def _instant(reading: int, zone: str) -> int:
    if reading % DAY == DAY - 1:  # a bare date
        return last_instant(reading, zone)
    return instant_of(to_datetime(reading), zone)


@lru_cache(maxsize=1_024)  # a period's forecasts are mostly together
def _issue_time(spelling: str | int, hour: str, zone: str | None) -> int | None:
    """Return `hour` on the day before a period's first day, or None for an integer period."""
    period = parse_period(spelling)
    if zone and period.unit == "second" and not reading_of(spelling):
        period = Period("day", day_number(local_time(period.ordinal * SECOND, zone).date()))
    if (start := Calendar(period.unit).start(period.ordinal)) is None:
        return None
    hours, minutes = map(int, hour.split(":"))
    reading = (start // DAY - 1) * DAY + (60 * hours + minutes) * 60 * SECOND
    return last_instant(reading, zone) if zone else Zoneless(reading)
