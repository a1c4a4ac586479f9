"""Bringing groups of streams up to date with the log, and keeping only the busy ones in memory."""

import logging
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from ...store import Database, checkpoints, log, results
from ...store.checkpoints import Checkpoint, Damaged
from ...store.log import Entry
from ...store.results import Progress
from .group import Group
from .output import Output, Tally
from .refits import Refits
from .replaying import Played, played, replay
from .state import Stream
from .writer import Writer

CHECKPOINT_EVERY = 200  # entries, for each stream of a group that has had any
_SAVED_AT_ONCE = 32  # groups

logger = logging.getLogger(__name__)


class Work(NamedTuple):
    """What a group has to apply: its entries up to the end of the batch that holds `until`."""

    group: str
    streams: Collection[str]
    until: int
    entries: Sequence[Entry] | None = None  # all of them, or else they are read from the log


class Advance(NamedTuple):
    """How one stream fared."""

    name: str
    tally: Tally
    error: str | None = None


class Engine:
    """Several threads may use it at once, as long as each has groups of its own."""

    def __init__(
        self, database: Database, refits: Refits | None = None, pause: Callable[[], object] = bool
    ) -> None:
        """`pause` is called after each batch."""
        self._database, self._refits, self._pause = database, refits, pause
        self.writer = Writer(database)
        self.progress = results.progress(database.connection)
        self.loaded = 0  # streams in the idle groups
        self._idle: dict[str, tuple[Group, float]] = {}  # in memory and not in use, by last use
        self._leaving: set[str] = set()  # groups whose checkpoints are being written
        self._moved = threading.Condition()
        self._applied: dict[str, int] = {}
        for applied, summary in self.progress.values():
            self._applied[summary["group"]] = max(self.applied(summary["group"]), applied)

    def applied(self, group: str) -> int:
        return self._applied.get(group, 0)

    def advance(self, work: Work) -> list[Advance]:
        """A group that fails is dropped from memory, to start again from its last good state."""
        self.writer.keep_up()
        return self.accept(self._catch_up(work))

    def accept(self, played: Played) -> list[Advance]:
        """Hand a group's results to the writer, and keep the group for its next turn."""
        key, group, outputs, error = played
        advances = [Advance(name, output.tally(), error) for name, output in outputs.items()]
        _log_failures(played)
        progress = {}
        for name in outputs:
            if group:
                applied, summary = group.seq, group[name].summary()
            else:
                applied, summary = self.progress.get(name) or (0, Stream.blank(name).summary())
            progress[name] = Progress(applied, summary | {"group": key, "error": error})
        self.writer.add(outputs, progress)
        self.progress.update(progress)
        if group:
            self._applied[key] = group.seq
            if self._refits is not None:
                for name in outputs:
                    self._refits.follow(key, group[name])
            self.writer.keep_up()
            pruned = [group[name] for name, output in outputs.items() if output.pruned]
            counts = [stream.unsaved for stream in group.unsaved]
            if pruned or (counts and sum(counts) >= CHECKPOINT_EVERY * len(counts)):
                self._save([group], pruned)
            with self._moved:
                self._idle[key] = group, time.monotonic()
                self.loaded += len(group.streams)
        return advances

    def unload(self, keep: int, idle_seconds: float = float("inf")) -> None:
        """Checkpoint and drop groups that are idle, or beyond the `keep` most recent streams."""
        if self.loaded > keep:
            keep -= keep // 8  # so that several share a commit
        while leaving := self._choose_leavers(keep, time.monotonic() - idle_seconds):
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
        with self._moved:
            self._moved.wait_for(lambda: name not in self._leaving)
            group, _ = self._idle.pop(name, (None, 0))
            self.loaded -= len(group.streams) if group else 0
        return group

    def _save(self, groups: Sequence[Group], pruned: Sequence[Stream] = ()) -> None:
        """A checkpoint follows its results. If it fails, the groups are unfit for further use."""
        if not groups:
            return
        database, writer = self._database, self.writer
        points: dict[tuple[str, str], Checkpoint] = {}
        with writer.lock:
            writer.commit()
            for group in groups:
                group.last_id = writer.last_id
                points |= group.checkpoint()
            with database.transaction():
                checkpoints.save(database, points)
                for stream in pruned:
                    checkpoints.forget(database, stream.name, stream.book.floor)
                    log.prune(database, stream.name, stream.book.floor, groups[0].seq)
                if pruned:
                    checkpoints.keep(database, groups[0].name)

    def _catch_up(self, work: Work) -> Played:
        name = work.group
        try:
            try:
                return self._play(self._take(name) or self._load(name), work)
            except Damaged as damage:
                logger.warning("%s, so it is rebuilt from the log", damage, extra={"group": name})
                with self.writer.lock:
                    checkpoints.reset(self._database, name)
                return self._play(self._load(name), work)
        except (Exception, Damaged) as failure:
            return Played.failure(name, work.streams, failure)

    def _load(self, name: str) -> Group:
        """The checkpoint, and then the entries whose results have been given already."""
        applied = self.applied(name)
        group = Group.restore(self._database, name) if applied else Group.new(self._database, name)
        for _ in self._replay(group, applied, None):
            pass
        return group

    def _play(self, group: Group, work: Work) -> Played:
        return played(group, work.streams, self._replay(group, work.until, work.entries))

    def _replay(
        self, group: Group, until: int, entries: Sequence[Entry] | None
    ) -> Iterator[dict[str, Output]]:
        read = partial(log.read, self._database, group.name)
        if entries is None:
            entries = read(group.seq, until) if until > group.seq else []
        finished = None if self._refits is None else self._refits.outcome
        for outputs in replay(group, entries, partial(read, 0), finished):
            yield outputs
            self._pause()


def _log_failures(played: Played) -> None:
    if error := played.error:
        about = {"group": played.name}
        logger.error("%r failed, and will be retried: %s", played.name, error, extra=about)
    for stream, output in played.outputs.items():
        for track, note in (each for each in output.notes if each[1].status == "failed"):
            about = {"part": note.kind, "method": track.name, "stream": stream}
            logger.warning("%s of %s on %r failed: %s", *about.values(), note.message, extra=about)
