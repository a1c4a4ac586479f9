"""Checkpoints: the engine's saved state for a group, at one position in the log.

A stream's checkpoint has named parts (JSON and `arrays`), and a record for each period. The bytes
are stored by `blobs`, and the index tables `checkpoints` and `records` say where. A group whose log
has been pruned also has a `kept` checkpoint, from which a replay starts.
"""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ..compression import compress, expand
from ..database import NAMES, Database
from . import blobs
from .arrays import Arrays, pack, unpack
from .blobs import BlobAddress

MAIN = ""
"""The part that is loaded first. As a stream's name, it stands for the group itself."""

_OWN = '"group" = $1'
_LISTS = {"checkpoints": blobs.STATES, "records": blobs.RECORDS}  # with their blobs' tables


class Part(NamedTuple):
    """One separately loaded piece of a checkpoint, such as a combiner's state."""

    state: str  # one line
    arrays: Arrays

    def __bytes__(self) -> bytes:
        return self.state.encode() + b"\n" + pack(self.arrays)


class Checkpoint(NamedTuple):
    """What to save for a stream: all its parts (None if unchanged), and its changed records."""

    parts: Mapping[str, Part | bytes | None]
    records: Mapping[int, bytes]

    def encoded(self) -> "Checkpoint":
        """Return a copy whose parts are bytes, which pass between processes more quickly."""
        return self._replace(
            parts={name: each and bytes(each) for name, each in self.parts.items()}
        )


class Damaged(BaseException):
    """A checkpoint does not match its checksum.

    It is not an `Exception`, so that it is never caught and counted as a method's own failure.
    """


class CheckpointReader(NamedTuple):
    """Reads one stream's checkpoint on demand, and raises `Damaged` if a checksum fails."""

    database: Database
    group: str
    stream: str = MAIN
    kept: bool = False

    def part(self, name: str = MAIN) -> Part | None:
        """Return the part with this name, or None if there is none."""
        if not (found := self._read("checkpoints", "part", name, name)):
            return None
        state, _, arrays = found[name].partition(b"\n")
        return Part(state.decode(), unpack(arrays))

    def records(self, first: int, last: int) -> dict[int, bytes]:
        """Return the records of the periods from `first` to `last` inclusive, by ordinal."""
        return self._read("records", "ordinal", first, last)

    def _read(self, table: str, key: str, first: Any, last: Any) -> dict[Any, bytes]:
        rows = self.database.execute(
            f"SELECT {key}, blob, checksum FROM {_table(table, self.kept)} "
            f"WHERE {_OWN} AND stream = $2 AND {key} BETWEEN $3 AND $4",
            self.group,
            self.stream,
            first,
            last,
        )
        addresses = [BlobAddress(*row[1:]) for row in rows]
        values = blobs.read(self.database, addresses, _blobs(table, self.kept))
        if None in values:
            whose = self.stream or self.group
            raise Damaged(f"the checkpoint of {whose!r} does not match its checksum")
        return {row[0]: expand(value) for row, value in zip(rows, values, strict=True) if value}


def save(database: Database, points: Mapping[tuple[str, str], Checkpoint]) -> None:
    """Write checkpoints, keyed by group and stream. Call this in a transaction."""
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
    """Delete a stream's records of the periods before `floor`."""
    _remove(database, "records", "stream = ? AND ordinal < ?", stream, floor)


def delete(database: Database, stream: str) -> None:
    """Remove a stream from its group's checkpoint, but not from the kept one."""
    for name in _LISTS:
        _remove(database, name, "stream = ?", stream)


def keep(database: Database, group: str) -> None:
    """Copy a group's checkpoint to the kept one, where replays start. Call it in a transaction."""
    _copy(database, group, to_kept=True)


def drop(database: Database, group: str) -> None:
    """Remove a group's checkpoint, but not the kept one. Call this in a transaction."""
    _delete(database, group, kept=False)


def reset(database: Database, group: str) -> None:
    """Replace a group's checkpoint with the kept one, or with none if nothing is kept."""
    with database.transaction():
        _copy(database, group, to_kept=False)


def discard(database: Database, group: str) -> None:
    """Delete both of a group's checkpoints. Only an unpruned log can rebuild its state."""
    with database.transaction():
        for kept in (False, True):
            _delete(database, group, kept)


def _outdated(
    database: Database, points: Mapping[tuple[str, str], Checkpoint]
) -> Iterator[tuple[int]]:
    """Yield the blob of each stored part that these checkpoints replace or no longer have."""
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
    added: Sequence[tuple[tuple[Any, ...], Any]],
    encode: Callable[[Any], bytes],
) -> None:
    """Insert the `added` keys and values in an index table, and delete the `gone` blobs."""
    if added:
        addresses = blobs.write(database, (encode(value) for _, value in added), _LISTS[name])
        rows = [(*key, *address) for (key, _), address in zip(added, addresses, strict=True)]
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
        source = _table(name, not to_kept)
        target = _table(name, to_kept)
        database.execute(f"INSERT INTO {target} FROM {source} WHERE {_OWN}", group)


def _delete(database: Database, group: str, kept: bool) -> None:
    for name in _LISTS:
        database.execute(f"DELETE FROM {_owned(name, kept)}", group)
        database.execute(f"DELETE FROM {_table(name, kept)} WHERE {_OWN}", group)


def _owned(name: str, kept: bool) -> str:
    """Return SQL for the blobs that an index table lists for one group."""
    return f"{_blobs(name, kept)} WHERE id IN (SELECT blob FROM {_table(name, kept)} WHERE {_OWN})"


def _blobs(name: str, kept: bool) -> str:
    return f"raw.{blobs.KEPT if kept else _LISTS[name]}"


def _table(name: str, kept: bool) -> str:
    return f"raw.kept_{name}" if kept else f"raw.{name}"
