"""The threads that take logged events from the backlog, and apply them with the engine."""

import threading
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import zip_longest
from typing import TYPE_CHECKING

from ...filters import second_thread
from ...store.checkpoints import Damaged
from ..engine.engine import CaughtUp, Work
from ..engine.failures import describe
from .kernels import load_kernels, load_kernels_for

if TYPE_CHECKING:
    from .service import Service

_SPARE_INTERVAL = 0.1  # seconds


class Appliers:
    """A pool of `threads` threads, and a spare that serves live events while those are busy."""

    def __init__(self, service: "Service") -> None:
        self._service = service
        self._backlog = service.backlog
        self._engine = service.engine
        self._drained = threading.Event()
        self._helper = ThreadPoolExecutor(1, "helper") if service.settings.threads > 1 else None
        loops = [self._loop] * service.settings.threads + [self._spare_loop]
        self.threads = [threading.Thread(target=loop, daemon=True) for loop in loops]
        self.stalled = False  # whether some groups wait for the store to work again

    def close(self) -> None:
        """Wait until the backlog is drained or halted."""
        *regular, spare = self.threads
        self._backlog.close()
        for thread in regular:
            thread.join()
        self._drained.set()
        spare.join()
        if self._helper:
            self._helper.shutdown()

    def unload(self, keep: int, idle_seconds: float = float("inf")) -> None:
        """Checkpoint and unload the idle groups, and any beyond `keep` streams.

        A group leaves memory even if its checkpoint fails, so any later success clears that
        failure.
        """
        loaded, failures = self._engine.loaded, self._service.failures
        try:
            with self._service.database.in_use():
                self._engine.unload(keep, idle_seconds)
        except Exception as failure:
            failures.note("checkpoint", failure)
        else:
            if self._engine.loaded < loaded:
                failures.clear("checkpoint")

    def _loop(self) -> None:
        load_kernels(self._service.settings)
        second_thread.helper.set(self._helper)
        if self._backlog.is_empty:
            self._service.ready = True
        while work := self._backlog.take():
            works, request = self._backlog.take_alongside(work)
            self._turn(works, self._play_together(works, request))

    def _spare_loop(self) -> None:
        while not self._drained.wait(_SPARE_INTERVAL):
            while work := self._backlog.take_light():
                self._turn([work], [])

    def _turn(self, works: Sequence[Work], played: Sequence[CaughtUp]) -> None:
        """Apply each group's work, using any results already `played`, and ask for a commit."""
        service = self._service
        for work, caught_up in zip_longest(works, played):
            self._backlog.finish(work, self._apply(work, caught_up))
        if self._backlog.is_empty:
            service.ready = True
        service.committing.wake()
        if self._engine.loaded > service.settings.max_loaded_streams:
            self.unload(service.settings.max_loaded_streams)

    def _play_together(self, works: Sequence[Work], request: int) -> list[CaughtUp]:
        """Play several groups of one request at once.

        On any failure this returns nothing, so that each is played alone and the culprit is found.
        """
        if len(works) > 1 and not self._engine.writer.failing:
            with suppress(Exception, Damaged), self._service.database.in_use():
                self._load_kernels(name for work in works for name in work.streams)
                return self._engine.play_together(works, request)
        return []

    def _load_kernels(self, streams: Iterable[str]) -> None:
        for text in {self._service.admission.setups[name].settings for name in streams}:
            load_kernels_for(text)

    def _apply(self, work: Work, caught_up: CaughtUp | None) -> str | None:
        """Apply one group's work, and return its error, or None."""
        service = self._service
        try:
            self._load_kernels(work.streams)
            with service.database.in_use():
                played = self._engine.advance(work, caught_up)
        except Exception as failure:
            uncommitted = self._engine.writer.failing or service.database.broken
            service.failures.note("results" if uncommitted else "checkpoint", failure, work.group)
            self.stalled = True
            return describe(failure)
        service.forget_failures(work.group)
        service.metrics.count_applied(played)
        return played.error
