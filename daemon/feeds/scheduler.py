"""Running the feeds.

Each check schedules the next, so a feed's checks never overlap or get lost.
"""

import threading
from collections.abc import Sequence
from datetime import UTC
from typing import Any, Protocol, Self

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler

from ..service.service import Service
from .feed import Feed
from .health import FeedMetrics, MonitoredFeed
from .stream_names import name_streams


class ThreadedFeed(MonitoredFeed, Protocol):
    def run(self, stopping: threading.Event) -> None: ...


class Feeds:
    """A context manager that runs all the feeds.

    Enter it after the service, and leave it before.
    """

    def __init__(self, service: Service, links: Sequence[ThreadedFeed] = ()) -> None:
        """Set up the feeds in the service's settings. Each of the `links` gets its own thread."""
        self._stopping = threading.Event()
        self._booking = threading.Lock()
        namings = name_streams(service)
        self._feeds = [
            Feed(name, settings, service, self._stopping, namings.get(name))
            for name, settings in service.settings.feed.items()
        ]
        self._scheduler = BackgroundScheduler(
            timezone=UTC,
            executors={"default": ThreadPoolExecutor(len(self._feeds) or 1)},
            job_defaults={"misfire_grace_time": None},
        )
        self._links = links
        self._threads = [threading.Thread(target=k.run, args=[self._stopping]) for k in links]
        self._watched: list[MonitoredFeed] = [*self._feeds, *links]
        service.metrics.registry.register(FeedMetrics(self._watched))

    def __enter__(self) -> Self:
        self._scheduler.start()
        for feed in self._feeds:
            self._book(feed)
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        with self._booking:  # to add a job while the scheduler waits for it would deadlock
            self._stopping.set()
        self._scheduler.remove_all_jobs()
        self._scheduler.shutdown()
        for feed in self._feeds:
            feed.save()
        for thread in self._threads:
            thread.join()

    def health(self) -> list[dict[str, Any]]:
        """Return the entries of `/v1/feeds`."""
        return [feed.health() for feed in self._watched]

    def errors(self, kind: str) -> dict[str, str]:
        """Return the error of each failing link of one kind, such as "webhook", by name."""
        healths = (link.health() for link in self._links if link.name.startswith(f"{kind}:"))
        return {health["feed"]: health["error"] for health in healths if health["error"]}

    def _book(self, feed: Feed) -> None:
        with self._booking:
            if not self._stopping.is_set():
                self._scheduler.add_job(self._check, "date", [feed], run_date=feed.due)

    def _check(self, feed: Feed) -> None:
        feed.check()
        self._book(feed)
