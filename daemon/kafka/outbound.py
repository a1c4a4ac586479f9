"""Sending each new version of a forecast to a topic."""

import threading

from ...store import queries
from ..rows import dumps
from ..service.service import Service
from .broker import Broker, Link, key_of
from .topic_writer import OutgoingMessage, open_writer

_AT_ONCE = 2_000  # versions
_POLL = 0.05  # seconds


class Outbound(Link):
    def __init__(self, topic: str, broker: Broker, service: Service) -> None:
        """Go on from the stored position.

        A newly named topic starts with the next version issued.
        """
        super().__init__(topic, broker, service)
        if not self._places():
            self._save(after=service.engine.writer.last_id, ends=None)

    def _serve(self, stopping: threading.Event) -> None:
        place = self._places()[""]
        writer = self._service.engine.writer
        after = place["after"]
        unsure = {letter.name for letter in self._page(place["after"])[0]}
        with open_writer(self._broker, self._topic, place["ends"], unsure) as topic:
            if place["ends"] is None:
                self._save(after=after, ends=topic.ends)
            while not stopping.is_set():
                self.tracker.succeed()
                if writer.last_id <= after:
                    stopping.wait(_POLL)
                    continue
                letters, after = self._page(after)
                if letters:
                    topic.send(letters)
                    self._save(after=after, ends=topic.ends)
                    self._count += len(letters)
                    self.tracker.succeed(len(letters))

    def _page(self, after: int) -> tuple[list[OutgoingMessage], int]:
        """Return messages for the next versions after an id, and the last id that they cover."""
        service = self._service
        rows, end = queries.page(service.database, after, service.engine.writer.last_id, _AT_ONCE)
        groups = service.admission.groups(row["stream"] for row in rows)
        letters = [
            OutgoingMessage(
                f"{stream}/{row['version']}", key_of(groups[stream]), dumps(row).encode()
            )
            for row in rows
            for stream in [row["stream"]]
        ]
        return letters, end
