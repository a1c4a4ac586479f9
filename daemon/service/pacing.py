"""Work that is done at once on a quiet daemon, and gathered up on a busy one."""

import threading
import time
from collections.abc import Callable

_REST = 20  # the pause after the work, as a multiple of its length
_LONGEST_REST = 0.6  # seconds


class Paced(threading.Thread):
    def __init__(self, work: Callable[[], bool]) -> None:
        """`work` returns whether it succeeded. If not, it is tried again."""
        super().__init__(daemon=True)
        self._work, self._due, self._closed = work, threading.Event(), threading.Event()

    def wake(self) -> None:
        self._due.set()

    def close(self) -> None:
        self._closed.set()
        self._due.set()
        self.join()

    def run(self) -> None:
        while not self._closed.is_set() and self._due.wait() and not self._closed.is_set():
            self._due.clear()
            started = time.perf_counter()
            if self._work():
                self._closed.wait(min(_REST * (time.perf_counter() - started), _LONGEST_REST))
            else:
                self._due.set()
                self._closed.wait(2 * _LONGEST_REST)
