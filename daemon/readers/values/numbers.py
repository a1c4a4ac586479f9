"""Columns of numbers, with a decimal point or a decimal comma."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from ....config.tables import advise
from ..tables.cells import Cell, is_missing
from ..tables.table import Table

_TIDY = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"}
    | dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", " ")
    | {chr(ord(narrow) + 0xFEE0): narrow for narrow in "0123456789+-.,"}  # full-width forms
)
_PLAIN = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf|infinity)", re.I | re.A)
_COMMA = re.compile(r"[-+]?\d*,\d+(?:e[-+]?\d+)?", re.I | re.A)
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?P<group>[,. '])\d{3}(?:(?P=group)\d{3})*(?:(?!(?P=group))[.,]\d+)?", re.A
)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}(?P<mark>[.,])\d{3}", re.A)  # 1,234 or 1.234
_DECORATED = re.compile(r"\W*\d[\d., ]*\W*")  # 5%, $5, (5) or 5-

# What a number can prove about its table. "group." is a point between thousands.
Marks = set[str]


def read_numbers(
    table: Table, columns: Sequence[int | None], *, are_shares: bool = False
) -> list[list[float | None]]:
    """Read columns together: where its own column leaves 1,234 open, the others may settle it."""
    cells = [() if column is None else table.columns[column] for column in columns]
    plain = list(map(_read_plain, cells))
    marks = [
        _plain_marks(own) if found else _proven_marks(set(own))
        for own, found in zip(cells, plain, strict=True)
    ]
    everywhere: Marks = set().union(*marks)
    numbers = []
    for column, own, found in zip(columns, marks, plain, strict=True):
        is_share = column is not None and table.keys[column] in ("quantile", "probability")
        read = partial(_read, marks=own or everywhere, table=table)
        if not (found and _takes_points(read)):
            found = table.convert(
                column, partial(_read_share, read) if is_share or are_shares else read
            )
        numbers.append(found)
    return numbers


def _read_plain(cells: Sequence[Any]) -> list[float | None] | None:
    """Parse a column at once if every cell is empty or written like `-1.5e3`, or return None."""
    try:
        if not "".join(cells).encode("ascii").translate(None, b"0123456789+-.eE"):
            return [float(cell) if cell else None for cell in cells]
    except (TypeError, ValueError):
        pass
    return None


def _plain_marks(cells: Sequence[Any]) -> Marks:
    """Do what `_proven_marks` does, faster, for a column that `_read_plain` has parsed."""
    return {"."} if any("." in cell and not _EITHER.fullmatch(cell) for cell in cells) else set()


def _takes_points(read: Callable[[Cell], float | None]) -> bool:
    """Return whether a point that could separate thousands is read as a decimal point."""
    try:
        return read("1.500") == 1.5
    except ValueError:
        return False


def _tidy(text: str) -> str:
    return (text if text.isascii() else text.translate(_TIDY)).strip()


def _proven_marks(cells: Iterable[Cell]) -> Marks:
    """Return the decimal marks that these cells show without ambiguity."""
    marks: Marks = set()
    for cell in cells:
        if not isinstance(cell, str) or ("." in marks and cell.count(".") == 1 and "," not in cell):
            continue
        text = _tidy(cell)
        if _EITHER.fullmatch(text):
            continue
        if grouped := _GROUPED.fullmatch(text):
            marks |= {mark for mark in ".," if mark in text and mark != grouped["group"]}
            marks |= {",": {"."}, ".": {",", "group."}}.get(grouped["group"], set())
        elif _PLAIN.fullmatch(text) or _COMMA.fullmatch(text):
            marks |= {mark for mark in ".," if mark in text}
    return marks


def _read_share(read: Callable[[Cell], float | None], cell: Cell) -> float | None:
    """Read a level or probability, which may be written as `5%`."""
    if isinstance(cell, str) and cell.endswith("%") and (percent := read(cell[:-1])) is not None:
        return round(percent / 100, 15)
    return read(cell)


def _read(cell: Cell, marks: Marks, table: Table) -> float | None:
    if isinstance(cell, float):
        return cell
    if isinstance(cell, str):
        text = _tidy(cell)
        if either := _EITHER.fullmatch(text):
            return _settle(text, either["mark"], marks, table)
        if _PLAIN.fullmatch(text) or _COMMA.fullmatch(text):
            return float(text.replace(",", "."))
        if grouped := _GROUPED.fullmatch(text):
            return float(text.replace(grouped["group"], "").replace(",", "."))
        if is_missing(text):
            return None
        if _DECORATED.fullmatch(text):
            raise ValueError(
                f"{cell!r:.60}; it must be a number, such as -4.5, with no other signs"
            )
    raise ValueError(f"{cell!r:.60}; it must be a number")


def _settle(text: str, mark: str, marks: Marks, table: Table) -> float:
    """Read 1,234 or 1.234, in which the mark may be a decimal one or separate thousands."""
    decimal, whole = text.replace(",", "."), text.replace(mark, "")
    proven = marks - {"group."}
    stated = table.settings.decimal
    if stated and proven != {".", ","} - {stated}:
        return float(decimal if mark == stated else whole)
    # Semicolons are what spreadsheets write where a point separates thousands.
    if proven == {mark} or (mark == "." and not proven and table.separator != ";"):
        return float(decimal)
    if len(proven) == 1 and (mark == "," or "group." in marks or table.separator == ";"):
        return float(whole)
    advice = advise('decimal = "." or ","')
    raise ValueError(f"{text!r}, which may mean {decimal} or {whole}; {advice}")
