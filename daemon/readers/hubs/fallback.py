"""Using the general readers for a hub's unusual files, and for dates that are not ISO 8601."""

from collections.abc import Iterable, Mapping
from datetime import date, datetime
from functools import lru_cache
from pathlib import Path

from ....config.tables import DateOrder, TableSettings
from ..collector import refusal
from ..formats.compression import gunzip
from ..formats.delimited import text_table
from ..formats.sheets import load_sheets
from ..formats.text import decode_text
from ..tables.headers import HEADER_WITHIN, best_header, build_table
from ..tables.table import Table
from ..values.dates import read_times

_ORDERS: tuple[DateOrder, ...] = ("mdy", "dmy", "ymd")

Days = Mapping[str, date | str | None]


def general_table(path: Path, settings: TableSettings) -> Table:
    name = path.name
    ending = path.name.lower()
    if ending.endswith(".xlsx"):
        for sheet in load_sheets(path.read_bytes(), name):
            if not sheet.is_hidden and (best := best_header(sheet.rows[:HEADER_WITHIN], settings)):
                return build_table(name, "row", sheet.rows, best[1])
        raise refusal("no sheet holds a table", name)
    if not ending.removesuffix(".gz").endswith((".csv", ".tsv")):
        raise refusal("this type of file is not read; save it as CSV or Parquet", name)
    data = gunzip(path, name) if ending.endswith(".gz") else path.read_bytes()
    return text_table(decode_text(data, name, settings.encoding), name, settings)


def read_moments(
    cells: Iterable[str], title: str, order: DateOrder | None
) -> dict[str, datetime | str | None]:
    """Map each cell to its time, to None if it is missing, or to a message if it is wrong."""
    texts = sorted(set(cells))
    settings = TableSettings(date_order=order)
    table = Table("", "row", range(len(texts)), [title], [texts], settings=settings)
    times = read_times(table, table.keys[0])
    faults = {row: found[0].message for row, found in table.problems.items()}
    return {text: faults.get(row) or times[row] for row, text in enumerate(texts)}


def read_days(
    cells: Iterable[str], title: str, order: DateOrder | None, known: date | None = None
) -> Days:
    """Map each cell to its date, to None if it is missing, or to a message if it is wrong.

    A date that is `known` to be among them can settle the order of day and month.
    """
    texts = frozenset(cells)
    days = _read_days(texts, title, order)
    if known and known not in days.values():
        readings = [_read_days(texts, title, each) for each in _ORDERS]
        fitting = [reading for reading in readings if known in reading.values()]
        if fitting and all(reading == fitting[0] for reading in fitting):
            return fitting[0]
    return days


@lru_cache(maxsize=256)  # the files of one round have the same dates
def _read_days(cells: frozenset[str], title: str, order: DateOrder | None) -> Days:
    moments = read_moments(cells, title, order)
    return {cell: t.date() if isinstance(t, datetime) else t for cell, t in moments.items()}
