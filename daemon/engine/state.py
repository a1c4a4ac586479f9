"""Everything that the engine holds for one stream, and its checkpoint."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from ...config.calendars import Calendar
from ...config.settings import StreamSettings
from ...store.blobs import Arrays
from ...store.checkpoints import Checkpoint
from .records import Book
from .setup import make_method
from .timeline import DAWN, Key
from .tracks import Track

Fetch = Callable[[int, int], dict[int, str]]


class TrackName(NamedTuple):
    role: str  # combiner or agent
    name: str
    horizon: int | None = None  # an agent has one state for all horizons


@dataclass
class Seen:
    """A summary of the events so far. A replay of the whole log starts it afresh."""

    newest: Key = DAWN
    awaited: int | None = None  # the last period that a forecast without a time follows
    observed: int | None = None  # the last period with an observation
    open: dict[str, int] = field(default_factory=dict)  # by horizon, the last period combined
    agents: list[str] = field(default_factory=list)
    forecasts: int = 0
    observations: int = 0
    counts: bool = True  # every observation has been a whole number, and none negative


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
            key = self.settings.seed, self.name, str(name.horizon), name.name
            self.tracks[name] = Track(make_method(self.settings, name.role, name.name), key)
        return self.tracks[name]

    def summary(self) -> dict[str, Any]:
        """What `/v1/streams` and `status` show."""
        methods = [
            {**name._asdict(), "steps": t.steps, "failures": t.failures, "errors": {**t.errors}}
            for name, t in sorted(self.tracks.items())
        ]
        seen = self.seen
        return {
            "frequency": self.calendar.frequency,
            "last_observed": None if seen.observed is None else self.calendar.label(seen.observed),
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
