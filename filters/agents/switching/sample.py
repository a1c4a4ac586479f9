"""The window as a regression in standard units, with outliers and holes marked."""

from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....config.methods.agents import MsVarSettings
from ...arrays import Floats, Ints
from ..window import Flags, Window, median

LONGEST_GAP = 24  # a longer one counts as this long, for the regimes
_FEWEST_CHANGES = 12  # among which an outlier can be told
_FEWEST_OUTLIERS = 3  # allowed for, since one wrong value makes two wrong changes
_OUTLIER = 4.0  # times the largest change that is surely ordinary
_FARTHEST = 1e5  # in standard units; past it, squares would swamp the other rows'


class ColumnUnits(NamedTuple):
    """The modelled columns and their units. With no lags, a value stands in for its change."""

    names: NDArray[np.str_] = np.zeros(0, np.str_)
    centre: Floats = np.zeros(0)
    scale: Floats = np.zeros(0)  # the spread of the changes, without outliers
    drift: Floats = np.zeros(0)  # the median change, in standard units
    limit: Floats = np.zeros(0)  # a change further than this from the drift is an outlier


class Sample(NamedTuple):
    """The regression's data, with a row for each reading."""

    x: Floats  # (rows, 1 + lags * columns): 1, then each lag's values; 0 if nothing is usable
    y: Floats  # (rows, columns): 0 where not usable
    usable: Flags  # (rows, columns)
    outliers: Floats  # (rows, columns): the change where it is an outlier, and 0 elsewhere
    slots: Ints  # (rows,): each row's place among all periods, empty ones included
    patterns: Flags  # (patterns, columns): the distinct rows of `usable`
    pattern: Ints  # (rows,): each row's


def measure(window: Window, names: list[str], settings: MsVarSettings) -> ColumnUnits:
    """Choose standard units and an outlier limit for the named columns, which must have moved."""
    window = select(window, names)
    centre, found = median(window.values, window.known), []
    for k, known in enumerate(window.known.T):
        values = window.values[known, k] - centre[k]
        gaps = np.diff(window.times[known])
        changes, gaps = (np.diff(values), gaps) if settings.lags else (values, 1)
        drift = np.median(changes / gaps)
        sizes = np.sort(np.abs(changes - drift * gaps) / np.sqrt(gaps))
        limit = np.inf
        if settings.outlier_share and len(sizes) >= _FEWEST_CHANGES:
            most = max(ceil(settings.outlier_share * len(sizes)), _FEWEST_OUTLIERS)
            if sizes[-1 - most] > 1e-6 * abs(drift):  # and not mere rounding
                limit = _OUTLIER * sizes[-1 - most]
        kept = sizes[sizes <= limit]
        scale = np.hypot.reduce(kept, initial=abs(drift)) / np.sqrt(len(kept))
        found.append((scale, drift / scale, min(limit / scale, _FARTHEST)))
    scale, drift, limit = np.reshape(found, (-1, 3)).T.copy()
    return ColumnUnits(window.names, centre, scale, drift, limit)


def select(window: Window, names: list[str], rows: slice = slice(None)) -> Window:
    """Return some columns and rows of a window."""
    everything = window.names.tolist()
    columns = [everything.index(name) for name in names]
    values, known = window.values[rows][:, columns], window.known[rows][:, columns]
    return Window(
        names=window.names[columns],
        variables=0,
        times=window.times[rows],
        values=values,
        known=known,
    )


def interpolate(window: Window, frame: ColumnUnits, times: Ints) -> Floats:
    """Return standardised values (..., columns) at any times, interpolating linearly."""
    found = np.empty((*times.shape, len(frame.names)))
    for k, known in enumerate(window.known.T):
        rows = known if known.any() else ~known
        found[..., k] = np.interp(times, window.times[rows], window.values[rows, k])
    with np.errstate(over="ignore"):
        return ((found - frame.centre) / frame.scale).clip(-1e100, 1e100)


def tabulate(window: Window, frame: ColumnUnits, lags: int) -> Sample:
    """Turn a window into a regression in standard units.

    A value is usable if it and its own first lag are known, and no outlier is in its row.
    """
    times, usable = window.times, window.known.copy()
    paths = interpolate(window, frame, times[:, None] - np.arange(lags + 1))
    y, gaps = paths[:, 0], np.diff(times, prepend=times[0])
    if lags:
        usable[1:] &= window.known[:-1]
        usable[gaps != 1] = False
    changes = y - (paths[:, 1] if lags else 0) - frame.drift
    outliers = np.where(usable & (np.abs(changes) > frame.limit), changes, 0.0)
    spoilt = np.convolve(outliers.any(axis=1), np.ones(lags + 1))[: len(y)] > 0
    usable[spoilt | (np.abs(paths) > _FARTHEST).any(axis=(1, 2))] = False
    usable[times < times[0] + lags] = False
    x = np.column_stack([np.ones(len(y)), paths[:, 1:].reshape(len(y), -1)])
    x = x * usable.any(axis=1, keepdims=True)
    slots = np.cumsum(np.minimum(gaps, LONGEST_GAP))
    keys = np.ascontiguousarray(usable).view(f"V{y.shape[1]}").ravel()
    _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
    return Sample(x, y * usable, usable, outliers, slots, usable[first], pattern)
