"""The transform codes of FRED-MD and FRED-QD (McCracken and Ng, 2016).

1  x         2  change in x         3  change in that
4  log x     5  change in log x     6  change in that     7  change in x[t] / x[t-1] - 1
"""

import numpy as np
from numpy.typing import NDArray

from ....config.calendars import Calendar
from ....config.periods import parse_period
from ....config.tables import advise
from ..inputs import refusal
from ..tables.cells import is_missing, to_text
from ..tables.table import Table

Columns = dict[str, list[float | None]]

_CODE_LABELS = ("transform", "tcode")
_LABELS = (*_CODE_LABELS, "factors")  # of the rows under the header
_DIFFERENCES = {1: 0, 2: 1, 3: 2, 4: 0, 5: 1, 6: 2, 7: 1}
_CODES = {spelling: code for code in _DIFFERENCES for spelling in (f"{code}", f"{code}.0")}


def take_codes(table: Table) -> tuple[Table, dict[str, int]]:
    """The table without FRED's rows of codes, and the code to apply to each stream."""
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
    if wanted and not codes.keys() & set(map(table.title, range(len(table.header)))):
        advice = advise("transform_codes = { NAME = 5 }")
        table.note(f"no stream has a code, so none is transformed; {advice}", "code_row")
    return table, codes


def _read_codes(table: Table, row: int) -> dict[str, int]:
    codes = {}
    for column in table.others(("period", "")):
        title, cell = table.title(column), table.columns[column][row]
        if (code := _CODES.get(to_text(cell).replace(",", "."))) is not None:
            codes[title] = code
        elif is_missing(cell):
            table.note(f"{title} has no code, and is not transformed", "code_row", row)
        else:
            table.refuse(row, f"the code of {title} is {cell!r:.60}; it must be 1 to 7", title)
    return codes


def apply_codes(
    table: Table, codes: dict[str, int], periods: list[str | None], columns: Columns
) -> Columns:
    """The columns that have codes, transformed. A value uses its own period and earlier ones."""
    coded = [stream for stream in columns if stream in codes]
    if not coded or table.problems or not table.rows:
        return {}
    before = _rows_before(table, periods)
    transformed: Columns = {}
    lost = 0
    for stream in coded:
        values = np.array([*columns[stream], None], dtype=float)
        result = _transform(values, codes[stream], before)
        result = np.where(np.isinf(values), values, result)  # for validation to refuse
        lost += int(np.isnan(result).sum() - np.isnan(values).sum())
        transformed[stream] = [None if x != x else x for x in result[:-1].tolist()]
    message = f"{len(coded)} stream(s) are transformed by their codes"
    if lost:
        message += (
            f"; {lost} value(s) are dropped, for want of an earlier period or a defined result"
        )
    table.note(message, "transformed")
    return transformed


def _rows_before(table: Table, periods: list[str | None]) -> list[int]:
    """The row of each row's previous period, or -1: the missing value added to each column."""
    parsed = {row: parse_period(str(periods[row])) for row in table.rows}
    calendar = Calendar.infer(list(parsed.values()), from_spacing=True)
    try:
        ordinals = {row: calendar.resolve(period) for row, period in parsed.items()}
    except ValueError as error:
        raise refusal(str(error), table.name) from None
    calendar = calendar.including(sorted(ordinals.values()))
    rows = {ordinal: row for row, ordinal in ordinals.items()}
    earlier = {row: rows.get(calendar.shift(ordinal, -1), -1) for row, ordinal in ordinals.items()}
    return [earlier.get(row, -1) for row in range(len(periods) + 1)]


def _transform(values: NDArray[np.float64], code: int, before: list[int]) -> NDArray[np.float64]:
    with np.errstate(all="ignore"):
        if code == 7:
            values = values / values[before] - 1
        elif code >= 4:
            values = np.log(values)
        for _ in range(_DIFFERENCES[code]):
            values = values - values[before]
    return np.where(np.isfinite(values), values, np.nan)
