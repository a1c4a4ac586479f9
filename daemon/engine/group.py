"""Streams that learn from each other, and so are replayed and checkpointed together."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field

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
        counters = {name: getattr(self, name) for name in ("seq", "size", "clock")}
        return Checkpoint(json.dumps({"counters": counters, "commons": commons}), arrays)

    @classmethod
    def restore(cls, name: str, point: Checkpoint | None, load: Callable[[str], Stream]) -> "Group":
        if point is None:
            return cls(name, load)
        state = json.loads(point.state)
        commons = Commons.restore(state["commons"], point.arrays)
        return cls(name, load, commons=commons, **state["counters"])
