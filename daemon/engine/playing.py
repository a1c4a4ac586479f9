"""The rules of the engine: what each forecast, observation and refit sets in motion."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby

from ...store.log import Entry
from .issuing import Occasion, agent_forecast, issue
from .lessons import lesson, to_learn
from .output import Output, collect_notes
from .records import BUILT_IN, Holdings, Record, Target, basis, fingerprint
from .state import Stream, TrackName
from .timeline import DAWN, Key, Placed, moments

Slot = tuple[int, int]
"""A period and a horizon."""

_Learners = tuple[int | None, str | None]
"""The tracks of a horizon and a variable. Agents have no horizon, and joint methods no variable."""


@dataclass
class Player:
    """Plays one batch of the log."""

    stream: Stream
    head: Entry  # the batch's last entry
    executor: Executor
    output: Output
    combiners: Sequence[str]
    history: bool
    key: Key = DAWN  # of the moment that is being played
    time: int = 0  # what its versions are stamped with
    ahead: dict[tuple[int, str], Key] = field(default_factory=dict)  # the batch's last vintages
    stale: set[int] = field(default_factory=set)  # horizons not issued since an observation

    def __post_init__(self) -> None:
        # A stream whose events state their times runs on their clock, and any other on the wall's.
        self.key, received = self.stream.seen.newest, self.head.received
        self.time = received if self.key.tier == 2 else min(self.key.time, received)

    def play(self, events: Sequence[Placed]) -> None:
        vintages = sorted(item for item in events if item.entry.kind == "observation")
        self.ahead = {(e.ordinal, name): key for key, e in vintages for name in e.variables}
        for moment in moments(events, merged=self.history):
            if moment[0].entry.kind == "forecast":
                self._move_to(moment)
                self._take_forecasts(moment)
            else:
                self._take_observations(moment)
                self.after_observations()
            collect_notes(self.stream, self.output, self.time)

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
        lessons = partial(lesson, self.stream, name)
        return self.stream.track(name).adopt_refit(self.executor, lessons, error)

    def wants_version(self, slot: Slot, arrived: Sequence[Placed]) -> bool:
        return True

    def has_version(self, ordinal: int, target: Target, combiner: str, holding: str) -> bool:
        versions = self.stream.book[ordinal].versions
        return any((v.target, v.combiner, v.basis) == (target, combiner, holding) for v in versions)

    def has_forecast(self, forecast: Placed) -> bool:
        """Whether a built-in agent has said this already."""
        entry = forecast.entry
        standing = self.stream.book[entry.ordinal].standing(Target(entry.horizon, *entry.variables))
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
            stream.book.edit(item.entry.ordinal).add(item)
            stream.seen.add_forecast(item.entry, stream.calendar)
            slots[item.entry.ordinal, item.entry.horizon].append(item)
        for slot, arrived in sorted(slots.items()):
            (ordinal, horizon), record = slot, stream.book[slot[0]]
            targets = [t for t in self._waiting(slot) if record.panel(t, stream.settings)]
            stream.seen.add_open(ordinal, targets)
            if self.wants_version(slot, arrived):
                issued = self._issue(ordinal, targets, self.combiners, "forecast")
                if issued and stream.seen.latest(horizon) == {ordinal: issued}:
                    self.stale.discard(horizon)

    def _take_observations(self, moment: Sequence[Placed]) -> None:
        """Take revisions together, and then each new period on its own."""
        stream, waiting = self.stream, set()
        ordered = sorted(moment, key=lambda item: (item.entry.ordinal, item))
        for ordinal, group in groupby(ordered, lambda item: item.entry.ordinal):
            items, before = list(group), dict(stream.seen.observed)
            self._move_to(items)
            for item in items:
                stream.book.edit(ordinal).add(item)
                stream.seen.add_observation(item.entry)
            self.stale |= {int(horizon) for horizon in stream.seen.open}
            waiting.add(ordinal)
            if stream.seen.observed != before:
                self._learn(waiting)
                waiting = set()
        self._move_to(moment)
        self._learn(waiting)

    def _learn(self, ordinals: set[int]) -> None:
        stream = self.stream
        changed: dict[_Learners, set[int]] = defaultdict(set)
        for ordinal in sorted(ordinals):
            record = stream.book[ordinal]
            marks = self._marks(record)
            closing = [t for t in record.targets if t in marks and str((*t,)) not in record.taught]
            self.close(ordinal, closing)
            for learners, mark in marks.items():
                if record.taught.get(str(learners)) != mark:
                    record.taught[str(learners)] = mark
                    changed[learners].add(ordinal)
        for (horizon, variable), periods in changed.items():
            for name in stream.learners(self.combiners, horizon, variable):
                stream.track(name).learn(
                    to_learn(stream, name, periods), partial(lesson, stream, name)
                )
                self.refit(name)
        self._run_agents([name for horizon, name in changed if horizon is None and name])

    def _marks(self, record: Record) -> dict[_Learners, str]:
        """A fingerprint of what a period has to teach each set of tracks."""
        settings = self.stream.settings
        marks: dict[_Learners, str] = {(None, name): repr(x) for name, x in record.values.items()}
        for target in record.targets:
            if (outcome := record.outcome(target, settings, self.stream.calendar)) is None:
                continue
            if holdings := record.holdings(target, False, settings):
                marks[*target] = mark = fingerprint(basis(holdings), outcome)
                if settings.multivariate:
                    marks[target.horizon, None] = marks.get((target.horizon, None), "") + mark
        return marks

    def _run_agents(self, variables: Sequence[str]) -> None:
        """Built-in agents forecast from each variable's last period, or revise what they said."""
        stream, made = self.stream, []
        for variable in variables if stream.calendar.spaced else ():
            for name in stream.learners((), None, variable):
                for horizon in stream.settings.horizons:
                    ordinal = stream.calendar.shift(stream.seen.observed[variable], max(horizon, 1))
                    if content := agent_forecast(stream, name, ordinal, max(horizon, 1)):
                        entry = Entry(
                            BUILT_IN, 0, stream.name, "forecast", self.time, self.history, content
                        )
                        entry = entry._replace(ordinal=ordinal, horizon=horizon, agent=name.name)
                        key = max(
                            [self.key, *(k for k, e in stream.book[ordinal].forecasts if not e.seq)]
                        )
                        made.append(Placed(key.next(), entry._replace(variables=(variable,))))
        self._take_forecasts([forecast for forecast in made if not self.has_forecast(forecast)])

    def _issue(
        self, ordinal: int, targets: Sequence[Target], combiners: Sequence[str], cause: str
    ) -> set[str]:
        """Issue versions, but for a forecast only those that are missing. Returns the variables."""
        stream, record = self.stream, self.stream.book[ordinal]
        now = None if cause == "forecast" else self.time
        work: dict[tuple[TrackName, str], tuple[list[str], Holdings]] = {}
        for combiner in combiners:
            for target in targets:
                name = stream.combiner(combiner, target)
                holdings = record.holdings(target, name.variable is None, stream.settings, now)
                mark = basis(holdings)
                enough = len(holdings.get(target.variable, ())) >= stream.settings.min_agents
                if enough and (
                    now is not None or not self.has_version(ordinal, target, combiner, mark)
                ):
                    work.setdefault((name, mark), ([], holdings))[0].append(target.variable)
        live = [target.variable for target in targets if self._is_live(ordinal, target)]
        occasion = Occasion(cause, self.key, self.time, self.history, live)
        for (name, _), (variables, holdings) in work.items():
            issue(stream, ordinal, name, variables, holdings, occasion, self.output)
        return {variable for variables, _ in work.values() for variable in variables}

    def _is_live(self, ordinal: int, target: Target) -> bool:
        last = self.ahead.get((ordinal, target.variable), DAWN)
        coming = last > (self.key if target.horizon < 0 else DAWN)
        return not coming and not self.stream.book[ordinal].judges(target)
