"""A group's state at one point of the log: parts of JSON and arrays, and each period's record.

The tables here say where each is among the blobs. A pruned log starts at a second checkpoint, which
is `kept` apart.
"""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ..compression import compress, expand
from ..database import NAMES, Database
from . import blobs
from .arrays import Arrays, pack, unpack
from .blobs import Address

MAIN = ""
"""The part that is loaded first. As a stream's name, it stands for the group itself."""

_OWN = '"group" = $1'
_LISTS = {"checkpoints": blobs.STATES, "records": blobs.RECORDS}  # with their blobs' tables


class Part(NamedTuple):
    state: str  # one line
    arrays: Arrays

    def __bytes__(self) -> bytes:
        return self.state.encode() + b"\n" + pack(self.arrays)


class Checkpoint(NamedTuple):
    """All the parts of a stream, with None for one that is stored, and its changed records."""

    parts: Mapping[str, Part | bytes | None]
    records: Mapping[int, bytes]

    def encoded(self) -> "Checkpoint":
        """With its parts as they are stored, which are quicker to pass between processes."""
        return self._replace(
            parts={name: each and bytes(each) for name, each in self.parts.items()}
        )


class Damaged(BaseException):
    """Not an Exception, so that a method that reads a record cannot take it for its own failure."""


class CheckpointReader(NamedTuple):
    """Where the checkpoint of one stream is read."""

    database: Database
    group: str
    stream: str = MAIN
    kept: bool = False

    def part(self, name: str = MAIN) -> Part | None:
        if not (found := self._read("checkpoints", "part", name, name)):
            return None
        state, _, arrays = found[name].partition(b"\n")
        return Part(state.decode(), unpack(arrays))

    def records(self, first: int, last: int) -> dict[int, bytes]:
        return self._read("records", "ordinal", first, last)

    def _read(self, table: str, key: str, first: Any, last: Any) -> dict[Any, bytes]:
        rows = self.database.execute(
            f"SELECT {key}, blob, checksum FROM {_table(table, self.kept)} "
            f"WHERE {_OWN} AND stream = $2 AND {key} BETWEEN $3 AND $4",
            *(self.group, self.stream, first, last),
        )
        addresses = [Address(*row[1:]) for row in rows]
        values = blobs.read(self.database, addresses, _blobs(table, self.kept))
        if None in values:
            whose = self.stream or self.group
            raise Damaged(f"the checkpoint of {whose!r} does not match its checksum")
        return {row[0]: expand(value) for row, value in zip(rows, values, strict=True) if value}


def save(database: Database, points: Mapping[tuple[str, str], Checkpoint]) -> None:
    """By group and stream. Call this in a transaction."""
    if not points:
        return
    parts = [
        ((*owner, k), v) for owner, point in points.items() for k, v in point.parts.items() if v
    ]
    records = [
        ((*owner, k), v) for owner, point in points.items() for k, v in point.records.items()
    ]
    gone = database.remove("checkpoints", ["blob"], [*_outdated(database, points)], "blob")
    _replace(database, "checkpoints", gone, parts, bytes)
    keys = [key for key, _ in records]
    gone = database.remove("records", ["group", "stream", "ordinal"], keys, "blob")
    _replace(database, "records", gone, records, compress)


def forget(database: Database, stream: str, floor: int) -> None:
    """Drop the records of the periods before one."""
    _remove(database, "records", "stream = ? AND ordinal < ?", stream, floor)


def delete(database: Database, stream: str) -> None:
    """Remove a stream from its group's checkpoint, but not from the kept one."""
    for name in _LISTS:
        _remove(database, name, "stream = ?", stream)


def keep(database: Database, group: str) -> None:
    """Make a group's checkpoint the start of its log. Call this in a transaction."""
    _copy(database, group, to_kept=True)


def drop(database: Database, group: str) -> None:
    """Remove a group's checkpoint, but not the kept one. Call this in a transaction."""
    _delete(database, group, kept=False)


def reset(database: Database, group: str) -> None:
    """Take a group's checkpoint back to the start of its log."""
    with database.transaction():
        _copy(database, group, to_kept=False)


def discard(database: Database, group: str) -> None:
    """Drop both of a group's checkpoints. Only a log that was never pruned can make up for that."""
    with database.transaction():
        for kept in (False, True):
            _delete(database, group, kept)


def _outdated(
    database: Database, points: Mapping[tuple[str, str], Checkpoint]
) -> Iterator[tuple[int]]:
    for group, stream, part, blob in database.execute(
        f'SELECT "group", stream, part, blob FROM raw.checkpoints WHERE "group" IN ({NAMES})',
        json.dumps([*{group for group, _ in points}]),
    ):
        point = points.get((group, stream))
        if point and (part not in point.parts or point.parts[part]):
            yield (blob,)


def _replace(
    database: Database,
    name: str,
    gone: Sequence[int],
    news: Sequence[tuple[tuple[Any, ...], Any]],
    encode: Callable[[Any], bytes],
) -> None:
    """Add keys and values to one of the lists, and delete the blobs that it has lost."""
    if news:
        addresses = blobs.write(database, (encode(value) for _, value in news), _LISTS[name])
        rows = [(*key, *address) for (key, _), address in zip(news, addresses, strict=True)]
        database.add_rows(name, rows)
    blobs.delete(database, gone, _LISTS[name])


def _remove(database: Database, name: str, where: str, *parameters: object) -> None:
    gone = database.execute(f"DELETE FROM raw.{name} WHERE {where} RETURNING blob", *parameters)
    blobs.delete(database, [blob for (blob,) in gone], _LISTS[name])


def _copy(database: Database, group: str, to_kept: bool) -> None:
    _delete(database, group, to_kept)
    for name in _LISTS:
        owned = _owned(name, not to_kept)
        database.execute(f"INSERT INTO {_blobs(name, to_kept)} FROM {owned}", group)
        source, target = _table(name, not to_kept), _table(name, to_kept)
        database.execute(f"INSERT INTO {target} FROM {source} WHERE {_OWN}", group)


def _delete(database: Database, group: str, kept: bool) -> None:
    for name in _LISTS:
        database.execute(f"DELETE FROM {_owned(name, kept)}", group)
        database.execute(f"DELETE FROM {_table(name, kept)} WHERE {_OWN}", group)


def _owned(name: str, kept: bool) -> str:
    """SQL for the blobs that one of the lists names for a group."""
    return f"{_blobs(name, kept)} WHERE id IN (SELECT blob FROM {_table(name, kept)} WHERE {_OWN})"


def _blobs(name: str, kept: bool) -> str:
    return f"raw.{blobs.KEPT if kept else _LISTS[name]}"


def _table(name: str, kept: bool) -> str:
    return f"raw.kept_{name}" if kept else f"raw.{name}"
