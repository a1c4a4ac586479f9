"""Telling a new event from a repeat, so that every sender may retry."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from ...config.packing import from_numbers
from ...config.strays import is_ahead
from ...store.entries import Entry
from ..engine.ordering import MIN_KEY
from ..engine.withdrawals import named_by, sift

_Task = tuple[str, int, int, str]
"""A stream, an ordinal, a horizon and a variable."""

_Claims = list[tuple[object, object]]
"""For each agent and variable of an entry, the slot that it fills and the value that it gives."""

_NOTHING = MIN_KEY.time, None


class Duplicates:
    """Finds the repeats among one request's entries.

    A forecast can only repeat or revise another by the same agent for the same task. Most have no
    such other, and are accepted a whole entry at a time. The rest are called contested: each gets
    an entry of its own, and they are compared one by one.
    """

    def __init__(self, entries: Sequence[Entry], logged: Sequence[Entry], ids: set[str]) -> None:
        """Start from the `logged` events of the request's periods, and the `ids` already seen."""
        self._ids = ids
        self._contested = _contested(entries, logged)
        self._stated: set[object] = set()
        self._by_time: dict[object, dict[int, object]] = defaultdict(dict)  # what stands, by slot
        self._current: dict[object, tuple[int, object]] = {}  # a time, and what was said
        self._periods: dict[tuple[str, int], list[Entry]] = defaultdict(list)
        self.entries = sorted(chain.from_iterable(map(self._separated, entries)))
        """The request's entries, to be given to `admit` in this order."""
        for entry in logged:
            self._add(entry, entry.received, self._claims(entry))

    def period(self, entry: Entry) -> list[Entry]:
        """Return the events so far of an entry's period, including withdrawals."""
        return self._periods[entry.stream, entry.ordinal]

    def admit(self, entry: Entry, received: int, is_correction: bool = False) -> bool:
        """Return whether an entry is new. If so, it is remembered.

        A correction may go back to a value that has been replaced under the same time.
        """
        claims = self._claims(entry)
        if entry.kind == "withdrawal":
            repeated = not any(named_by(entry, e) for e in sift(self.period(entry)).standing)
        elif len(claims) < len(entry.variables):
            repeated = False
        elif entry.stated is not None and is_correction:
            repeated = all(self._by_time[slot].get(entry.stated) == said for slot, said in claims)
        elif entry.stated is not None:
            repeated = all((*claim, entry.stated) in self._stated for claim in claims)
        else:
            unchanged = (self._current.get(slot, _NOTHING)[1] == said for slot, said in claims)
            repeated = entry.id is None and all(unchanged)
        if repeated or entry.id in self._ids:
            return False
        self._add(entry, received, claims)
        return True

    def _separated(self, entry: Entry) -> Iterable[Entry]:
        """Split an entry so that each contested forecast is alone."""
        agents = entry.forecasts.agents
        if len(agents) < 2 or not (contested := self._contested.get(next(_tasks(entry)))):
            return (entry,)
        rest = [place for place, agent in enumerate(agents) if agent not in contested]
        alone = [[place] for place, agent in enumerate(agents) if agent in contested]
        parts = (entry.forecasts.take(places) for places in [*alone, rest] if places)
        return [entry._replace(seq=max(part.seqs), forecasts=part) for part in parts]

    def _claims(self, entry: Entry) -> _Claims:
        """Return the slots and values of an observation, or of an entry's contested forecasts."""
        if entry.kind == "observation":
            period = entry.stream, entry.ordinal
            return [((period, name), entry.value(name)) for name in entry.variables]
        return [
            ((task, agent), (shape, *from_numbers(numbers)))  # so that -0.0 is 0.0
            for task in _tasks(entry)
            if task in self._contested
            for agent, _, shape, numbers in zip(*entry.forecasts, strict=True)
            if agent in self._contested[task]
        ]

    def _add(self, entry: Entry, received: int, claims: _Claims) -> None:
        if entry.id:
            self._ids.add(entry.id)
        period = self.period(entry)
        period.append(entry)
        if entry.kind == "withdrawal":
            for slot, _ in chain.from_iterable(map(self._claims, period)):
                self._current.pop(slot, None)
                self._by_time.pop(slot, None)
            for event in sift(period).standing:
                self._note(event, self._claims(event), event.received or received)
        self._note(entry, claims, received)

    def _note(self, entry: Entry, claims: _Claims, received: int) -> None:
        """Update each slot's current value, which is the one with the latest time."""
        for slot, said in claims:
            time, _ = self._current.get(slot, _NOTHING)
            if entry.stated is None:  # it comes after whatever is there
                self._current[slot] = time if entry.history else max(time, received), said
                continue
            self._stated.add((slot, said, entry.stated))
            self._by_time[slot][entry.stated] = said
            if is_ahead(entry.stated, received):
                self._current[slot] = time, said
            elif entry.stated >= time:
                self._current[slot] = entry.stated, said


def _tasks(entry: Entry) -> Iterator[_Task]:
    return ((entry.stream, entry.ordinal, entry.horizon, name) for name in entry.variables)


def _contested(entries: Sequence[Entry], logged: Sequence[Entry]) -> dict[_Task, set[str]]:
    """Return, for each task of a request, the agents that have forecast it more than once."""
    agents: dict[_Task, list[str]] = defaultdict(list)
    for entry in entries:
        for task in _tasks(entry) if entry.kind == "forecast" else ():
            agents[task] += entry.forecasts.agents
    for entry in logged:
        for task in _tasks(entry):
            if task in agents:
                agents[task] += entry.forecasts.agents
    return {
        task: {agent for agent, count in Counter(names).items() if count > 1}
        for task, names in agents.items()
        if len(set(names)) < len(names)
    }
