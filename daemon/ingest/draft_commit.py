"""The entries and setups that the log's next commit will hold."""

from collections import ChainMap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain, groupby, islice

import numpy as np

from ...store import Database, log
from ...store.entries import EVENT_KINDS, Entry, Forecasts, Kind
from ...store.feeds import FeedRow
from ...store.log import Setup
from .logged_events import StreamPeriod


class Setups(ChainMap[str, Setup]):
    """The setups that a draft changes, over those in the log.

    Its `in` is faster than `ChainMap`'s.
    """

    def __contains__(self, stream: object) -> bool:
        return stream in self.maps[-1] or stream in self.maps[0]


@dataclass
class DraftCommit:
    """Collects the entries of several requests, and numbers them, until they are written."""

    seq: int  # of its last event
    received: int
    setups: ChainMap[str, Setup]
    entries: list[Entry] = field(default_factory=list)
    places: list[FeedRow] = field(default_factory=list)
    ids: set[str] = field(default_factory=set)
    _periods: dict[StreamPeriod, list[Entry]] = field(default_factory=dict)
    _sorted: int = 0  # entries that are in `_periods`

    def write(self, database: Database) -> None:
        if self.entries or self.places:
            log.append(database, self.entries, self.setups.maps[0], self.places)

    def events(self) -> dict[StreamPeriod, list[Entry]]:
        """Return the events added so far, by stream and period."""
        for entry in self.entries[self._sorted :]:
            if entry.kind in EVENT_KINDS:
                self._periods.setdefault((entry.stream, entry.ordinal), []).append(entry)
        self._sorted = len(self.entries)
        return self._periods

    def add(
        self, before: Iterable[Entry], events: Sequence[Entry] = (), after: Iterable[Entry] = ()
    ) -> None:
        """Number these entries and add them as one batch. Withdrawals form batches of their own.

        `events` come with their positions in the request as their seqs, and are numbered in that
        order. The entries `before` and `after` them are the daemon's own, such as setups.
        """
        numbered = [(seq, each.forecasts, each) for seq, each in enumerate(before, self.seq + 1)]
        given = chain.from_iterable(each.forecasts.seqs or (each.seq,) for each in events)
        ranks = _ranks([*given], self.seq + len(numbered) + 1)
        seqs = iter(ranks)
        first = self.seq + len(numbered) + len(ranks) + 1
        for entry in events:
            forecasts = agents, own, shapes, numbers = entry.forecasts
            new = tuple(islice(seqs, entry.events))
            if own:
                forecasts = Forecasts(agents, new, shapes, numbers)
            numbered.append((max(new), forecasts, entry))
        numbered += [(seq, each.forecasts, each) for seq, each in enumerate(after, first)]
        groups = {name: self.setups[name].group for name in {each[2].stream for each in numbered}}
        for _, batch in groupby(numbered, lambda each: each[2].kind == "withdrawal"):
            first = self.seq + 1
            for seq, forecasts, entry in batch:
                self.entries.append(
                    entry._replace(
                        seq=seq,
                        batch=first,
                        received=self.received,
                        group=groups[entry.stream],
                        forecasts=forecasts,
                    )
                )
                self.seq = seq
        self.ids.update([entry.id for entry in events if entry.id])


def daemon_entry(
    stream: str,
    kind: Kind,
    content: str,
    *,
    history: bool = False,
    ordinal: int = 0,
    agent: str = "",
) -> Entry:
    """Make an entry that is no sender's event. `DraftCommit.add` numbers it and stamps it."""
    return Entry(
        seq=0,
        batch=0,
        stream=stream,
        kind=kind,
        received=0,
        history=history,
        content=content,
        ordinal=ordinal,
        agent=agent,
    )


def _ranks(positions: list[int], first: int) -> list[int]:
    """Number some distinct positions in their order, from `first` on."""
    if len(positions) < 2:
        return [first] * len(positions)
    given = np.array(positions, np.int64)
    return (first - 1 + np.bincount(given).cumsum()[given]).tolist()
