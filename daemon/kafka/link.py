"""One direction of traffic with Kafka: its thread, its retries, and its health as a feed."""

import logging
import threading
import time
from abc import ABC, abstractmethod
from typing import Any

from ...store import feeds
from ..engine.failures import describe
from ..feeds.source import FeedError
from ..feeds.vitals import Record, Vitals
from ..service.service import Service
from .broker import Broker

_LONGEST_PAUSE = 10  # seconds between tries

logger = logging.getLogger(__name__)


class Link(ABC):
    def __init__(self, topic: str, broker: Broker, service: Service) -> None:
        self.name, self._topic = f"kafka:{topic}", topic
        self._broker, self._service = broker, service
        self.stale_after = broker.settings.stale_after.total_seconds()
        self.vitals = Vitals(self.name, Record(last_event=self._places().get("", {}).get("at", 0)))
        self._count, self._refused, self._problems = 0, 0, list[str]()

    def run(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            try:
                self._serve(stopping)
            except Exception as failure:
                is_plain = isinstance(failure, FeedError)
                self.vitals.fail(str(failure) if is_plain else describe(failure))
                stopping.wait(min(2**self.vitals.in_a_row, 4 * _LONGEST_PAUSE) / 4)

    def health(self) -> dict[str, Any]:
        source = f"{self._broker.settings.brokers}/{self._topic}"
        health = self.vitals.health("kafka", source, self._count) | {
            "set_aside": {"refused": self._refused} if self._refused else {},
            "problems": self._problems,
        }
        return self.vitals.judge_silence(health, self.stale_after)

    @abstractmethod
    def _serve(self, stopping: threading.Event) -> None:
        """Connect, and work from the stored place until told to stop."""

    def _places(self) -> dict[str, feeds.State]:
        """By partition. The link's own is under an empty name."""
        return feeds.places(self._service.database, self.name)

    def _save(self, **state: object) -> None:
        feeds.save(self._service.database, self.name, {"": (self._own(state), {})})

    def _own(self, state: feeds.State) -> feeds.State:
        return state | {"at": time.time()}


def key_of(group: str) -> bytes:
    return group.removesuffix("/").encode()
