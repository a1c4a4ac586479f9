"""Bringing streams up to date with the log, and keeping only the busy ones in memory."""

import json
import logging
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import partial
from itertools import groupby
from typing import NamedTuple

from ...config import Settings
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


class Engine:
    """One thread calls it at a time. `progress` may be read from any."""

    def __init__(self, database: Database, settings: Settings, executor: Executor) -> None:
        self._database, self._settings, self._executor = database, settings, executor
        self._workers = ThreadPoolExecutor(settings.threads, "stream")
        self._loaded: OrderedDict[str, tuple[Stream, float]] = OrderedDict()  # by last use
        self.last_id = results.last_id(database)
        self.progress = results.progress(database.connection)

    @property
    def loaded(self) -> int:
        return len(self._loaded)

    def applied(self, name: str) -> int:
        return self.progress[name].applied if name in self.progress else 0

    def advance(self, heads: Mapping[str, int], tick: Callable[[], object] = bool) -> list[Advance]:
        """Apply each stream's entries up to its head, and commit the results together.

        A stream that fails is dropped from memory, so it starts again from its last good state.
        `tick` is called as each stream is done.
        """
        streams = {name: self._loaded.pop(name, (None,))[0] for name in heads}
        work = self._workers.map if len(heads) > 1 else map
        done = []
        for result in work(self._catch_up, heads, streams.values(), heads.values()):
            done.append(result)
            tick()
        progress = {}
        for stream, (name, _, error) in done:
            known = stream or Stream.blank(name)
            new = Progress(known.seq, known.summary())
            new = new if stream else self.progress.get(name, new)
            progress[name] = Progress(new.applied, new.summary | {"error": error})
        with self._database.transaction():
            rows = (row for _, advance in done for row in advance.output.rows)
            last_id = results.append(self._database, rows, self.last_id)
            results.save_progress(self._database, progress)
            for stream, (name, output, _) in done:
                if output.retired:
                    results.retire(self._database, name, output.retired)
                if stream and stream.unsaved >= CHECKPOINT_EVERY:
                    checkpoints.save(self._database, name, *stream.checkpoint())
        self.last_id = last_id
        self.progress.update(progress)
        self._loaded.update({s.name: (s, time.monotonic()) for s, _ in done if s})
        return [advance for _, advance in done]

    def start_refits(self, name: str, finished: Callable[[Decision], object]) -> None:
        """Start the refits that a stream has asked for. `finished` gets the entry to log."""

        def report(track: TrackName, ticket: str, future: Future[Outcome]) -> None:
            if not future.cancelled():
                failure = future.exception()
                detail = {"track": track, "ticket": ticket, "error": failure and describe(failure)}
                finished(Decision(name, "adopt", json.dumps(detail)))

        for key, track in self._loaded[name][0].tracks.items() if name in self._loaded else ():
            if track.refit and track.refit.future is None:
                future = track.start_refit(track.refit, self._executor)
                future.add_done_callback(partial(report, key, track.refit.ticket))

    def stream(self, name: str) -> Stream:
        """A stream as the results show it."""
        stream = self._loaded.pop(name)[0] if name in self._loaded else self._load(name)
        self._loaded[name] = stream, time.monotonic()
        return stream

    def unload(self, keep: int, idle_seconds: float = float("inf")) -> None:
        """Checkpoint and drop the streams that are idle, or beyond the `keep` most recent."""
        for name, (stream, used) in list(self._loaded.items()):
            if len(self._loaded) > keep or time.monotonic() - used >= idle_seconds:
                del self._loaded[name]
                if stream.unsaved:
                    with self._database.transaction():
                        checkpoints.save(self._database, name, *stream.checkpoint())

    def close(self) -> None:
        self._workers.shutdown()
        self.unload(keep=0)

    def _load(self, name: str) -> Stream:
        """The checkpoint, and then the entries whose results are stored already."""
        fetch = partial(checkpoints.records, self._database, name)
        stream = Stream.restore(name, checkpoints.load(self._database, name), fetch)
        for _ in replay(self._database, stream, self.applied(name), self._executor):
            pass
        return stream

    def _catch_up(
        self, name: str, stream: Stream | None, head: int
    ) -> tuple[Stream | None, Advance]:
        total = Output()
        try:
            stream = stream or self._load(name)
            for output in replay(self._database, stream, head, self._executor):
                total.rows += output.rows
                total.notes += output.notes
                total.retired += output.retired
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
