"""Committing the results of many streams at once, a little after they have been worked out.

Nothing rests on a result being durable, since the log gives it again. But no one is shown a result
before its commit, so whoever reads the store calls `commit` first if one is `owed`.
"""

import threading
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from ...store import Database, results
from ...store.results import Progress
from .output import Output

_MANY = 20_000  # rows, which are committed without delay


@dataclass
class _Turn:
    """What one commit holds."""

    number: int
    outputs: dict[str, Output] = field(default_factory=lambda: defaultdict(Output))
    progress: dict[str, Progress] = field(default_factory=dict)
    rows: int = 0


class Writer:
    """Any thread may call any method."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self.lock = threading.RLock()  # over every write of results or checkpoints
        self.last_id = results.last_id(database)
        self.owed = False
        self._adding = threading.Lock()
        self._open = _Turn(results.last_turn(database) + 1)
        self._failed: _Turn | None = None  # to be tried again

    def add(self, outputs: Mapping[str, Output], progress: Mapping[str, Progress]) -> None:
        """Take over the outputs' rows."""
        with self._adding:
            turn = self._open
            turn.progress |= progress
            for name, output in outputs.items():
                turn.outputs[name].extend(output)
                turn.rows += len(output.rows)
                output.rows = []
            self.owed |= turn.rows < _MANY

    def keep_up(self) -> None:
        """Commit if much is waiting, or if the last try failed, so that results never pile up."""
        if self._failed or self._open.rows >= _MANY:
            self.commit()

    def commit(self) -> None:
        with self.lock:
            if self._failed:
                self._retry(self._failed)
            with self._adding:
                turn = self._open
                self._open = _Turn(turn.number + bool(turn.progress))
            if turn.progress:
                try:
                    self._write_turn(turn)
                except BaseException:
                    self._failed = turn
                    raise
            with self._adding:
                self.owed &= bool(self._open.progress)

    def _retry(self, turn: _Turn) -> None:
        if results.last_turn(self._database) == turn.number:
            self.last_id = results.last_id(self._database)  # its commit raised, and yet lasted
        else:
            self._write_turn(turn)
        self._failed = None

    def _write_turn(self, turn: _Turn) -> None:
        database = self._database
        with database.transaction():
            rows = (row for output in turn.outputs.values() for row in output.rows)
            last_id = results.append(database, rows, self.last_id)
            results.save_densities(database, {k: v.densities for k, v in turn.outputs.items()})
            results.save_progress(database, turn.progress, turn.number)
            for name, output in turn.outputs.items():
                if output.reset and output.scope:
                    results.reset_latest(database, name, output.scope)
        self.last_id = last_id
