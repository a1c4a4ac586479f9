"""Letting a flood of events into the log ahead of the work on their results.

Python runs one thread at a time, so that work would otherwise halve the rate of ingest.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_GAP = 0.02  # seconds between two requests of one flood, at most
_YIELD = 20  # the longest pause, as a multiple of the work before it
_LONGEST_PAUSE = 1.0  # seconds


class Priority:
    """Only one thread may call `flood` and `awaited`."""

    def __init__(self) -> None:
        self._floods = self._waiters = 0
        self._ebbed = 0.0
        self._local = threading.local()

    @contextmanager
    def flood(self) -> Iterator[None]:
        """Around a large request whose sender does not wait for results."""
        self._floods += 1
        try:
            yield
        finally:
            self._floods, self._ebbed = self._floods - 1, time.monotonic()

    @contextmanager
    def awaited(self) -> Iterator[None]:
        """Around a wait for results, during which no one gives way."""
        self._waiters += 1
        try:
            yield
        finally:
            self._waiters -= 1

    @property
    def _flooded(self) -> bool:
        return bool(self._floods) or time.monotonic() <= self._ebbed + _GAP

    def give_way(self) -> None:
        """Pause during a flood, but never for so long that results stop coming."""
        if not self._flooded:
            return
        worked = time.thread_time() - getattr(self._local, "resumed", 0.0)
        until = time.monotonic() + min(_YIELD * worked, _LONGEST_PAUSE)
        while self._flooded and not self._waiters and time.monotonic() < until:
            time.sleep(_GAP)
        self._local.resumed = time.thread_time()
