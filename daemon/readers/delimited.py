"""CSV and TSV files: their separator, their header and their rows."""

import csv
import io
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from ...config.errors import InputError
from .columns import DATE_NAMES, KEYS, column_key
from .inputs import Collector, refusal
from .layouts import read_table
from .table import Table
from .text import decode_text

_SEPARATORS = ",|;\t"  # on a tie the last wins, since cells hold commas far more often than tabs
_HEADER_WITHIN = 50  # rows

Row = tuple[int, list[str]]  # the line where it starts, and its cells


def read_delimited(path: Path, name: str, collector: Collector) -> None:
    text = decode_text(path.read_bytes(), name)
    if not text.strip(_SEPARATORS + " \n"):
        collector.note("the file is empty", name, "empty_file")
        return
    separator, header_line = _find_header(text, name)
    rows = (row for row in _split(text, separator, name) if row[0] >= header_line)
    _, header = next(rows)
    # Files that were joined end to end repeat their header.
    body = [row for row in rows if row[1] != header]
    width = len(header)
    padded = (cells if len(cells) == width else (cells + [""] * width)[:width] for _, cells in body)
    columns = list(zip(*padded, strict=True)) or [()] * width
    table = Table(name, "line", [line for line, _ in body], header, columns, separator)
    _check_widths(table, body, collector)
    read_table(table, collector)


def _split(text: str, separator: str, name: str) -> Iterator[Row]:
    """The rows that are not blank, with their cells trimmed."""
    # Only a quote that is never closed carries a row into the blank line that is added here.
    text += "\n\n"
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line, last_line = 1, text.count("\n")
    try:
        for cells in reader:
            if cells and reader.line_num == last_line:
                raise csv.Error
            if any(cells := [cell.strip() for cell in cells]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise refusal("a quote is opened and never closed", f"{name} line {line}") from None


def _find_header(text: str, name: str) -> tuple[str, int]:
    """The separator and the line under which a row looks most like a header."""
    candidates = []
    for preference, separator in enumerate(_SEPARATORS):
        rows: list[Row] = []
        with suppress(InputError):
            rows.extend(islice(_split(text, separator, name), _HEADER_WITHIN))
        split = [(line, cells) for line, cells in rows if any(cells[1:])]
        splits_most = 2 * len(split) > len(rows)
        for line, cells in split:
            keys = set(map(column_key, cells))
            known = (len(keys & KEYS) > 1, bool(keys & DATE_NAMES))
            candidates.append((known, splits_most, preference, -line))
    if not candidates:
        raise refusal("no header was found; separate columns by commas, semicolons or tabs", name)
    *_, preference, line = max(candidates)
    return _SEPARATORS[preference], -line


def _check_widths(table: Table, body: list[Row], collector: Collector) -> None:
    width = max(count for count, title in enumerate(table.header, 1) if title)
    short = []
    for row, (_, cells) in enumerate(body):
        if len(cells) < width:
            short.append(row)
        elif any(cells[len(table.header) :]):
            table.refuse(
                row,
                f"there are {len(cells)} cells but {len(table.header)} columns; "
                f"put quotes around a cell that holds {table.separator!r}",
            )
    if short:
        message = f"{len(short)} row(s) end before the last column; their last cells count as empty"
        collector.note(message, table.source(short[0]), "short_rows")
