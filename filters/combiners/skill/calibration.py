"""How much wider or narrower forecasts should have been, at each horizon.

    stretch = ratio ^ (t^2 / (t^2 + 4))

The ratio is that of the median's misses to the misses that the forecasts expected, and t is its
logarithm in standard errors. So chance moves the spread little, and a clear fault is fully mended.

Misses come in runs, so a spread that is right on average leaves too many outcomes outside. At the
level whose normal score is z, the stretch is therefore multiplied by

    (1 + doubt z^2) exp(tail min(z^2 / 1.645^2, 1))

The first factor is the leading term by which Student's t exceeds the normal, for a scale that has
been estimated. The second grows with the misses of the 90% interval beyond one in ten, over the
ledger's window. So it mends most of a lasting fault, but not all.
"""

from collections.abc import Sequence
from math import exp, log, pi, sqrt
from operator import mul

import numpy as np
from scipy.special import ndtri

from ...arrays import Floats, kernel
from ..leads import MIDDLE, borrow, spread_factor
from ..pools import LEVELS
from .standard_panel import N_LEVELS, N_SCORED, SCORED, clip

_PRIOR = 2.0  # periods in which forecasts are taken to have been calibrated
_VARIANCE = pi / 2 - 1  # of one ratio, for a calibrated normal
_WORST = 4.0  # in the misses that the stretched forecast expected
_MOST = 100.0
_NORMAL = sqrt(2 / pi) / float(np.abs(ndtri(LEVELS[SCORED])).mean())
_SQUARES = ndtri(LEVELS) ** 2
_REACH = np.minimum(_SQUARES / _SQUARES[SCORED[0]], 1.0)
_STEP = 0.05  # of the tail, for each observation too many outside the interval
_LEAST_TAIL, _MOST_TAIL = -0.15, 0.7
_ROUNDING = 1e-9  # in scales: a count often lies on the very edge
_spread_factor = kernel(spread_factor)


@kernel
def ratio(unstretched: Floats, stretch: float, outcome: float) -> float:
    """Return one forecast's miss over its expected miss. Its quantiles are at the scored levels."""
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
def outside(unstretched: Floats, stretch: float, outcome: float) -> float:
    """Return 1 if the outcome was outside the 90% interval and 0 if not, less the 0.1 expected."""
    middle = (unstretched[N_SCORED // 2 - 1] + unstretched[N_SCORED // 2]) / 2
    low = middle + stretch * (unstretched[0] - middle) - _ROUNDING
    high = middle + stretch * (unstretched[N_SCORED - 1] - middle) + _ROUNDING
    return -0.1 if low <= outcome <= high else 0.9


@kernel
def doubt(periods: float) -> float:
    """Return the tails' allowance for an estimated scale: 1 / (4 df), shrunk by the prior."""
    return periods / (periods + _PRIOR) ** 2 / 4


@kernel
def tail(total: float) -> float:
    """Return the tails' log factor, from the sum of the periods' means of `outside`."""
    return clip(_STEP * total, _LEAST_TAIL, _MOST_TAIL)


@kernel
def by_level(learned: Floats) -> Floats:
    """Return the stretch at each of `LEVELS`. `learned` is the stretch, doubt and tail."""
    each = np.empty(N_LEVELS)
    for i in range(N_LEVELS):
        each[i] = learned[0] * (1 + learned[1] * _SQUARES[i]) * exp(learned[2] * _REACH[i])
    return each


@kernel
def stretched(quantiles: Floats, stretches: Floats) -> Floats:
    """Stretch quantiles about their median, without letting any pass its neighbour."""
    result, median = np.empty(N_LEVELS), quantiles[MIDDLE]
    result[MIDDLE] = median
    for i in range(MIDDLE + 1, N_LEVELS):
        result[i] = max(median + stretches[i] * (quantiles[i] - median), result[i - 1])
    for i in range(MIDDLE - 1, -1, -1):
        result[i] = min(median + stretches[i] * (quantiles[i] - median), result[i + 1])
    return result


@kernel
def stretch(total: float, periods: float) -> float:
    """Return the stretch, from the discounted sum of the periods' ratios and their number."""
    return _spread_factor(log((total + _PRIOR) / (periods + _PRIOR)), periods, _VARIANCE)


def stretch_at_lead(
    gaps: Sequence[float], totals: Sequence[float], periods: Sequence[float]
) -> float:
    """Return `stretch` from the sums at several leads, each `gaps` steps from this one."""
    pairs = zip(totals, periods, strict=True)
    faults = [log((total + _PRIOR) / (count + _PRIOR)) for total, count in pairs]
    shares, count = borrow(gaps, periods, faults)
    return _spread_factor(sum(map(mul, shares, faults)), count, _VARIANCE)
