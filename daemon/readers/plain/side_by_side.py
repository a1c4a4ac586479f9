"""Point forecasts side by side: a column for each agent, and perhaps one of outcomes."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ....config.tables import COLUMNS, advise
from ..collector import refusal
from ..column_checks import first_places, pack_scalars
from ..tables.cells import holds_words
from ..tables.columns import PART_NAMES
from ..tables.table import Table
from ..values.dates import read_periods, read_times
from ..values.numbers import read_numbers
from .drafts import EventDraft, EventDrafts, ForecastColumns, pick
from .observations import read_outcomes
from .shared_columns import (
    filled_cells,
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
    """Return whether a table about one stream has a column for each agent and none for outcomes."""
    if set(table.keys) & {*COLUMNS} - {"period", "horizon", "issued_at"}:
        return False
    columns = [x for x in table.others(_KNOWN) if not holds_words(table.distinct(x))]
    titles = [table.title(x) for x in columns if table.keys[x] not in ("", *PART_NAMES)]
    return len(titles) > 1 and not any(map(is_part_of_a_year, titles))


def read_panel(table: Table) -> Iterator[EventDrafts]:
    require(table, ("period",), "forecasts side by side")
    agents = _agent_columns(table)
    streams = read_streams(table, may_be_unnamed=True)
    variables = read_variables(table, streams)
    periods = read_periods(table, table.find("period"))
    times = read_times(table, "issued_at")
    known = [table.find("horizon"), table.find("actual")]
    horizons, actuals, *columns = read_numbers(table, [*known, *agents])
    shared: dict[str, list[Any]] = {"stream": streams, "variable": variables, "period": periods}
    shared |= {"horizon": list(map(whole_horizon, horizons)), "issued_at": times}
    _refuse_repeats(table, shared, columns)
    rows, names, values = filled_cells(table, dict(zip(agents.values(), columns, strict=True)))

    def draft(place: int) -> EventDraft:
        raw = {"type": "forecast", **{key: cells[rows[place]] for key, cells in shared.items()}}
        raw |= {"agent": names[place], "density": {"kind": "point", "value": values[place]}}
        return EventDraft(raw, (rows[place],), {"value": names[place]})

    points = pack_scalars("point", np.array(values, float)[:, None])
    yield EventDrafts(
        rows=rows,
        streams=pick(streams, rows),
        variables=pick(variables, rows),
        periods=pick(periods, rows),
        times=pick(times, rows),
        content=ForecastColumns(names, pick(shared["horizon"], rows), points),
        draft=draft,
    )
    yield from read_outcomes(table, streams, variables, periods, actuals)


def _refuse_repeats(
    table: Table, shared: dict[str, list[Any]], columns: list[list[float | None]]
) -> None:
    """Refuse a row that has another's stream, period, horizon and time, but other values."""
    keys = zip(*(pick(cells, table.rows) for cells in shared.values()), strict=True)
    for row, first in zip(table.rows, pick(table.rows, first_places(keys).tolist()), strict=True):
        if row == first or row in table.problems:
            continue
        if any(each[row] != each[first] for each in columns):
            advice = advise('columns = { "its name" = "stream" }')
            message = f"{shared['period'][row]} is also at {table.place(first)}"
            table.refuse(
                row, f"{message}, with other forecasts; if a column tells them apart, {advice}"
            )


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
