"""Checking that the published file and `history/` hold what the store does."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import duckdb

from ..database import CONFIG, Database
from ..results import last_turn
from ..schema.tables import TABLES
from ..schema.views import VIEWS
from . import history, published
from .history import HistoryPart, pattern

_CHECKSUM = "SELECT count(*), sum(hash(whole)) FROM ({}) AS whole WHERE stream IS NOT NULL"
_LATEST = """
    SELECT stream, turn, checksum FROM raw.progress FULL JOIN (
        SELECT stream, sum(hash(whole)) AS checksum FROM latest_forecasts AS whole GROUP BY 1
    ) USING (stream)
"""


def problems(database: Database) -> Iterator[str]:
    """Yield a message for each published file that is missing, unreadable or wrong.

    A daemon may go on publishing meanwhile, so a copy that is merely behind the store passes.
    """
    parts = set(history.current_parts(database))
    if (database.folder / published.FILE).exists():
        try:
            with published.connect(database.folder) as copy:
                if _is_of_this_format(copy):
                    named = _named_parts(copy)
                    found = [*_differences(database, copy, named)]
                    yield from (f"{published.FILE} {each}" for each in found)
                    parts |= {part for part in named if (database.folder / part.path).exists()}
        except duckdb.Error as error:
            yield f"{published.FILE} cannot be read: {_first_line(error)}"
    for part in sorted(parts):
        problem = _part_problem(database, part)
        # A daemon may have removed a part that has been merged.
        if problem and ((database.folder / part.path).exists() or _is_current(database, part)):
            yield f"{part.path} {problem}"


def _differences(
    database: Database, copy: duckdb.DuckDBPyConnection, parts: list[HistoryPart]
) -> Iterator[str]:
    """Yield each way in which the published file differs from the store, up to its own last row."""
    for part in parts:
        if not (database.folder / part.path).exists() and not _is_current(database, part):
            yield f"reads {part.path}, which is missing"
    sealed = {part.table: part.last for part in parts}
    own = {table: f"raw.{'recent_' * (table in sealed)}{table}" for table in TABLES}
    tops = ", ".join(f"(SELECT max(id) FROM {name})" for name in own.values())
    [(turn, top)] = copy.execute(
        f"SELECT coalesce(max(turn), 0), greatest(0, {tops}) FROM raw.progress"
    ).fetchall()
    with database.transaction():
        bound = "" if turn == last_turn(database) else f"AND id <= {top}"
        for table, name in own.items():
            rows = f"FROM raw.{table} WHERE id > {sealed.get(table, 0)} {bound}"
            theirs = copy.execute(_CHECKSUM.format(f"FROM {name}")).fetchall()
            if theirs != database.execute(_CHECKSUM.format(rows)):
                yield f"differs from the store in {table}"
        ours = _by_stream(database.execute(_LATEST))
    shown = _by_stream(copy.execute(_LATEST).fetchall())
    current = {name: each for name, each in ours.items() if (each[0] or 0) <= turn}
    for stream in sorted(current.keys() | (shown.keys() - ours.keys() if not bound else set())):
        if shown.get(stream) != current.get(stream):
            yield f"differs from the store in the latest forecasts of {stream!r}"
    views = {name for (name,) in copy.execute("SELECT view_name FROM duckdb_views()").fetchall()}
    if lacking := VIEWS.keys() - views:
        yield f"lacks the view {min(lacking)}"


def _part_problem(database: Database, part: HistoryPart) -> str | None:
    if not (path := database.folder / part.path).exists():
        return "is missing"
    expected = database.execute(_CHECKSUM.format(part.rows))
    try:
        return None if _checksum_of(path) == expected else "differs from the store"
    except (duckdb.Error, UnicodeError) as error:
        return f"cannot be read: {_first_line(error)}"


def _checksum_of(path: Path) -> list[tuple[Any, ...]]:
    """Checksum a Parquet file in a separate DuckDB, since a damaged file can disable one."""
    with duckdb.connect(config=CONFIG) as reader:
        rows = f"FROM read_parquet({pattern(path)}, hive_partitioning = false)"
        return reader.execute(_CHECKSUM.format(rows)).fetchall()


def _is_current(database: Database, part: HistoryPart) -> bool:
    return part in history.current_parts(database)


def _is_of_this_format(copy: duckdb.DuckDBPyConnection) -> bool:
    """Return False for an earlier release's copy, which stays until a daemon starts."""
    sql = "FROM information_schema.tables WHERE table_schema = 'raw' AND table_name = 'scores'"
    return not copy.execute(sql).fetchall()


def _named_parts(copy: duckdb.DuckDBPyConnection) -> list[HistoryPart]:
    """Return the history files that a published copy's views read."""
    views = copy.execute("SELECT sql FROM duckdb_views() WHERE schema_name = 'raw'").fetchall()
    found = re.findall(rf"{history.FOLDER}/(\w+)/part-(\d+)-(\d+)\.parquet", str(views))
    return sorted(HistoryPart(table, int(first), int(last)) for table, first, last in found)


def _by_stream(rows: list[tuple[Any, ...]]) -> dict[str, tuple[Any, ...]]:
    return {row[0]: row[1:] for row in rows}


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]
