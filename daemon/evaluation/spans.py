"""Filtering and ordering a view's rows by period, when streams differ in frequency."""

from typing import TYPE_CHECKING

import numpy as np

from ...config import InputError
from ...config.calendars import Calendar
from ...config.periods import Period, parse_period

if TYPE_CHECKING:
    import pandas as pd

_WHOLE_NUMBERS = "integer", "year"


def parse_bound(name: str, spelling: str | int | None) -> Period | None:
    """Parse the `start` or `end` of an evaluation. `name` says which, for the error message."""
    try:
        return None if spelling is None else parse_period(spelling)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def periods_of(rows: "pd.DataFrame") -> tuple[np.ndarray, list[Period]]:
    """Return each row's index among the distinct periods, and those periods."""
    import pandas as pd

    codes, labels = pd.factorize(rows["period"])
    index, kinds = pd.factorize(2 * codes + rows["period_start"].isna().to_numpy())
    pairs = zip(labels[kinds // 2], kinds % 2, strict=True)
    spellings = [int(label) if is_integer else label for label, is_integer in pairs]
    return index, [parse_period(spelling) for spelling in spellings]


def within(rows: "pd.DataFrame", start: Period | None, end: Period | None = None) -> "pd.DataFrame":
    """Keep the rows whose period overlaps the span from `start` to `end`."""
    if start is None and end is None:
        return rows
    index, periods = periods_of(rows)
    inside = [touches(period, start, end) for period in periods]
    return rows.loc[np.array(inside, bool)[index]]


def touches(period: Period, start: Period | None, end: Period | None = None) -> bool:
    """Return whether a period overlaps a span. A bound that is not `comparable` is ignored."""
    return not (_before(period, start) or _before(end, period))


def ranks(rows: "pd.DataFrame") -> np.ndarray:
    """Return a number for each row that rises with its period."""
    index, periods = periods_of(rows)
    order = sorted(set(periods), key=lambda each: (Calendar(each.unit).end(each.ordinal), each))
    rank = {period: place for place, period in enumerate(order)}
    return np.array([rank[period] for period in periods], int)[index]


def comparable(first: Period, second: Period) -> bool:
    """Return whether two periods can be ordered. An integer compares with years, but not dates."""
    units = {first.unit, second.unit}
    return "integer" not in units or units <= {*_WHOLE_NUMBERS}


def _before(first: Period | None, second: Period | None) -> bool:
    if first is None or second is None or not comparable(first, second):
        return False
    if first.unit == second.unit or "integer" in (first.unit, second.unit):
        return first.ordinal < second.ordinal
    opening = Calendar(second.unit).start(second.ordinal)
    return opening is not None and Calendar(first.unit).end(first.ordinal) < opening
