"""A hub's file as something for DuckDB to query, since a hub has millions of rows.

DuckDB reads Parquet and plain CSV itself. Anything else goes through the general readers first.
"""

import csv
import glob
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from urllib.parse import unquote

import duckdb
import pandas as pd

from ....config.errors import InputError
from ....config.tables import TableSettings
from ....store.database import OFFLINE, quote
from ..cells import to_text
from ..columns import column_key
from ..numbers import read_numbers
from .general import general_table
from .tally import UnusableError

T = TypeVar("T")

VALUE_COLUMNS = ("observation", "oracle_value", "value")
_LONGEST_HEADER = 10_000  # bytes


class Rows(NamedTuple):
    """A file's rows, and SQL for its columns."""

    connection: duckdb.DuckDBPyConnection
    source: str
    columns: dict[str, tuple[str, str]]  # by key: the column in SQL, and its type

    def text(self, key: str) -> str:
        column, kind = self.columns[key]
        text = f"{column}::VARCHAR"
        if kind.startswith(("DOUBLE", "FLOAT", "DECIMAL")):
            text = rf"regexp_replace({text}, '\.0+$|^nan$', '')"
        return f"coalesce({text}, '')"

    def number(self, key: str, *, lenient: bool = False) -> str:
        """NaN where it is missing. Other text fails the query, unless it is `lenient`."""
        column, kind = self.columns[key]
        if kind == "FLOAT":  # by way of text, so that 0.025 does not become 0.02500000037
            column = f"{column}::VARCHAR"
        elif kind == "VARCHAR" and lenient:
            column = f"replace({column}, ',', '.')"
        elif kind == "VARCHAR":
            column = f"CASE WHEN {column} NOT IN ('NA', 'NULL') THEN {column} END"
        return f"coalesce({'TRY_' * lenient}CAST({column} AS DOUBLE), 'nan')"

    def fetch(self, columns: list[str], rest: str) -> list[list[Any]]:
        """Columns of a query. A list comes as an array."""
        named = ", ".join(f"{column} AS result_{n}" for n, column in enumerate(columns))
        found = self.connection.execute(f"SELECT {named} FROM {self.source} {rest}").fetchnumpy()
        return [column.tolist() for column in found.values()]


class Loader:
    def __init__(self, settings: TableSettings) -> None:
        self._settings = settings
        # One thread keeps rows in order, and most files are too small to share out.
        self._connection = duckdb.connect(config={**OFFLINE, "threads": 1})
        self._connection.execute("SET TimeZone = 'UTC'; SET enable_external_file_cache = false")

    def close(self) -> None:
        self._connection.close()

    def query(self, path: Path, name: str, ask: Callable[[Rows], T]) -> T:
        """Ask something of a file. Folders in `name` such as `as_of=2025-01-04` add columns."""
        folders = [part.split("=", 1) for part in name.split("/")[:-1] if "=" in part]
        added = {column_key(key): unquote(value) for key, value in folders}
        try:
            if not path.stat().st_size:
                raise UnusableError("empty_file")
            if path.suffix.lower() == ".parquet":
                return ask(self._parquet(path, added))
            with suppress(duckdb.Error, csv.Error, UnicodeError):
                if rows := self._plain_csv(path, added):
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

    def _parquet(self, path: Path, added: Mapping[str, str]) -> Rows:
        source = f"read_parquet({_pattern(path)}, hive_partitioning = false)"
        relation = self._connection.sql(f"FROM {source}")
        return self._rows(source, relation.columns, [str(kind) for kind in relation.types], added)

    def _plain_csv(self, path: Path, added: Mapping[str, str]) -> Rows | None:
        with path.open("rb") as file:
            line = file.readline(_LONGEST_HEADER)
        header = next(csv.reader([line.decode("utf-8-sig")], strict=True))
        keys = set(map(column_key, header))
        if path.suffix.lower() != ".csv" or len(header) < 2 or keys.isdisjoint(VALUE_COLUMNS):
            return None
        if b", " in line or b";" in line or b"\t" in line:
            return None
        columns = ", ".join(f"c{n}: 'VARCHAR'" for n in range(len(header)))
        source = (
            f"read_csv({_pattern(path)}, columns = {{{columns}}}, auto_detect = false, header = true,"
            """ delim = ',', quote = '"', escape = '"', hive_partitioning = false)"""
        )
        return self._rows(source, header, ["VARCHAR"] * len(header), added)

    def _general(self, path: Path, added: Mapping[str, str]) -> Rows:
        table = general_table(path, self._settings)
        if table.problems:
            raise InputError(table.problems[min(table.problems)])
        columns: list[list[Any]] = [list(map(to_text, cells)) for cells in table.columns]
        kinds = ["VARCHAR"] * len(columns)
        if key := next((key for key in VALUE_COLUMNS if key in table.keys), None):
            # The ids may show which mark is the decimal one, where the values do not.
            place = table.keys.index(key)
            others = [table.find("output_type_id"), table.find("quantile")]
            values = read_numbers(table, [place, *others])[0]
            for problem in (each for found in table.problems.values() for each in found):
                if problem.field == table.title(place) and "may mean" in problem.message:
                    raise InputError([problem])
            columns[place], kinds[place] = values, "DOUBLE"
        frame = pd.DataFrame(
            {
                f"c{n}": pd.Series(cells, dtype=float if kind == "DOUBLE" else object)
                for n, (cells, kind) in enumerate(zip(columns, kinds, strict=True))
            }
        )
        self._connection.register("general", frame.iloc[table.rows])
        return self._rows("general", table.keys, kinds, added)

    def _rows(
        self, source: str, titles: list[str], kinds: list[str], added: Mapping[str, str]
    ) -> Rows:
        columns: dict[str, tuple[str, str]] = {}
        for place, (title, kind) in enumerate(zip(titles, kinds, strict=True)):
            if (key := column_key(title)) in columns:
                raise UnusableError("unreadable_file", f"there are two columns named {key}")
            if key:
                columns[key] = f"c{place}", kind
        for key, value in added.items():
            value = "" if value == "__HIVE_DEFAULT_PARTITION__" else value
            columns.setdefault(key, (f"{quote(value)}::VARCHAR", "VARCHAR"))
        names = ", ".join(f"c{place}" for place in range(len(titles)))
        return Rows(self._connection, f"{source} AS file({names})", columns)


def _pattern(path: Path) -> str:
    return quote(glob.escape(str(path.absolute())))
