"""A forecast as one of a hub's tasks."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ...config.calendars import Calendar
from ...config.errors import InputError
from ...config.names import VALUE
from ...config.periods import day_of, parse_period
from ...config.times import DAY
from ..readers.hubs.streams import PERIOD_COLUMNS, ROUND_COLUMNS, task_ids
from ..readers.hubs.tasks import ModelTask, OutputType, Round, Tasks
from ..readers.tables.columns import column_key
from .rounds import Version

_DATE_COLUMNS = (*PERIOD_COLUMNS, "date")

Cells = dict[str, str | None]


class Task(NamedTuple):
    cells: Cells  # by column, in the hub's order
    types: Mapping[str, OutputType]


class RefusedError(Exception):
    """The hub has no such task."""


def free_task(version: Version, columns: Iterable[str]) -> Task:
    """For a hub that lists no tasks. `columns` are those of its submissions, if it has any."""
    own = _cells(version, ())
    usual = [ROUND_COLUMNS[0], "target", "horizon", PERIOD_COLUMNS[0]]
    ids = [key for key in task_ids(version.stream) | _variable(version) if key != "target"]
    cells = {key: own.get(key) for key in dict.fromkeys([*(list(columns) or usual), *ids])}
    return Task(cells, {"quantile": OutputType()})


def listed_task(version: Version, tasks: Tasks) -> Task:
    """The first of the hub's model tasks that takes the forecast's task ids."""
    refusals = []
    for each in tasks.rounds:
        if each.round_id_from_variable or each.round_id == version.round.isoformat():
            for task in each.model_tasks:
                cells, wrong = _match(version, each, task)
                if not wrong:
                    return Task(cells, task.output_type)
                refusals.append(wrong)
    nearest = min(refusals, key=lambda wrong: ("target" in wrong, len(wrong)), default=None)
    raise RefusedError(next(iter(nearest)) if nearest else "round")


def _match(version: Version, round_: Round, task: ModelTask) -> tuple[Cells, list[str]]:
    """The task's cells, and the columns whose values it does not take."""
    allowed = {column_key(title): choices.allowed for title, choices in task.task_ids.items()}
    own = _cells(version, [day for key in _DATE_COLUMNS for day in allowed.get(key, ())])
    if round_.round_id_from_variable:
        own[column_key(round_.round_id)] = version.round.isoformat()
    cells = {
        title: own.get(key) if allowed[key] else None
        for title, key in zip(task.task_ids, allowed, strict=True)
    }
    wrong = [key for key, values in allowed.items() if values and own.get(key) not in values]
    ids = task_ids(version.stream) | _variable(version)
    wrong += [key for key in ids if key != "target" and not allowed.get(key)]
    names = [metadata.name for metadata in task.target_metadata]
    if "target" not in allowed and names and ids["target"] not in names:
        wrong.append("target")
    return cells, wrong


def _cells(version: Version, days: Iterable[str]) -> Cells:
    """Every column that the forecast can fill."""
    return {
        **task_ids(version.stream),
        **_variable(version),
        **dict.fromkeys(ROUND_COLUMNS, version.round.isoformat()),
        **dict.fromkeys(_DATE_COLUMNS, _target_date(version, days)),
        "horizon": str(version.horizon),
    }


def _variable(version: Version) -> dict[str, str]:
    return {} if version.variable == VALUE else {"variable": version.variable}


def _target_date(version: Version, allowed: Iterable[str]) -> str:
    """A month, quarter or year goes by the hub's date in it, or else is dated as its round is."""
    unit, ordinal = parse_period(version.period)
    if version.first_day is None or unit == "second":
        raise InputError(
            f"a hub's periods are dates, and {version.stream} has {version.period}; "
            "leave it out with --streams, or use --format csv"
        )
    if unit == "day":
        return version.period
    first, last = version.first_day, day_of(Calendar(unit).end(ordinal) // DAY)
    listed = (day for day in allowed if first.isoformat() <= day <= last.isoformat())
    return next(listed, (first if version.round.day == 1 else last).isoformat())
