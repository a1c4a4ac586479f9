"""All that a stream knows about one period."""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from pydantic_core import from_json, to_json

from ...config.calendars import Calendar
from ...config.settings import StreamSettings
from ...config.times import SECOND
from ...filters.densities import Density, Domain
from ...store.log import Entry
from .contents import marginal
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
    predictors: list[Placed] = field(default_factory=list)
    versions: list[Version] = field(default_factory=list)
    taught: dict[str, str] = field(default_factory=dict)  # what each learner last had from it
    # For each track that learns with the group: its final version's basis and memo, and the
    # outcome whose evidence is in the ledgers.
    memos: dict[str, tuple[str, list[float]]] = field(default_factory=dict)
    given: dict[str, float] = field(default_factory=dict)
    shown: dict[str, str] = field(default_factory=dict)  # a mark of each row of results
    late: int = 0  # how many of its forecasts the results show as late

    def __post_init__(self) -> None:
        self._densities: dict[object, Density | None] = {}
        self._standing: dict[Target, dict[str, Placed]] = {}
        self._index()

    @property
    def logged(self) -> list[Placed]:
        items = self.forecasts + self.vintages + self.predictors
        return [item for item in items if item.entry.seq != BUILT_IN]

    @property
    def targets(self) -> list[Target]:
        return sorted(self._by_target)

    @property
    def values(self) -> dict[str, float]:
        """Each observed variable's newest vintage."""
        return {
            name: value_of(entry, name) for _, entry in self.vintages for name in entry.variables
        }

    @property
    def predictor_values(self) -> dict[tuple[str, str], float]:
        """By source and name. One of a higher frequency is the mean of what is known of it."""
        parts: dict[tuple[str, str], dict[int, float]] = defaultdict(dict)
        for _, entry in self.predictors:
            value, period, _ = from_json(entry.content)
            parts[entry.agent, entry.variables[0]][period] = value
        return {name: sum(each.values()) / len(each) for name, each in sorted(parts.items())}

    def add(self, items: Iterable[Placed]) -> None:
        lists = {"forecast": self.forecasts, "observation": self.vintages}
        before = len(self.forecasts)
        for item in items:
            lists.get(item.entry.kind, self.predictors).append(item)
        for each in (self.forecasts, self.vintages, self.predictors):
            each.sort()
        self._standing.clear()
        if len(self.forecasts) > before:
            self._index()

    def clear(self, combiners: Collection[str]) -> None:
        """Forget the events, which are to be played again for these combiners."""
        for labels in (self.memos, self.given):
            for label in [each for each in labels if each.partition("\t")[0] in combiners]:
                del labels[label]
        self.forecasts, self.vintages, self.predictors, self.taught = [], [], [], {}
        self._standing.clear()
        self._index()

    def density(self, content: str, variable: str) -> Density:
        """A forecast is parsed once, however many versions, lessons and scores use it."""
        if (found := self._densities.get((content, variable))) is None:
            found = self._densities[content, variable] = marginal(content, variable)
        return found

    def working_density(self, content: str, variable: str, domain: Domain) -> Density | None:
        """On the scale on which the stream is combined, or None if none of it can be put there."""
        if domain.transform == "none":
            return self.density(content, variable)
        if (key := (content, variable, domain)) not in self._densities:
            self._densities[key] = domain.forward(self.density(content, variable))
        return self._densities[key]

    def drop_caches(self) -> None:
        self._densities.clear()
        self._standing.clear()

    def forecasts_of(self, target: Target) -> list[Placed]:
        return self._by_target.get(target, [])

    def judges(self, target: Target) -> list[Placed]:
        """The vintages that can be a target's outcome: for a backcast, only later ones."""
        vintages = [item for item in self.vintages if target.variable in item.entry.variables]
        if target.horizon >= 0:
            return vintages
        first = next((key for key, _ in self.forecasts_of(target)), DUSK)
        return [vintage for vintage in vintages if vintage.key > first]

    def cutoff(self, target: Target) -> Key:
        """A forecast that comes after this is late."""
        return next((key for key, _ in self.judges(target)), DUSK)

    def standing(self, target: Target, until: Key = DUSK) -> Mapping[str, Placed]:
        """Each agent's last forecast that is not late, by name."""
        if until != DUSK:
            return self._last_by(target, until)
        if target not in self._standing:
            self._standing[target] = self._last_by(target, until)
        return self._standing[target]

    def _last_by(self, target: Target, until: Key) -> dict[str, Placed]:
        cutoff = min(self.cutoff(target), until)
        last = {
            item.entry.agent: item
            for item in self.forecasts_of(target)
            if item.key <= (until if item.entry.seq == BUILT_IN else cutoff)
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
        fields = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return to_json(fields | {"versions": versions, "densities": densities}).decode()

    @classmethod
    def loads(cls, text: str) -> "Record":
        fields = from_json(text)
        densities = fields.pop("densities")
        for name in ("forecasts", "vintages", "predictors"):
            fields[name] = [Placed(Key(*key), Entry.of(entry)) for key, entry in fields[name]]
        versions = [Version(*version) for version in fields["versions"]]
        fields["versions"] = [
            v._replace(target=Target(*v.target), key=Key(*v.key), density=densities[int(v.density)])
            for v in versions
        ]
        return cls(**fields)

    def _index(self) -> None:
        lists: dict[tuple[int, str], list[Placed]] = defaultdict(list)
        for item in self.forecasts:
            for variable in item.entry.variables:
                lists[item.entry.horizon, variable].append(item)
        self._by_target = {Target(*key): items for key, items in lists.items()}


def value_of(observation: Entry, variable: str) -> float:
    return from_json(observation.content)[observation.variables.index(variable)]


def fingerprint(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=8).hexdigest()


def basis(holdings: Holdings) -> str:
    return fingerprint(
        {
            name: [e.seq or (e.agent, e.content) for _, e in items]
            for name, items in holdings.items()
        }
    )
