"""A window as the regressions see it: free of units, with its wild periods marked."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ..spread import trust
from ..window import Units, Window, units

STALE = 12  # periods after which a silent column is left out
LEAST_VALUES = 8  # before a predictor is used
MOMENTUM = 10.0  # the largest change, in scales, that a forecast extrapolates
_LARGEST_RAW = 1e5  # beyond it, rounding swamps a filter in raw units
_WIDEST = 1e6  # a column's range, in its scales


class Standard(NamedTuple):
    units: Units
    values: Floats  # (rows, columns); 0 before a column starts
    calm: Floats  # (rows, columns): the trust in the change that led to each value


def standardise(window: Window, raw: bool = False) -> Standard:
    """With `raw`, as in the papers, the values stay as they are and all are trusted."""
    ones = np.ones(window.values.shape)
    if raw:
        return Standard(Units(0 * ones[0], ones[0]), window.values, ones)
    centre, scale = units(window)
    found = Units(centre, np.maximum(scale, np.ptp(window.values, axis=0) / _WIDEST))
    values = found.standardise(window.values)
    ones[1:] = trust(np.diff(values, axis=0) / np.sqrt(np.diff(window.times))[:, None])
    return Standard(found, values * np.maximum.accumulate(window.known), ones)


def too_large(window: Window) -> str | None:
    """Why the papers' priors, which are in raw units, cannot be used."""
    if np.abs(window.values).max(initial=0) <= _LARGEST_RAW:
        return None
    return f"uses the scaled prior, since the paper's cannot take values above {_LARGEST_RAW:,.0f}"


def between(times: Ints, values: Floats, wanted: Ints) -> Floats:
    """The rows of `values` at the `wanted` times, in any shape. A straight line fills a gap."""
    place = np.interp(wanted, times, np.arange(len(times)))
    low, share = place.astype(np.int64), (place % 1)[..., None]
    return values[low] + share * (values[np.minimum(low + 1, len(times) - 1)] - values[low])


def rows_at(times: Ints, wanted: Ints) -> Ints:
    """The last row at or before each time, or else the first."""
    return np.maximum(np.searchsorted(times, wanted, side="right") - 1, 0)


def last_known(window: Window) -> Ints:
    """The time of each column's latest value; far in the past if it has none."""
    return np.where(window.known, window.times[:, None], -(2**62)).max(axis=0)


def usable(window: Window) -> Ints:
    """The columns of the variables, and of predictors that are long enough, moving and fresh."""
    fit = (window.known.sum(axis=0) >= LEAST_VALUES) & (np.ptp(window.values, axis=0) > 0)
    fit &= last_known(window) >= window.times[-1] - STALE
    fit[: window.variables] = True
    return np.flatnonzero(fit)


def select(window: Window, columns: Ints) -> Window:
    """Some of the columns, in order."""
    names, variables = window.names[columns], int((columns < window.variables).sum())
    return Window(
        names, variables, window.times, window.values[:, columns], window.known[:, columns]
    )


def drift_variance(changes: Floats, weights: Floats) -> float:
    """What to add to an intercept's prior variance, so that a steep trend is not shrunk away."""
    mean = weights @ changes / weights.sum()
    variance = weights @ (changes - mean) ** 2 / weights.sum()
    return float(mean**2 / (variance + mean**2 / len(changes) + 1e-300))


def remark(window: Window) -> str | None:
    """What a regression leaves out of the window, if anything."""
    own = standardise(select(window, np.arange(window.variables)))
    if own.calm[-1].min() < 1:
        return "the last change is wild, so it counts for little and widens the forecast"
    never_whole = np.setdiff1d(window.subperiods.names, window.names)
    if len(unused := [*np.delete(window.names, usable(window)), *never_whole]):
        return f"leaves out predictors that are new, constant or silent: {listed(unused)}"
    return None


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
