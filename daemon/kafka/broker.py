"""Clients of a Kafka cluster, and the few things that are asked of them."""

import logging
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

from ...config import InputError
from ...config.kafka import KafkaSettings
from ..extras import import_extra
from ..feeds.address import VARIABLE
from ..feeds.source import FeedError

PATIENCE = 10  # seconds for the cluster to answer

_CONSUMER = {
    "enable.auto.commit": False,
    "enable.partition.eof": True,
    "auto.offset.reset": "error",
    "fetch.wait.max.ms": 100,
}
_PRODUCER = {
    "enable.idempotence": True,
    "message.timeout.ms": 1_000 * PATIENCE,
    "partitioner": "murmur2_random",  # as Java's clients have it
}

Message = Any
Offsets = dict[int, int]
"""By partition."""

logger = logging.getLogger(__name__)


class Broker:
    def __init__(self, settings: KafkaSettings) -> None:
        self.settings, self._kafka = settings, import_extra("confluent_kafka", "kafka")
        options = {name: _fill(value) for name, value in settings.options.items()}
        quiet = {"logger": logger, "log_level": 0}  # a link reports each failure once
        self._options = quiet | options | {"bootstrap.servers": settings.brokers}
        try:
            self._kafka.Producer(self._options | _PRODUCER | {"bootstrap.servers": ""})
        except self._kafka.KafkaException as error:
            raise InputError(f"kafka.options: {error.args[0].str()}") from None

    @contextmanager
    def producer(self) -> Iterator[Any]:
        """What it has not delivered in the end, it never will."""
        producer = self._kafka.Producer(self._options | _PRODUCER)
        try:
            yield producer
        finally:
            producer.purge()

    @contextmanager
    def reader(self, topic: str) -> Iterator["Reader"]:
        """The library's errors within this become a `FeedError`."""
        outages: list[str] = []

        def note(error: Any) -> None:
            if error.fatal() or error.code() == error._ALL_BROKERS_DOWN:
                outages.append(error.str())

        own = {"group.id": self.settings.consumer_group, "error_cb": note}
        try:
            with closing(self._kafka.Consumer(self._options | _CONSUMER | own)) as consumer:
                yield Reader(self._kafka, consumer, topic, outages)
        except self._kafka.KafkaException as error:
            raise FeedError(f"{self.settings.brokers}: {error.args[0].str()}") from None


class Reader:
    """Of one topic. It fails after an outage, since the topic may no longer be the same."""

    def __init__(self, kafka: Any, consumer: Any, topic: str, outages: list[str]) -> None:
        self._kafka, self._consumer, self._topic, self._outages = kafka, consumer, topic, outages

    def partitions(self) -> list[int]:
        found = self._consumer.list_topics(self._topic, PATIENCE).topics[self._topic]
        if found.error or not found.partitions:
            why = found.error.str() if found.error else "it has no partitions"
            raise FeedError(f"the topic {self._topic} cannot be used ({why}); has it been created?")
        return sorted(found.partitions)

    def span(self, partition: int) -> tuple[int, int]:
        """Its first offset, and the one after its last. Call `start` afterwards.

        Tansu lists an end that is too early, so it is taken from the answer to a fetch.
        """
        [place] = self._places({partition: 0})
        low, high = self._consumer.get_watermark_offsets(place, PATIENCE)
        next(self._fetch(partition, high))
        return low, max(high, self._consumer.get_watermark_offsets(place, cached=True)[1])

    def start(self, offsets: Offsets) -> None:
        self._consumer.assign(self._places(offsets))

    def take(self, most: int) -> list[Message]:
        """Wait a moment for one message, and add those that are at hand."""
        return [message for message in self._poll(most) if not message.error()]

    def between(self, partition: int, first: int, stop: int) -> Iterator[Message]:
        """The messages from one offset to before another. Call `start` afterwards."""
        for message in self._fetch(partition, first) if first < stop else ():
            if message.error() or message.offset() >= stop:
                return
            yield message
            if message.offset() == stop - 1:
                return

    def commit(self, offsets: Offsets) -> None:
        self._consumer.commit(offsets=self._places(offsets), asynchronous=True)

    def _fetch(self, partition: int, first: int) -> Iterator[Message]:
        self.start({partition: first})
        heard = time.monotonic()
        while time.monotonic() - heard < PATIENCE:
            for message in self._poll(1_000):
                yield message
                heard = time.monotonic()
        raise FeedError(f"partition {partition} of {self._topic} does not answer")

    def _poll(self, most: int) -> list[Message]:
        """A message with an error marks the end of its partition."""
        first = self._consumer.poll(0.2)
        messages = [] if first is None else [first, *self._consumer.consume(most, 0)]
        errors = [error for message in messages if (error := message.error())]
        faults = [error.str() for error in errors if error.code() != error._PARTITION_EOF]
        if self._outages or faults:
            raise FeedError(f"cannot read {self._topic}: {[*self._outages, *faults][0]}")
        return messages

    def _places(self, offsets: Mapping[int, int]) -> list[Any]:
        return [self._kafka.TopicPartition(self._topic, *each) for each in offsets.items()]


def _fill(value: object) -> object:
    try:
        return (
            VARIABLE.sub(lambda name: os.environ[name[1]], value) if type(value) is str else value
        )
    except KeyError as name:
        raise InputError(f"kafka.options: the environment variable {name} is not set") from None
