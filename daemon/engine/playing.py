"""The rules of the engine: what each forecast, observation and refit sets in motion."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import cast

from ...filters import Agent
from ...filters.randomness import keyed_generator
from ...store.log import Entry
from .issuing import Occasion, issue, lesson
from .output import Output, collect_notes, describe
from .records import BUILT_IN, basis, fingerprint
from .setup import domain_of
from .state import Stream, TrackName
from .timeline import DAWN, Key, Placed, moments, origin_of

Slot = tuple[int, int]
"""A period and a horizon."""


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
    ahead: dict[int, Key] = field(default_factory=dict)  # each period's last vintage in the batch
    stale: set[int] = field(default_factory=set)  # horizons not issued since an observation

    def __post_init__(self) -> None:
        # A stream whose events state their times runs on their clock, and any other on the wall's.
        self.key, received = self.stream.seen.newest, self.head.received
        self.time = received if self.key.tier == 2 else min(self.key.time, received)

    def play(self, events: Sequence[Placed]) -> None:
        vintages = sorted(item for item in events if item.entry.kind == "observation")
        self.ahead = {entry.ordinal: key for key, entry in vintages}
        for moment in moments(events, merged=self.history):
            if moment[0].entry.kind == "forecast":
                self._move_to(max(moment).key)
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
            ordinal = self.stream.seen.open.get(str(horizon))
            if ordinal is not None and not self.stream.book[ordinal].judges(horizon):
                self._issue((ordinal, horizon), combiners, cause)

    def refit(self, name: TrackName) -> bool:
        """Ask for a refit if one is due. Returns whether one was adopted.

        History waits for its refits. A live stream goes on, and the log says when to adopt each.
        """
        track = self.stream.track(name)
        adopted = track.overdue and self.adopt(name)
        track.request_refit(self.head.seq)
        return (self.history and self.adopt(name)) or adopted

    def adopt(self, name: TrackName, error: str | None = None) -> bool:
        lessons = partial(lesson, self.stream, name.horizon)
        return self.stream.track(name).adopt_refit(self.executor, lessons, error)

    def wants_version(self, slot: Slot, arrived: Sequence[Placed]) -> bool:
        return True

    def has_version(self, slot: Slot, combiner: str, holding: str) -> bool:
        versions = self.stream.book[slot[0]].versions
        return any(
            (v.horizon, v.combiner, v.basis) == (slot[1], combiner, holding) for v in versions
        )

    def has_forecast(self, slot: Slot, agent: str) -> bool:
        return False

    def close(self, slot: Slot) -> None:
        """The outcome has come. Make sure of the final versions, and forget the others."""
        record, horizon = self.stream.book[slot[0]], slot[1]
        self._issue_missing(slot)
        finals = record.finals(horizon, self.stream.settings).values()
        record.versions = [v for v in record.versions if v.horizon != horizon or v in finals]
        prefix = f"{horizon} "
        record.current = {k: v for k, v in record.current.items() if not k.startswith(prefix)}

    def _move_to(self, key: Key) -> None:
        seen = self.stream.seen
        clock = key.time if self.history else min(seen.newest.time, self.head.received)
        self.key, self.time, seen.newest = key, max(key.time, clock), max(seen.newest, key)

    def _take_forecasts(self, moment: Sequence[Placed]) -> None:
        stream, seen = self.stream, self.stream.seen
        slots: dict[Slot, list[Placed]] = defaultdict(list)
        for item in moment:
            entry = item.entry
            stream.book.edit(entry.ordinal).add(item)
            slots[entry.ordinal, entry.horizon].append(item)
            seen.forecasts += 1
            if entry.agent not in seen.agents:
                seen.agents.append(entry.agent)
            if entry.history and entry.stated is None and entry.seq != BUILT_IN:
                origin = origin_of(entry, stream.calendar)
                seen.awaited = origin if seen.awaited is None else max(seen.awaited, origin)
        for (ordinal, horizon), arrived in sorted(slots.items()):
            record = stream.book[ordinal]
            if not record.judges(horizon) and record.panel(horizon, stream.settings):
                seen.open[str(horizon)] = max(seen.open.get(str(horizon), ordinal), ordinal)
                if self.wants_version((ordinal, horizon), arrived):
                    self._issue_missing((ordinal, horizon))

    def _take_observations(self, moment: Sequence[Placed]) -> None:
        """Take revisions together, and then each new period on its own."""
        seen, waiting = self.stream.seen, set()
        for item in sorted(moment, key=lambda item: (item.entry.ordinal, item)):
            ordinal, value = item.entry.ordinal, float(item.entry.content)
            self._move_to(item.key)
            self.stream.book.edit(ordinal).add(item)
            self.stale |= {int(horizon) for horizon in seen.open}
            seen.observations += 1
            seen.counts &= value >= 0 and value.is_integer()
            waiting.add(ordinal)
            if seen.observed is None or ordinal > seen.observed:
                seen.observed = ordinal
                self._learn(waiting)
                self._run_agents(ordinal)
                waiting = set()
        self._move_to(max(moment).key)
        self._learn(waiting)

    def _learn(self, ordinals: set[int]) -> None:
        stream, settings = self.stream, self.stream.settings
        changed: dict[int | None, set[int]] = defaultdict(set)
        for ordinal in sorted(ordinals):
            record = stream.book[ordinal]
            marks: dict[int | None, str] = {None: record.vintages[-1].entry.content}
            for horizon in record.horizons:
                outcome = record.outcome(horizon, settings, stream.calendar)
                if outcome is not None and (panel := record.panel(horizon, settings)):
                    if str(horizon) not in record.taught:
                        self.close((ordinal, horizon))
                    marks[horizon] = fingerprint(basis(panel), outcome)
            for learner, mark in marks.items():
                if record.taught.get(str(learner)) != mark:
                    record.taught[str(learner)] = mark
                    changed[learner].add(ordinal)
        for learner, periods in changed.items():
            role, names = (
                ("agent", settings.agents) if learner is None else ("combiner", self.combiners)
            )
            for name in (TrackName(role, name, learner) for name in names):
                stream.track(name).learn(periods, partial(lesson, stream, learner))
                self.refit(name)

    def _run_agents(self, origin: int) -> None:
        stream, made = self.stream, []
        for agent in stream.settings.agents if stream.calendar.spaced else ():
            track = stream.track(TrackName("agent", agent))
            for horizon in stream.settings.horizons:
                ordinal = stream.calendar.shift(origin, max(horizon, 1))
                if self.has_forecast((ordinal, horizon), agent):
                    continue
                try:
                    rng = keyed_generator(*track.key, ordinal, horizon)
                    model = cast(Agent[object], track.method)
                    if (working := model.predict(track.state, max(horizon, 1), rng)) is None:
                        continue
                    density = domain_of(stream.settings).backward(working)
                    describe(density, [])
                    content = json.dumps(density.to_dict(), allow_nan=False)
                except Exception as failure:
                    track.fail("predict", ordinal, failure)
                    continue
                track.succeed("predict")
                entry = Entry(BUILT_IN, 0, stream.name, "forecast", 0, self.history, content)
                entry = entry._replace(ordinal=ordinal, horizon=horizon, agent=agent)
                made.append(Placed(self.key.next(), entry))
        self._take_forecasts(made)

    def _issue_missing(self, slot: Slot) -> None:
        holding = basis(self.stream.book[slot[0]].panel(slot[1], self.stream.settings))
        missing = [name for name in self.combiners if not self.has_version(slot, name, holding)]
        if missing:
            self._issue(slot, missing, "forecast")
            if self.stream.seen.open.get(str(slot[1])) == slot[0]:
                self.stale.discard(slot[1])

    def _issue(self, slot: Slot, combiners: Sequence[str], cause: str) -> None:
        ordinal, horizon = slot
        coming = self.ahead.get(ordinal, DAWN) > (self.key if horizon < 0 else DAWN)
        live = not coming and not self.stream.book[ordinal].judges(horizon)
        occasion = Occasion(cause, self.key, self.time, self.history, live)
        issue(self.stream, ordinal, horizon, combiners, occasion, self.output)
