"""Which of a stream's periods have had events lately, so that going back need not read the rest."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ....store.entries import Entry
from ..ordering import MIN_KEY, Placed

if TYPE_CHECKING:
    from .stream import EventsSeen

_KEPT, _MOST = 64, 96  # periods


@dataclass
class RecentPeriods:
    """The time of the last event in each recent period, and a summary of the older periods.

    It depends only on the batches, so checkpoints do not affect how a stream goes back.
    """

    times: dict[int, int] = field(default_factory=dict)  # by ordinal: of its last event
    # Of the periods that it has dropped: the last time, the highest ordinal, and at least the names
    # that their events have.
    older_time: int = MIN_KEY.time
    older_ordinal: int = MIN_KEY.time
    older_names: set[str] = field(default_factory=set)

    def add(self, events: Sequence[Placed], seen: "EventsSeen") -> None:
        """Note some new events. `seen` is the summary of the events before them."""
        times = self.times
        for key, entry in events:
            if times.get(entry.ordinal, MIN_KEY.time) < key.time:
                times[entry.ordinal] = key.time
        if len(times) <= _MOST:
            return
        dropped = set(sorted(times, key=lambda ordinal: (times[ordinal], ordinal))[:-_KEPT])
        self.drop(dropped)
        self.older_names.update(name for name, _ in last_periods(seen))
        alike = {
            (e.horizon, e.variables, e.forecasts.agents): e
            for _, e in events
            if e.ordinal in dropped
        }
        for entry in alike.values():
            self.older_names.update(names_of(entry))

    def drop(self, ordinals: Iterable[int]) -> None:
        for ordinal in ordinals:
            self.older_time = max(self.older_time, self.times.pop(ordinal))
            self.older_ordinal = max(self.older_ordinal, ordinal)

    def since(self, time: int) -> set[int] | None:
        """Return the periods with events from a time on, or None if that is too long ago to say."""
        if time <= self.older_time:
            return None
        return {ordinal for ordinal, last in self.times.items() if last >= time}


def names_of(entry: Entry) -> Iterator[str]:
    """Yield a name for each agent and target of a forecast, or each variable of an observation."""
    if entry.kind == "forecast":
        yield from map(_agent_name, entry.forecasts.agents)
        yield from (_target_name(entry.horizon, variable) for variable in entry.variables)
    elif entry.kind == "observation":
        yield from map(_variable_name, entry.variables)


def last_periods(seen: "EventsSeen") -> Iterator[tuple[str, int]]:
    """Yield the name of each agent, target and variable, with the last period that it has had."""
    yield from ((_agent_name(agent), origin) for agent, origin in seen.origins.items())
    yield from ((_variable_name(name), ordinal) for name, ordinal in seen.observed.items())
    for horizon, own in seen.open.items():
        yield from ((_target_name(horizon, name), ordinal) for name, ordinal in own.items())


def _agent_name(agent: str) -> str:
    return f"agent {agent}"


def _target_name(horizon: int, variable: str) -> str:
    return f"target {horizon} {variable}"


def _variable_name(variable: str) -> str:
    return f"variable {variable}"
