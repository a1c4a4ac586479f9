"""The results that readers return, and the collector that gathers them."""

from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, cast

from ...config import Settings, limits
from ...config.densities import Quantiles
from ...config.errors import InputError, Problem
from ...config.events import Event, parse_event
from ...config.tables import TableSettings
from ...config.zones import ZoneOf, no_zone
from ..ingest.batch import EventBatch
from ..ingest.local_time import in_utc

_SHARED_NUMBERS = 200_000


class EventColumns(NamedTuple):
    """Validated events as columns, in the order of their files."""

    batch: EventBatch
    sources: Sequence[str]  # for each event, such as "forecasts.csv line 12"
    set_aside: list[Problem]  # what was skipped on purpose


class Input(NamedTuple):
    """Validated events as models, with each one's source and notes of what was skipped."""

    events: list[Event]
    sources: list[str]
    set_aside: list[Problem]

    @classmethod
    def of(cls, columns: EventColumns) -> "Input":
        events: list[Event] = []
        shared: dict[float, float] = {}
        for position in range(len(columns.batch)):
            event = cast(Event, columns.batch.event(position))
            if event.type == "forecast" and type(event.density) is Quantiles:
                _share_numbers(event.density.values, shared)
            events.append(event)
        return cls(events, list(columns.sources), columns.set_aside)


def _share_numbers(values: list[float], shared: dict[float, float]) -> None:
    """Make equal values share one object, to save memory. Zeros are left, to keep their signs."""
    if len(shared) > _SHARED_NUMBERS:
        shared.clear()
    values[:] = [value and shared.setdefault(value, value) for value in values]


class TableReport(NamedTuple):
    """The layouts that one table or hub was read as, and the events that it gave."""

    source: str
    layouts: list[str]  # in words
    events: range  # their places in the batch


class Collector:
    """Gathers events and problems, so that one error can list everything that is wrong."""

    def __init__(self, tables: TableSettings | None = None, zone_of: ZoneOf = no_zone) -> None:
        self.tables = tables or TableSettings()
        self.zone_of = zone_of
        self.batch = EventBatch()
        self.sources: list[str] = []
        self.set_aside: list[Problem] = []
        self.problems: list[Problem] = []
        self.readings: list[TableReport] = []
        self.path: Path | None = None  # of the file that is being read

    def add(
        self, raw: Any, source: str, reword: Callable[[Problem], Problem] | None = None
    ) -> None:
        """Validate one event. `reword` puts a problem in the terms of the event's table."""
        try:
            self.batch.add(parse_event(raw))
        except InputError as error:
            found = [problem._replace(source=source) for problem in error.problems]
            if all(problem.kind == "crossing" for problem in found):
                kept = self.set_aside
            else:
                kept = self.problems
            kept += map(reword, found) if reword else found
        else:
            self.sources.append(source)

    def note(self, message: str, source: str, kind: str) -> None:
        """Record something that was skipped or assumed, and that is not an error."""
        self.set_aside.append(Problem(message, source=source, kind=kind))

    def absorb(self, other: "Collector", prefix: str) -> None:
        """Add all that another has gathered, with `prefix` before each of its sources."""
        start = len(self.batch)
        self.batch.extend(other.batch)
        self.sources += [prefix + source for source in other.sources]
        for own, theirs in ((self.set_aside, other.set_aside), (self.problems, other.problems)):
            own += [each._replace(source=prefix + (each.source or "")) for each in theirs]
        self.readings += [
            TableReport(prefix + source, layouts, range(start + events.start, start + events.stop))
            for source, layouts, events in other.readings
        ]

    def finish(self, name: str) -> EventColumns:
        """Return the events, or raise InputError if there are problems or `name` held no events."""
        if self.problems:
            raise InputError(dict.fromkeys(self.problems))
        if not self.batch:
            nothing = Problem(f"there are no forecasts or observations in {name}")
            raise InputError([nothing, *self.set_aside])
        return EventColumns(self.batch, self.sources, self.set_aside)


def localised(data: EventColumns, settings: Settings) -> EventColumns:
    """Return the events with periods and times in UTC, by their `timezone` and `day_ahead`."""
    try:
        return data._replace(batch=in_utc(data.batch, cache(settings.for_stream)))
    except InputError as error:
        raise error.at(data.sources) from None


def check_cells(count: int, source: str) -> None:
    """Refuse a table that has more cells than the limit."""
    if count > limits.CELLS:
        raise refusal(f"it spans over {limits.CELLS:,} cells; split it", source)


def refusal(message: str, source: str) -> InputError:
    """Return the error for a file that cannot be read any further."""
    return InputError([Problem(message, source=source)])
