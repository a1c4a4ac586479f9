"""Long tables of observations: a row for each stream, variable, period and vintage."""

from collections.abc import Iterator

from .dates import read_periods, read_times
from .drafts import Draft
from .inputs import Collector
from .numbers import read_numbers
from .records import Extras, read_variables, require
from .table import Table

_REQUIRED = ("stream", "period", "value")


def read_long(table: Table, collector: Collector) -> Iterator[Draft]:
    require(table, _REQUIRED, "observation")
    extras = Extras(table, (*_REQUIRED, "as_of"), collector)
    streams = table.names("stream")
    variables = read_variables(table, streams)
    periods = read_periods(table, table.find("period"))
    values = read_numbers(table, [table.find("value")])[0]
    times = read_times(table, "as_of")
    for row in table.rows:
        if values[row] is None or row in table.problems:
            continue
        if extras.admit(row, (streams[row], variables[row], periods[row], times[row])):
            raw = {
                "type": "observation",
                "stream": streams[row],
                "variable": variables[row],
                "period": periods[row],
                "value": values[row],
                "as_of": times[row],
            }
            yield Draft(raw, (row,), {})
