"""Wide tables of observations: a date column, then a column for each stream, month or quarter."""

from collections.abc import Iterator
from itertools import pairwise
from math import gcd

from ....config.calendars import Calendar
from ....config.periods import parse_period
from ....config.tables import advise
from ....config.times import to_datetime
from ..collector import refusal
from ..tables.calendars import calendar_of
from ..tables.table import Table
from ..values.dates import is_period, read_periods
from ..values.numbers import read_numbers
from .drafts import EventDrafts, pick
from .observations import observation_drafts
from .shared_columns import filled_cells, number_columns, read_streams
from .transforms import Columns, apply_codes, take_codes

Periods = list[str | None]


def read_wide(table: Table) -> Iterator[EventDrafts]:
    table, codes = take_codes(table)
    streams = number_columns(table, ("period",))
    periods = read_periods(table, table.find("period"))
    columns = dict(zip(streams.values(), read_numbers(table, list(streams)), strict=True))
    _refuse_repeats(table, periods, list(columns.values()))
    parts = [title for title in columns if is_part_of_a_year(title)]
    if len(parts) in (4, 12) and all(parse_period(x).unit == "year" for x in periods if x):
        if ignored := ", ".join(title for title in columns if title not in parts):
            table.note(f"these columns are ignored: {ignored}", "ignored_columns")
        return _by_part(table, periods, {title: columns[title] for title in parts})
    own = _own_periods(table, periods, columns)
    columns |= apply_codes(table, codes, own, columns)
    if name := table.settings.single_stream:
        if len(columns) > 1:
            raise refusal(f"it has several columns of numbers; keep that of {name}", table.name)
        columns = dict(zip([name], columns.values(), strict=False))
        own = dict(zip([name], own.values(), strict=False))
    return _by_stream(table, own, columns)


def _own_periods(table: Table, periods: Periods, columns: Columns) -> dict[str, Periods]:
    """Return each column's periods. One that is filled once a quarter or a year has only those.

    They are spelled as first days, so that their spacing gives a new stream its frequency.
    """
    own = dict.fromkeys(columns, periods)
    parsed = {period: parse_period(period) for period in periods if period}
    calendar = Calendar.infer(list(parsed.values()), from_spacing=True)
    if calendar.unit not in ("month", "quarter") or table.problems or not parsed:
        return own
    ordinals = calendar_of(table, parsed)[1]
    for title, values in columns.items():
        filled = {
            row: ordinals[p] for row, p in enumerate(periods) if p and values[row] is not None
        }
        gaps = {calendar.months * (b - a) for a, b in pairwise(sorted(set(filled.values())))}
        if gaps and min(gaps) in {3, 12} - {calendar.months} and gcd(*gaps) == min(gaps):
            own[title] = [
                _first_day(calendar, filled[row], str(period)) if row in filled else None
                for row, period in enumerate(periods)
            ]
            frequency = "quarterly" if min(gaps) == 3 else "annual"
            table.note(f"{title} is read as {frequency}, by the rows that it fills", "frequency")
    return own


def _first_day(calendar: Calendar, ordinal: int, spelling: str) -> str:
    if parse_period(spelling).unit in ("day", "second"):
        return spelling
    return to_datetime(calendar.start(ordinal) or 0).date().isoformat()


def _by_stream(table: Table, own: dict[str, Periods], columns: Columns) -> Iterator[EventDrafts]:
    rows, streams, values = filled_cells(table, columns)
    periods = [own[stream][row] for stream, row in zip(streams, rows, strict=True)]
    yield observation_drafts(
        rows,
        streams=streams,
        variables=[None] * len(rows),
        periods=periods,
        times=[table.vintage] * len(rows),
        values=values,
        titles=streams,
    )


def is_part_of_a_year(title: str) -> bool:
    spelled = f"2000 {title}"
    return is_period(spelled) and parse_period(spelled).unit in ("quarter", "month")


def _by_part(table: Table, years: list[str | None], columns: Columns) -> Iterator[EventDrafts]:
    """Read one stream that has a row for each year and a column for each month or quarter."""
    streams = read_streams(table, may_be_unnamed=table.subject is not None)
    rows, parts, values = filled_cells(table, columns)
    spellings = (f"{years[row]} {part}" for row, part in zip(rows, parts, strict=True))
    periods = [str(parse_period(each)) for each in spellings]
    yield observation_drafts(
        rows,
        streams=pick(streams, rows),
        variables=[None] * len(rows),
        periods=periods,
        times=[table.vintage] * len(rows),
        values=values,
        titles=parts,
    )


def _refuse_repeats(
    table: Table, periods: list[str | None], columns: list[list[float | None]]
) -> None:
    first_rows: dict[str | None, int] = {}
    for row in table.rows:
        first = row if row in table.problems else first_rows.setdefault(periods[row], row)
        if first != row and any(values[row] != values[first] for values in columns):
            advice = advise('columns = { "its name" = "stream", "the numbers" = "value" }')
            table.refuse(
                row,
                f"{periods[row]} is also at {table.place(first)}; a wide table has one row a "
                f"period; if a column names the streams, {advice}",
            )
