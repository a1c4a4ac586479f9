"""The daemon's private DuckDB file, which one process holds at a time."""

import os
import shutil
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import duckdb
from duckdb.sqltypes import DuckDBPyType

from . import padding
from .errors import StoreError, busy, is_locked_out
from .files import JOURNALS, discard
from .padding import ROWS_AT_ONCE
from .recent import LogRow, RecentRows
from .schema.migrations import FORMAT_VERSION, format_version, migrate
from .schema.views import CREATE_VIEWS

FILE = "store.duckdb"
OFFLINE: dict[str, Any] = {"autoinstall_known_extensions": False}
# DuckDB would otherwise fill most of the machine's memory with cached history.
CONFIG: dict[str, Any] = OFFLINE | {"memory_limit": "400MB", "enable_external_file_cache": False}
CONFIG["checkpoint_threshold"] = "32MB"  # each checkpoint writes every table's last rows again
CONFIG["threads"] = min(os.cpu_count() or 1, 3)  # each needs a share of that memory
_CACHE = 80_000_000  # bytes that `trim` leaves, which is also room for the queries of that moment
_RECENT_BYTES = 2**20  # of the log, that may wait outside DuckDB
_BLOCKS = "BASE_TABLE", "OVERFLOW_STRINGS"  # the tags of that cache
# DuckDB writes a whole row group again for any change in it, so its default of 122,880 is too many.
# But it keeps about 20 kB in memory for each group that it has used.
SMALL_GROUPS = "ROW_GROUP_SIZE 8192"
OLD_CLIENTS = "STORAGE_VERSION 'v1.0.0'"
# A backtest only appends. Rows that go to the file at once leave their memory to the next ones.
SCRATCH = f"ROW_GROUP_SIZE {ROWS_AT_ONCE}, RECOVERY_MODE no_wal_writes, {OLD_CLIENTS}"
_SCRATCH_CONFIG = CONFIG | {"threads": 1, "write_buffer_row_group_count": 1}
# ALP-RD is slow, and saves little. DuckDB ignores the setting if it is given on connecting.
_QUICK_COMPRESSION = "SET disabled_compression_methods = 'alprd'"
_INDEX_BYTES = """
    SELECT estimated_size * (SELECT 64 + 2 * avg(strlen(id)) FROM (FROM raw.ids LIMIT 1000))
    FROM duckdb_tables() WHERE database_name = 'store' AND table_name = 'ids'
"""
NAMES = "SELECT unnest(?::JSON::VARCHAR[])"
"""For `IN`, with the names as JSON: DuckDB is slow to take in a list."""

Row = dict[str, Any]

_held: set[Path] = set()  # DuckDB's lock stops other processes, but not this one


class Database:
    """An open store. Any thread may call any method, since each gets its own connection.

    DuckDB gives up on a file whose checkpoint fails, as on a full disk. The store is then `broken`,
    and every use raises `StoreError` until `reopen` succeeds.
    """

    def __init__(self, folder: Path, *, durable: bool = True) -> None:
        """Open or create the store in a folder, and migrate it to the current format.

        A backtest's store is not `durable`. It keeps no journal, so only a `checkpoint` saves it,
        and its file suits old DuckDB clients, so that it can be published by copying.
        """
        self.folder = folder.resolve()
        self._durable = durable
        self.broken: str | None = None  # why
        self._local = threading.local()
        self._users = 0
        self._gate = threading.Condition()
        if self.folder in _held:
            raise busy(self.folder)
        self._root = _connect(self.folder, durable)
        _held.add(self.folder)
        self._types: dict[str, dict[str, DuckDBPyType]] = {}
        self._settling = threading.RLock()
        self._limit: str = CONFIG["memory_limit"]
        self._in_doubt = True  # whether `raw.log` may have some of the recent rows, or refuse them
        try:
            self.found_format = format_version(self._root)  # 0 for a new store
            check_format(self.folder, self.found_format)
            migrate(self._root)
            self._root.execute(CREATE_VIEWS)
            if durable:
                self._make_room_for_ids()
            self._recent = RecentRows(self.folder / FILE)
            self.settle()
        except BaseException:
            self._release()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        with suppress(StoreError, OSError, duckdb.Error):  # the next opening tries again
            self.settle()
        self._recent.close()
        self._release()

    def _release(self) -> None:
        self._root.close()
        _held.discard(self.folder)

    def checkpoint(self) -> None:
        """Have DuckDB write all committed changes into its main file."""
        self.execute("CHECKPOINT store")

    def copy_file(self, target: Path) -> None:
        """Copy the store's file, which no other thread may be using.

        The file is detached meanwhile, since Windows does not let an attached one be read.
        """
        self.execute("CHECKPOINT store")
        for connection in (self.connection, self._root):
            connection.execute("USE memory")
        self._root.execute("DETACH store")
        shutil.copyfile(self.folder / FILE, target)
        _attach(self._root, self.folder, self._durable)
        self.connection.execute("USE store")

    @property
    def size(self) -> int:
        """The store's size in bytes, with its journals."""
        total = 0
        for suffix in ("", *JOURNALS):
            with suppress(FileNotFoundError):
                total += (self.folder / (FILE + suffix)).stat().st_size
        return total

    @property
    def connection(self) -> duckdb.DuckDBPyConnection:
        """The calling thread's own connection."""
        if self.broken and not getattr(self._local, "depth", 0):
            raise StoreError(self.broken)
        if getattr(self._local, "root", None) is not self._root:
            self._local.connection = self._root.cursor().execute("USE store")
            self._local.root = self._root
        return self._local.connection

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Keep the store from being reopened, and mark it `broken` if DuckDB gives up on it.

        Calls may be nested.
        """
        depth = getattr(self._local, "depth", 0)
        with self._gate:
            if self.broken and not depth:
                raise StoreError(self.broken)
            self._users += 1
        self._local.depth = depth + 1
        try:
            yield
        except (duckdb.FatalException, duckdb.IOException) as error:
            if self._answers():
                raise
            cause = str(error).rpartition("error: ")[2].strip('"')
            self.broken = self.broken or f"the store failed, and is being reopened: {cause}"
            raise StoreError(self.broken) from error
        finally:
            self._local.depth = depth
            with self._gate:
                self._users -= 1
                if self.broken:
                    self._gate.notify_all()

    def trim(self) -> None:
        """Release most of DuckDB's cache, which would otherwise grow to the memory limit."""
        self._make_room_for_ids()
        [(cached, rest)] = self.execute(
            f"SELECT sum(memory_usage_bytes) FILTER (tag IN {_BLOCKS}), "
            f"sum(memory_usage_bytes) FILTER (tag NOT IN {_BLOCKS}) FROM duckdb_memory()"
        )
        if cached > _CACHE and rest < _CACHE:
            lower = f"{rest + _CACHE}B"
            usual = self._limit
            with suppress(duckdb.OutOfMemoryException):  # a query needs it
                self.execute(f"SET memory_limit = '{lower}'; SET memory_limit = '{usual}'")

    def _make_room_for_ids(self) -> None:
        """Raise DuckDB's memory limit by the size of the index of event ids.

        DuckDB holds each page of an index that it has touched until its next checkpoint. Ids that
        rise touch few pages, but random ones soon touch them all.
        """
        [(size,)] = self.execute(_INDEX_BYTES)
        usual = int(CONFIG["memory_limit"].removesuffix("MB"))
        limit = f"{usual + int(size or 0) // 10**7 * 10}MB"
        if limit != self._limit:
            with suppress(duckdb.OutOfMemoryException):  # it would fall, and a query needs it
                self.execute(f"SET memory_limit = '{limit}'")
                self._limit = limit

    def _answers(self) -> bool:
        try:
            with self._root.cursor() as probe:
                return bool(probe.execute("FROM store.format").fetchall())
        except duckdb.Error:
            return False

    def reopen(self, reload: Callable[[], None]) -> None:
        """Reopen a broken store, once no thread is using it.

        The commit that broke it may have been stored, although it raised an error. So `reload` must
        read again whatever the caller has cached. It runs before other threads may use the store.
        """
        with self._gate:
            self._gate.wait_for(lambda: not self._users)
        self._root.close()
        self._root = _connect(self.folder, self._durable)
        self._recent.release()  # another process may have had the store meanwhile
        self._recent = RecentRows(self.folder / FILE)
        self._in_doubt = True
        self._local.depth = 1
        self._limit = CONFIG["memory_limit"]
        try:
            self._make_room_for_ids()
            reload()
        finally:
            self._local.depth = 0
        self.broken = None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Commit the block's statements together, or roll them back if it raises."""
        with self.in_use():
            self.settle()
            self.connection.begin()
            try:
                yield
                self.connection.commit()
            except BaseException:
                with suppress(duckdb.Error):  # a failed commit has already rolled back
                    self.connection.rollback()
                raise

    @contextmanager
    def writing(
        self, path: Path, name: str, options: str = "READ_WRITE"
    ) -> Iterator[duckdb.DuckDBPyConnection]:
        """Yield a connection with `path` attached as `name`. On failure the file is deleted."""
        with self.in_use():
            try:
                with self.connection.cursor() as writer:
                    writer.execute(f"ATTACH {quote(path)} AS {name} ({options}, {SMALL_GROUPS})")
                    yield writer
                    writer.execute(f"USE store; CHECKPOINT {name}; DETACH {name}")
            except BaseException:
                with suppress(duckdb.Error):
                    self.connection.execute(f"DETACH DATABASE IF EXISTS {name}")
                discard(path)
                raise

    def execute(self, sql: str, *parameters: object) -> list[tuple[Any, ...]]:
        """Run SQL, and return its rows as tuples."""
        with self.in_use():
            return self.connection.execute(sql, parameters).fetchall()

    def rows(self, sql: str, *parameters: object) -> list[Row]:
        """Run SQL, and return its rows as dictionaries."""
        with self.in_use():
            found = self.execute(sql, *parameters)
            names = [column[0] for column in self.connection.description]
        return [dict(zip(names, row, strict=True)) for row in found]

    def add_rows(self, table: str, rows: Sequence[Sequence[Any]], replace: bool = False) -> None:
        """Add rows, each with a value for every column of a table in the schema `raw`."""
        if rows:
            self.add_columns(table, [*zip(*rows, strict=True)], replace)

    def add_columns(self, table: str, columns: Sequence[Any], replace: bool = False) -> None:
        """Add rows that are given as columns, in the forms that `columns.to_table` takes."""
        sql = f"INSERT {'OR REPLACE' * replace} INTO raw.{table} FROM given"
        with self.in_use():
            _execute_on(self.connection, sql, columns, self.types(table), table)

    def remove(
        self, table: str, columns: Sequence[str], keys: Sequence[Sequence[Any]], returning: str = ""
    ) -> list[Any]:
        """Delete the rows whose `columns` match a key, and return their `returning` column."""
        if not keys:
            return []
        sql = f"DELETE FROM raw.{table} AS old USING given WHERE "
        sql += " AND ".join(f'old."{column}" = given."{column}"' for column in columns)
        sql += returning and f" RETURNING old.{returning}"
        types = {column: self.types(table)[column] for column in columns}
        with self.in_use():
            found = _execute_on(self.connection, sql, [*zip(*keys, strict=True)], types)
        return [row[0] for row in found]

    def insert(self, table: str, rows: Iterable[Row], replace: bool = False) -> None:
        """Add rows that are given as dictionaries. A column that a row leaves out is NULL."""
        names = self.types(table)
        self.add_rows(table, [[*map(row.get, names)] for row in rows], replace)

    def insert_columns(self, table: str, columns: Mapping[str, Any], values: str = "*") -> None:
        """Add rows from named arrays, through the SQL select list in `values`."""
        with self.in_use():  # DuckDB finds `columns` among this function's variables
            self.connection.execute(f"INSERT INTO raw.{table} SELECT {values} FROM columns")

    def commit_row(self, table: str, values: Sequence[object]) -> None:
        """Add one row, outside any transaction."""
        with self.in_use(), self._root.cursor() as own:
            own.execute(f"INSERT INTO store.raw.{table} VALUES ({'?,' * len(values)})", values)

    def delete(self, table: str, keys: Sequence[Row], returning: str = "") -> list[Any]:
        """Like `remove`, with each key as a dictionary. All keys must name the same columns."""
        names = [*keys[0]] if keys else []
        return self.remove(table, names, [[key[name] for name in names] for key in keys], returning)

    def types(self, table: str) -> dict[str, DuckDBPyType]:
        """Return the type of each column of a table in the schema `raw`."""
        if table not in self._types:
            with self.in_use():
                relation = self.connection.sql(f"FROM raw.{table}")
                self._types[table] = dict(zip(relation.columns, relation.types, strict=True))
        return self._types[table]

    def add_recent(self, rows: Sequence[LogRow]) -> None:
        """Make a few rows of the log durable. They reach `raw.log` at the next `settle`."""
        with self.in_use(), self._settling:
            if self._in_doubt or self._recent.size > _RECENT_BYTES:
                self.settle()
            self._recent.append(rows)

    def settle(self) -> None:
        """Move the recent rows into `raw.log`. Every transaction does so before it begins."""
        with self.in_use(), self._settling:
            if rows := self._recent.rows:
                doubted, self._in_doubt = self._in_doubt, True
                with self._root.cursor() as own:  # which is outside the caller's transaction
                    rows = self._recent.missing_from(own, "store") if doubted else rows
                    add_to_log(own, "store", rows)
                self._recent.clear()
            self._in_doubt = False


def add_to_log(connection: duckdb.DuckDBPyConnection, store: str, rows: Sequence[LogRow]) -> None:
    """Insert rows into the log of the database that is attached under the name `store`."""
    if rows:
        log = connection.sql(f"FROM {store}.raw.log")
        types = dict(zip(log.columns, log.types, strict=True))
        sql = f"INSERT INTO {store}.raw.log FROM given"
        _execute_on(connection, sql, [*zip(*rows, strict=True)], types, "log")


def is_a_daemons(folder: Path) -> bool:
    """Return whether a folder's store has received live events, without migrating it."""
    if folder.resolve() in _held:
        raise busy(folder)
    with duckdb.connect(config=CONFIG) as reader:
        try:
            reader.execute(f"ATTACH {quote(folder / FILE)} AS store (TYPE duckdb, READ_ONLY)")
            [(version,)] = reader.execute("SELECT version FROM store.format").fetchall()
            check_format(folder, version)
            sql = "FROM store.raw.log WHERE received > 0 LIMIT 1"
            logged = version and reader.execute(sql).fetchall()
        except duckdb.Error as error:
            raise _unopened(folder, error) from None
    return bool(logged or RecentRows(folder / FILE).rows)


def check_format(holder: Path, version: int) -> None:
    """Raise `StoreError` if a store's format is newer than this release can read."""
    if version > FORMAT_VERSION:
        raise StoreError(
            f"{holder} has store format {version}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade densecast"
        )


def quote(text: object) -> str:
    """Return a SQL string literal, for the statements that cannot take parameters."""
    return "'" + str(text).replace("'", "''") + "'"


def _execute_on(
    connection: duckdb.DuckDBPyConnection,
    sql: str,
    columns: Sequence[Any],
    types: Mapping[str, DuckDBPyType],
    into: str = "",
) -> list[tuple[Any, ...]]:
    """Run a statement that reads `columns` as the table `given`.

    If it inserts large rows into the table `into`, they are padded.
    """
    from .columns import to_table  # a command that only reads need not wait for pyarrow

    given = to_table(columns, types)  # DuckDB finds it among these variables
    if into in padding.PADDING and given.get_total_buffer_size() > padding.LARGE * len(given):
        sql = sql.removesuffix("FROM given") + padding.padded(into, types, "given")
    return connection.execute(sql).fetchall()


def _connect(folder: Path, durable: bool) -> duckdb.DuckDBPyConnection:
    config = CONFIG if durable else _SCRATCH_CONFIG
    try:
        folder.mkdir(parents=True, exist_ok=True)
        spill = {"temp_directory": str(folder / f"{FILE}.tmp")}
        return _attach(
            duckdb.connect(config=config | spill).execute(_QUICK_COMPRESSION), folder, durable
        )
    except (OSError, duckdb.Error) as error:
        raise _unopened(folder, error) from None


def _attach(
    root: duckdb.DuckDBPyConnection, folder: Path, durable: bool
) -> duckdb.DuckDBPyConnection:
    options = f"TYPE duckdb, {SMALL_GROUPS if durable else SCRATCH}"
    return root.execute(f"ATTACH {quote(folder / FILE)} AS store ({options}); USE store")


def _unopened(folder: Path, error: Exception) -> StoreError:
    if is_locked_out(error):
        return busy(folder)
    return StoreError(f"cannot open the store in {folder}: {error}")
