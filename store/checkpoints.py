"""A group's state at one point of the log: JSON, named arrays, and a record for each period.

Each row has a checksum. A pruned log starts at a second checkpoint, which is `kept` apart.
"""

import zlib
from collections.abc import Mapping
from typing import NamedTuple

from .blobs import Arrays, pack, unpack
from .database import Database

_STREAMS = 'stream IN (SELECT stream FROM raw.streams WHERE "group" = ?)'
_TABLES = {"groups": "name = ?", "checkpoints": _STREAMS, "records": _STREAMS}


class Checkpoint(NamedTuple):
    state: str
    arrays: Arrays


class Damaged(BaseException):
    """Not an Exception, so that a method that reads a record cannot take it for its own failure."""


def save(database: Database, stream: str, point: Checkpoint, records: Mapping[int, str]) -> None:
    """Call this in a transaction. `records` are those that changed since the last checkpoint."""
    _save(database, "checkpoints", stream, point)
    rows = (
        {"stream": stream, "ordinal": ordinal, "record": text, "checksum": _checksum(text)}
        for ordinal, text in records.items()
    )
    database.insert("records", rows, replace=True)


def save_group(database: Database, group: str, point: Checkpoint) -> None:
    """Call this in the transaction that saves the group's streams."""
    _save(database, "groups", group, point)


def load(database: Database, stream: str, kept: bool = False) -> Checkpoint | None:
    return _load(database, f"{_table('checkpoints', kept)} WHERE stream = ?", stream)


def load_group(database: Database, group: str, kept: bool = False) -> Checkpoint | None:
    return _load(database, f"{_table('groups', kept)} WHERE name = ?", group)


def records(
    database: Database, stream: str, first: int, last: int, kept: bool = False
) -> dict[int, str]:
    rows = database.execute(
        f"SELECT ordinal, record, checksum FROM {_table('records', kept)} "
        "WHERE stream = ? AND ordinal BETWEEN ? AND ?",
        *(stream, first, last),
    )
    if any(_checksum(text) != checksum for _, text, checksum in rows):
        raise Damaged(f"a record of {stream!r} does not match its checksum")
    return {ordinal: text for ordinal, text, _ in rows}


def forget(database: Database, stream: str, floor: int) -> None:
    """Drop the records of the periods before one."""
    database.execute("DELETE FROM raw.records WHERE stream = ? AND ordinal < ?", stream, floor)


def keep(database: Database, group: str) -> None:
    """Make a group's checkpoint the start of its log. Call this in a transaction."""
    _copy(database, group, to_kept=True)


def reset(database: Database, group: str) -> None:
    """Take a group's checkpoint back to the start of its log."""
    with database.transaction():
        _copy(database, group, to_kept=False)


def _copy(database: Database, group: str, to_kept: bool) -> None:
    for name, where in _TABLES.items():
        source, target = _table(name, not to_kept), _table(name, to_kept)
        database.execute(f"DELETE FROM {target} WHERE {where}", group)
        database.execute(f"INSERT INTO {target} FROM {source} WHERE {where}", group)


def _table(name: str, kept: bool) -> str:
    return f"raw.kept_{name}" if kept else f"raw.{name}"


def _save(database: Database, table: str, name: str, point: Checkpoint) -> None:
    blob = pack(point.arrays)
    sql = f"INSERT OR REPLACE INTO raw.{table} VALUES (?, ?, ?, ?)"
    database.execute(sql, name, point.state, blob, _checksum(point.state, blob))


def _load(database: Database, where: str, name: str) -> Checkpoint | None:
    if not (found := database.execute(f"SELECT state, arrays, checksum FROM {where}", name)):
        return None
    [(state, blob, checksum)] = found
    if _checksum(state, blob) != checksum:
        raise Damaged(f"the checkpoint of {name!r} does not match its checksum")
    return Checkpoint(state, unpack(blob))


def _checksum(text: str | None, blob: bytes | None = None) -> int:
    return zlib.crc32(blob or b"", zlib.crc32((text or "").encode()))
