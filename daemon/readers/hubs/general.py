"""What the general readers do for a hub: files that are not plain, and dates that are not ISO."""

from collections.abc import Iterable
from datetime import date, datetime
from pathlib import Path

from ....config.tables import TableSettings
from ..dates import read_times
from ..delimited import _find_header, _split
from ..inputs import refusal
from ..table import Table
from ..text import decode_text


def general_table(path: Path, settings: TableSettings) -> Table:
    name = path.name
    if path.suffix.lower() not in (".csv", ".tsv"):
        raise refusal("this type of file is not read; save it as CSV or Parquet", name)
    text = decode_text(path.read_bytes(), name)
    separator, header_line = _find_header(text, name)
    rows = (row for row in _split(text, separator, name) if row[0] >= header_line)
    _, header = next(rows)
    body = [row for row in rows if row[1] != header]
    padded = ((cells + [""] * len(header))[: len(header)] for _, cells in body)
    columns = list(zip(*padded, strict=True)) or [()] * len(header)
    return Table(name, "line", [line for line, _ in body], header, columns, separator)


def read_moments(cells: Iterable[str], title: str) -> dict[str, datetime | str | None]:
    """Each cell's time, or None if it is missing, or what is wrong with it."""
    texts = sorted(set(cells))
    table = Table("", "row", range(len(texts)), [title], [texts])
    times = read_times(table, table.keys[0])
    faults = {row: found[0].message for row, found in table.problems.items()}
    return {text: faults.get(row) or times[row] for row, text in enumerate(texts)}


def read_days(cells: Iterable[str], title: str) -> dict[str, date | str | None]:
    moments = read_moments(cells, title)
    return {cell: t.date() if isinstance(t, datetime) else t for cell, t in moments.items()}
