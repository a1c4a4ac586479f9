"""How much wider or narrower forecasts should have been, at each horizon.

    stretch = ratio ^ (t^2 / (t^2 + 4))

The ratio is that of the median's misses to the misses that the forecasts expected, and t is its
logarithm in standard errors. So chance moves the spread little, and a clear fault is fully mended.
"""

from math import exp, log, pi, sqrt

import numpy as np
from scipy.special import ndtri

from ...arrays import Floats
from ..pools import LEVELS
from .record import Record
from .table import SCORED

_PRIOR = 2.0  # periods in which forecasts are taken to have been calibrated
_DOUBT = 2.0  # in standard errors: a fault of this size is half mended
_VARIANCE = pi / 2 - 1  # of one ratio, for a calibrated normal
_WORST = 4.0  # in the misses that the stretched forecast expected
_MOST = 100.0
_NORMAL = sqrt(2 / pi) / float(np.abs(ndtri(LEVELS[SCORED])).mean())


def ratio(unstretched: Floats, stretch: float, outcome: float) -> float:
    """For one forecast, given at the scored levels."""
    values, half = unstretched.tolist(), len(SCORED) // 2
    expected = _NORMAL * (sum(values[half:]) - sum(values[:half])) / len(values)
    miss = abs(outcome - (values[half - 1] + values[half]) / 2)
    most = min(_WORST * stretch, _MOST)
    return float(miss / expected) if miss < most * expected else most


def stretch(record: Record, ratios: Floats, discount: float) -> float:
    periods, total = record.periods(discount), float(record.total(ratios, discount))
    fault = log((total + _PRIOR) / (periods + _PRIOR))
    t_squared = fault**2 * periods / _VARIANCE
    return exp(fault * t_squared / (t_squared + _DOUBT**2))
