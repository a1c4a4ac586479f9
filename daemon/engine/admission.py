"""Deciding which events enter the log: each must fit its stream, and repeat nothing."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...config import Event, InputError, Settings
from ...config.calendars import Calendar
from ...store import Database, log
from ...store.log import EVENT_KINDS, Entry, Kind, Setup
from .repeats import Repeats
from .translation import new_setup, parse_settings, settings_text, translate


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
        changes = []
        for stream, setup in self.setups.items():
            old = parse_settings(setup.settings)
            text = settings_text(self._settings, stream, old.multivariate)
            if parse_settings(text) != old:
                changes.append(Decision(stream, "settings", text))
        return changes

    def calendar(self, stream: str) -> Calendar | None:
        setup = self.setups.get(stream)
        return Calendar(**json.loads(setup.calendar)) if setup else None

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
        streams: dict[str, dict[int, Event]] = defaultdict(dict)
        for position, event in enumerate(request.events):
            streams[event.stream][position] = event
        entries, setups, problems = {}, {}, []
        for stream, events in streams.items():
            setup = draft.setups.get(stream) or self.setups.get(stream)
            setup = setup or new_setup(self._settings, stream, [*events.values()], request.history)
            own, setups[stream], found = translate(events, setup, request.history)
            entries.update(own)
            problems += found
        if problems:
            raise InputError(sorted(problems, key=lambda problem: problem.position or 0))
        return [entries[position] for position in sorted(entries)], setups

    def _drop_repeats(self, entries: list[Entry], draft: _Draft) -> list[Entry]:
        periods = {(entry.stream, entry.ordinal) for entry in entries}
        logged = log.events_for(self._database, periods)
        logged += [entry for entry in draft.entries if entry.kind in EVENT_KINDS]
        ids = log.seen_ids(self._database, {entry.id for entry in entries if entry.id})
        repeats, fresh = Repeats(logged, ids), []
        for entry in entries:
            if entry not in repeats:
                fresh.append(entry)
                repeats.add(entry._replace(received=draft.received))
        return fresh
