"""Long tables of observations: a row for each stream, variable, period and vintage."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from math import nan
from typing import Any, NamedTuple

from ....config.tables import advise
from ..tables.table import Table
from ..values.dates import read_periods, read_times
from ..values.numbers import read_numbers
from .drafts import EventDraft, EventDrafts, pick
from .shared_columns import IgnoredColumns, read_streams, read_variables, require
from .transforms import Value, note_transformed, note_uncoded, transform_vintages

Names = Sequence[str | None]


class _Cells(NamedTuple):
    """The columns of a table's observations, with an item for each row."""

    streams: Names
    variables: Names
    periods: Names
    times: Sequence[datetime | None]
    values: Sequence[Any]  # numbers or None

    def key(self, row: int) -> Hashable:
        """Return the key that tells a row's observation from the others."""
        return self.streams[row], self.variables[row], self.periods[row], self.times[row]


def read_long(table: Table) -> Iterator[EventDrafts]:
    require(table, ("period", "value"), "observations")
    if "stream" not in table.keys and not (table.settings.stream or table.settings.single_stream):
        # pandas' `melt` gives this name to what were a wide table's columns.
        table = replace(table, roles=["stream" if x == "variable" else x for x in table.keys])
    streams = read_streams(table, may_be_unnamed=table.subject is not None)
    extras = IgnoredColumns(table, ("stream", "period", "value", "as_of"))
    variables = read_variables(table, streams)
    periods = read_periods(table, table.find("period"))
    values = read_numbers(table, [table.find("value")])[0]
    times = [time or table.vintage for time in read_times(table, "as_of")]
    cells = _Cells(streams, variables, periods, times, values)
    rows = extras.admit(_filled_rows(table, cells), cells.key)
    if "stream" not in table.keys:
        # Where no column names the streams, a period's second row is seldom a revision.
        rows = _once(table, cells, rows, "value")
    yield from _transformed(table, cells, rows)


def _transformed(table: Table, cells: _Cells, rows: list[int]) -> Iterator[EventDrafts]:
    """Yield the observations that have no transform code, and then each transformed series."""
    given = table.settings.transform_codes
    codes = given if isinstance(given, dict) else {}
    note_uncoded(table, {*cells.streams, *cells.variables}, codes)
    coded: dict[tuple[str | None, str | None, int], list[Value]] = defaultdict(list)
    plain = [] if codes else rows
    for row in rows if codes else ():
        own: list[Any] = [column[row] for column in cells]
        stream, variable, period, time, value = own
        if code := codes.get(variable or stream) or codes.get(stream):
            coded[stream, variable, code].append(Value(row, period, time, value))
        else:
            plain.append(row)
    if table.settings.vintages == "changes":  # where an empty value has left its series
        for row in (row for row in table.sound_rows() if cells.values[row] is None):
            own = [column[row] for column in cells]
            stream, variable, period, time, _ = own
            if code := codes.get(variable or stream) or codes.get(stream):
                coded[stream, variable, code].append(Value(row, period, time, nan))
    yield _drafts(cells, plain, "value")
    lost = 0
    for (stream, variable, code), series in coded.items():
        found, dropped = transform_vintages(table, series, code)
        lost += dropped
        if found:
            places, periods, times, values = map(list, zip(*found, strict=True))
            yield observation_drafts(
                places,
                streams=[stream] * len(found),
                variables=[variable] * len(found),
                periods=periods,
                times=times,
                values=values,
                titles=["value"] * len(found),
            )
    if coded:
        advice = "; only if no vintage repeats what it leaves unchanged, " + advise(
            'vintages = "changes"'
        )
        # A table that repeats a value is of whole vintages.
        said = [(*key, x.period, x.value) for key, series in coded.items() for x in series]
        is_open = lost and table.settings.vintages is None and len(set(cells.times)) > 1
        is_open = is_open and len(set(said)) == len(said)
        note_transformed(table, len(coded), lost, advice if is_open else "")


def read_outcomes(
    table: Table, streams: Names, variables: Names, periods: Names, values: Sequence[float | None]
) -> Iterator[EventDrafts]:
    """Yield the observations in a forecast table's `actual` column, each only once."""
    if (column := table.find("actual")) is not None:
        title = table.title(column)
        codes = table.settings.transform_codes
        if isinstance(codes, dict) and codes.keys() & set(streams):
            message = f"{title} and the forecasts beside it are not transformed by transform_codes"
            table.note(message, "code_row")
        cells = _Cells(streams, variables, periods, read_times(table, "as_of"), values)
        yield _drafts(cells, _once(table, cells, _filled_rows(table, cells), title), title)


def observation_drafts(
    rows: list[int],
    *,
    streams: list[Any],
    variables: list[Any],
    periods: list[Any],
    times: list[Any],
    values: list[Any],
    titles: Sequence[str],
) -> EventDrafts:
    """Draft an observation for each of `rows`. `titles` names the column that held each value."""

    def draft(place: int) -> EventDraft:
        raw = {"type": "observation", "stream": streams[place], "variable": variables[place]}
        raw |= {"period": periods[place], "as_of": times[place], "value": values[place]}
        return EventDraft(raw, (rows[place],), {"value": titles[place]})

    return EventDrafts(rows, streams, variables, periods, times, values, draft)


def _drafts(cells: _Cells, rows: list[int], title: str) -> EventDrafts:
    columns = {name: pick(column, rows) for name, column in cells._asdict().items()}
    return observation_drafts(rows, **columns, titles=[title] * len(rows))


def _filled_rows(table: Table, cells: _Cells) -> list[int]:
    values, problems = cells.values, table.problems
    return [row for row in table.rows if values[row] is not None and row not in problems]


def _once(table: Table, cells: _Cells, rows: list[int], title: str) -> list[int]:
    """Return the first row of each observation, and refuse later rows that disagree with it."""
    firsts: dict[Hashable, int] = {}
    for row in rows:
        first = firsts.setdefault(cells.key(row), row)
        if first != row and cells.values[row] != cells.values[first]:
            table.refuse(
                row,
                f"{title} is {cells.values[row]:.12g}, but {table.place(first)} gives "
                f"{cells.values[first]:.12g} for {cells.periods[first]}; tell them apart with a "
                "column named stream or, for a revision, as_of",
                title,
            )
    return list(firsts.values())
