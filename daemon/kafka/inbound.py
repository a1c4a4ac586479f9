"""Reading events from a topic. Each message is treated as the body of one request."""

import logging
import threading
import zlib
from collections.abc import Sequence
from typing import Any

from ...config import InputError, limits
from ...store import feeds
from ..feeds.health import FeedError
from ..ingest.requests import Parcel, Receipt, Request
from ..readers import decode_events, validate_events
from ..service.service import Service
from .broker import Broker, Link, Message, Offsets, TopicReader, key_of
from .partitions import PartitionMerger, SplitGroups
from .topic_writer import Ends, OutgoingMessage, TopicWriter, open_writer

_AT_ONCE = 500  # messages
_LONGEST_COPY = 900_000  # bytes of a message in its dead letter, as brokers take 1 MB by default
_LONGEST_REASON = 2_000  # characters
_LOOK_EVERY = 60  # seconds between looks at other daemons' partitions
_LOOK_BACK = 100  # messages of each

logger = logging.getLogger(__name__)

_Refusal = tuple[str, str | None, str | None, str]
"""A dead letter as JSON holds it: its name, its key and value in Latin-1, and the reason."""


class Inbound(Link):
    """The link that reads events.

    A message's offset is stored in the same commit as its events, or as its dead letter if it is
    refused. So a crash neither loses nor repeats a message.
    """

    def __init__(self, topic: str, broker: Broker, service: Service) -> None:
        super().__init__(topic, broker, service)
        self._splits = SplitGroups(broker.settings.partitions)

    def run(self, stopping: threading.Event) -> None:
        if not self._broker.settings.partitions:
            return super().run(stopping)
        watcher = threading.Thread(target=self._watch_others, args=[stopping])
        watcher.start()
        super().run(stopping)
        return watcher.join()

    def health(self) -> dict[str, Any]:
        health = super().health()
        if splits := self._splits.problems():
            health["health"] = "failed" if health["error"] else "degraded"
            health["set_aside"] |= {"split_group": len(splits)}
            health["problems"] = [*splits, *health["problems"]][: limits.PROBLEMS_SHOWN]
        return health

    def _serve(self, stopping: threading.Event) -> None:
        service = self._service
        places = self._places()
        refusals, ends = (places.get("", {}).get(key) for key in ("refusals", "ends"))
        topic = self._broker.settings.dead_letter_topic
        unsent = {r[0] for r in refusals or ()}
        with (
            open_writer(self._broker, topic, ends, unsent) as dead,
            self._broker.reader(self._topic) as reader,
        ):
            self._send_dead_letters(refusals or [], dead)
            spans = {each: reader.span(each) for each in self._owned(reader)}
            offsets = {each: self._resume(reader, each, spans[each], places) for each in spans}
            merged = PartitionMerger(
                reader, offsets, {each: high for each, (_, high) in spans.items()}
            )
            reader.commit(offsets)
            while not stopping.is_set():
                if service.backlog.waiting() >= service.settings.max_backlog:
                    stopping.wait(0.1)
                elif messages := merged.take(_AT_ONCE):
                    self._send_dead_letters(self._store(messages, dead.ends), dead)
                    reader.commit({each.partition(): each.offset() + 1 for each in messages})
                self.tracker.succeed()

    def _owned(self, reader: TopicReader) -> list[int]:
        found = reader.partitions()
        wanted = self._broker.settings.partitions
        if missing := set(wanted) - set(found):
            raise FeedError(f"the topic {self._topic} has no partition {min(missing)}")
        return wanted or found

    def _resume(
        self,
        reader: TopicReader,
        partition: int,
        span: tuple[int, int],
        places: dict[str, feeds.State],
    ) -> int:
        """Return the offset after the last one stored, or the first if the topic was replaced."""
        (low, high) = span
        place = places.get(str(partition))
        if place is None:
            return low
        last = place["offset"]
        where = f"partition {partition} of {self._topic}"
        if last < low:
            if lost := low - last - 1:
                logger.error("%d messages expired from %s before they were read", lost, where)
            return low
        marks = map(_mark, reader.between(partition, last, last + 1))
        if last >= high or any(mark != place["mark"] for mark in marks):
            logger.warning("%s has been replaced, so it is read from its start", where)
            return low
        return last + 1

    def _store(self, messages: Sequence[Message], ends: Ends) -> list[_Refusal]:
        """Log the messages' events with their offsets, and return the dead letters to send."""
        refusals: list[_Refusal] = []

        def places(answers: Sequence[Receipt | InputError]) -> list[feeds.FeedRow]:
            pairs = zip(messages, answers, strict=True)
            refusals[:] = [_refusal(m, why) for m, why in pairs if isinstance(why, InputError)]
            last = {str(each.partition()): each for each in messages}
            states = {n: {"offset": each.offset(), "mark": _mark(each)} for n, each in last.items()}
            states[""] = self._own({"refusals": refusals, "ends": ends})
            return feeds.rows(self.name, {item: (state, {}) for item, state in states.items()})

        receipt = self._service.submit(Parcel([*map(self._request, messages)], places)).result()
        self._count += receipt.accepted
        self.tracker.succeed(receipt.accepted)
        return refusals

    def _request(self, message: Message) -> Request | InputError:
        settings = self._service.settings
        body = message.value() or b""
        try:
            if len(body) > settings.max_body_bytes:
                raise InputError(f"it is over {settings.max_body_bytes} bytes (max_body_bytes)")
            most = settings.max_request_events
            if len(raw_events := decode_events(body, most + 1)) > most:
                raise InputError(f"it holds over {most} events (max_request_events)")
            events = validate_events(raw_events)
            for stream in {event.stream for event in events}:
                key = key_of(self._service.admission.group_of(stream))
                # With another key, a group could be split among daemons.
                if self._broker.settings.partitions and message.key() != key:
                    raise InputError(f"its key must be {key.decode()!r}, for {stream!r}")
                self._note(key, message.partition())
        except InputError as error:
            return error
        return Request(events, dict(message.headers() or ()).get("history") == b"true")

    def _note(self, key: bytes, partition: int) -> None:
        if self._splits.note(key, partition):
            logger.warning("in %s, %s", self._topic, self._splits.describe(key))

    def _watch_others(self, stopping: threading.Event) -> None:
        """Read the newest keys on other daemons' partitions, to notice a group that is split."""
        seen: Offsets = {}
        while not stopping.is_set():
            try:
                with self._broker.reader(self._topic) as reader:
                    for each in set(reader.partitions()) - set(self._broker.settings.partitions):
                        if stopping.is_set():
                            return
                        low, high = reader.span(each)
                        first = max(low, high - _LOOK_BACK, seen.get(each, 0))
                        for message in reader.between(each, first, high):
                            self._note(message.key() or b"", each)
                        seen[each] = high
            except FeedError as error:  # their own daemons report it
                logger.debug("cannot look at the other partitions of %s: %s", self._topic, error)
            stopping.wait(_LOOK_EVERY)

    def _send_dead_letters(self, refusals: Sequence[_Refusal], dead: TopicWriter) -> None:
        if not refusals:
            return
        dead.send(
            OutgoingMessage(name, _bytes(key), _bytes(value), {"densecast-reason": reason})
            for name, key, value, reason in refusals
        )
        self._save(ends=dead.ends)
        self._refused += len(refusals)
        news = [f"{name}: {reason}" for name, _, _, reason in refusals]
        self._problems = [*self._problems, *news][-limits.PROBLEMS_SHOWN :]
        logger.warning("%d messages of %s went to its dead letters", len(refusals), self._topic)


def _mark(message: Message) -> str:
    """Return a fingerprint of a message, to tell later whether its offset still holds it."""
    return f"{message.timestamp()[1]}-{zlib.crc32(message.value() or b''):08x}"


def _refusal(message: Message, error: InputError) -> _Refusal:
    name = f"{message.topic()}/{message.partition()}/{message.offset()}/{_mark(message)}"
    reason = str(error)[:_LONGEST_REASON].encode(errors="replace").decode()
    return name, _text(message.key()), _text(message.value()), reason


def _text(data: bytes | None) -> str | None:
    return None if data is None else data[:_LONGEST_COPY].decode("latin-1")


def _bytes(text: str | None) -> bytes | None:
    return None if text is None else text.encode("latin-1")
