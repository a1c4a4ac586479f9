"""A summary of a stream's events so far. A replay of the whole log starts it afresh."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from ...config.calendars import Calendar
from ...store.log import Entry
from .records import BUILT_IN, Target, value_of
from .timeline import DAWN, Key, origin_of


@dataclass
class Seen:
    newest: Key = DAWN
    awaited: int | None = None  # the last period that a forecast without a time follows
    predicted: int | None = None  # the last period that has a predictor
    forecasts: int = 0
    observations: int = 0
    agents: list[str] = field(default_factory=list)
    origins: dict[str, int] = field(default_factory=dict)  # the last that each agent forecast from
    # By variable: the last period observed, and how many values there have been if all were counts.
    observed: dict[str, int] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    # By horizon and variable: the last period that has had forecasts to combine.
    open: dict[str, dict[str, int]] = field(default_factory=dict)

    @property
    def variables(self) -> list[str]:
        return sorted(set(self.observed).union(*self.open.values()))

    def latest(self, horizon: int) -> dict[int, set[str]]:
        """The periods of a horizon's latest forecasts, with the variables of each."""
        newest = self.open.get(str(horizon), {})
        return {
            p: {name for name in newest if newest[name] == p} for p in sorted({*newest.values()})
        }

    def silent(self, calendar: Calendar) -> list[str]:
        """The agents that have let two outcomes go by, after the one that they last forecast."""
        if not self.observed:
            return []
        cutoff = calendar.shift(max(self.observed.values()), -3)
        return sorted(agent for agent, origin in self.origins.items() if origin <= cutoff)

    def add_forecast(self, entry: Entry, calendar: Calendar) -> None:
        self.forecasts += 1
        if entry.agent not in self.agents:
            self.agents.append(entry.agent)
        origin = origin_of(entry, calendar)
        self.origins[entry.agent] = max(self.origins.get(entry.agent, origin), origin)
        if entry.history and entry.stated is None and entry.seq != BUILT_IN:
            self.awaited = origin if self.awaited is None else max(self.awaited, origin)

    def add_open(self, ordinal: int, targets: Iterable[Target]) -> None:
        for horizon, variable in targets:
            newest = self.open.setdefault(str(horizon), {})
            newest[variable] = max(newest.get(variable, ordinal), ordinal)

    def add_observation(self, entry: Entry) -> None:
        if entry.kind == "predictor":
            last = entry.ordinal if self.predicted is None else self.predicted
            self.predicted = max(last, entry.ordinal)
            return
        self.observations += 1
        for variable in entry.variables:
            value, count = value_of(entry, variable), self.counts.get(variable, 0)
            self.counts[variable] = count + 1 if min(count, value) >= 0 and value % 1 == 0 else -1
            self.observed[variable] = max(self.observed.get(variable, entry.ordinal), entry.ordinal)
