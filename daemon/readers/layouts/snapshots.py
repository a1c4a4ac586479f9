"""Observations in a file that is named, or lies in a folder that is named, for its vintage.

A date in a name may also be that of a download, or of the rows within. So it counts only if the
name is nothing else, or a neighbour's differs in just the date; and only if the file holds periods
from before that date. One that is not mostly of the past is left undated, with a note.
"""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ....config.calendars import Calendar
from ....config.periods import Period, parse_period
from ....config.tables import advise
from ....config.times import DAY, parse_time, to_datetime
from ..tables.calendars import calendar_of
from ..tables.cells import is_missing
from ..tables.roles import holds_forecasts
from ..tables.table import Table
from ..values.dates import read_periods
from . import Layout, Stage

_DATE = re.compile(
    r"(?<!\d)((?:19|20)\d\d)"
    r"(?:[-_.]?(\d\d)[-_.]?(\d\d)(?:[t_ ]\d\d(?:[-:]?\d\d){1,2}z?)?"
    r"|[-_.]?(\d\d)|m(\d\d?)|[-_]?(q[1-4]))"
    r"(?!\d)",
    re.I,
)


class _Dated(NamedTuple):
    period: Period
    subject: str  # the name that the snapshots share


def recognises(table: Table) -> bool:
    return any(start < 0 for start in _sides(table))


def _sides(table: Table) -> list[int]:
    """Return -1, 0 or 1 for each filled period: it began before, on or after the name's date."""
    keys = set(table.keys)
    if holds_forecasts(keys) or keys & {"as_of", "actual"} or not (dated := _dated(table.path)):
        return []
    periods = read_periods(replace(table, problems={}, notes=[]), table.find("period"))
    others = [table.columns[x] for x in table.others(("period", "stream", "variable"))]
    filled = {
        period
        for row, period in enumerate(periods)
        if period and not all(is_missing(cells[row]) for cells in others)
    }
    if not filled:
        return []
    (calendar, ordinals) = calendar_of(table, filled)
    own = Calendar(dated.period.unit)
    first = own.start(dated.period.ordinal) or 0
    last = own.end(dated.period.ordinal)
    starts = (calendar.start(ordinal) for ordinal in ordinals.values())
    return [(start > last) - (start < first) for start in starts if start is not None]


def reshape(table: Table) -> Table:
    if not (table.path and (dated := _dated(table.path))):  # its neighbour has just gone
        return table
    day = to_datetime(Calendar(dated.period.unit).end(dated.period.ordinal) // DAY * DAY).date()
    if 10 * (sides := _sides(table)).count(1) > len(sides):
        message = f"it is not read as the vintage of {day}, since it has values for later periods"
        table.note(f"{message}; if it is one, add a column as_of", "undated")
        return table
    advice = advise('layouts_off = ["snapshots"]')
    table.note(f"it is read as the vintage of {day}; if it is not one, {advice}", "snapshot")
    is_own = table.subject is not None and table.path.name.startswith(table.subject)
    subject = dated.subject if is_own and dated.subject else table.subject
    return replace(table, vintage=parse_time(day), subject=subject)


def _dated(path: Path | None) -> _Dated | None:
    """Return the vintage that the name of a file or its folder gives, if it gives one."""
    if path is None:
        return None
    path = Path(os.path.abspath(path))
    stem = Path(path.name.removesuffix(".gz")).stem
    for place, name in ((path, stem), (path.parent, path.parent.name)):
        if (found := _DATE.search(name)) and (period := _period(found)):
            rest = "_".join(filter(None, (x.strip("-_. ") for x in name.split(found[0], 1))))
            if (place == path and not rest) or _has_neighbour(place):
                return _Dated(period, (rest or path.parent.name) if place == path else "")
    return None


def _period(found: re.Match[str]) -> Period | None:
    try:
        return parse_period("-".join(filter(None, found.groups())))
    except ValueError:
        return None


def _has_neighbour(path: Path) -> bool:
    """Return whether the same folder has an entry whose name differs only in its date."""

    def parts(name: str) -> tuple[str, list[object]]:
        return _DATE.sub("/", name).partition(".")[0].lower(), _DATE.findall(name)

    pattern, dates = parts(path.name)
    with os.scandir(path.parent) as entries:
        return any(x == pattern and own != dates for x, own in (parts(e.name) for e in entries))


LAYOUT = Layout("a snapshot, dated by its name", Stage.TIMES, recognises, reshape)
