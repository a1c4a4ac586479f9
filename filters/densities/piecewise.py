"""Densities given as quantiles or as a histogram."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from ..arrays import Floats
from .base import Density, floats, stand_in_scale, stray_log_density, weighted_moments
from .parametric import standardise

_FILL_SCORES = np.linspace(-3.1, 3.1, 63)


class Piecewise(Density):
    """A CDF that is linear between points, with exponential tails beyond them.

    Equal values make an atom. `tails` are the tails' mean lengths; a tail of length 0 is an atom.
    """

    def __init__(self, values: Floats, levels: Floats, tails: tuple[float, float]) -> None:
        if not tails[0]:
            values, levels = np.append(values[0], values), np.append(0.0, levels)
        if not tails[1]:
            values, levels = np.append(values, values[-1]), np.append(levels, 1.0)
        self._values, self._levels = values, levels
        self._left_mass, self._right_mass = float(levels[0]), float(1 - levels[-1])
        self._left, self._right = tails

    def cdf(self, x: ArrayLike) -> Floats:
        x = floats(x)
        below, above = self._depths(x)
        inside = np.minimum(np.interp(x, self._values, self._levels), 1.0)  # a slope may overflow
        inside = np.where(x < self._values[0], self._left_mass * np.exp(-below), inside)
        return np.where(x >= self._values[-1], 1 - self._right_mass * np.exp(-above), inside)

    def quantile(self, levels: ArrayLike) -> Floats:
        levels = floats(levels)
        x = np.interp(levels, self._levels, self._values)
        if self._left_mass:
            x = x + self._left * np.log(_share(levels, self._left_mass))
        if self._right_mass:
            x = x - self._right * np.log(_share(1 - levels, self._right_mass))
        return x

    def log_density(self, x: ArrayLike) -> Floats:
        """An atom counts as spread over a tenth of the density's scale."""
        x, values, levels = floats(x), self._values, self._levels
        mean, variance = self.moments()
        scale = float(np.sqrt(variance)) or stand_in_scale(mean)
        first, past = np.searchsorted(values, x, "left"), np.searchsorted(values, x, "right")
        atom = np.where(past > first, levels[past - 1] - levels[first.clip(max=len(levels) - 1)], 0)
        below, above = self._depths(x)
        with np.errstate(divide="ignore", invalid="ignore"):
            heights = np.log(np.diff(levels)) - np.log(np.diff(values))
            heights = np.concatenate([[-np.inf], heights, [-np.inf]])
            result = np.where(np.isfinite(heights[past]), heights[past], heights[first])
            result = np.where(atom > 0, np.log(atom / (0.1 * scale)), result)
        if self._left_mass:
            tail = np.log(self._left_mass) - np.log(self._left) - below
            result = np.where(x < values[0], tail, result)
        if self._right_mass:
            tail = np.log(self._right_mass) - np.log(self._right) - above
            result = np.where(x > values[-1], tail, result)
        return np.where(np.isfinite(result), result, stray_log_density(x, mean, scale))

    def moments(self) -> tuple[float, float]:
        values = self._values
        masses = np.concatenate([[self._left_mass], np.diff(self._levels), [self._right_mass]])
        middles = (values[:-1] + values[1:]) / 2
        means = np.concatenate([[values[0] - self._left], middles, [values[-1] + self._right]])
        variances = np.concatenate([[self._left**2], np.diff(values) ** 2 / 12, [self._right**2]])
        mean, spread = weighted_moments(masses, means)
        return mean, spread + float((masses * variances).sum())

    @cached_property
    def knots(self) -> Floats:
        return np.union1d(self._values, self.table)

    def _depths(self, x: Floats) -> tuple[Floats, Floats]:
        """How far x lies into each tail, in that tail's mean lengths."""
        below = -standardise(x, self._values[0], self._left or 1.0)
        above = standardise(x, self._values[-1], self._right or 1.0)
        return np.maximum(below, 0), np.maximum(above, 0)


class Quantiles(Piecewise):
    """Quantiles, joined by straight lines against normal scores, so a normal's stay a normal's.

    The outer lines run on to the levels 0.001 and 0.999, and the tails are exponential from
    there. A level of 0 or 1 is a bound, reached with uniform density.
    """

    def __init__(self, levels: ArrayLike, values: ArrayLike) -> None:
        order = np.argsort(floats(levels))
        levels, values = floats(levels)[order], np.sort(floats(values))
        self.stated_levels, self.stated_values = levels, values
        self.stated_minimum = float(values[0])
        inner = (levels > 0) & (levels < 1)
        if inner.sum() < 2:
            ends = np.diff(values) / np.diff(levels) if len(levels) > 1 else np.zeros(1)
            tails = float(ends[0] * levels[0]), float(ends[-1] * (1 - levels[-1]))
            super().__init__(values, levels, tails)
            return
        scores, known = ndtri(levels[inner]), values[inner]
        slopes = np.diff(known) / np.diff(scores)
        lowest = scores[0] if levels[0] == 0 else -np.inf
        highest = scores[-1] if levels[-1] == 1 else np.inf
        fill = _FILL_SCORES[(lowest < _FILL_SCORES) & (highest > _FILL_SCORES)]
        fill = fill[np.diff(np.searchsorted(scores, [fill - 0.01, fill + 0.01]), axis=0)[0] == 0]
        filled = np.interp(fill, scores, known)
        filled += slopes[0] * np.minimum(fill - scores[0], 0)
        filled += slopes[-1] * np.maximum(fill - scores[-1], 0)
        levels = np.sort(np.append(levels, ndtr(fill)))
        tails = float(slopes[0] * _mills(levels[0])), float(slopes[-1] * _mills(1 - levels[-1]))
        super().__init__(np.sort(np.append(values, filled)), levels, tails)

    def to_dict(self) -> dict[str, Any]:
        levels, values = floats(self.stated_levels).tolist(), self.stated_values.tolist()
        return {"kind": "quantiles", "levels": levels, "values": values}


class Histogram(Piecewise):
    """Uniform within each bin. An open end is an exponential tail.

    A tail continues the height of the bin beside it, with a mean length of at least half that
    bin's width and at most the span of the closed bins.
    """

    def __init__(self, edges: Sequence[float | None], probabilities: ArrayLike) -> None:
        self._edges, self._probabilities = list(edges), floats(probabilities)
        running = np.append(0.0, np.cumsum(self._probabilities))
        closed = np.array([edge is not None for edge in edges])
        values = floats([edge for edge in edges if edge is not None])
        levels = (running / running[-1])[closed]
        self.stated_minimum = edges[0]

        def tail(mass: float, beside: int) -> float:
            width = np.diff(values)[beside]
            length = width * mass / max(np.diff(levels)[beside], 1e-12)
            return float(np.clip(length, width / 2, values[-1] - values[0])) if mass else 0.0

        super().__init__(values, levels, (tail(levels[0], 0), tail(1 - levels[-1], -1)))

    def to_dict(self) -> dict[str, Any]:
        probabilities = self._probabilities.tolist()
        return {"kind": "histogram", "edges": self._edges, "probabilities": probabilities}


def _share(part: Floats, mass: float) -> Floats:
    return np.maximum(np.minimum(part, mass) / mass, 1e-300)


def _mills(mass: float) -> float:
    """The mean length of the exponential tail that continues a standard normal's density."""
    return mass * np.sqrt(2 * np.pi) * np.exp(ndtri(mass) ** 2 / 2) if mass else 0.0
