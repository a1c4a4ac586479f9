"""Finding a table's data in a file or sheet: its header, and the remarks and totals around it."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import takewhile
from typing import NamedTuple

from ....config.tables import TableSettings
from ..collector import check_cells
from ..values.dates import is_dated
from .cells import Cell, is_missing, starts_as_number, to_text
from .columns import COUNTER_NAMES, DATE_NAMES, KEYS, SYNONYMS, mapped_keys
from .table import Row as Row
from .table import Table

HEADER_WITHIN = 100  # rows

_OURS = {name: ours for ours, names in SYNONYMS.items() for name in names}
_OURS |= dict.fromkeys(DATE_NAMES, "period")

_NAMED = 5  # columns of each kind

_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|average:?|mean:?", re.I)


class Rank(NamedTuple):
    """How much a row looks like a header, with the weightiest sign first."""

    has_our_names: bool
    names_the_dates: bool
    splits_most_rows: bool
    is_words: bool
    is_not_a_label: bool  # as `Source:` and `# Exported` are
    filled: int
    adjoins_data: bool  # with no blank row between
    earliness: int


def best_header(rows: Sequence[Row], settings: TableSettings) -> tuple[Rank, int] | None:
    """Return the rank and number of the likeliest header among rows that are not blank."""
    splits_most = 2 * sum(_is_split(cells) for _, cells in rows) > len(rows)
    rows = _through_first_data(rows)
    ranked = []
    for place, (number, cells) in enumerate(rows, 1):
        if not _is_split(cells):
            continue
        titles = [to_text(cell) for cell in cells]
        keys = {_OURS.get(key, key) for key in mapped_keys(titles, settings)}
        filled = [title for title in titles if title]
        names_dates = bool(keys & {"period", *COUNTER_NAMES})
        is_words = not any(map(is_dated, filled)) and (names_dates or not holds_data(cells))
        rank = Rank(
            has_our_names=len(keys & {*KEYS, "actual"}) > 1,
            names_the_dates=is_words and names_dates,
            splits_most_rows=splits_most,
            is_words=is_words,
            is_not_a_label=not (filled[0].startswith("#") or filled[0].endswith(":")),
            filled=len(filled) + (not titles[0]) if is_words else 0,
            adjoins_data=is_words and rows[-1][0] - number == len(rows) - place,
            earliness=-number,
        )
        ranked.append((rank, number))
    return max(ranked, default=None)


def holds_data(cells: Sequence[Cell]) -> bool:
    """Return whether a row has two numbers or dates, as titles, headers and notes seldom do."""
    return sum(starts_as_number(cell) or is_dated(cell) for cell in cells) > 1


def _is_split(cells: Sequence[Cell]) -> bool:
    return any(cell != "" for cell in cells[1:])


def _through_first_data(rows: Sequence[Row]) -> Sequence[Row]:
    """Return the rows up to the first row of data, so that a second table's header cannot win."""
    widest = 0
    for count, (_, cells) in enumerate(rows, 1):
        filled = sum(cell != "" for cell in cells)
        if filled <= widest and holds_data(cells):
            return rows[:count]
        widest = max(widest, filled)
    return rows


def build_table(name: str, unit: str, rows: Iterable[Row], header_number: int) -> Table:
    """Return the table under a header, with each row cut or padded to the header's width."""
    rows = list(rows)
    start = [number for number, _ in rows].index(header_number)
    header = rows[start][1]
    # Files that were joined end to end repeat their header.
    body = [row for row in rows[start:] if row[1] != header]
    width = len(header)
    check_cells(width * len(body), name)
    padded = (
        cells if len(cells) == width else [*cells, *[""] * width][:width] for _, cells in body
    )
    columns = list(zip(*padded, strict=True)) or [()] * width
    table = Table(name, unit, [number for number, _ in body], list(map(to_text, header)), columns)
    if any(sum(cell != "" for cell in cells) > 1 for _, cells in rows[:start]):
        table.note(f"the header is {unit} {header_number}; all above it is skipped", "title_rows")
    return table


def describe(table: Table) -> str:
    """Summarise a table, as in "it has 12 row(s), with dates in day and text in shop"."""
    kinds: dict[str, list[str]] = defaultdict(list)
    for column in table.others(()):
        cells = [cell for cell in table.distinct(column) if not is_missing(cell)]
        if cells and all(map(is_dated, cells)):
            kinds["dates"].append(table.title(column))
        elif cells:
            kind = "numbers" if all(map(starts_as_number, cells)) else "text"
            kinds[kind].append(table.title(column))
    parts = [
        f"{kind} in {', '.join(titles[:_NAMED])}" + ", ..." * (len(titles) > _NAMED)
        for kind, titles in kinds.items()
    ]
    return f"it has {len(table.rows)} row(s)" + (f", with {' and '.join(parts)}" if parts else "")


def trim_margins(table: Table) -> Table:
    """Blank and note the units under the header, and the totals and footnotes at the foot.

    A table that holds nothing else is left whole.
    """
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
    """Return whether a row has no number or date, and is not what is left of a row of data."""
    texts = _texts(table, row)
    if any(starts_as_number(text) or is_dated(text) for text in texts) or all(
        map(is_missing, texts)
    ):
        return False
    keyed = zip(table.keys, table.columns, strict=True)
    names = [cells for key, cells in keyed if key in ("stream", "agent") and cells[row] != ""]
    return all(cells.count(cells[row]) == 1 for cells in names)


def _is_total(table: Table, row: int) -> bool:
    """Return whether a row is a total.

    A stream named `total` differs by having periods and agents.
    """
    cells = {key: column[row] for key, column in zip(table.keys, table.columns, strict=True)}
    label = _texts(table, row)[0]
    return bool(_TOTAL.fullmatch(label)) and (
        cells.get("period") in ("", label) or cells.get("agent") == ""
    )
