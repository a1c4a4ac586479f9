"""Which streams have entries in the log that their results do not yet reflect."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from itertools import islice
from typing import NamedTuple


class _Due(NamedTuple):
    head: int  # the stream's last entry
    after: int  # a seq before its first entry that is due
    since: float


class Backlog:
    """Streams are served in turn. One that fails waits for its next entry, or for `retry`."""

    def __init__(self, group_of: Callable[[str], str] = str) -> None:
        self._group_of = group_of
        self._changed = threading.Condition()
        self._due: dict[str, _Due] = {}
        self._taken: set[str] = set()  # groups
        self._errors: dict[str, str] = {}
        self._waiters: list[tuple[dict[str, int], Future[dict[str, str]]]] = []
        self._end = 0
        self._closed = False
        self._untaken: Counter[str] = Counter()
        self.depth = 0  # entries that no one has begun to apply

    @property
    def is_empty(self) -> bool:
        with self._changed:
            return self._due.keys() <= self._errors.keys()

    @property
    def caught_up(self) -> int:
        """A seq up to which every entry has been applied."""
        with self._changed:
            return min((due.after for due in self._due.values()), default=self._end)

    def lag(self) -> tuple[int, float]:
        """How many streams are behind, and for how many seconds the worst has been."""
        with self._changed:
            now = time.monotonic()
            return len(self._due), now - min((d.since for d in self._due.values()), default=now)

    def add(self, heads: Mapping[str, int], end: int, streams: Sequence[str] = ()) -> None:
        """Note new entries. `end` is the log's last seq, and `streams` has that of each entry."""
        with self._changed:
            self._untaken.update(streams)
            self.depth += len(streams)
            for name, head in heads.items():
                due = self._due.get(name) or _Due(head, self._end, time.monotonic())
                self._due[name] = due._replace(head=head)
                self._errors.pop(name, None)
            self._end = end
            self._changed.notify_all()

    def take(self, limit: int) -> dict[str, int]:
        """Wait for the streams of groups that no one else is working on.

        Once closed and drained, return none.
        """
        with self._changed:
            self._changed.wait_for(lambda: any(self._free()) or (self._closed and self.is_empty))
            groups = {self._group_of(name) for name in islice(self._free(), limit)}
            heads = {n: self._due[n].head for n in self._free() if self._group_of(n) in groups}
            self._taken |= groups
            self.depth -= sum(self._untaken.pop(name, 0) for name in heads)
            return heads

    def finish(self, heads: Mapping[str, int], errors: Mapping[str, str]) -> None:
        with self._changed:
            self._errors.update(errors)
            self._taken -= {*map(self._group_of, heads)}
            self._changed.notify_all()
            for name in heads.keys() - errors.keys():
                head = self._due.pop(name).head
                if head > heads[name]:
                    self._due[name] = _Due(head, heads[name], time.monotonic())
            self._release()

    def wait(self, streams: Iterable[str]) -> Future[dict[str, str]]:
        """Resolves once these streams have caught up, to the errors of any that could not."""
        future: Future[dict[str, str]] = Future()
        future.set_running_or_notify_cancel()
        with self._changed:
            heads = {name: self._due[name].head for name in streams if name in self._due}
            self._waiters.append((heads, future))
            self._release()
        return future

    def retry(self) -> None:
        with self._changed:
            self._errors.clear()
            self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _free(self) -> Iterator[str]:
        names = (name for name in self._due if name not in self._errors)
        return (name for name in names if self._group_of(name) not in self._taken)

    def _release(self) -> None:
        waiting, self._waiters = self._waiters, []
        for heads, future in waiting:
            behind = {
                n for n, head in heads.items() if n in self._due and self._due[n].after < head
            }
            if behind <= self._errors.keys():
                future.set_result({name: self._errors[name] for name in behind})
            else:
                self._waiters.append((heads, future))
