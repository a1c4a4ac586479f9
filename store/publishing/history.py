"""`history/`: old results as Parquet files, which the published views read.

A part never changes. Small parts are merged into a new one; `raw.sealed` lists those that stand.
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


class Part(NamedTuple):
    table: str
    first: int  # ids
    last: int

    @property
    def path(self) -> str:
        """From the data folder."""
        return f"{FOLDER}/{self.table}/part-{self.first:012}-{self.last:012}.parquet"

    @property
    def rows(self) -> str:
        """A query of the store for what it holds."""
        return f"FROM raw.{self.table} WHERE id BETWEEN {self.first} AND {self.last}"


def standing(database: Database) -> list[Part]:
    return [Part(*row) for row in database.execute("FROM raw.sealed ORDER BY ALL")]


def on_disk(folder: Path) -> set[Part]:
    ids = "[0-9]" * 12
    return {
        Part(path.parent.name, *map(int, path.stem.split("-")[1:]))
        for path in folder.glob(f"{FOLDER}/*/part-{ids}-{ids}.parquet")
    }


def seal(database: Database, copied: Mapping[str, int] | None = None) -> dict[str, int]:
    """Make a part of each table's recent rows, if they are many or large, or often copied.

    Each publish writes the recent rows again. `copied` has the bytes that this has cost so far, by
    table, and they count towards `SEAL_BYTES`. Returns what to pass the next time.
    """
    sealed = {part.table: part.last for part in standing(database)}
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
            write(database, part := Part(table, sealed.get(table, 0) + 1, last))
            database.execute("INSERT INTO raw.sealed VALUES (?, ?, ?)", *part)
        elif sealed:  # until then the file stands alone, which is worth its copies
            costs[table] = cost
    return costs


def repair(database: Database, known: Mapping[Part, Stamp] | None = None) -> dict[Part, Stamp]:
    """Write again any part that is lost or cut short, or that has changed since it was `known`.

    Returns what to pass as `known` the next time.
    """
    stamps = {}
    for part in standing(database):
        path = database.folder / part.path
        found, before = stamp(path), (known or {}).get(part)
        if not (found == before if before else _is_whole(path)):
            logger.warning("%s is missing or damaged, so it is written again", part.path)
            write(database, part)
            found = stamp(path)
        stamps[part] = found
    return stamps


def merge(database: Database) -> bool:
    """Merge each table's small parts, if they are many. The old files stay, for their readers."""
    parts, merged = standing(database), False
    for table in TABLES:
        own = [part for part in parts if part.table == table]
        if count := _mergeable([(database.folder / part.path).stat().st_size for part in own]):
            whole = Part(table, own[-count].first, own[-1].last)
            write(database, whole)
            with database.transaction():
                sql = "DELETE FROM raw.sealed WHERE name = ? AND first >= ? AND last <= ?"
                database.execute(sql, *whole)
                database.execute("INSERT INTO raw.sealed VALUES (?, ?, ?)", *whole)
            merged = True
    return merged


def pattern(path: Path | str) -> str:
    """A path as a literal for `read_parquet`, which would take `*` or `[` in it for a wildcard."""
    return quote(glob.escape(str(path)))


def _size(types: padding.Types) -> str:
    """`padding.size`, less the short columns, which would take longer to plan than to add up."""
    long = {name: kind for name, kind in types.items() if kind.id == "list" or name in _LONG_TEXTS}
    return f"{10 * (len(types) - len(long))} + {padding.size(long) or 0}"


def _mergeable(sizes: Sequence[int]) -> int:
    """How many of the newest parts to merge."""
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


def write(database: Database, part: Part) -> None:
    """The rows always come from the store, so damage to a file never spreads."""
    path = database.folder / part.path
    path.parent.mkdir(parents=True, exist_ok=True)
    with drafting(path) as draft:
        database.execute(f"COPY ({part.rows}) TO {quote(draft)} ({_OPTIONS})")
