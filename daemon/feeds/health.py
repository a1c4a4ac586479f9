"""Tracking how each feed's checks have gone, for `/v1/feeds` and the metrics."""

import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

REFUSED, UNREADABLE = "refused", "unreadable"
"""The reasons for setting input aside that make a feed `degraded`."""

logger = logging.getLogger(__name__)

_FAMILIES = (
    (GaugeMetricFamily, "up", "Whether the last check succeeded."),
    (GaugeMetricFamily, "degraded", "Whether it works, but some of its input is not being used."),
    (GaugeMetricFamily, "last_success_timestamp_seconds", "When a check last succeeded."),
    (GaugeMetricFamily, "last_event_timestamp_seconds", "When a check last added events."),
    (GaugeMetricFamily, "stale_after_seconds", "How long the feed may go without new events."),
    (GaugeMetricFamily, "waiting_files", "Files that have changed, and are not yet read."),
    (CounterMetricFamily, "failures", "Checks that failed."),
    (CounterMetricFamily, "events", "Events added to the log."),
)


class FeedError(Exception):
    """A check failed. `retry_after` is the seconds that the source asked us to wait."""

    def __init__(self, message: str, retry_after: float = 0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


@dataclass
class CheckTimes:
    """The times that a feed keeps across restarts, in seconds since 1970."""

    last_success: float = 0
    last_event: float = 0
    not_before: float = 0  # the earliest next check that the server's Retry-After allows


class HealthTracker:
    """Counts and logs one feed's successes and failures."""

    def __init__(self, name: str, record: CheckTimes) -> None:
        self.name, self.record = name, record
        self.log = logging.LoggerAdapter(logger, {"feed": name})
        self.failures = self.in_a_row = 0
        self._checked = False
        self._started = time.time()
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
        """Return an entry of `/v1/feeds`.

        A feed that has files fills in their fields afterwards.
        """
        health = "failed" if self._error else "degraded" if troubled else "ok"
        return {
            "feed": self.name,
            "kind": kind,
            "source": source,
            "health": health if self._checked else "starting",
            "error": self._error,
            "last_success": iso_time(self.record.last_success),
            "last_event": iso_time(self.record.last_event),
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
        """Return `health`, marked as degraded if the feed has added nothing for `stale_after`."""
        since = self.record.last_event or self._started
        if time.time() - since <= stale_after:
            return health
        problems = [f"it has added no event since {iso_time(since)} (stale_after)"]
        state = "degraded" if health["health"] == "ok" else health["health"]
        return health | {"health": state, "problems": problems + health["problems"]}


class MonitoredFeed(Protocol):
    """Anything that `/v1/feeds` and the feeds' metrics report on."""

    name: str
    tracker: HealthTracker
    stale_after: float  # seconds

    def health(self) -> dict[str, Any]: ...


def iso_time(seconds: float) -> str | None:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(seconds)) if seconds else None


class FeedMetrics(Collector):
    """The feeds' part of `/metrics`."""

    def __init__(self, feeds: Sequence[MonitoredFeed]) -> None:
        self._feeds = feeds

    def collect(self) -> Iterator[Metric]:
        families = {
            name: kind(f"densecast_feed_{name}", meaning, labels=["feed"])
            for kind, name, meaning in _FAMILIES
        }
        set_aside = GaugeMetricFamily(
            "densecast_feed_set_aside",
            "What was set aside in the current version of a feed's files.",
            labels=["feed", "reason"],
        )
        for feed in self._feeds:
            health = feed.health()
            record = feed.tracker.record
            values = {
                "up": health["error"] is None,
                "degraded": health["health"] == "degraded",
                "last_success_timestamp_seconds": record.last_success,
                "last_event_timestamp_seconds": record.last_event,
                "stale_after_seconds": feed.stale_after,
                "waiting_files": health["waiting"],
                "failures": feed.tracker.failures,
                "events": health["events"],
            }
            for name, family in families.items():
                family.add_metric([feed.name], float(values[name]))
            for reason, count in ({REFUSED: 0, UNREADABLE: 0} | health["set_aside"]).items():
                set_aside.add_metric([feed.name, reason], count)
        yield from (*families.values(), set_aside)
