"""Asking the built-in agents for their forecasts."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ....config.packing import whole_json
from ....filters import Joint
from ....filters.agents.nowcasting import Nowcaster
from ....filters.randomness import keyed_generator
from ....store.entries import Entry, Forecasts
from ..ordering import MIN_KEY, Placed
from ..state.period import BUILT_IN, Target
from ..state.stream import Stream
from ..state.track import Track, TrackName
from ..turn import Turn, author
from .issue import solve
from .plan import SUMMARY_LEVELS
from .readings import edge_of

_FURTHEST_EDGE = 12  # periods; a nowcaster also learns of a period from those after it


def forecasts(turn: Turn, taught: Collection[TrackName], predicted: bool) -> list[Placed]:
    """Return what the agents have to say anew, once they have learned or have new predictors."""
    stream, made = turn.stream, []
    for name, track in list(stream.tracks.items()) if stream.calendar.spaced else ():
        has_news = name in taught or (predicted and name.name in stream.plan.predictors)
        if name.role != "agent" or not has_news:
            continue
        observed = stream.seen.observed
        origin = observed[name.variable] if name.variable else max(observed.values())
        for horizon in stream.settings.horizons:
            if (entry := _ask(turn, track, origin, horizon)) and not _is_said(turn, entry):
                earlier = (k for k, e in stream.periods[entry.ordinal].forecasts if not e.seq)
                made.append(Placed(max([turn.key, *earlier]).next(), entry))
    return made


def _ask(turn: Turn, track: Track, origin: int, horizon: int) -> Entry | None:
    """Return an agent's forecast from its last period, unless it abstains or fails."""
    stream, steps = turn.stream, max(horizon, 1)
    ordinal = stream.calendar.shift(origin, steps)
    try:
        said = _predict(stream, track, origin, steps)
    except Exception as failure:
        track.fail("predict", ordinal, failure)
        return None
    if said is None:
        track.note("predict", "abstained", ordinal, "it has too little history")
        return None
    track.succeed("predict")
    density, variables = said
    return Entry(
        *(BUILT_IN, 0, stream.name, "forecast", turn.time, turn.history),
        ordinal=ordinal,
        horizon=horizon,
        variables=variables,
        forecasts=Forecasts.of([(track.name.name, BUILT_IN, density, b"")]),
    )


def _predict(
    stream: Stream, track: Track, origin: int, steps: int
) -> tuple[str, tuple[str, ...]] | None:
    """Return a density as whole JSON, which tells it from the agent's others, and its variables."""
    agent: Any = track.method
    plan = stream.plan
    rng = keyed_generator(*track.key, stream.calendar.shift(origin, steps), steps)
    reach = max(steps, _FURTHEST_EDGE) if isinstance(agent, Nowcaster) else steps
    density = agent.predict(track.state, steps, rng, edge_of(stream, track.name, origin, reach))
    if density is None:
        return None
    if not isinstance(density, Joint):
        density = plan.domain.backward(density)
        marginals = {str(track.name.variable): density}
    else:
        if not plan.is_plain:
            density = density.map_marginals(lambda _, each: plan.domain.backward(each))
        marginals = {variable: density.marginal(variable) for variable in density.variables}
    solve([*marginals.values()], np.array(SUMMARY_LEVELS))  # which refuses a bad one
    return whole_json(density.to_dict()), tuple(marginals)


def _is_said(turn: Turn, entry: Entry) -> bool:
    """Whether an agent has said this already, or a later forecast of its is kept in a replay."""
    if turn.kept.get(author(entry), MIN_KEY) > turn.key:
        return True
    task = turn.stream.periods[entry.ordinal].tasks.get(Target(entry.horizon, entry.variables[0]))
    standing = task.standing().forecasts if task else Forecasts()
    [agent], _, [density], _ = entry.forecasts
    return (agent, density) in zip(standing.agents, standing.shapes, strict=True)
