"""A cache of recent periods' events, so that most requests need no query of the log."""

from collections import OrderedDict
from collections.abc import Callable, Collection, Iterable

from ...store import Database, log
from ...store.entries import EVENT_KINDS, Entry, weight

_HELD_BYTES = 32 * 2**20
_PERIOD_BYTES = 300  # besides its events

StreamPeriod = tuple[str, int]
"""A stream and an ordinal."""


class LoggedEvents:
    """An LRU cache of logged events by stream and period. A cached period is always complete."""

    def __init__(self, database: Database, is_new: Callable[[StreamPeriod], bool]) -> None:
        """`is_new` says whether a period is later than all in the log, and so needs no query."""
        self._database, self._is_new = database, is_new
        self._periods: OrderedDict[StreamPeriod, list[Entry]] = OrderedDict()
        self._size = 0

    def events(self, periods: Collection[StreamPeriod]) -> list[Entry]:
        """Return the logged events of these periods."""
        missing = [period for period in periods if period not in self._periods]
        found = log.events_for(self._database, [p for p in missing if not self._is_new(p)])
        for period in missing:
            self._periods[period] = []
            self._size += _PERIOD_BYTES
        self._add(found)
        for period in periods:
            self._periods.move_to_end(period)
        return [entry for period in periods for entry in self._periods[period]]

    def note(self, entries: Iterable[Entry]) -> None:
        """Add entries that have just been logged, and evict the least recently used periods."""
        self._add(entries)
        while self._size > _HELD_BYTES:
            _, own = self._periods.popitem(last=False)
            self._size -= weight(own) + _PERIOD_BYTES

    def _add(self, entries: Iterable[Entry]) -> None:
        added = []
        for entry in entries:
            own = self._periods.get((entry.stream, entry.ordinal))
            if own is not None and entry.kind in EVENT_KINDS:
                own.append(entry)
                added.append(entry)
        self._size += weight(added)
