"""Long tables of observations: a row for each stream, variable, period and vintage."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

from ..tables.table import Table
from ..values.dates import read_periods, read_times
from ..values.numbers import read_numbers
from .drafts import Draft
from .records import Extras, read_streams, read_variables, require

Names = Sequence[str | None]


def read_long(table: Table) -> Iterator[Draft]:
    require(table, ("period", "value"), "observations")
    if "stream" not in table.keys and not (table.settings.stream or table.settings.single_stream):
        # pandas' `melt` gives this name to what were a wide table's columns.
        table = replace(table, roles=["stream" if x == "variable" else x for x in table.keys])
    streams = read_streams(table, may_be_unnamed=table.subject is not None)
    extras = Extras(table, ("stream", "period", "value", "as_of"))
    variables = read_variables(table, streams)
    periods = read_periods(table, table.find("period"))
    values = read_numbers(table, [table.find("value")])[0]
    keyed = _draft(table, streams, variables, periods, values, "value")
    admitted = ((key, draft) for key, draft in keyed if extras.admit(draft.rows[0], key))
    # Where no column names the streams, a period's second row is seldom a revision.
    return (draft for _, draft in admitted) if "stream" in table.keys else _once(table, admitted)


def read_outcomes(
    table: Table, streams: Names, variables: Names, periods: Names, values: Sequence[float | None]
) -> Iterator[Draft]:
    """The `actual` column beside forecasts, which repeats an outcome on each of its rows."""
    if (column := table.find("actual")) is not None:
        title = table.title(column)
        yield from _once(table, _draft(table, streams, variables, periods, values, title))


def _once(table: Table, keyed: Iterator[tuple[Hashable, Draft]]) -> Iterator[Draft]:
    firsts: dict[Hashable, Draft] = {}
    for key, draft in keyed:
        first, title = firsts.setdefault(key, draft), draft.titles["value"]
        if first is draft:
            yield draft
        elif draft.raw["value"] != first.raw["value"]:
            table.refuse(
                draft.rows[0],
                f"{title} is {draft.raw['value']:.12g}, but {table.place(first.rows[0])} gives "
                f"{first.raw['value']:.12g} for {first.raw['period']}; tell them apart with a "
                "column named stream or, for a revision, as_of",
                title,
            )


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
