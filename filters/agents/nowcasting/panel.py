"""All that is known, on one grid and in standard units.

A row of the grid is a *slot*: a month if the stream is quarterly and has faster indicators, and
otherwise a period. The target is the first column. A slower series has its value in the last of
the slots that it spans, and a faster one is averaged within each slot.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Ints, kernel
from ..parts import MOST, NO_PARTS, SLACK, PartTable, places_among
from ..spread import trust, typical
from ..window import Flags, median, middle, ranked

LEAST_VALUES = 8
# A period's change over the distance from the centre, at an autocorrelation of 0.9.
_TRENDING = 0.45
_CLIP = 5.0  # in sds
_WITNESSES = 3  # indicators that it takes to show a crisis
_CALM = 3.0  # in sds: as far out as the middle indicator goes outside a crisis
_FADING = 0.5  # of a crisis's variance, in a slot
_NONE_LEFT_OUT = np.zeros(0, np.int64)


class Frame(NamedTuple):
    """The columns of a panel, with the span and units of each. A refit chooses it."""

    slots: int = 1  # in a period
    names: NDArray[np.str_] = np.zeros(0, np.str_)  # (columns,)
    spans: Ints = np.zeros(0, np.int64)  # (columns,): the slots from one value to the next
    differenced: Flags = np.zeros(0, np.bool_)  # (columns,)
    centre: Floats = np.zeros(0)
    scale: Floats = np.zeros(0)

    @property
    def outline(self) -> tuple[object, ...]:
        """The frame without its units. Parameters carry over between frames of one outline."""
        return self.slots, self.names.tolist(), self.spans.tolist(), self.differenced.tolist()

    @property
    def depth(self) -> int:
        """How many slots a value may depend on."""
        return int(max(2 * max(self.spans.tolist()) - 1, 5))


class Begun(NamedTuple):
    """A fast column's last slot, of which only the first weeks or days are known."""

    row: int
    column: int
    readings: Floats  # (rows,): each slot's standard value, as far as those parts would have shown
    doubt: float  # the variance of a reading's error


class Panel(NamedTuple):
    """The target and its indicators on the grid, raw and in standard units."""

    first: int  # the period of the first row
    raw: Floats  # (rows, columns): NaN where nothing is known
    values: Floats  # the same in standard units, with outliers cut; NaN also if a slot has begun
    target: Floats  # (rows,): its standard values, uncut
    crisis: Floats  # (rows,): the factor on all variances, which is 1 in calm times
    begun: list[Begun]
    is_averaged: bool  # whether some column is finer than the grid

    def rows(self, start: int, stop: int | None = None) -> "Panel":
        """Return some of the rows. `first` stays as it is."""
        rows = range(len(self.raw))[start:stop]
        begun = [
            Begun(row - start, column, readings[start:stop], doubt)
            for row, column, readings, doubt in self.begun
            if row in rows
        ]
        raw, values, target, crisis = (each[start:stop] for each in self[1:5])
        return Panel(self.first, raw, values, target, crisis, begun, self.is_averaged)


def shapes(span: int, depth: int) -> Floats:
    """Return two ways in which a value may depend on its slots, newest first: (2, depth).

    The growth of a quarter's mean level weighs monthly growth by 1, 2, 3, 2, 1 (Mariano and
    Murasawa), and a quarter's mean by 1, 1, 1. A value of one slot may depend on the one before.
    """
    back = np.arange(depth)
    growth = np.maximum(span - np.abs(back - span + 1), 0) / span**2
    return np.array([growth, (back < span) / span if span > 1 else back == 1])


def shifted(values: Floats, back: int, fill: float = np.nan) -> Floats:
    """Return each row's values from `back` rows before, with `fill` for the first rows."""
    moved = np.full(values.shape, fill)
    moved[back:] = values[: max(len(values) - back, 0)]
    return moved


@kernel
def variance_factor(crisis: Floats, span: int) -> Floats:
    """Return a crisis's factor on the variance of a value that spans some slots.

    The slots are weighted by the first of the `shapes`.
    """
    factor, total = np.empty(len(crisis)), span * (2 * span**2 + 1) / 3  # of the squared weights
    for row in range(len(crisis)):
        excess = 0.0
        for back in range(min(2 * span - 1, row + 1)):
            excess += (crisis[row - back] - 1) * (span - abs(back - span + 1)) ** 2
        factor[row] = 1 + excess / total
    return factor


def measure(parts: PartTable, names: NDArray[np.str_], last: int) -> Frame:
    """Choose the frame for some columns, the target first, from their values up to period `last`.

    It leaves out a column that is slower than a quarter and than the target, or that has too few
    changes.
    """
    chosen = parts.places_in(names) >= 0
    finest = round(1 / (parts.ends - parts.starts)[chosen].min())
    slots, first = min(finest, max(parts.months, 1)), int(parts.times[0])
    raw, _ = _grid(parts, NO_PARTS, names, slots, first, last)
    spans, differenced = _spans_and_trends(raw, slots)
    values, zeros = np.empty(raw.shape), np.zeros(len(names))
    _standardise(raw, spans, differenced, zeros, zeros + 1, 0, values)
    known = ~np.isnan(values)
    centre = median(values, known)
    gaps = np.where(known, values - centre, 0.0)
    weights = known * trust(gaps / typical(gaps))
    weights /= np.maximum(weights.sum(axis=0), 1e-300)
    mean = (weights * gaps).sum(axis=0)
    scale = np.sqrt((weights * (gaps - mean) ** 2).sum(axis=0))
    kept = (known.sum(axis=0) >= LEAST_VALUES) & (spans <= max(slots, 3))
    kept &= scale > 1e-12 * np.abs(np.nan_to_num(raw)).max(axis=0)  # more than rounding
    kept &= kept[0]
    fields = names, spans, differenced, centre + mean, scale
    return Frame(slots, *(each[kept] for each in fields))


@kernel
def _spans_and_trends(raw: Floats, slots: int) -> tuple[Ints, Flags]:
    """Return each column's usual number of slots between values, and whether it trends."""
    rows, width = raw.shape
    spans = np.empty(width, np.int64)
    trends = np.zeros(width, np.bool_)
    known = np.empty(rows)
    for column in range(width):
        gaps, count, last = np.zeros(rows + 1, np.int64), 0, 0  # how often each gap occurs
        for row in range(rows):
            if not np.isnan(raw[row, column]):
                gaps[row - last] += count > 0
                known[count], count, last = raw[row, column], count + 1, row
        spans[column] = slots
        if count < LEAST_VALUES:
            continue
        if column:
            spans[column] = gaps.argmax()
        back, pairs, changes = max(slots, spans[column]), 0, 0.0
        for row in range(back, rows):
            change = abs(raw[row, column] - raw[row - back, column])
            if not np.isnan(change):
                pairs, changes = pairs + 1, changes + change
        centre, distances = middle(known, count), 0.0
        for n in range(count):
            distances += abs(known[n] - centre)
        trends[column] = pairs >= LEAST_VALUES and changes / pairs < _TRENDING * distances / count
    return spans, trends


def lay_out(
    parts: PartTable, frame: Frame, first: int, last: int, edge: PartTable = NO_PARTS
) -> Panel:
    """Return the panel of the periods from `first` to `last`. `edge` holds any later parts."""
    raw, early = _grid(parts, edge, frame.names, frame.slots, first, last)
    left_out = [row * raw.shape[1] + column for row, column, _ in early or ()]
    values, target, crisis = np.empty(raw.shape), np.empty(len(raw)), np.empty(len(raw))
    _read(raw, np.array(left_out, np.int64), *frame[2:], 0, values, target, crisis)
    begun = []
    for row, column, means in early or ():
        before = shifted(raw[:, column], frame.spans[column]) if frame.differenced[column] else 0.0
        readings = (means - (frame.centre[column] + before)) / frame.scale[column]
        both = ~np.isnan(readings + values[:, column]) & (crisis < 2)
        if both.sum() >= LEAST_VALUES and not np.isnan(readings[row]):
            reach = 2 * _CLIP * np.sqrt(variance_factor(crisis, frame.spans[column]))
            readings = readings.clip(-reach, reach)
            begun += _calibrate(row, column, readings, values[:, column], both)
    return Panel(first, raw, values, target, crisis, begun, early is not None)


def with_edge(panel: Panel, frame: Frame, edge: PartTable, row: int) -> Panel | None:
    """Return what `lay_out` gives for another edge, which begins at `row`, with less work.

    The result is None if weeks or days are averaged, since a later one can change earlier rows.
    """
    if panel.is_averaged:
        return None
    raw, values, target, crisis = [each.copy() for each in panel[1:5]]
    raw[row:].fill(np.nan)
    places, fast = places_among(edge.names, frame.names), np.zeros(len(frame.names), np.bool_)
    if _scatter(places, *edge[2:], panel.first, frame.slots, raw, fast):
        return None
    _read(raw, _NONE_LEFT_OUT, *frame[2:], row, values, target, crisis)
    return Panel(panel.first, raw, values, target, crisis, [], False)


def in_raw_units(value: float, panel: Panel, frame: Frame, row: int, column: int) -> float:
    """Return the raw value that a standard value stands for in one cell."""
    base, earlier = frame.centre.item(column), row - frame.spans.item(column)
    if frame.differenced.item(column):
        base += panel.raw.item(earlier, column) if earlier >= 0 else np.nan
    return float(base + frame.scale.item(column) * value)


def readings(panel: Panel) -> Floats:
    """Return the panel's values, including those of the slots that have only begun."""
    values = panel.values.copy() if panel.begun else panel.values
    for row, column, own, _ in panel.begun:
        values[row, column] = own[row]
    return values


@kernel
def slot_of(period: int, end: float, slots: int) -> int:
    """Return the row in which a part ends, given its period's index in the panel."""
    return period * slots + int(end * slots - SLACK)


def _grid(
    parts: PartTable, edge: PartTable, names: NDArray[np.str_], slots: int, first: int, last: int
) -> tuple[Floats, list[tuple[int, int, Floats]] | None]:
    """Return each slot's mean, and a list of the slots that have only begun.

    Each of those has its row, its column, and the means of the same share of every slot. The list
    is None if no column is finer than the grid.
    """
    size = (last + 1 - first) * slots
    raw, fast, is_fast = np.empty((size, len(names))), np.zeros(len(names), np.bool_), False
    raw.fill(np.nan)
    for each in parts, edge:
        is_fast |= _scatter(places_among(each.names, names), *each[2:], first, slots, raw, fast)
    if not is_fast:
        return raw, None
    early, parts = [], parts.followed_by(edge)
    rows = (parts.times - first) * slots + (parts.ends * slots - SLACK).astype(np.int64)
    columns = np.where((rows >= 0) & (rows < size), parts.places_in(names), -1)
    for column in fast.nonzero()[0].tolist():
        own = columns == column
        at, values = rows[own], parts.values[own]
        starts, ends = (each[own] * slots - at % slots for each in (parts.starts, parts.ends))
        cover = np.bincount(at, ends - starts, size)
        enough = cover > MOST * np.median(cover[cover > 0]) - SLACK
        means, row = _means(at, values, size), int(at.max())
        raw[:, column] = np.where(enough, means, np.nan)
        if (reached := ends[at == row].max()) < 1 - SLACK:
            same = (starts + ends) / 2 < reached
            raw[row, column] = means[row]
            early.append((row, column, _means(at[same], values[same], size)))
    return raw, early


def _means(rows: Ints, values: Floats, size: int) -> Floats:
    counts = np.bincount(rows, minlength=size)
    return np.bincount(rows, values, size) / np.where(counts > 0, counts, np.nan)


@kernel
def _scatter(
    places: Ints,
    times: Ints,
    columns: Ints,
    starts: Floats,
    ends: Floats,
    values: Floats,
    first: int,
    slots: int,
    raw: Floats,
    fast: Flags,
) -> bool:
    """Put parts in the grid `raw`. Marks the columns that are finer than it, and says if any is."""
    is_fast = False
    for n in range(len(times)):
        row, column = slot_of(times[n] - first, ends[n], slots), places[columns[n]]
        if column >= 0 and 0 <= row < len(raw):
            raw[row, column] = values[n]
            if (ends[n] - starts[n]) * slots < 1 - SLACK:
                fast[column] = is_fast = True
    return is_fast


@kernel
def _read(
    raw: Floats,
    left_out: Ints,
    spans: Ints,
    differenced: Flags,
    centre: Floats,
    scale: Floats,
    start: int,
    values: Floats,
    target: Floats,
    crisis: Floats,
) -> None:
    """Fill `values`, `target` and `crisis` from the row `start` on.

    `left_out` holds the flat indices of cells to treat as missing. A crisis rises when most
    indicators are far out, and then halves. Outliers are clipped at a distance that grows with it.
    """
    _standardise(raw, spans, differenced, centre, scale, start, values)
    for place in left_out:
        values[place // len(spans), place % len(spans)] = np.nan
    for row in range(start, len(raw)):
        target[row], crisis[row] = values[row, 0], 1 + _FADING * (crisis[row - 1] - 1) if row else 1
        far_out = 0
        for column in range(len(spans)):
            far_out += abs(values[row, column]) > _CALM
        if far_out:
            crisis[row] = max(crisis[row], _shock(values[row], spans))
        for column in range(len(spans) if far_out else 0):
            value, span = values[row, column], spans[column]
            if abs(value) > _CLIP:
                first = max(row - 2 * span, 0)
                most = _CLIP * np.sqrt(variance_factor(crisis[first : row + 1], span)[row - first])
                values[row, column] = min(max(value, -most), most)


@kernel
def _standardise(
    raw: Floats,
    spans: Ints,
    differenced: Flags,
    centre: Floats,
    scale: Floats,
    start: int,
    standard: Floats,
) -> None:
    """Fill `standard` from the row `start` on, with changes for the `differenced` columns."""
    for column in range(len(spans)):
        middle, unit, span = centre[column], scale[column], spans[column]
        for row in range(start, len(raw)):
            base = middle
            if differenced[column]:
                base += raw[row - span, column] if row >= span else np.nan
            standard[row, column] = (raw[row, column] - base) / unit


@kernel
def _shock(standard: Floats, spans: Ints) -> float:
    """Return the crisis that one row's indicators show, which is 1 unless most are far out."""
    sizes, count, wild = np.empty(len(spans)), 0, 0
    for column in range(1, len(spans)):
        sizes[count] = size = abs(standard[column]) if spans[column] == 1 else np.nan
        count, wild = count + (size >= 0), wild + (size > _CALM)
    if count < _WITNESSES or 2 * wild <= count:
        return 1.0
    return 1 + (min(ranked(sizes, count, (count - 1) // 2), 1e3) ** 2 - _CALM**2)


def _calibrate(row: int, column: int, readings: Floats, values: Floats, both: Flags) -> list[Begun]:
    """Scale the readings so that they are the slots' values plus noise, if they show anything."""
    x, y = values[both] - values[both].mean(), readings[both] - readings[both].mean()
    if x @ y <= 0:
        return []
    readings = (readings - readings[both].mean()) * (x @ x) / (x @ y) + values[both].mean()
    return [Begun(row, column, readings, float(np.mean((readings - values)[both] ** 2)))]
