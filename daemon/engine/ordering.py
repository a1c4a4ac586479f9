"""When each event became known, and so the order in which history is replayed."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate, groupby
from typing import NamedTuple

from pydantic_core import from_json

from ...config.calendars import Calendar
from ...config.strays import is_ahead
from ...config.times import DAY
from ...store.entries import Entry


class Key(NamedTuple):
    """A place in a stream's history. The last three fields order events at one instant."""

    time: int
    tier: int = 0  # forecasts, then observations and what follows them, then stamped events
    place: int = 0  # an observation's period, or a stamped event's seq
    step: int = 0

    def next(self) -> "Key":
        time, tier, place, step = self
        return Key(time, tier, place, step + 1)


MIN_KEY, MAX_KEY = Key(-(2**62)), Key(2**62)


class Placed(NamedTuple):
    """An entry of the log, with its place in the stream's history."""

    key: Key
    entry: Entry  # so that ties go by seq

    @property
    def time(self) -> int:
        """The event's time in the results. Its key is later if it had to follow another event."""
        entry, time = self.entry, self.key.time
        if entry.stated is None:
            return time if entry.history else entry.received
        if not is_ahead(entry.stated, entry.received):
            return entry.stated
        # A day's last instant stands for a bare date, which `export` would take for a round.
        return time - (entry.kind == "forecast" and time % DAY == DAY - 1)


def stated_time(entry: Entry) -> int | None:
    """Return an event's `issued_at` or `as_of`, or None if that was in the future when it came."""
    return None if is_ahead(entry.stated, entry.received) else entry.stated


Known = Callable[[int], Sequence[Placed]]
"""Returns the events of a period that have been placed already."""


def place(entries: Sequence[Entry], known: Known, calendar: Calendar, newest: Key) -> list[Placed]:
    """Give each event its key, and return them in the log's order.

    `newest` is the highest key so far. The keys of one period depend on those of earlier periods.
    """
    periods: dict[int, list[Entry]] = defaultdict(list)
    for entry in entries:
        if entry.kind != "predictor":
            periods[entry.ordinal].append(entry)
    placed: dict[int, list[Placed]] = {}
    end = _period_ends(entries, calendar)
    fresh, corrections = _place_predictors(
        entries, known, end if calendar.unit == "integer" else None
    )

    def events_of(ordinal: int) -> list[Placed]:
        return [item for item in known(ordinal) if item.entry.kind != "predictor"]

    def follow(forecast: Entry) -> Key:
        """A forecast without a time follows the observations that it could have used."""
        origin = origin_of(forecast, calendar)
        used = _releases(placed[origin] if origin in placed else events_of(origin), forecast)
        unobserved = min(end(origin), forecast.received or MAX_KEY.time)
        return max(used, default=Key(unobserved, 1, origin)).next()

    def ended(entry: Entry, ordinal: int) -> int:
        """The end of a period, which no event can take beyond the wall clock."""
        time = end(ordinal)
        is_early = calendar.unit != "integer" and is_ahead(time, entry.received)
        return entry.received if is_early else time

    for ordinal in sorted(periods):
        own = events_of(ordinal)
        settled = len(own)
        untimed: list[Entry] = []
        for entry in periods[ordinal]:
            if is_ahead(entry.stated, entry.received):
                if entry.history:
                    is_late = _follows_outcome(entry, [*(item.entry for item in own), *untimed])
                    (corrections if is_late else untimed).append(entry)
                else:  # as early as it could have come, so that it moves no clock
                    after = origin_of(entry, calendar) if entry.kind == "forecast" else ordinal
                    own.append(Placed(Key(min(end(after), entry.received), 1, after), entry))
            elif not entry.history or entry.stated is not None:
                own.append(Placed(_stated_key(entry), entry))
            elif _is_correction(entry, [*(item.entry for item in own), *untimed]):
                corrections.append(entry)
            else:
                untimed.append(entry)
        for entry in (entry for entry in untimed if entry.kind == "forecast"):
            release = min(_releases(own, entry), default=MAX_KEY)
            own.append(Placed(min(follow(entry), release._replace(step=release.step - 1)), entry))
        for entry in (entry for entry in untimed if entry.kind == "observation"):
            own.append(Placed(_after_forecasts(entry, own, ended(entry, ordinal)), entry))
        for index, item in enumerate(own[settled:], settled):
            if not item.entry.history:
                own[index] = Placed(_on_receipt(item, own), item.entry)
        if any(is_ahead(entry.stated, entry.received) for _, entry in own):
            own[settled:] = sorted(own[settled:], key=lambda item: item.entry.seq)
            for index in range(settled, len(own)):
                own[index] = Placed(_after_misdated(own[index], own), own[index].entry)
        placed[ordinal] = own
        fresh += own[settled:]
    return _place_corrections(fresh, corrections, newest, calendar.strays)


def origin_of(forecast: Entry, calendar: Calendar) -> int:
    """Return the last period whose outcome a forecast could have used."""
    return calendar.shift(forecast.ordinal, -max(forecast.horizon, 1))


def moments(events: Iterable[Placed], merged: bool) -> list[list[Placed]]:
    """Split events into runs of forecasts and runs of other events.

    With `merged`, as for history, they are sorted first, and each run has a single time.
    """

    def label(item: Placed) -> tuple[bool, int]:
        return item.entry.kind == "forecast", item.key.time if merged else 0

    return [list(run) for _, run in groupby(sorted(events) if merged else events, label)]


def _stated_key(entry: Entry) -> Key:
    if entry.stated is None:
        return Key(entry.received, 2, min(entry.forecasts.seqs, default=entry.seq))
    return Key(entry.stated) if entry.kind == "forecast" else Key(entry.stated, 1, entry.ordinal)


def _place_predictors(
    entries: Sequence[Entry], known: Known, end: Callable[[int], int] | None
) -> tuple[list[Placed], list[Entry]]:
    """Return the predictors' values that can be placed, and the corrections that have no time."""
    placed, corrections = [], []
    held: dict[int, set[object]] = {}
    untimed = {entry.ordinal for entry in entries if entry.history and entry.stated is None}
    for entry in (entry for entry in entries if entry.kind == "predictor"):
        if entry.ordinal not in held:
            own = known(entry.ordinal) if entry.ordinal in untimed else ()
            earlier = (each for _, each in own if each.kind == "predictor")
            held[entry.ordinal] = {(e.variables, from_json(e.content)[1]) for e in earlier}
        _, period, time, *_ = from_json(entry.content)
        if not end and is_ahead(time, entry.received):
            time = entry.received
        if is_ahead(entry.stated, entry.received):
            placed.append(Placed(Key(min(time, entry.received), 1, entry.ordinal), entry))
        elif not entry.history or entry.stated is not None:
            placed.append(Placed(_stated_key(entry), entry))
        elif (entry.variables, period) in held[entry.ordinal]:
            corrections.append(entry)
        else:
            time = max(time, end(entry.ordinal)) if end else time
            placed.append(Placed(Key(time, 1, entry.ordinal), entry))
        held[entry.ordinal].add((entry.variables, period))
    return placed, corrections


def _period_ends(entries: Sequence[Entry], calendar: Calendar) -> Callable[[int], int]:
    """Return a function that gives the time at which a period ends.

    An integer period has no date, so it ends after every forecast that could not have used it.
    """
    if calendar.unit != "integer":
        return calendar.local_end if calendar.zone else calendar.end
    timed = sorted(
        (origin_of(entry, calendar), time)
        for entry in entries
        if entry.kind == "forecast" and entry.history and (time := stated_time(entry)) is not None
    )
    latest = [MIN_KEY.time, *accumulate((time for _, time in timed), max)]
    return lambda ordinal: max(calendar.end(ordinal), latest[bisect_left(timed, (ordinal,))])


def _overlap(one: Entry, other: Entry) -> bool:
    return not set(one.variables).isdisjoint(other.variables)


def _releases(period: Sequence[Placed], about: Entry) -> list[Key]:
    """Return the key of the first release of each of an event's variables that has had one."""
    vintages = sorted((item for item in period if item.entry.kind == "observation"), reverse=True)
    first = {variable: key for key, entry in vintages for variable in entry.variables}
    return [first[variable] for variable in about.variables if variable in first]


def _is_correction(entry: Entry, earlier: Sequence[Entry]) -> bool:
    """Whether history without a time would overwrite something whose outcome is known."""
    vintages = [e for e in earlier if e.kind == "observation" and _overlap(e, entry)]
    if entry.kind == "observation":
        return set(entry.variables) <= {name for each in vintages for name in each.variables}
    agents = set(entry.forecasts.agents)  # one, if it has forecast this before
    return any(other.batch < entry.batch for other in vintages) and any(
        other.horizon == entry.horizon
        and not agents.isdisjoint(other.forecasts.agents)
        and other.batch < entry.batch
        and _overlap(other, entry)
        for other in earlier
    )


def _follows_outcome(entry: Entry, earlier: Sequence[Entry]) -> bool:
    """Whether it is a forecast whose outcome came in an earlier request."""
    return entry.kind == "forecast" and any(
        other.kind == "observation" and other.batch < entry.batch and _overlap(other, entry)
        for other in earlier
    )


def _after_forecasts(observation: Entry, period: Sequence[Placed], end: int) -> Key:
    """Return the key of an observation with no time: after its period's end and its forecasts."""
    before = [
        key.next() if key.tier else Key(key.time, 1, observation.ordinal)
        for key, other in period
        if _overlap(other, observation)
        and (other.seq < observation.seq or (other.history and other.kind == "forecast"))
    ]
    return max([Key(end, 1, observation.ordinal), *before])


def _on_receipt(item: Placed, period: Sequence[Placed]) -> Key:
    """Return a live event's key, moved so that it undoes nothing that was known when it came."""
    key, entry = item
    earlier = [other for other in period if other.entry.seq < entry.seq]
    if stated_time(entry) is None:
        return max([key, *(other.key.next() for other in earlier)])
    if entry.kind == "forecast":
        return max([key, *(k.next() for k, other in earlier if other.kind == "observation")])
    release = min(_releases(earlier, entry), default=MIN_KEY)
    return max([key, *(k for k, other in earlier if other.kind == "forecast" and k <= release)])


def _after_misdated(item: Placed, period: Sequence[Placed]) -> Key:
    """Return an event's key, moved so that it replaces an earlier one that was dated ahead.

    An event whose time was disregarded would otherwise stay the newest of its kind.
    """
    key, entry = item
    cutoff = min(_releases(period, entry), default=MAX_KEY) if entry.forecasts.agents else MAX_KEY
    rivals = [
        other
        for other in period
        if other.entry.seq < entry.seq
        and other.key < cutoff
        and (other.entry.kind, other.entry.horizon) == (entry.kind, entry.horizon)
        and _overlap(other.entry, entry)
        and set(other.entry.forecasts.agents) >= set(entry.forecasts.agents)
    ]
    sound = [each for each in rivals if not is_ahead(each.entry.stated, each.entry.received)]
    if len(sound) == len(rivals) or any(other.time > item.time for other in sound):
        return key
    return max([key, *(other.key for other in rivals)])  # and a tie goes by seq


def _place_corrections(
    placed: list[Placed], corrections: list[Entry], newest: Key, strays: Sequence[int]
) -> list[Placed]:
    """Place each correction after all that was sent before it, and return all in log order."""
    if not corrections:
        return sorted(placed, key=lambda item: item.entry.seq)
    pending = [Placed(MIN_KEY, entry) for entry in corrections]
    result: list[Placed] = []
    for item in sorted(
        placed + pending, key=lambda i: (i.entry.batch, i.key == MIN_KEY, i.entry.seq)
    ):
        is_stray = item.entry.ordinal in strays
        after = max([newest, *(each.key for each in result)]) if is_stray else newest
        result.append(Placed(after.next(), item.entry) if item.key == MIN_KEY else item)
        if not is_stray:
            newest = max(newest, result[-1].key)
    return sorted(result, key=lambda item: item.entry.seq)
