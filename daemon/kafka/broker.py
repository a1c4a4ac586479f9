"""Connecting to Kafka: its clients, their errors, and the base class of both directions."""

import logging
import os
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from typing import Any

from ...config import InputError
from ...config.feeds import KafkaSettings
from ..extras import import_extra
from ..feeds.address import VARIABLE, hide
from ..feeds.health import FeedError
from ..feeds.link import BaseLink
from ..service.service import Service

PATIENCE = 10  # seconds for the cluster to answer

_COMMIT_WAIT_MS = 3_000  # for which closing waits to commit to a broker that is down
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
_SECRET = re.compile(r"password|passphrase|secret|key\.pem|oauthbearer\.config")  # an option's name
_HUNG_UP = re.compile(r"Disconnected|transport failure")
_VARYING = re.compile(r" \(after \d+ms in state [^)]*\)")  # or each retry would be a new error

Message = Any
Offsets = dict[int, int]
"""An offset for each partition."""

logger = logging.getLogger(__name__)


class _ExplainedError(FeedError):
    pass


class ClientErrors:
    """Collects the errors that a client reports to its `error_cb`.

    A call that fails says only that no broker could be reached. The cause arrives through here.
    """

    def __init__(self, protocol: object) -> None:
        self.outage: str | None = None
        self._protocol = protocol
        self._security: str | None = None  # the last failure of TLS or SASL
        self._other: str | None = None

    def note(self, error: Any) -> None:
        if error.fatal() or error.code() == error._ALL_BROKERS_DOWN:
            self.outage = self.outage or error.str()
        elif error.code() in (error._SSL, error._AUTHENTICATION):
            self._security = _VARYING.sub("", error.str())
        else:
            self._other = _VARYING.sub("", error.str())

    def explain(self, failure: str) -> str:
        cause = self._security or self._other
        told = f"{failure}; last, {cause}" if cause else failure
        # A listener that expects another protocol only hangs up.
        if not self._security and _HUNG_UP.search(cause or failure):
            return f"{told}; does the listener use the security.protocol {self._protocol}?"
        return told


class Broker:
    """Makes producers and readers from the settings, and keeps secrets out of their errors."""

    def __init__(self, settings: KafkaSettings) -> None:
        self.settings = settings
        self._kafka = import_extra("confluent_kafka", "kafka")
        options = {name: _fill(value) for name, value in settings.options.items()}
        self._secrets = [str(value) for name, value in options.items() if _SECRET.search(name)]
        filled = VARIABLE.findall(" ".join(map(str, settings.options.values())))
        self._secrets += [os.environ[name] for name in filled]
        self._protocol = options.get("security.protocol", "PLAINTEXT")
        quiet = {"logger": logger, "log_level": 0}  # a link reports each failure once
        self._options = quiet | options | {"bootstrap.servers": settings.brokers}
        try:
            self._kafka.Producer(self._options | _PRODUCER | {"bootstrap.servers": ""})
        except self._kafka.KafkaException as error:
            why = hide(self._secrets, error.args[0].str())
            raise InputError(f"kafka.options: {why}") from None

    @contextmanager
    def producer(self) -> Iterator[Any]:
        """Open a producer. Messages that are undelivered when it closes are discarded."""
        troubles = ClientErrors(self._protocol)
        producer = self._kafka.Producer(self._options | _PRODUCER | {"error_cb": troubles.note})
        try:
            with self._explaining(producer, troubles):
                yield producer
        finally:
            producer.purge()

    @contextmanager
    def reader(self, topic: str) -> Iterator["TopicReader"]:
        troubles = ClientErrors(self._protocol)
        own = {"group.id": self.settings.consumer_group, "error_cb": troubles.note}
        if "group.protocol" not in self._options:  # the newer protocol forbids this option
            own["session.timeout.ms"] = _COMMIT_WAIT_MS
        with (
            closing(self._kafka.Consumer(self._options | _CONSUMER | own)) as consumer,
            self._explaining(consumer, troubles),
        ):
            yield TopicReader(self._kafka, consumer, topic, troubles)

    @contextmanager
    def _explaining(self, client: Any, troubles: ClientErrors) -> Iterator[None]:
        """Turn a failure in the block into a `FeedError` that gives its cause and hides secrets."""
        try:
            yield
        except _ExplainedError:  # by another client, within this one's block
            raise
        except (self._kafka.KafkaException, FeedError) as error:
            with suppress(self._kafka.KafkaException):
                client.poll(0)  # which calls `error_cb`
            ours = isinstance(error, FeedError)
            failure = str(error) if ours else f"{self.settings.brokers}: {error.args[0].str()}"
            raise _ExplainedError(hide(self._secrets, troubles.explain(failure))) from None


class TopicReader:
    """A consumer of one topic. It fails after an outage, since the topic may have been replaced."""

    def __init__(self, kafka: Any, consumer: Any, topic: str, troubles: ClientErrors) -> None:
        self._kafka = kafka
        self._consumer = consumer
        self._troubles = troubles
        self.topic = topic

    def partitions(self) -> list[int]:
        found = self._consumer.list_topics(self.topic, PATIENCE).topics[self.topic]
        if found.error or not found.partitions:
            why = found.error.str() if found.error else "it has no partitions"
            forbidden = found.error and found.error.code() == found.error.TOPIC_AUTHORIZATION_FAILED
            hint = "" if forbidden else "; has it been created?"
            raise FeedError(f"the topic {self.topic} cannot be used ({why}){hint}")
        return sorted(found.partitions)

    def span(self, partition: int) -> tuple[int, int]:
        """Return a partition's first offset and the one after its last. Call `start` afterwards.

        The Tansu broker lists an end that is too early, so the end is also taken from a fetch.
        """
        [place] = self._places({partition: 0})
        low, high = self._consumer.get_watermark_offsets(place, PATIENCE)
        next(self._fetch(partition, high))
        return low, max(high, self.last_known_end(partition))

    def last_known_end(self, partition: int) -> int:
        """Return a partition's end as of the last fetch, or a negative number before any fetch."""
        return self._consumer.get_watermark_offsets(*self._places({partition: 0}), cached=True)[1]

    def start(self, offsets: Offsets) -> None:
        self._consumer.assign(self._places(offsets))

    def pause(self, partition: int, paused: bool) -> None:
        (self._consumer.pause if paused else self._consumer.resume)(self._places({partition: 0}))

    def poll(self, most: int) -> list[Message]:
        """Wait a moment for one message, and add those that are at hand.

        A message with an error marks the end of its partition.
        """
        first = self._consumer.poll(0.2)
        messages = [] if first is None else [first, *self._consumer.consume(most, 0)]
        errors = [error for message in messages if (error := message.error())]
        faults = (error.str() for error in errors if error.code() != error._PARTITION_EOF)
        if fault := self._troubles.outage or next(faults, None):
            raise FeedError(f"cannot read {self.topic}: {fault}")
        return messages

    def between(self, partition: int, first: int, stop: int) -> Iterator[Message]:
        """Yield the messages from offset `first` to before `stop`. Call `start` afterwards."""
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
            for message in self.poll(1_000):
                yield message
                heard = time.monotonic()
        raise FeedError(f"partition {partition} of {self.topic} does not answer")

    def _places(self, offsets: Mapping[int, int]) -> list[Any]:
        return [self._kafka.TopicPartition(self.topic, *each) for each in offsets.items()]


def _fill(value: object) -> object:
    try:
        return (
            VARIABLE.sub(lambda name: os.environ[name[1]], value) if type(value) is str else value
        )
    except KeyError as name:
        raise InputError(f"kafka.options: the environment variable {name} is not set") from None


class Link(BaseLink):
    """One direction of traffic with one topic."""

    def __init__(self, topic: str, broker: Broker, service: Service) -> None:
        super().__init__("kafka", topic, f"{broker.settings.brokers}/{topic}", service)
        self._topic, self._broker = topic, broker
        self.stale_after = broker.settings.stale_after.total_seconds()


def key_of(group: str) -> bytes:
    """Return the message key of a group."""
    return group.removesuffix("/").encode()
