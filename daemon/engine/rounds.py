"""The engine's loop: what each forecast and observation sets in motion.

Each stream's events make a list of steps, and the steps of all a group's streams are put in the
order of time. Neighbours of one kind make a round, for which each method is called once. A round
of learning ends before anyone forecasts from it, so no stream sees another's future.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from enum import IntEnum
from itertools import chain, groupby
from typing import NamedTuple

from .methods import agents, learning
from .methods.filtering import TrackRun, teach
from .methods.issue import issue, jobs_for, refresh_jobs, work_out
from .methods.predicting import ForecastJob
from .methods.trials import try_passing_panels
from .ordering import MIN_KEY, Key, Placed, moments
from .results.reporting import report_notes
from .strays import set_aside
from .turn import Turn

_TAUGHT_AT_ONCE = 96  # tracks, each of which holds two states meanwhile


class Phase(IntEnum):
    """The kinds of step, in the order in which they come at one instant."""

    LEARN = 0
    REFRESH = 1
    FORECAST = 2


class Step(NamedTuple):
    """What one stream does at one moment: learn, refresh its forecasts, or take in new ones."""

    key: Key
    phase: Phase
    turn: Turn
    items: Sequence[Placed]
    ending: Sequence[Placed] = ()  # of a step of learning: the events whose time it ends at
    is_idle: bool = False  # of a refresh: whether every latest forecast will have its outcome


def play(*groups: Sequence[Turn]) -> None:
    """Play each group's turns. Groups share calls of the methods, which changes no result.

    A request may give each stream's forecasts and then its outcome, which makes two rounds for
    each stream of a group. What concerns one stream alone need not wait for that order: its first
    forecasts are worked out before the rounds, and its last filter steps after them, all at once.
    """
    plans: dict[Turn, list[Step]] = {}
    for turns in groups:
        for turn in turns:
            turn.events = set_aside(turn.stream, turn.events)
            turn.stream.periods.recent.add(turn.events, turn.stream.seen)
        plans |= {turn: [*_steps(turn, is_alone=len(turns) == 1)] for turn in turns}
    shared = [plans[turn] for turns in groups if len(turns) > 1 for turn in turns if plans[turn]]
    opened = _open([own[0] for own in shared if own[0].phase == Phase.FORECAST])
    closing = {id(step) for step in map(_closing_step, shared)}
    put_off: dict[Turn, tuple[int, list[TrackRun]]] = {}  # with the time of the step
    for steps in _side_by_side([_rounds([plans[turn] for turn in turns]) for turns in groups]):
        if steps[0].phase == Phase.LEARN:
            put_off |= _learn(steps, {step.turn for step in steps if id(step) in closing})
            continue
        for step in steps:
            step.turn.move_to(step.items)
        if steps[0].phase == Phase.FORECAST:
            jobs = (
                opened.pop(s.turn) if s.turn in opened else _take(s.turn, s.items) for s in steps
            )
            issue([*chain.from_iterable(jobs)])
        else:  # a replay refreshes the latest forecasts once, at its end
            current = [step.turn for step in steps if step.turn.cause is None]
            issue(
                [o for t in current for o in refresh_jobs(t, "observation", t.stale, t.combiners)]
            )
        for step in steps:
            report_notes(step.turn, step.turn.time)
    runs = [run for _, own in put_off.values() for run in own]
    for first in range(0, len(runs), _TAUGHT_AT_ONCE):
        teach(runs[first : first + _TAUGHT_AT_ONCE])
    for turn, (time, _) in put_off.items():
        report_notes(turn, time)


def _open(steps: Sequence[Step]) -> dict[Turn, list[ForecastJob]]:
    """Take in some streams' first forecasts, and compute the jobs that need no group's evidence."""
    opened = {step.turn: _take(step.turn, step.items) for step in steps}
    jobs = chain.from_iterable(opened.values())
    work_out([each for each in jobs if each.track.name.name not in each.turn.stream.plan.sharing])
    return opened


def _closing_step(steps: Sequence[Step]) -> Step | None:
    """Return a stream's last step of learning, if nothing in its turn uses what that learns."""
    last = next((step for step in reversed(steps) if not step.is_idle), None)
    is_unused = last and last.phase == Phase.LEARN and not last.turn.stream.settings.agents
    return last if is_unused else None


def take_forecasts(arrivals: Sequence[tuple[Turn, Sequence[Placed]]]) -> None:
    """Take in each stream's forecasts, and issue a version of each task that they are for."""
    issue([job for turn, items in arrivals for job in _take(turn, items)])


def _take(turn: Turn, items: Sequence[Placed]) -> list[ForecastJob]:
    """Add some forecasts to their periods, and return the jobs for the versions that are due."""
    jobs: list[ForecastJob] = []
    stream, settings = turn.stream, turn.stream.settings
    slots: dict[tuple[int, int], list[Placed]] = defaultdict(list)
    for item in items:
        stream.seen.add_forecasts(item.entry, stream.calendar)
        slots[item.entry.ordinal, item.entry.horizon].append(item)
    for (ordinal, horizon), arrived in sorted(slots.items()):
        period = stream.periods.edit(ordinal)
        # A live request may hold several leads, which a replay would play one by one.
        for moment in moments(arrived, merged=True) if len(arrived) > 1 else [arrived]:
            if period.tasks or period.trials:
                try_passing_panels(turn, period, moment)
            period.add(moment)
        targets = {
            target: size
            for target, task in period.tasks.items()
            if target.horizon == horizon and not task.judges
            if (size := len(task.eligible(settings).sources))
        }
        stream.seen.add_open(ordinal, [t for t in targets if targets[t] >= settings.min_agents])
        stream.note_lags(period, ordinal, targets, arrived)
        closing = turn.closing.get((ordinal, horizon), MIN_KEY)
        if max(arrived).key >= closing or any(e.batch == turn.head.batch for _, e in arrived):
            own = jobs_for(turn, ordinal, [*targets], turn.combiners, "forecast")
            jobs += own
            issued = {variable for job in own for variable in job.variables}
            if horizon in turn.stale and stream.seen.latest(horizon) == {ordinal: issued}:
                turn.stale.discard(horizon)
    return jobs


def _side_by_side(groups: Sequence[Iterator[list[Step]]]) -> Iterator[list[Step]]:
    """Join the next rounds of all the groups that have reached the same phase."""
    waiting = {rounds: steps for rounds in groups if (steps := next(rounds, None))}
    while waiting:
        phase = next(iter(waiting.values()))[0].phase
        joined = [rounds for rounds, steps in waiting.items() if steps[0].phase == phase]
        yield [step for rounds in joined for step in waiting[rounds]]
        for rounds in joined:
            waiting[rounds] = next(rounds, [])
            if not waiting[rounds]:
                del waiting[rounds]


def _rounds(plans: Sequence[Sequence[Step]]) -> Iterator[list[Step]]:
    """Merge the steps of a group's streams in order of time, and yield them round by round.

    Each stream's steps keep their order, even if a live event's key is before the previous one's.
    """
    ranked = []
    for number, plan in enumerate(plans):
        rank = MIN_KEY, Phase.LEARN
        for place, step in enumerate(plan):
            rank = max(rank, step[:2])
            ranked.append((rank, number, place, step))
    ranked.sort()
    steps: list[Step] = []
    idle: list[Step] = []  # refreshes that will issue nothing, and so need not end a round
    playing: set[Turn] = set()
    for *_, step in ranked:
        if step.is_idle and step.turn in playing:
            idle.append(step)
            continue
        if steps and (step.turn in playing or not _go_together(steps[0], step)):
            yield from filter(None, (steps, idle))
            steps, idle, playing = [], [], set()
        steps.append(step)
        playing.add(step.turn)
    yield from filter(None, (steps, idle))


def _go_together(one: Step, other: Step) -> bool:
    """Whether two steps can share a round.

    Steps of learning can if they are at one instant, or if one request's receipt is their time.
    """
    if one.phase != other.phase or one.phase != Phase.LEARN:
        return one.phase == other.phase
    has_agents = one.turn.stream.settings.agents or other.turn.stream.settings.agents
    stamped = one.key[:2] == other.key[:2] and one.key.tier == 2
    return one.key == other.key or (stamped and not has_agents)


def _steps(turn: Turn, is_alone: bool) -> Iterator[Step]:
    """Yield the steps that a turn's events make, in order.

    Revisions are learned together, with the first new period after them. Each further new period
    has a step of its own if another stream or a built-in agent could forecast in between.
    """
    vintages = sorted(item for item in turn.events if item.entry.kind == "observation")
    turn.ahead = {(entry.ordinal, name): key for key, entry in vintages for name in entry.variables}
    for key, entry in sorted((i for i in turn.events if i.entry.horizon < 0), reverse=True):
        turn.backcasts |= {(entry.ordinal, entry.horizon, name): key for name in entry.variables}
    one_by_one = not is_alone or bool(turn.stream.settings.agents)
    observed = dict(turn.stream.seen.observed)
    latest = {(h, name): n for h, own in turn.stream.seen.open.items() for name, n in own.items()}
    for moment in moments(turn.events, merged=turn.history):
        if moment[0].entry.kind == "forecast":
            for _, entry in moment:
                for variable in entry.variables:
                    target = entry.horizon, variable
                    latest[target] = max(latest.get(target, entry.ordinal), entry.ordinal)
            yield Step(min(moment).key, Phase.FORECAST, turn, moment)
            continue
        waiting: list[Placed] = []
        moment.sort(key=lambda item: (item.entry.ordinal, item))
        for ordinal, run in groupby(moment, lambda item: item.entry.ordinal):
            items = list(run)
            waiting += items
            names = [n for _, e in items if e.kind == "observation" for n in e.variables]
            if one_by_one and (new := [n for n in names if observed.get(n, ordinal - 1) < ordinal]):
                observed |= dict.fromkeys(new, ordinal)
                yield Step(max(waiting).key, Phase.LEARN, turn, waiting, ending=items)
                waiting = []
        if waiting:
            yield Step(max(moment).key, Phase.LEARN, turn, waiting, ending=moment)
        judged = {(e.ordinal, n) for _, e in moment if e.kind == "observation" for n in e.variables}
        is_idle = not turn.stream.settings.agents and all(
            horizon >= 0 and (ordinal, name) in judged
            for (horizon, name), ordinal in latest.items()
        )
        yield Step(max(moment).key.next(), Phase.REFRESH, turn, moment, is_idle=is_idle)


def _learn(
    steps: Sequence[Step], later: Collection[Turn]
) -> dict[Turn, tuple[int, list[TrackRun]]]:
    """Take in each stream's observations, teach its methods, and then ask its built-in agents.

    Returns the time and the filter steps of the turns that are to take them `later`.
    """
    ordinals = {}
    for _, _, turn, items, ending, _ in steps:
        stream = turn.stream
        for ordinal, run in groupby(items, lambda item: item.entry.ordinal):
            own = list(run)
            has_vintage = any(entry.kind == "observation" for _, entry in own)
            stream.periods.edit(ordinal, affects_results=has_vintage).add(own)
        for _, entry in items:
            stream.seen.add_observation(entry)
        if any(entry.kind == "observation" for _, entry in items):
            turn.stale |= stream.seen.open.keys()
        stream.seen.newest = max(stream.seen.newest, max(items).key)
        turn.move_to(ending)
        ordinals[turn] = sorted({entry.ordinal for _, entry in items})
    runs = learning.learn(ordinals, later)
    arrivals = []
    for turn, own_ordinals in ordinals.items():
        if turn.stream.settings.agents:
            predicted = any(turn.stream.periods[each].predictors for each in own_ordinals)
            taught = [run.track.name for run in runs[turn]]
            arrivals.append((turn, agents.forecasts(turn, taught, predicted)))
    take_forecasts(arrivals)
    return {turn: (turn.time, runs[turn]) for turn in ordinals if turn in later}
