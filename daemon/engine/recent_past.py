"""Taking back a stream's events from some point on, without reading the history before it.

Each period knows what it taught: its evidence is subtracted from the ledgers, and each track goes
back to a snapshot. Where that might not be right, a function here returns None before anything has
changed, and the stream plays its whole log again.
"""

from collections.abc import Iterable, Sequence
from copy import deepcopy
from typing import NamedTuple

from ...store.entries import Entry
from .methods import learning
from .ordering import MIN_KEY, Key, Placed, stated_time
from .state.period import Period, Target
from .state.recent_periods import last_periods, names_of
from .state.stream import EventsSeen, Stream
from .turn import Turn
from .withdrawals import sift

_FURTHEST = 26  # periods that can lose their outcomes
_LEAST_WINDOW = 2 * _FURTHEST  # of a full ledger, which cannot get back the periods that it dropped


class PastChange(NamedTuple):
    """The events that a batch adds to a stream's past, or withdraws from it."""

    start: Key  # from which its events have to be played again
    added: Sequence[Placed] = ()
    withdrawn: Sequence[tuple[Placed, Entry]] = ()  # each with the withdrawal that took it
    rest: Sequence[Placed] = ()  # of the entries that have lost only some forecasts or variables

    @property
    def has_observations(self) -> bool:
        items = *self.added, *(item for item, _ in self.withdrawn)
        return any(entry.kind == "observation" for _, entry in items)


class Cut(NamedTuple):
    """A stream's events from some point on, and the summary that it had without them."""

    periods: dict[int, Period]  # that have such events
    taken: list[Placed]
    lost: list[tuple[int, Target]]  # the tasks that have no outcome without them
    seen: EventsSeen


def late_history(stream: Stream, events: Sequence[Placed]) -> PastChange | None:
    """Return the change that some history makes, or None if it may move events with no times."""
    start = min(events).key
    for key, entry in events:
        period = stream.periods[entry.ordinal]
        if _may_move_others(stream, period, Placed(key, entry)):
            return None
        for task in period.tasks.values() if entry.kind == "observation" else ():
            if task.entries[-1].key > key:  # which may be late now, so another version is final
                start = min(start, task.entries[0].key)
    return PastChange(start, added=events)


def withdrawal(stream: Stream, withdrawals: Sequence[Entry]) -> PastChange | None:
    """Return the change that some withdrawals make, or None if it may move other events."""
    ordinals = {each.ordinal for each in withdrawals if each.ordinal >= stream.periods.floor}
    if not ordinals.isdisjoint(stream.calendar.strays):  # whose events were never played
        return None
    logged = {item.entry.seq: item for n in ordinals for item in stream.periods[n].logged}
    standing, gone = sift([*(logged[seq].entry for seq in sorted(logged)), *withdrawals])
    withdrawn = [(Placed(logged[entry.seq].key, entry), by) for entry, by in gone]
    if not withdrawn or any(entry.kind == "predictor" for entry, _ in gone):
        return None
    changed = {entry.seq for entry, _ in gone}
    remaining = [Placed(logged[entry.seq].key, entry) for entry in standing]
    starts = []
    for item, _ in withdrawn:
        own = [each for each in remaining if each.entry.ordinal == item.entry.ordinal]
        if _may_be_followed(stream, item, own):
            return None
        tasks = stream.periods[item.entry.ordinal].tasks
        starts.append(item.key)
        if item.entry.kind == "forecast":  # so that the other forecasts are combined again
            starts += [t.entries[0].key for (h, _), t in tasks.items() if h == item.entry.horizon]
    rest = [each for each in remaining if each.entry.seq in changed]
    return PastChange(min(starts), withdrawn=withdrawn, rest=rest)


def cut(stream: Stream, start: Key) -> Cut | None:
    """Work out what going back to a point takes away, and change nothing."""
    ordinals = stream.periods.recent.since(start.time)
    if ordinals is None or stream.settings.agents or stream.seen.predicted is not None:
        return None
    stream.periods.prefetch(ordinals)
    periods = {ordinal: stream.periods[ordinal] for ordinal in sorted(ordinals)}
    taken = [item for each in periods.values() for item in _events(each) if item.key >= start]
    lost = [
        (ordinal, target)
        for ordinal, period in periods.items()
        for target, task in period.tasks.items()
        if task.judges and task.judges[0].key >= start
    ]
    if not all(entry.seq for _, entry in taken) or not _can_unlearn(stream, {n for n, _ in lost}):
        return None
    seen = _seen_before(stream, start, taken)
    return None if seen is None else Cut(periods, taken, lost, seen)


def rewind(turn: Turn, start: Key, cut: Cut, change: PastChange) -> None:
    """Take a stream back to a point, and give its turn the events from there on."""
    stream = turn.stream
    learning.take_back_evidence(turn, cut.lost)
    for ordinal in cut.periods:
        period = stream.periods.edit(ordinal)
        kept = [item for item in _events(period) if item.key < start]
        unsettled = {
            f"{combiner}\t{horizon}\t{variable}"
            for (horizon, variable), task in period.tasks.items()
            if any(start <= key <= task.cutoff for key, _ in task.entries)
            for combiner in turn.combiners
        }
        period.memos = {
            label: memo for label, memo in period.memos.items() if label not in unsettled
        }
        period.tasks, period.vintages = {}, []
        period.add(kept)
        stream.periods.recent.times[ordinal] = max(kept).key.time if kept else MIN_KEY.time
    stream.seen = cut.seen
    turn.key, turn.time = start, start.time
    learning.unlearn(turn, cut.lost, [*cut.periods])
    stream.evidence.known = min(stream.evidence.known, cut.seen.newest)
    gone = {item.entry.seq for item, _ in change.withdrawn}
    again = (item for item in cut.taken if item.entry.seq not in gone)
    turn.events = sorted([*again, *change.rest, *change.added], key=lambda item: item.entry.seq)
    stream.unsaved += 1 + sum(entry.events for _, entry in turn.events)


def _events(period: Period) -> list[Placed]:
    return [*period.forecasts, *period.vintages]


def _is_untimed(entry: Entry) -> bool:
    """Whether it is history without a time, or is misdated, and so is placed by other events."""
    return stated_time(entry) is None and (entry.history or entry.stated is not None)


def _may_move_others(stream: Stream, period: Period, item: Placed) -> bool:
    """Whether adding an event could change the key of another that has no time."""
    key, entry = item
    awaited = stream.seen.awaited
    if entry.kind == "predictor":
        return True
    if stream.calendar.unit == "integer" and (  # whose periods end when timed forecasts say
        _is_untimed(entry) or (entry.kind == "forecast" and _has_untimed_events(stream))
    ):
        return True
    if entry.kind == "forecast":
        return any(_is_untimed(other) for _, other in period.vintages)
    earlier = {name for at, other in period.vintages if at < key for name in other.variables}
    if earlier >= set(entry.variables):
        return False
    waiting = any(_is_untimed(other) for _, other in period.forecasts)
    return waiting or (awaited is not None and entry.ordinal <= awaited)


def _has_untimed_events(stream: Stream) -> bool:
    ordinals = stream.periods.recent.times
    stream.periods.prefetch(ordinals)
    return any(_is_untimed(e) for ordinal in ordinals for _, e in _events(stream.periods[ordinal]))


def _may_be_followed(stream: Stream, item: Placed, period: Sequence[Placed]) -> bool:
    """Whether another event's key may depend on this one. `period` holds its period's others."""
    key, entry = item
    for _, other in period:  # which may have been placed as a correction
        if _is_untimed(other) and (
            entry.kind == "observation"
            or (
                other.horizon == entry.horizon
                and entry.forecasts.agents[0] in other.forecasts.agents
            )
        ):
            return True
    if entry.kind == "observation" and _is_untimed(entry):
        return True
    if entry.kind == "forecast" and any(each.key == key for each in period):
        return False
    ordinals = stream.periods.recent.since(key.time)
    return ordinals is None or any(
        other.key.time == key.time and other.key >= key and other.entry.seq != entry.seq
        for ordinal in ordinals
        for other in _events(stream.periods[ordinal])
        if _is_untimed(other.entry) or other.key.step or other.key.time != other.time
    )


def _can_unlearn(stream: Stream, ordinals: set[int]) -> bool:
    """Whether the ledgers and the tracks can all be taken back to before these periods."""
    if not ordinals:
        return True
    ledgers = stream.evidence.ledgers.items()
    return (
        len(ordinals) <= _FURTHEST
        and not any(len(each.periods) >= at.window < _LEAST_WINDOW for at, each in ledgers)
        and all(track.reaches(min(ordinals)) for track in stream.tracks.values())
    )


def _seen_before(stream: Stream, start: Key, taken: Sequence[Placed]) -> EventsSeen | None:
    """Return the summary of the events before a point, or None if recent periods cannot tell."""
    seen, entries = deepcopy(stream.seen), [entry for _, entry in taken]
    if (found := _last_mentions(stream, start, entries)) is None:
        return None
    for entry in entries:
        if entry.kind == "forecast":
            seen.forecasts -= entry.events
            _restore(seen.origins, found.origins, entry.forecasts.agents)
            targets = seen.open.setdefault(entry.horizon, {})
            _restore(targets, found.open.get(entry.horizon, {}), entry.variables)
            continue
        seen.observations -= 1
        _restore(seen.observed, found.observed, entry.variables)
        for name in entry.variables:
            value = entry.value(name)
            if seen.counts[name] > 0:
                seen.counts[name] -= 1
            elif (value < 0 or value % 1) and found.counts.get(name, 0) >= 0:
                return None  # it may have been a stream of counts until then
    seen.open = {horizon: own for horizon, own in seen.open.items() if own}
    seen.newest = _newest_before(stream, start)
    return seen


def _restore(table: dict[str, int], earlier: dict[str, int], names: Iterable[str]) -> None:
    """Give some names their earlier values in a table, and remove those that had none."""
    for name in names:
        if name in earlier:
            table[name] = earlier[name]
        else:
            table.pop(name, None)


def _last_mentions(stream: Stream, start: Key, entries: Sequence[Entry]) -> EventsSeen | None:
    """Summarise the events before `start`, newest period first, until each name has come up.

    The names are the agents, targets and variables of `entries`. Returns None if one of them may
    last have come up in a period that is no longer among the recent ones.
    """
    recent, found = stream.periods.recent, EventsSeen()
    wanted = {name for entry in entries for name in names_of(entry)}
    for ordinal in sorted(recent.times, reverse=True):
        wanted -= {
            name for name, at in last_periods(found) if at >= max(ordinal, recent.older_ordinal)
        }
        if not wanted:
            break
        period = Period()
        period.add(item for item in _events(stream.periods[ordinal]) if item.key < start)
        for _, entry in period.forecasts:
            found.add_forecasts(entry, stream.calendar)
        for _, entry in period.vintages:
            found.add_observation(entry)
        sizes = {t: len(task.eligible(stream.settings)) for t, task in period.tasks.items()}
        found.add_open(ordinal, (t for t in sizes if sizes[t] >= stream.settings.min_agents))
    wanted -= {name for name, at in last_periods(found) if at >= recent.older_ordinal}
    return None if wanted & recent.older_names else found


def _newest_before(stream: Stream, start: Key) -> Key:
    recent = stream.periods.recent
    newest = Key(recent.older_time)
    for ordinal, time in sorted(recent.times.items(), key=lambda pair: -pair[1]):
        if time < newest.time:
            break
        newest = max([newest, *(key for key, _ in _events(stream.periods[ordinal]) if key < start)])
    return newest
