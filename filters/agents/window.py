"""An agent's latest readings as a table with holes, and the units in which it sees them."""

from collections.abc import Sequence
from math import isnan
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Ints, kernel
from .parts import PartTable, Predictors, edge_table, finished, places_among, settled, survey
from .protocol import Edge, JointReading, Reading, Values

Flags = NDArray[np.bool_]

TARGET = ""
"""The name of a univariate stream's own column."""

_SO_FAR = " (so far)"  # ends the name of a column that `with_parts` adds
_WITNESSES = 3  # rows
_REACH = 10.0  # in usual changes


class Window(NamedTuple):
    """A row for each reading, oldest first. The columns are the variables, then the predictors.

    Each kind is in order of name. A value that is not known is carried forward from the last that
    was, and a column that starts late is filled back with its first value.
    """

    names: NDArray[np.str_] = np.zeros(0, np.str_)  # (columns,)
    variables: int = 0  # how many of the columns are the stream's own
    times: Ints = np.zeros(0, np.int64)  # (rows,): periods since the first reading ever
    values: Floats = np.zeros((0, 0))  # (rows, columns)
    known: Flags = np.zeros((0, 0), np.bool_)  # (rows, columns)
    subperiods: PartTable = PartTable()  # of the predictors of a higher frequency

    @property
    def arrays(self) -> tuple[Ints, Floats, Flags]:
        """The times, values and flags, in the one layout that kernels are compiled for."""
        return self.times, np.ascontiguousarray(self.values), np.ascontiguousarray(self.known)


class Units(NamedTuple):
    """Each column's centre and scale, so that `(values - centre) / scale` is free of units."""

    centre: Floats  # (columns,)
    scale: Floats  # (columns,): 0 for a column that has not moved

    def standardise(self, values: Floats) -> Floats:
        """Return values in these units. A column that has not moved becomes 0."""
        return (values - self.centre) / np.where(self.scale > 0, self.scale, np.inf)


def record(window: Window, datum: Reading | JointReading, size: int) -> Window:
    """Add a row, and keep the last `size`. A predictor with no value left in them is dropped."""
    own = {TARGET: datum.value} if isinstance(datum, Reading) else datum.values
    given, names = {**settled(datum.predictors, window.subperiods), **own}, window.names.tolist()
    variables = sorted({*names[: window.variables], *own})
    recent = window.known[max(len(window.times) + 1 - size, 0) :].any(axis=0)
    wanted = variables + sorted({*window.names[recent].tolist(), *given} - {*variables})
    if wanted != names:
        window = _rearrange(window, wanted, given)
    times, values, known = _append(window, [given], datum.gap)[2:5]
    times, values, known = times[-size:], values[-size:], known[-size:]
    parts = window.subperiods
    if isinstance(datum.predictors, Predictors):
        parts = parts.since(times[0]).adding([(times[-1], datum.predictors.finer)])
    return Window(window.names, len(variables), times, values, known, parts)


def record_alone(window: Window, run: Sequence[Reading]) -> Window:
    """Add a row for each reading to a window of the stream alone, which ignores predictors."""
    times = np.cumsum([reading.gap for reading in run])
    times += window.times[-1] if len(window.times) else -times[0]
    values = np.append(window.values, [reading.value for reading in run])[:, None]
    known = np.ones(values.shape, np.bool_)
    return Window(np.array([TARGET]), 1, np.append(window.times, times), values, known)


def with_parts(window: Window, edge: Edge) -> Window:
    """Extend the window by the edge, and add a column for each predictor that has begun a period.

    That holds the mean of the same share of every period, from which a regression learns how much
    one month says of its quarter.
    """
    table = edge_table(edge, window.names)
    means, shares = survey(len(table.names), *table[2:], len(edge), False)
    labels = [name + _SO_FAR for name in table.names[shares[:, 0] >= 0].tolist()]
    names = np.array([*window.names.tolist(), *labels], np.str_)
    return Window(names, window.variables, *with_shares(window, table, means, shares))


def with_shares(
    window: Window, edge: PartTable, means: Floats, shares: Floats
) -> tuple[Ints, Floats, Flags]:
    """Return the arrays of `with_parts`, given an `edge_table` and its `survey`."""
    arrays, past = _with_rows(*window.arrays, means, 1), window.subperiods
    if all(map(isnan, shares[:, 0].tolist())):
        return arrays
    sums, rows = np.zeros((2, len(arrays[0]), len(shares))), arrays[0]
    for parts, offset in (past, 0), (edge, window.times.item(-1) + 1):
        _add_parts(rows, offset, places_among(parts.names, edge.names), *parts[2:], shares, sums)
    return rows, *_with_means(*arrays[1:], shares, sums)


def extend(window: Window, edge: Edge) -> Window:
    """Add a row for each period of the edge. Names that the window lacks are ignored."""
    return _append(window, finished(edge), 1)


def head(window: Window, rows: int) -> Window:
    """Return the first rows."""
    names, variables, times, values, known, _ = window
    return Window(names, variables, times[:rows], values[:rows], known[:rows])


def tail(window: Window, rows: int) -> Window:
    """Return the last rows."""
    names, variables, times, values, known, _ = window
    return Window(names, variables, times[-rows:], values[-rows:], known[-rows:])


def tame(window: Window) -> Window:
    """Pull in predictors that lie far outside their range. A new level counts in its third row."""
    if len(window.times) < 2 * _WITNESSES or window.variables == len(window.names):
        return window
    ordered, reach = np.sort(window.values, axis=0), _REACH * units(window).scale
    reach[: window.variables] = np.inf
    low, high = ordered[_WITNESSES - 1] - reach, ordered[-_WITNESSES] + reach
    return window._replace(values=window.values.clip(low, high))


def lagged(window: Window, back: Ints) -> tuple[Floats, Flags]:
    """Return the values `back` periods before each row, and which of them are known.

    Both have the shape (rows, len(back), columns).

    Before the first row, its values stand in.
    """
    wanted = window.times[:, None] - back
    rows = np.maximum(np.searchsorted(window.times, wanted, side="right") - 1, 0)
    return window.values[rows], window.known[rows] & (window.times[rows] == wanted)[..., None]


def units(window: Window) -> Units:
    """Return each column's median, and the median size of its changes other than 0.

    A change across a gap is divided by the root of the gap. The scale is such that it is near the
    sd of normal changes.
    """
    return Units(*units_of(*window.arrays))


def median(values: Floats, chosen: Flags) -> Floats:
    """Return the median of each column's chosen values, or 0 if it has none."""
    return medians(np.ascontiguousarray(values), np.ascontiguousarray(chosen))


@kernel
def units_of(times: Ints, values: Floats, known: Flags) -> tuple[Floats, Floats]:
    """Do `units` on a window's arrays, so that a kernel can call it."""
    scale, changes = np.empty(values.shape[1]), np.empty(len(times))
    for column in range(len(scale)):
        count, since = 0, 0
        for row in range(1, len(times)):
            change = abs(values[row, column] - values[row - 1, column])
            changes[count] = change / np.sqrt(times[row] - times[since])
            count += changes[count] > 0
            since = row if known[row, column] else since
        scale[column] = 1.4826 * middle(changes, count)
    return medians(values, known), scale


@kernel
def medians(values: Floats, chosen: Flags) -> Floats:
    """Do `median` on contiguous arrays, so that a kernel can call it."""
    found, own = np.empty(values.shape[1]), np.empty(len(values))
    for column in range(len(found)):
        count = 0
        for row in range(len(values)):
            own[count] = values[row, column]
            count += chosen[row, column]
        found[column] = middle(own, count)
    return found


@kernel
def middle(values: Floats, count: int) -> float:
    """Return the median of the first `count` values, or 0 if there are none. It reorders them."""
    if count == 0:
        return 0.0
    upper = ranked(values, count, count // 2)
    if count % 2:
        return upper
    lower = values[0]
    for n in range(count // 2):
        lower = max(lower, values[n])
    return float(lower + upper) / 2


@kernel
def ranked(values: Floats, count: int, rank: int) -> float:
    """Return the value of a given rank among the first `count`, and move the smaller before it.

    This is quickselect. Its passes have no branch, which a processor could not predict.
    """
    low, high = 0, count
    while high - low > 1:
        a, b, c = values[low], values[(low + high) // 2], values[high - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        split = _partition(values, low, high, pivot)
        if split == low:  # the pivot is the least, so set its equals apart
            split = max(_partition(values, low, high, np.nextafter(pivot, np.inf)), low + 1)
            if rank < split:
                break
        low, high = (low, split) if rank < split else (split, high)
    return float(values[rank])


@kernel
def _partition(values: Floats, low: int, high: int, pivot: float) -> int:
    split = np.uint64(low)
    for n in range(np.uint64(low), np.uint64(high)):
        value = values[n]
        values[n], values[split] = values[split], value
        split += np.uint64(value < pivot)
    return int(np.int64(split))


def _rearrange(window: Window, names: list[str], given: Values) -> Window:
    """Give a window these columns. A new one is filled with its value in `given`, as unknown."""
    places = {name: place for place, name in enumerate(window.names.tolist())}
    values = np.empty((len(window.times), len(names)))
    known = np.zeros(values.shape, np.bool_)
    for column, name in enumerate(names):
        if name in places:
            values[:, column] = window.values[:, places[name]]
            known[:, column] = window.known[:, places[name]]
        else:
            values[:, column] = given[name]
    return window._replace(names=np.array(names, np.str_), values=values, known=known)


def _append(window: Window, periods: Edge, gap: int) -> Window:
    names = window.names.tolist()
    new = np.array([[given.get(name, np.nan) for name in names] for given in periods], np.float64)
    arrays = _with_rows(*window.arrays, new.reshape(len(periods), len(names)), gap)
    return Window(window.names, window.variables, *arrays, window.subperiods)


@kernel
def _with_rows(
    times: Ints, values: Floats, known: Flags, new: Floats, gap: int
) -> tuple[Ints, Floats, Flags]:
    """Return a window's arrays with `new` rows, `gap` apart. NaN is a value that is not known.

    Any further columns of `new` are ignored.
    """
    old, shape = len(times), (len(times) + len(new), values.shape[1])
    when, table, flags = np.zeros(shape[0], np.int64), np.empty(shape), np.empty(shape, np.bool_)
    for row in range(old):
        when[row] = times[row]
        for column in range(shape[1]):
            table[row, column], flags[row, column] = values[row, column], known[row, column]
    for row in range(old, shape[0]):
        when[row] = when[row - 1] + gap if row else 0
        for column in range(shape[1]):
            value = new[row - old, column]
            flags[row, column] = not np.isnan(value)
            table[row, column] = table[row - 1, column] if row and np.isnan(value) else value
    return when, table, flags


@kernel
def _add_parts(
    rows: Ints,
    offset: int,
    places: Ints,
    times: Ints,
    columns: Ints,
    starts: Floats,
    ends: Floats,
    values: Floats,
    shares: Floats,
    sums: Floats,
) -> None:
    """Add the parts whose middles lie in their predictors' `shares` to `sums[0]`, and count them.

    The counts are `sums[1]`. `rows` holds each row's time. A part's time is its entry in `times`,
    plus `offset`.
    """
    row = 0
    for n in range(len(times)):
        time = times[n] + offset
        while row < len(rows) - 1 and rows[row] < time:
            row += 1
        place, centre = places[columns[n]], (starts[n] + ends[n]) / 2
        if place >= 0 and rows[row] == time and shares[place, 0] < centre < shares[place, 1]:
            sums[0, row, place] += values[n]
            sums[1, row, place] += 1


@kernel
def _with_means(values: Floats, known: Flags, shares: Floats, sums: Floats) -> tuple[Floats, Flags]:
    """Add a column of means for each share, carried through the rows that have no part in it."""
    (rows, old), totals, counts = values.shape, sums[0], sums[1]
    places, size = np.empty(len(shares), np.int64), 0
    for place in range(len(shares)):
        places[size], size = place, size + (shares[place, 0] >= 0)
    shape = rows, old + size
    table, flags = np.empty(shape), np.empty(shape, np.bool_)
    for row in range(rows):
        for column in range(old):
            table[row, column], flags[row, column] = values[row, column], known[row, column]
    for column in range(old, old + size):
        place, first = places[column - old], 0
        while first < rows - 1 and not counts[first, place]:
            first += 1
        mean = totals[first, place] / max(counts[first, place], 1.0)
        for row in range(rows):
            mean = totals[row, place] / counts[row, place] if counts[row, place] else mean
            table[row, column], flags[row, column] = mean, counts[row, place] > 0
    return table, flags
