"""One feed: its checks, and its health."""

import threading
import time
from collections import Counter
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

from ...config.feeds import FeedSettings
from ...config.tables import TableSettings
from ...store import feeds
from ..engine.failures import describe
from ..service.service import Service
from .address import Address
from .delivery import StoppingError
from .folder import Folder
from .intake import SELF, Intake
from .naming import Naming
from .polling import Poller
from .reading import NAMING
from .schedule import next_check
from .series import Series
from .services import request_for
from .source import FeedError, Source
from .vitals import Record, Vitals, as_text

_LISTED = 20  # problems, or files that wait
_SAVE_EVERY = 60  # seconds, while nothing happens


class Feed:
    def __init__(
        self,
        name: str,
        settings: FeedSettings,
        service: Service,
        stopping: threading.Event,
        naming: Naming | None = None,
    ) -> None:
        self.name, self._settings, self._database = name, settings, service.database
        url, headers = (
            request_for(settings) if settings.series else (settings.url, settings.headers)
        )
        address = Address(f"feed {name}", url, headers) if url else None
        self._redact = address.redact if address else str
        tables = TableSettings() if settings.series else settings.tables or service.settings.tables
        self._intake = intake = Intake(name, tables, service, stopping, self._redact)
        self._source: Source
        if address and settings.series:
            self._source = Series(address, settings, intake, stopping, name)
            self._shown = settings.series
        elif address:
            stream = naming.stream if naming else address.stem
            self._source = Poller(address, settings, intake, stopping, stream)
            self._shown = address.shown
        elif settings.path:
            root = settings.path.absolute()
            self._source = Folder(root, settings, intake, service.database.folder)
            self._shown = str(root)
        self.record, self._saved = Record(**intake.record), 0.0
        self.stale_after = settings.stale_after.total_seconds()
        self.vitals = Vitals(name, self.record)
        self.due = datetime.fromtimestamp(max(time.time(), self.record.not_before), UTC)
        self._naming, self._admission = naming, service.admission
        if notice := self._shared_stream():
            self.vitals.log.warning("feed %s: %s", name, notice)

    def check(self) -> None:
        """Take in what is new, and set when the next check is due. It never raises."""
        before, waited, started = self._intake.accepted, self._source.waiting, time.thread_time()
        try:
            self._source.check()
            self.vitals.succeed(accepted := self._intake.accepted - before)
            if accepted:
                self.vitals.log.info("feed %s added %d events", self.name, accepted)
        except StoppingError:
            return
        except Exception as failure:
            self._fail(failure)
        now, waiting = datetime.now(UTC), bool(self._source.waiting)
        effort = 0 if waited else time.thread_time() - started  # of looking, and not of reading
        due = next_check(self._settings, now, self.vitals.in_a_row, waiting, effort)
        self.due = max(due, datetime.fromtimestamp(self.record.not_before, UTC))
        stale = time.time() - _SAVE_EVERY
        if max(self.record.last_event, self.record.not_before, stale) > self._saved:
            self.save()

    def save(self) -> None:
        self._saved = time.time()
        try:
            feeds.save(self._database, self.name, {SELF: (asdict(self.record), {})})
        except Exception as failure:
            why = describe(failure)
            self.vitals.log.error("feed %s could not save its record: %s", self.name, why)

    def health(self) -> dict[str, Any]:
        known, waiting = self._intake.places, self._source.waiting
        places = [known[item] for item in self._source.items if item in known]
        places.sort(key=lambda place: not place.troubled)
        troubled = any(place.troubled for place in places)
        counts = sum((Counter(place.set_aside) for place in places), Counter[str]())
        problems = [problem for place in places for problem in place.problems]
        if notice := self._shared_stream():
            troubled, counts["shared_stream"], problems = True, 1, [notice, *problems]
        kind = self._settings.kind
        health = self.vitals.health(kind, self._shown, self._intake.accepted, troubled) | {
            "next_check": as_text(self.due.timestamp()),
            "files": len(places),
            "waiting": len(waiting),
            "waiting_for": waiting[:_LISTED],
            "set_aside": dict(counts),
            "problems": problems[:_LISTED],
        }
        return self.vitals.judge_silence(health, self.stale_after)

    def _shared_stream(self) -> str | None:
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
        self.vitals.fail(self._redact(cause))
