"""Turning submissions into forecasts: one for each task, from its best valid output type."""

import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from ....config.errors import InputError
from ....config.events import Forecast, parse_event
from ....config.names import is_name
from ....config.packing import Packed
from ....config.times import to_datetime
from ...coded import Coded, together
from ...ingest.batch import pack_density
from ..collector import Collector
from ..column_checks import Ints, Mask, is_horizon
from ..values.dates import is_period
from .folders import round_in_name
from .hub import Hub
from .outputs import OutputRows, density_of, preference_order
from .set_aside import UnusableError
from .stream_names import Ids
from .submissions import Dating, Groups, Submission, read_submissions
from .timing import Timing, end_of, horizon_of, period_of

_is_name = lru_cache(maxsize=4_096)(is_name)


class _When(NamedTuple):
    period: str
    horizon: int
    issued_at: int  # in microseconds


class _Tasks(NamedTuple):
    """A file's usable groups, sorted by task. The groups of one task are neighbours."""

    places: Ints  # among the file's `Groups`
    streams: Coded[str]
    whens: Coded[_When]


class _Names(NamedTuple):
    """The target and stream of each distinct set of task ids, as columns."""

    ids: list[Ids]
    learned: Mask
    used: Mask  # whether the hub has been told that a forecast has them
    targets: Coded[str]
    streams: Coded[str]
    ranks: Ints  # of the streams' names


class ForecastReader:
    def __init__(self, hub: Hub, collector: Collector) -> None:
        self._hub, self._collector = hub, collector
        self._learned: set[Ids] = set()  # the task ids whose spellings have been
        self._names: _Names | None = None

    def read(self, paths: Sequence[Path]) -> None:
        """Add each file's forecasts to the collector."""
        hub = self._hub
        unread = [path for path in paths if path not in hub.surveyed]
        reading = read_submissions(hub.loader, unread, hub.tasks)
        for path in paths:
            file = hub.surveyed.pop(path, None) or next(reading)[1]
            name = hub.name(path)
            model = hub.model(path)
            if not model:
                hub.tally.add("misplaced_file", name)
            elif isinstance(file, UnusableError):
                hub.tally.add(file.reason, name, file.detail)
            else:
                tasks = self._gather(file, name, round_in_name(path))
                self._add(file.groups, tasks, model, name)

    def _gather(self, file: Submission, name: str, named: date | None) -> _Tasks:
        """Return a file's usable groups with their streams and dates, sorted by task."""
        hub = self._hub
        names = self._name(file.ids)
        if not (numeric := file.groups.is_numeric[file.places]).all():
            target = names.targets.at(file.ids.codes[numeric.argmin()])
            hub.tally.add("categorical", name, target, int((~numeric).sum()))
            file = file.take(numeric)
        targets = names.targets.take(file.ids.codes)
        timings = together([targets, file.datings], len(targets)).map(tuple)
        found = self._whens(timings, name, named)
        usable = np.flatnonzero(Coded(found, timings.codes).spread(bool, bool))
        ids = file.ids.take(usable)
        if not names.used[ids.codes].all():
            names.used[ids.codes] = True
            hub.ids.update(ids.present())
        streams = names.streams.take(ids.codes)
        whens = Coded(found, timings.codes[usable]).map(lambda when: cast(_When, when))
        order = np.lexsort((timings.codes[usable], _ranks(whens), names.ranks[ids.codes]))
        return _Tasks(file.places[usable[order]], streams.take(order), whens.take(order))

    def _name(self, ids: Coded[Ids]) -> _Names:
        """Learn a file's new spellings, and name its streams.

        Files from one query share the result.
        """
        names, spellings = self._names, self._hub.spellings
        if names and names.ids is ids.values and names.learned[ids.codes].all():
            return names
        for new in sorted(set(ids.present()) - self._learned):
            spellings.learn(new)
            self._learned.add(new)
        each = Coded(ids.values, np.arange(len(ids.values)))
        streams = each.map(spellings.stream)
        self._names = _Names(
            ids=ids.values,
            learned=each.spread(self._learned.__contains__, bool),
            used=np.zeros(len(each), bool),
            targets=each.map(lambda own: dict(own)["target"]),
            streams=streams,
            ranks=_ranks(streams),
        )
        return self._names

    def _whens(
        self, timings: Coded[tuple[str, Dating]], name: str, named: date | None
    ) -> list[_When | None]:
        """Return the period, horizon and time for each target and dating, or None if unusable."""
        hub = self._hub
        datings: dict[str, set[Dating]] = {}
        for target, dating in timings.values:
            datings.setdefault(target, set()).add(dating)
        found: list[_When | None] = []
        counts = np.bincount(timings.codes).tolist()
        for (target, dating), count in zip(timings.values, counts, strict=True):
            own = datings[target]
            try:
                found.append(self._when(target, dating, own, named))
            except UnusableError as error:
                found.append(None)
                hub.tally.add(error.reason, name, error.detail or target, count)
                continue
            usual = dating.period and dating.horizon is not None and hub.convention(target, own)
            if usual and usual.is_shifted:
                hub.tally.add("shifted_horizon", name, _describe(dating), count)
        return found

    def _when(self, target: str, dating: Dating, own: set[Dating], named: date | None) -> _When:
        """Complete a task's period and horizon from each other, or raise UnusableError."""
        start, horizon, period, fault = dating
        if (metadata := self._hub.tasks.targets.get(target)) and metadata.is_categorical:
            raise UnusableError("categorical")
        if fault or not start:
            raise UnusableError("bad_task", fault or "neither it nor the file's name gives a round")
        if named and start < named:
            raise UnusableError("wrong_round", str(start))
        if period and horizon is not None:
            usual = self._hub.convention(target, own)
            if usual and not usual.allows(Timing(start, horizon, period)):
                raise UnusableError("wrong_horizon", _describe(dating))
        elif period:
            horizon = horizon_of(start, period, self._hub.unit(target, own) or "day")
        elif horizon is None:
            raise UnusableError("no_period")
        elif unit := self._hub.unit(target, own):
            try:
                period = period_of(start, horizon, unit)
            except (ValueError, OverflowError):
                raise UnusableError("bad_task", f"horizon {horizon} is too far") from None
        else:
            raise UnusableError("no_time_unit")
        return _When(period.isoformat(), horizon, end_of(start))

    def _add(self, groups: Groups, tasks: _Tasks, model: str, name: str) -> None:
        """Add a file's forecasts.

        A task goes to pydantic unless it is one group that passed the checks.
        """
        places, streams, whens = tasks
        keys = np.concatenate([[-1], streams.codes * len(whens.values) + whens.codes, [-2]])
        edges = np.flatnonzero(keys[1:] != keys[:-1])
        starts = edges[:-1]
        sizes = edges[1:] - edges[:-1]
        streams = streams.take(starts)
        whens = whens.take(starts)
        shapes, numbers = groups.densities.take(places[starts])
        plain = (sizes == 1) & shapes.astype(bool) & _are_valid(model, streams, whens)
        for task in np.flatnonzero(~plain).tolist():
            own = places[starts[task] : starts[task] + sizes[task]].tolist()
            outputs = _merged([groups.output(place) for place in own])
            packed = self._richest(model, streams.at(task), whens.at(task), outputs, name)
            shapes[task], numbers[task] = packed or ("", b"")
        kept = shapes.astype(bool)
        count = int(kept.sum())
        whens = whens.take(kept)
        self._collector.batch.add_forecasts(
            streams=streams.take(kept).tolist(),
            periods=whens.spread(lambda when: when.period, object).tolist(),
            horizons=whens.spread(lambda when: when.horizon, object).tolist(),
            agents=[model] * count,
            times=whens.spread(lambda when: when.issued_at, object).tolist(),
            shapes=shapes[kept].tolist(),
            numbers=numbers[kept].tolist(),
        )
        self._collector.sources += [name] * count

    def _richest(
        self, model: str, stream: str, when: _When, outputs: list[OutputRows], name: str
    ) -> Packed | None:
        """Pack the first of a task's outputs that is a valid forecast, and set the others aside."""
        raw = {"type": "forecast", "stream": stream, "agent": model, **when._asdict()}
        raw["issued_at"] = to_datetime(when.issued_at)
        for place, output in enumerate(outputs, 1):
            try:
                event = cast(Forecast, parse_event(raw | {"density": density_of(output)}))
            except UnusableError as error:
                reason, detail = error.reason, error.detail
            except InputError as error:
                problem = error.problems[0]
                reason = "crossing" if problem.kind == "crossing" else "invalid_forecast"
                detail = _reword(problem.message)
            else:
                for poorer in outputs[place:]:
                    self._hub.tally.add(
                        "poorer_output", name, f"{poorer.type}, beside {output.type}"
                    )
                return pack_density(event.density)
            self._hub.tally.add(reason, name, f"{stream} for {when.period}: {detail}")
        return None


def _ranks(column: Coded[str] | Coded[_When]) -> Ints:
    """Return a number for each row that rises with its value."""
    order = sorted(range(len(column.values)), key=column.values.__getitem__)
    return np.argsort(order)[column.codes]


def _are_valid(model: str, streams: Coded[str], whens: Coded[_When]) -> Mask:
    timely = whens.spread(lambda when: is_period(when.period) and is_horizon(when.horizon), bool)
    return timely & streams.spread(_is_name, bool) & is_name(model)


def _merged(outputs: list[OutputRows]) -> list[OutputRows]:
    """Join outputs of one type, and sort them best first.

    A task has two of one type if its rows spell their task ids in two ways.
    """
    by_type: dict[str, OutputRows] = {}
    for kind, ids, values in outputs:
        whole = by_type.setdefault(kind, OutputRows(kind, [], []))
        whole.ids.extend(ids)
        whole.values.extend(values)
    return sorted(by_type.values(), key=preference_order)


def _reword(message: str) -> str:
    """Put a validation message in a hub's terms.

    A cell with no number arrives as NaN or infinity.
    """
    message = message.removeprefix("density").lstrip(".: ").removeprefix("quantile values cross: ")
    message = re.sub(r"^levels\.\d+", "an output_type_id", message)
    message = re.sub(r"^values(\.\d+)", lambda x: f"value number {int(x[1][1:]) + 1}", message)
    return re.sub(r"is (nan|-?inf);.*", "is not a finite number", message)


def _describe(dating: Dating) -> str:
    return f"horizon {dating.horizon} from {dating.round} to {dating.period}"
