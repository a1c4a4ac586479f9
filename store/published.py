"""`forecasts.duckdb`: a copy of the results that other processes can open.

DuckDB lets no one read a file while another process writes it, so each copy is written aside and
renamed into place. It holds only recent rows. Older ones are sealed, once, into Parquet files
that its views read, so the cost of a copy does not grow with history.
"""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

import duckdb

from ..config import InputError
from . import history
from .database import OFFLINE, Database, quote
from .files import remove_journals
from .history import Part, pattern
from .results import TABLES
from .views import CREATE_VIEWS

FILE = "forecasts.duckdb"


def publish(
    database: Database,
    seen_as: str | None = None,
    whole: bool = False,
    before_replacing: Callable[[Path], None] | None = None,
) -> list[Part]:
    """Write a new copy, and return the parts that it names.

    `seen_as` is the folder's path for readers. A `whole` copy holds every row itself.
    """
    target = database.folder / FILE
    if not whole:
        history.seal(database)
    parts = [] if whole else history.standing(database)
    script = ["CREATE SCHEMA raw", "CREATE TABLE raw.latest AS FROM store.raw.latest"]
    script += ["CREATE TABLE raw.progress AS FROM store.raw.progress"]
    for table in TABLES:
        own = [part for part in parts if part.table == table]
        script += _copy(table, own, seen_as or database.folder)
    draft = target.with_name(f".{FILE}.new")
    with database.writing(draft, "draft", "STORAGE_VERSION 'v1.0.0'") as writer:
        writer.execute(f"SET VARIABLE densecast_folder = {pattern(database.folder)}")
        writer.execute(";".join(["USE draft", "BEGIN", *script, CREATE_VIEWS, "COMMIT"]))
    if before_replacing:
        before_replacing(target)
    # A reader who opened the old copy for writing may have left a journal, which would be replayed.
    remove_journals(target)
    os.replace(draft, target)
    return parts


def connect(folder: Path) -> duckdb.DuckDBPyConnection:
    """Open the newest copy for reading, wherever its folder now is."""
    if not (folder / FILE).is_file():
        raise InputError(f"there is no {FILE} in {folder}; name the folder with --data")
    # A file that is attached is read afresh, even if this process has an older copy open.
    connection = duckdb.connect(config=OFFLINE)
    connection.execute(f"ATTACH {quote(folder / FILE)} AS published (READ_ONLY); USE published")
    connection.execute(f"SET VARIABLE densecast_folder = {pattern(folder.resolve())}")
    return connection


def _copy(table: str, parts: Sequence[Part], folder: Path | str) -> list[str]:
    """The statements that give a copy a table's recent rows, and a view of all of them."""
    last = parts[-1].last if parts else 0
    where = f"coalesce(getvariable('densecast_folder'), {pattern(folder)})"
    files = ", ".join(f"{where} || '/{part.path}'" for part in parts)
    sealed = f"UNION ALL BY NAME FROM read_parquet([{files}], hive_partitioning = false)"
    return [
        f"CREATE TABLE raw.recent_{table} AS FROM store.raw.{table} WHERE id > {last}",
        f"CREATE VIEW raw.{table} AS FROM raw.recent_{table} {sealed if parts else ''}",
    ]
