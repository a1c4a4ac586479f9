"""Submissions as forecasts: one for each task, from the richest output that is valid."""

from collections import defaultdict
from datetime import date, datetime
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from ....config.errors import InputError
from ....config.events import Event, compact, parse_event
from ....config.times import parse_time
from .hub import Hub
from .layout import name_parts
from .outputs import Output, density_of, poverty
from .submissions import Dating, Group, Ids, read_groups
from .tally import UnusableError
from .timing import Timing, horizon_of, period_of

_SHARED_NUMBERS = 200_000  # at most, between forecasts: counts and rounded values recur


class _When(NamedTuple):
    period: str
    horizon: int
    issued_at: datetime


class ForecastReader:
    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._numbers: dict[float, float] = {}
        self._target = cache(lambda ids: dict(ids)["target"])
        self._streams: dict[str, str] = {}

    def read(self, path: Path) -> list[Event]:
        hub, name = self._hub, self._hub.name(path)
        try:
            if not (model := hub.model(path)):
                raise UnusableError("misplaced_file")
            groups = read_groups(hub.loader, path, hub.tasks)
        except UnusableError as error:
            hub.tally.add(error.reason, name, error.detail)
            return []
        if len(self._numbers) > _SHARED_NUMBERS:
            self._numbers.clear()
        tasks = self._gather(groups, path)
        events = (self._forecast(model, *task, tasks[task], name) for task in sorted(tasks))
        return [event for event in events if event is not None]

    def _gather(self, groups: list[Group], path: Path) -> dict[tuple[str, _When], list[Group]]:
        hub, name, named = self._hub, self._hub.name(path), name_parts(path)
        streams = self._name_streams({group.ids for group in groups})
        own: dict[str, set[Dating]] = defaultdict(set)
        for group in groups:
            own[self._target(group.ids)].add(group.dating)
        times: dict[tuple[str, Dating], _When | UnusableError] = {}
        for target, datings in own.items():
            for dating in datings:
                try:
                    times[target, dating] = self._when(target, dating, datings, named and named[0])
                except UnusableError as error:
                    times[target, dating] = error
        shifted = {t for t in own if (usual := hub.convention(t, own[t])) and usual.is_shifted}
        tasks: dict[tuple[str, _When], list[Group]] = defaultdict(list)
        for group in groups:
            target = self._target(group.ids)
            when = times[target, group.dating]
            if not group.is_numeric:
                hub.tally.add("categorical", name, target)
            elif isinstance(when, UnusableError):
                hub.tally.add(when.reason, name, when.detail or target)
            else:
                tasks[streams[group.ids], when].append(group)
                hub.ids.add(group.ids)
                if target in shifted:
                    hub.tally.add("shifted_horizon", name, _describe(group.dating))
        return tasks

    def _name_streams(self, ids: set[Ids]) -> dict[Ids, str]:
        self._hub.learn_places(dict(each).get("location", "") for each in ids)
        names = {each: self._hub.stream(each) for each in ids}
        return {each: self._streams.setdefault(name, name) for each, name in names.items()}

    def _when(self, target: str, dating: Dating, own: set[Dating], named: date | None) -> _When:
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
        return _When(period.isoformat(), horizon, parse_time(start))

    def _forecast(
        self, model: str, stream: str, when: _When, groups: list[Group], name: str
    ) -> Event | None:
        outputs = self._outputs(groups)
        raw: dict[str, Any] = {"type": "forecast", "stream": stream, "agent": model}
        raw["period"], raw["horizon"], raw["issued_at"] = when
        for place, output in enumerate(outputs, 1):
            try:
                raw["density"] = density_of(output)
                event = compact(parse_event(raw))
            except UnusableError as error:
                reason, detail = error.reason, error.detail
            except InputError as error:
                problem = error.problems[0]
                reason = "crossing" if problem.kind == "crossing" else "invalid_forecast"
                detail = problem.message.removeprefix("density").lstrip(".: ")
                detail = detail.removeprefix("quantile values cross: ")
            else:
                for poorer in outputs[place:]:
                    self._hub.tally.add(
                        "poorer_output", name, f"{poorer.type}, beside {output.type}"
                    )
                return event
            self._hub.tally.add(reason, name, f"{stream} for {when.period}: {detail}")
        return None

    def _outputs(self, groups: list[Group]) -> list[Output]:
        """Rows whose task ids are spelled in two ways come as two groups."""
        outputs: dict[str, Output] = {}
        for group in groups:
            values = group.values.tolist()
            output = outputs.setdefault(group.type, Output(group.type, [], []))
            output.ids.extend(group.output_ids)
            output.values.extend(map(self._numbers.setdefault, values, values))
        return sorted(outputs.values(), key=poverty) if len(outputs) > 1 else [*outputs.values()]


def _describe(dating: Dating) -> str:
    return f"horizon {dating.horizon} from {dating.round} to {dating.period}"
