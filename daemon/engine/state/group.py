"""Streams that learn from each other, and so are replayed and checkpointed together."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ..ordering import MIN_KEY
from .evidence import Evidence
from .stream import Methods, Stream


@dataclass
class Group:
    """A group's shared state. Indexing it by name gives a stream, which is loaded if need be."""

    name: str
    load: Callable[[str, Methods], Stream]  # a stream as it was at the group's last checkpoint
    seq: int = 0  # of the last entry applied
    size: int = 0  # events applied
    clock: int = MIN_KEY.time  # when the last of its events became known
    clocks: dict[str, int] = field(default_factory=dict)  # the same, for each stream
    unlisted: int = MIN_KEY.time  # the same, for all the streams with no event since format 1
    last_id: int = 0  # of the rows of results that came before its checkpoint
    evidence: Evidence = field(default_factory=Evidence)
    streams: dict[str, Stream] = field(default_factory=dict)  # those in memory
    methods: Methods = field(default_factory=dict)
    is_catching_up = False  # see `format_1.catch_up`

    def __getitem__(self, name: str) -> Stream:
        if name not in self.streams:
            self.streams[name] = self.load(name, self.methods)
        return self.streams[name]

    @property
    def unsaved(self) -> list[Stream]:
        return [stream for stream in self.streams.values() if stream.unsaved]
