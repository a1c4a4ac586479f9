"""A panel as regressors: point forecasts in a standard unit, measured from a slow origin.

The weights' sum is the slope of the outcome on the average forecast's height above the origin,
a bounded running mean of earlier averages. If that height dwarfs the agents' errors, as in a trend,
the sum must be very near one, or the errors would be larger. So the sum's departure from one is
multiplied by a gain, which falls below 1 once heights pass the usual error. The gain starts
near 0, since the first few periods say little about either the origin or the usual error.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...densities.base import ABOVE, BELOW, MIDDLE
from ..overlaps import Pace
from ..protocol import Panel
from ..standard import Seen
from ..standard.units import positive_median
from .model import Periods

REACH = 1.5  # in usual errors: the typical height up to which the gain is 1
_SETTLING = 10  # periods in which the gain reaches half of its value
_LEAP = 2.0  # in typical heights: the most that one period's height counts for
FAR = 6.0  # in usual errors
_MEMORY = 0.98  # of the typical height


class Origin(NamedTuple):
    """The running mean from which forecasts are measured, and their typical height above it."""

    periods: int = 0
    place: float = 0.0
    height: float = 0.0  # typical, as a root mean square
    gain: float = 0.0  # in the last period


class PointPanel(NamedTuple):
    """One panel as regressors. An outcome z in its units is `average + unit * z`."""

    seen: Seen
    average: float
    unit: float
    guessed: bool  # whether the unit is taken from errors, since no agent states a spread
    ahead: Periods  # with an outcome of 0 in place of the one to come
    origin: Origin  # once this panel is counted

    def period(self, observed: float, pace: Pace) -> Periods:
        """Add the outcome. One far beyond every agent is capped, and teaches no weight."""
        miss = np.array([observed - self.average]) / self.unit
        period = self.ahead._replace(
            outcomes=miss, powers=np.array([pace.power]), steps=np.array([float(pace.steps)])
        )
        if self.seen.frame.clip(observed) == observed:
            return period
        return period._replace(
            departures=0 * period.departures,
            levels=0 * period.levels,
            outcomes=np.sign(miss) * FAR * period.usual,
        )


def read(origin: Origin, seen: Seen, panel: Panel, free_sum: bool) -> PointPanel:
    """Turn a panel into regressors. Without `free_sum`, the origin makes no difference."""
    frame, points = seen.frame, seen.members @ _points(seen, panel)
    offset = float(seen.shares @ points)
    average = frame.consensus + offset
    if np.isfinite(frame.usual):
        stated = _stated_spread(seen)
        unit = max(frame.unit, stated)
        usual = frame.usual
        guessed = not stated
        height = average - origin.place if origin.periods else 0.0
        origin = count_height(origin, average, height, REACH * usual)
    else:  # the data's own units
        unit = 1.0
        usual = 1.0
        guessed = False
        height = average
        origin = Origin(gain=1.0)
    origin = origin._replace(gain=origin.gain * free_sum)
    ahead = Periods(
        usual=np.array([usual]) / unit,
        departures=np.array([(points - offset) * (seen.shares > 0)]) / unit,
        levels=np.array([origin.gain * height]) / unit,
        outcomes=np.zeros(1),
        powers=np.ones(1),
        shares=seen.shares[None],
        gains=np.array([origin.gain]),
        steps=np.ones(1),
    )
    return PointPanel(seen, average, unit, guessed, ahead, origin)


def _points(seen: Seen, panel: Panel) -> Floats:
    """Return each agent's mean, or else its median, less the consensus. Far tails are cut."""
    quantiles = seen.frame.draws(seen.tables) * seen.frame.unit
    means = np.array([each.mean for each in panel.values()], float) - seen.frame.consensus
    bounded = np.clip(means, quantiles[:, 0], quantiles[:, -1])
    return np.where(np.isnan(means), quantiles[:, MIDDLE], bounded)


def _stated_spread(seen: Seen) -> float:
    """Return the median sd of the agents that state a spread, or 0 if none does."""
    spreads = np.diff(seen.tables[seen.frame.usable][:, [BELOW, ABOVE]]) / 2
    return positive_median(spreads)


def count_height(origin: Origin, average: float, height: float, reach: float) -> Origin:
    """Update the origin, the typical height and the gain with one more period."""
    gain = reach / max(reach, origin.height, abs(height) / _LEAP)
    bound = _LEAP * max(reach, origin.height)
    counted = min(max(height, -bound), bound)
    periods = origin.periods + 1
    gain *= periods**2 / (periods**2 + _SETTLING**2)
    share = max(1 / periods, 1 - _MEMORY)
    typical = float(np.hypot(np.sqrt(1 - share) * origin.height, np.sqrt(share) * counted))
    return Origin(periods, average - height + counted / periods, typical, gain)
