"""The record of renamed and deleted streams, which feeds need because their sources keep old names.

A feed's events follow a rename. After a deletion, a feed reads its sources again and treats that
stream's events as unsent, so that a stream which they still hold comes back whole.
"""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar

from ...config import Event
from ...store import Database, feeds

_FEED = _ITEM = ""  # under which they are stored, as no real feed has this name

_Key = TypeVar("_Key")


class FormerNames(NamedTuple):
    """The renames and deletions so far, keyed by the name that a source uses."""

    renamed: dict[str, str]  # the stream's name now
    deleted: dict[str, int]  # how many times

    @classmethod
    def load(cls, database: Database) -> "FormerNames":
        return cls(**feeds.places(database, _FEED).get(_ITEM, {"renamed": {}, "deleted": {}}))

    def save(self, database: Database) -> None:
        """Store the record among the feeds' states. Call this in a transaction."""
        database.add_rows("feeds", feeds.rows(_FEED, {_ITEM: (self._asdict(), {})}), replace=True)

    def after(self, stream: str, name: str | None) -> "FormerNames":
        """Return the record after a stream is renamed to `name`, or deleted if that is None."""
        sources = [old for old, now in ({stream: stream} | self.renamed).items() if now == stream]
        renamed = {old: now for old, now in self.renamed.items() if old not in sources}
        if name is not None:
            return self._replace(renamed=renamed | {old: name for old in sources if old != name})
        counts = {old: self.deleted.get(old, 0) + 1 for old in sources}
        return FormerNames(renamed, self.deleted | counts)

    @property
    def mark(self) -> str:
        """A suffix that changes with each deletion, and is empty before the first."""
        return f"-{sum(self.deleted.values())}" if self.deleted else ""

    def followed(self, event: Event) -> Event:
        """Return the event under its stream's current name."""
        name = self.renamed.get(event.stream)
        return event if name is None else event.model_copy(update={"stream": name})

    def as_remembered(self, events: Mapping[_Key, Event]) -> Mapping[_Key, Event]:
        """Return the events with each deleted stream's name altered, so that they look new."""
        if not self.deleted:
            return events
        return {
            key: event.model_copy(update={"stream": f"{event.stream}\x1f{count}"})
            if (count := self.deleted.get(event.stream))
            else event
            for key, event in events.items()
        }
