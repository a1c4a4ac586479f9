"""Bringing streams up to date with the log, and keeping only the busy ones in memory."""

import json
import logging
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor, Future
from functools import partial
from itertools import groupby
from typing import NamedTuple

from ...store import Database, checkpoints, log, results
from ...store.results import Progress
from .admission import Decision
from .batches import apply
from .output import Output
from .state import Stream, TrackName
from .tracks import Outcome, describe

CHECKPOINT_EVERY = 200  # entries

logger = logging.getLogger(__name__)


class Advance(NamedTuple):
    """How one stream fared."""

    name: str
    output: Output
    error: str | None = None


_Played = tuple[Stream | None, Advance]


class Engine:
    """Several threads may use it at once, as long as each has streams of its own."""

    def __init__(self, database: Database, executor: Executor) -> None:
        self._database, self._executor = database, executor
        self._idle: dict[str, tuple[Stream, float]] = {}  # in memory and not in use, by last use
        self._lock = threading.Lock()  # over that, and over every write
        self.last_id = results.last_id(database)
        self.progress = results.progress(database.connection)

    @property
    def loaded(self) -> int:
        return len(self._idle)

    def applied(self, name: str) -> int:
        return self.progress[name].applied if name in self.progress else 0

    def advance(
        self, heads: Mapping[str, int], each: Callable[..., Iterable[_Played]] = map
    ) -> list[Advance]:
        """Apply each stream's entries up to its head, and commit the results together.

        A stream that fails is dropped from memory, so it starts again from its last good state.
        `each` maps the work over the streams.
        """
        with self._lock:
            streams = [self._idle.pop(name, (None,))[0] for name in heads]
        done = list(each(self._catch_up, heads, streams, heads.values()))
        progress = {}
        for stream, (name, _, error) in done:
            if stream:
                applied, summary = stream.seq, stream.summary()
            else:
                applied, summary = self.progress.get(name) or (0, Stream.blank(name).summary())
            progress[name] = Progress(applied, summary | {"error": error})
        with self._lock:
            self.last_id = self._commit(done, progress)
            self.progress.update(progress)
            self._idle.update({s.name: (s, time.monotonic()) for s, _ in done if s})
        return [advance for _, advance in done]

    def start_refits(self, name: str, finished: Callable[[Decision], object]) -> None:
        """Start the refits that a stream has asked for. `finished` gets the entry to log."""

        def report(track: TrackName, ticket: str, future: Future[Outcome]) -> None:
            if not future.cancelled():
                failure = future.exception()
                detail = {"track": track, "ticket": ticket, "error": failure and describe(failure)}
                finished(Decision(name, "adopt", json.dumps(detail)))

        stream, _ = self._idle.get(name, (None, 0))
        for key, track in stream.tracks.items() if stream else ():
            if track.refit and track.refit.future is None:
                future = track.start_refit(track.refit, self._executor)
                future.add_done_callback(partial(report, key, track.refit.ticket))

    def unload(self, keep: int, idle_seconds: float = float("inf")) -> None:
        """Checkpoint and drop the streams that are idle, or beyond the `keep` most recent."""
        while True:
            with self._lock:
                stream, used = next(iter(self._idle.values()), (None, 0))
                if not stream or (self.loaded <= keep and time.monotonic() - used < idle_seconds):
                    return
                del self._idle[stream.name]
                if stream.unsaved:
                    with self._database.transaction():
                        checkpoints.save(self._database, stream.name, *stream.checkpoint())

    def _commit(self, done: list[_Played], progress: dict[str, Progress]) -> int:
        database, outputs = self._database, {name: output for _, (name, output, _) in done}
        with database.transaction():
            rows = (row for output in outputs.values() for row in output.rows)
            last_id = results.append(database, rows, self.last_id)
            results.save_densities(database, {k: v.densities for k, v in outputs.items()})
            results.save_progress(database, progress)
            for stream, (name, output, _) in done:
                if output.combiners:
                    results.set_combiners(database, name, output.combiners)
                if stream and stream.unsaved >= CHECKPOINT_EVERY:
                    checkpoints.save(database, name, *stream.checkpoint())
        return last_id

    def _load(self, name: str) -> Stream:
        """The checkpoint, and then the entries whose results are stored already."""
        fetch = partial(checkpoints.records, self._database, name)
        stream = Stream.restore(name, checkpoints.load(self._database, name), fetch)
        for _ in replay(self._database, stream, self.applied(name), self._executor):
            pass
        return stream

    def _catch_up(self, name: str, stream: Stream | None, head: int) -> _Played:
        total = Output()
        try:
            stream = stream or self._load(name)
            for output in replay(self._database, stream, head, self._executor):
                total.extend(output)
        except Exception as failure:
            logger.error("stream %r failed, and will be retried: %s", name, describe(failure))
            logger.debug("where it failed", exc_info=True)
            return None, Advance(name, Output(), describe(failure))
        for track, note in total.notes:
            if note.status == "failed":
                logger.warning(
                    "%s of %s on %r failed: %s", note.kind, track.name, name, note.message
                )
        return stream, Advance(name, total)


def replay(database: Database, stream: Stream, until: int, executor: Executor) -> Iterator[Output]:
    """Apply a stream's batches, from where it stands up to a seq."""
    entries = log.read(database, stream.name, stream.seq, until) if until > stream.seq else []
    for _, batch in groupby(entries, lambda entry: entry.batch):
        yield apply(stream, list(batch), partial(log.read, database, stream.name, 0), executor)
