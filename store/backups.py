"""Making and restoring backups. A backup is one DuckDB file that holds the whole store.

It is copied row by row, so a damaged source is found out, and free space is left behind. The event
ids are copied without their index, which DuckDB would have to hold in memory whole.
"""

from pathlib import Path

import duckdb

from ..config import InputError
from .database import CONFIG, FILE, SMALL_GROUPS, Database, add_to_log, check_format, quote
from .errors import StoreError, busy, is_locked_out
from .files import JOURNALS, discard, drafting
from .publishing import history, published
from .recent import RecentRows

STAGED = ".backup.duckdb"
"""In the data folder, while a daemon is making or sending a backup."""

_IDS_AT_ONCE = 200_000  # that are indexed between two checkpoints
_UNPADDED = "ROW_GROUP_SIZE 2048"  # for format 1, whose large rows have no padding


def from_open(database: Database, target: Path) -> None:
    """Back up a store that this process holds. Other threads may go on writing meanwhile."""
    discard(target)
    try:
        database.settle()
        with database.writing(target, "backup") as writer:
            _copy_rows(writer)
    except duckdb.Error as error:
        raise StoreError(f"cannot write a backup in {target.parent}: {error}") from None


def from_folder(folder: Path, target: Path) -> None:
    """Back up a store that no process holds.

    The store is only read, so it is not migrated, and its disk may be full.
    """
    if not (folder / FILE).is_file():
        raise InputError(f"there is no store in {folder}; name its folder with --data")
    _copy(folder / FILE, target, indexed=False)


def restore(backup: Path, folder: Path, seen_as: str | None = None) -> None:
    """Create a store and its published file from a backup, in a folder that has no store.

    `seen_as` is the folder's path as SQL readers see it.
    """
    if not backup.is_file():
        raise InputError(f"there is no file {backup}")
    for name in (FILE, *(FILE + suffix for suffix in JOURNALS), history.FOLDER):
        if (folder / name).exists():
            raise InputError(f"{folder} holds {name}; move it away, or choose another --data")
    folder.mkdir(parents=True, exist_ok=True)
    _copy(backup, folder / FILE, indexed=True)
    with Database(folder) as database:
        for part in history.current_parts(database):
            history.write(database, part)
        published.publish(database, seen_as)


def _copy(source: Path, target: Path, indexed: bool) -> None:
    """Copy a store or a backup to a new file, with the index of event ids if `indexed`."""
    # With one thread, rows need not wait in memory to be put in order.
    with drafting(target) as draft, duckdb.connect(config=CONFIG | {"threads": 1}) as connection:
        connection.execute(f"SET temp_directory = {quote(f'{draft}.tmp')}")
        try:
            connection.execute(f"ATTACH {quote(source)} AS store (TYPE duckdb, READ_ONLY)")
            [(version,)] = connection.execute("SELECT version FROM store.format").fetchall()
        except duckdb.Error as error:
            if is_locked_out(error):
                raise busy(source.parent) from None
            cause = str(error).partition("\n")[0]
            raise InputError(f"{source} is damaged, or is not a densecast store: {cause}") from None
        check_format(source, version)
        try:
            groups = _UNPADDED if version == 1 else SMALL_GROUPS
            connection.execute(f"ATTACH {quote(draft)} AS backup ({groups})")
            _copy_rows(connection)
            add_to_log(connection, "backup", RecentRows(source).missing_from(connection, "backup"))
            if indexed or version == 1:  # the earlier release restores a backup as it finds it
                _index_ids(connection)
            connection.execute("CHECKPOINT backup")
        except duckdb.Error as error:
            raise StoreError(f"cannot copy {source} to {target}: {error}") from None


def _copy_rows(connection: duckdb.DuckDBPyConnection) -> None:
    """Copy the attached database `store` into the empty one called `backup`."""
    connection.execute(
        "COPY FROM DATABASE store TO backup (SCHEMA);"
        "CREATE OR REPLACE TABLE backup.raw.ids (id VARCHAR);"
        "BEGIN; COPY FROM DATABASE store TO backup (DATA); COMMIT"
    )


def _index_ids(connection: duckdb.DuckDBPyConnection) -> None:
    """Build the index of event ids in bounded memory.

    The ids go in as sorted runs. Each run touches only the index's end, so that a DuckDB checkpoint
    can free the rest.
    """
    connection.execute(
        "CREATE TABLE backup.raw.sorted_ids AS FROM backup.raw.ids ORDER BY id;"
        "CREATE OR REPLACE TABLE backup.raw.ids (id VARCHAR PRIMARY KEY); CHECKPOINT backup"
    )
    [(count,)] = connection.execute("SELECT count(*) FROM backup.raw.sorted_ids").fetchall()
    for start in range(0, count, _IDS_AT_ONCE):
        run = f"rowid >= {start} AND rowid < {start + _IDS_AT_ONCE}"
        connection.execute(
            f"INSERT INTO backup.raw.ids FROM backup.raw.sorted_ids WHERE {run}; CHECKPOINT backup"
        )
    connection.execute("DROP TABLE backup.raw.sorted_ids")
