"""How a feed's checks have gone, whatever it reads."""

import logging
import time
from dataclasses import dataclass
from typing import Any, Protocol

logger = logging.getLogger(__name__)


@dataclass
class Record:
    """What outlasts a restart. Times are seconds since 1970."""

    last_success: float = 0
    last_event: float = 0
    not_before: float = 0  # as the server asked


class Vitals:
    def __init__(self, name: str, record: Record) -> None:
        self.name, self.record = name, record
        self.log = logging.LoggerAdapter(logger, {"feed": name})
        self.failures = self.in_a_row = 0
        self._checked, self._started = False, time.time()
        self._error: str | None = None

    def succeed(self, events: int = 0) -> None:
        if self._error:
            self.log.info("feed %s works again", self.name)
        self.record.last_success = time.time()
        if events:
            self.record.last_event = self.record.last_success
        self._checked, self._error, self.in_a_row = True, None, 0

    def fail(self, error: str) -> None:
        if error != self._error:
            self.log.warning("feed %s failed, and will be retried: %s", self.name, error)
        self.failures += 1
        self._checked, self._error, self.in_a_row = True, error, self.in_a_row + 1

    def health(self, kind: str, source: str, events: int, troubled: bool = False) -> dict[str, Any]:
        """An entry of `/v1/feeds`, as for a feed that has no files."""
        health = "failed" if self._error else "degraded" if troubled else "ok"
        return {
            "feed": self.name,
            "kind": kind,
            "source": source,
            "health": health if self._checked else "starting",
            "error": self._error,
            "last_success": as_text(self.record.last_success),
            "last_event": as_text(self.record.last_event),
            "next_check": None,
            "failures": self.in_a_row,
            "events": events,
            "files": 0,
            "waiting": 0,
            "waiting_for": [],
            "set_aside": {},
            "problems": [],
        }

    def judge_silence(self, health: dict[str, Any], stale_after: float) -> dict[str, Any]:
        """Degrade the `health` of a feed that has added nothing for too long, as its alert does."""
        since = self.record.last_event or self._started
        if time.time() - since <= stale_after:
            return health
        problems = [f"it has added no event since {as_text(since)} (stale_after)"]
        state = "degraded" if health["health"] == "ok" else health["health"]
        return health | {"health": state, "problems": problems + health["problems"]}


class Watched(Protocol):
    """What `/v1/feeds` and the metrics show."""

    name: str
    vitals: Vitals
    stale_after: float  # seconds

    def health(self) -> dict[str, Any]: ...


def as_text(seconds: float) -> str | None:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(seconds)) if seconds else None
