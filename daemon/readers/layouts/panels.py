"""Point forecasts side by side: a column for each agent, and perhaps one of outcomes."""

import re
from collections.abc import Iterator

from ....config.tables import COLUMNS, advise
from ..inputs import refusal
from ..tables.cells import holds_words
from ..tables.columns import PART_NAMES
from ..tables.table import Table
from ..values.dates import read_periods, read_times
from ..values.numbers import read_numbers
from .drafts import Draft
from .observations import read_outcomes
from .records import (
    note_doubtful_dates,
    number_columns,
    read_streams,
    read_variables,
    require,
    whole_horizon,
)
from .wide import is_part_of_a_year

_KNOWN = ("stream", "variable", "period", "horizon", "issued_at", "as_of", "actual")
_NOT_A_FORECAST = re.compile(
    r"(.*_)?(sd|std|se|sigma|variance|lo|hi|lower|upper|err|errors?|residuals?|[qp]\d\d+)"
    r"(_?\d+%?|_bound)?"
)


def is_side_by_side(table: Table) -> bool:
    """Of a table about one stream: whether its columns are agents, though none holds outcomes."""
    if set(table.keys) & {*COLUMNS} - {"period", "horizon", "issued_at"}:
        return False
    columns = [x for x in table.others(_KNOWN) if not holds_words(table.distinct(x))]
    titles = [table.title(x) for x in columns if table.keys[x] not in ("", *PART_NAMES)]
    return len(titles) > 1 and not any(map(is_part_of_a_year, titles))


def read_panel(table: Table) -> Iterator[Draft]:
    require(table, ("period",), "forecasts side by side")
    agents = _agent_columns(table)
    streams = read_streams(table, may_be_unnamed=True)
    variables = read_variables(table, streams)
    periods = read_periods(table, table.find("period"))
    times = read_times(table, "issued_at")
    known = [table.find("horizon"), table.find("actual")]
    horizons, actuals, *columns = read_numbers(table, [*known, *agents])
    first_rows: dict[tuple[object, ...], int] = {}
    for row in table.rows:
        shared = {
            "stream": streams[row],
            "variable": variables[row],
            "period": periods[row],
            "horizon": whole_horizon(horizons[row]),
            "issued_at": times[row],
        }
        first = first_rows.setdefault(tuple(shared.values()), row)
        if row not in table.problems and any(each[row] != each[first] for each in columns):
            advice = advise('columns = { "its name" = "stream" }')
            message = f"{periods[row]} is also at {table.place(first)}, with other forecasts"
            table.refuse(row, f"{message}; if a column tells them apart, {advice}")
        for agent, values in zip(agents.values(), columns, strict=True):
            if values[row] is not None and row not in table.problems:
                density = {"kind": "point", "value": values[row]}
                raw = {"type": "forecast", **shared, "agent": agent, "density": density}
                yield Draft(raw, (row,), {"value": agent})
    yield from read_outcomes(table, streams, variables, periods, actuals)


def _agent_columns(table: Table) -> dict[int, str]:
    agents = number_columns(table, _KNOWN)
    for column, title in agents.items():
        if _NOT_A_FORECAST.fullmatch(table.keys[column]):
            advice = advise(f'columns = {{ "{title}" = "ignore" }}')
            message = f"{title} does not look like an agent's point forecasts; give densities"
            raise refusal(
                f"{message} a row each, with a column named agent, or {advice}", table.name
            )
    if agents:
        names = ", ".join(agents.values())
        table.note(f"these columns are read as agents' point forecasts: {names}", "layout")
        note_doubtful_dates(table)
    return agents
