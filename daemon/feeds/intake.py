"""Reading a feed's changed files, logging their new events, and recording what has been read.

An item is one file of a folder, or a URL's download.
"""

import logging
import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from ...config import Event, Forecast, Problem
from ...config.periods import parse_period
from ...config.tables import TableSettings
from ...store import feeds
from ..engine.state.period import fingerprint
from ..service.service import Service
from .delivery import deliver
from .file_reading import count_of, read_apart_from_bad
from .health import REFUSED, UNREADABLE

_ABSENT_KEPT = 100_000  # slots that a file no longer holds, in case they come back

Fingerprints = dict[str, list[str]]
"""For each slot, the fingerprints of the values that a file gave it, in order.

A slot is one agent's forecast of a period at a horizon, or a period's observation, with any
stated time.
"""

SELF = ""
"""The item under which a feed keeps its own record."""


_UNMATCHED = "unknown_target"  # a hub's outcomes, which later submissions may explain
_PROBLEMS_KEPT = 5  # of each item

logger = logging.getLogger(__name__)


class FileChanges:
    """The events that are new in a file since it was last read. `positions` lists them.

    The log recognises a repeat of an event that has a time or an id. It takes any other event for a
    revision if it differs from the current value, which may have come from elsewhere. So a feed
    remembers what each file said without a time, and passes on only what changes there.

    When a row with a time is changed and then changed back, the log would take it for a repeat. So
    from a file's second reading on, those rows are remembered too, and `corrections` lists the ones
    that change. Most files are read once, and never pay for that.
    """

    def __init__(self, events: Mapping[int, Event], before: Fingerprints, is_reread: bool) -> None:
        self._before = before
        self._slots: dict[str, dict[int, str]] = defaultdict(dict)
        self.positions: list[int] = []
        timed: dict[str, tuple[int, str]] = {}  # each slot's last row
        for position, event in events.items():
            if not (event.id or _time_of(event)):
                slot, value = _marks(event)
                self._slots[slot][position] = value
                continue
            self.positions.append(position)
            if is_reread and not event.id:
                slot, value = _marks(event)
                timed[slot] = position, value
        for slot, values in self._slots.items():
            old = before.get(slot, [])
            new = list(values.values())
            if new[: len(old)] == old:
                self.positions += list(values)[len(old) :]
            elif new[-1] != old[-1]:
                self.positions.append(max(values))
        self.corrections: list[int] = []
        for slot, (position, value) in timed.items():
            self._slots[slot] = {position: value}
            if before.get(slot, [value]) != [value]:
                self.corrections.append(position)

    def said(self, refused: Container[int]) -> Fingerprints:
        """Return the fingerprints to store.

        Refused events are left out, so that they are tried again.
        """
        now = {
            slot: stored
            for slot, values in self._slots.items()
            if (stored := [value for position, value in values.items() if position not in refused])
        }
        absent = [item for item in self._before.items() if item[0] not in now]
        return dict(absent[-_ABSENT_KEPT:]) | now


def _time_of(event: Event) -> datetime | None:
    return event.issued_at if isinstance(event, Forecast) else event.as_of


def _marks(event: Event) -> tuple[str, str]:
    """Return fingerprints of an event's slot and value."""
    about: tuple[object, ...] = event.stream, str(parse_period(event.period)), event.variables
    if time := _time_of(event):
        about += (time.isoformat(),)
    if isinstance(event, Forecast):
        density = event.density.model_dump_json(exclude_none=True)
        return fingerprint(about, event.agent, event.horizon), fingerprint(density)
    return fingerprint(about), fingerprint(event.values)


@dataclass(frozen=True)
class ReadState:
    """The version of an item that was last read, and the problems found in it."""

    version: list[str]  # tells cheaply that nothing has changed
    digest: str
    tables: str = ""  # a fingerprint of the settings under which it was read
    set_aside: dict[str, int] = field(default_factory=dict)  # by reason
    problems: list[str] = field(default_factory=list)
    loaded: bool = True  # whether any version of it has given events

    @property
    def troubled(self) -> bool:
        return REFUSED in self.set_aside or UNREADABLE in self.set_aside


class Arrival(NamedTuple):
    """A new version of an item, as a source hands it to the intake."""

    item: str
    version: list[str]
    digest: str
    heir_of: str | None = None  # the item that it was before it was renamed
    stream: str | None = None  # of a table that names none, in place of the file's name
    held_back: bool = False  # from the feed's first load, as it was still being written
    notes: Sequence[Problem] = ()  # the source's own remarks, to show in the feed's health
    dates_news: bool = False  # whether, after the first load, observations are known when found


def printable(text: str) -> str:
    """Escape what is not valid Unicode, as a file's name may not be."""
    return text.encode(errors="backslashreplace").decode()


class Intake:
    """Takes in one feed's items. `places` holds the stored `ReadState` of each."""

    def __init__(
        self,
        name: str,
        tables: TableSettings,
        service: Service,
        stopping: threading.Event,
        redact: Callable[[str], str],
    ) -> None:
        self._name = name
        self._tables = tables
        self._service = service
        self._stopping, self._redact = stopping, redact
        self._fingerprint = fingerprint(tables.model_dump_json())
        self._names = service.editor.names
        stored = feeds.places(service.database, name)
        self.record = stored.pop(SELF, {})
        self.places = {item: ReadState(**place) for item, place in stored.items()}
        self.accepted = 0
        # New settings may read a file in another way, or take what was refused.
        self._due = {item for item, place in self.places.items() if place.troubled}

    @property
    def has_loaded(self) -> bool:
        """Whether the feed has made its first load."""
        return any(place.loaded for place in self.places.values())

    def has_stream(self, name: str) -> bool:
        """Return whether the log has this stream, under this name or one that it was renamed to."""
        service = self._service
        return service.editor.names.renamed.get(name, name) in service.admission.setups

    def version(self, item: str) -> list[str] | None:
        """Return the version of an item that was last read, or None if it must be read anyway."""
        return self.places[item].version if self._is_read(item) else None

    def take(
        self, files: Mapping[Path, Arrival], intact: Callable[[Path], bool] = lambda _: True
    ) -> None:
        """Store what is new in these files as one history, and then note them as read.

        If one is not `intact` after the reading, all are left for another time.
        """
        before = self._said(files.values())
        self._names = self._service.editor.names
        states = {
            each.item: (replace(self.places[each.item], version=each.version), before[each.item])
            for each in files.values()
            if self._is_read(each.item) and self.places[each.item].digest == each.digest
        }
        changed = {path: each for path, each in files.items() if each.item not in states}
        renamed = {path.stem: each.stream for path, each in changed.items() if each.stream}
        readings, bad = read_apart_from_bad(
            list(changed), self._tables, lambda x: self._service.settings.zone_of(renamed.get(x, x))
        )
        if not all(map(intact, changed)):
            return
        for path, arrival in changed.items():
            if arrival.stream:
                readings = [each.renamed(path.stem, arrival.stream) for each in readings]
        events: list[Event] = []
        sources: list[str] = []
        held: dict[Path | None, dict[int, Event]] = defaultdict(dict)
        problems: dict[Path | None, list[Problem]] = defaultdict(list)
        for data, origin, _ in readings:
            for position, source in enumerate(data.sources, len(events)):
                held[origin(source)][position] = data.events[position - len(events)]
            for problem in data.set_aside:
                problems[origin(problem.source)].append(problem)
            events += data.events
            sources += data.sources
        if changed:  # what names no file is put down to the first
            held[next(iter(changed))] |= held.pop(None, {})
            problems[next(iter(changed))] += problems.pop(None, [])
        news = {
            path: FileChanges(
                self._names.as_remembered(held[path]),
                before[each.item],
                is_reread=(each.heir_of or each.item) in self.places,
            )
            for path, each in changed.items()
        }
        fresh = sorted(position for each in news.values() for position in each.positions)
        corrected = {position for each in news.values() for position in each.corrections}
        first_load = not self.has_loaded or all(each.held_back for each in changed.values())
        hub = {target: rules for each in readings for target, rules in each.hub.items()}
        with self._service.editor.delivering() as names:
            sent = [events[i] for i in fresh]
            if not first_load and any(each.dates_news for each in changed.values()):
                sent = self._dated(sent)
            sent = [*map(names.followed, sent)]
            faults = deliver(
                sent,
                service=self._service,
                stopping=self._stopping,
                count=self._count,
                first_load=first_load,
                hub=hub,
                corrections={n for n, position in enumerate(fresh) if position in corrected},
            )
        refused = {fresh[i]: problem for i, problem in faults.items()}
        for path, arrival in changed.items():
            found = [problem._replace(kind=UNREADABLE) for problem in bad.get(path, ())]
            found += [
                refused[i]._replace(source=sources[i], kind=REFUSED)
                for i in sorted(held[path].keys() & refused.keys())
            ]
            place = self._place(arrival, [*found, *problems[path], *arrival.notes])
            earlier = self.places.get(arrival.item)
            if held[path].keys() <= refused.keys() and not (earlier and earlier.loaded):
                place = replace(place, loaded=False)
            states[arrival.item] = place, news[path].said(refused)
        if events:
            self._due |= {i for i, place in self.places.items() if _UNMATCHED in place.set_aside}
        self._note(states)

    def _dated(self, events: list[Event]) -> list[Event]:
        """Stamp untimed observations with the present time, unless their stream was deleted."""
        found = {"as_of": datetime.now(UTC)}
        return [
            event.model_copy(update=found)
            if event.type == "observation" and not event.as_of and self.has_stream(event.stream)
            else event
            for event in events
        ]

    def _is_read(self, item: str) -> bool:
        """Return whether an item was read under these settings, and after any deletion."""
        place = self.places.get(item)
        terms = self._fingerprint + self._service.editor.names.mark
        return place is not None and place.tables == terms and item not in self._due

    def _count(self, accepted: int) -> None:
        self.accepted += accepted

    def _said(self, arrivals: Collection[Arrival]) -> dict[str, Fingerprints]:
        """Load the stored fingerprints of each item, under its former name if it was renamed."""
        names = {each.item: each.heir_of or each.item for each in arrivals}
        said = feeds.said(self._service.database, self._name, names.values())
        return {item: said.get(name, {}) for item, name in names.items()}

    def _place(self, arrival: Arrival, problems: list[Problem]) -> ReadState:
        reasons: Counter[str] = Counter()
        for problem in problems:
            reasons[problem.kind] += count_of(problem)
        if UNREADABLE in reasons:
            reasons[UNREADABLE] = 1  # it counts files
        shown = [printable(self._redact(str(problem))) for problem in problems[:_PROBLEMS_KEPT]]
        terms = self._fingerprint + self._names.mark
        return ReadState(
            version=arrival.version,
            digest=arrival.digest,
            tables=terms,
            set_aside=dict(reasons),
            problems=shown,
        )

    def _note(self, states: Mapping[str, tuple[ReadState, Fingerprints]]) -> None:
        """Store the items' new states, and log problems that have not been logged before."""
        rows = {item: (asdict(place), said) for item, (place, said) in states.items()}
        feeds.save(self._service.database, self._name, rows)
        for item, (place, _) in states.items():
            told = self._is_read(item) and self.places[item].problems == place.problems
            if place.troubled and not told:
                found = "; ".join(place.problems)
                about = {"feed": self._name}
                logger.warning("feed %s set aside: %s", self._name, found, extra=about)
        self.places = self.places | {item: place for item, (place, _) in states.items()}
        self._due -= states.keys()
