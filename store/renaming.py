"""Deleting or renaming a stream in every table. Call each function in a transaction."""

import json

from . import checkpoints
from .database import Database
from .entries import Entry, to_row
from .schema.baselines import LAST_ID
from .schema.tables import TABLES

_OWN = "stream = $1"


def delete(database: Database, stream: str) -> None:
    """Delete a stream's events, event ids, results and checkpoint."""
    [(last_id,)] = database.execute(f"SELECT {LAST_ID}")
    _unseal(database, stream)
    database.execute(
        f"DELETE FROM raw.ids WHERE id IN (SELECT id FROM raw.log WHERE {_OWN})", stream
    )
    checkpoints.delete(database, stream)
    for table in _tables(database):
        key = "seq" if table == "log" else "id" if table in TABLES else None
        rows = f"{key} IN (SELECT {key} FROM raw.{table} WHERE {_OWN})" if key else _OWN
        database.execute(f"DELETE FROM raw.{table} WHERE {rows}", stream)
    # Subscribers and sealed parts go by ids, so a row that no view shows keeps the last one taken.
    sql = f"INSERT INTO raw.finals (id, gone) SELECT $1, true WHERE $1 > {LAST_ID}"
    database.execute(sql, last_id)


def rename(database: Database, stream: str, name: str, group: str) -> None:
    """Move all of a stream's rows to a new name and group."""
    _unseal(database, stream)
    sql = f"UPDATE raw.progress SET summary = json_merge_patch(summary, $2) WHERE {_OWN}"
    database.execute(sql, stream, json.dumps({"group": group}))
    for table in _tables(database):
        if "group" in database.types(table):
            sql = f'UPDATE raw.{table} SET stream = $2, "group" = $3 WHERE {_OWN}'
            database.execute(sql, stream, name, group)
        else:
            database.execute(f"UPDATE raw.{table} SET stream = $2 WHERE {_OWN}", stream, name)


def note(database: Database, seq: int, time: int, stream: str, name: str | None) -> None:
    """Log the edit as an entry of no group, so that a deleted stream's seqs are never reused."""
    entry = Entry(
        seq=seq,
        batch=seq,
        stream="",
        kind="edit",
        received=time,
        history=False,
        content=json.dumps({"stream": stream, "to": name}),
    )
    database.add_rows("log", [to_row(entry)])


def _tables(database: Database) -> list[str]:
    """Return the tables that have a `stream` column, except those of kept checkpoints."""
    rows = database.execute(
        "SELECT table_name FROM duckdb_columns() WHERE database_name = 'store' "
        "AND schema_name = 'raw' AND column_name = 'stream' AND table_name NOT LIKE 'kept%'"
    )
    return [table for (table,) in rows]


def _unseal(database: Database, stream: str) -> None:
    """Unlist the history parts from a stream's first row on, so that they are written again."""
    for table in TABLES:
        first = f"SELECT min(id) FROM raw.{table} WHERE {_OWN}"
        database.execute(
            f"DELETE FROM raw.sealed WHERE name = $2 AND last >= ({first})", stream, table
        )
