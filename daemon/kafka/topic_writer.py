"""Writing each message to a topic exactly once, even across a crash.

Each message has a unique name in a header. The caller stores where the topic ended before it last
sent, so that the next connection can look there for the messages that already arrived.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from ..feeds.health import FeedError
from .broker import PATIENCE, Broker

NAME = "densecast-id"

Ends = dict[str, int]
"""The offset after the last known message of each partition. Keys are text, as in JSON."""


class OutgoingMessage(NamedTuple):
    name: str
    key: bytes | None
    value: bytes | None
    headers: Mapping[str, str] = {}


class TopicWriter:
    def __init__(self, producer: Any, topic: str, ends: Ends, arrived: set[bytes]) -> None:
        self._producer = producer
        self._topic = topic
        self._arrived = arrived
        self.ends = ends

    def send(self, letters: Iterable[OutgoingMessage]) -> None:
        """Send the messages that have not yet arrived, and wait until the cluster has them."""
        errors: list[str] = []

        def delivered(error: Any, message: Any) -> None:
            if error:
                errors.append(error.str())
            else:
                self.ends[str(message.partition())] = message.offset() + 1

        for name, key, value, headers in letters:
            if name.encode() not in self._arrived:
                named = {NAME: name, **headers}
                self._producer.produce(
                    self._topic, value, key, headers=named, on_delivery=delivered
                )
        if self._producer.flush(2 * PATIENCE) or errors:
            raise FeedError(f"cannot write to {self._topic}: {[*errors, 'no answer'][0]}")


@contextmanager
def open_writer(
    broker: Broker, topic: str, since: Ends | None, pending: set[str]
) -> Iterator[TopicWriter]:
    """Open a writer, after searching the topic from the offsets `since` for the `pending` names."""
    ends = {}
    arrived = set()
    sought = {name.encode() for name in pending}
    with broker.reader(topic) as reader:
        for partition in reader.partitions():
            low, high = reader.span(partition)
            ends[str(partition)] = high
            if since is not None and sought:
                first = since.get(str(partition), low)
                found = reader.between(partition, first if low <= first <= high else low, high)
                arrived |= sought.intersection(dict(m.headers() or ()).get(NAME) for m in found)
    with broker.producer() as producer:
        yield TopicWriter(producer, topic, ends, arrived)
