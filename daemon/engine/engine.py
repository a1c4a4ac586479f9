"""Bringing groups of streams up to date with the log, and keeping only the busy ones in memory."""

import json
import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor, Future
from functools import partial
from itertools import groupby
from typing import NamedTuple

from ...store import Database, checkpoints, log, results
from ...store.checkpoints import Damaged
from ...store.results import Progress
from .admission import Decision
from .batches import apply
from .group import Group
from .output import Output
from .state import Stream, TrackName
from .tracks import Outcome, describe

CHECKPOINT_EVERY = 200  # entries, for each stream of a group that has had any

logger = logging.getLogger(__name__)


class Advance(NamedTuple):
    """How one stream fared."""

    name: str
    output: Output
    error: str | None = None


_Played = tuple[Group | None, list[Advance]]


class Engine:
    """Several threads may use it at once, as long as each has groups of its own."""

    def __init__(self, database: Database, executor: Executor) -> None:
        self._database, self._executor = database, executor
        self._lock = threading.Lock()  # over the idle groups, and over every write
        self.reload()

    def reload(self) -> None:
        """Forget all that is not in the store. No other thread may be using the engine."""
        database = self._database
        self._idle: dict[str, tuple[Group, float]] = {}  # in memory and not in use, by last use
        self.loaded = 0  # streams in the idle groups
        self.last_id = results.last_id(database)
        self.progress = results.progress(database.connection)
        self._groups = {name: each.summary["group"] for name, each in self.progress.items()}
        self._applied: dict[str, int] = defaultdict(int)  # by group
        for name, group in self._groups.items():
            self._applied[group] = max(self._applied[group], self.applied(name))

    def applied(self, name: str) -> int:
        return self.progress[name].applied if name in self.progress else 0

    def advance(
        self, heads: Mapping[str, int], each: Callable[..., Iterable[_Played]] = map
    ) -> list[Advance]:
        """Apply the entries of each stream's group up to its head, and commit the results together.

        A group that fails is dropped from memory, so it starts again from its last good state.
        `each` maps the work over the groups.
        """
        self._groups.update(log.groups(self._database, heads.keys() - self._groups.keys()))
        due: dict[str, dict[str, int]] = defaultdict(dict)
        for name, head in heads.items():
            due[self._groups[name]][name] = head
        with self._lock:
            groups = [self._take(name) for name in due]
        done = list(each(self._catch_up, due, groups, due.values()))
        progress = {}
        for key, (group, advances) in zip(due, done, strict=True):
            for name, _, error in advances:
                if group:
                    applied, summary = group.seq, group[name].summary()
                else:
                    applied, summary = self.progress.get(name) or (0, Stream.blank(name).summary())
                progress[name] = Progress(applied, summary | {"group": key, "error": error})
        with self._lock:
            self.last_id = self._commit(done, progress)
            self.progress.update(progress)
            for group in (group for group, _ in done if group):
                self._idle[group.name] = group, time.monotonic()
                self._applied[group.name] = group.seq
                self.loaded += len(group.streams)
        return [advance for _, advances in done for advance in advances]

    def start_refits(self, name: str, finished: Callable[[Decision], object]) -> None:
        """Start the refits that a stream has asked for. `finished` gets the entry to log."""

        def report(track: TrackName, ticket: str, future: Future[Outcome]) -> None:
            if not future.cancelled():
                failure = future.exception()
                detail = {"track": track, "ticket": ticket, "error": failure and describe(failure)}
                finished(Decision(name, "adopt", json.dumps(detail)))

        group, _ = self._idle.get(self._groups.get(name, ""), (None, 0))
        stream = group.streams.get(name) if group else None
        for key, track in stream.tracks.items() if stream else ():
            if track.refit and track.refit.future is None:
                future = track.start_refit(track.refit, self._executor)
                future.add_done_callback(partial(report, key, track.refit.ticket))

    def unload(self, keep: int, idle_seconds: float = float("inf")) -> None:
        """Checkpoint and drop groups that are idle, or beyond the `keep` most recent streams."""
        while True:
            with self._lock:
                group, used = next(iter(self._idle.values()), (None, 0))
                if not group or (self.loaded <= keep and time.monotonic() - used < idle_seconds):
                    return
                self._take(group.name)
                if group.unsaved:
                    with self._database.transaction():
                        self._save(group)

    def _take(self, name: str) -> Group | None:
        group, _ = self._idle.pop(name, (None, 0))
        self.loaded -= len(group.streams) if group else 0
        return group

    def _commit(self, done: list[_Played], progress: dict[str, Progress]) -> int:
        database = self._database
        outputs = {name: output for _, advances in done for name, output, _ in advances}
        with database.transaction():
            rows = (row for output in outputs.values() for row in output.rows)
            last_id = results.append(database, rows, self.last_id)
            for output in outputs.values():
                output.shed()
            results.save_densities(database, {k: v.densities for k, v in outputs.items()})
            results.save_progress(database, progress)
            for group, advances in done:
                if group:
                    self._settle(group, advances, last_id)
        return last_id

    def _settle(self, group: Group, advances: list[Advance], last_id: int) -> None:
        """What follows a group's new rows: its latest forecasts, a checkpoint, and pruning."""
        database, counts = self._database, [stream.unsaved for stream in group.unsaved]
        for stream in (group[name] for name, output, _ in advances if output.reset):
            results.reset_latest(database, stream.name, stream.settings.combiners, stream.seen.open)
        pruned = [group[name] for name, output, _ in advances if output.pruned]
        if pruned or (counts and sum(counts) >= CHECKPOINT_EVERY * len(counts)):
            group.last_id = last_id
            self._save(group)
        for stream in pruned:
            checkpoints.forget(database, stream.name, stream.book.floor)
            log.prune(database, stream.name, stream.book.floor, group.seq)
        if pruned:
            checkpoints.keep(database, group.name)

    def _save(self, group: Group) -> None:
        for stream in group.unsaved:
            checkpoints.save(self._database, stream.name, *stream.checkpoint())
        checkpoints.save_group(self._database, group.name, group.checkpoint())

    def _load(self, name: str) -> Group:
        """The checkpoint, and then the entries whose results are stored already."""
        group = Group.restore(self._database, name)
        for _ in replay(self._database, group, self._applied[name], self._executor):
            pass
        return group

    def _play(self, group: Group, heads: dict[str, int]) -> tuple[Group, list[Advance]]:
        totals: dict[str, Output] = defaultdict(Output, {each: Output() for each in heads})
        for outputs in replay(self._database, group, max(heads.values()), self._executor):
            for stream, output in outputs.items():
                totals[stream].extend(output)
        return group, [Advance(group[stream].name, total) for stream, total in totals.items()]

    def _catch_up(self, name: str, group: Group | None, heads: dict[str, int]) -> _Played:
        try:
            try:
                group, advances = self._play(group or self._load(name), heads)
            except Damaged as damage:
                logger.warning("%s, so it is rebuilt from the log", damage, extra={"group": name})
                with self._lock:
                    checkpoints.reset(self._database, name)
                group, advances = self._play(self._load(name), heads)
        except (Exception, Damaged) as failure:
            about = {"group": name}
            logger.error("%r failed, and will be retried: %s", name, describe(failure), extra=about)
            logger.debug("where it failed", exc_info=True)
            return None, [Advance(stream, Output(), describe(failure)) for stream in heads]
        for stream, total, _ in advances:
            for track, note in (each for each in total.notes if each[1].status == "failed"):
                about = {"part": note.kind, "method": track.name, "stream": stream}
                logger.warning(
                    "%s of %s on %r failed: %s", *about.values(), note.message, extra=about
                )
        return group, advances


def replay(
    database: Database, group: Group, until: int, executor: Executor
) -> Iterator[dict[str, Output]]:
    """Apply a group's batches, from where it stands up to the one that holds a seq."""
    entries = log.read(database, group.name, group.seq, until) if until > group.seq else []
    for _, batch in groupby(entries, lambda entry: entry.batch):
        yield apply(group, list(batch), partial(log.read, database, group.name, 0), executor)
