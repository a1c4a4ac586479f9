"""Predictors of a higher frequency than their stream: the months of a quarter, say, or its weeks.

A period's value is the mean of its parts. While some are still to come, the mean of the rest is
another quantity, and an agent that took it for the whole would be far too sure.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import chain
from math import isnan
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...config.caching import cached_property
from ..arrays import Floats, Ints, kernel
from .protocol import Edge, Values

MOST = 0.75  # of a period: this much stands for all of it, once no more is awaited
SLACK = 1e-9
_HABIT = 4  # periods that show how many parts a predictor has
_MANY = 14  # parts, from which on holes among them are taken for holidays
_VALUE = attrgetter("value")


class Part(NamedTuple):
    """One of a predictor's own periods. The stream's period runs from 0 to 1."""

    start: float
    end: float
    value: float


class Predictors(dict[str, float]):
    """One period's predictors. One that has `parts` appears as the mean of those that are known.

    >>> Predictors({"rate": 4.0}, {"orders": [Part(0, 1 / 3, 1.0), Part(1 / 3, 2 / 3, 2.0)]}, 3)
    {'rate': 4.0, 'orders': 1.5}
    """

    def __init__(self, values: Values, parts: Mapping[str, Sequence[Part]], months: int) -> None:
        """Each predictor's parts are in order. `months` is the period's length, or else 0.

        `values` may hold the means of the parts, which are then taken on trust.
        """
        super().__init__(values)
        for name in () if parts.keys() <= self.keys() else parts:
            self[name] = sum(map(_VALUE, parts[name])) / len(parts[name])
        self.parts, self.months = parts, months

    @cached_property
    def table(self) -> "PartTable":
        """All the predictors as a table at time 0, where one without parts is a single part."""
        if len(self) == len(self.parts):
            return self.finer
        own = {name: value for name, value in self.items() if name not in self.parts}
        return self.finer.adding([(0, table_of(own))])

    @cached_property
    def finer(self) -> "PartTable":
        """The predictors that have parts, as a table at time 0."""
        return _tabulate(self.parts, self.months)


class PartTable(NamedTuple):
    """The parts of many periods, in the order of those periods."""

    names: NDArray[np.str_] = np.zeros(0, np.str_)
    months: int = 0  # in a period, or 0 if it is not made of months
    times: Ints = np.zeros(0, np.int64)  # (parts,): the period of each
    columns: Ints = np.zeros(0, np.int64)  # (parts,): its place in `names`
    starts: Floats = np.zeros(0)
    ends: Floats = np.zeros(0)
    values: Floats = np.zeros(0)

    def take(self, chosen: slice | NDArray[np.bool_]) -> "PartTable":
        fields: list[Any] = [each[chosen] for each in self[2:]]
        return PartTable(self.names, self.months, *fields)

    def since(self, time: int) -> "PartTable":
        """Return the parts of the periods from `time` on."""
        first = self.times.searchsorted(time)
        return self.take(slice(first, None)) if first else self

    def adding(self, periods: Sequence[tuple[int, "PartTable"]]) -> "PartTable":
        """Return this table followed by those of some later periods, each moved to its time."""
        names, months, pieces = self.names, self.months, [self[2:]]
        for time, new in periods:
            if -1 in (places := places_among(new.names, names)).tolist():
                names = np.array([*names.tolist(), *new.names[places < 0].tolist()], np.str_)
                places = places_among(new.names, names)
            pieces.append((new.times + time, places.take(new.columns), *new[4:]))
            months = new.months or months
        if len(pieces) == 2 and not len(self.times):  # as for most edges
            return PartTable(names, months, *pieces[1])
        return PartTable(names, months, *map(np.concatenate, zip(*pieces, strict=True)))

    def followed_by(self, later: "PartTable") -> "PartTable":
        """Join a table of later parts, whose names begin with this table's."""
        if not len(later.times):
            return self
        fields: list[Any] = [np.concatenate(pair) for pair in zip(self[2:], later[2:], strict=True)]
        return PartTable(later.names, later.months or self.months, *fields)

    def among(self, names: NDArray[np.str_]) -> "PartTable":
        """Return the parts of some predictors only, with `names` as the table's names."""
        places = self.places_in(names)
        return self._replace(names=names, columns=places).take(places >= 0)

    def places_in(self, names: NDArray[np.str_]) -> Ints:
        """Return the index of each part's predictor in `names`, or -1."""
        return places_among(self.names, names)[self.columns]


NO_PARTS = PartTable()


def places_among(names: NDArray[np.str_], others: NDArray[np.str_]) -> Ints:
    """Return each name's index in `others`, or -1. The result is cached, so do not change it."""
    return _places(names.tobytes(), names.itemsize, others.tobytes(), others.itemsize)


@lru_cache(maxsize=256)
def _places(names: bytes, size: int, others: bytes, their_size: int) -> Ints:
    """Do `places_among` on the arrays' bytes. The sizes are a name's, at 4 bytes a character."""
    own, theirs = (
        np.frombuffer(names, f"U{size // 4}"),
        np.frombuffer(others, f"U{their_size // 4}"),
    )
    places = {name: place for place, name in enumerate(theirs.tolist())}
    return np.array([places.get(name, -1) for name in own.tolist()], np.int64)


def table_of(values: Values) -> PartTable:
    """Return one period's values as a table of parts, at time 0."""
    if isinstance(values, Predictors):
        return values.table
    names, numbers = _as_array((*values,)), np.array([*values.values()], float)
    times, columns, starts, ends = _single_parts(len(names))
    return PartTable(names, 0, times, columns, starts, ends, numbers)


@lru_cache(maxsize=64)
def _single_parts(size: int) -> tuple[Ints, Ints, Floats, Floats]:
    return np.zeros(size, np.int64), np.arange(size), np.zeros(size), np.ones(size)


def only(values: Values, names: Sequence[str]) -> Values:
    """Return the values of some predictors, with their parts."""
    kept = {name: values[name] for name in names}
    if not isinstance(values, Predictors):
        return kept
    return Predictors(kept, {n: values.parts[n] for n in names if n in values.parts}, values.months)


def settled(values: Values, earlier: PartTable) -> Values:
    """Return a past period's predictors, without those that lack more parts than usual.

    `earlier` holds the parts of the periods before, which show what is usual.
    """
    if not isinstance(values, Predictors):
        return values
    parts, names = values.parts, earlier.names.tolist()
    found = {name: x for name, x in values.items() if name not in parts or _are_enough(parts[name])}
    for name in (values.keys() - found.keys()).intersection(names):
        times = earlier.times[earlier.columns == names.index(name)]
        counts = np.unique(times, return_counts=True)[1]
        if len(counts) >= _HABIT and len(parts[name]) >= np.median(counts):
            found[name] = values[name]
    return found


def edge_table(edge: Edge, names: NDArray[np.str_], first: int = 0) -> PartTable:
    """Return the edge's parts, from the time `first` on. The table's names begin with `names`."""
    return PartTable(names).adding([*enumerate(map(table_of, edge), first)])


def finished(edge: Edge) -> Edge:
    """Return the edge, with only the periods that each predictor has finished."""
    if not any(isinstance(values, Predictors) for values in edge):
        return edge
    table = edge_table(edge, NO_PARTS.names)
    means, _ = survey(len(table.names), *table[2:], len(edge), False)
    rows = (zip(table.names.tolist(), row, strict=True) for row in means.tolist())
    return [{name: x for name, x in row if not isnan(x)} for row in rows]


@kernel
def survey(
    width: int,
    times: Ints,
    columns: Ints,
    starts: Floats,
    ends: Floats,
    values: Floats,
    periods: int,
    with_endings: bool,
) -> tuple[Floats, Floats]:
    """Find how far each of an `edge_table`'s `width` predictors has come in its first `periods`.

    Returns each one's mean in the periods that it has finished, (periods, width), and the start
    and end of the share that is known of its last period if it has only begun that, (width, 2).
    The rest is NaN. `with_endings`, a faster predictor that has finished the last period gets the
    last two thirds as its share, which is what carries over into the next period's growth.
    """
    means, shares = np.empty((periods, width)), np.empty((width, 2))
    means.fill(np.nan)
    shares.fill(np.nan)
    begun, n = np.zeros(width, np.int64), 0  # 1 + the period that each has begun, or 0
    while n < len(times) and times[n] < periods:
        first, time, column, total, covered, ending = n, times[n], columns[n], 0.0, 0.0, 1.0
        while n < len(times) and times[n] == time and columns[n] == column:
            if starts[n] + ends[n] > 2 / 3:
                ending = min(ending, starts[n])
            total, covered, n = total + values[n], covered + (ends[n] - starts[n]), n + 1
        start, end, length = starts[first], ends[n - 1], ends[first] - starts[first]
        is_whole = _is_whole_kernel(end - start, length, covered)
        means[time, column] = total / (n - first) if is_whole else np.nan
        begun[column] = (1 + time) * (end < 1 - SLACK or not is_whole)
        if not begun[column]:
            has_ending = with_endings and time == periods - 1 and length < 1 - SLACK
            start, end = (ending, 1.0) if has_ending else (np.nan, np.nan)
        shares[column, 0], shares[column, 1] = start, end
    for column in range(width):
        if begun[column]:
            means[begun[column] - 1, column] = np.nan
    return means, shares


def _tabulate(parts: Mapping[str, Sequence[Part]], months: int) -> PartTable:
    columns = np.arange(len(parts)).repeat([*map(len, parts.values())] or 0)
    fields = np.array([*zip(*chain.from_iterable(parts.values()), strict=True)] or [()] * 3, float)
    return PartTable(
        _as_array((*parts,)), months, np.zeros(len(columns), np.int64), columns, *fields
    )


@lru_cache(maxsize=256)
def _as_array(names: tuple[str, ...]) -> NDArray[np.str_]:
    return np.array(names, np.str_)


def _are_enough(parts: Sequence[Part]) -> bool:
    starts, ends, _ = zip(*parts, strict=True)
    return _is_whole(ends[-1] - starts[0], ends[0] - starts[0], sum(ends) - sum(starts))


def _is_whole(extent: float, length: float, covered: float) -> bool:
    """Whether some parts of a given `length` are enough for their mean to stand for a period.

    `extent` is the share of it from the first to the last, and `covered` leaves out any holes.
    """
    return (extent if length * _MANY <= 1 else covered) > MOST - SLACK


_is_whole_kernel = kernel(_is_whole)
