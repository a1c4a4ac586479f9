"""Reading a hub, or some of its files."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import closing
from datetime import date
from functools import cache
from pathlib import Path

from ....config.events import Event, Forecast
from ....config.tables import TableSettings
from ..inputs import Collector
from . import layout
from .forecasts import ForecastReader
from .hub import Hub
from .observations import read_observations
from .streams import task_ids
from .submissions import output_columns
from .tables import Loader
from .tally import UnusableError


def read_hub(root: Path | None, paths: Sequence[Path], collector: Collector) -> None:
    """Add the events of these files of a hub. With no root, they are submissions outside any."""
    targets = {path for path in paths if root and layout.is_target(root, path)}
    events: list[Event] = []
    sources: list[str] = []
    with closing(Loader(collector.tables)) as loader:
        hub = Hub(root, paths, loader)
        submissions = [path for path in paths if path not in targets]
        for name, forecasts in ForecastReader(hub).read(submissions):
            events += forecasts
            sources += [name] * len(forecasts)
        events = _respelled(hub, events)
        if root and targets:
            names = {path: hub.name(path) for path in targets}
            for event, path in read_observations(hub, root, targets, _backcasts(hub, events)):
                events.append(event)
                sources.append(names[path])
            if targets >= hub.target_files.keys():
                _report_unobserved(hub, events, sources)
    collector.input.events.extend(events)
    collector.input.sources.extend(sources)
    collector.input.set_aside.extend(hub.tally.problems())


def is_submission(path: Path, tables: TableSettings) -> bool:
    """Whether a file outside any hub has the name and the columns of a hub's."""
    if not layout.name_parts(path) or not layout.is_table(path):
        return False
    with closing(Loader(tables)) as loader:
        try:
            return bool(loader.query(path, path.name, lambda rows: output_columns(rows.columns)))
        except UnusableError:
            return False


def _backcasts(hub: Hub, events: Iterable[Event]) -> set[tuple[str, date, date]]:
    """The target, period and round of those read, and of any that other files may hold."""
    read = {
        (event.stream, event.period, event.issued_at.date())
        for event in events
        if isinstance(event, Forecast) and event.horizon < 0 and event.issued_at
    }
    found = {(task_ids(name)["target"], date.fromisoformat(str(p)), r) for name, p, r in read}
    rounds = set(filter(None, map(layout.round_in_name, hub.submissions)))
    for target, lag in hub.backcast_lags():
        found |= {(target, start - lag, start) for start in rounds}
    return found


def _report_unobserved(hub: Hub, events: list[Event], sources: list[str]) -> None:
    """Such forecasts are never scored, and the cause is often a name or a date that differs."""
    weekday = cache(lambda period: date.fromisoformat(period).weekday())
    observed: dict[str, set[int]] = defaultdict(set)
    periods: dict[str, set[object]] = defaultdict(set)
    for event in events:
        if event.type == "observation":
            periods[event.stream].add(event.period)
    for stream, own in periods.items():
        weekdays = set(map(weekday, own))
        observed[stream] = weekdays if len(weekdays) == 1 and len(own) > 2 else set(range(7))
    for event, source in zip(events, sources, strict=True):
        if periods and weekday(event.period) not in observed[event.stream]:
            hub.tally.add("no_outcomes", source, f"{event.stream} for {event.period}")


def _respelled(hub: Hub, events: list[Event]) -> list[Event]:
    """A place's zero may first be seen in a later file than the place itself."""
    names = {
        stream: name
        for stream in {event.stream for event in events}
        if (name := hub.spellings.stream(tuple(task_ids(stream).items()))) != stream
    }
    return [
        event.model_copy(update={"stream": names[event.stream]}) if event.stream in names else event
        for event in events
    ]
