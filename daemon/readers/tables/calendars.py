"""Counting periods and dating survey rounds, for the layouts that derive horizons and times."""

from calendar import monthrange
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from math import ceil

from ....config.calendars import Calendar
from ....config.periods import parse_period
from ....config.times import DAY, SECOND
from ..collector import refusal
from .cells import Cell
from .table import Table

ANNUAL = " annual"
"""The suffix of a survey's stream of calendar years, which is kept apart from its other targets."""


def calendar_of(table: Table, spellings: Iterable[str]) -> tuple[Calendar, dict[str, int]]:
    """Return the calendar that some periods make, and each one's ordinal in it."""
    parsed = {spelling: parse_period(spelling) for spelling in spellings}
    calendar = Calendar.infer(list(parsed.values()), from_spacing=True)
    try:
        ordinals = {spelling: calendar.resolve(period) for spelling, period in parsed.items()}
    except ValueError as error:
        raise refusal(str(error), table.name) from None
    return calendar.including(sorted(ordinals.values())), ordinals


def rows_by(table: Table, *keys: str) -> list[list[int]]:
    """Group the rows without problems by their cells in these columns, where the table has them."""
    columns: list[Sequence[Cell]] = [table.columns[x] for x in table.named(*keys)]
    groups: dict[tuple[Cell, ...], list[int]] = defaultdict(list)
    for row in table.sound_rows():
        groups[tuple([cells[row] for cells in columns])].append(row)
    return list(groups.values())


def steps_ahead(instant: int, ordinal: int, calendar: Calendar) -> int:
    """Count the periods from an instant to a period.

    A month, quarter or year is at 0 while it lasts. With other periods, the count is rounded up.
    """
    if calendar.months:
        return calendar.distance(calendar.holding(Calendar("day"), instant // DAY) or 0, ordinal)
    if calendar.unit == "day" and calendar.step == 1:
        return calendar.distance(instant // DAY, ordinal)
    start = instant // (DAY if calendar.unit == "day" else SECOND)
    return ceil((ordinal - start) / max(calendar.step, 1))


def issue_day(quarter: int) -> str:
    """Return the end of a round's second month, by which both surveys have been published."""
    year, month = quarter // 4, 3 * (quarter % 4) + 2
    return date(year, month, monthrange(year, month)[1]).isoformat()


def note_issue_days(table: Table) -> None:
    table.note("each round counts as issued at the end of its quarter's second month", "survey")
