"""Telling a new event from a repeat, so that every sender may retry."""

from collections.abc import Iterable

from ...store.log import Entry
from .records import value_of
from .timeline import DAWN


class Repeats:
    """It starts from the log's events for the periods in question, and the ids that it has seen."""

    def __init__(self, logged: Iterable[Entry], ids: set[str]) -> None:
        self._ids = ids
        self._stated: set[object] = set()
        self._current: dict[object, tuple[int, object]] = {}  # a time, and what was said
        for entry in logged:
            self._add(entry, _parts(entry), entry.received)

    def admit(self, entry: Entry, received: int) -> bool:
        """Whether an event is new. If so, it is remembered."""
        parts = _parts(entry)
        if entry.stated is not None:
            repeated = all((*part, entry.stated) in self._stated for part in parts)
        else:
            unchanged = (self._current.get(slot, (0, None))[1] == said for slot, said in parts)
            repeated = entry.id is None and all(unchanged)
        if repeated or entry.id in self._ids:
            return False
        self._add(entry, parts, received)
        return True

    def _add(self, entry: Entry, parts: list[tuple[object, object]], received: int) -> None:
        if entry.id:
            self._ids.add(entry.id)
        for slot, said in parts:
            self._stated.add((slot, said, entry.stated))
            time, _ = self._current.get(slot, (DAWN.time, None))
            if entry.stated is None:  # it comes after whatever is there
                self._current[slot] = time if entry.history else max(time, received), said
            elif entry.stated >= time:
                self._current[slot] = entry.stated, said


def _parts(entry: Entry) -> list[tuple[object, object]]:
    """For each variable, whose say on what this is, and what it says."""
    slot = entry.stream, entry.kind, entry.ordinal, entry.horizon, entry.agent
    return [
        ((*slot, name), value_of(entry, name) if entry.kind == "observation" else entry.content)
        for name in entry.variables
    ]
