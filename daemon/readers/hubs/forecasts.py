"""Submissions as forecasts: one for each task, from the richest output that is valid."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple

from ....config.bulk import ForecastMaker
from ....config.errors import InputError
from ....config.events import Forecast
from ....config.times import parse_time
from .hub import Hub
from .layout import round_in_name
from .outputs import Output, density_of, poverty
from .submissions import Dating, Group, read_submissions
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
        self._maker = ForecastMaker()

    def read(self, paths: Sequence[Path]) -> Iterator[tuple[str, list[Forecast]]]:
        """Each file's name and forecasts."""
        hub = self._hub
        for path, groups in read_submissions(hub.loader, paths, hub.tasks):
            name, model = hub.name(path), hub.model(path)
            if not model:
                hub.tally.add("misplaced_file", name)
            elif isinstance(groups, UnusableError):
                hub.tally.add(groups.reason, name, groups.detail)
            else:
                if len(self._numbers) > _SHARED_NUMBERS:
                    self._numbers.clear()
                tasks = self._gather(groups, path)
                made = [self._forecast(model, *task, tasks[task], name) for task in sorted(tasks)]
                yield name, [forecast for forecast in made if forecast is not None]

    def _gather(self, groups: list[Group], path: Path) -> dict[tuple[str, _When], list[Group]]:
        hub, name, named = self._hub, self._hub.name(path), round_in_name(path)
        ids = sorted({group.ids for group in groups})
        hub.spellings.learn(cell for each in ids for cell in each)
        streams = {each: (hub.spellings.stream(each), dict(each)["target"]) for each in ids}
        by_time: dict[tuple[str, Dating], list[Group]] = defaultdict(list)
        for group in groups:
            target = streams[group.ids][1]
            if group.is_numeric:
                by_time[target, group.dating].append(group)
            else:
                hub.tally.add("categorical", name, target)
        tasks: dict[tuple[str, _When], list[Group]] = defaultdict(list)
        for (target, dating), alike in by_time.items():
            own = {each for other, each in by_time if other == target}
            try:
                when = self._when(target, dating, own, named)
            except UnusableError as error:
                hub.tally.add(error.reason, name, error.detail or target, len(alike))
                continue
            usual = dating.period and dating.horizon is not None and hub.convention(target, own)
            if usual and usual.is_shifted:
                hub.tally.add("shifted_horizon", name, _describe(dating), len(alike))
            for group in alike:
                tasks[streams[group.ids][0], when].append(group)
                hub.ids.add(group.ids)
        return tasks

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
    ) -> Forecast | None:
        outputs = self._outputs(groups)
        for place, output in enumerate(outputs, 1):
            try:
                event = self._maker.make(stream, model, *when, density_of(output))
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
                return event
            self._hub.tally.add(reason, name, f"{stream} for {when.period}: {detail}")
        return None

    def _outputs(self, groups: list[Group]) -> list[Output]:
        """The richest first. Rows whose task ids are spelled in two ways come as two groups."""
        outputs: dict[str, Output] = {}
        for group in groups:
            values = group.values.tolist()
            ids, values = group.output_ids, list(map(self._numbers.setdefault, values, values))
            if len(groups) == 1:
                return [Output(group.type, ids, values)]
            output = outputs.setdefault(group.type, Output(group.type, [], []))
            output.ids.extend(ids)
            output.values.extend(values)
        return sorted(outputs.values(), key=poverty)


def _reword(message: str) -> str:
    """A cell that holds no number reaches validation as NaN or infinity."""
    message = message.removeprefix("density").lstrip(".: ").removeprefix("quantile values cross: ")
    message = re.sub(r"^levels\.\d+", "an output_type_id", message)
    message = re.sub(r"^values(\.\d+)", lambda x: f"value number {int(x[1][1:]) + 1}", message)
    return re.sub(r"is (nan|-?inf);.*", "is not a finite number", message)


def _describe(dating: Dating) -> str:
    return f"horizon {dating.horizon} from {dating.round} to {dating.period}"
