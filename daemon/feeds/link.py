"""The base class of connections that run on their own threads: Kafka topics and webhooks.

The store records how far each link has got. After any failure the link connects again and goes on
from there. Its health is shown among the feeds'.
"""

import math
import threading
import time
from abc import ABC, abstractmethod
from typing import Any

from ...store import feeds
from ..engine.failures import describe
from ..service.service import Service
from .health import CheckTimes, FeedError, HealthTracker

_FIRST_PAUSE = 0.5  # seconds, which double with each failure in a row
_DOUBLINGS = 30


class BaseLink(ABC):
    """Runs `_serve` until the daemon stops, and retries it with growing pauses if it fails."""

    stale_after = math.inf
    longest_pause = 10.0  # seconds between tries

    def __init__(self, kind: str, name: str, source: str, service: Service) -> None:
        self.name = f"{kind}:{name}"
        self._kind = kind
        self._source = source
        self._service = service
        self.tracker = HealthTracker(
            self.name, CheckTimes(last_event=self._places().get("", {}).get("at", 0))
        )
        self._count = 0
        self._refused = 0
        self._problems = list[str]()
        self._next_try = 0.0

    def run(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            try:
                self._serve(stopping)
            except Exception as failure:
                if stopping.is_set():
                    return
                pause = _FIRST_PAUSE * 2 ** min(self.tracker.in_a_row, _DOUBLINGS)
                pause = max(min(pause, self.longest_pause), getattr(failure, "retry_after", 0))
                self._next_try = time.time() + pause
                why = str(failure) if isinstance(failure, FeedError) else describe(failure)
                self.tracker.fail(self._redact(why))
                stopping.wait(pause)

    def health(self) -> dict[str, Any]:
        health = self.tracker.health(self._kind, self._source, self._count) | {
            "set_aside": {"refused": self._refused} if self._refused else {},
            "problems": self._problems,
        }
        return self.tracker.judge_silence(health, self.stale_after)

    @abstractmethod
    def _serve(self, stopping: threading.Event) -> None:
        """Connect, and work from the stored place until told to stop."""

    def _redact(self, text: str) -> str:
        return text

    def _places(self) -> dict[str, feeds.State]:
        """Load the stored state by item, such as a partition. The link's own is under ""."""
        return feeds.places(self._service.database, self.name)

    def _save(self, **state: object) -> None:
        """Store the link's own state."""
        feeds.save(self._service.database, self.name, {"": (self._own(state), {})})

    def _own(self, state: feeds.State) -> feeds.State:
        return state | {"at": time.time()}
