"""Wide tables of observations: a date column, then a column for each stream."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from .cells import to_text
from .columns import DATE_NAMES
from .dates import is_dated, read_periods
from .drafts import Draft
from .inputs import Collector, refusal
from .numbers import read_numbers
from .records import list_columns
from .table import Table

_CODE_ROWS = ("transform", "factors")  # under the header of FRED-MD and FRED-QD
_COUNTERS = ("t", "step")


def read_wide(table: Table, collector: Collector) -> Iterator[Draft]:
    dates = _date_column(table)
    streams = _stream_columns(table, dates, collector)
    table = _without_codes(table, dates, collector)
    periods = read_periods(table, dates)
    columns = read_numbers(table, list(streams))
    titles = [{"value": stream} for stream in streams.values()]
    seen: dict[str | None, int] = {}
    for row in table.rows:
        if row in table.problems:
            continue
        period = periods[row]
        first = seen.setdefault(period, row)
        if first != row and any(values[row] != values[first] for values in columns):
            message = f"{period} is also at {table.place(first)}; a wide table has one row a period"
            table.refuse(row, message, table.title(dates))
            continue
        for values, title in zip(columns, titles, strict=True):
            if (value := values[row]) is not None:
                raw = {"type": "observation", "stream": title["value"], "period": period}
                yield Draft({**raw, "value": value}, (row,), title)


def _date_column(table: Table) -> int:
    named = [column for column, key in enumerate(table.keys) if key in DATE_NAMES]
    if len(named) > 1:
        titles = " and ".join(map(table.title, named))
        raise refusal(f"{titles} both look like the date column; keep one", table.name)
    if named:
        return named[0]
    for column in table.others(())[:2]:
        key, cells = table.keys[column], table.distinct(column) - {""}
        if is_dated(table.header[column]):
            break
        if key in _COUNTERS or 2 * sum(map(is_dated, cells)) >= len(cells):
            return column
        if key:  # only unnamed row labels may come before the dates
            break
    raise refusal(
        f"the header ({list_columns(table)}) fits no table; forecasts need stream, agent and "
        "period, and observations need stream, period and value, or a first column of dates",
        table.name,
    )


def _stream_columns(table: Table, dates: int, collector: Collector) -> dict[int, str]:
    columns = [column for column in table.others(()) if column != dates]
    if unnamed := [table.title(column) for column in columns if not table.keys[column]]:
        message = f"these columns have no name and are ignored: {', '.join(unnamed)}"
        collector.note(message, table.name, "ignored_columns")
    streams = {column: table.title(column) for column in columns if table.keys[column]}
    for stream, count in Counter(streams.values()).items():
        if count > 1:
            raise refusal(f"there are two columns named {stream}; remove or rename one", table.name)
    return streams


def _without_codes(table: Table, dates: int, collector: Collector) -> Table:
    """The table with FRED's rows of codes left blank."""
    for row in table.rows[: len(_CODE_ROWS)]:
        label = to_text(table.columns[dates][row])
        if label.lower().rstrip(":") in _CODE_ROWS:
            message = f"the {label!r} row is skipped, and no stream is transformed"
            collector.note(message, table.source(row), "code_row")
            columns = [[*cells[:row], "", *cells[row + 1 :]] for cells in table.columns]
            table = replace(table, columns=columns)
    return table
