"""Matching a forecast to one of a hub's tasks, and finding required tasks that are missing."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from itertools import product
from typing import NamedTuple

from ...config.calendars import Calendar
from ...config.errors import InputError
from ...config.names import VALUE
from ...config.periods import day_of, parse_period
from ...config.times import DAY
from ..readers.hubs.hub_config import ModelTask, OutputType, Round, Tasks, spell
from ..readers.hubs.stream_names import PERIOD_COLUMNS, ROUND_COLUMNS, task_ids
from ..readers.tables.columns import column_key
from .rounds import Version

_DATE_COLUMNS = (*PERIOD_COLUMNS, "date")

Cells = dict[str, str | None]


class HubTask(NamedTuple):
    """A forecast's task ids in a submission, and the output types that the hub takes for it."""

    cells: Cells  # by column, in the hub's order
    types: Mapping[str, OutputType]
    listed: tuple[ModelTask, ...] = ()  # the model tasks in tasks.json that take it


class UnknownTaskError(Exception):
    """The hub has no such task."""


def free_task(version: Version, columns: Iterable[str]) -> HubTask:
    """Return a forecast's task in a hub without `tasks.json`, whose files have these `columns`."""
    own = _cells(version, ())
    usual = [ROUND_COLUMNS[0], "target", "horizon", PERIOD_COLUMNS[0]]
    ids = [key for key in task_ids(version.stream) | _variable(version) if key != "target"]
    cells = {key: own.get(key) for key in dict.fromkeys([*(list(columns) or usual), *ids])}
    return HubTask(cells, {"quantile": OutputType()})


def listed_task(version: Version, tasks: Tasks) -> HubTask:
    """Return a forecast's task from `tasks.json`, or raise UnknownTaskError.

    It has the output types of every model task that takes it, in the first round that does.
    """
    refusals: list[list[str]] = []
    for each in tasks.rounds:
        if each.round_id_from_variable or each.round_id == version.round.isoformat():
            matches = [(task, *_match(version, each, task, tasks)) for task in each.model_tasks]
            if taken := [(task, cells) for task, cells, wrong in matches if not wrong]:
                types = {k: x for task, _ in taken[::-1] for k, x in task.output_type.items()}
                return HubTask(taken[0][1], types, tuple(task for task, _ in taken))
            refusals += [wrong for _, _, wrong in matches]
    nearest = min(refusals, key=lambda wrong: ("target" in wrong, len(wrong)), default=None)
    raise UnknownTaskError(next(iter(nearest)) if nearest else "round")


def lacking(written: Sequence[HubTask], tasks: Tasks, day: date) -> Iterator[str]:
    """Yield a message for each set of tasks that a round requires and `written` lacks.

    An optional value that is used must come with every required value of the other task ids.
    """
    for listed in tasks.of_round(day):
        timed = (*ROUND_COLUMNS, *_DATE_COLUMNS, *tasks.round_columns)
        ids = {title: x for title, x in listed.task_ids.items() if tasks.key(title) not in timed}
        required = [
            [spell(v) for v in each.required or () if v is not None] for each in ids.values()
        ]
        present = {
            tuple(map(each.cells.get, ids))
            for each in written
            if id(listed) in map(id, each.listed)
        }
        is_optional = any(each.allowed and not each.required for each in ids.values())
        seeds = present or ([] if is_optional or not ids else [(None,) * len(ids)])
        needed = {
            each
            for seed in seeds
            for each in product(
                *({*own, cell} - {None} or {None} for own, cell in zip(required, seed, strict=True))
            )
        }
        if absent := sorted(needed - present, key=str):
            first = ", ".join(f"{k} {v}" for k, v in zip(ids, absent[0], strict=True) if v)
            yield f"{day} lacks {len(absent)} task(s) that the hub requires, such as {first}"


def _match(
    version: Version, round_: Round, task: ModelTask, tasks: Tasks
) -> tuple[Cells, list[str]]:
    """Return a forecast's cells under a model task, and the columns that it does not allow."""
    allowed = {tasks.key(title): choices.allowed for title, choices in task.task_ids.items()}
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
    """Return every task id that a forecast can fill. `days` are the hub's target dates."""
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
    """Return the date to write for a forecast's period.

    A month, quarter or year takes the hub's date within it. Failing that it takes its first day if
    the round is on a first day, and otherwise its last.
    """
    unit, ordinal = parse_period(version.period)
    if version.first_day is None or unit == "second":
        raise InputError(
            f"a hub's periods are dates, and {version.stream} has {version.period}; "
            "leave it out with --streams, or use --format csv"
        )
    if unit == "day":
        return version.period
    first = version.first_day
    last = day_of(Calendar(unit).end(ordinal) // DAY)
    listed = (day for day in allowed if first.isoformat() <= day <= last.isoformat())
    return next(listed, (first if version.round.day == 1 else last).isoformat())
