"""Forecasts with times but no horizons, where an agent issues several periods at once.

At one horizon, each week's forecasts would replace those of the week before. A curve of the next
day's hours is left alone, since each hour is forecast once, and all share what is learned.
"""

from collections import defaultdict
from dataclasses import replace
from datetime import datetime

from ....config.calendars import Calendar
from ....config.times import to_instant
from ..tables.calendars import calendar_of, rows_by, steps_ahead
from ..tables.cells import Cell
from ..tables.table import Table
from ..values.dates import read_periods, read_times
from . import Layout, Stage

_LONGEST_DAY = 25 * 3_600  # seconds, when the clocks go back
_MOST = 1_000  # horizons, which is as many as a stream may have by default


def recognises(table: Table) -> bool:
    if "issued_at" not in table.keys or "horizon" in table.keys:
        return False
    return any(_horizons(replace(table, problems={}, notes=[])))


def reshape(table: Table) -> Table:
    horizons = _horizons(table)
    table.note(
        "there is no column of horizons, and an agent issues several periods at once, so each "
        "horizon is counted in periods from the time of issue",
        "horizons",
    )
    return table.with_columns({"horizon": horizons})


def _horizons(table: Table) -> list[Cell]:
    """Return each row's horizon, which is empty on a stream that needs none."""
    periods = read_periods(table, table.find("period"))
    times = read_times(table, "issued_at")
    agents = [table.columns[column] for column in table.named("agent")] or [[""] * len(times)]
    horizons: list[Cell] = [""] * len(times)
    for rows in rows_by(table, "stream"):
        issues: dict[tuple[Cell, datetime], set[str]] = defaultdict(set)
        for row in rows:
            if time := times[row]:
                issues[agents[0][row], time].add(str(periods[row]))
        if not issues:
            continue
        calendar, ordinals = calendar_of(table, {str(periods[row]) for row in rows})
        if not _has_several_at_once(issues, calendar):
            continue
        if calendar.unit == "integer" or _are_day_ahead(issues, calendar, ordinals):
            continue
        pairs = {(time, period) for (_, time), own in issues.items() for period in own}
        steps = {(t, p): steps_ahead(to_instant(t), ordinals[p], calendar) for t, p in pairs}
        # One date on a whole past is that of the file's export, and not an origin.
        if (
            len(set(steps.values())) <= _MOST
            and min(steps.values()) >= -len({t.date() for t, _ in pairs}) - 3
        ):
            for row in rows:
                if time := times[row]:
                    horizons[row] = str(steps[time, str(periods[row])])
    return horizons


def _has_several_at_once(issues: dict[tuple[Cell, datetime], set[str]], calendar: Calendar) -> bool:
    """Return whether some agent issues several periods at one time.

    A program may stamp each row by itself, so one day counts as one time, unless periods are
    shorter.
    """
    together: dict[tuple[Cell, object], set[str]] = defaultdict(set)
    for (agent, time), own in issues.items():
        together[agent, time if calendar.unit == "second" else time.date()] |= own
    return any(len(own) > 1 for own in together.values())


def _are_day_ahead(
    issues: dict[tuple[Cell, datetime], set[str]], calendar: Calendar, ordinals: dict[str, int]
) -> bool:
    """Return whether each issue covers at most a day, starts after a gap, and repeats no period."""
    said = [(agent, period) for (agent, _), own in issues.items() for period in own]
    if calendar.unit != "second" or len(set(said)) < len(said):
        return False
    spans = [(time, [ordinals[each] for each in own]) for (_, time), own in issues.items()]
    return all(
        max(own) - min(own) < _LONGEST_DAY and steps_ahead(to_instant(time), min(own), calendar) > 1
        for time, own in spans
    )


LAYOUT = Layout(
    "forecasts whose horizons follow from their dates", Stage.TIMES, recognises, reshape
)
