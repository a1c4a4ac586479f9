"""Kernels for a mixture of normals, Student-t's and curves.

`bells` holds the first two: an array (components, 5) of weight, location, scale, df and
`log_peak`, then a `tail_table`, and the df that the table is for.

`lines` holds the curves: their values end to end, their levels likewise, where each starts (and
the last ends), an array (curves, 3) of weight and the two tails' lengths, and the rising points
that lie on either side of a jump.
"""

from math import exp, inf, isnan, log, nan, sqrt

import numpy as np

from ..arrays import Floats, Ints, kernel
from .curves import STRAIGHT, cdf_nearby
from .parametric import LAST_SCORE, in_scales
from .student import LAST_STUDENT_SCORE, log_height, look_up_tail, table_end, tail_and_height

Bells = tuple[Floats, Floats, float]
Lines = tuple[Floats, Floats, Ints, Floats, Floats]

NUDGE = 1e-8
"""A quantile is midway between those at levels this share of its tail to either side."""

_NEWTON_STEPS, _HALVINGS = 40, 66
_LONGEST_TAIL = -log(1e-300)  # of a curve, in its mean lengths
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(8)


@kernel
def _bell_mass(bells: Bells, x: float, side: float) -> tuple[float, float]:
    """Return the mass below x, or above it if `side` is -1, and the density at x."""
    parts, table, table_df = bells
    mass = slope = 0.0
    end = table_end(table)
    for k in range(len(parts)):
        weight, shrink = parts[k, 0], 1 / parts[k, 2]
        distance = side * (x - parts[k, 1])
        z = abs(distance) * shrink
        if z < end and parts[k, 3] == table_df:
            tail, height = look_up_tail(table, z)
        else:
            z = in_scales(distance, parts[k, 2])
            tail, height = tail_and_height(parts[k, 3], parts[k, 4], z)
        mass += weight * (tail if distance < 0 else 1 - tail)
        slope += weight * height * shrink
    return mass, slope


@kernel
def bell_cdfs(bells: Bells, at: Floats) -> Floats:
    out = np.empty(len(at))
    for n in range(len(at)):
        out[n] = _bell_mass(bells, at[n], 1.0)[0]
    return out


@kernel
def bell_log_densities(parts: Floats, at: Floats) -> Floats:
    out, own = np.empty(len(at)), np.empty(len(parts))
    for n in range(len(at)):
        best, total = -inf, 0.0
        for k in range(len(parts)):
            z = in_scales(at[n] - parts[k, 1], parts[k, 2])
            own[k] = log(parts[k, 0]) - log(parts[k, 2]) + log_height(parts[k, 3], parts[k, 4], z)
            best = max(best, own[k])
        for k in range(len(parts)):
            total += exp(own[k] - best)
        out[n] = best + log(total)
    return out


@kernel
def bell_integrals(
    bells: Bells, c: float, lower: float, upper: float
) -> tuple[float, float, float]:
    """Integrate g, g (x - c) and g squared between the bounds, where g = CDF - step at c.

    The quadrature works outwards from c, in steps that shorten near a component. Towards a bound
    that is infinite it goes only as far as g squared matters, which needs every df to be 1 or more.
    """
    parts, area, moment, square = bells[0], 0.0, 0.0, 0.0
    for side, bound in ((1.0, lower), (-1.0, upper)):
        x, more = c, c != bound
        while more:
            width, ahead, behind, least = inf, False, 0.0, inf
            for k in range(len(parts)):
                distance, scale = side * (x - parts[k, 1]), parts[k, 2]
                width = min(width, max(scale * sqrt(min(parts[k, 3], 4.0)), abs(distance) / 2))
                ahead |= distance > -scale
                behind, least = max(behind, -distance), min(least, scale)
            end = x - side * max(width, 1e-15 * abs(x))
            end = max(end, bound) if side > 0 else min(end, bound)
            half, mass = (end - x) / 2, 0.0
            for n in range(len(_NODES)):
                offset = half * (1 + _NODES[n])
                mass = _bell_mass(bells, x + offset, side)[0]
                part = -half * _NODE_WEIGHTS[n] * mass
                area += part
                moment += part * (x - c + offset)
                square += abs(part) * mass
            x = end
            matters = (
                mass > 0 if abs(bound) < inf else mass * mass * behind > 1e-11 * (square + least)
            )
            more = square < inf and x != bound and (ahead or matters)
    return area, moment, square


@kernel
def quantiles(bells: Bells, lines: Lines, levels: Floats, scores: Floats, order: Ints) -> Floats:
    """Return a mixture's quantiles, taking the middle of any stretch where the CDF is flat.

    `scores` are the levels' normal scores, and `order` is what sorts them.
    """
    centre, spread, heaviness, least, low, high = _outline(bells[0], lines)
    found = np.empty(len(levels))
    for n in range(len(levels)):
        p, z = levels[n], scores[n]
        if not 0 < p < 1 or not low < high:
            found[n] = low if p <= 0 else high if p > 0 else nan
            continue
        side, wanted = (1.0, p) if p < 0.5 else (-1.0, 1 - p)
        guess = min(max(centre + spread * z * (1 + (z * z + 1) * heaviness / 4), low), high)
        around = np.nextafter(low, -inf), high, spread, least
        x, clear = _solve(bells, lines, side, wanted, guess, around)
        if not clear:
            one = _solve(bells, lines, side, wanted * (1 - NUDGE), x, around)[0]
            x = (one + _solve(bells, lines, side, wanted * (1 + NUDGE), x, around)[0]) / 2
        found[n] = x
    for n in range(1, len(order)):  # rounding must not make them cross
        found[order[n]] = np.maximum(found[order[n - 1]], found[order[n]])
    return found


@kernel
def _outline(parts: Floats, lines: Lines) -> tuple[float, float, float, float, float, float]:
    """Return a rough centre, scale and 1 / df, the least scale, and the ends of the range."""
    values, levels, starts, heads, _ = lines
    rough = np.empty((len(parts) + len(heads), 3))  # weight, location and scale
    centre = heaviness = 0.0
    least, low, high = inf, inf, -inf
    for k in range(len(rough)):
        if k < len(parts):
            weight, loc, scale, df = parts[k, 0], parts[k, 1], parts[k, 2], parts[k, 3]
            reach = scale * (LAST_SCORE if df == inf else LAST_STUDENT_SCORE)
            least, low, high = min(least, scale), min(low, loc - reach), max(high, loc + reach)
            heaviness += weight / max(df, 1.0)
        else:
            c = k - len(parts)
            first, last = starts[c], starts[c + 1] - 1
            low = min(low, values[first] - _LONGEST_TAIL * heads[c, 1])
            high = max(high, values[last] + _LONGEST_TAIL * heads[c, 2])
            while levels[first + 1] < 0.16:
                first += 1
            while levels[last - 1] > 0.84:
                last -= 1
            weight, scale = heads[c, 0], (values[last] - values[first]) / 2
            loc = values[first] + scale
        rough[k, 0], rough[k, 1], rough[k, 2] = weight, loc, scale
        centre += weight * loc
    variance = mean_scale = 0.0
    for k in range(len(rough)):
        variance += rough[k, 0] * ((rough[k, 1] - centre) ** 2 + rough[k, 2] ** 2)
        mean_scale += rough[k, 0] * rough[k, 2]  # in case the squares underflow
    if isnan(variance):
        low = high = nan
    return centre, max(sqrt(variance), mean_scale), heaviness, least, low, high


@kernel
def _solve(
    bells: Bells,
    lines: Lines,
    side: float,
    wanted: float,
    x: float,
    around: tuple[float, float, float, float],
) -> tuple[float, bool]:
    """Find where the mass on one side is `wanted`. Also return whether that point is unique.

    Newton's method works on the log of the mass, from x. Where it makes no headway the bracket is
    halved, at a jump if it holds one. `around` is the bracket, the longest first step, and the
    least scale of a bell.
    """
    values, levels, starts, heads, jumps = lines
    low, high, stride, least = around
    low_miss = high_miss = last_miss = inf
    for step in range(_NEWTON_STEPS + _HALVINGS):
        mass, slope = _bell_mass(bells, x, side)
        room = STRAIGHT * least
        for c in range(len(heads)):
            own = slice(starts[c], starts[c + 1])
            below, rise, near = cdf_nearby(values[own], levels[own], (heads[c, 1], heads[c, 2]), x)
            mass += heads[c, 0] * (below if side > 0 else 1 - below)
            slope += heads[c, 0] * rise
            room = min(room, near)
        excess = side * (mass - wanted)
        if abs(excess) + NUDGE * wanted < room * slope < inf:
            return x - excess / slope, True
        miss = log(mass / wanted)
        if not abs(miss) > 1e-12:
            return nan if isnan(miss) else x, False
        if excess > 0:
            high, high_miss = x, abs(miss)
        else:
            low, low_miss = x, abs(miss)
        if np.nextafter(low, inf) >= high:
            break
        guess = x - side * miss * mass / slope
        if guess == x:
            guess = np.nextafter(x, low if excess > 0 else high)
        if step >= _NEWTON_STEPS:
            guess = _halfway_by_count(low, high)
        elif not (low < guess < high and abs(miss) < last_miss / 2):
            first, past = _count_below(jumps, np.nextafter(low, inf)), _count_below(jumps, high)
            guess = jumps[(first + past) // 2] if first < past else (low + high) / 2
            stride = inf if first < past else stride
        if step < _NEWTON_STEPS and abs(guess - x) > stride:
            guess = x + stride if guess > x else x - stride
            stride *= 4
        x, last_miss = guess, abs(miss)
    return high, min(low_miss, high_miss) > 2 * NUDGE


@kernel
def _count_below(rising: Floats, x: float) -> int:
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rising[middle] < x else (low, middle)
    return low


@kernel
def _halfway_by_count(a: float, b: float) -> float:
    """Return the float halfway between two by count, so 64 halvings close any bracket."""
    first, last = np.float64(abs(a)).view(np.int64), np.float64(abs(b)).view(np.int64)
    first, last = -first if a < 0 else first, -last if b < 0 else last
    rank = (first >> 1) + (last >> 1) + (first & last & 1)
    size = float(np.int64(abs(rank)).view(np.float64))
    return -size if rank < 0 else size
