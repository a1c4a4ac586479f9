"""Streams that are named by several columns, such as scoringutils' `target_type` and `location`.

The names join as a hub's do, `<target>/<location>`, so that a group is one thing in all its places.
"""

from ..tables.calendars import rows_by
from ..tables.cells import Cell, holds_words, to_text
from ..tables.columns import column_key
from ..tables.roles import holds_forecasts
from ..tables.table import Table
from . import Layout, Stage

_TARGETS = ("target", "target_type", "target_variable", "target_name", "indicator", "signal")
_PARTS = ("age_group", "sex")
_PLACES = ("country", "region", "state", "county", "geo", "geo_value", "place", "location")


def recognises(table: Table) -> bool:
    return table.keys.count("stream") > 1 or bool(_usual_keys(table))


def reshape(table: Table) -> Table:
    order = [column_key(title) for title in table.settings.columns]

    def place(column: int) -> int:
        key = column_key(table.header[column])
        return order.index(key) if key in order else -1

    columns = sorted(table.named("stream"), key=place) or _usual_keys(table)
    parts = [[to_text(cell).strip() for cell in table.columns[column]] for column in columns]
    names: list[Cell] = ["/".join(filter(None, own)) for own in zip(*parts, strict=True)]
    table.note(f"streams are named by {'/'.join(map(table.title, columns))}", "stream_columns")
    return table.with_columns({"stream": names}, without=columns)


def _usual_keys(table: Table) -> list[int]:
    """Return the well-known columns that name streams, if no column or setting does."""
    keys = set(table.keys)
    settings = table.settings
    if "stream" in keys or settings.stream or settings.single_stream:
        return []
    if not (keys & {"value", "actual"} or holds_forecasts(keys)):
        return []
    targets = [x for x in table.named(*_TARGETS) if not table.holds_numbers(x)]
    if not holds_forecasts(keys) and "actual" not in keys:
        targets += table.named("variable")
    places = table.named(*_PLACES) or table.named("location_name")
    # Beside a column of outcomes, any column of numbers may be an agent.
    is_panel = "actual" in keys and "agent" not in keys
    found = [x for x in table.named(*_PARTS) + places if not is_panel or _has_words(table, x)]
    found = targets + found
    varies = any(_parts_streams(table, x) for x in found if table.keys[x] != "variable")
    return found if varies or (holds_forecasts(keys) and "actual" not in keys) else []


def _parts_streams(table: Table, column: int) -> bool:
    """Return whether a column separates streams.

    A column such as `state` may only say provisional or final, so it must vary within a period.
    """
    cells = table.columns[column]
    if table.keys[column] not in ("state", "signal", "indicator"):
        return len(table.distinct(column) - {""}) > 1
    return any(len({cells[row] for row in rows}) > 1 for rows in rows_by(table, "period", "as_of"))


def _has_words(table: Table, column: int) -> bool:
    return holds_words(table.distinct(column))


LAYOUT = Layout("streams named by several columns", Stage.STREAMS, recognises, reshape)
