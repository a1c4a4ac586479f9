"""Large values, each written once and found by its number.

DuckDB writes a whole row group again when one of its rows changes, and reads a whole vector to
find one. So a value is cut into small rows, which are only ever appended or deleted.
"""

import zlib
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from ..database import Database

_PIECE = 1_000  # bytes, so that a row group is 8 MB
_AT_ONCE = 8_000  # pieces


class Address(NamedTuple):
    blob: int
    checksum: int


def write(database: Database, values: Iterable[bytes]) -> list[Address]:
    """Call this in a transaction, on one thread at a time."""
    tops = "(SELECT max(id) FROM raw.blobs), (SELECT max(id) FROM raw.kept_blobs)"
    [(last,)] = database.execute(f"SELECT greatest(0, {tops})")
    addresses, rows = [], list[tuple[int, int, bytes]]()
    for number, value in enumerate(values, last + 1):
        addresses.append(Address(number, zlib.crc32(value)))
        rows += [(number, at, value[at : at + _PIECE]) for at in range(0, len(value), _PIECE)]
        if len(rows) >= _AT_ONCE:
            database.add_rows("blobs", rows)
            rows = []
    database.add_rows("blobs", rows)
    return addresses


def read(database: Database, addresses: Sequence[Address], table: str) -> list[bytes | None]:
    """None stands for a value that does not match its checksum."""
    pieces: dict[int, list[bytes]] = {address.blob: [] for address in addresses}
    if pieces:
        sql = f"SELECT id, start, piece FROM {table} WHERE id IN ({', '.join(map(str, pieces))})"
        for number, _, piece in sorted(database.execute(sql), key=lambda row: row[:2]):
            pieces[number].append(piece or b"")
    values = ((b"".join(pieces[number]), checksum) for number, checksum in addresses)
    return [value if zlib.crc32(value) == checksum else None for value, checksum in values]


def delete(database: Database, numbers: Collection[int]) -> None:
    database.remove("blobs", ["id"], [(number,) for number in numbers])
