"""Work that is done soon on a quiet daemon, and gathered up on a busy one."""

import threading
import time
from collections.abc import Callable

_REST = 20  # the pause after the work, as a multiple of its length
_LULL, _LONGEST_DELAY, _RETRY = 0.01, 0.3, 1.2  # seconds


class Paced(threading.Thread):
    def __init__(self, work: Callable[[], bool], deadline: float) -> None:
        """`work` returns whether it succeeded. If not, it is tried again.

        It cuts its rest short to be done within `deadline` seconds of being wanted.
        """
        super().__init__(daemon=True)
        self._work, self._due, self._closed = work, threading.Event(), threading.Event()
        self._deadline = deadline
        self._asked: float | None = None  # when it was first woken for work that has not begun
        self._begun: float | None = None  # and for the work in hand

    @property
    def overdue(self) -> float:
        """For how many seconds the work has been wanted, and not done."""
        since = self._begun or self._asked
        return time.monotonic() - since if since else 0

    def wake(self, waited: float = 0) -> None:
        """`waited` is for how long the work has been on its way here."""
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
            self._begun, self._asked = self._begun or self._asked, None
            started = time.monotonic()
            if self._work():
                self._begun, taken = None, time.monotonic() - started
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
