"""Rows around a table's data: units under the header, and totals or footnotes at the foot."""

import re
from itertools import takewhile

from ..values.dates import is_dated
from .cells import is_missing, starts_as_number, to_text
from .table import Table

_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|average:?|mean:?", re.I)


def trim_margins(table: Table) -> Table:
    """The table with such rows left blank, and noted. A table of nothing else is left whole."""
    head = list(takewhile(lambda row: _is_remark(table, row), table.rows))
    foot = takewhile(lambda row: _is_remark(table, row) or _is_total(table, row), table.rows[::-1])
    rows = sorted({*head, *foot})
    if not rows or len(rows) == len(table.rows):
        return table
    for row in rows:
        message = f"the row that starts {_texts(table, row)[0]!r:.40} is not data, and is skipped"
        table.note(message, "margin_row", row)
        table.problems.pop(row, None)  # a footnote may hold more commas than the header
    return table.without_rows(rows)


def _texts(table: Table, row: int) -> list[str]:
    return [to_text(cells[row]) for cells in table.columns if cells[row] != ""]


def _is_remark(table: Table, row: int) -> bool:
    """Whether a row has no number or date, and is not what is left of a row of data."""
    texts = _texts(table, row)
    if any(starts_as_number(text) or is_dated(text) for text in texts) or all(
        map(is_missing, texts)
    ):
        return False
    keyed = zip(table.keys, table.columns, strict=True)
    names = [cells for key, cells in keyed if key in ("stream", "agent") and cells[row] != ""]
    return all(cells.count(cells[row]) == 1 for cells in names)


def _is_total(table: Table, row: int) -> bool:
    """A stream may be named `total`, but its rows have a period and, in forecasts, an agent."""
    cells = {key: column[row] for key, column in zip(table.keys, table.columns, strict=True)}
    label = _texts(table, row)[0]
    return bool(_TOTAL.fullmatch(label)) and (
        cells.get("period") in ("", label) or cells.get("agent") == ""
    )
