"""Dictionary-encoded columns: many rows and few distinct values, each processed only once."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

T = TypeVar("T")
U = TypeVar("U", bound=Hashable)


@dataclass(slots=True)
class Coded(Generic[T]):
    """A column whose row `n` holds `values[codes[n]]`. After `take`, some values may be unused."""

    values: list[T]
    codes: Ints  # (rows,)
    is_tight: bool = False  # whether `values` is known to be just what `present` gives

    def __len__(self) -> int:
        return len(self.codes)

    def at(self, row: int) -> T:
        return self.values[self.codes[row]]

    def take(self, rows: Ints | Mask | slice) -> "Coded[T]":
        return Coded(self.values, self.codes[rows])

    def present(self) -> list[T]:
        """Return the values that some row holds, in the order of their first rows."""
        if self.is_tight:
            return self.values
        return [self.values[code] for code in dict.fromkeys(self.codes.tolist())]

    def map(self, change: Callable[[T], U]) -> "Coded[U]":
        """Apply a function once to each value in use. Equal results share a code."""
        present = None if self.is_tight else list(dict.fromkeys(self.codes.tolist()))
        given = self.values if present is None else map(self.values.__getitem__, present)
        changed = [*map(change, given)]
        results = {result: code for code, result in enumerate(dict.fromkeys(changed))}
        if present is None and len(results) == len(changed):
            return Coded(changed, self.codes, True)
        codes = np.zeros(len(self.values), np.int64)
        codes[present or slice(len(changed))] = [*map(results.__getitem__, changed)]
        return Coded(list(results), codes[self.codes], True)

    def spread(self, read: Callable[[T], object], dtype: DTypeLike) -> NDArray[Any]:
        """Apply `read` once to each distinct value, and return the results as an array by row."""
        return np.fromiter(map(read, self.values), dtype, len(self.values))[self.codes]

    def tolist(self) -> list[T]:
        return np.fromiter(self.values, object, len(self.values))[self.codes].tolist()


def together(columns: Sequence[Coded[Any]], rows: int) -> Coded[tuple[Any, ...]]:
    """Zip columns of `rows` rows into one column of tuples."""
    joined: Coded[tuple[Any, ...]] = Coded([()], np.zeros(rows, np.int64))
    for column in columns:
        width = len(column.values)
        if len(joined.values) == 1 or width == 1:
            values = [(*start, value) for start in joined.values for value in column.values]
            joined = Coded(values, joined.codes + column.codes)
        else:
            pairs, codes = _distinct(joined.codes * width + column.codes)
            values = [
                (*joined.values[x // width], column.values[x % width]) for x in pairs.tolist()
            ]
            joined = Coded(values, codes)
    return joined


def _distinct(numbers: Ints) -> tuple[Ints, Ints]:
    """Do what `np.unique` does with `return_inverse`, without a sort if the numbers are small."""
    if numbers.max(initial=0) > 4 * len(numbers):
        return np.unique(numbers, return_inverse=True)
    found = np.bincount(numbers) > 0
    return np.flatnonzero(found), (found.cumsum() - 1)[numbers]


def whole(column: Any) -> Any:
    """Return an Arrow table's column as one array, without the copy that `combine_chunks` makes."""
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def from_arrow(column: Any) -> Any:
    """Convert an Arrow array: text without nulls to `Coded`, and numbers to NumPy, NaN for null.

    Arrow's own `to_numpy` is avoided because it imports pandas.
    """
    if str(column.type) == "string":
        coded = column.dictionary_encode()
        return Coded(coded.dictionary.to_pylist(), np.from_dlpack(coded.indices).astype(np.int64))
    if not column.null_count:
        return np.from_dlpack(column)
    (flags, numbers) = column.buffers()
    rows = slice(column.offset, column.offset + len(column))
    known = np.unpackbits(np.frombuffer(flags, np.uint8), bitorder="little")[rows]
    return np.where(known, np.frombuffer(numbers, count=rows.stop)[rows], np.nan)
