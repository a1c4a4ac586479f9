"""Asking the built-in agents for their forecasts."""

from collections.abc import Collection
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from ....config.packing import whole_json
from ....filters import Density, Joint
from ....filters.agents.nowcasting import Nowcaster
from ....filters.agents.nowcasting.agent import Outlook
from ....filters.randomness import keyed_generator
from ....store.entries import Entry, Forecasts
from ..ordering import MIN_KEY, Placed
from ..state.period import BUILT_IN, Target
from ..state.stream import Stream
from ..state.track import Track, TrackName
from ..turn import Turn, author
from .issue import solve
from .news import tell
from .plan import SUMMARY_LEVELS
from .readings import edge_of

_FURTHEST_EDGE = 12  # periods; a nowcaster also learns of a period from those after it


class _Said(NamedTuple):
    entry: Entry
    centre: float  # the mean or, if it has none, the median
    outlook: Outlook | None  # of an agent that can tell why it revises


def forecasts(turn: Turn, taught: Collection[TrackName], predicted: bool) -> list[Placed]:
    """Return what the agents have to say anew, once they have learned or have new predictors."""
    stream, made = turn.stream, []
    for name, track in list(stream.tracks.items()) if stream.calendar.spaced else ():
        has_news = name in taught or (predicted and name.name in stream.plan.predictors)
        if name.role != "agent" or not has_news:
            continue
        observed = stream.seen.observed
        origin = observed[name.variable] if name.variable else max(observed.values())
        if isinstance(track.method, Nowcaster):
            _forget_outlooks(stream, track, origin)
        for horizon in stream.settings.horizons:
            if (said := _ask(turn, track, origin, horizon)) is None:
                continue
            entry, is_new = said.entry, not _is_said(turn, said.entry)
            earlier = [
                item for item in stream.periods[entry.ordinal].forecasts if not item.entry.seq
            ]
            if is_new:
                made.append(Placed(max([turn.key, *(key for key, _ in earlier)]).next(), entry))
            if said.outlook:
                own = (item for item in earlier if _is_same_source(item.entry, entry))
                last = max(own, default=None) if is_new else None
                try:
                    tell(
                        turn, track, entry, said.outlook, said.centre, last.entry if last else None
                    )
                    track.succeed("news")
                except Exception as failure:  # the forecast stands, with the agent as its cause
                    track.fail("news", entry.ordinal, failure)
    return made


def _is_same_source(one: Entry, other: Entry) -> bool:
    return (one.forecasts.agents, one.variables) == (other.forecasts.agents, other.variables)


def _forget_outlooks(stream: Stream, track: Track, origin: int) -> None:
    """Those of the periods up to the last that has been observed."""
    reach = max([1, *stream.settings.horizons])
    for ordinal in (stream.calendar.shift(origin, -back) for back in range(reach)):
        if track.label in stream.periods[ordinal].told:
            del stream.periods.edit(ordinal).told[track.label]


def _ask(turn: Turn, track: Track, origin: int, horizon: int) -> _Said | None:
    """Return an agent's forecast from its last period, unless it abstains or fails."""
    stream, steps = turn.stream, max(horizon, 1)
    ordinal = stream.calendar.shift(origin, steps)
    try:
        density, outlook = _predict(stream, track, origin, steps)
        if density is None:
            track.note("predict", "abstained", ordinal, "it has too little history")
            return None
        if isinstance(density, Joint):
            marginals = {variable: density.marginal(variable) for variable in density.variables}
        else:
            marginals = {str(track.name.variable): density}
        table = solve([*marginals.values()], np.array(SUMMARY_LEVELS))  # which refuses a bad one
        whole = whole_json(density.to_dict())  # which tells it from the agent's others
    except Exception as failure:
        track.fail("predict", ordinal, failure)
        return None
    track.succeed("predict")
    entry = Entry(
        *(BUILT_IN, 0, stream.name, "forecast", turn.time, turn.history),
        ordinal=ordinal,
        horizon=horizon,
        variables=tuple(marginals),
        forecasts=Forecasts.of([(track.name.name, BUILT_IN, whole, b"")]),
    )
    mean, median = table[0, [0, 2 + SUMMARY_LEVELS.index(0.5)]].tolist()
    return _Said(entry, mean if isfinite(mean) else median, outlook)


def _predict(
    stream: Stream, track: Track, origin: int, steps: int
) -> tuple[Density | Joint | None, Outlook | None]:
    agent: Any = track.method
    plan, outlook = stream.plan, None
    reach = max(steps, _FURTHEST_EDGE) if isinstance(agent, Nowcaster) else steps
    edge = edge_of(stream, track.name, origin, reach)
    if isinstance(agent, Nowcaster) and agent.tells_news:
        outlook, density = agent.forecast(track.state, steps, edge)
    else:
        rng = keyed_generator(*track.key, stream.calendar.shift(origin, steps), steps)
        density = agent.predict(track.state, steps, rng, edge)
    if density is None or plan.is_plain:
        return density, outlook
    if isinstance(density, Joint):
        return density.map_marginals(lambda _, each: plan.domain.backward(each)), outlook
    return plan.domain.backward(density), outlook


def _is_said(turn: Turn, entry: Entry) -> bool:
    """Whether an agent has said this already, or a later forecast of its is kept in a replay."""
    if turn.kept.get(author(entry), MIN_KEY) > turn.key:
        return True
    task = turn.stream.periods[entry.ordinal].tasks.get(Target(entry.horizon, entry.variables[0]))
    standing = task.standing().forecasts if task else Forecasts()
    [agent], _, [density], _ = entry.forecasts
    return (agent, density) in zip(standing.agents, standing.shapes, strict=True)
