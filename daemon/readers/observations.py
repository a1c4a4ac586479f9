"""Long tables of observations: a row for each stream, variable, period and vintage."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

from .dates import read_periods, read_times
from .drafts import Draft
from .numbers import read_numbers
from .records import Extras, read_streams, read_variables, require
from .table import Table

Names = Sequence[str | None]


def read_long(table: Table) -> Iterator[Draft]:
    require(table, ("period", "value"), "observations")
    if "stream" not in table.keys and not table.settings.stream:
        # pandas' `melt` gives this name to what were a wide table's columns.
        table = replace(table, roles=["stream" if x == "variable" else x for x in table.keys])
    streams = read_streams(table, may_be_unnamed=table.subject is not None)
    extras = Extras(table, ("stream", "period", "value", "as_of"))
    variables = read_variables(table, streams)
    periods = read_periods(table, table.find("period"))
    values = read_numbers(table, [table.find("value")])[0]
    for key, draft in _draft(table, streams, variables, periods, values, "value"):
        if extras.admit(draft.rows[0], key):
            yield draft


def read_outcomes(
    table: Table, streams: Names, variables: Names, periods: Names, values: Sequence[float | None]
) -> Iterator[Draft]:
    """The `actual` column beside forecasts, which repeats an outcome on each of its rows."""
    if (column := table.find("actual")) is None:
        return
    title = table.title(column)
    first_rows: dict[Hashable, int] = {}
    for key, draft in _draft(table, streams, variables, periods, values, title):
        row = draft.rows[0]
        if (first := first_rows.setdefault(key, row)) == row:
            yield draft
        elif values[row] != values[first]:
            message = f"{title} is {values[row]:.12g}, but {table.place(first)} gives"
            message += f" {values[first]:.12g} for {periods[row]}; a period has one outcome"
            table.refuse(row, message, title)


def _draft(
    table: Table,
    streams: Names,
    variables: Names,
    periods: Names,
    values: Sequence[float | None],
    title: str,
) -> Iterator[tuple[Hashable, Draft]]:
    """Each row's observation, after what tells it from the others."""
    times = read_times(table, "as_of")
    for row in table.rows:
        if values[row] is not None and row not in table.problems:
            key = {
                "stream": streams[row],
                "variable": variables[row],
                "period": periods[row],
                "as_of": times[row],
            }
            raw = {"type": "observation", **key, "value": values[row]}
            yield tuple(key.values()), Draft(raw, (row,), {"value": title})
