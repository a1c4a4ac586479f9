"""How a task's round, horizon and target date follow from one another."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from datetime import date, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from ....config.times import parse_time, to_instant

_DAYS = {"week": 7, "day": 1}
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
UNITS = (*_DAYS, *_MONTHS)
_WORDS = {"wk": "week", "weekly": "week", "daily": "day", "monthly": "month"}
_SPACINGS = {"week": (7, 7), "month": (28, 31), "quarter": (89, 92), "year": (365, 366)}


class Timing(NamedTuple):
    round: date
    horizon: int
    period: date

    def offset(self, unit: str) -> int:
        """Return the days or months by which the target date misses the round plus horizon."""
        return _distance(self.round, self.period, unit) - self.horizon * _length(unit)


class Convention(NamedTuple):
    """How a hub counts a target's horizons: one may count from Monday to the Saturday."""

    unit: str
    offset: int = 0
    weekday: int | None = None  # of its target dates

    @property
    def is_shifted(self) -> bool:
        return abs(self.offset) >= _length(self.unit)

    def allows(self, timing: Timing) -> bool:
        """Return whether a task fits.

        Teams may submit on different days, but must share target dates.
        """
        offset = timing.offset(self.unit)
        if self.unit == "week" and timing.period.weekday() != self.weekday:
            return False
        return offset == 0 or abs(offset - self.offset) < _length(self.unit)


def convention_of(timings: Collection[Timing], units: Iterable[str]) -> Convention:
    """Return the unit and offset that fit the most tasks. On a tie, the earlier unit wins."""
    fits = []
    for unit in units:
        counts = Counter(timing.offset(unit) for timing in timings)
        offset = max(counts, key=lambda each: (counts[each], -abs(each), each))
        near = sum(n for each, n in counts.items() if abs(each - offset) < _length(unit))
        weekdays = Counter(t.period.weekday() for t in timings if t.offset(unit) == offset)
        fit = Convention(unit, offset, max(sorted(weekdays), key=weekdays.__getitem__))
        fits.append(((near, not fit.is_shifted), fit))
    return max(fits, key=lambda each: each[0])[1]


@lru_cache(maxsize=1_024)
def end_of(round_date: date) -> int:
    """Return the instant at which a round's forecasts count as issued."""
    return to_instant(parse_time(round_date))


def period_of(round_date: date, horizon: int, unit: str) -> date:
    if unit in _DAYS:
        return round_date + timedelta(horizon * _DAYS[unit])
    first = _month(round_date) + horizon * _MONTHS[unit]
    last = date((first + 1) // 12, (first + 1) % 12 + 1, 1) - timedelta(1)
    ends_month = (round_date + timedelta(1)).day == 1
    return last if ends_month else last.replace(day=min(round_date.day, last.day))


def horizon_of(round_date: date, period: date, unit: str) -> int:
    """Count the units to a period, rounding up: from Monday, Saturday is 1 week ahead."""
    return -(-_distance(round_date, period, unit) // _length(unit))


def unit_in_name(target: str) -> str | None:
    words = [_WORDS.get(word, word) for word in re.findall("[a-z]+", target.lower())]
    return next((word for word in words if word in UNITS), None)


def unit_by_spacing(days: Iterable[date]) -> str | None:
    gaps = Counter((b - a).days for a, b in pairwise(sorted(set(days))))
    if not gaps:
        return None
    [(gap, _)] = gaps.most_common(1)
    named = (unit for unit, (least, most) in _SPACINGS.items() if least <= gap <= most)
    return next(named, "day" if gap % 7 else "week")


def _length(unit: str) -> int:
    return _DAYS.get(unit) or _MONTHS[unit]


def _distance(start: date, end: date, unit: str) -> int:
    return (end - start).days if unit in _DAYS else _month(end) - _month(start)


def _month(day: date) -> int:
    return 12 * day.year + day.month - 1
