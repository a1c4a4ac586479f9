"""How much wider or narrower forecasts should have been, at each horizon.

    stretch = ratio ^ (t^2 / (t^2 + 4))

The ratio is that of the median's misses to the misses that the forecasts expected, and t is its
logarithm in standard errors. So chance moves the spread little, and a clear fault is fully mended.
"""

from math import exp, log, pi, sqrt

import numpy as np
from scipy.special import ndtri

from ...arrays import Floats, kernel
from ..leads import borrow
from ..pools import LEVELS
from .table import N_SCORED, SCORED

_PRIOR = 2.0  # periods in which forecasts are taken to have been calibrated
_DOUBT = 2.0  # in standard errors: a fault of this size is half mended
_VARIANCE = pi / 2 - 1  # of one ratio, for a calibrated normal
_WORST = 4.0  # in the misses that the stretched forecast expected
_MOST = 100.0
_NORMAL = sqrt(2 / pi) / float(np.abs(ndtri(LEVELS[SCORED])).mean())


@kernel
def ratio(unstretched: Floats, stretch: float, outcome: float) -> float:
    """The ratio for one forecast, which is given at the scored levels."""
    half = N_SCORED // 2
    lower = upper = 0.0
    for k in range(half):
        lower += unstretched[k]
        upper += unstretched[half + k]
    expected = _NORMAL * (upper - lower) / N_SCORED
    miss = abs(outcome - (unstretched[half - 1] + unstretched[half]) / 2)
    most = min(_WORST * stretch, _MOST)
    return miss / expected if miss < most * expected else most


@kernel
def stretch(total: float, periods: float) -> float:
    """The stretch, from the discounted sum of the periods' mean ratios and their number."""
    return _mended(log((total + _PRIOR) / (periods + _PRIOR)), periods)


def stretch_at_lead(gaps: Floats, totals: Floats, periods: Floats) -> float:
    """The same, from the sums of panels at several leads, each some steps from this one."""
    faults = np.log((totals + _PRIOR) / (periods + _PRIOR))
    shares, count = borrow(gaps, periods, faults)
    return _mended(float(shares @ faults), count)


@kernel
def _mended(fault: float, periods: float) -> float:
    t_squared = fault**2 * periods / _VARIANCE
    return exp(fault * t_squared / (t_squared + _DOUBT**2))
