"""A panel as a table of quantiles in standard units, with points widened and wild agents marked."""

from statistics import median_low
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ...arrays import Floats, kernel
from ...densities import quantile_table
from ...densities.base import stand_in_scale
from ...densities.student import student_quantile
from ..pools import LEVELS
from ..protocol import Panel
from ..standard.units import positive_median

SCORED = np.searchsorted(LEVELS, np.arange(0.05, 1, 0.1) - 1e-9)
"""The places in `LEVELS` of the ten on which forecasts are judged: the midpoint rule for CRPS."""
MIDDLE = len(LEVELS) // 2

_SCORED_LEVELS = LEVELS[SCORED]
_SPAN = 2 * float(ndtri(0.95))  # of a standard normal's scored levels
_POINT_DF = 6.0
_POINT_SHAPE = student_quantile(_POINT_DF, LEVELS)
_POINT_SHAPE *= _SPAN / np.ptp(_POINT_SHAPE[SCORED])
_SCORED_SHAPE = _POINT_SHAPE[SCORED]
_WILD = 20.0  # in scales
_FARTHEST = 1e6  # in scales
_MISSES = 24
_WORST_MISS = 5.0  # in median misses


class Track(NamedTuple):
    """The little that is kept in a stream's own units."""

    last: Floats = np.zeros(0)  # (1,): the last outcome; empty before the first
    misses: Floats = np.zeros(0)  # of the middle agent, in recent periods

    def after(self, panel: Panel, observed: float) -> "Track":
        medians = quantile_table(list(panel.values()), [0.5])[:, 0]
        miss = abs(observed - _middle(medians, self.last if len(self.last) else observed))
        return Track(np.array([observed], float), np.append(self.misses, miss)[-_MISSES:])

    def error(self) -> float:
        """The root mean square miss, in which an outlier counts for little. 0 if there is none."""
        if not (misses := self.misses[self.misses > 0].tolist()):
            return 0.0
        usual = median_low(misses)
        bounded = np.minimum(self.misses, _WORST_MISS * usual) / usual
        return usual * float(np.sqrt(np.mean(bounded**2)))


class Units(NamedTuple):
    centre: float  # the middle agent's median
    scale: float  # the middle agent's spread, as a normal's sd, unless they disagree by more
    width: float  # in scales: the spread that a point forecast is given

    def standard(self, values: Floats | float) -> Floats:
        reach = _FARTHEST * self.scale
        return np.minimum(np.maximum(values - np.float64(self.centre), -reach), reach) / self.scale


class Table(NamedTuple):
    units: Units
    quantiles: Floats  # (agents, levels)
    usable: NDArray[np.bool_]  # (agents,): false for one that is wildly off


def lay_out(panel: Panel, track: Track) -> Table:
    """At `LEVELS`."""
    raw = quantile_table(list(panel.values()), LEVELS)
    medians, spreads = raw[:, MIDDLE], (raw[:, SCORED[-1]] - raw[:, SCORED[0]]) / _SPAN
    centre = _middle(medians, track.last)
    distances = np.abs(medians - centre)
    error, apart = track.error(), median_low(distances.tolist())
    stated = positive_median(spreads[spreads * _WILD > error]) or positive_median(spreads)
    width = error or stated or positive_median(distances) or stand_in_scale(centre)
    spread = stated if spreads.all() else width
    scale = max(spread, apart, 1e-15 * abs(centre), 1e-120)
    return _table(raw, Units(centre, scale, width / scale), _POINT_SHAPE, SCORED[0])


def lay_out_again(panel: Panel, units: Units) -> Table:
    """The same table, at the scored levels only."""
    raw = quantile_table(list(panel.values()), _SCORED_LEVELS)
    return _table(raw, units, _SCORED_SHAPE, 0)


@kernel
def losses(quantiles: Floats, outcome: float) -> Floats:
    """Twice the mean pinball loss of each row of quantiles at the scored levels."""
    each = np.zeros(len(quantiles))
    for row in range(len(quantiles)):
        for k in range(len(_SCORED_LEVELS)):
            each[row] += (quantiles[row, k] - outcome) * slope(quantiles[row, k], outcome, k)
    return each


@kernel
def slope(quantile: float, outcome: float, k: int) -> float:
    """Of `losses`, in the quantile at the k-th scored level."""
    return float((quantile > outcome) - _SCORED_LEVELS[k]) * (2 / len(_SCORED_LEVELS))


def _table(raw: Floats, units: Units, shape: Floats, first: int) -> Table:
    """`first` is the column of the lowest scored level."""
    usable = np.empty(len(raw), np.bool_)
    centre, scale, width = map(float, units)
    found = _standardise(raw, centre, scale, width, shape, int(first), usable)
    return Table(units, raw, usable if found else ~usable)


@kernel
def _standardise(
    rows: Floats,
    centre: float,
    scale: float,
    width: float,
    shape: Floats,
    first: int,
    usable: NDArray[np.bool_],
) -> bool:
    """In place. Returns whether any agent is usable."""
    reach, found = _FARTHEST * scale, False
    for j in range(len(rows)):
        row = rows[j]
        for k in range(len(row)):
            row[k] = min(max(row[k] - centre, -reach), reach) / scale
        low, high = row[first], row[-1 - first]
        usable[j] = max(-low, high) <= _WILD * _SPAN / 2
        found = found or usable[j]
        if low == high:
            for k in range(len(row)):
                row[k] += width * shape[k]
    return found


def _middle(medians: Floats, anchor: Floats | float) -> float:
    """The median. Of two in the middle, it is the one nearer the anchor, if there is one."""
    ordered = sorted(medians.tolist())
    low, high = ordered[(len(ordered) - 1) // 2], ordered[len(ordered) // 2]
    halfway = (low + high) / 2
    if not np.size(anchor):
        return float(halfway)
    return float(low if anchor < halfway else high)
