"""The regressions that the volatile agents fit, built from the window in standard units.

An equation explains a column's change by an intercept, and by the columns' last level and earlier
changes. That spans their lags, and coefficients of 0 are a random walk. In a VAR it also takes the
changes, in the same period, of the columns before it, which makes the equations independent.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ..window import Flags, Units, Window, lagged, median, units
from .model import Rows

REACH = 10.0  # in standard units: as far as a regressor is believed
_FARTHEST = 1e3  # the same for a target, and for the level of a column that has an equation
# Variances added to a row's noise. A repeated value is taken to be rounded, or else a run of them
# would teach that the volatility leaps by orders of magnitude.
_FLOOR, _REPEATED, _UNSEEN = 1e-5, 0.03, 1e12
_CROSS, _CONCURRENT = 0.5, 2.0  # the weights of another variable's past, and of its present


class Design(NamedTuple):
    """The equations, their terms and their units, which stay fixed between two fits."""

    units: Units = Units(np.zeros(0), np.zeros(0))
    spreads: Floats = np.zeros(0)  # (columns,): of the levels, over the scale
    modelled: int = 0  # how many of the columns have a one-step equation; those come first
    order: int = 0  # how many periods the regressors span
    anchored: bool = True  # if not, an equation explains the level, and without the column's past
    columns: Ints = np.zeros(0, np.int64)  # (equations,)
    steps: Ints = np.zeros(0, np.int64)  # (equations,)
    sizes: Floats = np.zeros(0)  # (equations,): of a target's unit, over the scale
    places: Ints = np.zeros(0, np.int64)  # (terms,): in (1, the past, the present)
    weights: Floats = np.zeros((0, 0))  # (equations, terms): a small one shrinks its coefficient


def plan(window: Window, modelled: int, lags: int, other_lags: int, steps: Sequence[int]) -> Design:
    """Design one-step equations for the first columns, and one for column 0 at each of `steps`."""
    measured, count = units(window), len(window.names)
    distances = np.abs(measured.standardise(window.values))
    spreads = np.maximum(1.4826 * median(distances, window.known & (distances > 0)), 0.5**0.5)
    columns, ahead = np.array([*((n, 1) for n in range(modelled)), *((0, h) for h in steps)]).T
    depths = np.where(np.arange(count) < modelled, lags, other_lags)
    lag = np.arange(max(*depths, 1))[:, None]
    column = np.arange(count)
    own = columns[:, None, None]

    past = np.where(column == own, 1.0, _CROSS) * (lag < depths) / np.maximum(lag, 1)
    # In these units, the level of any stationary AR(1) has a coefficient of -1/2.
    past[:, 0, :modelled] /= spreads[:modelled]
    past[:, :, modelled:] /= _CROSS * np.sqrt(max(count - modelled, 1))
    present = _CONCURRENT * (column < own)
    blocks = np.concatenate([past, present], axis=1)
    places = np.flatnonzero(np.append(True, blocks.any(axis=0)))
    weights = _with_intercept((blocks * (measured.scale > 0)).reshape(len(columns), -1))[:, places]
    sizes = np.sqrt(ahead) if lags else spreads[columns]
    return Design(
        units=measured,
        spreads=spreads,
        modelled=modelled,
        order=len(lag),
        anchored=lags > 0,
        columns=columns,
        steps=ahead,
        sizes=sizes,
        places=places,
        weights=weights,
    )


def rows(design: Design, window: Window, count: int) -> Rows:
    """Return the last `count` rows of each equation."""
    parts = {}
    for steps in set(design.steps.tolist()):
        before, known = history(design, window, steps, count)
        now = design.units.standardise(window.values[-count:])
        seen = window.known[-count:]
        if design.anchored:
            now, seen = now - before[:, 0], seen & known[:, 0]
        else:
            seen = seen & known[:, 0].any(axis=1, keepdims=True)
        past = regressors(design, before[:, 0], changes(before, known))
        present = (now * seen).clip(-REACH, REACH)
        parts[steps] = np.hstack([past, present])[:, design.places], now, seen
    terms, values, flags = map(np.array, zip(*(parts[h] for h in design.steps), strict=True))
    own = np.arange(len(design.columns)), slice(None), design.columns
    targets = (values[own] / design.sizes[:, None]).clip(-_FARTHEST, _FARTHEST)
    usable = flags[own] & (design.units.scale[design.columns, None] > 0)
    floors = np.where(
        usable, np.where(design.anchored & (targets == 0), _REPEATED, _FLOOR), _UNSEEN
    )
    overlaps = np.ones_like(targets) * design.steps[:, None]
    return Rows(terms * design.weights[:, None], targets, floors, overlaps)


def history(design: Design, window: Window, back: int, count: int) -> tuple[Floats, Flags]:
    """Return standardised lags (count, order, columns), from `back` periods before each row."""
    values, known = lagged(window, back + np.arange(design.order))
    return design.units.standardise(values[-count:]), known[-count:]


def changes(values: Floats, known: Flags) -> Floats:
    """Return the changes within a `history`, newest first. An unknown change is 0."""
    return (values[:, :-1] - values[:, 1:]) * (known[:, :-1] & known[:, 1:])


def regressors(design: Design, levels: Floats, moves: Floats) -> Floats:
    """Return the intercept and the lagged terms, before `Design.weights` is applied."""
    reach = np.where(np.arange(levels.shape[1]) < design.modelled, _FARTHEST, REACH)
    past = [(levels / design.spreads).clip(-reach, reach)[:, None], moves.clip(-REACH, REACH)]
    return _with_intercept(np.concatenate(past, axis=1).reshape(len(levels), -1))


def _with_intercept(terms: Floats) -> Floats:
    return np.hstack([np.ones((len(terms), 1)), terms])
