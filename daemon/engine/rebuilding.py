"""Playing a stream's whole log again, for history that came out of order or for new settings.

Issued forecasts stay as they are. A version stops being final only if it was itself computed from
history, after the point that has changed, or if it lacks a forecast that now counts.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ...store.log import Entry
from .output import collect_notes
from .playing import Player, Slot
from .records import BUILT_IN, Record, Target, basis
from .seen import Seen
from .timeline import DAWN, DUSK, Key, Placed, place


@dataclass
class Rebuilder(Player):
    cause: str = "observation"  # or "settings", which leaves every scored version final
    closing: dict[Slot, Key] = field(default_factory=dict)  # from when a version can be final
    kept: dict[object, Key] = field(default_factory=dict)  # built-in agents' last forecasts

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

    def has_version(self, ordinal: int, target: Target, combiner: str, holding: str) -> bool:
        if self.cause == "settings" and (ordinal, target.variable) in self.ahead:
            versions = self.stream.book[ordinal].versions
            return any((v.target, v.combiner) == (target, combiner) for v in versions)
        return super().has_version(ordinal, target, combiner, holding)

    def has_forecast(self, forecast: Placed) -> bool:
        kept = self.kept.get(_author(forecast.entry), DAWN)
        return kept > self.key or super().has_forecast(forecast)

    def close(self, ordinal: int, targets: Sequence[Target]) -> None:
        record, settings = self.stream.book[ordinal], self.stream.settings
        for target in targets if self.cause == "settings" else ():
            last = {v.combiner: v for v in record.versions if v.target == target}
            record.versions = [v for v in record.versions if v.target != target] + [
                v._replace(basis=basis(record.holdings(target, v.joint, settings)))
                for v in last.values()
            ]
        super().close(ordinal, targets)

    def _unissued(self) -> set[int]:
        """The horizons whose latest forecasts were issued before this rebuild."""
        return {
            int(horizon)
            for horizon, latest in self.stream.seen.open.items()
            for variable, ordinal in latest.items()
            if set(self.combiners)
            - set(self.output.densities.get((ordinal, int(horizon), variable), ()))
        }

    def _clear(self, events: Sequence[Placed]) -> list[Placed]:
        """Empty the records of all that is to be played again. Returns the forecasts kept."""
        records = self.stream.book.everything().values()
        old = {entry.seq: key for record in records for key, entry in record.logged}
        moved = [min(k, old.get(e.seq, k)) for k, e in events if old.get(e.seq) != k]
        since = DUSK if self.cause == "settings" else min(moved, default=DUSK)
        vintages = sorted(
            (item for item in events if item.entry.kind == "observation"), reverse=True
        )
        releases = {(e.ordinal, name): key for key, e in vintages for name in e.variables}

        def stands(key: Key, entry: Entry) -> bool:
            release = releases.get((entry.ordinal, entry.variables[0]))
            counts = key < release if release else entry.agent in self.stream.settings.agents
            return entry.seq == BUILT_IN and counts and (key < since or not entry.history)

        kept = [item for record in records for item in record.forecasts if stands(*item)]
        self.kept = {_author(entry): key for key, entry in kept}
        for record in records:
            record.versions = [v for v in record.versions if v.key < since or not v.history]
            record.forecasts, record.vintages, record.taught = [], [], {}
        return kept

    def _find_closing(self, events: Sequence[Placed]) -> None:
        records: dict[int, Record] = {}
        for item in events:
            records.setdefault(item.entry.ordinal, Record()).add(item)
        for ordinal, record in records.items():
            for target in record.targets:
                if panel := record.panel(target, self.stream.settings):
                    slot = ordinal, target.horizon
                    self.closing[slot] = min(max(panel).key, self.closing.get(slot, DUSK))


def _author(forecast: Entry) -> object:
    return forecast.ordinal, forecast.horizon, forecast.agent, forecast.variables
