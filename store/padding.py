"""Keeping large rows within DuckDB's memory: they go in small portions, and with padding.

DuckDB scans 2,048 rows at once, and holds a whole row group in memory to write or merge it. It has
no limit in bytes for either, and a row of samples can take megabytes. So a large row is followed by
padding in proportion to its size. Padding takes almost no space, and stays with its row through
every copy: into a backup, the published file or Parquet. Readers leave it out.
"""

from collections.abc import Iterable, Iterator, Mapping

from duckdb.sqltypes import DuckDBPyType

ROWS_AT_ONCE = 2_048  # in one insert, or one page of a long read
BYTES_AT_ONCE = 2**22  # likewise
LARGE = 14_000  # bytes in the average row of an insert, beyond which its rows are padded
_ROW_BYTES = 500  # that one row of padding stands for

Types = Mapping[str, DuckDBPyType]

_RESULT = {"id": "id", "gone": "true"}
_TASK = {name: name for name in ("stream", "ordinal", "horizon", "variable", "combiner")}
_ENTRY = {name: name for name in ("seq", "batch", "received", "history")}
_ENTRY |= dict.fromkeys(("stream", "group", "content"), "''") | {"kind": "'padding'", "events": "0"}

PADDING = {
    "log": _ENTRY,
    "densities": _TASK,
    **dict.fromkeys(("forecast_sets", "score_sets", "diagnostics", "withdrawals"), _RESULT),
}
"""For each table whose rows can be large, SQL for the columns of its padding that are not NULL."""


def padded(table: str, types: Types, source: str) -> str:
    """Return a query for the rows of `source`, with padding after each."""
    columns = (
        f'CASE WHEN pad = 0 THEN "{name}" ELSE {PADDING[table].get(name, "NULL")} END AS "{name}"'
        for name in types
    )
    names = ", ".join(f'"{name}"' for name in types)
    return f"""
        SELECT {", ".join(columns)} FROM (
            SELECT *, unnest(range(1 + bytes::BIGINT // {_ROW_BYTES})) AS pad
            FROM (SELECT *, {size(types)} AS bytes FROM {source} AS unpadded({names}))
        )
    """


def portions(sizes: Iterable[int]) -> Iterator[slice]:
    """Cut rows of these sizes into runs that are small enough to handle at once."""
    start = end = total = 0
    for end, size in enumerate(sizes, 1):
        total += size
        if total >= BYTES_AT_ONCE or end - start == ROWS_AT_ONCE:
            yield slice(start, end)
            start, total = end, 0
    if end > start:
        yield slice(start, end)


def size(types: Types) -> str:
    """Return a SQL expression that estimates a row's size in bytes."""
    return " + ".join(_size(f'"{name}"', kind) for name, kind in types.items())


def _size(value: str, kind: DuckDBPyType) -> str:
    sql = {
        "VARCHAR": f"strlen({value})",
        "BLOB": f"octet_length({value})",
        "VARCHAR[]": f"strlen(array_to_string({value}, ''))",
        "DOUBLE[][]": f"8 * len(flatten({value}))",
    }.get(str(kind))
    if sql is None and kind.id == "list":
        sql = f"{64 if str(kind).startswith('STRUCT') else 8} * len({value})"
    return f"coalesce({sql}, 0)" if sql else "8"
