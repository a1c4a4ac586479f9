"""The transform codes of FRED-MD and FRED-QD (McCracken and Ng, 2016).

1  x         2  change in x         3  change in that
4  log x     5  change in log x     6  change in that     7  change in x[t] / x[t-1] - 1
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from math import inf
from typing import NamedTuple

import numpy as np

from ....config.tables import advise
from ..column_checks import Floats
from ..tables.calendars import calendar_of
from ..tables.cells import is_missing, to_text
from ..tables.table import Table

Columns = dict[str, list[float | None]]

_CODE_LABELS = ("transform", "tcode")
_LABELS = (*_CODE_LABELS, "factors")  # of the rows under the header
_DIFFERENCES = {1: 0, 2: 1, 3: 2, 4: 0, 5: 1, 6: 2, 7: 1}
_CODES = {spelling: code for code in _DIFFERENCES for spelling in (f"{code}", f"{code}.0")}


class Value(NamedTuple):
    """One of a stream's observations."""

    row: int
    period: str
    time: datetime | None
    value: float  # NaN if the period leaves the series at that time


def take_codes(table: Table) -> tuple[Table, dict[str, int]]:
    """Return the table without FRED's rows of codes, and the code to apply to each stream."""
    wanted = table.settings.transform_codes
    dates = table.keys.index("period")
    codes: dict[str, int] = {}
    for row in table.rows[: len(_LABELS)]:
        label = to_text(table.columns[dates][row])
        if (word := label.lower().rstrip(":")) not in _LABELS:
            continue
        if word not in _CODE_LABELS:
            table.note(f"the {label!r} row is skipped", "code_row", row)
        elif wanted:
            codes = _read_codes(table, row)
        else:
            advice = advise("transform_codes = true")
            table.note(f"the {label!r} row is skipped; to apply it, {advice}", "code_row", row)
        table = table.without_rows([row])
    if isinstance(wanted, dict):
        codes |= wanted
    note_uncoded(table, map(table.title, range(len(table.header))), codes)
    return table, codes


def _read_codes(table: Table, row: int) -> dict[str, int]:
    codes = {}
    for column in table.others(("period", "")):
        title = table.title(column)
        cell = table.columns[column][row]
        if (code := _CODES.get(to_text(cell).replace(",", "."))) is not None:
            codes[title] = code
        elif is_missing(cell):
            table.note(f"{title} has no code, and is not transformed", "code_row", row)
        else:
            table.refuse(row, f"the code of {title} is {cell!r:.60}; it must be 1 to 7", title)
    return codes


def apply_codes(
    table: Table, codes: dict[str, int], periods: dict[str, list[str | None]], columns: Columns
) -> Columns:
    """Transform the columns that have codes.

    `periods` gives each column's, None where it is blank.
    """
    coded = [stream for stream in columns if stream in codes]
    if not coded or table.problems or not table.rows:
        return {}
    transformed: Columns = {}
    known: dict[int, list[int]] = {}  # most columns share one list of periods
    lost = 0
    for stream in coded:
        if id(own := periods[stream]) not in known:
            known[id(own)] = _places_before(table, own)
        values = np.array([*columns[stream], None], dtype=float)
        result = _transform(values, codes[stream], known[id(own)])
        lost += int(np.isnan(result).sum() - np.isnan(values).sum())
        transformed[stream] = _listed(result)
    note_transformed(table, len(coded), lost)
    return transformed


def transform_run(values: list[float | None], code: int) -> list[float | None]:
    """Transform the values of consecutive periods."""
    if code == 1:
        return values
    before = [*range(-1, len(values) - 1), -1]
    return _listed(_transform(np.array([*values, None], dtype=float), code, before))


def transform_vintages(table: Table, given: Sequence[Value], code: int) -> tuple[list[Value], int]:
    """Transform one stream's values within each vintage, and count those that are lost.

    A vintage may be in other units than the one before it, so a revised value is compared only with
    its own vintage, unless the table holds only changes or the vintage is one value. A new period
    is always compared with the last value known for the period before.
    """
    periods = sorted({each.period for each in given})
    places = {p: n for n, p in enumerate(periods)}
    before = _places_before(table, periods)
    vintages: dict[datetime | None, list[Value]] = defaultdict(list)
    for each in given:
        vintages[each.time].append(each)
    known, shown = np.full((2, len(periods) + 1), np.nan)
    found, lost = [], 0
    for time in sorted(vintages, key=lambda time: time.timestamp() if time else inf):
        own = vintages[time]
        new = np.full(len(known), np.nan)
        new[[places[each.period] for each in own]] = [each.value for each in own]
        is_new = np.isnan(known)
        known[[places[each.period] for each in own]] = [each.value for each in own]
        result = _transform(known, code, before)
        if table.settings.vintages != "changes" and len(own) > 1:
            result = np.where(is_new, result, _transform(new, code, before))
        lost += int((np.isnan(result) & ~np.isnan(new)).sum())
        rows = {places[each.period]: each.row for each in own}
        for place in np.flatnonzero(~np.isnan(result) & (result != shown)).tolist():
            found.append(
                Value(rows.get(place, own[0].row), periods[place], time, result.item(place))
            )
        shown = np.where(np.isnan(result), shown, result)
    return found, lost


def note_transformed(table: Table, streams: int, lost: int, advice: str = "") -> None:
    message = f"{streams} stream(s) are transformed by their codes"
    if lost:
        message += (
            f"; {lost} value(s) are dropped, for want of an earlier period or a defined result"
        )
    table.note(message + advice, "transformed")


def note_uncoded(table: Table, names: Iterable[str | None], codes: dict[str, int]) -> None:
    if table.settings.transform_codes and codes.keys().isdisjoint(names):
        advice = advise("transform_codes = { NAME = 5 }")
        table.note(f"no stream has a code, so none is transformed; {advice}", "code_row")


def _places_before(table: Table, periods: Sequence[str | None]) -> list[int]:
    """Return the position of each period's predecessor, or -1 if it is absent.

    Each column gets a missing value appended, so that position -1 reads as missing.
    """
    calendar, ordinals = calendar_of(table, filter(None, periods))
    places = {ordinals[period]: place for place, period in enumerate(periods) if period}
    earlier = (calendar.shift(ordinals[period], -1) if period else None for period in periods)
    return [*(-1 if each is None else places.get(each, -1) for each in earlier), -1]


def _listed(values: Floats) -> list[float | None]:
    return [None if x != x else x for x in values[:-1].tolist()]


def _transform(given: Floats, code: int, before: list[int]) -> Floats:
    values = given
    with np.errstate(all="ignore"):
        if code == 7:
            values = values / values[before] - 1
        elif code >= 4:
            values = np.log(values)
        for _ in range(_DIFFERENCES[code]):
            values = values - values[before]
    # An infinite value stays, for validation to refuse.
    return np.where(np.isinf(given), given, np.where(np.isfinite(values), values, np.nan))
