"""Bringing groups of streams up to date with the log, and keeping only the busy ones in memory."""

import logging
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from ...store import Database, checkpoints, log, results
from ...store.checkpoints import Damaged
from ...store.entries import Entry
from ...store.results import Progress, Scope
from ...store.schema import baselines
from .batches import Batch, ReadLog, apply_all, apply_together
from .failures import describe
from .methods.refits import Refits
from .results.output import Output
from .results.writer import Writer
from .state import format_1
from .state.checkpoint import Checkpoints, load_group, new_group, save_group
from .state.group import Group
from .state.stream import Stream, new_stream

CHECKPOINT_EVERY = 200  # events, for each stream of a group that has had any
_SAVED_AT_ONCE = 32  # groups

logger = logging.getLogger(__name__)


class Work(NamedTuple):
    """The entries that a group has to apply, up to the end of the batch that holds seq `until`."""

    group: str
    streams: Collection[str]
    until: int
    entries: Sequence[Entry] | None = None  # all of them, or else they are read from the log
    is_logged: Callable[[], bool] = lambda: True  # waits, if they are still being made durable


class Played(NamedTuple):
    """The results of a group's work. A group that failed has only an error, and is reloaded."""

    group: str
    output: Output
    progress: dict[str, Progress]  # by stream
    scopes: dict[str, Scope]
    error: str | None = None

    @classmethod
    def of(cls, group: Group, streams: Iterable[str], outputs: Iterable[Output]) -> "Played":
        """Add up the outputs of some batches, for these streams and any others that they touch."""
        total = Output(streams=set(streams))
        for output in outputs:
            total.extend(output)
        about = {"group": group.name, "error": None}
        names = sorted(total.streams)
        progress = {name: Progress(group.seq, group[name].summary() | about) for name in names}
        return cls(group.name, total, progress, {name: group[name].scope for name in names})

    @classmethod
    def failure(cls, group: str, streams: Iterable[str], cause: BaseException) -> "Played":
        logger.debug("where %r failed", group, exc_info=cause)
        return cls(group, Output(streams=set(streams)), {}, {}, describe(cause))


CaughtUp = tuple[Group, Played]
"""A group that has applied its work, and the results."""


def play_whole_log(name: str, entries: Sequence[Entry]) -> tuple[Played, Checkpoints]:
    """Play a group from its start. This needs no store, so it can run on another machine."""

    def read_log(until: int, streams: Sequence[str] | None) -> list[Entry]:
        wanted = names if streams is None else set(streams)
        return [entry for entry in entries if entry.batch <= until and entry.stream in wanted]

    names, group = {entry.stream for entry in entries}, Group(name, new_stream)
    try:
        return Played.of(group, names, apply_all(group, entries, read_log)), save_group(group)
    except Exception as failure:
        return Played.failure(name, names, failure), {}


class Engine:
    """Applies the log to groups, and loads and checkpoints them as needed.

    Several threads may use it at once, as long as no two work on the same group.
    """

    def __init__(self, database: Database, refits: Refits | None = None) -> None:
        self._database, self._refits = database, refits
        self._finished = None if refits is None else refits.outcome
        self.writer = Writer(database)
        self.progress = results.progress(database.connection)
        self.loaded = 0  # streams in the idle groups
        self._idle: dict[str, tuple[Group, float]] = {}  # in memory and not in use, by last use
        self._leaving: set[str] = set()  # groups whose checkpoints are being written
        self._moved = threading.Condition()
        self._applied: dict[str, int] = {}
        for applied, summary in self.progress.values():
            self._applied[summary["group"]] = max(self.applied(summary["group"]), applied)
        self._baselines = baselines.by_group(database.connection)

    def applied(self, group: str) -> int:
        """Return the last seq of a group whose results have been handed to the writer."""
        return self._applied.get(group, 0)

    def play_together(self, works: Sequence[Work], request: int) -> list[CaughtUp]:
        """Apply several groups' work, sharing the rounds of the batch `request`, which all have.

        Pass each result to `advance`. If this raises an error, the groups have left memory, and
        `advance` can play each alone.
        """
        batches, outputs = [], []
        for work in works:
            group, entries = self._take(work.group) or self._load(work.group), work.entries or ()
            outputs.append([*self._apply(group, 0, [e for e in entries if e.batch < request])])
            if request <= group.seq:
                raise ValueError("the batch has been applied already")
            own = [entry for entry in entries if entry.batch == request]
            batches.append(Batch(group, own, self._reader(group.name), self._finished))
        caught_up = []
        for work, batch, earlier, output in zip(
            works, batches, outputs, apply_together(batches), strict=True
        ):
            later = self._apply(batch.group, 0, work.entries)
            played = Played.of(batch.group, work.streams, [*earlier, output, *later])
            caught_up.append((batch.group, played))
        return caught_up

    def advance(self, work: Work, caught_up: CaughtUp | None = None) -> Played:
        """Apply a group's work, hand the results to the writer, and checkpoint it if that is due.

        `caught_up` is from `play_together`, if that has done the work. A group that fails is
        dropped from memory, so that it starts again from its last good state.
        """
        self.writer.keep_up()
        group: Group | None
        try:
            group, played = caught_up or self._catch_up(work)
        except (Exception, Damaged) as failure:
            group, played = None, Played.failure(work.group, work.streams, failure)
        if not work.is_logged():
            return Played(work.group, Output(), {}, {}, "its events could not be stored")
        self.accept(played)
        if group is None:
            return played
        if self._refits is not None:
            for name in played.progress:
                self._refits.follow(group.name, group[name])
        self.writer.keep_up()
        pruned = [group[name] for name in sorted(played.output.pruned)]
        counts = [stream.unsaved for stream in group.unsaved]
        if pruned or (counts and sum(counts) >= CHECKPOINT_EVERY * len(counts)):
            self._save([group], pruned)
        with self._moved:
            self._idle[group.name] = group, time.monotonic()
            self.loaded += len(group.streams)
        return played

    def accept(self, played: Played) -> None:
        """Hand a group's results to the writer."""
        _log_failures(played)
        progress = dict(played.progress)
        for name in played.output.streams if played.error else ():
            applied, summary = self.progress.get(name) or (0, new_stream(name, {}).summary())
            progress[name] = Progress(
                applied, summary | {"group": played.group, "error": played.error}
            )
        self.writer.add(played.output, progress, played.scopes)
        self.progress.update(progress)
        for applied, _ in played.progress.values():
            self._applied[played.group] = applied

    def unload(self, keep: int, idle_seconds: float = float("inf")) -> None:
        """Checkpoint and drop groups that are idle, or beyond the `keep` most recent streams."""
        if self.loaded > keep:
            keep -= keep // 8  # so that several share a commit
        while leaving := self._choose_leavers(keep, time.monotonic() - idle_seconds):
            self._save_and_release(leaving)

    def put_away(self, name: str) -> None:
        """Checkpoint and drop one group, if it is idle and has changed."""
        with self._moved:
            group, _ = self._idle.get(name, (None, 0))
            if group is None or not group.unsaved:
                return
            self._take(name)
            self._leaving.add(name)
        self._save_and_release([group])

    def hand_over(self, names: Sequence[str], saved: bool) -> dict[str, Group]:
        """Take groups that are not in use out of memory. If `saved`, checkpoint and return them."""
        held = {name: self._take(name) for name in names}
        groups = {name: held[name] or self._load(name) for name in names if saved}
        self._save([*groups.values()])
        return groups

    def reread(self, groups: Collection[str]) -> None:
        """Replace what is known of some groups by what the store holds, after `hand_over`."""
        with self.writer.lock:
            self.writer.commit()
            stored = results.progress(self._database.connection)
            self._baselines = baselines.by_group(self._database.connection)
            for name, (_, summary) in self.progress.copy().items():
                if summary["group"] in groups and name not in stored:
                    del self.progress[name]
                    self.writer.unwatch(name)
                    if self._refits is not None:
                        self._refits.follow(summary["group"], new_stream(name, {}))
        for group in groups:
            own = {name: each for name, each in stored.items() if each.summary["group"] == group}
            self.progress.update(own)
            self._applied[group] = max((each.applied for each in own.values()), default=0)

    def _save_and_release(self, leaving: Sequence[Group]) -> None:
        try:
            self._save([group for group in leaving if group.unsaved])
        finally:
            with self._moved:
                self._leaving -= {group.name for group in leaving}
                self._moved.notify_all()

    def _choose_leavers(self, keep: int, cutoff: float) -> list[Group]:
        leaving: list[Group] = []
        with self._moved:
            while self._idle and len(leaving) < _SAVED_AT_ONCE:
                group, used = next(iter(self._idle.values()))
                if self.loaded <= keep and used > cutoff:
                    break
                self._take(group.name)
                self._leaving.add(group.name)
                leaving.append(group)
        return leaving

    def _take(self, name: str) -> Group | None:
        """Remove a group from the idle ones, once any save of it has ended, or return None."""
        with self._moved:
            self._moved.wait_for(lambda: name not in self._leaving)
            group, _ = self._idle.pop(name, (None, 0))
            self.loaded -= len(group.streams) if group else 0
        return group

    def _save(self, groups: Sequence[Group], pruned: Sequence[Stream] = ()) -> None:
        """Commit the results, and then the checkpoints. If this fails, do not reuse the groups."""
        if not groups:
            return
        database, writer = self._database, self.writer
        points: Checkpoints = {}
        with writer.lock:
            writer.commit()
            for group in groups:
                group.last_id = writer.last_id
                points |= save_group(group)
            with database.transaction():
                checkpoints.save(database, points)
                for stream in pruned:
                    checkpoints.forget(database, stream.name, stream.periods.floor)
                    log.prune(database, stream.name, stream.periods.floor, groups[0].seq)
                if pruned:
                    checkpoints.keep(database, groups[0].name)

    def _catch_up(self, work: Work) -> CaughtUp:
        """Apply a group's work, and recover from a damaged checkpoint.

        Recovery starts from the checkpoint that is kept for replays or, failing that, from the
        start of the log.
        """
        name, database = work.group, self._database
        remedies: list[Callable[[Database, str], None]] = [checkpoints.reset, checkpoints.discard]
        while True:
            try:
                group = self._take(name) or self._load(name)
                outputs = self._apply(group, work.until, work.entries)
                return group, Played.of(group, work.streams, outputs)
            except Damaged as damage:
                if not remedies or (len(remedies) == 1 and log.is_pruned(database, name)):
                    raise
                logger.warning("%s, so it is rebuilt from the log", damage, extra={"group": name})
                with self.writer.lock:
                    remedies.pop(0)(database, name)

    def _load(self, name: str) -> Group:
        """Load a group's checkpoint, and silently apply the entries that have results already."""
        if not (applied := self.applied(name)):
            return new_group(self._database, name)
        group = load_group(self._database, name)
        if (baseline := self._baselines.get(name)) and group.seq < baseline.applied:
            outputs = self._apply(group, baseline.applied, None)
            format_1.catch_up(self._database, group, outputs, baseline.last_id)
        for _ in self._apply(group, applied, None):
            pass
        return group

    def _apply(self, group: Group, until: int, entries: Iterable[Entry] | None) -> Iterator[Output]:
        if entries is None:
            entries = (
                log.scan(self._database, group.name, group.seq, until) if until > group.seq else []
            )
        return apply_all(group, entries, self._reader(group.name), self._finished)

    def _reader(self, group: str) -> ReadLog:
        return partial(log.read, self._database, group, 0)


def _log_failures(played: Played) -> None:
    if error := played.error:
        about = {"group": played.group}
        logger.error("%r failed, and will be retried: %s", played.group, error, extra=about)
    for stream, note in played.output.notes:
        if note.status == "failed":
            about = {"part": note.kind, "method": note.track.name, "stream": stream}
            logger.warning("%s of %s on %r failed: %s", *about.values(), note.message, extra=about)
