"""Which of a stream's periods a span such as `2026`, `2026-03-01` or `2026Q2..2027Q1` holds."""

from ...config.calendars import Calendar
from ...config.periods import MONTHS_IN, Period, day_of, parse_period
from ...config.times import DAY, SECOND
from ...config.zones import local_period, start_of_day
from .results import refusal

_LONGEST = 100_000  # periods


def ordinal_of(calendar: Calendar, label: str) -> int:
    """Return the ordinal of a period, given in its canonical spelling."""
    return int(label) if calendar.unit in ("integer", "year") else parse_period(label).ordinal


def periods_in(span: str | int, calendar: Calendar, zone: str | None) -> list[int]:
    """Return the ordinals of a span's periods, in order. A week belongs where its last day does."""
    first, dots, last = str(span).partition("..")
    try:
        low = _edges(first, calendar, zone)[0]
        high = _edges(last if dots else first, calendar, zone)[1]
    except ValueError as error:
        raise refusal("span", f"span: {error}") from None
    if not calendar.spaced:
        if low != high:
            raise refusal("span", "span: this stream has one period, so its spacing is not known")
        return [low]
    anchor = low if calendar.unit not in ("day", "second") else calendar.anchor or 0
    start, end = (calendar.distance(anchor, edge) for edge in (low, high))
    if end - start > _LONGEST:
        raise refusal("span", f"span {span} has over {_LONGEST} periods")
    near = (calendar.shift(anchor, steps) for steps in range(start - 1, end + 2))
    if not (found := sorted({ordinal for ordinal in near if low <= ordinal <= high})):
        raise refusal("span", f"span {span} holds no period of this {calendar.frequency} stream")
    return found


def _edges(spelling: str, calendar: Calendar, zone: str | None) -> tuple[int, int]:
    """Return the least and the greatest ordinal that a spelling covers."""
    period = parse_period(spelling)
    if _is_coarser(period, calendar):
        own = Calendar(period.unit)
        days = (own.start(period.ordinal) or 0) // DAY, own.end(period.ordinal) // DAY
        if calendar.unit != "second":
            first, last = (Calendar(calendar.unit).resolve(Period("day", day)) for day in days)
            return first, last
        start, end = (start_of_day(day_of(day), zone or "UTC") for day in (days[0], days[1] + 1))
        return start // SECOND, end // SECOND - 1
    ordinal = calendar.resolve(local_period(spelling, zone, calendar.unit))
    return ordinal, ordinal


def _is_coarser(period: Period, calendar: Calendar) -> bool:
    if period.unit in MONTHS_IN:
        return calendar.unit != "integer" and MONTHS_IN[period.unit] > calendar.months
    return (period.unit, calendar.unit) == ("day", "second")
