"""The running daemon: threads that log, apply and publish, and timers.

Requests wait only for the log. Everything after it can be redone from there.
"""

import logging
import queue
import shutil
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime
from typing import Self

from apscheduler.schedulers.background import BackgroundScheduler

from ..config import InputError, Settings
from ..config.times import SECOND, now
from ..store import Database, StoreError, backups, files, history, log
from ..store.publisher import Publisher
from .backlog import Backlog
from .engine import retention
from .engine.admission import Admission, Decision, Order, Receipt, Request
from .engine.engine import Engine
from .engine.setup import plan_of
from .engine.tracks import describe
from .kernels import load_kernels
from .metrics import Metrics

_STREAMS_AT_ONCE = 16  # whose results share one commit
_PUBLISH_PAUSE = 0.5  # seconds
_TIDY_INTERVAL = 30  # seconds
_MEND_INTERVAL = 1  # seconds
_REPORT_PAUSE = 60  # seconds before the same failure is logged again
_PRUNE_INTERVAL = 86_400  # seconds, at most

logger = logging.getLogger(__name__)

_Job = tuple[Order, Future[Receipt]]


class Service:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = Database(settings.data)
        self._refits = ThreadPoolExecutor(settings.threads, "refit")
        self.admission = Admission(self.database, settings)
        self.engine = Engine(self.database, self._refits)
        self.backlog = Backlog(self.admission.group)
        self.metrics = Metrics(
            self.database, self.engine, self.backlog, settings.max_metric_streams
        )
        self.ready = False
        self._publisher = Publisher(self.database, settings.published_path)
        self._stalled = False  # whether some results could not be committed
        self._reported: dict[str, tuple[str, float]] = {}  # each part's last failure, and when
        self._inbox: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        self._changed, self._closed = threading.Event(), threading.Event()
        self._timers = BackgroundScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None})
        loops = [self._log_loop, self._publish_loop, *[self._apply_loop] * settings.threads]
        self._threads = [threading.Thread(target=loop, daemon=True) for loop in loops]

    def __enter__(self) -> Self:
        files.discard(self.database.folder / backups.STAGED)  # left by a crash
        self._find_backlog()
        self._admit([self.admission.changed_settings()])
        history.repair(self.database)
        self._publisher.publish()
        for thread in self._threads:
            thread.start()
        refit_seconds = self.settings.refit_interval.total_seconds()
        tidy_seconds = min(_TIDY_INTERVAL, self.settings.idle_after.total_seconds())
        self._timers.add_job(self._request_refits, "interval", seconds=refit_seconds)
        self._timers.add_job(self._tidy, "interval", seconds=tidy_seconds)
        if kept := self.settings.retention:
            seconds, first = kept.total_seconds(), datetime.now(UTC)
            every = min(seconds / 10, _PRUNE_INTERVAL)
            self._timers.add_job(
                self._prune, "interval", [seconds], seconds=max(every, 1), next_run_time=first
            )
        self._timers.add_job(self._mend, "interval", seconds=_MEND_INTERVAL)
        self._timers.start()
        return self

    def __exit__(self, *exception: object) -> None:
        """Finish the work in hand. A refit that is still running resumes at a later start."""
        self._timers.shutdown()
        writer, publisher, *appliers = self._threads
        self._inbox.put(None)
        writer.join()
        self.backlog.close()
        for applier in appliers:
            applier.join()
        self._closed.set()
        self._changed.set()
        publisher.join()
        self._refits.shutdown(cancel_futures=True)
        with self.database:
            self._mend()
            self.engine.unload(keep=0)
            log.mark_caught_up(self.database, self.backlog.caught_up)
            self._publisher.publish()

    def submit(self, request: Order) -> Future[Receipt]:
        """The future resolves once the request is durable."""
        future: Future[Receipt] = Future()
        future.set_running_or_notify_cancel()  # a client that hangs up cancels nothing
        self._inbox.put((request, future))
        return future

    @property
    def alive(self) -> bool:
        return all(thread.is_alive() for thread in self._threads)

    def _find_backlog(self) -> None:
        heads = log.recent_heads(self.database)
        behind = {name: seq for name, seq in heads.items() if seq > self.engine.applied(name)}
        self.backlog.add(behind, self.admission.seq)

    def _log_loop(self) -> None:
        """Commit together all the requests that came during the last commit."""
        while True:
            taken = [self._inbox.get()]
            with suppress(queue.Empty):
                while True:
                    taken.append(self._inbox.get_nowait())
            jobs = [job for job in taken if job]
            for (_, future), answer in zip(
                jobs, self._answer([job[0] for job in jobs]), strict=True
            ):
                if isinstance(answer, Exception):
                    future.set_exception(answer)
                else:
                    future.set_result(answer)
            if None in taken:
                return

    def _answer(self, requests: Sequence[Order]) -> Sequence[Receipt | Exception]:
        try:
            self._check_room(requests)
            return self._admit(requests)
        except Exception as failure:
            if len(requests) > 1:  # so that one request's failure is its own
                return [self._answer([request])[0] for request in requests]
            self._failed("log", failure)
            why = str(failure) if isinstance(failure, StoreError) else describe(failure)
            return [StoreError(f"cannot store events now, so send them again: {why}")]

    def _check_room(self, requests: Sequence[Order]) -> None:
        """The last of the disk is kept for the results of the events that have been accepted."""
        free, least = shutil.disk_usage(self.database.folder).free, self.settings.min_free_bytes
        if free < least and any(isinstance(request, Request) for request in requests):
            raise StoreError(f"the disk has less than {least} bytes free (min_free_bytes)")

    def _admit(self, requests: Sequence[Order]) -> list[Receipt | InputError]:
        with self.database.in_use():
            answers, entries = self.admission.admit(requests, now())
            heads = {entry.stream: entry.seq for entry in entries}
            self.backlog.add(heads, self.admission.seq, [entry.stream for entry in entries])
        self.metrics.count_admitted(answers, entries)
        return answers

    def _apply_loop(self) -> None:
        load_kernels(self.settings)
        self.ready = self.ready or self.backlog.is_empty
        while heads := self.backlog.take(_STREAMS_AT_ONCE):
            self.backlog.finish(heads, self._apply(heads))
            self.ready = self.ready or self.backlog.is_empty
            self._changed.set()

    def _apply(self, heads: dict[str, int]) -> dict[str, str]:
        """Returns the error of each stream that failed."""
        try:
            for text in {self.admission.setups[name].settings for name in heads}:
                load_kernels(plan_of(text).settings)
            with self.database.in_use():
                advances = self.engine.advance(heads)
                for advance in advances:
                    self.engine.start_refits(advance.name, self.submit)
                self.engine.unload(self.settings.max_loaded_streams)
        except Exception as failure:
            self._failed("results", failure)
            self._stalled = True
            return dict.fromkeys(heads, describe(failure))
        self.metrics.count_applied(advances)
        return {name: error for name, _, error in advances if error}

    def _publish_loop(self) -> None:
        while self._changed.wait() and not self._closed.is_set():
            self._changed.clear()
            started = time.perf_counter()
            try:
                self._publisher.publish()
                self.metrics.publish_seconds.observe(time.perf_counter() - started)
            except Exception as failure:
                self._failed("publish", failure)
                self._changed.set()
                self._closed.wait(2 * _PUBLISH_PAUSE)
            self._closed.wait(_PUBLISH_PAUSE)

    def _request_refits(self) -> None:
        for name, (_, summary) in self.engine.progress.copy().items():
            if summary["refit_wanted"] and not summary["error"]:
                self.submit(Decision(name, "refit"))

    def _prune(self, seconds: float) -> None:
        known = self.admission.setups.copy(), self.engine.progress.copy()
        for floors in retention.due(self.database, *known, now() - int(seconds * SECOND)):
            self.submit(floors)

    def _tidy(self) -> None:
        self.backlog.retry()
        try:
            idle = self.settings.idle_after.total_seconds()
            with self.database.in_use():
                self.engine.unload(self.settings.max_loaded_streams, idle)
            log.mark_caught_up(self.database, self.backlog.caught_up)
        except Exception as failure:
            self._failed("checkpoint", failure)
        try:
            if self._publisher.compact():
                self._changed.set()
        except Exception as failure:
            self._failed("publish", failure)

    def _mend(self) -> None:
        """Reopen a store that has failed, and try again for results that it would not take."""
        if self.database.broken:
            try:
                self.database.reopen(self._reload)
                logger.warning("the store has been reopened")
                self._changed.set()
            except Exception as failure:
                self._failed("reopen", failure)
                return
        if self._stalled:
            self._stalled = False
            self.backlog.retry()

    def _reload(self) -> None:
        self.admission.reload()
        self.engine.reload()
        self._find_backlog()

    def _failed(self, part: str, failure: Exception) -> None:
        text, (last, when) = describe(failure), self._reported.get(part, ("", 0.0))
        if text != last or time.monotonic() - when > _REPORT_PAUSE:
            self._reported[part] = text, time.monotonic()
            logger.error("%s failed: %s", part, text, extra={"part": part})
            logger.debug("where it failed", exc_info=True)
        self.metrics.failures.labels(part, "").inc()
