"""Validating the events drafted from a table, and wording their problems by row and column."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ....config.errors import Problem
from ....config.names import is_name
from ....config.times import to_stated
from ..collector import Collector
from ..column_checks import Mask, PackedColumn, all_pass, is_horizon, is_number
from ..tables.table import Table

T = TypeVar("T")


class EventDraft(NamedTuple):
    """An event that has yet to be validated."""

    raw: dict[str, Any]
    rows: Sequence[int]  # where it came from, in the order of its density's lists
    titles: Mapping[str, str]  # the column behind each field that has another name


class EventDrafts(NamedTuple):
    """Events of one type that have yet to be validated, as columns with an item for each.

    Their periods and times are known to be valid. Only an event that fails the column checks is
    made into an `EventDraft`.
    """

    rows: list[int]  # the first that each came from
    streams: list[Any]
    variables: list[str | None]
    periods: list[Any]
    times: list[datetime | None]
    content: "ForecastColumns | list[Any]"  # or else the observed values
    draft: Callable[[int], EventDraft]  # the event at a position


class ForecastColumns(NamedTuple):
    """The columns that only forecasts have."""

    agents: list[Any]
    horizons: list[Any]
    densities: PackedColumn


def pick(column: Sequence[T], rows: Iterable[int]) -> list[T]:
    return [column[row] for row in rows]


def add_drafts(table: Table, parts: Iterable[EventDrafts], collector: Collector) -> None:
    """Add the valid events in their order, and the table's problems in the order of its rows."""
    start = len(collector.problems)
    for drafts in parts:
        done = 0
        for place in np.flatnonzero(~_is_plain(drafts)).tolist():
            _add_plain(table, drafts, slice(done, place), collector)
            draft = drafts.draft(place)
            collector.add(draft.raw, table.source(min(draft.rows)), partial(_reword, table, draft))
            done = place + 1
        _add_plain(table, drafts, slice(done, None), collector)
    found = collector.problems[start:]
    found += [problem for problems in table.problems.values() for problem in problems]
    found += table.earlier_problems
    collector.problems[start:] = sorted(found, key=_row_number)


def _is_plain(drafts: EventDrafts) -> Mask:
    """Return which events are certainly valid and name no variable, and so need no model."""
    content = drafts.content
    plain = all_pass(drafts.streams, is_name)
    plain &= all_pass(drafts.variables, lambda variable: variable is None)
    if isinstance(content, ForecastColumns):
        plain &= all_pass(content.agents, is_name) & all_pass(content.horizons, is_horizon)
        return plain & content.densities.shapes.astype(bool)
    return plain & is_number(np.array(content, float))


def _add_plain(table: Table, drafts: EventDrafts, span: slice, collector: Collector) -> None:
    if not (rows := drafts.rows[span]):
        return
    streams = drafts.streams[span]
    periods = drafts.periods[span]
    content = drafts.content
    distinct = {id(time): time for time in drafts.times[span]}  # == ignores the lack of a zone
    instants = {key: to_stated(time) if time else None for key, time in distinct.items()}
    times = [instants[id(time)] for time in drafts.times[span]]
    if isinstance(content, ForecastColumns):
        collector.batch.add_forecasts(
            streams=streams,
            periods=periods,
            horizons=content.horizons[span],
            agents=content.agents[span],
            times=times,
            shapes=content.densities.shapes[span].tolist(),
            numbers=content.densities.numbers[span].tolist(),
        )
    else:
        values = content[span]
        collector.batch.add_observations(
            streams=streams, periods=periods, times=times, values=values
        )
    collector.sources += table.sources(rows)


def _row_number(problem: Problem) -> int:
    return int(str(problem.source).rpartition(" ")[2])


def _reword(table: Table, draft: EventDraft, problem: Problem) -> Problem:
    """Turn `density.values.3` into the column `value`, at the fourth row of the forecast."""
    path = problem.field or ""
    name, _, index = path.removeprefix("density").lstrip(".").partition(".")
    title = draft.titles.get(name, name)
    message = (title + problem.message.removeprefix(path)).removeprefix(": ")
    draw, _, column = index.partition(".")
    if draw.isdigit() and column.isdigit():  # joint samples, whose rows are listed draw by draw
        index = str(int(draw) * len(draft.raw["density"]["variables"]) + int(column))
    if index.isdigit():
        row = draft.rows[min(int(index), len(draft.rows) - 1)]
        problem = problem._replace(source=table.source(row))
    elif len(draft.rows) > 1:
        subject = " in ".join(filter(None, (draft.raw["variable"], draft.raw["stream"])))
        message += f" (in {draft.raw['agent']}'s forecast of {subject} for {draft.raw['period']})"
    return problem._replace(message=message, field=title or None)
