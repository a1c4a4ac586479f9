"""`history/`: old results as Parquet files, which the published views read.

To seal rows is to write them to such a file, called a part. A part never changes, but small ones
are merged into a new one. The table `raw.sealed` lists the current parts.
"""

import glob
import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from .. import padding
from ..database import Database, quote
from ..files import Stamp, drafting, stamp
from ..schema.tables import TABLES

FOLDER = "history"
SEAL_ROWS = 10_000
SEAL_BYTES = 2 * 2**20
_SEAL_PADDING = 1_000  # rows; large rows are sealed early, as each copy would write them again
MERGE_PARTS = 8  # at least, in one merge
FULL_BYTES = 16 * 2**20  # a part of this size is merged no further
_GROWTH = 4  # a merge multiplies a part's size by at least this, so a row is rewritten few times
_OPTIONS = "FORMAT parquet, COMPRESSION zstd, ROW_GROUP_SIZE 4096"
_MAGIC = b"PAR1"  # at both ends of a Parquet file
_LONG_TEXTS = "message", "density", "reason"
_WEIGHTS = {  # SQL for how many rows one counts as
    "diagnostics": "1 + len(figures) / 5",
    "forecast_sets": "len(agents)",
    "score_sets": "len(names)",
}

logger = logging.getLogger(__name__)


class HistoryPart(NamedTuple):
    """One Parquet file, which holds a range of one table's rows."""

    table: str
    first: int  # ids
    last: int

    @property
    def path(self) -> str:
        """The file's path, relative to the data folder."""
        return f"{FOLDER}/{self.table}/part-{self.first:012}-{self.last:012}.parquet"

    @property
    def rows(self) -> str:
        """The query that selects the file's rows from the store."""
        return f"FROM raw.{self.table} WHERE id BETWEEN {self.first} AND {self.last}"


def current_parts(database: Database) -> list[HistoryPart]:
    """Return the parts that the store lists, which leaves out those that have been merged."""
    return [HistoryPart(*row) for row in database.execute("FROM raw.sealed ORDER BY ALL")]


def on_disk(folder: Path) -> set[HistoryPart]:
    """Return the parts whose files exist, whether or not they are current."""
    ids = "[0-9]" * 12
    return {
        HistoryPart(path.parent.name, *map(int, path.stem.split("-")[1:]))
        for path in folder.glob(f"{FOLDER}/*/part-{ids}-{ids}.parquet")
    }


def seal(database: Database, copied: Mapping[str, int] | None = None) -> dict[str, int]:
    """Make a part of each table's recent rows, if they are many or large, or often copied.

    Each publish writes the recent rows again. `copied` has the bytes that this has cost so far, by
    table, and they count towards `SEAL_BYTES`. Returns what to pass the next time.
    """
    sealed = {part.table: part.last for part in current_parts(database)}
    sizes = (
        f"SELECT '{table}', max(id), sum({_size(database.types(table))}) FILTER (stream NOTNULL), "
        f"sum({_WEIGHTS.get(table, 1)}) >= {SEAL_ROWS} "
        f"OR count(*) - count(stream) >= {_SEAL_PADDING} "
        f"FROM raw.{table} WHERE id > {sealed.get(table, 0)}"
        for table in TABLES
    )
    costs = {}
    for table, last, size, are_many in database.execute(" UNION ALL ".join(sizes)):
        cost = size + (copied or {}).get(table, 0) if size else 0
        if are_many or cost >= SEAL_BYTES:
            write(database, part := HistoryPart(table, sealed.get(table, 0) + 1, last))
            database.execute("INSERT INTO raw.sealed VALUES (?, ?, ?)", *part)
        elif sealed:  # until then the file stands alone, which is worth its copies
            costs[table] = cost
    return costs


def repair(
    database: Database, known: Mapping[HistoryPart, Stamp] | None = None
) -> dict[HistoryPart, Stamp]:
    """Rewrite any part that is lost or cut short, or whose stamp differs from the `known` one.

    Returns what to pass as `known` the next time.
    """
    stamps = {}
    for part in current_parts(database):
        path = database.folder / part.path
        found = stamp(path)
        before = (known or {}).get(part)
        if not (found == before if before else _is_whole(path)):
            logger.warning("%s is missing or damaged, so it is written again", part.path)
            write(database, part)
            found = stamp(path)
        stamps[part] = found
    return stamps


def merge(database: Database) -> bool:
    """Merge each table's small parts if they are many, and return whether any were merged.

    The old files stay, since readers may still need them.
    """
    parts = current_parts(database)
    merged = False
    for table in TABLES:
        own = [part for part in parts if part.table == table]
        if count := _mergeable([(database.folder / part.path).stat().st_size for part in own]):
            whole = HistoryPart(table, own[-count].first, own[-1].last)
            write(database, whole)
            with database.transaction():
                sql = "DELETE FROM raw.sealed WHERE name = ? AND first >= ? AND last <= ?"
                database.execute(sql, *whole)
                database.execute("INSERT INTO raw.sealed VALUES (?, ?, ?)", *whole)
            merged = True
    return merged


def pattern(path: Path | str) -> str:
    """Return a path as a SQL literal for `read_parquet`, with its wildcard characters escaped."""
    return quote(glob.escape(str(path)))


def _size(types: padding.Types) -> str:
    """Return SQL like `padding.size`, but with short columns as a constant, which plans faster."""
    long = {name: kind for name, kind in types.items() if kind.id == "list" or name in _LONG_TEXTS}
    return f"{10 * (len(types) - len(long))} + {padding.size(long) or 0}"


def _mergeable(sizes: Sequence[int]) -> int:
    """Return how many of the newest parts to merge, given the sizes of all."""
    for start in range(len(sizes) - MERGE_PARTS + 1):
        run = sizes[start:]
        if max(run) < FULL_BYTES and _GROWTH * run[0] <= sum(run):
            return len(run)
    return 0


def _is_whole(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            start = file.read(len(_MAGIC))
            file.seek(-len(_MAGIC), os.SEEK_END)
            return start == file.read() == _MAGIC
    except OSError:
        return False


def write(database: Database, part: HistoryPart) -> None:
    """Write a part's file. Its rows always come from the store, so damage never spreads."""
    path = database.folder / part.path
    path.parent.mkdir(parents=True, exist_ok=True)
    with drafting(path) as draft:
        database.execute(f"COPY ({part.rows}) TO {quote(draft)} ({_OPTIONS})")
