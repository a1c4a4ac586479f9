"""The table of a direct regression, which forecasts a given number of steps in one go.

y[t + steps] - y[t]  on  1, y[t], the latest changes in y, and the predictors as known at t
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints, kernel
from ...densities import Density
from ..parts import PartTable, Predictors, edge_table, survey
from ..protocol import Edge
from ..spread import Noise, around, noise_of, trust_in, typical_size
from ..window import Flags, Window, medians, with_shares
from .standard import MOMENTUM, drift_variance, standardise, usable_columns

PRIOR_SD = 0.5  # of a coefficient on a standard regressor, in sds of the noise
_LEAST_ROWS = 8
_PERSISTENT = 2.0  # a column's sd over that of its changes, at an autocorrelation of 0.875
_CLIP, _NOWCAST_CLIP = 5.0, 8.0  # in robust sds; a nowcast extrapolates less, so believes more


class Design(NamedTuple):
    """A direct regression's data. `own` and `others` have one more row, to forecast from."""

    y: Floats  # (rows,)
    trusted: Floats  # (rows,)
    own: Floats  # (rows + 1, 1 + lags)
    prior: Floats  # (1 + lags,): the variances of their coefficients
    others: Floats  # (rows + 1, any)
    steps: int
    origin: float  # the forecast in the stream's units is origin + scale * y
    scale: float
    is_nowcast: bool = False  # whether a faster predictor is ahead of the series

    def density(self, mean: float, doubt: float, errors: Floats, discount: float) -> Density:
        """Return the forecast, with noise like the past `errors`. `doubt` is that of `mean`."""
        noise = noise_of(np.ascontiguousarray(errors), typical_size(self.y), discount, self.steps)
        return self.restore(mean, doubt, noise)

    def restore(self, mean: float, doubt: float, noise: Noise) -> Density:
        """Return the forecast in the stream's units, given its mean, doubt and noise."""
        return around(self.origin + self.scale * mean, noise, self.scale, doubt)


class _Series(NamedTuple):
    """The usable predictors over the window and the edge, as `_predictors` takes them."""

    times: Ints
    known: Flags
    columns: Ints
    series: Floats  # these two are from `_standard_series`
    is_slow: Flags


def too_short(window: Window, steps: int) -> bool:
    """Whether too few pairs of readings lie `steps` apart for a direct regression."""
    return len(_pairs(window.times, steps)) < max(_LEAST_ROWS, 2 * steps)


def design(
    window: Window, steps: int, lags: int, edge: Edge = (), spare: int = 0, raw: bool = False
) -> Design:
    """Return the regression that forecasts `steps` periods ahead.

    With no usable predictor, `others` holds `spare` further changes in y.
    """
    return designs(window, [steps], lags, edge, spare, raw)[0]


def designs(
    window: Window,
    horizons: Sequence[int],
    lags: int,
    edge: Edge,
    spare: int = 0,
    raw: bool = False,
) -> list[Design]:
    """Return `design` for several numbers of steps, which share the work on the predictors."""
    own = [each.tobytes() for each in (window.times, window.values[:, 0], window.known[:, 0])]
    parts, found = edge_table(edge, window.names), []
    prepared: dict[tuple[int, bytes], _Series] = {}
    for steps in horizons:
        periods = min(steps, len(edge))
        means, shares = survey(len(parts.names), *parts[2:], periods, periods < steps)
        if (key := (periods, shares.tobytes())) not in prepared:
            prepared[key] = _series(window, parts, means, shares, raw)
        origins, table = _autoregression(*own, steps, lags, spare, raw)
        is_nowcast = any(isinstance(each, Predictors) for each in edge[:steps])
        others = table.others
        if len(prepared[key].columns):
            ahead = steps if is_nowcast else 0
            others = _predictors(*prepared[key], len(window.names), origins, ahead, raw)
        found.append(Design(*table[:4], others, *table[5:8], is_nowcast))
    return found


def _series(window: Window, edge: PartTable, means: Floats, shares: Floats, raw: bool) -> _Series:
    times, values, known = with_shares(window, edge, means, shares)
    columns = usable_columns(window.times, values, known, window.variables)[1:]
    return _Series(times, known, columns, *_standard_series(values, known, columns, raw))


@lru_cache(maxsize=64)
def _autoregression(
    times: bytes, values: bytes, known: bytes, steps: int, lags: int, spare: int, raw: bool
) -> tuple[Ints, Design]:
    """Return the times of a design's rows, and the design of a series that has no predictors.

    It is cached by the series' bytes, since a predictor's release leaves this part as it was. The
    arrays are therefore shared, and must not be changed.
    """
    window = Window(
        variables=1,
        times=np.frombuffer(times, np.int64).copy(),
        values=np.frombuffer(values)[:, None].copy(),
        known=np.frombuffer(known, np.bool_)[:, None].copy(),
    )
    units, standard, calm = standardise(window, raw)
    origins, y, trusted, history = _own_past(
        window.times, standard[:, 0], calm[:, 0], steps, lags, spare, raw
    )
    prior = np.array([(PRIOR_SD / max(lag - 1, 1)) ** 2 for lag in range(lags + 1)])
    prior[0] += drift_variance(y, trusted)
    own, spares = history[:, : 1 + lags], history[:, 1 + max(lags, 1) :].clip(-_CLIP, _CLIP)
    origin = units.centre[0] + units.scale[0] * (history[-1, 1] if lags else 0.0)
    return origins, Design(y, trusted, own.copy(), prior, spares, steps, origin, units.scale[0])


@kernel
def _pairs(times: Ints, steps: int) -> Ints:
    """Return the pairs of rows that lie `steps` apart: (pairs, 2)."""
    pairs, count, end = np.empty((len(times), 2), np.int64), 0, 0
    for start in range(len(times)):
        while end < len(times) - 1 and times[end] < times[start] + steps:
            end += 1
        pairs[count, 0], pairs[count, 1] = start, end
        count += times[end] == times[start] + steps
    return pairs[:count]


@kernel
def _own_past(
    times: Ints, values: Floats, calm: Floats, steps: int, lags: int, spare: int, raw: bool
) -> tuple[Ints, Floats, Floats, Floats]:
    """Return the part of a design that comes from the series alone.

    That is the time of each origin, y, the trust in y, and a row for each origin of 1, the level
    and its latest changes. A straight line fills a gap.
    """
    pairs, depth, most = _pairs(times, steps), max(lags, 1) + spare, np.inf if raw else MOMENTUM
    origins, history = np.empty(len(pairs) + 1, np.int64), np.empty((len(pairs) + 1, 1 + depth))
    y, trusted = np.empty(len(pairs)), np.empty(len(pairs))
    for n in range(len(origins)):
        row = pairs[n, 0] if n < len(pairs) else len(times) - 1
        origins[n], later, least = times[row], values[row], calm[row] if lags else 1.0
        history[n, 0], history[n, 1] = 1.0, later
        for back in range(1, depth):
            while row and times[row] > origins[n] - back:
                row -= 1
            value, beyond = values[row], origins[n] - back - times[row]
            if beyond > 0:
                value += beyond / (times[row + 1] - times[row]) * (values[row + 1] - value)
            history[n, 1 + back], later = min(max(later - value, -most), most), value
            least = min(least, calm[row]) if back < lags else least
        if n < len(pairs):
            y[n], trusted[n] = values[pairs[n, 1]] - history[n, 1] * (lags > 0), least
    usual = np.inf if raw else typical_size(y)
    for n in range(len(y)):
        trusted[n] = min(trusted[n], trust_in(y[n] / usual))
    return origins, y, trusted, history


@kernel
def _predictors(
    times: Ints,
    known: Flags,
    columns: Ints,
    series: Floats,
    is_slow: Flags,
    first_begun: int,
    origins: Ints,
    steps: int,
    raw: bool,
) -> Floats:
    """Return each of `columns`, lagged at every origin by as much as it is behind at the last.

    One that is ahead enters a second time, led by as much. A persistent one adds its change.
    In a nowcast, which has `steps` above 0, the first stays only beside the whole period that is
    forecast, since what lies far behind would only dilute the rest. The columns from `first_begun`
    on are parts of periods. `series` and `is_slow` are from `_standard_series`.
    """
    reach = np.inf if raw else _NOWCAST_CLIP if steps else _CLIP
    terms, size = np.empty((4 * len(columns), 3), np.int64), 0  # is a change, place, offset
    for turn in range(4):
        is_change, is_led = turn // 2, turn % 2
        for place, column in enumerate(columns):
            last = len(times) - 1
            while not known[last, column]:
                last -= 1
            offset = times[last] - origins[-1]
            stays = offset <= 0 or not steps or (offset == steps and column < first_begun)
            if (offset > 0 if is_led else stays) and (is_slow[place] or not is_change):
                terms[size, 0], terms[size, 1] = is_change, place
                terms[size, 2], size = offset if is_led else min(offset, 0), size + 1
    found = np.empty((len(origins), size))
    rows = np.empty(len(origins), np.int64)  # that stand at each origin plus the offset
    for term in range(size):
        own, offset, row = series[terms[term, 0], terms[term, 1]], terms[term, 2], 0
        if term == 0 or offset != terms[term - 1, 2]:
            for n in range(len(origins)):
                while row < len(times) - 1 and times[row + 1] <= origins[n] + offset:
                    row += 1
                rows[n] = row
        for n in range(len(origins)):
            found[n, term] = min(max(own[rows[n]], -reach), reach)
    return found


@kernel
def _standard_series(
    values: Floats, known: Flags, columns: Ints, raw: bool
) -> tuple[Floats, Flags]:
    """Return some columns' levels and changes in robust sds, and which columns are persistent.

    The first has the shape (2, columns, rows). With `raw`, the levels are as they were, and no
    column is persistent.
    """
    series, is_slow = np.zeros((2, len(columns), len(values))), np.zeros(len(columns), np.bool_)
    centres, seen = medians(values, known), np.empty(len(values))
    for place, column in enumerate(columns):
        levels, changes, has_started = series[0, place], series[1, place], False
        for row in range(len(values)):
            value, has_started = values[row, column], has_started or known[row, column]
            levels[row] = value if raw else (value - centres[column]) * has_started
            changes[row] = value - values[max(row - 1, 0), column]
            seen[row] = levels[row] * known[row, column]
        if not raw:
            wide, narrow = typical_size(seen), typical_size(changes)
            is_slow[place] = wide > _PERSISTENT * narrow
            for row in range(len(values)):
                levels[row] /= wide
                changes[row] /= narrow
    return series, is_slow
