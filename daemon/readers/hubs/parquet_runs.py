"""A fast path for Parquet files in which each task's rows are adjacent, as most teams write them.

Finding where one task ends and the next begins takes half the time of grouping every row.
"""

from collections.abc import Callable, Sequence
from datetime import date, timedelta
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ...coded import Coded, from_arrow, whole
from ..column_checks import Ints, Runs
from .queries import FileRows, Lists

# For each SQL type of key, a function that spells a value as `FileRows.text` does.
_AS_TEXT: dict[str, Callable[[Any], str]] = {
    "VARCHAR": str,
    "INTEGER": str,
    "BIGINT": str,
    "DATE": lambda days: (date(1970, 1, 1) + timedelta(days)).isoformat(),
}


def fetch_runs(rows: FileRows, keys: Sequence[str], numbers: Sequence[str]) -> list[Any] | None:
    """Return, by task, columns of its file's number, its `keys` as text, and lists of `numbers`.

    The result is None if the files are not of this kind, so that their rows must be grouped.
    """
    names, kinds = zip(*map(rows.columns.__getitem__, keys), strict=True)
    are_floats = all(rows.columns[key][1] == "DOUBLE" for key in numbers)
    if not (rows.parquet and are_floats and _AS_TEXT.keys() >= set(kinds)):
        return None
    from pyarrow import ArrowException

    try:
        table, ends = _read(rows.parquet)
        columns = [whole(table[name]) for name in names]
        if not len(table) or any(each.null_count for each in columns):
            return None
        codes = [*map(_codes, columns)]
        starts = _starts(codes, ends)
        cells = [
            _text(column, own[starts], kind)
            for column, own, kind in zip(columns, codes, kinds, strict=True)
        ]
    except (ArrowException, OverflowError, TypeError):  # DuckDB then says what is wrong
        return None
    files = ends.searchsorted(starts, side="right")
    shape = len(ends), *(len(each.values) for each in cells)
    if prod(shape) >= 2**62:
        return None
    tasks = np.sort(np.ravel_multi_index([files, *(each.codes for each in cells)], shape))
    if (tasks[1:] == tasks[:-1]).any():  # some task is in two places
        return None
    runs = Runs(starts, np.diff(starts, append=len(table)))
    lists = [Lists(runs, from_arrow(whole(table[rows.columns[key][0]]))) for key in numbers]
    return [files, *cells, *lists]


def _read(paths: Sequence[Path]) -> tuple[Any, Ints]:
    """Read the files as one Arrow table with `FileRows`' column names, and give each file's end."""
    import pyarrow as pa
    from pyarrow.parquet import ParquetReader

    tables: list[Any] = []
    for path in paths:
        reader = ParquetReader()
        data = pa.py_buffer(path.read_bytes())
        if not tables:
            reader.open(pa.BufferReader(data))
            texts = [each.name for each in reader.schema_arrow if "string" in str(each.type)]
        reader.open(pa.BufferReader(data), read_dictionary=texts, pre_buffer=False)
        tables.append(reader.read_all(use_threads=False))
    table = pa.concat_tables(tables)
    names = [f"c{place}" for place in range(table.num_columns)]
    return table.rename_columns(names), np.cumsum([len(each) for each in tables])


def _codes(column: Any) -> Ints:
    """Return a number for each row that is equal where the values are equal."""
    from pyarrow import int32, types

    if types.is_dictionary(column.type):
        return from_arrow(column.indices)
    return from_arrow(column.view(int32()) if types.is_date32(column.type) else column)


def _starts(columns: Sequence[Ints], ends: Ints) -> Ints:
    """Return the first row of each run that is in one file, and alike in all the columns."""
    is_edge = np.zeros(ends[-1] + 1, bool)
    is_edge[0] = is_edge[ends] = True
    for codes in columns:
        is_edge[1:-1] |= codes[1:] != codes[:-1]
    return np.flatnonzero(is_edge[:-1])


def _text(column: Any, codes: Ints, kind: str) -> Coded[str]:
    present, places = np.unique(codes, return_inverse=True)
    values = present.tolist()
    if hasattr(column, "dictionary"):
        values = [*map(column.dictionary.to_pylist().__getitem__, values)]
    return Coded([*map(_AS_TEXT[kind], values)], places).map(str)
