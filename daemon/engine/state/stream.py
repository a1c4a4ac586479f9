"""Everything that the engine holds for one stream."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from ....config.calendars import Calendar
from ....config.names import VALUE
from ....config.settings import StreamSettings, is_among
from ....filters.combiners.leads import Misses
from ....filters.combiners.panels import UNOBSERVED, Place
from ....filters.methods import Method
from ....store.checkpoints.arrays import Arrays
from ....store.entries import Entry
from ....store.results import Scope
from ..methods.plan import Plan, make_method, plan_of
from ..methods.retired import StandIn
from ..ordering import MIN_KEY, Key, Placed, origin_of, stated_time
from ..strays import sentences
from .evidence import Account, Evidence
from .period import BUILT_IN, Period, Target
from .period_cache import PeriodCache
from .track import Note, Track, TrackName

COVERAGE_WINDOW = 40  # outcomes

Methods = dict[tuple[Plan, str, str], Method[Any, Any]]
"""Methods by plan, role and name. A group's streams share them, so one call can serve all."""


@dataclass
class EventsSeen:
    """A summary of a stream's events so far. A replay of the whole log starts it afresh."""

    newest: Key = MIN_KEY
    awaited: int | None = None  # the last period that a forecast without a time follows
    predicted: int | None = None  # the last period that has a predictor
    sources: list[str] | None = field(default_factory=list)  # of predictors; None if not recorded
    forecasts: int = 0
    observations: int = 0
    origins: dict[str, int] = field(default_factory=dict)  # the last that each agent forecast from
    # By variable: the last period observed, and how many values there have been if all were counts.
    observed: dict[str, int] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    # By horizon and variable: the last period that has had forecasts to combine.
    open: dict[int, dict[str, int]] = field(default_factory=dict)

    def latest(self, horizon: int) -> dict[int, set[str]]:
        """Return the periods of a horizon's latest forecasts, with the variables of each."""
        newest = self.open.get(horizon, {})
        ordinals = sorted({*newest.values()})
        return {each: {name for name in newest if newest[name] == each} for each in ordinals}

    def add_forecasts(self, entry: Entry, calendar: Calendar) -> None:
        origin, origins = origin_of(entry, calendar), self.origins
        self.forecasts += entry.events
        for agent in entry.forecasts.agents:
            if origins.get(agent, origin) <= origin:
                origins[agent] = origin
        if entry.history and stated_time(entry) is None and entry.seq != BUILT_IN:
            self.awaited = origin if self.awaited is None else max(self.awaited, origin)

    def add_open(self, ordinal: int, targets: Iterable[Target]) -> None:
        for horizon, variable in targets:
            newest = self.open.setdefault(horizon, {})
            newest[variable] = max(newest.get(variable, ordinal), ordinal)

    def add_observation(self, entry: Entry) -> None:
        if entry.kind == "predictor":
            last = entry.ordinal if self.predicted is None else self.predicted
            self.predicted = max(last, entry.ordinal)
            if self.sources is not None and entry.agent not in self.sources:
                self.sources.append(entry.agent)
            return
        self.observations += 1
        for variable in entry.variables:
            value, count = entry.value(variable), self.counts.get(variable, 0)
            self.counts[variable] = count + 1 if min(count, value) >= 0 and value % 1 == 0 else -1
            self.observed[variable] = max(self.observed.get(variable, entry.ordinal), entry.ordinal)


@dataclass(eq=False)
class Stream:
    """A stream's settings, calendar, periods and tracks, and the counts that its summary shows."""

    name: str
    periods: PeriodCache
    fetch_snapshot: Callable[[TrackName, int], Arrays]  # from its checkpoint
    methods: Methods
    seq: int = 0  # of the last entry applied
    unsaved: int = 0  # events that a recovery would have to play
    size: int = 0  # events applied
    versions: int = 0  # issued so far, which is also the last one's number
    late: int = 0  # forecasts that came after their outcomes
    plan: Plan = field(default_factory=lambda: plan_of("{}"))
    calendar: Calendar = field(default_factory=lambda: Calendar("integer"))
    seen: EventsSeen = field(default_factory=EventsSeen)
    tracks: dict[TrackName, Track] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)  # that are yet to be reported
    evidence: Evidence = field(default_factory=Evidence)  # its own part of the group's
    misses: dict[str, Misses] = field(default_factory=dict)  # by lead, keyed as `Period.trials`
    # By a combiner's track and by period: whether the central 90% interval held the outcome.
    coverage: dict[str, dict[int, bool]] = field(default_factory=dict)
    misdated: list[int] = field(default_factory=list)  # periods that have had a time in the future
    dates: dict[int, tuple[str, int | None]] = field(default_factory=dict)  # a cache for a batch
    is_retired: Callable[[StreamSettings, str, str], bool] = lambda *_: False  # by role and name

    @property
    def settings(self) -> StreamSettings:
        return self.plan.settings

    @property
    def is_alone(self) -> bool:
        """Whether it shares evidence with no other stream or variable, so needs no group ledger."""
        settings = self.plan.settings
        return not settings.multivariate and settings.group is None and "/" not in self.name

    @property
    def learns_with_group(self) -> bool:
        return bool(self.plan.sharing) and not self.is_alone

    @property
    def needs_from(self) -> int | None:
        """The first period that a revision, a refit or a refresh could go back to."""
        newest = (self.seen.observed, *self.seen.open.values())
        windows = (track.learned[0] for track in self.tracks.values() if track.learned)
        return min([*windows, *(n for each in newest for n in each.values())], default=None)

    @property
    def scope(self) -> Scope:
        """The combiners and the newest periods, which decide the rows of `latest_forecasts`."""
        return Scope(self.settings.combiners, {h: {**each} for h, each in self.seen.open.items()})

    def date(self, ordinal: int) -> tuple[str, int | None]:
        """Return a period's label and its first instant."""
        if ordinal not in self.dates:
            self.dates[ordinal] = _date(self.calendar, ordinal)
        return self.dates[ordinal]

    def forget(self, combiners: Collection[str]) -> None:
        """Drop all that some combiners have learned on this stream."""
        self.evidence = self.evidence.without(combiners)
        self.misses = {k: v for k, v in self.misses.items() if k.split("\t")[0] not in combiners}
        self.tracks = {
            name: track
            for name, track in self.tracks.items()
            if name.role == "agent" or name.name not in combiners
        }

    def renew_methods(self, combiners: Collection[str]) -> None:
        """Let these combiners carry on from their states, under the stream's new settings."""
        for name, track in self.tracks.items():
            if name.role == "combiner" and name.name in combiners:
                method, kind = self._method_and_kind(name.role, name.name)
                self.tracks[name] = replace(track, method=method, kind=kind)

    def track(self, role: str, name: str, horizon: int | None, variable: str | None) -> Track:
        """Return a method's track for a horizon and a variable, starting one if there is none."""
        found: Track | None = self.tracks.get((role, name, horizon, variable))  # type: ignore[call-overload]
        if found is None:
            method, kind = self._method_and_kind(role, name)
            named = [] if variable == VALUE else [variable or ""]
            key: tuple[str | int, ...] = self.settings.seed, self.name, str(horizon), name, *named
            found = Track(
                name=TrackName(role, name, horizon, variable),
                method=method,
                kind=kind,
                key=key,
                notes=self.notes,
                state=method.start(),
            )
            self.tracks[found.name] = found
        return found

    def _method_and_kind(self, role: str, name: str) -> tuple[Method[Any, Any], object]:
        """Return a method under the stream's settings, and the `Track.kind` of its tracks."""
        key = self.plan, role, name
        method: Method[Any, Any]
        if self.is_retired(self.settings, role, name):
            method = StandIn()
        elif key in self.methods:
            method = self.methods[key]
        else:
            method = self.methods[key] = make_method(self.settings, role, name)
        return method, (*key, type(method))

    def account(self, track: Track, step: int | None = None) -> Account:
        """Return the name of the ledger of a track that learns with its group, at a lead."""
        _, name, _, variable = track.name
        method = self.plan.usages[name].method
        return Account(name, method, track.window, self.calendar.unit, variable, step)

    def note_lags(
        self, period: Period, ordinal: int, targets: Iterable[Target], arrived: Iterable[Placed]
    ) -> None:
        """Record how far a period is beyond the last one observed, when new forecasts of it come.

        Only the targets whose lineups hold one of the forecasts that have `arrived` are updated.
        """
        new = {*map(id, arrived)}
        for target in targets:
            sources = period.tasks[target].eligible(self.settings).sources
            if new.isdisjoint(map(id, sources)):
                continue
            last = self.seen.observed.get(target.variable)
            lag = UNOBSERVED if last is None else _distance(self.calendar, last, ordinal)
            if 1 < lag < UNOBSERVED and all(e.history and e.stated is None for _, e in sources):
                lag = min(lag, target.horizon)  # which is all that says when they were made
            if lag > 1:
                period.lags[target] = lag
            elif period.lags:
                period.lags.pop(target, None)

    def place(self, ordinal: int, target: Target) -> Place:
        """Return where a task lies in the calendar, which a combiner is told with its panel."""
        number, season = _number(self.calendar, ordinal)
        lag = self.periods[ordinal].lags.get(target, 1)
        return Place(number, number - lag, season, self.is_alone, target.horizon)

    def round_of(self, period: Period, ordinal: int, target: Target) -> int:
        """Return the period of a ledger in which the evidence of a time of day belongs.

        Hours that are forecast together err together, so they count as one outcome.
        """
        lag, step = period.lags.get(target, 1), self.calendar.step
        return ordinal - ordinal % 86_400 if lag == UNOBSERVED else ordinal - (lag - 1) * step

    def note_coverage(self, combiner: str, target: Target, ordinal: int, pit: float) -> None:
        """Record whether a 90% interval held a period's outcome, replacing any earlier record."""
        periods = self.coverage.setdefault(f"{combiner}\t{target.horizon}\t{target.variable}", {})
        periods[ordinal] = 0.05 <= pit <= 0.95
        if len(periods) > COVERAGE_WINDOW:
            del periods[min(periods)]

    def forget_coverage(self, target: Target, ordinal: int) -> None:
        """Drop the record of coverage of a task that is no longer scored."""
        for label, periods in [*self.coverage.items()]:
            if label.partition("\t")[2] == f"{target.horizon}\t{target.variable}":
                periods.pop(ordinal, None)
                if not periods:
                    del self.coverage[label]

    def summary(self) -> dict[str, Any]:
        """Return what `/v1/streams` and `status` show.

        An agent counts as silent after two missed outcomes.
        """
        seen, settings, calendar = self.seen, self.settings, self.calendar
        last = max(seen.observed.values(), default=None)
        cutoff = MIN_KEY.time if last is None else calendar.shift(last, -3)
        methods = [
            {
                "role": role,
                "name": name,
                "horizon": horizon,
                "variable": variable,
                "steps": track.steps,
                "failures": track.failures,
                "errors": {**track.errors},
                "vitals": {**track.vitals},
            }
            for (role, name, horizon, variable), track in self.tracks.items()
        ]
        covered = ((label.split("\t"), held) for label, held in sorted(self.coverage.items()))
        coverage = [
            {"combiner": combiner, "horizon": int(horizon), "variable": variable}
            | {"outcomes": len(held), "covered": sum(held.values())}
            for (combiner, horizon, variable), held in covered
            if combiner in settings.combiners
        ]
        strays = sentences(self) if calendar.strays or self.misdated else []
        extras = {"strays": strays, "notes": self._predictor_notes()}
        return {
            "frequency": calendar.frequency,
            "timezone": settings.timezone,
            "last_observed": None if last is None else _date(calendar, last)[0],
            "variables": sorted(set(seen.observed).union(*seen.open.values())),
            "forecasts": seen.forecasts,
            "observations": seen.observations,
            "late": self.late,
            "agents": sorted(seen.origins.keys() - settings.benchmarks),
            "benchmarks": sorted(seen.origins.keys() & settings.benchmarks),
            "combiners": settings.combiners,
            "silent": sorted(agent for agent, origin in seen.origins.items() if origin <= cutoff),
            "methods": methods,
            "coverage": coverage,
            "needs_from": self.needs_from,
            "refit_wanted": any(track.wants_refit for track in self.tracks.values()),
        } | {name: own for name, own in extras.items() if own}

    def _predictor_notes(self) -> list[str]:
        """Return messages about the predictors that built-in agents cannot use at present."""
        seen, patterns, remarks = self.seen, self.plan.predictors, defaultdict(list)
        tracks = [t for n, t in self.tracks.items() if n.role == "agent" and n.name in patterns]
        for track in (each for each in tracks if each.remark):
            remarks[track.remark].append(track.name.name)
        notes = [f"{', '.join(dict.fromkeys(own))}: {remark}" for remark, own in remarks.items()]
        for pattern in dict.fromkeys(sum(patterns.values(), ())) if tracks else ():
            if seen.sources is not None and not any(is_among(s, (pattern,)) for s in seen.sources):
                notes.append(f"the predictor {pattern!r} has no values, and is left out")
        if seen.predicted is not None and any(getattr(t.method, "edge_reach", 0) for t in tracks):
            ahead = self.calendar.distance(max(seen.observed.values()), seen.predicted)
            if ahead > max([1, *self.settings.horizons]):
                label = _date(self.calendar, seen.predicted)[0]
                notes.append(f"predictors reach {label}; add {ahead} to horizons to forecast it")
        return notes


@lru_cache(maxsize=1_024)  # the streams of a group have the same periods
def _date(calendar: Calendar, ordinal: int) -> tuple[str, int | None]:
    return calendar.label(ordinal), calendar.start(ordinal)


@lru_cache(maxsize=1_024)
def period_end(calendar: Calendar, ordinal: int) -> int:
    """Return the first instant after a period."""
    return calendar.local_end(ordinal) + 1


_distance = lru_cache(maxsize=1_024)(Calendar.distance)


@lru_cache(maxsize=1_024)
def _number(calendar: Calendar, ordinal: int) -> tuple[int, int]:
    return calendar.distance(0, ordinal), calendar.season


def new_stream(name: str, methods: Methods) -> Stream:
    """Return an empty stream with no store behind it, which cannot be used after a checkpoint."""
    return Stream(name, PeriodCache(lambda *_: {}, None), lambda *_: {}, methods)
