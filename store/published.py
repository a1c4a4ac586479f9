"""`forecasts.duckdb`: a copy of the results that other processes can open.

DuckDB lets no one read a file while another process writes it, so each copy is written aside and
renamed into place. It holds only recent rows. Older ones are sealed, once, into Parquet files
that its views read, so the cost of a copy does not grow with history.
"""

import glob
import os
from pathlib import Path

import duckdb

from ..config import InputError
from .database import OFFLINE, Database, quote
from .results import TABLES
from .views import CREATE_VIEWS

FILE = "forecasts.duckdb"
SEAL_ROWS = 10_000


def publish(database: Database, seen_as: str | None = None, whole: bool = False) -> None:
    """Write a new copy. `seen_as` is the folder's path for readers; `whole` seals nothing."""
    target = database.folder / FILE
    draft = target.with_name(f".{FILE}.new")
    sealed = {table: 0 if whole else _seal(database, table) for table in TABLES}
    folder = f"coalesce(getvariable('densecast_folder'), {_pattern(seen_as or database.folder)})"
    script = ["CREATE SCHEMA raw", "CREATE TABLE raw.latest AS FROM store.raw.latest"]
    script += ["CREATE TABLE raw.progress AS FROM store.raw.progress"]
    for table, last in sealed.items():
        script += [
            f"CREATE TABLE raw.recent_{table} AS FROM store.raw.{table} WHERE id > {last}",
            f"CREATE VIEW raw.{table} AS FROM raw.recent_{table}"
            + f" UNION ALL BY NAME FROM read_parquet({folder} || '/history/{table}/*.parquet',"
            f" hive_partitioning = false) WHERE id <= {last}" * bool(last),
        ]
    for stale in (draft, _journal(draft)):
        stale.unlink(missing_ok=True)
    with database.connection.cursor() as writer:
        writer.execute(f"SET VARIABLE densecast_folder = {_pattern(database.folder)}")
        writer.execute("DETACH DATABASE IF EXISTS draft")  # left by a copy that failed
        writer.execute(f"ATTACH {quote(draft)} AS draft (STORAGE_VERSION 'v1.0.0')")
        writer.execute(";".join(["USE draft", "BEGIN", *script, CREATE_VIEWS, "COMMIT"]))
        writer.execute("USE store; CHECKPOINT draft; DETACH draft")
    # A reader who opened the old copy for writing may have left a journal, which would be replayed.
    _journal(target).unlink(missing_ok=True)
    os.replace(draft, target)


def connect(folder: Path) -> duckdb.DuckDBPyConnection:
    """Open the newest copy for reading, wherever its folder now is."""
    if not (folder / FILE).is_file():
        raise InputError(f"there is no {FILE} in {folder}; name the folder with --data")
    # A file that is attached is read afresh, even if this process has an older copy open.
    connection = duckdb.connect(config=OFFLINE)
    connection.execute(f"ATTACH {quote(folder / FILE)} AS published (READ_ONLY); USE published")
    connection.execute(f"SET VARIABLE densecast_folder = {_pattern(folder.resolve())}")
    return connection


def restore_history(database: Database) -> None:
    """Make the Parquet files agree with the store, after a crash or a partial copy."""
    wanted = {_part(database, *row): row for row in database.execute("FROM raw.sealed")}
    found = set(database.folder.glob("history/*/part-*.parquet"))
    for path in found - wanted.keys():
        path.unlink()
    for path in wanted.keys() - found:
        _write_part(database, *wanted[path])


def _seal(database: Database, table: str) -> int:
    """Move a table's recent rows to a Parquet file if they are many. Returns the last id sealed."""
    [(sealed,)] = database.execute(
        "SELECT coalesce(max(last), 0) FROM raw.sealed WHERE name = ?", table
    )
    size = "count(*) + coalesce(sum(len(figures)), 0) / 5" if table == "diagnostics" else "count(*)"
    [(count, last)] = database.execute(
        f"SELECT {size}, max(id) FROM raw.{table} WHERE id > ?", sealed
    )
    if count < SEAL_ROWS:
        return sealed
    _write_part(database, table, sealed + 1, last)
    database.execute("INSERT INTO raw.sealed VALUES (?, ?, ?)", table, sealed + 1, last)
    return last


def _write_part(database: Database, table: str, first: int, last: int) -> None:
    path = _part(database, table, first, last)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".new")
    rows = f"FROM raw.{table} WHERE id BETWEEN {first} AND {last}"
    database.execute(f"COPY ({rows}) TO {quote(draft)} (FORMAT parquet, COMPRESSION zstd)")
    with draft.open("r+b") as file:
        os.fsync(file.fileno())
    os.replace(draft, path)


def _part(database: Database, table: str, first: int, last: int) -> Path:
    return database.folder / "history" / table / f"part-{first:012}.parquet"


def _pattern(folder: Path | str) -> str:
    return quote(glob.escape(str(folder)))


def _journal(path: Path) -> Path:
    return path.with_name(f"{path.name}.wal")
