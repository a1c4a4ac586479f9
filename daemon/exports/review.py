"""Checking a round before it is published: which agents are in it, and what looks doubtful."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date
from itertools import pairwise
from math import sqrt
from pathlib import Path
from typing import NamedTuple

from duckdb import DuckDBPyConnection

from ...config import Settings
from ...config.errors import InputError
from ...config.tables import TableSettings
from ...config.zones import local_day
from ..readers import read_path_columns
from ..readers.hubs import folders
from .rounds import ROUNDS, Version

_NO_LOSS = "poorer_output", "categorical", "no_period", "shifted_horizon", "undesignated"
_FEW = 3  # agents
_DISCREDITED = 3.0  # times the combiner's CRPS, on the tasks that they share
_EVIDENCE = 3  # tasks
_FAR = 5.0  # times a large recent change
_RECENT = 26  # periods

_TASK = "stream, variable, period, horizon"
_SENT = f"""
    SELECT {_TASK}, round, agent, bool_or(role = 'benchmark'), bool_and(late), min(issued_at::DATE)
    FROM agent_forecasts JOIN ({ROUNDS}) USING ({_TASK}) GROUP BY ALL
"""
_WITHDRAWN = f"SELECT DISTINCT {_TASK}, agent FROM withdrawals WHERE kind = 'forecast'"
_WEIGHTS = """
    SELECT stream, version, agents, [w[1] for w in weights] FROM raw.forecasts
    WHERE (stream, version) IN (SELECT (unnest($streams), unnest($versions)))
"""
_RECORDS = f"""
    SELECT theirs.name FROM scores AS theirs JOIN scores AS ours USING ({_TASK})
    WHERE list_contains($streams, stream) AND theirs.role = 'agent' AND ours.role = 'combiner'
        AND ours.name = $combiner AND ours.crps > 0
        AND coalesce(ours.period_start::DATE <= $day, true)
    GROUP BY ALL HAVING count(*) >= {_EVIDENCE} AND median(theirs.crps / ours.crps) > {_DISCREDITED}
"""
_OUTCOMES = f"""
    SELECT stream, variable, list(value ORDER BY place DESC)[:{_RECENT}] FROM (
        SELECT stream, variable, arg_max(value, vintage) AS value,
            coalesce(epoch(period_start), try_cast(period AS DOUBLE)) AS place
        FROM vintages WHERE list_contains($streams, stream) AND as_of::DATE <= $day GROUP BY ALL
    ) GROUP BY ALL
"""

_Task = tuple[str, str, str, int]


class _Sent(NamedTuple):
    """What one agent sent for one task."""

    task: _Task
    round: date
    agent: str
    is_benchmark: bool
    is_late: bool
    first_day: date  # of its forecasts


class Review(NamedTuple):
    lines: list[str]
    warnings: list[str]


def review(
    connection: DuckDBPyConnection,
    combiner: str,
    versions: Sequence[Version],
    settings: Settings,
    is_latest: bool,
) -> Review:
    """Describe the last round among the versions, and return the lines and warnings to print.

    `is_latest` says that the user asked for the latest round, so a later one without forecasts gets
    a warning. Raises InputError if the round holds an agent that `leave_out` names.
    """
    day = versions[-1].round
    own = {_task(each): each for each in versions if each.round == day}
    streams = sorted({each.stream for each in versions})
    keys = {
        "streams": [x.stream for x in own.values()],
        "versions": [x.number for x in own.values()],
    }
    rows = connection.execute(_WEIGHTS, keys).fetchall()
    weights = {(stream, n): dict(zip(agents, w, strict=True)) for stream, n, agents, w in rows}
    panels = {task: weights[each.stream, each.number] for task, each in own.items()}
    rows = connection.execute(_SENT, {"streams": streams}).fetchall()
    sent = [_Sent(row[:4], *row[4:]) for row in rows]
    left_out = {name: settings.for_stream(name).leave_out for name in streams}
    idle = _check_left_out(left_out, [row for row in sent if row.round == day], panels, day)
    withdrawn = connection.execute(_WITHDRAWN).fetchall()
    dropped: dict[str, Counter[str]] = defaultdict(Counter)
    for row in sent:
        if row.round == day and row.agent not in panels.get(row.task, ()):
            is_named = row.agent in left_out[row.task[0]].get(row.first_day, ())
            dropped[_why(row, is_named=is_named, is_answered=row.task in panels)][row.agent] += 1
    for *about, agent in withdrawn:
        if agent not in panels.get(tuple(about), [agent]):
            dropped["withdrawn"][agent] += 1
    used = Counter(agent for panel in panels.values() for agent in panel)
    before = max((row.round for row in sent if row.round < day), default=None)
    absent = {row.agent for row in sent if row.round == before and not row.is_benchmark}
    if absent := absent.difference(used, *dropped.values()):
        dropped[f"in the round of {before}, but sent nothing usable now"].update(
            dict.fromkeys(absent, 0)
        )
    title = f"Round {day}" if versions[-1].first_day else "The last round"
    lines = [f"{title} combines {len(used)} agent(s): {_listed(used, len(own))}"]
    lines += [f"  Not used, {why}: {_listed(who, len(own))}" for why, who in dropped.items()]
    of_agents = [row for row in sent if not row.is_benchmark]
    unanswered = {
        row.task for row in of_agents if row.round == day and not row.is_late
    } - own.keys()
    warnings = [*idle, *_doubts(connection, combiner, own, panels, day)]
    if unanswered:
        warnings.append(f"{combiner} gave no forecast for {_tasks(sorted(unanswered))}")
    if is_latest and (last := max((row.round for row in of_agents), default=day)) > day:
        warnings.append(
            f"agents have sent the round of {last}, but {combiner} gave no forecast in it"
        )
    return Review(lines, warnings)


def _check_left_out(
    left_out: Mapping[str, Mapping[date, list[str]]],
    sent: Sequence[_Sent],
    panels: Mapping[_Task, Collection[str]],
    day: date,
) -> list[str]:
    """Refuse a round that holds an agent in `leave_out`. Warn of names there that sent nothing."""
    for row in sent:
        agent, first = row.agent, row.first_day
        days = [each for each in (first, day) if agent in left_out[row.task[0]].get(each, ())]
        if days and agent in panels.get(row.task, ()):
            cause = "these results were made without that setting"
            if first not in days:
                cause = f"its forecast is dated {first}; name that day instead"
            raise InputError(
                f"leave_out names {agent} for {days[0]}, but {cause}; "
                "run the backtest again, or restart the daemon, with the config"
            )
    named = {agent for own in left_out.values() for agent in own.get(day, ())}
    unknown = sorted(named - {row.agent for row in sent})
    return [f"leave_out names {agent}, which sent nothing for {day}" for agent in unknown]


def set_aside_in(hub: Path, day: date, tables: TableSettings) -> list[str]:
    """Return a line for each reason why the hub's submissions for `day` were set aside."""
    root = hub.absolute()
    if not (
        paths := [x for x in folders.submission_files(root) if folders.round_in_name(x) == day]
    ):
        return []
    try:
        problems = read_path_columns(paths, tables).set_aside
    except InputError as error:
        problems = error.problems[1:]
    return [f"  Not used, {each}" for each in problems if each.kind not in _NO_LOSS]


def unread_in(
    connection: DuckDBPyConnection,
    hub: Path,
    day: date,
    model: str,
    settings: Settings,
    is_latest: bool,
) -> list[str]:
    """Return a warning for each round in which the hub has forecasts that the results lack.

    It looks at the round of `day` and, if the user asked for the latest, at those after it. The
    files of benchmarks and of `model`, which is being exported, would change nothing.
    """
    query = "SELECT DISTINCT issued_at::DATE, agent FROM agent_forecasts"
    known = set(connection.execute(query).fetchall())
    paths = defaultdict(list)
    for path in folders.submission_files(hub.absolute()):
        own, agent = folders.round_in_name(path), path.parent.name
        is_relevant = own == day or (is_latest and own is not None and own > day)
        if is_relevant and (own, agent) not in known and agent not in (model, *settings.benchmarks):
            paths[own].append(path)
    warnings = []
    for own, files in paths.items():
        try:
            batch = read_path_columns(files, settings.tables).batch
        except InputError:  # they hold nothing usable
            continue
        sent = zip(batch.times, batch.agents, strict=True)
        lacking = {x for time, x in sent if x and time and (local_day(time, None), x) not in known}
        if lacking:
            names = ", ".join(sorted(lacking))
            warnings.append(
                f"these results lack the hub's forecasts for {own} by {names}; "
                "wait until the daemon has read them, or run the backtest again"
            )
    return sorted(warnings)


def _why(sent: _Sent, *, is_named: bool, is_answered: bool) -> str:
    """Return the reason why an agent's forecast is not in the combination."""
    reasons = {
        "as a benchmark": sent.is_benchmark,
        "by leave_out": is_named,
        "as the outcome was known": sent.is_late,
        "as issued after the round": sent.first_day > sent.round,
        "where there is no combined forecast": not is_answered,
    }
    otherwise = "as older than max_age, outside the stream's transform, or received too late"
    return next((reason for reason, holds in reasons.items() if holds), otherwise)


def _doubts(
    connection: DuckDBPyConnection,
    combiner: str,
    versions: dict[_Task, Version],
    panels: dict[_Task, dict[str, float]],
    day: date,
) -> Iterator[str]:
    """Yield warnings of tasks that have few agents, rest on poor ones, or lie far from the data."""
    if few := [task for task, panel in panels.items() if len(panel) < _FEW]:
        yield f"fewer than {_FEW} agents are behind {_tasks(few)}"
    known = {"streams": sorted({task[0] for task in versions}), "day": day}
    bad = {
        name for (name,) in connection.execute(_RECORDS, known | {"combiner": combiner}).fetchall()
    }
    leaning = [
        task
        for task, panel in panels.items()
        if 2 * sum(abs(panel[x]) for x in bad & panel.keys()) > sum(map(abs, panel.values()))
    ]
    if leaning:
        who = Counter(agent for task in leaning for agent in panels[task] if agent in bad)
        yield (
            f"{_tasks(leaning)} rest mostly on agents whose CRPS has been over {_DISCREDITED:g} "
            f"times that of {combiner}: {_listed(who, len(leaning))}"
        )
    outcomes = {(s, v): past for s, v, past in connection.execute(_OUTCOMES, known).fetchall()}
    far = [task for task, each in versions.items() if _is_far(each, outcomes.get(task[:2], []))]
    if far:
        median = versions[far[0]].median
        last = outcomes[far[0][:2]][0]
        yield (
            f"{_tasks(far)} lie far from the last outcome: "
            f"the median is {median:.4g}, and that was {last:.4g}"
        )


def _is_far(version: Version, past: list[float]) -> bool:
    """Return whether a forecast's median is implausibly far from the outcomes, newest first.

    It is if it differs from the last by over `_FAR` large changes, scaled with the horizon as in a
    random walk, or if it is off by a factor of ten. A large change is the ninth decile, so that one
    shock does not excuse all that follows.
    """
    if len(past) < 3:
        return False
    changes = sorted(abs(a - b) for a, b in pairwise(past))
    large = changes[-1 - max(len(changes) // 10, len(changes) > 3)]
    reach = _FAR * large * sqrt(max(version.horizon, 0) + 1)
    is_other_unit = min(past) > 0 and not min(past) / 10 < version.median < 10 * max(past)
    return is_other_unit or (large > 0 and abs(version.median - past[0]) > reach)


def _task(version: Version) -> _Task:
    return version.stream, version.variable, version.period, version.horizon


def _tasks(tasks: Sequence[_Task]) -> str:
    stream, _, period, _ = tasks[0]
    return f"{len(tasks)} task(s) (such as {stream} for {period})"


def _listed(counts: Counter[str], whole: int) -> str:
    """List agents by name, with a count for those that have only some of the `whole` tasks."""
    names = [x + f" ({n} of {whole})" * (0 < n < whole) for x, n in sorted(counts.items())]
    return ", ".join(names)
