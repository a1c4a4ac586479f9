"""Turning a hub's target files into observations."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....config.errors import InputError
from ....config.events import parse_event
from ....config.names import is_name
from ....config.tables import advise
from ....config.times import to_instant
from ...coded import Coded
from ..collector import Collector
from ..column_checks import Floats, Ints, is_number
from ..values.dates import is_period
from . import folders
from .hub import Hub
from .set_aside import UnusableError
from .stream_names import TIME_COLUMNS, UNNAMED_TARGET, Ids
from .target_files import is_cumulative, match_targets
from .timing import end_of, unit_by_spacing, unit_in_name

UNDATED = np.iinfo(np.int64).max
"""The time of a vintage that has none, which is taken to be the last."""

_SATURDAY = 5


class Vintages(NamedTuple):
    """Some of the values that have been published for one stream and date."""

    times: Ints  # (vintages,) in microseconds
    values: Floats  # (vintages,)

    def followed_by(self, more: "Vintages") -> "Vintages":
        return Vintages(np.append(self.times, more.times), np.append(self.values, more.values))


_Series = dict[date, Vintages]


def _changes(
    outcomes: Ints, vintages: Vintages, backcasts: Mapping[int, Collection[date]]
) -> tuple[Ints, Ints]:
    """Return the positions of the vintages to keep, and of those that contradict another.

    A hub saves its whole series each week, so a vintage is kept only if it changes the value or is
    the first after a backcast's round, by which that backcast is judged. `outcomes` numbers each
    vintage's stream and date, and `backcasts` gives the rounds for those numbers. Both results are
    in order of outcome and then of time.
    """
    order = np.lexsort((vintages.times, outcomes))
    outcomes, times, values = outcomes[order], vintages.times[order], vintages.values[order]
    firsts = np.flatnonzero(_differs(outcomes) | _differs(times))
    agree = np.minimum.reduceat(values, firsts) == np.maximum.reduceat(values, firsts)
    sound = firsts[agree]
    outcomes, times = outcomes[sound], times[sound]
    kept = _differs(outcomes) | _differs(values[sound])
    for outcome, rounds in backcasts.items():
        start, end = np.searchsorted(outcomes, (outcome, outcome + 1))
        dated = times[start:end][times[start:end] != UNDATED]
        judges = np.searchsorted(dated, [*map(end_of, rounds)])
        kept[start + judges[judges < len(dated)]] = True
    return order[sound[kept]], order[firsts[~agree]]


def _differs(column: Ints | Floats) -> np.ndarray:
    """Return whether each item is the first, or differs from the one before it."""
    differs = np.ones(len(column), bool)
    differs[1:] = column[1:] != column[:-1]
    return differs


class _Outcome(NamedTuple):
    """The vintages of one stream and date, by file."""

    kind: int  # of those files
    target: str
    parts: list[tuple[Path, Vintages]]


class _Source(NamedTuple):
    path: Path
    kind: int
    targets: list[str]  # that it is about, if it does not say


def read_observations(
    hub: Hub,
    root: Path,
    wanted: Collection[Path],
    backcasts: Collection[tuple[str, date, date]],
    collector: Collector,
) -> None:
    """Add the observations of the `wanted` files. `backcasts` lists target, period and round."""
    if not (found := _outcomes(hub, root, wanted)):
        return
    keys = sorted(found)
    outcomes = [found[key] for key in keys]
    names = {path: hub.name(path) for path in wanted}
    parts = [(n, *part) for n, outcome in enumerate(outcomes) for part in outcome.parts]
    sizes = [len(vintages.times) for _, _, vintages in parts]
    numbers = np.repeat([number for number, _, _ in parts], sizes)
    # A file that is not wanted has no name here, and only shows which vintages are changes.
    files = Coded(
        [names.get(path, "") for _, path, _ in parts], np.arange(len(parts)).repeat(sizes)
    )
    times, values = map(np.concatenate, zip(*(vintages for _, _, vintages in parts), strict=True))
    rounds: dict[tuple[str, date], list[date]] = defaultdict(list)
    for target, period, start in backcasts:
        rounds[target, period].append(start)
    dated = enumerate(
        (outcome.target, day) for (_, day), outcome in zip(keys, outcomes, strict=True)
    )
    judged = {number: rounds[key] for number, key in dated if key in rounds}
    is_wanted = files.spread(bool, bool)
    kept, conflicts = (x[is_wanted[x]] for x in _changes(numbers, Vintages(times, values), judged))
    streams = Coded([stream for stream, _ in keys], numbers)
    periods = Coded([day.isoformat() for _, day in keys], numbers)
    valid = is_number(values) & streams.spread(is_name, bool) & periods.spread(is_period, bool)
    faults = [(row, "conflict", "") for row in conflicts.tolist()]
    for row in kept[~valid[kept]].tolist():
        try:
            raw = {
                "stream": streams.at(row),
                "period": periods.at(row),
                "value": values[row].item(),
            }
            parse_event({"type": "observation", **raw})
            valid[row] = True
        except InputError as error:
            faults.append((row, "invalid_observation", f": {error.problems[0].message}"))
    for row, reason, why in sorted(faults, key=lambda fault: numbers[fault[0]]):
        hub.tally.add(reason, files.at(row), f"{streams.at(row)} for {periods.at(row)}{why}")
    kept = kept[valid[kept]]
    collector.batch.add_observations(
        streams=streams.take(kept).tolist(),
        periods=periods.take(kept).tolist(),
        times=[None if time == UNDATED else time for time in times[kept].tolist()],
        values=values[kept].tolist(),
    )
    collector.sources += files.take(kept).tolist()


def _outcomes(hub: Hub, root: Path, wanted: Collection[Path]) -> dict[tuple[str, date], _Outcome]:
    """Return the vintages by stream and date, each from the best kind of file that has them."""
    found: dict[tuple[str, date], _Outcome] = {}
    for source in _sources(hub, root, wanted):
        for ids, series in _read(hub, source, source.path in wanted).items():
            stream = hub.spellings.stream(ids)
            target = dict(ids)["target"]
            for day, vintages in series.items():
                outcome = found.setdefault((stream, day), _Outcome(source.kind, target, []))
                if outcome.kind == source.kind:
                    outcome.parts.append((source.path, vintages))
    return found


def _sources(hub: Hub, root: Path, wanted: Collection[Path]) -> list[_Source]:
    """Return the target files that can be used, best first, with the targets that each is about."""
    files = {path: file for path, file in hub.target_files.items() if not file.fault}
    kinds = {path: folders.target_kind(root, path) for path in files}
    listed = [t for t in hub.tasks.targets.values() if t.is_step_ahead and not t.is_categorical]
    seen = {dict(ids)["target"] for ids in hub.ids}
    targets = seen | {metadata.name for metadata in listed}
    unnamed = [path for path, file in files.items() if "target" not in file.columns]
    own = {files[path].name: path for path in unnamed if kinds[path] == folders.OWN_DESIGN}
    passed = _passed_over(hub, own, targets)
    own = {name: path for name, path in own.items() if name not in passed}
    about: dict[Path, list[str]] = defaultdict(list)
    for target, name in sorted(match_targets(own, targets).items()):
        about[own[name]].append(target)
    if len(sole := sorted(seen or targets or {UNNAMED_TARGET})) == 1:
        about |= {path: sole for path in unnamed if kinds[path] != folders.OWN_DESIGN}
        if not about and len(files) == len(own) == 1 and not _is_older(hub, unnamed[0]):
            about[unnamed[0]] = sole
            if unnamed[0] in wanted:
                hub.tally.add("assumed_target", hub.name(unnamed[0]), sole[0])
    for path, file in hub.target_files.items():
        if path in wanted and file.fault:
            hub.tally.add(file.fault.reason, file.name, file.fault.detail)
        elif path in wanted and path in unnamed and path not in about and file.name not in passed:
            rivals = [name for name in own if targets and _are_rivals(name, file.name, targets)]
            if len(rivals) > 1:
                source = Path(rivals[0]).parent.name if "/" in rivals[0].partition("/")[2] else None
                advice = advise(f'truth = "{source or Path(rivals[0]).name}"')
                hub.tally.add("rival_truths", file.name, f"{' and '.join(rivals)}; {advice}")
            else:
                hub.tally.add("unknown_target", file.name)
    usable = [path for path in files if path not in unnamed or path in about]
    return [
        _Source(path, kinds[path], about[path]) for path in sorted(usable, key=kinds.__getitem__)
    ]


def _passed_over(hub: Hub, names: Collection[str], targets: Collection[str]) -> set[str]:
    """Return the files to skip because the `truth` setting chooses a rival for the same target."""
    truth = hub.loader.settings.truth
    chosen = {name for name in names if truth and truth in name}
    if truth and names and not chosen:
        hub.tally.add("no_such_truth", min(names), repr(truth))
    others = set(names) - chosen
    return {name for name in others if any(_are_rivals(name, x, targets) for x in chosen)}


def _are_rivals(one: str, other: str, targets: Collection[str]) -> bool:
    """Return whether each file, if it were alone, would be taken for the same target."""
    return bool(match_targets([one], targets).keys() & match_targets([other], targets).keys())


def _read(hub: Hub, source: _Source, reported: bool) -> dict[Ids, _Series]:
    """Read one target file's series by task ids.

    Its faults are counted only if it is `reported`.
    """
    file = hub.target_files[source.path]

    def set_aside(reason: str, detail: str, count: int = 1) -> None:
        if reported:
            hub.tally.add(reason, file.name, detail, count)

    keys = {key for ids in hub.ids for key, _ in ids} | (hub.tasks.columns - {*TIME_COLUMNS})
    try:
        cells, times, values = file.read(keys | {"target", "location"})
    except UnusableError as error:
        set_aside(error.reason, error.detail)
        return {}
    if not cells:
        set_aside("empty_file", "")
    instants = times.spread(
        lambda x: to_instant(x) if isinstance(x, datetime) else UNDATED, np.int64
    )
    usable = np.isfinite(values) & times.spread(lambda time: not isinstance(time, str), bool)
    unusable_before = np.append(0, np.cumsum(~usable))
    found: dict[Ids, _Series] = defaultdict(dict)
    for ids, day, is_indicator, rows in cells:
        if is_indicator:
            set_aside("indicator", dict(ids).get("target", ""))
            continue
        vintages = Vintages(instants[rows], values[rows])
        if not isinstance(day, date) or unusable_before[rows.stop] > unusable_before[rows.start]:
            for row in range(rows.start, rows.stop):
                if fault := _fault(day, times.at(row), values[row]):
                    set_aside("invalid_observation", fault)
            vintages = Vintages(*(column[usable[rows]] for column in vintages))
        if isinstance(day, date) and len(vintages.times):
            if earlier := found[ids].get(day):
                vintages = earlier.followed_by(vintages)
            found[ids][day] = vintages
    named: dict[Ids, _Series] = {}
    for ids, series in found.items():
        for own in _completed(hub, ids, source.targets):
            target = dict(own)["target"]
            dated = series
            if _is_older(hub, source.path) and unit_in_name(target) == "week":
                dated, partial = _by_week(series, is_cumulative(target))
                for day in partial:
                    set_aside("partial_week", f"{hub.spellings.stream(own)} for {day}")
            named[own] = dated
    return named


def _fault(day: date | str | None, as_of: datetime | str | None, value: float) -> str | None:
    """Return what is wrong with a row, if anything. A row with no value is merely missing."""
    if math.isnan(value):
        return None
    if not isinstance(day, date):
        return day or "it has no date"
    if isinstance(as_of, str):
        return as_of
    return f"the value for {day} is not a finite number" if math.isinf(value) else None


def _completed(hub: Hub, ids: Ids, targets: list[str]) -> list[Ids]:
    """Add the task ids that a file leaves out: its targets, and scenarios, which share outcomes."""
    whole = [dict(ids) | {"target": target} for target in targets] or [dict(ids)]
    scenarios = hub.scenarios or {()}
    merged = (dict(scenario) | each for each in whole if "target" in each for scenario in scenarios)
    return list(dict.fromkeys(tuple(sorted(each.items())) for each in merged))


def _is_older(hub: Hub, path: Path) -> bool:
    return hub.name(path).startswith(folders.TARGET_FOLDERS[1])


def _by_week(series: _Series, cumulative: bool) -> tuple[_Series, list[date]]:
    """Turn an older hub's daily data into weeks that end on Saturday, and list incomplete weeks."""
    if unit_by_spacing(series) != "day":
        return series, []
    ends = sorted({day + timedelta((_SATURDAY - day.weekday()) % 7) for day in series})
    settled = {
        day: (times[:1], values[0])
        for day, (times, values) in series.items()
        if len(times) == 1 or ((times == times[0]) & (values == values[0])).all()
    }
    weeks: _Series = {}
    for end in ends:
        days = [end - timedelta(back) for back in range(1 if cumulative else 7)]
        if all(day in settled for day in days):
            total = math.fsum(settled[day][1] for day in days)
            weeks[end] = Vintages(settled[end][0], np.array([total]))
    return weeks, [end for end in ends if end not in weeks]
