"""CDFs that are linear between points and exponential beyond them, many at a time.

In the kernels, `v` is one curve's values, `levels` the CDF there, and `tails` its tails' lengths.
"""

from collections.abc import Callable
from math import exp, inf, isfinite, isnan, log, nan, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, kernel
from .base import SCORE_COLUMNS, pit_step, stand_in_scale, stray_log_density

STRAIGHT = 1e-6
"""The share of its scale over which a smooth CDF is taken for a straight line."""

_FAR = 1e150  # stands in for a missing bound, and has a finite square
_DEEPEST = 1e100  # in tail lengths


class Curves(NamedTuple):
    """Many piecewise CDFs that share their levels. Each method gives a row for each curve.

    The levels run from 0 to 1, and each end value is there twice. The mass between the two is
    an exponential tail, or an atom if the tail's length is 0. Other equal values are atoms too.
    """

    values: Floats  # (curves, points)
    levels: Floats  # (points,)
    tails: Floats  # (curves, 2): mean lengths, left and right

    def cdf(self, x: ArrayLike) -> Floats:
        return self._at(_cdfs, x)

    def quantile(self, levels: ArrayLike) -> Floats:
        at = np.array(levels, dtype=float, order="C")
        return self.summaries(at.ravel(), False).reshape(len(self.values), *at.shape)

    def log_density(self, x: ArrayLike) -> Floats:
        """Return log densities, with each atom spread over a tenth of the curve's sd."""
        return self._at(_log_densities, x)

    def summaries(
        self, levels: Floats, moments: bool, lower: float = -inf, upper: float = inf
    ) -> Floats:
        """Return the mean and variance if `moments`, and then the quantiles at `levels`.

        Here and in `scores`, any mass beyond a bound is moved onto it.
        """
        out = np.empty((len(self.values), 2 * moments + len(levels)))
        _summaries(self.values, self.levels, self.tails, lower, upper, levels, out)
        return out

    def scores(self, observed: Floats, lower: float = -inf, upper: float = inf) -> Floats:
        """Score each curve on its own outcome, as (curves, `SCORE_COLUMNS`), with a WIS of 0.

        The log score is NaN for an outcome on the upper bound, or beyond either bound.
        """
        out = np.zeros((len(self.values), SCORE_COLUMNS))
        _scores(self.values, self.levels, self.tails, lower, upper, observed, out)
        return out

    def _at(self, fill: Callable[..., None], points: ArrayLike) -> Floats:
        points = np.array(points, dtype=float, order="C")  # a copy, so always of one numba type
        out = np.empty((len(self.values), points.size))
        fill(*self, points.ravel(), out)
        return out.reshape(len(out), *points.shape)


_stand_in_scale, _stray_log_density = kernel(stand_in_scale), kernel(stray_log_density)
_Tails = tuple[float, float]


@kernel
def _piece(rising: Floats, x: float) -> int:
    """Return the j with rising[j - 1] <= x < rising[j], or else the nearest."""
    low, high = 1, len(rising) - 1
    while low < high:
        middle = (low + high) // 2
        if x < rising[middle]:
            high = middle
        else:
            low = middle + 1
    return low


@kernel
def _line(xs: Floats, ys: Floats, j: int, x: float) -> float:
    if x >= xs[j]:
        return float(ys[j])
    if x <= xs[j - 1]:
        return float(ys[j - 1])
    share = (x - xs[j - 1]) / (xs[j] - xs[j - 1])
    return float(min(ys[j - 1] + share * (ys[j] - ys[j - 1]), ys[j]))


@kernel
def _beyond(mass: float, length: float, depth: float) -> float:
    """Return the mass that an exponential tail holds past a depth."""
    if depth >= 750 * length:  # the exponential is slow to underflow
        return 0.0
    return mass * exp(-depth / length) if depth else mass


@kernel
def _cdf(v: Floats, levels: Floats, tails: _Tails, x: float) -> float:
    return cdf_nearby(v, levels, tails, x)[0]


@kernel
def cdf_nearby(v: Floats, levels: Floats, tails: _Tails, x: float) -> tuple[float, float, float]:
    """Return the CDF at x, its slope, and how far to each side it is as good as straight."""
    if x < v[0] or x >= v[-1]:
        left = x < v[0]
        length, depth = (tails[0], v[0] - x) if left else (tails[1], x - v[-1])
        mass = _beyond(levels[1] if left else 1 - levels[-2], length, depth)
        slope, room = (mass / length, min(depth, STRAIGHT * length)) if mass else (0.0, depth)
        return mass if left else 1 - mass, slope, room
    j = _piece(v, x)
    slope = (levels[j] - levels[j - 1]) / (v[j] - v[j - 1])
    return x if isnan(x) else _line(v, levels, j, x), slope, min(x - v[j - 1], v[j] - x)


@kernel
def _cdfs(values: Floats, levels: Floats, tails: Floats, at: Floats, out: Floats) -> None:
    """Fill `out` with each curve's CDF at some points. It is quickest if they are in order."""
    for row in range(len(values)):
        v, low, high, below, above = values[row], inf, inf, 0.0, 0.0
        first, last, left, right = v[0], v[-1], tails[row, 0], tails[row, 1]
        for k in range(len(at)):
            x = at[k]
            if x < first:
                out[row, k] = _beyond(levels[1], left, first - x)
            elif x >= last:
                out[row, k] = 1 - _beyond(1 - levels[-2], right, x - last)
            else:
                if not low <= x < high:
                    j = _piece(v, x)
                    low, high, below, above = v[j - 1], v[j], levels[j - 1], levels[j]
                level = below + (x - low) / (high - low) * (above - below)
                out[row, k] = above if level > above else level


@kernel
def _integrals(
    v: Floats, levels: Floats, tails: _Tails, lower: float, upper: float, c: float
) -> tuple[float, float, float]:
    """Integrate g, g (x - c) and g squared between the bounds, where g = CDF - step at c."""
    area = moment = square = 0.0
    for above in range(2):
        a, b = (c, upper) if above else (lower, c)
        start, end = max(a, v[0]), min(b, v[-1])
        if end > start:
            first, last = _piece(v, start), _piece(v, end)
            x0, g0 = start, _line(v, levels, first, start) - above
            g_end = _line(v, levels, last, end) - above
            twice_area = six_moments = thrice_square = 0.0
            for j in range(first, last + 1):
                place = np.uint64(j)  # spares the check for a negative index
                x1, g1 = (v[place], levels[place] - above) if j < last else (end, g_end)
                width, both = x1 - x0, g0 + g1
                twice_area += width * both
                six_moments += width * ((both + g0) * (x0 - c) + (both + g1) * (x1 - c))
                thrice_square += width * (g0 * both + g1 * g1)
                x0, g0 = x1, g1
            area += twice_area / 2
            moment += six_moments / 6
            square += thrice_square / 3
        for right in range(2):  # at depth t, x = edge + sign t and g = flat - sign e(t)
            sign, flat, length = 2 * right - 1, right - above, tails[right]
            edge, mass = (v[-1], 1 - levels[-2]) if right else (v[0], levels[1])
            t0, t1 = (max(a - edge, 0.0), b - edge) if right else (max(edge - b, 0.0), edge - a)
            if t1 > t0:
                e0, e1 = _beyond(mass, length, t0), _beyond(mass, length, t1)
                curved = sign * length * (e0 - e1)
                part = flat * (t1 - t0) - curved
                area += part
                moment += (edge - c) * part + sign * flat * (t1 - t0) * (t1 + t0) / 2
                moment -= length * ((t0 + length) * e0 - (t1 + length) * e1)
                square += flat * (part - curved) + length * (e0 * e0 - e1 * e1) / 2
    return area, moment, square


@kernel
def _moments(
    v: Floats, levels: Floats, tails: _Tails, lower: float, upper: float
) -> tuple[float, float]:
    """Return the mean and variance, integrated by parts about the median to keep all digits."""
    lower, upper = max(lower, -_FAR), min(upper, _FAR)
    centre = min(max(_line(levels, v, _piece(levels, 0.5), 0.5), lower), upper)
    area, moment, _ = _integrals(v, levels, tails, lower, upper, centre)
    return centre - area, max(-2 * moment - area * area, 0.0)


@kernel
def _summaries(
    values: Floats,
    levels: Floats,
    tails: Floats,
    lower: float,
    upper: float,
    at: Floats,
    out: Floats,
) -> None:
    first = out.shape[1] - len(at)
    for row in range(len(values) if first else 0):
        own = tails[row, 0], tails[row, 1]
        out[row, 0], out[row, 1] = _moments(values[row], levels, own, lower, upper)
    # Each level lies at the same place on every curve: along a piece, or some way into a tail.
    starts, shares, depths = np.empty(len(at), np.uint64), np.zeros(len(at)), np.zeros(len(at))
    for k in range(len(at)):
        p = at[k]
        j = _piece(levels, p)
        starts[k] = j - 1
        if p < levels[1]:
            depths[k] = log(max(p / levels[1], 1e-300))
        elif p > levels[-2]:
            depths[k] = -log(max((1 - p) / (1 - levels[-2]), 1e-300)) if levels[-2] < 1 else 0.0
        elif p != levels[j - 1]:
            shares[k] = (p - levels[j - 1]) / (levels[j] - levels[j - 1])
    for row in range(len(values)):
        for k in range(len(at)):
            low, high = values[row, starts[k]], values[row, starts[k] + np.uint64(1)]
            x = low + shares[k] * (high - low)
            x = high if x > high else x
            if depths[k]:
                x += depths[k] * (tails[row, 0] if depths[k] < 0 else tails[row, 1])
            out[row, np.uint64(first + k)] = lower if x < lower else upper if x > upper else x


@kernel
def _log_density(v: Floats, levels: Floats, tails: _Tails, x: float) -> float:
    (left, right), height, atom = tails, -inf, 0.0
    if x < v[0] and left:
        height = log(levels[1]) - log(left) - min((v[0] - x) / left, _DEEPEST)
    elif x > v[-1] and right:
        height = log(1 - levels[-2]) - log(right) - min((x - v[-1]) / right, _DEEPEST)
    elif v[0] <= x <= v[-1]:
        past = first = len(v) if x == v[-1] else _piece(v, x)
        while first and v[first - 1] == x:
            first -= 1
        for j in (past, first):  # at a point, the piece to its right or else its left
            if 0 < j < len(v) and not isfinite(height):
                height = log(levels[j] - levels[j - 1]) - log(v[j] - v[j - 1])
        top = past - 2 if past == len(v) and right else past - 1
        bottom = 1 if first == 0 and left else first
        atom = levels[top] - levels[bottom]
    if atom <= 0 and isfinite(height):
        return height
    mean, variance = _moments(v, levels, tails, -inf, inf)
    scale = sqrt(variance) if variance else _stand_in_scale(mean)
    if atom > 0:
        height = log(atom / (0.1 * scale))
    return height if isfinite(height) else float(_stray_log_density(x, mean, scale))  # type: ignore[arg-type]


@kernel
def _log_densities(values: Floats, levels: Floats, tails: Floats, at: Floats, out: Floats) -> None:
    for row in range(len(values)):
        for k in range(len(at)):
            out[row, k] = _log_density(values[row], levels, (tails[row, 0], tails[row, 1]), at[k])


@kernel
def _scores(
    values: Floats,
    levels: Floats,
    tails: Floats,
    lower: float,
    upper: float,
    ys: Floats,
    out: Floats,
) -> None:
    bottom, top = max(lower, -_FAR), min(upper, _FAR)
    for row in range(len(values)):
        v, own, y = values[row], (tails[row, 0], tails[row, 1]), ys[row]
        out[row, 0] = y - _moments(v, levels, own, lower, upper)[0]
        on_bound = _cdf(v, levels, own, y) if y == lower else 0.0
        if on_bound > 0:
            out[row, 1] = log(on_bound)
        else:
            out[row, 1] = _log_density(v, levels, own, y) if lower <= y < upper else nan
        within = min(max(y, bottom), top)
        square = _integrals(v, levels, own, bottom, top, within)[2]
        out[row, 2] = max(square, 0.0) + abs(y - within)
        step = pit_step(y)
        for x in (y - step, y + step):
            out[row, 4] += (
                0.0 if x < lower else 1.0 if x >= upper else _cdf(v, levels, own, x)
            ) / 2
