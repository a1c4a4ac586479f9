"""A stream's state at one point of the log: JSON, named arrays, and a record for each period."""

from collections.abc import Mapping
from typing import NamedTuple

from .blobs import Arrays, pack, unpack
from .database import Database


class Checkpoint(NamedTuple):
    state: str
    arrays: Arrays


def save(database: Database, stream: str, point: Checkpoint, records: Mapping[int, str]) -> None:
    """Call this in a transaction. `records` are those that changed since the last checkpoint."""
    database.execute(
        "INSERT OR REPLACE INTO raw.checkpoints VALUES (?, ?, ?)",
        *(stream, point.state, pack(point.arrays)),
    )
    rows = [{"stream": stream, "ordinal": key, "record": text} for key, text in records.items()]
    database.insert("records", rows, replace=True)


def save_group(database: Database, group: str, point: Checkpoint) -> None:
    """Call this in the transaction that saves the group's streams."""
    sql = "INSERT OR REPLACE INTO raw.groups VALUES (?, ?, ?)"
    database.execute(sql, group, point.state, pack(point.arrays))


def load(database: Database, stream: str) -> Checkpoint | None:
    return _load(database, "raw.checkpoints WHERE stream = ?", stream)


def load_group(database: Database, group: str) -> Checkpoint | None:
    return _load(database, "raw.groups WHERE name = ?", group)


def records(database: Database, stream: str, first: int, last: int) -> dict[int, str]:
    rows = database.execute(
        "SELECT ordinal, record FROM raw.records WHERE stream = ? AND ordinal BETWEEN ? AND ?",
        *(stream, first, last),
    )
    return dict(rows)


def _load(database: Database, where: str, name: str) -> Checkpoint | None:
    found = database.execute(f"SELECT state, arrays FROM {where}", name)
    return Checkpoint(found[0][0], unpack(found[0][1])) if found else None
