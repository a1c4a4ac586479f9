"""The daemon's private DuckDB file, which one process holds at a time."""

import json
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import duckdb
from pydantic_core import to_json

from .migrations import FORMAT_VERSION, format_version, migrate
from .views import CREATE_VIEWS

FILE = "store.duckdb"
OFFLINE: dict[str, Any] = {"autoinstall_known_extensions": False}
_CHUNK = 1_000_000  # characters of JSON, which DuckDB needs many times over to parse
_MEMORY = "1GB"  # DuckDB would otherwise fill most of the machine's with cached history

Row = dict[str, Any]

_held: set[Path] = set()  # DuckDB's lock stops other processes, but not this one


class StoreError(RuntimeError):
    """The store cannot be used, for a reason that the message gives."""


class StoreBusyError(StoreError):
    """Another daemon holds the store."""


class Database:
    """Any thread may call any method: each thread gets a connection of its own."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        self._local = threading.local()
        self._root = _connect(self.folder)
        _held.add(self.folder)
        try:
            if (version := format_version(self._root)) > FORMAT_VERSION:
                raise StoreError(
                    f"{self.folder} has store format {version}, and this release reads up to "
                    f"{FORMAT_VERSION}; upgrade densecast"
                )
            migrate(self._root)
            self._root.execute(CREATE_VIEWS)
        except BaseException:
            self.close()
            raise
        self._shapes: dict[str, dict[str, str]] = {}
        for table, column, kind in self.execute(
            "SELECT table_name, column_name, data_type FROM duckdb_columns() "
            "WHERE schema_name = 'raw' ORDER BY column_index"
        ):
            self._shapes.setdefault(table, {})[column] = kind

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._root.close()
        _held.discard(self.folder)

    @property
    def connection(self) -> duckdb.DuckDBPyConnection:
        if not hasattr(self._local, "connection"):
            self._local.connection = self._root.cursor()
        return self._local.connection

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self.connection.begin()
        try:
            yield
            self.connection.commit()
        except BaseException:
            with suppress(duckdb.Error):  # a failed commit has already rolled back
                self.connection.rollback()
            raise

    def execute(self, sql: str, *parameters: object) -> list[tuple[Any, ...]]:
        return self.connection.execute(sql, parameters).fetchall()

    def rows(self, sql: str, *parameters: object) -> list[Row]:
        found = self.execute(sql, *parameters)
        names = [column[0] for column in self.connection.description]
        return [dict(zip(names, row, strict=True)) for row in found]

    def insert(self, table: str, rows: Iterable[Row], replace: bool = False) -> None:
        """Add rows in bulk. They travel as JSON, so the table alone decides the types."""
        shape = self._shapes[table]
        blank = dict.fromkeys(shape)
        for chunk in _chunks(
            to_json(row if len(row) == len(blank) else blank | row) for row in rows
        ):
            self.execute(
                f"INSERT {'OR REPLACE' * replace} INTO raw.{table} "
                "SELECT unnest(from_json_strict(?, ?), max_depth := 2)",
                *(f"[{b','.join(chunk).decode()}]", json.dumps([shape])),
            )

    def delete(self, table: str, keys: Sequence[Mapping[str, Any]]) -> None:
        """Remove the rows that match any of `keys`, which all name the same columns."""
        if keys:
            shape = {column: self._shapes[table][column] for column in keys[0]}
            self.execute(
                f"DELETE FROM raw.{table} AS old "
                "USING (SELECT unnest(from_json_strict(?, ?), max_depth := 2)) AS gone WHERE "
                + " AND ".join(f"old.{column} = gone.{column}" for column in shape),
                *(json.dumps(keys), json.dumps([shape])),
            )


def quote(text: object) -> str:
    """A string literal, for the statements that take no parameters."""
    return "'" + str(text).replace("'", "''") + "'"


def _chunks(texts: Iterable[bytes]) -> Iterator[list[bytes]]:
    chunk: list[bytes] = []
    size = 0
    for text in texts:
        chunk.append(text)
        if (size := size + len(text)) >= _CHUNK:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk


def _connect(folder: Path) -> duckdb.DuckDBPyConnection:
    busy = StoreBusyError(
        f"{folder} is in use by another densecast process; stop it, or choose another --data folder"
    )
    if folder in _held:
        raise busy
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return duckdb.connect(folder / FILE, config=OFFLINE | {"memory_limit": _MEMORY})
    except (OSError, duckdb.Error) as error:
        if "set lock" in str(error) or "used by another process" in str(error):
            raise busy from None
        raise StoreError(f"cannot open the store in {folder}: {error}") from None
