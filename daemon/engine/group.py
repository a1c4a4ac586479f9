"""Streams that learn from each other, and so are replayed and checkpointed together."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from ...store import Database, checkpoints
from ...store.checkpoints import Checkpoint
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

    def checkpoint(self) -> Checkpoint:
        """It holds only with the checkpoints of its `unsaved` streams."""
        commons, arrays = self.commons.save()
        counters = {name: getattr(self, name) for name in ("seq", "size", "clock", "last_id")}
        return Checkpoint(json.dumps({"counters": counters, "commons": commons}), arrays)

    @classmethod
    def restore(cls, database: Database, name: str, kept: bool = False) -> "Group":
        """As at its last checkpoint or, if `kept`, at the start of its log."""

        def load(stream: str) -> Stream:
            fetch = partial(checkpoints.records, database, stream, kept=kept)
            return Stream.restore(stream, checkpoints.load(database, stream, kept), fetch)

        if (point := checkpoints.load_group(database, name, kept)) is None:
            return cls(name, load)
        state = json.loads(point.state)
        commons = Commons.restore(state["commons"], point.arrays)
        return cls(name, load, commons=commons, **state["counters"])
