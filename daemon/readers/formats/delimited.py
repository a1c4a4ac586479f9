"""Reading CSV, TSV and other text tables: finding their separator, header and rows."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from ....config.errors import InputError
from ....config.tables import TableSettings
from ..collector import Collector, check_cells, refusal
from ..layouts import read_table
from ..tables.cells import Cell
from ..tables.headers import HEADER_WITHIN, Row, best_header, build_table
from ..tables.table import NoTableError, Table
from .text import UnknownEncodingError, read_text, unify_lines

_SEPARATORS = ",|;\t"  # on a tie the last wins, since cells hold commas far more often than tabs


def read_delimited(data: bytes, name: str, subject: str, collector: Collector) -> None:
    try:
        text = read_text(data, name, collector)
    except UnknownEncodingError:
        if not _needs_no_code_page(data, name, subject, collector.tables):
            raise
        collector.note("the encoding is unknown, but all that is used is ASCII", name, "encoding")
        text = unify_lines(data.decode("latin-1"))
    _read_text(text, name, subject, collector)


def _needs_no_code_page(data: bytes, name: str, subject: str, settings: TableSettings) -> bool:
    """Return whether all non-ASCII bytes lie in what is skipped, such as a title or remarks."""
    trial = Collector(settings)
    try:
        _read_text(unify_lines(data.decode("latin-1")), name, subject, trial)
        batch = trial.finish(name).batch
    except InputError:
        return False
    variables = (each for named in batch.variables for each in named or ())
    names = {*batch.streams, *batch.agents, *variables}
    return all(
        each.isascii() for each in names - {subject, settings.stream, settings.single_stream}
    )


def _read_text(text: str, name: str, subject: str, collector: Collector) -> None:
    if not text.strip(_SEPARATORS + " \n"):
        collector.note("the file is empty", name, "empty_file")
        return
    table = text_table(text, name, collector.tables)
    table.subject = subject
    read_table(table, collector)


def text_table(text: str, name: str, settings: TableSettings) -> Table:
    separator, header_line = _find_header(text, name, settings)
    lines = text.rstrip("\n").split("\n")
    table = None if '"' in text else _regular_table(lines, separator, header_line, name)
    if table is None:
        rows = list(_split(text, separator, name))
        table = build_table(name, "line", rows, header_line)
        table.separator = separator
        _check_widths(table, dict(rows))
    table.settings = settings
    table.grid = lambda: _split(text, separator, name)
    return table


def _regular_table(lines: list[str], separator: str, header_line: int, name: str) -> Table | None:
    """Split lines without quotes straight into columns, or return None if any row is irregular."""
    head = _split("\n".join(lines[:header_line]), separator, name)
    table = build_table(name, "line", head, header_line)
    body = lines[header_line:]
    width = len(table.header)
    if {line.count(separator) for line in body} != {width - 1}:
        return None
    if max(map(len, body)) > csv.field_size_limit():
        return None
    check_cells(width * len(body), name)
    cells = separator.join(body).split(separator)
    columns = [list(map(str.strip, cells[column::width])) for column in range(width)]
    may_have_blanks = all("" in column for column in columns)
    may_repeat_header = all(map(list.__contains__, columns, table.header))
    if may_have_blanks or may_repeat_header:
        return None
    numbers = range(header_line + 1, len(lines) + 1)
    return replace(table, numbers=numbers, columns=columns, separator=separator)


def _split(text: str, separator: str, name: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and trimmed cells of each row that is not blank."""
    # Only a quote that is never closed carries a row into the blank line that is added here.
    text += "\n\n"
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    last_line = text.count("\n")
    try:
        for cells in reader:
            if cells and reader.line_num == last_line:
                raise csv.Error
            if any(cells := [cell.strip() for cell in cells]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise refusal("a quote is opened and never closed", f"{name} line {line}") from None


def _find_header(text: str, name: str, settings: TableSettings | None = None) -> tuple[str, int]:
    """Return the separator and the line that give the most header-like row."""
    candidates = []
    for preference, separator in enumerate(_SEPARATORS):
        if separator not in text:
            continue
        rows: list[Row] = []
        with suppress(InputError):
            rows.extend(islice(_split(text, separator, name), HEADER_WITHIN))
        if best := best_header(rows, settings or TableSettings()):
            rank, line = best
            signs = (rank.has_our_names, rank.names_the_dates, rank.splits_most_rows)
            candidates.append((signs, preference, line))
    if not candidates:
        message = "no header was found; separate columns by commas, semicolons or tabs"
        raise NoTableError(message, name)
    _, preference, line = max(candidates)
    return _SEPARATORS[preference], line


def _check_widths(table: Table, lines: Mapping[int, Sequence[Cell]]) -> None:
    """Refuse rows with more cells than the header, and note those with fewer."""
    width = max(count for count, title in enumerate(table.header, 1) if title)
    short = []
    for row, line in enumerate(table.numbers):
        cells = lines[line]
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
        table.note(message, "short_rows", short[0])
