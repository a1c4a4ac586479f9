"""All that a stream knows about one period."""

import hashlib
import json
from dataclasses import dataclass, field
from typing import NamedTuple

from ...config.calendars import Calendar
from ...config.settings import StreamSettings
from ...config.times import SECOND
from ...store.log import Entry
from .timeline import DUSK, Key, Placed

BUILT_IN = 0  # the seq of a built-in agent's forecast, which is not in the log

Holdings = dict[str, list[Placed]]
"""By variable, the agents' forecasts that go into a version or a lesson."""


class Target(NamedTuple):
    """What is forecast of a period."""

    horizon: int
    variable: str


class Version(NamedTuple):
    """A combined forecast that is, or may turn out to be, the final one."""

    target: Target
    combiner: str
    joint: bool  # whether it draws on the forecasts of other variables too
    basis: str  # which forecasts it holds
    number: int
    key: Key
    history: bool  # whether it was issued in a replay of history
    density: str


@dataclass
class Record:
    forecasts: list[Placed] = field(default_factory=list)  # in order of key
    vintages: list[Placed] = field(default_factory=list)
    versions: list[Version] = field(default_factory=list)
    taught: dict[str, str] = field(default_factory=dict)  # what each learner last had from it
    shown: dict[str, str] = field(default_factory=dict)  # a fingerprint of each row of results
    late: int = 0  # how many of its forecasts the results show as late

    @property
    def logged(self) -> list[Placed]:
        return [item for item in self.forecasts + self.vintages if item.entry.seq != BUILT_IN]

    @property
    def targets(self) -> list[Target]:
        return sorted({Target(e.horizon, name) for _, e in self.forecasts for name in e.variables})

    @property
    def values(self) -> dict[str, float]:
        """Each observed variable's newest vintage."""
        return {
            name: value_of(entry, name) for _, entry in self.vintages for name in entry.variables
        }

    def add(self, item: Placed) -> None:
        items = self.forecasts if item.entry.kind == "forecast" else self.vintages
        items.append(item)
        items.sort()

    def judges(self, target: Target) -> list[Placed]:
        """The vintages that can be a target's outcome: for a backcast, only later ones."""
        vintages = [item for item in self.vintages if target.variable in item.entry.variables]
        if target.horizon >= 0:
            return vintages
        first = next((key for key, entry in self.forecasts if _covers(entry, target)), DUSK)
        return [vintage for vintage in vintages if vintage.key > first]

    def cutoff(self, target: Target) -> Key:
        return next((key for key, _ in self.judges(target)), DUSK)

    def is_late(self, forecast: Placed, variable: str) -> bool:
        key, entry = forecast
        return entry.seq != BUILT_IN and key > self.cutoff(Target(entry.horizon, variable))

    def standing(self, target: Target, until: Key = DUSK) -> dict[str, Placed]:
        """Each agent's last forecast that is not late, by name."""
        cutoff = self.cutoff(target)
        last = {
            item.entry.agent: item
            for item in self.forecasts
            if _covers(item.entry, target)
            and item.key <= until
            and (item.key <= cutoff or item.entry.seq == BUILT_IN)
        }
        return dict(sorted(last.items()))

    def panel(
        self, target: Target, settings: StreamSettings, now: int | None = None, until: Key = DUSK
    ) -> list[Placed]:
        """The forecasts to combine. Their ages are taken `now`, or when the last one came."""
        standing = self.standing(target, until)
        items = [item for agent, item in standing.items() if agent not in settings.benchmarks]
        if not items or settings.max_age is None:
            return items
        now = max(item.time for item in items) if now is None else now
        return [i for i in items if i.time >= now - settings.max_age.total_seconds() * SECOND]

    def holdings(
        self, target: Target, joint: bool, settings: StreamSettings, now: int | None = None
    ) -> Holdings:
        """A target's panel. If `joint`, also the other variables' as they stood at its cutoff."""
        panels = {target.variable: self.panel(target, settings, now)}
        if joint:
            cutoff = self.cutoff(target)
            for other in self.targets:
                if other.horizon == target.horizon and other != target:
                    panels[other.variable] = self.panel(other, settings, now, cutoff)
        return {variable: panel for variable, panel in sorted(panels.items()) if panel}

    def outcome(self, target: Target, settings: StreamSettings, calendar: Calendar) -> float | None:
        judges, choice = self.judges(target), settings.outcome
        if not judges:
            return None
        if choice == "first":
            judges = judges[:1]
        elif isinstance(choice, int) and calendar.unit == "integer":
            judges = judges[: choice + 1]  # integer periods have no dates, so count revisions
        elif isinstance(choice, int):
            deadline = calendar.end(calendar.shift(judges[0].entry.ordinal, choice))
            judges = [vintage for vintage in judges if vintage.time <= deadline] or judges[:1]
        return value_of(judges[-1].entry, target.variable)

    def finals(self, target: Target, settings: StreamSettings) -> dict[str, Version]:
        """For each combiner, the first version that holds every forecast that counts."""
        own = [version for version in reversed(self.versions) if version.target == target]
        wanted = {j: basis(self.holdings(target, j, settings)) for j in {v.joint for v in own}}
        return {
            version.combiner: version for version in own if version.basis == wanted[version.joint]
        }

    def dumps(self) -> str:
        """A joint density is shared by a version of each variable, and is written once."""
        densities = list(dict.fromkeys(version.density for version in self.versions))
        versions = [(*version[:-1], densities.index(version.density)) for version in self.versions]
        return json.dumps(vars(self) | {"versions": versions, "densities": densities})

    @classmethod
    def loads(cls, text: str) -> "Record":
        fields = json.loads(text)
        densities = fields.pop("densities")
        for name in ("forecasts", "vintages"):
            fields[name] = [Placed(Key(*key), Entry.of(entry)) for key, entry in fields[name]]
        versions = [Version(*version) for version in fields["versions"]]
        fields["versions"] = [
            v._replace(target=Target(*v.target), key=Key(*v.key), density=densities[int(v.density)])
            for v in versions
        ]
        return cls(**fields)


def value_of(observation: Entry, variable: str) -> float:
    return json.loads(observation.content)[observation.variables.index(variable)]


def fingerprint(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=8).hexdigest()


def basis(holdings: Holdings) -> str:
    return fingerprint(
        {
            name: [e.seq or (e.agent, e.content) for _, e in items]
            for name, items in holdings.items()
        }
    )


def _covers(forecast: Entry, target: Target) -> bool:
    return forecast.horizon == target.horizon and target.variable in forecast.variables
