"""A panel as regressors: point forecasts in a standard unit, measured from a slow origin.

The weights' sum is the slope of the outcome on the average forecast's height above the origin,
which is the mean of all earlier averages. If that height dwarfs the agents' errors, as in a trend,
the sum must be very near one, or the errors would be larger. So the sum's departure from one is
multiplied by a gain, which falls below 1 once heights pass the usual error. The gain starts
near 0, since the first few periods say little about either the origin or the usual error.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...densities.base import SCORES
from ..protocol import Panel
from ..standard import Seen
from .model import Periods

_ONE_SD = np.searchsorted(SCORES, [-1.0, 1.0])
_REACH = 1.5  # in usual errors: the typical height up to which the gain is 1
_SETTLING = 10  # periods in which the gain reaches half of its value
_LEAP = 2.0  # in typical heights: the most that one period's height counts for
_FAR = 6.0  # in usual errors
_MEMORY = 0.98  # of the typical height


class Origin(NamedTuple):
    periods: int = 0
    place: float = 0.0
    height: float = 0.0  # typical, as a root mean square
    gain: float = 0.0  # in the last period


class Reading(NamedTuple):
    """One panel. An outcome z in its units is `average + unit * z`."""

    seen: Seen
    average: float
    unit: float
    guessed: bool  # whether the unit is taken from errors, since no agent states a spread
    departures: Floats  # (slots,)
    level: float
    origin: Origin  # once this panel is counted

    @property
    def ahead(self) -> Periods:
        """The period, with an outcome of 0 in place of the one to come."""
        return Periods(self.departures[None], np.array([self.level]), np.zeros(1))

    def period(self, observed: float) -> Periods:
        """An outcome far beyond every agent is capped, and says nothing about their weights."""
        frame, miss = self.seen.frame, observed - self.average
        if frame.clip(observed) == observed:
            return self.ahead._replace(outcomes=np.array([miss / self.unit]))
        capped = np.sign([miss]) * _FAR * frame.usual / self.unit
        return Periods(np.zeros((1, len(self.departures))), np.zeros(1), capped)

    @property
    def loadings(self) -> Floats:
        """The slots' weights are their shares, plus this matrix times the model's coefficients.

        An absent agent is taken to say the average, so its weight passes to the others.
        """
        present = np.sign(self.seen.shares)
        return np.diag(present) + np.outer(self.seen.shares, self.origin.gain - present)


def read(origin: Origin, seen: Seen, panel: Panel, free_sum: bool) -> Reading:
    """Without `free_sum` the weights sum to one, and the origin makes no difference."""
    frame, shares = seen.frame, seen.shares
    # A mean may lie anywhere in a heavy tail, so it is kept among the quantiles that count.
    bounded = frame.draws(seen.tables) * frame.unit
    means = [np.nan if (mean := each.mean) is None else mean for each in panel.values()]
    points = np.clip(np.array(means) - frame.consensus, bounded[:, 0], bounded[:, -1])
    points = seen.members @ np.where(np.isnan(points), bounded[:, len(SCORES) // 2], points)
    offset = float(shares @ points)
    average, unit, height, guessed = frame.consensus + offset, 1.0, offset, False
    if np.isfinite(frame.usual):
        stated = np.diff(seen.tables[frame.usable][:, _ONE_SD]) / 2
        stated = np.sort(stated[stated > 0])
        guessed = not len(stated)
        unit = frame.unit if guessed else max(frame.unit, float(stated[(len(stated) - 1) // 2]))
        height = average - origin.place if origin.periods else 0.0
        origin = _count(origin, average, height, _REACH * frame.usual)
    else:
        origin = Origin(gain=1.0)
    origin = origin._replace(gain=origin.gain * free_sum)
    departures = (points - offset) * (shares > 0) / unit
    return Reading(seen, average, unit, guessed, departures, origin.gain * height / unit, origin)


def _count(origin: Origin, average: float, height: float, reach: float) -> Origin:
    gain = reach / max(reach, origin.height, abs(height) / _LEAP)
    bound = _LEAP * max(reach, origin.height)
    counted = min(max(height, -bound), bound)
    periods = origin.periods + 1
    gain *= periods**2 / (periods**2 + _SETTLING**2)
    share = max(1 / periods, 1 - _MEMORY)
    typical = float(np.hypot(np.sqrt(1 - share) * origin.height, np.sqrt(share) * counted))
    return Origin(periods, average - height + counted / periods, typical, gain)
