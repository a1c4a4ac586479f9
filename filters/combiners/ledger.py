"""The ledger of a group's evidence: named sums, period by period.

Sums can be added in any order and taken back, so a revision or a late stream needs no refilter.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Ints, kernel

Evidence = Mapping[str, float]
"""What one outcome adds to each sum. Values are bounded and free of units."""

_ROUNDING = 1e-9  # a period or a name whose sums are all this small has been taken back


class EvidenceTable(NamedTuple):
    """The evidence of many outcomes."""

    names: NDArray[np.str_]  # sorted
    rows: Floats  # (outcomes, names): 0 where an outcome says nothing


class Ledger(NamedTuple):
    """Named sums of evidence for each recent period. Its methods return new ledgers."""

    periods: Ints = np.zeros(0, np.int64)  # rising
    names: NDArray[np.str_] = np.array([], str)  # sorted
    sums: Floats = np.zeros((0, 0))  # (periods, names); what was taken back may leave about 1e-15

    @classmethod
    def of(cls, evidence: Mapping[int, Evidence]) -> "Ledger":
        """Build a ledger from each period's evidence."""
        periods = sorted(evidence)
        names = sorted(set[str]().union(*evidence.values()))
        sums = [[evidence[period].get(name, 0.0) for name in names] for period in periods]
        shape = len(periods), len(names)
        return cls(np.array(periods, np.int64), np.array(names, str), np.reshape(sums, shape))

    def plus(self, other: "Ledger", window: int) -> "Ledger":
        """Add another ledger. Keep the last `window` periods, and the names that they mention."""
        return self.adding(other.periods, EvidenceTable(other.names, other.sums), window)

    def adding(self, periods: Ints, table: EvidenceTable, window: int) -> "Ledger":
        """Add each row of a table to its period's sums, in order, and keep what `plus` keeps.

        The result is the same, to the last bit, however the rows are divided among calls.
        """
        if table.rows.shape != (len(periods), len(table.names)):
            needed = f"{len(periods)} periods and {len(table.names)} names"
            raise ValueError(f"the evidence has shape {table.rows.shape}, for {needed}")
        kept, sources, sums, same_names = _add(
            np.ascontiguousarray(self.periods, np.int64),
            _code_points(self.names),
            np.ascontiguousarray(self.sums, float),
            np.ascontiguousarray(periods, np.int64),
            _code_points(table.names),
            np.ascontiguousarray(table.rows, float),
            window,
        )
        names = self.names if same_names else np.concatenate([self.names, table.names])[sources]
        return Ledger(kept, names, sums)

    def totals(self, discount: float) -> dict[str, float]:
        """Return each name's discounted sum. Gaps between periods cause no extra discount."""
        weights = discount ** np.arange(len(self.periods))[::-1]
        return dict(zip(self.names.tolist(), (weights @ self.sums).tolist(), strict=True))

    def column(self, name: str) -> Floats:
        """Return one name's sum in each period, or zeros if the name is unknown."""
        place = self.names.searchsorted(name)
        known = place < len(self.names) and self.names[place] == name
        return self.sums[:, place] if known else np.zeros(len(self.periods))

    def under(self, prefix: str) -> tuple[list[str], Floats]:
        """Return the names that have a prefix, without it, and their sums in each period."""
        first, past = self.names.searchsorted([prefix, prefix[:-1] + chr(ord(prefix[-1]) + 1)])
        names = [name[len(prefix) :] for name in self.names[first:past].tolist()]
        return names, self.sums[:, first:past]


def _code_points(names: NDArray[np.str_]) -> NDArray[np.uint32]:
    """View names as a kernel can read them: (names, characters), padded with zeros."""
    return np.ndarray((len(names), names.itemsize // 4), np.uint32, np.ascontiguousarray(names))


@kernel
def _add(
    periods: Ints,
    names: NDArray[np.uint32],
    sums: Floats,
    new_periods: Ints,
    new_names: NDArray[np.uint32],
    rows: Floats,
    window: int,
) -> tuple[Ints, Ints, Floats, bool]:
    """Return the periods, the names' sources, the sums, and whether the names are unchanged.

    A name's source is its place among `names` followed by `new_names`.
    """
    periods, old_rows, places = _merge_periods(periods, new_periods)
    sources, columns = _merge_names(names, new_names, rows)
    sums = _gather(sums, old_rows, sources)
    live = np.empty(len(periods), np.bool_)
    count = 0
    for t in range(len(periods)):
        live[t] = _row_matters(sums, t)
        count += live[t]
    for n in range(len(rows)):
        t = places[n]
        for k in range(len(columns)):
            if rows[n, k] != 0:
                column = columns[k]
                sums[t, column] += rows[n, k]
                if abs(sums[t, column]) <= _ROUNDING:
                    _tidy_column(sums, column)
        count -= live[t]
        live[t] = _row_matters(sums, t)
        count += live[t]
        if not live[t]:
            _clear_row(sums, t)
        if count > window:
            _forget(sums, live, count - window)
            count = window
    _forget(sums, live, count - window)
    mentioned = np.empty(len(sources), np.bool_)
    for column in range(len(sources)):
        mentioned[column] = _column_matters(sums, column)
    kept_rows, kept_columns = _where(live), _where(mentioned)
    same_names = len(sources) == len(kept_columns) == len(names)
    if len(kept_rows) < len(periods) or len(kept_columns) < len(sources):
        sums = _gather(sums, kept_rows, kept_columns)
    return _select(periods, kept_rows), _select(sources, kept_columns), sums, same_names


@kernel
def _merge_periods(periods: Ints, new: Ints) -> tuple[Ints, Ints, Ints]:
    """Return all the periods, the old row of each (or one past the last), and each new row's."""
    merged = np.empty(len(periods) + len(new), np.int64)
    old_rows = np.empty(len(merged), np.int64)
    size = len(periods)
    for t in range(size):
        merged[t] = periods[t]
        old_rows[t] = t
    for period in new:
        place = _search(merged, size, period)
        if place == size or merged[place] != period:
            for t in range(size, place, -1):
                merged[t] = merged[t - 1]
                old_rows[t] = old_rows[t - 1]
            merged[place] = period
            old_rows[place] = len(periods)
            size += 1
    places = np.empty(len(new), np.int64)
    for n in range(len(new)):
        places[n] = _search(merged, size, new[n])
    return merged[:size], old_rows[:size], places


@kernel
def _search(rising: Ints, size: int, value: int) -> int:
    """Return how many of the first `size` numbers are below a value."""
    low, high = 0, size
    while low < high:
        middle = (low + high) // 2
        if rising[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _merge_names(
    names: NDArray[np.uint32], new: NDArray[np.uint32], rows: Floats
) -> tuple[Ints, Ints]:
    """Return the source of each name, in order, and the column of each new one that a row uses."""
    sources = np.empty(len(names) + len(new), np.int64)
    columns = np.empty(len(new), np.int64)
    old = size = 0
    for k in range(len(new)):
        if not _column_is_used(rows, k):
            continue
        order = 1
        while old < len(names):
            order = _compare(names, old, new, k)
            if order >= 0:
                break
            sources[size] = old
            old += 1
            size += 1
        sources[size] = old if order == 0 else len(names) + k
        columns[k] = size
        old += order == 0
        size += 1
    for rest in range(old, len(names)):
        sources[size] = rest
        size += 1
    return sources[:size], columns


@kernel
def _compare(first: NDArray[np.uint32], i: int, second: NDArray[np.uint32], j: int) -> int:
    """Return -1, 0 or 1, as one name comes before another, equals it or comes after it."""
    for place in range(max(first.shape[1], second.shape[1])):
        a = first[i, place] if place < first.shape[1] else 0
        b = second[j, place] if place < second.shape[1] else 0
        if a != b:
            return -1 if a < b else 1
    return 0


@kernel
def _gather(sums: Floats, rows: Ints, columns: Ints) -> Floats:
    """Copy some rows and columns. An index past the last gives zeros."""
    height, width = sums.shape
    whole = len(columns) == width
    for k in range(len(columns)):
        whole = whole and columns[k] == k
    gathered = np.empty((len(rows), len(columns)))
    for t in range(len(rows)):
        row = rows[t]
        if whole and row < height:
            for k in range(width):
                gathered[t, k] = sums[row, k]
        else:
            for k in range(len(columns)):
                gathered[t, k] = sums[row, columns[k]] if row < height and columns[k] < width else 0
    return gathered


@kernel
def _forget(sums: Floats, live: NDArray[np.bool_], excess: int) -> None:
    """Clear the oldest `excess` of the live periods."""
    for t in range(len(live)):
        if excess > 0 and live[t]:
            _clear_row(sums, t)
            live[t] = False
            excess -= 1


@kernel
def _clear_row(sums: Floats, t: int) -> None:
    for column in range(sums.shape[1]):
        if sums[t, column] != 0:
            sums[t, column] = 0.0
            _tidy_column(sums, column)


@kernel
def _tidy_column(sums: Floats, column: int) -> None:
    """Clear a column that holds nothing but rounding, as if its name had been dropped."""
    if not _column_matters(sums, column):
        for t in range(len(sums)):
            sums[t, column] = 0.0


@kernel
def _row_matters(sums: Floats, t: int) -> bool:
    column = 0
    while column < sums.shape[1] and abs(sums[t, column]) <= _ROUNDING:
        column += 1
    return column < sums.shape[1]


@kernel
def _column_matters(sums: Floats, column: int) -> bool:
    t = len(sums) - 1
    while t >= 0 and abs(sums[t, column]) <= _ROUNDING:
        t -= 1
    return t >= 0


@kernel
def _column_is_used(rows: Floats, column: int) -> bool:
    n = 0
    while n < len(rows) and rows[n, column] == 0:
        n += 1
    return n < len(rows)


@kernel
def _where(flags: NDArray[np.bool_]) -> Ints:
    places = np.empty(len(flags), np.int64)
    size = 0
    for place in range(len(flags)):
        places[size] = place
        size += flags[place]
    return places[:size]


@kernel
def _select(values: Ints, places: Ints) -> Ints:
    selected = np.empty(len(places), np.int64)
    for n in range(len(places)):
        selected[n] = values[places[n]]
    return selected
