"""What the log's next commit will hold."""

from collections import ChainMap
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from itertools import groupby

from ...store.database import Row
from ...store.log import EVENT_KINDS, Entry, Setup
from .recent import Period


@dataclass
class Draft:
    seq: int
    received: int
    setups: ChainMap[str, Setup]  # those that it changes, and then all the others
    entries: list[Entry] = field(default_factory=list)
    places: list[Row] = field(default_factory=list)
    ids: set[str] = field(default_factory=set)
    _periods: dict[Period, list[Entry]] = field(default_factory=dict)
    _sorted: int = 0  # entries that are in `_periods`

    def events(self) -> dict[Period, list[Entry]]:
        """Its events so far, by period."""
        for entry in self.entries[self._sorted :]:
            if entry.kind in EVENT_KINDS:
                self._periods.setdefault((entry.stream, entry.ordinal), []).append(entry)
        self._sorted = len(self.entries)
        return self._periods

    def add(self, entries: Iterable[Entry]) -> None:
        """As one batch, except that withdrawals make batches of their own."""
        group_of = cache(lambda stream: self.setups[stream].group)
        for _, batch in groupby(entries, lambda entry: entry.kind == "withdrawal"):
            first, received = self.seq + 1, self.received
            numbered = [
                Entry._make((seq, first, e.stream, e.kind, received, *e[5:-1], group_of(e.stream)))
                for seq, e in enumerate(batch, first)
            ]
            self.entries += numbered
            self.seq += len(numbered)
            self.ids.update([entry.id for entry in numbered if entry.id])
