"""Traffic that has a thread of its own, such as a Kafka topic's or a webhook's.

The store says how far a link has got. After any failure it starts afresh from there, and meanwhile
its health is shown among the feeds'.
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
    stale_after = math.inf
    longest_pause = 10.0  # seconds between tries

    def __init__(self, kind: str, name: str, source: str, service: Service) -> None:
        self.name, self._kind, self._source, self._service = f"{kind}:{name}", kind, source, service
        self.tracker = HealthTracker(
            self.name, CheckTimes(last_event=self._places().get("", {}).get("at", 0))
        )
        self._count, self._refused, self._problems = 0, 0, list[str]()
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
        """By item, such as a partition. The link's own is under an empty name."""
        return feeds.places(self._service.database, self.name)

    def _save(self, **state: object) -> None:
        feeds.save(self._service.database, self.name, {"": (self._own(state), {})})

    def _own(self, state: feeds.State) -> feeds.State:
        return state | {"at": time.time()}
