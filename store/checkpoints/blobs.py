"""Large values, each written once and found by its number.

DuckDB writes a whole row group again when one of its rows changes, and reads a whole vector to
find one. So a value is cut into small rows, which are only ever appended or deleted.

It also writes again what is left of row groups that have lost rows. So the records of periods,
which stay, have a table apart from the states, which are soon replaced.
"""

import zlib
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..database import Database

STATES, RECORDS, KEPT = "blobs", "record_blobs", "kept_blobs"
"""The tables, in the schema `raw`. The last holds copies from both of the others."""

_PIECE = 500  # bytes, so that a row group is 4 MB
_AT_ONCE = 8_000_000  # bytes


class BlobAddress(NamedTuple):
    """A blob's number, and the CRC-32 of its bytes."""

    blob: int
    checksum: int


def write(database: Database, values: Iterable[bytes], table: str = STATES) -> list[BlobAddress]:
    """Store values, and return their addresses. Call it in a transaction, one thread at a time."""
    tops = ", ".join(f"(SELECT max(id) FROM raw.{each})" for each in (STATES, RECORDS, KEPT))
    [(last,)] = database.execute(f"SELECT greatest(0, {tops})")
    addresses = []
    waiting = dict[int, bytes]()
    size = 0
    for number, value in enumerate(values, last + 1):
        addresses.append(BlobAddress(number, zlib.crc32(value)))
        waiting[number] = value
        if (size := size + len(value)) >= _AT_ONCE:
            _add(database, waiting, table)
            waiting = {}
            size = 0
    _add(database, waiting, table)
    return addresses


def _add(database: Database, values: dict[int, bytes], table: str) -> None:
    """Insert values as small pieces, which are slices of one buffer rather than copies."""
    from ..columns import cut_bytes  # a command that only reads need not wait for pyarrow

    starts = [np.arange(0, len(value), _PIECE) for value in values.values()]
    if counts := [*map(len, starts)]:
        bases = np.cumsum([0, *map(len, values.values())])
        offsets = np.append(np.concatenate(starts) + bases[:-1].repeat(counts), bases[-1])
        pieces = cut_bytes(b"".join(values.values()), offsets)
        database.add_columns(table, [np.repeat([*values], counts), np.concatenate(starts), pieces])


def read(database: Database, addresses: Sequence[BlobAddress], table: str) -> list[bytes | None]:
    """Return the value at each address, or None where it does not match its checksum."""
    pieces: dict[int, list[bytes]] = {address.blob: [] for address in addresses}
    if pieces:
        sql = f"SELECT id, start, piece FROM {table} WHERE id IN ({', '.join(map(str, pieces))})"
        for number, _, piece in sorted(database.execute(sql), key=lambda row: row[:2]):
            pieces[number].append(piece or b"")
    values = ((b"".join(pieces[number]), checksum) for number, checksum in addresses)
    return [value if zlib.crc32(value) == checksum else None for value, checksum in values]


def delete(database: Database, numbers: Collection[int], table: str = STATES) -> None:
    database.remove(table, ["id"], [(number,) for number in numbers])
