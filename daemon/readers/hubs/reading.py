"""Reading a hub, or some of its files."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from datetime import date
from functools import cache
from pathlib import Path

from ....config.tables import TableSettings
from ....config.times import to_datetime
from ...ingest.batch import EventBatch
from ..collector import Collector
from . import folders
from .forecasts import ForecastReader
from .hub import Hub
from .observations import read_observations
from .queries import Loader
from .rules import rules_by_target
from .set_aside import UnusableError
from .stream_names import task_ids
from .submissions import output_columns


def read_hub(root: Path | None, paths: Sequence[Path], collector: Collector) -> None:
    """Add the events in a hub's `paths` to the collector.

    With no `root`, they lie outside any hub.
    """
    targets = {path for path in paths if root and folders.is_target(root, path)}
    own = Collector(collector.tables)
    with closing(Loader(collector.tables)) as loader:
        hub = Hub(root, paths, loader)
        ForecastReader(hub, own).read([path for path in paths if path not in targets])
        _respell(hub, own.batch)
        named = {task_ids(stream)["target"] for stream in set(own.batch.streams)}
        own.batch.hub = rules_by_target(hub, sorted(named | {dict(x)["target"] for x in hub.ids}))
        if root and targets:
            forecasts = len(own.batch)
            read_observations(hub, root, targets, _backcasts(hub, own.batch), own)
            if targets >= hub.target_files.keys():
                _report_unobserved(hub, own, forecasts)
    collector.batch.extend(own.batch)
    collector.sources += own.sources
    collector.set_aside += hub.tally.problems()


def is_submission(path: Path, tables: TableSettings) -> bool:
    """Return whether a file outside any hub has the name and the columns of a hub's."""
    if not folders.name_parts(path) or not folders.is_table(path):
        return False
    with closing(Loader(tables)) as loader:
        try:
            return bool(loader.query(path, path.name, lambda rows: output_columns(rows.columns)))
        except UnusableError:
            return False


def _backcasts(hub: Hub, batch: EventBatch) -> set[tuple[str, date, date]]:
    """Return the target, period and round of each backcast read, or that unread files may hold."""
    places = [place for place, horizon in enumerate(batch.horizons) if horizon < 0]
    read = {(batch.streams[place], batch.periods[place], batch.times[place]) for place in places}
    targets = {name: task_ids(name)["target"] for name in {name for name, _, _ in read}}
    found = {
        (target, date.fromisoformat(str(period)), to_datetime(time or 0).date())
        for target, period, time in {(targets[name], period, time) for name, period, time in read}
    }
    rounds = set(filter(None, map(folders.round_in_name, hub.submissions)))
    for target, lag in hub.backcast_lags():
        found |= {(target, start - lag, start) for start in rounds}
    return found


def _report_unobserved(hub: Hub, read: Collector, forecasts: int) -> None:
    """Count the forecasts that will never be scored. The cause is often a name or a date.

    The first `forecasts` events that were read are forecasts, and the rest are observations.
    """
    streams, periods = read.batch.streams, read.batch.periods
    weekday = cache(lambda period: date.fromisoformat(period).weekday())
    days: dict[str, set[object]] = defaultdict(set)
    for stream, period in zip(streams[forecasts:], periods[forecasts:], strict=True):
        days[stream].add(period)
    observed: dict[str, set[int]] = defaultdict(set)
    for stream, own in days.items():
        weekdays = set(map(weekday, own))
        observed[stream] = weekdays if len(weekdays) == 1 and len(own) > 2 else set(range(7))
    tasks = set(zip(streams, periods, strict=True)) if days else set()
    if unobserved := {task for task in tasks if weekday(task[1]) not in observed[task[0]]}:
        for stream, period, source in zip(streams, periods, read.sources, strict=True):
            if (stream, period) in unobserved:
                hub.tally.add("no_outcomes", source, f"{stream} for {period}")


def _respell(hub: Hub, batch: EventBatch) -> None:
    """Rename streams by the final spellings, since `01` may first appear in a file after `1`."""
    names = {
        stream: name
        for stream in set(batch.streams)
        if (name := hub.spellings.stream(tuple(task_ids(stream).items()))) != stream
    }
    if names:
        batch.streams[:] = [names.get(stream, stream) for stream in batch.streams]
