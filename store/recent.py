"""A journal of the log's newest rows, which are moved into DuckDB later and in bulk.

Appending a line is durable in a tenth of the time of a DuckDB commit. Each line holds a checksum,
and then one commit's rows of `raw.log` as JSON.
"""

import os
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import duckdb
from pydantic_core import from_json, to_json

from .errors import StoreError
from .files import RECENT, sync_folder

# Each write is then durable by itself, so it need not wait for the GIL again before a sync.
_SYNCED: int = getattr(os, "O_DSYNC", 0)

LogRow = Sequence[Any]
"""It starts with its seq and its batch, and ends with a blob."""


class RecentRows:
    """The journal file beside a store, and the rows in it. One thread may use it at a time."""

    def __init__(self, store: Path) -> None:
        """Read any rows that a crash left beside the DuckDB file `store`. Nothing is written."""
        self._path = store.with_name(store.name + RECENT)
        self._file: BinaryIO | None = None
        self.rows: list[LogRow] = []
        self.size = 0  # in bytes
        lines = self._path.read_bytes().split(b"\n")[:-1] if self._path.exists() else []
        for number, line in enumerate(lines, 1):
            if line == _line(line[9:]).removesuffix(b"\n"):
                self.rows += [(*row, bytes.fromhex(blob)) for *row, blob in from_json(line[9:])]
                self.size += len(line) + 1
            elif number < len(lines):  # only the last can be half written, and it got no answer
                raise StoreError(f"line {number} of {self._path} is damaged; restore a backup")

    def append(self, rows: Sequence[LogRow]) -> None:
        """Add rows durably. If this raises, none of them is kept."""
        line = _line(to_json(rows, bytes_mode="hex"))
        try:
            file = self._file or self._open()
            if file.write(line) != len(line):
                raise OSError("the disk took only part of the write")
            if not _SYNCED:
                os.fsync(file.fileno())
        except OSError as error:
            with suppress(OSError):
                os.truncate(self._path, self.size)
            self.close()
            raise StoreError(f"cannot write {self._path}: {error.strerror or error}") from None
        self.rows += rows
        self.size += len(line)

    def missing_from(self, connection: duckdb.DuckDBPyConnection, store: str) -> list[LogRow]:
        """Return the rows that an attached store lacks. It has some if a crash preceded `clear`."""
        [(last,)] = connection.execute(f"SELECT max(seq) FROM {store}.raw.log").fetchall()
        rows = [row for row in self.rows if row[0] > (last or 0)]
        if rows and rows[0][1] > (last or 0) + 1:
            raise StoreError(
                f"{self._path} belongs to a newer copy of the store; "
                "put that copy back, or move this file away"
            )
        return rows

    def clear(self) -> None:
        """Empty the journal. Call this once the store has all its rows."""
        os.truncate(self._path, 0)
        self.rows = []
        self.size = 0

    def release(self) -> None:
        if self._file:
            self._file.close()
            self._file = None

    def close(self) -> None:
        """Release the file, and remove it if it is empty."""
        self.release()
        if not self.rows:
            with suppress(OSError):
                self._path.unlink()

    def _open(self) -> BinaryIO:
        self._file = open(self._path, "ab", buffering=0, opener=_open_synced)  # noqa: SIM115
        self._file.truncate(self.size)
        sync_folder(self._path.parent)
        return self._file


def _open_synced(path: str, flags: int) -> int:
    return os.open(path, flags | _SYNCED, 0o666)


def _line(text: bytes) -> bytes:
    return b"%08x %b\n" % (zlib.crc32(text), text)
