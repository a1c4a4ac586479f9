"""The threads that log, apply, commit and publish, and the timers.

Requests wait only for the log. Everything after it can be redone from there.
"""

import logging
import shutil
import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from functools import partial
from typing import Self

from apscheduler.schedulers.background import BackgroundScheduler

from ...config import InputError, Settings
from ...config.times import SECOND, now
from ...store import Database, StoreError, backups, files, log
from ...store.publishing import history, published
from ...store.publishing.publisher import Publisher
from ...store.results import Progress
from ..engine.engine import Engine
from ..engine.methods.refits import MOST_HELD, Refits
from ..engine.methods.retired import retire
from ..engine.queue import Backlog
from ..engine.state.stream import new_stream
from ..health import Trouble
from ..ingest import retention
from ..ingest.admission import Admission
from ..ingest.batch import EventBatch
from ..ingest.requests import Changes, Decision, Floors, Order, Parcel, Receipt, Request
from ..metrics import Metrics, TroubleMetrics
from . import heap
from .appliers import Appliers
from .cluster import give_way, workers
from .editing import Editor
from .failures import Failures
from .inbox import Inbox
from .pacing import Paced

_TIDY_INTERVAL = 30  # seconds
_TRIM_INTERVAL = 5  # seconds
_MEND_INTERVAL = 1  # seconds
_REFIT_PACE = 1  # seconds
_PRUNE_INTERVAL = 86_400  # seconds, at most
_COMMIT_BY, _PUBLISH_BY = 1.0, 1.5  # seconds after a result, so that SQL has it within two
_BEHIND = 10  # seconds for which an event may wait to be applied, before that is trouble
_OVERDUE = 30  # seconds for which results may wait to be committed, or published

Applied = tuple[Receipt, dict[str, str]]
"""With the error of each stream that failed."""

logger = logging.getLogger(__name__)


class Service:
    """A daemon without its HTTP server: the store, the engine, and the threads that drive them.

    Creating one opens the store, and entering it as a context manager starts the threads.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings, self.ready = settings, False
        self.backlog = Backlog()
        self._inbox = Inbox(self._admit, lambda failure: self.failures.note("log", failure))
        self.submit = self._inbox.submit
        with ExitStack() as stack:
            self.database = database = stack.enter_context(Database(settings.data))
            self.workers = stack.enter_context(workers(settings, give_way))
            self._refits = Refits(self.workers.executor, self.workers.size(), self._adopt)
            self.admission = Admission(database, settings)
            self.admission.check_zones()
            self._changes = self.admission.changed_settings()
            retire(database, self.admission.setups, self._changes.settings)
            self.engine = Engine(database, self._refits)
            self._resources = stack.pop_all()
        self.metrics = Metrics(
            database, self.engine, self.backlog, settings.max_metric_streams, self.progress
        )
        self.metrics.registry.register(TroubleMetrics(self.troubles))
        self.failures = Failures(self.metrics.failures)
        self._publisher = Publisher(database, settings.published_path)
        self.log_lock, self.publish_lock = threading.RLock(), threading.Lock()
        self.editor = Editor(self)
        self._closing = threading.Lock()
        self._closed = False
        self._refits_due: deque[str] = deque()  # streams that the timer has yet to reach
        self._timers = BackgroundScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None})
        self.committing = Paced(self.commit, _COMMIT_BY)
        self._publishing = Paced(self.publish, _PUBLISH_BY)
        self._appliers = Appliers(self)
        self._threads = self._inbox, self.committing, self._publishing, *self._appliers.threads

    def __enter__(self) -> Self:
        files.discard(self.database.folder / backups.STAGED)  # left by a crash
        self._find_backlog()
        self._admit([self._changes])
        history.repair(self.database)
        if (self.database.folder / published.FILE).exists():
            self._publishing.wake()
        else:
            self._publisher.publish()
        for thread in self._threads:
            thread.start()
        self._start_timers()
        return self

    def __exit__(self, *exception: object) -> None:
        """Apply the backlog, unless halted. A refit that is still running resumes at a later start.

        A failure here loses nothing that the log cannot give again, so it is only logged.
        """
        self._timers.shutdown()
        self._inbox.close()
        self._appliers.close()
        self.committing.close()
        self._publishing.close()
        self._refits.close()
        with self._closing, self._resources:
            self._closed = True
            self._mend()
            self.commit()
            self.publish()
            self._appliers.unload(keep=0)
            self.failures.attempt("checkpoint", self._mark_caught_up)
            self._publisher.close()

    def halt(self) -> None:
        """Leave the backlog to the next start, and save what is done. Any thread may call it."""
        self.backlog.halt()
        with self._closing:
            if not self._closed:
                self.commit()
                self._appliers.unload(keep=0)

    @property
    def alive(self) -> bool:
        """Whether all the service's threads are running."""
        return all(thread.is_alive() for thread in self._threads)

    def troubles(self) -> dict[str, Trouble]:
        """Return the work that keeps failing or is overdue, by part of the daemon."""
        troubles = self.failures.troubles()
        for part, paced in (("results", self.committing), ("publish", self._publishing)):
            if (seconds := paced.overdue) > _OVERDUE:
                troubles.setdefault(part, Trouble(part, f"it has taken over {_OVERDUE} s", seconds))
        seconds = max(self.backlog.waits().values(), default=0)
        if self.backlog.depth >= (most := self.settings.max_backlog):
            why = f"the backlog has reached {most} events (max_backlog)"
            troubles["backlog"] = Trouble("backlog", why, seconds)
        elif seconds > _BEHIND and self.ready:
            why = f"the backlog is over {_BEHIND} s old"
            troubles["backlog"] = Trouble("backlog", why, seconds)
        return troubles

    def progress(self) -> dict[str, Progress]:
        """Return the engine's progress, with streams that are stuck or `stale` marked so."""
        progress = self.engine.progress.copy()
        troubles = self.troubles()
        errors = self.backlog.errors()
        unread = [str(troubles[p]) for p in ("reopen", "results", "publish") if p in troubles]
        behind = {group for group, seconds in self.backlog.waits().items() if seconds > _BEHIND}
        for name, setup in self.admission.setups.copy().items() if behind else ():
            if name not in progress and setup.group in behind:
                blank = new_stream(name, {}).summary() | {"group": setup.group, "error": None}
                progress[name] = Progress(0, blank)
        for name, (applied, summary) in progress.items() if errors or unread or behind else ():
            late = f"its group is over {_BEHIND} s behind the log" * (summary["group"] in behind)
            known = {"error": summary["error"] or errors.get(name)}
            known["stale"] = unread[0] if unread else late or None
            progress[name] = Progress(applied, summary | known)
        return progress

    def applied(self, streams: Iterable[str]) -> Future[dict[str, str]]:
        """Return a future of these streams' errors, which resolves once they have caught up."""
        return self.backlog.wait(self.admission.groups(streams))

    def submit_and_apply(
        self, request: Request, then: Callable[[Applied | Exception], object]
    ) -> None:
        """Log a request, and call `then` once it has been applied or refused."""
        batch = EventBatch.of(request.events)

        def logged(answer: Receipt | Exception) -> None:
            if isinstance(answer, Exception):
                then(answer)
            else:
                applied = self.applied(set(batch.streams))
                applied.add_done_callback(lambda _: then((answer, applied.result())))

        self._inbox.put(request._replace(events=batch), logged)

    def commit(self) -> bool:
        """Commit the results that are ready, and return whether that succeeded."""
        if done := self.failures.attempt("results", self.engine.writer.commit):
            self._publishing.wake(min(self.committing.overdue, _PUBLISH_BY))
        return done

    def publish(self) -> bool:
        """Publish what has been committed, and return whether that succeeded."""
        return self.failures.attempt("publish", self._publish)

    def publish_afresh(self) -> None:
        """Have the next copy built from scratch. Hold `publish_lock` until the edit is stored."""
        self._publisher.close()
        self._publishing.wake()

    def edited(self, groups: Iterable[str], changes: Changes) -> None:
        """Log any new settings of groups that have been edited, and forget their failures."""
        self._admit([changes])
        for group in groups:
            self.forget_failures(group)

    def forget_failures(self, group: str) -> None:
        self.failures.clear("results", group)
        self.failures.clear("checkpoint", group)

    def _admit(self, orders: Sequence[Order]) -> list[Receipt | InputError]:
        """Check and log orders, and add their entries to the backlog.

        Events are refused when the disk is nearly full, to leave room for accepted events' results.
        """
        free = shutil.disk_usage(self.database.folder).free
        least = self.settings.min_free_bytes
        are_events = any(isinstance(each, Request | Parcel) for each in orders)
        if free < least and are_events:
            raise StoreError(f"the disk has less than {least} bytes free (min_free_bytes)")
        with self.log_lock, self.database.in_use():
            if self.editor.count:
                orders = [*map(self._still_due, orders)]
            answers, draft = self.admission.consider(orders, now())
            entries = draft.entries
            accounts = [
                (answer.seq, order.account if isinstance(order, Request) else "")
                for order, answer in zip(orders, answers, strict=True)
                if isinstance(answer, Receipt)
            ]
            self.backlog.log_and_add(partial(self.admission.commit, draft), entries, accounts)
        if entries and are_events:
            self.failures.clear("log")
        self.metrics.count_admitted(answers, entries)
        return answers

    def _still_due(self, order: Order) -> Order:
        """Return an order of the daemon's own, without streams that were deleted or renamed."""
        known = self.admission.setups
        if isinstance(order, Floors):
            return Floors({name: n for name, n in order.ordinals.items() if name in known})
        if isinstance(order, Changes):
            return Changes({name: text for name, text in order.settings.items() if name in known})
        return Floors({}) if isinstance(order, Decision) and order.stream not in known else order

    def _adopt(self, stream: str, refit: str) -> None:
        self.submit(Decision(stream, "adopt", refit))

    def _publish(self) -> None:
        with self.publish_lock, self.metrics.publish_seconds.time():
            self._publisher.publish()

    def _start_timers(self) -> None:
        settings = self.settings
        every = partial(self._timers.add_job, trigger="interval")
        every(self._find_refits, seconds=settings.refit_interval.total_seconds())
        every(self._request_refits, seconds=_REFIT_PACE)
        every(self._tidy, seconds=min(_TIDY_INTERVAL, settings.idle_after.total_seconds()))
        every(self._trim, seconds=_TRIM_INTERVAL)
        every(self._mend, seconds=_MEND_INTERVAL)
        if settings.retention:
            kept = settings.retention.total_seconds()
            pause = max(min(kept / 10, _PRUNE_INTERVAL), 1)
            every(self._prune, args=[kept], seconds=pause, next_run_time=datetime.now(UTC))
        self._timers.start()

    def _find_refits(self) -> None:
        if not self._refits_due:
            self._refits_due.extend(self.engine.progress.copy())
            self._request_refits()

    def _request_refits(self) -> None:
        """Order the timer's refits only as fast as they finish, so they never crowd out events."""
        room = MOST_HELD // 4 - len(self._refits) - self.backlog.depth
        with suppress(IndexError, KeyError):  # none is left, or one has been deleted
            while room > 0:
                summary = self.engine.progress[name := self._refits_due.popleft()].summary
                if summary["refit_wanted"] and not summary["error"]:
                    self.submit(Decision(name, "refit"))
                    room -= 1

    def _prune(self, seconds: float) -> None:
        known = self.admission.setups.copy(), self.engine.progress.copy()
        for floors in retention.due(self.database, *known, now() - int(seconds * SECOND)):
            self.submit(floors)

    def _tidy(self) -> None:
        """Retry failed groups, unload idle ones, and compact the published history."""
        self.backlog.retry()
        self._appliers.unload(
            self.settings.max_loaded_streams, self.settings.idle_after.total_seconds()
        )
        self.failures.attempt("checkpoint", self._mark_caught_up)
        self.failures.attempt("publish", self._compact)

    def _trim(self) -> None:
        self.failures.attempt("checkpoint", self.database.trim)
        heap.release()

    def _compact(self) -> None:
        with self.publish_lock:
            if self._publisher.compact():
                self._publishing.wake()

    def _mark_caught_up(self) -> None:
        seq = self.backlog.caught_up
        self.engine.writer.commit()
        log.mark_caught_up(self.database, seq)

    def _mend(self) -> None:
        """Reopen a store that has failed, and try again for the groups that it held up."""
        if self.database.broken:
            if not self.failures.attempt("reopen", self.database.reopen, self._reload):
                return
            logger.warning("the store has been reopened")
            self._publishing.wake()
        self.failures.attempt("results", self.editor.mend)
        if self._appliers.stalled:
            self._appliers.stalled = False
            self.backlog.retry()

    def _reload(self) -> None:
        self.editor.settle()
        self.admission.reload()
        self._find_backlog()

    def _find_backlog(self) -> None:
        """Queue the logged batches that the stored results do not yet reflect."""
        batches = [each for each in log.recent_batches(self.database) if each.group]
        behind = [each for each in batches if each.last > self.engine.applied(each.group)]
        self.backlog.recover(behind, self.admission.seq)
