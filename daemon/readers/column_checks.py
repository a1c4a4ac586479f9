"""Validating and packing whole columns of events at once, which is faster than pydantic.

These checks pass only what is plainly valid, and pack it exactly as `config.packing` would.
Anything else goes to pydantic, which either mends it (quantiles that cross by a rounding error) or
says what is wrong. So this module has no error messages.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ...config import limits
from ...config.densities import arrange_levels
from ...config.packing import SCALARS, bare_shape, quantile_shape
from ..coded import Ints as Ints
from ..coded import Mask as Mask

Floats = NDArray[np.float64]

_POSITIVE = ("sd", "scale", "df")


class Runs(NamedTuple):
    """Where each forecast's rows lie in a flat column."""

    starts: Ints  # (forecasts,)
    sizes: Ints  # (forecasts,)

    def take(self, chosen: Ints | Mask | slice) -> "Runs":
        return Runs(self.starts[chosen], self.sizes[chosen])

    def rows(self, place: int) -> slice:
        return slice(self.starts[place], self.starts[place] + self.sizes[place])

    def by_size(self) -> Iterator[tuple[Ints, Ints]]:
        """Yield, for each number of rows, the forecasts that have it and a matrix of their rows."""
        for size in set(self.sizes.tolist()):
            if 0 < size <= limits.VALUES:
                places = np.flatnonzero(self.sizes == size)
                yield places, self.starts[places, None] + np.arange(size)


class PackedColumn(NamedTuple):
    """Each forecast's packed density. Its shape is empty if it did not pass the checks."""

    shapes: NDArray[np.object_]  # (forecasts,) of str
    numbers: NDArray[np.object_]  # (forecasts,) of bytes

    @classmethod
    def blank(cls, count: int) -> Self:
        return cls(np.full(count, "", object), np.full(count, b"", object))

    def take(self, chosen: Ints | Mask | slice) -> "PackedColumn":
        return PackedColumn(self.shapes[chosen], self.numbers[chosen])

    def put(self, chosen: Ints | Mask, other: "PackedColumn") -> None:
        self.shapes[chosen] = other.shapes
        self.numbers[chosen] = other.numbers


def is_number(values: Floats) -> Mask:
    """Return whether each value is a number within the limits. NaN is not."""
    return np.abs(values) <= limits.MAGNITUDE


def is_horizon(horizon: float) -> bool:
    return type(horizon) is int and abs(horizon) <= limits.HORIZON


def all_pass(column: Sequence[Any], check: Callable[[Any], bool]) -> Mask:
    """Return whether each cell passes a check, which is made once for each distinct cell."""
    failed = {cell for cell in set(column) if not check(cell)}
    if not failed:
        return np.ones(len(column), bool)
    return np.array([cell not in failed for cell in column])


def first_places(keys: Iterable[Hashable]) -> Ints:
    """Return, for each key, the position of its first occurrence."""
    firsts: dict[Hashable, int] = {}
    return np.array([firsts.setdefault(key, place) for place, key in enumerate(keys)], np.int64)


def pack_scalars(kind: str, table: Floats) -> PackedColumn:
    """Pack densities of one of the `SCALARS` kinds, from a `table` of (forecasts, fields)."""
    positive = [field in _POSITIVE for field in SCALARS[kind]]
    valid = is_number(table).all(axis=1) & (table[:, positive] > 0).all(axis=1)
    return _packed(bare_shape(kind), table, valid)


def pack_samples(values: Floats, runs: Runs) -> PackedColumn:
    """Pack samples of equal weight, in the order of their rows."""
    packed = PackedColumn.blank(len(runs.sizes))
    for places, rows in runs.by_size():
        table = values[rows]
        packed.put(places, _packed(bare_shape("samples"), table, is_number(table).all(axis=1)))
    return packed


def pack_quantiles(levels: Floats, values: Floats, runs: Runs) -> PackedColumn:
    """Pack quantiles, whose rows may be in any order."""
    packed = PackedColumn.blank(len(runs.sizes))
    for places, rows in runs.by_size():
        grid = levels.take(rows)
        if (falls := grid[:, 1:] < grid[:, :-1]).any():
            shuffled = falls.any(axis=1)
            order = np.argsort(grid[shuffled], axis=1)
            rows[shuffled] = np.take_along_axis(rows[shuffled], order, axis=1)
            grid = levels[rows]
        table = values.take(rows)
        rising = (table[:, 1:] >= table[:, :-1]).all(axis=1)
        valid = rising & is_number(table[:, 0]) & is_number(table[:, -1])
        packed.put(places, _packed(_quantile_shapes(grid), table, valid))
    return packed


def _quantile_shapes(grid: Floats) -> NDArray[np.object_]:
    """Return the shape for each row of levels, computed once for each run of equal rows."""
    changes = np.append(True, (grid[1:] != grid[:-1]).any(axis=1))
    shape_of = lru_cache(maxsize=None)(_quantile_shape)
    shapes = [shape_of(tuple(levels)) for levels in grid[changes].tolist()]
    return np.array(shapes, object)[np.cumsum(changes) - 1]


def _quantile_shape(levels: tuple[float, ...]) -> str:
    if not all(0 <= level <= 1 for level in levels):
        return ""
    try:
        return quantile_shape(arrange_levels(levels)[0])
    except ValueError:
        return ""


def _packed(
    shapes: str | NDArray[np.object_], table: Floats, valid: Mask | np.bool_
) -> PackedColumn:
    own = np.empty(len(table), object)
    own[:] = shapes
    own[~valid] = ""
    as_bytes = np.ascontiguousarray(table).view(f"V{8 * table.shape[1]}")
    return PackedColumn(own, as_bytes.ravel().astype(object))
