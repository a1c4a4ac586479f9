"""Setting aside a stream's stray periods, and describing its strays to the user.

A stream's calendar names its stray periods (`ingest/calendar_tracking.py`). Their events are shown
in the views, but teach nothing and issue nothing. `ordering.py` disregards a time in the future.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING

from ...config.calendars import Calendar
from ...config.strays import is_ahead
from ...config.times import to_datetime
from ...store.entries import Entry
from .ordering import Placed, origin_of

if TYPE_CHECKING:
    from .state.stream import Stream

_LISTED = 20  # of a stream's strays, in its summary


def set_aside(stream: "Stream", events: Sequence[Placed]) -> Sequence[Placed]:
    """Put the events of stray periods in their periods, and return the others to be played."""
    for _, entry in events:
        if is_ahead(entry.stated, entry.received) and entry.kind != "predictor":
            others = (each for each in stream.misdated if each != entry.ordinal)
            stream.misdated = [*others, entry.ordinal][-_LISTED:]
    if not (strays := stream.calendar.strays):
        return events
    played = []
    for item in events:
        entry = item.entry
        if entry.ordinal in strays:
            stream.periods.edit(entry.ordinal).add([item])
        elif entry.seq or origin_of(entry, stream.calendar) < strays[-1]:
            played.append(item)  # but not what a built-in agent made of a far period
    return played


def recasts(stream: "Stream", before: Calendar, entries: Sequence[Entry]) -> bool:
    """Whether a batch has a calendar, and no events, that changes what earlier events mean."""
    if stream.calendar is before or any(e.kind not in ("calendar", "settings") for e in entries):
        return False
    changed = {*before.strays} ^ {*stream.calendar.strays}
    return before.spacing != stream.calendar.spacing or any(
        stream.periods[ordinal].logged for ordinal in changed
    )


def sentences(stream: "Stream") -> list[str]:
    """Return a message for each of a stream's strays that has not been withdrawn, up to a limit."""
    return [*islice(_sentences(stream), _LISTED)]


def about_period(ordinal: int, calendar: Calendar) -> str:
    """Return the message for a stray period."""
    label = calendar.label(ordinal)
    if calendar.fits(ordinal):
        return f"period {label} is far beyond the stream's others"
    return f"period {label} is off the stream's calendar ({calendar.frequency})"


def about_time(entry: Entry, calendar: Calendar) -> str:
    """Return the message for an event whose time was in the future."""
    time, period = to_datetime(entry.stated or 0).isoformat(), calendar.label(entry.ordinal)
    time = time.removesuffix("T23:59:59.999999")
    if entry.kind == "observation":
        return f"as_of {time} of the observation of {period} is in the future"
    first, *others = entry.forecasts.agents
    agents = f"{first} and {len(others)} more" if others else first
    return f"issued_at {time} of the forecast of {period} by {agents} is in the future"


def _sentences(stream: "Stream") -> Iterator[str]:
    calendar = stream.calendar
    for ordinal in reversed(calendar.strays):
        if ordinal >= stream.periods.floor:
            yield about_period(ordinal, calendar)
    for ordinal in reversed(stream.misdated):
        for _, entry in stream.periods[ordinal].logged:
            if is_ahead(entry.stated, entry.received) and entry.kind != "predictor":
                yield about_time(entry, calendar)
