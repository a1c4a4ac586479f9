"""An agent's latest readings as a table with holes, and the units in which it sees them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Ints
from .parts import PartTable, Predictors, finished, settled, table_of, unfinished
from .protocol import Edge, JointReading, Reading, Values

Flags = NDArray[np.bool_]

TARGET = ""
"""The name of a univariate stream's own column."""

SO_FAR = " (so far)"
"""Ends the name of a column that `with_parts` adds."""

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


class Units(NamedTuple):
    """They move with the data, so that `(values - centre) / scale` is free of units."""

    centre: Floats  # (columns,)
    scale: Floats  # (columns,): 0 for a column that has not moved

    def standardise(self, values: Floats) -> Floats:
        """A column that has not moved becomes 0."""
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
    times, values, known = _append(window, given, datum.gap)[2:5]
    times, values, known = times[-size:], values[-size:], known[-size:]
    parts = window.subperiods
    if isinstance(datum.predictors, Predictors):
        parts = parts.since(times[0]).adding([(times[-1], datum.predictors.finer)])
    return Window(window.names, len(variables), times, values, known, parts)


def with_parts(window: Window, edge: Edge, ends: bool = False) -> tuple[Window, Edge]:
    """Add a column for each predictor whose last period has only begun: the mean of the same
    share of every period. A regression then learns how much, say, one month says of its quarter.

    With `ends`, each that has finished the edge gets a column for the last two thirds of every
    period, which is what carries over into the next period's growth.
    """
    waiting = {name: own for name, (_, own) in unfinished(edge).items()}
    for name, own in getattr(edge[-1], "parts", {}).items() if edge and ends else ():
        waiting.setdefault(name, [part for part in own if part.start + part.end > 2 / 3])
    if not waiting or not len(window.times):
        return window, edge
    rows, names = len(window.times), np.array(sorted(waiting), np.str_)
    times = np.append(window.times, window.times[-1] + 1 + np.arange(len(edge)))
    later = [*zip(times[rows:], map(table_of, edge), strict=True)]
    parts = window.subperiods.since(times[0]).adding(later)
    shares = np.array([(waiting[n][0].start, waiting[n][-1].end) for n in names.tolist()])
    columns, middles = parts.places_in(names), (parts.starts + parts.ends) / 2
    chosen = (columns >= 0) & (shares[columns, 0] < middles) & (middles < shares[columns, 1])
    cells = (times.searchsorted(parts.times) * len(names) + columns)[chosen]
    counts, sums = (
        np.bincount(cells, each, len(times) * len(names)).reshape(len(times), -1)
        for each in (None, parts.values[chosen])
    )
    known, means = counts > 0, sums / np.maximum(counts, 1)
    latest = np.maximum.accumulate(np.where(known, np.arange(len(times))[:, None], 0))
    means = np.take_along_axis(means, np.maximum(latest, known.argmax(axis=0)), axis=0)
    names = np.strings.add(names, SO_FAR)
    wider = window._replace(
        names=np.append(window.names, names),
        values=np.hstack([window.values, means[:rows]]),
        known=np.hstack([window.known, known[:rows]]),
    )
    return wider, [
        {**values, **dict(zip(names[seen].tolist(), own[seen].tolist(), strict=True))}
        for values, own, seen in zip(finished(edge), means[rows:], known[rows:], strict=True)
    ]


def extend(window: Window, edge: Edge) -> Window:
    """With a row for each period of the edge. Names that the window lacks are ignored."""
    for given in finished(edge):
        window = _append(window, given, 1)
    return window


def tame(window: Window) -> Window:
    """Pull in predictors that lie far outside their range. A new level counts in its third row."""
    if len(window.times) < 2 * _WITNESSES or window.variables == len(window.names):
        return window
    ordered, reach = np.sort(window.values, axis=0), _REACH * units(window).scale
    reach[: window.variables] = np.inf
    low, high = ordered[_WITNESSES - 1] - reach, ordered[-_WITNESSES] + reach
    return window._replace(values=window.values.clip(low, high))


def lagged(window: Window, back: Ints) -> tuple[Floats, Flags]:
    """The values `back` periods before each row, and which are known: (rows, len(back), columns).

    Before the first row, its values stand in.
    """
    wanted = window.times[:, None] - back
    rows = np.maximum(np.searchsorted(window.times, wanted, side="right") - 1, 0)
    return window.values[rows], window.known[rows] & (window.times[rows] == wanted)[..., None]


def units(window: Window) -> Units:
    """Each column's median, and the median size of its changes, leaving out those of 0.

    A change across a gap is divided by the root of the gap. The scale is such that it is near the
    sd of normal changes.
    """
    values, times = window.values, window.times
    last_known = np.maximum.accumulate(np.where(window.known, times[:, None], times[0]))
    changes = np.abs(np.diff(values, axis=0)) / np.sqrt(times[1:, None] - last_known[:-1])
    return Units(median(values, window.known), 1.4826 * median(changes, changes > 0))


def median(values: Floats, chosen: Flags) -> Floats:
    """Of each column's chosen values; 0 if it has none."""
    if not len(values):
        return np.zeros(values.shape[1])
    ordered, count = np.sort(np.where(chosen, values, np.inf), axis=0), chosen.sum(axis=0)
    columns = np.arange(values.shape[1])
    middle = (ordered[(count - 1) // 2, columns] + ordered[count // 2, columns]) / 2
    return np.where(count > 0, middle, 0.0)


def _rearrange(window: Window, names: list[str], given: Values) -> Window:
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


def _append(window: Window, given: Values, gap: int) -> Window:
    row = np.array([given.get(name, np.nan) for name in window.names.tolist()], np.float64)
    known, time = ~np.isnan(row), 0
    if len(window.times):
        row, time = np.where(known, row, window.values[-1]), window.times[-1] + gap
    return window._replace(
        times=np.append(window.times, time),
        values=np.vstack([window.values, row]),
        known=np.vstack([window.known, known]),
    )
