"""CDFs that are linear between points and exponential beyond them, many at a time.

In the kernels, `v` is one curve's values, `levels` the CDF there, and `tails` its tails' lengths.
"""

from collections.abc import Callable
from math import exp, inf, isfinite, isnan, log, nan, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, kernel
from .base import stand_in_scale, stray_log_density

_FAR = 1e150  # stands in for a missing bound, and has a finite square
_DEEPEST = 1e100  # in tail lengths


class Curves(NamedTuple):
    """Methods give a row for each curve, which the other curves have no part in.

    The levels run from 0 to 1, and each end value is there twice. The mass between the two is
    an exponential tail, or an atom if the tail's length is 0. Other equal values are atoms too.
    """

    values: Floats  # (curves, points)
    levels: Floats  # (points,)
    tails: Floats  # (curves, 2): mean lengths, left and right

    def cdf(self, x: ArrayLike) -> Floats:
        return self._at(_cdfs, x)

    def quantile(self, levels: ArrayLike) -> Floats:
        return self._at(_quantiles, levels)

    def log_density(self, x: ArrayLike) -> Floats:
        """An atom counts as spread over a tenth of the density's scale."""
        return self._at(_log_densities, x)

    def moments(self, lower: float = -inf, upper: float = inf) -> Floats:
        """Means and variances, (curves, 2), with any mass beyond a bound moved onto it."""
        out = np.empty((len(self.values), 2))
        _all_moments(*self, float(max(lower, -_FAR)), float(min(upper, _FAR)), out)
        return out

    def crps(self, observed: float, lower: float = -inf, upper: float = inf) -> Floats:
        out = np.empty(len(self.values))
        _all_crps(*self, float(max(lower, -_FAR)), float(min(upper, _FAR)), float(observed), out)
        return out

    def _at(self, fill: Callable[..., None], points: ArrayLike) -> Floats:
        points = np.array(points, dtype=float, order="C")  # a copy, so always of one numba type
        out = np.empty((len(self.values), points.size))
        fill(*self, points.ravel(), out)
        return out.reshape(len(out), *points.shape)


_stand_in_scale, _stray_log_density = kernel(stand_in_scale), kernel(stray_log_density)


@kernel
def _piece(rising: Floats, x: float) -> int:
    """The j with rising[j - 1] <= x < rising[j], or else the nearest."""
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
    """What a tail holds past a depth."""
    return mass * exp(-depth / length) if length else 0.0


@kernel
def _quantile(v: Floats, levels: Floats, tails: Floats, j: int, p: float) -> float:
    if p < levels[1] and tails[0]:
        return float(v[0] + tails[0] * log(max(p / levels[1], 1e-300)))
    if p > levels[-2] and tails[1]:
        return float(v[-1] - tails[1] * log(max((1 - p) / (1 - levels[-2]), 1e-300)))
    return nan if isnan(p) else _line(levels, v, j, p)


@kernel
def _quantiles(values: Floats, levels: Floats, tails: Floats, at: Floats, out: Floats) -> None:
    for k in range(len(at)):
        j = _piece(levels, at[k])
        for row in range(len(values)):
            out[row, k] = _quantile(values[row], levels, tails[row], j, at[k])


@kernel
def _cdfs(values: Floats, levels: Floats, tails: Floats, at: Floats, out: Floats) -> None:
    for row in range(len(values)):
        v = values[row]
        for k in range(len(at)):
            x = at[k]
            if x < v[0]:
                out[row, k] = _beyond(levels[1], tails[row, 0], v[0] - x)
            elif x >= v[-1]:
                out[row, k] = 1 - _beyond(1 - levels[-2], tails[row, 1], x - v[-1])
            else:
                out[row, k] = x if isnan(x) else _line(v, levels, _piece(v, x), x)


@kernel
def _integrals(
    v: Floats, levels: Floats, tails: Floats, lower: float, upper: float, c: float
) -> tuple[float, float, float]:
    """With g = CDF - step at c, the integrals between the bounds of g, g (x - c) and g squared."""
    area = moment = square = 0.0
    for above in range(2):
        a, b = (c, upper) if above else (lower, c)
        for j in range(_piece(v, a), _piece(v, b) + 1):
            x0, x1 = max(v[j - 1], a), min(v[j], b)
            if x1 > x0:
                g0, g1 = levels[j - 1] - above, levels[j] - above
                if x0 > v[j - 1] or x1 < v[j]:
                    g0, g1 = _line(v, levels, j, x0) - above, _line(v, levels, j, x1) - above
                area += (x1 - x0) * (g0 + g1) / 2
                moment += (x1 - x0) * ((2 * g0 + g1) * (x0 - c) + (g0 + 2 * g1) * (x1 - c)) / 6
                square += (x1 - x0) * (g0 * g0 + g0 * g1 + g1 * g1) / 3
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
    v: Floats, levels: Floats, tails: Floats, lower: float, upper: float
) -> tuple[float, float]:
    """By parts, about the median, so that no digits are lost."""
    median = min(max(_quantile(v, levels, tails, _piece(levels, 0.5), 0.5), lower), upper)
    area, moment, _ = _integrals(v, levels, tails, lower, upper, median)
    return median - area, max(-2 * moment - area * area, 0.0)


@kernel
def _all_moments(
    values: Floats, levels: Floats, tails: Floats, lower: float, upper: float, out: Floats
) -> None:
    for row in range(len(values)):
        out[row, 0], out[row, 1] = _moments(values[row], levels, tails[row], lower, upper)


@kernel
def _all_crps(
    values: Floats, levels: Floats, tails: Floats, lower: float, upper: float, y: float, out: Floats
) -> None:
    within = min(max(y, lower), upper)
    for row in range(len(values)):
        square = _integrals(values[row], levels, tails[row], lower, upper, within)[2]
        out[row] = max(square, 0.0) + abs(y - within)


@kernel
def _log_densities(values: Floats, levels: Floats, tails: Floats, at: Floats, out: Floats) -> None:
    for row in range(len(values)):
        v, left, right = values[row], tails[row, 0], tails[row, 1]
        mean, variance = _moments(v, levels, tails[row], -_FAR, _FAR)
        scale = sqrt(variance) if variance else _stand_in_scale(mean)
        for k in range(len(at)):
            x, height = at[k], -inf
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
                if levels[top] > levels[bottom]:
                    height = log((levels[top] - levels[bottom]) / (0.1 * scale))
            out[row, k] = height if isfinite(height) else _stray_log_density(x, mean, scale)
