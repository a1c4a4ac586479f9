"""Everything that the engine holds for one stream, and its checkpoint."""

import json
from collections.abc import Collection, Iterable
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any, NamedTuple

from ...config.calendars import Calendar
from ...config.names import VALUE
from ...config.settings import StreamSettings
from ...store.arrays import Arrays
from ...store.checkpoints import MAIN, Checkpoint, Damaged, Part, Shelf
from ...store.results import Scope
from .book import Book
from .commons import Commons
from .coverage import Coverage
from .records import Target
from .seen import Seen
from .setup import Plan, make_method, plan_of
from .timeline import Key
from .tracks import Track


class TrackName(NamedTuple):
    role: str  # combiner or agent
    name: str
    horizon: int | None  # an agent has one state for all horizons
    variable: str | None = VALUE  # and a joint method one for all variables

    @property
    def label(self) -> str:
        """Names a combiner's track in a record."""
        return f"{self.name}\t{self.horizon}\t{self.variable}"


class Ticket(NamedTuple):
    """Names one of a stream's refits."""

    track: TrackName
    name: str


@dataclass
class Stream:
    name: str
    book: Book
    shelf: Shelf | None  # where its checkpoint is
    seq: int = 0  # of the last entry applied
    unsaved: int = 0  # entries that a recovery would have to play
    size: int = 0  # entries applied
    versions: int = 0
    late: int = 0
    plan: Plan = field(default_factory=lambda: plan_of("{}"))
    calendar: Calendar = field(default_factory=lambda: Calendar("integer"))
    seen: Seen = field(default_factory=Seen)
    tracks: dict[TrackName, Track] = field(default_factory=dict)
    commons: Commons = field(default_factory=Commons)  # its own part of the group's
    coverage: Coverage = field(default_factory=Coverage)

    @property
    def settings(self) -> StreamSettings:
        return self.plan.settings

    @property
    def is_alone(self) -> bool:
        """Whether its own ledgers are its group's too."""
        settings = self.settings
        return not settings.multivariate and not settings.group_of(self.name).endswith("/")

    @property
    def learns_with_group(self) -> bool:
        return bool(self.plan.sharing) and not self.is_alone

    @property
    def needs_from(self) -> int | None:
        """The first period that a revision, a refit or a refresh could go back to."""
        newest = (self.seen.observed, *self.seen.open.values())
        windows = (track.learned[0] for track in self.tracks.values() if track.learned)
        return min([*windows, *(n for each in newest for n in each.values())], default=None)

    @property
    def scope(self) -> Scope:
        return Scope(self.settings.combiners, {h: {**each} for h, each in self.seen.open.items()})

    def forget(self, combiners: Collection[str]) -> None:
        self.commons = self.commons.without(combiners)
        self.tracks = {
            name: track
            for name, track in self.tracks.items()
            if name.role == "agent" or name.name not in combiners
        }

    def track(self, name: TrackName) -> Track:
        if name not in self.tracks:
            variable = [] if name.variable == VALUE else [name.variable or ""]
            key: tuple[str | int, ...] = self.settings.seed, self.name, str(name.horizon)
            key = *key, name.name, *variable
            method = make_method(self.settings, name.role, name.name)
            self.tracks[name] = Track(method, key, partial(_fetch_anchor, self.shelf, name))
        return self.tracks[name]

    def combiner(self, name: str, target: Target) -> TrackName:
        variable = None if ("combiner", name) in self.plan.joint else target.variable
        return TrackName("combiner", name, target.horizon, variable)

    def learners(
        self, combiners: Iterable[str], horizon: int | None, variable: str | None
    ) -> list[TrackName]:
        """The tracks that learn from a horizon and a variable."""
        role, names = (
            ("agent", self.settings.agents) if horizon is None else ("combiner", combiners)
        )
        return [
            TrackName(role, name, horizon, variable)
            for name in names
            if ((role, name) in self.plan.joint) == (variable is None)
            and (horizon in (None, 1) or self.plan.usages[name].projection != "direct")
        ]

    def summary(self) -> dict[str, Any]:
        """What `/v1/streams` and `status` show."""
        methods = [
            {**name._asdict(), "steps": t.steps, "failures": t.failures, "errors": {**t.errors}}
            | {"vitals": {**t.vitals}}
            for name, t in self.tracks.items()
        ]
        seen, last = self.seen, max(self.seen.observed.values(), default=None)
        return {
            "frequency": self.calendar.frequency,
            "last_observed": None if last is None else self.calendar.label(last),
            "variables": seen.variables,
            "forecasts": seen.forecasts,
            "observations": seen.observations,
            "late": self.late,
            "agents": sorted(set(seen.agents) - set(self.settings.benchmarks)),
            "benchmarks": sorted(set(seen.agents) & set(self.settings.benchmarks)),
            "combiners": self.settings.combiners,
            "silent": seen.silent(self.calendar),
            "methods": methods,
            "coverage": self.coverage.summary(self.settings.combiners),
            "needs_from": self.needs_from,
            "refit_wanted": any(track.wants_refit for track in self.tracks.values()),
        }

    def checkpoint(self) -> Checkpoint:
        parts: dict[str, Part | None] = {}
        records, tracks = self.book.flush(), []
        commons, arrays = self.commons.save()
        for number, (name, track) in enumerate(self.tracks.items()):
            facts, states = track.save(str(number))
            tracks.append((name, facts))
            arrays |= states
            for step, anchor in track.shelve().items():
                parts[_anchor_name(name, step)] = None if anchor is None else Part("", anchor)
        state = {
            "counters": {name: getattr(self, name) for name in ("seq", "size", "versions", "late")},
            "settings": self.settings.model_dump_json(),
            "calendar": asdict(self.calendar),
            "seen": vars(self.seen),
            "book": (self.book.last, self.book.floor),
            "tracks": tracks,
            "commons": commons,
            "coverage": self.coverage.held,
        }
        self.unsaved = 0
        return Checkpoint(parts | {MAIN: Part(json.dumps(state), arrays)}, records)

    @classmethod
    def blank(cls, name: str, shelf: Shelf | None = None) -> "Stream":
        """A stream with no checkpoint behind it. Without a shelf, it is of no use after one."""
        return cls(name, Book(shelf, None), shelf)

    @classmethod
    def restore(cls, shelf: Shelf) -> "Stream":
        if (point := shelf.part()) is None:
            return cls.blank(shelf.stream, shelf)
        state = json.loads(point.state)
        stream = cls(
            shelf.stream,
            Book(shelf, *state["book"]),
            shelf,
            plan=plan_of(state["settings"]),
            commons=Commons.restore(state["commons"], point.arrays),
            coverage=Coverage(state["coverage"]),
            calendar=Calendar(**state["calendar"]),
            seen=Seen(**state["seen"] | {"newest": Key(*state["seen"]["newest"])}),
            **state["counters"],
        )
        for number, (track, facts) in enumerate(state["tracks"]):
            stream.track(TrackName(*track)).restore(facts, point.arrays, str(number))
        return stream


def _anchor_name(track: TrackName, step: int) -> str:
    return json.dumps([*track, step])


def _fetch_anchor(shelf: Shelf | None, track: TrackName, step: int) -> Arrays:
    if not (part := shelf and shelf.part(_anchor_name(track, step))):
        raise Damaged(f"the checkpoint lacks an earlier state of {track.name}")
    return part.arrays
