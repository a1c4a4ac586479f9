"""Applying the log to a group, batch by batch. The same batches always give the same output."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby

from ...config.calendars import Calendar
from ...store.entries import PLAYED_KINDS, Entry
from . import going_back, recent_past, replay, rounds, strays, withdrawals
from .methods import filtering
from .methods.issue import issue, refresh_jobs
from .methods.plan import plan_of
from .methods.refits import Finished
from .methods.settings_changes import SettingsChange, change_between
from .ordering import MAX_KEY, MIN_KEY, Placed, place
from .results.output import Output
from .results.reporting import count_as_reported, report_changes, report_notes, report_withdrawn
from .state.evidence import Evidence
from .state.group import Group
from .state.stream import Stream
from .turn import Cause, Turn

# A whole group is replayed if it has at most this many times, plus this many, the events that
# must be replayed anyway.
_WORTH_TIMES, _WORTH_EVENTS = 10, 2_000
_UNCHANGED = SettingsChange([])

ReadLog = Callable[[int, Sequence[str] | None], list[Entry]]
"""Reads a group's entries up to a seq, for the streams named or, given None, for them all."""


def apply_all(
    group: Group, entries: Iterable[Entry], read_log: ReadLog, finished: Finished | None = None
) -> Iterator[Output]:
    """Apply the batches that are new to a group, and yield the output of each."""
    for first, batch in groupby(entries, lambda entry: entry.batch):
        if first > group.seq:
            yield from apply_together([Batch(group, list(batch), read_log, finished)])


def apply_together(batches: Sequence["Batch"]) -> list[Output]:
    """Apply one batch to each of several groups, and play their live events together."""
    rounds.play(*[batch.begin() for batch in batches])
    return [batch.finish() for batch in batches]


@dataclass
class Batch:
    """The entries that one request has added to a group's log, while they are being applied.

    Call `begin`, play the turns that it returns, and then call `finish`. The steps are apart so
    that several groups can share their rounds.
    """

    group: Group
    entries: Sequence[Entry]
    read_log: ReadLog
    finished: Finished | None
    output: Output = field(default_factory=Output)

    def __post_init__(self) -> None:
        self._streams = _by_stream(self.entries)

    def begin(self) -> list[Turn]:
        """Apply settings, withdrawals and history. Returns the live turns, to be played next."""
        group, head, streams = self.group, self.entries[-1], self._streams
        self.output.streams.update(streams)
        changes = {name: self._set_up(group[name], own) for name, own in streams.items()}
        if changed := {name: each.combiners for name, each in changes.items() if each.combiners}:
            whole = head.kind == "calendar" and _replays_whole_group(
                group, [group[n] for n in changed]
            )
            turns = self._replays(changed, "settings", whole)
            for name, turn in turns.items():
                turn.is_quiet = name in changes and changes[name].is_upgrade
            self._play(turns, apart=True)
        if head.kind == "withdrawal":  # then so is the whole batch
            self._withdraw(streams)
        placed = {name: _placed(group[name], streams[name]) for name in sorted(streams)}
        turns = {name: self._turn(group[name], own) for name, own in placed.items() if own}
        if not head.history:
            return [*turns.values()]
        self._take_history(turns)
        return []

    def finish(self) -> Output:
        """Apply the daemon's decisions on refits and retention, and report all that has changed."""
        group, head, streams = self.group, self.entries[-1], self._streams
        for entry in self.entries:
            if entry.kind in ("refit", "adopt"):
                _decide_refits(self._turn(group[entry.stream]), entry)
            elif entry.kind == "floor":
                stream = group[entry.stream]
                stream.periods.forget(
                    min(n for n in (entry.ordinal, stream.needs_from) if n is not None)
                )
                self.output.pruned.add(stream.name)
        touched = [group[name] for name in sorted(self.output.streams)]
        report_changes(touched, self.output)
        for stream in touched:
            if stream.notes:
                turn = self._turn(stream)
                report_notes(turn, turn.time)
            count = sum(entry.events for entry in streams.get(stream.name, ()))
            stream.seq, stream.dates = head.seq, {}
            stream.size += count
            stream.unsaved += count
            group.size += count
            group.clock = max(group.clock, stream.seen.newest.time)
            group.clocks[stream.name] = stream.seen.newest.time
        group.seq = head.seq
        return self.output

    def _turn(self, stream: Stream, events: Sequence[Placed] = ()) -> Turn:
        self.output.streams.add(stream.name)
        return Turn(
            stream=stream,
            evidence=self.group.evidence,
            head=self.entries[-1],
            finished=self.finished,
            output=self.output,
            combiners=stream.settings.combiners,
            history=self.entries[-1].history,
            events=events,
            is_catching_up=self.group.is_catching_up,
        )

    def _set_up(self, stream: Stream, entries: Sequence[Entry]) -> SettingsChange:
        """Take on a stream's new calendar or settings, and return the combiners to rebuild.

        The result is an upgrade only if that replay is to publish nothing new.
        """
        plan, old, calendar = stream.plan, stream.settings, stream.calendar
        for entry in entries:
            if entry.kind == "calendar":
                stream.calendar = Calendar.loads(entry.content)
                for period in stream.periods.held.values():
                    period.drop_caches()
            elif entry.kind == "settings":
                stream.plan = plan_of(entry.content)
        if stream.seq and stream.settings is old and strays.recasts(stream, calendar, entries):
            self.output.resets.add(stream.name)
            return SettingsChange([*old.combiners])
        if stream.settings is old or not stream.seq:
            return _UNCHANGED
        self.output.resets.add(stream.name)
        if removed := set(old.combiners) - set(stream.settings.combiners):
            self.group.evidence.withdraw(stream.evidence)
            stream.forget(removed)
            if not stream.is_alone:
                self.group.evidence.pool(stream.evidence)
        combiners, is_upgrade = change_between(old, stream.settings)
        if is_upgrade and stream.periods.is_pruned:  # its log would teach less than it knows
            stream.renew_methods(combiners)
            return _UNCHANGED
        is_upgrade &= plan.scoring_mark == stream.plan.scoring_mark
        if is_upgrade:
            count_as_reported(stream)
        return SettingsChange(combiners, is_upgrade)

    def _take_history(self, turns: dict[str, Turn]) -> None:
        """Play a batch of history, first going back if it belongs before what has been played."""
        group = self.group
        for turn in turns.values():  # so that a stray takes no stream back
            turn.events = strays.set_aside(turn.stream, turn.events)
        turns = {name: turn for name, turn in turns.items() if turn.events}
        redone = {
            name: turn.combiners
            for name, turn in turns.items()
            if turn.stream.size
            and any(replay.changes_the_past(turn.stream, i) for i in turn.events)
        }
        sharing = [turn for turn in turns.values() if turn.stream.learns_with_group]
        behind = any(
            min(t.events).key.time < group.clock or t.stream.name in redone for t in sharing
        )
        work = sum(entry.events for turn in turns.values() for _, entry in turn.events)
        work += sum(group[name].size for name in redone)
        whole = behind and group.size <= _WORTH_TIMES * work + _WORTH_EVENTS
        names = *redone, *(turn.stream.name for turn in sharing if behind)
        # One replay of a group from store format 1 lets all its streams go back a short way later.
        if names and not (whole and group.unlisted > MIN_KEY.time):
            late = {n: recent_past.late_history(group[n], turns[n].events) for n in names}
            if going_back.play(group, late, "observation", self._turn):
                self._play({n: turn for n, turn in turns.items() if n not in late}, apart=False)
                return
        if whole:
            redone = {name: turn.combiners for name, turn in turns.items()}
            self._play(self._replays(redone, "observation", whole=True), apart=True, whole=True)
            group.unlisted = MIN_KEY.time
        else:
            early = any(turn.first_issue < group.evidence.known for turn in sharing)
            self._play(turns | self._replays(redone, "observation"), apart=early or bool(redone))

    def _withdraw(self, streams: Mapping[str, Sequence[Entry]]) -> None:
        """Play the streams again without the events that this batch withdraws."""
        changes = {n: recent_past.withdrawal(self.group[n], own) for n, own in streams.items()}
        if going_back.play(self.group, changes, "withdrawal", self._turn):
            return
        turns = {}
        for name, (standing, withdrawn) in self._sifted([*streams]).items():
            stream = self.group[name]
            turns[name] = self._replay(stream, standing, stream.settings.combiners, "withdrawal")
            news = [pair for pair in withdrawn if pair[1].batch == self.entries[-1].batch]
            report_withdrawn(stream, news, self.output)
        if _replays_whole_group(self.group, [turn.stream for turn in turns.values()]):
            turns = self._replays({}, "withdrawal", whole=True) | turns
        self._play(turns, apart=True)

    def _replays(
        self, combiners: Mapping[str, Sequence[str]], cause: Cause, whole: bool = False
    ) -> dict[str, Turn]:
        """Return a turn that replays each named stream's whole log, for the combiners given.

        With `whole`, the group's other streams also replay the combiners that learn with the group.
        """
        return {
            name: self._replay(self.group[name], standing, wanted, cause)
            for name, (standing, _) in self._sifted(None if whole else [*combiners]).items()
            if (wanted := combiners.get(name, self.group[name].plan.sharing))
        }

    def _replay(
        self, stream: Stream, entries: Sequence[Entry], combiners: Sequence[str], cause: Cause
    ) -> Turn:
        turn = self._turn(stream, place(entries, lambda _: (), stream.calendar, MIN_KEY))
        turn.combiners, turn.cause, turn.history = combiners, cause, True
        return turn

    def _play(self, by_name: Mapping[str, Turn], apart: bool, whole: bool = False) -> None:
        """Play some streams together, and then bring their latest forecasts up to date.

        Streams that play `apart` see only what they have learned themselves, since the rest of the
        group knows their future. If the `whole` group is replayed, its past changes where any does.
        """
        group, turns = self.group, [by_name[name] for name in sorted(by_name)]
        if not apart:
            rounds.play(turns)
            return
        evidence, times = Evidence(), [turn.time for turn in turns]
        since = {turn: replay.first_change(turn) for turn in turns if turn.cause}
        first = min(since.values(), default=MAX_KEY)
        replay.seal_records(
            {t: t.stream.periods.everything().values() for t in turns if t.cause == "observation"}
        )
        for turn in turns:
            group.evidence.withdraw(turn.stream.evidence)
            turn.evidence = evidence
            if turn.cause:
                replay.rewind(turn, since[turn], first if whole else since[turn])
            if not turn.stream.is_alone:
                evidence.pool(turn.stream.evidence)
        rounds.play(turns)
        if sum(turn.stream.size for turn in turns) == group.size:
            group.evidence = evidence  # as it would have been in order, to the last bit
        else:
            group.evidence.pool(evidence)
        for turn, time in zip(turns, times, strict=True):
            turn.evidence = group.evidence
            self._resume(turn, time, played_apart=group.evidence is not evidence)

    def _resume(self, turn: Turn, time: int, played_apart: bool) -> None:
        """Give a stream up-to-date forecasts after it was played. `time` is its time before."""
        stream = turn.stream
        if turn.cause == "withdrawal":
            own = self._streams.get(stream.name, ())
            named = {e.ordinal for e in own if withdrawals.Terms.of(e).kind != "predictor"}
            self.output.resets.add(stream.name)
            replay.resume_without(turn, time, named, stream.periods.everything())
        elif turn.cause and not turn.is_quiet:
            replay.resume(turn, time, played_apart)
        elif not turn.cause and played_apart and stream.learns_with_group:
            issue(refresh_jobs(turn, "observation", stream.seen.open, stream.plan.sharing))
        report_notes(turn, turn.time)

    def _sifted(self, names: Sequence[str] | None) -> dict[str, withdrawals.Sifted]:
        """Read some streams' events from the log, or all streams', and apply the withdrawals."""
        entries = self.read_log(self.entries[-1].seq, names) if names != [] else []
        streams = _by_stream(e for e in entries if e.kind in (*PLAYED_KINDS, "withdrawal"))
        return {
            name: withdrawals.sift([e for e in own if e.ordinal >= self.group[name].periods.floor])
            for name, own in streams.items()
        }


def _replays_whole_group(group: Group, streams: Sequence[Stream]) -> bool:
    """Whether the group has learned from these streams, and is cheap enough to replay with them."""
    work = sum(stream.size for stream in streams)
    is_worth = work < group.size <= _WORTH_TIMES * work + _WORTH_EVENTS
    return is_worth and any(stream.learns_with_group for stream in streams)


def _by_stream(entries: Iterable[Entry]) -> dict[str, list[Entry]]:
    streams: dict[str, list[Entry]] = defaultdict(list)
    for entry in entries:
        streams[entry.stream].append(entry)
    return dict(streams)


def _placed(stream: Stream, entries: Iterable[Entry]) -> list[Placed]:
    """Return the events among a stream's new entries, each with its key."""
    periods = stream.periods
    events = [e for e in entries if e.kind in PLAYED_KINDS and e.ordinal >= periods.floor]
    ordinals = {entry.ordinal for entry in events}
    if ordinals and stream.calendar.distance(min(ordinals), max(ordinals)) < 100 * len(ordinals):
        periods.prefetch(ordinals)
    return place(events, lambda n: periods[n].logged, stream.calendar, stream.seen.newest)


def _decide_refits(turn: Turn, entry: Entry) -> None:
    """Apply a tick of the refit timer, or the log's record that a refit has finished."""
    detail = json.loads(entry.content)
    for name, track in list(turn.stream.tracks.items()):
        if entry.kind == "refit":
            track.due |= track.wants_refit and track.refit is None
            adopted = filtering.refit(turn, track)
        elif track.refit and (detail["track"], detail["ticket"]) == ([*name], track.refit.ticket):
            adopted = filtering.adopt(turn, track, detail.get("error"))
        else:
            continue
        if adopted and name.horizon is not None:
            issue(refresh_jobs(turn, "refit", [name.horizon], [name.name]))
