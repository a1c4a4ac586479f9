"""Playing a stream's whole log again, for history that came out of order or for new settings.

Issued forecasts stay as they are. A version stops being final only if it was itself computed from
history, after the point that has changed, or if it lacks a forecast that now counts.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ...store.log import Entry
from .output import collect_notes
from .playing import Player, Slot
from .records import BUILT_IN, Record, basis
from .state import Seen
from .timeline import DAWN, DUSK, Key, Placed, place


@dataclass
class Rebuilder(Player):
    cause: str = "observation"  # or "settings", which leaves every scored version final
    closing: dict[Slot, Key] = field(default_factory=dict)  # each slot's last forecast that counts
    kept: set[tuple[Slot, str]] = field(default_factory=set)  # built-in agents' forecasts

    def rebuild(self, entries: Sequence[Entry]) -> None:
        stream = self.stream
        events = place(entries, lambda _: (), stream.calendar, DAWN)
        events += self._clear(events)
        self._find_closing(events)
        stream.seen = Seen()
        stream.unsaved += len(events)
        stream.tracks = {
            name: track
            for name, track in stream.tracks.items()
            if name.role == "combiner" and name.name not in self.combiners
        }
        resume = self.time
        self.play(events)
        if self.cause == "settings":
            self.time, self.stale = resume, self.stale | self._unissued()
        self.refresh(self.cause, sorted(self.stale), self.combiners)
        collect_notes(stream, self.output, self.time)

    def after_observations(self) -> None:
        """The latest forecasts are refreshed once, at the end."""

    def wants_version(self, slot: Slot, arrived: Sequence[Placed]) -> bool:
        news = any(entry.batch == self.head.batch for _, entry in arrived)
        return news or max(arrived).key >= self.closing.get(slot, DAWN)

    def has_version(self, slot: Slot, combiner: str, holding: str) -> bool:
        if self.cause == "settings" and slot[0] in self.ahead:
            versions = self.stream.book[slot[0]].versions
            return any((v.horizon, v.combiner) == (slot[1], combiner) for v in versions)
        return super().has_version(slot, combiner, holding)

    def has_forecast(self, slot: Slot, agent: str) -> bool:
        return (slot, agent) in self.kept

    def close(self, slot: Slot) -> None:
        if self.cause == "settings":
            record = self.stream.book[slot[0]]
            holding = basis(record.panel(slot[1], self.stream.settings))
            own = {v.combiner: v for v in record.versions if v.horizon == slot[1]}
            record.versions = [v for v in record.versions if v.horizon != slot[1]]
            record.versions += [version._replace(basis=holding) for version in own.values()]
        super().close(slot)

    def _unissued(self) -> set[int]:
        """The horizons whose latest forecasts were issued before this rebuild."""
        rows = [row for table, row in self.output.rows if table == "forecasts"]
        issued = {(row["ordinal"], row["horizon"], row["combiner"]) for row in rows}
        return {
            int(horizon)
            for horizon, ordinal in self.stream.seen.open.items()
            if any((ordinal, int(horizon), name) not in issued for name in self.combiners)
        }

    def _clear(self, events: Sequence[Placed]) -> list[Placed]:
        """Empty the records of all that is to be played again. Returns the forecasts kept."""
        records = self.stream.book.everything().values()
        old = {entry.seq: key for record in records for key, entry in record.logged}
        moved = [min(k, old.get(e.seq, k)) for k, e in events if old.get(e.seq) != k]
        since = DUSK if self.cause == "settings" else min(moved, default=DUSK)
        kept = [
            Placed(key, entry)
            for record in records
            for key, entry in record.forecasts
            if entry.seq == BUILT_IN and (key < since or not entry.history)
        ]
        self.kept = {((entry.ordinal, entry.horizon), entry.agent) for _, entry in kept}
        for record in records:
            record.versions = [v for v in record.versions if v.key < since or not v.history]
            record.forecasts, record.vintages, record.taught = [], [], {}
        return kept

    def _find_closing(self, events: Sequence[Placed]) -> None:
        records: dict[int, Record] = {}
        for item in events:
            records.setdefault(item.entry.ordinal, Record()).add(item)
        for ordinal, record in records.items():
            for horizon in record.horizons:
                if panel := record.panel(horizon, self.stream.settings):
                    self.closing[ordinal, horizon] = max(panel).key
