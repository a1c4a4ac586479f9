"""Telling a new event from a repeat, so that every sender may retry."""

from collections import defaultdict
from collections.abc import Iterable

from ...store.log import Entry
from ..engine.records import value_of
from ..engine.timeline import DAWN
from ..engine.withdrawals import named_by, sift

_Parts = list[tuple[object, object]]
_NOTHING = DAWN.time, None


class Repeats:
    """It starts from the log's events for the periods in question, and the ids that it has seen."""

    def __init__(self, logged: Iterable[Entry], ids: set[str]) -> None:
        self._ids = ids
        self._stated: set[object] = set()
        self._current: dict[object, tuple[int, object]] = {}  # a time, and what was said
        self._periods: dict[tuple[str, int], list[Entry]] = defaultdict(list)
        for entry in logged:
            self._add(entry, entry.received)

    def period(self, entry: Entry) -> list[Entry]:
        """The events so far of an entry's period, withdrawals among them."""
        return self._periods[entry.stream, entry.ordinal]

    def admit(self, entry: Entry, received: int) -> bool:
        """Whether an event is new. If so, it is remembered."""
        parts = _parts(entry)
        if entry.kind == "withdrawal":
            repeated = not any(named_by(entry, e) for e in sift(self.period(entry)).standing)
        elif entry.stated is not None:
            repeated = all((*part, entry.stated) in self._stated for part in parts)
        else:
            unchanged = (self._current.get(slot, _NOTHING)[1] == said for slot, said in parts)
            repeated = entry.id is None and all(unchanged)
        if repeated or entry.id in self._ids:
            return False
        self._add(entry, received, parts)
        return True

    def _add(self, entry: Entry, received: int, parts: _Parts | None = None) -> None:
        if entry.id:
            self._ids.add(entry.id)
        (period := self.period(entry)).append(entry)
        if entry.kind == "withdrawal":
            for slot, _ in (part for event in period for part in _parts(event)):
                self._current.pop(slot, None)
            for event in sift(period).standing:
                self._note(event, _parts(event), event.received or received)
        self._note(entry, parts or _parts(entry), received)

    def _note(self, entry: Entry, parts: _Parts, received: int) -> None:
        for slot, said in parts:
            time, _ = self._current.get(slot, _NOTHING)
            if entry.stated is None:  # it comes after whatever is there
                self._current[slot] = time if entry.history else max(time, received), said
                continue
            self._stated.add((slot, said, entry.stated))
            if entry.stated >= time:
                self._current[slot] = entry.stated, said


def _parts(entry: Entry) -> _Parts:
    """For each variable, whose say on what this is, and what it says."""
    _, _, stream, kind, _, _, content, ordinal, horizon, agent, variables, *_ = entry
    if kind == "forecast" and len(variables) == 1:  # as most are
        return [((stream, kind, ordinal, horizon, agent, variables[0]), content)]
    slot = stream, kind, ordinal, horizon, agent
    return [
        ((*slot, name), value_of(entry, name) if kind == "observation" else content)
        for name in variables
        if kind != "withdrawal"
    ]
