"""Densities given as quantiles or as a histogram."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from math import inf
from struct import Struct
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri

from ...config.packing import quantile_shape
from ..arrays import Floats, kernel
from .base import NO_LEVELS, TABLE_LEVELS, Density, floats
from .curves import Curves

_FILL_SCORES = np.linspace(-3.1, 3.1, 63)
_Places = NDArray[np.uint64]


class Piecewise(Density):
    """A density that is one row of `Curves`. There may be very many, so it caches nothing."""

    @abstractmethod
    def curve(self) -> Curves: ...

    def cdf(self, x: ArrayLike) -> Floats:
        return self.curve().cdf(x)[0, ...]

    def quantile(self, levels: ArrayLike) -> Floats:
        return self.curve().quantile(levels)[0, ...]

    def log_density(self, x: ArrayLike) -> Floats:
        return self.curve().log_density(x)[0, ...]

    def moments(self, lower: float = -inf, upper: float = inf) -> tuple[float, float]:
        mean, variance = self.curve().summaries(NO_LEVELS, True, lower, upper)[0].tolist()
        return mean, variance

    def crps(self, observed: float, lower: float = -inf, upper: float = inf) -> float:
        return float(self.curve().scores(floats([observed]), lower, upper)[0, 2])

    @property
    def table(self) -> Floats:
        return self.quantile(TABLE_LEVELS)

    @property
    def knots(self) -> Floats:
        return np.union1d(self.curve().values, self.table)

    def shrink(self) -> None:
        """Nothing is cached."""


class QuantileLayout:
    """The recipe that turns quantiles q at one set of levels into a curve.

    Each of its points is q[base] + weight * (q[toward] - q[base]). So is a point one mean length
    into each tail, and these two come last.
    """

    def __init__(self, given: tuple[float, ...]) -> None:
        self.stated = stated = np.sort(floats(given))
        self.stated.flags.writeable = False
        self.shape = quantile_shape(stated.tolist())
        self.row = Struct(f"{len(stated)}d")
        own = np.arange(len(stated))
        inner = own[(stated > 0) & (stated < 1)]
        normal = len(inner) > 1
        known, axis = (inner, ndtri(stated)) if normal else (own, stated)
        fill = _fill_scores(axis) if normal else np.empty(0)
        order = np.argsort(np.append(stated, ndtr(fill)))
        order = np.concatenate([order[:1], order, order[-1:]])
        self.levels = np.append(stated, ndtr(fill))[order]
        self.levels[[0, -1]] = 0, 1
        masses = np.array([self.levels[1], 1 - self.levels[-2]])
        lengths = floats([_mills(mass) for mass in masses]) if normal else masses
        base = known[np.maximum(np.searchsorted(axis[known], fill) - 1, 0)]
        offsets = np.append(fill - axis[base], lengths * [-1, 1])
        base = np.append(base, known[[0, -1]])
        toward = np.where(base < known[-1], base + 1, np.maximum(base - 1, 0))
        weights = offsets / np.where(toward == base, inf, axis[toward] - axis[base])
        order = np.append(order, len(own) + len(fill) + np.arange(2))
        self._recipe = (
            np.append(own, base)[order].astype(np.uint64),  # unsigned indices are quicker
            np.append(own, toward)[order].astype(np.uint64),
            np.append(np.zeros(len(own)), weights)[order],
        )

    def curves(self, packed: bytes) -> Curves:
        """Build curves from rows of rising quantiles, packed end to end."""
        stated = np.frombuffer(packed).reshape(-1, len(self.stated))
        values = np.empty((len(stated), len(self.levels)))
        tails = np.empty((len(stated), 2))
        _expand(stated, *self._recipe, values, tails)
        return Curves(values, self.levels, tails)


layout_of = lru_cache(maxsize=256)(QuantileLayout)


class Quantiles(Piecewise):
    """A density given by its quantiles.

    They are joined by straight lines against normal scores, so a normal's quantiles give that
    normal back. The outer lines run on to the levels 0.001 and 0.999, and the tails are exponential
    from there. With fewer than two levels strictly between 0 and 1, the lines are straight against
    the levels themselves.

    Args:
        levels: Distinct probabilities, in any order. A level of 0 or 1 is a bound.
        values: The quantile at each level.
    """

    def __init__(self, levels: ArrayLike, values: ArrayLike) -> None:
        given: Any = levels if isinstance(levels, (list, tuple)) else floats(levels).tolist()
        row: Any = values if isinstance(values, (list, tuple)) else floats(values).tolist()
        if len(row) != len(given) or not row:
            raise ValueError(f"{len(given)} levels and {len(row)} values; give a value a level")
        self.layout = layout_of(tuple(given))
        self.packed = self.layout.row.pack(*sorted(row))  # far smaller than an array

    @classmethod
    def of_packed(cls, layout: QuantileLayout, packed: bytes) -> "Quantiles":
        """Build a density from one packed row of quantiles that are known to rise."""
        made = cls.__new__(cls)
        made.layout, made.packed = layout, packed
        return made

    @classmethod
    def of_rows(cls, levels: ArrayLike, table: ArrayLike) -> list["Quantiles"]:
        """Build a density from each row of a table, (densities, levels)."""
        layout = layout_of(tuple(floats(levels).tolist()))
        rows = np.sort(floats(table))
        if rows.shape[1:] != layout.stated.shape:
            count = len(layout.stated)
            raise ValueError(f"{count} levels and a table of {rows.shape}; give a column a level")
        packed, size = rows.tobytes(), layout.row.size
        return [cls.of_packed(layout, packed[at : at + size]) for at in range(0, len(packed), size)]

    def curve(self) -> Curves:
        return self.layout.curves(self.packed)

    @property
    def stated_levels(self) -> Floats:  # type: ignore[override]
        return self.layout.stated

    @property
    def stated_values(self) -> Floats:
        return np.frombuffer(self.packed)

    @property
    def stated_minimum(self) -> float:  # type: ignore[override]
        return float(self.stated_values[0])

    def to_dict(self) -> dict[str, Any]:
        levels, values = self.stated_levels.tolist(), self.stated_values.tolist()
        return {"kind": "quantiles", "levels": levels, "values": values}

    def __reduce__(self) -> tuple[Any, ...]:
        return Quantiles, (self.stated_levels, self.stated_values)


class Histogram(Piecewise):
    """A density that is uniform within each of its bins.

    An open bin is an exponential tail that continues the height of the bin beside it. Its mean
    length is at least half that bin's width, and at most its whole width.

    Args:
        edges: The bins' rising edges. The first and the last may be None, for an open bin.
        probabilities: The mass of each bin, which is normalised.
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
            return float(np.clip(length, width / 2, width)) if mass else 0.0

        self._curve = Curves(
            floats([[values[0], *values, values[-1]]]),
            floats([0, *levels, 1]),
            floats([[tail(levels[0], 0), tail(1 - levels[-1], -1)]]),
        )

    def curve(self) -> Curves:
        return self._curve

    def to_dict(self) -> dict[str, Any]:
        probabilities = self._probabilities.tolist()
        return {"kind": "histogram", "edges": self._edges, "probabilities": probabilities}


@kernel
def _expand(
    q: Floats, base: _Places, toward: _Places, weight: Floats, values: Floats, tails: Floats
) -> None:
    size = values.shape[1]
    for row in range(len(q)):
        for j in range(size):
            values[row, j] = q[row, base[j]] + weight[j] * (q[row, toward[j]] - q[row, base[j]])
        for j in range(size, size + 2):
            tails[row, j - size] = abs(weight[j] * (q[row, toward[j]] - q[row, base[j]]))


def _fill_scores(scores: Floats) -> Floats:
    """Return normal scores to interpolate at, away from those stated and from any bound."""
    lowest = scores[1] if scores[0] == -inf else -inf
    highest = scores[-2] if scores[-1] == inf else inf
    fill = _FILL_SCORES[(lowest < _FILL_SCORES) & (highest > _FILL_SCORES)]
    return floats(
        fill[np.searchsorted(scores, fill - 0.01) == np.searchsorted(scores, fill + 0.01)]
    )


def _mills(mass: float) -> float:
    """Return the mean length of the exponential tail that continues a standard normal."""
    return mass * np.sqrt(2 * np.pi) * np.exp(ndtri(mass) ** 2 / 2) if mass else 0.0
