"""The cells of an .xls workbook's sheets, as xlrd finds them."""

import io
from typing import Any

from ..inputs import check_cells, refusal
from ..tables.cells import Cell, to_cell, to_text
from ..tables.headers import Row
from .sheets import Sheet, to_the_second


def load_old_sheets(data: bytes, name: str) -> list[Sheet]:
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
    return [Sheet(x.name, bool(x.visibility), _rows(book, x), False) for x in book.sheets()]


def _rows(book: Any, sheet: Any) -> list[Row]:
    grid = [[_read_cell(book, cell) for cell in sheet.row(row)] for row in range(sheet.nrows)]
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


def _read_cell(book: Any, cell: Any) -> Cell:
    import xlrd

    if cell.ctype == xlrd.XL_CELL_DATE and 1 <= cell.value < 2_958_465:  # up to the year 9999
        return to_the_second(xlrd.xldate_as_datetime(cell.value, book.datemode))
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
