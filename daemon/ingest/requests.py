"""The requests that the log's writer accepts, and the receipt that it returns."""

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

from ...config import InputError, Posted
from ...store.entries import Kind
from ...store.feeds import FeedRow
from .batch import EventBatch


class Request(NamedTuple):
    """Events from one sender, which are accepted or refused together."""

    events: EventBatch | Sequence[Posted]
    history: bool = False
    by_agent: bool = False  # sent with an agent's token, which cannot withdraw what is scored
    account: str = ""  # the sender's backlog, in which its events are counted
    found: bool = False  # a feed found it after its first load, so its forecasts may be late
    corrections: Collection[int] = ()  # positions of events that are known not to be retries


class Decision(NamedTuple):
    """An entry that the daemon logs for itself, such as the adoption of a refit."""

    stream: str
    kind: Kind
    content: str = "{}"


class Changes(NamedTuple):
    """Streams' new settings. They are logged together, so that a group is rebuilt as one."""

    settings: dict[str, str]


class Floors(NamedTuple):
    """For some streams of a group, the period before which retention prunes their events."""

    ordinals: dict[str, int]


class Stray(NamedTuple):
    """An event that was accepted, but whose period or time looks like a mistake."""

    position: int  # in its request
    stream: str
    reason: str


class Receipt(NamedTuple):
    """The answer to a request that was accepted."""

    accepted: int
    duplicates: int
    seq: int  # the log's last seq, once the request was in it
    strays: Sequence[Stray] = ()  # the first of them

    def answer(self) -> dict[str, Any]:
        """Return the receipt as JSON, with `strays` only if there are some."""
        strays = {"strays": [each._asdict() for each in self.strays]} if self.strays else {}
        return {"accepted": self.accepted, "duplicates": self.duplicates, "seq": self.seq} | strays


class Parcel(NamedTuple):
    """Several requests that are logged in one commit with a feed's position in its source.

    Each request is accepted or refused by itself.
    """

    requests: Sequence[Request | InputError]
    places: Callable[[Sequence[Receipt | InputError]], Sequence[FeedRow]]  # given the answers


Order = Request | Parcel | Decision | Changes | Floors
"""Anything that the log's writer accepts."""
