"""Pacing repeated work, so that it runs at once on a quiet daemon and in batches on a busy one."""

import threading
import time
from collections.abc import Callable

_REST = 20  # the pause after the work, as a multiple of its length
_LULL, _LONGEST_DELAY, _RETRY = 0.01, 0.3, 1.2  # seconds


class Paced(threading.Thread):
    """A thread that does its work when woken, and then rests in proportion to the time it took."""

    def __init__(self, work: Callable[[], bool], deadline: float) -> None:
        """`work` returns whether it succeeded, and is retried if not.

        A rest is cut short, so that the work is done within `deadline` seconds of being asked for.
        """
        super().__init__(daemon=True)
        self._work = work
        self._due = threading.Event()
        self._closed = threading.Event()
        self._deadline = deadline
        self._asked: float | None = None  # when it was first woken for work that has not begun
        self._begun: float | None = None  # and for the work in hand

    @property
    def overdue(self) -> float:
        """The seconds for which requested work has remained undone."""
        since = self._begun or self._asked
        return time.monotonic() - since if since else 0

    def wake(self, waited: float = 0) -> None:
        """Ask for the work. The seconds already `waited` count toward the deadline."""
        self._asked = self._asked or time.monotonic() - waited
        if not self._due.is_set():
            self._due.set()

    def close(self) -> None:
        self._closed.set()
        self._due.set()
        self.join()

    def run(self) -> None:
        rested = taken = 0.0  # when its pause ends, and how long the last work took
        while not self._closed.is_set() and self._due.wait():
            patience = max(self._deadline - 2 * taken, self._deadline / 2)
            if self._closed.wait(min(rested - time.monotonic(), patience - self.overdue)):
                return
            self._await_lull()
            self._begun = self._begun or self._asked
            self._asked = None
            started = time.monotonic()
            if self._work():
                self._begun = None
                taken = time.monotonic() - started
                rested = started + (1 + _REST) * taken
            else:
                self._due.set()
                self._closed.wait(_RETRY)

    def _await_lull(self) -> None:
        """Let a sender get its answer, and read the result, before taking the GIL from it."""
        while self._due.is_set():
            self._due.clear()
            if self.overdue > _LONGEST_DELAY or self._closed.wait(_LULL):
                return
