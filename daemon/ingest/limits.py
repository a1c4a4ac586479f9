"""Enforcing the limits on streams, on their agents, horizons and variables, and on their gaps."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from sys import intern
from typing import Any, NamedTuple

from ...config import InputError, Problem, Settings
from ...config.calendars import Calendar
from ...store import Database, log
from ...store.entries import Entry
from ...store.log import Setup
from .batch import EventBatch
from .calendar_tracking import StandingEvents

_YEAR = 366 * 86_400  # seconds


class _Tally(NamedTuple):
    """The agents, horizons, variables and periods that a stream's events have named."""

    agents: frozenset[str] = frozenset()
    horizons: frozenset[int] = frozenset()
    variables: frozenset[str] = frozenset()
    ends: tuple[int, ...] = ()  # its first and last periods
    highest: int = -(2**62)  # of the periods in its log, withdrawn or not


class Limits:
    """Keeps a tally for each stream, read from the log when it first gets an event."""

    def __init__(self, database: Database, settings: Settings, logged: Mapping[str, Setup]) -> None:
        self._database = database
        self._settings = settings
        self._logged = logged
        self._tallies: dict[str, _Tally] = {}
        self._exact: set[str] = set()  # streams whose tallies are known to hold nothing withdrawn
        self._streams = len(logged)

    def check_room(self, batch: EventBatch) -> None:
        """Refuse streams past the limit, before the work of setting them up."""
        most = self._settings.max_streams
        new = dict[str, int]()
        if self._streams + sum(map(self._is_new, set(batch.streams))) <= most:
            return
        problems = [
            Problem(f"stream {name!r} is one more than {most} (max_streams)", "stream", position)
            for position, name in enumerate(batch.streams)
            if self._is_new(name)
            and batch.types[position] != "withdrawal"
            and self._streams + new.setdefault(name, len(new)) >= most
        ]
        if problems:
            raise InputError(problems)

    def claim(
        self, entries: Sequence[Entry], setups: Mapping[str, Setup], drafted: Sequence[Entry]
    ) -> None:
        """Count a request's new entries, or refuse all the events that pass a limit.

        `drafted` are the entries before them that are not in the log yet. Withdrawn events are
        taken out of a tally only when it would refuse something.
        """
        withdrawals = [entry for entry in entries if entry.kind == "withdrawal"]
        self._exact -= {entry.stream for entry in withdrawals}
        streams: dict[str, list[Entry]] = defaultdict(list)
        for entry in entries:
            if entry.kind != "withdrawal":
                streams[entry.stream].append(entry)
        grown = {}
        problems = list[Problem]()
        for name, own in streams.items():
            before = self._tallies.get(name, _Tally())
            grown[name], found = self._grow(before, own, setups[name])
            if found and name in self._tallies and name not in self._exact:
                before = self._recount(name, [*drafted, *withdrawals])
                if not withdrawals:  # which would go with the request, if that is refused
                    self._tallies[name] = before
                    self._exact.add(name)
                grown[name], found = self._grow(before, own, setups[name])
            problems += found
        if problems:
            raise InputError(sorted(problems, key=lambda problem: problem.position or 0))
        self._streams += sum(map(self._is_new, streams))
        self._tallies |= grown

    def restart(self, stream: str) -> None:
        """Clear a stream's tally, because all its events have been withdrawn."""
        self._tallies[stream] = _Tally(highest=self._tallies[stream].highest)

    def is_beyond(self, period: tuple[str, int]) -> bool:
        """Return whether a period is later than all that its stream has logged."""
        stream, ordinal = period
        return stream not in self._tallies or ordinal > self._tallies[stream].highest

    def _is_new(self, stream: str) -> bool:
        return stream not in self._tallies and stream not in self._logged

    def load(self, streams: Iterable[str]) -> None:
        """Read these streams' tallies from the log. Call this before the other methods."""
        streams = [name for name in streams if name in self._logged and name not in self._tallies]
        for name, agents, horizons, variables, *ends in log.tallies(self._database, streams):
            names = frozenset(map(intern, agents or ()))
            self._tallies[name] = _Tally(
                names, frozenset(horizons or ()), frozenset(variables), tuple(ends), ends[-1]
            )

    def _grow(
        self, before: _Tally, entries: Sequence[Entry], setup: Setup
    ) -> tuple[_Tally, list[Problem]]:
        after = _including(before, entries)
        problems = list[Problem]()
        if after[:3] != before[:3]:
            problems += self._crowding(before, after, entries)
        if after.ends != before.ends and after.ends[1] - after.ends[0] > self._settings.max_gap:
            problems += self._leaps(before, entries, setup)
        return after, problems

    def _recount(self, stream: str, coming: Sequence[Entry]) -> _Tally:
        """Return a stream's tally without its withdrawn events."""
        standing = StandingEvents(self._database, stream, coming)
        periods = standing.periods()
        ends = (periods[0], periods[-1]) if periods else ()
        return _Tally(*standing.names(), ends, self._tallies[stream].highest)

    def _crowding(
        self, before: _Tally, after: _Tally, entries: Sequence[Entry]
    ) -> Iterator[Problem]:
        """Yield a problem for each event that adds an agent, horizon or variable past the limit.

        Earlier events take the places first. Names that were accepted under a higher limit stay.
        """
        for field in ("agent", "horizon", "variable"):
            most = getattr(self._settings, f"max_{field}s")
            if len(getattr(after, f"{field}s")) <= most:
                continue
            placed = set(getattr(before, f"{field}s"))
            for position, agent, entry in _events(entries):
                named: dict[str, Any] = {
                    "agent": [agent],
                    "horizon": [entry.horizon],
                    "variable": entry.variables,
                }
                if entry.kind != "forecast" and field != "variable":
                    continue
                if (new := set(named[field]) - placed) and len(placed) + len(new) > most:
                    why = f"a stream may have at most {most} {field}s (max_{field}s)"
                    yield Problem(f"{field} {max(new)!r} is new, and {why}", field, position)
                else:
                    placed |= new

    def _leaps(self, before: _Tally, entries: Sequence[Entry], setup: Setup) -> Iterator[Problem]:
        """Yield a problem for each event that lies beyond a gap of over `max_gap` periods.

        The search goes outwards from the stream's periods or, for a new stream, from the middle
        one.
        """
        calendar = Calendar.loads(setup.calendar)
        most = self._settings.max_gap
        ordinals = sorted({entry.ordinal for entry in entries})
        first, last = before.ends or (ordinals[(len(ordinals) - 1) // 2],) * 2

        def reach(path: list[int]) -> int:
            for near, far in pairwise(path):
                # Times at odd intervals have a period of one second.
                soon = calendar.unit == "second" and abs(far - near) <= _YEAR
                if not soon and calendar.distance(*sorted((near, far))) > most:
                    return near
            return path[-1]

        low = reach([first, *(each for each in reversed(ordinals) if each < first)])
        high = reach([last, *(each for each in ordinals if each > last)])
        for position, _, entry in _events(entries):
            if (nearest := min(max(entry.ordinal, low), high)) != entry.ordinal:
                period, other = calendar.label(entry.ordinal), calendar.label(nearest)
                why = f"period {period} is over {most} periods from {other}, the nearest (max_gap)"
                yield Problem(why, "period", position)


def _events(entries: Sequence[Entry]) -> list[tuple[int, str, Entry]]:
    """Return each event's position in its request, its agent, and its entry."""
    return sorted(
        (position, agent, entry)
        for entry in entries
        for agent, position in [*zip(*entry.forecasts[:2], strict=True)] or [("", entry.seq)]
    )


def _including(tally: _Tally, entries: Sequence[Entry]) -> _Tally:
    forecasts = [entry for entry in entries if entry.kind == "forecast"]
    ordinals = [*tally.ends, *[entry.ordinal for entry in entries]]
    return _Tally(
        _joined(tally.agents, set[str]().union(*(entry.forecasts.agents for entry in forecasts))),
        _joined(tally.horizons, {entry.horizon for entry in forecasts}),
        _joined(tally.variables, {name for entry in entries for name in entry.variables}),
        (min(ordinals), max(ordinals)),
        max(tally.highest, *ordinals),
    )


def _joined(known: frozenset[Any], named: set[Any]) -> frozenset[Any]:
    return known if named <= known else known | named
