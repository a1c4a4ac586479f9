"""All that a stream knows about one period: who forecast what, the outcomes, and the versions."""

import hashlib
from bisect import insort
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from pydantic_core import from_json

from ....config.calendars import Calendar
from ....config.packing import NumberRows, Packed
from ....config.settings import StreamSettings
from ....config.times import SECOND
from ....config.zones import local_day
from ....filters import Case
from ....filters.arrays import Floats
from ....filters.combiners.panels import PanelTable
from ....store.entries import Forecasts
from ..ordering import MAX_KEY, MIN_KEY, Key, Placed

BUILT_IN = 0  # the seq of a built-in agent's forecast, which is not in the log


class Target(NamedTuple):
    """A horizon and a variable, which together name one of a period's tasks."""

    horizon: int
    variable: str


class Version(NamedTuple):
    """A combined forecast that is, or may turn out to be, the final one."""

    combiner: str
    joint: bool  # whether it draws on the forecasts of other variables too
    basis: str  # a fingerprint of the forecasts that it was made from
    number: int
    key: Key
    history: bool  # whether it was issued in a replay of history
    live: bool  # whether it was issued before its outcome was in the log
    density: Packed
    solved: tuple[Floats, Floats] | None = None  # levels and their quantiles, while in memory
    is_record: bool = False  # if so, it stays final whichever forecasts count


class Trial(NamedTuple):
    """A summary of a combiner's unpublished forecast from one of a task's earlier panels."""

    until: Key  # the panel is as it stood then
    step: int  # its lead
    median: float
    sd: float
    unit: float  # these are as in `filters.combiners.leads.Miss`
    memo: Floats  # of a combiner that learns with its group


@dataclass(slots=True)
class Lineup:
    """The forecasts of one task that count, one from each agent."""

    forecasts: Forecasts
    sources: Sequence[Placed]  # the entry that each came in
    revisers: Collection[str] = ()  # the agents whose forecast has replaced an earlier one
    basis: str | None = None  # these two are worked out when they are first needed
    panel: PanelTable | None = None

    def __len__(self) -> int:
        return len(self.sources)

    def take(self, places: Sequence[int]) -> "Lineup":
        if len(places) == len(self):
            return self
        sources = [self.sources[place] for place in places]
        return Lineup(self.forecasts.take(places), sources, self.revisers)

    def without(self, place: int) -> "Lineup":
        sources = [*self.sources[:place], *self.sources[place + 1 :]]
        return Lineup(self.forecasts.without(place), sources, self.revisers)

    def identities(self) -> list[object]:
        """Return what identifies each forecast: its seq, or a built-in agent's name and density."""
        agents, seqs, shapes, _ = self.forecasts
        if all(seqs):
            return list(seqs)
        return [
            seq or said for seq, said in zip(seqs, zip(agents, shapes, strict=True), strict=True)
        ]


def is_combined(settings: StreamSettings, agent: str, source: Placed) -> bool:
    """Whether an agent's forecast is neither a benchmark's nor left out on its day."""
    days = settings.leave_out
    unused = days and days.get(local_day(source.time, settings.timezone))
    return agent not in settings.benchmarks and agent not in (unused or ())


def references(forecasts: Forecasts) -> Sequence[int]:
    """Return each forecast's id in the results: its seq, or a digest if its agent is built in."""
    agents, seqs, shapes, _ = forecasts
    if all(seqs):
        return seqs
    if not any(seqs):
        return [*map(reference, agents, shapes)]
    said = zip(seqs, agents, shapes, strict=True)
    return [seq or reference(agent, shape) for seq, agent, shape in said]


@lru_cache(maxsize=64)  # each is asked for several times, just after it was made
def reference(agent: str, shape: str) -> int:
    """Return the id of a built-in agent's forecast."""
    return -1 - int(fingerprint(agent, shape), 16) // 2


def built_in_forecasts(agents: Sequence[str], shapes: Sequence[str]) -> Forecasts:
    """Return the forecasts of some built-in agents, whose shapes are their whole densities."""
    count = len(agents)
    return Forecasts((*agents,), (BUILT_IN,) * count, (*shapes,), NumberRows(b"", (0,) * count))


Holdings = dict[str, Lineup]
"""The lineups that a version is made from, or that a method learns from, by variable."""


class Reported(NamedTuple):
    """The rows last written for a task's forecasts, so that a new one need not check them all."""

    entries: list[Placed]
    benchmarks: Sequence[str]
    marks: dict[tuple[str, str | None, str], str]  # as in `Period.shown`
    counts: dict[str, int]  # of each built-in agent's forecasts
    shown: object = None  # the `Period.shown` that these marks were written to


@dataclass(slots=True)
class Task:
    """The forecasts of one target of a period, and the vintages that can judge them."""

    entries: list[Placed] = field(default_factory=list)  # in order of key
    judges: list[Placed] = field(default_factory=list)  # for a backcast, only later vintages
    cutoff: Key = MAX_KEY  # a forecast that comes after this is late
    case: Case | None = None  # what it teaches, once that has been worked out
    reported: Reported | None = None  # while it is open
    said: set[tuple[str, str]] | None = None  # the agent and shape of each built-in forecast
    _standing: Lineup | None = None
    _eligible: Lineup | None = None

    def standing(self, until: Key = MAX_KEY) -> Lineup:
        """Return each agent's last forecast that is not late, as things stood at `until`."""
        if until != MAX_KEY:
            return self._last_by(until)
        if self._standing is None:
            self._standing = self._last_by(until)
        return self._standing

    def eligible(
        self, settings: StreamSettings, now: int | None = None, until: Key = MAX_KEY
    ) -> Lineup:
        """Return the standing forecasts, without those of benchmarks, left out or too old.

        Their ages are taken at the time `now` or, without one, when the last of them came.
        """
        usual = until == MAX_KEY and (now is None or settings.max_age is None)
        if usual and self._eligible is not None:
            return self._eligible
        lineup = self.standing(until)
        for name in settings.benchmarks:
            if name in lineup.forecasts.agents:
                lineup = lineup.without(lineup.forecasts.agents.index(name))
        if lineup and settings.leave_out:
            named = enumerate(zip(lineup.forecasts.agents, lineup.sources, strict=True))
            lineup = lineup.take([n for n, each in named if is_combined(settings, *each)])
        if lineup and settings.max_age is not None:
            times = [source.time for source in lineup.sources]
            present = max(times) if now is None else now
            oldest = present - settings.max_age.total_seconds() * SECOND
            lineup = lineup.take([place for place, time in enumerate(times) if time >= oldest])
        if usual:
            self._eligible = lineup
        return lineup

    def outcome(self, variable: str, settings: StreamSettings, calendar: Calendar) -> float | None:
        """Return the value of the vintage that the settings choose, or None if none has come."""
        judges, choice = self.judges, settings.outcome
        if not judges:
            return None
        if choice == "first":
            judges = judges[:1]
        elif isinstance(choice, int) and calendar.unit == "integer":
            judges = judges[: choice + 1]  # integer periods have no dates, so count revisions
        elif isinstance(choice, int):
            deadline = calendar.local_end(calendar.shift(judges[0].entry.ordinal, choice))
            judges = [vintage for vintage in judges if vintage.time <= deadline] or judges[:1]
        return judges[-1].entry.value(variable)

    def judge_by(self, vintages: list[Placed], horizon: int) -> None:
        """Set the vintages that judge this task, and its cutoff, given all its variable's."""
        if horizon < 0:
            vintages = [vintage for vintage in vintages if vintage.key > self.entries[0].key]
        cutoff = vintages[0].key if vintages else MAX_KEY
        if cutoff != self.cutoff and self.entries[-1].key > min(cutoff, self.cutoff):
            self.drop_caches()
        self.judges, self.cutoff, self.case = vintages, cutoff, None

    def add(self, item: Placed) -> None:
        """Take one more entry. Built-in agents' revisions update the lineup, not rebuild it."""
        insort(self.entries, item)
        lineup, new = self._standing, item.entry.forecasts
        self.case = self._standing = self._eligible = None
        if item.entry.seq:
            return
        self.said = self.said or set()
        self.said.update(zip(new.agents, new.shapes, strict=True))
        if lineup is None or self.entries[-1] is not item:
            return
        if new.agents == lineup.forecasts.agents:
            self._standing = Lineup(new, [item] * len(new.agents), new.agents)
        else:
            sources = sorted({id(each): each for each in lineup.sources}.values())
            self._standing = _lineup([*sources, item], lineup.revisers)

    def built_in(self, agent: str | None = None) -> tuple[Key, str]:
        """Return the key and shape of the last forecast by a built-in agent, or by any of them.

        If there is none, they are `MIN_KEY` and "".
        """
        for key, entry in reversed(self.entries):
            agents, _, shapes, _ = entry.forecasts
            if not entry.seq and (agent is None or agent in agents):
                return key, shapes[agents.index(agent) if agent else 0]
        return MIN_KEY, ""

    def spelling(self, agent: str, shape: str) -> tuple[str, bool]:
        """Return a built-in forecast's JSON as this task holds it, and whether it is a change.

        Such a forecast has no seq, and is known by its agent and its JSON. One that goes back to an
        earlier density, as when a revision is undone, gets spaces after that. The news and the
        choice of the final version would otherwise take it for the earlier forecast.
        """
        if not self.said or (agent, shape) not in self.said:
            return shape, True
        if (last := self.built_in(agent)[1]).rstrip() == shape:
            return last, False
        while (agent, shape) in self.said:
            shape += " "
        return shape, True

    def drop_caches(self, keep_lineup: bool = False) -> None:
        """Forget what was derived from the forecasts, to save memory or after a change.

        `keep_lineup` keeps which forecasts are standing, since no setting affects that.
        """
        lineup = self._standing if keep_lineup else None
        self.case = self._eligible = None
        self._standing = lineup and Lineup(
            lineup.forecasts, lineup.sources, lineup.revisers, lineup.basis
        )

    def _last_by(self, until: Key) -> Lineup:
        cutoff = min(self.cutoff, until)
        return _lineup([i for i in self.entries if i.key <= (cutoff if i.entry.seq else until)])


def _lineup(items: list[Placed], revisers: Collection[str] = ()) -> Lineup:
    """Return each agent's last forecast in some entries. `revisers` have replaced earlier ones."""
    if len(items) < 2:
        forecasts = items[0].entry.forecasts if items else Forecasts()
        return Lineup(forecasts, items * len(forecasts.agents))
    last = {agent: item for item in items for agent in item.entry.forecasts.agents}
    standing = {id(item): item for item in last.values()}
    said = {
        forecast[0]: forecast
        for item in standing.values()
        for forecast in zip(*item.entry.forecasts, strict=True)
        if last[forecast[0]] is item
    }
    rows, sources = zip(*((said[name], last[name]) for name in sorted(last)), strict=True)
    replaced = {a for i in items for a in i.entry.forecasts.agents if last[a] is not i}
    return Lineup(Forecasts.of(rows), sources, replaced.union(revisers))


class LastOutlook(NamedTuple):
    """A built-in agent's last forecast of an open period, kept to explain its next move."""

    reference: int  # the forecast's id, as `references` gives it
    centre: float  # its published mean or, if it has none, its median
    outlook: Any  # as in `Forecast`, or its named arrays if it comes from a checkpoint


class PredictorValues(NamedTuple):
    """One predictor's newest values within one of the stream's periods.

    A faster predictor has several: one for each of its own periods that ends in the stream's.
    """

    values: dict[int, float]  # by its own ordinals
    calendar: list[Any]  # the fields of its own, if that differs from the stream's
    cached: list[Any]  # what `readings.py` has made of them, until one changes


@dataclass(slots=True)
class Period:
    """One period's events, its versions, and marks of what it has taught and had written."""

    tasks: dict[Target, Task] = field(default_factory=dict)  # in order of target
    vintages: list[Placed] = field(default_factory=list)  # in order of key
    predictors: list[Placed] = field(default_factory=list)
    versions: dict[Target, list[Version]] = field(default_factory=dict)
    early: dict[Target, list[Version]] = field(default_factory=dict)  # not final, but scored
    # By horizon, variable and use of predictors: a mark of what those tracks last learned from it.
    taught: dict[tuple[int | None, str | None, bool], str] = field(default_factory=dict)
    # For each track that learns with the group: its final version's basis and memo, and the
    # outcome whose evidence is in the ledgers.
    memos: dict[str, tuple[str, Floats]] = field(default_factory=dict)
    given: dict[str, float] = field(default_factory=dict)
    # How far it was, if over 1, beyond the last period observed when a target was last forecast.
    lags: dict[Target, int] = field(default_factory=dict)
    # By combiner, horizon and variable, if the task had earlier panels.
    trials: dict[str, list[Trial]] = field(default_factory=dict)
    # By table, variable and key: a mark of each row of results that stands.
    shown: dict[tuple[str, str | None, str], str] = field(default_factory=dict)
    late: int = 0  # how many of its forecasts the results show as late
    outlooks: dict[str, LastOutlook] = field(default_factory=dict)  # by track
    # What has been worked out from its predictors, while it is in memory.
    _copies: dict[tuple[str, str], PredictorValues] | None = None
    readings: dict[object, Mapping[str, float]] = field(default_factory=dict)

    @property
    def forecasts(self) -> list[Placed]:
        """Each entry of forecasts once, although a joint one is in a task for each variable."""
        return [*{id(item): item for task in self.tasks.values() for item in task.entries}.values()]

    @property
    def logged(self) -> list[Placed]:
        """The period's events that are in the log, which built-in agents' forecasts are not."""
        return [item for item in self.forecasts + self.vintages + self.predictors if item.entry.seq]

    @property
    def values(self) -> dict[str, float]:
        """Each observed variable's newest vintage."""
        newest = {name: entry for _, entry in self.vintages for name in entry.variables}
        return {name: entry.value(name) for name, entry in newest.items()}

    @property
    def copies(self) -> dict[tuple[str, str], PredictorValues]:
        """The values that were copied from predictors' streams, by source and name, in no order."""
        if self._copies is None:
            self._copies = {}
            for item in self.predictors:
                _copy(self._copies, item)
        return self._copies

    def add(self, items: Iterable[Placed]) -> None:
        """Take in forecasts, vintages and predictors' values, in any order."""
        for item in items:
            entry = item.entry
            if entry.kind == "observation":
                self.vintages.append(item)
                continue
            if entry.kind == "predictor":
                insort(self.predictors, item)
                if self._copies is not None and self.predictors[-1] is item:
                    _copy(self._copies, item)
                else:
                    self._copies = None
                self.readings = {}
                continue
            for variable in entry.variables:
                target = Target(entry.horizon, variable)
                if target not in self.tasks:
                    self.tasks = dict(sorted([*self.tasks.items(), (target, Task())]))
                self.tasks[target].add(item)
        if not self.vintages:
            return
        self.vintages.sort()
        by_variable: dict[str, list[Placed]] = defaultdict(list)
        for vintage in self.vintages:
            for variable in vintage.entry.variables:
                by_variable[variable].append(vintage)
        for (horizon, variable), task in self.tasks.items():
            task.judge_by(by_variable[variable], horizon)

    def clear(self, combiners: Collection[str]) -> None:
        """Forget the events, which are to be played again for these combiners."""
        for labels in (self.memos, self.given, self.trials):
            for label in [each for each in labels if each.partition("\t")[0] in combiners]:
                del labels[label]
        self.tasks, self.vintages, self.predictors, self.taught = {}, [], [], {}
        self._copies, self.readings = None, {}

    def settle(self, target: Target, finals: list[Version]) -> None:
        """Keep only `finals` as a target's versions, and move the others to `early`."""
        versions, self.versions[target] = self.versions.get(target, []), finals
        if len(versions) > len(finals):
            kept = {each.number for each in finals}
            self.early.setdefault(target, []).extend(v for v in versions if v.number not in kept)

    def drop_caches(self) -> None:
        for task in self.tasks.values():
            task.drop_caches()

    def holdings(
        self, target: Target, joint: bool, settings: StreamSettings, now: int | None = None
    ) -> Holdings:
        """Return the lineups from which a version of a target is made.

        For a `joint` combiner, they include the other variables' as they stood at the target's
        cutoff.
        """
        task = self.tasks[target]
        lineup = task.eligible(settings, now)
        if not joint:
            return {target.variable: lineup} if lineup.sources else {}
        lineups = {
            other.variable: lineup if own is task else own.eligible(settings, now, task.cutoff)
            for other, own in self.tasks.items()
            if other.horizon == target.horizon
        }
        return {variable: each for variable, each in lineups.items() if each}

    def finals(self, target: Target, settings: StreamSettings) -> dict[str, Version]:
        """Return each combiner's final version: the first made from every forecast that counts."""
        if not (versions := self.versions.get(target)):
            return {}
        kinds = {version.joint for version in versions} if settings.multivariate else [False]
        wanted = {joint: basis(self.holdings(target, joint, settings)) for joint in kinds}
        return {v.combiner: v for v in versions[::-1] if v.basis == wanted[v.joint] or v.is_record}


def _copy(copies: dict[tuple[str, str], PredictorValues], newest: Placed) -> None:
    """Record a predictor's newest value in `copies`."""
    entry = newest.entry
    value, period, _, *calendar = from_json(entry.content)
    own = copies.setdefault((entry.agent, entry.variables[0]), PredictorValues({}, [], []))
    own.values[period] = value
    own.cached.clear()
    own.calendar[:] = calendar[0] if calendar else own.calendar


def fingerprint(*parts: object) -> str:
    """Return a short digest of some values' `repr`."""
    return hashlib.blake2b(repr(parts).encode(), digest_size=8).hexdigest()


def basis(holdings: Holdings) -> str:
    """Return a fingerprint of which forecasts these are. It is stored, so it may not change."""
    if len(holdings) != 1:
        return fingerprint({name: lineup.identities() for name, lineup in holdings.items()})
    [(name, lineup)] = holdings.items()
    if lineup.basis is None:
        lineup.basis = fingerprint({name: lineup.identities()})
    return lineup.basis
