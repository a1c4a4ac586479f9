"""Loading the cells of a workbook's sheets, with openpyxl for .xlsx and xlrd for .xls."""

import io
import re
import warnings
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from ..collector import check_cells, refusal
from ..tables.cells import UNSAVED, Cell, to_cell, to_text
from ..tables.headers import Row
from .compression import check_workbook

_PADDED = re.compile(r"00+")  # the number format that shows 1 as 01

Place = tuple[int, int]  # row and column, from 1


class Sheet(NamedTuple):
    title: str
    is_hidden: bool
    rows: list[Row]  # those that are not blank
    formulas_are_zero: bool  # some programs save 0 for a formula that they cannot calculate


def load_sheets(data: bytes, name: str) -> list[Sheet]:
    check_workbook(data, name)
    sheets = _load(data, name, results=False)
    formulas = [[at for at, x in each._cells.items() if x.data_type == "f"] for each in sheets]
    if any(formulas):
        sheets = _load(data, name, results=True)
    return [_read_sheet(*each, name) for each in zip(sheets, formulas, strict=True)]


def _load(data: bytes, name: str, *, results: bool) -> list[Any]:
    from openpyxl import load_workbook  # slow to import, and most runs need none

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and other decoration
            return load_workbook(io.BytesIO(data), data_only=results, keep_links=False).worksheets
    except Exception as error:  # openpyxl passes on whatever zipfile or the XML parser raises
        cause = str(error).partition("\n")[0]
        message = f"it is damaged or is not an xlsx workbook ({cause:.80}); save it again"
        raise refusal(message, name) from None


def _read_sheet(sheet: Any, formulas: list[Place], name: str) -> Sheet:
    # `iter_rows` would make every cell up to the last that has a style, which can be billions.
    stored = sheet._cells
    cells = {at: cell for at, each in stored.items() if (cell := _read_cell(each)) != ""}
    for place in formulas:
        if stored[place].value is None and stored[place].data_type == "n":  # "" has the type "str"
            cells[place] = UNSAVED
    for merged in sheet.merged_cells.ranges:
        if (corner := (merged.min_row, merged.min_col)) in cells:
            cells |= dict.fromkeys(merged.left, cells[corner])
    columns = [column for _, column in cells]
    span = range(min(columns, default=1), max(columns, default=0) + 1)
    numbers = sorted({row for row, _ in cells})
    check_cells(len(numbers) * len(span), name)
    rows: list[Row] = [(row, [cells.get((row, column), "") for column in span]) for row in numbers]
    are_zero = {cells.get(place) for place in formulas} == {"0"}
    return Sheet(sheet.title, sheet.sheet_state != "visible", rows, are_zero)


def _read_cell(cell: Any) -> Cell:
    value = cell.value
    if isinstance(value, str):
        return value.strip()
    if type(value) is int and _PADDED.fullmatch(cell.number_format):
        return str(value).zfill(len(cell.number_format))
    if isinstance(value, datetime) and value.year < 9999:
        return _to_the_second(value)
    return to_cell(value)


def _to_the_second(moment: datetime) -> datetime:
    """Round a time to the second. A workbook keeps it as an inexact fraction of a day."""
    return (moment + timedelta(milliseconds=500)).replace(microsecond=0)


def load_xls_sheets(data: bytes, name: str) -> list[Sheet]:
    import xlrd  # most runs need none

    try:
        book = xlrd.open_workbook(
            file_contents=data, logfile=io.StringIO(), formatting_info=True, ragged_rows=True
        )
    except Exception as error:  # xlrd passes on whatever unpacking the bytes raises
        cause = str(error).partition("\n")[0]
        message = f"it is a damaged .xls workbook or has a password ({cause:.80}); save it as .xlsx"
        raise refusal(message, name) from None
    check_cells(sum(sheet.nrows * sheet.ncols for sheet in book.sheets()), name)
    return [Sheet(x.name, bool(x.visibility), _xls_rows(book, x), False) for x in book.sheets()]


def _xls_rows(book: Any, sheet: Any) -> list[Row]:
    grid = [[_read_xls_cell(book, cell) for cell in sheet.row(row)] for row in range(sheet.nrows)]
    grid = [cells + [""] * (sheet.ncols - len(cells)) for cells in grid]
    for top, bottom, left, _ in sheet.merged_cells:
        for cells in grid[top + 1 : bottom] if left < sheet.ncols else ():
            cells[left] = grid[top][left]
    filled = [column for column in range(sheet.ncols) if any(x[column] != "" for x in grid)]
    return [
        (number, cells[filled[0] : filled[-1] + 1])
        for number, cells in enumerate(grid, 1)
        if cells.count("") < len(cells)
    ]


def _read_xls_cell(book: Any, cell: Any) -> Cell:
    import xlrd

    if cell.ctype == xlrd.XL_CELL_DATE and 1 <= cell.value < 2_958_465:  # up to the year 9999
        return _to_the_second(xlrd.xldate_as_datetime(cell.value, book.datemode))
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return str(xlrd.error_text_from_code.get(cell.value, "#ERROR"))
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return to_cell(bool(cell.value))
    if isinstance(cell.value, str):
        return cell.value.strip()
    if not float(cell.value).is_integer():
        return to_cell(cell.value)
    shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
    zeros = shown.format_str if shown and set(shown.format_str) == {"0"} else ""
    return to_text(float(cell.value)).zfill(len(zeros))
