"""Wide tables of observations: a date column, then a column for each stream."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from .cells import Cell, is_missing, to_text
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
    table = _without_codes(table, dates, collector)
    streams = _stream_columns(table, dates, collector)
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
    filled = table.others(())
    if len(filled) > 1 and _holds_row_labels(table, *filled[:2]):
        del filled[0]
    if filled and not is_dated(table.header[filled[0]]):
        cells = table.distinct(filled[0]) - {""}
        if table.keys[filled[0]] in _COUNTERS or 2 * sum(map(is_dated, cells)) >= len(cells):
            return filled[0]
    raise refusal(
        f"the header ({list_columns(table)}) fits no table; forecasts need stream, agent and "
        "period, and observations need stream, period and value, or a first column of dates",
        table.name,
    )


def _holds_row_labels(table: Table, first: int, second: int) -> bool:
    """Whether the first column is the row numbers that pandas and R write, and not years."""
    if table.keys[first]:
        return False
    if not all(map(is_dated, table.distinct(first) - {""})):
        return True
    return any(is_dated(cell) and not to_text(cell).isdigit() for cell in table.distinct(second))


def _stream_columns(table: Table, dates: int, collector: Collector) -> dict[int, str]:
    streams, ignored = {}, []
    for column in table.others(()):
        if column == dates:
            continue
        if table.keys[column] and not _holds_remarks(table.distinct(column)):
            streams[column] = table.title(column)
        else:
            ignored.append(table.title(column))
    if ignored:
        message = f"these columns have no name or no numbers, and are ignored: {', '.join(ignored)}"
        collector.note(message, table.name, "ignored_columns")
    for stream, count in Counter(streams.values()).items():
        if count > 1:
            raise refusal(f"there are two columns named {stream}; remove or rename one", table.name)
    return streams


def _holds_remarks(cells: set[Cell]) -> bool:
    """Whether a column has words and no digit, so that it cannot be numbers badly written."""
    has_digits = any(character.isdigit() for cell in cells for character in to_text(cell))
    return not has_digits and not all(map(is_missing, cells))


def _without_codes(table: Table, dates: int, collector: Collector) -> Table:
    """The table with FRED's rows of codes left blank. It shares the original's problems."""
    for row in table.rows[: len(_CODE_ROWS)]:
        label = to_text(table.columns[dates][row])
        if label.lower().rstrip(":") in _CODE_ROWS:
            message = f"the {label!r} row is skipped, and no stream is transformed"
            collector.note(message, table.source(row), "code_row")
            columns = [[*cells[:row], "", *cells[row + 1 :]] for cells in table.columns]
            table = replace(table, columns=columns)
    return table
