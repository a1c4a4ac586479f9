"""Parsing columns of periods and times. The rest of a column may settle an ambiguous cell."""

import re
from collections.abc import Callable
from datetime import datetime, time

from ....config.periods import parse_period
from ....config.times import parse_time
from ..tables.cells import Cell, is_missing, to_text
from ..tables.columns import column_key
from ..tables.table import Table
from .date_order import NUMERIC, DateColumn, has_short_year
from .digit_dates import YYYYMM, YYYYMMDD, respell_digits

_DAY_AND_CLOCK = re.compile(
    r"(?P<day>.{8,}?),?[ T]+(?P<clock>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?)"
    r" ?(?P<half>[ap]m)?(?P<zone>.*)",
    re.I | re.A,
)
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d[\d:.]*(?:Z|[-+][\d:]+)?", re.A)
_MIDNIGHT = re.compile(r"(\d{4}-\d\d-\d\d)(?:[T ]00:00(?::00(?:\.0+)?)?)?", re.A)
_WHOLE = re.compile(r"(-?\d+)\.0+", re.A)
_SERIAL = re.compile(r"\d{5,}", re.A)


def read_periods(table: Table, column: int | None) -> list[str | None]:
    """Return each row's period as text that `parse_period` reads. Bad cells refuse their rows."""
    key = "" if column is None else column_key(table.header[column])
    respell = _respeller(table, column, key)

    def read(cell: Cell) -> str:
        if is_missing(cell):
            raise ValueError(f"{cell!r}; it must be a period" if cell else "empty")
        text = respell(cell)
        if "date" in key and _SERIAL.fullmatch(text):
            raise ValueError(f"{text}, a count and not a date; format the column as dates")
        if not is_period(text):
            raise ValueError(
                f"{text!r:.60}; it must be a period, such as 2015, 2015Q4, 2015-12, 2025-01-04, "
                "2025-01-04T13:00:00Z or an integer"
            )
        return text

    return table.convert(column, read)


def read_times(table: Table, key: str) -> list[datetime | None]:
    """Return each row's time, or None where the cell is empty or the column is absent."""
    column = table.find(key)
    respell = _respeller(table, column, key)

    def read(cell: Cell) -> datetime | None:
        if is_missing(cell):
            return None
        text = respell(cell)
        try:
            return parse_time(_iso_day(text) or text)
        except ValueError:
            demand = "it must be a time, such as 2026-11-03 or 2026-11-03T09:00:00Z"
            raise ValueError(f"{text!r:.60}; {demand}") from None

    return table.convert(column, read)


def is_period(text: str) -> bool:
    try:
        parse_period(text)
    except ValueError:
        return False
    return True


def is_dated(cell: Cell) -> bool:
    """Return whether a cell names a year or a part of one, as a bare count does not."""
    text = _text(cell)
    if any(pattern.fullmatch(text) for pattern in (NUMERIC, YYYYMM, YYYYMMDD)) or has_short_year(
        text
    ):
        return True
    text = _with_iso_clock(text)
    return is_period(text) and parse_period(text).unit != "integer"


def _text(cell: Cell) -> str:
    text = " ".join(to_text(cell).split())
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else text


def _respeller(table: Table, column: int | None, key: str) -> Callable[[Cell], str]:
    """Return a function that writes a cell of this column in a form that can be read alone."""
    cells = table.distinct(column)
    spelled: dict[Cell, str] = {x: x for x in cells if type(x) is str and _ISO_TIME.fullmatch(x)}
    faults: dict[Cell, str] = {}
    if others := {cell: _text(cell) for cell in cells - spelled.keys() if not is_missing(cell)}:
        texts = {*others.values(), *spelled.values()}
        as_iso = respell_digits(texts, key) or _date_column(table, column, texts, key).respell
        for cell, text in others.items():
            try:
                spelled[cell] = _with_iso_clock(as_iso(text))
            except ValueError as error:
                faults[cell] = f"{text!r:.60}{error}"
    timed = {cell: text for cell, text in spelled.items() if ":" in text}
    if all(_is_midnight(cell, text) for cell, text in timed.items()):
        spelled |= {cell: text[:10] for cell, text in timed.items()}

    def respell(cell: Cell) -> str:
        if cell in faults:
            raise ValueError(faults[cell])
        return spelled[cell]

    return respell


def _date_column(table: Table, column: int | None, texts: set[str], key: str) -> DateColumn:
    dated = [x for x, role in enumerate(table.keys) if role in ("period", "issued_at", "as_of")]
    neighbours = (_text(cell) for x in dated if x != column for cell in table.distinct(x))
    usual = "mdy" if key == "sasdate" else ""  # FRED-MD's
    dates = DateColumn(texts, neighbours, table.settings.date_order, usual)
    if years := dates.years.values():
        table.note(f"two-digit years are read as {min(years)} to {max(years)}", "short_years")
    return dates


def _is_midnight(cell: Cell, text: str) -> bool:
    """Return whether a cell looks like a date that was stored as a timestamp."""
    return cell.time() == time() if isinstance(cell, datetime) else bool(_MIDNIGHT.fullmatch(text))


def _with_iso_clock(text: str) -> str:
    """Respell a time such as `2 Feb 2024 9:00 PM`. Any other text is left as it is."""
    if ":" in text and not _ISO_TIME.fullmatch(text):
        found = _DAY_AND_CLOCK.fullmatch(text)
        if found and (day := _iso_day(found["day"])):
            return day + _clock(found)
    return text


def _iso_day(text: str) -> str | None:
    if ":" in text or not is_period(text):
        return None
    period = parse_period(text)
    return str(period) if period.unit == "day" else None


def _clock(found: re.Match[str]) -> str:
    hour, rest = found["clock"].split(":", 1)
    hours = int(hour)
    if found["half"]:
        hours = hours % 12 + (12 if found["half"].lower() == "pm" else 0)
    zone = found["zone"].strip()
    return f"T{hours:02}:{rest}{'Z' if zone.upper() in ('UTC', 'GMT') else zone}"
