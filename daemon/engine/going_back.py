"""Playing a group again from the first point that late history or a withdrawal changes.

The work grows with what came after that point, and not with the history before it. `replay.py`
says what becomes of the versions that have been issued.
"""

from collections.abc import Callable, Mapping

from . import recent_past, replay, rounds
from .methods.issue import issue, refresh_jobs
from .ordering import MAX_KEY, Key
from .recent_past import Cut, PastChange
from .results.reporting import report_notes, report_withdrawn
from .state.group import Group
from .state.stream import Stream
from .turn import Cause, Turn

_FEW_EVENTS = 250  # up to which a group may as well go back to its start
# A group goes back together if that is at most this many more streams than those that change.
_WORTH_TIMES, _WORTH_STREAMS = 10, 100


def play(
    group: Group,
    wanted: Mapping[str, PastChange | None],
    cause: Cause,
    turn_of: Callable[[Stream], Turn],
) -> bool:
    """Take a group back to its first change, and play it forward from there.

    `wanted` holds each stream's change, or None if that needs the stream's whole log. Returns
    False, having done nothing, if the caller must replay from the start instead.
    """
    changes = {name: each for name, each in wanted.items() if each}
    if group.size <= _FEW_EVENTS or len(changes) < len(wanted):
        return False
    start = min(each.start for each in changes.values())
    if (cuts := _cuts(group, changes, start)) is None:
        return False
    turns = {turn_of(group[name]): cut for name, cut in cuts.items()}
    before = {turn: (turn.time, turn.stream.scope) for turn in turns}
    for turn in turns:
        turn.cause, turn.history = cause, True
        if turn.stream.name not in changes:
            turn.combiners = turn.stream.plan.sharing
    if cause == "observation":
        _drop_stale_versions(turns, changes)
    _rewind(group, turns, changes, start)
    rounds.play([*turns])
    for turn, (time, scope) in before.items():
        if cause == "observation":
            replay.resume(turn, time, played_apart=False)
        else:
            _resume_without(turn, time, changes.get(turn.stream.name), turns[turn])
            if turn.stream.scope != scope:
                turn.output.resets.add(turn.stream.name)
        report_notes(turn, turn.time)
    return True


def _cuts(group: Group, changes: Mapping[str, PastChange], start: Key) -> dict[str, Cut] | None:
    """Return the cut of each stream that has to go back, or None if any cannot.

    These are the streams that change, and the others whose forecasts use what those learn.
    """
    names = set(changes)
    sharing = [name for name in changes if group[name].learns_with_group]
    observed = [name for name in sharing if changes[name].has_observations]
    if observed or (sharing and group.evidence.known >= start):
        others = [name for name, time in group.clocks.items() if time >= start.time]
        if (
            start.time <= group.unlisted
            or len(others) > _WORTH_TIMES * len(changes) + _WORTH_STREAMS
            or not all(group[name].size for name in observed)  # a newcomer, with its past
        ):
            return None
        names |= {name for name in others if group[name].learns_with_group}
    cuts = {}
    for name in sorted(names):
        if (cut := recent_past.cut(group[name], start)) is None:
            return None
        cuts[name] = cut
    return cuts


def _drop_stale_versions(turns: Mapping[Turn, Cut], changes: Mapping[str, PastChange]) -> None:
    since = {name: min(change.added).key for name, change in changes.items()}
    first = min(since.values())
    replay.seal_records({turn: cut.periods.values() for turn, cut in turns.items()})
    for turn, cut in turns.items():
        own = since.get(turn.stream.name, MAX_KEY)
        group_since = first if turn.stream.learns_with_group else own
        replay.drop_stale_versions(turn, cut.periods.values(), own, group_since)


def _rewind(
    group: Group, turns: Mapping[Turn, Cut], changes: Mapping[str, PastChange], start: Key
) -> None:
    """Take each stream, and the time of the group's evidence, back to `start`."""
    known = group.evidence.known
    for turn, cut in turns.items():
        periods = turn.stream.periods
        recent_past.rewind(turn, start, cut, changes.get(turn.stream.name, PastChange(start)))
        ordinals = {entry.ordinal for _, entry in turn.events}
        turn.closing = replay.closing(turn, (item for n in ordinals for item in periods[n].logged))
    if known >= start:
        played = {turn.stream.name for turn in turns}
        others = (Key(time) for name, time in group.clocks.items() if name not in played)
        known = min(known, max([*others, *(cut.seen.newest for cut in turns.values())]))
    group.evidence.known = known


def _resume_without(turn: Turn, time: int, change: PastChange | None, cut: Cut) -> None:
    """Issue what a withdrawal has changed, in its own stream or in another of the group."""
    stream = turn.stream
    if change is None:  # with a cause that leaves its final versions as they are
        turn.time = max(time, turn.head.received)
        issue(refresh_jobs(turn, "observation", stream.seen.open, turn.combiners))
        return
    report_withdrawn(stream, [(item.entry, by) for item, by in change.withdrawn], turn.output)
    # The group is to learn from each forecast as it would have stood, and not as it is issued now.
    latest = {ordinal for own in stream.seen.open.values() for ordinal in own.values()}
    memos = {ordinal: {**stream.periods[ordinal].memos} for ordinal in latest | cut.periods.keys()}
    named = {item.entry.ordinal for item, _ in change.withdrawn}
    replay.resume_without(turn, time, named, cut.periods)
    for ordinal, own in memos.items():
        stream.periods[ordinal].memos |= own
    stream.tracks = {
        name: track
        for name, track in stream.tracks.items()
        if track.steps or name.horizon in stream.seen.open
    }
