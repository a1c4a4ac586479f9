"""A hub's target files as observations."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

from ....config.errors import InputError
from ....config.events import Event, parse_event
from . import layout
from .hub import Hub
from .matching import is_cumulative, match_targets
from .streams import TIME_COLUMNS, UNNAMED_TARGET
from .submissions import Ids
from .tally import UnusableError
from .timing import unit_by_spacing, unit_in_name
from .vintages import Vintage, changes

_SATURDAY = 5

_Series = dict[date, list[Vintage]]


class _Source(NamedTuple):
    path: Path
    kind: int
    targets: list[str]  # that it is about, if it does not say


def read_observations(
    hub: Hub, root: Path, wanted: Collection[Path], backcasts: Collection[tuple[str, date, date]]
) -> Iterator[tuple[Event, Path]]:
    """Those of the wanted files. A date's outcome comes from the best kind of file that has it.

    `backcasts` holds the target, period and round of each.
    """
    rounds: dict[tuple[str, date], list[date]] = defaultdict(list)
    for target, period, start in backcasts:
        rounds[target, period].append(start)
    found: dict[tuple[str, date], tuple[int, str, list[Vintage]]] = {}
    for source in _sources(hub, root, wanted):
        for ids, series in _read(hub, source, source.path in wanted).items():
            stream, target = hub.spellings.stream(ids), dict(ids)["target"]
            for day, vintages in series.items():
                kind, _, known = found.setdefault((stream, day), (source.kind, target, []))
                known += vintages if kind == source.kind else ()
    for (stream, day), (_, target, vintages) in sorted(found.items()):
        kept, conflicts = changes(vintages, rounds.get((target, day), ()))
        for each in (each for each in conflicts if each.path in wanted):
            hub.tally.add("conflict", hub.name(each.path), f"{stream} for {day}")
        for as_of, value, path in (each for each in kept if each.path in wanted):
            raw = {"stream": stream, "period": day.isoformat(), "value": value, "as_of": as_of}
            try:
                yield parse_event({"type": "observation", **raw}), path
            except InputError as error:
                detail = f"{stream} for {day}: {error.problems[0].message}"
                hub.tally.add("invalid_observation", hub.name(path), detail)


def _sources(hub: Hub, root: Path, wanted: Collection[Path]) -> list[_Source]:
    """The files that can be used, best first."""
    files = {path: file for path, file in hub.target_files.items() if not file.fault}
    kinds = {path: layout.target_kind(root, path) for path in files}
    listed = [t for t in hub.tasks.targets.values() if t.is_step_ahead and not t.is_categorical]
    seen = {dict(ids)["target"] for ids in hub.ids}
    targets = seen | {metadata.name for metadata in listed}
    unnamed = [path for path, file in files.items() if "target" not in file.columns]
    own = {files[path].name: path for path in unnamed if kinds[path] == layout.OWN_DESIGN}
    about: dict[Path, list[str]] = defaultdict(list)
    for target, name in sorted(match_targets(own, targets).items()):
        about[own[name]].append(target)
    if len(sole := sorted(seen or targets or {UNNAMED_TARGET})) == 1:
        about |= {path: sole for path in unnamed if kinds[path] != layout.OWN_DESIGN}
        if not about and len(files) == len(own) == 1 and not _is_older(hub, unnamed[0]):
            about[unnamed[0]] = sole
            if unnamed[0] in wanted:
                hub.tally.add("assumed_target", hub.name(unnamed[0]), sole[0])
    for path, file in hub.target_files.items():
        if path in wanted and file.fault:
            hub.tally.add(file.fault.reason, file.name, file.fault.detail)
        elif path in wanted and path in unnamed and path not in about:
            hub.tally.add("unknown_target", file.name)
    usable = [path for path in files if path not in unnamed or path in about]
    return [
        _Source(path, kinds[path], about[path]) for path in sorted(usable, key=kinds.__getitem__)
    ]


def _read(hub: Hub, source: _Source, reported: bool) -> dict[Ids, _Series]:
    file = hub.target_files[source.path]

    def set_aside(reason: str, detail: str, count: int = 1) -> None:
        if reported:
            hub.tally.add(reason, file.name, detail, count)

    keys = {key for ids in hub.ids for key, _ in ids} | (hub.tasks.columns - {*TIME_COLUMNS})
    try:
        cells, times = file.read(keys | {"target", "location"})
    except UnusableError as error:
        set_aside(error.reason, error.detail)
        return {}
    if not cells:
        set_aside("empty_file", "")
    found: dict[Ids, _Series] = defaultdict(lambda: defaultdict(list))
    for ids, day, is_indicator, vintages, values in cells:
        if is_indicator:
            set_aside("indicator", dict(ids).get("target", ""))
            continue
        for cell, value in zip(vintages.tolist(), values.tolist(), strict=True):
            as_of = times[cell]
            if math.isnan(value):
                continue
            if not isinstance(day, date) or isinstance(as_of, str):
                fault = as_of if isinstance(day, date) else day
                set_aside("invalid_observation", str(fault or "it has no date"))
            elif math.isinf(value):
                set_aside("invalid_observation", f"the value for {day} is not a finite number")
            else:
                found[ids][day].append(Vintage(as_of, value, source.path))
    named: dict[Ids, _Series] = {}
    for ids, series in found.items():
        for own in _completed(hub, ids, source.targets):
            target, dated = dict(own)["target"], series
            if _is_older(hub, source.path) and unit_in_name(target) == "week":
                dated, partial = _by_week(series, is_cumulative(target))
                for day in partial:
                    set_aside("partial_week", f"{hub.spellings.stream(own)} for {day}")
            named[own] = dated
    return named


def _completed(hub: Hub, ids: Ids, targets: list[str]) -> list[Ids]:
    """With the ids that a file leaves out: its target, and scenarios, which share one outcome."""
    whole = [dict(ids) | {"target": target} for target in targets] or [dict(ids)]
    scenarios = hub.scenarios or {()}
    merged = (dict(scenario) | each for each in whole if "target" in each for scenario in scenarios)
    return list(dict.fromkeys(tuple(sorted(each.items())) for each in merged))


def _is_older(hub: Hub, path: Path) -> bool:
    return hub.name(path).startswith(layout.TARGET_FOLDERS[1])


def _by_week(series: _Series, cumulative: bool) -> tuple[_Series, list[date]]:
    """The older hubs keep daily truth for weeks that end on Saturday. Also gives partial weeks."""
    if unit_by_spacing(series) != "day":
        return series, []
    ends = sorted({day + timedelta((_SATURDAY - day.weekday()) % 7) for day in series})
    weeks: _Series = {}
    for end in ends:
        days = [series.get(end - timedelta(back), []) for back in range(1 if cumulative else 7)]
        if all(len(set(day)) == 1 for day in days):
            total = math.fsum(day[0].value for day in days)
            weeks[end] = [days[0][0]._replace(value=total)]
    return weeks, [end for end in ends if end not in weeks]
