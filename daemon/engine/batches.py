"""Applying one batch of the log to a group. The same batches always give the same output."""

import heapq
import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from ...config.calendars import Calendar
from ...store.log import PLAYED_KINDS, Entry
from . import withdrawals
from .commons import Commons
from .facts import report_changes
from .group import Group
from .output import Output, collect_notes
from .playing import Finished, Player
from .rebuilding import Rebuilder, Withdrawer, changes_the_past
from .setup import changed_combiners, plan_of
from .state import Stream, TrackName
from .timeline import DUSK, Placed, place

# History out of order replays a whole group if that is at most this much more than it must anyway.
_WORTH_TIMES, _WORTH_ENTRIES = 10, 2_000

ReadLog = Callable[[int, Sequence[str] | None], list[Entry]]
"""The entries up to a seq: of the streams named, or else of the whole group."""


def apply(
    group: Group, entries: Sequence[Entry], read_log: ReadLog, finished: Finished | None
) -> dict[str, Output]:
    """Returns the output of each stream that the batch has touched."""
    head, streams = entries[-1], _by_stream(entries)
    batch = _Batch(group, head, read_log, finished)
    if changed := {n: c for n, own in streams.items() if (c := batch.set_up(group[n], own))}:
        batch.play(batch.rebuilders(changed, "settings"), apart=True)
    if head.kind == "withdrawal":  # then so is the whole batch
        batch.withdraw(streams)
    batch.take_events(streams)
    for entry in entries:
        if entry.kind in ("refit", "adopt"):
            _decide_refits(batch.player(group[entry.stream]), entry)
        elif entry.kind == "floor":
            stream, batch.outputs[entry.stream].pruned = group[entry.stream], True
            stream.book.forget(min(n for n in (entry.ordinal, stream.needs_from) if n is not None))
    for name in streams.keys() | batch.outputs.keys():
        stream, output = group[name], batch.outputs[name]
        collect_notes(stream, output, batch.player(stream).time)
        report_changes(stream, output)
        stream.commons.settle()
        stream.seq, count = head.seq, len(streams.get(name, ()))
        stream.size, stream.unsaved = stream.size + count, stream.unsaved + count
        group.clock = max(group.clock, stream.seen.newest.time)
    group.commons.settle()
    group.seq, group.size = head.seq, group.size + len(entries)
    return dict(sorted(batch.outputs.items()))


@dataclass
class _Batch:
    group: Group
    head: Entry
    read_log: ReadLog
    finished: Finished | None
    outputs: dict[str, Output] = field(default_factory=lambda: defaultdict(Output))

    def player(self, stream: Stream, events: Sequence[Placed] = ()) -> Player:
        scene = stream, self.group.commons, self.head, self.finished, self.outputs[stream.name]
        return Player(*scene, stream.settings.combiners, self.head.history, events)

    def set_up(self, stream: Stream, entries: Iterable[Entry]) -> list[str]:
        """Take on a new calendar or settings. Returns the combiners that have to be rebuilt."""
        old = stream.settings
        for entry in entries:
            if entry.kind == "calendar":
                stream.calendar = Calendar.loads(entry.content)
            elif entry.kind == "settings":
                stream.plan = plan_of(entry.content)
        if stream.settings is old or not stream.seq:
            return []
        self.outputs[stream.name].reset = True
        if removed := set(old.combiners) - set(stream.settings.combiners):
            self.group.commons.withdraw(stream.commons)
            stream.forget(removed)
            self._pool([stream], self.group.commons)
        return sorted(changed_combiners(old, stream.settings))

    def take_events(self, streams: Mapping[str, Sequence[Entry]]) -> None:
        group = self.group
        placed = {name: _placed(group[name], entries) for name, entries in streams.items()}
        players = {name: self.player(group[name], own) for name, own in placed.items() if own}
        if not self.head.history:
            self.play(players, apart=False)
            return
        redone = {
            name: group[name].settings.combiners
            for name in players
            if any(changes_the_past(group[name], item) for item in placed[name])
        }
        sharing = [player for player in players.values() if player.stream.learns_with_group]
        behind = any(
            min(p.events).key.time < group.clock or p.stream.name in redone for p in sharing
        )
        work = sum(len(placed[name]) + (name in redone) * group[name].size for name in players)
        if behind and group.size <= _WORTH_TIMES * work + _WORTH_ENTRIES:
            redone = {name: group[name].settings.combiners for name in players}
            self.play(self.rebuilders(redone, "observation", whole=True), apart=True)
        else:
            early = any(player.first_issue < group.commons.known for player in sharing)
            self.play(players | self.rebuilders(redone, "observation"), early or bool(redone))

    def withdraw(self, streams: Mapping[str, Sequence[Entry]]) -> None:
        players = {}
        for name, (standing, withdrawn) in self._sifted([*streams]).items():
            stream = self.group[name]
            players[name] = player = Withdrawer.of(
                self.player(stream), standing, stream.settings.combiners, "withdrawal"
            )
            player.named = {entry.ordinal for entry in streams[name]}
            news = (pair for pair in withdrawn if pair[1].batch == self.head.batch)
            player.output.rows += [("withdrawals", row) for row in withdrawals.rows(stream, news)]
        self.play(players, apart=True)

    def rebuilders(
        self, combiners: Mapping[str, Sequence[str]], cause: str, whole: bool = False
    ) -> dict[str, Player]:
        """For these streams' combiners. If `whole`, also for what the other streams share."""
        made = {}
        for name, (own, _) in self._sifted(None if whole else [*combiners]).items():
            stream = self.group[name]
            if wanted := combiners.get(name, stream.plan.sharing):
                made[name] = Rebuilder.of(self.player(stream), own, wanted, cause)
        since = min((each.since for each in made.values()), default=DUSK)
        for each in made.values():
            each.shared_since = since if whole else each.since
        return dict(made)

    def play(self, players: Mapping[str, Player], apart: bool) -> None:
        """Take the streams' steps in the order of time.

        Streams that play `apart` see only what they have learned themselves, since the rest of the
        group knows their future.
        """
        group, ordered = self.group, [players[name] for name in sorted(players)]
        commons = Commons() if apart else group.commons
        for player in ordered if apart else ():
            group.commons.withdraw(player.stream.commons)
        for player in ordered:
            player.begin(commons)
        if apart:
            self._pool([player.stream for player in ordered], commons)
        for _ in heapq.merge(*(player.steps() for player in ordered)):
            pass
        if apart and sum(player.stream.size for player in ordered) == group.size:
            group.commons = commons  # as it would have been in order, to the last bit
        elif apart:
            group.commons.pool(commons)
        for player in ordered:
            player.end(group.commons)

    def _sifted(self, names: Sequence[str] | None) -> dict[str, withdrawals.Sifted]:
        """The events so far of some streams, or of all."""
        entries = self.read_log(self.head.seq, names) if names != [] else []
        streams = _by_stream(e for e in entries if e.kind in (*PLAYED_KINDS, "withdrawal"))
        return {
            name: withdrawals.sift([e for e in own if e.ordinal >= self.group[name].book.floor])
            for name, own in streams.items()
        }

    def _pool(self, streams: Iterable[Stream], commons: Commons) -> None:
        for stream in streams:
            if not stream.is_alone:
                commons.pool(stream.commons)


def _by_stream(entries: Iterable[Entry]) -> dict[str, list[Entry]]:
    streams: dict[str, list[Entry]] = defaultdict(list)
    for entry in entries:
        streams[entry.stream].append(entry)
    return dict(streams)


def _placed(stream: Stream, entries: Iterable[Entry]) -> list[Placed]:
    events = [e for e in entries if e.kind in PLAYED_KINDS and e.ordinal >= stream.book.floor]
    if not events:
        return []
    ordinals = [entry.ordinal for entry in events]
    if max(ordinals) - min(ordinals) < 100 * len(ordinals):
        stream.book.load(min(ordinals), max(ordinals))  # in one query, if they lie close
    return place(events, lambda p: stream.book[p].logged, stream.calendar, stream.seen.newest)


def _decide_refits(player: Player, entry: Entry) -> None:
    """The timer asks for refits, or the daemon says that one has finished."""
    detail = json.loads(entry.content)
    for name, track in list(player.stream.tracks.items()):
        if entry.kind == "refit":
            track.due |= track.wants_refit and track.refit is None
            adopted = player.refit(name)
        elif track.refit and (TrackName(*detail["track"]), detail["ticket"]) == (
            name,
            track.refit.ticket,
        ):
            adopted = player.adopt(name, detail.get("error"))
        else:
            continue
        if adopted and name.horizon is not None:
            player.refresh("refit", [name.horizon], [name.name])
