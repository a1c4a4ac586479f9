"""The rules of the engine: what each forecast, observation and refit sets in motion."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby

from ...store.log import Entry
from . import agents
from .commons import Commons
from .issuing import FINAL_CAUSES, Occasion, issue, rehearse
from .lessons import lesson, to_learn
from .output import Output, collect_notes
from .records import Holdings, Record, Target, basis, fingerprint
from .sharing import contribute
from .state import Stream, Ticket, TrackName
from .timeline import DAWN, DUSK, Key, Placed, moments
from .tracks import Outcome

Slot = tuple[int, int]
"""A period and a horizon."""

Finished = Callable[[str, Ticket], Outcome | None]
"""What a stream's refit gave, if it has been run already."""

_Learners = tuple[int | None, str | None, bool]
"""The tracks of a horizon and a variable, with predictors or without.

Agents have no horizon, and joint methods no variable.
"""


@dataclass
class Player:
    """Plays one stream's part of a batch of the log."""

    stream: Stream
    commons: Commons  # what it sees of its group's learning
    head: Entry  # the batch's last entry
    finished: Finished | None
    output: Output
    combiners: Sequence[str]
    history: bool
    events: Sequence[Placed]
    key: Key = DAWN  # of the moment that is being played
    time: int = 0  # what its versions are stamped with
    ahead: dict[tuple[int, str], Key] = field(default_factory=dict)  # the batch's last vintages
    stale: set[int] = field(default_factory=set)  # horizons not issued since an observation

    def __post_init__(self) -> None:
        # A stream whose events state their times runs on their clock, and any other on the wall's.
        self.key, received = self.stream.seen.newest, self.head.received
        self.time = received if self.key.tier == 2 else min(self.key.time, received)

    @property
    def first_issue(self) -> Key:
        """No version that could become final is issued before this."""
        anything = bool(self.stream.settings.agents)
        return min((k for k, e in self.events if anything or e.kind == "forecast"), default=DUSK)

    def begin(self, commons: Commons) -> None:
        self.commons = commons

    def steps(self) -> Iterator[Key]:
        """Play the events. Each step's key is yielded before it, so that streams take turns."""
        vintages = sorted(item for item in self.events if item.entry.kind == "observation")
        self.ahead = {(e.ordinal, name): key for key, e in vintages for name in e.variables}
        for moment in moments(self.events, merged=self.history):
            if moment[0].entry.kind == "forecast":
                yield min(moment).key
                self._move_to(moment)
                self._take_forecasts(moment)
            else:
                yield from self._take_observations(moment)
                self.after_observations()
            collect_notes(self.stream, self.output, self.time)

    def end(self, commons: Commons) -> None:
        """If it has played apart, its latest forecasts now get what the group knows."""
        apart, self.commons = commons is not self.commons, commons
        if apart and self.stream.learns_with_group:
            self.refresh("observation", sorted(self.horizons), self.stream.plan.sharing)

    @property
    def horizons(self) -> set[int]:
        return {int(horizon) for horizon in self.stream.seen.open}

    def after_observations(self) -> None:
        self.refresh("observation", sorted(self.stale), self.combiners)

    def refresh(self, cause: str, horizons: Iterable[int], combiners: Sequence[str]) -> None:
        """Issue the latest forecasts again, where their outcome is still to come."""
        for horizon in horizons:
            self.stale.discard(horizon)
            for ordinal, variables in self.stream.seen.latest(horizon).items():
                waiting = self._waiting((ordinal, horizon))
                targets = [target for target in waiting if target.variable in variables]
                self._issue(ordinal, targets, combiners, cause)

    def refit(self, name: TrackName) -> bool:
        """Ask for a refit if one is due. Returns whether one was adopted.

        History waits for its refits. A live stream goes on, and the log says when to adopt each.
        """
        track = self.stream.track(name)
        adopted = track.overdue and self.adopt(name)
        track.request_refit(self.head.seq)
        return (self.history and self.adopt(name)) or adopted

    def adopt(self, name: TrackName, error: str | None = None) -> bool:
        track, outcome = self.stream.track(name), None
        if track.refit and self.finished:
            outcome = self.finished(self.stream.name, Ticket(name, track.refit.ticket))
        return track.adopt_refit(outcome, partial(lesson, self.stream, name), error)

    def wants_version(self, slot: Slot, arrived: Sequence[Placed]) -> bool:
        return True

    def has_version(self, ordinal: int, target: Target, combiner: str, holding: str) -> bool:
        versions = self.stream.book[ordinal].versions
        return any((v.target, v.combiner, v.basis) == (target, combiner, holding) for v in versions)

    def has_forecast(self, forecast: Placed) -> bool:
        """Whether a built-in agent has said this already."""
        entry = forecast.entry
        target = Target(entry.horizon, entry.variables[0])
        standing = self.stream.book[entry.ordinal].standing(target)
        return entry.agent in standing and standing[entry.agent].entry.content == entry.content

    def close(self, ordinal: int, targets: Sequence[Target]) -> None:
        """Outcomes have come. Make sure of the final versions, and forget the others."""
        self._issue(ordinal, targets, self.combiners, "forecast")
        record = self.stream.book[ordinal]
        for target in targets:
            finals = record.finals(target, self.stream.settings).values()
            record.versions = [v for v in record.versions if v.target != target or v in finals]
            self.output.densities[ordinal, *target] = {}

    def _move_to(self, items: Sequence[Placed]) -> None:
        seen, self.key = self.stream.seen, max(items).key
        if self.history:
            self.time = self.key.time
        else:
            self.time = max(min(seen.newest.time, self.head.received), *(i.time for i in items))
        seen.newest = max(seen.newest, self.key)

    def _waiting(self, slot: Slot) -> list[Target]:
        record = self.stream.book[slot[0]]
        return [t for t in record.targets if t.horizon == slot[1] and not record.judges(t)]

    def _take_forecasts(self, moment: Sequence[Placed]) -> None:
        stream = self.stream
        slots: dict[Slot, list[Placed]] = defaultdict(list)
        for item in moment:
            stream.seen.add_forecast(item.entry, stream.calendar)
            slots[item.entry.ordinal, item.entry.horizon].append(item)
        for (ordinal, _), arrived in slots.items():
            stream.book.edit(ordinal).add(arrived)
        for slot, arrived in sorted(slots.items()):
            (ordinal, horizon), record = slot, stream.book[slot[0]]
            targets = [t for t in self._waiting(slot) if record.panel(t, stream.settings)]
            stream.seen.add_open(ordinal, targets)
            if self.wants_version(slot, arrived):
                issued = self._issue(ordinal, targets, self.combiners, "forecast")
                if issued and stream.seen.latest(horizon) == {ordinal: issued}:
                    self.stale.discard(horizon)

    def _take_observations(self, moment: Sequence[Placed]) -> Iterator[Key]:
        """Take revisions together, and then each new period on its own."""
        stream, waiting = self.stream, set()
        ordered = sorted(moment, key=lambda item: (item.entry.ordinal, item))
        for ordinal, group in groupby(ordered, lambda item: item.entry.ordinal):
            items, before = list(group), dict(stream.seen.observed)
            yield max(items).key
            self._move_to(items)
            stream.book.edit(ordinal).add(items)
            for item in items:
                stream.seen.add_observation(item.entry)
                if item.entry.kind == "observation":
                    self.stale |= self.horizons
            waiting.add(ordinal)
            if stream.seen.observed != before:
                yield from self._learn(waiting)
                waiting = set()
        self._move_to(moment)
        yield from self._learn(waiting)

    def _learn(self, ordinals: set[int]) -> Iterator[Key]:
        stream, plan = self.stream, self.stream.plan
        changed: dict[_Learners, set[int]] = defaultdict(set)
        for ordinal in sorted(ordinals):
            record = stream.book[ordinal]
            marks = self._marks(record)
            fresh = [learners for learners in marks if str(learners) not in record.taught]
            self.close(ordinal, [t for t in record.targets if (*t, False) in fresh])
            for learners, mark in marks.items():
                if record.taught.get(str(learners)) != mark:
                    record.taught[str(learners)] = mark
                    changed[learners].add(ordinal)
        taught = []
        for (horizon, variable, predicted), periods in changed.items():
            for name in stream.learners(self.combiners, horizon, variable):
                if predicted == (horizon is None and name.name in plan.predictors):
                    self._teach(name, periods)
                    taught.append(name)
        yield self.key.next()  # the whole group learns from an instant before it forecasts
        self._run_agents(taught, any(stream.book[each].predictors for each in ordinals))

    def _teach(self, name: TrackName, periods: set[int]) -> None:
        stream = self.stream
        stream.track(name).learn(to_learn(stream, name, periods), partial(lesson, stream, name))
        self.refit(name)
        if name.role == "combiner" and name.name in stream.plan.sharing:
            known = self.key if self.history else min(self.key, Key(self.head.received, 2))
            for ordinal in sorted(periods):
                contribute(stream, name, ordinal, self.commons, known)

    def _marks(self, record: Record) -> dict[_Learners, str]:
        """A fingerprint of what a period has to teach each set of tracks."""
        settings, values = self.stream.settings, record.values
        readings: dict[str | None, str] = {name: repr(value) for name, value in values.items()}
        if values and settings.multivariate:
            readings[None] = repr(sorted(values.items()))
        marks: dict[_Learners, str] = {(None, name, False): x for name, x in readings.items()}
        if values and self.stream.plan.predictors:
            known = fingerprint(record.predictor_values)
            marks |= {(None, name, True): mark + known for name, mark in readings.items()}
        for target in record.targets:
            if (outcome := record.outcome(target, settings, self.stream.calendar)) is None:
                continue
            if holdings := record.holdings(target, False, settings):
                marks[*target, False] = mark = fingerprint(basis(holdings), outcome)
                if settings.multivariate:
                    joint = target.horizon, None, False
                    marks[joint] = marks.get(joint, "") + mark
        return marks

    def _run_agents(self, taught: Sequence[TrackName], predicted: bool) -> None:
        """Built-in agents forecast, or revise what they said, once they have news."""
        stream, made = self.stream, []
        for name in list(stream.tracks) if stream.calendar.spaced else ():
            moved = name in taught or (predicted and name.name in stream.plan.predictors)
            if name.role == "agent" and moved:
                for entry in agents.forecasts(stream, name, self.time, self.history):
                    earlier = (k for k, e in stream.book[entry.ordinal].forecasts if not e.seq)
                    made.append(Placed(max([self.key, *earlier]).next(), entry))
        self._take_forecasts([forecast for forecast in made if not self.has_forecast(forecast)])

    def _issue(
        self, ordinal: int, targets: Sequence[Target], combiners: Sequence[str], cause: str
    ) -> set[str]:
        """Issue versions, but for a forecast only those that are missing. Returns the variables."""
        stream, record = self.stream, self.stream.book[ordinal]
        now = None if cause in FINAL_CAUSES else self.time
        work: dict[tuple[TrackName, str], tuple[list[str], Holdings]] = {}
        for combiner in combiners:
            for target in targets:
                name = stream.combiner(combiner, target)
                holdings = record.holdings(target, name.variable is None, stream.settings, now)
                mark = basis(holdings)
                enough = len(holdings.get(target.variable, ())) >= stream.settings.min_agents
                if not enough:
                    continue
                if cause != "forecast" or not self.has_version(ordinal, target, combiner, mark):
                    work.setdefault((name, mark), ([], holdings))[0].append(target.variable)
                elif combiner in stream.plan.sharing and mark not in record.memos.get(
                    name.label, ()
                ):
                    rehearse(stream, ordinal, name, holdings, self.commons)
        live = [target.variable for target in targets if self._is_live(ordinal, target)]
        occasion = Occasion(cause, self.key, self.time, self.history, live, self.commons)
        for (name, _), (variables, holdings) in work.items():
            issue(stream, ordinal, name, variables, holdings, occasion, self.output)
        return {variable for variables, _ in work.values() for variable in variables}

    def _is_live(self, ordinal: int, target: Target) -> bool:
        last = self.ahead.get((ordinal, target.variable), DAWN)
        coming = last > (self.key if target.horizon < 0 else DAWN)
        return not coming and not self.stream.book[ordinal].judges(target)
