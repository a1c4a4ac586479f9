"""The Student-t's distribution and quantile functions, for many values at once.

The kernels take a normal as a Student-t whose `df` is infinite.
"""

from functools import lru_cache
from math import erfc, exp, inf, lgamma, log, log1p, pi, sqrt

import numpy as np
from scipy.special import stdtrit

from ..arrays import Floats, kernel

LAST_STUDENT_SCORE = 1e30  # in scales; where the heaviest tails are cut
_CACHED_LEVELS = 100
_LEAST_DF = 1e-100
_NODES_PER_SCALE, _MOST_NODES, _TERMS = 8, 192, 10  # of a table of tails


@kernel
def log_peak(df: float) -> float:
    """Return the log density at 0, which the kernels below take as `peak`."""
    a = max(df, _LEAST_DF) / 2
    if a < 25:
        return lgamma(a + 0.5) - lgamma(a) - log(2 * pi * a) / 2
    r = 1 / (a * a)  # Stirling's series, since the two terms above would cancel
    return (-1 / 8 + r * (1 / 192 + r * (-1 / 640 + r * 17 / 14336))) / a - log(2 * pi) / 2


@kernel
def log_height(df: float, peak: float, z: float) -> float:
    """Return the log density at z."""
    if df == inf:
        return peak - z * z / 2
    return peak - (df + 1) / 2 * log1p(z * z / max(df, _LEAST_DF))


@kernel
def tail_and_height(df: float, peak: float, z: float) -> tuple[float, float]:
    """Return the mass above |z|, to about 13 digits, and the density there.

    The mass is an incomplete beta function: a power series near the centre, and beyond that
    Gauss's continued fraction, whose terms are all positive.
    """
    z, height = abs(z), exp(log_height(df, peak, z))
    if df > 1e17:
        return erfc(z * sqrt(0.5)) / 2, height
    df = max(df, _LEAST_DF)
    a, square = df / 2, z * z
    if square < min(9.0, a):
        share, term, total, n = square / (df + square), 1.0, 1.0, 0.5
        while term > 1e-17 * total:
            term *= share * (a + n) / (n + 1)
            total += term
            n += 1
        return 0.5 - z * height * total, height
    ratio = df / square
    before, under = 1.0, 1.0  # the last two convergents are before / under and value / below
    value, below = 1.0, 1 + ratio / (2 * a + 2)
    for n in range(1, 100):
        middle = a + 2 * n
        even = ratio * n * (a + n - 0.5) / ((middle - 1) * middle)
        odd = ratio * (n + 0.5) * (a + n) / (middle * (middle + 1))
        before, under = value + even * before, below + even * under
        value, below = before + odd * value, under + odd * below
        if not abs(value * under - before * below) > 1e-15 * value * under:
            break
    # Far out, the density underflows before the mass does.
    front = (
        height * (1 + 1 / ratio) if height > 1e-290 else exp(peak - (a - 0.5) * log1p(1 / ratio))
    )
    return front / z * value / below, height


def student_log_density(df: float, z: Floats) -> Floats:
    df = max(df, _LEAST_DF)
    return log_peak(float(df)) - (df + 1) / 2 * np.log1p(z * z / df)


@lru_cache(maxsize=128)
def tail_table(df: float) -> Floats:
    """Tabulate Taylor coefficients of the mass above z, (nodes, terms), for `look_up_tail`.

    The table ends where its error would pass a share of 1e-8, far out in a light tail. It is
    empty below one degree of freedom.
    """
    return _tail_table(float(df))


@kernel
def _tail_table(df: float) -> Floats:
    table, peak, r = np.empty((_MOST_NODES, _TERMS)), log_peak(df), 1 / df
    for node in range(_MOST_NODES):
        z = node / _NODES_PER_SCALE
        if not df >= 1 or (1 + r) * z > 9 * (1 + r * z * z):
            return table[:node]
        table[node, 0], term = tail_and_height(df, peak, z)
        before = 0.0
        for n in range(_TERMS - 1):  # the density's own terms, from (1 + r z^2) f' = -(1 + r) z f
            table[node, n + 1] = -term / (n + 1)
            rise = z * (1 + r + 2 * r * n) * term + (1 + r * n) * before
            before, term = term, -rise / ((1 + r * z * z) * (n + 1))
    return table


@kernel
def table_end(table: Floats) -> float:
    """Return the z below which a `tail_table` holds."""
    return (len(table) - 1) / _NODES_PER_SCALE


@kernel
def look_up_tail(table: Floats, z: float) -> tuple[float, float]:
    """Return `tail_and_height` to 1e-11, but much faster, for 0 <= z < `table_end`."""
    place = int(z * _NODES_PER_SCALE + 0.5)
    node, offset = np.uint64(place), z - place / _NODES_PER_SCALE
    tail, slope = table[node, _TERMS - 1], 0.0
    for n in range(_TERMS - 2, -1, -1):
        tail, slope = tail * offset + table[node, n], slope * offset + tail
    return tail, -slope


def student_quantile(df: float, levels: Floats) -> Floats:
    """Return quantiles that stay finite and in order, however small `df` is.

    Forecasts repeat their degrees of freedom and their levels, so short lists are cached.
    """
    if levels.ndim == 1 and len(levels) <= _CACHED_LEVELS:
        return _cached_quantile(df, levels.tobytes()).copy()
    return _student_quantile(df, levels)


@lru_cache(maxsize=1024)
def _cached_quantile(df: float, levels: bytes) -> Floats:
    return _student_quantile(df, np.frombuffer(levels))


def _student_quantile(df: float, levels: Floats) -> Floats:
    tail = np.abs(stdtrit(df, np.minimum(levels, 1 - levels)))
    return np.sign(levels - 0.5) * np.fmin(tail, LAST_STUDENT_SCORE)
