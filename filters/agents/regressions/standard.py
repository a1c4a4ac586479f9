"""A window as the regressions see it: free of units, with its wild periods marked."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints, kernel
from ..spread import trust_in
from ..window import Flags, Units, Window, units_of

STALE = 12  # periods after which a silent column is left out
LEAST_VALUES = 8  # before a predictor is used
MOMENTUM = 10.0  # the largest change, in scales, that a forecast extrapolates
_LARGEST_RAW = 1e5  # beyond it, rounding swamps a filter in raw units
_WIDEST = 1e6  # a column's range, in its scales


class Standard(NamedTuple):
    """A window's values in standard units, and the trust in each."""

    units: Units
    values: Floats  # (rows, columns); 0 before a column starts
    calm: Floats  # (rows, columns): the trust in the change that led to each value


def standardise(window: Window, raw: bool = False) -> Standard:
    """Free a window of its units. With `raw`, the values stay as they are and all are trusted."""
    if raw:
        ones = np.ones(window.values.shape)
        return Standard(Units(0 * ones[0], ones[0]), window.values, ones)
    centre, scale, values, calm = _standardise(*window.arrays)
    return Standard(Units(centre, scale), values, calm)


@kernel
def _standardise(times: Ints, raw: Floats, known: Flags) -> tuple[Floats, Floats, Floats, Floats]:
    centre, scale = units_of(times, raw, known)
    values, calm = np.empty(raw.shape), np.empty(raw.shape)
    for column in range(len(scale)):
        scale[column] = max(scale[column], _range(raw, column) / _WIDEST)
        unit, last, has_started = scale[column] if scale[column] > 0 else np.inf, 0.0, False
        for row in range(len(times)):
            value = (raw[row, column] - centre[column]) / unit
            change = (value - last) / np.sqrt(times[row] - times[row - 1]) if row else 0.0
            last, has_started = value, has_started or known[row, column]
            values[row, column], calm[row, column] = value * has_started, trust_in(change)
    return centre, scale, values, calm


@kernel
def _range(values: Floats, column: int) -> float:
    low, high = np.inf, -np.inf
    for row in range(len(values)):
        low, high = min(low, values[row, column]), max(high, values[row, column])
    return high - low


def too_large(window: Window) -> str | None:
    """Return a remark if the values are too large for the papers' priors, which use raw units."""
    if np.abs(window.values).max(initial=0) <= _LARGEST_RAW:
        return None
    return f"uses the scaled prior, since the paper's cannot take values above {_LARGEST_RAW:,.0f}"


def between(times: Ints, values: Floats, wanted: Ints) -> Floats:
    """Return the rows of `values` at `wanted` times, of any shape. A straight line fills a gap."""
    place = np.interp(wanted, times, np.arange(len(times)))
    low, share = place.astype(np.int64), (place % 1)[..., None]
    return values[low] + share * (values[np.minimum(low + 1, len(times) - 1)] - values[low])


def rows_at(times: Ints, wanted: Ints) -> Ints:
    """Return the last row at or before each time, or else the first row."""
    return np.maximum(np.searchsorted(times, wanted, side="right") - 1, 0)


def last_known(window: Window) -> Ints:
    """Return the time of each column's latest value, which is far in the past if it has none."""
    return np.where(window.known, window.times[:, None], -(2**62)).max(axis=0)


def usable(window: Window) -> Ints:
    """Return the columns of the variables, and of predictors that are long, moving and fresh."""
    return usable_columns(*window.arrays, window.variables)


@kernel
def usable_columns(times: Ints, values: Floats, known: Flags, variables: int) -> Ints:
    """Do `usable` on a window's arrays. Any rows beyond the `times` are ignored."""
    found, size, last = np.empty(values.shape[1], np.int64), 0, len(times) - 1
    for column in range(len(found)):
        count, is_fresh, has_moved = 0, False, False
        for row in range(last, -1, -1):
            count += known[row, column]
            is_fresh |= known[row, column] and times[row] >= times[-1] - STALE
            has_moved |= values[row, column] != values[last, column]
            if column < variables or (count >= LEAST_VALUES and is_fresh and has_moved):
                found[size], size = column, size + 1
                break
    return found[:size]


def select(window: Window, columns: Ints) -> Window:
    """Return a window of some of the columns, which must be in order."""
    names, variables, times, values, known, _ = window
    variables = int(np.count_nonzero(columns < variables))
    return Window(names[columns], variables, times, values.take(columns, 1), known.take(columns, 1))


def drift_variance(changes: Floats, weights: Floats) -> float:
    """Return what to add to an intercept's prior variance, so that a steep trend survives it."""
    return _drift_variance(np.ascontiguousarray(changes), np.ascontiguousarray(weights))


@kernel
def _drift_variance(changes: Floats, weights: Floats) -> float:
    total, mean, variance = 0.0, 0.0, 0.0
    for n in range(len(changes)):
        total, mean = total + weights[n], mean + weights[n] * changes[n]
    mean /= total
    for n in range(len(changes)):
        variance += weights[n] * (changes[n] - mean) ** 2 / total
    return mean**2 / (variance + mean**2 / len(changes) + 1e-300)


def remark(window: Window) -> str | None:
    """Return a remark on what a regression leaves out of the window, if anything."""
    own = standardise(select(window, np.arange(window.variables)))
    if own.calm[-1].min() < 1:
        return "the last change is wild, so it counts for little and widens the forecast"
    names, used = window.names.tolist(), {*window.names[usable(window)].tolist()}
    never_whole = sorted({*window.subperiods.names.tolist()}.difference(names))
    if unused := [name for name in names if name not in used] + never_whole:
        return f"leaves out predictors that are new, constant or silent: {listed(unused)}"
    return None


def listed(names: Sequence[str]) -> str:
    """Join up to five names for a message, and count the rest."""
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
