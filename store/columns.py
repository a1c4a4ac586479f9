"""Columns of Python values and NumPy arrays as Arrow arrays, which DuckDB takes in bulk.

The arrays are built from buffers, because `pyarrow.array` would import pandas, which takes longer
than a small backtest spends on all its writing.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
from duckdb.sqltypes import DuckDBPyType
from numpy.typing import NDArray

from ..config.packing import NumberRows

Column = Sequence[Any] | NDArray[Any]

_BATCH_ROWS = 256  # DuckDB copies a batch whole, and reuses the memory only of a small one
_NUMBERS = {"bigint": np.int64, "integer": np.int32, "boolean": np.bool_, "double": np.float64}


class Structs:
    """A list of structs for one row, held as a sequence for each field."""

    __slots__ = ("fields",)

    def __init__(self, *fields: Sequence[Any]) -> None:
        self.fields = fields

    def __len__(self) -> int:
        return len(self.fields[0])

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        return zip(*self.fields, strict=True)


def to_table(columns: Sequence[Column], types: Mapping[str, DuckDBPyType]) -> pa.Table:
    """Return an Arrow table of the columns, converted to a DuckDB table's `types`.

    None becomes NULL, and so does a number that is not finite. An item of a list column may be a
    sequence, an array, or `NumberRows` for lists of lists. A struct is a tuple, and a list of them
    may be `Structs`.
    """
    arrays = [_array(column, kind) for column, kind in zip(columns, types.values(), strict=True)]
    table = pa.Table.from_arrays(arrays, names=list(types))
    return pa.Table.from_batches(table.to_batches(_BATCH_ROWS), table.schema)


def cut_bytes(whole: bytes, offsets: NDArray[np.int64]) -> Any:
    """Return an Arrow column of the slices of `whole` between offsets, without copying."""
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(whole)]
    return pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, buffers)


def _array(values: Column, kind: DuckDBPyType) -> pa.Array:
    if isinstance(values, pa.Array):
        return values
    if kind.id in _NUMBERS:
        return _numbers(values, _NUMBERS[kind.id])
    if kind.id == "varchar":
        return _texts(values)
    if kind.id == "blob":
        return _strings(values, pa.large_binary())
    children: list[tuple[str, Any]] = kind.children
    if kind.id == "list" and children[0][1].id == "varchar":
        return _lists_of_texts(values)
    if kind.id == "list":
        offsets, items = _flattened(values)
        return pa.LargeListArray.from_arrays(
            _numbers(offsets, np.int64), _array(items, children[0][1])
        )
    fields = _fields(values) if len(values) else [()] * len(children)
    arrays = [_array(field, child) for field, (_, child) in zip(fields, children, strict=True)]
    return pa.StructArray.from_arrays(arrays, [name for name, _ in children])


def _fields(structs: Any) -> Sequence[Column]:
    return structs.fields if type(structs) is Structs else [*zip(*structs, strict=True)]


def _numbers(values: Column, dtype: Any, valid: NDArray[np.bool_] | None = None) -> pa.Array:
    if dtype is not np.float64 and not isinstance(values, np.ndarray) and None in values:
        valid = np.array([value is not None for value in values])
        values = [value or 0 for value in values]
    numbers = np.ascontiguousarray(values, dtype)
    if dtype is np.float64:
        valid = np.isfinite(numbers)
    mask = None if valid is None or valid.all() else _bits(valid)
    data = _bits(numbers) if dtype is np.bool_ else pa.py_buffer(numbers)
    return pa.Array.from_buffers(pa.from_numpy_dtype(dtype), len(numbers), [mask, data])


def _bits(flags: NDArray[np.bool_]) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))


def _texts(values: Column) -> pa.Array:
    """Dictionary-encode a column of text, since most columns repeat a few names."""
    return _dictionary(*_coded(values))


def _lists_of_texts(lists: Column) -> pa.Array:
    """Encode a column of lists of text, each distinct list once, since panels of agents repeat."""
    distinct, chosen = _coded([*map(tuple, lists)])
    bounds = _offsets(distinct)
    texts, codes = _coded([*chain.from_iterable(distinct)])
    sizes = np.diff(bounds)[chosen]
    offsets = np.append(0, sizes.cumsum())
    places = np.arange(offsets[-1]) + (bounds[chosen] - offsets[:-1]).repeat(sizes)
    items = _dictionary(texts, codes[places])
    return pa.LargeListArray.from_arrays(_numbers(offsets, np.int64), items)


def _coded(values: Column) -> tuple[list[Any], NDArray[np.int32]]:
    """Return the distinct values, and each value's index among them."""
    places = {value: place for place, value in enumerate(dict.fromkeys(values))}
    return list(places), np.fromiter(map(places.__getitem__, values), np.int32, len(values))


def _dictionary(texts: list[str | None], codes: NDArray[np.int32]) -> pa.Array:
    distinct = _strings([str(text).encode(errors="replace") for text in texts], pa.large_string())
    valid = codes != texts.index(None) if None in texts else None
    return pa.DictionaryArray.from_arrays(_numbers(codes, np.int32, valid), distinct, safe=False)


def _strings(values: Column, kind: pa.DataType) -> pa.Array:
    buffers = [None, pa.py_buffer(_offsets(values)), pa.py_buffer(b"".join(values))]
    return pa.Array.from_buffers(kind, len(values), buffers)


def _offsets(values: Column) -> NDArray[np.int64]:
    return np.fromiter(chain((0,), map(len, values)), np.int64, len(values) + 1).cumsum()


def _flattened(lists: Column) -> tuple[NDArray[np.int64], Any]:
    """Return where each list starts, and all their items end to end."""
    if isinstance(lists, np.ndarray):
        return np.arange(len(lists) + 1) * lists.shape[1], lists.ravel()
    if isinstance(lists, NumberRows):
        return np.array((0, *lists.sizes)).cumsum() // 8, np.frombuffer(lists.blob)
    first = next(filter(len, lists), None)
    if isinstance(first, NumberRows):
        return _offsets(lists), NumberRows.join(lists)
    if isinstance(first, Structs):
        fields = zip(*map(_fields, filter(len, lists)), strict=True)
        return _offsets(lists), Structs(*([*chain.from_iterable(each)] for each in fields))
    if isinstance(first, np.ndarray):
        return _offsets(lists), np.concatenate([*filter(len, lists)])
    return _offsets(lists), [*chain.from_iterable(lists)]
