"""Events drafted from a table's rows, and their problems put in the table's terms."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from ....config.errors import Problem
from ..inputs import Collector
from ..tables.table import Table


class Draft(NamedTuple):
    """An event that has yet to be validated."""

    raw: dict[str, Any]
    rows: Sequence[int]  # where it came from, in the order of its density's lists
    titles: Mapping[str, str]  # the column behind each field that has another name


def add_drafts(table: Table, drafts: Iterable[Draft], collector: Collector) -> None:
    start = len(collector.problems)
    for draft in drafts:
        collector.add(draft.raw, table.source(min(draft.rows)), partial(_reword, table, draft))
    found = collector.problems[start:]
    found += [problem for problems in table.problems.values() for problem in problems]
    collector.problems[start:] = sorted(found, key=_row_number)


def _row_number(problem: Problem) -> int:
    return int(str(problem.source).rpartition(" ")[2])


def _reword(table: Table, draft: Draft, problem: Problem) -> Problem:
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
