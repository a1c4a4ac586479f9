"""Which groups have entries in the log that their results do not yet reflect."""

import threading
import time
from bisect import bisect_left
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from concurrent.futures import Future
from itertools import islice
from math import inf
from operator import itemgetter
from typing import NamedTuple

from ...store.entries import Entry, weight
from ...store.log import Batch
from .engine import Work

_EVENTS_AT_ONCE = 1_000  # of one group, unless a single batch has more
_GROUPS_TOGETHER, _EVENTS_TOGETHER = 32, 2_000  # that one thread plays side by side
_PLAIN = "forecast", "observation"  # which, if live, are played without a look at the log
_REPLAYING = "withdrawal", "calendar", "settings"  # a batch that ends in one may start a replay
_PATIENCE, _LONG_TURN = 0.1, 0.3  # seconds
_HELD_BYTES = 64 * 2**20  # of entries that wait in memory; any others are read from the log

STOPPING = "the daemon is stopping, and will apply these events at its next start"


Accounts = Sequence[tuple[int, str]]
"""The last seq of each request, and the account under which its events are counted."""


class _Logging:
    """A write to the log that may not have ended."""

    def __init__(self) -> None:
        self.ended, self.succeeded = threading.Lock(), False
        self.ended.acquire()

    def wait(self) -> bool:
        with self.ended:
            return self.succeeded


class _Due(NamedTuple):
    """A batch that waits to be applied, with its entries if they are held in memory."""

    batch: Batch
    since: float
    account: str = ""
    entries: Sequence[Entry] | None = None
    size: int = 0  # in bytes, of `entries`


class _Waiter(NamedTuple):
    """A caller that waits for some groups to catch up."""

    heads: dict[str, int]  # by group, until it gets there or fails
    groups: Mapping[str, str]  # by stream
    errors: dict[str, str]  # by group
    future: Future[dict[str, str]]


class Backlog:
    """The batches that wait for each group, which the engine's threads `take` and `finish`.

    Groups are served in turn. One that fails waits for its next entry, or for `retry`.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._due: dict[str, deque[_Due]] = {}
        self._ready: dict[str, None] = {}  # due, and neither taken nor failed, in order
        self._taken: dict[str, float] = {}  # and since when
        self._errors: dict[str, str] = {}  # of the groups that wait for a retry
        self._faults: dict[str, str] = {}  # the same, but kept until a retry succeeds
        self._waiters: dict[str, list[_Waiter]] = defaultdict(list)
        self._begun: dict[str, int] = {}  # by group, the last seq that has been taken
        self._waiting: dict[tuple[str, str | None], int] = {}  # `depth`, by account and group
        self._paused: set[str] = set()
        self._held = 0
        self._last_turn = inf  # when `take` last gave out work
        self._logging: _Logging | None = None  # the last write that was not waited for
        self._closed = self._halted = False
        self.end = 0  # the last seq that it knows of
        self.depth = 0  # events that no one has begun to apply

    @property
    def is_empty(self) -> bool:
        return not self._ready and not self._taken

    @property
    def caught_up(self) -> int:
        """The seq up to which every entry has been applied."""
        with self._changed:
            return min((due[0].batch.first - 1 for due in self._due.values()), default=self.end)

    def lag(self) -> tuple[int, float]:
        """Return how many streams are behind, and for how many seconds the worst has been."""
        with self._changed:
            every, now = [each for due in self._due.values() for each in due], time.monotonic()
        streams = {stream for each in every for stream in each.batch.streams}
        return len(streams), now - min((each.since for each in every), default=now)

    def waiting(self, account: str = "", group: str | None = None) -> int:
        """Return an account's part of `depth`. Events with no token count under the empty name."""
        return self._waiting.get((account, group), 0)

    def waits(self) -> dict[str, float]:
        """Return for how many seconds each group has been behind, leaving out those that failed."""
        with self._changed:
            now, groups = time.monotonic(), self._due.keys() - self._faults.keys()
            return {group: now - self._due[group][0].since for group in groups}

    def errors(self) -> dict[str, str]:
        """Return, by stream, why its waiting entries could not be applied at the last try."""
        with self._changed:
            failed = [(list(self._due[group]), error) for group, error in self._faults.items()]
        return {name: error for due, error in failed for each in due for name in each.batch.streams}

    def add(self, entries: Iterable[Entry], accounts: Accounts = ()) -> None:
        """Note entries that have just been logged."""
        batches: dict[tuple[str, int], list[Entry]] = defaultdict(list)
        for entry in entries:
            batches[entry.group, entry.batch].append(entry)
        with self._changed:
            for (group, first), own in batches.items():
                streams = tuple({entry.stream: None for entry in own})
                batch = Batch(group, first, own[-1].seq, sum(e.events for e in own), streams)
                size = weight(own)
                held = (own, size) if self._held + size <= _HELD_BYTES else ()
                place = bisect_left(accounts, first, key=itemgetter(0))
                account = accounts[place][1] if place < len(accounts) else ""
                self._append(_Due(batch, time.monotonic(), account, *held))
            self._changed.notify()

    def log_and_add(
        self, write: Callable[[], None], entries: Sequence[Entry], accounts: Accounts = ()
    ) -> None:
        """Have `write` make entries durable, and note them.

        An idle engine starts on plain live events while the disk works. It keeps their results
        back until they are durable, and forgets them if that fails.
        """
        is_plain = all(each.kind in _PLAIN and not each.history for each in entries)
        if self._due or self._paused or not is_plain or weight(entries) > _HELD_BYTES:
            write()
            self.add(entries, accounts)
            return
        end, logging = self.end, _Logging()
        self._logging = logging
        try:
            self.add(entries, accounts)
            write()
            logging.succeeded = True
        finally:
            logging.ended.release()
            if not logging.succeeded:
                groups = {entry.group for entry in entries}
                self.pause(groups, None)
                self.end, self._logging = end, None
                self.resume(groups, ())

    def recover(self, batches: Iterable[Batch], end: int) -> None:
        """Note the log's batches that are not known yet. `end` is the log's last seq."""
        with self._changed:
            for batch in [each for each in batches if each.first > self.end]:
                self._append(_Due(batch, time.monotonic()))
            self.end = end
            self._changed.notify()

    def take(self) -> Work | None:
        """Wait for a group that no one else is working on. Once drained or halted, return None.

        Threads that run Python at once slow each other down. So one joins in only when those at
        work have been at their turns for a while, and might otherwise hold up the other groups.
        """
        with self._changed:
            while not (self._halted or (self._closed and self.is_empty)):
                pause = max(self._taken.values(), default=-inf) + _PATIENCE - time.monotonic()
                if not self._ready or pause > 0:
                    self._changed.wait(pause if self._ready else None)
                    continue
                if (group := next(iter(self._ready))) in self._paused:
                    del self._ready[group]
                    continue
                work, self._last_turn = self._take(group), time.monotonic()
                if self._ready:
                    self._changed.notify()
                return work
            return None

    def take_light(self) -> Work | None:
        """Take the first group that has only a little live work, if `take` is being kept busy.

        One more thread asks for this, so that long replays hold up no live stream.
        """
        with self._changed:
            if self._halted or time.monotonic() - self._last_turn < _LONG_TURN:
                return None
            if (group := next(filter(self._live_request, self._ready), None)) is None:
                return None
            work = self._take(group)
            self._taken[group] = -inf  # so that `take` does not wait its turn
            return work

    def take_alongside(self, work: Work) -> tuple[list[Work], int]:
        """Take the next groups too, as long as they wait for the same live request as this one.

        Returns all their work, and that request's batch.
        """
        works, events = [work], 0
        with self._changed:
            request = self._live_request(work.group) if self._ready else 0
            is_taken = 0 < request <= work.until  # and has not come since
            for group in [*islice(self._ready, _GROUPS_TOGETHER - 1)] if is_taken else ():
                events += sum(due.batch.size for due in self._due[group])
                if self._live_request(group) != request or events > _EVENTS_TOGETHER:
                    break
                works.append(self._take(group))
        return works, request

    def finish(self, work: Work, error: str | None = None) -> None:
        """Give back a group that was taken. After an error, its batches stay due."""
        with self._changed:
            del self._taken[group := work.group]
            due = self._due[group]
            while due and due[0].batch.last <= work.until and not error:
                self._held -= due.popleft().size
            self._faults.pop(group, None)
            if error:
                self._errors[group] = self._faults[group] = error
            elif due:
                self._ready[group] = None
            else:
                del self._due[group], self._begun[group]
            self._release(group)
            if self._closed or self._ready or self._paused:
                self._changed.notify_all()

    def wait(self, groups: Mapping[str, str]) -> Future[dict[str, str]]:
        """Return a future that resolves once some streams have caught up or failed.

        `groups` gives each stream's group. The future's result has the error of each that failed.
        """
        future: Future[dict[str, str]] = Future()
        future.set_running_or_notify_cancel()
        with self._changed:
            heads = {g: self._due[g][-1].batch.last for g in groups.values() if g in self._due}
            if not heads:
                future.set_result({})
            waiter = _Waiter(heads, groups, {}, future)
            for group in list(heads):
                self._waiters[group].append(waiter)
                self._release(group)
        return future

    def retry(self) -> None:
        """Let the groups that have failed be taken again."""
        with self._changed:
            self._ready |= dict.fromkeys(self._errors)
            self._errors.clear()
            self._changed.notify_all()

    def close(self) -> None:
        """Let `take` return None once no work is left."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def pause(self, groups: Collection[str], seconds: float | None) -> None:
        """Keep some groups from being taken, or raise `TimeoutError` if one stays in use."""
        with self._changed:
            self._paused.update(groups)
            if not self._changed.wait_for(lambda: self._taken.keys().isdisjoint(groups), seconds):
                self._paused.difference_update(groups)
                self._ready |= {g: None for g in groups if g in self._due and g not in self._taken}
                self._changed.notify_all()
                raise TimeoutError

    def resume(self, groups: Collection[str], batches: Iterable[Batch]) -> None:
        """Let paused groups be taken again, with these batches in place of all that was due."""
        with self._changed:
            for group in groups:
                begun = self._begun.pop(group, 0)
                for due in self._due.pop(group, ()):
                    self._held -= due.size
                    self._count(due, -due.batch.size if due.batch.last > begun else 0)
                self._ready.pop(group, None)
                self._errors.pop(group, None)
                self._faults.pop(group, None)
            for batch in batches:
                self._append(_Due(batch, time.monotonic()))
            self._paused.difference_update(groups)
            for group in groups:
                self._release(group)
            self._changed.notify_all()

    def halt(self) -> None:
        """Hand out no more work, and let no one wait for it."""
        with self._changed:
            self._halted = True
            for group in list(self._waiters):
                self._release(group)
            self._changed.notify_all()

    def _live_request(self, group: str) -> int:
        """Return a group's largest batch if it has only a little live work in memory, or 0."""
        due = self._due[group]
        if group in self._faults or group in self._paused or len(due) > _EVENTS_AT_ONCE:
            return 0
        is_light = sum(each.batch.size for each in due) <= _EVENTS_AT_ONCE and all(
            each.entries
            and not each.entries[-1].history
            and each.entries[-1].kind not in _REPLAYING
            for each in due
        )
        return max(due, key=lambda each: each.batch.size).batch.first if is_light else 0

    def _count(self, due: _Due, events: int) -> None:
        self.depth += events
        for key in ((due.account, None), (due.account, due.batch.group)):
            if total := self._waiting.get(key, 0) + events:
                self._waiting[key] = total
            else:
                self._waiting.pop(key, None)

    def _append(self, due: _Due) -> None:
        group = due.batch.group
        self._due.setdefault(group, deque()).append(due)
        self._errors.pop(group, None)
        if group not in self._taken:
            self._ready[group] = None
        self._held += due.size
        self._count(due, due.batch.size)
        self.end = max(self.end, due.batch.last)

    def _take(self, group: str) -> Work:
        del self._ready[group]
        self._taken[group] = time.monotonic()
        turn, count = list[_Due](), 0
        for due in self._due[group]:
            if count >= _EVENTS_AT_ONCE:
                break
            turn.append(due)
            count += due.batch.size
        begun, until = self._begun.get(group, 0), turn[-1].batch.last
        for due in turn:
            if due.batch.last > begun:
                self._count(due, -due.batch.size)
        self._begun[group] = max(begun, until)
        streams = {stream: None for due in turn for stream in due.batch.streams}
        if not all(due.entries for due in turn):
            return Work(group, streams, until)
        work = Work(group, streams, until, [e for due in turn for e in due.entries or ()])
        return work._replace(is_logged=self._logging.wait) if self._logging else work

    def _release(self, group: str) -> None:
        """Answer the callers that no longer have to wait for a group."""
        due = self._due.get(group)
        for waiter in self._waiters.pop(group, ()):
            if due and due[0].batch.last <= waiter.heads[group]:
                if group not in self._errors and not self._halted:
                    self._waiters[group].append(waiter)
                    continue
                waiter.errors[group] = self._errors.get(group, STOPPING)
            del waiter.heads[group]
            if not waiter.heads:
                failed = {
                    s: waiter.errors[g] for s, g in waiter.groups.items() if g in waiter.errors
                }
                waiter.future.set_result(failed)
