"""One feed: checking its source, scheduling its next check, and reporting its health."""

import threading
import time
from collections import Counter
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from typing import Any, Protocol
from zoneinfo import ZoneInfo

from ...config.cron import next_cron_time
from ...config.feeds import FeedSettings
from ...config.tables import TableSettings
from ...store import feeds
from ..engine.failures import describe
from ..service.service import Service
from .address import WebAddress
from .data_services import request_for
from .delivery import StoppingError
from .file_reading import NAMING
from .folder import Folder
from .health import CheckTimes, FeedError, HealthTracker, iso_time
from .intake import SELF, Intake
from .polling import Poller
from .series import SeriesPoller
from .stream_names import StreamChoice

_LISTED = 20  # problems, or files that wait
_SAVE_EVERY = 60  # seconds, while nothing happens

_FIRST_RETRY = timedelta(seconds=30)
_DOUBLINGS = 30
_LOOKING = 0.02  # the share of a core that watching may take by default


class FeedSource(Protocol):
    """Where a feed's data come from: a folder, a URL or a series."""

    items: list[str]  # the files or downloads that exist now
    waiting: list[str]  # the items that have changed, and are not yet read

    def check(self) -> None:
        """Find the items that have changed, and give them to the feed's `Intake`."""


class Feed:
    """A configured feed. The scheduler calls `check` at the time `due`."""

    def __init__(
        self,
        name: str,
        settings: FeedSettings,
        service: Service,
        stopping: threading.Event,
        naming: StreamChoice | None = None,
    ) -> None:
        self.name = name
        self._settings = settings
        self._database = service.database
        url, headers = (
            request_for(settings) if settings.series else (settings.url, settings.headers)
        )
        address = WebAddress(f"feed {name}", url, headers) if url else None
        self._redact = address.redact if address else str
        tables = TableSettings() if settings.series else settings.tables or service.settings.tables
        self._intake = intake = Intake(name, tables, service, stopping, self._redact)
        self._source: FeedSource
        if address and settings.series:
            self._source = SeriesPoller(address, settings, intake, stopping, name)
            self._shown = settings.series
        elif address:
            stream = naming.stream if naming else address.stem
            self._source = Poller(address, settings, intake, stopping, stream)
            self._shown = address.shown
        elif settings.path:
            root = settings.path.absolute()
            self._source = Folder(root, settings, intake, service.database.folder)
            self._shown = str(root)
        self.record = CheckTimes(**intake.record)
        self._saved = 0.0
        self.stale_after = settings.stale_after.total_seconds()
        self.tracker = HealthTracker(name, self.record)
        self.due = datetime.fromtimestamp(max(time.time(), self.record.not_before), UTC)
        self._naming = naming
        self._admission = service.admission
        if notice := self._shared_stream():
            self.tracker.log.warning("feed %s: %s", name, notice)

    def check(self) -> None:
        """Take in what is new, and set when the next check is due. It never raises."""
        before = self._intake.accepted
        waited = self._source.waiting
        started = time.thread_time()
        try:
            self._source.check()
            self.tracker.succeed(accepted := self._intake.accepted - before)
            if accepted:
                self.tracker.log.info("feed %s added %d events", self.name, accepted)
        except StoppingError:
            return
        except Exception as failure:
            self._fail(failure)
        now = datetime.now(UTC)
        waiting = bool(self._source.waiting)
        effort = 0 if waited else time.thread_time() - started  # of looking, and not of reading
        due = next_check(
            self._settings, now, failures=self.tracker.in_a_row, waiting=waiting, effort=effort
        )
        self.due = max(due, datetime.fromtimestamp(self.record.not_before, UTC))
        stale = time.time() - _SAVE_EVERY
        if max(self.record.last_event, self.record.not_before, stale) > self._saved:
            self.save()

    def save(self) -> None:
        """Store the times of the last success and event, so that they outlast a restart."""
        self._saved = time.time()
        try:
            feeds.save(self._database, self.name, {SELF: (asdict(self.record), {})})
        except Exception as failure:
            why = describe(failure)
            self.tracker.log.error("feed %s could not save its record: %s", self.name, why)

    def health(self) -> dict[str, Any]:
        """Return the feed's entry in `/v1/feeds`."""
        known, waiting = self._intake.places, self._source.waiting
        places = [known[item] for item in self._source.items if item in known]
        places.sort(key=lambda place: not place.troubled)
        troubled = any(place.troubled for place in places)
        counts = sum((Counter(place.set_aside) for place in places), Counter[str]())
        problems = [problem for place in places for problem in place.problems]
        if notice := self._shared_stream():
            troubled, counts["shared_stream"], problems = True, 1, [notice, *problems]
        kind = self._settings.kind
        health = self.tracker.health(kind, self._shown, self._intake.accepted, troubled) | {
            "next_check": iso_time(self.due.timestamp()),
            "files": len(places),
            "waiting": len(waiting),
            "waiting_for": waiting[:_LISTED],
            "set_aside": dict(counts),
            "problems": problems[:_LISTED],
        }
        return self.tracker.judge_silence(health, self.stale_after)

    def _shared_stream(self) -> str | None:
        """Return a notice if an upgrade moved this feed off a stream that it shared."""
        naming = self._naming
        if naming is None or naming.shared not in self._admission.setups:
            return None
        return (
            f"the stream {naming.shared!r} mixes this feed's values with another's, so they now go "
            f"to {naming.stream!r}; to say where they belong, set {NAMING} in the feed"
        )

    def _fail(self, failure: Exception) -> None:
        if isinstance(failure, FeedError) and failure.retry_after:
            self.record.not_before = time.time() + failure.retry_after
        cause = str(failure) if isinstance(failure, FeedError) else describe(failure)
        self.tracker.fail(self._redact(cause))


def next_check(
    settings: FeedSettings, now: datetime, failures: int, waiting: bool, effort: float = 0
) -> datetime:
    """Return when a feed should next be checked.

    Args:
        settings: The feed's settings.
        now: When this check ended.
        failures: The number of failed checks in a row.
        waiting: Whether a changed file is not yet read.
        effort: The processor seconds that looking for changes took. Unless `every` is set, a large
            folder is checked less often, so that this stays a small share of a core.
    """
    if failures:
        first = min(2 * settings.interval, _FIRST_RETRY) if not settings.cron else _FIRST_RETRY
        return now + min(first * 2 ** min(failures - 1, _DOUBLINGS), settings.longest_backoff)
    if settings.cron:
        regular = next_cron_time(settings.cron, now, ZoneInfo(settings.timezone))
    elif settings.path and not settings.every:
        regular = now + max(settings.interval, timedelta(seconds=effort / _LOOKING))
    else:
        regular = now + settings.interval
    return min(regular, now + settings.settle) if waiting else regular
