"""What the engine has produced, and how far into the log it has got for each stream."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from duckdb import DuckDBPyConnection
from pydantic_core import from_json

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


class Scope(NamedTuple):
    """Which of a stream's forecasts can be among the latest."""

    combiners: Sequence[str]  # those that run
    newest: Mapping[str, Mapping[str, int]]  # by horizon and variable, the last period that stands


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


def reset_latest(database: Database, stream: str, scope: Scope) -> None:
    """Choose a stream's latest forecasts again."""
    combiners, newest = scope
    database.execute("DELETE FROM raw.latest WHERE stream = ?", stream)
    for horizon, ordinals in newest.items():
        for variable, ordinal in ordinals.items():
            where = "stream = ? AND combiner IN ? AND horizon = ? AND variable = ? AND ordinal <= ?"
            _update_latest(database, where, stream, combiners, int(horizon), variable, ordinal)
    database.execute(
        "DELETE FROM raw.densities WHERE stream = ? AND combiner NOT IN ?", stream, combiners
    )


def _update_latest(database: Database, where: str, *parameters: object) -> None:
    """`where` chooses the forecasts that may be newer than the latest."""
    key = "stream, variable, horizon, combiner"
    rows = database.execute(
        f"""
        WITH news AS (SELECT id, {key}, ordinal FROM raw.forecasts WHERE {where})
        SELECT id, old, row_number() OVER (PARTITION BY {key} ORDER BY ordinal DESC, id DESC) = 1
        FROM (
            SELECT *, false AS old FROM news UNION ALL
            SELECT id, {key}, ordinal, true FROM raw.latest SEMI JOIN news USING (stream)
        )
        """,
        *parameters,
    )
    database.delete("latest", [{"id": id} for id, old, newest in rows if old and not newest])
    if ids := [id for id, old, newest in rows if newest and not old]:
        database.execute(
            "INSERT INTO raw.latest FROM raw.forecasts "
            "WHERE id BETWEEN ? AND ? AND id IN (SELECT unnest(?::JSON::BIGINT[]))",
            *(min(ids), max(ids), json.dumps(ids)),
        )


def save_densities(database: Database, streams: Mapping[str, Densities]) -> None:
    columns = "stream", "ordinal", "horizon", "variable"
    changes = [
        (dict(zip(columns, (stream, *key), strict=True)), newest)
        for stream, densities in streams.items()
        for key, newest in densities.items()
    ]
    news = [(key | {"combiner": n}, text) for key, newest in changes for n, text in newest.items()]
    database.delete("densities", [key for key, newest in changes if not newest])
    database.delete("densities", [key for key, _ in news])
    database.insert("densities", (key | {"density": text} for key, text in news))


def open_densities(database: Database, stream: str, ordinal: int) -> list[tuple[Any, ...]]:
    """The horizon, combiner, variable and density of a period's open forecasts."""
    sql = "SELECT horizon, combiner, variable, density FROM raw.densities"
    return database.execute(f"{sql} WHERE stream = ? AND ordinal = ? ORDER BY ALL", stream, ordinal)


def save_progress(database: Database, streams: Mapping[str, Progress], turn: int) -> None:
    rows = (
        {"stream": stream, "applied": applied, "summary": json.dumps(summary), "turn": turn}
        for stream, (applied, summary) in streams.items()
    )
    database.delete("progress", [{"stream": stream} for stream in streams])
    database.insert("progress", rows)


def last_turn(database: Database) -> int:
    """It rises with each commit of results."""
    return database.execute("SELECT coalesce(max(turn), 0) FROM raw.progress")[0][0]


def progress(connection: DuckDBPyConnection) -> dict[str, Progress]:
    """From the store, or from the published file."""
    rows = connection.execute("SELECT stream, applied, summary FROM raw.progress").fetchall()
    return {stream: Progress(applied, from_json(summary)) for stream, applied, summary in rows}


def applied(database: Database, stream: str) -> int:
    return database.execute("SELECT applied FROM raw.progress WHERE stream = ?", stream)[0][0]


def written(database: Database, table: str, stream: str, after: int = 0) -> list[Row]:
    """A stream's rows after an id, in the order in which they were written."""
    sql = f"SELECT * EXCLUDE (id) FROM raw.{table} WHERE stream = ? AND id > ? ORDER BY id"
    return database.rows(sql, stream, after)
