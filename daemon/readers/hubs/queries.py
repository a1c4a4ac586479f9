"""Querying a hub's files with DuckDB, since a hub has millions of rows.

DuckDB reads Parquet and plain CSV itself. Anything else goes through the general readers first.
"""

import csv
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from urllib.parse import unquote

import duckdb
import numpy as np

from ....config import limits
from ....config.errors import InputError
from ....config.tables import TableSettings
from ....store.database import OFFLINE, quote
from ...coded import from_arrow, whole
from ..column_checks import Runs
from ..formats.compression import check_parquet, file_patterns
from ..tables.cells import to_text
from ..tables.columns import column_key
from ..values.numbers import read_numbers
from .fallback import general_table
from .set_aside import UnusableError

T = TypeVar("T")

VALUE_COLUMNS = ("observation", "oracle_value", "value")
_LONGEST_HEADER = 10_000  # bytes
_BATCH_FILES = 32
_BATCH_BYTES = 8_000_000
_PLAIN = (
    "auto_detect = false, header = true, hive_partitioning = false,"
    """ delim = ',', quote = '"', escape = '"'"""
)


class Lists(NamedTuple):
    """A column with a list in each row."""

    runs: Runs  # where each row's items lie
    items: Any  # an array of numbers, or coded text


class FileRows(NamedTuple):
    """The rows of a file, or of several that are alike, and SQL for its columns."""

    connection: duckdb.DuckDBPyConnection
    source: str
    columns: dict[str, tuple[str, str]]  # by key: the column in SQL, and its type
    file: str  # SQL for the number of the file that a row is from
    parquet: Sequence[Path] = ()  # the files, if they are a batch of small ones in that format

    def text(self, key: str) -> str:
        """Return SQL for a column as text, which is empty where it is missing."""
        column, kind = self.columns[key]
        text = f"{column}::VARCHAR"
        if kind.startswith(("DOUBLE", "FLOAT", "DECIMAL")):
            text = rf"regexp_replace({text}, '\.0+$|^nan$', '')"
        return f"coalesce({text}, '')"

    def number(self, key: str, *, lenient: bool = False) -> str:
        """Return SQL for a column as numbers, NaN if missing. Other text fails unless `lenient`."""
        column, kind = self.columns[key]
        if kind == "FLOAT":  # by way of text, so that 0.025 does not become 0.02500000037
            column = f"{column}::VARCHAR"
        elif kind == "VARCHAR" and lenient:
            column = f"replace({column}, ',', '.')"
        elif kind == "VARCHAR":
            column = f"CASE WHEN {column} NOT IN ('NA', 'NULL') THEN {column} END"
        return f"coalesce({'TRY_' * lenient}CAST({column} AS DOUBLE), 'nan')"

    def fetch(self, columns: list[str], rest: str) -> list[Any]:
        """Select these SQL columns, which may hold no NULL. `rest` follows the FROM clause.

        Text comes back as `Coded`, lists as `Lists`, and numbers as an array.
        """
        named = ", ".join(f"{column} AS result_{n}" for n, column in enumerate(columns))
        found = self.connection.sql(f"SELECT {named} FROM {self.source} {rest}").to_arrow_table()
        return [_read_column(whole(column)) for column in found.columns]


class Loader:
    """Opens a hub's files as `FileRows` on one DuckDB connection."""

    def __init__(self, settings: TableSettings) -> None:
        self.settings = settings
        self.aliases: Mapping[str, str] = {}  # our names for some columns
        # One thread keeps rows in order, and most files are too small to share out.
        self._connection = duckdb.connect(config={**OFFLINE, "threads": 1})
        self._connection.execute("SET TimeZone = 'UTC'; SET enable_external_file_cache = false")

    def close(self) -> None:
        self._connection.close()

    def query(self, path: Path, name: str, ask: Callable[[FileRows], T]) -> T:
        """Call `ask` with a file's rows.

        Folders in `name` such as `as_of=2025-01-04` add columns.
        """
        folders = [part.split("=", 1) for part in name.split("/")[:-1] if "=" in part]
        added = {column_key(key): unquote(value) for key, value in folders}
        try:
            if not path.stat().st_size:
                raise UnusableError("empty_file")
            if _is_parquet(path):
                check_parquet(self._connection, [path], path.name)
                return ask(self._parquet([path], added))
            with suppress(duckdb.Error, csv.Error, UnicodeError):
                if rows := self._plain_csv([path], added):
                    return ask(rows)
            return ask(self._general(path, added))
        except InputError as error:
            problem = error.problems[0]
            line = str(problem.source).removeprefix(path.name).strip()
            detail = f"{line}: {problem.message}" if line else problem.message
            raise UnusableError("unreadable_file", detail) from None
        except (duckdb.Error, OSError) as error:
            detail = getattr(error, "strerror", None) or str(error).partition("\n")[0]
            raise UnusableError("unreadable_file", detail) from None

    def batches(self, paths: Sequence[Path]) -> Iterator[list[Path]]:
        """Yield runs of files with the same columns, to save the cost of a query for each."""
        for start in range(0, len(paths), _BATCH_FILES):
            some = paths[start : start + _BATCH_FILES]
            for _, alike in groupby(some, _shape):
                batch, size = [], 0
                for path in alike:
                    batch.append(path)
                    if (size := size + _size(path)) > _BATCH_BYTES:
                        yield batch
                        batch, size = [], 0
                if batch:
                    yield batch

    def query_batch(self, paths: Sequence[Path], ask: Callable[[FileRows], T]) -> T | None:
        """Call `ask` with a batch's rows, or return None if its files must be read one by one."""
        opener = self._parquet if _is_parquet(paths[0]) else self._plain_csv
        with suppress(duckdb.Error, csv.Error, UnicodeError, OSError, InputError, UnusableError):
            if rows := opener(paths, {}):
                return ask(rows._replace(parquet=paths if _is_parquet(paths[0]) else ()))
        return None

    def _parquet(self, paths: Sequence[Path], added: Mapping[str, str]) -> FileRows:
        source, first = (
            f"read_parquet({file_patterns(some)}, hive_partitioning = false)"
            for some in (paths, paths[:1])
        )
        relation = self._connection.sql(f"FROM {first}")
        return self._rows(source, relation.columns, [str(kind) for kind in relation.types], added)

    def _plain_csv(self, paths: Sequence[Path], added: Mapping[str, str]) -> FileRows | None:
        line = _first_line(paths[0])
        if paths[0].suffix.lower() != ".csv" or any(mark in line for mark in (b", ", b";", b"\t")):
            return None
        header = next(csv.reader([line.decode("utf-8-sig")], strict=True))
        if len(header) < 2 or set(map(column_key, header)).isdisjoint(VALUE_COLUMNS):
            return None
        columns = ", ".join(f"c{n}: 'VARCHAR'" for n in range(len(header)))
        source = f"read_csv({file_patterns(paths)}, columns = {{{columns}}}, {_PLAIN})"
        return self._rows(source, header, ["VARCHAR"] * len(header), added)

    def _general(self, path: Path, added: Mapping[str, str]) -> FileRows:
        import pandas as pd  # slow to import, and most hubs need none

        table = general_table(path, self.settings)
        if table.problems:
            raise InputError(table.problems[min(table.problems)])
        columns: list[list[Any]] = [list(map(to_text, cells)) for cells in table.columns]
        kinds = ["VARCHAR"] * len(columns)
        if key := next((key for key in VALUE_COLUMNS if key in table.keys), None):
            # The ids may show which mark is the decimal one, where the values do not.
            place = table.keys.index(key)
            others = [table.find("output_type_id"), table.find("quantile")]
            values = read_numbers(table, [place, *others])[0]
            for row, problems in table.problems.items():
                for problem in (each for each in problems if each.field == table.title(place)):
                    if "may mean" in problem.message:
                        raise InputError([problem])
                    values[row] = math.inf  # which is refused, where NaN would pass as missing
            columns[place] = values
            kinds[place] = "DOUBLE"
        frame = pd.DataFrame(
            {
                f"c{n}": pd.Series(cells, dtype=float if kind == "DOUBLE" else object)
                for n, (cells, kind) in enumerate(zip(columns, kinds, strict=True))
            }
        )
        self._connection.register("general", frame.iloc[table.rows])
        return self._rows("general", table.keys, kinds, added)._replace(file="0::INTEGER")

    def _rows(
        self, source: str, titles: list[str], kinds: list[str], added: Mapping[str, str]
    ) -> FileRows:
        columns: dict[str, tuple[str, str]] = {}
        for place, (title, kind) in enumerate(zip(titles, kinds, strict=True)):
            if (key := column_key(title)) in columns:
                raise UnusableError("unreadable_file", f"there are two columns named {key}")
            if key:
                columns[key] = f"c{place}", kind
        for key, value in added.items():
            value = "" if value == "__HIVE_DEFAULT_PARTITION__" else value
            columns.setdefault(key, (f"{quote(value)}::VARCHAR", "VARCHAR"))
        for theirs, ours in self.aliases.items():
            if theirs in columns and ours not in columns:
                columns[ours] = columns.pop(theirs)
        names = ", ".join(f"c{place}" for place in range(len(titles)))
        return FileRows(self._connection, f"{source} AS file({names})", columns, "file_index")


def _shape(path: Path) -> object:
    """Return a key that is equal for files that can be queried together."""
    with suppress(Exception):  # whatever is wrong, the query of that one file will say it
        if path.suffix == ".csv":
            return _first_line(path)
        if _is_parquet(path):
            return _small_flat_schema(path) or path
    return path


def _small_flat_schema(path: Path) -> object:
    """Return a Parquet file's schema, if a whole batch of such files would not have too many cells.

    Arrow reads a file's footer in a fraction of the time that DuckDB takes.
    """
    from pyarrow.parquet import ParquetReader

    reader = ParquetReader()
    with path.open("rb") as file:
        reader.open(file)
        footer = reader.metadata
    rows = sum(abs(footer.row_group(n).num_rows) for n in range(footer.num_row_groups))
    is_flat = not any(column.max_repetition_level for column in footer.schema)
    is_small = rows * footer.num_columns * _BATCH_FILES <= limits.CELLS
    return footer.schema if is_flat and is_small else None


def _is_parquet(path: Path) -> bool:
    return path.suffix.lower() == ".parquet"


def _first_line(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.readline(_LONGEST_HEADER)


def _size(path: Path) -> int:
    """Estimate a file's size as CSV."""
    try:
        return path.stat().st_size * (10 if _is_parquet(path) else 1)
    except OSError:
        return 0


def _read_column(column: Any) -> Any:
    if not str(column.type).startswith("list"):
        return from_arrow(column)
    offsets = from_arrow(column.offsets).astype(np.int64)
    return Lists(Runs(offsets[:-1], np.diff(offsets)), from_arrow(column.values))
