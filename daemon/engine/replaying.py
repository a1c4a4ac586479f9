"""Playing a group's entries, batch by batch."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from ...store.log import Entry
from .batches import ReadLog, apply
from .group import Group
from .output import Output
from .playing import Finished
from .state import Stream
from .tracks import describe

logger = logging.getLogger(__name__)


class Played(NamedTuple):
    """How a group fared. One that failed is gone, and must be loaded again."""

    name: str
    group: Group | None
    outputs: dict[str, Output]  # by stream
    error: str | None = None

    @classmethod
    def failure(cls, name: str, streams: Iterable[str], cause: BaseException) -> "Played":
        logger.debug("where %r failed", name, exc_info=cause)
        return cls(name, None, {stream: Output() for stream in streams}, describe(cause))


def replay(
    group: Group, entries: Iterable[Entry], read_log: ReadLog, finished: Finished | None = None
) -> Iterator[dict[str, Output]]:
    """Apply those of the entries that are new to the group."""
    for first, batch in groupby(entries, lambda entry: entry.batch):
        if first > group.seq:
            yield apply(group, list(batch), read_log, finished)


def played(group: Group, streams: Iterable[str], outputs: Iterable[dict[str, Output]]) -> Played:
    """Add up what a replay gives, for these streams and any others that it touches."""
    totals: dict[str, Output] = defaultdict(Output, {name: Output() for name in streams})
    for each in outputs:
        for name, output in each.items():
            totals[name].extend(output)
    for name, total in totals.items():
        total.scope = group[name].scope
    return Played(group.name, group, dict(totals))


def play_whole_log(name: str, entries: Sequence[Entry]) -> Played:
    """It needs no store, so it can run on another machine."""

    def read_log(until: int, streams: Sequence[str] | None) -> list[Entry]:
        wanted = set(names if streams is None else streams)
        return [entry for entry in entries if entry.batch <= until and entry.stream in wanted]

    names, group = sorted({entry.stream for entry in entries}), Group(name, Stream.blank)
    try:
        return played(group, names, replay(group, entries, read_log))
    except Exception as failure:
        return Played.failure(name, names, failure)
