"""All that is known, on one grid and in standard units.

A row of the grid is a *slot*: a month if the stream is quarterly and has faster indicators, and
otherwise a period. The target is the first column. A slower series has its value in the last of
the slots that it spans, and a faster one is averaged within each slot.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Ints
from ..parts import MOST, SLACK, PartTable
from ..spread import trust, typical
from ..window import Flags, median

LEAST_VALUES = 8
_TRENDING = (
    0.45  # a period's change over the distance from the centre, at an autocorrelation of 0.9
)
_CLIP = 5.0  # in sds
_WITNESSES = 3  # indicators that it takes to show a crisis
_CALM = 3.0  # in sds: as far out as the middle indicator goes outside a crisis
_FADING = 0.5  # of a crisis's variance, in a slot


class Frame(NamedTuple):
    """How the columns are read. It is chosen at a refit."""

    slots: int = 1  # in a period
    names: NDArray[np.str_] = np.zeros(0, np.str_)  # (columns,)
    spans: Ints = np.zeros(0, np.int64)  # (columns,): the slots from one value to the next
    differenced: Flags = np.zeros(0, np.bool_)  # (columns,)
    centre: Floats = np.zeros(0)
    scale: Floats = np.zeros(0)

    @property
    def outline(self) -> tuple[object, ...]:
        """All but the units."""
        return self.slots, self.names.tolist(), self.spans.tolist(), self.differenced.tolist()

    @property
    def depth(self) -> int:
        """How many slots a value may depend on."""
        return max(2 * int(self.spans.max()) - 1, 5)


class Begun(NamedTuple):
    """A fast column's last slot, of which only the first weeks or days are known."""

    row: int
    column: int
    readings: Floats  # (rows,): each slot's standard value, as far as those parts would have shown
    doubt: float  # the variance of a reading's error


class Panel(NamedTuple):
    first: int  # the period of the first row
    raw: Floats  # (rows, columns): NaN where nothing is known
    bases: Floats  # (rows, columns): the raw values that a standard value of 0 stands for
    standard: Floats  # (rows, columns): NaN also where a slot has only begun
    values: Floats  # the same, with outliers cut
    crisis: Floats  # (rows,): the factor on all variances, which is 1 in calm times
    begun: list[Begun]

    def rows(self, start: int, stop: int | None = None) -> "Panel":
        """Some of its rows. `first` stays as it is."""
        rows = range(len(self.raw))[start:stop]
        begun = [
            Begun(row - start, column, readings[start:stop], doubt)
            for row, column, readings, doubt in self.begun
            if row in rows
        ]
        raw, bases, standard, values, crisis = (each[start:stop] for each in self[1:6])
        return Panel(self.first, raw, bases, standard, values, crisis, begun)


def shapes(span: int, depth: int) -> Floats:
    """Two ways in which a value may depend on the slots up to its own, newest first: (2, depth).

    The growth of a quarter's mean level weighs monthly growth by 1, 2, 3, 2, 1 (Mariano and
    Murasawa), and a quarter's mean by 1, 1, 1. A value of one slot may depend on the one before.
    """
    back = np.arange(depth)
    growth = np.maximum(span - np.abs(back - span + 1), 0) / span**2
    return np.array([growth, (back < span) / span if span > 1 else back == 1])


def shifted(values: Floats, back: int, fill: float = np.nan) -> Floats:
    """Each row's values from `back` rows before."""
    moved = np.full(values.shape, fill)
    moved[back:] = values[: max(len(values) - back, 0)]
    return moved


def variance_factor(crisis: Floats, span: int) -> Floats:
    """The factor on the variance of a value that spans some slots."""
    weights = shapes(span, 2 * span - 1)[0] ** 2
    return 1 + np.convolve(crisis - 1, weights / weights.sum())[: len(crisis)]


def measure(parts: PartTable, names: NDArray[np.str_], last: int) -> Frame:
    """The frame for some columns, of which the target is the first, as known up to a period.

    It leaves out a column that is slower than a quarter and than the target, or that has too few
    changes.
    """
    chosen = parts.places_in(names) >= 0
    finest = round(1 / (parts.ends - parts.starts)[chosen].min())
    slots, first = min(finest, max(parts.months, 1)), int(parts.times[0])
    raw, _ = _grid(parts, names, slots, first, last)
    spans, differenced = np.full(len(names), slots), np.zeros(len(names), np.bool_)
    for column, values in enumerate(raw.T):
        if len(rows := np.flatnonzero(~np.isnan(values))) < LEAST_VALUES:
            continue
        if column:
            spans[column] = np.bincount(np.diff(rows)).argmax()
        changes = np.abs(values - shifted(values, max(slots, spans[column])))
        if (~np.isnan(changes)).sum() >= LEAST_VALUES:
            distance = np.abs(values[rows] - np.median(values[rows])).mean()
            differenced[column] = np.nanmean(changes) < _TRENDING * distance
    values = raw - _bases(raw, spans, differenced)
    known = ~np.isnan(values)
    middle = median(values, known)
    gaps = np.where(known, values - middle, 0.0)
    weights = known * trust(gaps / typical(gaps))
    weights /= np.maximum(weights.sum(axis=0), 1e-300)
    mean = (weights * gaps).sum(axis=0)
    scale = np.sqrt((weights * (gaps - mean) ** 2).sum(axis=0))
    kept = (known.sum(axis=0) >= LEAST_VALUES) & (spans <= max(slots, 3))
    kept &= scale > 1e-12 * np.abs(np.nan_to_num(raw)).max(axis=0)  # more than rounding
    kept &= kept[0]
    fields = names, spans, differenced, middle + mean, scale
    return Frame(slots, *(each[kept] for each in fields))


def lay_out(parts: PartTable, frame: Frame, first: int, last: int) -> Panel:
    """The periods from `first` to `last`."""
    raw, early = _grid(parts, frame.names, frame.slots, first, last)
    bases = _bases(raw, frame.spans, frame.differenced) + frame.centre
    standard = (raw - bases) / frame.scale
    for row, column, _ in early:
        standard[row, column] = np.nan
    crisis = _crisis(standard[:, 1:][:, frame.spans[1:] == 1])
    reach = np.full(raw.shape, _CLIP)
    for span in set(frame.spans.tolist()) if crisis.max() > 1 else ():
        reach[:, frame.spans == span] *= np.sqrt(variance_factor(crisis, span))[:, None]
    values, begun = standard.clip(-reach, reach), []
    for row, column, means in early:
        readings = (means - bases[:, column]) / frame.scale[column]
        both = ~np.isnan(readings + values[:, column]) & (crisis < 2)
        if both.sum() >= LEAST_VALUES and not np.isnan(readings[row]):
            readings = readings.clip(-2 * reach[:, column], 2 * reach[:, column])
            begun += _calibrate(row, column, readings, values[:, column], both)
    return Panel(first, raw, bases, standard, values, crisis, begun)


def slot_of(periods: Ints | int, ends: Floats | float, slots: int) -> Ints:
    """The row in which each part ends, given its period's place in the panel."""
    return periods * slots + np.asarray(ends * slots - SLACK).astype(np.int64)


def _grid(
    parts: PartTable, names: NDArray[np.str_], slots: int, first: int, last: int
) -> tuple[Floats, list[tuple[int, int, Floats]]]:
    """Each slot's mean. Also the row and column of each slot that has only begun, with the means
    of the same share of every slot."""
    size, width = (last + 1 - first) * slots, len(names)
    columns, rows = parts.places_in(names), slot_of(parts.times - first, parts.ends, slots)
    if not (inside := (columns >= 0) & (rows >= 0) & (rows < size)).all():
        parts, columns, rows = parts.take(inside), columns[inside], rows[inside]
    raw, early = np.full((size, width), np.nan), []
    raw[rows, columns] = parts.values
    fast = (parts.ends - parts.starts) * slots < 1 - SLACK
    for column in np.unique(columns[fast]).tolist():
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


def _bases(raw: Floats, spans: Ints, differenced: Flags) -> Floats:
    """What is subtracted from each value: the one before if its column is differenced, or 0."""
    bases = np.zeros(raw.shape)
    for span in set(spans[differenced].tolist()):
        own = differenced & (spans == span)
        bases[:, own] = shifted(raw[:, own], span)
    return bases


def _crisis(standard: Floats) -> Floats:
    """It rises when most indicators are far out together, and halves in each slot after that."""
    sizes, rows = np.abs(standard), np.arange(len(standard))
    counts = (~np.isnan(sizes)).sum(axis=1)
    wild = (counts >= _WITNESSES) & (2 * (sizes > _CALM).sum(axis=1) > counts)
    excess = np.zeros(len(rows))
    for row in np.flatnonzero(wild):
        middle = np.sort(sizes[row])[(counts[row] - 1) // 2]
        fading = (min(middle, 1e3) ** 2 - _CALM**2) * _FADING ** rows[: min(len(rows) - row, 60)]
        excess[row : row + len(fading)] = np.maximum(excess[row : row + len(fading)], fading)
    return 1 + excess


def _calibrate(row: int, column: int, readings: Floats, values: Floats, both: Flags) -> list[Begun]:
    """Scale the readings so that they are the slots' values plus noise, if they show anything."""
    x, y = values[both] - values[both].mean(), readings[both] - readings[both].mean()
    if x @ y <= 0:
        return []
    readings = (readings - readings[both].mean()) * (x @ x) / (x @ y) + values[both].mean()
    return [Begun(row, column, readings, float(np.mean((readings - values)[both] ** 2)))]
