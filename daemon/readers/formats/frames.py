"""Reading pandas DataFrames as tables."""

from typing import TYPE_CHECKING, Any

from ....config.tables import TableSettings
from ....config.zones import ZoneOf, no_zone
from ..collector import Collector, EventColumns, Input, refusal
from ..layouts import read_table
from ..tables.cells import Cell, to_cell
from ..tables.columns import DATE_NAMES, column_key
from ..tables.table import Table
from ..values.dates import is_dated

if TYPE_CHECKING:
    import pandas as pd


def read_frame(frame: "pd.DataFrame", name: str, tables: TableSettings | None = None) -> Input:
    """Read a DataFrame as a table of forecasts or observations.

    Args:
        frame: The table. A date index is its period column, and named index levels are columns.
        name: What messages call the table. They count its rows from 1.
        tables: How to read it, where it is ambiguous.

    Returns:
        The events as models, the source of each, and notes of what was skipped.

    Raises:
        InputError: It lists every problem in the table.
    """
    return Input.of(read_frame_columns(frame, name, tables))


def read_frame_columns(
    frame: "pd.DataFrame", name: str, tables: TableSettings | None = None, zone_of: ZoneOf = no_zone
) -> EventColumns:
    """Read as `read_frame` does, but return the events as columns, which is faster.

    `zone_of` gives a stream's `timezone`, in which its times of day are read.
    """
    collector = Collector(tables, zone_of)
    read_table(frame_table(frame, name), collector)
    return collector.finish(name)


def frame_table(frame: "pd.DataFrame", name: str) -> Table:
    if frame.columns.nlevels > 1:
        raise refusal("the columns have several levels; give each column one name", name)
    header = [str(title) for title in frame.columns]
    columns = [_cells(column) for _, column in frame.items()]
    keys = set(map(column_key, header))
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        title = _index_title(index, keys)
        if title is not None:
            header.insert(0, title)
            columns.insert(0, _cells(index))
    return Table(name, "row", range(1, len(frame) + 1), header, columns)


def _index_title(index: "pd.Index[Any]", keys: set[str]) -> str | None:
    """Return the column name to give an index level, or None if it only labels the rows."""
    has_dates = index.inferred_type in ("datetime64", "datetime", "date", "period")
    if index.name is not None and column_key(str(index.name)) in keys:
        return None
    if has_dates and "period" not in keys:
        is_time = column_key(str(index.name)) in ("as_of", "issued_at")
        return str(index.name) if is_time else "period"
    if index.name is not None:
        return str(index.name)
    return "" if not keys & DATE_NAMES and all(is_dated(to_cell(x)) for x in index) else None


def _cells(column: "pd.Series[Any] | pd.Index[Any]") -> list[Cell]:
    if str(column.dtype).lower() in ("float16", "float32"):
        # Kept narrow, so that `to_cell` reads 0.025 and not 0.02500000037.
        narrow = column.to_numpy(str(column.dtype).lower(), na_value=float("nan"))
        return [to_cell(value) for value in narrow]
    return [to_cell(value) for value in column.tolist()]
