"""Streams that learn from each other, and so are replayed and checkpointed together."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field

from ...store import Database
from ...store.checkpoints import MAIN, Checkpoint, Part, Shelf
from .commons import Commons
from .state import Stream
from .timeline import DAWN


@dataclass
class Group:
    name: str
    load: Callable[[str], Stream]  # a stream as it was at the group's last checkpoint
    seq: int = 0  # of the last entry applied
    size: int = 0  # entries applied
    clock: int = DAWN.time  # when the last of its events became known
    last_id: int = 0  # of the rows of results that came before its checkpoint
    commons: Commons = field(default_factory=Commons)
    streams: dict[str, Stream] = field(default_factory=dict)  # those in memory

    def __getitem__(self, name: str) -> Stream:
        if name not in self.streams:
            self.streams[name] = self.load(name)
        return self.streams[name]

    @property
    def unsaved(self) -> list[Stream]:
        return [stream for stream in self.streams.values() if stream.unsaved]

    def checkpoint(self) -> dict[tuple[str, str], Checkpoint]:
        """Its own, and those of its `unsaved` streams."""
        commons, arrays = self.commons.save()
        counters = {name: getattr(self, name) for name in ("seq", "size", "clock", "last_id")}
        own = Part(json.dumps({"counters": counters, "commons": commons}), arrays)
        streams = {(self.name, stream.name): stream.checkpoint() for stream in self.unsaved}
        return {(self.name, MAIN): Checkpoint({MAIN: own}, {})} | streams

    @classmethod
    def new(cls, database: Database, name: str) -> "Group":
        return cls(name, lambda stream: Stream.blank(stream, Shelf(database, name, stream)))

    @classmethod
    def restore(cls, database: Database, name: str, kept: bool = False) -> "Group":
        """As at its last checkpoint or, if `kept`, at the start of its log."""

        def load(stream: str) -> Stream:
            return Stream.restore(Shelf(database, name, stream, kept))

        if (point := Shelf(database, name, kept=kept).part()) is None:
            return cls.new(database, name)
        state = json.loads(point.state)
        commons = Commons.restore(state["commons"], point.arrays)
        return cls(name, load, commons=commons, **state["counters"])
