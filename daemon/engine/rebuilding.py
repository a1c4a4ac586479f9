"""Playing a stream's whole log again, for history out of order, new settings or a withdrawal.

Issued forecasts stay as they are. A version stops being final only if it was itself computed from
history, after the point that has changed, or if it lacks a forecast that now counts.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

from ...store.log import Entry
from .commons import Commons
from .output import collect_notes
from .playing import Player, Slot
from .records import BUILT_IN, Record, Target, basis
from .seen import Seen
from .state import Stream
from .timeline import DAWN, DUSK, Key, Placed, origin_of, place


def changes_the_past(stream: Stream, item: Placed) -> bool:
    """Whether an event of history belongs before one that has been played, or would move one."""
    (key, entry), seen, moves = item, stream.seen, False
    record, calendar = stream.book[entry.ordinal], stream.calendar
    if entry.kind == "forecast":
        moves = any(other.history and other.stated is None for _, other in record.vintages)
        if calendar.unit == "integer" and entry.stated is not None:
            moves |= any(origin_of(entry, calendar) < last for last in seen.observed.values())
    elif entry.kind == "observation":
        first = not set(entry.variables) <= record.values.keys()
        moves = first and seen.awaited is not None and entry.ordinal <= seen.awaited
    return moves or key < seen.newest


@dataclass
class Rebuilder(Player):
    cause: str = "observation"  # any other leaves every scored version final
    since: Key = DUSK  # the first point of the stream's past that has changed
    shared_since: Key = DUSK  # and of its group's
    closing: dict[Slot, Key] = field(default_factory=dict)  # from when a version can be final
    kept: dict[object, Key] = field(default_factory=dict)  # built-in agents' last forecasts
    resume: int = 0  # the stream's time before it went back

    @classmethod
    def of(
        cls, player: Player, entries: Sequence[Entry], combiners: Sequence[str], cause: str
    ) -> Self:
        """One that plays all of a stream's `entries` for some combiners, in a player's place."""
        stream = player.stream
        events = place(entries, lambda _: (), stream.calendar, DAWN)
        records = stream.book.everything().values()
        old = {entry.seq: key for record in records for key, entry in record.logged}
        moved = [min(k, old.get(e.seq, k)) for k, e in events if old.get(e.seq) != k]
        since = min(moved, default=DUSK) if cause == "observation" else DUSK
        scene = stream, player.commons, player.head, player.finished, player.output
        return cls(*scene, combiners, True, events, cause=cause, since=since, resume=player.time)

    def begin(self, commons: Commons) -> None:
        super().begin(commons)
        stream = self.stream
        self.events = [*self.events, *self._clear(self.events)]
        self._find_closing(self.events)
        stream.seen = Seen()
        stream.unsaved += len(self.events)
        stream.forget(self.combiners)
        stream.tracks = {n: track for n, track in stream.tracks.items() if n.role == "combiner"}

    def end(self, commons: Commons) -> None:
        apart, self.commons = commons is not self.commons, commons
        if self.cause == "settings":
            self.time, self.kept = self.resume, {}
            if len(self.combiners) == len(self.stream.settings.combiners):  # agents may be new
                self._run_agents(list(self.stream.tracks), predicted=False)
            self.stale |= self._unissued()
        if apart and self.stream.learns_with_group:
            sharing = [name for name in self.combiners if name in self.stream.plan.sharing]
            self.refresh(self.cause, sorted(self.horizons - self.stale), sharing)
        self.refresh(self.cause, sorted(self.stale), self.combiners)
        collect_notes(self.stream, self.output, self.time)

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
        for target in targets if self.cause != "observation" else ():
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
        records, since = self.stream.book.everything().values(), self.since
        stale_from = dict.fromkeys(self.combiners, since)
        stale_from |= {n: self.shared_since for n in self.stream.plan.sharing if n in stale_from}
        vintages = sorted(
            (item for item in events if item.entry.kind == "observation"), reverse=True
        )
        releases = {(e.ordinal, name): key for key, e in vintages for name in e.variables}
        last = max((entry.ordinal for _, entry in vintages), default=DAWN.time)

        def stands(key: Key, entry: Entry) -> bool:
            release = releases.get((entry.ordinal, entry.variables[0]))
            counts = key < release if release else entry.agent in self.stream.settings.agents
            founded = origin_of(entry, self.stream.calendar) <= last  # and not on a withdrawn value
            return (
                entry.seq == BUILT_IN and counts and founded and (key < since or not entry.history)
            )

        kept = [item for record in records for item in record.forecasts if stands(*item)]
        self.kept = {_author(entry): key for key, entry in kept}
        for record in records:
            record.versions = [
                v
                for v in record.versions
                if not v.history or v.key < stale_from.get(v.combiner, DUSK)
            ]
            record.clear(self.combiners)
        return kept

    def _find_closing(self, events: Sequence[Placed]) -> None:
        periods: dict[int, list[Placed]] = defaultdict(list)
        for item in events:
            periods[item.entry.ordinal].append(item)
        for ordinal, items in periods.items():
            (record := Record()).add(items)
            for target in record.targets:
                if panel := record.panel(target, self.stream.settings):
                    slot = ordinal, target.horizon
                    self.closing[slot] = min(max(panel).key, self.closing.get(slot, DUSK))


@dataclass
class Withdrawer(Rebuilder):
    """Learns again without the withdrawn events. It issues nothing until it is back at today."""

    named: set[int] = field(default_factory=set)  # the periods that have lost events

    def has_version(self, ordinal: int, target: Target, combiner: str, holding: str) -> bool:
        return True

    def end(self, commons: Commons) -> None:
        stream, self.commons, self.kept = self.stream, commons, {}
        self.time, self.output.reset = max(self.resume, self.head.received), True
        self._run_agents(list(stream.tracks), predicted=False)
        for ordinal, record in stream.book.everything().items():
            gone = {version.target for version in record.versions} - set(record.targets)
            record.versions = [each for each in record.versions if each.target not in gone]
            waiting = [target for target in record.targets if not record.judges(target)]
            for target in (*gone, *(waiting if ordinal in self.named else ())):
                self.output.densities[ordinal, target.horizon, target.variable] = {}
            due = [
                target
                for target in waiting
                if ordinal in self.named
                or set(self.combiners) - set(record.finals(target, stream.settings))
            ]
            self._issue(ordinal, due, self.combiners, "withdrawal")
        self.refresh("withdrawal", sorted(self._unissued()), self.combiners)
        collect_notes(stream, self.output, self.time)


def _author(forecast: Entry) -> object:
    return forecast.ordinal, forecast.horizon, forecast.agent, forecast.variables
