"""Everything that the engine holds for one stream, and its checkpoint."""

import json
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from ...config.calendars import Calendar
from ...config.names import VALUE
from ...config.settings import StreamSettings
from ...store.blobs import Arrays
from ...store.checkpoints import Checkpoint
from .book import Book
from .records import Target
from .seen import Seen
from .setup import is_joint, make_method, usage_of
from .timeline import Key
from .tracks import Track

Fetch = Callable[[int, int], dict[int, str]]


class TrackName(NamedTuple):
    role: str  # combiner or agent
    name: str
    horizon: int | None  # an agent has one state for all horizons
    variable: str | None = VALUE  # and a joint combiner one for all variables


@dataclass
class Stream:
    name: str
    book: Book
    seq: int = 0  # of the last entry applied
    unsaved: int = 0  # entries that a recovery would have to play
    versions: int = 0
    late: int = 0
    settings: StreamSettings = field(default_factory=lambda: StreamSettings.model_validate({}))
    calendar: Calendar = field(default_factory=lambda: Calendar("integer"))
    seen: Seen = field(default_factory=Seen)
    tracks: dict[TrackName, Track] = field(default_factory=dict)

    def track(self, name: TrackName) -> Track:
        if name not in self.tracks:
            variable = [] if name.variable == VALUE else [name.variable or ""]
            key: tuple[str | int, ...] = self.settings.seed, self.name, str(name.horizon)
            key = *key, name.name, *variable
            self.tracks[name] = Track(make_method(self.settings, name.role, name.name), key)
        return self.tracks[name]

    def combiner(self, name: str, target: Target) -> TrackName:
        variable = None if is_joint(self.settings, name) else target.variable
        return TrackName("combiner", name, target.horizon, variable)

    def learners(
        self, combiners: Iterable[str], horizon: int | None, variable: str | None
    ) -> list[TrackName]:
        """The tracks that learn from a horizon and a variable."""
        if horizon is None:
            return [TrackName("agent", name, None, variable) for name in self.settings.agents]
        return [
            TrackName("combiner", name, horizon, variable)
            for name in combiners
            if is_joint(self.settings, name) == (variable is None)
            and (horizon == 1 or usage_of(self.settings, "combiner", name).projection != "direct")
        ]

    def summary(self) -> dict[str, Any]:
        """What `/v1/streams` and `status` show."""
        methods = [
            {**name._asdict(), "steps": t.steps, "failures": t.failures, "errors": {**t.errors}}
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
            "methods": methods,
            "refit_wanted": any(track.wants_refit for track in self.tracks.values()),
        }

    def checkpoint(self) -> tuple[Checkpoint, dict[int, str]]:
        """The state, and the records that have changed since the last checkpoint."""
        records, tracks = self.book.flush(), []
        arrays: Arrays = {}
        for number, (name, track) in enumerate(self.tracks.items()):
            facts, states = track.save(str(number))
            tracks.append((name, facts))
            arrays |= states
        state = {
            "counters": {name: getattr(self, name) for name in ("seq", "versions", "late")},
            "settings": self.settings.model_dump(mode="json"),
            "calendar": asdict(self.calendar),
            "seen": vars(self.seen),
            "last_record": self.book.last,
            "tracks": tracks,
        }
        self.unsaved = 0
        return Checkpoint(json.dumps(state), arrays), records

    @classmethod
    def blank(cls, name: str) -> "Stream":
        """A stream with no checkpoint behind it."""
        return cls.restore(name, None, lambda first, last: {})

    @classmethod
    def restore(cls, name: str, point: Checkpoint | None, fetch: Fetch) -> "Stream":
        if point is None:
            return cls(name, Book(fetch, None))
        state = json.loads(point.state)
        stream = cls(
            name,
            Book(fetch, state["last_record"]),
            settings=StreamSettings.model_validate(state["settings"]),
            calendar=Calendar(**state["calendar"]),
            seen=Seen(**state["seen"] | {"newest": Key(*state["seen"]["newest"])}),
            **state["counters"],
        )
        for number, (track, facts) in enumerate(state["tracks"]):
            stream.track(TrackName(*track)).restore(facts, point.arrays, str(number))
        return stream
