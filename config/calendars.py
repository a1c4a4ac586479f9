"""A stream's calendar: which period a spelling means, and when each period starts and ends."""

import json
from collections.abc import Collection, Iterable
from dataclasses import asdict, dataclass, replace
from datetime import date
from functools import lru_cache
from math import gcd

import numpy as np

from .periods import MONTHS_IN, Period, Unit, day_number, day_of
from .times import DAY, SECOND
from .zones import last_instant, local_period, local_time

_WEEKEND = 3  # days by which a business day can miss a period's start or end
_LAST_SECOND = 200 * 10**9  # some 6,000 years from 1970
_FIRST_DAY, _LAST_DAY = day_number(date(2, 1, 1)), day_number(date(9999, 1, 1))


@dataclass(frozen=True)
class Calendar:
    """The unit of a stream's periods and, for dates and times, their spacing so far.

    A period is identified by its ordinal, which counts units as `Period` does. Instants are
    microseconds since 1970.
    """

    unit: Unit
    anchor: int | None = None  # the first date or time seen
    step: int = 0  # the greatest common divisor of the gaps between them, in units
    month_step: int = 0  # the same, in months
    same_day: bool = True  # every date has the anchor's day of the month
    month_end: bool = True  # every date ends a month
    weekdays: bool = True  # no date falls on a weekend
    strays: tuple[int, ...] = ()  # periods that are off it or far beyond the rest, in order
    zone: str | None = None  # of its days, and of periods that state none

    def __post_init__(self) -> None:
        if type(self.strays) is not tuple:  # as JSON gives it
            object.__setattr__(self, "strays", tuple(self.strays))

    def __hash__(self) -> int:
        return hash((self.unit, self.anchor, self.step))  # quick, as it is the key of many caches

    @classmethod
    def infer(cls, periods: Collection[Period], *, from_spacing: bool) -> "Calendar":
        """Return the calendar of a new stream that has these periods.

        With `from_spacing`, dates that are whole months, quarters or years apart take that unit.
        """
        units = [period.unit for period in periods]
        if "integer" in units and set(units) <= {"integer", "year"}:
            return cls("integer")
        named = next((unit for unit in units if unit not in ("day", "second")), None)
        if named or "second" in units:
            return cls(named or "second")
        days = {period.ordinal for period in periods}
        return cls(_unit_by_spacing(days) if from_spacing and days else "day")

    @staticmethod
    @lru_cache(maxsize=4_096)
    def loads(text: str) -> "Calendar":
        return Calendar(**json.loads(text))

    def dumps(self) -> str:
        return json.dumps(
            {k: v for k, v in asdict(self).items() if v or k not in ("strays", "zone")}
        )

    @property
    def months(self) -> int:
        """The number of months in a period, or 0 if periods are not whole months."""
        if self.unit == "day" and (self.same_day or self.month_end):
            return self.month_step
        return MONTHS_IN.get(self.unit, 0)

    @property
    def spaced(self) -> bool:
        """Whether the distance from one period to the next is known."""
        return self.unit not in ("day", "second") or self.step > 0

    @property
    def spacing(self) -> tuple[object, ...]:
        """A key that is equal for two calendars if they have the same periods."""
        if self.unit not in ("day", "second") or self.anchor is None:
            return (self.unit,)
        if self.months:
            day = "last" if self.month_end else day_of(self.anchor).day
            return self.unit, "months", self.months, _month(self.anchor) % self.months, day
        phase = self.anchor % self.step if self.step else self.anchor
        return self.unit, self.step, phase, self.step == 1 and self.weekdays

    @property
    def frequency(self) -> str:
        if self.months:
            names = {1: "monthly", 3: "quarterly", 12: "annual"}
            return names.get(self.months, f"every {self.months} months")
        if self.unit == "integer":
            return "integer"
        seconds = self.step * (86_400 if self.unit == "day" else 1)
        names = {0: "not yet known", 3_600: "hourly", 86_400: "daily", 604_800: "weekly"}
        return names.get(seconds, f"every {self.step} {self.unit}s")

    @property
    def season(self) -> int:
        """The number of periods in a seasonal cycle, or 0 if there is none.

        The cycle is a week for daily data, a day for times of day, and otherwise a year.
        """
        if self.months:
            return 0 if 12 % self.months or self.months == 12 else 12 // self.months
        if self.unit == "day":
            return {1: 5 if self.weekdays else 7, 7: 52}.get(self.step, 0)
        fits = self.unit == "second" and 0 < self.step < 86_400 and not 86_400 % self.step
        return 86_400 // self.step if fits else 0

    def including(self, ordinals: Iterable[int]) -> "Calendar":
        """Return this calendar with its spacing refined by more periods."""
        if self.unit not in ("day", "second"):
            return self
        if not (given := list(ordinals)):
            return self
        anchor = given[0] if self.anchor is None else self.anchor
        step = gcd(self.step, *(each - anchor for each in given))
        if self.unit == "second":
            return replace(self, anchor=anchor, step=step)
        first = day_of(anchor)
        days = [*map(day_of, given)]
        months = (12 * (day.year - first.year) + day.month - first.month for day in days)
        return replace(
            self,
            anchor=anchor,
            step=step,
            month_step=gcd(self.month_step, *months),
            same_day=self.same_day and all(day.day == first.day for day in days),
            month_end=self.month_end and all(day_of(each + 1).day == 1 for each in given),
            weekdays=self.weekdays and all(day.weekday() < 5 for day in days),
        )

    def fits(self, ordinal: int) -> bool:
        """Return whether a period would leave the spacing as it is."""
        if self.unit not in ("day", "second") or self.anchor is None:
            return True
        if self.months or not self.step:
            return self.including([ordinal]).spacing == self.spacing
        if self.unit == "day" and self.step == 1 and self.weekdays:
            return day_of(ordinal).weekday() < 5
        return (ordinal - self.anchor) % self.step == 0

    def read(self, spelling: str | int) -> Period:
        """Parse a period in this calendar's zone.

        Raise ValueError if the clocks skip or repeat it.
        """
        return local_period(spelling, self.zone, self.unit)

    def resolve(self, period: Period) -> int:
        """Return the ordinal of the stream's period that `period` means, or raise ValueError."""
        unit, ordinal = period
        if (unit, self.unit) == ("day", "second"):
            return ordinal * 86_400
        if unit == "second" and self.unit != "second" and ordinal % 86_400 == 0:
            unit = "day"
            ordinal = ordinal // 86_400
        if unit == self.unit == "day":
            return self._respelled(ordinal)
        if unit == self.unit or (unit, self.unit) == ("year", "integer"):
            return ordinal
        if (unit, self.unit) == ("integer", "year") and 1000 <= ordinal <= 2999:
            return ordinal
        if unit == "day" and self.unit in MONTHS_IN:
            return _month(ordinal) // self.months
        if self.unit == "day" and MONTHS_IN.get(unit) == self.months:
            return self._date_in(ordinal)
        raise ValueError(f"{period} does not fit this stream, whose frequency is {self.frequency}")

    def dated_by(self, period: Period) -> "Calendar":
        """Remember which date stands for a month, quarter or year, and refuse dates that differ.

        A date elsewhere inside the period means data of a finer frequency, which would overwrite
        each other.
        """
        if self.unit not in MONTHS_IN or period.unit not in ("day", "second"):
            return self
        ordinal = self.resolve(period)
        day = period.ordinal // (86_400 if period.unit == "second" else 1)
        anchor = day if self.anchor is None else self.anchor
        same_month = (_month(day) - _month(anchor)) % self.months == 0
        edge = min(day - _first_day(self._first_month(ordinal)), self.end(ordinal) // DAY - day)
        if edge > _WEEKEND and not (same_month and day_of(day).day == day_of(anchor).day):
            raise ValueError(
                f"{period} lies inside {self.label(ordinal)}, and this stream is {self.frequency}; "
                "finer data need a stream of their own"
            )
        return self if self.anchor is not None else replace(self, anchor=day)

    def holding(self, other: "Calendar", ordinal: int) -> int | None:
        """Return the period in which a period of the `other` calendar ends.

        The result is None if only one of the calendars has integer periods.
        """
        if "integer" in (self.unit, other.unit):
            return ordinal if self.unit == other.unit else None
        if self.unit == other.unit and not (self.spaced and other.spaced):
            return ordinal
        day = other.end(ordinal) // DAY
        step = max(self.step, 1)
        anchor = self.anchor or 0
        if self.zone and other.unit == "second":
            day = day_number(local_time(other.end(ordinal), self.zone).date())
        if self.months:
            block = _month(day) // self.months
            return self._date_in(block) if self.unit == "day" else block
        if self.unit == "day":  # a week is dated by its end, and a time of day by its start
            return day + (anchor - day) % step
        second = other.local_end(ordinal) // SECOND
        return second - (second - anchor) % step

    def label(self, ordinal: int) -> str:
        return str(Period(self.unit, ordinal))

    def shift(self, ordinal: int, periods: int) -> int:
        """Return the period that is `periods` later.

        A date off the calendar counts as the nearest.
        """
        if self.unit not in ("day", "second"):
            return ordinal + periods
        if self.unit == "day" and self.months:
            return self._date_of(_month(ordinal) + periods * self.months)
        if self.unit == "day" and self.step == 1 and self.weekdays:
            day = np.datetime64(ordinal, "D")
            return int(np.busday_offset(day, periods, roll="forward").astype(int))
        shifted = ordinal + periods * max(self.step, 1)
        if self.step > 1 and self.anchor is not None:
            shifted -= (shifted - self.anchor + self.step // 2) % self.step - self.step // 2
        per_day = 86_400 if self.unit == "second" else 1
        return min(max(shifted, _FIRST_DAY * per_day), _LAST_DAY * per_day)

    def distance(self, earlier: int, later: int) -> int:
        """Count the periods from `earlier` to `later`."""
        if self.unit == "day" and self.months:
            return (_month(later) - _month(earlier)) // self.months
        if self.unit == "day" and self.step == 1 and self.weekdays:
            return int(np.busday_count(np.datetime64(earlier, "D"), np.datetime64(later, "D")))
        return (later - earlier) // max(self.step, 1)

    def start(self, ordinal: int) -> int | None:
        """Return a period's first instant, or None for an integer period."""
        if self.unit == "integer":
            return None
        if self.months:
            return _first_day(self._first_month(ordinal)) * DAY
        if self.unit == "second":
            return ordinal * SECOND
        return (ordinal - 6 if self.step == 7 else ordinal) * DAY

    def end(self, ordinal: int) -> int:
        """Return a period's last instant.

        Integer periods count as seconds, to give them an order.
        """
        if self.months:
            return _first_day(self._first_month(ordinal) + self.months) * DAY - 1
        if self.unit == "day":
            return (ordinal + 1) * DAY - 1
        if self.unit == "second":
            return (ordinal + max(self.step, 1)) * SECOND - 1
        return min(max(ordinal, -_LAST_SECOND // 10), _LAST_SECOND) * SECOND

    def local_end(self, ordinal: int) -> int:
        """Return a period's last instant in the stream's zone. `start` and `end` use UTC's days."""
        zone = None if self.unit in ("second", "integer") else self.zone
        return last_instant(self.end(ordinal), zone)

    def _first_month(self, ordinal: int) -> int:
        block = _month(ordinal) // self.months if self.unit == "day" else ordinal
        return block * self.months

    def _date_of(self, month: int) -> int:
        """Return the date that this stream uses for a month."""
        last = _first_day(month + 1) - 1
        if self.month_end or self.anchor is None:
            return last
        return min(_first_day(month) + day_of(self.anchor).day - 1, last)

    def _date_in(self, block: int) -> int:
        """Return the date that this stream uses for a month, quarter or year."""
        return self._date_of(block * self.months + _month(self.anchor or 0) % self.months)

    def _respelled(self, day: int) -> int:
        """Map a period's first or last day to whichever of the two the stream uses."""
        if self.months in (1, 3, 12):
            edges = (self.start(day), self.end(day) + 1 - DAY)
            usual = self._date_in(_month(day) // self.months)
            if day * DAY in edges and usual * DAY in edges:
                return usual
        return day


def _month(day: int) -> int:
    return int(np.datetime64(day, "D").astype("datetime64[M]").astype(int)) + 1970 * 12


def _first_day(month: int) -> int:
    year, month = divmod(min(max(month, 12), 9999 * 12), 12)
    return day_number(day_of(0).replace(year=year, month=month + 1))


def _unit_by_spacing(days: set[int]) -> Unit:
    """Return the longest unit that the gaps between these days are multiples of."""
    if max(days) - min(days) == 28:  # as likely four weeks as February
        return "day"
    months = Calendar("day").including(sorted(days)).months
    firsts = {_month(day) for day in days if day_of(day).day == 1}
    lasts = {_month(day) for day in days if day_of(day + 1).day == 1}
    if firsts and lasts and len(firsts) + len(lasts) == len(days) > 2:
        # One file dates a period by its first day, and another by its last.
        months = gcd(12, *firsts, *(month + 1 for month in lasts))
    return next((unit for unit, n in MONTHS_IN.items() if months and months % n == 0), "day")
