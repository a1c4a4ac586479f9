"""What may be asked of the log's writer, and its answer."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ...config import InputError, Posted
from ...store.entries import Kind
from ...store.feeds import FeedRow
from .batch import EventBatch


class Request(NamedTuple):
    events: EventBatch | Sequence[Posted]
    history: bool = False
    by_agent: bool = False  # if so, it may not withdraw what has been scored
    account: str = ""  # of the backlog, under which its events wait
    found: bool = False  # by a feed after its first load, so a known outcome makes a forecast late


class Decision(NamedTuple):
    """An entry that the daemon makes itself."""

    stream: str
    kind: Kind
    content: str = "{}"


class Changes(NamedTuple):
    """Streams' new settings. They are logged together, so that a group is rebuilt as one."""

    settings: dict[str, str]


class Floors(NamedTuple):
    """For some streams of a group, the period before which each is to forget its events."""

    ordinals: dict[str, int]


class Stray(NamedTuple):
    """An event that was accepted, but whose period or time looks like a mistake."""

    position: int  # in its request
    stream: str
    reason: str


class Receipt(NamedTuple):
    accepted: int
    duplicates: int
    seq: int  # of the log's last entry, once the request was in it
    strays: Sequence[Stray] = ()  # the first of them

    def answer(self) -> dict[str, Any]:
        """As JSON, which has `strays` only if there are some."""
        strays = {"strays": [each._asdict() for each in self.strays]} if self.strays else {}
        return {"accepted": self.accepted, "duplicates": self.duplicates, "seq": self.seq} | strays


class Parcel(NamedTuple):
    """Requests that are logged in one commit with a feed's place, each unless it is refused."""

    requests: Sequence[Request | InputError]
    places: Callable[[Sequence[Receipt | InputError]], Sequence[FeedRow]]  # given the answers


Order = Request | Parcel | Decision | Changes | Floors
