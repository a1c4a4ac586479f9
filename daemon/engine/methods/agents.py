"""Asking the built-in agents for their forecasts."""

from collections.abc import Collection, Sequence
from functools import partial
from itertools import groupby
from math import isfinite
from typing import Any, NamedTuple, cast

import numpy as np

from ....config.packing import NumberRows
from ....filters import Agent, Density, Joint
from ....filters.agents.protocol import Forecast
from ....filters.arrays import Floats
from ....filters.randomness import KeyedGenerators
from ....store.entries import Entry, Forecasts
from ..failures import isolated
from ..ordering import MIN_KEY, Placed
from ..state.period import BUILT_IN, Target, Task
from ..state.stream import Stream
from ..state.track import Track, TrackName
from ..turn import Turn, author
from .densities import as_text
from .issue import solve
from .news import record_news
from .plan import SUMMARY_LEVELS
from .readings import edge_of

_LEVELS = np.array(SUMMARY_LEVELS)
_NO_NUMBERS = NumberRows.of([b""])  # of one forecast that is held as its whole JSON
_MEDIAN = 2 + SUMMARY_LEVELS.index(0.5)  # its column, after the mean and the sd


class _Question(NamedTuple):
    """One forecast that an agent is asked for."""

    track: Track
    origin: int  # the agent's last period
    horizon: int
    ordinal: int


class _Answer(NamedTuple):
    """An agent's forecast, as an entry that can be played like a logged one."""

    entry: Entry
    centre: float  # the mean or, if it has none, the median
    outlook: Any  # of an agent that can tell why it revises


def forecasts(turn: Turn, taught: Collection[TrackName], predicted: bool) -> list[Placed]:
    """Return the new forecasts of the built-in agents that have new information.

    Those are the tracks in `taught`, which have just learned, and, if `predicted` says that
    predictors have changed, the agents that use predictors.
    """
    stream, questions, made = turn.stream, [], []
    for name, track in list(stream.tracks.items()) if stream.calendar.spaced else ():
        has_news = name in taught or (predicted and name.name in stream.plan.predictors)
        if name.role != "agent" or not has_news:
            continue
        observed = stream.seen.observed
        origin = observed[name.variable] if name.variable else max(observed.values())
        if name in taught and cast("Agent[Any]", track.method).tells_news:
            _forget_outlooks(stream, track, origin)
        questions += [
            _Question(track, origin, horizon, stream.calendar.shift(origin, max(horizon, 1)))
            for horizon in stream.settings.horizons
        ]
    for asked, answers in isolated(questions, partial(_ask, turn), _fail) if questions else ():
        for (track, _, _, ordinal), answer in zip(asked, answers, strict=True):
            if answer is None:
                track.note("predict", "abstained", ordinal, "it has too little history")
            else:
                track.succeed("predict")
                made += _place(turn, track, answer)
    return made


def _place(turn: Turn, track: Track, answer: _Answer) -> list[Placed]:
    """Return the forecast if it is new, and record its news."""
    entry, tasks = answer.entry, turn.stream.periods[answer.entry.ordinal].tasks
    is_new = not _is_repeat(turn, entry)
    if answer.outlook:
        own = [task for target, task in tasks.items() if target.variable in entry.variables]
        last = max(filter(None, (_last(task, entry) for task in own if is_new)), default=None)
        try:
            record_news(
                turn, track, entry, answer.outlook, answer.centre, last.entry if last else None
            )
            track.succeed("news")
        except Exception as failure:  # the forecast stands, with the agent as its cause
            track.fail("news", entry.ordinal, failure)
    keys = [item.key for task in tasks.values() if (item := _last(task))]
    return [Placed(max([turn.key, *keys]).next(), entry)] if is_new else []


def _last(task: Task, like: Entry | None = None) -> Placed | None:
    """Return a task's last forecast by any built-in agent, or by the agent that made `like`."""
    for item in reversed(task.entries):
        if not item.entry.seq and (
            not like or item.entry.forecasts.agents == like.forecasts.agents
        ):
            return item
    return None


def _forget_outlooks(stream: Stream, track: Track, origin: int) -> None:
    """Drop an agent's outlooks for the periods up to `origin`, which it will not forecast again."""
    reach = max([1, *stream.settings.horizons])
    for ordinal in (stream.calendar.shift(origin, -back) for back in range(reach)):
        if track.label in stream.periods[ordinal].outlooks:
            del stream.periods.edit(ordinal, affects_results=False).outlooks[track.label]


def _fail(question: _Question, failure: Exception) -> None:
    question.track.fail("predict", question.ordinal, failure)


def _ask(turn: Turn, questions: Sequence[_Question]) -> list[_Answer | None]:
    """Return each forecast, or None where an agent abstains."""
    stream, found = turn.stream, list[Forecast]()
    for track, asked in groupby(questions, lambda question: question.track):
        found += _predict(stream, track, [*asked])
    marginals = [
        _marginals(density, track.name) if density is not None else {}
        for (track, *_), (density, _) in zip(questions, found, strict=True)
    ]
    densities = [each for own in marginals for each in own.values()]
    figures = iter(solve(densities, _LEVELS) if densities else ())  # which refuses a bad one
    answers: list[_Answer | None] = []
    for (track, _, horizon, ordinal), (density, outlook), own in zip(
        questions, found, marginals, strict=True
    ):
        if density is None:
            answers.append(None)
            continue
        whole = as_text(density)
        entry = Entry(
            seq=BUILT_IN,
            batch=0,
            stream=stream.name,
            kind="forecast",
            received=turn.time,
            history=turn.history,
            ordinal=ordinal,
            horizon=horizon,
            variables=tuple(own),
            forecasts=Forecasts((track.name.name,), (BUILT_IN,), (whole,), _NO_NUMBERS),
        )
        rows: dict[tuple[str, str], Floats] = {(whole, name): next(figures)[None] for name in own}
        turn.output.summaries |= rows
        first = next(iter(rows.values()))
        mean, median = first.item(0), first.item(_MEDIAN)
        answers.append(_Answer(entry, mean if isfinite(mean) else median, outlook))
    return answers


def _marginals(density: Density | Joint, name: TrackName) -> dict[str, Density]:
    if isinstance(density, Joint):
        return {variable: density.marginal(variable) for variable in density.variables}
    return {str(name.variable): density}


def _predict(stream: Stream, track: Track, questions: Sequence[_Question]) -> list[Forecast]:
    """Return one agent's forecasts, in the stream's own units."""
    agent: Any = track.method
    steps = [max(each.horizon, 1) for each in questions]
    edge = edge_of(stream, track.name, questions[0].origin, max(*steps, agent.edge_reach))
    keys = [(*track.key, each.ordinal, n) for each, n in zip(questions, steps, strict=True)]
    found: list[Forecast] = agent.predict_horizons(track.state, steps, KeyedGenerators(keys), edge)
    if stream.plan.is_plain:
        return found
    return [each._replace(density=_published(stream, each.density)) for each in found]


def _published(stream: Stream, density: Density | Joint | None) -> Density | Joint | None:
    backward = stream.plan.domain.backward
    if isinstance(density, Joint):
        return density.map_marginals(lambda _, each: backward(each))
    return None if density is None else backward(density)


def _is_repeat(turn: Turn, entry: Entry) -> bool:
    """Whether an agent has made this forecast already, or a replay keeps a later one of its own."""
    if turn.kept.get(author(entry), MIN_KEY) > turn.key:
        return True
    task = turn.stream.periods[entry.ordinal].tasks.get(Target(entry.horizon, entry.variables[0]))
    last = _last(task, entry) if task else None
    return last is not None and last.entry.forecasts.shapes == entry.forecasts.shapes
