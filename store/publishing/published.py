"""`forecasts.duckdb`: a copy of the results that other processes can open.

DuckDB lets no one read a file while another process writes it, so each copy is written aside and
renamed into place. It holds only recent rows. Older ones are sealed, once, into Parquet files
that its views read, so the cost of a copy does not grow with history.
"""

import os
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import duckdb

from ...config import InputError
from ..database import OFFLINE, OLD_CLIENTS, SCRATCH, Database, quote
from ..errors import PublishBlockedError
from ..files import discard, remove_journals
from ..schema.tables import TABLES
from ..schema.views import CREATE_VIEWS
from . import history
from .history import HistoryPart, pattern

FILE = "forecasts.duckdb"

_PAUSES = 0.01, 0.04, 0.15, 0.3  # seconds between tries to replace a file that is open
_IN_USE = 5, 32  # Windows' ERROR_ACCESS_DENIED and ERROR_SHARING_VIOLATION
_SLACK = 2 * 2**20  # bytes by which a draft may outgrow twice its first size
# Small blocks make a small file to copy. A crash discards the draft, so it needs no journal.
_DRAFT = f"{OLD_CLIENTS}, BLOCK_SIZE 16384, RECOVERY_MODE no_wal_writes"
_BY_STREAM = "latest", "progress"  # tables whose rows are replaced
_TOPS = [("progress", "turn"), *((table, "id") for table in TABLES)]


class _Contents(NamedTuple):
    """How much of the store a draft holds."""

    turn: int
    ids: dict[str, int]  # the last of each table
    parts: Sequence[HistoryPart]

    def parts_of(self, table: str) -> list[HistoryPart]:
        return [part for part in self.parts if part.table == table]


class PublishedDraft:
    """A private file that is updated incrementally, and copied to make each published one."""

    def __init__(self, database: Database, seen_as: str | None = None) -> None:
        """`seen_as` is the data folder's path as SQL readers see it."""
        self._database = database
        self._seen_as = seen_as or database.folder
        self._path = database.folder / f".{FILE}.draft"
        self._holds: _Contents | None = None
        self._first_size = 0

    def update(self, parts: Sequence[HistoryPart]) -> Path:
        """Add the store's new rows, except those sealed in `parts`, and return the file's path."""
        held, self._holds = self._holds, None  # after a failure it starts afresh
        if held is None or not self._path.exists() or self._is_bloated(held, parts):
            self.discard()
            held = None
        with self._database.writing(self._path, "draft", _DRAFT) as writer:
            writer.execute(f"SET VARIABLE densecast_folder = {pattern(self._database.folder)}")
            writer.execute("USE draft; BEGIN")
            tops = ", ".join(f"(SELECT coalesce(max({c}), 0) FROM store.raw.{t})" for t, c in _TOPS)
            [(turn, *ids)] = writer.execute(f"SELECT {tops}").fetchall()
            wanted = _Contents(turn, dict(zip(TABLES, ids, strict=True)), parts)
            writer.execute(";".join([*self._script(held, wanted), "COMMIT"]))
        self._holds = wanted
        if held is None:
            self._first_size = self._path.stat().st_size
        return self._path

    def discard(self) -> None:
        discard(self._path)

    def _is_bloated(self, held: _Contents, parts: Sequence[HistoryPart]) -> bool:
        """Return whether to start afresh, since DuckDB keeps the space of rows that were sealed."""
        return held.parts != parts and self._path.stat().st_size > 2 * self._first_size + _SLACK

    def _script(self, held: _Contents | None, wanted: _Contents) -> Iterator[str]:
        """Yield the statements that take the draft from what it holds to what is wanted."""
        if held is None:
            yield "CREATE SCHEMA raw"
            yield from (f"CREATE TABLE raw.{t} AS FROM store.raw.{t}" for t in _BY_STREAM)
        elif wanted.turn > held.turn:
            changed = f"stream IN (SELECT stream FROM store.raw.progress WHERE turn > {held.turn})"
            for table in _BY_STREAM:
                yield f"DELETE FROM raw.{table} WHERE {changed}"
                yield f"INSERT INTO raw.{table} FROM store.raw.{table} WHERE {changed}"
        for table in TABLES:
            if held is None or held.parts_of(table) != wanted.parts_of(table):
                yield from _copy(table, wanted.parts_of(table), self._seen_as)
            elif wanted.ids[table] > (last := held.ids[table]):
                yield f"INSERT INTO raw.recent_{table} FROM store.raw.{table} WHERE id > {last}"
        if held is None:
            yield CREATE_VIEWS


def publish(database: Database, seen_as: str | None = None) -> None:
    """Write the published file from scratch."""
    history.seal(database)
    replace(
        database.folder / FILE,
        PublishedDraft(database, seen_as).update(history.current_parts(database)),
    )


def clone(database: Database) -> None:
    """Publish a backtest's store, which so far holds only results, in one file.

    A copy of its file takes a tenth of the time that a copy of its rows would.
    """
    database.copy_file(database.folder / FILE)
    tables = "SELECT schema_name, table_name FROM duckdb_tables() WHERE database_name = 'store'"
    drops = "".join(
        f"DROP TABLE clone.{schema}.{name};"
        for schema, name in database.execute(tables)
        if name not in (*TABLES, *_BY_STREAM)
    )
    attach = f"ATTACH {quote(database.folder / FILE)} AS clone ({SCRATCH})"
    database.execute(f"{attach}; BEGIN; {drops} COMMIT; CHECKPOINT clone; DETACH clone")


def replace(target: Path, copy: Path) -> None:
    """Rename `copy` over `target`. Windows refuses while a reader has it open, so retry briefly."""
    for pause in (*_PAUSES, None):
        try:
            remove_journals(target)  # of a reader that wrote, which would be replayed on the copy
            os.replace(copy, target)
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _IN_USE:
                raise
            if pause is None:
                raise PublishBlockedError(
                    f"{target} is open in another program, so newer results cannot take its "
                    "place; close that connection"
                ) from error
            time.sleep(pause)
        else:
            return


def connect(folder: Path) -> duckdb.DuckDBPyConnection:
    """Open the newest copy for reading, wherever its folder now is."""
    if not (folder / FILE).is_file():
        raise InputError(f"there is no {FILE} in {folder}; name the folder with --data")
    # A file that is attached is read afresh, even if this process has an older copy open.
    connection = duckdb.connect(config=OFFLINE)
    connection.execute(f"ATTACH {quote(folder / FILE)} AS published (READ_ONLY); USE published")
    connection.execute(f"SET VARIABLE densecast_folder = {pattern(folder.resolve())}")
    return connection


def _copy(table: str, parts: Sequence[HistoryPart], folder: Path | str) -> list[str]:
    """Return the statements that copy a table's recent rows, and make a view of all its rows."""
    last = parts[-1].last if parts else 0
    where = f"coalesce(getvariable('densecast_folder'), {pattern(folder)})"
    files = ", ".join(f"{where} || '/{part.path}'" for part in parts)
    sealed = f"UNION ALL BY NAME FROM read_parquet([{files}], hive_partitioning = false)"
    return [
        f"CREATE OR REPLACE TABLE raw.recent_{table} AS FROM store.raw.{table} WHERE id > {last}",
        f"CREATE OR REPLACE VIEW raw.{table} AS FROM raw.recent_{table} {sealed if parts else ''}",
    ]
