"""A panel as a table of quantiles in standard units, with points widened and wild agents marked."""

from collections.abc import Sequence
from math import isfinite, sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ...arrays import Floats, kernel
from ...densities.base import stand_in_scale
from ..leads import HEAVY_TAILED, HIGH, LOW, MIDDLE
from ..panels import PanelTable, quantiles_of
from ..pools import LEVELS

SCORED = np.searchsorted(LEVELS, np.arange(0.05, 1, 0.1) - 1e-9)
"""The places in `LEVELS` of the ten on which forecasts are judged: the midpoint rule for CRPS."""
N_LEVELS, N_SCORED = len(LEVELS), len(SCORED)

Flags = NDArray[np.bool_]

_SCORED_LEVELS = LEVELS[SCORED]
_SPAN = 2 * float(ndtri(0.95))  # of a standard normal's scored levels
_WILD = 20.0  # in scales
_FARTHEST = 1e6  # in scales
_MISSES = 24
_WORST_MISS = 5.0  # in median misses

_stand_in_scale = kernel(stand_in_scale)


class Outline(NamedTuple):
    """The middle of a panel, and whether any of its agents states a spread."""

    low: float  # the lower of the two middle agents' medians
    high: float  # the higher, which is the same if the number of agents is odd
    has_spread: bool  # false if every agent gives a point

    def middle(self, anchor: float | None) -> float:
        """Return the median. Of two in the middle, take the one nearer any `anchor`."""
        halfway = (self.low + self.high) / 2
        if anchor is None:
            return halfway
        return self.low if anchor < halfway else self.high


def outlines_of(panels: Sequence[PanelTable]) -> list[Outline]:
    """Return each panel's outline, and cache it on the panel."""
    if new := [panel for panel in panels if Outline not in panel.tables]:
        for panel, table in zip(new, quantiles_of(new, LEVELS), strict=True):
            if not len(table):
                raise ValueError("a panel has no agents; give at least one forecast")
            medians = sorted(table[:, MIDDLE].tolist())
            has_spread = table[:, LOW].tolist() != table[:, HIGH].tolist()
            low, high = medians[(len(medians) - 1) // 2], medians[len(medians) // 2]
            kept: dict[object, Any] = panel.tables
            kept[Outline] = Outline(low, high, has_spread)
    outlines: list[Any] = [panel.tables[Outline] for panel in panels]
    return outlines


class RecentMisses(NamedTuple):
    """The last outcome and the recent misses of one stream, in its own units."""

    last: Floats = np.zeros(0)  # (1,): the last outcome; empty before the first
    misses: Floats = np.zeros(0)  # of the middle agent, in recent periods

    @property
    def anchor(self) -> float | None:
        return self.last.item() if len(self.last) else None

    def after(self, outlines: Sequence[Outline], outcomes: Sequence[float]) -> "RecentMisses":
        """Return the misses after a run of periods."""
        if not outcomes:
            return self
        last, misses = self.anchor, self.misses.tolist()
        for outline, outcome in zip(outlines, outcomes, strict=True):
            miss = abs(outcome - outline.middle(outcome if last is None else last))
            if not isfinite(miss):
                raise FloatingPointError("the state is no longer finite")
            misses.append(miss)
            last = outcome
        return RecentMisses(np.array([last], float), np.array(misses[-_MISSES:], float))


class PanelUnits(NamedTuple):
    centre: float  # the middle agent's median
    scale: float  # the middle agent's spread, as a normal's sd, unless they disagree by more
    width: float  # in scales: the spread that a point forecast is given


@kernel
def units_of(raw: Floats, centre: float, misses: Floats) -> PanelUnits:
    """Choose a panel's units, from its quantiles (agents, levels) and the recent misses."""
    spreads, distances = np.empty(len(raw)), np.empty(len(raw))
    has_point = False
    for j in range(len(raw)):
        spreads[j] = (raw[j, HIGH] - raw[j, LOW]) / _SPAN
        distances[j] = abs(raw[j, MIDDLE] - centre)
        has_point = has_point or spreads[j] == 0
    error = usual_error(misses)
    stated = median_above(spreads, error / _WILD) or median_above(spreads, 0.0)
    width = error or stated or median_above(distances, 0.0) or _stand_in_scale(centre)
    spread = width if has_point else stated
    scale = max(spread, median_low(distances), 1e-15 * abs(centre), 1e-120)
    return PanelUnits(centre, scale, width / scale)


@kernel
def standard(value: float, units: PanelUnits) -> float:
    """Put one value in standard units."""
    reach = _FARTHEST * units.scale
    return clip(value - units.centre, -reach, reach) / units.scale


@kernel
def standardise(raw: Floats, units: PanelUnits) -> tuple[Floats, Flags]:
    """Return the quantiles in standard units, and whether each agent is usable.

    `raw` is (agents, levels). An agent that is wildly off is not usable, unless all are.
    """
    table, usable = np.empty((len(raw), N_LEVELS)), np.empty(len(raw), np.bool_)
    found = False
    for j in range(len(raw)):
        for i in range(N_LEVELS):
            table[j, i] = standard(raw[j, i], units)
        low, high = table[j, LOW], table[j, HIGH]
        usable[j] = max(-low, high) <= _WILD * _SPAN / 2
        found = found or usable[j]
        if low == high:
            for i in range(N_LEVELS):
                table[j, i] += units.width * HEAVY_TAILED[i]
    for j in range(len(raw)):
        usable[j] = usable[j] or not found
    return table, usable


@kernel
def losses(quantiles: Floats, outcome: float) -> Floats:
    """Return twice the mean pinball loss of each row of quantiles, (rows, scored levels)."""
    each = np.empty(len(quantiles))
    for row in range(len(quantiles)):
        total = 0.0
        for k in range(N_SCORED):
            total += (quantiles[row, k] - outcome) * slope(quantiles[row, k], outcome, k)
        each[row] = total
    return each


@kernel
def slope(quantile: float, outcome: float, k: int) -> float:
    """Return the derivative of `losses` in the quantile at the k-th scored level."""
    return float((quantile > outcome) - _SCORED_LEVELS[k]) * (2 / N_SCORED)


@kernel
def clip(value: float, low: float, high: float) -> float:
    """Return the nearest value within bounds. NaN stays NaN, so that a fault is not hidden."""
    value = low if value < low else value
    return high if value > high else value


@kernel
def median_low(values: Floats) -> float:
    """Return the median, or the lower of two in the middle."""
    return median_above(values, -np.inf)


@kernel
def median_above(values: Floats, bound: float) -> float:
    """Return the low median of the values above a bound, or 0, by Hoare's selection."""
    chosen, size = np.empty(len(values)), 0
    for value in values:
        chosen[size] = value
        size += value > bound
    if size == 0:
        return 0.0
    middle, first, last = (size - 1) // 2, 0, size - 1
    while first < last:
        pivot, i, j = chosen[middle], first, last
        while i <= j:
            while chosen[i] < pivot:
                i += 1
            while chosen[j] > pivot:
                j -= 1
            if i <= j:
                chosen[i], chosen[j] = chosen[j], chosen[i]
                i += 1
                j -= 1
        if j < middle:
            first = i
        if middle < i:
            last = j
    return chosen[middle]


@kernel
def usual_error(misses: Floats) -> float:
    """Return the root mean square miss, with outliers capped, or 0 if there is no miss."""
    usual = median_above(misses, 0.0)
    if usual == 0:
        return 0.0
    total = 0.0
    for miss in misses:
        total += min(miss / usual, _WORST_MISS) ** 2
    return usual * sqrt(total / len(misses))
