"""Committing the results of many streams at once, a little after they have been worked out.

Nothing rests on a result being durable, since the log gives it again. Whoever reads results from
the store calls `commit` first if one is `owed`. The latest forecasts are also served from memory.
"""

import threading
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ....store import Database, queries, results
from ....store.database import Row
from ....store.results import OpenDensities, Progress, Scope
from ....store.schema.tables import ForecastRow
from .output import Output, add_densities

_MANY = 20_000  # rows, which are committed without delay
_HEAVY = 2**25  # bytes, likewise
_WATCHED = 1_000  # streams whose latest forecasts are held in memory

_Latest = dict[tuple[str, int, str], tuple[int, int, ForecastRow]]
"""A stream's latest forecasts by variable, horizon and combiner: each ordinal, id and row."""


@dataclass
class _Commit:
    """The results that will be written in one transaction."""

    number: int
    ids: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))  # by table
    rows: dict[str, list[Any]] = field(default_factory=lambda: defaultdict(list))
    densities: OpenDensities = field(default_factory=dict)
    resets: dict[str, Scope] = field(default_factory=dict)
    progress: dict[str, Progress] = field(default_factory=dict)
    size: int = 0  # in rows
    weight: int = 0  # in bytes


class Writer:
    """Gathers results, gives their rows ids, and commits them. Any thread may call any method."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self.lock = threading.RLock()  # over every write of results or checkpoints
        self.last_id = self._given_id = results.last_id(database)  # committed, and given out
        self.owed = False
        self._adding = threading.Lock()
        self._open = _Commit(results.last_turn(database) + 1)
        self._failed: _Commit | None = None  # to be tried again
        self._latest: dict[str, _Latest] = {}  # of the streams that have been asked for

    def add(
        self, output: Output, progress: Mapping[str, Progress], scopes: Mapping[str, Scope]
    ) -> None:
        """Queue an output for the next commit, with each stream's progress and scope after it."""
        with self._adding:
            commit = self._open
            commit.progress |= progress
            add_densities(commit.densities, output.densities)
            commit.weight += results.weight(output.rows, output.densities)
            commit.resets |= {
                n: s for n, s in scopes.items() if n in output.resets or n in commit.resets
            }
            for name in output.resets:
                self._latest.pop(name, None)
            for table, count in output.runs:
                commit.ids[table] += range(self._given_id + 1, self._given_id + 1 + count)
                self._given_id += count
                commit.size += count
            for table, rows in output.rows.items():
                commit.rows[table] += rows
            if self._latest and (issued := output.rows.get("forecasts")):
                for row_id, row in zip(
                    commit.ids["forecasts"][-len(issued) :], issued, strict=True
                ):
                    if row.stream in self._latest:
                        _keep_newest(self._latest[row.stream], row_id, row)
            self.owed = True

    def latest(self, stream: str) -> list[Row] | None:
        """Return a stream's rows of `latest_forecasts`, if it is being watched."""
        with self._adding:
            if (held := self._latest.get(stream)) is None:
                return None
            newest = sorted(held.items())
        return [queries.as_in_view(row_id, row) for _, (_, row_id, row) in newest]

    def watch(self, stream: str) -> None:
        """Read a stream's latest forecasts from the store, and keep them up to date from now on."""
        with self.lock:
            if self._failed or stream in self._open.resets:
                self.commit()
            held: _Latest = {}
            for row_id, row in queries.latest_rows(self._database, stream):
                _keep_newest(held, row_id, row)
            with self._adding:
                commit = self._open
                for row_id, row in zip(
                    commit.ids["forecasts"], commit.rows["forecasts"], strict=True
                ):
                    if row.stream == stream:
                        _keep_newest(held, row_id, row)
                if stream not in commit.resets:
                    self._latest[stream] = held
                if len(self._latest) > _WATCHED:
                    del self._latest[next(iter(self._latest))]

    def unwatch(self, stream: str) -> None:
        with self._adding:
            self._latest.pop(stream, None)

    @property
    def failing(self) -> bool:
        """Whether the last commit failed."""
        return self._failed is not None

    def keep_up(self) -> None:
        """Commit if much is waiting, or if the last try failed, so that results never pile up."""
        if self._failed or self._open.size >= _MANY or self._open.weight >= _HEAVY:
            self.commit()

    def commit(self) -> None:
        """Write all that is waiting, after the last commit if that failed."""
        with self.lock:
            if self._failed:
                self._retry(self._failed)
            with self._adding:
                commit = self._open
                self._open = _Commit(commit.number + bool(commit.progress))
            if commit.progress:
                try:
                    self._write(commit)
                except BaseException:
                    self._failed = commit
                    raise
            with self._adding:
                self.owed &= bool(self._open.progress)

    def _retry(self, commit: _Commit) -> None:
        if results.last_turn(self._database) == commit.number:
            self.last_id = results.last_id(self._database)  # its commit raised, and yet lasted
        else:
            self._write(commit)
        self._failed = None

    def _write(self, commit: _Commit) -> None:
        database = self._database
        with database.transaction():
            for table, rows in commit.rows.items():
                if rows:
                    results.append(database, table, commit.ids[table], rows)
            results.save_densities(database, commit.densities)
            results.save_progress(database, commit.progress, commit.number)
            for name, scope in commit.resets.items():
                results.reset_latest(database, name, scope)
        self.last_id += commit.size


def _keep_newest(latest: _Latest, row_id: int, row: ForecastRow) -> None:
    """Keep a row as the latest unless its period is older. Rows must come in order of id."""
    key = row.variable, row.horizon, row.combiner
    if key not in latest or row.ordinal >= latest[key][0]:
        latest[key] = row.ordinal, row_id, row
