"""Keeping each stream's calendar up to date, and finding the strays among its periods.

A calendar depends only on events that have not been withdrawn, so a withdrawal leaves no trace in
it. It is recomputed only when a request could change it, which the last few periods can tell.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, pairwise

from ...config.caching import cached_property
from ...config.calendars import Calendar
from ...config.strays import HORIZONS, RECENT, beyond_reach, far_periods, fitted, is_ahead, reach
from ...store import Database, log
from ...store.entries import EVENT_KINDS, Entry
from ...store.log import Setup
from ..engine.ordering import origin_of, stated_time
from ..engine.strays import about_period, about_time
from ..engine.withdrawals import sift
from .draft_commit import DraftCommit
from .requests import Stray


class StandingEvents:
    """A stream's events that have not been withdrawn: in the log, and in entries still to come."""

    def __init__(self, database: Database, stream: str, *coming: Sequence[Entry]) -> None:
        """Add the entries `coming` to the log's. Nothing is read until it is asked for."""
        self._database = database
        self._stream = stream
        self._given = coming

    @cached_property
    def _coming(self) -> list[Entry]:
        return [
            e for e in chain(*self._given) if e.stream == self._stream and e.kind in EVENT_KINDS
        ]

    @cached_property
    def logged(self) -> dict[int, bool]:
        """The log's periods, and whether each has had a withdrawal."""
        return log.withdrawn_periods(self._database, [self._stream])[self._stream]

    @cached_property
    def disputed(self) -> set[int]:
        """The periods that have had a withdrawal."""
        coming = {entry.ordinal for entry in self._coming if entry.kind == "withdrawal"}
        return coming | {ordinal for ordinal, withdrawn in self.logged.items() if withdrawn}

    def periods(self) -> list[int]:
        named = {*self.logged, *(entry.ordinal for entry in self._coming)} - self.disputed
        return sorted(named | {entry.ordinal for entry in self.events(self.disputed)})

    def events(self, ordinals: Collection[int]) -> list[Entry]:
        logged = log.events_for(self._database, [(self._stream, each) for each in ordinals])
        return sift(logged + [each for each in self._coming if each.ordinal in ordinals]).standing

    def names(self) -> tuple[frozenset[str], frozenset[int], frozenset[str]]:
        """Return the agents, horizons and variables of the standing events."""
        agents, horizons, variables = log.names_used(self._database, self._stream, self.disputed)
        coming = [entry for entry in self._coming if entry.ordinal not in self.disputed]
        for entry in self.events(self.disputed) + coming:
            agents += entry.forecasts.agents
            horizons += [entry.horizon] * (entry.kind == "forecast")
            variables += entry.variables
        return frozenset(agents), frozenset(horizons), frozenset(variables)


class CalendarTracker:
    """Remembers each stream's last periods, to tell when its calendar must be recomputed."""

    def __init__(self, database: Database, logged: Mapping[str, Setup]) -> None:
        self._database, self._logged = database, logged
        self._recent: dict[str, tuple[int, ...]] = {}  # each stream's last periods that stand

    def load(self, streams: Iterable[str]) -> None:
        """Read these streams' periods from the log. Call this before the other methods."""
        missing = [name for name in streams if name not in self._recent and name in self._logged]
        for name, periods in log.withdrawn_periods(self._database, missing).items():
            own = StandingEvents(self._database, name)
            own.logged = periods
            self._remember(name, own.periods(), Calendar.loads(self._logged[name].calendar))

    def is_vacant(self, stream: str, setup: Setup) -> bool:
        """Return whether all of a stream's events have been withdrawn."""
        return self._recent.get(stream) == () and setup.floor is None

    def review(self, fresh: Sequence[Entry], setups: dict[str, Setup], draft: DraftCommit) -> None:
        """Correct the calendars in `setups`, which so far include even the request's strays."""
        streams: dict[str, list[Entry]] = defaultdict(list)
        for entry in fresh:
            streams[entry.stream].append(entry)
        for name, own in streams.items():
            setup = setups[name]
            old = draft.setups.get(name)
            recent = self._recent.get(name, ())
            calendar = Calendar.loads(setup.calendar)
            new = {entry.ordinal for entry in own}.difference(recent)
            withdraws = any(entry.kind == "withdrawal" for entry in own)
            is_same = old is not None and old.calendar == setup.calendar
            if is_same and not withdraws and not new:
                continue
            ordinals = sorted(new.union(recent))
            is_young = len(recent) < RECENT  # so that `recent` and the strays are all its periods
            if is_same and not (withdraws or is_young or _is_in_doubt(calendar, recent, new)):
                self._remember(name, ordinals, calendar)
                continue
            events = StandingEvents(self._database, name, draft.entries, own)
            if withdraws or not is_young:
                ordinals = events.periods()
            else:
                ordinals = sorted({*ordinals, *calendar.strays})
            before = Calendar.loads(old.calendar) if old else calendar
            chosen = _calendar_of(ordinals, calendar, before, events, draft.received)
            if setup.floor is not None and len(ordinals) < RECENT:  # too few are kept to show it
                rest = (each for each in ordinals if each not in chosen.strays)
                chosen = replace(before.including(rest), strays=chosen.strays)
            chosen = replace(chosen, zone=calendar.zone)
            if chosen != calendar:
                setups[name] = setup._replace(calendar=chosen.dumps())
            self._remember(name, ordinals, chosen)

    def _remember(self, stream: str, ordinals: Sequence[int], calendar: Calendar) -> None:
        self._recent[stream] = tuple(n for n in ordinals if n not in calendar.strays)[-RECENT:]


def strays_among(
    fresh: Sequence[Entry], setups: Mapping[str, Setup], received: int
) -> Iterator[Stray]:
    """Yield the strays among a request's entries, whose seqs are still their positions."""
    calendars = {name: Calendar.loads(setup.calendar) for name, setup in setups.items()}
    for entry in fresh:
        calendar = calendars[entry.stream]
        reasons = []
        if is_ahead(entry.stated, received):
            reasons.append(about_time(entry, calendar))
        if entry.ordinal in calendar.strays and entry.kind != "withdrawal":
            reasons.append(about_period(entry.ordinal, calendar))
        for reason in reasons:
            for position in entry.forecasts.seqs or (entry.seq,):
                yield Stray(position, entry.stream, reason)


def _is_in_doubt(calendar: Calendar, recent: Sequence[int], new: Collection[int]) -> bool:
    """Return whether new periods that fit the calendar could be strays, or could confirm one."""
    if any(each in new or each > recent[-1] for each in calendar.strays):
        return True
    later = sorted(each for each in new if each > recent[-1])
    most = reach(recent)
    return any(b - a > most for a, b in pairwise([recent[-1], *later]))


def _calendar_of(
    ordinals: Sequence[int],
    widened: Calendar,
    before: Calendar,
    events: StandingEvents,
    received: int,
) -> Calendar:
    """Return the calendar of a stream's standing periods, with its strays.

    `widened` is the calendar `before`, refined by all of the request's periods. A far or
    off-calendar period is a stray only while it has a single source.
    """

    def fit(periods: tuple[int, ...]) -> tuple[Calendar, tuple[int, ...]]:
        usual, off = fitted(widened, periods, heeds_patterns=False)
        if len(off) < 2 or (len(off) <= HORIZONS and _is_one_submission(events.events(off), usual)):
            return usual, off
        return fitted(widened, periods)

    far = far_periods(ordinals)
    if not far and (last := beyond_reach(ordinals)):
        usual, _ = fit(tuple(ordinals[: -len(last)]))
        far = last if _is_one_submission(events.events(last), usual) else ()
    rest = tuple(ordinals[: len(ordinals) - len(far)])
    calendar, off = fit(rest)
    strays = []
    for ordinal in far:
        own = events.events([ordinal])
        if _is_lone(own) and not _is_expected(own, calendar, rest, received):
            strays.append(ordinal)
    if len(strays) < len(far):
        calendar, off = fit(tuple(n for n in ordinals if n not in strays))
    strays += [ordinal for ordinal in off if _is_lone(events.events([ordinal]))]
    # The log gets no entry for a difference that means nothing.
    same = (each for each in (widened, before) if each.spacing == calendar.spacing)
    return replace(next(same, calendar), strays=tuple(sorted(strays)))


def _is_lone(events: Sequence[Entry]) -> bool:
    """Return whether a period has only one agent's forecasts, or only observations."""
    return len({agent for entry in events for agent in entry.forecasts.agents or [""]}) == 1


def _is_one_submission(events: Sequence[Entry], calendar: Calendar) -> bool:
    """Return whether these are one agent's forecasts from one origin, which confirm nothing."""
    origins = {calendar.shift(entry.ordinal, -entry.horizon) for entry in events}
    is_spread = len({e.horizon for e in events}) == len({e.ordinal for e in events})
    return len(origins) == 1 and is_spread and _is_lone(events) and events[0].kind == "forecast"


def _is_expected(
    events: Sequence[Entry], calendar: Calendar, others: Sequence[int], received: int
) -> bool:
    """Return whether an event's horizon, or its time of arrival, accounts for its far period."""
    most = int(reach(others))
    for entry in events:
        origin = origin_of(entry, calendar) if entry.horizon > 1 else entry.ordinal
        if origin - others[-1] <= most:
            return True
        arrived = entry._replace(received=entry.received or received)
        time = stated_time(arrived) or arrived.received
        span = calendar.end(others[-1]) - calendar.end(others[-1] - most)
        if time and calendar.unit != "integer" and abs(calendar.end(origin) - time) <= span:
            return True
    return False
