"""The table of a direct regression, which forecasts a given number of steps in one go.

y[t + steps] - y[t]  on  1, y[t], the latest changes in y, and the predictors as known at t
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...densities import Density
from ..parts import Predictors
from ..protocol import Edge
from ..spread import Spread, spread, trust, typical
from ..window import SO_FAR, Window, extend, median, with_parts
from .standard import (
    MOMENTUM,
    between,
    drift_variance,
    last_known,
    rows_at,
    select,
    standardise,
    usable,
)

PRIOR_SD = 0.5  # of a coefficient on a standard regressor, in sds of the noise
_LEAST_ROWS = 8
_PERSISTENT = 2.0  # a column's sd over that of its changes, at an autocorrelation of 0.875
_CLIP, _NOWCAST_CLIP = 5.0, 8.0  # in robust sds; a nowcast extrapolates less, so believes more


class Design(NamedTuple):
    """`own` and `others` have a row more than `y`: the one to forecast from."""

    y: Floats  # (rows,)
    trusted: Floats  # (rows,)
    own: Floats  # (rows + 1, 1 + lags)
    prior: Floats  # (1 + lags,): the variances of their coefficients
    others: Floats  # (rows + 1, any)
    steps: int
    origin: float  # the forecast in the stream's units is origin + scale * y
    scale: float
    is_nowcast: bool = False  # whether a faster predictor is ahead of the series

    def about_mean(self) -> "Design":
        """The same regression, with a prior that the series has no memory rather than all."""
        level = self.own[:, 1:2].sum(axis=1)  # 0 if it has no lags
        return self._replace(y=self.y + level[:-1], origin=self.origin - self.scale * level[-1])

    def density(self, mean: float, doubt: float, errors: Floats, discount: float) -> Density:
        """`doubt` is the variance of `mean`, over the noise's."""
        noise = spread(errors[:, None], typical(self.y[:, None]), discount, overlap=self.steps)
        return self.restore(mean, doubt, noise)

    def restore(self, mean: float, doubt: float, noise: Spread) -> Density:
        return noise.around(self.origin + self.scale * mean, self.scale, doubt)


def too_short(window: Window, steps: int) -> bool:
    """Whether too few pairs of readings lie `steps` apart for a direct regression."""
    return int(np.isin(window.times + steps, window.times).sum()) < max(_LEAST_ROWS, 2 * steps)


def design(
    window: Window, steps: int, lags: int, edge: Edge = (), spare: int = 0, raw: bool = False
) -> Design:
    """With no usable predictor, `others` holds `spare` further changes in y."""
    is_nowcast = any(isinstance(values, Predictors) for values in edge[:steps])
    window, edge = with_parts(window, edge[:steps], ends=len(edge) < steps)
    window = select(window, usable(window))
    times, (units, values, calm) = window.times, standardise(window, raw)
    starts = np.flatnonzero(np.isin(times + steps, times))
    ends, origins = rows_at(times, times[starts] + steps), times[np.append(starts, -1)]
    past = between(times, values[:, :1], origins[:, None] - np.arange(max(lags, 1) + spare))[..., 0]
    changes = past[:, :-1] - past[:, 1:]
    history = np.hstack([past[:, :1], changes if raw else changes.clip(-MOMENTUM, MOMENTUM)])
    anchor = past[:, 0] * (lags > 0)
    y = values[ends, 0] - anchor[:-1]
    trusted = calm[rows_at(times, times[starts, None] - np.arange(lags)), 0].min(axis=1, initial=1)
    if not raw:
        trusted = np.minimum(trusted, trust(y / typical(y[:, None])))
    prior = (PRIOR_SD / np.maximum(np.arange(lags + 1) - 1, 1)) ** 2
    prior[0] += drift_variance(y, trusted)
    if len(window.names) > 1:
        others = _predictors(window, origins, edge, raw, steps if is_nowcast else None)
    else:
        others = history[:, max(lags, 1) :].clip(-_CLIP, _CLIP)
    own = np.hstack([np.ones((len(origins), 1)), history[:, :lags]])
    origin = units.centre[0] + units.scale[0] * anchor[-1]
    return Design(y, trusted, own, prior, others, steps, origin, units.scale[0], is_nowcast)


def _predictors(window: Window, origins: Ints, edge: Edge, raw: bool, steps: int | None) -> Floats:
    """Each predictor, lagged at every origin by as much as it is behind at the last.

    One that is ahead enters a second time, led by as much. A persistent one adds its change.
    In a nowcast, `steps` ahead, the first stays only beside the whole period that is forecast.
    """
    now, window = window.times[-1], extend(window, edge)
    offsets, values = last_known(window)[1:] - now, window.values[:, 1:]
    ahead = np.flatnonzero(offsets > 0)
    columns = np.append(np.arange(len(offsets)), ahead)
    wanted = origins[:, None] + np.append(np.minimum(offsets, 0), offsets[ahead])
    if steps is not None:  # what lies far behind a nowcast would only dilute the rest
        begun = np.strings.endswith(window.names[1:], SO_FAR)
        kept = np.append((offsets <= 0) | ((offsets == steps) & ~begun), np.ones(len(ahead), bool))
        columns, wanted = columns[kept], wanted[:, kept]
    rows = rows_at(window.times, wanted)
    if raw:
        return values[rows, columns]
    known = window.known[:, 1:]
    levels = (values - median(values, known)) * np.maximum.accumulate(known)
    changes = np.diff(values, axis=0, prepend=values[:1])
    wide, narrow = typical(levels * known), typical(changes)
    slow = (wide > _PERSISTENT * narrow)[columns]
    parts = (levels / wide)[rows, columns], (changes / narrow)[rows[:, slow], columns[slow]]
    reach = _CLIP if steps is None else _NOWCAST_CLIP
    return np.hstack(parts).clip(-reach, reach)
