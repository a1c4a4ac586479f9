"""How much each period of a ledger counts, when its sums are read as a time series.

The streams and horizons of a group err together, so a period counts as one observation however
many forecasts it judges. Forecasts that look several periods ahead also share their shocks with
their neighbours, and then it takes that many periods to make one observation.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints, kernel
from .standard_panel import clip, median_low

_LONGEST_GAP = 24.0  # in periods: a longer one fades the past no further
_PRIOR = 12.0  # periods in which forecasts are taken to have overlapped by their horizon


class PeriodWeights(NamedTuple):
    """How much each period of a ledger counts, for all horizons or for one."""

    steps: Floats  # (periods,): how many periods each is after the last, unobserved ones included
    counts: Floats  # (periods,): of outcomes
    shares: Floats  # (periods,): of one outcome in a whole observation
    overlap: float = 1.0  # periods to an observation


@kernel
def steps_between(periods: Ints) -> Floats:
    """Return `PeriodWeights.steps`. The usual gap between a ledger's periods is one step."""
    steps = np.zeros(len(periods))
    for t in range(1, len(periods)):
        steps[t] = periods[t] - periods[t - 1]
    usual = median_low(steps[1:])
    for t in range(1, len(periods)):
        steps[t] = clip(np.rint(steps[t] / usual), 1.0, _LONGEST_GAP)
    return steps


@kernel
def period_weights(steps: Floats, sums: Floats, column: int, overlap: float) -> PeriodWeights:
    """Weigh the periods by the outcome counts in a `column` of the sums, or none if it is -1.

    A period with fewer outcomes than the last is partly reported, and counts in part.
    """
    counts, shares = np.empty(len(steps)), np.empty(len(steps))
    before = 1.0
    for t in range(len(steps)):
        counts[t] = sums[t, column] if column >= 0 else 0.0
        shares[t] = 1 / max(counts[t], before, 1.0) / overlap
        before = counts[t]
    return PeriodWeights(steps, counts, shares, overlap)


@kernel
def overlap_of(sums: Floats, counts: int, misses: int, horizon: float) -> float:
    """Estimate how many periods make one observation, from how alike neighbours' misses are.

    It is at most the horizon, and may be less. A horizon is only a label, and forecasts of a day's
    24th hour do not overlap from day to day.
    """
    if horizon <= 1 or counts < 0 or misses < 0:
        return 1.0
    n = total = squares = changes = last = 0.0
    for t in range(len(sums)):
        if sums[t, counts] > 0:
            miss = sums[t, misses] / sums[t, counts]
            changes += (miss - last) ** 2 if n else 0.0
            n, total, squares, last = n + 1, total + miss, squares + miss * miss, miss
    unlike = changes / (2 * (squares - total * total / max(n, 1.0)) + 1e-9)  # 1 - the correlation
    unlike = (n * unlike + _PRIOR * 2 / (horizon + 1)) / (n + _PRIOR)
    return clip(2 / unlike - 1, 1.0, horizon)


@kernel
def weights(weighting: PeriodWeights, discount: float) -> Floats:
    """Return the weight of each period's sums in the discounted sum of the periods' means."""
    steps, shares = weighting.steps, weighting.shares
    each, fade = np.empty(len(steps)), 1.0
    discount **= 1 / weighting.overlap
    for t in range(len(steps) - 1, -1, -1):
        each[t] = fade * shares[t]
        fade *= discount if steps[t] == 1 else discount ** steps[t]
    return each


@kernel
def totals(
    weighting: PeriodWeights, sums: Floats, first: int, past: int, discount: float
) -> Floats:
    """Return the discounted sum of the periods' means, for the columns `first` up to `past`."""
    each, result = weights(weighting, discount), np.zeros(past - first)
    for t in range(len(each)):
        weight = each[t]
        for k in range(len(result)):
            result[k] += weight * sums[t, np.uint64(first + k)]
    return result


@kernel
def squares(
    weighting: PeriodWeights, sums: Floats, first: int, past: int, discount: float
) -> Floats:
    """Return the discounted sum of the squares of the periods' means."""
    each, result = weights(weighting, discount), np.zeros(past - first)
    shares = weighting.shares
    for t in range(len(each)):
        weight = each[t] * shares[t] * weighting.overlap
        for k in range(len(result)):
            result[k] += weight * sums[t, np.uint64(first + k)] ** 2
    return result


@kernel
def periods(weighting: PeriodWeights, discount: float) -> float:
    """Return the discounted number of periods."""
    each, counts = weights(weighting, discount), weighting.counts
    total = 0.0
    for t in range(len(each)):
        total += each[t] * counts[t]
    return total
