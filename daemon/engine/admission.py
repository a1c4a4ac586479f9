"""Deciding which events enter the log: each must fit its stream, and repeat nothing."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from typing import NamedTuple

from ...config import Event, Forecast, InputError, Problem, Settings
from ...config.calendars import Calendar
from ...config.periods import parse_period
from ...config.settings import StreamSettings
from ...config.times import to_instant
from ...filters.densities import from_dict
from ...store import Database, log
from ...store.log import Entry, Kind, Setup
from .setup import domain_of, spell_out


class Request(NamedTuple):
    events: Sequence[Event]
    history: bool = False


class Decision(NamedTuple):
    """An entry that the daemon makes itself."""

    stream: str
    kind: Kind
    content: str = "{}"


class Receipt(NamedTuple):
    accepted: int
    duplicates: int
    seq: int  # of the log's last entry, once the request was in it


@dataclass
class _Draft:
    """What the next commit will hold."""

    seq: int
    received: int
    entries: list[Entry] = field(default_factory=list)
    setups: dict[str, Setup] = field(default_factory=dict)

    def add(self, batch: Iterable[Entry]) -> None:
        first = self.seq + 1
        for entry in batch:
            self.seq += 1
            self.entries.append(entry._replace(seq=self.seq, batch=first, received=self.received))


class Admission:
    """The log's only writer. One thread calls it at a time."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database, self._settings = database, settings
        self.seq = log.last_seq(database)
        self.setups = log.setups(database)

    def admit(
        self, requests: Sequence[Request | Decision], received: int
    ) -> tuple[list[Receipt | InputError], list[Entry]]:
        """Commit the good requests together. A bad one gets its error, and leaves no trace."""
        draft = _Draft(self.seq, received)
        answers: list[Receipt | InputError] = []
        for request in requests:
            try:
                answers.append(self._add(request, draft))
            except InputError as error:
                answers.append(error)
        if draft.entries:
            log.append(self._database, draft.entries, draft.setups)
        self.seq = draft.seq
        self.setups.update(draft.setups)
        return answers, draft.entries

    def changed_settings(self) -> list[Decision]:
        """An entry for each stream whose settings are not those that the log last gave it."""
        wanted = {stream: self._settings_of(stream) for stream in self.setups}
        return [
            Decision(stream, "settings", text)
            for stream, text in wanted.items()
            if _parse_settings(text) != _parse_settings(self.setups[stream].settings)
        ]

    def calendar(self, stream: str) -> Calendar | None:
        setup = self.setups.get(stream)
        return Calendar(**json.loads(setup.calendar)) if setup else None

    def _settings_of(self, stream: str) -> str:
        return _spelled_out(self._settings.for_stream(stream).model_dump_json())

    def _add(self, request: Request | Decision, draft: _Draft) -> Receipt:
        if isinstance(request, Decision):
            stream, kind, content = request
            if kind == "settings":
                draft.setups[stream] = self.setups[stream]._replace(settings=content)
            draft.add([Entry(0, 0, stream, kind, 0, False, content)])
            return Receipt(0, 0, draft.seq)
        entries, setups = self._translate(request, draft)
        fresh = self._drop_repeats(entries, draft)
        preamble = []
        for stream in dict.fromkeys(entry.stream for entry in fresh):
            old = draft.setups.get(stream) or self.setups.get(stream) or Setup("", "")
            kinds: tuple[Kind, Kind] = ("calendar", "settings")
            for kind, before, after in zip(kinds, old, setups[stream], strict=True):
                if before != after:
                    preamble.append(Entry(0, 0, stream, kind, 0, request.history, after))
                    draft.setups[stream] = setups[stream]
        draft.add(preamble + fresh)
        return Receipt(len(fresh), len(entries) - len(fresh), draft.seq)

    def _translate(self, request: Request, draft: _Draft) -> tuple[list[Entry], dict[str, Setup]]:
        """The request's events as entries, and the setups that their streams would then have."""
        positions: dict[str, list[int]] = defaultdict(list)
        for position, event in enumerate(request.events):
            positions[event.stream].append(position)
        entries, setups, problems = {}, {}, []
        for stream, own in positions.items():
            setup = draft.setups.get(stream) or self.setups.get(stream)
            text = setup.settings if setup else self._settings_of(stream)
            settings = _parse_settings(text)
            periods = {p: parse_period(request.events[p].period) for p in own}
            if setup:
                calendar = Calendar(**json.loads(setup.calendar))
            elif settings.frequency:
                calendar = Calendar(settings.frequency)
            else:
                calendar = Calendar.infer(periods.values(), from_spacing=request.history)
            ordinals = {}
            for position, period in periods.items():
                try:
                    ordinals[position] = calendar.resolve(period)
                except ValueError as error:
                    problems.append(Problem(f"period {error}", "period", position))
            calendar = calendar.including(dict.fromkeys(ordinals.values()))
            setups[stream] = Setup(json.dumps(asdict(calendar)), text)
            for position, ordinal in ordinals.items():
                event = request.events[position]
                entries[position] = _entry(event, ordinal, request.history)
                if objection := _objection(event, settings):
                    problems.append(objection._replace(position=position))
        if problems:
            raise InputError(sorted(problems, key=lambda problem: problem.position or 0))
        return [entries[position] for position in sorted(entries)], setups

    def _drop_repeats(self, entries: list[Entry], draft: _Draft) -> list[Entry]:
        periods = {(entry.stream, entry.ordinal) for entry in entries}
        ids = log.seen_ids(self._database, {entry.id for entry in entries if entry.id})
        stated: set[object] = set()
        current: dict[object, tuple[int, str]] = {}

        def remember(entry: Entry) -> None:
            slot = _slot(entry)
            ids.add(entry.id or "")
            stated.add((slot, entry.stated, entry.content))
            time, _ = current.get(slot, (-(2**62), ""))
            if entry.stated is None:  # it comes after whatever is there
                current[slot] = time if entry.history else max(time, entry.received), entry.content
            elif entry.stated >= time:
                current[slot] = entry.stated, entry.content

        for entry in log.events_for(self._database, periods) + draft.entries:
            remember(entry)
        fresh = []
        for entry in entries:
            if entry.stated is not None:
                repeat = (_slot(entry), entry.stated, entry.content) in stated
            else:
                repeat = not entry.id and current.get(_slot(entry), (0, ""))[1] == entry.content
            if not repeat and not (entry.id and entry.id in ids):
                fresh.append(entry)
                remember(entry._replace(received=draft.received))
        return fresh


@lru_cache(maxsize=256)
def _parse_settings(text: str) -> StreamSettings:
    return StreamSettings.model_validate_json(text)


@lru_cache(maxsize=256)
def _spelled_out(text: str) -> str:
    return spell_out(_parse_settings(text)).model_dump_json()


def _slot(entry: Entry) -> object:
    return entry.stream, entry.kind, entry.ordinal, entry.horizon, entry.agent


def _entry(event: Event, ordinal: int, history: bool) -> Entry:
    if isinstance(event, Forecast):
        content, time = event.density.model_dump_json(exclude_none=True), event.issued_at
        horizon, agent = event.horizon, event.agent
    else:
        content, time, horizon, agent = repr(event.value + 0.0), event.as_of, 0, ""
    stated = to_instant(time) if time else None
    return Entry(
        0,
        0,
        event.stream,
        event.type,
        0,
        history,
        content,
        ordinal,
        horizon,
        agent,
        stated,
        event.id,
    )


def _objection(event: Event, settings: StreamSettings) -> Problem | None:
    domain = domain_of(settings)
    if not isinstance(event, Forecast):
        reason = domain.objection(event.value)
        return Problem(f"value is {event.value:g}; {reason}", "value") if reason else None
    if domain.transform != "none" and not domain.forward(from_dict(event.density.model_dump())):
        return Problem(
            f"density has no mass that the {domain.transform} transform can take", "density"
        )
    return None
