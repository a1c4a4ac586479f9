"""When each event became known, and so the order in which history is replayed."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

from ...config.calendars import Calendar
from ...store.log import Entry


class Key(NamedTuple):
    """A place in a stream's history. The last three fields order events at one instant."""

    time: int
    tier: int = 0  # forecasts, then observations and what follows them, then stamped events
    place: int = 0  # an observation's period, or a stamped event's seq
    step: int = 0

    def next(self) -> "Key":
        return self._replace(step=self.step + 1)


DAWN, DUSK = Key(-(2**62)), Key(2**62)


class Placed(NamedTuple):
    key: Key
    entry: Entry  # so that ties go by seq


Known = Callable[[int], Sequence[Placed]]
"""The events of a period that have been placed already."""


def place(entries: Iterable[Entry], known: Known, calendar: Calendar, newest: Key) -> list[Placed]:
    """Give each event its key, and return them in the log's order.

    `newest` is the highest key so far. The keys of one period depend on those of earlier periods.
    """
    periods: dict[int, list[Entry]] = defaultdict(list)
    for entry in entries:
        periods[entry.ordinal].append(entry)
    placed: dict[int, list[Placed]] = {}
    corrections: list[Entry] = []

    def follow(entry: Entry) -> Key:
        """A forecast without a time follows the observation that it could have used."""
        origin = origin_of(entry, calendar)
        release = _release(placed[origin] if origin in placed else known(origin))
        return (release or Key(calendar.end(origin), 1, origin)).next()

    for ordinal in sorted(periods):
        own = list(known(ordinal))
        untimed: list[Entry] = []
        for entry in periods[ordinal]:
            if not entry.history or entry.stated is not None:
                own.append(Placed(_stated_key(entry), entry))
            elif _is_correction(entry, [*(item.entry for item in own), *untimed]):
                corrections.append(entry)
            else:
                untimed.append(entry)
        placed[ordinal] = _place_period(own, untimed, follow, calendar, len(known(ordinal)))
    fresh = [item for ordinal, own in placed.items() for item in own[len(known(ordinal)) :]]
    return _place_corrections(fresh, corrections, newest)


def origin_of(forecast: Entry, calendar: Calendar) -> int:
    return calendar.shift(forecast.ordinal, -max(forecast.horizon, 1))


def moments(events: Iterable[Placed], merged: bool) -> list[list[Placed]]:
    """Split events into runs of one kind, which in merged history also share their time."""

    def label(item: Placed) -> tuple[str, int]:
        return item.entry.kind, item.key.time if merged else 0

    return [list(run) for _, run in groupby(sorted(events) if merged else events, label)]


def _stated_key(entry: Entry) -> Key:
    if entry.stated is None:
        return Key(entry.received, 2, entry.seq)
    return Key(entry.stated) if entry.kind == "forecast" else Key(entry.stated, 1, entry.ordinal)


def _release(period: Iterable[Placed]) -> Key | None:
    return min((item.key for item in period if item.entry.kind == "observation"), default=None)


def _is_correction(entry: Entry, earlier: Sequence[Entry]) -> bool:
    """Whether history without a time would overwrite something whose outcome is known."""
    vintages = [other for other in earlier if other.kind == "observation"]
    if entry.kind == "observation":
        return bool(vintages)
    return any(other.batch < entry.batch for other in vintages) and any(
        (other.agent, other.horizon) == (entry.agent, entry.horizon) and other.batch < entry.batch
        for other in earlier
    )


def _place_period(
    own: list[Placed],
    untimed: list[Entry],
    follow: Callable[[Entry], Key],
    calendar: Calendar,
    settled: int,
) -> list[Placed]:
    """Add a period's history that has no time. The first `settled` of `own` stay where they are."""
    release = _release(own)
    deadline = release._replace(step=release.step - 1) if release else DUSK
    own += [Placed(min(follow(e), deadline), e) for e in untimed if e.kind == "forecast"]
    for entry in (entry for entry in untimed if entry.kind == "observation"):
        issued = [key for key, other in own if other.kind == "forecast" and other.history]
        after = [key.next() if key.tier else Key(key.time, 1, entry.ordinal) for key in issued]
        own.append(Placed(max([Key(calendar.end(entry.ordinal), 1, entry.ordinal), *after]), entry))
    # A live event takes effect on receipt: after any outcome that came before it, and, if it
    # states no time, after everything that did.
    for index, (key, entry) in enumerate(own[settled:], settled):
        if not entry.history and (entry.stated is None or entry.kind == "forecast"):
            before = [
                other.key.next()
                for other in own
                if other.entry.seq < entry.seq
                and (entry.stated is None or other.entry.kind == "observation")
            ]
            own[index] = Placed(max([key, *before]), entry)
    return own


def _place_corrections(placed: list[Placed], corrections: list[Entry], newest: Key) -> list[Placed]:
    """A correction became known after all that had been sent by then."""
    pending = [Placed(DAWN, entry) for entry in corrections]
    result = []
    for item in sorted(placed + pending, key=lambda i: (i.entry.batch, i.key == DAWN, i.entry.seq)):
        result.append(Placed(newest.next(), item.entry) if item.key == DAWN else item)
        newest = max(newest, result[-1].key)
    return sorted(result, key=lambda item: item.entry.seq)
