"""Changes and growth rates from a series of levels, each within one vintage.

A level is never compared with one from another vintage, which may be in other units.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime
from itertools import pairwise
from math import inf, isfinite, log, nan
from typing import NamedTuple

from ...config.calendars import Calendar
from ...config.feeds import Measure
from ...config.periods import parse_period
from .health import FeedError

_WEEKS = 52


class PublishedValue(NamedTuple):
    """A period's value from some time on. A vintage has one only for each value that it changes."""

    period: str
    time: datetime | None  # None if the source does not say
    value: float | None  # None if the period leaves the series


def measured(
    releases: Sequence[PublishedValue], measure: Measure
) -> tuple[list[PublishedValue], int]:
    """Convert published levels to a measure, such as growth.

    Returns each new or revised value in order of time, and the number of periods for which the
    measure could never be computed.
    """
    calendar, ordinals = _calendar_of({x.period for x in releases if x.value is not None})
    bases, formula = _definition(calendar, sorted({*ordinals.values()}), measure)
    dependants = {base: period for period, base in bases.items()}
    vintages: dict[datetime | None, dict[int, float | None]] = defaultdict(dict)
    for period, time, value in releases:
        ordinal = ordinals.get(period)
        own = vintages[time]
        if ordinal is not None and (value is not None or ordinal not in own):
            own[ordinal] = value  # a value's successor outweighs its end
    levels: dict[int, float | None] = {}
    shown: dict[int, float] = {}
    found = []
    for time in sorted(vintages, key=lambda time: (time is not None, time)):
        levels |= vintages[time]
        touched = {*vintages[time], *(dependants.get(x, x) for x in vintages[time])}
        for ordinal in sorted(each for each in touched if each in bases):
            level, base = levels.get(ordinal), levels.get(bases[ordinal])
            result = nan if level is None or base is None else formula(level, base)
            if isfinite(result) and result != shown.get(ordinal):
                shown[ordinal] = result
                found.append(PublishedValue(calendar.label(ordinal), time, result))
    first = min(bases, default=inf)  # those before it can have no base
    return found, sum(each >= first and each not in shown for each in ordinals.values())


def _calendar_of(periods: set[str]) -> tuple[Calendar, dict[str, int]]:
    try:
        parsed = {period: parse_period(period) for period in sorted(periods)}
        calendar = Calendar.infer(parsed.values(), from_spacing=True)
        ordinals = {spelling: calendar.resolve(period) for spelling, period in parsed.items()}
    except ValueError as error:
        raise FeedError(f"the series' periods cannot be read: {error}") from None
    return calendar.including(sorted(ordinals.values())), ordinals


def _definition(
    calendar: Calendar, ordinals: list[int], measure: Measure
) -> tuple[dict[int, int], Callable[[float, float], float]]:
    """Return each period's base period, and the formula that takes a level and its base's level."""
    if measure == "level":
        return {each: each for each in ordinals}, lambda level, _: level
    is_weekly = (calendar.unit, calendar.step) == ("day", 7)
    a_year = 12 // calendar.months if calendar.months else _WEEKS * is_weekly
    if measure in ("annualised_growth", "yearly_growth") and calendar.spaced and not a_year:
        raise FeedError(f"{measure} needs a weekly or slower series; this is {calendar.frequency}")
    if (calendar.unit, calendar.step) == ("day", 1):  # which skips holidays
        bases = {later: earlier for earlier, later in pairwise(ordinals)}
    else:
        lag = max(a_year * (measure == "yearly_growth"), 1)
        known = set(ordinals)
        bases = {x: base for x in ordinals if (base := calendar.shift(x, -lag)) in known}
    power = a_year if measure == "annualised_growth" else 1

    def formula(level: float, base: float) -> float:
        if measure == "change":
            return level - base
        if level <= 0 or base <= 0:
            return nan
        return 100 * (log(level / base) if measure == "log_growth" else (level / base) ** power - 1)

    return bases, formula
