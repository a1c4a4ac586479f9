"""A table's cells: the few types to which every format's values are converted."""

import re
from collections.abc import Collection
from datetime import date, datetime, time, timezone
from decimal import Decimal
from typing import TYPE_CHECKING, NamedTuple
from uuid import UUID

import numpy as np

if TYPE_CHECKING:
    import pandas as pd


class Foreign(NamedTuple):
    """A value that no column takes, such as a list or a boolean."""

    shown: str

    def __repr__(self) -> str:
        return self.shown


Cell = str | float | datetime | Foreign  # an empty cell is ""

UNSAVED = Foreign("a formula with no saved result (open the workbook in Excel, and save it)")

_MISSING = frozenset(
    ("", ".", "..", ":", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", "\\n")
)
_NUMBER = re.compile(r"\W{0,3}\d")


def is_missing(cell: Cell) -> bool:
    """Return whether a cell is empty, or holds a common mark for a missing value."""
    return isinstance(cell, str) and cell.strip().lower() in _MISSING


def starts_as_number(cell: Cell) -> bool:
    """Return whether a cell is a number or a date in digits, however it is decorated."""
    return cell == UNSAVED or bool(_NUMBER.match(to_text(cell)))


def holds_words(cells: Collection[Cell]) -> bool:
    """Return whether a column has words and no digit, so that it cannot be mistyped numbers."""
    has_digits = any(character.isdigit() for cell in cells for character in to_text(cell))
    return not has_digits and UNSAVED not in cells and not all(map(is_missing, cells))


def to_cell(value: object) -> Cell:
    if isinstance(value, str):
        return str(value)
    if isinstance(value, float):
        return float(value) if value == value else ""
    if value is None:
        return ""
    if isinstance(value, int | np.integer | UUID) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, np.floating | Decimal):
        return to_cell(float(str(value)))
    if type(value) is datetime:
        return _with_offset(value)
    return _rarer_cell(value)


def _rarer_cell(value: object) -> Cell:
    import pandas as pd  # slow to import, and text files need none

    if value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, np.datetime64):
        return to_cell(pd.Timestamp(value))
    if isinstance(value, pd.Timestamp):
        is_valid = 1 <= value.year <= 9999
        return _with_offset(value.to_pydatetime(warn=False)) if is_valid else Foreign(str(value))
    if isinstance(value, datetime):
        return _with_offset(value)
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, pd.Period):
        return _spell_period(value)
    return Foreign(f"{value!r:.60}")


def _with_offset(moment: datetime) -> datetime:
    """Replace a time's zone by its fixed offset, so that a repeated hour's two passes differ."""
    offset = moment.utcoffset()
    return moment if offset is None else moment.replace(tzinfo=timezone(offset))


def to_text(cell: Cell) -> str:
    """Return a cell as it would be typed. A whole float, as pandas makes, loses its `.0`."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return cell.isoformat() if isinstance(cell, datetime) else str(cell)


def _spell_period(period: "pd.Period") -> Cell:
    if period.freqstr in ("Y-DEC", "Q-DEC", "M"):
        return str(period)
    # Weeks, and fiscal years and quarters, go by their last day.
    if period.freqstr.lstrip("0123456789")[0] in "YQMWDB":
        return period.end_time.date().isoformat()
    return to_cell(period.start_time)
