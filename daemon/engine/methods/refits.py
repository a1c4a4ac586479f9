"""Running the refits that live streams ask for, off the path of events.

A refit is a pure function, so one that has not finished here when it is needed is simply run then.
"""

import json
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from typing import NamedTuple

from ..failures import describe
from ..state.stream import Stream
from ..state.track import Refitted, TrackName

MOST_HELD = 256  # refits, each with its state; any other is taken on at its stream's next turn


class Ticket(NamedTuple):
    """Names one of a stream's refits."""

    track: TrackName
    name: str


Finished = Callable[[str, Ticket], Refitted | None]
"""Returns the result of a stream's refit, or None if it has not been run yet."""


class _RefitJob(NamedTuple):
    stream: str
    ticket: Ticket
    work: Callable[[], Refitted]


class Refits:
    """Runs refits on an executor. Groups take turns, so that none keeps another waiting long."""

    def __init__(
        self, executor: Executor, at_once: int, finished: Callable[[str, str], object]
    ) -> None:
        """Run at most `at_once` refits at a time.

        As each ends, `finished` is called with its stream and with the JSON to log for it.
        """
        self._executor, self._room, self._finished = executor, at_once, finished
        self._lock = threading.Lock()
        self._held: dict[tuple[str, Ticket], Refitted | None] = {}
        self._waiting: dict[str, deque[_RefitJob]] = {}  # by group, in the order of their turns

    def __len__(self) -> int:
        return len(self._held)

    def outcome(self, stream: str, ticket: Ticket) -> Refitted | None:
        """Return a refit's result, or None if it has not finished."""
        return self._held.get((stream, ticket))

    def follow(self, group: str, stream: Stream) -> None:
        """Queue the refits that a stream is waiting for, and forget its others."""
        asked = {
            Ticket(name, track.refit.ticket): track.refit_work(track.refit)
            for name, track in stream.tracks.items()
            if track.refit
        }
        with self._lock:
            for key in [k for k in self._held if k[0] == stream.name and k[1] not in asked]:
                del self._held[key]
            for ticket, work in asked.items():
                if (stream.name, ticket) not in self._held and len(self._held) < MOST_HELD:
                    self._held[stream.name, ticket] = None
                    self._waiting.setdefault(group, deque()).append(
                        _RefitJob(stream.name, ticket, work)
                    )
        self._start()

    def close(self) -> None:
        with self._lock:
            self._held.clear()

    def _start(self) -> None:
        while job := self._next():
            try:
                future = self._executor.submit(job.work)
            except Exception as failure:  # as when a cluster is out of reach
                self._end(job, None, failure)
            else:
                future.add_done_callback(partial(self._done, job))

    def _next(self) -> _RefitJob | None:
        with self._lock:
            while self._waiting and self._room:
                jobs = self._waiting.pop(group := next(iter(self._waiting)))
                job = jobs.popleft()
                if jobs:
                    self._waiting[group] = jobs
                if job[:2] in self._held:
                    self._room -= 1
                    return job
        return None

    def _done(self, job: _RefitJob, future: Future[Refitted]) -> None:
        try:
            outcome = future.result()
        except Exception as failure:
            self._end(job, None, failure)
        else:
            self._end(job, outcome, None)
        self._start()

    def _end(self, job: _RefitJob, outcome: Refitted | None, failure: Exception | None) -> None:
        with self._lock:
            self._room += 1
            if job[:2] not in self._held:
                return
            self._held[job[:2]] = outcome
        track, ticket = job.ticket
        detail = {"track": track, "ticket": ticket, "error": failure and describe(failure)}
        self._finished(job.stream, json.dumps(detail))
