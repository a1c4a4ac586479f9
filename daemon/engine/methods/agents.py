"""Asking the built-in agents for their forecasts."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import partial
from itertools import groupby
from math import isfinite
from operator import itemgetter
from typing import Any, NamedTuple, cast

import numpy as np

from ....filters import Agent, Density, Joint
from ....filters.agents.protocol import Forecast
from ....filters.arrays import Floats
from ....filters.randomness import KeyedGenerators
from ....store.entries import Entry
from ..failures import isolated
from ..ordering import MIN_KEY, Placed
from ..state.period import BUILT_IN, LastOutlook, Target, Task, built_in_forecasts, reference
from ..state.stream import Stream
from ..state.track import Track, TrackName
from ..turn import Turn
from .densities import as_text
from .issue import solve
from .news import record_news
from .plan import SUMMARY_LEVELS
from .readings import edge_of

_LEVELS = np.array(SUMMARY_LEVELS)
_MEDIAN = 2 + SUMMARY_LEVELS.index(0.5)  # its column, after the mean and the sd


class _Question(NamedTuple):
    """One forecast that an agent is asked for."""

    track: Track
    origin: int  # the agent's last period
    horizon: int
    ordinal: int


class _Answer(NamedTuple):
    """An agent's forecast."""

    track: Track
    shape: str  # its density, as whole JSON
    figures: dict[str, Floats]  # by variable: the mean, the sd and the quantiles
    outlook: Any  # of an agent that can tell why it revises


def forecasts(turn: Turn, taught: Collection[TrackName], predicted: bool) -> list[Placed]:
    """Return the new forecasts of the built-in agents that have new information.

    Those are the tracks in `taught`, which have just learned, and, if `predicted` says that
    predictors have changed, the agents that use predictors.
    """
    stream, questions = turn.stream, []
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
    topics: dict[tuple[int, int, tuple[str, ...]], list[_Answer]] = defaultdict(list)
    for asked, answers in isolated(questions, partial(_ask, stream), _fail) if questions else ():
        for (track, _, horizon, ordinal), answer in zip(asked, answers, strict=True):
            if answer is None:
                track.note("predict", "abstained", ordinal, "it has too little history")
            else:
                track.succeed("predict")
                topics[ordinal, horizon, (*answer.figures,)].append(answer)
    return [item for topic, own in topics.items() if (item := _place(turn, *topic, own))]


def _place(
    turn: Turn, ordinal: int, horizon: int, variables: tuple[str, ...], answers: Sequence[_Answer]
) -> Placed | None:
    """Record some forecasts' news, and return those that are new as one entry, as if logged."""
    tasks, new = turn.stream.periods[ordinal].tasks, {}
    task = tasks.get(Target(horizon, variables[0])) or Task()
    for answer in answers:
        agent = answer.track.name.name
        shape, is_new = task.spelling(agent, answer.shape)
        shape = answer.shape if turn.is_catching_up else shape
        if turn.kept and turn.kept.get((ordinal, horizon, agent, variables), MIN_KEY) > turn.key:
            is_new = False  # a replay keeps a later one
        if is_new:
            new[agent] = shape
            for variable, row in answer.figures.items():
                turn.output.summaries[shape, variable] = row[None]
        if answer.outlook:
            said = [own.built_in(agent) for t, own in tasks.items() if t.variable in variables]
            _tell(turn, ordinal, answer, shape, max(said)[1] if said and is_new else None)
    if not new:
        return None
    entry = Entry(
        seq=BUILT_IN,
        batch=0,
        stream=turn.stream.name,
        kind="forecast",
        received=turn.time,
        history=turn.history,
        ordinal=ordinal,
        horizon=horizon,
        variables=variables,
        forecasts=built_in_forecasts(*zip(*sorted(new.items()), strict=True)),
    )
    return Placed(max([turn.key, *[own.built_in()[0] for own in tasks.values()]]).next(), entry)


def _tell(turn: Turn, ordinal: int, answer: _Answer, shape: str, last: str | None) -> None:
    """Record why a forecast differs from the `last`. If that fails, the forecast still stands."""
    track, _, figures, outlook = answer
    variable, row = next(iter(figures.items()))
    centre = row.item(0) if isfinite(row.item(0)) else row.item(_MEDIAN)
    try:
        now = LastOutlook(reference(track.name.name, shape), centre, outlook)
        before = reference(track.name.name, last) if last else None
        record_news(turn, track, ordinal, variable, now, before)
        track.succeed("news")
    except Exception as failure:
        track.fail("news", ordinal, failure)


def _forget_outlooks(stream: Stream, track: Track, origin: int) -> None:
    """Drop an agent's outlooks for the periods up to `origin`, which it will not forecast again."""
    reach = max([1, *stream.settings.horizons])
    for ordinal in (stream.calendar.shift(origin, -back) for back in range(reach)):
        if track.label in stream.periods[ordinal].outlooks:
            del stream.periods.edit(ordinal, affects_results=False).outlooks[track.label]


def _fail(question: _Question, failure: Exception) -> None:
    question.track.fail("predict", question.ordinal, failure)


def _ask(stream: Stream, questions: Sequence[_Question]) -> list[_Answer | None]:
    """Return each forecast, or None where an agent abstains."""
    found: list[Forecast] = []
    for track, asked in groupby(questions, itemgetter(0)):
        found += _predict(stream, track, [*asked])
    marginals = [
        _marginals(density, question.track.name) if density is not None else {}
        for question, (density, _) in zip(questions, found, strict=True)
    ]
    densities = [each for own in marginals for each in own.values()]
    rows = iter(solve(densities, _LEVELS) if densities else ())  # which refuses a bad one
    return [
        _Answer(question.track, as_text(density), dict(zip(own, rows, strict=False)), outlook)
        if density is not None
        else None
        for question, (density, outlook), own in zip(questions, found, marginals, strict=True)
    ]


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
