"""Playing a stream's whole log again, for history out of order, new settings or a withdrawal.

`going_back.py` plays only the recent past where it can, with the same rules for versions.

Issued forecasts stay as they are. After late history, a version stops being final only if it was
itself computed from history after the point that has changed, or if it lacks a forecast that now
counts. After new settings or a withdrawal, every scored version stays final.

A version that was issued before its outcome, and has been scored, is a record: it stays final
whatever comes. Its round is sealed, since an export holds all that is dated by the round's end:
that round's versions are kept, and any that it gains is dated by its receipt.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping

from .methods import agents
from .methods.issue import issue, jobs_for, refresh_jobs
from .ordering import MAX_KEY, MIN_KEY, Key, Placed, origin_of, stated_time
from .rounds import take_forecasts
from .state.period import BUILT_IN, Period, basis
from .state.recent_periods import RecentPeriods
from .state.stream import EventsSeen, Stream
from .turn import Turn

_LEAST_VALUES = 2  # without which no built-in agent forecasts


def changes_the_past(stream: Stream, item: Placed) -> bool:
    """Whether an event of history belongs before one that has been played, or would move one."""
    key, entry = item
    seen, calendar = stream.seen, stream.calendar
    period = stream.periods[entry.ordinal]
    moves = False
    if entry.kind == "forecast":
        moves = any(other.history and stated_time(other) is None for _, other in period.vintages)
        if calendar.unit == "integer" and entry.stated is not None:
            moves |= any(origin_of(entry, calendar) < last for last in seen.observed.values())
    elif entry.kind == "observation":
        first = not set(entry.variables) <= period.values.keys()
        moves = first and seen.awaited is not None and entry.ordinal <= seen.awaited
    return moves or key < seen.newest


def first_change(turn: Turn) -> Key:
    """Return the first point of a stream's past that late history has changed."""
    if turn.cause != "observation":
        return MAX_KEY
    periods = turn.stream.periods.everything().values()
    old = {entry.seq: key for period in periods for key, entry in period.logged}
    moved = (min(key, old.get(e.seq, key)) for key, e in turn.events if old.get(e.seq) != key)
    return min(moved, default=MAX_KEY)


def seal_records(played: Mapping[Turn, Iterable[Period]]) -> None:
    """Make these periods' records final for good, and seal their rounds for all the turns."""
    rounds = set()
    for turn, period in ((turn, each) for turn, periods in played.items() for each in periods):
        for target in (target for target, task in period.tasks.items() if task.judges):
            finals = period.finals(target, turn.stream.settings).values()
            records = {each.number: each.key.time for each in finals if each.live}
            rounds |= {*map(turn.round_at, records.values())}
            versions = period.versions.get(target, [])
            versions[:] = [
                v._replace(is_record=True) if v.number in records else v for v in versions
            ]
    sealed = frozenset(rounds)
    for turn in played:
        if turn.stream.size:  # a newcomer has no part in those rounds yet
            turn.sealed = sealed


def drop_stale_versions(
    turn: Turn, periods: Iterable[Period], since: Key, group_since: Key
) -> None:
    """Forget the versions that were computed from history after the point that has changed."""
    sharing = turn.stream.plan.sharing
    stale_from = {name: group_since if name in sharing else since for name in turn.combiners}
    for versions in (each for period in periods for each in period.versions.values()):
        versions[:] = [
            each
            for each in versions
            if not each.history
            or each.key < stale_from.get(each.combiner, MAX_KEY)
            or turn.round_at(each.key.time) in turn.sealed
        ]


def rewind(turn: Turn, since: Key, group_since: Key) -> None:
    """Take a stream back to its start. What was issued before the past changed is kept."""
    stream = turn.stream
    periods = stream.periods.everything().values()
    kept = _kept_forecasts(turn, periods, since)
    turn.events = [*turn.events, *kept]
    turn.kept = {
        (entry.ordinal, entry.horizon, agent, entry.variables): key
        for key, entry in kept
        for agent in entry.forecasts.agents
    }
    drop_stale_versions(turn, periods, since, group_since)
    for period in periods:
        period.clear(turn.combiners)
    turn.closing = closing(turn)
    stream.seen, stream.periods.recent = EventsSeen(), RecentPeriods()
    stream.unsaved += sum(entry.events for _, entry in turn.events)
    stream.forget(turn.combiners)
    stream.tracks = {
        name: track for name, track in stream.tracks.items() if name.role == "combiner"
    }


def resume(turn: Turn, time: int, played_apart: bool) -> None:
    """Bring the latest forecasts up to date. `time` is the stream's from before the replay."""
    stream, cause = turn.stream, str(turn.cause)
    is_whole = len(turn.combiners) == len(stream.settings.combiners)
    turn.kept = {}
    if cause == "settings":
        turn.time = time
        _forget_vanished(turn, stream.periods.everything())
        if is_whole:  # its agents may be new
            _ask_agents(turn)
        turn.stale |= _unissued(turn)
    else:
        if is_whole and any(not e.seq and not e.history for _, e in turn.events):
            _ask_agents(turn)  # whose live forecasts were kept, although they knew less
        _restore_newest(turn)
    if played_apart and stream.learns_with_group:
        sharing = [name for name in turn.combiners if name in stream.plan.sharing]
        issue(refresh_jobs(turn, cause, stream.seen.open.keys() - turn.stale, sharing))
    issue(refresh_jobs(turn, cause, turn.stale, turn.combiners))
    if cause == "settings":
        _refresh_the_rest(turn, stream.periods.everything())


def resume_without(
    turn: Turn, time: int, named: Collection[int], periods: Mapping[int, Period]
) -> None:
    """Issue what a withdrawal has changed in the periods that were played again.

    `named` holds the ordinals of those that have lost forecasts or outcomes, and `time` is as in
    `resume`.
    """
    stream, output = turn.stream, turn.output
    turn.time, turn.kept = max(time, turn.head.received), {}
    _ask_agents(turn)
    _forget_vanished(turn, periods)
    for ordinal, period in periods.items():
        waiting = [target for target, task in period.tasks.items() if not task.judges]
        for versions in (period.versions.get(target, []) for target in waiting):
            versions[:] = [each._replace(is_record=False) for each in versions]  # with no outcome
        for horizon, variable in waiting if ordinal in named else ():
            output.densities[stream.name, ordinal, horizon, variable] = {}
        due = [
            target
            for target in waiting
            if ordinal in named or set(turn.combiners) - set(period.finals(target, stream.settings))
        ]
        issue(jobs_for(turn, ordinal, due, turn.combiners, "withdrawal"))
    issue(refresh_jobs(turn, "withdrawal", _unissued(turn), turn.combiners))
    _refresh_the_rest(turn, periods)


def _refresh_the_rest(turn: Turn, periods: Mapping[int, Period]) -> None:
    """Issue each coming period again at the horizon that it is read at, unless this batch has."""
    stream, issued, jobs = turn.stream, turn.output.densities, []
    for ordinal, period in periods.items():
        ranked = sorted(
            (max(source.time for source in lineup.sources), -target.horizon, target)
            for target, task in period.tasks.items()
            if ordinal > stream.seen.observed.get(target.variable, MIN_KEY.time)
            and (lineup := task.eligible(stream.settings))
        )
        targets = {target.variable: target for *_, target in ranked}.values()
        for name in turn.combiners:
            due = [t for t in targets if name not in issued.get((stream.name, ordinal, *t), ())]
            jobs += jobs_for(turn, ordinal, due, [name], str(turn.cause))
    issue(jobs)


def _forget_vanished(turn: Turn, periods: Mapping[int, Period]) -> None:
    """Drop the versions and densities of tasks that are gone, or open with too few forecasts."""
    settings = turn.stream.settings
    for ordinal, period in periods.items():
        for target in [*period.versions]:
            task = period.tasks.get(target)
            if not task or not (task.judges or len(task.eligible(settings)) >= settings.min_agents):
                del period.versions[target]
                period.early.pop(target, None)
                turn.output.densities[turn.stream.name, ordinal, *target] = {}


def _restore_newest(turn: Turn) -> None:
    """Refresh each open task whose last version was made for a forecast that came out of order."""
    stream, batch = turn.stream, turn.head.batch
    late = {e.ordinal for _, e in turn.events if e.kind == "forecast" and e.batch == batch}
    for ordinal in sorted(late):
        period = stream.periods[ordinal]
        for target in (target for target, task in period.tasks.items() if not task.judges):
            if target.horizon in turn.stale and ordinal in stream.seen.latest(target.horizon):
                continue  # it is about to be refreshed anyway
            last = {each.combiner: each for each in period.versions.get(target, ())}
            behind = [
                name
                for name in turn.combiners
                if (own := last.get(name))
                and own.basis != basis(period.holdings(target, own.joint, stream.settings))
            ]
            issue(jobs_for(turn, ordinal, [target], behind, "observation"))


def _ask_agents(turn: Turn) -> None:
    take_forecasts([(turn, agents.forecasts(turn, list(turn.stream.tracks), predicted=False))])


def _unissued(turn: Turn) -> set[int]:
    """Return the horizons whose latest forecasts were issued before this batch."""
    stream, issued = turn.stream, turn.output.densities
    return {
        horizon
        for horizon, latest in stream.seen.open.items()
        for variable, ordinal in latest.items()
        if set(turn.combiners) - set(issued.get((stream.name, ordinal, horizon, variable), ()))
    }


def _kept_forecasts(turn: Turn, periods: Collection[Period], since: Key) -> list[Placed]:
    """Return the built-in agents' forecasts that are still valid, to be played as they were."""
    stream, settings = turn.stream, turn.stream.settings
    vintages = sorted((i for i in turn.events if i.entry.kind == "observation"), reverse=True)
    releases = {(entry.ordinal, name): key for key, entry in vintages for name in entry.variables}
    counts = Counter(name for _, name in releases)
    last = max((ordinal for ordinal, _ in releases), default=MIN_KEY.time)
    kept = []
    for key, entry in (item for period in periods for item in period.forecasts):
        if entry.seq != BUILT_IN or (entry.history and key >= since):
            continue
        if origin_of(entry, stream.calendar) > last:  # so it rests on a withdrawn value
            continue
        places = [*range(len(entry.forecasts.agents))]
        if release := releases.get((entry.ordinal, entry.variables[0])):
            stands = key < release
        else:  # one that its agent could not replace would stay the latest
            stands = entry.horizon in settings.horizons
            stands &= all(counts[name] >= _LEAST_VALUES for name in entry.variables)
            places = [n for n in places if entry.forecasts.agents[n] in settings.agents]
        if stands and places:
            kept.append(Placed(key, entry._replace(forecasts=entry.forecasts.take(places))))
    return kept


def closing(turn: Turn, earlier: Iterable[Placed] = ()) -> dict[tuple[int, int], Key]:
    """Return, by period and horizon, the key of the last forecast that a final version needs."""
    events: dict[int, list[Placed]] = defaultdict(list)
    for item in (*earlier, *turn.events):
        events[item.entry.ordinal].append(item)
    keys: dict[tuple[int, int], Key] = {}
    for ordinal, items in events.items():
        period = Period()
        period.add(items)
        for (horizon, _), task in period.tasks.items():
            if lineup := task.eligible(turn.stream.settings):
                last = max(source.key for source in lineup.sources)
                keys[ordinal, horizon] = min(last, keys.get((ordinal, horizon), MAX_KEY))
    return keys
