"""The kernels of `auto`'s regression, which forecasts the error of the agents' mean and its size.

    outcome = mean of the agents' medians + theta . x + s e,     e ~ Student-t(5)
    log s = log(level x stated spread) + beta . z

x holds each agent's gap from the mean; a constant; the last error, and the last few; the last error
at this hour or season, and the mean of those; and the change that the agents foresee. z holds a
constant; the last few misses, the last dozen, and those at this hour or season; and the agents'
disagreement and stated spread.

Each z is the log of a ratio to its long-run mean, and `level` is that of the misses. theta is a
discounted ridge regression with Huber's weights. Most panels have no use for most x, so the prior
is a Student-t, whose variances take one EM step each period. beta takes one Newton step of a gamma
regression of the absolute misses.

A forecast may be made long before the periods ahead of it are in. So each period leaves a *row* of
what was known after it, and a later one is judged by the row that stood when it was forecast.
Errors that overlap say much the same, so such a period counts for only a part of one outcome, and
all memories are in whole outcomes.
"""

from math import exp, isnan, log, pi, sqrt

import numpy as np
from scipy.special import beta

from ...arrays import Floats, Ints, kernel
from ...densities.base import stand_in_scale
from ...densities.student import student_quantile
from ..leads import HIGH, LOW, MIDDLE
from ..pools import LEVELS
from .standard_panel import N_LEVELS, Flags, clip, median_above

_DF = 5.0
_SHAPE = student_quantile(_DF, LEVELS) * (_DF - 1) * beta(_DF / 2, 0.5) / (2 * sqrt(_DF))
"""The quantiles of the error e, scaled so that its mean absolute value is 1."""
_Z95, _MEAN_MISS = 1.6448536269514722, sqrt(2 / pi)  # of a standard normal

_FEW, _DOZEN, _LONG, _CENTRE_MEMORY, _SPREAD_MEMORY = 3.0, 12.0, 60.0, 100.0, 200.0  # outcomes
_SEASON_DISCOUNT = 0.98  # for each cycle
_TRUST = 3.0  # outcomes that the agents' stated spread is worth
_TERM_VARIANCE, _GAP_VARIANCE, _PRIOR_DF = 0.01, 0.05, 2.0  # of theta
_BETA, _BETA_VARIANCE = np.array([0.0, 0.2, 0.3, 0.5, 0.15, 0.0]), 0.05
_MISS_VARIANCE = 0.7  # of an absolute miss over its mean
_HUBER, _OUTLIER, _WILD = 2.0, 6.0, 20.0  # in mean misses
_MOST_ROWS = 256
_NEVER = -1e18  # the period of the row from before all outcomes

TERMS, _SIGNALS = 6, len(_BETA)  # of x, less the gaps; and of z
# A row holds these, then beta, and then theta. Its errors are in units of their periods' levels.
_PERIOD, _OUTCOMES, _LAST, _ERROR, _ERRORS, _RECENT, _LATELY, _LEVEL, _APART, _STATED = range(10)
_BETA_AT = 10
THETA_AT = _BETA_AT + _SIGNALS
# `totals` holds these, then the prior variances of theta, and then the precision of beta.
_STEPS, _LAG, _PRODUCTS, _SQUARES, _RESIDUAL, _FIRST_STATED, _LAST_STATED, _WAS_FAR = range(8)
_VARIANCES_AT = 8
_PRECISION_AT = _VARIANCES_AT + TERMS + 1
# A line of `sums` holds these, and then one term's products with each term.
_TARGET, _DOUBT, SEEN, PRODUCTS_AT = range(4)
# A line of `seasons` holds a count, sums of misses and of errors, and the last period and error.
SEASON_WIDTH = 5

_stand_in_scale = kernel(stand_in_scale)


def start() -> tuple[Floats, Floats, Floats]:
    """Return the `totals`, `sums` and `rows` before any outcome or agent."""
    variances = [_TERM_VARIANCE] * TERMS + [_GAP_VARIANCE]
    precision = np.eye(_SIGNALS).ravel() / _BETA_VARIANCE
    rows = np.zeros((1, THETA_AT + TERMS))
    rows[0, _PERIOD], rows[0, _BETA_AT:THETA_AT] = _NEVER, _BETA
    totals = np.concatenate([np.zeros(_VARIANCES_AT), variances, precision])
    return totals, np.zeros((TERMS, PRODUCTS_AT + TERMS)), rows


def resume(
    weights: Floats, bias: float, level: float, last: float, outcomes: float
) -> tuple[Floats, Floats, Floats]:
    """Return `totals`, `sums` and `rows` as if some `outcomes` had taught the given values.

    `weights` are departures from equal shares, `level` is the mean miss, and `last` the outcome.
    """
    totals, sums, rows = start()
    sums = np.pad(sums, (0, len(weights)))
    rows = np.pad(rows, [(0, 0), (0, len(weights))])
    rows[0, [_OUTCOMES, _LAST, _APART]] = outcomes, last, log(level / 2)
    rows[0, [_RECENT, _LATELY, _LEVEL]] = level
    rows[0, THETA_AT], rows[0, THETA_AT + TERMS :] = bias / level, weights
    totals[[_STEPS, _LAG]] = outcomes, 1.0
    taught = np.r_[0, TERMS : len(sums)]
    variances = np.where(taught, _GAP_VARIANCE, _TERM_VARIANCE)
    sums[taught, PRODUCTS_AT + taught] = outcomes
    sums[taught, _TARGET] = (outcomes + 1 / variances) * rows[0, THETA_AT + taught]
    sums[taught, _DOUBT] = 1 / (outcomes + 1 / variances)
    return totals, sums, rows


@kernel
def forecast(
    totals: Floats,
    sums: Floats,
    rows: Floats,
    seasons: Floats,
    table: Floats,
    slots: Ints,
    period: float,
    quantiles: Floats,
    weights: Floats,
) -> None:
    """Fill `quantiles`, and each agent's weight with its 5% and 95% quantiles.

    `table` is (agents, levels). An agent's slot is its place among the gaps, or -1.
    """
    row = rows[-1]
    period = row[_PERIOD] + 1 if isnan(period) else period
    x, z, usable = np.zeros(len(sums)), np.zeros(_SIGNALS), np.empty(len(table), np.bool_)
    mean, level, stated, _ = _read(totals, row, seasons, table, slots, period, np.nan, x, z, usable)
    centre = mean + _dot(row[THETA_AT:], x)
    spread = _spread(level, stated, row, z) * sqrt(1 + 1 / (row[_OUTCOMES] + 1))
    for i in range(N_LEVELS):
        quantiles[i] = centre + spread * _SHAPE[i]
    count, total = 0, 0.0
    for j in range(len(table)):
        count += usable[j]
        total += row[THETA_AT + TERMS + slots[j]] if usable[j] and slots[j] >= 0 else 0.0
    for j in range(len(table)):
        own, doubt = 0.0, 0.0
        if slots[j] >= 0:
            own, doubt = row[THETA_AT + TERMS + slots[j]], sums[TERMS + slots[j], _DOUBT]
        weights[j, 0] = usable[j] * (own + (1 - total) / count)
        weights[j, 1] = weights[j, 0] - usable[j] * _Z95 * sqrt(doubt)
        weights[j, 2] = weights[j, 0] + usable[j] * _Z95 * sqrt(doubt)


@kernel
def learn(
    totals: Floats,
    sums: Floats,
    old_rows: Floats,
    seasons: Floats,
    tables: Floats,
    slots: Ints,
    edges: Ints,
    cases: Floats,
) -> Floats:
    """Take in a run of periods, in place but for the rows, which are returned.

    Period t has the agents from `edges[t]` up to `edges[t + 1]`. Its line of `cases` holds its
    outcome, its number, and that of the last period known when it was forecast. The numbers are NaN
    if it simply follows the last.
    """
    rows, first, last = np.empty((len(old_rows) + len(cases), old_rows.shape[1])), 0, -1
    for last in range(len(old_rows)):
        _copy(old_rows[last], rows[last])
    for t in range(len(cases)):
        outcome, period, known = cases[t, 0], cases[t, 1], cases[t, 2]
        if isnan(period):
            period = known = max(rows[last, _PERIOD], 0.0) + 1
        at, first = last, max(first, last - _MOST_ROWS)
        while at > first and rows[at, _PERIOD] > known:
            at -= 1
        first, lag = at, last - at + 1
        if not rows[at, _OUTCOMES]:  # a row from before all outcomes has no scale to judge by
            at = last
        _copy(rows[last], rows[last + 1])
        last += 1
        own = slice(edges[t], edges[t + 1])
        _step(
            totals,
            sums,
            rows[at],
            rows[last],
            seasons,
            tables[own],
            slots[own],
            outcome,
            period,
            lag,
        )
    return rows[first : last + 1].copy()


@kernel
def _step(
    totals: Floats,
    sums: Floats,
    then: Floats,
    now: Floats,
    seasons: Floats,
    table: Floats,
    slots: Ints,
    outcome: float,
    period: float,
    lag: int,
) -> None:
    """Update the row `now` with one period. `then` is the row as it was at the forecast."""
    x, z, usable = np.zeros(len(sums)), np.zeros(_SIGNALS), np.empty(len(table), np.bool_)
    mean, level, stated, apart = _read(
        totals, then, seasons, table, slots, period, outcome, x, z, usable
    )
    error = outcome - mean
    residual = error - _dot(then[THETA_AT:], x)
    is_first = not now[_OUTCOMES]
    if is_first and not stated and residual:
        x[0] = level = abs(residual)
    spread = _spread(level, stated, then, z)
    weight = _weight(totals, clip(residual / spread, -3.0, 3.0), lag)

    for j in range(len(slots)):
        if slots[j] >= 0:
            sums[TERMS + slots[j], SEEN] = totals[_STEPS]
    _fit_centre(totals, sums, now[THETA_AT:], x, error, spread, weight)
    if not is_first:
        ratio = abs(residual) / _spread(level, stated, now, z)
        _fit_spread(totals[_PRECISION_AT:], now[_BETA_AT:THETA_AT], z, min(ratio, _OUTLIER), weight)

    if stated:
        totals[_FIRST_STATED], totals[_LAST_STATED] = totals[_FIRST_STATED] or stated, stated
    base = _base(totals, stated)
    # One far miss counts for little. The second of two running counts in full.
    miss = abs(residual) if totals[_WAS_FAR] else min(abs(residual), _OUTLIER * spread)
    totals[_WAS_FAR] = abs(residual) > _OUTLIER * spread
    steps, trust = totals[_STEPS], _TRUST / weight if stated else 0.0
    for at, memory in ((_RECENT, _FEW), (_LATELY, _DOZEN), (_LEVEL, _LONG)):
        before = level / base if is_first else now[at]
        now[at] = before + (miss / base - before) * max(weight / memory, 1 / (steps + trust))
    now[_LEVEL] = clip(now[_LEVEL], now[_LATELY] / _OUTLIER, now[_LATELY] * _OUTLIER)
    rate = max(weight / _LONG, 1 / steps)
    now[_APART] += rate * (log(apart + 0.1 * level) - log(base) - now[_APART])
    now[_STATED] += rate * clip(log(base) - now[_STATED], -3.0, 3.0)
    now[_ERROR] = clip(error / level, -_OUTLIER * spread / level, _OUTLIER * spread / level)
    now[_ERRORS] += (now[_ERROR] - now[_ERRORS]) * weight / _FEW
    now[_PERIOD], now[_LAST], now[_OUTCOMES] = period, outcome, now[_OUTCOMES] + weight
    if len(seasons):
        own = seasons[int(period) % len(seasons)]
        own[0] = _SEASON_DISCOUNT * own[0] + 1
        own[1] = _SEASON_DISCOUNT * own[1] + min(miss / base / max(now[_LATELY], 1e-300), _OUTLIER)
        own[2] = _SEASON_DISCOUNT * own[2] + now[_ERROR]
        own[3], own[4] = period, now[_ERROR]


@kernel
def _read(
    totals: Floats,
    row: Floats,
    seasons: Floats,
    table: Floats,
    slots: Ints,
    period: float,
    outcome: float,
    x: Floats,
    z: Floats,
    usable: Flags,
) -> tuple[float, float, float, float]:
    """Fill x, z, and which agents are not wildly off.

    Returns their mean, the usual miss of such a panel, their stated mean miss (0 if all give
    points), and their mean distance from their mean. Only with no past does the `outcome`, if it is
    not NaN, serve to show who is wild.
    """
    count, has_past = len(table), row[_OUTCOMES] > 0
    medians, spreads, distances = np.empty(count), np.empty(count), np.empty(count)
    for j in range(count):
        medians[j] = table[j, MIDDLE]
        spreads[j] = (table[j, HIGH] - table[j, LOW]) * (_MEAN_MISS / 2 / _Z95)
        distances[j] = -medians[j]
    low, high = median_above(medians, -np.inf), -median_above(distances, -np.inf)
    middle = (low + high) / 2
    anchor = row[_LAST] if has_past else outcome
    if not isnan(anchor):  # of two in the middle, the one nearer the last outcome
        middle = low if anchor < middle else high
    usual = 0.0 if isnan(anchor) else abs(anchor - middle)
    if has_past:
        usual = row[_LEVEL] * _base(totals, 0.0)
    for j in range(count):
        distances[j] = abs(medians[j] - middle)
        usual = usual if distances[j] else max(usual, spreads[j])
    reach = _WILD * max(usual, median_above(distances, -1.0))
    kept, total, apart = 0, 0.0, 0.0
    for j in range(count):
        usable[j] = distances[j] <= reach
        kept += usable[j]
        total += (medians[j] - middle) * usable[j]
        spreads[j] *= usable[j]
        distances[j] *= usable[j]
    stated = median_above(spreads, 0.0)
    base = _base(totals, stated)
    level = base * row[_LEVEL] if has_past else stated
    level = level or median_above(distances, 0.0) or _stand_in_scale(middle)
    level = max(level, 1e-15 * abs(middle), 1e-120)
    mean = middle + total / kept
    for j in range(count):
        if usable[j]:
            apart += abs(medians[j] - mean) / kept
            if slots[j] >= 0:
                x[TERMS + slots[j]] = medians[j] - mean
    x[0] = level
    if has_past:
        change = mean - row[_LAST]
        x[1], x[2] = level * row[_ERROR] / max(period - row[_PERIOD], 1.0), level * row[_ERRORS]
        x[3] = change / np.hypot(1.0, change / (3 * level))
        z[0] = 0.3
        z[1], z[2] = _log_ratio(base * row[_RECENT], level), _log_ratio(base * row[_LATELY], level)
        z[4] = clip(log(apart + 0.1 * level) - log(base) - row[_APART], -3.0, 3.0)
        z[5] = clip(log(base) - row[_STATED], -3.0, 3.0)
    if has_past and len(seasons):
        cycles, misses, errors, last, error = seasons[int(period) % len(seasons)]
        x[5] = level * error if last == period - len(seasons) and last <= row[_PERIOD] else 0.0
        x[4], z[3] = level * errors / (cycles + 2), _log_ratio(misses + 2, cycles + 2)
    return mean, level, stated, apart


@kernel
def _spread(level: float, stated: float, row: Floats, z: Floats) -> float:
    """Return the scale s of the forecast.

    Agents who state several times their usual spread have made up for some overconfidence. So half
    of what is beyond e times the usual comes off the factor by which they fall short.
    """
    shortfall = log(level / stated) if level > stated > 0 else 0.0
    return level * exp(_dot(row[_BETA_AT:], z) - clip(z[5] - 1, 0.0, shortfall) / 2)


@kernel
def _base(totals: Floats, stated: float) -> float:
    """Return the spread that the agents state, or last stated, over the first that they stated."""
    first = totals[_FIRST_STATED]
    return float((stated or totals[_LAST_STATED]) / first) if first else 1.0


@kernel
def _weight(totals: Floats, residual: float, lag: int) -> float:
    """Return the share of an outcome that a period counts for, from the residuals' correlation.

    It is 1 if each period is known before the next is forecast, and never under 1 / lag.
    """
    totals[_STEPS] += 1
    totals[_LAG] += (lag - totals[_LAG]) / min(totals[_STEPS], _SPREAD_MEMORY)
    fade = 1 - 1 / (_SPREAD_MEMORY * totals[_LAG])
    totals[_PRODUCTS] = fade * totals[_PRODUCTS] + residual * totals[_RESIDUAL]
    totals[_SQUARES] = fade * totals[_SQUARES] + residual * residual
    totals[_RESIDUAL] = residual
    expected = 1 - 1 / totals[_LAG]
    correlation = (totals[_PRODUCTS] + _DOZEN * expected) / (totals[_SQUARES] + _DOZEN)
    correlation = clip(correlation, 0.0, 1.0)
    return max((1 - correlation) / (1 + correlation), 1 / totals[_LAG])


@kernel
def _fit_centre(
    totals: Floats,
    sums: Floats,
    theta: Floats,
    x: Floats,
    error: float,
    spread: float,
    weight: float,
) -> None:
    """Add one period to the ridge regression, and update `theta` and its prior variances."""
    size, variances = len(x), totals[_VARIANCES_AT:_PRECISION_AT]
    fade, surprise = 1 - weight / _CENTRE_MEMORY, abs(error - _dot(theta, x)) / spread
    leverage = 0.0
    for i in range(size):
        leverage = max(leverage, abs(x[i]) / spread)
    # A spread is a mean miss, whose square is 2 / pi of a variance.
    weight *= 2 / pi * _HUBER / max(surprise, _HUBER) * (_OUTLIER / max(leverage, _OUTLIER)) ** 2
    covariance = np.empty((size, size))
    for i in range(size):
        own = weight * (x[i] / spread)
        sums[i, _TARGET] = fade * sums[i, _TARGET] + own * (error / spread)
        for j in range(size):
            sums[i, PRODUCTS_AT + j] = fade * sums[i, PRODUCTS_AT + j] + own * (x[j] / spread)
            covariance[i, j] = sums[i, PRODUCTS_AT + j]
        covariance[i, i] += 1 / variances[min(i, TERMS)]
    _invert(covariance)
    gaps, present = 0.0, 0
    for i in range(size):
        theta[i], sums[i, _DOUBT] = 0.0, covariance[i, i]
        for j in range(size):
            theta[i] += covariance[i, j] * sums[j, _TARGET]
        square = theta[i] ** 2 + covariance[i, i]
        if i < TERMS:
            variances[i] = (_PRIOR_DF * _TERM_VARIANCE + square) / (_PRIOR_DF + 1)
        elif sums[i, SEEN] == totals[_STEPS]:
            gaps, present = gaps + square, present + 1
    variances[TERMS] = (_PRIOR_DF * _GAP_VARIANCE + gaps) / (_PRIOR_DF + present)


@kernel
def _fit_spread(precision: Floats, beta: Floats, z: Floats, ratio: float, weight: float) -> None:
    """Take one Newton step for `beta`. The prior makes up for what is forgotten."""
    forgotten = weight / _SPREAD_MEMORY
    covariance, pulls = np.empty((_SIGNALS, _SIGNALS)), np.empty(_SIGNALS)
    for i in range(_SIGNALS):
        own = weight * z[i] / _MISS_VARIANCE
        pulls[i] = own * (ratio - 1) + forgotten * (_BETA[i] - beta[i]) / _BETA_VARIANCE
        for j in range(_SIGNALS):
            gained = own * z[j] + (i == j) * forgotten / _BETA_VARIANCE
            precision[_SIGNALS * i + j] = (1 - forgotten) * precision[_SIGNALS * i + j] + gained
            covariance[i, j] = precision[_SIGNALS * i + j]
    _invert(covariance)
    for i in range(_SIGNALS):
        beta[i] = clip(beta[i] + _dot(covariance[i], pulls), -2.0, 2.0)


@kernel
def _invert(matrix: Floats) -> None:
    """Invert a positive definite matrix in place, by Gauss-Jordan elimination without pivoting."""
    size = len(matrix)
    for k in range(size):
        pivot = 1 / matrix[k, k]
        matrix[k, k] = 1.0
        for j in range(size):
            matrix[k, j] *= pivot
        for i in range(size):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]


@kernel
def _log_ratio(value: float, usual: float) -> float:
    return log(clip(value / usual, 0.05, 20.0))


@kernel
def _dot(longer: Floats, values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += longer[i] * values[i]
    return total


@kernel
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]
