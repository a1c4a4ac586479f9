"""What the engine has produced, and how far into the log it has got for each stream."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from duckdb import DuckDBPyConnection

from .database import Database, Row

TABLES = (
    "forecasts",
    "finals",
    "scores",
    "vintages",
    "agent_forecasts",
    "diagnostics",
    "withdrawals",
)

Densities = dict[tuple[int, int, str], dict[str, str]]
"""By period, horizon and variable, each combiner's newest density; none once the outcome is in."""


class Progress(NamedTuple):
    applied: int  # the seq of the last entry that the results reflect
    summary: dict[str, Any]


def last_id(database: Database) -> int:
    """Rows are numbered across all the tables, in the order in which they were written."""
    ids = ", ".join(f"(SELECT max(id) FROM raw.{table})" for table in TABLES)
    return database.execute(f"SELECT greatest(0, {ids})")[0][0]


def append(database: Database, rows: Iterable[tuple[str, Row]], after: int) -> int:
    """Number rows from `after` + 1 and add each to its table. Returns the last id."""
    tables: dict[str, list[Row]] = {}
    last = after
    for last, (table, row) in enumerate(rows, after + 1):
        row["id"] = last
        tables.setdefault(table, []).append(row)
    for table, numbered in tables.items():
        database.insert(table, numbered)
    if "forecasts" in tables:
        _update_latest(database, "id > ?", after)
    return last


def reset_latest(
    database: Database,
    stream: str,
    combiners: Sequence[str],
    newest: Mapping[str, Mapping[str, int]],
) -> None:
    """Choose a stream's latest forecasts again, among those of the combiners that run.

    `newest` is, by horizon and variable, the last period with forecasts that are not withdrawn.
    """
    database.execute("DELETE FROM raw.latest WHERE stream = ?", stream)
    for horizon, ordinals in newest.items():
        for variable, ordinal in ordinals.items():
            where = "stream = ? AND combiner IN ? AND horizon = ? AND variable = ? AND ordinal <= ?"
            _update_latest(database, where, stream, combiners, int(horizon), variable, ordinal)
    database.execute(
        "DELETE FROM raw.densities WHERE stream = ? AND combiner NOT IN ?", stream, combiners
    )


def _update_latest(database: Database, where: str, *parameters: object) -> None:
    rank = """row_number() OVER (
        PARTITION BY stream, variable, horizon, combiner ORDER BY ordinal DESC, id DESC
    )"""
    database.execute(
        f"INSERT INTO raw.latest FROM raw.forecasts WHERE {where} QUALIFY {rank} = 1", *parameters
    )
    database.execute(
        f"DELETE FROM raw.latest WHERE id IN (SELECT id FROM raw.latest QUALIFY {rank} > 1)"
    )


def save_densities(database: Database, streams: Mapping[str, Densities]) -> None:
    columns = "stream", "ordinal", "horizon", "variable"
    changes = [
        (dict(zip(columns, (stream, *key), strict=True)), newest)
        for stream, densities in streams.items()
        for key, newest in densities.items()
    ]
    database.delete("densities", [key for key, newest in changes if not newest])
    rows = [
        key | {"combiner": combiner, "density": density}
        for key, newest in changes
        for combiner, density in newest.items()
    ]
    database.insert("densities", rows, replace=True)


def open_densities(database: Database, stream: str, ordinal: int) -> list[tuple[Any, ...]]:
    """The horizon, combiner, variable and density of a period's open forecasts."""
    sql = "SELECT horizon, combiner, variable, density FROM raw.densities"
    return database.execute(f"{sql} WHERE stream = ? AND ordinal = ? ORDER BY ALL", stream, ordinal)


def save_progress(database: Database, streams: Mapping[str, Progress]) -> None:
    rows = [
        {"stream": stream, "applied": applied, "summary": json.dumps(summary)}
        for stream, (applied, summary) in streams.items()
    ]
    database.insert("progress", rows, replace=True)


def progress(connection: DuckDBPyConnection) -> dict[str, Progress]:
    """From the store, or from the published file."""
    rows = connection.execute("FROM raw.progress").fetchall()
    return {stream: Progress(applied, json.loads(summary)) for stream, applied, summary in rows}


def applied(database: Database, stream: str) -> int:
    return database.execute("SELECT applied FROM raw.progress WHERE stream = ?", stream)[0][0]


def written(database: Database, table: str, stream: str, after: int = 0) -> list[Row]:
    """A stream's rows after an id, in the order in which they were written."""
    sql = f"SELECT * EXCLUDE (id) FROM raw.{table} WHERE stream = ? AND id > ? ORDER BY id"
    return database.rows(sql, stream, after)
