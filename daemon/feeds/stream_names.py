"""Choosing the stream for a download whose table names none.

A file is named for what it holds, but a web service has one address for all its series. So the
stream takes the feed's name, unless the address ends in a file name that no other feed has. Each
choice is stored, so that neither a new feed nor an upgrade separates a feed from its history.
"""

from collections import Counter
from typing import NamedTuple

from ...store import feeds
from ..service.service import Service
from .address import WebAddress
from .file_reading import UNNAMED
from .health import UNREADABLE
from .intake import SELF

_CHOICES = ""  # they are stored as the items of a feed with this name, which no real one can have


class StreamChoice(NamedTuple):
    stream: str
    stem: str  # of the address for which it was chosen
    shared: str | None = None  # a stream that the feed has left, since another wrote to it too


def name_streams(service: Service) -> dict[str, StreamChoice]:
    """Choose and store the stream of each polled feed whose settings name none."""
    settings = service.settings
    addresses = {
        name: WebAddress(f"feed {name}", feed.url, feed.headers)
        for name, feed in settings.feed.items()
        if feed.url
    }
    stored = feeds.places(service.database, _CHOICES)
    held = {}
    for name, address in addresses.items():
        naming = (
            StreamChoice(**stored[name]) if name in stored else _unrecorded(name, address, service)
        )
        if naming and naming.stem == address.stem:
            held[name] = naming
    holders = Counter(naming.stream for naming in held.values())
    unnamed = {
        name: address
        for name, address in addresses.items()
        for tables in [settings.feed[name].tables or settings.tables]
        if not (tables.stream or tables.single_stream)
    }
    claims = holders + Counter(each.stem for name, each in unnamed.items() if name not in held)
    chosen = {}
    for name, address in unnamed.items():
        stem = address.stem
        if name not in held:
            is_own = address.names_a_file and claims[stem] == 1 and stem not in unnamed
            chosen[name] = StreamChoice(stem if is_own else name, stem)
        elif holders[held[name].stream] > 1:
            chosen[name] = StreamChoice(name, stem, shared=held[name].stream)
        else:
            chosen[name] = held[name]
    feeds.save(service.database, _CHOICES, {n: (each._asdict(), {}) for n, each in chosen.items()})
    return chosen


def _unrecorded(name: str, address: WebAddress, service: Service) -> StreamChoice | None:
    """Return the stream that a feed wrote to in a store of format 1: the stem of its address."""
    places = feeds.places(service.database, name)
    has_written = places.pop(SELF, {}).get("last_event")
    reasons = {reason for place in places.values() for reason in place["set_aside"]}
    unknown = has_written and reasons & {UNREADABLE, "empty_file"}  # its last answer does not tell
    if (UNNAMED in reasons or unknown) and address.stem in service.admission.setups:
        return StreamChoice(address.stem, address.stem)
    return None
