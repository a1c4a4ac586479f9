"""Reading several partitions in order of time, and noticing a group that is split among them.

Kafka keeps order only within a partition, and a consumer that has fallen behind gets each in long
runs. If they were taken as they come, one partition's outcomes would overtake another's forecasts.
"""

from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field
from time import monotonic

from ..feeds.health import FeedError
from .broker import PATIENCE, Message, Offsets, TopicReader

_HELD_BYTES = 4 * 2**20  # of a partition's messages, beyond which it is no longer fetched
_OVERHEAD = 200  # bytes of each message

_SHOWN_FOR = 86_400  # seconds after a group last changed its partition
_KEYS_KEPT = 100_000
_LONGEST_KEY = 1_024  # bytes, which no group's name exceeds


@dataclass
class _Lane:
    """The messages of one partition that have been fetched and not yet taken."""

    position: int  # after the last message fetched
    end: int  # of the partition, when it was last heard of
    messages: deque[Message] = field(default_factory=deque)
    size: int = 0  # in bytes
    paused: bool = False

    @property
    def awaited(self) -> bool:
        """Whether the partition's next message exists but has not been fetched."""
        return not self.messages and self.position < self.end


class PartitionMerger:
    """Merges partitions by their messages' timestamps, in bounded memory."""

    def __init__(self, reader: TopicReader, offsets: Offsets, ends: Offsets) -> None:
        self._reader = reader
        self._waited = 0.0
        self._lanes = {each: _Lane(offset, ends[each]) for each, offset in offsets.items()}
        reader.start(offsets)

    def take(self, most: int) -> list[Message]:
        """Wait briefly, and return up to `most` that no unfetched message can precede."""
        if not (taken := self._oldest(most)):
            started = monotonic()
            self._fetch(most)
            self._waited += monotonic() - started
            taken = self._oldest(most)
        awaited = [partition for partition, lane in self._lanes.items() if lane.awaited]
        if taken or not awaited:
            self._waited = 0
        elif self._waited > PATIENCE:
            raise FeedError(f"partition {awaited[0]} of {self._reader.topic} does not answer")
        return taken

    def _fetch(self, most: int) -> None:
        for partition, lane in self._lanes.items():
            full = bool(lane.messages) if lane.paused else lane.size > _HELD_BYTES
            if full != lane.paused:
                self._reader.pause(partition, full)
                lane.paused = full
        messages = self._reader.poll(most)
        for partition, lane in self._lanes.items():
            lane.end = max(lane.end, self._reader.last_known_end(partition))
        for message in messages:
            lane = self._lanes[message.partition()]
            if message.error():  # its last offsets may be those of transactions, and not messages
                lane.position = lane.end
            else:
                lane.position = message.offset() + 1
                lane.messages.append(message)
                lane.size += len(message) + _OVERHEAD

    def _oldest(self, most: int) -> list[Message]:
        taken: list[Message] = []
        lanes = [lane for lane in self._lanes.values() if lane.messages or lane.awaited]
        while lanes and len(taken) < most and all(lane.messages for lane in lanes):
            lane = min(lanes, key=lambda each: each.messages[0].timestamp()[1])
            taken.append(lane.messages.popleft())
            lane.size -= len(taken[-1]) + _OVERHEAD
            if not lane.messages and not lane.awaited:
                lanes = [each for each in lanes if each is not lane]
        return taken


class SplitGroups:
    """Remembers the groups whose messages came on several partitions. Any thread may call it."""

    def __init__(self, owned: Collection[int]) -> None:
        """`owned` are this daemon's partitions, or none if it has them all."""
        self._owned = owned
        self._partitions: dict[bytes, int] = {}  # of each key's last message
        self._changes: dict[bytes, tuple[float, list[int]]] = {}  # when, and between which

    def note(self, key: bytes, partition: int) -> bool:
        """Record a message's partition.

        Return whether it is the first sign that its group is split.
        """
        key = key[:_LONGEST_KEY]
        before = self._partitions.get(key, partition)
        if key in self._partitions or len(self._partitions) < _KEYS_KEPT:
            self._partitions[key] = partition
        pair = sorted({before, partition})
        if len(pair) == 1 or (self._owned and not any(each in self._owned for each in pair)):
            return False
        is_first = key not in self._changes
        self._changes[key] = monotonic(), pair
        return is_first

    def problems(self) -> list[str]:
        changes = self._changes.copy().items()
        return [self.describe(key) for key, (at, _) in changes if monotonic() - at < _SHOWN_FOR]

    def describe(self, key: bytes) -> str:
        first, second = self._changes[key[:_LONGEST_KEY]][1]
        return (
            f"the messages of the group {key.decode(errors='replace')!r:.300} are on partitions "
            f"{first} and {second}, so its forecasts may miss their outcomes; key each by its "
            "group, and give librdkafka's producers Java's partitioner, murmur2_random"
        )
